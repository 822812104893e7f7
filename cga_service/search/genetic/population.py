"""Evaluated designs, their order of merit, and how far a run has come."""

from dataclasses import dataclass, replace

import numpy as np

from cga_service.search.base import Bools, Floats, Ints, Results, Task
from cga_service.search.state import Stateful, own_names

_TICKET, _KIN, _FEASIBLE, _FAILED, _F, _V = range(6)


class Population(Stateful):
    """Designs as the rows of one array, so that choosing or joining some is one operation."""

    stored = own_names("rows", "m")

    def __init__(self, rows: Floats, m: int) -> None:
        self.rows = rows
        self.m = m

    @classmethod
    def empty(cls, task: Task) -> "Population":
        width = _V + 2 * task.m + task.n
        if task.objectives > 1:
            return SeveralObjectives(
                np.empty((0, width + task.objectives)), task.m, task.objectives
            )
        return cls(np.empty((0, width)), task.m)

    def like(self, rows: Floats) -> "Population":
        """Other designs of the same task."""
        return Population(rows, self.m)

    @staticmethod
    def pack(tickets: Ints, results: Results) -> Floats:
        """The rows for these results."""
        k, m = results.v.shape
        rows = np.empty((k, _V + 2 * m + results.x.shape[1]))
        rows[:, _TICKET] = tickets
        rows[:, _KIN] = np.nan
        rows[:, _FEASIBLE] = results.feasible
        rows[:, _FAILED] = results.failed
        rows[:, _F] = results.f
        rows[:, _V : _V + m] = results.v
        rows[:, _V + m : _V + 2 * m] = results.c
        rows[:, _V + 2 * m :] = results.x
        return rows if results.objectives is None else np.hstack((rows, results.objectives))

    def unpack(self, scales: Floats) -> Results:
        """A copy as results, given what the violations were divided by."""
        c = self.rows[:, _V + self.m : _V + 2 * self.m].copy()
        v = np.where(self.failed[:, None], np.inf, self.v * scales)
        return Results(self.x.copy(), self.f.copy(), c, v, self.feasible, self.failed)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Ints | Bools | slice) -> "Population":
        if isinstance(which, np.ndarray) and which.dtype.kind == "i":
            return self.like(self.rows.take(which, axis=0))  # faster than indexing
        return self.like(self.rows[which])

    def __add__(self, other: "Population") -> "Population":
        return self.like(np.concatenate((self.rows, other.rows)))

    @property
    def x(self) -> Floats:
        """(k, n) the designs, in the unit cube."""
        return self.rows[:, _V + 2 * self.m :]

    @property
    def f(self) -> Floats:
        """(k,) the objective, to be minimised. NaN where it is missing."""
        return self.rows[:, _F]

    @property
    def objectives(self) -> Floats:
        """(k, p) every objective, as `f` is the first."""
        return self.f[:, None]

    def with_objective(self, f: Floats) -> "Population":
        """A copy that has this objective alone."""
        rows = self.rows[:, : _V + 2 * self.m + self.x.shape[1]].copy()
        rows[:, _F] = f
        return Population(rows, self.m)

    @property
    def v(self) -> Floats:
        """(k, m) the violations, normalised if the settings say so."""
        return self.rows[:, _V : _V + self.m]

    @property
    def feasible(self) -> Bools:
        return self.rows[:, _FEASIBLE].astype(bool)

    @property
    def failed(self) -> Bools:
        return self.rows[:, _FAILED].astype(bool)

    @property
    def failures(self) -> int:
        """How many failed. Mostly none did, and this is the quickest way to tell."""
        return len(self.rows[:, _FAILED].nonzero()[0])

    @property
    def tickets(self) -> Floats:
        return self.rows[:, _TICKET]

    @property
    def kin(self) -> Floats:
        """(k,) equal for designs of which only the best should survive. NaN for none."""
        return self.rows[:, _KIN]

    def completed(self) -> "Population":
        """Those that did not fail."""
        return self[~self.failed] if self.failures else self

    def objective(self) -> Floats:
        """`f`, with the worst known value wherever it is missing, or 0 if none is known."""
        f = self.f
        missing = np.isnan(f)
        if not np.count_nonzero(missing):
            return f
        return np.where(missing, 0.0 if missing.all() else np.nanmax(f), f)


class SeveralObjectives(Population):
    """A population whose rows end with their `p` objectives."""

    fixed = ("p",)

    def __init__(self, rows: Floats, m: int, p: int) -> None:
        super().__init__(rows, m)
        self.p = p

    def like(self, rows: Floats) -> Population:
        return SeveralObjectives(rows, self.m, self.p)

    def unpack(self, scales: Floats) -> Results:
        return replace(super().unpack(scales), objectives=self.objectives.copy())

    @property
    def x(self) -> Floats:
        return self.rows[:, _V + 2 * self.m : -self.p]

    @property
    def objectives(self) -> Floats:
        return self.rows[:, -self.p :]


class Ranking:
    """An order of merit, with the fitness behind it if that is one number a design."""

    def __init__(self, order: Ints, fitness: Floats | None = None) -> None:
        self.order = order
        """Positions in the population, the best design's first."""
        self.fitness = fitness
        """By position, to be minimised. +inf for a design with no chance."""
        self._rank: Ints | None = None

    @classmethod
    def by(cls, fitness: Floats) -> "Ranking":
        return cls(fitness.argsort(kind="stable"), fitness)

    @classmethod
    def tiered(cls, first: Bools, f: Floats, violation: Floats) -> "Ranking":
        """The `first` designs by objective, and then the others by violation."""
        if np.count_nonzero(first) == len(first):
            return cls.by(f)
        return cls(np.lexsort((np.where(first, f, violation), ~first)))

    @property
    def rank(self) -> Ints:
        """By position, 0 for the best."""
        if self._rank is None:
            self._rank = np.empty(len(self.order), dtype=np.int64)
            self._rank[self.order] = np.arange(len(self.order))
        return self._rank

    def weights(self) -> Floats:
        """Shares for proportional selection and for fitness sharing.

        They are the fitness itself where a positive quantity is maximised. Any other fitness has
        no natural zero, and the shares then fall linearly with rank.
        """
        if self.fitness is not None:
            live = self.fitness < np.inf
            best = self.fitness[self.order[0]]
            if -np.inf < best < 0 and (self.fitness[live] <= 0).all():
                weights: Floats = np.where(live, self.fitness / best, 0.0)
                return weights
        return 1.0 - self.rank / len(self.order)

    def among(self, kept: Ints) -> "Ranking":
        """The ranking of `population[kept]`."""
        fitness = None if self.fitness is None else self.fitness[kept]
        return Ranking(self.rank[kept].argsort(kind="stable"), fitness)


@dataclass(frozen=True, slots=True)
class Stage:
    """How far a run has come, for schedules."""

    generation: int
    """t: 0 for the first population, then one more for each population's worth of results."""
    progress: float
    """t / t_max, from 0 to 1, where t_max is the last generation that the budget allows."""
