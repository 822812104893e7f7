"""Geometry steps: designs that are simulated to determine the gradient, not to improve."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.local.region import TrustRegion
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.models.probes import once_measured, probe
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import failed, quotient
from cga_service.search.numerics.sqp import Plane

_LENGTH = 0.3  # of the radius
_FIRST_LENGTH = 1.2  # before the first step, so that it follows the trend and not a ripple
_LENGTH_IF_FATAL = 0.3  # of that, where a violation is a failure. It halves at each
_OF_ROOM = 0.5  # of the way to a limit beyond which the objective is missing
_LEAST_IF_CRAMPED = 1e-3  # of the usual length, however near that limit is
_SHORTEST = 0.7  # of that length. Lengths vary, so that a repeated step is a new design
_WORTH_PROBING = 0.3  # of the tolerance: the least deviation of the slope along a probe


def poorly_determined(gradient_covariance: Floats, free: Bools, tolerance: Floats) -> list[int]:
    """The variables to sample, worst first, to bring every slope's deviation within tolerance.

    Eq. (9). It is a pivoted Cholesky factorisation: each pivot is taken as known from then on.
    """
    scale = free / tolerance
    covariance = gradient_covariance * scale * scale[:, None]
    poor: list[int] = []
    while len(poor) < len(free) and covariance[(i := int(covariance.diagonal().argmax())), i] > 1:
        poor.append(i)
        covariance = covariance - covariance[i, :, None] * (covariance[i] / covariance[i, i])
    return poor


def room_within_limits(region: TrustRegion, model: Model) -> Floats | None:
    """(2, n) how far each variable can move down and up, before it breaks a limit that holds.

    Nothing, unless some designs have lacked the objective: only then is such a sample wasted.
    """
    archive, c = region.state.archive, region.y[1:]
    if np.isnan(region.y[0]) or not (np.isnan(archive.y[:, 0]) & ~failed(archive.y)).any():
        return None
    met = archive.violations(region.y) == 0
    slopes = model.slopes(region.z)[1:][met]
    below, above = ((limits - c)[met, None] for limits in (archive.lower, archive.upper))
    rooms = [
        quotient(np.where(rates > 0, above, below), rates, np.inf).min(axis=0, initial=np.inf)
        for rates in (-slopes, slopes)
    ]
    return np.minimum(rooms, [region.z, 1 - region.z])


@dataclass
class Geometry:
    """Steps in one variable each, away from any failing region."""

    region: TrustRegion
    least_length: float
    edge: Plane | None = None
    room: Floats | None = None
    """(2, n) where a violation costs the objective: how far down and up the limits allow."""

    def step(self, centre: Floats, i: int, radius: float) -> Floats | None:
        """A new design that differs from the centre in variable `i`."""
        found = self._probe(centre, i, radius, np.eye(len(centre)))
        return found[0] if found else None

    def steps(self, poor: list[int], covariance: Floats, tolerance: float) -> list[Floats]:
        """Rules may turn two variables' moves into the same one.

        So each is taken as known before the next is chosen, and one that tells little is left out.
        """
        region, steps = self.region, []
        for i in poor:
            found = self._probe(region.z, i, region.radius, covariance)
            if found and found[1] > (_WORTH_PROBING * tolerance) ** 2:
                steps.append(found[0])
                if region.state.rules:
                    covariance = once_measured(covariance, found[0] - region.z)
        return steps

    def _probe(
        self, centre: Floats, i: int, radius: float, covariance: Floats
    ) -> tuple[Floats, float] | None:
        """A design, and the gradient's variance along its move."""
        state, sides = self.region.state, self._sides(centre, i, radius)
        if state.rules:
            return probe(state.rules, centre, i, sides, covariance, self.region.is_known)
        for side in sides:
            z = centre.copy()
            z[i] = side
            if (z := state.coordinates.snap(z))[i] != centre[i] and not self.region.is_known(z):
                return z, float(covariance[i, i])
        return None

    def _sides(self, centre: Floats, i: int, radius: float) -> list[float]:
        """The values within its bounds that variable `i` may be moved to, the better one first."""
        region, state = self.region, self.region.state
        below, above = state.coordinates.neighbours(centre)
        share = _LENGTH if region.has_stepped else _FIRST_LENGTH
        length = max(share * radius, self.least_length) * state.random.uniform(_SHORTEST, 1.0)
        if state.archive.limits_are_fatal:
            length *= _LENGTH_IF_FATAL * 0.5 ** min(region.failures.in_a_row, 8)
        down_first = self.edge.normal[i] > 0 if self.edge else state.random.random() < 0.5
        if self.room is not None and (room := self.room[:, i]).min() < length:
            down_first = room[0] > room[1]
            least = max(_LEAST_IF_CRAMPED * length, self.least_length)
            length = min(length, max(_OF_ROOM * room.max(), least))
        sides = [min(centre[i] - length, below[i]), max(centre[i] + length, above[i])]
        return [side for side in (sides if down_first else sides[::-1]) if 0 <= side <= 1]
