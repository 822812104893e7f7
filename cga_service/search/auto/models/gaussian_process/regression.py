"""A Gaussian process for many outputs at once, in which each has its own smoothness."""

from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from cga_service.search.base import Floats, Ints

# The kernel is eq. (2) of auto-fronts.md, in units of the points' spread and of its linear term.
_CONSTANT = 10.0
_DIAGONAL = 3.0  # most outputs bend more along a variable than across two
_LENGTH = 2.0  # of the Matérn term
_KERNELS = np.array(
    [
        # Quadratic, Matérn, noise, and the cost in log likelihood of choosing it.
        [1e-4, 1e-5, 1e-11, 0.5],
        [0.1, 1e-4, 1e-11, 0.5],
        [0.01, 0.1, 1e-11, 0.0],
        [0.1, 10.0, 1e-9, 0.0],
        [0.03, 0.3, 1e-5, 2.0],
        [0.1, 10.0, 0.03, 2.0],
    ]
)
_LEAST_MISFIT = 1e-300


class Regression:
    """Fits every column of `values` with every kernel, and keeps the likeliest for each."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self._origin = points.mean(axis=0)
        offsets = points - self._origin
        self._spread = float(np.sqrt((offsets**2).sum() / len(points))) or 1.0
        self._s = offsets / self._spread
        self._squares = self._s**2
        self._lengths = self._squares.sum(axis=1)
        self._means = values.mean(axis=0)
        (count, columns), centred = values.shape, values - self._means
        linear, quadratic, matern = self._terms(self._s)
        self._factors: dict[int, Floats] = {}
        self._kernels = np.zeros(columns, dtype=np.int64)
        self._whitened = np.zeros((count, columns))
        self.cost = np.full(columns, np.inf)
        """Each column's negative log likelihood, with its variance at the likeliest."""
        for index, (bend, roughness, noise, cost) in enumerate(_KERNELS):
            kernel = linear + bend * quadratic + roughness * matern
            kernel.flat[:: count + 1] += noise
            factor, singular = dpotrf(kernel.T, lower=True, overwrite_a=True)
            if singular:
                continue
            whitened = dtrtrs(factor, centred, lower=True)[0]
            misfit = np.einsum("ij,ij->j", whitened, whitened) + _LEAST_MISFIT
            total = cost + np.log(factor.diagonal()).sum() + 0.5 * (count - 1) * np.log(misfit)
            better = total < self.cost
            self.cost[better], self._kernels[better] = total[better], index
            self._whitened[:, better], self._factors[index] = whitened[:, better], factor

    def keep(self, columns: Ints) -> Self:
        """Get ready to predict these columns, and forget the others."""
        self._means, self._kernels = self._means[columns], self._kernels[columns]
        whitened = self._whitened[:, columns]
        self._variances = (whitened**2).sum(axis=0) / max(len(whitened) - 1, 1)
        self._factors = {k: self._factors[k] for k in np.unique(self._kernels).tolist()}
        weights = np.empty_like(whitened)
        for index, factor in self._factors.items():
            own = self._kernels == index
            weights[:, own] = dtrtrs(factor, whitened[:, own], lower=True, trans=1)[0]
        self._constant = self._means + _CONSTANT * weights.sum(axis=0)
        self._gradient = self._s.T @ weights
        self._quadratic_weights = weights * _KERNELS[self._kernels, 0]
        self._diagonal_terms = _DIAGONAL * self._squares.T @ self._quadratic_weights
        self._matern_weights = weights * _KERNELS[self._kernels, 1]
        return self

    def values(self, points: Floats) -> Floats:
        """(points, columns) the posterior means."""
        s = (points - self._origin) / self._spread
        dots = s @ self._s.T
        rough = _matern(self._distances(s, dots)) @ self._matern_weights
        bent = dots**2 @ self._quadratic_weights + s**2 @ self._diagonal_terms
        values: Floats = self._constant + s @ self._gradient + bent + rough
        return values

    def linearised(self, point: Floats) -> tuple[Floats, Floats]:
        """The means at one point, and their (columns, n) gradients."""
        s = (point - self._origin) / self._spread
        dots, offsets = self._s @ s, s - self._s
        r = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) * (np.sqrt(5) / _LENGTH)
        decay = np.exp(-r)
        rough = ((1 + r + r * r / 3) * decay) @ self._matern_weights
        bent = dots**2 @ self._quadratic_weights + s**2 @ self._diagonal_terms
        pull = (1 + r) * decay * (-5 / (3 * _LENGTH**2))
        gradients = (
            self._gradient
            + 2 * ((self._s.T * dots) @ self._quadratic_weights + s[:, None] * self._diagonal_terms)
            + (offsets.T * pull) @ self._matern_weights
        )
        return self._constant + s @ self._gradient + bent + rough, gradients.T / self._spread

    def hessian(self, point: Floats, weights: Floats) -> Floats:
        """Of a weighted sum of the columns' means."""
        offsets = (point - self._origin) / self._spread - self._s
        r = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) * (np.sqrt(5) / _LENGTH)
        rough = (self._matern_weights @ weights) * np.exp(-r) * (5 / (3 * _LENGTH**2))
        hessian: Floats = 2 * (self._s.T * (self._quadratic_weights @ weights)) @ self._s
        hessian += (offsets.T * (rough * 5 / _LENGTH**2)) @ offsets
        hessian.flat[:: len(point) + 1] += 2 * self._diagonal_terms @ weights - rough @ (1 + r)
        return hessian / self._spread**2

    def deviations(self, points: Floats) -> Floats:
        """(points, columns) the posterior's standard deviations, with the noise."""
        s = (points - self._origin) / self._spread
        linear, quadratic, matern = self._terms(s)
        lengths = (s**2).sum(axis=1)
        own_quadratic = lengths**2 + _DIAGONAL * (s**4).sum(axis=1)
        shares = np.empty((len(s), len(self._kernels)))
        for index, factor in self._factors.items():
            bend, roughness, noise, _ = _KERNELS[index]
            cross = linear + bend * quadratic + roughness * matern
            explained = (dtrtrs(factor, cross.T, lower=True)[0] ** 2).sum(axis=0)
            prior = _CONSTANT + lengths + bend * own_quadratic + roughness + noise
            shares[:, self._kernels == index] = np.maximum(prior - explained, 0.0)[:, None]
        deviations: Floats = np.sqrt(shares * self._variances)
        return deviations

    def _terms(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        """The kernel's three terms, between these points and the fitted ones."""
        dots = s @ self._s.T
        quadratic = dots**2 + _DIAGONAL * (s**2 @ self._squares.T)
        return _CONSTANT + dots, quadratic, _matern(self._distances(s, dots))

    def _distances(self, s: Floats, dots: Floats) -> Floats:
        squares = (s**2).sum(axis=1)[:, None] + self._lengths - 2 * dots
        distances: Floats = np.sqrt(np.maximum(squares, 0.0))
        return distances


def _matern(distances: Floats) -> Floats:
    r = distances * (np.sqrt(5) / _LENGTH)
    kernel: Floats = (1 + r + r * r / 3) * np.exp(-r)
    return kernel
