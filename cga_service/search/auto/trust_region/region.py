"""The trust region: where a surrogate is believed, its step, and the update of the radius."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from cga_service.search.auto.merit import Merit
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.trust_region.branch_and_bound import branch_and_bound
from cga_service.search.auto.trust_region.step import Limits, Step, best_step
from cga_service.search.auto.trust_region.surrogate import ROUND_OFF_NOISE, Surrogate
from cga_service.search.base import Bools, Floats, State
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.state import Record, Stateful, own_names

_POOR_RATIO, _GOOD_RATIO = 0.1, 0.7  # of the actual to the predicted reduction
_LARGEST_RADIUS = 0.5
_EXPANSION = 2.0  # after a good step, of its length
_LEAST_KEPT = 0.5  # after an accepted step, of the old radius
_CONTRACTION, _MILD_CONTRACTION = 0.5, 0.8  # after a poor step: with adequate geometry, and without
_REJECTION_MEMORY = 0.05  # the weight of the last step in the rate of rejections
_MARGIN = 0.5  # of the surrogate's last error: how far inside a limit a step aims
# Outputs often blow up or go flat on a bound, so a step from further off than this stops short.
_NEAR_BOUND, _FRACTION_TO_BOUND = 0.03, 0.85
_FRACTION_TO_FAILURE = 0.9  # and every step does, of a bound on which designs fail
_HESSIAN_KEPT = 0.9  # of the last surrogate's, where the next one's points do not tell
_NEARER, _CYCLE = 0.97, 20  # the infeasibility must fall by this factor within so many good steps
_LARGEST_NOISE_RADIUS = 0.2
# After rejected steps in a row, noise is also looked for on these multiples of the step's length,
# up to this radius. Otherwise a search that has shrunk into the noise would never see it.
_NOISE_TRIALS, _LARGEST_NOISE_TRIAL = (0, 0, 0.3, 3.0), 3e-4
_FAILURE_MEMORY = 0.2  # the weight of the last design in the rate of failures
# The rates of failure at which a failing region is assumed to be near, and to be near no more.
_FAILURES_NEAR, _FAILURES_GONE = 0.42, 0.1

# Where a violation is a failure, a step keeps this share of its slack, and stays inside by a share
# of its length, the caution. That is multiplied by these after a failure and after a success.
_SLACK_KEPT, _MORE_CAUTION, _LESS_CAUTION = 0.1, 2.0, 0.6
_FIRST_CAUTION, _LEAST_CAUTION, _MOST_CAUTION = 0.02, 0.005, 0.3
_FAILURE_CONTRACTION = 0.7


@dataclass
class Prediction(Record):
    """What the surrogate expects of a step, by which its result is judged."""

    stored = own_names("y", "length", "merit", "reduction", "merit_function", "adequate_geometry")

    y: Floats
    length: float
    merit: float
    """The centre's."""
    reduction: float
    """The predicted reduction of the merit."""
    merit_function: Merit
    adequate_geometry: bool
    """The surrogate had points enough, so a poor result means that the region is too large."""

    @classmethod
    def from_state(cls, state: State) -> Self:
        prediction = super().from_state(state)
        prediction.merit_function = Merit.from_state(state["merit_function"])
        return prediction


class TrustRegion(Stateful):
    """A box about the centre `z`, whose outputs are `y`."""

    stored = own_names(
        "z",
        "y",
        "radius",
        "levels_free",
        "held",
        "noise",
        "ratio",
        "rejected_steps",
        "rejection_rate",
        "merit_function",
        "multipliers",
        "_has_stepped",
        "_errors",
        "_caution",
        "_prior_hessian",
        "_last_length",
        "_noise_suspected",
        "near_failures",
        "_failure_rate",
        "failures_in_a_row",
        "_least_infeasibility",
        "_steps_no_nearer",
    )
    fixed = ("_state",)

    def __init__(self, state: SearchState, z: Floats, radius: float) -> None:
        self._state = state
        n, m = len(z), len(state.archive.lower)
        self.z, self.y, self.radius = z, np.full(m + 1, np.nan), radius
        self.levels_free = bool(state.coordinates.ordinal.any())
        """Whether integer and catalogue variables may still move."""
        self.held = np.zeros(n, dtype=bool)
        """Variables that this search leaves as they are."""
        self.noise = ROUND_OFF_NOISE
        """In units of the outputs' curvature."""
        self.ratio = 0.0
        """The last step's actual reduction, over its predicted one."""
        self.rejected_steps = 0
        """In a row."""
        self.rejection_rate = 0.0
        self.merit_function = Merit(np.zeros(m), restoring=False)
        self._has_stepped = False
        """Before the first step no penalty is known, and no design displaces the centre."""
        self.multipliers = np.zeros(m)
        self._errors = np.zeros(m)
        """How far off the last step's prediction of each constraint was."""
        self._prior_hessian = np.zeros((n, n))
        self._last_length = 1.0
        self._caution = _FIRST_CAUTION
        self._noise_suspected = self.near_failures = False
        self._failure_rate, self.failures_in_a_row = 0.0, 0
        self._least_infeasibility, self._steps_no_nearer = np.inf, 0

    @property
    def noise_radius(self) -> float:
        """The distance within which noise hides the outputs' curvature."""
        return min(float(self.noise**0.5), _LARGEST_NOISE_RADIUS)

    @property
    def searched(self) -> Bools:
        """The variables that are active at the centre, and not held."""
        return self._state.active(self.z) & ~self.held

    @property
    def is_cycling(self) -> bool:
        """Whether good steps toward the limits have stopped getting nearer to them.

        The penalties change from step to step, so each of two designs can seem to beat the other.
        """
        return self._steps_no_nearer >= _CYCLE

    @property
    def spans_many_levels(self) -> bool:
        """Whether some variable's levels are so close that the radius spans ten or more."""
        coordinates = self._state.coordinates
        below, above = coordinates.neighbours(self.z)
        return bool((coordinates.ordinal & (above - below < 0.2 * self.radius)).any())

    def fit_surrogate(self) -> Surrogate:
        """After a result far off its prediction, the noise is estimated anew."""
        if self.noise < (least := self._state.least_noise):
            self.noise = least
            self.radius = max(self.radius, 2 * self.noise_radius)
        surrogate = Surrogate(
            self._state, self.z, self.y, self.noise, self._prior_hessian, self.near_failures
        )
        if not self._noise_suspected:
            return surrogate
        self._noise_suspected = False
        multiple = _NOISE_TRIALS[self.rejected_steps % len(_NOISE_TRIALS)]
        trial_radius = min(self._last_length * multiple, _LARGEST_NOISE_TRIAL)
        trial_radius = max(0.02 * self._last_length, trial_radius)
        active = np.append(True, self.multipliers != 0)
        before, self.noise = self.noise, max(surrogate.estimate_noise(trial_radius, active), least)
        return surrogate if self.noise == before else self.fit_surrogate()

    def gradient_norms(self) -> Floats:
        jacobian = self.fit_surrogate().jacobian(np.zeros(len(self.z)))
        norms: Floats = np.linalg.norm(jacobian, axis=1)
        return norms

    def box(self) -> tuple[Floats, Floats, Floats]:
        """Its two corners, and each variable's reach: at least one level, while levels are free."""
        coordinates, z = self._state.coordinates, self.z
        room = np.array([z, 1 - z])
        room = np.where(room > _NEAR_BOUND, _FRACTION_TO_BOUND * room, room)
        room = np.where(self._state.archive.bound_fails(), _FRACTION_TO_FAILURE * room, room)
        room = np.minimum(room, self.radius) * coordinates.real
        left, right, reach = z - room[0], z + room[1], np.full(len(z), self.radius)
        if self.levels_free:
            below, above = coordinates.neighbours(z)
            below = np.minimum(coordinates.snap(z - self.radius), below)
            above = np.maximum(coordinates.snap(z + self.radius), above)
            left = np.where(coordinates.ordinal, below, left)
            right = np.where(coordinates.ordinal, above, right)
            reach = np.maximum(reach, np.maximum(z - left, right - z))
        if self._state.rules:
            left, right = np.where(self.searched, [left, right], z)
        return left, right, reach

    def step(
        self, surrogate: Surrogate, is_taboo: Callable[[Floats], bool], adequate_geometry: bool
    ) -> tuple[Floats, Prediction | None]:
        """The surrogate's best position, with no prediction if it is not worth a simulation."""
        norms = np.linalg.norm(surrogate.jacobian(np.zeros(len(self.z))), axis=1)
        deviations = surrogate.noise_deviation
        step = self._solve(surrogate, self._tightened_limits(norms[1:], deviations[1:]), is_taboo)
        z = self._clear_of_failures(step.offset)
        y, self.multipliers = surrogate.values(z - self.z), step.multipliers
        archive = self._state.archive
        violations = archive.violations(self.y)
        restoring = bool(violations.any() and (not step.reachable or np.isnan(self.y[0])))
        if restoring:  # a constraint that nothing is known to change counts by its own violation
            norms[1:] = np.where(norms[1:] > 0, norms[1:], violations)
        function = Merit.from_multipliers(norms, step.multipliers, restoring)
        self.merit_function = function = function.favouring(self.y, y, archive)
        self._has_stepped, merit = True, function.of(self.y, archive)
        reduction = merit - function.of(y, archive)
        if restoring:
            least = 1e-3 * merit * min(1.0, 10 * self.radius)
        elif violations.any():
            least = 0
        else:  # round-off and noise
            least = 1e-11 * norms[0] + 1e-15 * abs(merit) + 0.3 * deviations[0]
        if not reduction > least:
            if (
                self._caution > 0.2 * _LEAST_CAUTION
                and archive.limits_are_fatal
                and not self.levels_free
            ):
                self._caution *= 0.2
                return self.step(surrogate, is_taboo, adequate_geometry)
            if self.levels_free or not self._errors.any():
                return z, None
            self._errors = np.zeros_like(self._errors)  # the margins may have eaten the gain
            return self.step(surrogate, is_taboo, adequate_geometry)
        if not restoring:
            self._prior_hessian = _HESSIAN_KEPT * surrogate.hessian(z - self.z, step.multipliers)
        length = float(np.abs(z - self.z).max())
        return z, Prediction(y, length, merit, reduction, function, adequate_geometry)

    def update_radius(self, prediction: Prediction, y: Floats) -> bool:
        """Resize after a step's result, eq. (8), and say whether the geometry should be checked."""
        archive, length = self._state.archive, prediction.length
        actual = prediction.merit - prediction.merit_function.of(y, archive)
        self.ratio = ratio = actual / prediction.reduction
        clipped, met = archive.clipped_constraints, archive.violations(y) == 0
        self._errors = np.where(clipped & met, 0.0, np.abs(y - prediction.y)[1:])
        self._last_length, self._noise_suspected = max(length, ROUND_OFF_NOISE), not 0 < ratio < 4
        self.rejection_rate += _REJECTION_MEMORY * ((ratio < _POOR_RATIO) - self.rejection_rate)
        if ratio >= _POOR_RATIO:
            self.rejected_steps = 0
            if prediction.merit_function.restoring:
                self._count_restoring_step(y)
            earned = _EXPANSION * length if ratio > _GOOD_RATIO else length
            self.radius = min(max(_LEAST_KEPT * self.radius, earned), _LARGEST_RADIUS)
            return False
        self.rejected_steps += 1
        if (clipped & ~met).any() and not prediction.merit_function.restoring:
            # Only a violation says where a clipped limit lies, so the step was a sample of it.
            self.radius = min(self.radius, 2 * length) * _CONTRACTION ** (2 / (len(self.z) + 1))
            return self.rejected_steps % 3 == 0
        if prediction.adequate_geometry:
            self.radius = _CONTRACTION * min(self.radius, length)
        else:
            self.radius = min(_MILD_CONTRACTION * self.radius, max(length, 0.1 * self.radius))
        return True

    def count_failure(self, failed: bool, step: Prediction | None) -> None:
        """Keep count of whether designs fail. One failure may be chance, but several are not."""
        self.failures_in_a_row = self.failures_in_a_row + 1 if failed else 0
        self._failure_rate += _FAILURE_MEMORY * (failed - self._failure_rate)
        threshold = _FAILURES_GONE if self.near_failures else _FAILURES_NEAR
        self.near_failures = self._failure_rate > threshold
        if self.failures_in_a_row >= 3:
            self.radius *= _FAILURE_CONTRACTION
        if not (step and self._state.archive.limits_are_fatal):
            return
        if failed:
            self._caution = min(_MORE_CAUTION * max(self._caution, _LEAST_CAUTION), _MOST_CAUTION)
            self.radius = _FAILURE_CONTRACTION * min(self.radius, 1.5 * step.length)
            self._last_length = max(step.length, ROUND_OFF_NOISE)
            self.rejected_steps += 1
        else:
            self._caution *= _LESS_CAUTION

    def accept_if_better(self, z: Floats, y: Floats) -> None:
        """Make this design the centre if its merit is lower."""
        on_failing_bound = (self._state.archive.bound_fails() & [z <= 0, z >= 1]).any()
        if self._has_stepped and not (on_failing_bound and np.isnan(y[0])):
            merit, archive = self.merit_function, self._state.archive
            if merit.of(y, archive) < merit.of(self.y, archive):
                self.z, self.y = z, y

    def _count_restoring_step(self, y: Floats) -> None:
        infeasibility = float(self._state.infeasibility(y))
        if infeasibility < _NEARER * self._least_infeasibility:
            self._least_infeasibility, self._steps_no_nearer = infeasibility, 0
        else:
            self._steps_no_nearer += 1

    def _clear_of_failures(self, offset: Floats) -> Floats:
        """Where a step ends, once it is shortened for the failures on its way."""
        state = self._state
        if state.archive.limits_are_fatal:
            offset = offset * 0.8 ** max(self.failures_in_a_row - 1, 0)
        elif self.failures_in_a_row:  # the failure may have been chance, so go nearly as far
            offset = offset * state.random.uniform(0.7, 0.99) ** self.failures_in_a_row
        for _ in range(4):
            if not state.archive.limits_are_fatal and state.archive.likely_to_fail(self.z + offset):
                offset = offset * 0.6
        z = self.z + offset
        if not np.isfinite(z).all():
            raise np.linalg.LinAlgError("the step is not finite")
        on_bound = np.abs(z - 0.5) > 0.5 - 1e-11
        z = state.coordinates.snap(np.where(on_bound, np.rint(z), z))
        return state.rules.end_of_step(self.z, z) if state.rules else z

    def _tightened_limits(self, norms: Floats, deviations: Floats) -> Limits:
        """The limits, moved inward by the error to expect, so that steps land feasible.

        Eq. (7), and eq. (11) where a violation is a failure.
        """
        archive = self._state.archive
        # The smallest margin is above the tolerance of the quadratic programs, and above round-off.
        least = deviations + (3e-10 * self.radius + 3e-13) * norms + 1e-15 * np.abs(self.y[1:])
        least += np.minimum(archive.violations(self.y), 1e-10 * norms)
        if np.isnan(self.y[0]):  # nothing is known of the objective until the limits are met
            least += archive.violations(self.y)
        rate = np.minimum(_MARGIN * self._errors / self._last_length, 0.1 * norms)
        if archive.limits_are_fatal:
            slack = np.minimum(self.y[1:] - archive.lower, archive.upper - self.y[1:])
            least += _SLACK_KEPT * slack
            rate = np.maximum(rate, self._caution * norms)
        most = 0.25 * (archive.upper - archive.lower)

        def limits(length: float) -> tuple[Floats, Floats]:
            margin = np.minimum(least + rate * min(length, self._last_length), most)
            return archive.lower + margin, archive.upper - margin

        return limits

    def _solve(
        self, surrogate: Surrogate, limits: Limits, is_taboo: Callable[[Floats], bool]
    ) -> Step:
        """Step as if all variables were real, then choose levels, then suit the reals to them."""
        coordinates, z = self._state.coordinates, self.z
        left, right, reach = self.box()
        box = left - z, right - z
        rules = LocalRules(self._state.rules, z) if self._state.rules else None
        step = best_step(surrogate, limits, box, reach, self.multipliers, np.zeros(len(z)), rules)
        if not self.levels_free:
            return step
        origin = z + step.origin
        levels = branch_and_bound(step.program, coordinates, origin, reach, (left, right), is_taboo)
        step.offset = (coordinates.snap(z + step.offset) if levels is None else levels) - z
        if not (real := coordinates.real).any():
            return step
        box = np.where(real, box[0], step.offset), np.where(real, box[1], step.offset)
        return best_step(surrogate, limits, box, reach, step.multipliers, step.offset, rules)
