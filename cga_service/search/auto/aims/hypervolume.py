"""What a design would add to a front, and where the front's gaps are: see docs/auto-fronts.md."""

from typing import NamedTuple

import moocore
import numpy as np

from cga_service.search.base import Floats, Ints

_MARGIN = 0.1  # of each objective's range on the front: from the nadir to the reference point
_STEEPEST = 2e-3  # a member that trades at a worse rate than this does not set the nadir
_FEW_MEMBERS_RANGE = 0.05  # of an objective's spread over all results, for a front of one
_MOST_EXACT, _SAMPLES = 5, 1024  # objectives, beyond which volumes are estimated
_DIFFERENCE = 0.05  # of a gain's typical side
_GAPS_SAMPLED = 48


def spreads(f: Floats) -> Floats:
    """How much each objective has varied, by a measure that wild values do not sway."""
    f = f[~np.isnan(f).any(axis=1)]
    if not len(f):
        return np.ones(f.shape[1])
    middle = np.sort(f, axis=0)[len(f) // 2]
    found = middle - f.min(axis=0)
    for fallback in (np.ptp(f, axis=0), np.abs(middle), 1.0):
        found = np.where(found > 0, found, fallback)
    return np.array(found)


class Gap(NamedTuple):
    """A box of objectives that no member dominates any of."""

    corner: Floats
    """Its upper corner, a local upper bound of the front."""
    sides: Floats
    """From there to the best values of the members that bound it."""
    members: Ints
    """Those members, one for each objective, or -1 where the reference point bounds it."""


class Hypervolume:
    """A front in its own units: 0 at the ideal point that it shows, and 1 at its nadir, eq. (1)."""

    def __init__(self, front: Floats, spreads: Floats) -> None:
        """`spreads` give a unit to an objective in which the members hardly differ."""
        self.ideal = front.min(axis=0)
        least = np.maximum(_FEW_MEMBERS_RANGE * spreads / len(front) ** 2, 1e-300)
        self.ranges = np.maximum(np.ptp(front, axis=0), least)
        for _ in range(2):
            scaled = self.scaled(front)
            proper = moocore.is_nondominated(scaled + _STEEPEST * scaled.sum(axis=1)[:, None])
            self.ranges = np.maximum(front[proper].max(axis=0) - self.ideal, least)
        self.points = self.scaled(front)
        self._reference = np.full(front.shape[1], 1 + _MARGIN)

    def scaled(self, f: Floats) -> Floats:
        scaled: Floats = (f - self.ideal) / self.ranges
        return scaled

    def gain(self, f: Floats) -> float:
        """The share of the front's box that these objectives would add, eq. (4)."""
        point = self.scaled(f)
        reference = self._reference_for(point)
        box = np.prod(reference - np.minimum(point, 0.0))
        gain = self._exclusive_volume(point, reference) / float(box)
        return gain if np.isfinite(gain) else 0.0

    def effective_gap(self, f: Floats) -> tuple[Floats, Floats] | None:
        """The corner and sides of the box whose volume changes with `f` as the gain does."""
        point = self.scaled(f)
        reference = self._reference_for(point)
        volume = self._exclusive_volume(point, reference)
        if not volume > 0:
            return None
        difference = _DIFFERENCE * volume ** (1 / len(point))
        moved = point - difference * np.eye(len(point))
        rises = np.array([self._exclusive_volume(row, reference) for row in moved]) - volume
        sides = np.minimum(volume * difference / np.maximum(rises, 1e-300), reference - point)
        return f + sides * self.ranges, sides * self.ranges

    def sample_gaps(self, random: np.random.Generator) -> list[Gap]:
        """Each begins just below a member, and rises in one objective at a time until it is met."""
        points, p = self.points, self.points.shape[1]
        inside = np.flatnonzero((points < self._reference).all(axis=1))
        starts = random.choice(inside, _GAPS_SAMPLED)
        corners, each = points[starts], np.arange(_GAPS_SAMPLED)
        orders = random.permuted(np.tile(np.arange(p), (_GAPS_SAMPLED, 1)), axis=1)
        below = points[None] <= corners[:, None]
        corners, bounds = corners.copy(), np.empty((_GAPS_SAMPLED, p), dtype=np.int64)
        below[each, :, orders[:, -1]] = points.T[orders[:, -1]] < corners[each, orders[:, -1], None]
        for objective in orders.T:
            blocks = below.sum(axis=2) - below[each, :, objective] == p - 1
            heights = np.where(blocks, points.T[objective], np.inf)
            lowest = heights.min(axis=1)
            corners[each, objective] = np.minimum(lowest, self._reference[0])
            open_ = lowest >= self._reference[0]
            bounds[each, objective] = np.where(open_, -1, heights.argmin(axis=1))
            below[each, :, objective] = points.T[objective] < corners[each, objective, None]
        gaps = []
        for row in np.unique(bounds, axis=0, return_index=True)[1].tolist():
            members = bounds[row]
            if (members >= 0).any():
                sides = corners[row] - points[members[members >= 0]].min(axis=0)
                sides = np.maximum(sides, _MARGIN * sides.max())
                gaps.append(Gap(self.ideal + corners[row] * self.ranges, sides, members))
        return gaps

    def _reference_for(self, point: Floats) -> Floats:
        """A design beyond the nadir would move the nadir, and so the reference point."""
        reference: Floats = np.maximum(self._reference, (1 + _MARGIN) * point)
        return reference

    def _exclusive_volume(self, point: Floats, reference: Floats) -> float:
        if not np.isfinite(point).all() or (self.points <= point).all(axis=1).any():
            return 0.0
        shared = np.maximum(self.points, point)
        shared = shared[(shared < reference).all(axis=1)]
        whole = float(np.prod(reference - point))
        if not len(shared):
            return whole
        if len(point) <= 3:
            return max(whole - moocore.hypervolume(shared, ref=reference), 0.0)
        # Beyond a member that is worse in one objective alone, all is dominated already.
        worse = shared > point
        walls = np.where(worse & (worse.sum(axis=1) == 1)[:, None], shared, reference)
        reference = walls.min(axis=0)
        shared, whole = shared[(shared < reference).all(axis=1)], float(np.prod(reference - point))
        if not len(shared):
            return whole
        shared = moocore.filter_dominated(shared)
        if len(point) <= _MOST_EXACT:
            return max(whole - moocore.hypervolume(shared, ref=reference), 0.0)
        unit = (shared - point) / (reference - point)
        covered = moocore.hv_approx(unit, ref=np.ones(len(point)), nsamples=_SAMPLES)
        return whole * max(1 - covered, 1 / _SAMPLES)
