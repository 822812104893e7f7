"""A study on a server, with the interface of a local one."""

import math
import os
import socket
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar, Unpack

from cga_service.model.errors import InputError, UnavailableError
from cga_service.model.explanation import Explanation
from cga_service.model.options import OptionArguments, Options
from cga_service.model.problem import Problem
from cga_service.model.spec import is_number
from cga_service.model.trial import Outcome, Receipt, Status, StopReason, Trial
from cga_service.rpc.client.connection import Connection
from cga_service.rpc.client.heartbeats import Heartbeats
from cga_service.rpc.wire import limits
from cga_service.rpc.wire import studies as wire_studies
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire import trials as wire_trials
from cga_service.rpc.wire.explanations import read_explanation
from cga_service.rpc.wire.values import put_values
from cga_service.study.description import Start
from cga_service.study.interface import (
    Ask,
    BaseStudy,
    check_count,
    check_ids,
    check_page,
    check_terms,
    may_ask_after,
)
from cga_service.study.outputs import storable
from cga_service.study.starts import read_starts

Message = TypeVar("Message", pb.Outcome, pb.Start)
# Seconds that the server holds an ask after an empty answer. They double with each in a row.
_FIRST_WAIT, _LONGEST_WAIT = 0.05, 2.0
_RETRY_ONCE_ENDED = 10.0  # a server that is gone after a study's end has most likely left for good
_FRESH_SECONDS = 0.0003
"""For less than a round trip, a tell's word on the study's end is as good as asking again."""
_HOST = socket.gethostname()
_KINDS_FOR_OTHERS = (pb.OUTCOME_KIND_LOST, pb.OUTCOME_KIND_RELEASED)
"""These may be told of another worker's attempt, so they get no number that they do not bring."""
_KINDS_LEFT_OPEN = (*_KINDS_FOR_OTHERS, pb.OUTCOME_KIND_TRANSIENT)
_CLOSING_RECEIPTS = ("accepted", "duplicate", "conflict")


class RemoteStudy(BaseStudy):
    """Made by `Service.study` and `Service.create_study`. Safe to share between threads.

    The trials that it is handed are kept leased by heartbeats until they are told. Passed to
    another process, such as a Ray task, it takes its token along and makes a connection of its own.
    """

    def __init__(
        self,
        connection: Connection,
        message: pb.Study,
        heartbeats: Heartbeats,
        lease: float | None,
        sends_heartbeats: bool,
        model: str | None,
    ) -> None:
        self.name, self.problem = message.name, wire_studies.read_problem(message.problem)
        self._connection, self._heartbeats = connection, heartbeats
        self._lease, self._sends_heartbeats = lease, sends_heartbeats
        self._model = model
        """The one that this client simulates, whichever the study may have."""
        self._attempts: dict[int, int] = {}
        """The numbers of the attempts that it was handed, and has not yet had a receipt for."""
        self._wait = 0.0
        self._fresh_until = -math.inf
        self._last_status: Status | None = None

    @property
    def options(self) -> Options:
        return wire_studies.read_options(self._study_message().options)

    @property
    def algorithm(self) -> dict[str, Any]:
        """The algorithm's settings, with every default spelled out."""
        return dict(wire_studies.read_algorithm(self._study_message()) or {})

    @property
    def batch_size(self) -> int:
        """How many designs a vectorised simulator should ask for next."""
        return int(self._call("GetBatchSize", pb.GetBatchSizeRequest(study=self.name)).count)

    def ask(
        self,
        n: int = 1,
        *,
        worker: str = "",
        request_id: str | None = None,
        lease: float | None = None,
        wait: float | None = None,
    ) -> list[Trial]:
        """Hand out up to `n` trials, waiting up to `wait` seconds if there is none yet.

        By default the first empty answer comes at once, and each further one in a row after a
        longer wait, up to 2 s. So a loop around `ask` does not spin.
        """
        request = self._ask_request(Ask(n, worker, request_id, lease))
        if wait is not None and not (is_number(wait) and wait >= 0):
            raise InputError(f"wait must be a number of seconds, 0 or more, not {wait!r}")
        wait = self._wait if wait is None else wait
        return self._take(self._ask_for(request, wait if request.count else 0.0))

    def settle(self, outcomes: Sequence[Outcome], *, atomic: bool = False) -> list[Receipt]:
        return self._settle(outcomes, atomic, None)[0]

    def settle_and_ask(
        self, outcomes: Sequence[Outcome], ask: Ask, *, atomic: bool = False
    ) -> tuple[list[Receipt], list[Trial] | None]:
        request = self._ask_request(ask)
        receipts, answer = self._settle(outcomes, atomic, request) if outcomes else ([], None)
        if answer is None and may_ask_after(receipts, atomic):  # an old server, or a long tell
            answer = self._ask_for(request, 0.0 if outcomes else self._wait)
        return receipts, None if answer is None else self._take(answer)

    def retry(self, ids: Iterable[int] | None = None) -> list[int]:
        wanted = check_ids(ids)
        request = pb.RetryTrialsRequest(study=self.name, trial_ids=wanted, all=wanted is None)
        answer = self._call("RetryTrials", request)
        self._note_stop_reason(answer.stop_reason)
        return list(answer.trial_ids)

    def record_control(self, worker: str, error: str | None) -> list[int]:
        cause = None if error is None else storable(error)
        request = pb.RecordControlRequest(study=self.name, worker=storable(worker), error=cause)
        answer = self._call("RecordControl", request)
        self._note_stop_reason(answer.stop_reason)
        return list(answer.trial_ids)

    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        request = pb.HeartbeatRequest(study=self.name, trial_ids=[int(key) for key in ids])
        answer = self._call("Heartbeat", request)
        self._note_stop_reason(answer.stop_reason)
        return list(answer.closed_trial_ids)

    def add(self, starts: Iterable[Start]) -> None:
        for part in in_parts(start_messages(self.problem, starts)):
            self._call("AddStarts", pb.AddStartsRequest(study=self.name, starts=part))

    def status(self) -> Status:
        try:
            status = self._status(brief=False)
        except UnavailableError:
            if self._last_status is None or not self._heartbeats.ended:
                raise
            return self._last_status
        self._last_status = status if status.stop_reason else None
        return status

    @property
    def best(self) -> Trial | None:
        if self._heartbeats.ended:
            return self.status().best
        request = pb.GetBestRequest(study=self.name, several_objectives=True)
        return next(iter(self._trials(self._call("GetBest", request).trials)), None)

    def explain(self) -> Explanation:
        answer = self._call("Explain", pb.ExplainRequest(study=self.name))
        return read_explanation(answer, self.problem)

    def read_front(self) -> list[Trial]:
        front: list[Trial] = []
        request = pb.GetFrontRequest(study=self.name)
        for part in self._connection.stream("GetFront", request, retry_for=self._retry_for()):
            front[part.offset :] = self._trials(part.trials)
        return front

    @property
    def evaluations(self) -> int:
        return (self.status() if self._heartbeats.ended else self._status(brief=True)).evaluations

    @property
    def stop_reason(self) -> StopReason | None:
        if time.perf_counter() < self._fresh_until:
            return self._heartbeats.ended
        try:
            return self._status(brief=True).stop_reason
        except UnavailableError:
            if not self._heartbeats.ended:
                raise
            return self._heartbeats.ended

    def watch(self, interval: float = 1.0) -> Iterator[Status]:
        """The status now and at each change, at most once an `interval`, until the study ends."""
        request = pb.WatchStudyRequest(
            study=self.name, interval_seconds=interval, several_objectives=True
        )
        for answer in self._connection.stream("WatchStudy", request):
            yield wire_trials.read_status(self.name, answer.status, self.problem)

    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]:
        after, limit = check_page(after, limit)
        trials: list[Trial] = []
        while size := limits.BATCH if limit is None else min(limit - len(trials), limits.BATCH):
            request = pb.ListTrialsRequest(study=self.name, after_id=after, page_size=size)
            page = self._call("ListTrials", request)
            trials += self._trials(page.trials)
            if not (after := page.next_after_id):
                break
        return trials

    def stop(self) -> None:
        self._note_stop_reason(
            self._call("StopStudy", pb.StopStudyRequest(study=self.name)).stop_reason
        )

    def resume(self, **options: Unpack[OptionArguments]) -> None:
        """Change limits, such as the budget, and carry on if they allow it. Undoes `stop`."""
        given = Options.parse(options).fitted_to(self.problem)
        request = pb.ResumeStudyRequest(
            study=self.name, options=wire_studies.options_message(given)
        )
        self._note_stop_reason(self._call("ResumeStudy", request).stop_reason)
        self._model = given.model or self._model

    def close(self) -> None:
        """Stop renewing leases. The study can still be read while its service is open."""
        self._heartbeats.drop()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fresh_until": -math.inf}

    def _call(self, method: str, request: Any, wait: float = 0.0) -> Any:
        return self._connection.call(method, request, wait=wait, retry_for=self._retry_for())

    def _retry_for(self) -> float:
        return _RETRY_ONCE_ENDED if self._heartbeats.ended else math.inf

    def _trials(self, messages: Iterable[pb.Trial]) -> list[Trial]:
        return [wire_trials.read_trial(message, self.problem) for message in messages]

    def _note_stop_reason(self, stop_reason: int) -> None:
        self._heartbeats.ended = wire_trials.read_reason(stop_reason)

    def _study_message(self) -> pb.Study:
        message: pb.Study = self._call("GetStudy", pb.GetStudyRequest(study=self.name)).study
        return message

    def _status(self, *, brief: bool) -> Status:
        request = pb.GetStatusRequest(study=self.name, brief=brief, several_objectives=True)
        message = self._call("GetStatus", request).status
        self._note_stop_reason(message.stop_reason)
        return wire_trials.read_status(self.name, message, self.problem)

    def _ask_for(self, request: pb.AskRequest, wait: float) -> pb.AskResponse:
        until = time.monotonic() + wait
        while True:
            request.wait_seconds = min(wait, limits.WAIT_SECONDS)
            answer: pb.AskResponse = self._call("Ask", request, request.wait_seconds)
            self._note_stop_reason(answer.stop_reason)
            if answer.trials or answer.stop_reason:
                return answer
            # A server that is draining, or full of waiting calls, answers early.
            self._connection.closed.wait(min(max(until - time.monotonic(), 0), _LONGEST_WAIT))
            if (wait := until - time.monotonic()) <= 0:
                return answer

    def _ask_request(self, ask: Ask) -> pb.AskRequest:
        count = check_count(ask.n)
        limits.check("trials in one call", count, limits.BATCH)
        worker, request_id, lease = check_terms(ask.worker, ask.request_id, ask.lease)
        request = pb.AskRequest(
            study=self.name,
            count=count,
            request_id=request_id or os.urandom(16).hex(),
            worker=worker or f"{_HOST}:{os.getpid()}",
            lease_seconds=lease or self._lease,
            model=ask.model or self._model,
        )
        put_values(request.design, ask.design or {})
        return request

    def _take(self, answer: pb.AskResponse) -> list[Trial]:
        """The answer's trials, which are held from now on."""
        if trials := self._trials(answer.trials):
            self._wait = 0.0
            self._attempts.update({trial.id: trial.attempt for trial in trials})
            if self._sends_heartbeats:
                self._heartbeats.hold([trial.id for trial in trials], answer.lease_seconds)
        else:
            self._wait = min(max(self._wait * 2, _FIRST_WAIT), _LONGEST_WAIT)
        return trials

    def _settle(
        self, outcomes: Sequence[Outcome], atomic: bool, ask: pb.AskRequest | None
    ) -> tuple[list[Receipt], pb.AskResponse | None]:
        """The ask goes along only if one message carries every outcome."""
        request = pb.TellRequest(study=self.name, atomic=atomic)
        items = [wire_trials.put_outcome(request.outcomes, outcome) for outcome in outcomes]
        answers: list[pb.TellResponse] = []

        for message in request.outcomes:
            message.model = message.model or self._model or ""
            if not message.attempt and message.kind not in _KINDS_FOR_OTHERS:
                message.attempt = self._attempts.get(message.trial_id, 0)

        def send(messages: list[pb.Outcome]) -> list[Receipt]:
            if atomic or len(messages) == 1 or len(parts := list(in_parts(messages))) == 1:
                if ask is not None and len(messages) == len(items):
                    request.ask.CopyFrom(ask)
                answers.append(self._tell(request))
            else:
                answers.extend(
                    self._tell(pb.TellRequest(study=self.name, outcomes=p)) for p in parts
                )
            return [item for told in answers for item in wire_trials.read_receipts(told.receipts)]

        # Dropped first, as another thread may be handed such a trial before the answer is here.
        returned = {item.trial_id for item in request.outcomes if item.kind in _KINDS_LEFT_OPEN}
        self._heartbeats.drop(returned)
        receipts = wire_trials.settle_the_rest(items, atomic, send)
        told = {message.trial_id: message.attempt for message in request.outcomes}
        for key in (item.id for item in receipts if item.status in _CLOSING_RECEIPTS):
            if self._attempts.get(key, 0) <= told[key]:  # else it has been handed out to us again
                self._attempts.pop(key, None)
                self._heartbeats.drop([] if key in returned else [key])
        self._wait = 0.0
        return receipts, answers[0].ask if answers and answers[0].HasField("ask") else None

    def _tell(self, request: pb.TellRequest) -> pb.TellResponse:
        answer: pb.TellResponse = self._call("Tell", request)
        self._note_stop_reason(answer.stop_reason)
        self._fresh_until = time.perf_counter() + _FRESH_SECONDS
        return answer


def start_messages(problem: Problem, starts: Iterable[Start]) -> list[pb.Start]:
    """All are checked here, as they may travel in several calls."""
    listed = list(starts) if isinstance(starts, Iterator) else starts
    read_starts(problem, listed)
    return list(map(wire_trials.start_message, listed))


def in_parts(messages: Iterable[Message]) -> Iterator[list[Message]]:
    """Batches that each fit one call."""
    part: list[Message] = []
    size = 0
    for message in messages:
        if len(part) == limits.BATCH or size > limits.MESSAGE_BYTES // 2:
            yield part
            part, size = [], 0
        part.append(message)
        size += message.ByteSize()
    if part:
        yield part
