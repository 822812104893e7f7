"""The posterior of a Taylor series about one design, given the results near it."""

import numpy as np

from cga_service.search.base import Floats

# The prior, in units of a cross derivative of second order.
_SLOPE = 100.0  # nearly flat
_DIAGONAL = 3.0  # most outputs bend more along a variable than across two
_CUBIC = 1.0
_REMAINDER_3, _REMAINDER_4 = 0.01, 1.0  # what the series leaves out, at third and fourth order
_STRAIGHT = 1e-6  # of an output's slope: a curvature so small is round-off, and no unit for errors
_JITTER = 1e-11  # keeps the system solvable when points nearly coincide


class Posterior:
    """The posterior of a Gaussian prior on the Taylor coefficients of k outputs.

    The prior on the gradient is nearly flat, so with few points this is the quadratic of least
    curvature through them, and with many it gains cubic terms. What lies beyond is treated as
    noise that grows with distance, so that far points inform the fit without binding it. An
    output's size and offset have no effect, and so all outputs share one linear system. The
    kernel is eqs. (2) and (3) of auto-method.md.
    """

    def __init__(
        self, points: Floats, values: Floats, noise: float, extra_variances: Floats | float = 0.0
    ) -> None:
        """The series is about the first point. `noise` is in units of the curvature, as are the
        `extra_variances` of the points after the first."""
        self._anchor, self._value, self._noise = points[0], values[0], noise
        self._s = s = points[1:] - points[0]
        (count, n), k = s.shape, len(self._value)
        squares, dots = s * s, s @ s.T
        lengths = dots.diagonal()
        kernel = dots * dots * (1 + _CUBIC * dots) + (_DIAGONAL * squares @ squares.T + noise**2)
        remainder = lengths**2 * (_JITTER + _REMAINDER_3 * lengths + _REMAINDER_4 * lengths**2)
        kernel.flat[:: count + 1] += noise**2 + remainder + extra_variances
        # The distances span many powers of ten, so rows and columns are scaled to balance.
        weights = 1 / np.sqrt(kernel.diagonal())
        tail = s * weights[:, None]
        unit = np.abs(tail).max(initial=1.0) ** -0.5
        system = np.zeros((count + n, count + n))
        system[:count, :count] = kernel * weights * weights[:, None]
        system[:count, count:] = tail * unit
        system[count:, :count] = system[:count, count:].T
        system.flat[count * (count + n + 1) :: count + n + 1] = -((unit / _SLOPE) ** 2)
        known = np.zeros((count + n, k + n))
        known[:count, :k] = (values[1:] - self._value) * weights[:, None]
        known[count:, k:] = np.eye(n)
        solution = np.linalg.solve(system, known)
        self._alpha = solution[:count, :k] * weights[:, None]
        self._gradient = solution[count:, :k] * unit
        self._diagonal_terms = _DIAGONAL * (squares.T @ self._alpha)
        self._system, self._weights, self._unit = system, weights, unit
        self.degrees_of_freedom = max(count - n, 1)
        self._misfit = np.abs(np.einsum("ij,ij->j", known[:count, :k], solution[:count, :k]))
        self.gradient_covariance: Floats = solution[count:, k:] * -(unit**2)
        """(n, n) the covariance of the gradient at the first point, for a curvature of 1."""

    @property
    def noise_deviation(self) -> Floats:
        """(k,) the standard deviation of each output's noise."""
        deviation: Floats = self._noise * np.sqrt(self._misfit / self.degrees_of_freedom)
        return deviation

    def prediction_errors(self, points: Floats, values: Floats) -> Floats:
        """For a fit of one output, the squared error at each point that it did not see, in units of
        the curvature. It is 0 where the prior allows for so large an error, eq. (3)."""
        variance, s = float(self._misfit[0]) / self.degrees_of_freedom, points - self._anchor
        if not variance > (_STRAIGHT * np.abs(self._gradient).max()) ** 2:
            return np.zeros(len(points))
        errors = (self.values(points) - values)[:, 0] ** 2 / variance
        lengths = (s * s).sum(axis=1)
        prior = lengths**2 * (1 + _CUBIC * lengths) + _DIAGONAL * (s**4).sum(axis=1)
        return np.where(errors > prior + self._noise**2, errors, 0.0)

    def negative_log_likelihood(self) -> Floats:
        """(k,) the negative log likelihood of each output's values, up to a constant."""
        scaling = np.log(self._weights).sum() + len(self._anchor) * np.log(self._unit)
        volume = np.linalg.slogdet(self._system)[1] - 2 * scaling
        total: Floats = 0.5 * (volume + self.degrees_of_freedom * np.log(self._misfit + 1e-300))
        return total

    def values(self, points: Floats) -> Floats:
        s = points - self._anchor
        dots = s @ self._s.T
        curved = (dots * dots * (1 + _CUBIC * dots)) @ self._alpha + (s * s) @ self._diagonal_terms
        values: Floats = self._value + (s @ self._gradient + curved)
        return values

    def jacobian(self, point: Floats) -> Floats:
        """(k, n) the gradients."""
        s = point - self._anchor
        dots = self._s @ s
        curved = (self._s.T * (dots * (2 + 3 * _CUBIC * dots))) @ self._alpha
        jacobian: Floats = (self._gradient + curved + 2 * s[:, None] * self._diagonal_terms).T
        return jacobian

    def hessian(self, point: Floats, weights: Floats) -> Floats:
        """(n, n) the Hessian of a weighted sum of the outputs."""
        dots = self._s @ (point - self._anchor)
        shares = (self._alpha @ weights) * (2 + 6 * _CUBIC * dots)
        hessian: Floats = (self._s.T * shares) @ self._s
        hessian.flat[:: len(point) + 1] += 2 * (self._diagonal_terms @ weights)
        return hessian
