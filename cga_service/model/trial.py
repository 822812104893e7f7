"""What a study hands out and reports."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from cga_service.model.problem import Design, Outputs, Problem

State = Literal["pending", "complete", "failed", "rejected"]
StopReason = Literal[
    "budget", "target", "time limit", "stall", "space exhausted", "failures", "stopped", "converged"
]
STOP_REASONS = {
    "budget": "the budget is spent",
    "target": "the target is reached",
    "time limit": "the time limit is reached",
    "stall": "the search has stalled",
    "space exhausted": "space exhausted: every design has been tried",
    "failures": "stopped by failures",
    "stopped": "stopped on request",
    "converged": "the search has converged",
    "interrupted": "interrupted",
}
"""Why a study or a run has ended, in words."""
AttemptOutcome = Literal[
    "complete", "failed", "rejected", "transient", "lost", "expired", "interrupted"
]
UNKNOWN_ATTEMPT = 0
"""The attempt of an outcome that came over a network, from a client that did not number it."""


@dataclass(slots=True)
class Attempt:
    """One time that a trial was simulated."""

    number: int
    """From 1, within its trial."""
    worker: str
    started: float | None
    ended: float
    outcome: AttemptOutcome
    """`transient` is a fault of the machine, `lost` a worker's death, and `expired` a lease's end.
    An attempt is `interrupted` if its study was closed, or another attempt ended the trial."""
    error: str | None = None


@dataclass(slots=True)
class Estimate:
    """What all the trials of one design of a noisy study say of its declared outputs."""

    means: dict[str, float]
    standard_errors: dict[str, float | None]
    """Of the means. `None` after a single trial."""
    count: int
    """The design's complete trials."""


@dataclass(slots=True)
class Trial:
    """One design, and its result once it has one. A copy: changing it changes no study."""

    id: int
    """From 1, in the order that the study made them."""
    state: State
    design: Design
    outputs: Outputs = field(default_factory=dict)
    objective: float | None = None
    """The first of `objectives`."""
    violations: dict[str, float] = field(default_factory=dict)
    """For each constraint of a complete trial, how far it is broken in its own units, or 0."""
    feasible: bool = False
    error: str | None = None
    """Why it failed or was rejected."""
    worker: str = ""
    started: float | None = None
    """When it was last handed out, in seconds since 1970."""
    ended: float | None = None
    attempt: int = 0
    """The number of the attempt that `worker` and `started` belong to, or else of the latest."""
    attempts: list[Attempt] = field(default_factory=list)
    """Those that have ended. `ask` leaves this empty."""
    objectives: dict[str, float] = field(default_factory=dict)
    """Of a complete trial, by name. An infeasible one may lack some."""
    model: str | None = None
    """The model that gave its result, if that is known."""
    stale: bool = False
    """Whether the study's model has changed since. A stale trial is never `feasible`."""
    estimate: Estimate | None = None
    """Of its design, if it is a noisy study's `best` or stands on its `front`."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(slots=True)
class Outcome:
    """What came of one attempt at a trial.

    `complete` carries `outputs`; the others carry `error`. `failed` is the design's fault and
    `rejected` a cheap check's verdict. `transient` is the machine's fault, `lost` a worker's death,
    and `released` a trial handed back untried. Those three leave it open, and only `lost` counts
    towards `max_attempts`.
    """

    id: int
    kind: Literal["complete", "failed", "rejected", "transient", "lost", "released"]
    outputs: Outputs | None = None
    error: str | None = None
    worker: str | None = None
    """If given, an outcome that leaves the trial open is ignored once another worker holds it."""
    attempt: int | None = None
    """The trial's `attempt` when it was handed out. By default the latest."""
    watched: bool = False
    """The worker will try a control if its receipt names one."""
    warnings: Mapping[str, str] | None = field(default=None, kw_only=True, repr=False)
    """A simulator's doubts, by their subject. The worker logs the first on each subject."""
    model: str | None = field(default=None, kw_only=True)
    """The one that was simulated. By default the study's."""


@dataclass(slots=True)
class Receipt:
    """A study's answer to one outcome. Only `accepted` changed anything."""

    id: int
    status: Literal["accepted", "duplicate", "conflict", "unknown", "invalid"]
    message: str = ""
    """Why it was refused, or why the outputs that were accepted fail their trial."""
    control: int | None = None
    """A complete trial. The worker is to simulate its design again, and call `record_control`."""

    @classmethod
    def invalid(cls, trial_id: int, cause: object) -> "Receipt":
        """The refusal of an outcome that cannot be read."""
        return cls(trial_id, "invalid", f"trial {trial_id}: {cause}")

    @property
    def cause(self) -> str:
        """The message without the trial's id. It has no field of its own, as the wire has none."""
        return re.sub(rf"^trial {re.escape(str(self.id))}(?: failed)?:? ?", "", self.message)


@dataclass(slots=True)
class Running:
    """A trial that a worker holds."""

    id: int
    worker: str
    started: float


@dataclass(slots=True)
class Status:
    """A study at one moment."""

    name: str
    budget: int | None
    evaluations: int
    """Trials that were simulated and ended: what the budget counts."""
    complete: int
    feasible: int
    failed: int
    rejected: int
    pending: int
    lost: int
    """Attempts lost to a dead worker or an expired lease."""
    expired: int
    """Of those, the expired leases."""
    elapsed: float
    best: Trial | None
    stop_reason: StopReason | None
    stop_message: str
    running: list[Running]
    estimate: Estimate | None = None
    """Of the best design, if the study is noisy."""
    transient: int = 0
    """Attempts that met a fault of the machine, and cost no budget."""
    front_size: int | None = None
    """The number of trials on the front, if there are several objectives."""
    stale: int = 0
    """Trials whose results are another model's. They are among the counts by state."""
    untested: int = 0
    """Of those, the ones that may yet stand, as the study has not finished its test of them."""
    untried_starts: int = 0
    """Starting designs that have not been handed out."""


@dataclass(slots=True)
class Result:
    """How a run ended. `best` is `None` only if no trial completed."""

    best: Trial | None
    evaluations: int
    stop_reason: StopReason | Literal["interrupted"]
    estimate: Estimate | None = None
    """Of the best design, if the study is noisy."""
    front: list[Trial] = field(default_factory=list, repr=False)  # it may have thousands
    """As `Study.front`. With several objectives, `best` is the compromise among these."""


def by_means(trial: Trial, problem: Problem) -> Trial:
    """As it is shown: with its design's means, if it has them, in place of its own values."""
    if not trial.estimate:
        return trial
    means = trial.estimate.means
    objectives = {name: means[name] for name in problem.objectives if name in means}
    first = objectives.get(problem.objective)
    return replace(trial, outputs=trial.outputs | means, objective=first, objectives=objectives)


def failure_cause(trial: Trial) -> str:
    """Why a trial failed, without the count of its lost attempts."""
    return str(trial.attempts[-1].error if trial.attempts else trial.error)
