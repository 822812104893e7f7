"""The best design of a separable approximation inside a box."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cga_service.search.auto.separable.approximation import SeparableApproximation
from cga_service.search.base import Floats
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.quadratic_program import QuadraticProgram

_ROUNDS = 10
_SETTLED = 3e-3  # of the box: a correction this small is the last
_FLATTEST = 0.02  # the least curvature across the box, over a variable's typical slope
_STRIDE_KEPT = 0.7  # of the last correction, by the next


class Solution(NamedTuple):
    offset: Floats
    multipliers: Floats
    reachable: bool
    """The approximation meets every limit inside the box. If not, the offset only nears them."""


@dataclass
class Subproblem:
    """Minimise the approximate objective within limits and a box, near `start` if need be."""

    approximation: SeparableApproximation
    lower: Floats
    upper: Floats
    left: Floats
    right: Floats
    start: Floats
    proximity: float = 0.0
    """What moving a variable by its size from `start` costs, in typical slopes of the objective."""
    rules: LocalRules | None = None
    """Those about the anchor."""

    @property
    def typical_slope(self) -> float:
        """What the objective changes by if a variable changes by its size."""
        model = self.approximation
        return float(np.sqrt(np.mean((model.slopes[0] * model.sizes) ** 2))) or 1.0

    def solve(self, multipliers: Floats) -> Solution:
        """Sequential quadratic programming. Every Hessian is diagonal."""
        model, free = self.approximation, np.flatnonzero(self.right > self.left)
        s = np.clip(self.start, self.left, self.right)
        if not len(free):
            return Solution(s, multipliers, False)
        width, unit = (self.right - self.left)[free], self.typical_slope
        shares = width / model.sizes[free]
        pull, scale = self.proximity * unit * shares**2, unit * shares.mean()
        stride, reachable, rules = 1.0, False, self.rules
        rule_multipliers = np.zeros(len(rules.lower) if rules else 0)
        for _ in range(_ROUNDS):
            y, jacobian = model.values(s)[1:], model.jacobian(s)[:, free] * width
            lagrangian = np.append(1.0, multipliers) @ model.second_derivatives(s)[:, free]
            if rules:
                lagrangian += rules.hessian(s, rule_multipliers).diagonal()[free]
            diagonal = np.maximum(lagrangian * width**2, _FLATTEST * unit * shares) + pull
            gradient = jacobian[0] + pull * (s - self.start)[free] / width
            norms = np.linalg.norm(jacobian[1:], axis=1)
            # Only a constraint that the box can bring to a limit needs a row.
            slack = np.minimum(y - self.lower, self.upper - y)
            rows = np.flatnonzero((norms > 0) & (slack < stride * np.abs(jacobian[1:]).sum(axis=1)))
            program = QuadraticProgram(
                np.diag(diagonal / scale),
                gradient / scale,
                np.ascontiguousarray(jacobian[1:][rows] / norms[rows, None]),
                (self.lower - y)[rows] / norms[rows],
                (self.upper - y)[rows] / norms[rows],
            )
            if rules:
                normals, low, high, rule_norms = rules.scaled_rows(s, self.right - self.left)
                program = program.with_rules(normals[:, free], low, high)
            left = np.maximum((self.left - s)[free] / width, -stride)
            right = np.minimum((self.right - s)[free] / width, stride)
            multipliers = np.zeros(len(y))
            if found := program.solve(left, right):
                d, duals = found[0], found[2][len(free) :] * scale
                multipliers[rows] = duals[: len(rows)] / norms[rows]
                if rules:
                    rule_multipliers = duals[len(rows) :] / rule_norms
            else:
                d = program.least_violation(left, right)
            reachable = found is not None
            s[free] = np.clip(s[free] + d * width, self.left[free], self.right[free])
            if np.abs(d).max() < _SETTLED:
                break
            stride *= _STRIDE_KEPT
        return Solution(s, multipliers, reachable)
