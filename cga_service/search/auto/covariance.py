"""An evolution strategy that learns the shape of a valley, for kinked and very noisy problems."""

import math

import numpy as np

from cga_service.search.auto.ranking import infeasibility, order, typical
from cga_service.search.auto.screen import screen
from cga_service.search.base import Floats, Task
from cga_service.search.state import Stateful

_LARGEST = 300  # designs in a generation
_HASTE = 2.0  # the rank-μ rate over the usual one: budgets here are short
_SIZE = 2  # the generation over the usual one
_SIGMA = 0.15
_SCREENED = 10  # variables at least: with fewer, the bias of screening costs more than it saves
_CROWD = 0.4  # a generation's least share of the designs in flight
_CANDIDATES = 3  # drawn for each design that is simulated


class Covariance(Stateful):
    """CMA-ES with negative weights and orthogonal samples, updated whenever enough results are in.

    The distribution is mean + σ D √C z. The diagonal D has only n numbers to learn, so it learns
    faster than the correlations C.
    """

    fixed = ("_random",)

    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self._task, self._random = task, random
        self._size = _SIZE * (4 + int(3 * math.log(task.n)))
        self._restarts = -1
        self.restart(np.zeros(task.n))
        self.spent = True
        """It has nothing more to find, and must be restarted before it is asked again."""

    def restart(self, mean: Floats) -> None:
        n = self._task.n
        self._restarts += 1
        self.spent = False
        self._mean = mean.copy()
        self._sigma = _SIGMA if self._restarts < 2 else 0.3 * 0.03 ** self._random.random()
        self._d, self._c = np.ones(n), np.eye(n)
        self._root, self._inverse, self._brake = np.eye(n), np.eye(n), 1.0
        self._path_c, self._path_sigma = np.zeros(n), np.zeros(n)
        self._drawn = np.empty((0, n))
        self._results: list[Floats] = []
        self._history = np.empty((0, 1 + n + self._task.m))
        self._generation = 0
        self._bests: list[list[float]] = []

    def propose(self) -> tuple[Floats, list[float]]:
        """A design, and the note to give back with its result."""
        if not len(self._drawn):
            self._draw()
        x, self._drawn = self._drawn[0], self._drawn[1:]
        return x, [self._restarts, 0.0, 0.0, 0.0]

    def observe(self, note: list[float], x: Floats, f: float, v: Floats, crowd: float) -> None:
        """A generation grows with the `crowd` in flight, so that few results are stale."""
        if note[0] == self._restarts and not self.spent:
            self._results.append(np.concatenate([[f], x, v]))
            if len(self._results) >= max(self._size, min(_CROWD * crowd, _LARGEST)):
                self._update()

    def _draw(self) -> None:
        task, random, n = self._task, self._random, self._task.n
        screened = n >= _SCREENED and len(self._history) > 2 * n
        z = random.standard_normal((self._size * (_CANDIDATES if screened else 1), n))
        for block in np.split(z, range(n, len(z), n)):
            q, r = np.linalg.qr(block.T)
            block[:] = q.T * (np.sign(r.diagonal()) * np.linalg.norm(block, axis=1))[:, None]
        x = self._mean + self._sigma * (z @ self._root)
        if task.levels.any():  # a spread narrower than a level would never leave it
            jumps = (random.random(x.shape) < 0.3 / n) & (task.levels > 0)
            x += jumps * random.choice([-1, 1], x.shape) / np.maximum(task.levels, 1)
        x = task.snap(np.where(task.unordered, self._mean, x))
        if screened:
            f, known, v = np.split(self._history, [1, 1 + n], axis=1)
            known, drawn = ((p - self._mean) @ self._inverse / self._sigma for p in (known, x))
            x = x[screen(known, f[:, 0], v, drawn)[: self._size]]
        self._drawn = x

    def _update(self) -> None:
        rows, self._results, self._drawn = np.array(self._results), [], self._drawn[:0]
        n = self._task.n
        self._history = np.vstack([self._history, rows])[-min(40 + 8 * n, 400) :]
        f, v = rows[:, 0], rows[:, 1 + n :]
        broken = infeasibility(f, v, typical(v))
        ranked = order(f, broken)
        self._adapt((rows[ranked, 1 : 1 + n] - self._mean) / self._sigma)
        best = np.nan_to_num([v[ranked[0]].sum(), f[ranked[0]]], nan=np.inf).tolist()
        self._bests = [*self._bests[1 - 2 * (10 + n) :], best]
        if len(self._bests) == 2 * (10 + n):
            older, newer = sorted(self._bests[: 10 + n]), sorted(self._bests[10 + n :])
            self.spent = newer[5 + n // 2] >= older[5 + n // 2]
        self.spent |= not 1e-9 < self._sigma * self._d.max() < 10

    def _adapt(self, y: Floats) -> None:
        """Learn from a generation's steps, best first. The symbols are those usual for CMA-ES."""
        size, n = y.shape
        z = y @ self._inverse
        lengths = np.maximum(np.linalg.norm(z, axis=1), 1e-12)
        # A step that was snapped, or drawn for an older mean, may be far too long.
        cut = np.minimum(1.0, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        y, z, lengths = y * cut[:, None], z * cut[:, None], lengths * cut
        w = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = np.maximum(w, 0), np.maximum(-w, 0)
        good, bad = good / good.sum(), bad / bad.sum()
        mu = float(1 / (good @ good))
        c_sigma, c_c = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        c_1, usual = 2 / ((n + 1.3) ** 2 + mu), 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu)
        c_mu = min(0.3, _HASTE * usual)
        bad *= min(1 + c_1 / c_mu, 1 + 2 / (bad @ bad) / (mu + 2), (1 - c_1 - c_mu) / (n * c_mu))
        w = good - bad * n / lengths**2

        self._generation += 1
        self._mean = self._mean + self._sigma * (good @ y)
        self._path_sigma *= 1 - c_sigma
        self._path_sigma += math.sqrt(c_sigma * (2 - c_sigma) * mu) * (good @ z)
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        length = float(np.linalg.norm(self._path_sigma)) / expected
        warm = math.sqrt(1 - (1 - c_sigma) ** (2 * self._generation))
        steady = length / warm < 1.4 + 2 / (n + 1)
        self._path_c *= 1 - c_c
        self._path_c += steady * math.sqrt(c_c * (2 - c_c) * mu) * (good @ y)
        damping = 1 + c_sigma + 2 * max(0.0, math.sqrt((mu - 1) / (n + 1)) - 1)
        self._sigma *= math.exp(min(1.0, c_sigma / damping * (length - 1)))

        pull = w @ z**2 + c_1 / usual * (self._path_c @ self._inverse) ** 2
        c_d = min(0.3, usual * (n + 2) / 4) / self._brake
        path, y = self._path_c / self._d, y / self._d
        self._c *= 1 - c_1 - c_mu * (1 - bad.sum())
        self._c += c_1 * np.outer(path, path) + c_mu * (y.T * w) @ y
        self._factor(np.exp(np.clip(0.5 * c_d * (pull - pull.mean()), -1, 1)))

    def _factor(self, stretch: Floats) -> None:
        """Move C's diagonal into D, and take the root. The more skewed C is, the slower D moves."""
        spread = np.sqrt(np.maximum(self._c.diagonal(), 1e-14))
        self._d = self._d * spread * stretch
        self._d = np.maximum(self._d, 1e-12 * self._d.max())
        self._c = np.clip(self._c / np.outer(spread, spread), -1.0, 1.0)
        values, vectors = np.linalg.eigh(self._c)
        roots = np.sqrt(np.maximum(values, 1e-14))
        self._root = (vectors * roots) @ vectors.T * self._d
        self._inverse = (vectors / roots) @ vectors.T / self._d[:, None]
        self._brake = max(1.0, math.sqrt(roots[-1] / roots[0]) - 1)
