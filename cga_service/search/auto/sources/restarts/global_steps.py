"""Designs from the global model, which take over from the local searches on a rugged problem."""

import numpy as np
from scipy.spatial.distance import cdist

from cga_service.search.auto.local.radius import box_about
from cga_service.search.auto.models.aimed import Aimed
from cga_service.search.auto.models.base import solve_step
from cga_service.search.auto.models.choice import MANY_VARIABLES
from cga_service.search.auto.models.gaussian_process.global_model import GlobalModel
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.restarts.starts import latin_hypercube
from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.sqp import Subproblem
from cga_service.search.state import Stateful, own_names

_RADII = 0.02, 1.0  # of a step's box, between which its logarithm is uniform
_SURVEY, _SURVEYED_SHARE = 0.5, 0.8  # designs per variable, and of each range
_CANDIDATES, _ROUNDS, _NARROWING = 100, 3, 0.6
_ADMITTED = 8  # candidates, if there are rules: each takes a solver's time
_MARGINS = -0.5, 1.5  # standard deviations, between which a solved step's margin is uniform
_APART = 0.1  # of the radius: how far a step stays from a design in flight
# Ruggedness is judged in a box of this radius, from this difference in log likelihood.
_TEST_RADIUS, _EVIDENCE = 0.2, 3.0
_BEYOND_A_PLANE = 4  # results more than the variables, before the model is of use
_PATIENCE = 2  # fruitless steps for each of those results, after which a spell ends
_BRIEF_SPELL = 4  # and so many where nothing looks rugged
_MOST_CONSTRAINTS = 1000  # each takes a fit, and with more a step would take seconds
_WORTHWHILE, _POOR = 3e-3, 0.9  # a gain, as a share of the best's lead over this quantile


class GlobalSteps(Stateful):
    """They come in spells. The first opens with a survey, and each lasts while it gains."""

    stored = own_names("_was_rugged", "_left", "_survey", "_best_f")
    fixed = ("_state",)

    def __init__(self, state: SearchState) -> None:
        self._state, self._was_rugged, self._left, self._best_f = state, False, 0, np.inf
        self._survey: Floats | None = None
        """Its designs that are yet to be proposed, once it has been drawn."""

    @property
    def are_possible(self) -> bool:
        """The model cannot see the thin region of an equality, nor far in many variables, nor
        that an option with variables of its own makes the outputs other functions."""
        state, task = self._state, self._state.task
        suits = task.n < MANY_VARIABLES and task.objectives == 1 and not task.equality.any()
        suits &= task.m <= _MOST_CONSTRAINTS and not state.has_conditions
        enough = len(state.archive) >= task.n + _BEYOND_A_PLANE
        return suits and enough and state.best_z is not None

    @property
    def are_due(self) -> bool:
        return self._left > 0

    def after_poor_step(self, decisive: Bools) -> None:
        """Only the first spell interrupts a search: later ones polish what a spell has found.

        None interrupts a search that knows more than the global model: a fit's residuals, or the
        pieces of an objective, whose kinks look rugged.
        """
        state = self._state
        has_pieces = state.composition and state.composition.objectives > 1
        if not (self._was_rugged or state.is_a_fit or has_pieces):
            self._begin_if_rugged(decisive)

    def after_search(self, decisive: Bools) -> None:
        """Its basin may be smooth, and yet be one of many."""
        self._begin_if_rugged(decisive)
        if self.are_possible and not self.are_due:
            self._left, self._best_f = _BRIEF_SPELL, self._state.best_f

    def next_design(self) -> Floats | None:
        state, n = self._state, self._state.task.n
        if self._survey is None:
            cube = latin_hypercube(state.random, round(_SURVEY * n), n)
            self._survey = state.coordinates.snap(0.5 + _SURVEYED_SHARE * (cube - 0.5))
        if len(self._survey):
            z, self._survey = self._survey[0], self._survey[1:]
            return np.array(z)
        self._left -= 1
        return self.step()

    def step(self) -> Floats | None:
        """The most expected gain in a box about the best design, by rounds of random changes.

        Nothing, if each candidate is known or likely to fail.
        """
        state, random, centre = self._state, self._state.random, self._state.best_z
        assert centre is not None
        radius = float(np.exp(random.uniform(*np.log(_RADII))))
        model = GlobalModel(state, centre, radius)
        box = box_about(state, centre, np.full((2, len(centre)), radius), state.active(centre))
        best, most, spread = centre, -np.inf, radius / 2
        z = self._solved(model, centre, box)
        for _ in range(_ROUNDS):
            z = np.vstack([z, self._changed(best, spread, box)])
            gains = np.where(
                self._are_new(z, model.cell, radius), model.log_expected_gains(z), -np.inf
            )
            if gains.max() > most:
                best, most = z[gains.argmax()], gains.max()
            z, spread = z[:0], _NARROWING * spread
        return best if most > -np.inf else None

    def note_result(self) -> None:
        """A gain prolongs the spell, and so does the first feasible design."""
        state = self._state
        if state.best_f < self._best_f:  # lesser gains are sooner had by a local search
            lead = max(np.nanquantile(state.y[:, 0], _POOR) - state.best_f, 0.0)
            if self._best_f - state.best_f > _WORTHWHILE * lead:
                self._renew()

    def _begin_if_rugged(self, decisive: Bools) -> None:
        state = self._state
        if self.are_due or not (self.are_possible and decisive.any()):
            return
        assert state.best_z is not None
        if GlobalModel(state, state.best_z, _TEST_RADIUS).ruggedness()[decisive].max() >= _EVIDENCE:
            self._was_rugged = True
            self._renew()

    def _renew(self) -> None:
        state = self._state
        self._left, self._best_f = _PATIENCE * (state.task.n + _BEYOND_A_PLANE), state.best_f

    def _solved(self, model: GlobalModel, centre: Floats, box: tuple[Floats, Floats]) -> Floats:
        """Steps toward the trend's optimum. Chance would not find it where several limits meet."""
        state, fit = self._state, model.fit
        factor = state.random.uniform(*_MARGINS)

        def margins(z: Floats) -> Floats:
            return np.append(0.0, factor * fit.predict(z[None])[1][0, 1:] if state.task.m else [])

        aimed = Aimed(state, fit, state.aim)
        problem = Subproblem(aimed, *box, margins, state.rules_about(centre))
        try:
            end = solve_step(aimed, problem, centre, state.best_multipliers).z
            return np.array(
                [state.end_of_step(centre, centre + t * (end - centre)) for t in (1, 0.5)]
            )
        except np.linalg.LinAlgError:
            return np.empty((0, len(centre)))

    def _changed(self, z: Floats, spread: float, box: tuple[Floats, Floats]) -> Floats:
        """Each candidate changes a random share of the variables, as in DYCORS."""
        state, coordinates, random = self._state, self._state.coordinates, self._state.random
        shape = count, n = _ADMITTED if state.rules else _CANDIDATES, len(z)
        changed = random.random(shape) < random.random((count, 1))
        changed[np.arange(count), random.integers(n, size=count)] = True
        below, above = coordinates.neighbours(z)
        moves = np.maximum(spread, (above - below) / 2) * random.standard_normal(shape)
        others = np.where(coordinates.choice, random.random(shape), np.clip(z + moves, *box))
        candidates = coordinates.snap(np.where(changed, others, z))
        return np.array([state.admit(row) for row in candidates]) if state.rules else candidates

    def _are_new(self, z: Floats, cell: float, radius: float) -> Bools:
        """Within a cell the model sees only one result, and nothing of those in flight."""
        state = self._state
        new: Bools = cdist(z, state.archive.z, "chebyshev").min(axis=1) > cell / 2
        if len(state.ledger):
            flying = np.array([proposal.z for proposal in state.ledger])
            new &= cdist(z, flying, "chebyshev").min(axis=1) > _APART * radius
        return new
