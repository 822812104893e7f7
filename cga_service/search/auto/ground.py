"""What all the searches share."""

import numpy as np

from cga_service.search.auto.archive import Archive, failed
from cga_service.search.auto.axes import Axes
from cga_service.search.auto.ranking import infeasibility
from cga_service.search.base import Floats, Task
from cga_service.search.state import Stateful

_REMEMBERED = 200


class Ground(Stateful):
    """The archive, the best design so far, and the combinations of levels already searched."""

    fixed = ("axes",)

    def __init__(self, task: Task, seed: int) -> None:
        self.axes, self.archive = Axes(task), Archive(task)
        self.random = np.random.default_rng(seed)
        self.best = np.inf
        """The best feasible objective."""
        self.z: Floats | None = None
        """The best design, or the least violating one."""
        self.y = np.full(task.m + 1, np.nan)
        self.scale = np.zeros(task.m)
        """Each constraint's first violation, as a unit for its others."""
        self._first = np.inf
        self._tried = np.empty((0, int((task.levels > 0).sum())))

    def add(self, z: Floats, y: Floats, local: bool) -> float:
        """Take a result, and say how much it gained on the best. A negligible gain is 0."""
        self.archive.add(z, y, local)
        if failed(y):
            return 0.0
        violations = self.archive.violations(y)
        if violations.any():
            if not self.scale.all():
                self.scale = np.where(self.scale > 0, self.scale, violations)
            if self.best < np.inf:
                return 0.0
            old, new = self.infeasibility(np.array([self.y, y])).tolist()
            if self.z is None or new < old:
                self.z, self.y = z, y
            return max(1 - new / old, 0.0) if old > 0 else 0.0
        if not y[0] < self.best:
            return 0.0
        gain, self.best, self.z, self.y = self.best - float(y[0]), float(y[0]), z, y
        if gain == np.inf:
            self._first = self.best
            return 1.0
        size = self.size or gain
        return min(gain / size, 1.0) if gain > 1e-7 * size else 0.0

    @property
    def size(self) -> float:
        """What a gain is measured against: the objective's size, or its fall if that is less."""
        return min(abs(self.best), self._first - self.best)

    def infeasibility(self, y: Floats) -> Floats:
        return infeasibility(y[..., 0], self.archive.violations(y), self.scale)

    def was_tried(self, z: Floats) -> bool:
        return bool((self._tried == z[~self.axes.real]).all(axis=1).any())

    def note_tried(self, z: Floats) -> None:
        if not self.was_tried(z):
            self._tried = np.vstack([self._tried[1 - _REMEMBERED :], z[~self.axes.real]])
