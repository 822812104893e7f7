"""The variables' own values about one design, as smooth functions of the position."""

import numpy as np

from cga_service.search.base import Floats
from cga_service.search.coding import CubeValues
from cga_service.search.numerics.coordinates import Coordinates

_STEP = 1e-4  # of the differences that give the map from positions to values its derivatives
_STRAIGHT = 1e-13  # a second difference below this share of the values is round-off


class LocalValues:
    """`s` is the offset from the centre."""

    def __init__(self, cube: CubeValues, coordinates: Coordinates, centre: Floats) -> None:
        self._cube, self._coordinates, self._centre = cube, coordinates, centre
        self.at_centre = cube.exact_values(coordinates.to_cube(centre))

    def at(self, s: Floats) -> Floats:
        """Of all the problem's variables. One that stays is exactly on its level."""
        values, moved = self.at_centre.copy(), self._cube.columns[s != 0]
        if len(moved):
            values[moved] = self._smooth(np.clip(self._centre + s, 0, 1)[None])[0, moved]
        return values

    def derivatives(self, s: Floats) -> tuple[Floats, Floats]:
        """The first and second of each searched variable's value, by its position."""
        z, real = self._centre + s, self._coordinates.real
        middle = np.clip(z, _STEP, 1 - _STEP)
        points = middle + _STEP * np.array([[-1.0], [0.0], [1.0]])
        below, here, above = self._smooth(points)[:, self._cube.columns]
        bend = below - 2 * here + above
        round_off = _STRAIGHT * (np.abs(here) + np.abs(above - below) / _STEP)
        second = np.where(real & (np.abs(bend) > round_off), bend, 0.0) / _STEP**2
        return (above - below) / (2 * _STEP) + second * (z - middle), second

    def _smooth(self, z: Floats) -> Floats:
        return self._cube.values(self._coordinates.unrounded(z))
