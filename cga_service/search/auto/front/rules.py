"""The problem's rules, on the archive's positions. They are known, so no surrogate is needed."""

import numpy as np

from cga_service.search.base import Bools, Floats, Task
from cga_service.search.numerics.coordinates import Coordinates

_DIFFERENCE = 1e-6  # of a central difference, in ranges


class Rules:
    """With no rules, every position is admissible."""

    def __init__(self, task: Task, coordinates: Coordinates) -> None:
        self._rules, self._levels, self._coordinates = task.rules, task.levels, coordinates

    def __bool__(self) -> bool:
        return self._rules is not None

    def admit(self, z: Floats) -> Floats:
        """The nearest position that meets the rules, with its inactive variables at rest."""
        if self._rules is None:
            return z
        x = self._coordinates.to_cube(z)
        admitted = self._rules.admit(x)
        return np.where(admitted == x, z, self._coordinates.from_cube(admitted))

    def active(self, z: Floats) -> Bools:
        if self._rules is None:
            return np.ones(len(z), dtype=bool)
        return self._rules.active(self._coordinates.to_cube(z))

    def around(self, z: Floats, free: Bools) -> list["Comparisons"]:
        """The equalities and the inequalities that keep designs near this one admissible."""
        if self._rules is None:
            return []
        table = self._rules.system.table
        values = self._rules.exact_values(self._coordinates.to_cube(self.admit(z)))
        rows = self._rules.system.rows_at(values)
        rows = rows[table.involves[rows][:, self._rules.columns[free]].any(axis=1)]
        kinds = ((equal, rows[table.equality[rows] == equal]) for equal in (True, False))
        return [Comparisons(self, own.tolist(), equal, z) for equal, own in kinds if len(own)]

    def residuals(self, z: Floats) -> Floats:
        """Of every comparison, at rows of positions that may lie between levels."""
        assert self._rules is not None
        centres = (self._coordinates.level(z) + 0.5) / np.maximum(self._levels, 1)
        x = np.where(self._levels > 0, centres, z)
        return np.nan_to_num(self._rules.system.table.residuals(self._rules.values(x)))


class Comparisons:
    """Rows that are met at 0, or at 0 and above, in units of their slopes at a start."""

    def __init__(self, rules: Rules, rows: list[int], equal: bool, start: Floats) -> None:
        self._rules, self._rows, self.equal = rules, rows, equal
        self._units = np.ones(len(rows))
        norms = np.linalg.norm(self.jacobian(start), axis=1)
        self._units = np.where(norms > 0, norms, 1.0)

    def slack(self, z: Floats) -> Floats:
        slack: Floats = -self._rules.residuals(np.atleast_2d(z))[:, self._rows] / self._units
        return slack

    def jacobian(self, z: Floats) -> Floats:
        moves = _DIFFERENCE * np.eye(len(z))
        above, below = np.split(self.slack(np.vstack([z + moves, z - moves])), 2)
        jacobian: Floats = (above - below).T / (2 * _DIFFERENCE)
        return jacobian
