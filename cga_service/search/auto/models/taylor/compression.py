"""A scale for constraints that grow by orders of magnitude, as within bounds far too wide."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.models.taylor.posterior import Posterior
from cga_service.search.base import Bools, Floats

_QUANTILES, _SHARES = (0.0, 0.25, 0.5), np.array([[1e-3], [1.0], [1.0]])  # give the widths to try
_SPAN = 30.0  # none is tried unless the distances from the limit differ by this factor
_EVIDENCE = 8.0  # in log likelihood. With less, a smooth constraint is often compressed by chance
_LARGEST_EXPONENT = 30.0  # keeps a prediction far from the data finite


@dataclass(frozen=True)
class Compression:
    """asinh((y - limit) / width), eq. (26): linear near the limit, and logarithmic far from it.

    An output with a width of 0 stays as it is.
    """

    limits: Floats
    widths: Floats

    def __call__(self, y: Floats) -> Floats:
        own = self.widths > 0
        return np.where(own, np.arcsinh((y - self.limits) / np.where(own, self.widths, 1.0)), y)

    def among(self, outputs: Bools) -> "Compression":
        """For more outputs, of which these are the ones marked. The others stay as they are."""
        limits, widths = np.zeros((2, len(outputs)))
        limits[outputs], widths[outputs] = self.limits, self.widths
        return Compression(limits, widths)

    def inverse(self, w: Floats) -> tuple[Floats, Floats, Floats]:
        """The outputs, and their first and second derivatives by the compressed values."""
        own, exponent = self.widths > 0, np.clip(w, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        excess, slope = self.widths * np.sinh(exponent), self.widths * np.cosh(exponent)
        return np.where(own, self.limits + excess, w), np.where(own, slope, 1.0), excess


def likeliest(y: Floats, limits: Floats, fit: Callable[[Floats], Posterior]) -> Compression:
    """For these results, a row each. An output whose limit is not finite is left as it is."""
    finite = np.isfinite(limits)
    limits, widths = np.where(finite, limits, 0.0), np.zeros(len(limits))
    distances = np.abs(y - limits)
    tried = finite & (distances.max(axis=0) > _SPAN * distances.min(axis=0))
    if tried.any():
        options = _SHARES * np.quantile(distances[:, tried], _QUANTILES, axis=0, method="lower")
        options = np.vstack([np.zeros(tried.sum()), options])
        each = Compression(limits[tried], options)
        w = each(y[:, None, tried])
        posterior = fit(w.reshape(len(y), -1))
        costs = posterior.negative_log_likelihood().reshape(options.shape)
        costs += posterior.degrees_of_freedom * np.log(each.inverse(w)[1]).mean(axis=0)
        costs[1:] += _EVIDENCE
        widths[tried] = options[costs.argmin(axis=0), np.arange(tried.sum())]
    return Compression(limits, widths)
