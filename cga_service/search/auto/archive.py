"""The recent results, from which every model is fitted."""

import numpy as np

from cga_service.search.base import Bools, Floats, Task
from cga_service.search.state import Stateful


class Archive(Stateful):
    """Positions `z` and outputs `y`: the objective, then the constraints. NaN where missing.

    It is two rings, so that a flood of other results cannot push out those of the local searches.
    """

    fixed = ("lower", "upper", "_ring")

    def __init__(self, task: Task) -> None:
        self.lower, self.upper = task.lower, task.upper
        self._ring = 300 + 8 * task.n
        self.z = np.full((2 * self._ring, task.n), 9.0)  # an empty row is far from every design
        self.y = np.full((2 * self._ring, task.m + 1), np.nan)
        self.counts = [0, 0]
        self.at_limit = np.zeros(task.m, dtype=np.int64)
        self.inside = task.equality.copy()

    def add(self, z: Floats, y: Floats, local: bool) -> None:
        if self.holds(z):
            return
        c = y[1:]
        self.at_limit += (c == self.lower) | (c == self.upper)
        self.inside |= (c > self.lower) & (c < self.upper)
        row = self.counts[local] % self._ring + self._ring * local
        self.z[row], self.y[row] = z, y
        self.counts[local] += 1

    @property
    def clipped(self) -> Bools:
        """The constraints that report a violation: often at their limit, and never within it."""
        return (self.at_limit > 0) & ~self.inside

    def violations(self, y: Floats) -> Floats:
        c = y[..., 1:]
        return np.maximum(np.maximum(self.lower - c, c - self.upper), 0.0)

    def around(self, centre: Floats, choice: Bools) -> tuple[Floats, Floats, Floats]:
        """The offsets, outputs and distances of the designs with these choices, nearest first."""
        offsets = self.z - centre
        squares = np.einsum("ij,ij->i", offsets, offsets)
        usable = self.z[:, 0] <= 1
        if choice.any():
            usable &= ~offsets[:, choice].any(axis=1)
        rows = np.flatnonzero(usable)
        rows = rows[np.argsort(squares[rows], kind="stable")]
        return offsets[rows], self.y[rows], np.sqrt(squares[rows])

    def outputs(self, z: Floats) -> Floats | None:
        """What this design gave, if it is still here."""
        rows = np.flatnonzero(np.abs(self.z[:, 0] - z[0]) < 2e-14)
        if len(rows):
            rows = rows[(np.abs(self.z[rows] - z) < 2e-14).all(axis=1)]
        return self.y[rows[0]].copy() if len(rows) else None

    def holds(self, z: Floats) -> bool:
        return self.outputs(z) is not None
