"""The local searches: the method of each, what follows it, and whose turn it is."""

import numpy as np

from cga_service.search.auto.archive import LARGEST_DENSE
from cga_service.search.auto.local_search import LocalSearch
from cga_service.search.auto.piecewise.search import PiecewiseSearch
from cga_service.search.auto.portfolio import Method
from cga_service.search.auto.restarts.starts import RADIUS_OF_BEST, RADIUS_OF_SAMPLE, Start, Starts
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.separable.search import SeparableSearch
from cga_service.search.auto.trust_region.search import TrustRegionSearch, useful_workers
from cga_service.search.auto.trust_region.surrogate import ROUND_OFF_NOISE
from cga_service.search.base import Floats, State, Task
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.state import Stateful, own_names

SAMPLE, NEW_OPTION = 0, -1
"""In place of a search's id: a random design, and the best design with another option."""

_FEWEST_SEPARABLE = 25  # variables from which a search begins by separable approximation
_MOST_SEARCHES = 12  # at once
_MOST_IN_FLIGHT = 60  # designs for them, or a quarter of all; the populations get the rest
_CENTRAL_SHARE = 0.2  # of each range, about its middle: where a large problem's first search starts
_RADIUS_OF_SEQUEL = 0.05  # of a search that takes over from another
_FRUITLESS = 4  # searches of other choices that gain nothing, before the best is made precise

_METHODS: dict[str, type[LocalSearch]] = {
    "trust region": TrustRegionSearch,
    "separable": SeparableSearch,
    "piecewise": PiecewiseSearch,
}


class Multistart(Stateful):
    """The oldest search is served first, and workers that it cannot use get further starts."""

    stored = own_names(
        *("starts", "best_is_foreign", "best_is_nonsmooth", "last_cost", "_started", "_finished"),
        *("_noise_rechecked", "_polish_due"),
    )
    fixed = ("_state", "searches")

    def __init__(self, task: Task, state: SearchState) -> None:
        self._task, self._state, self.starts = task, state, Starts(task, state)
        self.searches: list[LocalSearch] = []
        self.best_is_foreign = False
        """The best design came from outside, and no search has started from it yet."""
        self.best_is_nonsmooth = False
        """The best search ended in a long series of poor steps that nothing explains."""
        self.last_cost = 0
        """The evaluations that the last finished search spent."""
        self._started = self._finished = 0
        self._noise_rechecked = False
        self._polish_due = 0
        """The count of finished searches at which a best design that is only rough gets its own."""

    @property
    def finished(self) -> int:
        """How many searches have ended with no sequel."""
        return self._finished

    def save(self) -> State:
        names = {method: name for name, method in _METHODS.items()}
        searches = [[names[type(search)], search.save()] for search in self.searches]
        return {"own": super().save(), "searches": searches}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self.searches = []
        for name, saved in state["searches"]:
            self.searches.append(_METHODS[name](self._state, np.zeros(self._task.n), 0.0))
            self.searches[-1].load(saved)

    def propose(self, ticket: int, owner: Method, in_flight: int) -> tuple[Floats, int] | None:
        """A position, and the id of the search that wants it, or `SAMPLE` or `NEW_OPTION`."""
        state = self._state
        if self.best_is_foreign and owner == Method.TRUST_REGION and state.best_z is not None:
            self.best_is_foreign, self.searches = False, []
            self.start_search(Start(state.best_z, RADIUS_OF_BEST, state.best_y))
        asked: set[int] = set()
        # One that ends may leave a sequel, which is asked in its turn.
        while search := next(
            (s for s in self.searches if s.owner == owner and s.id not in asked), None
        ):
            asked.add(search.id)
            if (z := self._ask(search, ticket)) is not None:
                return z, search.id
        if owner != Method.TRUST_REGION or not self._has_room(in_flight):
            return None
        if self._finished and (z := self.starts.new_option()) is not None:
            return z, NEW_OPTION
        for _ in range(3):  # a new search may end before its first design
            if (new := self._restart()) is None:
                break
            if (z := self._ask(new, ticket)) is not None:
                return z, new.id
        return self.starts.sample(), SAMPLE

    def observe(self, search_id: int, ticket: int, z: Floats, y: Floats) -> None:
        if search_id == SAMPLE:
            self.starts.offer(z, y)
        elif search_id == NEW_OPTION:
            self.starts.take_new_option(z, y)
        for search in self.searches:
            if search.id == search_id:
                search.observe(ticket, z, y)

    def forget(self, search_id: int, ticket: int) -> None:
        for search in self.searches:
            if search.id == search_id:
                search.forget(ticket)

    def start_search(
        self,
        start: Start,
        owner: int = Method.TRUST_REGION,
        method: type[LocalSearch] | None = None,
    ) -> LocalSearch:
        """Start a search, whose evaluations and gains count for its owner."""
        state = self._state
        if start.y is None:
            start = start._replace(z=state.admit(start.z))
        large = self._task.n >= _FEWEST_SEPARABLE and not start.seeks_new_levels
        # A separable approximation has had its chance if it found nothing feasible.
        large &= not self._finished or state.best_f < np.inf or self._task.n > LARGEST_DENSE
        # Along an equality a variable has no slope of its own, for a power law to be fitted to.
        if state.rules and self._task.n <= LARGEST_DENSE:
            large &= not LocalRules(state.rules, start.z).has_equality
        search = (method or (SeparableSearch if large else TrustRegionSearch))(
            state, start.z, start.radius
        )
        self._started += 1
        search.id, search.owner = self._started, int(owner)
        if isinstance(search, TrustRegionSearch):
            search.seeks_new_levels = start.seeks_new_levels
            if start.held is not None:
                search.region.held = start.held
            search.stopping.coarse = method is None and bool(state.coordinates.choice.any())
        if (y := state.archive.outputs(start.z) if start.y is None else start.y) is not None:
            search.start_with(y)
        self.searches.append(search)
        return search

    def _has_room(self, in_flight: int) -> bool:
        designs = max(_MOST_IN_FLIGHT, in_flight // 4)
        allowed = max(min(designs // useful_workers(self._task.n), _MOST_SEARCHES), 1)
        return sum(search.owner == Method.TRUST_REGION for search in self.searches) < allowed

    def _ask(self, search: LocalSearch, ticket: int) -> Floats | None:
        z = search.propose(ticket)
        if z is None and (search.ended or not search.waiting):
            self._retire(search)
        return z

    def _restart(self) -> LocalSearch | None:
        state = self._state
        if not self._started:
            z = self.starts.random_design()
            if self._task.n >= _FEWEST_SEPARABLE:
                # Among many random sizes, some are extreme, and far from any sensible design.
                central = state.coordinates.from_cube(
                    0.5 + _CENTRAL_SHARE * (state.coordinates.to_cube(z) - 0.5)
                )
                z = np.where(state.coordinates.choice, z, central)
            return self.start_search(Start(z, RADIUS_OF_SAMPLE))
        if self._polish_due and state.best_z is not None and self._may_polish(state.best_z):
            self._polish_due = 0
            best = Start(state.best_z, _RADIUS_OF_SEQUEL, state.best_y)
            return self.start_search(best, method=TrustRegionSearch)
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
        choice = self._state.coordinates.choice
        return bool(choice.any() and (z == search.centre[0])[choice].all())

    def _retire(self, search: LocalSearch) -> None:
        state, (z, y) = self._state, search.centre
        self.searches.remove(search)
        is_best = search.best_f <= state.best_f and search.spent > 0
        sequel = self._sequel(search, is_best)
        # After a search that proposed nothing, another of its kind may do the same without end.
        if sequel and (search.spent or sequel[0] is not type(search)):
            self.start_search(Start(z, sequel[1], y), search.owner, sequel[0])
            return
        self._finished += 1
        self.last_cost = search.spent
        state.note_levels_tried(z)
        merit = y[0] + np.abs(search.multipliers) @ state.archive.violations(y)
        known = search.multipliers.any() or not state.archive.violations(y).any()
        self.starts.choices.record(z, min(search.best_f, merit if known else np.inf), searched=True)
        if is_best:
            state.best_multipliers = search.multipliers
            self.best_is_nonsmooth |= search.ended_nonsmooth
            if isinstance(search, TrustRegionSearch) and search.stopping.coarse:
                self._polish_due = self._finished + _FRUITLESS

    def _sequel(self, search: LocalSearch, is_best: bool) -> tuple[type[LocalSearch], float] | None:
        """The method, and the first radius, of a search that carries on where this one ended."""
        if isinstance(search, SeparableSearch) and is_best and self._task.n <= LARGEST_DENSE:
            feasible = search.best_f < np.inf
            return TrustRegionSearch, _RADIUS_OF_SEQUEL if feasible else RADIUS_OF_SAMPLE
        if isinstance(search, PiecewiseSearch) and is_best and search.stalled:
            return TrustRegionSearch, _RADIUS_OF_SEQUEL
        if not isinstance(search, TrustRegionSearch):
            return None
        if search.region.noise < self._state.least_noise:  # the noise was found only at its end
            return TrustRegionSearch, _RADIUS_OF_SEQUEL
        if search.smoothness.rough:
            return PiecewiseSearch, _RADIUS_OF_SEQUEL
        noisy = search.region.noise > ROUND_OFF_NOISE and not search.stopping.coarse
        if (
            is_best
            and noisy
            and not self._noise_rechecked
            and not self._state.least_noise
            and search.best_f < np.inf
        ):
            # What passed for noise may have been a poor fit. A fresh search will tell.
            self._noise_rechecked = True
            return TrustRegionSearch, search.region.noise_radius
        return None
