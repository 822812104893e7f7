"""Slopes at one design, with their errors, from the results within some distance of it."""

import numpy as np

from cga_service.search.base import Floats
from cga_service.system.blas import eigh

# The prior on what lies beyond the slopes, eq. (1), in units of a cross derivative's variance.
_DIAGONAL, _CUBIC, _REMAINDER_3, _REMAINDER_4 = 3.0, 1.0, 0.03, 3.0
_NOISES = 10.0 ** np.arange(-13, 6, 2)  # variances, as shares of the prior's largest
_UNSEEN = 1e-6  # a direction along which the results spread less than this is not known at all
_SPARE = 3  # results beyond those that the slopes need, without which no error can be estimated
_ROUGH, _FAINT = 3.0, 1e-4  # noise above so many last digits, and this share of an output's range
_LEAST_MISFIT = 1e-300


class TooFewResults(Exception):
    pass


class Regression:
    """Generalised least squares for a value and slopes, with curvature as correlated noise.

    Each output gets the level of noise that is likeliest, and at least that of its rounding.
    """

    def __init__(self, offsets: Floats, values: Floats, roundings: Floats, noisy: bool) -> None:
        """`roundings` are the units of the outputs' last digits."""
        (count, n), k = offsets.shape, values.shape[1]
        lengths = np.linalg.norm(offsets, axis=1)
        if not lengths.any():
            raise TooFewResults
        self.radius, self._s = float(lengths.max()), offsets
        directions = offsets / np.maximum(lengths, _UNSEEN * self.radius)[:, None]
        sizes, axes = eigh(directions.T @ directions)
        seen = sizes > _UNSEEN**2 * sizes[-1]
        self.unseen, axes = axes[:, ~seen], axes[:, seen] / self.radius
        """(n, u) the directions of which the results tell nothing."""
        freedom = count - axes.shape[1] - 1
        if freedom < _SPARE:
            raise TooFewResults
        kernel = _kernel(offsets, offsets)
        kernel.flat[:: count + 1] += _REMAINDER_3 * lengths**6 + _REMAINDER_4 * lengths**8
        spectrum, basis = eigh(kernel)
        terms = basis.T @ np.column_stack([np.ones(count), offsets @ axes])
        origin = values[lengths.argmin()]
        targets = basis.T @ (values - origin)
        self.values, self.slopes = np.zeros(k), np.zeros((k, n))
        self.roots = [np.zeros((n, 0))] * k
        """For each output, R such that the covariance of its slopes is R R' times its variance."""
        self.variances, self.noise = np.zeros(k), np.zeros(k)
        """The second is each output's standard deviation at one design."""
        weights, least = np.zeros((count, k)), np.full(k, np.inf)
        for noise in _NOISES * spectrum[-1]:
            scales = (np.maximum(spectrum, 0) + noise)[:, None] ** -0.5
            q, r = np.linalg.qr(terms * scales)
            explained = q.T @ (targets * scales)
            residuals = targets * scales - q @ explained
            misfit = np.einsum("ij,ij->j", residuals, residuals) + _LEAST_MISFIT
            variances = np.maximum(misfit / freedom, roundings**2 / 12 / noise)
            cost = np.log(np.abs(r.diagonal())).sum() - np.log(scales).sum()
            cost = cost + 0.5 * (freedom * np.log(variances) + misfit / variances)
            if not (r.diagonal().all() and (better := cost < least).any()):
                continue
            inverse = np.linalg.inv(r)
            coefficients, root = inverse @ explained[:, better], axes @ inverse[1:]
            least[better], self.variances[better] = cost[better], variances[better]
            self.noise[better] = np.sqrt(noise * variances[better])
            self.values[better] = origin[better] + coefficients[0]
            self.slopes[better] = (axes @ coefficients[1:]).T
            weights[:, better] = (residuals * scales)[:, better]
            self.roots = [root if new else old for old, new in zip(self.roots, better, strict=True)]
        self._weights = basis @ weights
        self.variances *= (freedom / (freedom - 2)) ** 2  # a variance from few results is unsure
        if not noisy:  # then what looks like noise is a kink or a ripple, and does not average out
            is_rough = self.noise > np.maximum(_ROUGH * roundings, _FAINT * np.ptp(values, axis=0))
            self.variances[is_rough] *= count / (axes.shape[1] + 1)

    def doubts(self) -> Floats:
        """(k,) the summed variance of each output's slopes."""
        doubts: Floats = self.variances * [np.square(root).sum() for root in self.roots]
        return doubts

    def changes(self, s: Floats) -> Floats:
        """(k,) each output's change from the centre to an offset."""
        changes: Floats = self.slopes @ s + _kernel(s[None], self._s)[0] @ self._weights
        return changes

    def jacobian(self, s: Floats) -> Floats:
        dots = self._s @ s
        bent = (self._s.T * (dots * (2 + 3 * _CUBIC * dots))) @ self._weights
        bent += 2 * _DIAGONAL * s[:, None] * (np.square(self._s).T @ self._weights)
        jacobian: Floats = self.slopes + bent.T
        return jacobian

    def hessian(self, weights: Floats) -> Floats:
        """That of a weighted sum of the outputs, at the centre."""
        shares = self._weights @ weights
        diagonal = _DIAGONAL * np.square(self._s).T @ shares
        hessian: Floats = 2 * ((self._s.T * shares) @ self._s + np.diag(diagonal))
        return hessian


def _kernel(s: Floats, t: Floats) -> Floats:
    dots = s @ t.T
    kernel: Floats = dots**2 * (1 + _CUBIC * dots) + _DIAGONAL * np.square(s) @ np.square(t).T
    return kernel
