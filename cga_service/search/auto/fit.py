"""A Taylor series about one design, fitted to its neighbours."""

import numpy as np

from cga_service.search.base import Floats


class Fit:
    """The posterior of a Gaussian prior on the Taylor coefficients of k outputs.

    The prior on the gradient is nearly flat, so with few points this is the quadratic of least
    curvature through them, and with many it gains cubic terms. What lies beyond is treated as
    noise that grows with distance, so that far points inform the fit without binding it.
    """

    def __init__(
        self, anchor: Floats, value: Floats, points: Floats, values: Floats, noise: float
    ) -> None:
        """`noise` is the outputs' own, as a share of their curvature."""
        self._anchor, self._value = anchor, value
        s = points - anchor
        count, n = s.shape
        self._s, self._squares = s, s * s
        self._diagonal, self._cubic = 3.0, 1.0
        dots = s @ s.T
        lengths = dots.diagonal()
        kernel = dots * dots * (1 + self._cubic * dots)
        kernel += self._diagonal * (self._squares @ self._squares.T) + noise**2
        rest = noise**2 + lengths**2 * (1e-11 + 0.01 * lengths + 1.0 * lengths**2)
        kernel.flat[:: count + 1] += rest
        weights = 1 / np.sqrt(kernel.diagonal())
        tail = s * weights[:, None]
        unit = 1 / max(float(np.abs(tail).max(initial=0.0)), 1.0) ** 0.5
        system = np.zeros((count + n, count + n))
        system[:count, :count] = kernel * weights * weights[:, None]
        system[:count, count:] = tail * unit
        system[count:, :count] = system[:count, count:].T
        system.flat[count * (count + n + 1) :: count + n + 1] = -((unit / 100.0) ** 2)
        k = len(value)
        known = np.zeros((count + n, k + n))
        known[:count, :k] = (values - value) * weights[:, None]
        known[count:, k:] = np.eye(n)
        solution = np.linalg.solve(system, known)
        self._alpha = solution[:count, :k] * weights[:, None]
        self._gradient = solution[count:, :k] * unit
        self._bends = self._diagonal * (self._squares.T @ self._alpha)
        self.doubt: Floats = solution[count:, k:] * -(unit**2)
        """(n, n) the covariance of the gradient at the anchor, for a curvature of 1."""

    def values(self, points: Floats) -> Floats:
        s = points - self._anchor
        dots = s @ self._s.T
        curved = (dots * dots * (1 + self._cubic * dots)) @ self._alpha + (s * s) @ self._bends
        values: Floats = self._value + (s @ self._gradient + curved)
        return values

    def slopes(self, point: Floats) -> Floats:
        """(k, n) the gradients."""
        s = point - self._anchor
        dots = self._s @ s
        curved = (self._s.T * (dots * (2 + 3 * self._cubic * dots))) @ self._alpha
        slopes: Floats = (self._gradient + curved + 2 * s[:, None] * self._bends).T
        return slopes

    def curvature(self, point: Floats, weights: Floats) -> Floats:
        """(n, n) the Hessian of a weighted sum of the outputs."""
        dots = self._s @ (point - self._anchor)
        shares = (self._alpha @ weights) * (2 + 6 * self._cubic * dots)
        hessian: Floats = (self._s.T * shares) @ self._s
        hessian.flat[:: len(point) + 1] += 2 * (self._bends @ weights)
        return hessian
