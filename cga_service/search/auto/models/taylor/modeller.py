"""Keeping the Taylor series good: when to improve the geometry, and how much noise to allow for."""

import numpy as np

from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.region import Design, Prediction, Step, TrustRegion
from cga_service.search.auto.models.base import Model
from cga_service.search.auto.models.taylor.composed import series_about
from cga_service.search.auto.models.taylor.geometry import (
    Geometry,
    poorly_determined,
    room_within_limits,
)
from cga_service.search.auto.models.taylor.smoothness import SmoothnessTest
from cga_service.search.auto.models.taylor.surrogate import ROUND_OFF_NOISE, TaylorSeries
from cga_service.search.base import Floats
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import own_names

_CONVERGED_RADIUS = 1e-4  # at which a well sampled series that predicts no gain is right
_FAR_BETTER = 4.0  # a step that gains so many times its prediction shows the series to be wrong
_REPAIRED_SHARE = 0.3  # of the variables that get a geometry step after a poor step, at most
_RESULTS_TO_REPLAN = 0.05  # per variable, that justify another step while one is out
_STRAGGLERS = 0.15  # geometry steps per variable that are not waited for
_UNSURE = 2  # poor steps among the last, with which a search is not taken to have converged
_HESSIAN_KEPT = 0.9  # of the last series', where the next one's points do not tell
# Outputs often blow up or go flat on a bound, so a step from further off than this stops short.
_NEAR_BOUND, _FRACTION_TO_BOUND = 0.03, 0.85
_LARGEST_NOISE_RADIUS = 0.2
_NOISE_TRIAL = 0.02  # of the last step's length: the least radius in which noise is looked for


class TaylorModeller(Modeller):
    """It samples only the poorly determined directions.

    While a step is out, spare workers sample beside it, so that the next series is ready early.
    """

    foresees_convergence = True
    stored = own_names(
        *("noise", "smoothness", "_prior_hessian", "_noise_suspected", "_well_sampled"),
        *("_geometry_suspect", "_criticality_checked", "_new_results", "_spares"),
    )

    def __init__(self, region: TrustRegion) -> None:
        super().__init__(region)
        self.noise = ROUND_OFF_NOISE
        """In units of the outputs' curvature."""
        self.smoothness = SmoothnessTest(self.state)
        self._prior_hessian = np.zeros((len(region.z),) * 2)
        self._noise_suspected = self._well_sampled = False
        self._geometry_suspect = False
        """The last step was poor, which may be for want of points."""
        self._criticality_checked = False
        """The series predicted no gain, and its geometry has been mended since."""
        self._new_results, self._spares = 1, 0

    @property
    def noise_radius(self) -> float:
        """The distance within which noise hides the outputs' curvature."""
        return min(float(self.noise**0.5), _LARGEST_NOISE_RADIUS)

    @property
    def queued(self) -> int:
        return len(self.samples) + self.smoothness.queued

    @property
    def is_ready(self) -> bool:
        """A slow design is not waited for."""
        region, n = self.region, len(self.region.z)
        if self.queued or not (region.pending and self._new_results):
            return super().is_ready
        if region.out("step"):
            return self._new_results > _RESULTS_TO_REPLAN * n
        return len(region.out("sample")) <= _STRAGGLERS * n

    @property
    def is_concluding(self) -> bool:
        return self.smoothness.waiting

    def fit(self) -> TaylorSeries:
        """After a result far off its prediction, the noise is estimated anew."""
        region, self._new_results = self.region, 0
        if self.noise < (least := self.state.least_noise):
            self.noise = least
            region.radius = max(region.radius, 2 * self.noise_radius)
        series = self._series()
        if not self._noise_suspected:
            return series
        self._noise_suspected, trial_radius = False, _NOISE_TRIAL * region.margins.last_length
        active = np.append(True, region.multipliers != 0)
        before, self.noise = self.noise, max(series.estimate_noise(trial_radius, active), least)
        return series if self.noise == before else self._series()

    def plan_samples(self, model: Model | None) -> bool:
        assert isinstance(model, TaylorSeries)
        region, n = self.region, len(self.region.z)
        if region.levels_free and region.rejected_steps >= 3 + n // 3 and not self._spans_levels:
            self._hold_levels()  # they mislead
        free, covariance = region.free, model.gradient_covariance
        if region.radius <= 0.3 * self.noise or not free.any():
            self.has_ended = True
            return False
        if rules := self.state.rules_about(region.z):  # no design lies across an equality
            covariance = (tangent := rules.tangent(free)) @ covariance @ tangent
        below, above = self.state.coordinates.neighbours(region.z)
        spacing = np.maximum(region.z - below, above - region.z)
        tolerance = max(region.radius, 2 * self.noise_radius)
        poor = poorly_determined(covariance, free, np.maximum(spacing, tolerance))
        self._well_sampled, tolerance = not poor, region.radius
        if not self._geometry_suspect:  # only the directions of which nothing is known
            tolerance = max(30 * region.radius, 3.0)
            poor = poor and poorly_determined(covariance, free, np.full(n, tolerance))
        elif not self._criticality_checked:
            poor = poor[: max(1, int(_REPAIRED_SHARE * n))]
        self._geometry_suspect = False
        guides = (region.edge(model), room_within_limits(region, model)) if poor else ()
        geometry = Geometry(region, self.noise_radius, *guides)
        self.samples = geometry.steps(poor, covariance, tolerance)
        return bool(self.samples)

    def next_sample(self, ticket: int) -> Floats | None:
        z = self.smoothness.next_position(ticket)
        return super().next_sample(ticket) if z is None else z

    def spare_sample(self, ticket: int) -> Floats | None:
        """A geometry step beside the design that is likely to be the next centre."""
        region, columns = self.region, np.flatnonzero(self.region.free)
        if len(region.pending) >= useful_workers(len(columns)) or self._spares >= 2 * len(columns):
            return None
        self._spares += 1
        centre, radius = region.z, region.radius
        if (out := region.out("step")) and out[-1].prediction:
            centre, radius = out[-1].z, out[-1].prediction.length
        i = int(columns[region.spent % len(columns)])
        return Geometry(region, self.noise_radius).step(centre, i, radius)

    def step(self, model: Model) -> Step:
        assert isinstance(model, TaylorSeries)
        region, z = self.region, self.region.z
        room = np.array([z, 1 - z])
        room = np.where(room > _NEAR_BOUND, _FRACTION_TO_BOUND * room, room)
        room = np.where(self.state.coordinates.real, room, np.inf)
        step = region.step(model, self.reach(), self._well_sampled, (z - room[0], z + room[1]))
        if step.design and step.design.prediction and region.is_known(step.design.z):
            return Step(None)  # the series has that result already, and would learn nothing
        if step.design:
            self._criticality_checked, self._spares = False, 0
            if step.solution and not region.merit_function.restoring:
                hessian = model.carried_hessian(step.design.z, step.solution.weights)
                self._prior_hessian = _HESSIAN_KEPT * hessian
        return step

    def doubt(self, step: Step) -> bool:
        region = self.region
        if not region.levels_free:
            beaten = region.best_f > self.state.best_f
            if self._well_sampled:
                done = beaten or region.radius < max(_CONVERGED_RADIUS, self.noise_radius)
            else:
                done = self._criticality_checked or (beaten and region.ratio > 0.5)
            if done:
                return False
            region.radius = max(0.01 * region.radius, min(region.radius, 0.5 * self.noise_radius))
        elif self._well_sampled and self._spans_levels:
            region.radius *= 0.1
        elif self._well_sampled or self._criticality_checked:
            self._hold_levels()
            return True
        self._geometry_suspect = self._criticality_checked = True
        return True

    def learn(self, ticket: int, design: Design, y: Floats) -> None:
        region, prediction = self.region, design.prediction
        self._new_results += 1
        super().learn(ticket, design, y)
        if self.smoothness.owns(ticket):
            self.smoothness.observe(ticket, y)
            self.has_ended |= self.smoothness.has_kinks
        elif prediction:
            self._noise_suspected = not 0 < region.ratio < _FAR_BETTER
            self._geometry_suspect = region.rejected_steps > 0
            if region.probed_clipped_limit(prediction, y):
                self._geometry_suspect = region.rejected_steps % 3 == 0
            self._test_smoothness(prediction, design.z, y)
        elif failed(y) and design.purpose == "step" and self.state.archive.limits_are_fatal:
            self._geometry_suspect |= region.rejected_steps % 2 == 0

    def conclude(self, is_best: bool) -> None:
        """If the best search ends among poor steps, or in what seems noise, it may be at a kink."""
        region, test, self.samples = self.region, self.smoothness, []
        unsure = sum(test.recent) >= _UNSURE or self.noise > ROUND_OFF_NOISE
        unsure &= not self.state.least_noise  # which would explain either
        if (
            is_best
            and unsure
            and not (test.has_kinks or test.waiting)
            and self._suits_differences()
        ):
            test.ask_for_differences(region.z, region.y, self._slope_norms())

    @property
    def _spans_levels(self) -> bool:
        """Whether some variable's levels are so close that the radius spans ten or more."""
        coordinates = self.state.coordinates
        below, above = coordinates.neighbours(self.region.z)
        return bool((coordinates.ordinal & (above - below < 0.2 * self.region.radius)).any())

    def _hold_levels(self) -> None:
        self.region.levels_free, self.region.rejected_steps = False, 0
        self._criticality_checked = False

    def _series(self) -> TaylorSeries:
        region = self.region
        return series_about(self.state, region.z, region.y, self.noise, self._prior_hessian)

    def _slope_norms(self) -> Floats:
        norms: Floats = np.linalg.norm(self._series().slopes(self.region.z), axis=1)
        return norms

    def _suits_differences(self) -> bool:
        """Whether a search on finite differences could take over."""
        region, state = self.region, self.state
        explained = region.failures.are_near or state.archive.clipped_constraints.any()
        return bool(state.coordinates.real.any() and not (explained or np.isnan(region.y).any()))

    def _test_smoothness(self, prediction: Prediction, z: Floats, y: Floats) -> None:
        """Begin a test, if steps keep failing and nothing else explains it."""
        region, state = self.region, self.state
        self.smoothness.count_step(poor=region.rejected_steps > 0)
        same_levels = (z == region.z)[~state.coordinates.real].all()
        if not (same_levels and self._suits_differences()) or np.isnan(y[0]):
            return
        if self.smoothness.is_due(float(np.abs(z - region.z).max())):
            merit, errors = prediction.merit_function, np.abs(y - prediction.y)
            active = (state.archive.violations(y) > 0) | (region.multipliers != 0)
            costs = errors * np.append(not merit.restoring, merit.penalties * active)
            errors[costs < 0.1 * costs.max()] = 0.0  # these did not make the step poor
            ends, outputs = np.array([region.z, z]), np.array([region.y, y])
            self.smoothness.begin(ends, outputs, errors, self._slope_norms())


def useful_workers(n: int) -> int:
    """How many designs in flight one search can make use of."""
    return n + min(n, 12) + 2
