"""Applying the aim exactly to models of each objective, which may be on scales of their own."""

from typing import NamedTuple, Protocol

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


class _Linearisation(NamedTuple):
    z: Floats
    warped: Floats
    jacobian: Floats
    """Of the warped outputs."""
    natural: Floats
    units: Floats
    """The change of each objective for a unit change of its warped value."""
    aim_gradient: Floats
    aim_hessian: Floats
    """Both are by the objectives in their own units."""


class Aimed(Model):
    """The constraints' rows stay warped, as limits are met more exactly on the scale of the fit."""

    def __init__(self, state: SearchState, fit: WarpedOutputs, aim: Aim) -> None:
        super().__init__(state)
        self.fit, self.aim, self._p = fit, aim, state.task.objectives
        self.lower, self.upper = (fit.warps(ends)[self._p - 1 :] for ends in output_limits(state))
        self._latest: _Linearisation | None = None
        """The solver asks several things of each position."""

    def natural(self, z: Floats) -> Floats:
        """All the outputs, in their own units."""
        return self._at(z).natural

    def values(self, z: Floats) -> Floats:
        y = self.natural(z)
        return np.append(self.aim.value(y[: self._p]), y[self._p :])

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        at, p = self._at(z), self._p
        values, jacobian = at.warped[p - 1 :].copy(), at.jacobian[p - 1 :].copy()
        values[0] = self.aim.value(at.natural[:p])
        jacobian[0] = self.aim_slopes(z) @ at.jacobian[:p]
        return values, jacobian

    def aim_slopes(self, z: Floats) -> Floats:
        """By each warped objective."""
        at = self._at(z)
        return at.aim_gradient * at.units

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        at, p, slopes = self._at(z), self._p, weights[0] * self.aim_slopes(z)
        warped = at.jacobian[:p]
        natural = warped * at.units[:, None]
        of_aim = weights[0] * natural.T @ at.aim_hessian @ natural
        of_warps = (warped.T * (slopes * self.fit.warps.sides[:p])) @ warped
        hessian: Floats = self.fit.hessian(z, np.append(slopes, weights[1:])) + of_aim + of_warps
        return hessian

    def _at(self, z: Floats) -> _Linearisation:
        if self._latest is None or z.tobytes() != self._latest.z.tobytes():
            (warped, jacobian), warps, p = self.fit.linearise(z), self.fit.warps, self._p
            y = warps.inverse(warped)
            units, of_aim = warps.inverse_slope(y)[:p], self.aim.derivatives(y[:p])
            self._latest = _Linearisation(z.copy(), warped, jacobian, y, units, *of_aim)
        return self._latest
