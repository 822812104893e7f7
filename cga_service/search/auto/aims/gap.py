"""Filling a gap in the front."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.aims.base import Aim
from cga_service.search.base import Floats
from cga_service.search.state import own_names

_KNEE = 0.05  # of a gap's side: below it the logarithm goes on as a parabola


@dataclass
class FillGap(Aim):
    """The largest box between a design and the gap's upper corner, eq. (5) of auto-fronts.md."""

    stored = own_names("corner", "sides")

    corner: Floats
    sides: Floats

    def value(self, f: Floats) -> Floats:
        room, shortfall = self._room(f)
        value: Floats = (shortfall + 0.5 * shortfall**2 - np.log(room)).sum(axis=-1)
        return value

    def derivatives(self, f: Floats) -> tuple[Floats, Floats]:
        room, shortfall = self._room(f)
        return (1 + shortfall) / (room * self.sides), np.diag((room * self.sides) ** -2)

    def _room(self, f: Floats) -> tuple[Floats, Floats]:
        """From the corner, in sides but at least the knee; and the knees that it lacks."""
        room = (self.corner - f) / self.sides
        return np.maximum(room, _KNEE), np.maximum(1 - room / _KNEE, 0.0)
