"""The local searches of exact outputs: where each starts, what follows it, and whose turn it is."""

import numpy as np

from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.choice import first_modeller, next_modeller
from cga_service.search.auto.models.taylor.modeller import TaylorModeller, useful_workers
from cga_service.search.auto.models.taylor.smoothness import roughness_lapses
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.local_searches import LocalSearches
from cga_service.search.auto.sources.restarts.global_steps import GlobalSteps
from cga_service.search.auto.sources.restarts.starts import (
    RADIUS_OF_SAMPLE,
    Start,
    Starts,
    central,
)
from cga_service.search.base import Floats
from cga_service.search.state import own_names

SAMPLE, NEW_OPTION, GLOBAL = 0, -1, -2
"""In place of a search's id: a random design, the best with another option, a global step."""

_MOST_SEARCHES = 12  # at once
_MOST_IN_FLIGHT = 60  # designs for them, or a quarter of all; other sources get the rest
_RADIUS_OF_SEQUEL = 0.05  # of a search that takes over from another
_OTHER_BASIN = 0.25  # of a range
_FRUITLESS = 4  # searches of other choices that gain nothing, before the best is made precise
_TRIES = 3  # at a new search, since one may end before its first design


class Multistart(LocalSearches):
    """The oldest search is served first, and spare workers get global steps, or further starts.

    They all wait during a spell of global steps, and a design that it finds is then polished.
    With several objectives, each aim lasts until a search has ended with a feasible design known.
    """

    name = "restarts"
    stored = own_names(
        *(
            "starts",
            "last_cost",
            "_global_steps",
            "_best_is_owed_a_search",
            "_finished",
            "_polish_due",
        )
    )

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._global_steps, self.last_cost = GlobalSteps(state), 0
        """The evaluations that the last finished search spent."""
        self._forget_searches_and_starts()

    def _forget_searches_and_starts(self) -> None:
        self.starts, self.searches = Starts(self.state), []
        self._best_is_owed_a_search = self.state.best_z is not None
        """The best design is owed a search, as when it came from outside."""
        self._finished = 0
        self._polish_due = 0
        """The count of finished searches at which a best design that is only rough gets its own."""

    def propose(self, ticket: int) -> Proposal | None:
        state = self.state
        if state.task.objectives > 1 and (not self._aims or (self._finished and state.has_front)):
            self._take_next_aim(gaps=False)
            self._forget_searches_and_starts()
        self._best_is_owed_a_search |= roughness_lapses(state)
        if not self._global_steps.are_due:
            if self._best_is_owed_a_search and state.best_z is not None:
                self._best_is_owed_a_search, self.searches = False, []
                self.start_search(self.starts.at_best())
            if (found := self.of_searches(ticket, self.name)) or not self._has_room():
                return found
        if self._global_steps.are_due:  # also where a search has just ended
            return self._global(self._global_steps.next_design())
        is_spare = bool(self.searches) and len(state.ledger) < _MOST_IN_FLIGHT
        if is_spare and self._global_steps.are_possible:
            return self._global(self._global_steps.step())
        if self._finished and state.has_front:
            return None  # the next aim is due
        if self._finished and (z := self.starts.new_option()) is not None:
            return Proposal(self.name, z, [NEW_OPTION])
        for _ in range(_TRIES):
            if not (new := self._restart()):
                break
            if found := self._ask(new, ticket):
                return found
        return Proposal(self.name, self.starts.sample(), [SAMPLE])

    def of_searches(self, ticket: int, payer: str) -> Proposal | None:
        """From those that this source pays for. One that ends may leave a sequel, asked in turn."""
        asked: set[int] = set()
        while unasked := [s for s in self.searches if s.payer == payer and s.id not in asked]:
            asked.add(unasked[0].id)
            if found := self._ask(unasked[0], ticket):
                return found
        return None

    def observe(self, ticket: int, proposal: Proposal, outputs: Floats) -> None:
        if proposal.note == [SAMPLE]:
            self.starts.offer(proposal.z, self.state.aimed(outputs))
        elif proposal.note == [NEW_OPTION]:
            self.starts.take_new_option(proposal.z, self.state.aimed(outputs))
        elif proposal.note == [GLOBAL]:
            self._take_global_step(proposal.z, outputs)
        else:
            super().observe(ticket, proposal, outputs)
            search = self._search_of(proposal)
            # The pieces' search knows of its kinks already, and stumbles at each new one.
            if search and search.has_just_stumbled and isinstance(search.modeller, TaylorModeller):
                self._global_steps.after_poor_step(search.region.decisive)

    def adopt(self, z: Floats, outputs: Floats, is_best: bool) -> None:
        self._best_is_owed_a_search |= is_best
        self.starts.offer(z, self.state.aimed(outputs))

    def start_search(
        self, start: Start, payer: str = name, modeller: type[Modeller] | None = None
    ) -> LocalSearch:
        """Start a search, whose evaluations and gains count for its payer."""
        state = self.state
        z = state.admit(start.z) if start.y is None else start.z
        kind = modeller or first_modeller(state, z, self._finished)
        search = self._new_search(kind, z, start.radius)
        search.payer = payer
        if start.held is not None:
            search.region.held = start.held
        compares_choices = modeller is None and bool(state.coordinates.choice.any())
        search.stopping.coarse = compares_choices and search.modeller.foresees_convergence
        if (y := state.outputs(z) if start.y is None else start.y) is not None:
            search.start_with(y)
        self.searches.append(search)
        return search

    def _global(self, z: Floats | None) -> Proposal:
        if z is None:
            return Proposal(self.name, self.starts.sample(), [SAMPLE])
        return Proposal(self.name, z, [GLOBAL])

    def _take_global_step(self, z: Floats, outputs: Floats) -> None:
        """One that is far from the best design may lie in another basin."""
        state, y = self.state, self.state.aimed(outputs)
        self._global_steps.note_result()
        is_spare = bool(self.searches) and not self._global_steps.are_due
        if not (is_spare and self.searches[0].adopt(z, y)):
            self._best_is_owed_a_search |= state.best_z is z
        if state.best_z is not None and np.abs(z - state.best_z).max() > _OTHER_BASIN:
            self.starts.offer(z, y)

    def _has_room(self) -> bool:
        designs = max(_MOST_IN_FLIGHT, len(self.state.ledger) // 4)
        allowed = max(min(designs // useful_workers(self.state.task.n), _MOST_SEARCHES), 1)
        return sum(search.payer == self.name for search in self.searches) < allowed

    def _ask(self, search: LocalSearch, ticket: int) -> Proposal | None:
        if not (found := self._proposal(search, ticket)) and search.is_over:
            self._retire(search)
        return found

    def _restart(self) -> LocalSearch | None:
        state = self.state
        if not self._started:
            z = central(state, self.starts.random_design())
            return self.start_search(Start(z, RADIUS_OF_SAMPLE))
        if self._polish_due and state.best_z is not None and self._may_polish(state.best_z):
            self._polish_due = 0
            best = Start(state.best_z, _RADIUS_OF_SEQUEL, state.best_y)
            return self.start_search(best, modeller=TaylorModeller)
        start = self.starts.next_start(self._finished)
        busy = start is not None and any(self._same_choices(start.z, s) for s in self.searches)
        return None if start is None or busy else self.start_search(start)

    def _may_polish(self, best: Floats) -> bool:
        """Precision is wasted on a part that another may yet beat, so an untried one goes first.

        The wait has an end, as there may be many options, or one that the rules forbid.
        """
        choices = self.starts.choices
        due = self._polish_due + (_FRUITLESS if choices.awaits_search() else 0)
        return due <= self._finished or choices.is_decided(best)

    def _same_choices(self, z: Floats, search: LocalSearch) -> bool:
        choice = self.state.coordinates.choice
        return bool(choice.any() and (z == search.region.z)[choice].all())

    def _retire(self, search: LocalSearch) -> None:
        state, region = self.state, search.region
        self.searches.remove(search)
        is_best = region.best_f <= state.best_f and region.spent > 0
        sequel = next_modeller(search, is_best)
        # After a search that proposed nothing, another of its kind may do the same without end.
        if sequel and (region.spent or sequel is not type(search.modeller)):
            radius = _RADIUS_OF_SEQUEL if region.best_f < np.inf else RADIUS_OF_SAMPLE
            self.start_search(Start(region.z, radius, region.y), search.payer, sequel)
            return
        self._finished += 1
        self.last_cost = region.spent
        if search.payer == self.name and (is_best or not self.searches):
            self._global_steps.after_search(region.decisive)
        violations = state.archive.violations(region.y)
        merit = region.y[0] + np.abs(region.multipliers) @ violations
        known = region.multipliers.any() or not violations.any()
        value = min(region.best_f, merit if known else np.inf)
        self.starts.choices.record(region.z, value, searched=True)
        if is_best:
            state.best_multipliers = region.multipliers
            if search.stopping.coarse:
                self._polish_due = self._finished + _FRUITLESS
