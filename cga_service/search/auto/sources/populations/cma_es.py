"""CMA-ES, which learns the shape of a valley from ranks alone: for kinked and rough problems.

The symbols are the usual ones. auto-method.md says where this departs from the package `cma`.
"""

import math
from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.ranking import infeasibility, order, typical_violations
from cga_service.search.auto.sources.populations.prescreening import prescreen
from cga_service.search.base import Floats, Task
from cga_service.search.state import Stateful, own_names
from cga_service.system.blas import eigh

_POPULATION_FACTOR = 2  # the generation's size over the usual one
_LARGEST_POPULATION = 300
_SHARE_OF_IN_FLIGHT = 0.4  # a generation's least share of the designs in flight
_RANK_MU_FACTOR = 2.0  # the rank-μ learning rate over the usual one: budgets here are short
_FASTEST_LEARNING = 0.3  # no learning rate is higher
_FIRST_SIGMA = 0.15
# From the second start on, σ is drawn on a log scale from this, down to this share of it.
_LARGEST_SIGMA, _SIGMA_RANGE = 0.3, 0.03
_LEAST_SPREAD, _MOST_SPREAD = 1e-9, 10  # outside these, the search has converged or diverged
_PRESCREEN_FROM = 10  # variables: with fewer, the bias of prescreening costs more than it saves
_CANDIDATES = 3  # drawn for each design that is simulated
_LEVEL_JUMPS = 0.3  # variables of a design that are moved by a level, on average


@dataclass(frozen=True)
class LearningRates:
    """The weights and rates for a generation of some size."""

    positive: Floats
    """The weights of the better half, which sum to 1."""
    negative: Floats
    """The sizes of the worse half's weights."""
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    usual_c_mu: float
    c_mu: float

    @classmethod
    def of(cls, size: int, n: int) -> "LearningRates":
        w = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        positive, negative = np.maximum(w, 0), np.maximum(-w, 0)
        positive, negative = positive / positive.sum(), negative / negative.sum()
        mu_eff = float(1 / (positive @ positive))
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        d_sigma = 1 + c_sigma + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        usual_c_mu = 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)
        c_mu = min(_FASTEST_LEARNING, _RANK_MU_FACTOR * usual_c_mu)
        # The negative weights sum to the least of three bounds.
        no_decay = 1 + c_1 / c_mu
        effective_mass = 1 + 2 / (negative @ negative) / (mu_eff + 2)
        positive_definite = (1 - c_1 - c_mu) / (n * c_mu)
        negative *= min(no_decay, effective_mass, positive_definite)
        return cls(positive, negative, mu_eff, c_sigma, d_sigma, c_c, c_1, usual_c_mu, c_mu)


class CmaEs(Stateful):
    """CMA-ES with negative weights and orthogonal samples, updated whenever enough results are in.

    The distribution is mean + σ D √C z. The diagonal D has only n numbers to learn, so it learns
    faster than the correlations C.
    """

    stored = own_names(
        "_size",
        "_restarts",
        "converged",
        "_mean",
        "_sigma",
        "_d",
        "_c",
        "_root",
        "_inverse_root",
        "_diagonal_damping",
        "_path_c",
        "_path_sigma",
        "_drawn",
        "_results",
        "_history",
        "_generation",
        "_bests",
    )
    fixed = ("_random",)

    def __init__(self, task: Task, random: np.random.Generator) -> None:
        self._task, self._random = task, random
        self._size = _POPULATION_FACTOR * (4 + int(3 * math.log(task.n)))
        self._restarts = 0
        self._reset(np.empty(0))  # its matrices are made only when it is first used
        self.converged = True
        """It has nothing more to find, and must be restarted before it is asked again."""

    def restart(self, mean: Floats) -> None:
        self._restarts += 1
        self._reset(mean)
        self.converged = False
        if self._restarts >= 2:
            self._sigma = _LARGEST_SIGMA * _SIGMA_RANGE ** self._random.random()

    def _reset(self, mean: Floats) -> None:
        n = len(mean)
        self._mean, self._sigma = mean.copy(), _FIRST_SIGMA
        self._d, self._c = np.ones(n), np.eye(n)
        self._root, self._inverse_root, self._diagonal_damping = np.eye(n), np.eye(n), 1.0
        self._path_c, self._path_sigma = np.zeros(n), np.zeros(n)
        self._drawn = np.empty((0, n))
        self._results: list[Floats] = []
        """The generation so far. A row is the objective, the design and its violations."""
        self._history = np.empty((0, 1 + n + self._task.m))
        self._generation = 0
        self._bests: list[list[float]] = []
        """The violation and the objective of each recent generation's best."""

    def propose(self) -> tuple[Floats, int]:
        """A design, and the count of restarts, to give back with its result."""
        if not len(self._drawn):
            self._draw()
        x, self._drawn = self._drawn[0], self._drawn[1:]
        return x, self._restarts

    def observe(self, restart: int, x: Floats, f: float, v: Floats, in_flight: int) -> None:
        """A generation grows with the number in flight, so that few results are stale."""
        if restart == self._restarts and not self.converged:
            self._results.append(np.concatenate([[f], x, v]))
            needed = max(self._size, min(_SHARE_OF_IN_FLIGHT * in_flight, _LARGEST_POPULATION))
            if len(self._results) >= needed:
                self._end_generation()

    def _draw(self) -> None:
        task, random, n = self._task, self._random, self._task.n
        screened = n >= _PRESCREEN_FROM and len(self._history) > 2 * n
        z = random.standard_normal((self._size * (_CANDIDATES if screened else 1), n))
        for block in np.split(z, range(n, len(z), n)):  # orthogonal, with their lengths kept
            q, r = np.linalg.qr(block.T)
            block[:] = q.T * (np.sign(r.diagonal()) * np.linalg.norm(block, axis=1))[:, None]
        x = self._mean + self._sigma * (z @ self._root)
        if task.levels.any():  # a spread narrower than a level would never leave it
            jumps = (random.random(x.shape) < _LEVEL_JUMPS / n) & (task.levels > 0)
            x += jumps * random.choice([-1, 1], x.shape) / np.maximum(task.levels, 1)
        x = task.snap(np.where(task.unordered, self._mean, x))
        if screened:
            f, known, v = np.split(self._history, [1, 1 + n], axis=1)
            known, drawn = ((p - self._mean) @ self._inverse_root / self._sigma for p in (known, x))
            x = x[prescreen(known, f[:, 0], v, drawn)[: self._size]]
        self._drawn = x

    def _end_generation(self) -> None:
        rows, self._results, self._drawn = np.array(self._results), [], self._drawn[:0]
        n = self._task.n
        self._history = np.vstack([self._history, rows])[-min(40 + 8 * n, 400) :]
        f, v = rows[:, 0], rows[:, 1 + n :]
        ranked = order(f, infeasibility(f, v, typical_violations(v)))
        self._adapt((rows[ranked, 1 : 1 + n] - self._mean) / self._sigma)
        best = np.nan_to_num([v[ranked[0]].sum(), f[ranked[0]]], nan=np.inf).tolist()
        # It has stagnated if the median best of a window is no better than that of the one before.
        window = 10 + n
        self._bests = [*self._bests[1 - 2 * window :], best]
        if len(self._bests) == 2 * window:
            older, newer = sorted(self._bests[:window]), sorted(self._bests[window:])
            self.converged = newer[window // 2] >= older[window // 2]
        self.converged |= not _LEAST_SPREAD < self._sigma * self._d.max() < _MOST_SPREAD

    def _adapt(self, y: Floats) -> None:
        """Learn from a generation's steps `y`, best first."""
        size, n = y.shape
        rates = LearningRates.of(size, n)
        z = y @ self._inverse_root
        lengths = np.maximum(np.linalg.norm(z, axis=1), 1e-12)
        # A step that was snapped, or drawn for an older mean, may be far too long.
        cut = np.minimum(1.0, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        y, z, lengths = y * cut[:, None], z * cut[:, None], lengths * cut
        self._generation += 1
        self._mean = self._mean + self._sigma * (rates.positive @ y)
        h_sigma = self._adapt_paths_and_sigma(rates, y, z)
        w = rates.positive - rates.negative * n / lengths**2
        self._adapt_covariance(rates, w, y, z, h_sigma)

    def _adapt_paths_and_sigma(self, rates: LearningRates, y: Floats, z: Floats) -> bool:
        """Returns h_σ, which is false while σ grows so fast that the path of C is stalled."""
        n, c_sigma, c_c = self._task.n, rates.c_sigma, rates.c_c
        self._path_sigma *= 1 - c_sigma
        self._path_sigma += math.sqrt(c_sigma * (2 - c_sigma) * rates.mu_eff) * (rates.positive @ z)
        chi_n = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        length = float(np.linalg.norm(self._path_sigma)) / chi_n
        warm_up = math.sqrt(1 - (1 - c_sigma) ** (2 * self._generation))
        h_sigma = length / warm_up < 1.4 + 2 / (n + 1)
        self._path_c *= 1 - c_c
        self._path_c += h_sigma * math.sqrt(c_c * (2 - c_c) * rates.mu_eff) * (rates.positive @ y)
        self._sigma *= math.exp(min(1.0, c_sigma / rates.d_sigma * (length - 1)))
        return h_sigma

    def _adapt_covariance(
        self, rates: LearningRates, w: Floats, y: Floats, z: Floats, h_sigma: bool
    ) -> None:
        n, c_1, c_mu = self._task.n, rates.c_1, rates.c_mu
        variances = w @ z**2 + c_1 / rates.usual_c_mu * (self._path_c @ self._inverse_root) ** 2
        c_d = min(_FASTEST_LEARNING, rates.usual_c_mu * (n + 2) / 4) / self._diagonal_damping
        path, y = self._path_c / self._d, y / self._d
        stall_correction = (1 - h_sigma) * rates.c_c * (2 - rates.c_c)  # δ(h_σ)
        self._c *= 1 + c_1 * stall_correction - c_1 - c_mu * (1 - rates.negative.sum())
        self._c += c_1 * np.outer(path, path) + c_mu * (y.T * w) @ y
        self._decompose(np.exp(np.clip(0.5 * c_d * (variances - variances.mean()), -1, 1)))

    def _decompose(self, stretch: Floats) -> None:
        """Move C's diagonal into D, and take the root. The more skewed C is, the slower D moves."""
        spread = np.sqrt(np.maximum(self._c.diagonal(), 1e-14))
        self._d = self._d * spread * stretch
        self._d = np.maximum(self._d, 1e-12 * self._d.max())
        self._c = np.clip(self._c / np.outer(spread, spread), -1.0, 1.0)
        values, vectors = eigh(self._c)
        roots = np.sqrt(np.maximum(values, 1e-14))
        self._root = (vectors * roots) @ vectors.T * self._d
        self._inverse_root = (vectors / roots) @ vectors.T / self._d[:, None]
        self._diagonal_damping = max(1.0, math.sqrt(roots[-1] / roots[0]) - 1)
