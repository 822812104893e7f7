"""An evolution strategy that learns the shape of a valley, for kinked and noisy problems."""

import math

import numpy as np

from cga_service.search.base import Floats, Task
from cga_service.search.state import Stateful
from cga_service.search.auto.ranking import infeasibility, order, typical
from cga_service.search.auto.screen import screen


class Covariance(Stateful):
    """CMA-ES with negative weights (Hansen, 2016), which updates whenever enough results are in."""

    fixed = ("_random",)

    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self._task, self._random = task, random
        self.restarts = -1
        self.restart(random.random(task.n))
        self.spent = True

    def restart(self, mean: Floats) -> None:
        task, n = self._task, self._task.n
        self.restarts += 1
        self.spent = False
        self.mean = mean.copy()
        self.sigma = 0.15 if self.restarts < 2 else 0.3 * 0.03 ** self._random.random()
        self.size = int(2.0 * (4 + int(3 * math.log(n))))
        self._c, self._root, self._inverse = np.eye(n), np.eye(n), np.eye(n)
        self._path_c, self._path_sigma = np.zeros(n), np.zeros(n)
        self._results: list[Floats] = []
        self._history = np.empty((0, 1 + n + task.m))
        self._drawn = np.empty((0, n))
        self.generation = 0
        self._marks: list[list[float]] = []

    def propose(self) -> tuple[Floats, list[float]]:
        if not len(self._drawn):
            self._draw()
        x, self._drawn = self._drawn[0], self._drawn[1:]
        return x, [self.restarts]

    def _draw(self) -> None:
        task, n = self._task, self._task.n
        count = self.size * (4 if len(self._history) > 2 * n else 1)
        x = self.mean + self.sigma * (self._random.standard_normal((count, n)) @ self._root)
        x = 1 - np.abs(1 - np.abs(x) % 2) if 1 else np.clip(x, 0, 1)
        if task.levels.any():
            jumps = (self._random.random((count, n)) < 0.3 / n) & (task.levels > 0)
            x += jumps * self._random.choice([-1, 1], (count, n)) / np.maximum(task.levels, 1)
            x = task.snap(np.where(task.unordered, self.mean, x))
        if count > self.size:
            known = self._history
            whiten = lambda x: (x - self.mean) @ self._inverse / self.sigma
            x = x[
                screen(whiten(known[:, 1 : 1 + n]), known[:, 0], known[:, 1 + n :], whiten(x))[
                    : self.size
                ]
            ]
        self._drawn = x

    def observe(self, note: list[float], x: Floats, f: float, v: Floats) -> None:
        if note[0] == self.restarts and not self.spent:
            self._results.append(np.concatenate([[f], x, v]))
            if len(self._results) >= self.size:
                self._update()

    def _update(self) -> None:
        rows, self._results = np.array(self._results), []
        n, size = self._task.n, len(rows)
        self._history = np.vstack([self._history, rows])[-300:]
        self._drawn = self._drawn[:0]
        f, x, v = rows[:, 0], rows[:, 1 : 1 + n], rows[:, 1 + n :]
        broken = infeasibility(f, v, typical(v))
        ranked = order(f, broken)
        y = (x[ranked] - self.mean) / self.sigma
        z = y @ self._inverse
        lengths = np.maximum(np.linalg.norm(z, axis=1), 1e-12)
        clip = np.minimum(1.0, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        y, z, lengths = y * clip[:, None], z * clip[:, None], lengths * clip
        w = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = np.maximum(w, 0), np.maximum(-w, 0)
        good, bad = good / good.sum(), bad / bad.sum()
        mu = 1 / (good @ good)
        c_sigma, c_c = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        c_1 = 1.0 * 2 / ((n + 1.3) ** 2 + mu)
        c_mu = min(0.3, 2.0 * 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
        bad *= min(
            1 + c_1 / c_mu, 1 + 2 / (bad @ bad) / (mu + 2), (1 - c_1 - c_mu) / (n * c_mu) * 1.0
        )
        self.generation += 1
        self.mean = self.mean + self.sigma * (good @ y)
        self._path_sigma = (1 - c_sigma) * self._path_sigma + math.sqrt(
            c_sigma * (2 - c_sigma) * mu
        ) * (good @ z)
        length = float(np.linalg.norm(self._path_sigma)) / (
            math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        )
        steady = length / math.sqrt(1 - (1 - c_sigma) ** (2 * self.generation)) < 1.4 + 2 / (n + 1)
        self._path_c = (1 - c_c) * self._path_c + steady * math.sqrt(c_c * (2 - c_c) * mu) * (
            good @ y
        )
        weights = good - bad * n / lengths**2
        self._c = (
            (1 - c_1 - c_mu * (1 - bad.sum())) * self._c
            + c_1 * np.outer(self._path_c, self._path_c)
            + c_mu * (y.T * weights) @ y
        )
        damping = 1.0 * (1 + c_sigma + 2 * max(0.0, math.sqrt((mu - 1) / (n + 1)) - 1))
        self.sigma *= math.exp(min(1.0, c_sigma / damping * (length - 1 + 0.0)))
        values, vectors = np.linalg.eigh(self._c)
        roots = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        self._root, self._inverse = (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T
        first = ranked[0]
        self._marks = [
            *self._marks[-(20 + 2 * n) :],
            [float(np.nansum(v[first])), float(np.nan_to_num(f[first]))],
        ]
        half = len(self._marks) // 2
        stale = (
            half >= 10 + n
            and sorted(self._marks[half:])[half // 2] >= sorted(self._marks[:half])[half // 2]
        )
        self.spent = bool(stale or not 1e-9 < self.sigma * roots[-1] < 10)
