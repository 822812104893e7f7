"""Applying the aim exactly to models of each objective, which may be on scales of their own."""

from typing import Protocol

import numpy as np

from cga_service.search.auto.aims.base import Aim
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats
from cga_service.search.numerics.warps import Warps


class WarpedOutputs(Protocol):
    """All the objectives and then the constraints, each on the scale of its warp."""

    warps: Warps

    def linearise(self, z: Floats) -> tuple[Floats, Floats]: ...

    def hessian(self, z: Floats, weights: Floats) -> Floats: ...


def output_limits(state: SearchState) -> tuple[Floats, Floats]:
    """Of all the objectives, which have none, and then the constraints."""
    unlimited = np.full(state.task.objectives, np.inf)
    return np.append(-unlimited, state.task.lower), np.append(unlimited, state.task.upper)


class Aimed(Model):
    """The constraints' rows stay warped, as limits are met more exactly on the scale of the fit."""

    def __init__(self, state: SearchState, fit: WarpedOutputs, aim: Aim) -> None:
        super().__init__(state)
        self.fit, self.aim, self._p = fit, aim, state.task.objectives
        self.lower, self.upper = (fit.warps(ends)[self._p - 1 :] for ends in output_limits(state))
        self._latest: tuple[Floats, Floats, Floats] | None = None

    def natural(self, z: Floats) -> Floats:
        """All the outputs, in their own units."""
        return self.fit.warps.inverse(self._at(z)[0])

    def values(self, z: Floats) -> Floats:
        y = self.natural(z)
        return np.append(self.aim.value(y[: self._p]), y[self._p :])

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        (warped, jacobian), p = self._at(z), self._p
        values = np.append(self.values(z)[0], warped[p:])
        return values, np.vstack([self.aim_slopes(z) @ jacobian[:p], jacobian[p:]])

    def aim_slopes(self, z: Floats) -> Floats:
        """By each warped objective."""
        y, p = self.natural(z), self._p
        slopes: Floats = self.aim.derivatives(y[:p])[0] * self.fit.warps.inverse_slope(y)[:p]
        return slopes

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        y, p, warps, slopes = self.natural(z), self._p, self.fit.warps, self.aim_slopes(z)
        warped = self._at(z)[1][:p]
        natural = warped * warps.inverse_slope(y)[:p, None]
        of_aim = natural.T @ self.aim.derivatives(y[:p])[1] @ natural
        of_warps = (warped.T * (slopes * warps.sides[:p])) @ warped
        hessian = self.fit.hessian(z, np.append(weights[0] * slopes, weights[1:]))
        return np.asarray(hessian + weights[0] * (of_aim + of_warps))

    def _at(self, z: Floats) -> tuple[Floats, Floats]:
        if self._latest is None or not np.array_equal(z, self._latest[0]):
            self._latest = z.copy(), *self.fit.linearise(z)
        return self._latest[1:]
