"""Keeping the power laws good: when to measure slopes, and how many steps they are good for."""

from typing import ClassVar

import numpy as np

from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.radius import GOOD_RATIO
from cga_service.search.auto.local.region import Design, Step, TrustRegion
from cga_service.search.auto.models.base import IsTaboo, Model
from cga_service.search.auto.models.power_laws.approximation import PowerLaws
from cga_service.search.auto.models.power_laws.factorial import Factorial
from cga_service.search.auto.models.power_laws.measurer import Measurer
from cga_service.search.auto.models.power_laws.rounding import round_to_levels
from cga_service.search.auto.models.power_laws.single_moves import SingleMoves
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import failed
from cga_service.search.numerics.sqp import Solution, Subproblem
from cga_service.search.state import own_names

_MOVE_PER_RADIUS = 3.5  # a variable may grow by so many of its sizes
_LARGEST_SIZE = 0.8  # of the variable's range: a larger size gives no longer move
_STEADY, _OSCILLATING, _LEAST_SHARE = 1.3, 0.6, 1e-3  # factors on a variable's share of that
_WORTH_A_STEP = 0.05  # of the iteration's first predicted reduction
_WORTH_A_NEW_START = 0.3  # and worth giving up a measurement that spare workers have begun
_SLIGHT_GAIN, _SLIGHT_APPROACH = 3e-4, 0.03  # in an iteration: of the objective, or the violation
_IDLE_ITERATIONS = 2  # with no more than that, after which the search ends
_STEPS, _VARIABLES_PER_STEP = 4, 20  # in an iteration at most, and one more for so many variables

_NOISE_MARGIN = 2.2  # standard deviations: many limits bind at once, and every one must be met
_WITHIN_NOISE, _LEVEL_GAIN = 2.0, 0.4  # an error of so many is only believed by this share


class PowerLawModel(Model):
    """The laws hold at the variables' true spacing, so positions are converted on the way."""

    def __init__(self, state: SearchState, laws: PowerLaws) -> None:
        super().__init__(state)
        self._laws, self._scale = laws, state.coordinates.scale

    def values(self, z: Floats) -> Floats:
        return self._laws.values(self._offset(z))

    def linearise(self, z: Floats) -> tuple[Floats, Floats]:
        s = self._offset(z)
        return self._laws.values(s), self._laws.jacobian(s) / self._scale.slope(
            self._laws.anchor + s
        )

    def hessian(self, z: Floats, weights: Floats) -> Floats:
        laws, s = self._laws, self._offset(z)
        slope = self._scale.slope(laws.anchor + s)
        first, second = weights @ laws.jacobian(s), weights @ laws.second_derivatives(s)
        diagonal: Floats = (second / slope + first * self._scale.spans) / slope
        return diagonal

    def on_levels(self, problem: Subproblem, found: Solution, is_taboo: IsTaboo) -> Floats | None:
        return round_to_levels(
            problem, lambda z: self._laws.terms(self._offset(z)), self.coordinates, found.z
        )

    def _offset(self, z: Floats) -> Floats:
        return self._scale.inverse(z) - self._laws.anchor


class PowerLawModeller(Modeller):
    """An iteration measures the slopes at an anchor, for up to n evaluations. Steps cost only one
    each, so it then takes several, and the result of each bends the laws.

    Spare workers start the next measurement about a step before its result is known.
    """

    measurer_kind: ClassVar[type[Measurer]] = SingleMoves
    stored = own_names(
        *("measurer", "_laws", "_measured", "_shares", "_last_move", "_is_measuring", "_is_spent"),
        *("_anchor_y", "_last_z", "_idle", "_steps", "_first_reduction", "_first_radius"),
    )

    def __init__(self, region: TrustRegion) -> None:
        super().__init__(region)
        n, m = len(region.z), self.state.task.m
        self._laws, self._measured = PowerLaws(n, m), PowerLaws(n, m)
        """The second are as they were before any step's result bent them."""
        self.measurer = self.measurer_kind(region, self._laws)
        self._shares, self._last_move = np.ones(n), np.zeros(n)
        self._is_measuring, self._is_spent = False, True
        self._anchor_y = region.y
        """The outputs at the centre of the measurement, once they have come."""
        self._last_z = region.z
        """The design that the next correction starts from."""
        self._idle = self._steps = 0
        self._first_reduction = self._first_radius = 0.0

    @property
    def needs_factorial(self) -> bool:
        """Whether a search for rough outputs should take over."""
        return isinstance(self.measurer, SingleMoves) and self.measurer.are_in_vain

    @property
    def queued(self) -> int:
        return self.measurer.queued

    @property
    def is_ready(self) -> bool:
        return not self.region.out("step", "correction")

    @property
    def wants_feasible_centre(self) -> bool:
        """Before each measurement; and while nothing is feasible, also just after it."""
        return self._is_spent or (not self._steps and self.state.best_f == np.inf)

    def reach(self) -> Floats:
        """A size may grow and shrink by the same factor."""
        scale, z = self.state.coordinates.scale, self.region.z
        linear = scale.inverse(z)
        sizes = self.state.coordinates.sizes(linear)
        up = np.minimum(sizes, _LARGEST_SIZE) * self._shares * _MOVE_PER_RADIUS * self.region.radius
        down = up / (1 + up / sizes)
        return np.array([down, up]) * scale.slope(linear) * self._is_useful()

    def fit(self) -> Model | None:
        self._take_measurement()
        self.has_ended |= self.needs_factorial
        model = PowerLawModel(self.state, self._laws)
        model.noise[1:] = _NOISE_MARGIN * self.measurer.noise[1:]
        return model if self.measurements else None

    def plan_samples(self, model: Model | None) -> bool:
        if self._is_spent and not self._is_measuring:
            self._begin_measurement(self.region.z, self.region.y)
            self._take_measurement()  # there is nothing to wait for if all was predicted well
        return self._is_spent

    def next_sample(self, ticket: int) -> Floats | None:
        return self.measurer.next_design(ticket) if self.queued else None

    def spare_sample(self, ticket: int) -> Floats | None:
        if not self._is_measuring and (out := self.region.out("start", "step", "correction")):
            self._begin_measurement(out[-1].z, np.full_like(self._anchor_y, np.nan))
        return self.next_sample(ticket)

    def step(self, model: Model) -> Step:
        region = self.region
        most = _STEPS + len(region.z) // _VARIABLES_PER_STEP
        is_stale = self._is_measuring and self._steps and region.ratio <= GOOD_RATIO
        if self._steps >= most or is_stale:
            return Step(None)
        step = region.step(model, self.reach(), well_sampled=not self._steps)
        if not (step.design and (prediction := step.design.prediction)):
            return step
        if not self._steps:
            self._first_reduction = prediction.reduction
        worth = _WORTH_A_NEW_START if self._is_measuring else _WORTH_A_STEP
        if prediction.reduction <= worth * self._first_reduction:
            return Step(None)
        self._steps += 1
        self._cancel_measurement()
        return step

    def doubt(self, step: Step) -> bool:
        """The iteration is over. Sizes come inside their limits in one, so a problem that has still
        to give its objective is of another kind."""
        region, self._is_spent, self._last_z = self.region, True, self.region.z
        merit, before = region.merit(region.y), region.merit(self._measured.y)
        slight = _SLIGHT_GAIN * min(abs(merit), self.state.objective_scale)
        slight = _SLIGHT_APPROACH * merit if region.merit_function.restoring else slight
        self._idle = 0 if before - merit > slight else self._idle + 1
        return self._idle < _IDLE_ITERATIONS and not np.isnan(region.y[0])

    def learn(self, ticket: int, design: Design, y: Floats) -> None:
        region, laws, scale = self.region, self._laws, self.state.coordinates.scale
        if design.purpose in ("sample", "spare"):
            self.measurer.observe(ticket, y)
            return
        s, is_better = (
            scale.inverse(design.z) - laws.anchor,
            region.merit(y) < region.merit(region.y),
        )
        if self._is_measuring and failed(self._anchor_y):  # it was begun about this design
            self._anchor_y = y
            if failed(y) or (design.purpose == "step" and not is_better):
                self._cancel_measurement()
        if design.prediction:
            region.judge(design.prediction, design.z, y)
            region.margins.errors *= 0  # the laws are bent through the result instead
            laws.calibrate(s, self._signal(s, y))
            if is_better:
                self.measurer.errors = self._measured.prediction_errors(s, y)
        elif design.purpose == "correction" and not failed(y):
            laws.tilt(scale.inverse(self._last_z) - laws.anchor, s, self._signal(s, y))
            self._last_z = design.z

    def conclude(self, is_best: bool) -> None:
        self._cancel_measurement()

    def _is_useful(self) -> Bools:
        """A variable that changes no output may still make room for others, through a rule."""
        useful = np.asarray(self._laws.slopes.any(axis=0))
        return useful | self.state.rules.cube.involved if self.state.rules else useful

    def _cancel_measurement(self) -> None:
        self._is_measuring = False
        self.measurer.cancel()

    def _signal(self, s: Floats, y: Floats) -> Floats:
        """An error within the noise only moves the level: it would bend a short step wildly."""
        band = _WITHIN_NOISE * self.measurer.noise
        slight = np.nan_to_num(np.clip(y - self._laws.values(s), -band, band))
        self._laws.y = self._laws.y + _LEVEL_GAIN * slight
        return y - (1 - _LEVEL_GAIN) * slight

    def _begin_measurement(self, z: Floats, y: Floats) -> None:
        moves = self._laws.sizes * self._shares * _MOVE_PER_RADIUS * self.region.radius
        in_doubt = not self.measurements or self._idle > 0 or self._has_not_landed()
        self.measurer.plan(z, None if in_doubt else moves)
        self._is_measuring, self._anchor_y = True, y

    def _has_not_landed(self) -> bool:
        """Whether the corrections have failed, which means that some slopes are wrong."""
        if not self._is_spent or self.region.merit_function.restoring:
            return False
        y = self.state.outputs(self._last_z)
        return y is not None and bool(self.state.archive.violations(y).any())

    def _take_measurement(self) -> None:
        """If it is in, move the laws and the region to its centre, and begin an iteration."""
        if not (self._is_measuring and (measurement := self.measurer.result(self._anchor_y))):
            return
        region, laws, (z, y, secants, h) = self.region, self._laws, measurement
        archive, coordinates = self.state.archive, self.state.coordinates
        linear = coordinates.scale.inverse(z)
        self._cancel_measurement()
        if self.measurements:
            move = linear - laws.anchor
            factors = np.where(move * self._last_move < 0, _OSCILLATING, _STEADY)
            self._shares, self._last_move = np.clip(self._shares * factors, _LEAST_SHARE, 1), move
        if not self._idle:  # what shrank the region was the old slopes
            region.radius = max(region.radius, self._first_radius)
        self._first_radius = region.radius
        signs = np.append(1.0, np.where(archive.upper - y[1:] <= y[1:] - archive.lower, 1.0, -1.0))
        # Of what the steps taught, only the powers hold beyond the iteration.
        laws.slopes, laws.curvatures = self._measured.slopes, self._measured.curvatures
        laws.move_anchor(linear, np.nan_to_num(y), coordinates.sizes(linear), signs, secants, h)
        self._measured.load(laws.save())
        self.measurer.note_anchor(secants)
        self.measurements, self._steps, self._is_spent = self.measurements + 1, 0, False
        region.z, region.y, self._last_z = z, self._anchor_y, z


class FactorialModeller(PowerLawModeller):
    """For rough outputs."""

    measurer_kind = Factorial
