"""Moving a design the least distance that the surrogate says will put it inside the limits."""

import numpy as np

from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.trust_region.surrogate import Surrogate
from cga_service.search.base import Floats
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram

_MARGIN = 0.1  # of the move that may have caused a violation, or of the violation itself
_CORRECTION_MARGIN = 0.3
_FURTHEST = 3.0  # that a variable moves, in the same unit


def geometry_step_inside(
    state: SearchState, surrogate: Surrogate, centre: Floats, z: Floats
) -> Floats:
    """A geometry step with an inward move of the other reals added, or else its mirror image."""
    found = _project(state, surrogate, centre, z, float(np.abs(z - centre).max()), _MARGIN)
    return state.admit(state.coordinates.snap(2 * centre - z)) if found is None else found


def correction(state: SearchState, surrogate: Surrogate, centre: Floats) -> Floats | None:
    """A feasible design near an infeasible centre."""
    origin = np.zeros(len(centre))
    norms = np.linalg.norm(surrogate.jacobian(origin)[1:] * state.coordinates.real, axis=1)
    distances = state.archive.violations(surrogate.values(origin))[norms > 0] / norms[norms > 0]
    if not distances.any():
        return None
    return _project(state, surrogate, centre, centre, float(distances.max()), _CORRECTION_MARGIN)


def _project(
    state: SearchState, surrogate: Surrogate, centre: Floats, z: Floats, unit: float, margin: float
) -> Floats | None:
    """Only the reals in which `z` is at the centre move. `margin` is in `unit`s of distance."""
    archive, n = state.archive, len(z)
    jacobian, c = surrogate.jacobian(z - centre)[1:], surrogate.values(z - centre)[1:]
    norms = np.linalg.norm(jacobian, axis=1)
    rows = np.flatnonzero(norms > 0)
    low = (archive.lower - c)[rows] / (norms[rows] * unit)
    high = (archive.upper - c)[rows] / (norms[rows] * unit)
    margins = np.minimum(margin, 0.25 * (high - low))
    normals = np.ascontiguousarray(jacobian[rows] / norms[rows, None])
    program = QuadraticProgram(np.eye(n), np.zeros(n), normals, low + margins, high - margins)
    free = state.coordinates.real & (z == centre)
    if state.rules:
        free &= state.rules.active(z)
        rule_rows = LocalRules(state.rules, z).scaled_rows(np.zeros(n), unit * free)
        program = program.with_rules(*rule_rows[:3])
    left, right = np.maximum(-z / unit, -_FURTHEST), np.minimum((1 - z) / unit, _FURTHEST)
    found = program.solve(left * free, right * free)
    return state.admit(np.clip(z + unit * found[0], 0, 1)) if found else None
