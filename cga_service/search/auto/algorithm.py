"""`auto`: three methods over one archive, and the record of which proposal belongs to which."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.populations.cma_es import CmaEs
from cga_service.search.auto.populations.differential_evolution import Parentage, Shade
from cga_service.search.auto.portfolio import Method, Portfolio
from cga_service.search.auto.restarts.multistart import Multistart
from cga_service.search.auto.restarts.starts import Start
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Algorithm, Floats, Ints, Results, State, Task
from cga_service.search.numerics.outputs import outputs_of
from cga_service.search.state import Stateful, own_names

_MOST_OPEN = 4096  # proposals remembered; the result of an older one is taken as a user's own
# A proposal is given up once this many other results have come, and more for each in flight.
_WAIT, _WAIT_PER_OPEN = 20, 8
_SUBSTITUTED = 1e-6  # a result further than this from its proposal is of another design
_FROM_POPULATION = -2  # in place of a local search's id
_SPARE_TO_CMA_ES = 0.6  # its share of the workers that the local searches have no use for
_LARGEST_CMA_ES = 300  # variables: beyond, its matrices are large, and it learns too slowly
_REDRAWS = 5  # tries at a member of a population that is not likely to fail
_POLISH_RATIO = 5  # differential evolution spends this many times what polishing its leader does
_POLISH_RADIUS = 0.03
_NO_PARENTAGE = Parentage(0)


class _Proposal(NamedTuple):
    """A design whose result has not come."""

    deadline: int
    """The count of results by which it is given up."""
    method: Method
    search_id: int
    """The id that `Multistart` gave with it, or `_FROM_POPULATION`."""
    parentage: Parentage
    """Where a member of a population came from. CMA-ES uses only the count of restarts."""
    x: Floats


class Auto(Stateful, Algorithm):
    """Trust-region searches, differential evolution and CMA-ES, sharing one budget."""

    stored = own_names(
        "_state",
        "_portfolio",
        "_multistart",
        "_shade",
        "_cma_es",
        "_tickets",
        "_observed",
        "_since_polish",
    )
    fixed = ("_open",)

    def __init__(self, task: Task, seed: int) -> None:
        self._task = task
        self._state = SearchState(task, seed)
        self._portfolio = Portfolio(task.n, int(task.levels[self._state.coordinates.choice].sum()))
        self._multistart = Multistart(task, self._state)
        self._shade = Shade(task, self._state.random)
        self._cma_es = CmaEs(task, self._state.random)
        self._open: dict[int, _Proposal] = {}
        self._tickets = self._observed = self._since_polish = 0

    def propose(self, count: int) -> Floats:
        x = np.empty((count, self._task.n))
        with np.errstate(all="ignore"):
            for row in range(count):
                deadline = self._observed + _WAIT_PER_OPEN * len(self._open) + _WAIT
                proposal = _Proposal(deadline, *self._next_design())
                if rules := self._task.rules:  # so that its method is told what was simulated
                    proposal = proposal._replace(x=rules.admit(proposal.x))
                x[row], self._open[self._tickets] = proposal.x, proposal
                self._tickets += 1
                if len(self._open) > _MOST_OPEN:
                    self._drop_proposal(next(iter(self._open)))
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        for ticket, x, y in zip(tickets.tolist(), results.x, outputs_of(results), strict=True):
            self.take(ticket, x, y)

    def take(self, ticket: int, x: Floats, y: Floats) -> None:
        """One result, with its outputs as `outputs_of` gives them."""
        with np.errstate(all="ignore"):
            self._route_result(ticket, x, self._state.coordinates.from_cube(x).copy(), y.copy())
        while self._open and self._open[oldest := next(iter(self._open))].deadline < self._observed:
            self._drop_proposal(oldest)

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

    def save(self) -> State:
        rows = [
            [ticket, deadline, method, search_id, *parentage, *x]
            for ticket, (deadline, method, search_id, parentage, x) in self._open.items()
        ]
        return {"own": super().save(), "open": np.array(rows).reshape(-1, 8 + self._task.n)}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self._open = {}
        for row in state["open"].copy():
            ticket, deadline, method, search_id, restart, slot = map(int, row[:6])
            parentage = Parentage(restart, slot, *row[6:8].tolist())
            self._open[ticket] = _Proposal(deadline, Method(method), search_id, parentage, row[8:])

    def _next_design(self) -> tuple[Method, int, Parentage, Floats]:
        """Ask the method whose turn it is. One that has nothing to offer passes the turn on."""
        method, state = self._portfolio.next_method(), self._state
        if method == Method.DIFFERENTIAL_EVOLUTION:
            self._polish_leader()
        if found := self._multistart.propose(self._tickets, method, len(self._open)):
            z, search_id = found
            return method, search_id, _NO_PARENTAGE, state.coordinates.to_cube(z)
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
            return Method.CMA_ES, _FROM_POPULATION, Parentage(restart), x
        self._since_polish += 1
        for _ in range(_REDRAWS):
            x, parentage = self._shade.propose()
            if not state.archive.likely_to_fail(state.coordinates.from_cube(x)):
                break
        return Method.DIFFERENTIAL_EVOLUTION, _FROM_POPULATION, parentage, x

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
        state, proposal = self._state, self._open.get(ticket)
        f, v = y[0], state.archive.violations(y)
        self._observed += 1
        if proposal is None or np.abs(proposal.x - x).max() > _SUBSTITUTED:
            self._drop_proposal(ticket)
            first = state.best_z is None
            self._multistart.best_is_foreign |= state.add(z, y, local=False) > 0 or first
            self._multistart.starts.offer(z, y)
            self._shade.adopt(x, f, v)
            return
        del self._open[ticket]
        local = proposal.search_id != _FROM_POPULATION
        self._portfolio.credit(proposal.method, state.add(z, y, local=local))
        if local:
            self._multistart.observe(proposal.search_id, ticket, z, y)
        elif proposal.method == Method.DIFFERENTIAL_EVOLUTION:
            self._shade.observe(proposal.parentage, x, f, v)
        else:
            self._cma_es.observe(proposal.parentage.restart, x, f, v, len(self._open))
        if self._multistart.best_is_nonsmooth:
            self._multistart.best_is_nonsmooth = False
            self._portfolio.favour(Method.CMA_ES)

    def _drop_proposal(self, ticket: int) -> None:
        if proposal := self._open.pop(ticket, None):
            self._multistart.forget(proposal.search_id, ticket)
