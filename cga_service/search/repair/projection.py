"""Moving a point the least distance that meets some comparisons, with every variable as a real.

Each round solves a quadratic program on the comparisons' slopes, with the DAQP library. Linear ones
need a single round, and for others the rounds are Gauss-Newton steps.
"""

import daqp
import numpy as np

from cga_service.search.arrays import Bools, Floats, Ints
from cga_service.search.repair.domains import Box
from cga_service.search.repair.system import RuleSystem
from cga_service.search.separable import is_wide, solve_separable

_ROUNDS, _BACKTRACKS = 60, 6
_MARGIN = 2.0  # in round-offs: how far inside an inequality it aims
_CUBE_RESOLUTION = 2e-14  # and further by this, so that the way through the unit cube keeps it in
_CLOSE = 0.02  # in round-offs: how near it brings an equality
_BAND = 0.5  # in round-offs: what any comparison may be missed by, if nothing better can be had
_POLISHES = 2  # rounds spent on a point that is admissible already
_SLOW, _SLOW_ROUNDS = 0.6, 3  # a round is slow if this share of the squared violation is left
_FAR = 1e25  # infinity, for the solver
_SLACK_WEIGHT = 1e4  # of a violation over a move, where the violations cannot all be removed


def project(system: RuleSystem, start: Floats, rows: Ints, box: Box) -> Floats | None:
    """A point of the box near `start` that meets these rows. `None` if none was found."""
    with np.errstate(all="ignore"):
        return _Projection(system, rows, box).of(box.clip(start))


class _Projection:
    def __init__(self, system: RuleSystem, rows: Ints, box: Box) -> None:
        self._system, self._table, self._rows, self._box = system, system.table, rows, box
        moving = self._table.involves[rows] & (box.high > box.low)
        self._free = np.flatnonzero(moving.any(axis=0))
        self._movable = moving.any(axis=1)
        self._has_reals = (moving & system.domains.real).any(axis=1) & system.has_reals[rows]
        self._equality, self._strict = self._table.equality[rows], self._table.strict[rows]
        self._gaps = system.gaps[rows]
        self._slow_rounds = 0
        self._is_linear = bool(self._table.linear[rows].all())

    def of(self, values: Floats) -> Floats | None:
        admissible, polishes = None, 0
        for _ in range(_ROUNDS):
            residuals, round_off, holds, is_good = self._judge(values)
            if is_good.all():
                return values
            if holds.all():
                admissible, polishes = values, polishes + 1
            hopeless = np.isnan(residuals).any() or (~holds & ~self._movable).any()
            if hopeless or polishes > _POLISHES or self._slow_rounds >= _SLOW_ROUNDS:
                break
            if (moved := self._round(values, residuals, round_off, holds)) is None:
                break
            values = moved
        return admissible

    def _judge(self, values: Floats) -> tuple[Floats, Floats, Bools, Bools]:
        """Residuals and round-offs, which rows hold, and which hold as well as they can."""
        table, rows = self._table, self._rows
        residuals, round_off = table.residuals(values), table.round_off(values)
        holds = table.judge(residuals, round_off)[rows]
        clear = self._system.is_clear(residuals, round_off)[rows]
        residuals, round_off = residuals[rows], round_off[rows]
        holds &= (self._gaps == 0) | (residuals + self._gaps <= round_off)
        well = np.where(self._equality, np.abs(residuals) <= _CLOSE * round_off, clear)
        return residuals, round_off, holds, holds & (well | ~self._has_reals)

    def _round(
        self, values: Floats, residuals: Floats, round_off: Floats, holds: Bools
    ) -> Floats | None:
        free, box = self._free, self._box
        scales = self._system.domains.scales(values)[free]
        slopes = self._system.jacobian(values, self._rows)[:, free] * scales
        norms = np.linalg.norm(slopes, axis=1)
        if not np.isfinite(norms).all() or not (used := norms > 0)[~holds].any() | holds.all():
            return None
        margins = _MARGIN * round_off + _CUBE_RESOLUTION * np.abs(slopes).sum(axis=1)
        margins = np.where(self._gaps > 0, self._gaps, margins)
        wanted = margins * (~self._equality & (self._has_reals | self._strict))
        # Rules may leave no room for a margin, as `a <= b` and `b <= a` do.
        needed = np.where(self._strict & (self._gaps == 0), margins, self._gaps)
        band = _BAND * round_off * (needed == 0) * (self._equality | ~self._table.exact[self._rows])
        normals = np.ascontiguousarray(slopes[used] / norms[used, None])
        left, right = ((side - values)[free] / scales for side in box)
        for inward, width in ((wanted, 0.0), (needed, 0.0), (needed, band)):
            high = ((width - inward - residuals) / norms)[used]
            low = np.where(self._equality, (-width - residuals) / norms, -np.inf)[used]
            if (move := _least_move(normals, low, high, left, right)) is not None:
                break
        if move is None and not self._is_linear:
            move = _least_violation(normals, low, high, left, right)
        if move is None:
            return None
        before = self._violation(residuals, norms)
        for _ in range(_BACKTRACKS):
            moved = values.copy()
            moved[free] += move * scales
            moved[free] = np.where(move <= left, box.low[free], moved[free])
            moved[free] = np.where(move >= right, box.high[free], moved[free])
            moved = box.clip(moved)
            if self._is_linear or holds.all():
                return moved if (moved != values).any() else None
            after = self._violation(self._table.residuals(moved)[self._rows], norms)
            if after < before or after == 0:
                self._slow_rounds += after > _SLOW * before
                return moved
            move = move / 3
        return None

    def _violation(self, residuals: Floats, norms: Floats) -> float:
        excess = np.where(self._equality, residuals, np.maximum(residuals + self._gaps, 0.0))
        distances = excess / np.where(norms > 0, norms, np.inf)
        return float(distances @ distances)


def _least_move(
    normals: Floats, low: Floats, high: Floats, left: Floats, right: Floats
) -> Floats | None:
    """The shortest d between `left` and `right` with low <= normals @ d <= high."""
    return _solve(np.ones(len(left)), normals, low, high, left, right)


def _least_violation(
    normals: Floats, low: Floats, high: Floats, left: Floats, right: Floats
) -> Floats | None:
    """As `_least_move`, with a slack on each row that is violated."""
    slacks = np.eye(len(low))[:, (low > 0) | (high < 0)]
    far = np.full(slacks.shape[1], np.inf)
    weights = np.append(np.ones(len(left)), np.full(len(far), _SLACK_WEIGHT))
    rows = np.ascontiguousarray(np.hstack([normals, slacks]))
    found = _solve(weights, rows, low, high, np.append(left, -far), np.append(right, far))
    return None if found is None else found[: len(left)]


def _solve(
    weights: Floats, rows: Floats, low: Floats, high: Floats, left: Floats, right: Floats
) -> Floats | None:
    # In units of the worst violation, so that the solver's tolerance is relative to it.
    if not (unit := np.maximum(low, -high).max(initial=0.0)) > 0:
        return np.zeros(len(left))
    upper = np.clip(np.concatenate([right, high]) / unit, -_FAR, _FAR)
    lower = np.clip(np.concatenate([left, low]) / unit, -_FAR, _FAR)
    zero = np.zeros(len(weights))
    if is_wide(rows) and (found := solve_separable(weights, zero, rows, lower, upper)):
        move, multipliers = found
    else:
        move, _, flag, info = daqp.solve(
            np.diag(weights),
            zero,
            rows,
            upper,
            lower,
            primal_tol=1e-9,
            iter_limit=200 + 10 * len(upper),
        )
        if flag < 1 or not np.isfinite(move).all():
            return None
        multipliers = info["lam"]
    # A variable that a bound holds is put on it exactly.
    held = multipliers[: len(left)]
    return np.where(held > 0, right, np.where(held < 0, left, move * unit))
