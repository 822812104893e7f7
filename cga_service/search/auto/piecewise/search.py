"""One search on a piecewise model: step, and measure a gradient wherever the model was wrong."""

import numpy as np

from cga_service.search.auto.local_search import LocalSearch
from cga_service.search.auto.merit import Merit
from cga_service.search.auto.piecewise.jumps import Jumps
from cga_service.search.auto.piecewise.pieces import Pieces
from cga_service.search.auto.piecewise.step import piecewise_step
from cga_service.search.auto.probes import finite_differences
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, Ints
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import own_names

_SMALLEST_RADIUS, _LARGEST_RADIUS = 1e-9, 0.3
_POOR_RATIO, _GOOD_RATIO = 0.1, 0.6  # of the actual to the predicted reduction
_FAIR_RATIO = 0.3  # below it, a gradient is measured where the step ended
_HOPELESS_RATIO = -30.0  # unless the step went so far that nothing there is of use
_HOPELESS_LENGTH = 0.04  # which a shorter step cannot have done
_SHORT_STEPS = 3  # in a row, well inside the region: a stale piece may be in the way
_STALENESS = 0.1  # the curvature, over its gradient, that a piece may be wrong by
_PIECES_PER_VARIABLE = 3  # kept beside each output's newest
_MARGIN = 0.5  # of the last error, if that was toward the limit
_CLEAR_OF_KINK = 30  # differences: how far a gradient is measured from a kink that was predicted
_FURTHEST_ASIDE = 3e-3  # and at most, where few digits make the differences long
_NEGLIGIBLE_GAIN = 1e-10  # of the objective's gradient
_FRESH = 1e-4  # a piece that was measured this near the centre is believed to the end
_STALL_GRADIENTS = 2  # per variable, between two looks at the progress
_SLIGHT_GAIN = 1e-3  # of the objective's scale, between two looks


class PiecewiseSearch(LocalSearch):
    """A trust region on the maxima of pieces. Only real variables move.

    An output is modelled with its sign turned if it is nearer its lower limit, as the least of
    several safety factors is.
    """

    stored = own_names(
        *("_pieces", "_differences", "_jumps", "_z", "_y", "_radius", "_signs", "_merit_function"),
        *("_multipliers", "_margins", "_step_ticket", "_step_z", "_predicted"),
        *("_reduction", "_measuring", "_measured_y", "_rejected", "_checkpoint", "_gradients"),
        *("_short_steps", "_length", "_plain_steps", "stalled"),
    )
    fixed = ("_state",)

    def __init__(self, state: SearchState, z: Floats, radius: float) -> None:
        super().__init__(state, z, radius)
        n, m = len(z), len(state.archive.lower)
        self._pieces, self._jumps = Pieces(n), Jumps(n)
        self._differences = finite_differences(state.rules)
        self._z, self._y, self._radius = z, np.full(m + 1, np.nan), radius
        self._signs = np.ones(m + 1)
        self._multipliers, self._margins = np.zeros(m), np.zeros(m)
        self._merit_function = Merit(np.zeros(m), restoring=False)
        self._step_ticket: int | None = None
        self._step_z, self._predicted, self._reduction = z, self._y, 0.0
        self._measuring = self._rejected = self.stalled = False
        self._measured_y = self._y
        """The outputs at the centre of the measurement, once they have come."""
        self._gradients = self._short_steps = 0
        self._plain_steps = 0
        """Since the last gradient."""
        self._length = radius
        self._checkpoint = self._y

    @property
    def centre(self) -> tuple[Floats, Floats]:
        return self._z, self._y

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
        archive = self._state.archive
        self._y, self._checkpoint, self.ended = y, y, bool(np.isnan(y).any())
        self._signs[1:] = np.where(archive.upper - y[1:] <= y[1:] - archive.lower, 1.0, -1.0)
        self.note_result(y)
        self._measure_near(self._z)

    def next_position(self, ticket: int) -> Floats | None:
        differences = self._differences
        if self._measuring and failed(self._measured_y) and self._step_ticket is None:
            self._step_ticket, self._step_z, self._reduction = ticket, differences.centre, 0.0
            return differences.centre
        if differences.queued:
            return differences.next_design(ticket)
        if self.waiting:
            return None
        if self._measuring:
            self._take_gradient()
        try:
            z = self._jumps.next_design() if self._jumps.searching else self._plan_step()
        except np.linalg.LinAlgError:
            z = None
        self.ended |= z is None
        if z is None or self.ended:
            return None
        z = self._state.admit(z)
        self._step_ticket, self._step_z, self._predicted = ticket, z, self._model(z)
        return z

    def observe(self, ticket: int, z: Floats, y: Floats) -> None:
        self.note_result(y)
        if ticket != self._step_ticket:
            self._differences.observe(ticket, y)
            return
        self._step_ticket, z = None, self._step_z
        errors = self._signs * (y - self._predicted)
        if self._measuring:
            self._measured_y, self.ended = y, bool(np.isnan(y).any())
        elif self._jumps.searching:
            self._jumps.narrow(errors)
        elif np.isnan(y).any():
            self._radius = 0.5 * float(np.abs(z - self._z).max())
        elif not self._jumps.crossed(z, errors):
            self._judge_step(z, y, errors)

    def forget(self, ticket: int) -> None:
        if ticket == self._step_ticket:
            self.observe(ticket, self._step_z, np.full_like(self._y, np.nan))
        self._differences.observe(ticket, None)

    def _judge_step(self, z: Floats, y: Floats, errors: Floats) -> None:
        self._length = length = float(np.abs(z - self._z).max())
        ratio = (self._merit(self._y) - self._merit(y)) / self._reduction
        self._margins = _MARGIN * np.maximum(errors[1:], 0)
        self._rejected = ratio < _POOR_RATIO
        self._short_steps = self._short_steps + 1 if length < 0.5 * self._radius else 0
        if ratio > 0:
            self._z, self._y = z, y
        if ratio > _GOOD_RATIO:
            self._radius = min(max(self._radius, 2 * length), _LARGEST_RADIUS)
        if ratio < _HOPELESS_RATIO and length > _HOPELESS_LENGTH:
            self._radius, self._rejected = 0.4 * length, False
            self._margins = np.zeros_like(self._margins)
        elif ratio < _FAIR_RATIO or self._short_steps > _SHORT_STEPS:
            kink_width = _CLEAR_OF_KINK * self._state.difference_step * self._norms()
            if (errors > kink_width).any():
                self._measure(z, y)
            else:
                self._measure_near(z)
        # The penalties change from step to step, so each of two designs can seem to beat the other.
        self._plain_steps = 0 if self._measuring else self._plain_steps + 1
        if self._plain_steps and self._plain_steps % self._window == 0:
            self._look_at_progress()

    def _measure_near(self, z: Floats) -> None:
        """A design on a kink would give a mixture of two gradients, so go a little aside."""
        state = self._state
        aside = _CLEAR_OF_KINK * state.difference_step * state.random.uniform(-1, 1, len(z))
        aside = np.where(np.abs(z + aside - 0.5) > 0.5, -aside, aside)
        aside *= min(1.0, _FURTHEST_ASIDE / np.abs(aside).max())
        z = state.admit(np.clip(z + aside * state.coordinates.real, 0, 1))
        self._measure(z, np.full_like(self._y, np.nan))

    def _measure(self, z: Floats, y: Floats) -> None:
        real, h = self._state.coordinates.real, self._state.difference_step
        ends = np.where(z + h <= 1, z + h, z - h)
        others = np.clip(2 * z - ends, 0, 1)
        self._differences.start(z, ends, others, np.where(real, np.cumsum(real) - 1, -1), len(y))
        self._measuring, self._measured_y = True, y

    def _take_gradient(self) -> None:
        pieces, archive, signs = self._pieces, self._state.archive, self._signs
        z, y = self._differences.centre, self._measured_y
        everything = np.ones((len(y), len(z)), dtype=bool)
        gradients = signs[:, None] * np.nan_to_num(self._differences.secants(y, everything))
        self._measuring = False
        errors = signs * (y - self._predicted)
        # A limit on both sides that is this tight is an equality, and a maximum cannot model one.
        norms = np.linalg.norm(gradients, axis=1)
        smooth = np.append(False, archive.upper - archive.lower < 0.01 * norms[1:])
        for j in np.flatnonzero(~smooth & (errors > 0) & self._rejected).tolist():
            if pieces.jumps_to(j, z, signs[j] * y[j], gradients[j]) and np.array_equal(
                z, self._step_z
            ):
                self._jumps.begin(self._z, z, j, float(errors[j]))
                self._margins = np.zeros_like(self._margins)
                return
        new = [pieces.add(j, z, signs[j] * y[j], gradients[j], smooth[j]) for j in range(len(y))]
        explained = np.array(new) & (errors > 0)
        self._margins[explained[1:]] *= 0.2
        if self._rejected:
            shorter = max(0.5 * self._length, 0.2 * self._radius)
            self._radius = 0.9 * self._radius if explained.any() else shorter
        surplus = np.flatnonzero(pieces.dispensable)[: -_PIECES_PER_VARIABLE * len(z)]
        pieces.keep(~np.isin(np.arange(len(pieces)), surplus))
        self._gradients, self._short_steps = self._gradients + 1, 0
        self._rejected = False
        if self._gradients % self._window == 0:
            self._look_at_progress()

    @property
    def _window(self) -> int:
        """The gradients, or the steps in a row with none, between two looks at the progress."""
        return _STALL_GRADIENTS * len(self._z) + 12

    def _look_at_progress(self) -> None:
        state, old = self._state, self._merit(self._checkpoint)
        gain, self._checkpoint = old - self._merit(self._y), self._y
        if self._merit_function.restoring:
            self.ended = gain <= 0.1 * old
        elif state.best_f < np.inf:
            behind = max(self._merit(self._y) - state.best_f, 0)
            self.ended = gain <= 0.5 * behind + _SLIGHT_GAIN * state.objective_scale
            self.stalled = self.ended and gain > 1e-3 * _SLIGHT_GAIN * state.objective_scale
        else:
            self.ended = gain <= 0

    def _top_pieces(self) -> tuple[Ints, Floats]:
        """The piece that each output is taken to be on at the centre, and every piece's shortfall.

        It is the one that comes nearest the output's value, allowing for errors that grow with
        the distance from where a piece was measured.
        """
        pieces = self._pieces
        values, gradients = pieces.at(self._z)
        gaps = (self._signs * self._y)[pieces.outputs] - values
        squares = ((pieces.points - self._z) ** 2).sum(axis=1)
        doubts = np.abs(gaps) + _STALENESS * squares * np.linalg.norm(gradients, axis=1)
        ranked = np.lexsort((doubts, pieces.outputs))
        return ranked[np.unique(pieces.outputs[ranked], return_index=True)[1]], gaps

    def _norms(self) -> Floats:
        """Of each output's gradient at the centre."""
        norms: Floats = np.linalg.norm(self._pieces.at(self._z)[1][self._top_pieces()[0]], axis=1)
        return norms

    def _shifts(self) -> Floats:
        """What makes each top piece meet its output at the centre, eq. (20).

        Another piece that lies above the output is wrong there, and is put as far below.
        """
        tops, gaps = self._top_pieces()
        shifts = 2 * np.minimum(gaps, 0)
        shifts[tops] = gaps[tops]
        return shifts

    def _model(self, z: Floats) -> Floats:
        top = np.full(len(self._y), -np.inf)
        np.maximum.at(top, self._pieces.outputs, self._pieces.at(z)[0] + self._shifts())
        model: Floats = self._signs * top
        return model

    def _plan_step(self) -> Floats | None:
        """If no gain is predicted, doubt first the margins, and then the stalest active piece."""
        pieces = self._pieces
        while self._radius > _SMALLEST_RADIUS:
            z, weights, least = self._solve()
            self._reduction = self._merit(self._y) - self._merit(self._model(z))
            if self._reduction > least:  # if the design is known, its result comes at no cost
                return z
            distances = np.abs(pieces.points - self._z).max(axis=1) * (weights != 0)
            stalest = int((distances * pieces.dispensable).argmax())
            if self._margins.any():
                self._margins = np.zeros_like(self._margins)
            elif pieces.dispensable[stalest] and distances[stalest] > _FRESH:
                pieces.keep(np.arange(len(pieces)) != stalest)
                self._radius = min(self._radius, 0.3 * distances[stalest])
            else:
                return None
        return None

    def _solve(self) -> tuple[Floats, Floats, float]:
        """The model's best position, the pieces' multipliers, and the least gain worth a step."""
        pieces, archive, z = self._pieces, self._state.archive, self._z
        rules = self._state.rules
        reach = self._radius * (self._state.coordinates.real & self._state.active(z))
        box = self._jumps.restrict(np.maximum(z - reach, 0), np.minimum(z + reach, 1), z)
        norms = self._norms()
        margins = (
            self._margins + (1e-9 * self._radius + 1e-12) * norms[1:] + self._state.resolution[1:]
        )
        margins = np.minimum(margins, 0.25 * (archive.upper - archive.lower))
        ends = self._signs[1:] * np.array([archive.lower + margins, archive.upper - margins])
        lower, upper = np.append(-np.inf, ends.min(axis=0)), np.append(np.inf, ends.max(axis=0))
        # Only the highest piece of an output must stay above its far limit.
        shifts = self._shifts()
        on_top = np.isin(np.arange(len(pieces)), self._top_pieces()[0])
        limits = np.where(on_top, lower[pieces.outputs], -np.inf), upper[pieces.outputs]
        guess = np.append(1.0, self._signs[1:] * self._multipliers)[pieces.outputs] * on_top
        local = LocalRules(rules, z) if rules else None
        step = piecewise_step(pieces, shifts, limits, z, box, guess, local)
        if rules:
            step = step._replace(z=rules.end_of_step(z, step.z))
        self._multipliers = (self._signs * np.bincount(pieces.outputs, step.weights))[1:]
        infeasible = bool(archive.violations(self._y).any())
        restoring = infeasible and not step.reachable
        merit = Merit.from_multipliers(norms, self._multipliers, restoring)
        self._merit_function = merit.favouring(self._y, self._model(step.z), archive)
        if restoring:
            return step.z, step.weights, 1e-3 * self._merit(self._y) * min(1.0, 10 * self._radius)
        worth = _NEGLIGIBLE_GAIN * norms[0] + self._state.resolution[0]
        return step.z, step.weights, 0.0 if infeasible else worth

    def _merit(self, y: Floats) -> float:
        return self._merit_function.of(y, self._state.archive)
