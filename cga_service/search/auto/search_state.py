"""What all the methods share: the archive, the best design, and the random generator."""

import numpy as np

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.ranking import infeasibility, order
from cga_service.search.base import Bools, Floats, Task
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.outputs import failed
from cga_service.search.numerics.position_rules import PositionRules
from cga_service.search.state import Stateful, own_names

_LEVELS_REMEMBERED = 200  # combinations of levels that a local search has had
_NEGLIGIBLE_GAIN = 1e-7  # of the objective's scale

_MOST_PIECEWISE_VARIABLES, _MOST_HESSIAN_ENTRIES = 60, 1_000_000


class SearchState(Stateful):
    """The archive, the best design so far, and the combinations of levels already searched."""

    stored = own_names(
        "archive",
        "random",
        "best_f",
        "best_z",
        "best_y",
        "best_multipliers",
        "resolution",
        "difference_step",
        "least_noise",
        "_violation_scale",
        "_first_feasible_f",
        "_levels_tried",
    )
    fixed = ("coordinates", "true_coordinates", "rules", "true_rules")

    def __init__(self, task: Task, seed: int) -> None:
        self.coordinates, self.archive = Coordinates(task), Archive(task)
        self.true_coordinates = Coordinates(task, logarithms=False)
        self.rules = PositionRules(task.rules, self.coordinates) if task.rules else None
        self.true_rules = PositionRules(task.rules, self.true_coordinates) if task.rules else None
        self.random = np.random.default_rng(seed)
        self.best_f = np.inf
        """The best feasible objective."""
        self.best_z: Floats | None = None
        """The position of the best design, or of the least violating one."""
        self.best_y = np.full(task.m + 1, np.nan)
        self.best_multipliers = np.zeros(task.m)
        self._violation_scale = np.zeros(task.m)
        """Each constraint's first violation, as a unit for its others."""
        self._first_feasible_f = np.inf
        self.resolution = np.zeros(task.m + 1)
        """Each output's noise or its last printed digit, once that has been tested."""
        self.least_noise = 0.0
        """The noise that this test showed, in units of the outputs' curvature."""
        self.difference_step = 0.0
        """A step that is long enough for a finite difference. It is 0 before that test."""
        self._levels_tried = np.empty((0, int((task.levels > 0).sum())))

    def add(self, z: Floats, y: Floats, local: bool) -> float:
        """Take a result, and say how much it gained on the best, from 0 to 1."""
        self.archive.add(z, y, local)
        if failed(y):
            return 0.0
        violations = self.archive.violations(y)
        if violations.any():
            return self._add_infeasible(z, y, violations)
        return self._add_feasible(z, y)

    @property
    def objective_scale(self) -> float:
        """What a gain is measured against: the objective's size, or its fall if that is less."""
        return min(abs(self.best_f), self._first_feasible_f - self.best_f)

    @property
    def allows_pieces(self) -> bool:
        """Whether a piecewise model has reals to move, and is small enough to be of use."""
        n, outputs = len(self.coordinates.real), len(self.best_y)
        small = n <= _MOST_PIECEWISE_VARIABLES and outputs * n * n <= _MOST_HESSIAN_ENTRIES
        return small and bool(self.coordinates.real.any())

    @property
    def has_conditions(self) -> bool:
        """Whether some variable has a `when`."""
        return bool(self.rules and self.rules.cube.conditional.any())

    def admit(self, z: Floats) -> Floats:
        """The position itself, or if it breaks a rule, one near it that does not."""
        return self.rules.admit(z) if self.rules else z

    def active(self, z: Floats) -> Bools:
        """Which variables of these positions have their `when` true."""
        return self.rules.active(z) if self.rules else np.ones(z.shape, dtype=bool)

    def best_values(self) -> Floats:
        """Each variable's value in the best known design that had it active, or else its middle."""
        ranked = self.archive.z[order(self.archive.y[:, 0], self.infeasibility(self.archive.y))]
        active = self.active(ranked)
        values = ranked[active.argmax(axis=0), np.arange(ranked.shape[1])]
        return np.where(active.any(axis=0), values, 0.5)

    def comparable(self, centre: Floats) -> Bools | None:
        """The known designs that tell of the outputs near a centre. `None` if all do.

        One whose options give it other variables is a point of another function.
        """
        if not self.has_conditions:
            return None
        same_options = (self.archive.z == centre)[:, self.coordinates.choice].all(axis=1)
        same_variables = (self.active(self.archive.z) == self.active(centre)).all(axis=1)
        comparable: Bools = same_options | same_variables
        return comparable

    def infeasibility(self, y: Floats) -> Floats:
        return infeasibility(y[..., 0], self.archive.violations(y), self._violation_scale)

    def levels_were_tried(self, z: Floats) -> bool:
        return bool((self._levels_tried == z[~self.coordinates.real]).all(axis=1).any())

    def note_levels_tried(self, z: Floats) -> None:
        if not self.levels_were_tried(z):
            kept = self._levels_tried[1 - _LEVELS_REMEMBERED :]
            self._levels_tried = np.vstack([kept, z[~self.coordinates.real]])

    def _add_infeasible(self, z: Floats, y: Floats, violations: Floats) -> float:
        if not (scale := self._violation_scale).all():
            self._violation_scale = np.where(scale > 0, scale, violations)
        if self.best_f < np.inf:
            return 0.0
        old, new = self.infeasibility(np.array([self.best_y, y])).tolist()
        if self.best_z is None or new < old:
            self.best_z, self.best_y = z, y
        return max(1 - new / old, 0.0) if old > 0 else 0.0

    def _add_feasible(self, z: Floats, y: Floats) -> float:
        if not y[0] < self.best_f:
            return 0.0
        gain = self.best_f - float(y[0])
        self.best_f, self.best_z, self.best_y = float(y[0]), z, y
        if gain == np.inf:
            self._first_feasible_f = self.best_f
            return 1.0
        scale = self.objective_scale or gain
        return min(gain / scale, 1.0) if gain > _NEGLIGIBLE_GAIN * scale else 0.0
