"""The best feasible design on a small grid about the best one, in few simulations."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from cga_service.analysis.digest import Digest
from cga_service.analysis.local_model import LocalModel
from cga_service.search.base import Bools, Floats, Results
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.outputs import outputs_of
from cga_service.system.highs import milp

Picks = tuple[int, ...]
"""For each variable that moves, the index of its value."""

_FIRST_MARGIN, _MORE_MARGIN = 0.02, 2.0  # of a limit's change by one step, after each violation
_DISTANCE_COST = 1e-3  # of the objective's change by one step: among equals, the nearest is taken
_WORTH_SIMULATING = 0.2  # of what the rounding costs so far, as a predicted gain,
_LEAST_GAIN = 1e-4  # and this share of the objective
_ROUND_OFF = 1e-7  # of a rule's change by one step
# Of branch and bound, for up to so many variables. With more, each node is slower, the gap never
# closes, and the first solutions are as good as a drawing needs.
_NODES, _FEW_VARIABLES, _FEWEST_NODES = 2000, 12, 5
_MOST_LONG_SHOTS = 5  # designs that are simulated although the model expects none to be feasible


class RoundingSearch:
    """Each proposal solves eq. (4), with the model fitted anew to all that has been simulated."""

    def __init__(self, digest: Digest, positions: dict[int, Floats], is_near: Bools) -> None:
        """`positions` are the candidates of each variable that moves, by its dimension.

        `is_near` has an entry for each. The others serve only where no near design will do.
        """
        self._is_near, self._long_shots = is_near, 0
        self._digest, p = digest, digest.task.objectives
        sizes = [len(some) for some in positions.values()]
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        self._firsts = np.cumsum(sizes) - sizes
        self._moves = np.zeros((len(self._owners), digest.task.n))
        """A row for each candidate: the offset if only its variable moved."""
        dimensions = np.array(list(positions))[self._owners]
        offsets = np.concatenate(list(positions.values())) - digest.z[dimensions]
        self._moves[np.arange(len(offsets)), dimensions] = offsets
        self._steps = np.abs(offsets) / self._step_lengths(offsets)[self._owners]
        scales = np.abs(digest.y[:p])
        self._weights = 1 / np.where(scales > 0, scales, 1.0)
        self._tried: set[Picks] = set()
        self._least = np.inf
        """The least rise, among the feasible results."""
        self._margins = np.full(digest.task.m, _FIRST_MARGIN)

    def note(self, picks: Picks, results: Results, row: int) -> bool:
        """Take the result of a design on the grid, and say whether it is the best so far."""
        self._tried.add(picks)
        if not results.failed[row]:
            self._margins[results.v[row] > 0] *= _MORE_MARGIN
        rise = self._rise(outputs_of(results)[row] - self._digest.y)
        if is_best := bool(results.feasible[row] and rise < self._least):
            self._least = rise
        return is_best

    def propose(self) -> Picks:
        """Empty once no untried design promises enough."""
        with np.errstate(all="ignore"):
            model = LocalModel(self._digest)
            changes = np.array([model.changes(move) for move in self._moves])
            picks: Picks = ()
            values = model.values
            for _ in range(2):  # the second allows for what the moves of the first do together
                picks = self._solve(values, changes) or picks
                picks = picks or self._solve(values, changes, far=True)
                rows = self._firsts + picks if picks else self._firsts[:0]
                values = model.values + model.changes(self._moves[rows].sum(axis=0))
                rise = self._rise(values - model.values)
                values = values - changes[rows].sum(axis=0)
        if self._least < np.inf:
            wanted = max(_WORTH_SIMULATING * self._least, _LEAST_GAIN)
            picks = picks if rise < self._least - wanted else ()
        elif not picks and self._long_shots < _MOST_LONG_SHOTS:
            self._long_shots += 1  # the model may be wrong, so the nearest are tried all the same
            picks = self._solve(np.full(len(values), np.nan), 0 * changes)
        self._tried.add(picks)
        return picks

    def _rise(self, changes: Floats) -> float:
        """The largest relative rise of an objective.

        By their sum, a gain in one would pay for a loss in another, and the design would slide
        along the front, away from the compromise.
        """
        return float((changes[: len(self._weights)] * self._weights).max())

    def _step_lengths(self, offsets: Floats) -> Floats:
        owners, offsets = self._owners[self._is_near], offsets[self._is_near]
        spans = np.array([np.ptp(offsets[owners == i]) for i in range(len(self._firsts))])
        lengths: Floats = np.where(spans > 0, spans, 1.0) / np.bincount(owners)
        return lengths

    def _units(self, changes: Floats) -> Floats:
        """For each column, about its change if every variable moves by one step."""
        per_step = np.abs(changes) * (self._is_near / np.maximum(self._steps, 1.0))[:, None]
        units = np.linalg.norm(np.maximum.reduceat(per_step, self._firsts), axis=0)
        return np.where(units > 0, units, 1.0)

    def _solve(self, values: Floats, changes: Floats, far: bool = False) -> Picks:
        task, p, count = self._digest.task, len(self._weights), len(self._owners)
        rises = changes[:, :p] * self._weights
        rises = rises / self._units(np.abs(rises).sum(axis=1, keepdims=True))
        one_each = self._owners == np.arange(len(self._firsts))[:, None]
        rows = [LinearConstraint(one_each.astype(float), 1, 1)]
        if task.m and not np.isnan(values[p:]).any():
            units = self._units(changes[:, p:])
            low, high = (task.lower - values[p:]) / units, (task.upper - values[p:]) / units
            moved = changes[:, p:].any(axis=0)
            margins = np.minimum(self._margins, (high - low) / 4) * moved
            rows.append(LinearConstraint((changes[:, p:] / units).T, low + margins, high - margins))
        if self._digest.rules:
            rules = LocalRules(self._digest.rules, self._digest.z)
            centre = rules.values(np.zeros(task.n))
            shifts = np.array([rules.values(move) for move in self._moves]) - centre
            if len(centre):
                units = self._units(shifts)
                low, high = (rules.lower - centre) / units, (rules.upper - centre) / units
                rows.append(
                    LinearConstraint((shifts / units).T, low - _ROUND_OFF, high + _ROUND_OFF)
                )
        for picks in filter(None, self._tried):
            same = np.isin(np.arange(count), self._firsts + picks).astype(float)
            rows.append(LinearConstraint(same, 0, len(picks) - 1))
        # A last column, t, is at least each objective's rise.
        rows = [LinearConstraint(np.pad(row.A, ((0, 0), (0, 1))), row.lb, row.ub) for row in rows]
        rows.append(LinearConstraint(np.column_stack([rises.T, -np.ones(p)]), ub=0))
        allowed = self._is_near | far
        nodes = int(_NODES * min(_FEW_VARIABLES / len(self._firsts), 1) ** 3)
        found = milp(
            np.append(_DISTANCE_COST * self._steps**2, 1),
            constraints=rows,
            integrality=np.append(np.ones(count), 0),
            bounds=Bounds(np.append(np.zeros(count), -np.inf), np.append(allowed, np.inf)),
            options={"node_limit": max(nodes, _FEWEST_NODES), "mip_rel_gap": 0.01},
        )
        if found.x is None:
            return ()
        return tuple((np.flatnonzero(found.x[:count] > 0.5) - self._firsts).tolist())
