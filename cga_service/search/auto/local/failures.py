"""Keeping steps clear of the designs that fail."""

import numpy as np

from cga_service.search.auto.models.base import Model
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import failed
from cga_service.search.numerics.quadratic_program import QuadraticProgram
from cga_service.search.numerics.sqp import Plane
from cga_service.search.state import Stateful, own_names

_MEMORY = 0.2  # the weight of the last design in the rate of failures
# The rates of failure at which a failing region is assumed to be near, and to be near no more.
_NEAR, _GONE = 0.42, 0.1
_SLOPE_ERROR = 0.5  # that is allowed for, in asking whether a failed design was past a limit
# What is kept of a step: for each failure in a row at a limit, for one elsewhere, and for each of
# some tries at an end that is not likely to fail.
_KEPT_AT_LIMIT, _KEPT_BY_CHANCE, _KEPT_IF_LIKELY, _TRIES = 0.8, (0.7, 0.99), 0.6, 4
_CROWDED = 0.3  # a share of failures among the nearest designs that is unlikely to be chance
_FEWEST_FAILURES = 4  # and a count that is
_CAUTION = 0.7  # 0 puts the plane half way to the failures, and 1 at the last successes
_CAUTION_IF_BEHIND = 1.0  # a search that is behind the best design risks no failures at the edge


class Failures(Stateful):
    """Those of one search. One failure may be chance, but several are not."""

    stored = own_names("are_near", "in_a_row", "_rate")
    fixed = ("_state",)

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self.are_near, self.in_a_row, self._rate = False, 0, 0.0

    def count(self, has_failed: bool) -> None:
        self.in_a_row = self.in_a_row + 1 if has_failed else 0
        self._rate += _MEMORY * (has_failed - self._rate)
        self.are_near = self._rate > (_GONE if self.are_near else _NEAR)

    def shortened(self, centre: Floats, z: Floats) -> Floats:
        """Where a step ends, once it is shortened for the failures on its way."""
        archive, kept = self._state.archive, 1.0
        if archive.limits_are_fatal:
            kept = _KEPT_AT_LIMIT ** max(self.in_a_row - 1, 0)
        elif archive.failures:  # the last may have been chance, so go nearly as far
            kept = self._state.random.uniform(*_KEPT_BY_CHANCE) ** self.in_a_row
            for _ in range(_TRIES):
                if archive.likely_to_fail(centre + kept * (z - centre)):
                    kept *= _KEPT_IF_LIKELY
        moves = self._state.coordinates.choice | (kept == 1)
        return np.where(moves, z, centre + kept * (z - centre))

    def edge(self, model: Model, centre: Floats, behind: bool = False) -> Plane | None:
        """The edge of a failing region by the centre, if there seems to be one."""
        archive = self._state.archive
        if archive.failures < 2:
            return None
        offsets, lost = archive.z - centre, failed(archive.y)
        distances = np.linalg.norm(offsets, axis=1)
        counted = (distances > 0) & ~offsets[:, self._state.coordinates.choice].any(axis=1)
        if archive.limits_are_fatal:  # a failure near a limit needs no other explanation
            values, slopes = model.linearise(centre)
            c = values + offsets @ slopes.T
            doubt = _SLOPE_ERROR * distances[:, None] * np.linalg.norm(slopes, axis=1)
            counted &= ~(lost & (np.minimum(c - model.lower, model.upper - c) < doubt).any(axis=1))
        rows = np.flatnonzero(counted)[np.argsort(distances[counted], kind="stable")]
        plane = parting_plane(offsets[rows], lost[rows], self.are_near, behind)
        return plane and Plane(plane.normal, plane.limit + float(plane.normal @ centre))


def parting_plane(
    offsets: Floats, lost: Bools, near_failures: bool, behind: bool = False
) -> Plane | None:
    """The plane that parts the nearest results from the failures by the widest margin, eq. (12).

    The offsets come nearest first. Scattered failures make no plane, unless the search is
    `near_failures`, after several in a row. If no plane parts the designs, the nearer half is
    tried.
    """
    n = offsets.shape[1]
    fewest = 3 * (n + 1)
    nearest = lost[: 2 * fewest]
    if not near_failures and nearest.sum() < max(_FEWEST_FAILURES, _CROWDED * len(nearest)):
        return None
    for count in (4 * fewest, 2 * fewest, fewest):
        s, bad = offsets[:count], lost[:count]
        if bad.sum() < 2:
            break
        unit, ones = float(np.abs(s).max()), np.ones(len(s))
        rows = np.where(bad, 1.0, -1.0)[:, None] * np.column_stack([s / unit, -ones])
        hessian = np.diag(np.append(np.ones(n), 1e-3))
        widest = QuadraticProgram(hessian, np.zeros(n + 1), rows, ones, np.inf * ones)
        # The centre did not fail, so the plane lies at least one margin from it.
        if found := widest.solve(np.append(np.full(n, -np.inf), 1.0), np.full(n + 1, np.inf)):
            normal, limit = (
                found[0][:n],
                float(found[0][n]) - (_CAUTION_IF_BEHIND if behind else _CAUTION),
            )
            length = float(np.linalg.norm(normal))
            return Plane(normal / length, limit * unit / length)
    return None
