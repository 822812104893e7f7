"""What all the sources share: the archive, the ledger, the aim, and its best design."""

from collections.abc import Callable

import numpy as np

from cga_service.search.auto.aims.base import Aim
from cga_service.search.auto.aims.hypervolume import Hypervolume, spreads
from cga_service.search.auto.aims.weighted_sum import WeightedSum
from cga_service.search.auto.archive import Archive
from cga_service.search.auto.ledger import Ledger
from cga_service.search.auto.ranking import infeasibility, order
from cga_service.search.base import Bools, Floats, Task
from cga_service.search.formulas.layout import Composition
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.failure_plane import beyond_edge
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.outputs import failed
from cga_service.search.numerics.position_rules import PositionRules
from cga_service.search.state import Stateful, own_names

_NEGLIGIBLE_GAIN = 1e-7  # of the objective's scale
_ON_A_BOUND = 1e-9  # of a step's length: the solvers' round-off


class SearchState(Stateful):
    """Outputs here are *aimed*: the aim's value, which is called the objective, then the
    constraints. Only the archive, and a model of each objective, see them all."""

    stored = own_names(
        *("archive", "ledger", "random", "aim", "best_f", "best_z", "best_y", "best_multipliers"),
        *("resolution", "difference_step", "least_noise", "rough_until"),
        *("_violation_scale", "_first_feasible_f"),
    )
    fixed = ("coordinates", "rules", "composition")

    def __init__(
        self,
        task: Task,
        seed: int,
        ledger: Ledger | None = None,
        composition: Composition | None = None,
    ) -> None:
        self.task, self.coordinates, self.composition = task, Coordinates(task), composition
        self.archive = Archive(task, composition.size if composition else 0)
        self.ledger = Ledger() if ledger is None else ledger
        self.rules = PositionRules(task.rules, self.coordinates) if task.rules else None
        self.random = np.random.default_rng(seed)
        self._violation_scale = np.zeros(task.m)
        """Each constraint's first violation, as a unit for its others."""
        self.aim_at(WeightedSum(np.ones(task.objectives)))

    def aim_at(self, aim: Aim) -> None:
        """Take another aim, and forget what was learnt of the last."""
        task, self.aim = self.task, aim
        self.best_f = self._first_feasible_f = np.inf
        """The best feasible objective."""
        self.best_z: Floats | None = None
        """The position of the best design, or of the least violating one."""
        self.best_y, self.best_multipliers = np.full(task.m + 1, np.nan), np.zeros(task.m)
        self.forget_resolution()
        self.rough_until = np.inf
        """The count of designs at which jumps are no longer taken for roughness."""
        for row in self.archive.latest(len(self.archive)).tolist():
            self._compare(self.archive.z[row].copy(), self.aimed(self.archive.y[row]))

    def forget_resolution(self) -> None:
        self.resolution = np.zeros(self.task.m + 1)
        """Each output's noise or its last printed digit, once that has been tested."""
        self.least_noise = 0.0
        """The noise that this test showed, in units of the outputs' curvature."""
        self.difference_step = 0.0
        """A step that is long enough for a finite difference. It is 0 before that test."""

    def aimed(self, outputs: Floats) -> Floats:
        p = self.task.objectives
        value = self.aim.value(outputs[..., :p])
        return np.concatenate([np.expand_dims(value, -1), outputs[..., p:]], axis=-1)

    @property
    def y(self) -> Floats:
        """The archive's outputs, aimed."""
        return self.aimed(self.archive.y)

    def outputs(self, z: Floats) -> Floats | None:
        """What this design gave, if it is still in the archive."""
        row = self.archive.find(z)
        return None if row is None else self.aimed(self.archive.y[row])

    @property
    def has_front(self) -> bool:
        return self.task.objectives > 1 and len(self.archive.members) > 0

    def volume(self, expected: Floats | None = None) -> Hypervolume:
        """Of the front, with any further objectives that are `expected`."""
        archive = self.archive
        front = archive.front if expected is None else np.vstack([archive.front, expected])
        return Hypervolume(front, spreads(archive.y[:, : archive.objectives]))

    def add(
        self, z: Floats, outputs: Floats, local: bool, inputs: Floats | float = np.nan
    ) -> float:
        """Take a result, and say how much it gained on the front or the best, from 0 to 1."""
        gain = self._compare(z, self.aimed(outputs))
        if self.has_front:
            feasible = self.archive.is_feasible(outputs)
            gain = self.volume().gain(outputs[: self.task.objectives]) if feasible else 0.0
        self.archive.add(z, outputs, local, inputs)
        return gain

    @property
    def objective_scale(self) -> float:
        """What a gain is measured against: the objective's size, or its fall if that is less."""
        if self.best_f == np.inf:
            return np.inf
        return min(abs(self.best_f), self._first_feasible_f - self.best_f)

    @property
    def is_a_fit(self) -> bool:
        """Whether the objective has as many residuals as there are variables. One result then
        tells far more than a model of the objective itself can use."""
        return bool(self.composition and self.composition.residuals >= self.task.n)

    @property
    def has_conditions(self) -> bool:
        """Whether some variable has a `when`."""
        return bool(self.rules and self.rules.cube.conditional.any())

    def failing_side(self) -> Callable[[Floats], Bools]:
        """Tells which positions lie beyond a plane, past which designs have failed."""
        return beyond_edge(self.archive.z, failed(self.archive.y), ~self.coordinates.choice)

    def admit(self, z: Floats) -> Floats:
        """The position itself, or if it breaks a rule, one near it that does not."""
        return self.rules.admit(z) if self.rules else z

    def rules_about(self, centre: Floats) -> LocalRules | None:
        return LocalRules(self.rules, centre) if self.rules else None

    def end_of_step(self, centre: Floats, z: Floats) -> Floats:
        """The design that a step from an admissible centre stands for."""
        if not np.isfinite(z).all():
            raise np.linalg.LinAlgError("the step is not finite")
        on_bound = np.minimum(z, 1 - z) < _ON_A_BOUND * np.abs(z - centre).max()
        z = self.coordinates.snap(np.where(on_bound, np.rint(z), z))
        return self.rules.end_of_step(centre, z) if self.rules else z

    def active(self, z: Floats) -> Bools:
        """Which variables of these positions have their `when` true."""
        return self.rules.active(z) if self.rules else np.ones(z.shape, dtype=bool)

    def best_values(self) -> Floats:
        """Each variable's value in the best known design that had it active, or else its middle."""
        y = self.y
        ranked = self.archive.z[order(y[:, 0], self.infeasibility(y))]
        active = self.active(ranked)
        values = ranked[active.argmax(axis=0), np.arange(ranked.shape[1])]
        return np.where(active.any(axis=0), values, 0.5)

    def infeasibility(self, y: Floats) -> Floats:
        return infeasibility(y[..., 0], self.archive.violations(y), self._violation_scale)

    def _compare(self, z: Floats, y: Floats) -> float:
        """Make this design the best if it is, and say how much it gained."""
        if failed(y):
            return 0.0
        violations = self.archive.violations(y)
        if violations.any():
            return self._compare_infeasible(z, y, violations)
        if not y[0] < self.best_f:
            return 0.0
        gain = self.best_f - float(y[0])
        self.best_f, self.best_z, self.best_y = float(y[0]), z, y
        if gain == np.inf:
            self._first_feasible_f = self.best_f
            return 1.0
        scale = self.objective_scale or gain
        return min(gain / scale, 1.0) if gain > _NEGLIGIBLE_GAIN * scale else 0.0

    def _compare_infeasible(self, z: Floats, y: Floats, violations: Floats) -> float:
        if not (scale := self._violation_scale).all():
            self._violation_scale = np.where(scale > 0, scale, violations)
        if self.best_f < np.inf:
            return 0.0
        old, new = self.infeasibility(np.array([self.best_y, y])).tolist()
        if self.best_z is None or new < old:
            self.best_z, self.best_y = z, y
        return max(1 - new / old, 0.0) if old > 0 else 0.0
