"""The best design of a model inside a box, by sequential quadratic programming."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.base import Floats
from cga_service.search.auto.model import Model
from cga_service.search.auto.qp import Program, convex


@dataclass
class Step:
    offset: Floats
    multipliers: Floats
    """(m,) in the outputs' own units."""
    reachable: bool
    """The model meets every limit inside the box. If not, the step only nears them."""
    program: Program
    """The last quadratic program, in units of the box's reach."""
    origin: Floats
    """The offset about which that program was formed."""


def best_step(
    model: Model,
    limits: tuple[Floats, Floats],
    box: tuple[Floats, Floats],
    reach: Floats,
    multipliers: Floats,
    start: Floats,
) -> Step:
    """Each round solves a quadratic program, and later rounds correct for the model's bends."""
    n = len(reach)
    moves = box[1] > box[0]
    s, active, stride, reachable = start, None, 2.0, True
    for _ in range(4):
        y, slopes = model.values(s), model.slopes(s) * (reach * moves)
        norms = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        flat = norms[1:] == 0
        norms[norms == 0] = 1.0
        rows = slopes[1:] / norms[1:, None]
        low, high = (limits[0] - y[1:]) / norms[1:], (limits[1] - y[1:]) / norms[1:]
        low[flat], high[flat] = -np.inf, np.inf
        left = np.maximum((box[0] - s) / reach, -stride)
        right = np.minimum((box[1] - s) / reach, stride)
        hessian = model.curvature(s, np.append(1.0, multipliers))
        hessian *= np.outer(reach * moves, reach * moves)
        size = max(norms[0], np.abs(hessian).max())
        if active is None:
            active = np.vstack([np.eye(n)[(left == 0) | (right == 0)], rows[multipliers != 0]])
        if model.wall:
            normal, limit = model.wall
            length = float(np.linalg.norm(normal * reach))
            rows = np.vstack([rows, normal * reach / length])
            low, high = np.append(low, -np.inf), np.append(high, (limit - normal @ s) / length)
        hessian = convex(hessian / size, active, 1e-5)
        program = Program(hessian, slopes[0] / size, np.ascontiguousarray(rows), low, high)
        origin, found = s, program.solve(left, right)
        reachable = found is not None
        if found is None:
            d = program.nearest(0.9 * left, 0.9 * right)
            reached = rows @ d
            eased = np.minimum(low, reached - 1e-9), np.maximum(high, reached + 1e-9)
            found = Program(hessian, program.gradient, program.rows, *eased).solve(left, right)
            d = found[0] if found else d
            multipliers = np.zeros_like(multipliers)
        else:
            d, _, duals = found
            multipliers = duals[n : n + len(multipliers)] * size / norms[1:]
            active = np.vstack([np.eye(n)[duals[:n] != 0], rows[duals[n:] != 0]])
        s = s + d * reach
        moved = np.abs(d).max()
        if moved <= 1e-3 * np.abs(s / reach).max():
            break
        stride = max(0.5 * moved, 1e-6)
    return Step(s, multipliers, reachable, program, origin)
