"""Where designs have failed lately, so that an engine does not keep breeding into that region."""

from collections.abc import Callable

import numpy as np

from cga_service.search.base import Bools, Floats, Task
from cga_service.search.genetic.distance import crossed
from cga_service.search.genetic.population import Population
from cga_service.search.numerics.failure_plane import beyond_edge
from cga_service.search.state import Stateful, own_names

_REMEMBERED = 300
_FEWEST = 2  # failures. One tells nothing of a region
_NEIGHBOURS, _FAILED_NEIGHBOURS = 3, 2  # one failed neighbour may have been chance


class RecentFailures(Stateful):
    """The latest results, failed or not. It is empty while none of them failed."""

    stored = own_names("_x", "_failed")

    def __init__(self, task: Task) -> None:
        self._task = task
        self._x, self._failed = np.empty((0, task.n)), np.empty(0, dtype=bool)

    def __len__(self) -> int:
        return len(self._failed)

    @property
    def are_many(self) -> bool:
        return len(self) > 0 and int(self._failed.sum()) >= _FEWEST

    def add(self, arrivals: Population) -> None:
        if len(self) or arrivals.failures:
            failed = np.append(self._failed, arrivals.failed)[-_REMEMBERED:]
            x = np.vstack([self._x, arrivals.x])[-_REMEMBERED:]
            self._x, self._failed = (x, failed) if failed.any() else (x[:0], failed[:0])

    def risk_test(self) -> Callable[[Floats], Bools]:
        """Tells which designs are likely to fail, by the results so far.

        Neighbours show a region of any shape, but not its edge: along that, the designs are much
        further apart than across it. A plane shows the edge.
        """
        is_beyond = beyond_edge(self._x, self._failed, ~self._task.unordered)
        return lambda designs: is_beyond(designs) | self._surround(designs)

    def _surround(self, x: Floats) -> Bools:
        """For each design, whether most of the results nearest to it failed."""
        apart = crossed(x, self._x, self._task)
        nearest = np.argsort(apart, axis=1, kind="stable")[:, :_NEIGHBOURS]
        surrounded: Bools = self._failed[nearest].sum(axis=1) >= _FAILED_NEIGHBOURS
        return surrounded
