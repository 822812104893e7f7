"""Surrogates of every output, fitted to the results nearest to one design."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.front.archive import FrontArchive
from cga_service.search.auto.front.regression import Regression
from cga_service.search.auto.front.scales import LogScale, Warps, candidate_scales, candidate_warps
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import failed

_POINTS, _POINTS_PER_VARIABLE = 50, 3
_OPTION_DISTANCE = 0.25  # another option is taken to change the outputs as much as such a move
# Of a warp's mean slope. Values that lie on its pole would otherwise make any fit seem likely.
_STEEPEST_WARP = 1e-3
_DEPTH = 0.5  # of the violation wrongly predicted at a design that met a clipped limit


def points_fitted(archive: FrontArchive) -> int:
    return _POINTS + _POINTS_PER_VARIABLE * len(archive.zeros)


class _Part(NamedTuple):
    outputs: Ints
    scale: LogScale
    regression: Regression


class Surrogate:
    """It predicts warped outputs, since limits are met more exactly on the scale of the fit."""

    def __init__(self, archive: FrontArchive, centre: Floats) -> None:
        self._choice = choice = archive.coordinates.choice
        usable = ~failed(archive.y)
        z, y = archive.z[usable], archive.y[usable]
        offsets = archive.metric(z) - archive.metric(centre)
        offsets[:, choice] = _OPTION_DISTANCE * (z != centre)[:, choice]
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        order = np.argsort(distances, kind="stable")
        z, y, size = z[order], y[order], points_fitted(archive)
        self.reach = float(distances[order[size]]) if len(z) > size else np.inf
        """The distance from the centre to the nearest result that is not fitted."""
        self._options = [(i, np.unique(z[:size, i])) for i in np.flatnonzero(choice).tolist()]
        p, k = archive.objectives, y.shape[1]
        self._lower = np.append(np.full(p, -np.inf), archive.lower)
        self._upper = np.append(np.full(p, np.inf), archive.upper)
        self._scales, self._scale_costs = candidate_scales(archive.zeros, choice)
        self._plain_scale = self._scales[int(np.isfinite(archive.zeros).any())]
        self.warps = Warps(np.zeros(k), np.zeros(k))
        self.spreads = np.ones(k)
        """A unit for each warped output."""
        self._parts: list[_Part] = []
        self._unfitted = np.nan_to_num(y[0])
        clipped = np.append(np.zeros(p, dtype=bool), archive.clipped_constraints)
        missing = np.isnan(y[:size]).any(axis=0)
        self._fit(z[:size], y[:size], np.flatnonzero(~clipped & ~missing))
        known = np.flatnonzero(~np.isnan(y[:, missing]).any(axis=1))[:size]
        self._fit(z[known], y[known], np.flatnonzero(missing))
        for output in np.flatnonzero(clipped).tolist():
            self._fit_clipped(z[: 3 * size], y[: 3 * size], output, size)

    def warped(self, z: Floats) -> Floats:
        """The (points, outputs) predictions, before `warps.inverse`."""
        values = np.tile(self._unfitted, (len(z), 1))
        for outputs, scale, regression in self._parts:
            values[:, outputs] = regression.values(self._inputs(z, scale))
        return values

    def linearised(self, z: Floats) -> tuple[Floats, Floats]:
        """The warped predictions at one position, and their Jacobian."""
        values, jacobian = self._unfitted.copy(), np.zeros((len(self._unfitted), len(z)))
        for outputs, scale, regression in self._parts:
            values[outputs], gradients = regression.linearised(self._inputs(z, scale))
            jacobian[outputs] = gradients[:, : len(z)] * scale.slope(z)
        return values, jacobian

    def deviations(self, z: Floats) -> Floats:
        """The (points, outputs) standard deviations of the warped predictions."""
        deviations = np.zeros((len(z), len(self._unfitted)))
        for outputs, scale, regression in self._parts:
            deviations[:, outputs] = regression.deviations(self._inputs(z, scale))
        return deviations

    def _inputs(self, z: Floats, scale: LogScale) -> Floats:
        """Choices have no order, so each option has a column of its own instead."""
        if not self._options:
            return scale(z)
        options = [_OPTION_DISTANCE * (z[..., i, None] == seen) for i, seen in self._options]
        return np.concatenate([scale(z) * ~self._choice, *options], axis=-1)

    def _fit(self, z: Floats, y: Floats, outputs: Ints) -> None:
        """Give each output its likeliest scale of the variables and warp, eq. (3)."""
        if not (len(outputs) and len(z)):
            return
        y, each = y[:, outputs], np.arange(len(outputs))
        warps, costs, usable = candidate_warps(y, self._lower[outputs], self._upper[outputs])
        values = warps(y[:, None, :])
        usable &= np.isfinite(values).all(axis=0)
        slopes = warps.inverse_slope(y[:, None, :])
        slopes = np.maximum(slopes, _STEEPEST_WARP * slopes.mean(axis=0))
        stretch = np.log(slopes).mean(axis=0) * (len(y) - 1)
        fits = [Regression(self._inputs(z, scale), values[:, usable]) for scale in self._scales]
        totals = np.full((len(fits), *usable.shape), np.inf)
        totals[:, usable] = np.array([fit.cost for fit in fits]) + (costs + stretch)[usable]
        totals += self._scale_costs[:, None, None]
        totals[0, 0, np.ptp(y, axis=0) == 0] = -np.inf
        scales, kinds = np.divmod(totals.reshape(-1, len(outputs)).argmin(axis=0), len(usable))
        columns = (np.cumsum(usable).reshape(usable.shape) - 1)[kinds, each]
        self.warps.sides[outputs] = warps.sides[kinds, each]
        self.warps.poles[outputs] = warps.poles[kinds, each]
        spreads = values[:, kinds, each].std(axis=0)
        self.spreads[outputs] = np.where(spreads > 0, spreads, 1.0)
        for index, fit in enumerate(fits):
            if (own := scales == index).any():
                fit.keep(columns[own])
                self._parts.append(_Part(outputs[own], self._scales[index], fit))

    def _fit_clipped(self, z: Floats, y: Floats, output: int, size: int) -> None:
        """Fit a constraint that reports only violations to those, and carry them past its limit.

        A design that met the limit joins the fit only if the fit says that it did not.
        """
        c, low, high = y[:, output], self._lower[output], self._upper[output]
        violated: Bools = (c < low) | (c > high)
        if not violated.any():
            return
        limit, sign = (high, 1.0) if c[violated][0] > high else (low, -1.0)
        inputs = self._inputs(z, self._plain_scale)
        points, values, met = inputs[violated][:size], c[violated][:size], inputs[~violated][:size]
        for round_ in range(4):
            fit = Regression(points, values[:, None])
            fit.keep(np.zeros(1, dtype=np.int64))
            wrong = sign * (fit.values(met)[:, 0] - limit)
            rows = np.argsort(-wrong, kind="stable")[: min(2**round_, int((wrong > 0).sum()))]
            if not len(rows):
                break
            points = np.vstack([points, met[rows]])
            values = np.append(values, limit - _DEPTH * sign * wrong[rows])
            met = np.delete(met, rows, axis=0)
        self.spreads[output] = float(np.abs(values - limit).mean())
        self._parts.append(_Part(np.array([output]), self._plain_scale, fit))
