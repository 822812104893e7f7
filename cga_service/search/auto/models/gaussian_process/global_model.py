"""A model of all outputs at one scale, and what a design can be expected to gain by it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import erfcx, log_ndtr

from cga_service.search.auto.models.aimed import output_limits
from cga_service.search.auto.models.gaussian_process.kernels import BOWLS, EXACT, NOISY, RUGGED
from cga_service.search.auto.models.gaussian_process.surrogate import GaussianProcess, points_fitted
from cga_service.search.auto.ranking import order
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import failed

_FINEST_CELL, _COARSEST_CELL, _COARSER = 0.03, 0.3, 1.5  # of the radius, and the factor between
_LEAST_DEVIATION = 1e-9  # of an output's spread
_FAR_TAIL = -1e3  # deviations, beyond which eq. (22) loses its digits


class GlobalModel:
    """It looks at a box about the best design. Results that crowd together, as those of a search
    that has converged, tell no more at that scale than the best of them."""

    def __init__(self, state: SearchState, centre: Floats, radius: float) -> None:
        self._state = state
        rows, self.cell = _thinned(state, centre, radius)
        """The width of the cells, of which each gave one result."""
        self.fit = GaussianProcess(state, centre, rows, EXACT + BOWLS + NOISY + RUGGED)

    @cached_property
    def _is_beyond_edge(self) -> Callable[[Floats], Bools]:
        """It takes a fit, which a test for ruggedness does not need."""
        return self._state.failing_side()

    def ruggedness(self) -> Floats:
        """For each output, how much likelier it is with a texture than without, as a logarithm."""
        without, textured = np.split(self.fit.costs, [len(EXACT + BOWLS)])
        return np.asarray(without.min(axis=0) - textured.min(axis=0))

    def log_expected_gains(self, z: Floats) -> Floats:
        """Expected improvement times the chance of a feasible result, eq. (22).

        Until a design is feasible, it is that chance alone. Nothing is expected beside a failure:
        the fit knows nothing there, and its hopes would outweigh any chance of another.
        """
        state, fit = self._state, self.fit
        means, deviations = fit.predict(z)
        deviations += _LEAST_DEVIATION * fit.spreads
        low, high = ((fit.warps(ends) - means) / deviations for ends in output_limits(state))
        total: Floats = (log_ndtr(high) + log_ndtr(-low))[:, 1:].sum(axis=1)
        total[(state.archive.failing_shares(z) > 0) | self._is_beyond_edge(z)] = -np.inf
        if state.best_f < np.inf:
            leads = (fit.warps(state.best_y)[0] - means[:, 0]) / deviations[:, 0]
            total += np.log(deviations[:, 0]) + _log_improvement(leads)
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)


def _log_improvement(leads: Floats) -> Floats:
    """ln h(u), with h = φ(u) + u Φ(u), in a form that does not underflow far behind the best."""
    behind = np.clip(-np.abs(leads), _FAR_TAIL, 0)
    bracket = (2 * np.pi) ** -0.5 + behind / 2 * erfcx(-behind / 2**0.5)
    tail = np.log(bracket) - np.minimum(np.abs(leads), 1e100) ** 2 / 2
    ahead: Floats = np.log(np.abs(leads) + np.exp(tail))  # as h(u) = u + h(-u)
    return np.where(leads > 0, ahead, tail)


def _thinned(state: SearchState, centre: Floats, radius: float) -> tuple[Ints, float]:
    """The best row of each cell. Cells grow until those in the box can all be fitted."""
    y, n = state.y, len(centre)
    ranked = order(y[:, 0], state.infeasibility(y))
    ranked = ranked[~failed(y[ranked])]
    offsets, cell = state.archive.z[ranked] - centre, _FINEST_CELL * radius
    inside = np.abs(offsets).max(axis=1) <= radius
    codes = np.sqrt(np.pi + np.arange(n))  # irrational weights give each cell a number of its own
    while True:
        firsts = np.unique(np.rint(offsets / cell) @ codes, return_index=True)[1]
        if inside[firsts].sum() <= points_fitted(n) or cell > _COARSEST_CELL * radius:
            return ranked[firsts], cell
        cell *= _COARSER
