"""Where the next local search starts: the best of some samples, or a change to the best design."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.models.choice import MANY_VARIABLES
from cga_service.search.auto.ranking import order
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.restarts.choices import ChoiceModel
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

_SAMPLES_KEPT = 40  # from which a search may yet start
_MOST_SAMPLES = 10  # random designs between two searches, of which the best is the next start
_DIAGONAL_TRIES = 60  # failures, with no success, during which the diagonal of the box is favoured
_TRIES = 12  # at a random design that is not likely to fail
# The first radius of a search: from a random design, from a changed best design, from the best.
RADIUS_OF_SAMPLE, _RADIUS_OF_HOP, RADIUS_OF_BEST = 0.17, 0.2, 0.1
_LEAST_RADIUS = 0.003
# The chances of each kind of restart, which are considered in this order.
_PROMISING_CHOICES_CHANCE, _CHOICES_CHANCE = 0.95, 0.4
_HOP_CHANCE = 0.4
_CENTRAL_SHARE, _CENTRAL_SHARE_OF_MANY = 0.5, 0.2  # of each range, about its middle
_SHORTEST_HOP = 0.1
_MOST_REDRAWN = 0.4  # a hop's share of the variables


class Start(NamedTuple):
    z: Floats
    radius: float
    y: Floats | None = None
    """Its outputs, if they are known."""
    held: Bools | None = None
    """Variables that the search need not move."""


def latin_hypercube(random: np.random.Generator, count: int, n: int) -> Floats:
    strata = random.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
    return np.asarray((strata + random.random(strata.shape)) / count)


def central(state: SearchState, z: Floats) -> Floats:
    """Nearer the middle: bounds enclose the sensible designs, and of many random sizes, some
    are extreme."""
    coordinates = state.coordinates
    share = _CENTRAL_SHARE if state.task.n < MANY_VARIABLES else _CENTRAL_SHARE_OF_MANY
    middling = coordinates.from_cube(0.5 + share * (coordinates.to_cube(z) - 0.5))
    return np.where(coordinates.choice, z, middling)


class Starts(Stateful):
    """Single designs that explore, and the starts that are chosen from what they show."""

    stored = own_names("choices", "_samples", "_samples_due")
    fixed = ("_state",)

    def __init__(self, state: SearchState) -> None:
        self._state, self._task, task = state, state.task, state.task
        self.choices = ChoiceModel(state)
        self._samples = np.empty((0, task.n + task.m + 1))
        """Possible starts, best first: a position and its outputs."""
        self._samples_due = 0

    def offer(self, z: Floats, y: Floats) -> None:
        """Keep a result as a possible start."""
        if not failed(y):
            samples = np.vstack([self._samples, np.append(z, y)])
            outputs = samples[:, self._task.n :]
            ranked = order(outputs[:, 0], self._state.infeasibility(outputs))
            self._samples = samples[ranked[:_SAMPLES_KEPT]]

    def random_design(self) -> Floats:
        state, is_beyond_edge = self._state, self._state.failing_side()
        for _ in range(_TRIES):
            x = state.random.random(self._task.n)
            z = state.coordinates.from_cube(x)
            if state.best_z is None and len(state.archive) % 2:  # by turns, even on the log scales
                z = np.where(state.coordinates.real, x, z)
            if not (state.archive.likely_to_fail(z) or is_beyond_edge(z[None])[0]):
                break
        return z

    def sample(self) -> Floats:
        """A design to simulate by itself, as a possible start."""
        state, n = self._state, self._task.n
        self._samples_due = max(self._samples_due - 1, 0)
        if (
            state.best_z is None
            and 0 < len(state.archive) < _DIAGONAL_TRIES
            and state.random.random() < 0.5
        ):
            # All have failed. Designs often work if every size is middling, or every one is large.
            level, spread = state.random.random(2)
            x = level + (state.random.random(n) - level) * spread**2
            return state.coordinates.from_cube(
                np.where(state.coordinates.choice, state.random.random(n), x)
            )
        return self.random_design()

    def new_option(self) -> Floats | None:
        """The best design with an option of a choice that has never been tried."""
        state = self._state
        if (
            state.best_z is None
            or (z := self.choices.unseen_option(state.best_z, state.random)) is None
        ):
            return None
        self.choices.record(z, np.nan, searched=False)
        return z

    def take_new_option(self, z: Floats, y: Floats) -> None:
        """To first order, the multipliers give its objective once the reals are suited to it."""
        state = self._state
        if state.best_f == np.inf:
            self.offer(z, y)
        else:
            estimate = y[0] + state.best_multipliers @ (y - state.best_y)[1:]
            self.choices.record(z, float(estimate), searched=False)

    def at_best(self) -> Start:
        """Where results crowd about it, longer steps have been tried."""
        state, n = self._state, self._task.n
        assert state.best_z is not None
        distances = np.sort(np.abs(state.archive.z - state.best_z).max(axis=1))
        radius = distances[n] if len(distances) > n + 1 else RADIUS_OF_BEST
        return Start(
            state.best_z, float(np.clip(radius, _LEAST_RADIUS, RADIUS_OF_BEST)), state.best_y
        )

    def next_start(self, finished: int) -> Start | None:
        """Nothing if more samples are wanted first. So many searches have `finished`."""
        state, n = self._state, self._task.n
        if self._samples_due:
            return None
        if state.best_z is not None and finished and (start := self._near_best(state.best_z)):
            return start
        if not len(self._samples):
            return None
        sample, self._samples = self._samples[0], self._samples[1:]
        self._samples_due = min(1 + finished // 2, _MOST_SAMPLES)
        radius = RADIUS_OF_SAMPLE * (state.random.uniform(0.3, 1.0) if finished else 1.0)
        return Start(sample[:n], radius, sample[n:])

    def _near_best(self, best: Floats) -> Start | None:
        """Move to other choices, or hop in some variables. The reals then follow."""
        state, random, n = self._state, self._state.random, self._task.n
        if found := self.choices.most_promising(best, random):
            z, may_win = found
            if random.random() < (_PROMISING_CHOICES_CHANCE if may_win else _CHOICES_CHANCE):
                held = self._other_parts(best, z) if may_win else None
                return Start(z, RADIUS_OF_BEST, held=held)
        if random.random() < _HOP_CHANCE:
            redrawn = random.random(n) < _MOST_REDRAWN * random.random() ** 2
            redrawn[random.integers(n)] = True
            z = state.admit(np.where(redrawn, state.coordinates.from_cube(random.random(n)), best))
            is_far = np.abs(z - best).max() > _SHORTEST_HOP
            if is_far and not (state.archive.holds(z) or state.archive.likely_to_fail(z)):
                return Start(z, _RADIUS_OF_HOP)
        return None

    def _other_parts(self, best: Floats, z: Floats) -> Bools | None:
        """The variables whose `when` has nothing to do with the options that `z` changes.

        They suit the best design already, so two options are compared sooner without them. Not so
        where a limit binds, as they may then have to make up for the change.
        """
        state = self._state
        if not state.rules or state.best_multipliers.any() or state.best_f == np.inf:
            return None
        cube, changed = state.rules.cube, (z != best) & state.coordinates.choice
        concerned = cube.depends_on[:, changed].any(axis=1)
        return cube.conditional & ~concerned & ~cube.involved if concerned.any() else None
