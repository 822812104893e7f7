"""The Taylor series of all outputs about one design, each fitted to the results that tell of it."""

from functools import partial

import numpy as np

from cga_service.search.auto.archive import SAME_POSITION
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.models.clipped import fit_clipped
from cga_service.search.auto.models.taylor.compression import likeliest
from cga_service.search.auto.models.taylor.posterior import Posterior
from cga_service.search.auto.search_state import SearchState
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
_OPTION_DISTANCE = 0.15  # another option is taken to change the outputs as much as such a move


class TaylorSeries(Model):
    def __init__(
        self, state: SearchState, centre: Floats, y: Floats, noise: float, prior_hessian: Floats
    ) -> None:
        """`prior_hessian` is assumed for the objective where the points do not tell."""
        super().__init__(state)
        archive, n, self._centre = state.archive, len(centre), centre
        rows, s = _around(state, centre)
        s, outputs = np.vstack([np.zeros(s.shape[1]), s]), self._outputs(state, y, rows)
        free = int((~state.coordinates.choice & state.active(centre)).sum())
        size = int(min(_POINTS * (free + 1) * (free + 2) / 2 + 3, _MOST + _MOST_EACH * free))
        size += 2 * (s.shape[1] - n)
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
        nearest_limits = np.where(self.upper - y <= y - self.lower, self.upper, self.lower)
        fit_of = partial(
            Posterior, self._points, noise=noise, extra_variances=self._extra_variances
        )
        chosen = likeliest(self._values, nearest_limits[whole], fit_of)
        self._values, self._compression = chosen(self._values), chosen.among(whole)
        fit = fit_of(self._values)
        self._parts: list[tuple[Ints, Posterior]] = [(np.flatnonzero(whole), fit)]
        self._with_objective, self._fit_like_objective = known, fit_of
        """The results that gave it, with the centre's first, and how it is fitted to them."""
        if not whole[0] and not np.isnan(y[0]):
            self._fit_like_objective = partial(Posterior, s[known], noise=noise)
            fit = self._fit_like_objective(outputs[known, :1])
            self._parts.append((np.array([0]), fit))
        self.gradient_covariance = fit.gradient_covariance[:n, :n]
        for j in np.flatnonzero(clipped).tolist():
            limits, series = (archive.lower[j], archive.upper[j]), partial(Posterior, noise=noise)
            if own := fit_clipped(series, s, outputs[:, j + 1], limits, size):
                self._parts.append((np.array([j + 1]), own))
        for columns, fit in self._parts:
            self.noise[columns] = fit.noise_deviation
        self.noise *= self._compression.inverse(self._compression(self._y))[1]

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        values, jacobian = self._compressed(z)
        if not self._compression.widths.any():
            return values, jacobian
        values, slopes, _ = self._compression.inverse(values)
        return values, slopes[:, None] * jacobian

    def _compressed(self, z: Floats) -> tuple[Floats, Floats]:
        s = z - self._centre
        values, jacobian = self._y.copy(), np.zeros((len(self._y), len(s)))
        for columns, fit in self._parts:
            values[columns] = fit.values(point := np.append(s, self._padding))
            jacobian[columns] = fit.jacobian(point)[:, : self._n]
        values[0] += 0.5 * (s @ self._prior_hessian @ s)
        jacobian[0] += self._prior_hessian @ s
        return values, jacobian

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        hessian, point = self._prior_hessian.copy(), np.append(z - self._centre, self._padding)
        if self._compression.widths[weights != 0].any():
            values, jacobian = self._compressed(z)
            _, slopes, bends = self._compression.inverse(values)
            hessian += (jacobian.T * (weights * bends)) @ jacobian
            weights = weights * slopes
        for columns, fit in self._parts:
            if weights[columns].any():
                hessian += fit.hessian(point, weights[columns])[: self._n, : self._n]
        return hessian

    def carried_hessian(self, z: Floats, weights: Floats) -> Floats:
        """What the next series should assume for its objective, after a step with these weights."""
        return self.hessian(z, weights)

    def _outputs(self, state: SearchState, y: Floats, rows: Ints) -> Floats:
        """Those to fit: the centre's, and then those of the archive's rows."""
        return np.vstack([y, state.y[rows]])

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


def _around(state: SearchState, centre: Floats) -> tuple[Ints, Floats]:
    """The rows and offsets of the other designs that tell of these outputs, nearest first.

    Choices have no order, so their own columns are 0. Instead, each option that differs from the
    centre's has a further column, in which the designs that have it lie a little way off.
    """
    z, choice = state.archive.z, state.coordinates.choice
    usable = ~failed(state.archive.y)
    if state.has_conditions:  # options that give it other variables make it another function
        same_variables = (state.active(z) == state.active(centre)).all(axis=1)
        usable &= same_variables | (z == centre)[:, choice].all(axis=1)
    offsets = z[usable] - centre
    if choice.any():
        options = [
            offsets[:, i, None] == np.setdiff1d(offsets[:, i], 0.0) for i in np.flatnonzero(choice)
        ]
        offsets = np.hstack([offsets * ~choice, _OPTION_DISTANCE * np.hstack(options)])
    squares = np.einsum("ij,ij->i", offsets, offsets)
    rows = np.flatnonzero(squares > SAME_POSITION**2)
    rows = rows[np.argsort(squares[rows], kind="stable")]
    return np.flatnonzero(usable)[rows], offsets[rows]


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
