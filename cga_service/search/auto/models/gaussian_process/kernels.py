"""The covariances among which each output chooses: eq. (2) of auto-fronts.md.

Positions are in units of the points' spread, and variances in those of the linear term.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from cga_service.search.base import Floats

CONSTANT = 10.0
DIAGONAL = 3.0  # most outputs bend more along a variable than across two
LENGTH = 2.0  # of the Matérn term

_RIPPLE_LENGTH = 0.4


class Kernel(NamedTuple):
    """The variance of each term. The first three make the *trend*, and the others its *texture*."""

    quadratic: float
    matern: float
    bowl: float = 0.0
    """One curvature for all variables, which a few results can show through any texture."""
    noise: float = 0.0
    ripples: float = 0.0
    """Smooth, but short."""
    jumps: float = 0.0
    """Brownian motion, which has the covariance of jumps at random places."""
    additive: float = 0.0
    """Brownian motion along each variable by itself."""
    cost: float = 0.0
    """In log likelihood, of choosing this kernel."""


EXACT = (
    Kernel(1e-4, 1e-5, noise=1e-11, cost=0.5),
    Kernel(0.1, 1e-4, noise=1e-11, cost=0.5),
    Kernel(0.01, 0.1, noise=1e-11),
    Kernel(0.1, 10.0, noise=1e-9),
)
NOISY = Kernel(0.03, 0.3, noise=1e-5, cost=2.0), Kernel(0.1, 10.0, noise=0.03, cost=2.0)
SMOOTH = EXACT + NOISY
BOWLS = Kernel(0.03, 0.01, 0.03, 1e-11), Kernel(0.1, 1e-4, 0.3, 1e-11)
"""Without these, a smooth bowl would choose a texture only for the bowl that comes with it."""
RUGGED = tuple(
    Kernel(0.03, max(height, 0.01), min(100 * height, 1.0), 1e-3 * height)._replace(
        **{texture: height}
    )
    for height in (3e-4, 0.01, 0.3, 10.0)
    for texture in ("noise", "ripples", "jumps", "additive")
)


def matern(distances: Floats, length: float = LENGTH) -> Floats:
    r = distances * (np.sqrt(5) / length)
    kernel: Floats = (1 + r + r * r / 3) * np.exp(-r)
    return kernel


class Terms:
    """Between two sets of positions. Each is computed once, and only if a kernel has it."""

    def __init__(self, s: Floats, t: Floats) -> None:
        self._s, self._t, self._dots = s, t, s @ t.T
        self._lengths = (s**2).sum(axis=1)[:, None], (t**2).sum(axis=1)

    def covariances(self, kernel: Kernel) -> Floats:
        """Without the noise."""
        total: Floats = CONSTANT + self._dots
        for name in ("quadratic", "matern", "bowl", "ripples", "jumps", "additive"):
            if variance := getattr(kernel, name):
                total += variance * getattr(self, name)
        return total

    def variances(self, kernel: Kernel) -> Floats:
        """At the first set's positions, with the noise."""
        s, squares = self._s, self._lengths[0][:, 0]
        total: Floats = CONSTANT + squares + kernel.matern + kernel.ripples + kernel.noise
        total += kernel.quadratic * (squares**2 + DIAGONAL * (s**4).sum(axis=1))
        total += kernel.bowl * squares**2 + kernel.jumps * np.sqrt(squares)
        total += kernel.additive * np.abs(s).sum(axis=1) / np.sqrt(s.shape[1])
        return total

    @cached_property
    def quadratic(self) -> Floats:
        return self._dots**2 + DIAGONAL * (self._s**2 @ self._t.T**2)

    @cached_property
    def matern(self) -> Floats:
        return matern(self._distances)

    @cached_property
    def bowl(self) -> Floats:
        return np.asarray(self._lengths[0] * self._lengths[1])

    @cached_property
    def ripples(self) -> Floats:
        return matern(self._distances, _RIPPLE_LENGTH)

    @cached_property
    def jumps(self) -> Floats:
        from_origin = np.sqrt(self._lengths[0]) + np.sqrt(self._lengths[1])
        return np.asarray((from_origin - self._distances) / 2)

    @cached_property
    def additive(self) -> Floats:
        s, t = self._s, self._t
        both = np.abs(s).sum(axis=1)[:, None] + np.abs(t).sum(axis=1) - cdist(s, t, "cityblock")
        return np.asarray(both / (2 * np.sqrt(s.shape[1])))

    @cached_property
    def _distances(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(sum(self._lengths) - 2 * self._dots, 0.0)))
