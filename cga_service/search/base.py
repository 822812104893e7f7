"""The contract between a study and an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from cga_service.search.arrays import Bools as Bools
from cga_service.search.arrays import Floats as Floats
from cga_service.search.arrays import Ints as Ints

if TYPE_CHECKING:
    from cga_service.search.coding import CubeValues
    from cga_service.search.formulas.inputs import Inputs, OutputFormulas
    from cga_service.search.repair.cube import CubeRules

State = dict[str, Any]
"""Nested dicts and lists of numpy arrays, numbers, texts, booleans and `None`. Keys are texts."""

FOREIGN = -1
"""The ticket of a result that the algorithm did not ask for."""


@dataclass(eq=False)
class Task:
    """All that an algorithm knows of a problem.

    It searches the unit cube, in n >= 1 dimensions: log scales are already taken, and fixed
    variables left out. A variable with L levels is cut into L equal cells, and its level i is
    reported at the centre of its cell, (i + 0.5) / L.
    """

    levels: Ints
    """(n,) 0 for a real variable, otherwise its number of values, 2 or more."""
    unordered: Bools
    """(n,) True for a choice, whose neighbouring levels have nothing in common."""
    catalogues: dict[int, Floats]
    """A discrete variable's rising values, by column. An integer's are evenly spaced."""
    lower: Floats
    """(m,) each constraint's lower limit, or -inf. An equality's includes its tolerance."""
    upper: Floats
    """(m,) each constraint's upper limit, or +inf."""
    equality: Bools
    """(m,) True where the two limits are an equality's tolerance."""
    budget: int
    """The evaluations planned, for schedules. It can be raised, and it can be overrun."""
    zeros: Floats | None = None
    """(n,) for a variable of positive values on a linear scale, how far below its lowest value 0
    lies, in ranges. Otherwise infinite. Outputs are often powers of such a variable."""
    noisy: bool = False
    """One design gives different outputs each time. A proposal that repeats one is simulated."""
    objectives: int = 1
    """How many there are."""
    rules: "CubeRules | None" = None
    """The problem's rules and conditions, if it has any."""
    ranges: Floats | None = None
    """(n,) each variable's highest value less its lowest, in its own units, or on a log scale the
    difference of their logarithms. 1 for a choice."""
    formulas: "OutputFormulas | None" = None
    """The objective and the constraints that are derived, if any are and there is no noise."""
    values: "CubeValues | None" = None
    """With those, the variables' values as they see them."""

    @property
    def n(self) -> int:
        return len(self.levels)

    @property
    def m(self) -> int:
        return len(self.lower)

    @cached_property
    def has_choices(self) -> bool:
        return bool(np.count_nonzero(self.unordered))

    def with_constraints(self, rows: Ints | slice) -> "Task":
        """With these of its constraints, each as often as it is named."""
        return replace(
            self, lower=self.lower[rows], upper=self.upper[rows], equality=self.equality[rows]
        )

    def snap(self, x: Floats) -> Floats:
        """Clip to the cube, and move each variable with levels to the centre of its cell."""
        x = np.clip(x, 0.0, 1.0)
        if not self.levels.any():
            return x
        cells = np.maximum(self.levels, 1)
        centres = (np.minimum(np.floor(x * cells), cells - 1) + 0.5) / cells
        return np.where(self.levels > 0, centres, x)


@dataclass(slots=True, eq=False)
class Results:
    """k evaluated designs. The algorithm may keep these arrays, but not write into them."""

    x: Floats
    """(k, n) what was evaluated. This is the truth, whatever had been proposed."""
    f: Floats
    """(k,) the objective, to be minimised. NaN if failed, or missing from an infeasible design."""
    c: Floats
    """(k, m) the constrained outputs in their own units. NaN if failed."""
    v: Floats
    """(k, m) the violations, max(lower - c, c - upper, 0). +inf if failed."""
    feasible: Bools
    """(k,) every limit is met, and so `f` is finite."""
    failed: Bools
    """(k,) the design has no result, and ranks below every other."""
    objectives: Floats | None = None
    """(k, p) if there are several: all of them, each to be minimised. `f` is the first."""
    inputs: "list[Inputs] | None" = None
    """Of the algorithm's `formulas`, if it has any."""

    def least_feasible(self) -> float:
        """The lowest `f` of a feasible design, or +inf if there is none."""
        feasible = self.f[self.feasible]
        return feasible.item(feasible.argmin()) if len(feasible) else np.inf


class Algorithm(ABC):
    """Proposes designs and observes results. Its seed and the calls it gets fix all that it does.

    Proposals are numbered 0, 1, 2... in the order that they are returned: these are the *tickets*.
    Each is observed at most once, in any order and grouping, and some never.

    The design observed under a ticket may differ from the proposal: by round-off or snapping, or
    wholly, when the study put a user's starting design there, broke a long run of repeats, or
    moved it to meet the problem's rules.
    A proposal that repeats a known design is observed with the known result, at no cost,
    unless the study simulates repeats.
    """

    supports_noise: ClassVar[bool] = False
    """Whether it may be given a noisy task: it must repeat designs, or none is ever confirmed."""
    supports_several_objectives: ClassVar[bool] = False
    """Whether it may be given a task with several: it must search for their whole front."""
    fits_models: ClassVar[bool] = False
    """Whether its designs come from linear algebra, which the study then keeps on one thread."""
    formulas: "OutputFormulas | None" = None
    """The task's, if it wants their inputs with its results."""

    @abstractmethod
    def propose(self, count: int) -> Floats:
        """Return a new (k, n) array in the unit cube, k <= count.

        Only an algorithm that waits for its generation returns fewer than `count`. A call that
        returns none changes no state.
        """

    @abstractmethod
    def observe(self, tickets: Ints, results: Results) -> None:
        """Take results. `FOREIGN` marks users' own data, or a history after a lost snapshot."""

    @abstractmethod
    def save(self) -> State:
        """All that changes during a run, the random generator too. Its size must be bounded."""

    @abstractmethod
    def load(self, state: State) -> None:
        """Make a newly built algorithm continue, bit for bit, from what `save` returned."""

    def batch_size(self) -> int:
        """How many designs a vectorised simulator should take next, 1 or more. Changes nothing."""
        return 1

    def stop_waiting(self) -> None:  # noqa: B027 - only a generational engine waits
        """Close the current generation with the results at hand. The rest may still come."""

    def population(self) -> Results | None:
        """The current population, if there is just one. Changes nothing."""
        return None

    def coefficients(self) -> Floats | None:
        """The (m,) penalty coefficients now in force, if there are any. Changes nothing."""
        return None
