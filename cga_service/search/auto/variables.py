"""The variables that are searched: those that change no output are left out while that holds."""

from dataclasses import replace

import numpy as np

from cga_service.search.auto.archive import SAME_POSITION
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats, Task
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

_LEAST_CHANGE = 0.005  # of a variable's range: a shorter move may be lost in the last digit
_FEWEST_IDLE, _LEAST_IDLE_SHARE = 3, 0.3  # with fewer, a new start costs more than it saves
_SCREENING_RESULTS, _MORE_PER_VARIABLE = 20, 2  # of its own, after which screening is over
# A change of an output by this share is none: the study rounds the designs beside a user's starting
# design, but not that one. The checks would still find a variable with so slight an effect.
_ROUND_OFF = 1e-11
_FIRST_CHECK, _CHECK_GROWTH, _RAREST_CHECK = 10, 1.5, 200  # results between two checks


class Variables(Stateful):
    """The first designs of a local search move one variable at a time, so screening is free.

    From then on a known design is simulated now and then with all idle variables drawn anew. If any
    output changes, every variable is searched again, for good.
    """

    stored = own_names(
        "searched",
        "_rest",
        "_untested",
        "_idle",
        "_results",
        "_due",
        "_interval",
        "_options_checked",
    )

    def __init__(self, task: Task) -> None:
        self._task, self.searched = task, np.ones(task.n, dtype=bool)
        self._rest = np.zeros(task.n)
        """A point with the values that idle variables keep."""
        self._untested = ~Coordinates(task).choice & (not task.noisy)
        if rules := task.rules:  # one that changes no output may still make room for others
            self._untested &= ~(rules.involved | rules.switches | rules.conditional)
        self._idle = np.zeros(task.n, dtype=bool)
        self._results, self._due, self._interval = 0, 0, float(_FIRST_CHECK)
        self._options_checked: list[list[float]] = []

    @property
    def task(self) -> Task:
        """On the searched variables."""
        task, kept = self._task, self.searched
        if kept.all():
            return task
        columns = enumerate(np.flatnonzero(kept).tolist())
        return replace(
            task,
            levels=task.levels[kept],
            unordered=task.unordered[kept],
            catalogues={k: task.catalogues[i] for k, i in columns if i in task.catalogues},
            zeros=None if task.zeros is None else task.zeros[kept],
            rules=task.rules and task.rules.restricted(kept, self._rest),
            values=task.values and task.values.restricted(kept, self._rest),
        )

    def whole(self, x: Floats, kept: Bools | None = None) -> Floats:
        """Points of the searched variables, or of those `kept`, with the others at rest."""
        points = np.tile(self._rest, (*x.shape[:-1], 1))
        points[..., self.searched if kept is None else kept] = x
        return points

    def next_check(self, state: SearchState) -> Floats | None:
        """The best design or the latest, by turns, with other values of the idle variables.

        A variable may matter under one option of a choice and under no other, so each has a check.
        """
        archive = state.archive
        if self.searched.all() or state.best_z is None:
            return None
        z = archive.z[latest := archive.latest(1)[0]]
        if (untried := self._with_unchecked_option(state)) is not None:
            z = untried
        elif self._results >= self._due:
            z = z if archive.successes[latest] and state.random.random() < 0.5 else state.best_z
            self._interval = min(self._interval * _CHECK_GROWTH, _RAREST_CHECK)
            self._due = self._results + int(self._interval)
        else:
            return None
        anywhere = self._task.snap(state.random.random(self._task.n))
        return np.where(self.searched, self.whole(state.coordinates.to_cube(z)), anywhere)

    def changed_by(self, state: SearchState, x: Floats, y: Floats, inputs: Floats) -> bool:
        """Take a result, and say whether other variables are searched from now on."""
        self._results += 1
        if self.searched.all():
            return bool(self._untested.any()) and self._screen(state, x, y, inputs)
        archive = state.archive
        row = archive.find(state.coordinates.from_cube(x[self.searched]))
        # A check that fails says only that the idle variables are best left as they are.
        if row is None or failed(y) or failed(archive.y[row]):
            return False
        if np.array_equal(np.append(y, inputs), archive.numbers(row), equal_nan=True):
            return False
        self.searched = np.ones_like(self.searched)
        return True

    def _with_unchecked_option(self, state: SearchState) -> Floats | None:
        """A design that worked. Its options count as checked from now on."""
        z = state.archive.z[state.archive.successes > 0]
        choices = np.flatnonzero(state.coordinates.choice | state.task.unordered).tolist()
        for i in choices:
            checked = [option for j, option in self._options_checked if j == i]
            if len(others := z[~np.isin(z[:, i], checked)]):
                options = [[j, float(others[-1, j])] for j in choices]
                self._options_checked += [o for o in options if o not in self._options_checked]
                return np.array(others[-1])
        return None

    def _screen(self, state: SearchState, x: Floats, y: Floats, inputs: Floats) -> bool:
        """A result tests a variable if a known design differs from it in that one alone."""
        n, archive, ledger = self._task.n, state.archive, state.ledger
        moves = np.abs(archive.z - state.coordinates.from_cube(x))
        alone = (
            (np.count_nonzero(moves > SAME_POSITION, axis=1) == 1) & ~failed(archive.y) & ~failed(y)
        )
        for row in np.flatnonzero(alone).tolist():
            if moves[row, i := moves[row].argmax()] > _LEAST_CHANGE and self._untested[i]:
                self._untested[i], self._rest = False, state.coordinates.to_cube(archive.z[row])
                new, old = np.append(y, inputs), archive.numbers(row)
                self._idle[i] = np.allclose(new, old, _ROUND_OFF, 0, equal_nan=True)
        own_results = ledger.proposed - len(ledger)
        if self._untested.any() and own_results < _SCREENING_RESULTS + _MORE_PER_VARIABLE * n:
            return False
        self._untested[:], self._due = False, self._results + _FIRST_CHECK
        if n > self._idle.sum() >= max(_FEWEST_IDLE, _LEAST_IDLE_SHARE * n):
            self.searched = ~self._idle
        return not self.searched.all()
