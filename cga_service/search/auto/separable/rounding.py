"""Putting a subproblem's integer and catalogue variables on their levels, with HiGHS."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from cga_service.search.auto.separable.subproblem import Subproblem
from cga_service.search.base import Floats, Ints
from cga_service.search.numerics.coordinates import Coordinates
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
                best = int(np.where(relief > 1e-9, extra / relief, np.inf).argmin())
            else:
                best = int(np.where(relief >= 0, extra, np.inf).argmin())
                if not extra[best] < 0:
                    break
            x[current[best]], x[best] = 0.0, 1.0
        return x


def round_to_levels(subproblem: Subproblem, coordinates: Coordinates, relaxed: Floats) -> Floats:
    """The best offset found near `relaxed` that has every ordinal variable on a level.

    The approximation is separable, so with one yes/no variable for each candidate level it is
    exactly linear, eq. (17). Reals may move a little, along their tangents.
    """
    model, ordinal, real = subproblem.approximation, coordinates.ordinal, coordinates.real
    left, right = subproblem.left, subproblem.right
    below = np.floor(coordinates.level(model.anchor + relaxed) + 1e-9)
    offsets = np.array([coordinates.from_levels(below + k) - model.anchor for k in _NEIGHBOURS])
    offsets = np.where(ordinal, offsets, relaxed)
    allowed = (offsets >= left - 1e-12) & (offsets <= right + 1e-12)
    allowed[1:] &= offsets[1:] != offsets[:-1]
    allowed[1] |= ~allowed.any(axis=0)
    candidate, variable = np.nonzero(allowed & ordinal)
    count = len(variable)

    changes = np.array([model.terms(s) for s in offsets]) - model.terms(relaxed)
    distances = (offsets - subproblem.start) / model.sizes
    changes[:, 0] += 0.5 * subproblem.proximity * subproblem.typical_slope * distances**2
    columns = np.hstack([changes[candidate, :, variable].T, model.jacobian(relaxed)[:, real]])
    room = _REAL_ROOM * (right - left)
    lowest = np.append(np.zeros(count), np.maximum(left - relaxed, -room)[real])
    highest = np.append(np.ones(count), np.minimum(right - relaxed, room)[real])

    reach = np.abs(columns) * np.maximum(highest, -lowest)
    units = np.where(reach.any(axis=1), reach.max(axis=1), 1.0)
    y, scaled = model.values(relaxed)[1:], columns / units[:, None]
    low, high = (subproblem.lower - y) / units[1:], (subproblem.upper - y) / units[1:]
    can_bind = np.minimum(-low, high) * units[1:] < reach[1:].sum(axis=1)
    rows = np.flatnonzero(reach[1:].any(axis=1) & can_bind)
    numbers = np.cumsum(ordinal)[variable] - 1
    x = _Assignment(
        numbers, scaled[0], scaled[1:][rows], low[rows], high[rows], lowest, highest
    ).solve()

    s = np.where(ordinal, coordinates.snap(model.anchor + relaxed) - model.anchor, relaxed)
    if x is not None:
        chosen = x[:count] > 0.5
        s[variable[chosen]] = offsets[candidate[chosen], variable[chosen]]
        s[real] += x[count:]
    return s
