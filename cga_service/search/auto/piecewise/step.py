"""The best design of a piecewise model inside a box, by sequential quadratic programming."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.piecewise.pieces import Pieces
from cga_service.search.base import Floats
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram, convexify

_ROUNDS = 4
_SETTLED = 1e-4  # a correction this small beside the step is the last
_EPIGRAPH_CURVATURE = 1e-4  # the solver needs some, also in the variable that bounds the objective


class PiecewiseStep(NamedTuple):
    z: Floats
    weights: Floats
    """Each piece's Lagrange multiplier. Those of the objective sum to 1."""
    reachable: bool


def piecewise_step(
    pieces: Pieces,
    shifts: Floats,
    limits: tuple[Floats, Floats],
    centre: Floats,
    box: tuple[Floats, Floats],
    weights: Floats,
    rules: LocalRules | None = None,
) -> PiecewiseStep:
    """Minimise a bound on the objective's pieces, with every other piece within its limits.

    `shifts` are added to the pieces, and `limits` and `weights` also have an entry for each.
    """
    n, of_objective = len(centre), pieces.outputs == 0
    radius = float(np.maximum(box[1] - centre, centre - box[0]).max())
    z, stride, free = centre, 2.0, box[1] > box[0]
    rule_multipliers = np.zeros(len(rules.lower) if rules else 0)
    for _ in range(_ROUNDS):
        values, gradients = pieces.at(z)
        values, gradients = values + shifts, gradients * (radius * free)
        norms = np.linalg.norm(gradients, axis=1)
        unit = float(norms[of_objective].max()) or 1.0
        flat = (norms == 0) & ~of_objective
        norms = np.where(of_objective | flat, unit, norms)
        rows = np.column_stack([gradients / norms[:, None], -1.0 * of_objective])
        upper = np.where(of_objective, values[of_objective].max(), limits[1])
        low, high = (limits[0] - values) / norms, (upper - values) / norms
        low[flat | of_objective], high[flat] = -np.inf, np.inf
        lagrangian = np.tensordot(weights, pieces.hessians, 1) * np.outer(free, free)
        if rules:
            lagrangian += rules.hessian(z - centre, rule_multipliers) * np.outer(free, free)
        hessian = np.diag(np.full(n + 1, _EPIGRAPH_CURVATURE))
        active = rows[(weights != 0) & ~of_objective, :n]
        hessian[:n, :n] = convexify(lagrangian * radius**2 / unit, active)
        program = QuadraticProgram(hessian, np.eye(n + 1)[n], rows, low, high)
        if rules:
            normals, rule_low, rule_high, rule_norms = rules.scaled_rows(
                z - centre, np.where(free, radius, 0.0)
            )
            program = program.with_rules(np.pad(normals, ((0, 0), (0, 1))), rule_low, rule_high)
        left = np.append(np.maximum((box[0] - z) / radius, -stride), -np.inf)
        right = np.append(np.minimum((box[1] - z) / radius, stride), np.inf)
        if found := program.solve(left, right):
            d, duals = found[0][:n], found[2][n + 1 :] * unit
            weights = duals[: len(pieces)] / norms
            if rules:
                rule_multipliers = duals[len(pieces) :] / rule_norms
        else:
            d, weights = program.least_violation(left, right)[:n], np.zeros(len(pieces))
        z = np.clip(z + radius * d, box[0], box[1])
        if np.abs(d).max() * radius <= _SETTLED * np.abs(z - centre).max():
            break
        stride = max(0.5 * float(np.abs(d).max()), 1e-9)
    return PiecewiseStep(z, weights, found is not None)
