"""The best position of some smooth functions inside a box, by sequential quadratic programming."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram, convexify

# After the first rounds, a few more that shrink fast bring it back onto limits that curve.
_ROUNDS, _CLOSING_ROUNDS, _CLOSING = 8, 5, 0.25
_SETTLED = 1e-3  # a correction this small beside the whole move is the last
_ONWARD, _BACK = 2.0, 0.5  # a correction's limit over the last one's length, by the way that went
_PASSES = 4  # of all the rounds, where a rule is curved
_WIDEST_MARGIN = 0.499  # of the band between two limits, so that some of it is left
_FLATTEST_DIAGONAL = 0.01  # the least curvature of a separable function, over its typical slope
_EPIGRAPH_CURVATURE = 1e-4  # the solver needs some, also in the variable that bounds the objective


class Functions(Protocol):
    """The largest of the first `objectives` rows is minimised, and the others keep their limits."""

    objectives: int
    lower: Floats
    upper: Floats

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        """The rows' values, and their Jacobian."""

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        """Of a weighted sum of the rows. Separable functions give only its diagonal."""


class Plane(NamedTuple):
    """It allows the positions with `normal @ z <= limit`."""

    normal: Floats
    limit: float


@dataclass
class Expansion:
    """A quadratic program about a position, in the moves of the `free` variables in their `unit`.

    Any further variable of the program has no bounds.
    """

    program: QuadraticProgram
    origin: Floats
    free: Bools
    unit: Floats

    def bounds(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        low, high = ((corner - self.origin)[self.free] / self.unit for corner in (left, right))
        further = np.full(len(self.program.gradient) - len(low), np.inf)
        return np.append(low, -further), np.append(high, further)

    def position(self, move: Floats) -> Floats:
        z = self.origin.copy()
        z[self.free] += move[: len(self.unit)] * self.unit
        return z


class Solution(NamedTuple):
    z: Floats
    weights: Floats
    """Each row's Lagrange multiplier, in its own units. Those of the objective sum to 1."""
    reachable: bool
    """Every limit can be met inside the box. If not, `z` only nears them."""
    expansion: Expansion | None
    """The last one, unless nothing could move."""
    rule_weights: Floats


def narrowed(lower: Floats, upper: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """Limits moved inward by the margins, but never past the middle."""
    margins = np.minimum(margins, _WIDEST_MARGIN * (upper - lower))
    return lower + margins, upper - margins


@dataclass
class Subproblem:
    """Eq. (4), and with `rules`, eq. (24). Each row is scaled by its slope, so no unit matters."""

    functions: Functions
    left: Floats
    right: Floats
    margins: Callable[[Floats], Floats]
    """How far inside its limits each row is to stay, at a position."""
    rules: LocalRules | None = None
    edge: Plane | None = None
    damping: Floats | float = 0.0
    anchor: Floats | float = 0.0
    """The objective has the further term ½ Σ damping (z - anchor)²."""

    def limits(self, z: Floats) -> tuple[Floats, Floats]:
        return narrowed(self.functions.lower, self.functions.upper, self.margins(z))

    def solve(self, start: Floats, weights: Floats) -> Solution:
        """`weights` are a guess, for the first Hessian.

        A rule may curve far more than the box allows for, as a small ball does. So the solution is
        put back on the rules, and solved for again from there, until it stays.
        """
        rules = self.rules
        found = self._rounds(start, weights, np.zeros(len(rules.lower) if rules else 0))
        for _ in range(_PASSES - 1 if rules and rules.is_curved else 0):
            assert rules
            coordinates, z = rules.rules.coordinates, found.z
            if (near := rules.rules.near(coordinates.snap(z), ~coordinates.real)) is not None:
                z = np.where(coordinates.real, near, z)
            if np.abs(z - found.z).max() <= _SETTLED * np.abs(z - start).max():
                break
            found = self._rounds(z, found.weights, found.rule_weights)
        return found

    def _rounds(self, start: Floats, weights: Floats, rule_weights: Floats) -> Solution:
        """Each round solves a quadratic program, and later rounds correct for curvature."""
        z = np.clip(start, self.left, self.right)
        solution = Solution(z, weights, False, None, rule_weights)
        if not (self.right > self.left).any():
            return solution._replace(
                reachable=not self._broken(self.functions.linearise(z)[0]).any()
            )
        stride, last = np.inf, np.zeros(len(z))
        for count in range(_ROUNDS + _CLOSING_ROUNDS):
            if count >= _ROUNDS:
                values = self.functions.linearise(solution.z)[0]
                if not (solution.reachable and self._broken(values).any()):
                    break
                stride = _CLOSING * float(np.abs(last).max())
            before, found = solution.z, self._round(solution, stride)
            if count >= _ROUNDS and not found.reachable:
                break  # only the short stride kept it from the limits
            solution = found
            assert solution.expansion
            free, unit = solution.expansion.free, solution.expansion.unit
            move = np.zeros(len(z))
            move[free] = (solution.z - before)[free] / unit
            moved = float(np.abs(move).max())
            if moved <= _SETTLED * np.abs((solution.z - z)[free] / unit).max():
                break
            stride, last = moved * (_ONWARD if move @ last > 0 else _BACK), move
        return solution

    def _broken(self, values: Floats) -> Bools:
        return (values < self.functions.lower) | (values > self.functions.upper)

    def _round(self, last: Solution, stride: float) -> Solution:
        z, free, k = last.z, self.right > self.left, self.functions.objectives
        half_widths = (self.right - self.left) / 2
        unit, n = half_widths[free], int(free.sum())
        values, slopes = self.functions.linearise(z)
        slopes, (lower, upper) = slopes[:, free] * unit, self.limits(z)
        norms = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        # Only a constraint that the box can bring to a limit needs a row.
        near = np.minimum(values - lower, upper - values) < 2 * np.abs(slopes).sum(axis=1)
        kept = np.flatnonzero(near & (norms > 0))
        rows = slopes[kept] / norms[kept, None]
        low, high = (lower - values)[kept] / norms[kept], (upper - values)[kept] / norms[kept]
        normals = rows[last.weights[kept] != 0]
        if self.edge and (normal := self.edge.normal[free] * unit).any():
            length = np.linalg.norm(normal)
            rows, low = np.vstack([rows, normal / length]), np.append(low, -np.inf)
            high = np.append(high, (self.edge.limit - self.edge.normal @ z) / length)
        soft, rule_norms = len(rows), np.empty(0)
        if self.rules:
            ruled, *limits, rule_norms = self.rules.scaled_rows(z - self.rules.centre, half_widths)
            rows = np.vstack([rows, ruled[:, free]])
            low, high = np.append(low, limits[0]), np.append(high, limits[1])
            normals = np.vstack([normals, rows[soft:][last.rule_weights != 0]])
        hessian, size = self._hessian(last, normals, float(norms[:k].max()))
        gradient = (self.damping * (z - self.anchor))[free] * unit / size
        program = QuadraticProgram(hessian, gradient, rows, low, high, len(rows) - soft)
        program = _minimising(program, (values[:k] - values[:k].max()) / size, slopes[:k] / size)
        expansion = Expansion(program, z, free, unit)
        left, right = expansion.bounds(self.left, self.right)
        left[:n], right[:n] = np.maximum(left[:n], -stride), np.minimum(right[:n], stride)
        weights, rule_weights = np.eye(1, len(values))[0], last.rule_weights
        if found := program.solve(left, right):
            move, duals = found[0], found[2][len(left) :]
            if k > 1:
                weights[:k], duals = duals[:k], duals[k:]
            weights[kept] = duals[: len(kept)] * size / norms[kept]
            rule_weights = duals[soft:] * size / rule_norms
        else:
            move = _restoration(program, left, right)
        z = np.clip(expansion.position(move), self.left, self.right)
        reachable = found is not None and not self._broken(values)[norms == 0].any()
        return Solution(z, weights, reachable, expansion, rule_weights)

    def _hessian(self, last: Solution, normals: Floats, slope: float) -> tuple[Floats, float]:
        """The Lagrangian's, made convex, and the objective's unit by which it was divided."""
        z, free = last.z, self.right > self.left
        unit = (self.right - self.left)[free] / 2
        hessian = self.functions.hessian(z, last.weights)
        damping = (self.damping * np.ones(len(z)))[free] * unit**2
        if self.rules:
            bend = self.rules.hessian(z - self.rules.centre, last.rule_weights)
            hessian = hessian + (bend if hessian.ndim == 2 else bend.diagonal())
        if hessian.ndim == 1:
            least = _FLATTEST_DIAGONAL * (slope or 1.0) / np.sqrt(len(unit))
            diagonal = np.maximum(hessian[free] * unit**2, least) + damping
            size = max(slope, float(diagonal.max()))
            return np.diag(diagonal / size), size
        hessian = hessian[np.ix_(free, free)] * unit * unit[:, None] + np.diag(damping)
        size = max(slope, float(np.abs(hessian).max())) or 1.0
        sides = np.eye(len(unit))[((z == self.left) | (z == self.right))[free]]
        return convexify(hessian / size, np.vstack([sides, normals])), size


def _minimising(program: QuadraticProgram, values: Floats, slopes: Floats) -> QuadraticProgram:
    """The program with the largest of these linear functions added to its objective.

    Several take one more variable, which lies above them all, and come first among the rows.
    """
    if len(values) == 1:
        rows = np.ascontiguousarray(program.rows)
        return replace(program, gradient=program.gradient + slopes[0], rows=rows)
    hessian = np.pad(program.hessian, (0, 1))
    hessian[-1, -1] = _EPIGRAPH_CURVATURE
    above = np.append(-np.ones(len(values)), np.zeros(len(program.rows)))
    return QuadraticProgram(
        hessian,
        np.append(program.gradient, 1.0),
        np.ascontiguousarray(np.column_stack([np.vstack([slopes, program.rows]), above])),
        np.append(np.full(len(values), -np.inf), program.low),
        np.append(-values, program.high),
        program.hard,
    )


def _restoration(program: QuadraticProgram, left: Floats, right: Floats) -> Floats:
    """Come as near the limits as the box allows, and then do the best for the objective."""
    move = program.least_violation(left, right)
    reached = program.rows @ move
    low, high = np.minimum(program.low, reached - 1e-12), np.maximum(program.high, reached + 1e-12)
    found = replace(program, low=low, high=high).solve(left, right)
    return found[0] if found else move
