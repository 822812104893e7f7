"""A worker's side of an outage: trying a control, and waiting with growing pauses.

The study says when a control is due, and what follows from it: see `study/lifecycle/outages.py`.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cga_service.model.errors import InputError, SimulatorError
from cga_service.model.options import DEFAULT_OUTAGE_LIMIT
from cga_service.model.trial import Outcome, Trial
from cga_service.runners.stop import Stop
from cga_service.study.interface import WorkerPort
from cga_service.study.scoring import Scorer
from cga_service.system.events import EventLog

_log = EventLog(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE, _PAUSE_GROWTH = 0.1, 60.0, 1.5
_POLL_SECONDS = 0.05
_STUDY_CHECK_SECONDS = 2.0
_REMINDER_SECONDS = 300.0


@dataclass(frozen=True)
class OutagePolicy:
    """How a run's workers meet an outage."""

    limit: float = DEFAULT_OUTAGE_LIMIT
    """Seconds that a worker waits for one to pass."""
    watched: bool = False
    """Whether workers try controls. They wait after a transient fault in any case."""

    @classmethod
    def of(cls, limit: float | None, *, watch_by_default: bool) -> Self:
        """From the option `outage_limit`."""
        if limit is None:
            return cls(watched=watch_by_default)
        return cls(limit, watched=limit > 0)


class OutageWatch:
    """One worker's. It holds no trial while it waits."""

    def __init__(
        self,
        study: WorkerPort,
        worker: str,
        policy: OutagePolicy,
        simulate: Callable[[Trial], Outcome],
        stop: Stop,
        is_closing: Callable[[], bool] = lambda: False,
    ) -> None:
        self._study, self._worker, self._policy = study, worker, policy
        self._simulate, self._stop, self._is_closing = simulate, stop, is_closing
        self._fields = {"study": study.name, "worker": worker}
        self._since: float | None = None
        self._pause = _FIRST_PAUSE
        self._said_at = 0.0

    def sign(self, outcomes: Sequence[Outcome], held: Mapping[int, Trial]) -> None:
        """Say in each outcome whose attempt it is, so that one sent again counts once."""
        for outcome in outcomes:
            outcome.watched = self._policy.watched
            if outcome.kind != "complete":
                outcome.worker = self._worker
            if trial := held.get(outcome.id):
                outcome.attempt = trial.attempt

    def follow_up(self, told: Sequence[Outcome], control: Trial | None) -> None:
        """Do what these outcomes and the study's answer call for, before the next ask.

        Raises:
            SimulatorError: The outage has lasted longer than the limit.
        """
        fault = next((outcome for outcome in told if outcome.kind == "transient"), None)
        if any(outcome.kind == "complete" for outcome in told):
            self.recover()
        if control:
            self._try_until_it_works(control)
        elif fault:
            cause = fault.error or "transient"
            if self._since is None:
                self._begin(f"trial {fault.id} met a passing fault, which costs no budget", cause)
            self._wait(cause)

    def _try_until_it_works(self, control: Trial) -> None:
        cause = self._fault_of(control)
        if self._stop.draining and cause:
            return  # a scheduler's signal reaches the solver too
        returned = self._study.record_control(self._worker, cause)
        if cause is None:
            message = f"the design of trial {control.id} still works, so the failures stand"
            _log.info("control_passed", message, trial=control.id, **self._fields)
            return
        given_back = f"; {len(returned)} failed trials are given back" if returned else ""
        self._begin(
            f"the design of trial {control.id} worked before and now fails, so the fault is the "
            f"machine's{given_back}",
            cause,
        )
        status, is_set_aside = self._study.status(), False
        begun_before = status.complete + len(status.running)  # these may succeed in any outage
        while cause is not None:
            if not self._wait(cause):
                return
            others_work = not is_set_aside and self._study.status().complete > begun_before
            cause = self._fault_of(control)
            if cause and others_work:
                is_set_aside = True
                message = f"setting worker {self._worker} aside until it works, as others do"
                _log.warning("worker_set_aside", message, **self._fields)
        self._study.record_control(self._worker, None)
        self.recover()

    def _fault_of(self, control: Trial) -> str | None:
        """Simulate a control. Its outputs are not recorded, and it costs no budget."""
        outcome = self._simulate(replace(control, outputs={}))
        if outcome.kind != "complete":
            return None if outcome.kind == "rejected" else outcome.error or outcome.kind
        problem = self._study.problem
        codes = np.array(problem.codes(control.design))  # for the derived values
        try:  # a solver without its licence may well end normally, and print nothing
            return Scorer(problem).read(outcome, codes)[2]
        except InputError as error:
            return str(error)

    def _begin(self, finding: str, cause: str) -> None:
        self._said_at = time.monotonic()
        self._since = self._since or self._said_at
        waiting = f"{self._worker} waits for up to {self._policy.limit:g} s"
        message = f"{finding}. {waiting}: {cause}"  # the solver's own words follow the first line
        _log.warning("outage", message, **self._fields)

    def recover(self) -> None:
        """Take note that a simulation has worked."""
        if self._since is not None:
            lasted = time.monotonic() - self._since
            message = f"{self._worker} works again, after {lasted:.0f} s"
            _log.info("outage_over", message, seconds=lasted, **self._fields)
            self._since, self._pause = None, _FIRST_PAUSE

    def _is_leaving(self) -> bool:
        return self._stop.draining or self._is_closing()

    def _wait(self, cause: str) -> bool:
        """Make the next pause. False if the worker is no longer needed."""
        assert self._since is not None
        now, deadline = time.monotonic(), self._since + self._policy.limit
        if now >= deadline and not self._is_leaving():
            raise SimulatorError(  # the cause comes last, as it may end in a log or a path
                f"the simulator has not worked for {now - self._since:.0f} s. That cost no budget, "
                f"and the same command resumes once it is mended: {cause}"
            )
        if now >= self._said_at + _REMINDER_SECONDS:
            self._said_at = now
            message = f"{self._worker} has waited {now - self._since:.0f} s: {_first_line(cause)}"
            _log.warning("outage", message, **self._fields)
        until, check_at = min(now + self._pause, deadline), now
        self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE)
        while (now := time.monotonic()) < until and not self._is_leaving():
            if now >= check_at:
                if self._study.finished:
                    return False
                check_at = now + _STUDY_CHECK_SECONDS
            time.sleep(min(_POLL_SECONDS, until - now))
        return not self._is_leaving()


def _first_line(text: str) -> str:
    return text.partition("\n")[0]
