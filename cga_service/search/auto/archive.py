"""The recent results, from which every model is fitted."""

from typing import ClassVar

import numpy as np

from cga_service.search.base import Bools, Floats, Task
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

SAME_POSITION = 3e-13
"""Positions this close are one design: a study rounds to 1.4e-14, which a log scale magnifies."""

LARGEST_DENSE = 150
"""The most variables for which trust regions are used, and so for which many results are kept."""

_OPTION_DISTANCE = 0.15  # another option is taken to change the outputs as much as such a move
_KEPT, _KEPT_PER_VARIABLE = 300, 8  # in each ring


class Archive(Stateful):
    """Positions and their outputs `y`: the objectives, then the constraints. NaN where missing.

    It is two rings, so that a flood of other results cannot push out those of the local searches.
    Its arrays grow as results come.
    """

    stored = own_names(
        "_z",
        "_y",
        "_rings",
        "_counts",
        "_failures",
        "_at_limit",
        "_inside",
        "_any_violation",
        "_on_bounds",
    )
    fixed: ClassVar[tuple[str, ...]] = ("lower", "upper", "_ring_size", "_direction", "_objectives")

    def __init__(self, task: Task) -> None:
        self.lower, self.upper = task.lower, task.upper
        self._ring_size = _KEPT + _KEPT_PER_VARIABLE * task.n * (task.n <= LARGEST_DENSE)
        self._objectives = task.objectives
        self._z, self._y = np.empty((0, task.n)), np.empty((0, task.objectives + task.m))
        self._rings = np.zeros((2, self._ring_size), dtype=np.int64)
        """The rows that each ring has."""
        self._counts = [0, 0]
        self._failures = 0
        self._at_limit = np.zeros(task.m, dtype=bool)
        self._inside = task.lower == task.upper
        self._any_violation = False
        self._on_bounds = np.zeros((2, 2, task.n), dtype=np.int64)
        """How many designs worked, and how many failed, on each lower and each upper bound."""
        self._direction = np.random.default_rng(0).uniform(0.5, 1, task.n) / task.n
        """Positions are first compared along it, which is quick and rules out nearly all."""

    def __len__(self) -> int:
        return sum(min(count, self._ring_size) for count in self._counts)

    @property
    def count(self) -> int:
        """How many results it has ever had."""
        return sum(self._counts)

    @property
    def z(self) -> Floats:
        return self._z[: len(self)]

    @property
    def y(self) -> Floats:
        return self._y[: len(self)]

    def add(self, z: Floats, y: Floats, local: bool) -> None:
        if self.holds(z):
            return
        c = y[self._objectives :]
        self._at_limit |= (c == self.lower) | (c == self.upper)
        self._inside |= (c > self.lower) & (c < self.upper)
        self._any_violation |= bool((self.violations(y) > 0).any())
        self._on_bounds[int(np.isnan(y).any())] += [z <= 0, z >= 1]
        row = self._next_row(local)
        if row == len(self._z):
            more = ((0, min(row + 16, 2 * self._ring_size - row)), (0, 0))
            self._z, self._y = np.pad(self._z, more), np.pad(self._y, more)
        self._failures += int(failed(y)) - int(failed(self._y[row]))
        self._z[row], self._y[row] = z, y
        self._counts[local] += 1

    def _next_row(self, local: bool) -> int:
        """A new row, or once the ring is full, its oldest."""
        count = self._counts[local]
        if count < self._ring_size:
            self._rings[int(local), count] = len(self)
        return int(self._rings[int(local), count % self._ring_size])

    @property
    def clipped_constraints(self) -> Bools:
        """The constraints that seem to report a violation: at their limit, but never within it."""
        clipped: Bools = self._at_limit & ~self._inside
        return clipped

    def violations(self, y: Floats) -> Floats:
        c = y[..., self._objectives :]
        return np.maximum(np.maximum(self.lower - c, c - self.upper), 0.0)

    def around(
        self, centre: Floats, choice: Bools, among: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """The offsets and outputs of the other designs, or of those `among` them, nearest first.

        Choices have no order, so their own columns are 0. Instead, each option that differs from
        the centre's has a further column, in which the designs that have it lie a little way off.
        """
        rows = slice(None) if among is None else among
        offsets, y = self.z[rows] - centre, self.y[rows]
        if choice.any():
            options = [
                offsets[:, i, None] == np.setdiff1d(offsets[:, i], 0.0)
                for i in np.flatnonzero(choice)
            ]
            offsets = np.hstack([offsets * ~choice, _OPTION_DISTANCE * np.hstack(options)])
        squares = np.einsum("ij,ij->i", offsets, offsets)
        usable = np.flatnonzero(squares > SAME_POSITION**2)
        usable = usable[np.argsort(squares[usable], kind="stable")]
        return offsets[usable], y[usable]

    @property
    def limits_are_fatal(self) -> bool:
        """Whether designs seem to fail instead of violating a limit: some have, and none has."""
        return len(self.lower) > 0 and self._failures >= 2 and not self._any_violation

    def bound_fails(self) -> Bools:
        """(2, n) the lower and upper bounds on which designs have failed, and none has worked."""
        fails: Bools = (self._on_bounds[1] > 0) & (self._on_bounds[0] == 0)
        return fails

    def likely_to_fail(self, z: Floats) -> bool:
        """Whether two of the three nearest designs failed."""
        if self._failures < 2 or len(self) < 4:
            return False
        offsets = self.z - z
        nearest = np.argpartition(np.einsum("ij,ij->i", offsets, offsets), 3)[:3]
        return bool(failed(self._y[nearest]).sum() >= 2)

    def outputs(self, z: Floats) -> Floats | None:
        """What this design gave, if it is still here."""
        rows = np.flatnonzero(
            np.abs(self.z @ self._direction - z @ self._direction) < 2 * SAME_POSITION
        )
        if len(rows):
            rows = rows[np.abs(self._z[rows] - z).max(axis=1) < SAME_POSITION]
        return self._y[rows[0]].copy() if len(rows) else None

    def holds(self, z: Floats) -> bool:
        return self.outputs(z) is not None
