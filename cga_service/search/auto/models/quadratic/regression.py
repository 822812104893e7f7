"""Bayesian quadratic regression of one output, which tells noise from misfit: eqs. 7 to 9."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.base import Floats, Ints

_ITERATIONS = 4
_MOST_PRODUCTS = 105  # mixed terms, so that a fit stays quick
REPEAT_WEIGHT = 4.0  # scatter among repeats is surely noise, while a residual may be misfit
FIRST_PRIORS = np.array([1e6, 1.0, 0.1, 0.02])  # of the constant, slopes, squares and products
_GROUP_WEIGHT = 0.5  # how far a coefficient's prior variance follows those of its kind
_MISFIT_RATIOS = 10.0 ** np.arange(-4, 8.1, 0.5)  # the values of τ²/s² that are tried
LEAST_VARIANCE = 1e-13  # as a share of the output's own, which keeps the equations solvable
_OUTLIER = 9.0  # a squared residual of more variances than this counts as no more
_FURTHEST_VALUE = 1e4  # in spreads. Beyond lie penalty values such as 1e30
_LOCAL = 2.5  # d² at which a design counts half in estimating the variances


class Basis:
    """The terms of a quadratic in `size` coordinates, of which the first have `radii` and squares.

    Of too many products it keeps those of the narrowest radii, as those variables have most effect.
    """

    def __init__(self, size: int, radii: Floats) -> None:
        self.size, ordered = size, len(radii)
        first, second = np.triu_indices(ordered, 1, size)
        widths = np.append(radii, np.full(size - ordered, np.inf))
        kept = np.sort(np.argsort(widths[first] * widths[second], kind="stable")[:_MOST_PRODUCTS])
        first, second = first[kept], second[kept]
        squares = np.arange(ordered)
        self._first, self._second = np.append(squares, first), np.append(squares, second)
        self.groups: Ints = np.repeat(np.arange(4), [1, size, ordered, len(first)])
        """For each term, its index in `FIRST_PRIORS`."""

    def terms(self, u: Floats) -> Floats:
        products = u[..., self._first] * u[..., self._second]
        return np.concatenate([np.ones((*u.shape[:-1], 1)), u, products], axis=-1)

    def jacobian(self, coefficients: Floats, u: Floats) -> Floats:
        """The gradient at `u` for each row of coefficients."""
        second_order = coefficients[:, 1 + self.size :]
        slopes = np.zeros((len(self._first), self.size))
        rows = np.arange(len(slopes))
        slopes[rows, self._first] = u[self._second]
        slopes[rows, self._second] += u[self._first]
        return coefficients[:, 1 : 1 + self.size] + second_order @ slopes

    def hessian(self, coefficients: Floats) -> Floats:
        half = np.zeros((self.size, self.size))
        half[self._first, self._second] = coefficients[1 + self.size :]
        return half + half.T


@dataclass
class Sample:
    """The designs that one output is fitted to, the nearest first."""

    terms: Floats
    values: Floats
    counts: Floats
    squares: Floats
    """The sum of squared deviations among each design's trials."""
    distances: Floats
    """d²"""
    jumps: Floats


@dataclass
class Fit:
    coefficients: Floats
    covariance: Floats
    residual_variance: float
    """s², the variance of one trial. It includes roughness that no quadratic follows."""
    misfit: float
    """τ², the variance of the quadratic's own error at one radius."""
    noise_variance: float
    """σ², the part of s² that repeats show. It is 0 for an output with no noise."""
    score: float
    """The local log density of each value as predicted from the others, eq. 9."""


def locality(distances: Floats) -> Floats:
    """ω of eq. 8. It falls no further than to the nearest designs', if all are far."""
    half = max(_LOCAL, float(distances[:4].max(initial=0)))
    return 1 / (1 + (distances / half) ** 3)


def standardised(basis: Basis, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column from the middle of its nearest values, in their spread; and those two."""
    nearest = values[: 3 * basis.size + 6]
    middle = np.median(nearest, axis=0)
    deviations = np.abs(nearest - middle)
    spread = np.quantile(deviations, 0.7, axis=0)
    for otherwise in (deviations.max(axis=0), np.abs(middle), 1.0):
        spread = np.where(spread > 0, spread, otherwise)
    return np.clip((values - middle) / spread, -_FURTHEST_VALUE, _FURTHEST_VALUE), middle, spread


def regress(basis: Basis, sample: Sample) -> Fit:
    """Alternate between the coefficients, and the variances that make the data most likely."""
    terms, groups, counts = sample.terms, basis.groups, sample.counts
    y, *scale = standardised(basis, sample.values)
    middle, spread = map(float, scale)
    weights, growth = locality(sample.distances), sample.distances**3
    smooth = weights * np.where(sample.jumps > 0, 0.02, 1.0)  # jumps have a variance of their own
    freedom = REPEAT_WEIGHT * float(weights @ (counts - 1))
    squares = np.minimum(sample.squares / spread / spread, _FURTHEST_VALUE**2)
    scatter = REPEAT_WEIGHT * float(weights @ squares)
    exact = freedom > 1 and scatter <= LEAST_VARIANCE * freedom
    freedom *= not exact
    noise = (scatter + 0.01) / (freedom + 1)
    # A far value is first taken for an outlier, unless a jump has moved most of its kind as far.
    jumped_y = y[sample.jumps > 0]
    far = y - (sample.jumps > 0) * (np.median(jumped_y) if len(jumped_y) else 0.0)
    variances = noise / counts + 0.02 * (growth + sample.jumps) + (far / 10) ** 4
    priors = FIRST_PRIORS[groups] / max(basis.size, 1)
    shapes = 1 / counts + _MISFIT_RATIOS[:, None] * growth
    log_shapes, total = np.log(shapes) @ smooth, smooth.sum() + freedom
    for _ in range(_ITERATIONS):
        covariance, coefficients = posterior(terms, y, variances, priors)
        residuals = y - terms @ coefficients
        leverages = ((terms @ covariance) * terms).sum(axis=1) / variances
        free = np.clip(1 - leverages, 1e-3, 1.0)
        squared = residuals**2 / free  # its expectation is the design's variance
        # Eq. 8. An outlier may raise the variances, but only so much at each iteration.
        capped = np.minimum(squared, _OUTLIER * variances)
        noises = np.maximum(((capped / shapes) @ smooth + scatter) / total, LEAST_VARIANCE)
        best = int(np.argmin(total * np.log(noises) + log_shapes))
        noise, left_out = float(noises[best]), variances / free
        variances = noise * shapes[best]
        if (jumped := weights * sample.jumps).any():
            excess = (weights * (sample.jumps > 0)) @ (capped - variances) / jumped.sum()
            variances = variances + max(excess, 0.0) * sample.jumps
        variances = np.maximum(variances, squared / _OUTLIER)
        priors = _updated_priors(priors, groups, coefficients, np.diag(covariance))
    surprise = 2.5 * np.log1p((residuals / free) ** 2 / left_out / 4)  # Student's t, of 4 degrees
    score = -float(weights @ (0.5 * np.log(left_out) + np.log(spread) + surprise))
    covariance, coefficients = posterior(terms, y, variances, priors)
    coefficients *= spread
    coefficients[0] += middle
    unit = spread * spread
    misfit = noise * float(_MISFIT_RATIOS[best])
    pure = (
        0.0 if exact else min((scatter + REPEAT_WEIGHT * noise) / (freedom + REPEAT_WEIGHT), noise)
    )
    return Fit(coefficients, covariance * unit, noise * unit, misfit * unit, pure * unit, score)


def posterior(terms: Floats, y: Floats, variances: Floats, priors: Floats) -> tuple[Floats, Floats]:
    """The coefficients' covariance and means."""
    weighted = terms / variances[:, None]
    precision = weighted.T @ terms + np.diag(1 / priors)
    scale = 1 / np.sqrt(np.diag(precision))
    scales = np.outer(scale, scale)
    covariance = np.linalg.inv(precision * scales + 1e-13 * np.eye(len(scale))) * scales
    return covariance, covariance @ (weighted.T @ y)


def _updated_priors(priors: Floats, groups: Ints, means: Floats, variances: Floats) -> Floats:
    """Shrink the terms that the data do not ask for: most outputs depend on few variables."""
    determined = np.clip(1 - variances / priors, 0.0, 1.0)
    usual = np.bincount(groups, priors, 4) / np.maximum(np.bincount(groups, minlength=4), 1)
    usual = (np.bincount(groups, means**2, 4) + 0.5 * usual) / (
        np.bincount(groups, determined, 4) + 0.5
    )
    updated = (means**2 + _GROUP_WEIGHT * usual[groups]) / (determined + _GROUP_WEIGHT)
    return np.where(groups == 0, priors, np.maximum(updated, LEAST_VARIANCE))
