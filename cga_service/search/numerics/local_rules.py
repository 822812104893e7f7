"""The rules about one design, as the exact constraints of a step: eq. (24) of auto-method.md."""

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.local_values import LocalValues
from cga_service.search.numerics.position_rules import PositionRules

_DEPENDENT = 1e-9  # a singular value, at which an equality is taken to repeat the others


class LocalRules:
    """Residuals that must lie between `lower` and `upper`, as functions of the offset `s`.

    Of each `or` it has a side that holds at the centre. Other sides are for other searches.
    """

    def __init__(self, rules: PositionRules, centre: Floats) -> None:
        self.rules, self.centre = rules, centre
        cube, coordinates = rules.cube, rules.coordinates
        self._system, table = cube.system, cube.system.table
        self._variables = LocalValues(cube, coordinates, centre)
        self._rows = rows = self._system.rows_at(self._variables.at_centre)
        self._equality = table.equality[rows]
        # The centre meets the rules only to round-off, and must count as meeting them.
        residuals = table.residuals(self._variables.at_centre)[rows]
        self.upper: Floats = np.where(
            self._equality, residuals, np.maximum(-self._system.gaps[rows], residuals)
        )
        self.lower: Floats = np.where(self._equality, residuals, -np.inf)

    @property
    def has_equality(self) -> bool:
        """Whether an equality ties some reals together."""
        return bool((self._equality & self._system.has_reals[self._rows]).any())

    @property
    def is_curved(self) -> bool:
        """Whether some rule is not linear in the positions."""
        table = self._system.table
        involved = table.involves[self._rows][:, self.rules.cube.columns].any(axis=0)
        stretched = self._variables.derivatives(np.zeros(len(self.centre)))[1] != 0
        return bool(not table.linear[self._rows].all() or (involved & stretched).any())

    def values(self, s: Floats) -> Floats:
        """One that is undefined there is given its limit: the step's end is repaired anyway."""
        residuals = self._system.table.residuals(self._variables.at(s))[self._rows]
        return np.where(np.isfinite(residuals), residuals, self.upper)

    def jacobian(self, s: Floats) -> Floats:
        jacobian: Floats = self._slopes(self._variables.at(s)) * self._variables.derivatives(s)[0]
        return jacobian

    def hessian(self, s: Floats, multipliers: Floats) -> Floats:
        values, columns = self._variables.at(s), self.rules.cube.columns
        first, second = self._variables.derivatives(s)
        inner = self._system.hessian(values, self._rows, multipliers)[np.ix_(columns, columns)]
        stretching = np.diag(multipliers @ self._slopes(values) * second)
        hessian: Floats = inner * first * first[:, None] + stretching
        return np.where(np.isfinite(hessian), hessian, 0.0)

    def scaled_rows(self, s: Floats, unit: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For a move from `s`, in each variable's `unit`: rows of length 1, their lower and upper
        limits, and what each was divided by. A rule that the move cannot change has no limits."""
        rows, values = self.jacobian(s) * unit, self.values(s)
        norms = np.linalg.norm(rows, axis=1)
        flat = norms == 0
        norms[flat] = 1.0
        low = np.where(flat, -np.inf, (self.lower - values) / norms)
        high = np.where(flat, np.inf, (self.upper - values) / norms)
        return rows / norms[:, None], low, high, norms

    def tangent(self, free: Bools) -> Floats:
        """The projector on the moves of the free variables that keep the equalities."""
        projector = np.diag(free.astype(float))
        if self._equality.any():
            normals = self.scaled_rows(np.zeros(len(free)), free.astype(float))[0][self._equality]
            _, sizes, directions = np.linalg.svd(normals, full_matrices=False)
            across = directions[sizes > _DEPENDENT]
            projector -= across.T @ across
        return projector

    def _slopes(self, values: Floats) -> Floats:
        slopes = self._system.jacobian(values, self._rows)[:, self.rules.cube.columns]
        return np.where(np.isfinite(slopes), slopes, 0.0)
