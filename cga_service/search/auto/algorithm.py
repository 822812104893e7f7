"""`auto`: three methods over one archive."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cga_service.search.auto.ledger import Ledger
from cga_service.search.auto.populations.cma_es import CmaEs
from cga_service.search.auto.populations.differential_evolution import Parentage, Shade
from cga_service.search.auto.portfolio import Method, Portfolio
from cga_service.search.auto.restarts.multistart import Multistart
from cga_service.search.auto.restarts.starts import Start
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Algorithm, Floats, Ints, Results, Task
from cga_service.search.numerics.outputs import outputs_of
from cga_service.search.state import Record, Stateful, own_names

_FROM_POPULATION = -2  # in place of a local search's id
_SPARE_TO_CMA_ES = 0.6  # its share of the workers that the local searches have no use for
_LARGEST_CMA_ES = 300  # variables: beyond, its matrices are large, and it learns too slowly
_REDRAWS = 5  # tries at a member of a population that is not likely to fail
_POLISH_RATIO = 5  # differential evolution spends this many times what polishing its leader does
_POLISH_RADIUS = 0.03


@dataclass
class _Origin(Record):
    stored = own_names("method", "search_id", "parentage")

    method: int
    search_id: int = _FROM_POPULATION
    """The id that `Multistart` gave with it."""
    parentage: list[Any] = field(default_factory=list)
    """The `Parentage` of a member of a population. CMA-ES uses only the count of restarts."""


class Auto(Stateful, Algorithm):
    """Trust-region searches, differential evolution and CMA-ES, sharing one budget."""

    stored = own_names(
        "_state",
        "_portfolio",
        "_multistart",
        "_shade",
        "_cma_es",
        "_ledger",
        "_since_polish",
    )

    def __init__(self, task: Task, seed: int) -> None:
        self._task = task
        self._state = SearchState(task, seed)
        self._portfolio = Portfolio(task.n, int(task.levels[self._state.coordinates.choice].sum()))
        self._multistart = Multistart(task, self._state)
        self._shade = Shade(task, self._state.random)
        self._cma_es = CmaEs(task, self._state.random)
        self._ledger = Ledger(_Origin)
        self._since_polish = 0

    def propose(self, count: int) -> Floats:
        x = np.empty((count, self._task.n))
        with np.errstate(all="ignore"):
            for row in range(count):
                design, origin = self._next_design()
                if rules := self._task.rules:  # so that its method is told what was simulated
                    design = rules.admit(design)
                x[row] = design
                self._ledger.add(design, origin)
                self._give_up_overdue()
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        for ticket, x, y in zip(tickets.tolist(), results.x, outputs_of(results), strict=True):
            self.take(ticket, x, y)

    def take(self, ticket: int, x: Floats, y: Floats) -> None:
        """One result, with its outputs as `outputs_of` gives them."""
        with np.errstate(all="ignore"):
            self._route_result(ticket, x, self._state.coordinates.from_cube(x).copy(), y.copy())
        self._give_up_overdue()

    @property
    def searches_finished(self) -> int:
        return self._multistart.finished

    def best(self) -> tuple[Floats, Floats] | None:
        """The best design and its outputs."""
        state = self._state
        return (
            None
            if state.best_z is None
            else (state.coordinates.to_cube(state.best_z), state.best_y)
        )

    def known(self) -> tuple[Floats, Floats]:
        """The recent designs and the best one, and their outputs."""
        x, y = self._state.coordinates.to_cube(self._state.archive.z), self._state.archive.y
        best = self.best()
        return (x, y) if best is None else (np.vstack([x, best[0]]), np.vstack([y, best[1]]))

    def batch_size(self) -> int:
        """A local search's geometry steps, or as many designs as hold one of its steps."""
        searches = self._multistart.searches
        queued = searches[0].queued if searches else 0
        return max(queued, int(1 / self._portfolio.shares[Method.TRUST_REGION]))

    def _next_design(self) -> tuple[Floats, _Origin]:
        """Ask the method whose turn it is. One that has nothing to offer passes the turn on."""
        method, state = self._portfolio.next_method(), self._state
        if method == Method.DIFFERENTIAL_EVOLUTION:
            self._polish_leader()
        if found := self._multistart.propose(self._ledger.proposed, method, len(self._ledger)):
            z, search_id = found
            return state.coordinates.to_cube(z), _Origin(method, search_id)
        if method == Method.TRUST_REGION:
            to_cma_es = state.random.random() < _SPARE_TO_CMA_ES
            method = Method.CMA_ES if to_cma_es else Method.DIFFERENTIAL_EVOLUTION
        suits_cma_es = self._task.n <= _LARGEST_CMA_ES and not self._task.unordered.all()
        if method == Method.CMA_ES and state.best_z is not None and suits_cma_es:
            if self._cma_es.converged:
                self._cma_es.restart(state.coordinates.to_cube(state.best_z))
            for _ in range(_REDRAWS):
                x, restart = self._cma_es.propose()
                if not state.archive.likely_to_fail(state.coordinates.from_cube(x)):
                    break
            return x, _Origin(Method.CMA_ES, parentage=[restart])
        self._since_polish += 1
        for _ in range(_REDRAWS):
            x, parentage = self._shade.propose()
            if not state.archive.likely_to_fail(state.coordinates.from_cube(x)):
                break
        return x, _Origin(Method.DIFFERENTIAL_EVOLUTION, parentage=list(parentage))

    def _polish_leader(self) -> None:
        """A population finds a basin long before its floor, so its leader gets a local search."""
        multistart, owner = self._multistart, Method.DIFFERENTIAL_EVOLUTION
        due = self._since_polish >= _POLISH_RATIO * max(multistart.last_cost, self._shade.size)
        if due and all(search.owner != owner for search in multistart.searches):
            self._since_polish = 0
            leader = self._state.coordinates.from_cube(self._shade.leader())
            multistart.start_search(Start(leader, _POLISH_RADIUS), owner)

    def _route_result(self, ticket: int, x: Floats, z: Floats, y: Floats) -> None:
        """Give a result to the search state, and to the method that proposed it."""
        state, proposal = self._state, self._ledger.close(ticket)
        f, v = y[0], state.archive.violations(y)
        if proposal is None or not proposal.is_of(x):
            if proposal:
                self._multistart.forget(proposal.origin.search_id, ticket)
            first = state.best_z is None
            self._multistart.best_is_foreign |= state.add(z, y, local=False) > 0 or first
            self._multistart.starts.offer(z, y)
            self._shade.adopt(x, f, v)
            return
        origin = proposal.origin
        local = origin.search_id != _FROM_POPULATION
        self._portfolio.credit(Method(origin.method), state.add(z, y, local=local))
        if local:
            self._multistart.observe(origin.search_id, ticket, z, y)
        elif origin.method == Method.DIFFERENTIAL_EVOLUTION:
            self._shade.observe(Parentage(*origin.parentage), x, f, v)
        else:
            self._cma_es.observe(Parentage(*origin.parentage).restart, x, f, v, len(self._ledger))
        if self._multistart.best_is_nonsmooth:
            self._multistart.best_is_nonsmooth = False
            self._portfolio.favour(Method.CMA_ES)

    def _give_up_overdue(self) -> None:
        for ticket, origin in self._ledger.give_up_overdue():
            self._multistart.forget(origin.search_id, ticket)
