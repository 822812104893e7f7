"""Leaving out of the search the variables that change no output, for as long as that holds."""

from dataclasses import replace

import numpy as np

from cga_service.search.auto.algorithm import Auto
from cga_service.search.base import FOREIGN, Algorithm, Bools, Floats, Ints, Results, State, Task
from cga_service.search.numerics.outputs import outputs_of
from cga_service.search.numerics.sentinels import Sentinels
from cga_service.search.state import Stateful, own_names

_LEAST_CHANGE = 0.005  # of a variable's range: a shorter move may be lost in the last digit
_FEWEST_IDLE, _LEAST_IDLE_SHARE = 3, 0.3  # with fewer, a new start costs more than it saves
_FIRST_CHECK, _CHECK_GROWTH, _RAREST_CHECK = 10, 1.5, 200  # results between two checks
_CHECKS_REMEMBERED = 101


class ScreenedAuto(Stateful, Algorithm):
    """`Auto`, which is started anew on fewer variables if its first designs show some to be idle.

    Those designs move one variable at a time, so the screening is free. From then on a known design
    is simulated now and then with all idle variables drawn anew. If any output changes, every
    variable is searched again, for good.
    """

    fits_models = True
    stored = own_names(
        *("_seed", "_random", "_phase", "_searched", "_base_x", "_base_y", "_tested", "_idle"),
        *(
            "_tickets",
            "_first_ticket",
            "_shift",
            "_skipped",
            "_checks",
            "_observed",
            "_due",
            "_interval",
        ),
        *("_latest", "_sentinels"),
    )
    fixed = ("_auto",)

    def __init__(self, task: Task, seed: int) -> None:
        self._task, self._seed, self._random = task, seed, np.random.default_rng([seed, 1])
        self._auto, self._sentinels = Auto(task, seed), Sentinels(task)
        # A variable may matter under one option of a choice, and under no other. And one that
        # changes no output may still make room for others, through a rule.
        entangled = (task.unordered & (task.levels > 2)).any() or task.rules is not None
        self._phase = "full" if entangled or task.n <= _FEWEST_IDLE else "screening"
        self._searched = np.ones(task.n, dtype=bool)
        self._base_x = self._base_y = self._latest = np.empty(0)
        self._tested, self._idle = np.zeros(task.n, dtype=bool), np.zeros(task.n, dtype=bool)
        self._tickets = self._observed = self._due = 0
        self._interval = float(_FIRST_CHECK)
        self._first_ticket = self._shift = 0
        """The oldest ticket that the present `Auto` may know, and how much lower its own is."""
        self._skipped: list[int] = []
        """The tickets since, that went to checks instead."""
        self._checks: dict[str, Floats] = {}
        """The outputs that each check in flight should give."""

    def propose(self, count: int) -> Floats:
        if self._phase != "reduced":
            self._tickets += count
            return self._auto.propose(count)
        x = np.tile(self._base_x, (count, 1))
        for row in range(count):
            if self._observed >= self._due and len(self._latest):
                x[row] = self._check()
            else:
                x[row, self._searched] = self._auto.propose(1)[0]
            self._tickets += 1
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        results = self._sentinels.removed_from(results)
        for ticket, x, y in zip(tickets.tolist(), results.x, outputs_of(results), strict=True):
            self._observed += 1
            expected = self._checks.pop(str(ticket), None)
            worked = not np.isnan(y[-1])
            if expected is not None and self._phase == "reduced":
                # A check that fails says only that the idle variables are best left as they are.
                if worked and not np.array_equal(y, expected, equal_nan=True):
                    self._start_anew("full", np.ones_like(self._searched))
                    self._auto.take(FOREIGN, x, y)
                continue
            self._auto.take(self._inner_ticket(ticket), x[self._searched], y)
            if self._phase == "screening":
                self._screen(x, y)
            elif self._phase == "reduced" and worked:
                self._latest = np.append(x, y)

    def batch_size(self) -> int:
        return self._auto.batch_size()

    def save(self) -> State:
        return {"own": super().save(), "auto": self._auto.save()}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self._auto = Auto(_restricted(self._task, self._searched), self._seed)
        self._auto.load(state["auto"])

    def _inner_ticket(self, ticket: int) -> int:
        if ticket < self._first_ticket:
            return FOREIGN
        return ticket - self._shift - sum(skipped < ticket for skipped in self._skipped)

    def _screen(self, x: Floats, y: Floats) -> None:
        n = self._task.n
        if not np.isnan(y[-1]):
            if not len(self._base_x):
                self._base_x, self._base_y = x.copy(), y
            moved = np.flatnonzero(np.abs(x - self._base_x) > 1e-12)
            if len(moved) == 1 and abs(x - self._base_x).max() > _LEAST_CHANGE:
                self._tested[moved] = True
                self._idle[moved] = np.array_equal(y, self._base_y, equal_nan=True)
        if self._tested.all() or self._observed > 2 * n + 20:
            self._phase = "full"
            if n > self._idle.sum() >= max(_FEWEST_IDLE, _LEAST_IDLE_SHARE * n):
                self._start_anew("reduced", ~self._idle)
                self._due = self._observed + _FIRST_CHECK

    def _check(self) -> Floats:
        """The best design or the latest, by turns, with other values of the idle variables."""
        n = self._task.n
        x, y = self._latest[:n].copy(), self._latest[n:]
        if len(self._skipped) % 2 == 0 and (best := self._auto.best()) is not None:
            x[self._searched], y = best
        self._skipped.append(self._tickets)
        if len(self._skipped) > _CHECKS_REMEMBERED:
            self._checks.pop(str(self._skipped[0]), None)
            self._first_ticket, self._shift = self._skipped.pop(0), self._shift + 1
        self._checks[str(self._tickets)] = y
        self._interval = min(self._interval * _CHECK_GROWTH, _RAREST_CHECK)
        self._due = self._observed + int(self._interval)
        return self._task.snap(np.where(self._searched, x, self._random.random(n)))

    def _start_anew(self, phase: str, searched: Bools) -> None:
        known, outputs = self._auto.known()
        x = np.tile(self._base_x, (len(known), 1))
        x[:, self._searched] = known
        self._phase, self._searched, self._skipped = phase, searched, []
        self._first_ticket = self._shift = self._tickets
        self._auto = Auto(_restricted(self._task, searched), self._seed)
        for design, y in zip(x, outputs, strict=True):
            self._auto.take(FOREIGN, design[searched], y)


def _restricted(task: Task, searched: Bools) -> Task:
    columns = np.flatnonzero(searched).tolist()
    return replace(
        task,
        levels=task.levels[searched],
        unordered=task.unordered[searched],
        catalogues={k: task.catalogues[i] for k, i in enumerate(columns) if i in task.catalogues},
        zeros=None if task.zeros is None else task.zeros[searched],
    )
