"""The best design of a surrogate inside a box, by sequential quadratic programming."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cga_service.search.auto.trust_region.surrogate import Surrogate
from cga_service.search.base import Floats
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram, convexify

Limits = Callable[[float], tuple[Floats, Floats]]
"""The constraints' lower and upper limits to aim for, given the length of the step."""

_ROUNDS, _HESSIANS = 4, 2  # the later rounds keep the last Hessian
_SETTLED = 1e-3  # a correction this small beside the step is the last
_PASSES = 4  # of all the rounds, where a rule is curved


@dataclass
class Step:
    offset: Floats
    multipliers: Floats
    """(m,) in the outputs' own units."""
    reachable: bool
    """The surrogate meets every limit inside the box. If not, the step only nears them."""
    program: QuadraticProgram
    """The last quadratic program, in units of the box's reach."""
    origin: Floats
    """The offset about which that program was formed."""
    rule_multipliers: Floats


def best_step(
    surrogate: Surrogate,
    limits: Limits,
    box: tuple[Floats, Floats],
    reach: Floats,
    multipliers: Floats,
    start: Floats,
    rules: LocalRules | None = None,
) -> Step:
    """The solution of eq. (4), and with `rules`, of eq. (24).

    A rule may curve far more than the box allows for, as a small ball does. So the solution is put
    back on the rules, and solved for again from there, until it stays.
    """
    of_rules = np.zeros(len(rules.lower) if rules else 0)
    step = _rounds(surrogate, limits, box, reach, multipliers, start, rules, of_rules)
    if not (rules and rules.is_curved):
        return step
    coordinates = rules.rules.coordinates
    for _ in range(_PASSES - 1):
        z = rules.centre + step.offset
        if (found := rules.rules.near(coordinates.snap(z), ~coordinates.real)) is not None:
            z = np.where(coordinates.real, found, z)
        start, of_rules = np.clip(z - rules.centre, *box), step.rule_multipliers
        step = _rounds(surrogate, limits, box, reach, step.multipliers, start, rules, of_rules)
        if np.abs(step.offset - start).max() <= _SETTLED * np.abs(start).max():
            break
    return step


def _rounds(
    surrogate: Surrogate,
    limits: Limits,
    box: tuple[Floats, Floats],
    reach: Floats,
    multipliers: Floats,
    start: Floats,
    rules: LocalRules | None,
    rule_multipliers: Floats,
) -> Step:
    """Each round solves a quadratic program, and later rounds correct for curvature.

    Every output is scaled by its own slope, so that no unit matters.
    """
    n, m = len(reach), len(multipliers)
    scale, sides = reach * (box[1] > box[0]), np.eye(n)
    s, stride, length = start, 2.0, 0.0
    for round_ in range(_ROUNDS):
        y, jacobian = surrogate.values(s), surrogate.jacobian(s) * scale
        norms = np.sqrt(np.einsum("ij,ij->i", jacobian, jacobian))
        flat = norms == 0
        norms[flat] = 1.0
        rows, (lower, upper) = jacobian[1:] / norms[1:, None], limits(length)
        low, high = (lower - y[1:]) / norms[1:], (upper - y[1:]) / norms[1:]
        low[flat[1:]], high[flat[1:]] = -np.inf, np.inf
        left = np.maximum((box[0] - s) / reach, -stride)
        right = np.minimum((box[1] - s) / reach, stride)
        if round_ == 0:
            active = np.concatenate([(left == 0) | (right == 0), multipliers != 0])
        if rules:
            rule_rows, rule_low, rule_high, rule_norms = rules.scaled_rows(s, scale)
        if round_ < _HESSIANS:
            hessian, normals = surrogate.hessian(s, multipliers), np.vstack([sides, rows])[active]
            if rules:
                hessian += rules.hessian(s, rule_multipliers)
                normals = np.vstack([normals, rule_rows[rule_multipliers != 0]])
            hessian = hessian * scale * scale[:, None]
            size = max(0.0 if flat[0] else norms[0], np.abs(hessian).max()) or 1.0
            hessian = convexify(hessian / size, normals)
        if surrogate.hidden_constraint:
            normal, limit = surrogate.hidden_constraint
            unit = np.linalg.norm(normal * reach)
            rows = np.vstack([rows, normal * reach / unit])
            low, high = np.append(low, -np.inf), np.append(high, (limit - normal @ s) / unit)
        rows, origin = np.ascontiguousarray(rows), s
        program = QuadraticProgram(hessian, jacobian[0] / size, rows, low, high)
        if rules:
            program = program.with_rules(rule_rows, rule_low, rule_high)
        if found := program.solve(left, right):
            d, _, duals = found
            if rules:
                rule_multipliers = duals[n + len(rows) :] * size / rule_norms
            multipliers, active = duals[n : n + m] * size / norms[1:], duals[: n + m] != 0
        else:
            d, multipliers = _restoration_step(program, left, right), np.zeros(m)
        s = s + d * reach
        moved, length = np.abs(d).max(), float(np.abs(s).max())
        if moved <= _SETTLED * np.abs(s / reach).max():
            break
        stride = max(0.5 * moved, 1e-6)
    return Step(s, multipliers, found is not None, program, origin, rule_multipliers)


def _restoration_step(program: QuadraticProgram, left: Floats, right: Floats) -> Floats:
    """Come as near the limits as the box allows, and then do the best for the objective."""
    d = program.least_violation(left, right)
    reached = program.rows @ d
    low, high = np.minimum(program.low, reached - 1e-12), np.maximum(program.high, reached + 1e-12)
    found = replace(program, low=low, high=high).solve(left, right)
    return found[0] if found else d
