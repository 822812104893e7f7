"""What an explanation needs of any number of results, gathered in one pass and bounded memory."""

import numpy as np

from cga_service.analysis.conflicts import Violations
from cga_service.analysis.history import History
from cga_service.search.base import Floats, Ints, Results, Task
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.outputs import outputs_of
from cga_service.search.numerics.position_rules import PositionRules
from cga_service.search.numerics.sentinels import Sentinels

_FEWEST_FITTED, _FITTED_PER_VARIABLE, _MOST_FITTED = 200, 3, 1200
_SHELLS = 24  # each reaches half as far as the last, and the innermost takes the rest
_FIRST, _SAMPLED = 1000, 2000  # results that stand for the whole study
_SENTINELS_REMEMBERED = 1000  # designs
_GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions shuffle a count evenly


class Digest:
    """Rows of outputs are the objectives, to be minimised, and then the constraints."""

    def __init__(self, task: Task, best: Results, count: int) -> None:
        """`count` results will be added, in the order of their trials."""
        self.task, self.coordinates = task, Coordinates(task)
        self.rules = PositionRules(task.rules, self.coordinates) if task.rules else None
        self.z: Floats = self.coordinates.from_cube(best.x[0])
        """The best design's position."""
        self.y: Floats = outputs_of(best)[0]
        self.active = self.rules.active(self.z) if self.rules else np.ones(task.n, dtype=bool)
        self.fitted = min(_FEWEST_FITTED + _FITTED_PER_VARIABLE * task.n, _MOST_FITTED)
        """The most results in one fit."""
        self.history, self.violations = History(task, count), Violations(task)
        self.lowest = np.full(len(self.y), np.inf)
        """Each output's least value."""
        self._near = self._sample = np.empty((0, 1 + task.n + len(self.y)))
        """Rows of a shuffling key, a place and its outputs."""
        self._near_ids: Ints = np.empty(0, dtype=np.int64)
        self._seen = 0
        self._sentinels, self._x = Sentinels(task), best.x[0]
        self._with_sentinels: set[bytes] = set()
        self._neighbours: set[tuple[int, float]] = set()

    @property
    def near(self) -> tuple[Floats, Floats]:
        """Offsets and outputs, at every distance, of results with the best design's options."""
        return self._near[:, 1 : 1 + self.task.n], self._near[:, 1 + self.task.n :]

    @property
    def sample(self) -> tuple[Floats, Floats]:
        """Points of the cube and outputs: the first results, and an even draw of the others."""
        return self._sample[:, 1 : 1 + self.task.n], self._sample[:, 1 + self.task.n :]

    @property
    def has_spoilt_means(self) -> bool:
        """Whether a noisy design gave a sentinel as well as true results.

        The study's means include it, so its best design is one that was merely spared.
        """
        x, y = self.sample
        whole = x[~np.isnan(y).any(axis=1)]
        return bool(self._with_sentinels) and any(
            row.tobytes() in self._with_sentinels for row in whole
        )

    def nearby(self, count: int) -> dict[int, Floats]:
        """The offsets of so many results with an objective, by id, from all distances alike."""
        offsets, y = self.near
        rows = np.flatnonzero(~np.isnan(y[:, 0]))
        places = places_within(shells(np.linalg.norm(offsets[rows], axis=1), _SHELLS))
        rows = rows[np.argsort(places, kind="stable")[:count]]
        return dict(zip(self._near_ids[rows].tolist(), offsets[rows], strict=True))

    def was_tried(self, variable: int, position: float) -> bool:
        """Whether a design had the best one's levels, but for this position of one variable."""
        return (variable, position) in self._neighbours

    def add(self, results: Results, ids: Ints) -> None:
        told, results = results, self._sentinels.removed_from(results, spared=self._x)
        y, worked = outputs_of(results), ~results.failed
        if self.task.noisy and len(self._with_sentinels) < _SENTINELS_REMEMBERED:
            removed = (np.isnan(y) != np.isnan(outputs_of(told))).any(axis=1)
            self._with_sentinels.update(x.tobytes() for x in results.x[removed])
        self.history.add(y[:, : self.task.objectives], results.feasible)
        self.violations.add(results.c[worked], results.v[worked])
        z = self.coordinates.from_cube(results.x)
        self._note_neighbours(z)
        x, z, y = results.x[worked], z[worked], y[worked]
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(y, axis=0, initial=np.inf))
        numbers = self._seen + np.arange(len(y))
        self._seen += len(y)
        keys = numbers * _GOLDEN % 1
        rows = np.column_stack([np.where(numbers < _FIRST, numbers - _FIRST, keys), x, y])
        rows = np.vstack([self._sample, rows])
        self._sample = rows[np.argsort(rows[:, 0], kind="stable")[: _FIRST + _SAMPLED]]
        alike = (z == self.z)[:, self.coordinates.choice | ~self.active].all(axis=1)
        rows = np.vstack([self._near, np.column_stack([keys, z - self.z, y])[alike]])
        order = np.argsort(rows[:, 0], kind="stable")
        shell = shells(np.linalg.norm(rows[order, 1 : 1 + self.task.n], axis=1), _SHELLS)
        kept = order[places_within(shell) < self.fitted]
        self._near, self._near_ids = rows[kept], np.append(self._near_ids, ids[worked][alike])[kept]

    def _note_neighbours(self, z: Floats) -> None:
        differs = (z != self.z) & ~self.coordinates.real
        rows = np.flatnonzero(differs.sum(axis=1) == 1)
        if len(rows):
            columns = differs[rows].argmax(axis=1)
            self._neighbours.update(zip(columns.tolist(), z[rows, columns].tolist(), strict=True))


def shells(distances: Floats, count: int) -> Ints:
    """0 for distances from 1/2 up, 1 for those from 1/4, and so on to `count`."""
    halvings = -np.log2(np.maximum(distances, 0.5 ** (count + 0.5)))
    numbers: Ints = np.maximum(halvings, 0).astype(np.int64)
    return numbers


def places_within(groups: Ints) -> Ints:
    """For each row, how many earlier rows are in its group."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), dtype=np.int64)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
