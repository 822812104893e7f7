"""Surrogates of all outputs near one design, each fitted to the results that tell of it."""

import numpy as np

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.trust_region.hidden_constraint import find_hidden_constraint
from cga_service.search.auto.trust_region.posterior import Posterior
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import failed

ROUND_OFF_NOISE = 1e-14
"""The noise of an exact simulator: round-off."""

_POINTS = 1.3  # for each coefficient of a full quadratic
_MOST, _MOST_EACH = 50, 3  # points at most, and more for each variable
_NEAR, _NEAR_EACH = 3, 2  # the same, for the points that are always trusted
_NOISE_STEP = 20.0  # the factor between two levels of noise that are compared
_FAINT_NOISE = 1e-7  # as from printing few digits
_EVIDENCE = 4.0  # in log likelihood, before more noise is believed
_SLOPE_ERROR = 0.5  # that is allowed for, in asking whether a failed design was past a limit
_DEPTH = 0.5  # of the violation wrongly predicted at a design that met a clipped limit


class Surrogate:
    """The objective and the constraints as functions of the offset from a centre."""

    def __init__(
        self,
        state: SearchState,
        centre: Floats,
        y: Floats,
        noise: float,
        prior_hessian: Floats,
        near_failures: bool,
    ) -> None:
        """`prior_hessian` is assumed for the objective where the points do not tell."""
        archive, n = state.archive, len(centre)
        s, outputs = archive.around(centre, state.coordinates.choice, state.comparable(centre))
        lost = failed(outputs)
        alike = ~s[:, n:].any(axis=1)
        near, near_lost = s[alike, :n], lost[alike]
        s, outputs = np.vstack([np.zeros(s.shape[1]), s[~lost]]), np.vstack([y, outputs[~lost]])
        free = int((~state.coordinates.choice & state.active(centre)).sum())
        size = int(min(_POINTS * (free + 1) * (free + 2) / 2 + 3, _MOST + _MOST_EACH * free))
        self._size = size = size + 2 * (s.shape[1] - n)
        s = s[:, (np.arange(s.shape[1]) < n) | s[: 3 * size].any(axis=0)]
        self._n, self._padding = n, np.zeros(s.shape[1] - n)
        """The further columns are for other options of choices, and are 0 in every step."""
        self._noise, self._prior_hessian = noise, prior_hessian
        self._y = np.where(np.isnan(y), 0.0, y)
        known = np.flatnonzero(~np.isnan(outputs[:, 0]))[:size]
        outputs[known, 0] -= 0.5 * np.einsum("ij,ij->i", s[known, :n] @ prior_hessian, s[known, :n])
        clipped = archive.clipped_constraints
        whole = np.append(not np.isnan(outputs[:size, 0]).any(), ~clipped)
        self._points, self._values = s[:size], outputs[:size, whole]
        self._extra_variances = (
            _extra_variances(self._points, self._values[:, :1], noise) if whole[0] else 0.0
        )
        fit = Posterior(self._points, self._values, noise, self._extra_variances)
        self._parts: list[tuple[Ints, Posterior]] = [(np.flatnonzero(whole), fit)]
        if not whole[0] and not np.isnan(y[0]):
            fit = Posterior(s[known], outputs[known, :1], noise)
            self._parts.append((np.array([0]), fit))
        self.gradient_covariance = fit.gradient_covariance[:n, :n]
        for j in np.flatnonzero(clipped).tolist():
            self._add_clipped(j + 1, s, outputs[:, j + 1], archive.lower[j], archive.upper[j])
        if archive.limits_are_fatal:  # a failure near a limit needs no other explanation
            rows = np.flatnonzero(~near_lost | ~self._near_a_limit(near, archive))
            near, near_lost = near[rows], near_lost[rows]
        self.hidden_constraint = find_hidden_constraint(
            near, near_lost, near_failures, behind=bool(y[0] > state.best_f)
        )

    def _near_a_limit(self, s: Floats, archive: Archive) -> Bools:
        jacobian = self.jacobian(np.zeros(self._n))[1:]
        c, norms = self._y[1:] + s @ jacobian.T, np.linalg.norm(jacobian, axis=1)
        doubt = _SLOPE_ERROR * np.linalg.norm(s, axis=1)[:, None] * norms
        near: Bools = (np.minimum(c - archive.lower, archive.upper - c) < doubt).any(axis=1)
        return near

    def values(self, s: Floats) -> Floats:
        values = self._y.copy()
        for columns, fit in self._parts:
            values[columns] = fit.values(np.append(s, self._padding))
        values[0] += 0.5 * (s @ self._prior_hessian @ s)
        return values

    def jacobian(self, s: Floats) -> Floats:
        jacobian = np.zeros((len(self._y), len(s)))
        for columns, fit in self._parts:
            jacobian[columns] = fit.jacobian(np.append(s, self._padding))[:, : self._n]
        jacobian[0] += self._prior_hessian @ s
        return jacobian

    def hessian(self, s: Floats, multipliers: Floats) -> Floats:
        """The Hessian of the Lagrangian."""
        hessian, weights = self._prior_hessian.copy(), np.concatenate([[1.0], multipliers])
        for columns, fit in self._parts:
            if weights[columns].any():
                hessian += fit.hessian(np.append(s, self._padding), weights[columns])[
                    : self._n, : self._n
                ]
        return hessian

    @property
    def noise_deviation(self) -> Floats:
        """The standard deviation of each output's noise."""
        deviation = np.zeros(len(self._y))
        for columns, fit in self._parts:
            deviation[columns] = fit.noise_deviation
        return deviation

    def estimate_noise(self, trial_radius: float, matters: Bools) -> float:
        """The noise that best explains the outputs that matter: `trial_radius` squared or more."""
        columns, fit = self._parts[0]
        best = self._noise
        if len(self._points) < self._points.shape[1] + 4:
            return best
        misfit, round_off = fit.negative_log_likelihood(), 1e-12 * np.abs(self._values).max(axis=0)
        for factor, least in ((_NOISE_STEP, trial_radius**2), (1 / _NOISE_STEP, ROUND_OFF_NOISE)):
            for _ in range(4):
                noise = max(best * factor, least)
                if noise == best or noise > 0.1:
                    break
                fit = Posterior(self._points, self._values, noise, self._extra_variances)
                # A linear output has nothing but round-off, which would pass for pure noise.
                counted = matters[columns] & (fit.noise_deviation > round_off)
                other = fit.negative_log_likelihood()
                likelihood_gain = (misfit - other)[counted]
                if not (len(likelihood_gain) and _is_significant(likelihood_gain, best, noise)):
                    break
                best, misfit = noise, other
            if best != self._noise:
                break
        return best

    def _add_clipped(self, column: int, s: Floats, c: Floats, low: float, high: float) -> None:
        """Fit the violations alone, and carry them on past the limit.

        A design that met the limit joins the fit only if the fit says that it did not. It is then
        put well inside: a limit placed too far out is corrected by the next step, while one placed
        too near would stop the search for good.
        """
        excess = np.maximum(low - c, c - high)
        violated = np.flatnonzero(excess > 0)[: self._size]
        if not len(violated) or violated[0] > 3 * self._size:
            return
        limit, sign = (high, 1.0) if c[violated[0]] > high else (low, -1.0)
        met = s[excess <= 0][: self._size]
        points, values = s[violated], c[violated, None]
        fit = Posterior(points, values, self._noise)
        for _ in range(3):
            wrong = sign * (fit.values(met)[:, 0] - limit)
            rows = np.flatnonzero(wrong > 0)[:2]
            if not len(rows):
                break
            points = np.vstack([points, met[rows]])
            values = np.vstack([values, limit - _DEPTH * sign * wrong[rows, None]])
            met = np.delete(met, rows, axis=0)
            fit = Posterior(points, values, self._noise)
        self._parts.append((np.array([column]), fit))


def _extra_variances(points: Floats, objective: Floats, noise: float) -> Floats:
    """Far points count for less if the near ones predict their objective poorly.

    An objective that blows up far away, as an exponential does, would otherwise bend the fit here.
    """
    near = _NEAR_EACH * points.shape[1] + _NEAR
    extra_variances = np.zeros(len(points))
    if len(points) > near + 1:
        fit = Posterior(points[:near], objective[:near], noise)
        extra_variances[near:] = fit.prediction_errors(points[near:], objective[near:])
    return extra_variances[1:]


def _is_significant(likelihood_gain: Floats, old: float, new: float) -> bool:
    """Whether to change the noise, given each output's gain in log likelihood, eq. (10).

    One output is witness enough of faint noise, as when it alone prints few digits. Strong noise
    needs them all together, for an output that is merely hard to fit looks just the same.
    """
    if max(old, new) > _FAINT_NOISE:
        evidence = likelihood_gain.sum()
    else:
        evidence = likelihood_gain.max() if new > old else likelihood_gain.min()
    return bool(evidence > (_EVIDENCE if new > old else -1.0))
