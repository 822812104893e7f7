"""The counts that sum up a study, and the rules that end it."""

import secrets
from dataclasses import dataclass, field
from typing import Any, Self, TypedDict

from cga_service.model.errors import ConflictError
from cga_service.model.options import Options
from cga_service.model.problem import Problem
from cga_service.model.trial import Running, Status, StopReason, Trial
from cga_service.search.settings import resolve

MAX_ATTEMPTS = 3
_MAX_INITIAL_FAILURES = 20
_MAX_REJECTIONS = 100_000  # in a row; a check that lets nothing through must not spin for ever


class Origin(TypedDict):
    """A study file's path, and a digest of its simulator."""

    file: str
    digest: str


@dataclass
class Header:
    """What a study was asked to do."""

    name: str
    problem: Problem
    algorithm: dict[str, Any]
    options: Options
    origin: Origin | None = None

    @classmethod
    def new(
        cls, name: str, problem: Problem, algorithm: dict[str, Any] | None, options: Options
    ) -> Self:
        algorithm = algorithm or resolve(None)
        settled = Options(seed=secrets.randbelow(2**32), repeats=bool(algorithm["repeats"]))
        return cls(name, problem, algorithm, settled.updated(options))

    @classmethod
    def from_dict(cls, body: dict[str, Any]) -> Self:
        problem, options = Problem(**body["problem"]), Options(**body["options"])
        return cls(body["name"], problem, body["algorithm"], options, body.get("origin"))

    def to_dict(self) -> dict[str, Any]:
        problem, options = self.problem.to_dict(), self.options.given()
        return vars(self) | {"problem": problem, "options": options}

    def continued(
        self, where: str, problem: Problem | None, algorithm: dict[str, Any] | None, new: Options
    ) -> Options:
        """The options for carrying on. Whatever would make it another study is refused."""
        old, given = self.options.given(), new.given()
        changes = [self.problem.difference(problem) if problem else None]
        changes += _changes("algorithm.", self.algorithm, algorithm or {})
        changes += _changes("", {key: old[key] for key in ("seed", "repeats")}, given)
        if change := next(filter(None, changes), None):
            raise ConflictError(
                f"{where}: holds a different study: {change}. Undo the change, or use another store"
            )
        return self.options.updated(new)


@dataclass
class Progress:
    """All that changes as a study runs, but for its trials and algorithm. Kept at each commit."""

    trials: int = 0
    evaluations: int = 0
    complete: int = 0
    feasible: int = 0
    failed: int = 0
    rejected: int = 0
    lost: int = 0
    expired: int = 0
    elapsed: float = 0.0
    best: list[Any] | None = None
    """[infeasible, score, id]: the lowest such list is the best trial."""
    improved_at: int = 0
    initial_failures: int | None = 0
    """None once a simulation has succeeded."""
    first_cause: str = ""
    rejections_in_a_row: int = 0
    last_rejection: str = ""
    stop_reason: StopReason | None = None
    stop_message: str = ""
    tickets: int = 0
    repeats_in_a_row: int = 0
    echoes: dict[str, list[int]] = field(default_factory=dict)
    """Tickets that repeat an open trial and wait for its result, by the trial's id."""
    starts_used: int = 0
    swept: int = 0
    """A finite space's designs before this number are all known."""
    exhausted: bool = False
    traced_at: int = 0

    @property
    def pending(self) -> int:
        return self.trials - self.complete - self.failed - self.rejected

    def decide(self, header: Header) -> None:
        """Stop the study if a rule says so. A stop holds until `reopen`."""
        if self.stop_reason:
            return
        options, reason = header.options, self._limit_reached(header)
        failures = self.initial_failures or 0
        if failures >= (options.max_initial_failures or _MAX_INITIAL_FAILURES) or (
            reason and failures and not self.complete
        ):
            reason = "failures"
            self.stop_message = f"the first {failures} trials all failed: {self.first_cause}"
        elif self.rejections_in_a_row >= _MAX_REJECTIONS:
            reason = "failures"
            self.stop_message = (
                f"{self.rejections_in_a_row} designs in a row were rejected: {self.last_rejection}"
            )
        self.stop_reason = reason

    def reopen(self, header: Header) -> None:
        """Judge the study afresh: its limits may have changed, or its simulator been mended."""
        self.stop_reason, self.stop_message, self.rejections_in_a_row = None, "", 0
        if self.initial_failures and not self._limit_reached(header):
            self.initial_failures = 0
        self.decide(header)

    def status(self, header: Header, best: Trial | None, running: list[Running]) -> Status:
        return Status(
            header.name,
            header.options.budget,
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
        )

    def _limit_reached(self, header: Header) -> StopReason | None:
        options = header.options
        if options.target is not None and self.best:
            infeasible, score, _ = self.best
            if not infeasible and score <= options.target * header.problem.sign:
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


def _changes(prefix: str, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    # Only shared keys count, so that a later release may add settings.
    changed = [key for key in old if key in new and old[key] != new[key]]
    return [f"{prefix}{key} was {old[key]!r} and is now {new[key]!r}" for key in changed]
