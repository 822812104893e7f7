"""Geometry steps: designs that are simulated to determine the gradient, not to improve."""

from collections.abc import Callable

import numpy as np

from cga_service.search.auto.probes import once_measured, probe
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.trust_region.hidden_constraint import HiddenConstraint
from cga_service.search.auto.trust_region.region import TrustRegion
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.local_rules import LocalRules

_LENGTH = 0.3  # of the radius
_LENGTH_IF_FATAL = 0.3  # of that, where a violation is a failure. It halves at each
_SHORTEST = 0.7  # of that length. Lengths vary, so that a repeated step is a new design
_WORTH_PROBING = 0.3  # of the tolerance: the least deviation of the slope along a probe


def poorly_determined(gradient_covariance: Floats, free: Bools, tolerance: Floats) -> list[int]:
    """The variables to sample, worst first, to bring every slope's deviation within tolerance.

    Eq. (9). It is a pivoted Cholesky factorisation: each pivot is taken as known from then on.
    """
    scale = free / tolerance
    covariance = gradient_covariance * scale * scale[:, None]
    poor: list[int] = []
    while len(poor) < len(free) and covariance[(i := int(covariance.diagonal().argmax())), i] > 1:
        poor.append(i)
        covariance = covariance - covariance[i, :, None] * (covariance[i] / covariance[i, i])
    return poor


def geometry_step(
    state: SearchState,
    region: TrustRegion,
    centre: Floats,
    i: int,
    radius: float,
    edge: HiddenConstraint | None,
    is_known: Callable[[Floats], bool],
) -> Floats | None:
    """A new design that differs from the centre in variable `i`, away from any failing region."""
    sides = _sides(state, region, centre, i, radius, edge)
    if state.rules:
        found = probe(state.rules, centre, i, sides, np.eye(len(centre)), is_known)
        return found[0] if found else None
    for side in sides:
        z = centre.copy()
        z[i] = side
        if (z := state.coordinates.snap(z))[i] != centre[i] and not is_known(z):
            return z
    return None


def along_equalities(state: SearchState, centre: Floats, covariance: Floats, free: Bools) -> Floats:
    """The gradient's covariance without the directions in which no admissible design lies."""
    if not state.rules:
        return covariance
    tangent = LocalRules(state.rules, centre).tangent(free)
    return tangent @ covariance @ tangent


def admissible_steps(
    state: SearchState,
    region: TrustRegion,
    poor: list[int],
    covariance: Floats,
    tolerance: float,
    edge: HiddenConstraint | None,
    is_known: Callable[[Floats], bool],
) -> list[Floats]:
    """Geometry steps under rules, which may turn two variables' moves into the same one.

    So each is taken as known before the next is chosen, and one that would tell little is left out.
    """
    assert state.rules
    steps = []
    for i in poor:
        sides = _sides(state, region, region.z, i, region.radius, edge)
        found = probe(state.rules, region.z, i, sides, covariance, is_known)
        if found and found[1] > (_WORTH_PROBING * tolerance) ** 2:
            steps.append(found[0])
            covariance = once_measured(covariance, found[0] - region.z)
    return steps


def _sides(
    state: SearchState,
    region: TrustRegion,
    centre: Floats,
    i: int,
    radius: float,
    edge: HiddenConstraint | None,
) -> list[float]:
    """The values within its bounds that variable `i` may be moved to, the better one first."""
    coordinates, random = state.coordinates, state.random
    below, above = coordinates.neighbours(centre) if region.levels_free else (centre, centre)
    length = max(_LENGTH * radius, region.noise_radius) * random.uniform(_SHORTEST, 1.0)
    if state.archive.limits_are_fatal:
        length *= _LENGTH_IF_FATAL * 0.5 ** min(region.failures_in_a_row, 8)
    sides = [min(centre[i] - length, below[i]), max(centre[i] + length, above[i])]
    down_first = edge.normal[i] > 0 if edge else random.random() < 0.5
    return [side for side in (sides if down_first else sides[::-1]) if 0 <= side <= 1]
