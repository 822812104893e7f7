"""Keeping the power laws good: which slopes to measure, and how many steps they are good for."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.radius import GOOD_RATIO
from cga_service.search.auto.local.region import Design, Step, TrustRegion
from cga_service.search.auto.models.base import IsTaboo, Model
from cga_service.search.auto.models.differences import column_groups
from cga_service.search.auto.models.power_laws.approximation import PowerLaws
from cga_service.search.auto.models.power_laws.roughness import RoughnessTest
from cga_service.search.auto.models.power_laws.rounding import round_to_levels
from cga_service.search.auto.models.probes import finite_differences
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import failed, last_digit, quotient
from cga_service.search.numerics.sqp import Solution, Subproblem
from cga_service.search.state import own_names

_MOVE_PER_RADIUS = 3.5  # a variable may grow by so many of its sizes
_LARGEST_SIZE = 0.8  # of the variable's range: a larger size gives no longer move
_STEADY, _OSCILLATING, _LEAST_SHARE = 1.3, 0.6, 1e-3  # factors on a variable's share of that
_LONGEST_DIFFERENCE, _SHORTEST_DIFFERENCE = 0.05, 0.005  # of a variable's size
_SIGNAL = 10.0  # last digits, by which a difference should change the objective
_LONGEST_VISIBLE = 0.4  # of a variable's size, however few the digits
_VALUES = 20  # the latest results, from which the digits are counted
_NEGLIGIBLE_SLOPE = 0.003  # of the norm of an output's slopes: taken as no dependence
_ACCURATE = 0.02  # an error in a predicted change, at which the slopes need no new measurement
_FAR_FROM_LIMIT = 3.0  # in changes that the region allows: nor do such a constraint's
_PRESSED = 0.3  # of its gross slope: a variable with so much left stays on its bound
_WORTH_A_STEP = 0.05  # of the iteration's first predicted reduction
_WORTH_A_NEW_START = 0.3  # and worth giving up a measurement that spare workers have begun
_SLIGHT_GAIN, _SLIGHT_APPROACH = 3e-4, 0.03  # in an iteration: of the objective, or the violation
_IDLE_ITERATIONS = 2  # with no more than that, after which the search ends
_STRAGGLERS = 0.12  # the share of a Jacobian's designs that is not waited for, after the first
_STEPS, _VARIABLES_PER_STEP = 4, 20  # in an iteration at most, and one more for so many variables


class Measurement(NamedTuple):
    z: Floats
    y: Floats
    secants: Floats
    """NaN where they were not measured."""
    h: Floats
    """The moves that they span, at the variables' true spacing."""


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

    stored = own_names(
        *("_laws", "_measured", "_differences", "_shares", "_last_move", "_pattern"),
        *("_predictable", "_is_measuring", "_was_full", "_is_spent", "_anchor_y", "_last_z"),
        *("_idle", "_steps", "_first_reduction", "_first_radius", "_roughness"),
    )

    def __init__(self, region: TrustRegion) -> None:
        super().__init__(region)
        n, m = len(region.z), self.state.task.m
        self._laws, self._measured = PowerLaws(n, m), PowerLaws(n, m)
        """The second are as they were before any step's result bent them."""
        self._differences = finite_differences(self.state.rules)
        self._roughness = RoughnessTest(self.state, region.z)
        self._shares, self._last_move = np.ones(n), np.zeros(n)
        self._pattern = np.ones((m + 1, n), dtype=bool)
        """Which output depends on which variable."""
        self._predictable = np.zeros(m + 1, dtype=bool)
        """The outputs whose last long step was predicted accurately."""
        self._is_measuring, self._was_full, self._is_spent = False, False, True
        self._anchor_y = region.y
        """The outputs at the centre of the measurement, once they have come."""
        self._last_z = region.z
        """The design that the next correction starts from."""
        self._idle = self._steps = 0
        self._first_reduction = self._first_radius = 0.0

    @property
    def needs_factorial(self) -> bool:
        """Whether the outputs are rough, and no idle variable is left to find by probes."""
        test = self._roughness
        return test.is_rough and (self.measurements > 0 or test.all_matter)

    @property
    def queued(self) -> int:
        return self._differences.queued + self._roughness.queued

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
        self._roughness.start_with(self.region.y)
        self.has_ended |= self.needs_factorial
        return PowerLawModel(self.state, self._laws) if self.measurements else None

    def plan_samples(self, model: Model | None) -> bool:
        if self._is_spent and not self._is_measuring:
            self._begin_measurement(self.region.z, self.region.y)
            self._take_measurement()  # there is nothing to wait for if all was predicted well
        return self._is_spent

    def next_sample(self, ticket: int) -> Floats | None:
        if self._roughness.queued:
            return self._roughness.next_design(ticket)
        return self._differences.next_design(ticket) if self._differences.queued else None

    def spare_sample(self, ticket: int) -> Floats | None:
        if not self._is_measuring and (out := self.region.out("start", "step", "correction")):
            self._begin_measurement(out[-1].z, np.full_like(self._anchor_y, np.nan))
        return self.next_sample(ticket)

    def step(self, model: Model) -> Step:
        region = self.region
        most = _STEPS + len(region.z) // _VARIABLES_PER_STEP
        if self._steps >= most or (
            self._is_measuring and self._steps and region.ratio <= GOOD_RATIO
        ):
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
            self._take_sample(ticket, y)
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
                self._predictable = self._measured.prediction_errors(s, y) < _ACCURATE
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
        self._cancel_samples()

    def _cancel_samples(self) -> None:
        self._differences.cancel()

    def _take_sample(self, ticket: int, y: Floats) -> None:
        self._differences.observe(ticket, y)
        self._roughness.observe(ticket, y)

    def _signal(self, s: Floats, y: Floats) -> Floats:
        """As much of a result as the laws should be bent through."""
        return y

    def _begin_measurement(self, z: Floats, y: Floats) -> None:
        self._is_measuring, self._anchor_y = True, y
        self._plan_measurement(z)

    def _either_side(self, z: Floats, share: float) -> tuple[Floats, Floats]:
        """Each variable less and more that share of its size, or else its neighbouring levels."""
        coordinates = self.state.coordinates
        linear, (below, above) = coordinates.scale.inverse(z), coordinates.neighbours(z)
        h = share * coordinates.sizes(linear) * coordinates.scale.slope(linear)
        return np.minimum(coordinates.snap(z - h), below), np.maximum(
            coordinates.snap(z + h), above
        )

    def _plan_measurement(self, z: Floats) -> None:
        """Plan the designs that give the slopes at `z`, as far as those need measuring."""
        region, coordinates, laws = self.region, self.state.coordinates, self._laws
        linear = coordinates.scale.inverse(z)
        sizes = coordinates.sizes(linear)
        typical_move = np.sqrt(np.mean(((linear - laws.anchor) / sizes) ** 2))
        share = np.clip(0.3 * typical_move, _SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE)
        share = max(share if self.measurements else _LONGEST_DIFFERENCE, self._visible_share())
        h = share * sizes * coordinates.scale.slope(linear)
        below, above = self._either_side(z, share)
        # Toward the feasible side first: some simulators give less, or nothing, on the other.
        downward = (region.multipliers @ laws.slopes[1:] > 0) & (z - below > 0.5 * h)
        downward |= above - z < np.minimum(0.5 * h, z - below)
        ends, others = np.where(downward, below, above), np.where(downward, above, below)
        wanted, pattern = ~coordinates.choice, np.ones_like(self._pattern)
        self._was_full = not self.measurements or self._idle > 0 or self._has_not_landed()
        if not self._was_full:
            pattern[:] = self._pattern & self._need_measuring(linear)[:, None]
            wanted[self._pressed_to_bound(linear) | ~pattern.any(axis=0)] = False
        groups = column_groups(pattern, wanted)
        if not self.measurements:  # so that the first few probes are a fair sample
            groups[wanted] = self.state.random.permutation(groups[wanted])
        self._differences.start(z, ends, others, groups, len(pattern))

    def _has_not_landed(self) -> bool:
        """Whether the corrections have failed, which means that some slopes are wrong."""
        if not self._is_spent or self.region.merit_function.restoring:
            return False
        y = self.state.outputs(self._last_z)
        return y is not None and bool(self.state.archive.violations(y).any())

    def _visible_share(self) -> float:
        """The share of its size by which a variable must move, to show in few printed digits.

        It is taken to cause 1/n of the objective. At first, other outputs show the digits too.
        """
        y = self.state.y[self.state.archive.latest(_VALUES)]
        values = y[:, 0] if len(y) == _VALUES else y.ravel()
        if not (size := abs(self.region.y[0])) > 0:
            return 0.0
        return min(_SIGNAL * len(self.region.z) * last_digit(values, size) / size, _LONGEST_VISIBLE)

    def _need_measuring(self, linear: Floats) -> Bools:
        """The outputs that were not predicted well, and are near enough to a limit to matter."""
        archive, laws = self.state.archive, self._laws
        y = laws.values(linear - laws.anchor)[1:]
        moves = laws.sizes * self._shares * _MOVE_PER_RADIUS * self.region.radius
        change = np.linalg.norm(laws.slopes[1:] * moves, axis=1)
        near = np.minimum(y - archive.lower, archive.upper - y) < _FAR_FROM_LIMIT * change
        needed: Bools = np.append(True, near) & ~self._predictable
        return needed

    def _pressed_to_bound(self, linear: Floats) -> Bools:
        """The variables that stay on a bound even if their slopes are far off."""
        slopes, multipliers = self._laws.slopes, self.region.multipliers
        reduced = slopes[0] + multipliers @ slopes[1:]
        gross = np.abs(slopes[0]) + np.abs(multipliers) @ np.abs(slopes[1:])
        pressed = np.where(linear <= 0, reduced, -reduced * (linear >= 1)) > _PRESSED * gross
        staying: Bools = pressed & (linear == self._laws.anchor)
        return staying

    def _finished_measurement(self) -> Measurement | None:
        differences, scale = self._differences, self.state.coordinates.scale
        stragglers = _STRAGGLERS * differences.size if self.measurements else 0
        if differences.queued or differences.in_flight > stragglers:
            return None
        h = scale.inverse(differences.ends) - scale.inverse(differences.centre)
        secants = differences.secants(self._anchor_y, self._pattern)
        secants *= quotient(differences.ends - differences.centre, h, 1.0)
        secants[self._predictable & (not self._was_full)] = np.nan
        return Measurement(differences.centre, self._anchor_y, secants, h)

    def _take_measurement(self) -> None:
        """If it is in, move the laws and the region to its centre, and begin an iteration."""
        if not (self._is_measuring and (measurement := self._finished_measurement())):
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
        effects = np.abs(laws.slopes * laws.sizes)
        self._pattern = effects > _NEGLIGIBLE_SLOPE * np.linalg.norm(effects, axis=1, keepdims=True)
        self._pattern[:, np.isnan(secants).all(axis=0) & ~effects.any(axis=0)] = True
        self.measurements, self._steps, self._is_spent = self.measurements + 1, 0, False
        region.z, region.y, self._last_z = z, self._anchor_y, z
