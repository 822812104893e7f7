"""The size of a trust region, and its box."""

import numpy as np

from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats

POOR_RATIO, GOOD_RATIO = 0.1, 0.7
"""Of a step's actual gain to its predicted one."""
LARGEST_RADIUS = 0.5

_EXPANSION = 2.0  # after a good step, of its length
_LEAST_KEPT = 0.5  # after an accepted step, of the old radius
_CONTRACTION, _MILD_CONTRACTION, _MOST_LOST = 0.5, 0.8, 0.1
_FRACTION_TO_FAILURE = 0.9  # of the way to a bound on which designs fail


def next_radius(radius: float, length: float, ratio: float, well_sampled: bool) -> float:
    """Eq. (8). If the model was `well_sampled`, a poor step means that the region is too large."""
    if ratio >= POOR_RATIO:
        earned = _EXPANSION * length if ratio > GOOD_RATIO else length
        return min(max(_LEAST_KEPT * radius, earned), LARGEST_RADIUS)
    if well_sampled:
        return _CONTRACTION * min(radius, length)
    return min(_MILD_CONTRACTION * radius, max(length, _MOST_LOST * radius))


def box_about(state: SearchState, z: Floats, reach: Floats, free: Bools) -> tuple[Floats, Floats]:
    """The corners, `reach[0]` below and `reach[1]` above, and at least one level away."""
    coordinates, room = state.coordinates, np.array([z, 1 - z])
    fails = state.archive.bound_fails() & coordinates.real
    down, up = np.minimum(np.where(fails, _FRACTION_TO_FAILURE * room, room), reach)
    below, above = coordinates.neighbours(z)
    corners = (
        np.minimum(coordinates.snap(z - down), below),
        np.maximum(coordinates.snap(z + up), above),
    )
    left, right = np.where(free & reach.any(axis=0) & ~coordinates.choice, corners, z)
    return left, right
