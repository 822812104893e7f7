"""Differential evolution that learns its own rates, for rugged and discrete problems."""

import numpy as np

from cga_service.search.auto.ranking import infeasibility, order, typical
from cga_service.search.base import Floats, Task
from cga_service.search.state import Stateful

_MEMORY = 6
_LEADERS = 0.15
_OVERLOOKED, _LENIENT = 0.2, 50  # the share that may break limits at first, and for how long
_FLAT = 1e-4  # a population whose objectives differ by less has settled


class Evolution(Stateful):
    """Success-history differential evolution with ε-levels, and with no wait for a generation.

    Trials are bred a few at a time, and each meets whoever holds its parent's place when its
    result comes. A population that has stopped moving is replaced by a larger one.
    """

    fixed = ("_random",)

    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self._task, self._random = task, random
        self._restarts = 0
        self._reset()

    def _reset(self) -> None:
        task = self._task
        self.size = size = int(min(20 + 3 * task.n, 150) * 1.25 ** min(self._restarts, 5))
        self._x = task.snap(self._random.random((size, task.n)))
        self._f, self._v = np.full(size, np.nan), np.full((size, task.m), np.nan)
        self._retired = np.empty((0, task.n))
        self._rates = np.full((_MEMORY, 2), 0.5)
        self._bred = np.empty((0, 3 + task.n))
        self._results: list[Floats] = []
        self._handed = self._seen = self._adopted = self._quiet = 0

    def propose(self) -> tuple[Floats, list[float]]:
        """A design, and the note to give back with its result: its population, place and rates."""
        if not len(self._bred):
            self._select()
            self._breed()
        row, self._bred = self._bred[0], self._bred[1:]
        return row[3:], [self._restarts, *row[:3].tolist()]

    def observe(self, note: list[float], x: Floats, f: float, v: Floats) -> None:
        if note[0] == self._restarts:
            self._results.append(np.concatenate([note[1:], [f], x, v]))
            if len(self._results) >= self.size:
                self._select()

    def adopt(self, x: Floats, f: float, v: Floats) -> None:
        """Let a result from elsewhere compete for a place."""
        self._adopted += 1
        self.observe([self._restarts, self._adopted % self.size, 0.0, 0.0], x, f, v)

    def leader(self) -> Floats:
        best = order(self._f, infeasibility(self._f, self._v, typical(self._v)))[0]
        return np.array(self._x[best])

    def _select(self) -> None:
        if not self._results:
            return
        rows, self._results = np.array(self._results), []
        size, n = self._x.shape
        f, v = np.append(rows[:, 3], self._f), np.vstack([rows[:, 4 + n :], self._v])
        broken = infeasibility(f, v, typical(v))
        # The trials come first, so that they win ties and the population can cross a plateau.
        ranks = np.argsort(order(f, broken, self._level(broken[-size:])))
        holders, wins = np.arange(len(rows), len(f)), []
        for row, place in enumerate(rows[:, 0].astype(int).tolist()):
            old = holders[place]
            if ranks[row] > ranks[old] or broken[row] == np.inf:
                continue
            if rows[row, 1] and (broken[row] != broken[old] or f[row] < f[old]):
                wins.append([ranks[old] - ranks[row], *rows[row, 1:3]])
                self._retired = np.vstack([self._retired[1 - size :], self._x[place]])
            holders[place], self._x[place] = row, rows[row, 4 : 4 + n]
        self._f, self._v = f[holders], v[holders]
        self._seen += len(rows)
        self._quiet = 0 if wins else self._quiet + len(rows)
        if wins:
            self._learn(*np.array(wins).T)
        flat = not broken[holders].any() and np.ptp(self._f) <= _FLAT * np.abs(self._f).max()
        narrow = self._x.std(axis=0).max() < (0.01 if flat else 1e-6)
        if narrow or self._quiet > 10 * size:
            self._restarts += 1
            self._reset()

    def _learn(self, gains: Floats, factors: Floats, shares: Floats) -> None:
        """Move toward the rates that won, the bolder the more.

        Timid trials win most often, but along an active limit they only creep.
        """
        factor = gains @ factors**2 / (gains @ factors)
        share = gains @ shares**3 / (gains @ shares**2 + 1e-9)
        slot = self._seen // (self.size // 4) % _MEMORY
        self._rates[slot] += 0.5 * (np.array([factor, share]) - self._rates[slot])

    def _level(self, broken: Floats) -> float:
        """The infeasibility that is overlooked: that of a dwindling share of the population."""
        share = _OVERLOOKED * (1 - self._seen / (_LENIENT * self.size))
        level = float(np.sort(broken)[int(share * self.size)]) if share > 0 else 0.0
        return level if level < np.inf else 0.0

    def _breed(self) -> None:
        """current-to-pbest/1 with binomial crossover, or random designs for a new population."""
        task, random = self._task, self._random
        size, n = self._x.shape
        count = size // 4
        places = (self._handed + np.arange(count)) % size
        filling = self._handed + self._adopted < size or 2 * self._seen < size
        self._handed += count
        if filling:
            x = task.snap(random.random((count, n)))
            self._bred = np.column_stack([places, np.zeros((count, 2)), x])
            return
        broken = infeasibility(self._f, self._v, typical(self._v))
        ranked = order(self._f, broken, self._level(broken))
        means = self._rates[random.integers(_MEMORY, size=count)]
        factors = np.minimum(np.abs(means[:, 0] + 0.1 * random.standard_cauchy(count)), 1.0)
        shares = np.clip(means[:, 1] + 0.1 * random.standard_normal(count), 0.0, 1.0)
        parents, pool = self._x[places], np.vstack([self._x, self._retired])
        leaders = self._x[ranked[random.integers(int(_LEADERS * size), size=count)]]
        first = self._x[(places + random.integers(1, size, size=count)) % size]
        second = pool[random.integers(len(pool), size=count)]
        x = parents + factors[:, None] * (leaders - parents + first - second)
        x = np.where(x < 0, parents / 2, np.where(x > 1, (parents + 1) / 2, x))
        if task.unordered.any():  # choices have no differences: they are copied, or drawn anew
            donors = np.where(random.random(x.shape) < 0.5, leaders, first)
            donors = np.where(random.random(x.shape) < 0.5 / n, random.random(x.shape), donors)
            x = np.where(task.unordered, donors, x)
        crossed = random.random(x.shape) < shares[:, None]
        crossed[np.arange(count), random.integers(n, size=count)] = True
        x = task.snap(np.where(crossed, x, parents))
        copies = np.flatnonzero((x == parents).all(axis=1))
        x[copies, random.integers(n, size=len(copies))] = random.random(len(copies))
        self._bred = np.column_stack([places, factors, shares, task.snap(x)])
