"""All the outputs' regressions over one trust region, each on its own scale."""

import numpy as np

from cga_service.search.auto.noisy import warps
from cga_service.search.auto.noisy.failures import failure_plane
from cga_service.search.auto.noisy.observations import Observations
from cga_service.search.auto.noisy.region import TrustRegion
from cga_service.search.auto.noisy.regression import Basis, Fit, Sample, locality, regress
from cga_service.search.base import Floats, Ints

_DESIGNS_PER_TERM, _MORE_DESIGNS = 5, 150  # how many of the nearest designs are fitted
_CLEARLY_BETTER = 1.0  # the gain in log density for which an output changes its scale


class Surrogate:
    """Row 0 of each array is the objective. Values and limits are warped."""

    def __init__(
        self, region: TrustRegion, data: Observations, kinds: Ints, rivals: list[int]
    ) -> None:
        """Each output tries the warps of `rivals` against its own in `kinds`."""
        self.region = region
        self.basis = Basis(region.size, len(region.ordered))
        z = region.space.from_cube(data.x)
        distances, jumps = region.distances(z)
        most = _DESIGNS_PER_TERM * len(self.basis.groups) + _MORE_DESIGNS
        rows = np.argsort(distances + jumps / 2, kind="stable")[:most]
        u = region.local(z[rows])
        terms = self.basis.terms(u)
        self.lower = np.append(-np.inf, data.task.lower)
        self.upper = np.append(np.inf, data.task.upper)
        self.kinds = kinds.copy()
        self.warps: list[warps.Warp] = []
        fits = []
        for output in range(len(kinds)):
            known = data.counts[rows, output] > 0
            own = rows[known]
            columns = (array[own, output] for array in (data.means, data.counts, data.squares))
            means, counts, squares = columns
            sample = Sample(terms[known], means, counts, squares, distances[own], jumps[own])
            fits.append(self._fit(output, sample, rivals))
        self.coefficients = np.array([fit.coefficients for fit in fits])
        self._covariances = np.array([fit.covariance for fit in fits])
        self.residual_variance = np.array([fit.residual_variance for fit in fits])
        """s² of eq. 7."""
        self.noise_deviation = np.sqrt([fit.noise_variance for fit in fits])
        """The standard deviation among the trials of one design."""
        self.misfit = np.array([fit.misfit for fit in fits])
        weights = locality(distances[rows])
        self.failure = failure_plane(u, data.failures[rows], data.successes[rows], weights)

    def values(self, u: Floats) -> Floats:
        return self.coefficients @ self.basis.terms(u)

    def unwarped(self, values: Floats) -> tuple[Floats, Floats]:
        """Values in the outputs' own units, and how many of those a warped unit is at each."""
        natural = np.array([warp.inverse(w) for warp, w in zip(self.warps, values, strict=True)])
        slopes = [warp.slope(y) for warp, y in zip(self.warps, natural, strict=True)]
        return natural, 1 / np.array(slopes)

    def errors(self, u: Floats) -> Floats:
        """The standard error of each prediction, with the misfit at that distance."""
        terms = self.basis.terms(u)
        distance = self.region.distances(self.region.position(u)[None])[0][0]
        variances = np.maximum(self._covariances @ terms @ terms, 0.0)
        return np.asarray(np.sqrt(variances + self.misfit * distance**3))

    def term_errors(self, weights: Floats) -> Floats:
        """The standard error of each coefficient of a weighted sum of the outputs."""
        variances = np.maximum(np.einsum("jkk->jk", self._covariances), 0.0)
        return np.asarray(np.sqrt(weights**2 @ variances))

    def _fit(self, output: int, sample: Sample, rivals: list[int]) -> Fit:
        """Fit one output on the scale that predicts it best, and warp its limits to match."""
        size, y = len(self.basis.groups), sample.values
        best, best_warp = Fit(np.zeros(size), np.zeros((size, size)), 0, 0, 0, -np.inf), None
        limits = np.array([self.lower[output], self.upper[output]])
        weights, own = locality(sample.distances), int(self.kinds[output])
        typical = float(np.median(y[: 3 * self.basis.size + 6])) if len(y) else 0.0
        for kind in dict.fromkeys([own, *rivals, 0]) if len(y) else ():
            needless = kind == 0 and kind not in rivals and best_warp is not None
            if needless or not (warp := warps.make_warp(kind, y, typical, *limits)):
                continue
            slopes = warp.slope(y)
            squares = sample.squares * slopes * slopes
            warped = Sample(
                sample.terms, warp(y), sample.counts, squares, sample.distances, sample.jumps
            )
            try:
                fit = regress(self.basis, warped)
            except np.linalg.LinAlgError:
                continue
            fit.score += float(weights @ np.log(slopes)) + _CLEARLY_BETTER * (kind == own)
            if fit.score > best.score and np.isfinite(fit.covariance).all():
                best, best_warp, self.kinds[output] = fit, warp, kind
        self.warps.append(best_warp or warps.Warp())
        self.lower[output], self.upper[output] = self.warps[-1](limits)
        return best
