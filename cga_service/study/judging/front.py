"""The front of a study with several objectives: every feasible trial that no other dominates."""

from typing import NamedTuple

import numpy as np

from cga_service.search.base import Floats
from cga_service.search.pareto import nondominated
from cga_service.study.judging.front_index import FrontIndex
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import Store

_MEMBERS = "front"
"""The name of the store's set, which is part of its format."""

LEAST_GAIN = 1e-3
"""The growth of the hypervolume that `stall` counts as an improvement, where the box from the ideal
to the nadir is 1. A continuous front always has another gap, so any growth would never stall."""


class FrontSummary(NamedTuple):
    """What the counts of a study say of its front."""

    size: int
    compromise: list[float]
    """The recommended member's objectives, in the signs that are minimised. If noisy, bounds."""
    gain: float
    """The growth of the hypervolume since it last counted as an improvement."""


class Front:
    """The store holds the members' ids. Their objectives are kept here, and read at each load."""

    def __init__(self, store: Store, scorer: Scorer) -> None:
        self._store, self._objectives = store, len(scorer.signs)
        self._ids: dict[tuple[float, ...], list[int]] = {}
        """The members at each point, the lowest id first. Equals do not dominate each other."""
        ids = front_ids(store)
        if ids:
            points = scorer.objectives(store.outputs(ids)[0]).tolist()
            for key, point in zip(ids, points, strict=True):
                self._ids.setdefault(tuple(point), []).append(key)
        self._index = FrontIndex(np.reshape(list(self._ids), (-1, self._objectives)))
        self.size = len(ids)

    def clear(self) -> None:
        self._store.change_set(_MEMBERS, [], front_ids(self._store))
        self._ids, self._index, self.size = {}, FrontIndex(np.empty((0, self._objectives))), 0

    def take(self, ids: list[int], points: Floats, *, measure: bool) -> float | None:
        """Offer feasible trials a place, and return how much the hypervolume grew, if any got one.

        Unless asked to `measure` that, any growth is given as `LEAST_GAIN`.
        """
        gain, added, removed = 0.0, list[int](), list[int]()
        for row in np.flatnonzero(nondominated(points)):
            key, point = ids[row], points[row]
            if equals := self._ids.get(tuple(point.tolist())):
                equals.append(key)
                if key < equals[0]:
                    equals[0], equals[-1] = key, equals[0]
            elif self._index.covers(point):
                continue
            else:
                if gain < LEAST_GAIN:
                    gain += self._index.gain(point) if measure else LEAST_GAIN
                for beaten in self._index.add(point):
                    removed += self._ids.pop(tuple(beaten))
                self._ids[tuple(point.tolist())] = [key]
            added.append(key)
        if not added:
            return None
        self._store.change_set(_MEMBERS, added, removed)
        self.size += len(added) - len(removed)
        return gain

    def compromise(self, goal: list[float] | None) -> tuple[int, list[float]]:
        """The recommended member's id and objectives. It meets the `goal`, if any member does.

        The lowest id wins a tie, so the order of results does not pick it.
        """
        return min((self._ids[tuple(point)][0], point) for point in self._index.compromises(goal))


def front_ids(store: Store) -> list[int]:
    return store.members(_MEMBERS)
