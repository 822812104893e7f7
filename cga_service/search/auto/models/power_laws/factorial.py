"""Power laws of rough outputs, from designs that move all variables at once: eq. (27)."""

from itertools import count
from math import isqrt

import numpy as np

from cga_service.search.auto.local.region import TrustRegion
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.models.power_laws.modeller import Measurement, PowerLawModeller
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import quotient
from cga_service.search.state import own_names

_MOVE = 0.07  # of a size, each way. Longer moves would mix the variables' interactions into slopes
_CENTRE_POINTS, _JITTER = 8, 0.01  # of that move: each must be meshed anew
_LEAST_SINGULAR_VALUE = 0.05  # of a direction that failures or rules have left measured
_MARGIN, _WITHIN_NOISE = 2.2, 2.0  # standard deviations
_LEVEL_GAIN = 0.4  # the share of an error within the noise that is believed


def two_levels(columns: int) -> Bools:
    """A few more rows than columns, in which the columns are balanced and orthogonal.

    It is Paley's Hadamard matrix, from the squares modulo a prime of the form 4k + 3.
    """
    candidates = count(columns + (3 - columns) % 4, 4)
    prime = next(q for q in candidates if all(q % d for d in range(2, isqrt(q) + 1)))
    is_square = np.isin(np.arange(prime), np.arange(prime) ** 2 % prime)
    shifted = is_square[(np.arange(prime)[:, None] + np.arange(columns)) % prime]
    return np.vstack([shifted, np.zeros(columns, dtype=bool)])


class FactorialModeller(PowerLawModeller):
    """Every design tells of every slope, so that n of them shrink the noise by the root of n.

    Some more beside the centre give its true outputs, and the noise.
    """

    stored = own_names("_noise", "_centre", "_z", "_y", "_sent", "_out")

    def __init__(self, region: TrustRegion) -> None:
        super().__init__(region)
        self._noise, self._centre = np.zeros(len(region.y)), region.z
        """Each output's standard deviation, and the position that is being measured."""
        self._z, self._y = np.empty((0, len(region.z))), np.empty((0, len(region.y)))
        self._sent = 0
        self._out: dict[str, int] = {}

    @property
    def needs_factorial(self) -> bool:
        return False

    @property
    def queued(self) -> int:
        return len(self._z) - self._sent

    def fit(self) -> Model | None:
        """Many limits bind at once, and a design is feasible only if it meets every one."""
        if model := super().fit():
            model.noise[1:] = _MARGIN * self._noise[1:]
        return model

    def next_sample(self, ticket: int) -> Floats | None:
        if not self.queued:
            return None
        row = self._out[str(ticket)] = self._sent
        self._z[row], self._sent = self.state.admit(self._z[row]), row + 1
        return np.array(self._z[row])

    def _take_sample(self, ticket: int, y: Floats) -> None:
        if (row := self._out.pop(str(ticket), None)) is not None:
            self._y[row] = y

    def _signal(self, s: Floats, y: Floats) -> Floats:
        """An error within the noise only moves the level: it would bend a short step wildly."""
        band = _WITHIN_NOISE * self._noise
        slight = np.nan_to_num(np.clip(y - self._laws.values(s), -band, band))
        self._laws.y = self._laws.y + _LEVEL_GAIN * slight
        return y - (1 - _LEVEL_GAIN) * slight

    def _cancel_samples(self) -> None:
        self._z, self._y, self._sent, self._out = self._z[:0], self._y[:0], 0, {}

    def _plan_measurement(self, z: Floats) -> None:
        coordinates, random = self.state.coordinates, self.state.random
        below, above = self._either_side(z, _MOVE)
        high = two_levels(len(z)) ^ (random.random(len(z)) < 0.5)
        corners = np.where(random.random((_CENTRE_POINTS, len(z))) < 0.5, above, below)
        beside = z + _JITTER * (corners - z) * coordinates.real
        designs = np.vstack([beside, np.where(high, above, below)])
        self._z = np.where(self.state.active(z) & ~coordinates.choice, designs, z)
        self._y = np.full((len(self._z), len(self._noise)), np.nan)
        self._centre, self._sent, self._out = z, 0, {}

    def _finished_measurement(self) -> Measurement | None:
        if self.queued or self._out:
            return None
        scale, worked = self.state.coordinates.scale, ~np.isnan(self._y).any(axis=1)
        s = scale.inverse(self._z) - scale.inverse(self._centre)
        is_beside = worked & (np.arange(len(s)) < _CENTRE_POINTS)
        slopes = _fitted_slopes(s[worked & ~is_beside], self._y[worked & ~is_beside])
        levels = self._y[is_beside] - s[is_beside] @ np.nan_to_num(slopes).T
        levels = np.vstack([self._anchor_y, levels])
        if len(levels) > 1:
            variances = np.nan_to_num(levels.var(axis=0, ddof=1))
            self._noise = np.sqrt((variances + self._noise**2) / (2 if self.measurements else 1))
        # A secant from a to b is, to first order, that from the centre to a + b.
        return Measurement(self._centre, levels.mean(axis=0), slopes, s.min(axis=0) + s.max(axis=0))


def _fitted_slopes(s: Floats, y: Floats) -> Floats:
    """(outputs, n) by least squares. They are NaN for a variable that did not move."""
    if not len(s):
        return np.full((y.shape[1], s.shape[1]), np.nan)
    s = np.where(np.ptp(s, axis=0) > 0, s - s.mean(axis=0), 0.0)
    lengths = np.linalg.norm(s, axis=0)
    effects = np.linalg.lstsq(quotient(s, lengths), y - y.mean(axis=0), _LEAST_SINGULAR_VALUE)[0]
    return quotient(effects.T, lengths, np.nan)
