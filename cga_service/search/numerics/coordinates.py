"""The coordinates in which outputs are modelled."""

import numpy as np

from cga_service.search.base import Floats, Task
from cga_service.search.numerics.warps import LogScale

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
    they lie at their true spacing, or at that of their logarithms if it is more even. So does a
    positive real of a wide range, as most outputs are nearly powers of it. A choice of two has an
    order like any other pair, so it is ordinal.

    A variable with few levels counts as a choice if it switches other variables or rules on and
    off, as no slope tells what its next level is worth.
    """

    def __init__(self, task: Task) -> None:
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
        zeros = np.full(task.n, np.inf) if task.zeros is None else task.zeros
        wide = self.real & (zeros < _WIDE_RANGE)
        poles = np.where(wide, np.maximum(zeros, _NEAREST_POLE), np.inf)
        alike: dict[bytes, list[int]] = {}  # catalogues that are converted together
        for i, values in task.catalogues.items():
            if not self.choice[i]:
                table, poles[i] = _spacing(values)
                alike.setdefault(table.tobytes(), []).append(i)
        self._catalogues = [(np.array(same), np.frombuffer(key)) for key, same in alike.items()]
        self.scale = LogScale(poles)
        """From the variables' true spacing, the *linear* position, to `z`."""
        self.zeros = zeros
        self._zeros = np.where(zeros < np.inf, np.clip(zeros, _NEAREST_ZERO, _FURTHEST_ZERO), 1.0)

    def sizes(self, linear: Floats) -> Floats:
        """Each variable's distance from its own zero. One that has none is given one."""
        sizes: Floats = linear + self._zeros
        return sizes

    def position_sizes(self, z: Floats) -> Floats:
        """The same at a position, and in its units."""
        linear = self.scale.inverse(z)
        return self.sizes(linear) * self.scale.slope(linear)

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
        if self._all_real:
            return self.scale(x)
        return np.where(self.real, self.scale(x), self.from_levels(np.floor(x * self._levels)))

    def to_cube(self, z: Floats) -> Floats:
        x = self.scale.inverse(z)
        if self._all_real:
            return x
        return np.where(self.real, x, (np.rint(self.level(z)) + 0.5) / self._levels)

    def unrounded(self, z: Floats) -> Floats:
        """As `to_cube`, but a position between two levels stays between them."""
        return np.where(self.real, self.scale.inverse(z), (self.level(z) + 0.5) / self._levels)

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


def _spacing(values: Floats) -> tuple[Floats, float]:
    """A catalogue's positions, and the pole of their scale."""
    with np.errstate(over="ignore", invalid="ignore"):  # its range may be too wide for a float
        scales = [(values - values[0], np.inf)]
        if values[0] > 0:
            scales.append((np.log(values / values[0]), values[0] / (values[-1] - values[0])))
        tables = [(rises / rises[-1], pole) for rises, pole in scales]
        usable = [pair for pair in tables if (np.diff(pair[0]) > 1e-9).all()]
    even = np.linspace(0.0, 1.0, len(values)), np.inf
    return min(usable, key=lambda pair: np.diff(pair[0]).max(), default=even)
