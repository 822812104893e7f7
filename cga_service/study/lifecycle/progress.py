"""The counts that sum up a study, and the rules that end it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from cga_service.model.trial import Running, Status, StopReason, Trial
from cga_service.study.description import StudyDescription
from cga_service.study.judging.evidence import Evidence
from cga_service.study.judging.front import FrontSummary

_DEFAULT_MAX_INITIAL_FAILURES = 20
_MAX_REJECTIONS_IN_A_ROW = 100_000
"""A check that lets nothing through costs no budget, and must not spin for ever."""
_MAX_INITIAL_REJECTIONS = 3000
"""Before any result the search has nothing to steer by, so more tries are unlikely to help."""
_REASONS_THAT_COUNT_FAILURES = ("budget", "stall", "space exhausted")

_STORED_AS = {
    "waiting_repeats": "echoes",
    "enumerated": "swept",
    "coefficients_sampled_at": "traced_at",
}
"""The fields of `Progress` that the store's format knows by other keys."""


class Best(NamedTuple):
    """A candidate for the best trial. The lowest one is the best: feasible first, then by score."""

    infeasible: bool
    score: float
    """The first objective in the sign that is minimised, or the total violation if infeasible."""
    id: int

    @property
    def merit(self) -> tuple[bool, float]:
        """What is compared to tell an improvement. The id only breaks ties."""
        return self.infeasible, self.score


@dataclass
class Progress:
    """All that changes as a study runs, except its trials and algorithm. Kept at each commit."""

    trials: int = 0
    evaluations: int = 0
    complete: int = 0
    feasible: int = 0
    failed: int = 0
    rejected: int = 0
    lost: int = 0
    expired: int = 0
    elapsed: float = 0.0
    best: Best | None = None
    improved_at: int = 0
    """The count of evaluations when the best, or the front, last improved."""
    initial_failures: int | None = 0
    """None once a simulation has succeeded."""
    first_cause: str = ""
    rejections_in_a_row: int = 0
    last_rejection: str = ""
    stop_reason: StopReason | None = None
    stop_message: str = ""
    tickets: int = 0
    """How many designs the algorithm has proposed. A proposal's ticket is its number."""
    repeats_in_a_row: int = 0
    waiting_repeats: dict[str, list[int]] = field(default_factory=dict)
    """Tickets that repeat an open trial and wait for its result, by the trial's id."""
    starts_used: int = 0
    enumerated: int = 0
    """A finite space's designs before this number are all known."""
    exhausted: bool = False
    """Whether every design of a finite space has a trial."""
    coefficients_sampled_at: int = 0
    transient: int = 0
    reopened: int = 0
    """How often an ended trial was opened again. Whoever keeps what they have read watches this."""
    last_success: int = 0
    """The trial that was last simulated with success, or 0."""
    longest_true_streak: int = 0
    """The most failures in a row after which a control has worked."""
    stale: int = 0
    untested: int = 0
    """Stale trials that may yet stand. The study goes on until it has tested them."""
    redundant: int = 0
    """Trials that use up no design of a finite space: the stale ones, and twins among the rest."""
    starts_queued: int = 0
    """The length of the queue of which `starts_used` were handed out."""
    analysed_at: int = 0
    """The count of evaluations when `stop_when_converged` last analysed the trials."""
    has_converged: bool = False
    """What it found then."""
    evidence: Evidence | None = None
    """Only a noisy study has it, once a trial has ended."""
    front: FrontSummary | None = None
    """Only a study with several objectives has it, while its front has a member."""

    def to_dict(self) -> dict[str, Any]:
        """What a store keeps. These keys are part of its format."""
        body = {_STORED_AS.get(name, name): value for name, value in vars(self).items()}
        if evidence := body.pop("evidence"):
            body["evidence"] = evidence.to_dict()
        if not self.front:
            del body["front"]
        return body

    @classmethod
    def from_dict(cls, body: dict[str, Any]) -> Self:
        names = {key: name for name, key in _STORED_AS.items()}
        progress = cls(**{names.get(key, key): value for key, value in body.items()})
        progress.best = Best(*progress.best) if progress.best else None
        progress.evidence = Evidence.from_dict(body["evidence"]) if "evidence" in body else None
        progress.front = FrontSummary(*progress.front) if progress.front else None
        return progress

    @property
    def pending(self) -> int:
        return self.trials - self.complete - self.failed - self.rejected

    @property
    def designs(self) -> int:
        """How many the study has, unless it simulates repeats."""
        return self.trials - self.redundant

    def stop_if_due(self, description: StudyDescription, *, in_doubt: bool = False) -> None:
        """Stop the study if a rule says so. A stop holds until `reopen`.

        While failures are `in_doubt`, no rule that counts them does.
        """
        if self.stop_reason or self.untested:
            return
        options, reason = description.options, self._limit_reached(description)
        if in_doubt and reason in _REASONS_THAT_COUNT_FAILURES:
            return
        failures = self.initial_failures or 0
        if failures >= (options.max_initial_failures or _DEFAULT_MAX_INITIAL_FAILURES) or (
            reason and failures and not self.complete
        ):
            reason = "failures"
            self.stop_message = f"the first {failures} trials all failed: {self.first_cause}"
        elif self.rejections_in_a_row >= _MAX_REJECTIONS_IN_A_ROW:
            reason, self.stop_message = "failures", self._rejections_message()
        self.stop_reason = reason

    def stop_if_all_rejected(self, held: Iterable[int]) -> None:
        """Stop early if no design has passed the check. `held` are the trials that workers have."""
        streak = self.rejections_in_a_row
        if self.stop_reason or self.complete or self.failed or streak < _MAX_INITIAL_REJECTIONS:
            return
        # A trial that has outlasted so many rejections has passed, and is being simulated.
        if min(held, default=self.trials) > self.trials - streak // 2:
            self.stop_reason, self.stop_message = "failures", self._rejections_message()

    def ends_on_failures(self, description: StudyDescription) -> bool:
        """Whether a limit is reached that giving failed trials back could lift."""
        return self._limit_reached(description) in _REASONS_THAT_COUNT_FAILURES

    def reopen(self, description: StudyDescription) -> None:
        """Judge the study afresh: its limits may have changed, or its simulator been mended."""
        self.stop_reason, self.stop_message, self.rejections_in_a_row = None, "", 0
        if self.initial_failures and not self._limit_reached(description):
            self.initial_failures = 0
        self.stop_if_due(description)

    def status(
        self, description: StudyDescription, best: Trial | None, running: list[Running]
    ) -> Status:
        if best and (evidence := self.evidence):
            best = evidence.tallies[0].judged(best, description.problem, evidence.feasible)
        front_size = self.front.size if self.front else 0
        return Status(
            description.name,
            description.options.budget,
            self.evaluations,
            self.complete,
            self.feasible,
            self.failed,
            self.rejected,
            self.pending,
            self.lost,
            self.expired,
            self.elapsed,
            best,
            self.stop_reason,
            self.stop_message,
            running,
            best.estimate if best else None,
            self.transient,
            front_size if description.problem.has_several_objectives else None,
            self.stale,
            self.untested,
            max(self.starts_queued - self.starts_used, 0),
        )

    def _rejections_message(self) -> str:
        return (
            f"{self.rejections_in_a_row} designs in a row were rejected: {self.last_rejection}; "
            "give a starting design that passes the check, or state the check as constraints, "
            "which tell the search how far off a design is"
        )

    def _limit_reached(self, description: StudyDescription) -> StopReason | None:
        options = description.options
        if self.best and not self.best.infeasible and (goal := description.goal):
            reached = self.front.compromise if self.front else [self.best.score]
            if all(value <= wanted for value, wanted in zip(reached, goal, strict=True)):
                return "target"
        if self.exhausted and not self.pending:
            return "space exhausted"
        if options.budget and self.evaluations >= options.budget:
            return "budget"
        if options.stall and self.evaluations - self.improved_at >= options.stall:
            return "stall"
        if options.time_limit and self.elapsed >= options.time_limit:
            return "time limit"
        return None
