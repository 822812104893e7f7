"""Differential evolution that learns its own rates, for rugged and discrete problems."""

import numpy as np

from cga_service.search.base import Floats, Task
from cga_service.search.state import Stateful
from cga_service.search.auto.ranking import infeasibility, order, typical

_MEMORY = 6


class Evolution(Stateful):
    """SHADE (Tanabe and Fukunaga, 2013) with ε-levels, and with no wait for a generation.

    Trials are bred a few at a time, and each meets whoever holds its parent's place when its
    result comes. A population that has stopped moving is replaced by a larger one.
    """

    fixed = ("_random",)

    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self._task, self._random = task, random
        self.restarts = 0
        self._reset()

    def _reset(self) -> None:
        task = self._task
        size = int(min(20 + 3 * task.n, 150) * 1.5 ** min(self.restarts, 3))
        self.x = task.snap(self._random.random((size, task.n)))
        self.f = np.full(size, np.nan)
        self.v = np.full((size, task.m), np.nan)
        self._retired = self.x[:0]
        self._rates = np.tile([0.5, 0.5], (_MEMORY, 1))
        self._bred = np.empty((0, task.n + 3))
        self._results: list[Floats] = []
        self._handed = self._seen = self._adopted = self._quiet = 0

    def propose(self) -> tuple[Floats, list[float]]:
        """A design, and the note to give back with its result."""
        if not len(self._bred):
            self._select()
            self._breed()
        row, self._bred = self._bred[0], self._bred[1:]
        return row[3:], [self.restarts, *row[:3].tolist()]

    def observe(self, note: list[float], x: Floats, f: float, v: Floats) -> None:
        if note[0] == self.restarts:
            self._results.append(np.concatenate([note[1:], [f], x, v]))
            if len(self._results) >= len(self.x):
                self._select()

    def adopt(self, x: Floats, f: float, v: Floats) -> None:
        """Let a result from elsewhere compete for a place."""
        self._adopted += 1
        self.observe([self.restarts, self._adopted % len(self.x), 0.0, 0.0], x, f, v)

    def leader(self) -> Floats:
        broken = infeasibility(self.f, self.v, typical(self.v))
        return self.x[order(self.f, broken)[0]].copy()

    def _select(self) -> None:
        if not self._results:
            return
        rows, self._results = np.array(self._results), []
        size, n = self.x.shape
        f, x, v = rows[:, 3], rows[:, 4 : 4 + n], rows[:, 4 + n :]
        scale = typical(np.vstack([self.v, v]))
        every_f = np.append(self.f, f)
        broken = infeasibility(every_f, np.vstack([self.v, v]), scale)
        ranks = np.argsort(order(every_f, broken, self._level(broken[:size])))
        wins = []
        for row, place in enumerate(rows[:, 0].astype(int).tolist()):
            gain = ranks[place] - ranks[size + row]
            if gain > 0 and rows[row, 1] > 0:
                wins.append([gain, *rows[row, 1:3]])
                self._retired = np.vstack([self._retired[1 - size :], self.x[place]])
            if gain > 0 or (
                broken[place] == broken[size + row]
                and not self.f[place] < f[row]
                and np.isfinite(broken[place])
            ):
                self.x[place], self.f[place], self.v[place] = x[row], f[row], v[row]
                ranks[place], broken[place] = ranks[size + row], broken[size + row]
        self._seen += len(rows)
        self._quiet = 0 if wins else self._quiet + len(rows)
        if wins:
            gains, factors, shares = np.array(wins).T
            rates = gains @ factors**2 / (gains @ factors), gains @ shares / gains.sum()
            slot = self._seen // size % _MEMORY
            self._rates[slot] += 0.5 * (np.array(rates) - self._rates[slot])
        settled = np.ptp(self.x, axis=0).max() < 1e-7 or (
            not broken[:size].any() and np.ptp(self.f) <= 1e-7 * np.abs(self.f).max()
        )
        if self._quiet > 10 * size or (settled and self._seen > 2 * size):
            self.restarts += 1
            self._reset()

    def _level(self, broken: Floats) -> float:
        """The infeasibility that is overlooked: that of a share of the population which dwindles."""
        share = 0.2 * (1 - self._seen / (50 * len(broken)))
        level = float(np.sort(broken)[int(share * len(broken))]) if share > 0 else 0.0
        return level if level < np.inf else 0.0

    def _breed(self) -> None:
        task, random = self._task, self._random
        size, n = self.x.shape
        count = size // 4
        places = (self._handed + np.arange(count)) % size
        self._handed += count
        if self._handed <= size + count - 1 or 2 * self._seen < size:
            x = task.snap(random.random((count, n)))
            self._bred = np.column_stack([places, np.zeros((count, 2)), x])
            return
        broken = infeasibility(self.f, self.v, typical(self.v))
        ranked = order(self.f, broken, self._level(broken))
        means = self._rates[random.integers(_MEMORY, size=count)]
        factors = np.minimum(np.abs(means[:, 0] + 0.1 * random.standard_cauchy(count)), 1.0)
        shares = np.clip(means[:, 1] + 0.1 * random.standard_normal(count), 0.0, 1.0)
        parents, pool = self.x[places], np.vstack([self.x, self._retired])
        leaders = self.x[ranked[random.integers(max(2, int(0.15 * size)), size=count)]]
        first = self.x[(places + random.integers(1, size, size=count)) % size]
        second = pool[random.integers(len(pool), size=count)]
        x = parents + factors[:, None] * (leaders - parents + first - second)
        x = np.where(x < 0, parents / 2, np.where(x > 1, (parents + 1) / 2, x))
        if task.unordered.any():
            donors = np.where(random.random((count, n)) < 0.5, leaders, first)
            donors = np.where(
                random.random((count, n)) < 0.5 / n, random.random((count, n)), donors
            )
            x = np.where(task.unordered, donors, x)
        crossed = random.random((count, n)) < shares[:, None]
        crossed[np.arange(count), random.integers(n, size=count)] = True
        x = task.snap(np.where(crossed, x, parents))
        copies = np.flatnonzero((x == parents).all(axis=1))
        x[copies, random.integers(n, size=len(copies))] = random.random(len(copies))
        self._bred = np.column_stack([places, factors, shares, task.snap(x)])
