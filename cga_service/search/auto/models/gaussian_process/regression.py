"""A Gaussian process for many outputs at once, in which each has its own smoothness."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from cga_service.search.auto.models.gaussian_process.kernels import (
    CONSTANT,
    DIAGONAL,
    LENGTH,
    SMOOTH,
    Kernel,
    Terms,
)
from cga_service.search.base import Floats, Ints

_LEAST_MISFIT = 1e-300


class Regression:
    """Fits every column of `values` with every kernel, and keeps the likeliest for each.

    Derivatives are those of the trend, so that a step sees through the texture.
    """

    def __init__(self, points: Floats, values: Floats, kernels: Sequence[Kernel] = SMOOTH) -> None:
        self._origin, self._table = points.mean(axis=0), kernels
        offsets = points - self._origin
        self._spread = float(np.sqrt((offsets**2).sum() / len(points))) or 1.0
        self._s = offsets / self._spread
        self._means = values.mean(axis=0)
        (count, columns), centred = values.shape, values - self._means
        terms = Terms(self._s, self._s)
        self._factors: dict[int, Floats] = {}
        self._kernels = np.zeros(columns, dtype=np.int64)
        self._whitened = np.zeros((count, columns))
        self.costs = np.full((len(kernels), columns), np.inf)
        """Negative log likelihoods, with each column's variance at the likeliest."""
        for index, kernel in enumerate(kernels):
            covariances = terms.covariances(kernel)
            covariances.flat[:: count + 1] += kernel.noise
            factor, singular = dpotrf(covariances.T, lower=True, overwrite_a=True)
            if singular:
                continue
            whitened = dtrtrs(factor, centred, lower=True)[0]
            misfit = np.einsum("ij,ij->j", whitened, whitened) + _LEAST_MISFIT
            cost = kernel.cost + np.log(factor.diagonal()).sum() + (count - 1) / 2 * np.log(misfit)
            better, self.costs[index] = cost < self.costs.min(axis=0), cost
            self._kernels[better] = index
            self._whitened[:, better], self._factors[index] = whitened[:, better], factor

    def keep(self, columns: Ints) -> Self:
        """Get ready to predict these columns, and forget the others."""
        self._means, self._kernels = self._means[columns], self._kernels[columns]
        whitened, squares = self._whitened[:, columns], self._s**2
        self._variances = (whitened**2).sum(axis=0) / max(len(whitened) - 1, 1)
        self._factors = {k: self._factors[k] for k in np.unique(self._kernels).tolist()}
        self._weights = weights = np.empty_like(whitened)
        for index, factor in self._factors.items():
            own = self._kernels == index
            weights[:, own] = dtrtrs(factor, whitened[:, own], lower=True, trans=1)[0]
        trends = [(kernel.quadratic, kernel.matern, kernel.bowl) for kernel in self._table]
        quadratic, matern, bowl = np.array(trends)[self._kernels].T
        self._constant = self._means + CONSTANT * weights.sum(axis=0)
        self._gradient = self._s.T @ weights
        self._quadratic_weights, self._matern_weights = weights * quadratic, weights * matern
        self._diagonal_terms = DIAGONAL * squares.T @ self._quadratic_weights
        self._diagonal_terms += squares.sum(axis=1) @ weights * bowl
        return self

    def values(self, points: Floats) -> Floats:
        """(points, columns) the posterior means."""
        return self.predict(points)[0]

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """(points, columns) the posterior's means, and its standard deviations with the noise."""
        terms = Terms((points - self._origin) / self._spread, self._s)
        means, shares = np.empty((2, len(points), len(self._kernels)))
        for index, factor in self._factors.items():
            kernel, own = self._table[index], self._kernels == index
            cross = terms.covariances(kernel)
            means[:, own] = cross @ self._weights[:, own]
            explained = (dtrtrs(factor, cross.T, lower=True)[0] ** 2).sum(axis=0)
            shares[:, own] = np.maximum(terms.variances(kernel) - explained, 0.0)[:, None]
        return self._means + means, np.sqrt(shares * self._variances)

    def linearised(self, point: Floats) -> tuple[Floats, Floats]:
        """The trends at one point, and their (columns, n) gradients."""
        s = (point - self._origin) / self._spread
        dots, offsets = self._s @ s, s - self._s
        r = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) * (np.sqrt(5) / LENGTH)
        decay = np.exp(-r)
        wavy = ((1 + r + r * r / 3) * decay) @ self._matern_weights
        bent = dots**2 @ self._quadratic_weights + s**2 @ self._diagonal_terms
        pull = (1 + r) * decay * (-5 / (3 * LENGTH**2))
        gradients = (
            self._gradient
            + 2 * ((self._s.T * dots) @ self._quadratic_weights + s[:, None] * self._diagonal_terms)
            + (offsets.T * pull) @ self._matern_weights
        )
        return self._constant + s @ self._gradient + bent + wavy, gradients.T / self._spread

    def hessian(self, point: Floats, weights: Floats) -> Floats:
        """Of a weighted sum of the columns' trends."""
        offsets = (point - self._origin) / self._spread - self._s
        r = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) * (np.sqrt(5) / LENGTH)
        wavy = (self._matern_weights @ weights) * np.exp(-r) * (5 / (3 * LENGTH**2))
        hessian: Floats = 2 * (self._s.T * (self._quadratic_weights @ weights)) @ self._s
        hessian += (offsets.T * (wavy * 5 / LENGTH**2)) @ offsets
        hessian.flat[:: len(point) + 1] += 2 * self._diagonal_terms @ weights - wavy @ (1 + r)
        return hessian / self._spread**2
