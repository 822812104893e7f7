"""One local search: where its trust region lies, how it moves, and what it samples."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cga_service.search.auto.noisy.observations import Observations
from cga_service.search.auto.noisy.region import LARGEST_RADIUS, SMALLEST_RADIUS, TrustRegion
from cga_service.search.auto.noisy.step import Step
from cga_service.search.auto.noisy.surrogate import Surrogate
from cga_service.search.base import Floats, Ints
from cga_service.search.state import Record, own_names

_TOLERATED_MISFIT = 0.7  # in standard deviations of the noise
_TOLERATED_SHARE = 0.25  # or as a share of the predicted reduction
_FASTEST_SHRINKING, _FASTEST_GROWTH = 0.65, 1.4
# A step is rejected if its error exceeds so many deviations of the noise, plus this share of the
# predicted reduction.
_REJECTED_NOISE, _REJECTED_SHARE = 4.0, 0.7
_AFTER_REJECTION = 0.75
_RESHAPING = 0.25  # the exponent by which radii follow the variables' effects
_LEAST_EFFECT = 0.3  # a variable with less than this share of the usual effect counts as having it
_NARROWEST_IN_LEVELS = 0.3  # so that a variable with levels can soon be fine again
_RESAMPLES = 4  # draws for one sample, of which the first that is unlikely to fail is used
_PROGRESS = 0.9  # a violation must fall to this share to count as improved


@dataclass
class LocalSearch(Record):
    stored = own_names(
        *("centre", "previous", "radii", "kinds", "weights", "failure"),
        *("violation", "objective", "idle", "expected", "precision", "rejected"),
    )

    centre: Floats
    previous: Floats
    radii: Floats
    kinds: Ints
    """Each output's kind of warp."""
    weights: Floats
    """Those of the last step."""
    failure: Floats | None = None
    """The log odds of failure at the centre, and then their slope in each variable."""
    violation: float = np.inf
    """Predicted at the last clear improvement, as is `objective`."""
    objective: float = np.inf
    idle: int = 0
    """Results since then, other than candidates'."""
    expected: Floats | None = None
    """The outputs that the last step predicted for the centre."""
    precision: Floats | None = None
    """For each, 1 over the error that would alone reject the step."""
    rejected: bool = False

    @classmethod
    def at(cls, centre: Floats, radii: Floats | float, kinds: Ints) -> Self:
        radii = np.minimum(np.ones(len(centre)) * radii, LARGEST_RADIUS)
        return cls(centre, centre, radii, kinds, np.eye(1, len(kinds))[0])

    def sample(self, region: TrustRegion, rng: np.random.Generator) -> Floats:
        if self.failure is None:
            return np.asarray(region.sample(1, rng)[0])
        samples = region.sample(_RESAMPLES, rng)
        odds = self.failure[0] + (samples - self.centre) @ self.failure[1:]
        return np.asarray(samples[np.maximum(odds, 0.0).argmin()])

    def review_step(self, data: Observations, z: Floats) -> None:
        """Hold the last step's prediction against the centre's trials. `z` are the data's.

        A centre that fails is left for the nearest design that did not.
        """
        here = np.abs(z - self.centre).max(axis=1) <= SMALLEST_RADIUS
        self.rejected = False
        if self.expected is not None and self.precision is not None and here.any():
            row = int(here.argmax())
            errors = (data.means[row] - self.expected) * self.precision
            self.rejected = bool(np.linalg.norm(errors[data.counts[row] > 0]) > 1)
        if data.failures[here].sum() >= 2 and not data.successes[here].any():
            z = z[data.successes > 0]
            self.centre = z[(((z - self.previous) / self.radii) ** 2).sum(axis=1).argmin()]
            self.radii = np.maximum(self.radii * _FASTEST_SHRINKING, SMALLEST_RADIUS)

    def move(self, model: Surrogate, step: Step, results: int) -> None:
        """Take a step that this many new results have led to."""
        region, k = model.region, len(model.region.ordered)
        self.previous, self.centre = self.centre, region.design(step.u)
        self.kinds, self.weights, self.failure = model.kinds, step.weights, None
        self._update_radii(model, step)
        self._note_progress(model, step, results)
        if model.failure is not None:
            self.failure = np.zeros(1 + len(self.centre))
            self.failure[0] = model.failure[0] + model.failure[1:] @ step.u
            slopes = model.failure[1 : 1 + k] / region.radii[region.ordered]
            self.failure[1 + region.ordered] = slopes

    def _update_radii(self, model: Surrogate, step: Step) -> None:
        """Eq. 13. A region any narrower than its misfit demands would only lose signal."""
        region, weights = model.region, step.weights
        reduction = weights @ (model.values(np.zeros(region.size)) - model.values(step.u))
        noise = weights**2 @ np.where(
            model.noise_deviation > 0, model.noise_deviation**2, model.residual_variance
        )
        tolerated = _TOLERATED_MISFIT**2 * noise + (_TOLERATED_SHARE * reduction) ** 2
        growth = np.nan_to_num((tolerated / (weights**2 @ model.misfit)) ** (1 / 6), nan=np.inf)
        if self.rejected:  # the fit may have taken its misfit for roughness
            growth = min(growth, _AFTER_REJECTION)
        self.expected, units = model.unwarped(model.values(step.u))
        allowed = _REJECTED_NOISE * np.linalg.norm(weights * model.noise_deviation)
        self.precision = weights / units / (allowed + _REJECTED_SHARE * abs(reduction))
        factors = np.full(len(self.radii), np.clip(growth, _FASTEST_SHRINKING, _FASTEST_GROWTH))
        k, fine = len(region.ordered), ~region.coarse[region.ordered]
        slopes, curvatures = model.coefficients[:, 1:], model.coefficients[:, 1 + region.size :]
        effects = (weights**2 @ (slopes[:, :k] ** 2 + (2 * curvatures[:, :k]) ** 2))[fine]
        if 0 < effects.sum() < np.inf:
            shares = np.maximum(np.sqrt(effects / effects.mean()), _LEAST_EFFECT)
            factors[region.ordered[fine]] *= shares**-_RESHAPING
        floor = np.maximum(_NARROWEST_IN_LEVELS * region.radii * region.coarse, SMALLEST_RADIUS)
        self.radii = np.clip(self.radii * factors, floor, LARGEST_RADIUS)

    def _note_progress(self, model: Surrogate, step: Step, results: int) -> None:
        values, errors = model.values(step.u), model.errors(step.u)
        natural, units = model.unwarped(values)
        excess = np.maximum(model.lower - values, values - model.upper) - 2 * errors
        violation = float(np.maximum(excess, 0.0) @ units)
        blur = (errors[0] + model.noise_deviation[0] / 2) * units[0]
        self.idle += results
        if violation < _PROGRESS * self.violation or (
            not violation and natural[0] + blur < self.objective
        ):
            self.violation, self.idle = violation, 0
            self.objective = np.inf if violation else float(natural[0])
