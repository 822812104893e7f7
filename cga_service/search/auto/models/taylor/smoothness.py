"""Finding out why steps keep failing: a few designs tell curvature from a kink, and from noise."""

import numpy as np

from cga_service.search.auto.models.batch import Batch
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import last_digit, quotient
from cga_service.search.state import Stateful, own_names

_WINDOW, _POOR_STEPS = 6, 4  # a test is due when so many of so many steps were poor
_LONGEST = 0.06  # along a longer step, a smooth output can pass for a kinked one
_SHORTEST = 1e-6  # and along a shorter one, round-off can
_FIRST_WAIT = 6  # further poor steps before a test that found nothing is repeated. It then doubles
_ALONG = 5  # a test's designs along the step, with its two ends
_BESIDE = _ALONG  # the row of the next, which lies beside the step's start
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
_KINKED = 0.7  # the fourth difference over the largest second one. Smooth outputs give less
_STRAIGHT = 0.02  # or else the least second difference over the largest: one side does not bend
_SHARE_OF_ERROR = 0.02  # and the largest must be this share of the error that is to be explained
_ABOVE_NOISE = 20.0  # and this many times the resolution, once that is known
_NOISE_STEP = 1e-9  # so short that an output hardly changes, even at a kink
_CLEAR_OF_BOUND = 1e-3  # nearer variables stay put: the root of a size of 0 is as steep as noise
_SMOOTH = 100.0  # a change up to this many times what the slopes suggest is not noise
_OF_SECANTS = 0.6  # the least slope that is assumed: a fit at the bottom of a kink has none
_EXACT_STEP = 1e-7  # of a finite difference, for outputs with all their digits
_SIGNAL = 100.0  # a finite difference's change, over the resolution
_LONGEST_DIFFERENCE = 2e-3  # longer ones would straddle the kinks
# The surrogates' least noise, over the distance in which an output changes by its own noise.
_NOISE_FLOOR, _MOST_NOISE = 0.06, 0.003
_VALUES = 20  # the latest ones, from which the printed digits are counted
# A jump bends the line back by this share of its largest bend, or by so many times the slope.
_BACK_AGAIN, _STEEPEST_KINK = 0.3, 4.0
_HEIGHT_KEPT = 0.6  # of a bend, along a quarter of the line. A kink keeps half at most
_HIGHEST_ROUGHNESS = 0.05  # over the slope. A higher jump is one of a few, such as a price break
_ROUGH_SPELL, _ROUGH_SPELL_EACH = 80, 20  # designs, and more for each variable


def take_for_roughness(state: SearchState, jumps: Floats, slopes: Floats) -> bool:
    """A low jump is taken to be one of many, as from a new mesh. No search then looks closer,
    until `roughness_lapses`."""
    scales = quotient(jumps, slopes)
    low = (_SIGNAL * scales > _LONGEST_DIFFERENCE) & (scales < _HIGHEST_ROUGHNESS)
    low &= state.archive.count < state.rough_until
    if low.any():
        spell = _ROUGH_SPELL + _ROUGH_SPELL_EACH * state.task.n
        state.rough_until = min(state.rough_until, state.archive.count + spell)
        state.resolution = np.where(low, jumps, state.resolution)
        state.difference_step = _SIGNAL * float(scales[low].max())
        state.least_noise = min(_NOISE_FLOOR * float(scales[low].max()), _MOST_NOISE)
    return bool(low.any())


def roughness_lapses(state: SearchState) -> bool:
    """True once, in a long study, which can afford to find out whether the jump stands alone."""
    if lapses := 0 < state.rough_until <= state.archive.count:
        state.forget_resolution()
        state.rough_until = 0
    return lapses


class SmoothnessTest(Stateful):
    """After many poor steps, three designs along the last one show whether it crossed a kink or a
    jump, eq. (18). Noise looks the same, so one more, very near, measures the outputs' resolution.
    """

    stored = own_names(
        "recent",
        "has_kinks",
        "_wait",
        "_passed",
        "_assumed",
        "_first_bends",
        "_line",
        "_errors",
        "_slopes",
    )
    fixed = ("_state",)

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self.recent: list[bool] = []
        """Whether each of the last steps was poor."""
        self.has_kinks = False
        """There is a kink or a jump, and the outputs are fine enough for finite differences."""
        self._wait = self._passed = 0
        self._assumed = False
        self._first_bends: Floats | None = None
        """During a closer look, each output's largest second difference at the first."""
        self._line = Batch(np.empty((0, 0)), 0)
        self._errors = self._slopes = np.empty(0)

    def count_step(self, poor: bool) -> None:
        self.recent = [*self.recent[1 - _WINDOW :], poor]
        self._wait -= poor

    def is_due(self, length: float) -> bool:
        busy = not self._line.is_complete or self._state.difference_step > _LONGEST_DIFFERENCE
        struggling = sum(self.recent) >= _POOR_STEPS and self.recent[-1] and self._wait <= 0
        return struggling and not busy and _SHORTEST < length < _LONGEST

    def begin(self, z: Floats, y: Floats, errors: Floats, slopes: Floats) -> None:
        """The step's two ends and their outputs, the errors that mattered, the gradients' norms."""
        real = self._state.coordinates.real
        inside = real & (np.minimum(z[0], 1 - z[0]) > _CLEAR_OF_BOUND)
        moved = inside if inside.any() else real
        beside = z[0] + _NOISE_STEP * np.where(z[0] < 0.5, 1, -1) * moved
        if self._state.rules:  # an equal move of all variables is just what a fixed sum undoes
            beside = z[0] + (beside - z[0]) * self._state.random.random(len(beside))
        self._line.z = np.vstack([np.linspace(z[0], z[1], _ALONG), beside])
        self._line.y = np.vstack([y[0], np.full((3, y.shape[1]), np.nan), y[1], y[0]])
        self._slopes = np.fmax(slopes, _OF_SECANTS * self._typical_secants())
        self._errors, self._line.queue, self._first_bends = errors, [1, 2, 3], None

    def ask_for_differences(self, z: Floats, y: Floats, slopes: Floats) -> None:
        """Count the outputs as kinked without a test, if they are fine enough."""
        self._assumed = True
        self.begin(np.array([z, z]), np.array([y, y]), np.zeros(len(y)), slopes)
        self._line.queue = [] if self._state.difference_step else [_BESIDE]
        self.has_kinks = 0 < self._state.difference_step <= _LONGEST_DIFFERENCE

    @property
    def queued(self) -> int:
        return len(self._line.queue)

    @property
    def waiting(self) -> bool:
        return self._line.in_flight > 0

    def owns(self, ticket: int) -> bool:
        return self._line.owns(ticket)

    def next_position(self, ticket: int) -> Floats | None:
        return np.array(self._line.z[self._line.send(ticket)]) if self.queued else None

    def observe(self, ticket: int, y: Floats) -> None:
        row = self._line.observe(ticket, y)
        if not self._line.is_complete:
            return
        state = self._state
        if row == _BESIDE and not np.isnan(y).any():
            self._measure_resolution()
        if not self._assumed and take_for_roughness(state, self._jumps(), self._slopes):
            return
        is_first_look = not self._assumed and self._first_bends is None
        if is_first_look and not self._is_kinked().any():
            self._passed += 1
            self._wait = _FIRST_WAIT * 2 ** (self._passed - 1)
        elif is_first_look:
            self._look_closer()
        elif state.difference_step:
            only_noise = self._assumed and state.least_noise > 0
            self.has_kinks = state.difference_step <= _LONGEST_DIFFERENCE and not only_noise
        elif row != _BESIDE:
            self._line.queue = [_BESIDE]

    @property
    def _bends(self) -> Floats:
        """The second differences along the line."""
        return np.diff(self._line.y[:_ALONG], 2, axis=0)

    def _look_closer(self) -> None:
        """At the oddest quarter. A few jumps can pass for a kink, but keep their height there."""
        changes = np.diff(self._line.y[:_ALONG, self._is_kinked().argmax()])
        quarter = int(np.abs(changes - np.median(changes)).argmax())
        ends, bends = slice(quarter, quarter + 2), np.abs(self._bends)
        self.begin(self._line.z[ends], self._line.y[ends], self._errors, self._slopes)
        self._first_bends = bends.max(axis=0)

    def _jumps(self) -> Floats:
        """Each output's jump along the line, or 0. A kink bends one way, and no more steeply than
        the slopes allow."""
        second = self._bends
        most, spacing = (
            np.abs(second).max(axis=0),
            np.linalg.norm(self._line.z[1] - self._line.z[0]),
        )
        both_ways = np.minimum(second.max(axis=0), -second.min(axis=0)) > _BACK_AGAIN * most
        sudden = most > _STEEPEST_KINK * self._slopes * spacing
        if self._first_bends is not None:
            sudden |= most > _HEIGHT_KEPT * self._first_bends
        return np.where(self._is_kinked() & (both_ways | sudden), most, 0.0)

    def _is_kinked(self) -> Bools:
        fourth, second = np.abs(_FOURTH_DIFFERENCE @ self._line.y[:_ALONG]), np.abs(self._bends)
        least, most = second.min(axis=0), second.max(axis=0)
        irregular = (fourth > _KINKED * most) | (least < _STRAIGHT * most)
        # One sample of an output's noise may be small by chance, so that of the others counts too.
        typical = self._state.least_noise / _NOISE_FLOOR * self._slopes
        irregular &= most > _ABOVE_NOISE * np.maximum(self._state.resolution, typical)
        kinked: Bools = irregular & (most > _SHARE_OF_ERROR * self._errors) & (self._errors > 0)
        return kinked

    def _typical_secants(self) -> Floats:
        """Each output's, to the latest results that are too far off for noise to matter."""
        archive = self._state.archive
        rows = archive.latest(_VALUES)
        distances = np.linalg.norm(archive.z[rows] - self._line.z[0], axis=1)
        changes = np.abs(self._state.y[rows] - self._line.y[0])
        far = (distances > _LONGEST_DIFFERENCE) & ~np.isnan(changes).any(axis=1)
        if not far.any():
            return np.zeros(changes.shape[1])
        return np.asarray(np.median(changes[far] / distances[far, None], axis=0))

    def _measure_resolution(self) -> None:
        state, y = self._state, self._line.y[0]
        change = np.abs(self._line.y[_BESIDE] - y)
        noise = np.where(change > _SMOOTH * _NOISE_STEP * self._slopes, change, 0.0)
        columns = zip(state.y[state.archive.latest(_VALUES)].T, y, strict=True)
        rounding = np.array([last_digit(values, near) for values, near in columns])
        state.resolution = np.where(change == 0, rounding, noise)
        steps = _SIGNAL * state.resolution / np.where(self._slopes > 0, self._slopes, np.inf)
        state.difference_step = max(float(steps.max()), _EXACT_STEP)
        if (noisy := steps[(noise > 0) & (steps > 0)] / _SIGNAL).size:
            state.least_noise = min(_NOISE_FLOOR * float(np.exp(np.log(noisy).mean())), _MOST_NOISE)
