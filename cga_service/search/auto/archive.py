"""The designs simulated so far, each with the count, mean and variance of its outputs."""

import moocore
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cga_service.search import confidence
from cga_service.search.base import Bools, Floats, Ints, Task
from cga_service.search.numerics.outputs import failed, quotient
from cga_service.search.state import Stateful, own_names

SAME_POSITION = 3e-13
"""Positions this close are one design: a study rounds to 1.4e-14, which a log scale magnifies."""

# It keeps so many designs, or fewer if they would be more numbers than this: a snapshot must stay
# small. But a model of n variables needs more than n.
_CAPACITY, _MOST_NUMBERS, _FEWEST, _FEWEST_PER_VARIABLE = 1500, 600_000, 300, 2
_SHARE_OF_OTHERS = 0.25  # of the rows, at least, hold designs that are neither members nor repeated
_DESIGNS_POOLED = 4  # the best repeated ones, for the noise at an end of the front
_COLUMNS = (
    "_z",
    "_y",
    "_inputs",
    "_squares",
    "_counts",
    "_crashes",
    "_ages",
    "_is_local",
    "_radii",
)


class Archive(Stateful):
    """Positions and their mean outputs `y`: the objectives, then the constraints. NaN if missing.

    Exact data has a count of 1. The study keeps every trial and the whole front: this does not.
    """

    stored = own_names(*_COLUMNS, "members", "count", "looks") | own_names(
        "_at_limit", "_inside", "_any_violation", "_on_bounds", "failures"
    )
    fixed = ("lower", "upper", "objectives", "_capacity", "_direction")

    def __init__(self, task: Task, inputs: int = 0) -> None:
        self._task, self.objectives = task, task.objectives
        self.lower, self.upper, k = task.lower, task.upper, task.objectives + task.m
        fewest = _FEWEST + _FEWEST_PER_VARIABLE * task.n
        self._capacity = max(min(_CAPACITY, _MOST_NUMBERS // (task.n + k + inputs)), fewest)
        self._z, self._y = np.empty((0, task.n)), np.empty((0, k))
        self._inputs = np.empty((0, inputs))
        self._squares = np.empty((0, k * task.noisy))
        self._counts = np.empty((0, 2))
        """The trials that gave the objectives, which an infeasible one may lack, and the rest."""
        self._crashes, self._radii = np.empty(0), np.empty(0)
        self._ages, self._is_local = np.empty(0, dtype=np.int64), np.empty(0, dtype=bool)
        self.members = np.empty(0, dtype=np.int64)
        """The rows of the feasible designs that no other dominates, as the study judges them."""
        self.count = self.failures = 0
        """How many designs it has ever had, and how many of those here have only failed."""
        self.looks = 0.0
        """As the study counts them, eq. 2 of noise.md."""
        self._at_limit, self._inside = np.zeros(task.m, dtype=bool), task.lower == task.upper
        self._any_violation = False
        self._on_bounds = np.zeros((2, 2, task.n), dtype=np.int64)
        """How many designs worked, and how many failed, on each lower and each upper bound."""
        self._direction = np.random.default_rng(0).uniform(0.5, 1, task.n) / task.n
        """Positions are first compared along it, which is quick and rules out nearly all."""

    def __len__(self) -> int:
        return min(self.count, self._capacity)

    @property
    def z(self) -> Floats:
        return self._z[: len(self)]

    @property
    def y(self) -> Floats:
        return self._y[: len(self)]

    @property
    def inputs(self) -> Floats:
        """Of the formulas that are composed. NaN if they were not told."""
        return self._inputs[: len(self)]

    @property
    def squares(self) -> Floats:
        """Under noise, the sums of squared deviations from the means."""
        return self._squares[: len(self)]

    @property
    def successes(self) -> Floats:
        return self._counts[: len(self), 1]

    @property
    def crashes(self) -> Floats:
        return self._crashes[: len(self)]

    @property
    def radii(self) -> Floats:
        """Of each design's own trust region, or 0 if it has had none. They may be written."""
        return self._radii[: len(self)]

    @property
    def front(self) -> Floats:
        """The members' objectives."""
        return self._y[self.members, : self.objectives]

    def noise_at_ends(self) -> Floats:
        """Each objective's standard deviation, among the repeated designs that are best in it."""
        rows, p = np.flatnonzero(self._counts[: len(self), 0] > 1), self.objectives
        rows = rows[np.argsort(self._y[rows, :p], axis=0, kind="stable")[:_DESIGNS_POOLED]]
        freedom = (self._counts[rows, 0] - 1).sum(axis=0)
        return np.sqrt(quotient(self._squares[rows, np.arange(p)].sum(axis=0), freedom))

    def numbers(self, row: int) -> Floats:
        """All that a design gave: its outputs, and then the inputs."""
        return np.append(self._y[row], self._inputs[row])

    def counts(self, rows: Ints | int) -> Floats:
        """For each output, the trials that gave it."""
        return np.repeat(self._counts[rows], [self.objectives, len(self.lower)], axis=-1)

    def latest(self, count: int) -> Ints:
        return np.argsort(self._ages[: len(self)], kind="stable")[-count:]

    def find(self, z: Floats) -> int | None:
        """This design's row, if it is still here."""
        along = np.abs(self.z @ self._direction - z @ self._direction)
        rows = np.flatnonzero(along < 2 * SAME_POSITION)
        rows = rows[np.abs(self._z[rows] - z).max(axis=1) < SAME_POSITION]
        return int(rows[0]) if len(rows) else None

    def holds(self, z: Floats) -> bool:
        return self.find(z) is not None

    def add(self, z: Floats, y: Floats, local: bool, inputs: Floats | float = np.nan) -> None:
        """Take a trial, by eq. 1 of noise.md. Without noise, a second one tells nothing."""
        if (row := self.find(z)) is None:
            row = self._new_row(z, local)
            self._inputs[row] = inputs
        elif not self._task.noisy:
            return
        c = y[self.objectives :]
        self._at_limit |= (c == self.lower) | (c == self.upper)
        self._inside |= (c > self.lower) & (c < self.upper)
        self._any_violation |= bool((self.violations(y) > 0).any())
        self._on_bounds[int(np.isnan(y).any())] += [z <= 0, z >= 1]
        if failed(y):
            self._crashes[row] += 1
        else:
            is_whole = not np.isnan(y).any()
            self._counts[row] += [is_whole, True]
            given = slice(0 if is_whole else self.objectives, None)
            means, y = np.nan_to_num(self._y[row, given]), y[given]
            self._y[row, given] = new = means + (y - means) / self.counts(row)[given]
            if self._task.noisy:
                self._squares[row, given] += (y - means) * (y - new)
                self.looks += confidence.added_looks(int(self._counts[row, 1]))
            self._update_members(row)
        self.failures = int(np.count_nonzero(self.successes == 0))

    def violations(self, y: Floats) -> Floats:
        """The constraints are the last of `y`, whatever stands before them."""
        c = y[..., y.shape[-1] - len(self.lower) :]
        return np.maximum(np.maximum(self.lower - c, c - self.upper), 0.0)

    def is_feasible(self, y: Floats) -> bool:
        return not (np.isnan(y).any() or self.violations(y).any())

    def standard_errors(self, rows: Ints | int) -> Floats:
        counts = self.counts(rows)
        return np.asarray(np.sqrt(self._squares[rows] / np.maximum(counts * (counts - 1), 1)))

    def verdicts(self, rows: Ints, looks: float) -> tuple[Bools, Floats]:
        """Whether each design is surely feasible, and what its objectives are surely within.

        Under noise these are eqs. 4 and 5 of noise.md.
        """
        y, p = self._y[rows], self.objectives
        if not self._task.noisy:
            return np.asarray(~np.isnan(y[:, 0]) & ~self.violations(y).any(axis=1)), y[:, :p]
        counts = self.counts(rows)
        reach = self.standard_errors(rows) * confidence.multiplier(counts, looks)
        low, high = y - reach, y + reach
        met = confidence.confirmed(counts[:, p:], low[:, p:], high[:, p:], self.lower, self.upper)
        return met & (counts[:, 0] >= confidence.FEWEST_TRIALS), high[:, :p]

    @property
    def clipped_constraints(self) -> Bools:
        """The constraints that seem to report a violation: at their limit, but never within it."""
        clipped: Bools = self._at_limit & ~self._inside
        return clipped

    @property
    def limits_are_fatal(self) -> bool:
        """Whether designs seem to fail instead of violating a limit: some have, and none has."""
        return len(self.lower) > 0 and self.failures >= 2 and not self._any_violation

    def bound_fails(self) -> Bools:
        """(2, n) the lower and upper bounds on which designs have failed, and none has worked."""
        fails: Bools = (self._on_bounds[1] > 0) & (self._on_bounds[0] == 0)
        return fails

    def failing_shares(self, z: Floats) -> Floats:
        """For each position, the share of the three nearest designs that failed."""
        if self.failures < 2 or len(self) < 4:
            return np.zeros(len(z))
        nearest = np.argpartition(cdist(z, self.z, "sqeuclidean"), 3)[:, :3]
        return np.asarray(failed(self.y)[nearest].mean(axis=1))

    def likely_to_fail(self, z: Floats) -> bool:
        return bool(self.failing_shares(z[None])[0] > 0.5)

    @property
    def _is_repeated(self) -> Bools:
        return self.successes >= confidence.FEWEST_TRIALS

    def _update_members(self, row: int) -> None:
        """A repeated design's verdict can change, so every such design is judged anew."""
        rows = np.union1d(np.append(self.members, row), np.flatnonzero(self._is_repeated))
        feasible, bounds = self.verdicts(rows, self.looks)
        if feasible[rows == row].any() or self._is_repeated[row]:
            rows, bounds = rows[feasible], np.pad(bounds[feasible], ((0, 0), (0, 1)))
            self.members = rows[moocore.is_nondominated(bounds)] if len(rows) else rows

    def _new_row(self, z: Floats, local: bool) -> int:
        row = len(self) if self.count < self._capacity else self._dispensable()
        for name in _COLUMNS:
            column = getattr(self, name)
            if row == len(column):
                more = np.zeros((min(row + 16, self._capacity - row), *column.shape[1:]))
                setattr(self, name, column := np.concatenate([column, more.astype(column.dtype)]))
            column[row] = 0
        self._z[row], self._y[row] = z, np.nan
        self._ages[row], self._is_local[row] = self.count, local
        self.members, self.count = self.members[self.members != row], self.count + 1
        return row

    def _dispensable(self) -> int:
        """The oldest of the commoner kind, so that no flood pushes out the local searches' designs.

        Members and repeated designs stay until they crowd out the others.
        """
        others = ~self._is_repeated
        others[self.members] = False
        if others.mean() < _SHARE_OF_OTHERS:
            if 2 * len(self.members) > len(self):
                return self._most_crowded()
            others = ~np.isin(np.arange(len(self)), self.members)
        rows = np.flatnonzero(others & (self._is_local == (self._is_local[others].mean() > 0.5)))
        return int(rows[self._ages[rows].argmin()])

    def _most_crowded(self) -> int:
        """The member nearest to another. The best in each objective is never that."""
        scaled = moocore.normalise(self.front)
        gaps = KDTree(scaled).query(scaled, k=[2])[0][:, 0]
        gaps[self.front.argmin(axis=0)] = np.inf
        return int(self.members[gaps.argmin()])
