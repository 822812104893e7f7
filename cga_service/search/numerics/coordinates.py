"""The coordinates in which outputs are modelled."""

import numpy as np

from cga_service.search.base import Floats, Task

# In ranges. A zero nearer than the first would make steps tiny; a power law about one further than
# the second is as good as a straight line.
_NEAREST_ZERO, _FURTHEST_ZERO = 0.005, 2.0
# A real whose zero is nearer than this spans a factor of ten or so, and is put on a log scale. That
# is about a pole no nearer than this, so that the upper part of its range is not squeezed away.
_WIDE_RANGE, _NEAREST_POLE = 0.12, 0.02
_MOST_SWITCH_LEVELS = 8  # with more, trying each as an option would cost too much


class Coordinates:
    """Maps points `x` of the cube to positions `z`, also from 0 to 1, and back, eq. (1).

    The cube spaces a catalogue's values evenly, which would put kinks into a smooth output. Here
    they lie at their true spacing, or at that of their logarithms if it is more even and
    `logarithms` allows it. So does a positive real of a wide range, as most outputs are nearly
    powers of it. A choice of two has an order like any other pair, so it is ordinal.

    A variable with few levels counts as a choice if it switches other variables or rules on and
    off, as no slope tells what its next level is worth.
    """

    def __init__(self, task: Task, logarithms: bool = True) -> None:
        self.real = task.levels == 0
        self.choice = task.unordered & (task.levels > 2)
        if rules := task.rules:
            switches = rules.switches | rules.switches_rules | (task.unordered & rules.involved)
            self.choice |= switches & ~self.real & (task.levels <= _MOST_SWITCH_LEVELS)
        self.ordinal = ~self.real & ~self.choice
        """Integers and catalogues: variables whose levels are in order."""
        self._all_real = bool(self.real.all())
        self._levels = np.maximum(task.levels, 2).astype(float)
        self._top = self._levels - 1
        self._tables = {
            i: _spacing(values, logarithms)
            for i, values in task.catalogues.items()
            if not self.choice[i]
        }
        # The catalogues that are alike are converted together.
        alike: dict[bytes, list[int]] = {}
        for column, table in self._tables.items():
            alike.setdefault(table.tobytes(), []).append(column)
        self._catalogues = [(np.array(same), self._tables[same[0]]) for same in alike.values()]
        zeros = np.full(task.n, np.inf) if task.zeros is None else task.zeros
        self._zeros = np.where(zeros < np.inf, np.clip(zeros, _NEAREST_ZERO, _FURTHEST_ZERO), 1.0)
        self._warped = np.flatnonzero(self.real & (zeros < _WIDE_RANGE) & logarithms)
        self._pole = np.maximum(zeros[self._warped], _NEAREST_POLE)
        self._span = np.log1p(1 / self._pole)

    def sizes(self, z: Floats) -> Floats:
        """Each variable's distance from its own zero. One that has none is given one."""
        sizes: Floats = z + self._zeros
        return sizes

    def convert(self, z: Floats, source: "Coordinates") -> Floats:
        """A position in other coordinates, as one in these."""
        return self.from_cube(source.to_cube(z))

    def level(self, z: Floats) -> Floats:
        """Each variable's level, with a fraction where `z` lies between two."""
        level: Floats = z * self._top
        for column, table in self._catalogues:
            level[..., column] = np.interp(z[..., column], table, np.arange(len(table)))
        return level

    def from_levels(self, level: Floats) -> Floats:
        """The position of whole levels. One past either end counts as that end."""
        level = np.minimum(np.maximum(level, 0.0), self._top)
        z: Floats = level / self._top
        for column, table in self._catalogues:
            z[..., column] = table[level[..., column].astype(np.intp)]
        return z

    def from_cube(self, x: Floats) -> Floats:
        if len(warped := self._warped):
            x = x.copy()
            x[..., warped] = np.minimum(np.log1p(x[..., warped] / self._pole) / self._span, 1.0)
        if self._all_real:
            return x
        return np.where(self.real, x, self.from_levels(np.floor(x * self._levels)))

    def to_cube(self, z: Floats) -> Floats:
        z = self._unwarped(z)
        if self._all_real:
            return z
        return np.where(self.real, z, (np.rint(self.level(z)) + 0.5) / self._levels)

    def unrounded(self, z: Floats) -> Floats:
        """As `to_cube`, but a position between two levels stays between them."""
        return np.where(self.real, self._unwarped(z), (self.level(z) + 0.5) / self._levels)

    def _unwarped(self, z: Floats) -> Floats:
        if len(warped := self._warped):
            z, inner = z.copy(), z[..., warped]
            z[..., warped] = np.where(inner < 1, self._pole * np.expm1(inner * self._span), 1.0)
        return z

    def snap(self, z: Floats) -> Floats:
        """The nearest position that a design can have."""
        z = np.minimum(np.maximum(z, 0.0), 1.0)
        if self._all_real:
            return z
        return np.where(self.real, z, self.from_levels(np.rint(self.level(z))))

    def neighbours(self, z: Floats) -> tuple[Floats, Floats]:
        """The positions one level below and above. Reals and choices stay where they are."""
        level = np.rint(self.level(z))
        below, above = self.from_levels(level - 1), self.from_levels(level + 1)
        return np.where(self.ordinal, below, z), np.where(self.ordinal, above, z)


def _spacing(values: Floats, logarithms: bool) -> Floats:
    even = np.linspace(0.0, 1.0, len(values))
    with np.errstate(all="ignore"):
        scales = (values, np.log(values)) if logarithms else (values,)
        tables = [(v - v[0]) / (v[-1] - v[0]) for v in scales]
        usable = [table for table in tables if (np.diff(table) > 1e-9).all()]
    return min(usable, key=lambda table: np.diff(table).max(), default=even)
