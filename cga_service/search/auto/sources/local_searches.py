"""What the sources that run local searches have in common."""

from cga_service.search.auto.aims.choice import next_aim
from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.base import Source
from cga_service.search.base import Floats, State
from cga_service.search.state import own_names


class LocalSearches(Source):
    """It keeps the searches, and gives each its results. A proposal's note is its search's id."""

    is_local = True
    stored = own_names("_started", "_aims")
    fixed = (*Source.fixed, "searches")

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self.searches: list[LocalSearch] = []
        """The first is the first to be served."""
        self._started = self._aims = 0

    def save(self) -> State:
        return {"own": super().save(), "searches": [search.save() for search in self.searches]}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self.searches = [LocalSearch.restored(self.state, saved) for saved in state["searches"]]

    @property
    def queued(self) -> int:
        return self.searches[0].modeller.queued if self.searches else 0

    def observe(self, ticket: int, proposal: Proposal, outputs: Floats) -> None:
        if search := self._search_of(proposal):
            search.observe(ticket, proposal.z, self.state.aimed(outputs))

    def forget(self, ticket: int, proposal: Proposal) -> None:
        if search := self._search_of(proposal):
            search.forget(ticket)

    def _new_search(self, kind: type[Modeller], z: Floats, radius: float) -> LocalSearch:
        search, self._started = LocalSearch(self.state, kind, z, radius), self._started + 1
        search.id = self._started
        return search

    def _proposal(self, search: LocalSearch, ticket: int) -> Proposal | None:
        z = search.propose(ticket)
        return None if z is None else Proposal(self.name, z, [search.id])

    def _take_next_aim(self, gaps: bool) -> None:
        state = self.state
        state.aim_at(next_aim(state.archive, self._aims, state.random, gaps))
        self._aims += 1

    def _search_of(self, proposal: Proposal) -> LocalSearch | None:
        """Nothing, if that search has been dropped."""
        return next((search for search in self.searches if proposal.note == [search.id]), None)
