"""Convex quadratic programs."""

from dataclasses import dataclass, replace

import daqp
import numpy as np

from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.separable import is_wide, solve_separable
from cga_service.system.blas import eigh

_FAR = 1e20  # infinity, for the solver
_FLATTEST = 1e-5  # the least eigenvalue of a Hessian
_TOLERANCE = 1e-10  # of a row's value
_FIRST_ROWS, _ROWS_PER_VARIABLE = 500, 3
_MOST_SLACKS = 200  # or two for each variable. The solver's time grows with their cube


@dataclass
class QuadraticProgram:
    """Minimise ½ d'Hd + g'd, with low <= A d <= high. Its variables are about 1 in size."""

    hessian: Floats
    gradient: Floats
    rows: Floats
    low: Floats
    high: Floats
    hard: int = 0
    """So many of the last rows are a problem's rules, which no solution may violate."""

    def with_rules(self, rows: Floats, low: Floats, high: Floats) -> "QuadraticProgram":
        return replace(
            self,
            rows=np.ascontiguousarray(np.vstack([self.rows, rows])),
            low=np.append(self.low, low),
            high=np.append(self.high, high),
            hard=self.hard + len(rows),
        )

    def solve(self, left: Floats, right: Floats) -> tuple[Floats, float, Floats] | None:
        """The solution in a box, its value, and the multipliers: the box's, then the rows'.

        Of very many rows, few bind. So it begins with the tightest, and adds those that it breaks.
        """
        m, batch = len(self.low), max(_FIRST_ROWS, _ROWS_PER_VARIABLE * len(left))
        if m <= batch:
            return self._solve_whole(left, right)
        taken, misses = np.zeros(m, dtype=bool), self._misses
        while True:
            taken[np.argsort(-misses, kind="stable")[:batch]] = True
            if not (found := self._of_rows(taken)._solve_whole(left, right)):
                return None
            values = self.rows @ found[0]
            misses = np.where(taken, -np.inf, np.maximum(self.low - values, values - self.high))
            if not misses.max() > _TOLERANCE:
                break
        multipliers = np.zeros(len(left) + m)
        multipliers[np.append(np.ones(len(left), dtype=bool), taken)] = found[2]
        return found[0], found[1], multipliers

    @property
    def _misses(self) -> Floats:
        """How far each row is beyond its limits, at d = 0."""
        return np.maximum(self.low, -self.high)

    def _of_rows(self, kept: Bools | Ints) -> "QuadraticProgram":
        return replace(self, rows=self.rows[kept], low=self.low[kept], high=self.high[kept])

    def _solve_whole(self, left: Floats, right: Floats) -> tuple[Floats, float, Floats] | None:
        upper = np.minimum(np.concatenate([right, self.high]), _FAR)
        lower = np.maximum(np.concatenate([left, self.low]), -_FAR)
        weights = self.hessian.diagonal()
        is_separable = is_wide(self.rows) and np.count_nonzero(self.hessian) == len(weights)
        if is_separable and (
            found := solve_separable(weights, self.gradient, self.rows, lower, upper)
        ):
            d, multipliers = found
            return d, float((weights * d / 2 + self.gradient) @ d), multipliers
        d, value, flag, info = daqp.solve(
            self.hessian,
            self.gradient,
            self.rows,
            upper,
            lower,
            primal_tol=_TOLERANCE,
            iter_limit=100 + 5 * len(upper),
        )
        if flag < 1 or not np.isfinite(value):
            return None
        return np.minimum(np.maximum(d, left), right), value, info["lam"]

    def least_violation(self, left: Floats, right: Floats) -> Floats:
        """The point of a box with the least squared violation. Of very many, the worst count."""
        n, m = len(left), len(self.low)
        violated = np.flatnonzero(((self.low > 0) | (self.high < 0))[: m - self.hard])
        worst = self._misses.max(initial=1e-9)
        if len(violated) > (most := max(_MOST_SLACKS, 2 * n)):
            misses = self._misses[violated]
            kept = np.delete(np.arange(m), violated[np.argsort(-misses, kind="stable")[most:]])
            return self._of_rows(kept).least_violation(left, right)
        k = len(violated)
        slack = np.zeros((m, k))
        slack[violated, np.arange(k)] = 1.0
        weights = np.concatenate([np.full(n, 1e-3 * min(worst, 1.0)), np.ones(k)])
        rows = np.hstack([self.rows, slack])
        elastic = QuadraticProgram(np.diag(weights), np.zeros(n + k), rows, self.low, self.high)
        found = elastic.solve(np.append(left, [-_FAR] * k), np.append(right, [_FAR] * k))
        return found[0][:n] if found else np.zeros(n)


def convexify(hessian: Floats, active: Floats) -> Floats:
    """A positive definite Hessian that agrees with this one along the active constraints."""
    values, vectors = eigh(hessian)
    if values[0] < -_FLATTEST and len(active):
        gram = active @ active.T + 1e-10 * np.eye(len(active))
        across = active.T @ np.linalg.solve(gram, active)
        along = np.eye(len(hessian)) - across
        stiffness = 0.1 * max(values[-1], -values[0])
        values, vectors = eigh(along @ hessian @ along + stiffness * across)
    values = np.maximum(values, np.maximum(-0.1 * values, max(_FLATTEST, 1e-9 * values[-1])))
    return np.ascontiguousarray((vectors * values) @ vectors.T)
