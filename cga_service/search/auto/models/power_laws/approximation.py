"""Every output as a sum of one power law for each variable. The equations are in auto-method.md."""

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import quotient
from cga_service.search.state import Stateful, own_names

_LOWEST_POWER, _HIGHEST_POWER = -4.0, 4.0
_RECIPROCAL = -1.0  # assumed where a larger size helps, as it does a stress or a deflection
# A variable's own move tells its power only if it is large beside this share of the others' moves,
# whose interactions also changed its slope, and beside this least move.
_SHARE_OF_MOVES, _LEAST_MOVE = 0.5, 0.02
_LARGEST_SHIFT = 2.0  # of an output's powers, to fit one result
_NUDGE = 1e-4  # of the powers, for the derivative by that shift
_PLAINLY_LINEAR = 0.02  # a straight line's error over the approximation's, at which it is preferred


class PowerLaws(Stateful):
    """Outputs as functions of the offset `s` from an anchor, at the true spacing: eq. (13).

    A variable's *size* is its distance from its own zero, to which the power laws refer. Each array
    has a row for each output, the objective first, and a column for each variable.
    """

    stored = own_names("anchor", "y", "sizes", "slopes", "powers", "curvatures", "signs")

    def __init__(self, n: int, m: int) -> None:
        self.anchor, self.y, self.sizes = np.zeros(n), np.zeros(m + 1), np.ones(n)
        self.slopes, self.powers = np.zeros((m + 1, n)), np.ones((m + 1, n))
        self.curvatures = np.zeros((m + 1, n))
        """What a power law cannot express, such as a slope that changes sign."""
        self.signs = np.ones(m + 1)
        """1 for an output that should be low, -1 for one that is nearer its lower limit."""

    def terms(self, s: Floats) -> Floats:
        """Each variable's contribution to each output's change."""
        terms: Floats = self.slopes * self._shape(s, self.powers) + 0.5 * self.curvatures * s * s
        return terms

    def values(self, s: Floats) -> Floats:
        values: Floats = self.y + self.terms(s).sum(axis=1)
        return values

    def jacobian(self, s: Floats) -> Floats:
        growth = np.exp((self.powers - 1) * np.log1p(s / self.sizes))
        jacobian: Floats = self.slopes * growth + self.curvatures * s
        return jacobian

    def second_derivatives(self, s: Floats) -> Floats:
        growth = np.exp((self.powers - 2) * np.log1p(s / self.sizes))
        second: Floats = self.slopes * (self.powers - 1) / self.sizes * growth + self.curvatures
        return second

    def move_anchor(
        self, anchor: Floats, y: Floats, sizes: Floats, signs: Floats, secants: Floats, h: Floats
    ) -> None:
        """Take the secants over the steps `h` from a new anchor. They are NaN where not measured.

        Two slopes of one output in one variable give its power, eq. (14).
        """
        d = anchor - self.anchor
        old, measured = self.slopes, ~np.isnan(secants)
        known = old.any(axis=1, keepdims=True)
        carried = self.jacobian(d) if known.any() else old
        moves = np.log(sizes / self.sizes)
        self.anchor, self.y, self.sizes, self.signs = anchor, y, sizes, signs
        helps = np.where(measured, secants, carried) * signs[:, None] < 0
        assumed = np.where(helps, _RECIPROCAL, 1.0)
        prior = np.where(known & (helps == (old * signs[:, None] < 0)), self.powers, assumed)
        blur = _SHARE_OF_MOVES**2 * np.mean(moves**2) + _LEAST_MOVE**2
        weights = moves**2 / (moves**2 + blur) * (measured & known)
        self.powers, self.curvatures = prior, self.curvatures * (1 - weights)
        for _ in range(2):  # the slope at the anchor and the power each depend on the other
            tangents = (secants - 0.5 * self.curvatures * h) * quotient(
                h, self._shape(h, self.powers), 1.0
            )
            self.slopes = np.where(measured, tangents, carried)
            growth = quotient(self.slopes, old)
            fitted = 1 + quotient(np.log(np.where(growth > 0, growth, 1.0)), moves)
            fitted = np.where(weights > 0, self._convex(fitted, helps), prior)
            self.powers = prior + weights * (fitted - prior)
        unexplained = quotient(self.jacobian(-d) - old, d)
        self.curvatures += weights * signs[:, None] * np.maximum(unexplained * signs[:, None], 0)

    def prediction_errors(self, s: Floats, y: Floats) -> Floats:
        """Each output's error at a result, or a straight line's if less, over its change."""
        error = np.minimum(np.abs(y - self.values(s)), np.abs(y - self.y - self.slopes @ s))
        return quotient(error, np.linalg.norm(self.terms(s), axis=1), np.inf)

    def calibrate(self, s: Floats, y: Floats) -> None:
        """Bend each output so that it passes through this result, eq. (15). NaN changes nothing."""
        error = np.abs(y - self.values(s))
        linear = np.abs(y - self.y - self.slopes @ s) < _PLAINLY_LINEAR * error
        self.powers[linear], self.curvatures[linear] = 1.0, 0.0
        self._shift_powers(s, y)
        weights = np.abs(self.slopes) / self.sizes
        self.curvatures += quotient(2 * (y - self.values(s)), weights @ (s * s))[:, None] * weights

    def tilt(self, start: Floats, s: Floats, y: Floats) -> None:
        """Pass through a result near `start`, by Broyden's update of the slopes that are not 0."""
        changes = self._shape(s, self.powers) - self._shape(start, self.powers)
        direction = np.abs(self.slopes) / self.sizes * changes
        factors = quotient(y - self.values(s), (direction * changes).sum(axis=1))
        before = self.values(start)
        self.slopes = self.slopes + factors[:, None] * direction
        self.y = self.y + before - self.values(start)

    def _shift_powers(self, s: Floats, y: Floats) -> None:
        """Newton's method for one shift of all an output's powers, toward more or less convex."""
        base, direction = self.powers, np.sign(self.slopes)
        shift = np.zeros(len(y))
        for _ in range(3):
            shapes = self._shape(s, self.powers + _NUDGE * direction) - self._shape(s, self.powers)
            shift += quotient(y - self.values(s), (self.slopes * shapes).sum(axis=1) / _NUDGE)
            shift = np.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT)
            self.powers = np.clip(base + shift[:, None] * direction, _LOWEST_POWER, _HIGHEST_POWER)

    def _shape(self, s: Floats, powers: Floats) -> Floats:
        """A power law with the value 0 and the slope 1 at the anchor. Power 0 is the logarithm."""
        powers = np.where(np.abs(powers) < 1e-9, 1e-9, powers)
        shape: Floats = self.sizes * np.expm1(powers * np.log1p(s / self.sizes)) / powers
        return shape

    @staticmethod
    def _convex(powers: Floats, helps: Bools) -> Floats:
        """The nearest powers that err on the safe side of a straight line."""
        lowest, highest = np.where(helps, _LOWEST_POWER, 1.0), np.where(helps, 1.0, _HIGHEST_POWER)
        return np.clip(powers, lowest, highest)
