"""What a study's trials say about its best design."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from cga_service.model.trial import Trial

Verdict = Literal["converged", "improving", "stalled", "no feasible design"]
Numbers = dict[str, float | None]
"""By name. `None` means that the trials do not tell."""


@dataclass(slots=True)
class Fit:
    """How well the data fix the parameters, where the objective is a sum of squares."""

    reason: str
    """What was found, or why there are no intervals, in words."""
    residuals: int
    scatter: float | None = None
    """The standard deviation of one weighted residual."""
    standard_errors: Numbers = field(default_factory=dict)
    intervals: dict[str, list[float] | None] = field(default_factory=dict)
    """The two ends of each parameter's 95% confidence interval."""
    inseparable: list[list[str]] = field(default_factory=list)
    """Groups of parameters that the data cannot tell apart."""
    without_effect: list[str] = field(default_factory=list)
    held: dict[str, str] = field(default_factory=dict)
    """What holds each parameter that is not free, such as "on its upper bound"."""


@dataclass(slots=True)
class Explanation:
    """All numbers are in the user's units. With several objectives, `best` is the compromise, and
    a price is one of the first objective, with the others held."""

    verdict: Verdict
    reason: str
    """The evidence for the verdict, in words."""
    best: Trial | None = None
    prices: Numbers = field(default_factory=dict)
    """For each constraint, the change of the best objective for a unit rise of its limit."""
    bound_prices: Numbers = field(default_factory=dict)
    """The same, for each variable on a bound."""
    sensitivities: dict[str, Numbers] = field(default_factory=dict)
    """For each output, its slope in each variable at the best design."""
    importances: dict[str, Numbers] = field(default_factory=dict)
    """For each output, each variable's share in how it varied over the whole study."""
    exchange_rates: Numbers = field(default_factory=dict)
    """For each further objective, the change of the first for a unit rise of it, on the front."""
    conflict: list[str] = field(default_factory=list)
    """With nothing feasible, constraints that no trial met together."""
    moves: Numbers = field(default_factory=dict)
    """For each of those, the rise of its limit that alone would admit a trial."""
    fit: Fit | None = None
    """If the one objective is a sum of squares, and a design is feasible."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(slots=True)
class Rounding:
    """A feasible design of few digits, beside the best one."""

    trial: Trial | None
    """`None` if none was found."""
    best: Trial
    simulations: int
    """Those that were made to find it."""

    @property
    def cost(self) -> dict[str, float]:
        """The change of each objective."""
        rounded = self.trial.objectives if self.trial else {}
        return {name: value - self.best.objectives[name] for name, value in rounded.items()}
