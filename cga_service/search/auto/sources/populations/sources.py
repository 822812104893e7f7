"""The two populations, as sources. They work in the unit cube."""

from collections.abc import Callable
from typing import TypeVar

from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.base import Source
from cga_service.search.auto.sources.populations.cma_es import CmaEs
from cga_service.search.auto.sources.populations.differential_evolution import Parentage, Shade
from cga_service.search.auto.sources.restarts.multistart import Multistart
from cga_service.search.auto.sources.restarts.starts import Start
from cga_service.search.base import Floats
from cga_service.search.state import own_names

_REDRAWS = 5  # tries at a member that is not likely to fail
_POLISH_RATIO = 5  # differential evolution spends this many times what polishing its leader does
_POLISH_RADIUS = 0.03

Note = TypeVar("Note")


def _drawn(state: SearchState, draw: Callable[[], tuple[Floats, Note]]) -> tuple[Floats, Note]:
    for _ in range(_REDRAWS):
        x, note = draw()
        if not state.archive.likely_to_fail(z := state.coordinates.from_cube(x)):
            break
    return z, note


def _result(state: SearchState, z: Floats, outputs: Floats) -> tuple[Floats, float, Floats]:
    y = state.aimed(outputs)
    return state.coordinates.to_cube(z), float(y[0]), state.archive.violations(y)


class ShadeSource(Source):
    """Differential evolution. It finds a basin long before its floor, so its leader gets a local
    search now and then."""

    name = "evolution"
    stored = own_names("_shade", "_since_polish")
    fixed = (*Source.fixed, "_multistart")

    def __init__(self, state: SearchState, multistart: Multistart) -> None:
        super().__init__(state)
        self._shade, self._multistart = Shade(state.task, state.random), multistart
        self._since_polish = 0

    def propose(self, ticket: int) -> Proposal:
        state, multistart = self.state, self._multistart
        due = self._since_polish >= _POLISH_RATIO * max(multistart.last_cost, self._shade.size)
        if due and all(search.payer != self.name for search in multistart.searches):
            self._since_polish, leader = 0, state.coordinates.from_cube(self._shade.leader())
            multistart.start_search(Start(leader, _POLISH_RADIUS), self.name)
        if found := multistart.of_searches(ticket, self.name):
            return found
        self._since_polish += 1
        z, parentage = _drawn(state, self._shade.propose)
        return Proposal(self.name, z, list(parentage))

    def observe(self, ticket: int, proposal: Proposal, outputs: Floats) -> None:
        self._shade.observe(Parentage(*proposal.note), *_result(self.state, proposal.z, outputs))

    def adopt(self, z: Floats, outputs: Floats, is_best: bool) -> None:
        self._shade.adopt(*_result(self.state, z, outputs))


class CmaEsSource(Source):
    """CMA-ES, from the best design."""

    name = "adaptation"
    stored = own_names("_cma_es")

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._cma_es = CmaEs(state.task, state.random)

    def propose(self, ticket: int) -> Proposal | None:
        state = self.state
        if state.best_z is None or state.task.unordered.all():
            return None
        if self._cma_es.converged:
            self._cma_es.restart(state.coordinates.to_cube(state.best_z))
        z, restart = _drawn(state, self._cma_es.propose)
        return Proposal(self.name, z, [restart])

    def observe(self, ticket: int, proposal: Proposal, outputs: Floats) -> None:
        result = _result(self.state, proposal.z, outputs)
        self._cma_es.observe(proposal.note[0], *result, len(self.state.ledger))
