"""What goes on beside every run: signals, the grace period, and reports of progress."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from cga_service.model.errors import InputError
from cga_service.model.spec import is_number
from cga_service.model.trial import Status, Trial
from cga_service.runners.stop import Stop
from cga_service.study.interface import WorkerPort
from cga_service.system.events import EventLog

_log = EventLog(__name__)

ProgressCallback = Callable[[Status], None]

_PERIOD = 0.25
_LONGEST_PERIOD = 5.0
_WAIT_PER_COST = 20
"""A poll waits this many times as long as the last one took, which leaves the study 95% free."""


@dataclass(frozen=True)
class RunEnd:
    """How a run ended."""

    status: Status
    interrupted: bool
    """Whether a signal or a `Stop` ended it before the study finished."""
    signal: int | None
    """SIGINT or SIGTERM, if one came."""
    front: list[Trial] = field(default_factory=list)

    @classmethod
    def of(cls, status: Status, stop: Stop) -> "RunEnd":
        return cls(status, stop.draining and status.stop_reason is None, stop.signal)


@contextmanager
def stoppable(parent: Stop | None, grace: float) -> Iterator[Stop]:
    """A run's own stop, which signals set if this is the main thread."""
    if not (is_number(grace) and grace >= 0):
        raise InputError(f"grace: expected a number of seconds, 0 or more, not {grace!r}")
    stop, told = Stop(parent), False

    def watch() -> None:
        nonlocal told
        if stop.draining and not (told or stop.due):
            told = True
            message = f"starting no more trials; the running ones have {stop.grace_left:.0f} s"
            _log.info("draining", message, seconds=stop.grace_left)
        stop.enforce()

    with stop.on_signals(grace), repeating(watch):
        yield stop


@contextmanager
def repeating(
    action: Callable[[], object], period: float = _PERIOD, *, adaptive: bool = False
) -> Iterator[None]:
    """Call `action` from a thread, at once and then every `period` seconds.

    If `adaptive`, a slow action is called less often: see `poll_interval`.
    """
    over = threading.Event()

    def repeat() -> None:
        while not over.is_set():
            began = time.monotonic()
            action()
            over.wait(poll_interval(period, time.monotonic() - began) if adaptive else period)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(1.0)  # it may be calling a remote study that does not answer


def poll_interval(period: float, cost: float) -> float:
    """The wait after a look at a study, which costs more the more workers it has."""
    return min(max(period, _WAIT_PER_COST * cost), _LONGEST_PERIOD)


@contextmanager
def reporting(study: WorkerPort, progress: ProgressCallback | None, stop: Stop) -> Iterator[None]:
    """Call `progress` from a thread. If that raises, the run is aborted with its error."""
    errors: list[Exception] = []
    over = False

    def report() -> None:
        try:
            if progress and not errors and (status := study.status()) and not over:
                progress(status)
        except Exception as error:
            if not over:
                errors.append(error)
                stop.abort()

    try:
        with repeating(report, adaptive=True):
            yield
    finally:
        over = True
    if errors:
        raise errors[0]
