"""One search by sequential separable approximation: measure slopes, step, and land feasible."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from cga_service.search.auto.archive import LARGEST_DENSE
from cga_service.search.auto.differences import column_groups
from cga_service.search.auto.local_search import LocalSearch
from cga_service.search.auto.merit import Merit
from cga_service.search.auto.probes import finite_differences
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.separable.approximation import SeparableApproximation
from cga_service.search.auto.separable.rounding import round_to_levels
from cga_service.search.auto.separable.subproblem import Solution, Subproblem
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.outputs import failed, last_digit
from cga_service.search.state import own_names

# A move limit is a share of the variable's size.
_FIRST_MOVE, _LARGEST_MOVE, _SMALLEST_MOVE = 0.6, 1.5, 1e-4
_LARGEST_SIZE = 0.8  # of the variable's range: a larger size gives no longer move
_GOOD_RATIO = 0.7  # of the predicted reduction: the move limits then double for this iteration
_STEADY, _OSCILLATING, _REJECTED = 1.3, 0.6, 0.5  # factors on a move limit
_LONGEST_DIFFERENCE, _SHORTEST_DIFFERENCE = 0.05, 0.005  # of a variable's size
_SIGNAL = 10.0  # last digits, by which a difference should change the objective
_LONGEST_VISIBLE = 0.4  # of a variable's size, however few the digits
_VALUES = 20  # the latest results, from which the digits are counted
_NEGLIGIBLE_SLOPE = 0.003  # of the norm of an output's slopes: taken as no dependence
_ACCURATE = 0.02  # an error in a predicted change, at which the slopes need no new measurement
_FAR_FROM_LIMIT = 3.0  # in changes that the move limits allow: nor do such a constraint's
_WORTH_A_STEP = 0.05  # of the iteration's first predicted reduction
_WORTH_A_NEW_START = 0.3  # and worth giving up a measurement that spare workers have begun
_FIRST_MARGIN, _MARGIN_GROWTH = 0.25, 1.6  # of a correction's effect on each output, eq. (16)
_PATIENCE = 4  # corrections within which the violation must halve
_LARGEST_MARGIN = 0.7
_PROXIMITY = 30.0  # holds a correction near the design that it corrects
_SLIGHT_GAIN = 3e-4  # of the objective's scale, in an iteration
_IDLE_ITERATIONS = 2  # with no more than that, after which the search ends
_STRAGGLERS = 0.12  # the share of a Jacobian's designs that is not waited for, after the first

_STEPS, _VARIABLES_PER_STEP = 4, 20  # in a phase at most, and one more for so many variables


class _Phase(IntEnum):
    """The parts of an iteration, after its slopes are measured."""

    LANDING = 0
    """While nothing is feasible: corrections of the anchor, where the slopes are most accurate."""
    OPTIMISING = 1
    CORRECTING = 2
    """Corrections of the best step, until one is feasible."""
    OVER = 3


class SeparableSearch(LocalSearch):
    """An iteration measures the slopes at an anchor, for up to n evaluations. Steps cost only one
    each, so it then takes several, and corrects the last until it is feasible.

    Spare workers start the next measurement about a step before its result is known.
    """

    stored = own_names(
        *("_model", "_measured", "_landed", "_violations", "_differences", "_z", "_y"),
        *("_moves", "_stretch", "_last_move", "_multipliers"),
        *("_merit_function", "_pattern", "_predictable", "_measuring", "_measured_y", "_was_full"),
        *("_iterations", "_idle", "_steps", "_first_reduction", "_step_ticket"),
        *("_step_z", "_trial_z", "_trial_y", "_start_merit", "_phase"),
    )
    fixed = ("_state", "_coordinates")

    def __init__(self, state: SearchState, z: Floats, radius: float) -> None:
        super().__init__(state, z, radius)
        n, m = len(z), len(state.archive.lower)
        self._coordinates: Coordinates = state.true_coordinates
        """Power laws hold in a catalogue's true values, so positions are converted on the way."""
        self._model = SeparableApproximation(n, m)
        self._differences = finite_differences(state.true_rules)
        self._measured = SeparableApproximation(n, m)
        """The approximation as it was before any step's result bent it."""
        self._landed = True
        self._violations: list[float] = []
        """Of the designs that were corrected in this phase."""
        self._z, self._y = self._coordinates.convert(z, state.coordinates), np.full(m + 1, np.nan)
        """The design of least merit."""
        self._moves, self._last_move = np.full(n, _FIRST_MOVE), np.zeros(n)
        self._multipliers, self._merit_function = np.zeros(m), Merit(np.zeros(m), restoring=True)
        self._pattern = np.ones((m + 1, n), dtype=bool)
        """Which output depends on which variable."""
        self._predictable = np.zeros(m + 1, dtype=bool)
        """The outputs whose last long step was predicted accurately."""
        self._measuring = self._was_full = False
        self._measured_y = self._y
        """The outputs at the centre of the measurement, once they have come."""
        self._iterations = self._idle = self._steps = 0
        self._first_reduction = self._start_merit = 0.0
        self._stretch = 1.0
        self._step_ticket: int | None = None
        self._step_z = self._trial_z = self._z
        """The step that is out, and the last one whose result has come."""
        self._trial_y = self._y
        self._phase: int = _Phase.OVER

    @property
    def centre(self) -> tuple[Floats, Floats]:
        return self._state.coordinates.convert(self._z, self._coordinates), self._y

    @property
    def multipliers(self) -> Floats:
        return self._multipliers

    @property
    def queued(self) -> int:
        return self._differences.queued

    @property
    def waiting(self) -> bool:
        return self._step_ticket is not None or self._differences.in_flight > 0

    def start_with(self, y: Floats) -> None:
        self._y = self._measured_y = y
        self.ended = bool(failed(y))
        self.note_result(y)

    def next_position(self, ticket: int) -> Floats | None:
        z = self._next(ticket)
        return None if z is None else self._state.coordinates.convert(z, self._coordinates)

    def observe(self, ticket: int, z: Floats, y: Floats) -> None:
        self.note_result(y)
        if ticket != self._step_ticket:
            self._differences.observe(ticket, y)
            return
        self._step_ticket = None
        if failed(self._y):
            self.start_with(y)
            return
        self._learn_from_step(self._step_z, y)
        if self._measuring and failed(self._measured_y):  # the measurement was begun about it
            self._measured_y = y
            if self._y is not y and (failed(y) or self._phase == _Phase.OPTIMISING):
                self._cancel_measurement()

    def forget(self, ticket: int) -> None:
        if ticket == self._step_ticket:
            self.observe(ticket, self._step_z, np.full_like(self._y, np.nan))
        self._differences.observe(ticket, None)

    def _next(self, ticket: int) -> Floats | None:
        if self._step_ticket is None:
            if failed(self._y):
                return self._send_step(ticket, self._z)
            if self._measuring and self._measurement_is_in():
                self._begin_iteration()
            if self._iterations and not self.ended and (z := self._plan_step()) is not None:
                return self._send_step(ticket, z)
            if not self._measuring and not self.ended:
                self._begin_measurement(self._z, self._y)
                if (
                    not self._differences.size
                ):  # every output is predicted well: nothing to wait for
                    return self._next(ticket)
        elif not self._measuring and self._phase != _Phase.LANDING:
            unknown = np.full_like(self._y, np.nan)
            self._begin_measurement(self._step_z, unknown)
        if self.ended or not self._differences.queued:
            return None
        return self._differences.next_design(ticket)

    def _send_step(self, ticket: int, z: Floats) -> Floats:
        self._step_ticket, self._step_z = ticket, z
        return z

    def _measurement_is_in(self) -> bool:
        differences = self._differences
        stragglers = _STRAGGLERS * differences.size if self._iterations else 0
        return not differences.queued and differences.in_flight <= stragglers

    def _begin_measurement(self, z: Floats, y: Floats) -> None:
        """Plan the designs that give the slopes at `z`, as far as those need measuring."""
        coordinates, model = self._coordinates, self._model
        sizes = coordinates.sizes(z)
        typical_move = np.sqrt(np.mean(((z - model.anchor) / sizes) ** 2))
        share = np.clip(0.3 * typical_move, _SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE)
        h = sizes * max(share if self._iterations else _LONGEST_DIFFERENCE, self._visible_share())
        below, above = coordinates.neighbours(z)
        below = np.minimum(coordinates.snap(z - h), below)
        above = np.maximum(coordinates.snap(z + h), above)
        # Toward the feasible side first: some simulators give less, or nothing, on the other.
        downward = (self._multipliers @ model.slopes[1:] > 0) & (z - below > 0.5 * h)
        downward |= above - z < np.minimum(0.5 * h, z - below)
        ends, others = np.where(downward, below, above), np.where(downward, above, below)
        wanted, pattern = ~coordinates.choice, np.ones_like(self._pattern)
        self._was_full = not self._iterations or self._idle > 0 or not self._landed
        if not self._was_full:
            wanted = wanted & ~self._pressed_to_bound(z)
            pattern = self._pattern & self._need_measuring(z)[:, None]
            wanted &= pattern.any(axis=0)
        self._differences.start(z, ends, others, column_groups(pattern, wanted), len(y))
        self._measuring, self._measured_y = True, y

    def _visible_share(self) -> float:
        """The share of its size by which a variable must move, to show in few printed digits.

        It is taken to cause 1/n of the objective. At first, other outputs show the digits too.
        """
        y = self._state.archive.y[-_VALUES:]
        values = y[:, 0] if len(y) == _VALUES else y.ravel()
        if not (size := abs(self._y[0])) > 0:
            return 0.0
        return min(_SIGNAL * len(self._z) * last_digit(values, size) / size, _LONGEST_VISIBLE)

    def _need_measuring(self, z: Floats) -> Bools:
        """The outputs that were not predicted well, and are near enough to a limit to matter."""
        archive, model = self._state.archive, self._model
        y = model.values(z - model.anchor)[1:]
        change = np.linalg.norm(model.slopes[1:] * model.sizes * self._moves, axis=1)
        near = np.minimum(y - archive.lower, archive.upper - y) < _FAR_FROM_LIMIT * change
        needed: Bools = np.append(True, near) & ~self._predictable
        return needed

    def _pressed_to_bound(self, z: Floats) -> Bools:
        """The variables that stay on a bound even if their slopes are far off."""
        slopes = self._model.slopes
        reduced = slopes[0] + self._multipliers @ slopes[1:]
        gross = np.abs(slopes[0]) + np.abs(self._multipliers) @ np.abs(slopes[1:])
        pressed = np.where(z <= 0, reduced, -reduced * (z >= 1)) > 0.3 * gross
        staying: Bools = pressed & (z == self._model.anchor)
        return staying

    def _begin_iteration(self) -> None:
        """Move the approximation to the centre of the measurement."""
        archive, model, differences = self._state.archive, self._model, self._differences
        z, y = differences.centre, self._measured_y
        secants = differences.secants(y, self._pattern)
        secants[self._predictable & (not self._was_full)] = np.nan
        differences.cancel()
        if self._iterations:
            move = z - model.anchor
            factors = np.where(move * self._last_move < 0, _OSCILLATING, _STEADY)
            self._moves = np.clip(self._moves * factors, _SMALLEST_MOVE, _LARGEST_MOVE)
            self._last_move = move
        nearer_upper = archive.upper - y[1:] <= y[1:] - archive.lower
        signs = np.append(1.0, np.where(nearer_upper, 1.0, -1.0))
        sizes, h = self._coordinates.sizes(z), differences.ends - z
        # Of what the steps taught, only the powers hold beyond the iteration.
        model.slopes, model.curvatures = self._measured.slopes, self._measured.curvatures
        model.move_anchor(z, np.nan_to_num(y), sizes, signs, secants, h)
        self._measured.load(model.save())
        effects = np.abs(model.slopes * sizes)
        self._pattern = effects > _NEGLIGIBLE_SLOPE * np.linalg.norm(effects, axis=1, keepdims=True)
        self._pattern[:, np.isnan(secants).all(axis=0) & ~effects.any(axis=0)] = True
        self._iterations += 1
        self._measuring, self._phase = False, _Phase.LANDING
        self._steps, self._stretch = 0, 1.0
        self._z, self._y = self._trial_z, self._trial_y = z, y
        self._violations = []

    def _plan_step(self) -> Floats | None:
        """The next step of the iteration's phase, or of a later phase if this one is over."""
        most = _STEPS + len(self._z) // _VARIABLES_PER_STEP
        while self._phase != _Phase.OVER:
            z = None
            if self._phase != _Phase.OPTIMISING:
                wanted = self._phase == _Phase.CORRECTING or self._state.best_f == np.inf
                if wanted and self._state.archive.violations(self._trial_y).any():
                    z = self._correction() if self._steps < 2 * most else None
            elif self._steps < most and (self._stretch > 1 or not self._measuring):
                z = self._optimising_step()
            if z is not None:
                self._steps += 1
                return z
            self._landed = not self._state.archive.violations(self._trial_y).any()
            self._landed |= self._merit_function.restoring
            self._phase, self._steps, self._violations = self._phase + 1, 0, []
            self._trial_z, self._trial_y = self._z, self._y
            if self._phase == _Phase.OVER:
                self._end_iteration()
        return None

    def _end_iteration(self) -> None:
        merit, start = self._merit(self._y), self._start_merit
        restoring = self._merit_function.restoring
        scale = 100 * merit if restoring else min(abs(merit), self._state.objective_scale)
        self._idle = 0 if start - merit > _SLIGHT_GAIN * scale else self._idle + 1
        # Sizes come inside their limits in an iteration. A problem that has still to give its
        # objective is of another kind, and is left to a trust region.
        unsuited = np.isnan(self._y[0]) and len(self._z) <= LARGEST_DENSE
        self.ended = self._idle >= _IDLE_ITERATIONS or bool(unsuited)

    def _subproblem(self, start: Floats) -> Subproblem:
        coordinates, model, archive = self._coordinates, self._model, self._state.archive
        z, sizes = model.anchor, model.sizes
        up = np.minimum(sizes, _LARGEST_SIZE) * self._moves * self._stretch
        down = up / (1 + up / sizes)  # by the same factor
        below, above = coordinates.neighbours(z)
        left = np.minimum(coordinates.snap(z - down), below) - z
        right = np.maximum(coordinates.snap(z + up), above) - z
        useful, rules = model.slopes.any(axis=0), self._state.true_rules
        if rules:  # one that changes no output may still make room for others
            useful = (useful | rules.cube.involved) & rules.active(z)
        held = coordinates.choice | ~useful
        s = start - z
        left, right = (
            np.where(held, s, np.minimum(left, s)),
            np.where(held, s, np.maximum(right, s)),
        )
        # Above the tolerance of the solvers, so that an exact prediction lands feasible.
        margins = 1e-8 * np.linalg.norm(model.slopes[1:] * sizes, axis=1) * coordinates.real.any()
        margins = np.minimum(margins, 0.25 * (archive.upper - archive.lower))
        lower, upper = archive.lower + margins, archive.upper - margins
        local = LocalRules(rules, z) if rules else None
        return Subproblem(model, lower, upper, left, right, s, rules=local)

    def _optimising_step(self) -> Floats | None:
        subproblem = self._subproblem(self._z)
        solution = subproblem.solve(self._multipliers)
        restoring = not solution.reachable and bool(self._state.archive.violations(self._y).any())
        restoring |= bool(np.isnan(self._y[0]))
        if not self._steps or restoring != self._merit_function.restoring:
            self._multipliers = solution.multipliers
            self._merit_function = Merit.from_multipliers(
                self._slope_norms(), solution.multipliers, restoring, shared_by=len(self._y)
            )
            self._start_merit = self._merit(self._y)
        s = self._on_levels(subproblem, solution)
        reduction = self._merit(self._y) - self._merit(self._model.values(s))
        if not self._steps:
            self._first_reduction = reduction
        worth = _WORTH_A_NEW_START if self._measuring else _WORTH_A_STEP
        if not reduction > max(worth * self._first_reduction, 0):
            return None
        if (z := self._new_position(s)) is not None:
            self._cancel_measurement()
        return z

    def _cancel_measurement(self) -> None:
        self._measuring = False
        self._differences.cancel()

    def _correction(self) -> Floats | None:
        """The nearest design that is inside the limits by a share of its own effect on them."""
        archive, model = self._state.archive, self._model
        distance = Merit.from_multipliers(self._slope_norms(), self._multipliers, restoring=True)
        self._violations.append(distance.of(self._trial_y, archive))
        older, newer = self._violations[:-_PATIENCE], self._violations[-_PATIENCE:]
        if older and min(newer) > 0.5 * min(older):
            return None
        subproblem = replace(self._subproblem(self._trial_z), proximity=_PROXIMITY)
        s = subproblem.start
        solution = subproblem.solve(self._multipliers)
        if not solution.reachable:
            return None
        effects = np.linalg.norm(model.terms(solution.offset) - model.terms(s), axis=1)[1:]
        margins = min(_FIRST_MARGIN * _MARGIN_GROWTH**self._steps, _LARGEST_MARGIN) * effects
        margins = np.minimum(margins, 0.4 * (archive.upper - archive.lower))
        subproblem.lower, subproblem.upper = subproblem.lower + margins, subproblem.upper - margins
        return self._new_position(self._on_levels(subproblem, subproblem.solve(self._multipliers)))

    def _on_levels(self, subproblem: Subproblem, solution: Solution) -> Floats:
        if not self._coordinates.ordinal.any():
            return solution.offset
        s = round_to_levels(subproblem, self._coordinates, solution.offset)
        if not (real := self._coordinates.real).any():
            return s
        # The reals have followed along their tangents, which errs by more than the margins.
        left, right, start = np.where(
            real, [subproblem.left, subproblem.right, subproblem.start], s
        )
        on_levels = replace(subproblem, left=left, right=right, start=start)
        return on_levels.solve(solution.multipliers).offset

    def _new_position(self, s: Floats) -> Floats | None:
        z = self._model.anchor + s
        if not np.isfinite(z).all():
            return None
        z = self._coordinates.snap(np.where(np.abs(z - 0.5) > 0.5 - 1e-9, np.rint(z), z))
        if rules := self._state.true_rules:
            z = rules.end_of_step(self._model.anchor, z)
        known = self._state.archive.holds(self._state.coordinates.convert(z, self._coordinates))
        return None if known else z

    def _learn_from_step(self, z: Floats, y: Floats) -> None:
        model = self._model
        s = z - model.anchor
        if failed(y):
            self._moves = np.maximum(self._moves * _OSCILLATING, _SMALLEST_MOVE)
            return
        if self._phase != _Phase.OPTIMISING:
            model.tilt(self._trial_z - model.anchor, s, y)
            self._trial_z, self._trial_y = z, y
            if self._phase == _Phase.CORRECTING and self._merit(y) < self._merit(self._y):
                self._z, self._y = z, y
            return
        merit = self._merit(self._y)
        predicted, actual = merit - self._merit(model.values(s)), merit - self._merit(y)
        if actual > _GOOD_RATIO * predicted:
            self._stretch *= 2
        model.calibrate(s, y)
        if self._merit(y) < self._merit(self._y):
            self._z, self._y = z, y
            self._predictable = self._measured.prediction_errors(s, y) < _ACCURATE
        elif self._stretch > 1:
            self._stretch = max(self._stretch / 4, 1.0)
        elif self._merit(self._y) >= self._start_merit:
            self._moves = np.maximum(self._moves * _REJECTED, _SMALLEST_MOVE)

    def _slope_norms(self) -> Floats:
        norms: Floats = np.linalg.norm(self._measured.slopes * self._measured.sizes, axis=1)
        return norms

    def _merit(self, y: Floats) -> float:
        return self._merit_function.of(y, self._state.archive)
