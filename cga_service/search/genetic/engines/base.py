"""What the engines share: a population, how it breeds, and who keeps a place in it."""

from functools import partial
from typing import Any

import numpy as np

from cga_service.search.base import Algorithm, Floats, Ints, Results, State, Task
from cga_service.search.genetic import niching
from cga_service.search.genetic.engines.failures import RecentFailures
from cga_service.search.genetic.engines.lineage import RIVAL, SECOND, blank
from cga_service.search.genetic.nsga2 import for_several_objectives
from cga_service.search.genetic.operators.crossover import CROSSOVERS
from cga_service.search.genetic.operators.encoding import ENCODINGS
from cga_service.search.genetic.operators.mutation import MUTATIONS
from cga_service.search.genetic.operators.selection import SELECTIONS
from cga_service.search.genetic.operators.variation import Variation
from cga_service.search.genetic.parts import Table, parameters
from cga_service.search.genetic.population import Population, Ranking, Stage
from cga_service.search.genetic.scales import Scales
from cga_service.search.genetic.strategies import STRATEGIES
from cga_service.search.genetic.strategies.base import Context
from cga_service.search.state import Stateful, own_names

_REBREEDINGS = 20  # of a child that is likely to fail. The last stands, so no region is shut


class Engine(Stateful, Algorithm):
    """Built from resolved settings. Subclasses decide when to breed and when to take results in."""

    stored = own_names(
        "size", "rng", "scales", "strategy", "members", "order", "fitness", "proposed", "observed"
    )
    fixed = ("settings", "variation", "signature", "failures")
    supports_several_objectives = True

    def __init__(self, settings: dict[str, Any], task: Task, seed: int) -> None:
        self.settings = settings
        self.task = task
        self.size = _size(settings["population"], task.n)
        self.rng = np.random.default_rng(seed)
        self.scales = Scales(task.m, settings["normalize"])
        self.selection = _build(SELECTIONS, settings["selection"])
        self.niching: niching.Niching = _build(niching.NICHINGS, settings["niching"])
        self.variation = Variation(
            _build(ENCODINGS, settings["encoding"]).code(task),
            [_build(CROSSOVERS, table) for table in settings["crossover"]],
            [_build(MUTATIONS, table) for table in settings["mutation"]],
            single=settings["variation"] == "single",
            fresh=settings["cull"] == "clones",
        )
        kind = STRATEGIES[name := settings["strategy"]["name"]]
        build = kind if task.objectives == 1 else partial(for_several_objectives, name, kind)
        self.strategy = build(
            kind.Parameters.parse(parameters(settings["strategy"])),
            Context(task, self.size, self.scales, self.variation, self.rng, self.niching.reranks),
        )
        self.signature = np.random.default_rng(0).uniform(1, 2, task.n)
        self.members = Population.empty(task)
        self.order = np.empty(0, dtype=np.int64)
        self.fitness: Floats | None = None
        self.proposed = 0
        self.observed = 0
        self.failures = RecentFailures(task)

    def save(self) -> State:
        """A state with no recent failure has no key for them."""
        return super().save() | ({"failures": self.failures.save()} if len(self.failures) else {})

    def load(self, state: State) -> None:
        super().load({key: value for key, value in state.items() if key != "failures"})
        self.failures = RecentFailures(self.task)
        if "failures" in state:
            self.failures.load(state["failures"])

    def coefficients(self) -> Floats | None:
        return self.strategy.coefficients()

    def population(self) -> Results | None:
        return self.members.unpack(self.scales.violation) if len(self.members) else None

    @property
    def stage(self) -> Stage:
        t = max(self.observed // self.size - 1, 0)
        return Stage(t, min(t / max(self.task.budget / self.size - 1, 1), 1.0))

    def _breed(self, count: int) -> tuple[Floats, Ints]:
        """At least `count` new designs, and a note on each."""
        x, notes = self._brood(count)
        if not self.failures.are_many:
            return x, notes
        is_risky, rows = self.failures.risk_test(), np.arange(len(x))
        for _ in range(_REBREEDINGS):
            if not len(rows := rows[is_risky(x[rows])]):
                break
            others, other_notes = self._brood(len(rows))
            x[rows], notes[rows, RIVAL] = others[: len(rows)], other_notes[: len(rows), RIVAL]
        return x, notes

    def _brood(self, count: int) -> tuple[Floats, Ints]:
        population, rng = self.members, self.rng
        all_failed = population.failures == len(population)
        if all_failed or (self.fitness is not None and self.fitness.min() == np.inf):
            # There is nobody to learn from, or nobody yet.
            return self._sample(count), blank(count)
        ranking = self._niched(population, Ranking(self.order, self.fitness))

        def duel(queue: Ints) -> Ints:
            return self.strategy.duel(population, ranking.rank, queue)

        def choose(matings: int, size: int) -> Ints:
            parents: Ints = self.selection.select(matings * size, ranking, duel, rng)
            if size == 2 and self.settings["mating"] == "nearest":
                return niching.match(parents, population.x, ranking, self.task)
            return parents.reshape(matings, size)

        brood = self.variation.breed(population.x, count, choose, self.stage, rng)
        notes = blank(len(brood.x))
        notes[:, SECOND] = brood.second
        if self.niching.crowds:
            notes[:, RIVAL] = self.niching.aim(population.x, brood, self.task)
        return brood.x, notes

    def _sample(self, count: int) -> Floats:
        x = self.rng.random((count, self.task.n))
        if self.settings["sampling"] == "latin":
            x = (self.rng.random(x.shape).argsort(axis=0) + x) / count
        code = self.variation.code
        return code.decode(code.encode(x))

    def _receive(self, rows: Floats, notes: Ints | None = None) -> Population:
        """Make packed results comparable with the population."""
        arrivals = self.members.like(rows)
        self.scales.apply(arrivals)
        self.failures.add(arrivals)
        if self.settings["cull"] == "clones":
            arrivals.kin[:] = (arrivals.x * self.signature).sum(axis=1)
        elif self.settings["cull"] == "siblings" and notes is not None:
            tickets = arrivals.tickets
            arrivals.kin[:] = np.where(tickets < 0, np.nan, tickets - notes[:, SECOND])
        return arrivals

    def _rank(self, pool: Population) -> Ranking:
        """The strategy's ranking, with the failed designs after all others."""
        if not pool.failures:
            return self.strategy.rank(pool)
        failed = pool.failed
        done = np.flatnonzero(~failed)
        if not len(done):
            return Ranking(np.arange(len(pool)))
        ranking, fitness = self.strategy.rank(pool[done]), None
        if ranking.fitness is not None:
            fitness = np.full(len(pool), np.inf)
            fitness[done] = ranking.fitness
        return Ranking(np.concatenate((done[ranking.order], np.flatnonzero(failed))), fitness)

    def _niched(self, pool: Population, ranking: Ranking) -> Ranking:
        niched = self.niching.rerank(pool.x, ranking, self.task)
        if niched is ranking or not pool.failures:
            return niched
        fitness = np.where(pool.failed, np.inf, -niched.weights())
        return Ranking(_failed_last(pool, niched.order), fitness)

    def _survivors(self, pool: Population, ranking: Ranking, count: int) -> Ints:
        """The positions of the `count` designs with the best claim to a place."""
        if len(pool) <= count:
            return ranking.order
        order = self.strategy.survival(pool, self._niched(pool, ranking).order)
        if self.settings["cull"] != "none":
            order = _kin_last(pool.kin[order], order)
        return _failed_last(pool, order)[:count]

    def _replace(self, pool: Population, new: int, notes: Ints | None) -> Ints:
        """Choose the members from a pool of `new` arrivals and then the members so far.

        Gives their positions in it. A tie goes to the newcomer, so that a plateau can be crossed.
        """
        ranking = self._rank(pool)
        if self.niching.crowds and len(pool) - new == self.size:
            rivals = np.full(new, -1) if notes is None else notes[:, RIVAL].copy()
            if (free := rivals < 0).any():
                x = pool.x
                rivals[free] = self.niching.rivals(x[new:], x[:new][free], self.task, self.rng)
            best = ranking.rank[new:].copy()
            np.minimum.at(best, rivals, ranking.rank[:new])
            kept = ranking.order[best]
        else:
            kept = self._survivors(pool, ranking, self.size)
        self.members = pool[kept]
        ranking = ranking.among(kept)
        self.order, self.fitness = ranking.order, ranking.fitness
        return kept


def _kin_last(kin: Floats, order: Ints) -> Ints:
    """Move to the end each design that has kin before it."""
    ascending = kin.copy()
    ascending.sort()
    repeated = ascending[1:] == ascending[:-1]
    if not np.count_nonzero(repeated):
        return order
    surplus = np.zeros(len(order), dtype=bool)
    surplus[kin.argsort(kind="stable")[1:]] = repeated
    return order[surplus.argsort(kind="stable")]


def _failed_last(pool: Population, order: Ints) -> Ints:
    return order[pool.failed[order].argsort(kind="stable")] if pool.failures else order


def _build(kinds: dict[str, Any], table: Table) -> Any:
    return kinds[table["name"]].parse(parameters(table))


def _size(population: int | str, n: int) -> int:
    if isinstance(population, int):
        return population
    return min(max(4 * n, 20), 100) if population == "auto" else max(int(population[:-1]) * n, 2)
