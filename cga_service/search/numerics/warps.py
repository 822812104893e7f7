"""The scales on which variables and outputs may be modelled.

Masses, stresses and deflections are nearly products of powers, and so nearly linear when both sides
are logarithms. Response surfaces are polynomials in the variables as they are. Each output gets the
pair of scales that explains it best.
"""

from dataclasses import dataclass

import numpy as np

from cga_service.search.base import Bools, Floats

KINDS = 5
"""Of warp: see `candidate_warps`."""

_LARGEST_EXPONENT = 200.0  # keeps a prediction far from the data finite
_CLEARANCE = 0.1  # from an output's values to a pole beside them, in ways from the typical one


class LogScale:
    """Maps each variable's range onto itself, by the logarithm of its distance from a pole."""

    def __init__(self, poles: Floats) -> None:
        """`poles` are in ranges below the lowest values. Infinity leaves a variable as it is."""
        self._columns = np.flatnonzero(poles < np.inf)
        self.spans = np.log1p(1 / poles)
        """The logarithm of each range's ratio. The scale's curvature is -span times slope²."""
        self._poles, self._spans = poles[self._columns], self.spans[self._columns]

    def __call__(self, linear: Floats) -> Floats:
        scaled, inner = linear.copy(), linear[..., self._columns]
        scaled[..., self._columns] = np.minimum(np.log1p(inner / self._poles) / self._spans, 1.0)
        return scaled

    def inverse(self, scaled: Floats) -> Floats:
        linear, inner = scaled.copy(), scaled[..., self._columns]
        rises = self._poles * np.expm1(inner * self._spans)
        linear[..., self._columns] = np.where(inner < 1, rises, 1.0)
        return linear

    def slope(self, linear: Floats) -> Floats:
        slope = np.ones(len(linear))
        slope[self._columns] = 1 / ((linear[self._columns] + self._poles) * self._spans)
        return slope


@dataclass(frozen=True)
class Warps:
    """A rising map for each output: y itself if its side is 0, or side·ln(side·(y - pole))."""

    sides: Floats
    poles: Floats

    def __call__(self, y: Floats) -> Floats:
        """Values on the wrong side of a pole become infinite."""
        plain = self.sides == 0
        distances = np.where(plain, 1.0, np.where(self.sides < 0, self.poles - y, y - self.poles))
        logs = np.log(distances, out=np.full(distances.shape, -np.inf), where=distances > 0)
        return np.where(plain, y, self.sides * logs)

    def inverse(self, warped: Floats) -> Floats:
        distances = np.exp(np.minimum(self.sides * warped, _LARGEST_EXPONENT))
        return np.where(self.sides == 0, warped, self.poles + self.sides * distances)

    def inverse_slope(self, y: Floats) -> Floats:
        """The change of each output for a unit change of its warped value."""
        return np.where(self.sides == 0, 1.0, np.abs(y - self.poles))


def candidate_warps(
    y: Floats, typical: Floats, lower: Floats, upper: Floats
) -> tuple[Warps, Bools]:
    """Five warps for each of k outputs, and which are usable.

    Both are (5, k). A warp is usable if it holds the values, and some that meet the limits.
    The first is none. The poles are 0; one from a limit of 0, as for stress / allowed - 1; and
    beside the values.
    """
    least, most = np.minimum(y.min(axis=0), upper), np.maximum(y.max(axis=0), lower)
    ones = np.ones(y.shape[1])
    is_ratio = (lower == 0) | (upper == 0)
    at_zero = np.where(least > 0, 1.0, -1.0)
    at_one = np.where(-least < most, 1.0, -1.0)
    at_one = np.where(least <= -1, -1.0, np.where(most >= 1, 1.0, at_one))
    sides = np.array([0 * ones, at_zero, at_one, ones, -ones])
    below, above = least - _CLEARANCE * (typical - least), most + _CLEARANCE * (most - typical)
    poles = np.array([0 * ones, 0 * ones, -at_one, below, above])
    usable = np.where(sides > 0, least > poles, (sides == 0) | (most < poles))
    usable[2] &= is_ratio
    return Warps(sides, poles), usable
