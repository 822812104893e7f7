"""What every fitted model has, and the step that is taken on any of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, Ints
from cga_service.search.numerics.branch_and_bound import branch_and_bound
from cga_service.search.numerics.sqp import Solution, Subproblem

IsTaboo = Callable[[Floats], bool]
"""Whether a step must not end on the levels of this position."""


class Model(ABC):
    """The aimed outputs, as smooth functions of the position: the *rows* of a `Subproblem`.

    An output is one row, unless it is the largest of several.
    """

    objectives = 1

    def __init__(self, state: SearchState) -> None:
        self.coordinates, archive = state.coordinates, state.archive
        self.lower, self.upper = np.append(-np.inf, archive.lower), np.append(np.inf, archive.upper)
        self.outputs: Ints = np.arange(len(self.lower))
        """The output of each row."""
        self.tops = self.outputs
        """The row of each output, at the centre."""
        self.noise = np.zeros(len(self.lower))
        """The standard deviation of each output's noise."""

    @abstractmethod
    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        """The rows' values, and their Jacobian."""

    @abstractmethod
    def hessian(self, z: Floats, weights: Floats) -> Floats:
        """Of a weighted sum of the rows. A separable model gives only its diagonal."""

    def values(self, z: Floats) -> Floats:
        """The predicted outputs."""
        return self.linearise(z)[0]

    def slopes(self, z: Floats) -> Floats:
        """The outputs' Jacobian."""
        return self.linearise(z)[1][self.tops]

    def weights(self, multipliers: Floats) -> Floats:
        """Of the rows in the Lagrangian, given the constraints' multipliers."""
        weights = np.zeros(len(self.outputs))
        weights[self.tops] = np.append(1.0, multipliers)
        return weights

    def on_levels(self, problem: Subproblem, found: Solution, is_taboo: IsTaboo) -> Floats | None:
        """A good position near a solution, with every integer and catalogue on a level."""
        assert found.expansion
        box = problem.left, problem.right
        return branch_and_bound(found.expansion, self.coordinates, box, is_taboo)


def solve_step(
    model: Model,
    problem: Subproblem,
    start: Floats,
    multipliers: Floats,
    is_taboo: IsTaboo = lambda z: False,
) -> Solution:
    """Step as if all variables were real, then choose levels, then suit the reals to them."""
    coordinates, free = model.coordinates, problem.right > problem.left
    found = problem.solve(start, model.weights(multipliers))
    if not (free & coordinates.ordinal).any():
        return found
    levels = model.on_levels(problem, found, is_taboo)
    z, real = coordinates.snap(found.z if levels is None else levels), coordinates.real
    if not (free & real).any():
        return found._replace(z=z)
    left, right = np.where(real, [problem.left, problem.right], z)
    return replace(problem, left=left, right=right).solve(z, found.weights)
