"""The local model's own optimum: what is left to gain, and the multipliers of the limits."""

from typing import NamedTuple

import numpy as np

from cga_service.analysis.digest import Digest
from cga_service.analysis.local_model import LocalModel
from cga_service.search.base import Floats, Ints
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram, convexify

_REACH = 0.1  # of each range: how far the model is searched
_DRAWS, _HIGH_QUANTILE = 24, 0.8
_JITTER = 1e-4  # of each range: limits move this much in each draw, which shows a price with a kink
_ACCURACY = 0.1
"""A price is known if its draws, all but the furthest, lie within this share of it."""
_OUTLIERS = 2
_NEGLIGIBLE = 1e-6  # of the objective's slope: a multiplier that is round-off


class Solution(NamedTuple):
    offset: Floats
    gain: float
    multipliers: Floats
    """The rise of the objective for a unit fall of each bound, in positions, and then of each
    limit. The limits are those of the other objectives, and then the constraints'."""


class Optimality:
    """Eq. (2). Only reals move, and the other objectives may get no worse than the centre's."""

    def __init__(self, digest: Digest, model: LocalModel) -> None:
        task, p = digest.task, digest.task.objectives
        self._model, self._z = model, digest.z
        self._free = digest.coordinates.real & digest.active
        self._lower = np.append(np.full(p - 1, -np.inf), task.lower)
        self._upper = np.append(model.values[1:p], task.upper)
        self._rules = LocalRules(digest.rules, digest.z) if digest.rules else None
        self._centre = np.zeros(task.n)
        self._linearised: dict[bytes, tuple[Floats, Floats]] = {}
        slopes = self._at(self._centre)[1] * self._free
        self._norms = np.linalg.norm(slopes, axis=1)
        self._hessian = np.zeros((task.n, task.n))
        self._active, self._convex = np.empty((0, task.n)), self._hessian
        self.solution: Solution | None = None
        """None if the model is unknown, or meets the limits nowhere near."""
        for _ in range(2 * int(model.known[:p].all())):
            if found := self._solve(self._centre, learn=True):
                self.solution = found
        self._draws: list[Solution | None] = []
        if self.solution:
            random = np.random.default_rng(0)
            for errors in model.draws(_DRAWS, random):
                jitter = _JITTER * self._norms * random.standard_normal(len(errors))
                jitter[0] = 0.0
                self._draws += [self._solve(self._centre, errors)]
                self._draws += [self._solve(self.solution.offset, errors, jitter)]

    @property
    def most_gain(self) -> float:
        """What may be left to gain, allowing for the errors of the slopes."""
        gains = [found.gain if found else np.inf for found in self._draws[::2]] or [np.inf]
        return float(np.quantile(gains, _HIGH_QUANTILE, method="lower"))

    @property
    def least_gain(self) -> float:
        """What the model promises even if its slopes are wrong by their errors."""
        gains = [found.gain if found else 0.0 for found in self._draws[::2]] or [0.0]
        return min(gains)

    def multipliers(self, constraints: Ints) -> Floats:
        """As `Solution.multipliers`, with NaN for each that the results do not tell.

        Those of rows with one number in `constraints` are added up, since like rows trade theirs.
        """
        others = len(self._z) + len(self._lower) - len(constraints)
        places = np.append(np.arange(others), others + constraints)

        def summed(found: Solution | None) -> Floats:
            return np.bincount(places, found.multipliers if found else np.nan * places).astype(
                float
            )

        settled = self.solution and self._solve(self.solution.offset)
        if not settled:
            return summed(None)
        multipliers, drawn = summed(settled), np.array([*map(summed, self._draws[1::2])])
        errors = np.nan_to_num(np.abs(drawn - multipliers), nan=np.inf)
        errors = np.sort(errors, axis=0)[-1 - _OUTLIERS]
        errors = np.maximum(errors, np.abs(multipliers - summed(self.solution)))
        return np.where(errors <= _ACCURACY * np.abs(multipliers), multipliers, np.nan)

    def gain_with(self, variable: int, position: float) -> float:
        """What the model promises once a variable with levels is there, and the reals follow."""
        start = self._centre.copy()
        start[variable] = position - self._z[variable]
        found = self._solve(start)
        return found.gain if found else -np.inf

    def _at(self, s: Floats) -> tuple[Floats, Floats]:
        if (key := s.tobytes()) not in self._linearised:
            self._linearised[key] = self._model.at(s)
        return self._linearised[key]

    def _solve(
        self,
        start: Floats,
        errors: Floats | float = 0.0,
        jitter: Floats | float = 0.0,
        learn: bool = False,
    ) -> Solution | None:
        """One quadratic program about an offset. To `learn` is to take its multipliers' Hessian."""
        values, jacobian = self._at(start)
        values, jacobian = values + jitter, (jacobian + errors) * self._free * _REACH
        n, m = len(start), len(self._lower)
        norms = np.linalg.norm(jacobian[1:], axis=1)
        low, high = self._lower - values[1:], self._upper - values[1:]
        if ((norms == 0) & ((low > 0) | (high < 0))).any():
            return None
        low, high = np.where(norms > 0, low, -np.inf), np.where(norms > 0, high, np.inf)
        norms[norms == 0] = 1.0
        size = max(float(np.linalg.norm(jacobian[0])), float(np.abs(self._hessian).max())) or 1.0
        if learn:
            self._convex = convexify(self._hessian / size, self._active) * size
        rows = np.ascontiguousarray(jacobian[1:] / norms[:, None])
        program = QuadraticProgram(
            self._convex / size, jacobian[0] / size, rows, low / norms, high / norms
        )
        rule_norms = np.empty(0)
        if self._rules:
            *exact, rule_norms = self._rules.scaled_rows(start, self._free * _REACH)
            program = program.with_rules(*exact)
        room = np.array([self._z + start, 1 - self._z - start]) * self._free / _REACH
        if not (found := program.solve(-np.minimum(room[0], 1), np.minimum(room[1], 1))):
            return None
        d, value, duals = found
        duals = np.where(np.abs(duals) > _NEGLIGIBLE, duals, 0.0) * size
        on_bound = self._free & (np.where(duals[:n] > 0, room[1], room[0]) <= 1)
        multipliers = np.append(duals[:n] * on_bound / _REACH, duals[n : n + m] / norms)
        if learn:
            hessian = self._model.hessian(np.append(1.0, multipliers[n:]))
            if self._rules:
                hessian += self._rules.hessian(start, duals[n + m :] / rule_norms)
            self._hessian = hessian * np.outer(self._free, self._free) * _REACH**2
            held = np.append(on_bound & (duals[:n] != 0), duals[n:] != 0)
            self._active = np.vstack([np.eye(n), program.rows])[held]
        gain = self._model.values[0] - values[0] - value * size
        return Solution(start + d * _REACH, float(gain), multipliers)
