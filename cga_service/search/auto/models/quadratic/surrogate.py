"""All the outputs' regressions over one neighbourhood, each on its own scale."""

from dataclasses import replace

import numpy as np

from cga_service.search.auto.models.aimed import output_limits
from cga_service.search.auto.models.quadratic.neighbourhood import Neighbourhood
from cga_service.search.auto.models.quadratic.regression import (
    Basis,
    Fit,
    Sample,
    locality,
    regress,
)
from cga_service.search.auto.models.quadratic.shared_fit import SHAPES, regress_together
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, Ints
from cga_service.search.numerics.failure_plane import SAFE_LOG_ODDS, failure_plane
from cga_service.search.numerics.outputs import quotient
from cga_service.search.numerics.sqp import Plane
from cga_service.search.numerics.warps import Warps, candidate_warps

_DESIGNS_PER_TERM, _MORE_DESIGNS = 5, 150  # how many of the nearest designs are fitted
_CLEARLY_BETTER = 1.0  # the gain in log density for which an output changes its scale
# In arithmetic operations: what all of one fit's own regressions may take, and what one takes.
_WORK, _FIXED_COST, _COST_PER_ROW, _COST_PER_TERM = 1.5e10, 3e7, 18, 10
_OWN_SHARE = 0.25  # of that work, once outputs share a fit: more gave no better designs
_ITERATIONS_IN_COST = 5  # the linear systems of one regression


class Quadratics:
    """Each array has a row for each objective and then each constraint, on its warp's scale."""

    def __init__(
        self, state: SearchState, near: Neighbourhood, kinds: Ints, rivals: list[int]
    ) -> None:
        """Each output tries the warps of `rivals` against its own in `kinds`.

        If that is too much work, only those nearest their limits do, and the rest share a fit.
        """
        self.near, archive = near, state.archive
        self.basis = Basis(near.size, near.radii[near.ordered])
        distances, jumps = near.distances(archive.z)
        most = _DESIGNS_PER_TERM * len(self.basis.groups) + _MORE_DESIGNS
        rows = np.argsort(distances + jumps / 2, kind="stable")[:most]
        u = near.local(archive.z[rows])
        terms, counts = self.basis.terms(u), archive.counts(rows)
        self.kinds, self.warps = kinds.copy(), Warps(np.zeros(len(kinds)), np.zeros(len(kinds)))
        limits, k, size = np.array(output_limits(state)), len(kinds), len(self.basis.groups)

        def sample_of(outputs: int | slice, first: int) -> Sample:
            own = rows[known := counts[:, first] > 0]
            values = archive.y[own, outputs], counts[known, first], archive.squares[own, outputs]
            return Sample(terms[known], *values, distances[own], jumps[own])

        self.coefficients, self._covariances = np.zeros((k, size)), [np.zeros((size, size))]
        self._places, self._factors = np.zeros(k, dtype=np.int64), np.ones(k)
        """An output's covariance is the one at its place, times its factor."""
        self.residual_variance, self.misfit = np.zeros(k), np.zeros(k)
        """s² and τ² of eq. 7."""
        self.noise = np.zeros(k)
        """The standard deviation among the trials of one design."""
        alone = np.arange(k)
        cost = _FIXED_COST + size**2 * (_COST_PER_ROW * len(rows) + _COST_PER_TERM * size)
        if (affordable := int(_WORK / cost / (1 + len(rivals)))) < k:
            p = archive.objectives
            shapes = SHAPES[: max(int(_ITERATIONS_IN_COST * _WORK / cost / 2), 1)]
            for outputs in (slice(0, p), slice(p, k)) if k > p else (slice(0, p),):
                self._fit_together(outputs, sample_of(outputs, outputs.start), shapes)
            alone = np.argsort(self._room(limits, p), kind="stable")[: int(_OWN_SHARE * affordable)]
        for j in alone.tolist():
            fit = self._fit(j, sample_of(j, j), rivals, limits[:, j, None])
            self.coefficients[j], self.noise[j] = fit.coefficients, np.sqrt(fit.noise_variance)
            self.residual_variance[j], self.misfit[j] = fit.residual_variance, fit.misfit
            self._places[j], self._factors[j] = len(self._covariances), 1.0
            self._covariances.append(fit.covariance)
        self._stacked = np.array(self._covariances)
        self.lower, self.upper = self.warps(limits)
        trials = archive.crashes[rows], archive.successes[rows]
        self._odds = failure_plane(u, *trials, locality(distances[rows]))

    def warped(self, z: Floats) -> Floats:
        return self.coefficients @ self.basis.terms(self.near.local(z))

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        jacobian = self.basis.jacobian(self.coefficients, self.near.local(z))
        return self.warped(z), self.by_position(jacobian)

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        return self.by_position(self.by_position(self.basis.hessian(weights @ self.coefficients)).T)

    def by_position(self, slopes: Floats) -> Floats:
        """Slopes by `u`, along the last axis, as slopes by the position."""
        ordered, found = self.near.ordered, np.zeros((*slopes.shape[:-1], len(self.near.centre)))
        found[..., ordered] = slopes[..., : len(ordered)] / self.near.radii[ordered]
        return found

    def edge(self, z: Floats) -> Plane | None:
        """Eq. 10, for designs with the options of this one."""
        if self._odds is None:
            return None
        normal, odds = self.by_position(self._odds[1:]), self._odds[1:] @ self.near.local(z)
        return Plane(normal, float(SAFE_LOG_ODDS - self._odds[0] - odds + normal @ z))

    def errors(self, z: Floats) -> Floats:
        """The standard error of each prediction, with the misfit at that distance."""
        terms, distance = self.basis.terms(self.near.local(z)), self.near.distances(z[None])[0][0]
        variances = np.maximum(self._stacked @ terms @ terms, 0.0)[self._places] * self._factors
        return np.asarray(np.sqrt(variances + self.misfit * distance**3))

    def term_errors(self, weights: Floats) -> Floats:
        """The standard error of each coefficient of a weighted sum of the outputs."""
        variances = np.maximum(np.einsum("jkk->jk", self._stacked), 0.0)
        used = np.flatnonzero(weights)
        errors = np.sqrt(variances[self._places[used]] * self._factors[used, None])
        return np.asarray(np.hypot.reduce(np.abs(weights[used, None]) * errors, initial=0.0))

    def _fit_together(self, outputs: slice, sample: Sample, shapes: Floats) -> None:
        if not len(sample.values):
            return
        fit = regress_together(self.basis, sample, shapes)
        self.coefficients[outputs], self.misfit[outputs] = fit.coefficients, fit.misfit
        self.residual_variance[outputs] = self._factors[outputs] = fit.residual_variance
        self.noise[outputs] = np.sqrt(fit.noise_variance)
        self._places[outputs] = len(self._covariances) + fit.shapes
        self._covariances += list(fit.covariances)

    def _room(self, limits: Floats, objectives: int) -> Floats:
        """How far each output is from a limit, in its change over the region. Objectives lead."""
        here, change = self.coefficients[:, 0], np.linalg.norm(self.coefficients[:, 1:], axis=1)
        room = quotient(np.minimum(here - limits[0], limits[1] - here), change + self.noise, np.inf)
        room[:objectives] = -np.inf
        return room

    def _fit(self, j: int, sample: Sample, rivals: list[int], limits: Floats) -> Fit:
        """Fit one output on the scale that predicts it best, eq. 9."""
        size, y, own = len(self.basis.groups), sample.values, int(self.kinds[j])
        best = Fit(np.zeros(size), np.zeros((size, size)), 0, 0, 0, -np.inf)
        if not len(y):
            return best
        typical = np.median(y[: 3 * self.basis.size + 6], keepdims=True)
        warps, usable = candidate_warps(y[:, None], typical, *limits)
        for kind in dict.fromkeys([own, *rivals, 0]):
            if not usable[kind, 0] or (kind not in (own, *rivals) and best.score > -np.inf):
                continue
            warp = Warps(warps.sides[kind], warps.poles[kind])
            units = warp.inverse_slope(y)
            warped = replace(sample, values=warp(y), squares=sample.squares / units**2)
            try:
                fit = regress(self.basis, warped)
            except np.linalg.LinAlgError:
                continue
            stretch = float(locality(sample.distances) @ np.log(units))
            fit.score += _CLEARLY_BETTER * (kind == own) - stretch
            if fit.score > best.score and np.isfinite(fit.covariance).all():
                best, self.kinds[j] = fit, kind
                self.warps.sides[j], self.warps.poles[j] = warp.sides[0], warp.poles[0]
        return best
