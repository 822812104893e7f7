"""The results that are kept: the front's members and the latest others, each with a radius."""

import moocore
import numpy as np
from scipy.spatial import KDTree

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.front.rules import Rules
from cga_service.search.auto.front.scales import LogScale
from cga_service.search.base import Floats, Ints, Task
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.state import own_names

FIRST_RADIUS = 0.5

_CAPACITY, _FEWEST_OTHERS = 1500, 400  # rows, and how many of them are kept for what is no member
_MOST_NUMBERS = 600_000  # in all rows, so that a snapshot of a large problem stays small
_FEWEST_ROWS = 100
# In ranges: a variable whose zero is nearer than the first spans a factor of ten or so, and its
# distances are measured on a log scale, about a pole no nearer than the second.
_WIDE_RANGE, _NEAREST_POLE = 0.12, 0.02


class FrontArchive(Archive):
    """Positions are at the variables' true spacing. The study keeps the whole front, not this."""

    stored = own_names("_ages", "_radii", "_is_member")
    fixed = (*Archive.fixed, "coordinates", "metric", "zeros", "rules")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        rows = np.clip(_MOST_NUMBERS // (task.n + task.m + 1), _FEWEST_ROWS, _CAPACITY)
        self._ring_size, self._rings = int(rows) // 2, np.empty((2, 0), dtype=np.int64)
        self.coordinates = Coordinates(task, logarithms=False)
        self.rules = Rules(task, self.coordinates)
        self.zeros = np.full(task.n, np.inf) if task.zeros is None else task.zeros
        wide = self.zeros < _WIDE_RANGE
        self.metric = LogScale(np.where(wide, np.maximum(self.zeros, _NEAREST_POLE), np.inf))
        """The scale on which distances and trust regions are measured."""
        self._ages = np.zeros(2 * self._ring_size, dtype=np.int64)
        """The count of results at which each row came."""
        self._radii = np.full(2 * self._ring_size, FIRST_RADIUS)
        self._is_member = np.zeros(2 * self._ring_size, dtype=bool)

    def __len__(self) -> int:
        return min(self.count, 2 * self._ring_size)

    @property
    def objectives(self) -> int:
        return self._objectives

    @property
    def members(self) -> Ints:
        """The rows of the feasible results that no other dominates."""
        return np.flatnonzero(self._is_member)

    @property
    def front(self) -> Floats:
        """The members' objectives."""
        return self._y[self.members, : self._objectives]

    @property
    def radii(self) -> Floats:
        """Of each row's trust region. They may be written."""
        return self._radii[: len(self)]

    def latest(self, count: int) -> Ints:
        return np.argsort(self._ages[: len(self)], kind="stable")[-count:]

    def is_feasible(self, y: Floats) -> bool:
        return not (np.isnan(y).any() or self.violations(y).any())

    def insert(self, z: Floats, y: Floats, radius: float) -> int | None:
        """Add a result, and return its row unless it was here already."""
        count = self.count
        self.add(z, y, local=False)
        if self.count == count:
            return None
        row = int(self.latest(1)[0])
        self._radii[row], self._is_member[row] = radius, False
        f, front = y[: self._objectives], self.front
        if self.is_feasible(y) and not (front <= f).all(axis=1).any():
            self._is_member[self.members[(f <= front).all(axis=1)]] = False
            self._is_member[row] = True
        return row

    def _next_row(self, local: bool) -> int:
        """A new row, or else the oldest that is no member, or the most crowded member."""
        row = len(self)
        if row == len(self._ages):
            others = np.flatnonzero(~self._is_member)
            if len(others) > _FEWEST_OTHERS * row / _CAPACITY:
                row = int(others[self._ages[others].argmin()])
            else:
                row = self._most_crowded()
        self._ages[row] = self.count
        return row

    def _most_crowded(self) -> int:
        """The member nearest to another. The best in each objective is never that."""
        front = self.front
        scaled = moocore.normalise(front)
        gaps = KDTree(scaled).query(scaled, k=[2])[0][:, 0]
        gaps[front.argmin(axis=0)] = np.inf
        return int(self.members[gaps.argmin()])
