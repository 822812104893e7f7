"""Points of which none dominates another, kept so that a question visits only a few of them."""

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.pareto import REFERENCE, hypervolume_gain, scaled

_LARGEST_CELL = 512
"""numpy compares this many points in little more time than one."""


class FrontIndex:
    """Distinct points, all objectives minimised, in cells of neighbours.

    A cell's ideal and nadir corners rule most cells out of any search. That is the idea of the
    ND-tree of Jaszkiewicz and Lust, with one level of cells.
    """

    def __init__(self, points: Floats) -> None:
        """`points` is (k, p), with k >= 0. None dominates another."""
        self._cells: list[Floats] = []
        self._ideals = self._nadirs = np.empty((0, points.shape[1]))
        if len(points):
            self._append(_split(points))

    @property
    def corners(self) -> tuple[Floats, Floats]:
        """The ideal and the nadir: each objective's best and worst value among the points."""
        return self._ideals.min(axis=0), self._nadirs.max(axis=0)

    def covers(self, point: Floats) -> bool:
        """Whether one of the points is at least as good in every objective."""
        near = np.flatnonzero((self._ideals <= point).all(axis=1))
        return any((self._cells[cell] <= point).all(axis=1).any() for cell in near)

    def add(self, point: Floats) -> list[list[float]]:
        """Take a point that is not covered. Drop and return those that it dominates."""
        dropped: list[list[float]] = []
        for cell in np.flatnonzero((point <= self._nadirs).all(axis=1))[::-1]:
            points = self._cells[cell]
            if (beaten := (point <= points).all(axis=1)).any():
                dropped += points[beaten].tolist()
                self._replace(cell, points[~beaten])
        if not self._cells:
            self._append([point[None].copy()])
            return dropped
        nearest = int(self._distances(point, self.corners).argmin())
        self._replace(nearest, np.vstack((self._cells[nearest], point)))
        return dropped

    def gain(self, point: Floats) -> float:
        """The hypervolume that a point would add, in objectives scaled by the front and itself."""
        if not self._cells:
            return float(REFERENCE ** len(point))
        ideal, nadir = self.corners
        frame = np.minimum(ideal, point), np.maximum(nadir, point)
        # Each cell's points narrow the box in which the gain lies, until no other cell reaches it.
        corner, near = np.full(len(point), np.inf), [self._ideals[:0]]
        for cell in self._distances(point, frame).argsort():
            if (self._ideals[cell] < corner).all():
                near.append(points := self._cells[cell])
                # One that is worse in just one objective dominates all beyond it in that one.
                bounding = points[(points > point).sum(axis=1) == 1]
                bounds = np.where(bounding > point, bounding, np.inf)
                corner = np.minimum(corner, bounds.min(axis=0, initial=np.inf))
        others = np.vstack(near)
        others = scaled(others[(others < corner).all(axis=1)], *frame)
        reference = np.minimum(scaled(corner, *frame), REFERENCE)
        return hypervolume_gain(scaled(point, *frame), others, reference)

    def compromises(self, goal: list[float] | None) -> list[list[float]]:
        """The most balanced of the points that meet the `goal`, or of all if none does."""
        points = [] if goal is None else self.most_balanced(np.array(goal))
        return points or self.most_balanced(self.corners[1])

    def most_balanced(self, goal: Floats) -> list[list[float]]:
        """Of the points at least as good as `goal`, those whose largest shortfall is least.

        A shortfall is an objective scaled from the ideal to the nadir. Their sum breaks ties.
        """
        frame = self.corners
        bounds = scaled(self._ideals, *frame).max(axis=1)
        bounds[(self._ideals > goal).any(axis=1)] = np.inf
        least, found = (1.0, np.inf), list[list[float]]()  # no shortfall is above 1
        for cell in bounds.argsort():
            if bounds[cell] > least[0]:
                break
            points = self._cells[cell]
            if not len(points := points[(points <= goal).all(axis=1)]):
                continue
            shortfalls = scaled(points, *frame)
            largest = shortfalls.max(axis=1)
            sums = np.where(largest == largest.min(), shortfalls.sum(axis=1), np.inf)
            merit = float(largest.min()), float(sums.min())
            if merit <= least:
                found = (found if merit == least else []) + points[sums == merit[1]].tolist()
                least = merit
        return found

    def _distances(self, point: Floats, frame: tuple[Floats, Floats]) -> Floats:
        """How far the point lies outside each cell's box, in scaled objectives; below 0 inside."""
        own = scaled(point, *frame)
        below, above = scaled(self._ideals, *frame) - own, own - scaled(self._nadirs, *frame)
        distances: Floats = np.maximum(below, above).max(axis=1)
        return distances

    def _replace(self, cell: int, points: Floats) -> None:
        if 0 < len(points) <= _LARGEST_CELL:
            self._cells[cell] = points
            self._ideals[cell], self._nadirs[cell] = points.min(axis=0), points.max(axis=0)
            return
        others: Bools = np.arange(len(self._cells)) != cell
        del self._cells[cell]
        self._ideals, self._nadirs = self._ideals[others], self._nadirs[others]
        if len(points):
            self._append(_split(points))

    def _append(self, cells: list[Floats]) -> None:
        self._cells += cells
        self._ideals = np.vstack([self._ideals, *(points.min(axis=0) for points in cells)])
        self._nadirs = np.vstack([self._nadirs, *(points.max(axis=0) for points in cells)])


def _split(points: Floats) -> list[Floats]:
    """Halve the points until each part fits a cell, along the objective that parts them best."""
    if len(points) <= _LARGEST_CELL:
        return [points]
    unit = scaled(points, points.min(axis=0), points.max(axis=0))

    def extent_of_halves(order: np.ndarray) -> float:
        return sum(float(np.ptp(half, axis=0).sum()) for half in np.array_split(unit[order], 2))

    order = min(points.argsort(axis=0).T, key=extent_of_halves)
    return [cell for half in np.array_split(points[order], 2) for cell in _split(half)]
