"""The rules as they apply to positions: which are admissible, and which variables are active."""

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.repair.cube import CubeRules

_HALVINGS = 4  # of a step whose end cannot be made admissible


class PositionRules:
    """`CubeRules` in one system of coordinates. A variable that is not moved keeps every bit."""

    def __init__(self, cube: CubeRules, coordinates: Coordinates) -> None:
        self.cube, self.coordinates = cube, coordinates

    def active(self, z: Floats) -> Bools:
        return self.cube.active(self.coordinates.to_cube(z))

    def admit(self, z: Floats) -> Floats:
        """An admissible position, as near as can be found. Any variable may move."""
        x = self.coordinates.to_cube(z)
        return self._position(z, x, self.cube.admit(x))

    def near(self, z: Floats, keep: Bools) -> Floats | None:
        """An admissible position near this one, with the variables to `keep` unchanged."""
        x = self.coordinates.to_cube(z)
        found = self.cube.near(x, keep)
        return None if found is None else self._position(z, x, found)

    def end_of_step(self, centre: Floats, z: Floats) -> Floats:
        """Where a step from an admissible centre ends, once it is back on any rule that curves."""
        coordinates = self.coordinates
        for _ in range(_HALVINGS):
            if (found := self.near(z, coordinates.choice)) is not None:
                return found
            z = coordinates.snap((centre + z) / 2)
        return centre

    def switched(self, old: Floats, new: Floats, guess: Floats) -> Floats | None:
        """`new`, which is `old` with other options, made admissible with those options kept.

        A variable that they bring to life takes its value from `guess`, as its lowest is a poor
        start. Nothing, if the rules forbid the options.
        """
        keep = new != old
        woken = ~self.active(old) & ~keep & ~self.coordinates.choice
        return self.near(np.where(woken, guess, new), keep)

    def _position(self, z: Floats, x: Floats, found: Floats) -> Floats:
        return np.where(found != x, self.coordinates.from_cube(found), z)
