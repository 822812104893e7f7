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
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, Ints
from cga_service.search.numerics.failure_plane import SAFE_LOG_ODDS, failure_plane
from cga_service.search.numerics.sqp import Plane
from cga_service.search.numerics.warps import Warps, candidate_warps

_DESIGNS_PER_TERM, _MORE_DESIGNS = 5, 150  # how many of the nearest designs are fitted
_CLEARLY_BETTER = 1.0  # the gain in log density for which an output changes its scale


class Quadratics:
    """Each array has a row for each objective and then each constraint, on its warp's scale."""

    def __init__(
        self, state: SearchState, near: Neighbourhood, kinds: Ints, rivals: list[int]
    ) -> None:
        """Each output tries the warps of `rivals` against its own in `kinds`."""
        self.near, archive = near, state.archive
        self.basis = Basis(near.size, near.radii[near.ordered])
        distances, jumps = near.distances(archive.z)
        most = _DESIGNS_PER_TERM * len(self.basis.groups) + _MORE_DESIGNS
        rows = np.argsort(distances + jumps / 2, kind="stable")[:most]
        u = near.local(archive.z[rows])
        terms, counts = self.basis.terms(u), archive.counts(rows)
        self.kinds, self.warps = kinds.copy(), Warps(np.zeros(len(kinds)), np.zeros(len(kinds)))
        limits, fits = np.array(output_limits(state)), []
        for j in range(len(kinds)):
            own = rows[known := counts[:, j] > 0]
            values = archive.y[own, j], counts[known, j], archive.squares[own, j]
            sample = Sample(terms[known], *values, distances[own], jumps[own])
            fits.append(self._fit(j, sample, rivals, limits[:, j, None]))
        self.lower, self.upper = self.warps(limits)
        self.coefficients = np.array([fit.coefficients for fit in fits])
        self._covariances = np.array([fit.covariance for fit in fits])
        self.residual_variance = np.array([fit.residual_variance for fit in fits])
        """s² of eq. 7."""
        self.noise = np.sqrt([fit.noise_variance for fit in fits])
        """The standard deviation among the trials of one design."""
        self.misfit = np.array([fit.misfit for fit in fits])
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
        variances = np.maximum(self._covariances @ terms @ terms, 0.0)
        return np.asarray(np.sqrt(variances + self.misfit * distance**3))

    def term_errors(self, weights: Floats) -> Floats:
        """The standard error of each coefficient of a weighted sum of the outputs."""
        variances = np.maximum(np.einsum("jkk->jk", self._covariances), 0.0)
        return np.asarray(np.hypot.reduce(np.abs(weights[:, None]) * np.sqrt(variances)))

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
