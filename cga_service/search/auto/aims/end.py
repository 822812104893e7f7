"""An end of the front, and what is asked of it once it is known only to within its noise."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.aims.base import Aim
from cga_service.search.auto.aims.weighted_sum import LEAST_WEIGHT, WeightedSum
from cga_service.search.base import Floats
from cga_service.search.state import own_names

_GIVEN_UP = 1.5  # deviations of the noise: there the end's objective weighs as much as another
_WIDTH = 0.5  # deviations, over which its weight grows by a factor of e
_STEEPEST = -np.log(LEAST_WEIGHT)  # the logarithm of its greatest weight


@dataclass
class End(WeightedSum):
    """One objective. The others have the least weight."""

    stored = WeightedSum.stored | own_names("objective", "units")

    objective: int
    units: Floats

    @classmethod
    def of(cls, objective: int, units: Floats) -> "End":
        return cls(
            np.maximum(np.eye(len(units))[objective], LEAST_WEIGHT) / units, objective, units
        )

    def sequel(self, f: Floats, noise: Floats) -> Aim | None:
        """Gains that were only noise have outweighed the other objectives, which have drifted."""
        best, deviation = float(f[self.objective]), float(noise[self.objective])
        knee = best + _GIVEN_UP * deviation
        width = _WIDTH * deviation
        return NearEnd(self.objective, knee, width, self.units) if width > 0 else None


@dataclass
class NearEnd(Aim):
    """The best of the other objectives, with one kept near a `knee`: eq. 17 of noise.md."""

    stored = own_names("objective", "knee", "width", "units")

    objective: int
    knee: float
    width: float
    units: Floats

    def value(self, f: Floats) -> Floats:
        excess = (f[..., self.objective] - self.knee) / self.width
        terms = f / self.units
        barrier = np.exp(np.minimum(excess, _STEEPEST)) * (1 + np.maximum(excess - _STEEPEST, 0))
        terms[..., self.objective] = barrier * self.width / self.units[self.objective]
        return np.asarray(terms.sum(axis=-1))

    def derivatives(self, f: Floats) -> tuple[Floats, Floats]:
        excess, own = (f[self.objective] - self.knee) / self.width, np.eye(len(f))[self.objective]
        gradient = np.exp(own * min(excess, _STEEPEST)) / self.units
        return gradient, np.diag(own * gradient * (excess < _STEEPEST) / self.width)
