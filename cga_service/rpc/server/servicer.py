"""The calls of StudyService. Each checks its limits, and forwards to the study."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from cga_service.model.errors import Error, InputError, UnavailableError
from cga_service.model.trial import Outcome, Receipt, StopReason, Trial
from cga_service.rpc.server.catalog import Catalog
from cga_service.rpc.server.served_study import ServedStudy
from cga_service.rpc.wire import limits
from cga_service.rpc.wire import studies as wire_studies
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire import trials as wire_trials
from cga_service.rpc.wire.explanations import explanation_message
from cga_service.rpc.wire.trials import reason_number, status_message
from cga_service.rpc.wire.values import get_values
from cga_service.study import interface
from cga_service.study.description import StudyDescription, algorithm_settings
from cga_service.study.outputs import storable
from cga_service.system.events import EventLog

_STUDIES_PER_PAGE, _TRIALS_PER_PAGE = 100, 1000
# A page of trials is read in doubling steps between these sizes, as one may hold megabytes.
_FIRST_READ, _LARGEST_READ = 8, 256
_BYTES_AROUND_A_TRIAL = 8
_DEFAULT_WATCH_SECONDS, _SHORTEST_WATCH_SECONDS = 1.0, 0.05
_LONGEST_LOGGED_CAUSE = 500
_NO_SINGLE_BEST = (
    "the study has several objectives, so no one trial is the best; call GetFront, or set "
    "several_objectives in the request to get the recommended compromise"
)

_log = EventLog(__name__)


@dataclass(slots=True)
class CallContext:
    is_active: Callable[[], bool]
    waited: float = 0.0
    """Seconds spent waiting at the client's wish, which are no part of the call's latency."""


class Servicer:
    """Methods are named after the proto's, and raise the library's errors."""

    def __init__(self, catalog: Catalog, lease: float) -> None:
        self.catalog, self.lease = catalog, lease
        self.draining = threading.Event()
        self.last_work = -math.inf
        """When a worker last called."""
        self._waiters = threading.BoundedSemaphore(limits.WAITERS)

    def CreateStudy(
        self, request: pb.CreateStudyRequest, call: CallContext
    ) -> pb.CreateStudyResponse:
        wire_studies.check_size(request.study)
        problem = wire_studies.read_problem(request.study.problem)
        algorithm = wire_studies.read_algorithm(request.study)
        settings = algorithm_settings(algorithm)
        _check_population(settings, len(problem.variables))
        options = wire_studies.read_options(request.study.options)
        starts = wire_trials.read_start_messages(request.starts)
        served = self.catalog.create(
            StudyDescription(problem, settings, options, request.study.name, starts)
        )
        served.changed()
        return pb.CreateStudyResponse(study=_study_message(served), stop_reason=_reason(served))

    def GetStudy(self, request: pb.GetStudyRequest, call: CallContext) -> pb.GetStudyResponse:
        return pb.GetStudyResponse(study=_study_message(self.catalog.get(request.study)))

    def ListStudies(
        self, request: pb.ListStudiesRequest, call: CallContext
    ) -> pb.ListStudiesResponse:
        size = _page_size(request.page_size, _STUDIES_PER_PAGE, _STUDIES_PER_PAGE)
        names = [name for name in self.catalog.names() if name > request.page_token]
        page = pb.ListStudiesResponse(next_page_token=names[size - 1] if names[size:] else "")
        for name in names[:size]:
            try:
                page.studies.add(name=name, status=_status(self.catalog.get(name), brief=True))
            except Error as error:
                page.studies.add(name=name, error=storable(error))
        return page

    def StopStudy(self, request: pb.StopStudyRequest, call: CallContext) -> pb.StopStudyResponse:
        served = self.catalog.get(request.study)
        with served.managing_lock:
            served.open().stop()
        served.changed()
        return pb.StopStudyResponse(stop_reason=_reason(served))

    def ResumeStudy(
        self, request: pb.ResumeStudyRequest, call: CallContext
    ) -> pb.ResumeStudyResponse:
        served = self.catalog.get(request.study)
        self.catalog.resume(served, wire_studies.read_options(request.options))
        served.changed()
        _log.info("study_resumed", f"{served.name} was resumed", study=served.name)
        return pb.ResumeStudyResponse(stop_reason=_reason(served))

    def AddStarts(self, request: pb.AddStartsRequest, call: CallContext) -> pb.AddStartsResponse:
        served = self.catalog.get(request.study)
        served.open().add(wire_trials.read_start_messages(request.starts))
        served.changed()
        return pb.AddStartsResponse()

    def Ask(self, request: pb.AskRequest, call: CallContext) -> pb.AskResponse:
        served = self._work_on(request.study)
        study = served.open()
        ask = self._read_ask(served, request)
        wait = min(_seconds("wait_seconds", request.wait_seconds), limits.WAIT_SECONDS)

        def attempt() -> tuple[list[Trial], StopReason | None] | None:
            trials = (wanted := self._unless_closing(ask, call)).of(study)
            reason = None if trials else study.stop_reason
            return (trials, reason) if trials or reason or not wanted.n else None

        found = attempt()
        if not found and wait:
            with self._waiting(call) as admitted:
                found = served.wait_for(attempt, wait) if admitted else None
        trials, reason = found or ([], None)
        return _fill(pb.AskResponse(), ask, trials, reason)

    def GetBatchSize(
        self, request: pb.GetBatchSizeRequest, call: CallContext
    ) -> pb.GetBatchSizeResponse:
        served = self._work_on(request.study)
        count = served.open().batch_size
        return pb.GetBatchSizeResponse(count=max(1, min(count, served.largest_batch)))

    def Tell(self, request: pb.TellRequest, call: CallContext) -> pb.TellResponse:
        served, atomic = self._work_on(request.study), request.atomic
        limits.check("outcomes in one call", len(request.outcomes), limits.BATCH)
        ask = self._read_ask(served, request.ask) if request.HasField("ask") else None
        study = served.open()
        trials: list[Trial] | None = None

        def settle(outcomes: list[Outcome]) -> list[Receipt]:
            nonlocal trials
            if ask and len(outcomes) == len(items):
                wanted = self._unless_closing(ask, call)
                receipts, trials = study.settle_and_ask(outcomes, wanted, atomic=atomic)
            else:
                receipts = study.settle(outcomes, atomic=atomic)
            for outcome, receipt in zip(outcomes, receipts, strict=False):
                if outcome.kind in ("failed", "transient", "lost") and receipt.status == "accepted":
                    _log_failure(served.name, outcome)
                elif receipt.status == "accepted" and receipt.message:
                    _log_failure(served.name, Outcome(outcome.id, "failed", error=receipt.cause))
            return receipts

        items = list(map(wire_trials.read_outcome, request.outcomes))
        receipts = wire_trials.settle_the_rest(items, atomic, settle)
        served.changed()
        reason = study.stop_reason
        response = pb.TellResponse(stop_reason=reason_number(reason))
        wire_trials.put_receipts(response.receipts, receipts)
        if ask and trials is not None:
            _fill(response.ask, ask, trials, reason)
        return response

    def RetryTrials(
        self, request: pb.RetryTrialsRequest, call: CallContext
    ) -> pb.RetryTrialsResponse:
        served = self.catalog.get(request.study)
        with served.managing_lock:
            ids = served.open().retry(None if request.all else list(request.trial_ids))
        served.changed()
        message = f"{served.name}: failed trials to simulate again: {len(ids)}"
        _log.info("trials_retried", message, study=served.name, count=len(ids))
        return pb.RetryTrialsResponse(trial_ids=ids, stop_reason=_reason(served))

    def RecordControl(
        self, request: pb.RecordControlRequest, call: CallContext
    ) -> pb.RecordControlResponse:
        served = self._work_on(request.study)
        error = request.error if request.HasField("error") else None
        ids = served.open().record_control(request.worker, error)
        served.changed()
        if error is not None:
            given_back = f", and {len(ids)} failed trials are given back" if ids else ""
            message = (
                f"{served.name}: a design that worked before fails on {request.worker:.200}"
                f"{given_back}: {error[:_LONGEST_LOGGED_CAUSE]}"
            )
            _log.warning("outage", message, study=served.name, count=len(ids))
        return pb.RecordControlResponse(trial_ids=ids, stop_reason=_reason(served))

    def Heartbeat(self, request: pb.HeartbeatRequest, call: CallContext) -> pb.HeartbeatResponse:
        served = self._work_on(request.study)
        limits.check("trials in one call", len(request.trial_ids), limits.BATCH)
        closed = served.open().heartbeat(list(request.trial_ids))
        return pb.HeartbeatResponse(closed_trial_ids=closed, stop_reason=_reason(served))

    def GetStatus(self, request: pb.GetStatusRequest, call: CallContext) -> pb.GetStatusResponse:
        served = self.catalog.get(request.study)
        return pb.GetStatusResponse(
            status=_status(served, brief=request.brief, knows_fronts=request.several_objectives)
        )

    def GetBest(self, request: pb.GetBestRequest, call: CallContext) -> pb.GetBestResponse:
        response = pb.GetBestResponse()
        with self.catalog.get(request.study).reading() as study:
            if study.problem.has_several_objectives and not request.several_objectives:
                raise InputError(_NO_SINGLE_BEST)
            if best := study.best:
                wire_trials.put_trial(response.trials, best)
        return response

    def GetFront(
        self, request: pb.GetFrontRequest, call: CallContext
    ) -> Iterator[pb.GetFrontResponse]:
        with self.catalog.get(request.study).reading() as study:
            front = study.front
        part, room = pb.GetFrontResponse(), limits.PAGE_BYTES
        for offset, trial in enumerate(front):
            size = wire_trials.put_trial(part.trials, trial).ByteSize() + _BYTES_AROUND_A_TRIAL
            if size > room and len(part.trials) > 1:
                del part.trials[-1]
                yield part
                part, room = pb.GetFrontResponse(offset=offset), limits.PAGE_BYTES
                wire_trials.put_trial(part.trials, trial)
            room -= size
        yield part

    def Explain(self, request: pb.ExplainRequest, call: CallContext) -> pb.ExplainResponse:
        with self.catalog.get(request.study).reading() as study:
            return explanation_message(study.explain())

    def ListTrials(self, request: pb.ListTrialsRequest, call: CallContext) -> pb.ListTrialsResponse:
        size = _page_size(request.page_size, _TRIALS_PER_PAGE, limits.BATCH)
        page, after = pb.ListTrialsResponse(), request.after_id
        room, step = limits.PAGE_BYTES, _FIRST_READ
        with self.catalog.get(request.study).reading() as study:
            while trials := study.trials(after=after, limit=min(step, size + 1 - len(page.trials))):
                for trial in trials:
                    message = wire_trials.put_trial(page.trials, trial)
                    room -= message.ByteSize() + _BYTES_AROUND_A_TRIAL
                    if len(page.trials) > size or (room < 0 and len(page.trials) > 1):
                        del page.trials[-1]
                        page.next_after_id = after
                        return page
                    after = trial.id
                step = min(step * 2, _LARGEST_READ)
        return page

    def WatchStudy(
        self, request: pb.WatchStudyRequest, call: CallContext
    ) -> Iterator[pb.WatchStudyResponse]:
        served, last = self.catalog.get(request.study), None
        wanted = _seconds("interval_seconds", request.interval_seconds) or _DEFAULT_WATCH_SECONDS
        interval = max(wanted, _SHORTEST_WATCH_SECONDS)
        with self._waiting(call) as admitted:
            while admitted and call.is_active():
                status = _status(served, brief=False, knows_fronts=request.several_objectives)
                response = pb.WatchStudyResponse(status=status)
                seen = pb.Status()
                seen.CopyFrom(response.status)
                seen.ClearField("elapsed_seconds")
                if seen != last:
                    yield response
                if (last := seen).stop_reason:
                    return
                due = time.monotonic() + interval
                while (left := due - time.monotonic()) > 0 and call.is_active():
                    if self.draining.wait(min(left, 1.0)):
                        raise UnavailableError("the server is shutting down")
        raise UnavailableError("the server has too many waiting calls")

    def _work_on(self, name: str) -> ServedStudy:
        self.last_work = time.monotonic()
        return self.catalog.get(name)

    def _read_ask(self, served: ServedStudy, request: pb.AskRequest) -> interface.Ask:
        count = request.count if request.HasField("count") else 1
        lease = request.lease_seconds if request.HasField("lease_seconds") else self.lease
        _check_ask(served, count, request.worker, request.request_id)
        return interface.Ask(
            count,
            request.worker,
            request.request_id,
            lease,
            request.model or None,
            get_values(request.design) or None,
        )

    def _unless_closing(self, ask: interface.Ask, call: CallContext) -> interface.Ask:
        """Asking for none still gives a retry the trials that it was granted."""
        closing = self.draining.is_set() or not call.is_active()
        return ask._replace(n=min(ask.n, 0)) if closing else ask

    @contextmanager
    def _waiting(self, call: CallContext) -> Iterator[bool]:
        """Whether this call may hold its thread. Some threads are always left for results."""
        began, admitted = time.perf_counter(), self._waiters.acquire(blocking=False)
        try:
            yield admitted
        finally:
            call.waited += time.perf_counter() - began
            if admitted:
                self._waiters.release()


def _fill(
    response: pb.AskResponse, ask: interface.Ask, trials: list[Trial], reason: StopReason | None
) -> pb.AskResponse:
    response.lease_seconds = ask.lease or 0.0
    response.stop_reason = reason_number(None if trials else reason)
    for trial in trials:
        wire_trials.put_trial(response.trials, trial)
    return response


def _study_message(served: ServedStudy) -> pb.Study:
    with served.reading() as study:
        return wire_studies.study_message(replace(study.description, name=served.name))


def _status(served: ServedStudy, *, brief: bool, knows_fronts: bool = False) -> pb.Status:
    with served.reading() as study:
        status = study.status()
    if status.front_size is not None and not (brief or knows_fronts):
        status = replace(status, best=None, stop_message=status.stop_message or _NO_SINGLE_BEST)
    return status_message(status, brief=brief)


def _reason(served: ServedStudy) -> Any:
    with served.reading() as study:
        return reason_number(study.stop_reason)


def _page_size(given: int, usual: int, largest: int) -> int:
    if given < 0:
        raise InputError(f"page_size must be 0 or more, not {given}")
    return min(given or usual, largest)


def _seconds(name: str, value: float) -> float:
    if not value >= 0:
        raise InputError(f"{name} must be 0 or more, not {value}")
    return value


def _check_ask(served: ServedStudy, count: int, *labels: str) -> None:
    longest = max(len(label.encode()) for label in labels)
    limits.check("bytes in a worker's name or request id", longest, limits.LABEL_BYTES)
    if count > 1:
        limits.check("trials in one call", count, served.largest_batch)


def _check_population(settings: dict[str, Any], variables: int) -> None:
    size = str(settings.get("population", "auto"))
    if size != "auto":
        members = int(size[:-1]) * variables if size.endswith("n") else int(size)
        limits.check("values in the population", members * variables, limits.POPULATION_VALUES)


def _log_failure(study: str, outcome: Outcome) -> None:
    cause = (outcome.error or "")[:_LONGEST_LOGGED_CAUSE]
    message = f"{study}: trial {outcome.id}: {outcome.kind}: {cause}"
    _log.info(f"trial_{outcome.kind}", message, study=study, trial=outcome.id)
