"""Every admissible combination of levels, for rules that involve no reals and few combinations."""

import math
from typing import Self

import numpy as np

from cga_service.search.arrays import Bools, Floats
from cga_service.search.repair.system import RuleSystem

_MOST_COMBINATIONS = 200_000
_MOST_WORK = 50_000_000  # combinations times the variables and operations of each
_VALUES_AT_ONCE = 500_000
_OTHER_OPTION = 1.0  # the squared distance to another option of a choice


class Combinations:
    def __init__(self, system: RuleSystem, values: Floats) -> None:
        self._columns, self._values = np.flatnonzero(system.involved), values
        self._unordered = system.domains.unordered[self._columns]
        self._scales = system.domains.scales(system.domains.box.low)[self._columns]

    @classmethod
    def of(cls, system: RuleSystem) -> Self | None:
        """`None` if there are too many to try."""
        domains, table, columns = system.domains, system.table, np.flatnonzero(system.involved)
        counts = [int(count) for count in domains.counts[columns]]
        total = math.prod(counts)
        width = len(domains.real) + len(table.nodes) + sum(n.size for n in table.curved.values())
        if not 0 < total <= min(_MOST_COMBINATIONS, _MOST_WORK / width):
            return None
        kept, stride = [], max(_VALUES_AT_ONCE // width, 1)
        for first in range(0, total, stride):
            numbers = np.arange(first, min(first + stride, total))
            values = np.tile(domains.box.low, (len(numbers), 1))
            for column, count in zip(columns.tolist(), counts, strict=True):
                numbers, level = np.divmod(numbers, count)
                values[:, column] = domains.levels(column)[level]
            kept.append(values[system.holds(values)][:, columns])
        return cls(system, np.vstack(kept))

    def nearest(self, start: Floats, keep: Bools, random: np.random.Generator) -> Floats | None:
        """The nearest with the variables to `keep` as they are. Chance settles a tie."""
        offsets = self._values - start[self._columns]
        rows = np.flatnonzero(~offsets[:, keep[self._columns]].any(axis=1))
        if not len(rows):
            return None
        squares = (offsets[rows] / self._scales) ** 2
        distances = np.where(self._unordered, _OTHER_OPTION * (squares > 0), squares).sum(axis=1)
        found = start.copy()
        ties = rows[distances <= distances.min() * (1 + 1e-9)]
        found[self._columns] = self._values[random.choice(ties)]
        return found
