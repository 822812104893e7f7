"""Putting a subproblem's integer and catalogue variables on their levels, with HiGHS."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from cga_service.search.base import Floats, Ints
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.outputs import quotient
from cga_service.search.numerics.sqp import Subproblem
from cga_service.system.highs import milp

_NEIGHBOURS = (-1, 0, 1, 2)  # the levels considered, from the one at or below the real solution
_NODES = 50  # of branch and bound. A limit on time would make a run depend on the machine
# The variables left to branch and bound, whose effort grows fast with the constraints: this many
# over their number. Linear programs settle the others.
_BRANCHED = 60
_FIXED_SHARE, _FEWEST_FIXED = 0.4, 4  # of the undecided variables, after each linear program
_VIOLATION_COST = 100.0  # of a unit of a row, where no column has a cost or an entry above 1
_NEGLIGIBLE = 1e-4  # an entry that the solver is spared
_REAL_ROOM = 0.1  # of its box, for a real variable to follow the levels


@dataclass
class _Assignment:
    """A linear program with a yes/no column for each candidate level, and then the reals' columns.

    Rows may be violated at a cost, so it always has a solution.
    """

    variables: Ints
    """The variable, counted among the ordinal ones, of each yes/no column."""
    costs: Floats
    matrix: Floats
    low: Floats
    high: Floats
    lowest: Floats
    highest: Floats

    def solve(self) -> Floats | None:
        """Fix the surest levels by linear programs, leave the rest to branch and bound, mend."""
        k, count = len(self.low), len(self.variables)
        one_level = sparse.csr_array(
            (np.ones(count), (self.variables, np.arange(count))),
            shape=(self.variables.max() + 1, len(self.costs) + 2 * k),
        )
        matrix = sparse.csr_array(np.where(np.abs(self.matrix) > _NEGLIGIBLE, self.matrix, 0.0))
        elastic = sparse.hstack([matrix, sparse.eye(k), -sparse.eye(k)])
        rows = [LinearConstraint(one_level, 1, 1), LinearConstraint(elastic, self.low, self.high)]
        costs = np.append(self.costs, np.full(2 * k, _VIOLATION_COST))
        lowest = np.append(self.lowest, np.zeros(2 * k))
        highest = np.append(self.highest, np.full(2 * k, np.inf))
        undecided, few = np.unique(self.variables), _BRANCHED // max(k, 1) + _FEWEST_FIXED
        while len(undecided) > few:
            if (x := milp(costs, constraints=rows, bounds=Bounds(lowest, highest)).x) is None:
                return None
            open_ = np.flatnonzero(np.isin(self.variables, undecided))
            surest = open_[np.argsort(-x[open_], kind="stable")]
            fixed = surest[: max(int(_FIXED_SHARE * len(undecided)), _FEWEST_FIXED)]
            fixed = fixed[np.unique(self.variables[fixed], return_index=True)[1]]
            lowest[fixed] = 1.0
            undecided = np.setdiff1d(undecided, self.variables[fixed])
        x = milp(
            costs,
            constraints=rows,
            bounds=Bounds(lowest, highest),
            integrality=np.arange(len(costs)) < count,
            options={"node_limit": _NODES},
        ).x
        return None if x is None else self._mend(x[: len(self.costs)])

    def _mend(self, x: Floats) -> Floats:
        """Change one level at a time while that helps. A level fixed early may have been wrong."""
        count = len(self.variables)
        x[:count] = np.rint(x[:count])
        for _ in range(count):
            chosen = np.flatnonzero(x[:count])
            current = chosen[np.argsort(self.variables[chosen])][self.variables]
            rows = (self.matrix @ x)[:, None] + self.matrix[:, :count] - self.matrix[:, current]
            excess = np.maximum(np.maximum(self.low[:, None] - rows, rows - self.high[:, None]), 0)
            violation = excess.sum(axis=0)
            relief = violation[current[0]] - violation
            extra = self.costs[:count] - self.costs[current]
            if relief.max() > 1e-9:  # the cheapest repair first
                best = int(np.where(relief > 1e-9, quotient(extra, relief), np.inf).argmin())
            else:
                best = int(np.where(relief >= 0, extra, np.inf).argmin())
                if not extra[best] < 0:
                    break
            x[current[best]], x[best] = 0.0, 1.0
        return x


def round_to_levels(
    problem: Subproblem,
    terms: Callable[[Floats], Floats],
    coordinates: Coordinates,
    relaxed: Floats,
) -> Floats | None:
    """The best position found near `relaxed` that has every ordinal variable on a level.

    Each output is a sum of `terms`, so with one yes/no variable for each candidate level it is
    exactly linear, eq. (17). Reals may move a little, along their tangents.
    """
    ordinal, real, left, right = coordinates.ordinal, coordinates.real, problem.left, problem.right
    below = np.floor(coordinates.level(relaxed) + 1e-9)
    levels = np.where(ordinal, [coordinates.from_levels(below + k) for k in _NEIGHBOURS], relaxed)
    allowed = (levels >= left - 1e-12) & (levels <= right + 1e-12)
    allowed[1:] &= levels[1:] != levels[:-1]
    allowed[1] |= ~allowed.any(axis=0)
    candidate, variable = np.nonzero(allowed & ordinal)
    count = len(variable)

    changes = np.array([terms(z) for z in levels]) - terms(relaxed)
    changes[:, 0] += 0.5 * problem.damping * (levels - problem.anchor) ** 2
    y, jacobian = problem.functions.linearise(relaxed)
    columns = np.hstack([changes[candidate, :, variable].T, jacobian[:, real]])
    room = _REAL_ROOM * (right - left)
    lowest = np.append(np.zeros(count), np.maximum(left - relaxed, -room)[real])
    highest = np.append(np.ones(count), np.minimum(right - relaxed, room)[real])

    reach = np.abs(columns) * np.maximum(highest, -lowest)
    units = np.where(reach.any(axis=1), reach.max(axis=1), 1.0)
    scaled = columns / units[:, None]
    low, high = (((limit - y) / units)[1:] for limit in problem.limits(relaxed))
    can_bind = np.minimum(-low, high) * units[1:] < reach[1:].sum(axis=1)
    rows = np.flatnonzero(reach[1:].any(axis=1) & can_bind)
    numbers = np.cumsum(ordinal)[variable] - 1
    x = _Assignment(
        numbers, scaled[0], scaled[1:][rows], low[rows], high[rows], lowest, highest
    ).solve()

    if x is None:
        return None
    z, chosen = relaxed.copy(), x[:count] > 0.5
    z[variable[chosen]] = levels[candidate[chosen], variable[chosen]]
    z[real] += x[count:]
    return z
