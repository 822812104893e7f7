"""Keeping the regression good: what it samples, and how wide its neighbourhood is."""

import numpy as np

from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.region import Design, Step, TrustRegion
from cga_service.search.auto.models.aimed import Aimed
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.models.quadratic.neighbourhood import Neighbourhood
from cga_service.search.auto.models.quadratic.step import (
    SolvedStep,
    StepSolver,
    margins,
    planned_trials,
)
from cga_service.search.auto.models.quadratic.surrogate import Quadratics
from cga_service.search.base import Floats
from cga_service.search.numerics.failure_plane import SAFE_LOG_ODDS
from cga_service.search.numerics.outputs import quotient
from cga_service.search.numerics.warps import KINDS
from cga_service.search.state import own_names

LARGEST_RADIUS, _SMALLEST_RADIUS = 0.3, 1e-9
_STEP_REACH = 1.5  # in radii
_REFIT_SHARE, _LONGEST_CYCLE = 0.015, 50  # in a long study, fits are further apart
_FITS_WITH_ALL_WARPS = 3  # after these, every other fit tries one kind
_TOLERATED_MISFIT = 0.7  # in standard deviations of the noise
_TOLERATED_SHARE = 0.25  # or as a share of the predicted reduction
_FASTEST_SHRINKING, _FASTEST_GROWTH = 0.65, 1.4
_RESHAPING = 0.25  # the exponent by which radii follow the variables' effects
_LEAST_EFFECT = 0.3  # a variable with less than this share of the usual effect counts as having it
_NARROWEST_IN_LEVELS = 0.3  # so that a variable with levels can soon be fine again
_RESAMPLES = 4  # draws for one sample, of which the first that is unlikely to fail is used
_PROGRESS = 0.9  # a violation must fall to this share to count as improved


class QuadraticModeller(Modeller):
    """Samples the neighbourhood at random, and fits anew after each cycle of results.

    One noisy result cannot judge a step. So the centre moves at once, and the radii follow the
    fit's own misfit.
    """

    stored = own_names(
        *("radii", "kinds_of_warp", "best_predicted", "idle", "fresh", "_fits", "_previous"),
        *("_odds", "_repeats_centre"),
    )
    fixed = (*Modeller.fixed, "latest")

    def __init__(self, region: TrustRegion) -> None:
        super().__init__(region)
        n, k = len(region.z), self.state.archive.y.shape[1]
        self.radii, self.kinds_of_warp = np.full(n, region.radius), np.zeros(k, dtype=np.int64)
        self.best_predicted = [np.inf, np.inf]
        """The violation and the objective that were predicted at the last clear improvement."""
        self.idle = self.fresh = self._fits = 0
        """Results since then, and since the last fit."""
        self._previous = region.z
        """The last centre."""
        self._odds = np.zeros(n + 1)
        """The log odds of failure at the position 0, and their slopes."""
        self._repeats_centre = True
        self.latest: tuple[StepSolver, SolvedStep] | None = None
        """The last fit and step, until they are taken from here."""

    @property
    def cycle(self) -> int:
        """The results that the next fit waits for."""
        long_study = min(_REFIT_SHARE * self.state.ledger.observed, _LONGEST_CYCLE)
        return int(max(4 + len(self.radii) // 2, long_study))

    @property
    def queued(self) -> int:
        return max(self.cycle - self.fresh, 0) or self.cycle

    @property
    def is_ready(self) -> bool:
        return self.fresh >= self.cycle and bool(self.state.archive.successes.any())

    @property
    def patience(self) -> float:
        return np.inf

    def fit(self) -> Model:
        """A centre that fails is first left for the nearest design that did not."""
        region, archive = self.region, self.state.archive
        row = archive.find(region.z)
        if row is not None and archive.crashes[row] >= 2 and not archive.successes[row]:
            z = archive.z[archive.successes > 0]
            region.z = z[(((z - self._previous) / self.radii) ** 2).sum(axis=1).argmin()]
            self.radii = np.maximum(self.radii * _FASTEST_SHRINKING, _SMALLEST_RADIUS)
        rivals = [] if self._fits % 2 else [self._fits // 2 % KINDS]
        rivals = list(range(KINDS)) if self._fits < _FITS_WITH_ALL_WARPS else rivals
        near = Neighbourhood(self.state, region.z, self.radii, archive.z)
        fit = Quadratics(self.state, near, self.kinds_of_warp, rivals)
        return Aimed(self.state, fit, self.state.aim)

    def plan_samples(self, model: Model | None) -> bool:
        return False

    def next_sample(self, ticket: int) -> Floats | None:
        """Every other centre is simulated twice, which shows the noise apart from any misfit."""
        centre = self.region.z
        if self._repeats_centre:
            self._repeats_centre = False
            return centre
        near = Neighbourhood(self.state, centre, self.radii, centre[None])
        samples = near.sample(_RESAMPLES, self.state.random)
        odds = self._odds[0] + samples @ self._odds[1:]
        return np.array(samples[np.maximum(odds, 0.0).argmin()])

    def step(self, model: Model) -> Step:
        assert isinstance(model, Aimed)
        region, state, fit = self.region, self.state, model.fit
        assert isinstance(fit, Quadratics)
        solver = StepSolver(state, fit)
        kept = margins(fit.noise, fit.errors(region.z), planned_trials(state), state.archive.looks)
        move = solver.best(lambda _: kept, _STEP_REACH, region.held)
        self._resize(fit, move)
        self._note_progress(solver, move.z)
        self._previous, region.z, self.latest = region.z, move.z, (solver, move)
        self.kinds_of_warp, self._fits, self.fresh = fit.kinds, self._fits + 1, 0
        self._repeats_centre, edge = self._fits % 2 == 1, fit.edge(move.z)
        self._odds = np.append(SAFE_LOG_ODDS - edge.limit, edge.normal) if edge else 0 * self._odds
        return Step(Design("step", move.z))

    def learn(self, ticket: int, design: Design, y: Floats) -> None:
        self.fresh, self.idle = self.fresh + 1, self.idle + 1

    def _resize(self, fit: Quadratics, move: SolvedStep) -> None:
        """Eq. 13. A region any narrower than its misfit demands would only lose signal."""
        near = fit.near
        weights = quotient(move.weights, np.abs(move.weights).max())  # so that their squares exist
        reduction = weights @ (fit.warped(near.centre) - fit.warped(move.z))
        noise = weights**2 @ np.where(fit.noise > 0, fit.noise**2, fit.residual_variance)
        tolerated = _TOLERATED_MISFIT**2 * noise + (_TOLERATED_SHARE * reduction) ** 2
        growth = float(quotient(tolerated, weights**2 @ fit.misfit, np.inf)) ** (1 / 6)
        factors = np.full(len(self.radii), np.clip(growth, _FASTEST_SHRINKING, _FASTEST_GROWTH))
        k, fine = len(near.ordered), ~near.coarse[near.ordered]
        slopes, curvatures = fit.coefficients[:, 1:], fit.coefficients[:, 1 + near.size :]
        effects = (weights**2 @ (slopes[:, :k] ** 2 + (2 * curvatures[:, :k]) ** 2))[fine]
        if 0 < effects.sum() < np.inf:
            shares = np.maximum(np.sqrt(effects / effects.mean()), _LEAST_EFFECT)
            factors[near.ordered[fine]] *= shares**-_RESHAPING
        floor = np.maximum(_NARROWEST_IN_LEVELS * near.radii * near.coarse, _SMALLEST_RADIUS)
        self.radii = np.clip(self.radii * factors, floor, LARGEST_RADIUS)
        self.region.radius = float(self.radii.max())

    def _note_progress(self, solver: StepSolver, z: Floats) -> None:
        fit, p = solver.fit, self.state.task.objectives
        values, errors = fit.warped(z), fit.errors(z)
        excess = np.maximum(fit.lower - values, values - fit.upper) - 2 * errors
        violation = float(
            np.maximum(excess, 0.0) @ fit.warps.inverse_slope(solver.model.natural(z))
        )
        objective = float(solver.model.values(z)[0])
        blur = np.linalg.norm(solver.model.aim_slopes(z) * (errors + fit.noise / 2)[:p])
        is_better = not violation and objective + blur < self.best_predicted[1]
        if is_better or violation < _PROGRESS * self.best_predicted[0]:
            self.best_predicted, self.idle = [violation, np.inf if violation else objective], 0
