"""Gaussian processes of every output, fitted to the results nearest to one design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cga_service.search.auto.models.aimed import output_limits
from cga_service.search.auto.models.clipped import fit_clipped
from cga_service.search.auto.models.gaussian_process.kernels import SMOOTH, Kernel
from cga_service.search.auto.models.gaussian_process.regression import Regression
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import failed
from cga_service.search.numerics.warps import LogScale, Warps, candidate_warps

_POINTS, _POINTS_PER_VARIABLE, _MOST_POINTS = 50, 3, 500
_OPTION_DISTANCE = 0.25  # another option is taken to change the outputs as much as such a move
# Of a warp's mean slope. Values that lie on its pole would otherwise make any fit seem likely.
_STEEPEST_WARP = 1e-3
_NEAREST_POLE, _GUESSED_POLE = 1e-3, 0.01  # in ranges below a variable's lowest value
# In log likelihood, of each kind of warp and of a guessed pole: the plainer choices are favoured.
_WARP_COSTS, _GUESSED_POLE_COST = np.array([0.0, 0.0, 1.0, 4.0, 4.0]), 5.0


def points_fitted(n: int) -> int:
    return min(_POINTS + _POINTS_PER_VARIABLE * n, _MOST_POINTS)


class _Part(NamedTuple):
    outputs: Ints
    scale: LogScale
    regression: Regression


class GaussianProcess:
    """Each output is on the scale of its warp."""

    def __init__(
        self,
        state: SearchState,
        centre: Floats,
        rows: Ints | slice = slice(None),
        kernels: Sequence[Kernel] = SMOOTH,
    ) -> None:
        """It fits the nearest of these `rows` of the archive."""
        archive, coordinates = state.archive, state.coordinates
        self._choice, self._position_scale = coordinates.choice, coordinates.scale
        usable, self._kernels = ~failed(archive.y[rows]), kernels
        z, y = archive.z[rows][usable], archive.y[rows][usable]
        offsets = np.where(self._choice, _OPTION_DISTANCE * (z != centre), z - centre)
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances, kind="stable")
        z, y, size = z[order], y[order], points_fitted(len(centre))
        self.reach = float(distances[order[size]]) if len(z) > size else np.inf
        """The distance from the centre to the nearest result that is not fitted."""
        self._options = [(i, np.unique(z[:size, i])) for i in np.flatnonzero(self._choice).tolist()]
        self._lower, self._upper = output_limits(state)
        self._scales, self._scale_costs = _candidate_scales(coordinates.zeros, self._choice)
        self.warps = Warps(np.zeros(y.shape[1]), np.zeros(y.shape[1]))
        self.spreads = np.ones(y.shape[1])
        """A unit for each warped output."""
        self.costs = np.zeros((len(kernels), y.shape[1]))
        """Each kernel's negative log likelihood for each output, on the scales that suit it."""
        self._parts: list[_Part] = []
        self._unfitted = np.nan_to_num(y[0])
        clipped = np.append(np.zeros(archive.objectives, dtype=bool), archive.clipped_constraints)
        missing = np.isnan(y[:size]).any(axis=0)
        self._fit(z[:size], y[:size], np.flatnonzero(~clipped & ~missing))
        known = np.flatnonzero(~np.isnan(y[:, missing]).any(axis=1))[:size]
        self._fit(z[known], y[known], np.flatnonzero(missing))
        scale = self._scales[int(np.isfinite(coordinates.zeros).any())]
        for j in np.flatnonzero(clipped).tolist():
            c, limits = y[: 3 * size, j], (self._lower[j], self._upper[j])
            if fit := fit_clipped(_single, self._inputs(z[: 3 * size], scale), c, limits, size):
                self.spreads[j] = c.std() or 1.0
                self._parts.append(_Part(np.array([j]), scale, fit))

    def predict(self, z: Floats) -> tuple[Floats, Floats]:
        """The (points, outputs) warped predictions, and their standard deviations."""
        values = np.tile(self._unfitted, (len(z), 1))
        deviations = np.zeros_like(values)
        for outputs, scale, regression in self._parts:
            values[:, outputs], deviations[:, outputs] = regression.predict(self._inputs(z, scale))
        return values, deviations

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        values, jacobian = self._unfitted.copy(), np.zeros((len(self._unfitted), len(z)))
        for outputs, scale, regression in self._parts:
            values[outputs], gradients = regression.linearised(self._inputs(z, scale))
            jacobian[outputs] = gradients[:, : len(z)] * self._input_slopes(z, scale)
        return values, jacobian

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        hessian, n = np.zeros((len(z), len(z))), len(z)
        for outputs, scale, regression in self._parts:
            if (own := weights[outputs]).any():
                inputs, slopes = self._inputs(z, scale), self._input_slopes(z, scale)
                bends = slopes * (self._position_scale.spans - slopes * scale.spans)
                hessian += regression.hessian(inputs, own)[:n, :n] * slopes * slopes[:, None]
                hessian += np.diag(own @ regression.linearised(inputs)[1][:, :n] * bends)
        return hessian

    def _inputs(self, z: Floats, scale: LogScale) -> Floats:
        """Choices have no order, so each option has a column of its own instead."""
        ordered = scale(self._position_scale.inverse(z)) * ~self._choice
        options = [_OPTION_DISTANCE * (z[..., i, None] == seen) for i, seen in self._options]
        return np.concatenate([ordered, *options], axis=-1)

    def _input_slopes(self, z: Floats, scale: LogScale) -> Floats:
        linear = self._position_scale.inverse(z)
        return scale.slope(linear) / self._position_scale.slope(linear)

    def _fit(self, z: Floats, y: Floats, outputs: Ints) -> None:
        """Give each output its likeliest scale of the variables and warp, eq. (3)."""
        if not (len(outputs) and len(z)):
            return
        y, each = y[:, outputs], np.arange(len(outputs))
        limits = self._lower[outputs], self._upper[outputs]
        warps, usable = candidate_warps(y, np.median(y, axis=0), *limits)
        values = warps(y[:, None, :])
        usable &= np.isfinite(values).all(axis=0)
        slopes = warps.inverse_slope(y[:, None, :])[:, usable]
        slopes = np.maximum(slopes, _STEEPEST_WARP * slopes.mean(axis=0))
        costs = _WARP_COSTS[np.nonzero(usable)[0]] + np.log(slopes).mean(axis=0) * (len(y) - 1)
        inputs = (self._inputs(z, scale) for scale in self._scales)
        fits = [Regression(points, values[:, usable], self._kernels) for points in inputs]
        totals = np.full((len(fits), len(self._kernels), *usable.shape), np.inf)
        totals[:, :, usable] = np.array([fit.costs for fit in fits]) + costs
        totals += self._scale_costs[:, None, None, None]
        self.costs[:, outputs], totals = totals.min(axis=(0, 2)), totals.min(axis=1)
        totals[0, 0, np.ptp(y, axis=0) == 0] = -np.inf
        scales, kinds = np.divmod(totals.reshape(-1, len(outputs)).argmin(axis=0), len(usable))
        columns = (np.cumsum(usable).reshape(usable.shape) - 1)[kinds, each]
        self.warps.sides[outputs] = warps.sides[kinds, each]
        self.warps.poles[outputs] = warps.poles[kinds, each]
        spreads = values[:, kinds, each].std(axis=0)
        self.spreads[outputs] = np.where(spreads > 0, spreads, 1.0)
        for index, fit in enumerate(fits):
            if (own := scales == index).any():
                self._parts.append(_Part(outputs[own], self._scales[index], fit.keep(columns[own])))


def _single(points: Floats, values: Floats) -> Regression:
    return Regression(points, values).keep(np.zeros(1, dtype=np.int64))


def _candidate_scales(zeros: Floats, choice: Bools) -> tuple[list[LogScale], Floats]:
    """The scales to try for the variables, and each one's cost in log likelihood.

    They are linear; logarithmic in the positive variables; and logarithmic in the others too, about
    a pole just below their range, as suits an area that may be 0.
    """
    poles, costs = [np.full(len(zeros), np.inf)], [0.0]
    if np.isfinite(zeros).any():
        poles.append(zeros)
        costs.append(0.0)
    if (others := np.isinf(zeros) & ~choice).any():
        poles.append(np.where(others, _GUESSED_POLE, zeros))
        costs.append(_GUESSED_POLE_COST)
    return [LogScale(np.maximum(pole, _NEAREST_POLE)) for pole in poles], np.array(costs)
