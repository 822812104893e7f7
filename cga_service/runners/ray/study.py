"""The one `Study`, hosted in an actor that restarts from its store, on a node that reaches it."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, MappingView, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any, Self, TypeVar, Unpack

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from cga_service.model.errors import Error, UnavailableError
from cga_service.model.explanation import Explanation
from cga_service.model.options import OptionArguments, Options
from cga_service.model.problem import Problem
from cga_service.model.trial import Outcome, Receipt, Status, Trial
from cga_service.runners.exchange import Answer, TrialRequest, exchange
from cga_service.runners.patience import until_reached
from cga_service.runners.stop import Stop
from cga_service.study.description import Start, StudyDescription
from cga_service.study.interface import Ask, BaseStudy, check_ids
from cga_service.study.outputs import portable
from cga_service.study.storage.backends import locate
from cga_service.study.storage.base import NotWriterError
from cga_service.study.storage.locations import StoreAddress, StoreLocation
from cga_service.study.study import DEFAULT_NAME, Study
from cga_service.system.events import EventLog

_log = EventLog(__name__)

T = TypeVar("T")

_CALLS_AT_ONCE = 16
"""Those that arrive together share a commit."""
_WRITER_WAIT_SECONDS = 15.0
"""For the actor of a job that was just killed to let go of the store."""
_SECONDS_AFTER_ABORT = 10
"""How long a call may still take once the run is aborted."""


class StudyActor:
    """The actor. An error is returned, not raised, so that it arrives as itself."""

    def __init__(self, store: StoreLocation | None) -> None:
        self._store = store
        self._study: Study | None = None
        self._lock = threading.Lock()

    def open(self, opening: Callable[[], Study]) -> Error | None:
        try:
            with self._lock:
                self._study = self._study or opening()
        except Error as error:
            return error
        return None

    def call(self, work: Callable[[Study], Any]) -> Any:
        if self._study is None and (refusal := self.open(self._reopen)):
            return refusal
        assert self._study is not None
        try:
            return work(self._study)
        except Error as error:
            return error

    def _reopen(self) -> Study:
        """Ray has restarted the actor, and the workers are still running."""
        assert self._store, "an actor without a store is not restarted"
        _wait_for_writer(self._store, _WRITER_WAIT_SECONDS, Stop())
        return Study.open(self._store, keep_leases=True)


class ActorStudy(BaseStudy):
    """Forwards to the actor. Safe to share between threads, and to pass to tasks and actors.

    It needs a running `ray_cluster`. A call that the actor's death cuts short is made again.
    """

    def __init__(
        self, actor: Any, location: StoreLocation | None, stop: Stop | None = None
    ) -> None:
        self._actor, self._location, self._stop = actor, location, stop or Stop()
        self._last_status: Status | None = None

    @classmethod
    def create(
        cls,
        description: StudyDescription,
        store: StoreAddress | StoreLocation | None = None,
        *,
        keep_leases: bool = False,
        patience: float = _WRITER_WAIT_SECONDS,
        stop: Stop | None = None,
    ) -> Self:
        """As `Study(...)`. Waits up to `patience` seconds for the store's last writer to go."""
        name = description.name or DEFAULT_NAME
        location = None if store is None else locate(store, name).portable()
        description = replace(description, starts=_listed(description.starts))
        opening = partial(Study.from_description, description, location, keep_leases=keep_leases)
        return cls._start_actor(opening, location, patience, stop or Stop())

    @classmethod
    def open(cls, path: StoreAddress | StoreLocation, *, keep_leases: bool = False) -> Self:
        """As `Study.open`."""
        store = locate(path).portable()
        opening = partial(Study.open, store, keep_leases=keep_leases)
        return cls._start_actor(opening, store, _WRITER_WAIT_SECONDS, Stop())

    @property
    def options(self) -> Options:
        return self.apply(lambda study: study.options)

    @property
    def algorithm(self) -> dict[str, Any]:
        return self.apply(lambda study: study.algorithm)

    @property
    def batch_size(self) -> int:
        return self.apply(lambda study: study.batch_size)

    def apply(self, work: Callable[[Study], T]) -> T:
        """Call `work(study)` in the actor. It must be safe to repeat."""
        if self._last_status:
            raise NotWriterError(f"the study {self._location or 'in memory'} is closed")
        result: T = self._get(self._actor.call.remote(work))
        return result

    def exchange(self, outcomes: Sequence[Outcome], request: TrialRequest | None) -> Answer:
        """A worker's results and its next trials, in one round trip."""
        if request:
            request.id = _request_id()
        return self.apply(partial(exchange, outcomes=outcomes, request=request))

    def resume(self, **options: Unpack[OptionArguments]) -> None:
        self._forward("resume", **options)

    def ask(
        self,
        n: int = 1,
        *,
        worker: str = "",
        request_id: str | None = None,
        lease: float | None = None,
    ) -> list[Trial]:
        terms = {"worker": worker, "request_id": request_id or _request_id(), "lease": lease}
        return list(self._forward("ask", n, **terms))

    def settle(self, outcomes: Sequence[Outcome], *, atomic: bool = False) -> list[Receipt]:
        return list(self._forward("settle", _portable(outcomes), atomic=atomic))

    def settle_and_ask(
        self, outcomes: Sequence[Outcome], ask: Ask, *, atomic: bool = False
    ) -> tuple[list[Receipt], list[Trial] | None]:
        ask = ask._replace(request_id=ask.request_id or _request_id())
        receipts, trials = self._forward("settle_and_ask", _portable(outcomes), ask, atomic=atomic)
        return receipts, trials

    def retry(self, ids: Iterable[int] | None = None) -> list[int]:
        return list(self._forward("retry", check_ids(ids)))

    def record_control(self, worker: str, error: str | None) -> list[int]:
        return list(self._forward("record_control", worker, error))

    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        return list(self._forward("heartbeat", list(ids)))

    def add(self, starts: Iterable[Start]) -> None:
        self._forward("add", _listed(starts))

    def status(self) -> Status:
        status: Status = self._last_status or self._forward("status")
        return replace(status)

    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]:
        if self._last_status and self._location:
            with Study.open(self._location, read_only=True) as stored:
                return stored.trials(after=after, limit=limit)
        return list(self._forward("trials", after=after, limit=limit))

    def explain(self) -> Explanation:
        if self._last_status and self._location:
            with Study.open(self._location, read_only=True) as stored:
                return stored.explain()
        explanation: Explanation = self._forward("explain")
        return explanation

    def read_front(self) -> list[Trial]:
        if self._last_status and self._location:
            with Study.open(self._location, read_only=True) as stored:
                return stored.read_front()
        return list(self._forward("read_front"))

    def stop(self) -> None:
        self._forward("stop")

    def close(self) -> None:
        """End the actor. The status can still be read, and a stored study's trials."""
        if self._last_status is None:
            try:
                with suppress(UnavailableError):
                    self._last_status = self.apply(_close)
            finally:
                ray.kill(self._actor)

    @classmethod
    def _start_actor(
        cls,
        opening: Callable[[], Study],
        location: StoreLocation | None,
        patience: float,
        stop: Stop,
    ) -> Self:
        if location:
            _wait_for_writer(location, patience, stop)
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
        actor = _RemoteStudyActor.options(
            num_cpus=0,
            max_concurrency=_CALLS_AT_ONCE,
            max_restarts=-1 if location else 0,
            max_task_retries=-1 if location else 0,
            scheduling_strategy="DEFAULT" if location and location.is_shared else here,
        ).remote(location)
        study = cls(actor, location, stop)
        try:
            study._get(actor.open.remote(opening))
            identity: tuple[str, Problem] = study.apply(attrgetter("name", "problem"))
        except BaseException:
            ray.kill(actor)
            raise
        study.name, study.problem = identity
        return study

    def _forward(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        return self.apply(methodcaller(method, *arguments, **keywords))

    def _get(self, reference: Any) -> Any:
        overdue = 0
        while overdue < _SECONDS_AFTER_ABORT:
            try:
                result = ray.get(reference, timeout=1)
            except GetTimeoutError:
                overdue += self._stop.due
                continue
            except RayTaskError as error:
                raise error.cause from error
            except RayError as error:
                raise UnavailableError(f"the study's actor is gone: {last_line(error)}") from error
            if isinstance(result, Error):
                raise result
            return result
        raise UnavailableError("the study's actor does not answer")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_stop": Stop()}


class PatientActorStudy(ActorStudy):
    """A server's study as its own workers see it: they wait for a database that is away."""

    def __init__(self, study: ActorStudy, stop: Stop) -> None:
        super().__init__(study._actor, study._location, stop)
        self.name, self.problem, self._study = study.name, study.problem, study

    def apply(self, work: Callable[[Study], T]) -> T:
        return until_reached(self._stop, lambda: self._study.apply(work))


_RemoteStudyActor: Any = ray.remote(StudyActor)


def last_line(error: BaseException) -> str:
    """Ray puts the cause below a description of the actor, or below a traceback."""
    return str(error).strip().rpartition("\n")[2].strip()


def _close(study: Study) -> Status:
    study.close()
    return study.status()


def _request_id() -> str:
    return os.urandom(12).hex()


def _listed(starts: Iterable[Start]) -> Iterable[Start]:
    """An iterator cannot travel. Anything else is for the study to judge."""
    return list(starts) if isinstance(starts, Iterator | MappingView) else starts


def _wait_for_writer(store: StoreLocation, seconds: float, stop: Stop) -> None:
    deadline = time.monotonic() + seconds
    if seconds and store.has_writer():
        message = f"{store} is in use; waiting up to {seconds:g} s for its writer to end"
        _log.warning("store_busy", message, store=str(store))
        while store.has_writer() and time.monotonic() < deadline and not stop.draining:
            time.sleep(0.1)


def _portable(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [
        replace(item, outputs=portable(item.outputs)) if isinstance(item.outputs, dict) else item
        for item in outcomes
    ]
