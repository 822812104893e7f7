"""The local searches of noisy outputs, and how they look beyond an optimum: eq. 16 of noise.md."""

import numpy as np

from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.local.search import LocalSearch
from cga_service.search.auto.models.quadratic.modeller import LARGEST_RADIUS, QuadraticModeller
from cga_service.search.auto.models.quadratic.step import SolvedStep, StepSolver
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.local_searches import LocalSearches
from cga_service.search.auto.sources.repeats import Repeats
from cga_service.search.base import Floats
from cga_service.search.state import own_names

# Results per variable with no clear improvement, after which a search...
_PATIENCE = 15  # makes an excursion to a random design,
_PATIENCE_WITH_OPTIONS = 3  # or to a promising option or level,
_PATIENCE_AWAY = 3  # or comes back
_PATIENCE_GROWTH = 1.5  # after each fruitless excursion to a random design
_HOPELESS = 0.6  # a jump whose net cost is more than this share of its effects is not tried
_LEAST_EFFECT = 2.0  # in standard deviations of the noise. Steps cope with smaller jumps
_WIDENING = 2.5  # of the radii, as another option may need quite other sizes


def _modeller(search: LocalSearch) -> QuadraticModeller:
    assert isinstance(search.modeller, QuadraticModeller)
    return search.modeller


class Excursions(LocalSearches):
    """A noisy search never converges, so a settled one is set aside for another, and taken up again
    unless that does better. With several objectives it moves on to the next aim instead."""

    name = "excursions"
    stored = own_names("tried", "fruitless")
    fixed = (*LocalSearches.fixed, "_repeats")

    def __init__(self, state: SearchState, repeats: Repeats) -> None:
        """During an excursion there are two searches: the one that is away, and that at home."""
        super().__init__(state)
        self._repeats = repeats
        self.tried: list[list[float]] = []
        """The jumps tried from the present home: each a column and its position."""
        self.fruitless = 0

    def propose(self, ticket: int) -> Proposal | None:
        if not self.searches or self.searches[0].ended:
            if self.state.best_z is None:
                return None
            self._start_afresh(LARGEST_RADIUS)
        search = self.searches[0]
        found, modeller = self._proposal(search, ticket), _modeller(search)
        if latest := modeller.latest:
            modeller.latest = None
            self._after_step(search, *latest)
        return found

    def _after_step(self, search: LocalSearch, solver: StepSolver, move: SolvedStep) -> None:
        state, modeller = self.state, _modeller(search)
        idle, is_away = modeller.idle / (state.task.n + 1), len(self.searches) > 1
        is_inside = not modeller.best_predicted[0]
        if state.task.objectives > 1 and is_inside and not is_away:
            if modeller.idle:
                self._leave_aim(modeller, solver, move)
            return
        self._repeats.consider(solver, move, is_away)
        if is_away:
            self._stay_or_return(idle)
        elif is_inside and idle > _PATIENCE_WITH_OPTIONS and self._switch(search, solver, move):
            return
        elif idle > _PATIENCE * _PATIENCE_GROWTH**self.fruitless:
            self.fruitless += is_inside
            anywhere = state.coordinates.from_cube(state.random.random(state.task.n))
            self._start(state.admit(anywhere), LARGEST_RADIUS / 2)

    def _leave_aim(self, modeller: QuadraticModeller, solver: StepSolver, move: SolvedStep) -> None:
        """For its sequel, or else for the next aim, once its design has been put forward."""
        state = self.state
        f = solver.model.natural(move.z)[: state.task.objectives]
        if sequel := state.aim.sequel(f, state.archive.noise_at_ends()):
            state.aim_at(sequel)
            modeller.best_predicted, modeller.fresh = [np.inf, np.inf], modeller.cycle
        else:
            self._repeats.consider(solver, move, away=False)
            self._start_afresh(modeller.radii)

    def _start_afresh(self, radii: Floats | float) -> None:
        """From the best design, for the next aim if there are several, and with a fit at once.

        That need not be a member: only a stray sample shows another piece of the front.
        """
        state = self.state
        if state.task.objectives > 1:
            self._take_next_aim(gaps=True)
        assert state.best_z is not None
        modeller = _modeller(self._start(state.best_z, radii))
        modeller.fresh, self.searches = modeller.cycle, self.searches[:1]

    def _start(self, z: Floats, radii: Floats | float) -> LocalSearch:
        search = self._new_search(QuadraticModeller, z, LARGEST_RADIUS)
        search.start_with(self.state.best_y)  # only its regression knows a centre's outputs
        modeller = _modeller(search)
        modeller.radii = np.minimum(modeller.radii, radii)
        if self.searches:
            modeller.kinds_of_warp = _modeller(self.searches[-1]).kinds_of_warp
        self.searches.insert(0, search)
        return search

    def _stay_or_return(self, idle: float) -> None:
        away, home = self.searches
        moves, radii = np.abs(away.region.z - home.region.z), _modeller(home).radii
        near = moves <= np.where(self.state.task.unordered, 0.0, radii / 2)
        arrived = near.all() and not away.region.held.any()
        if not arrived and idle <= _PATIENCE_AWAY:
            return
        if not arrived and _modeller(away).best_predicted < _modeller(home).best_predicted:
            self.tried, self.fruitless, home = [], 0, away
        self.searches, home.region.held[:], _modeller(home).idle = [home], False, 0

    def _switch(self, search: LocalSearch, solver: StepSolver, move: SolvedStep) -> bool:
        """Start from the untried jump whose effects on the merit best offset each other, if any.

        A step cannot see its gain if the other variables must go far to make up for it. So the
        variable that has jumped is held.
        """
        state, fit, centre = self.state, solver.fit, search.region.z
        jumps, columns = fit.near.options, np.arange(len(centre))
        for levels in state.coordinates.neighbours(centre):
            stepped = np.flatnonzero(fit.near.coarse & state.coordinates.ordinal)
            jumps += zip(stepped.tolist(), levels[stepped].tolist(), strict=True)
        here, least = fit.warped(centre), _LEAST_EFFECT * np.abs(move.weights) @ fit.noise
        found = []
        for column, value in jumps:
            effects = move.weights * (fit.warped(np.where(columns == column, value, centre)) - here)
            size, new = np.abs(effects).sum(), [column, value] not in self.tried
            if new and size > least and effects.sum() < _HOPELESS * size:
                found.append((effects.sum() / size, column, value))
        if not found:
            return False
        _, column, value = min(found)
        self.tried.append([column, value])
        z: Floats | None = np.where(columns == column, value, centre)
        if state.rules and z is not None:
            z = state.rules.switched(centre, z, state.coordinates.snap(np.full(len(centre), 0.5)))
        if z is not None:
            self._start(z, _WIDENING * _modeller(search).radii).region.held[column] = True
        return z is not None
