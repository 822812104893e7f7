"""What a worker says to a study between two evaluations: here are results, give me designs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cga_service.model.trial import Outcome, Receipt, Trial
from cga_service.study.delivery import settle_or_fail
from cga_service.study.interface import Ask, WorkerPort
from cga_service.system.events import EventLog

_log = EventLog(__name__)

_SHORTEST_WAIT, _EARLY_WAIT, _LONGEST_WAIT = 0.005, 0.05, 2.0


@dataclass(slots=True)
class TrialRequest:
    """Up to `most` trials, and no more than `share` of what the algorithm wants in flight."""

    worker: str
    most: int
    share: float
    lease: float | None
    model: str | None = None
    id: str | None = None


class Answer(NamedTuple):
    trials: list[Trial]
    finished: bool = False
    """Known only if no trial came."""
    control: Trial | None = None
    """To try before asking again. Nothing was asked for."""


def exchange(
    study: WorkerPort, outcomes: Sequence[Outcome], request: TrialRequest | None
) -> Answer:
    """Hand in outcomes, and ask. For a single trial that is one call and one commit."""
    ask = Ask(1, request.worker, request.id, request.lease, request.model) if request else None
    # The size of a batch depends on the results that come before it.
    along = ask if request and request.most == 1 else None
    receipts, trials = settle_or_fail(study, outcomes, along) if outcomes else ([], None)
    control = _control(study, receipts)
    if request is None or ask is None or control:
        return Answer([], control=control)
    if request.most > 1:
        ask = ask._replace(n=min(request.most, math.ceil(request.share * study.batch_size)))
    trials = ask.of(study) if trials is None else trials
    return Answer(trials, not trials and study.finished)


def record_outcomes(study: WorkerPort, outcomes: Sequence[Outcome]) -> Trial | None:
    """Record outcomes, and return the control that the study asks for, if it does."""
    return _control(study, settle_or_fail(study, outcomes)[0]) if outcomes else None


def _control(study: WorkerPort, receipts: list[Receipt]) -> Trial | None:
    control = next((receipt.control for receipt in receipts if receipt.control), None)
    return study.trials(after=control - 1, limit=1)[0] if control else None


class SimulatorWarnings:
    """Logs what a simulator doubts, once for each subject and not for every trial."""

    def __init__(self, study: str) -> None:
        self._study = study
        self._first: dict[str, object] = {}

    def log(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            for subject, message in outcome.warnings.items() if outcome.warnings else ():
                if self._first.setdefault(subject, mine := object()) is mine:  # safe in threads
                    _log.warning("simulator_doubt", message, study=self._study, trial=outcome.id)


def release_failures(outcomes: Sequence[Outcome], worker: str) -> list[Outcome]:
    """While a run is being stopped, a failure says nothing about its design.

    A job scheduler signals every process of a job, the solvers too.
    """
    return [
        Outcome(item.id, "released", worker=worker, attempt=item.attempt)
        if item.kind in ("failed", "lost")
        else item
        for item in outcomes
    ]


def idle_wait(idle: float) -> float:
    """How long to wait before asking again, after this many seconds without a trial.

    At first it is half of that time, as a generation's last result is often about to come. After
    that it is a tenth, so waiting adds little to an idle time that is long anyway.
    """
    at_first, later = max(idle / 2, _SHORTEST_WAIT), max(idle / 10, _EARLY_WAIT)
    return min(at_first, later, _LONGEST_WAIT)
