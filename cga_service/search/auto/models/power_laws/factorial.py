"""Slopes of rough outputs, from designs that move all variables at once: eq. (27)."""

from itertools import count
from math import isqrt

import numpy as np

from cga_service.search.auto.local.region import TrustRegion
from cga_service.search.auto.models.batch import Batch
from cga_service.search.auto.models.power_laws.approximation import PowerLaws
from cga_service.search.auto.models.power_laws.measurer import Measurement, Measurer
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import quotient
from cga_service.search.state import own_names

_MOVE = 0.07  # of a size, each way. Longer moves would mix the variables' interactions into slopes
_CENTRE_POINTS, _JITTER = 8, 0.01  # of that move: each must be meshed anew
_LEAST_SINGULAR_VALUE = 0.05  # of a direction that failures or rules have left measured
_FEWEST_RESULTS = 0.7  # for each variable: with fewer, no slope is known


def two_levels(columns: int) -> Bools:
    """A few more rows than columns, in which the columns are balanced and orthogonal.

    It is Paley's Hadamard matrix, from the squares modulo a prime of the form 4k + 3.
    """
    candidates = count(columns + (3 - columns) % 4, 4)
    prime = next(q for q in candidates if all(q % d for d in range(2, isqrt(q) + 1)))
    is_square = np.isin(np.arange(prime), np.arange(prime) ** 2 % prime)
    shifted = is_square[(np.arange(prime)[:, None] + np.arange(columns)) % prime]
    return np.vstack([shifted, np.zeros(columns, dtype=bool)])


class Factorial(Measurer):
    """Every design tells of every slope, so that n of them shrink the noise by the root of n.

    Some more beside the centre give its true outputs, and the noise.
    """

    stored = own_names("_centre", "_batch")

    def __init__(self, region: TrustRegion, laws: PowerLaws) -> None:
        super().__init__(region, laws)
        self._centre = region.z
        self.cancel()

    def plan(self, z: Floats, moves: Floats | None) -> None:
        coordinates, random = self.state.coordinates, self.state.random
        below, above = self.either_side(z, _MOVE)
        high = two_levels(len(z)) ^ (random.random(len(z)) < 0.5)
        corners = np.where(random.random((_CENTRE_POINTS, len(z))) < 0.5, above, below)
        beside = z + _JITTER * (corners - z) * coordinates.real
        designs = np.vstack([beside, np.where(high, above, below)])
        designs = np.where(self.state.active(z) & ~coordinates.choice, designs, z)
        self._centre, self._batch = z, Batch(designs, len(self.noise))

    @property
    def queued(self) -> int:
        return len(self._batch.queue)

    def next_design(self, ticket: int) -> Floats:
        row = self._batch.send(ticket)
        z = self._batch.z[row] = self.state.admit(self._batch.z[row].copy())
        return z

    def observe(self, ticket: int, y: Floats) -> None:
        self._batch.observe(ticket, y)

    def cancel(self) -> None:
        self._batch = Batch(np.empty((0, len(self._centre))), len(self.noise))

    def result(self, y: Floats) -> Measurement | None:
        if not self._batch.is_complete:
            return None
        scale = self.state.coordinates.scale
        s = scale.inverse(self._batch.z) - scale.inverse(self._centre)
        (beside, moved), (near, far) = (np.split(a, [_CENTRE_POINTS]) for a in (s, self._batch.y))
        # An infeasible design may lack its objective, and still tells of the constraints.
        slopes = np.vstack([_fitted_slopes(moved, part) for part in np.hsplit(far, [1])])
        levels = np.ma.masked_invalid(np.vstack([y, near - beside @ np.nan_to_num(slopes).T]))
        variances = levels.var(axis=0, ddof=1).filled(0.0)
        self.noise = np.sqrt((variances + self.noise**2) / np.where(self.noise > 0, 2, 1))
        # A secant from a to b is, to first order, that from the centre to a + b.
        h = s.min(axis=0) + s.max(axis=0)
        return Measurement(self._centre, levels.mean(axis=0).filled(np.nan), slopes, h)


def _fitted_slopes(s: Floats, y: Floats) -> Floats:
    """(outputs, n) by least squares. They are NaN for a variable that did not move."""
    known = ~np.isnan(y).any(axis=1)
    s, y = s[known], y[known]
    if len(s) < _FEWEST_RESULTS * s.shape[1] or not y.size:
        return np.full((y.shape[1], s.shape[1]), np.nan)
    s = np.where(np.ptp(s, axis=0) > 0, s - s.mean(axis=0), 0.0)
    lengths = np.linalg.norm(s, axis=0)
    effects = np.linalg.lstsq(quotient(s, lengths), y - y.mean(axis=0), _LEAST_SINGULAR_VALUE)[0]
    return quotient(effects.T, lengths, np.nan)
