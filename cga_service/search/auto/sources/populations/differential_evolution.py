"""SHADE: differential evolution that learns its own rates, for rugged and discrete problems."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.ranking import infeasibility, order, typical_violations
from cga_service.search.base import Floats, Task
from cga_service.search.state import Stateful, own_names

_MEMORY = 6  # pairs of F and CR that are remembered
_MEMORY_RATE = 0.5  # how far a pair moves toward the rates that won
_RATE_SPREAD = 0.1  # of F and CR about a remembered pair
_P_BEST = 0.15  # the best share of the population, toward one of which a trial moves
_EPSILON_SHARE = 0.2  # the share of the population whose violations are overlooked at first
_EPSILON_GENERATIONS = 50  # by which that share has fallen to 0
_GROWTH, _MOST_GROWTHS = 1.25, 5  # of the population, at each restart
_FLAT = 1e-4  # a population whose objectives differ by less has settled
_SPREAD_IF_FLAT, _LEAST_SPREAD = 0.01, 1e-6  # a narrower population is replaced
_STAGNANT_GENERATIONS = 10  # and so is one with no win for this long


class Parentage(NamedTuple):
    """Where a trial vector came from, to give back with its result."""

    restart: int
    """Which population bred it."""
    slot: int = 0
    """The place that it competes for."""
    scale_factor: float = 0.0
    """F. It is 0 for a design that was not bred."""
    crossover_rate: float = 0.0
    """CR."""


class Shade(Stateful):
    """Success-history differential evolution with ε-levels, and with no wait for a generation.

    Trials are bred a few at a time, and each meets whoever holds its parent's place when its
    result comes. A population that has stopped moving is replaced by a larger one.
    """

    stored = own_names(
        "_restarts",
        "size",
        "_x",
        "_f",
        "_v",
        "_replaced",
        "_memory",
        "_bred",
        "_results",
        "_proposed",
        "_observed",
        "_adopted",
        "_since_win",
    )
    fixed = ("_random",)

    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self._task, self._random = task, random
        self._restarts = 0
        self._reset()

    def _reset(self) -> None:
        task = self._task
        self.size = size = int(
            min(20 + 3 * task.n, 150) * _GROWTH ** min(self._restarts, _MOST_GROWTHS)
        )
        self._x = task.snap(self._random.random((size, task.n)))
        self._f, self._v = np.full(size, np.nan), np.full((size, task.m), np.nan)
        self._replaced = np.empty((0, task.n))
        self._memory = np.full((_MEMORY, 2), 0.5)
        self._bred = np.empty((0, 3 + task.n))
        """Trial vectors not yet proposed, each led by its slot, F and CR."""
        self._results: list[Floats] = []
        """Results not yet compared: the slot, F, CR, the objective, the design, its violations."""
        self._proposed = self._observed = self._adopted = self._since_win = 0

    def propose(self) -> tuple[Floats, Parentage]:
        if not len(self._bred):
            self._select()
            self._breed()
        row, self._bred = self._bred[0], self._bred[1:]
        return row[3:], Parentage(self._restarts, int(row[0]), *row[1:3].tolist())

    def observe(self, parentage: Parentage, x: Floats, f: float, v: Floats) -> None:
        if parentage.restart == self._restarts:
            self._results.append(np.concatenate([parentage[1:], [f], x, v]))
            if len(self._results) >= self.size:
                self._select()

    def adopt(self, x: Floats, f: float, v: Floats) -> None:
        """Let a result from elsewhere compete for a place."""
        self._adopted += 1
        self.observe(Parentage(self._restarts, self._adopted % self.size), x, f, v)

    def leader(self) -> Floats:
        best = order(self._f, infeasibility(self._f, self._v, typical_violations(self._v)))[0]
        return np.array(self._x[best])

    def _select(self) -> None:
        if not self._results:
            return
        rows, self._results = np.array(self._results), []
        size, n = self._x.shape
        f, v = np.append(rows[:, 3], self._f), np.vstack([rows[:, 4 + n :], self._v])
        infeasible = infeasibility(f, v, typical_violations(v))
        # The trials come first, so that they win ties and the population can cross a plateau.
        ranks = np.argsort(order(f, infeasible, self._epsilon(infeasible[-size:])))
        holders, wins = np.arange(len(rows), len(f)), []
        for row, place in enumerate(rows[:, 0].astype(int).tolist()):
            old = holders[place]
            if ranks[row] > ranks[old] or infeasible[row] == np.inf:
                continue
            if rows[row, 1] and (infeasible[row] != infeasible[old] or f[row] < f[old]):
                wins.append([ranks[old] - ranks[row], *rows[row, 1:3]])
                self._replaced = np.vstack([self._replaced[1 - size :], self._x[place]])
            holders[place], self._x[place] = row, rows[row, 4 : 4 + n]
        self._f, self._v = f[holders], v[holders]
        self._observed += len(rows)
        self._since_win = 0 if wins else self._since_win + len(rows)
        if wins:
            self._update_memory(*np.array(wins).T)
        flat = not infeasible[holders].any() and np.ptp(self._f) <= _FLAT * np.abs(self._f).max()
        narrow = self._x.std(axis=0).max() < (_SPREAD_IF_FLAT if flat else _LEAST_SPREAD)
        if narrow or self._since_win > _STAGNANT_GENERATIONS * size:
            self._restarts += 1
            self._reset()

    def _update_memory(self, gains: Floats, scale_factors: Floats, crossover_rates: Floats) -> None:
        """Move toward the rates that won, the bolder the more.

        Timid trials win most often, but along an active limit they only creep.
        """
        mean_f = gains @ scale_factors**2 / (gains @ scale_factors)
        mean_cr = gains @ crossover_rates**3 / (gains @ crossover_rates**2 + 1e-9)
        slot = self._observed // (self.size // 4) % _MEMORY
        self._memory[slot] += _MEMORY_RATE * (np.array([mean_f, mean_cr]) - self._memory[slot])

    def _epsilon(self, infeasible: Floats) -> float:
        """The infeasibility that is overlooked: that of a dwindling share of the population."""
        share = _EPSILON_SHARE * (1 - self._observed / (_EPSILON_GENERATIONS * self.size))
        level = float(np.sort(infeasible)[int(share * self.size)]) if share > 0 else 0.0
        return level if level < np.inf else 0.0

    def _breed(self) -> None:
        """current-to-pbest/1 with binomial crossover, or random designs for a new population."""
        task, random = self._task, self._random
        size, n = self._x.shape
        count = size // 4
        places = (self._proposed + np.arange(count)) % size
        filling = self._proposed + self._adopted < size or 2 * self._observed < size
        self._proposed += count
        if filling:
            x = task.snap(random.random((count, n)))
            self._bred = np.column_stack([places, np.zeros((count, 2)), x])
            return
        infeasible = infeasibility(self._f, self._v, typical_violations(self._v))
        ranked = order(self._f, infeasible, self._epsilon(infeasible))
        means = self._memory[random.integers(_MEMORY, size=count)]
        scale_factors = np.minimum(
            np.abs(means[:, 0] + _RATE_SPREAD * random.standard_cauchy(count)), 1.0
        )
        crossover_rates = np.clip(
            means[:, 1] + _RATE_SPREAD * random.standard_normal(count), 0.0, 1.0
        )
        parents, pool = self._x[places], np.vstack([self._x, self._replaced])
        leaders = self._x[ranked[random.integers(int(_P_BEST * size), size=count)]]
        first = self._x[(places + random.integers(1, size, size=count)) % size]
        second = pool[random.integers(len(pool), size=count)]
        x = parents + scale_factors[:, None] * (leaders - parents + first - second)
        x = np.where(x < 0, parents / 2, np.where(x > 1, (parents + 1) / 2, x))
        if task.unordered.any():  # choices have no differences: they are copied, or drawn anew
            donors = np.where(random.random(x.shape) < 0.5, leaders, first)
            donors = np.where(random.random(x.shape) < 0.5 / n, random.random(x.shape), donors)
            x = np.where(task.unordered, donors, x)
        crossed = random.random(x.shape) < crossover_rates[:, None]
        crossed[np.arange(count), random.integers(n, size=count)] = True
        x = task.snap(np.where(crossed, x, parents))
        copies = np.flatnonzero((x == parents).all(axis=1))
        x[copies, random.integers(n, size=len(copies))] = random.random(len(copies))
        self._bred = np.column_stack([places, scale_factors, crossover_rates, task.snap(x)])
