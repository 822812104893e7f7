"""Looking beyond a local optimum: other options or levels, and other basins, eq. 16."""

import numpy as np

from cga_service.search.auto.noisy.local_search import LocalSearch
from cga_service.search.auto.noisy.region import LARGEST_RADIUS
from cga_service.search.auto.noisy.surrogate import Surrogate
from cga_service.search.base import State, Task
from cga_service.search.state import Stateful, own_names

# Results per variable with no clear improvement, after which a search...
_PATIENCE = 15  # makes an excursion to a random design,
_PATIENCE_WITH_OPTIONS = 3  # or to a promising option or level,
_PATIENCE_AWAY = 3  # or comes back
_PATIENCE_GROWTH = 1.5  # after each fruitless excursion to a random design
_HOPELESS = 0.6  # a jump whose net cost is more than this share of its effects is not tried
_LEAST_EFFECT = 2.0  # in standard deviations of the noise. Steps cope with smaller jumps
_WIDENING = 2.5  # of the radii, as another option may need quite other sizes


class Excursions(Stateful):
    """Sets a settled search aside for another, and comes back unless that does better."""

    stored = own_names("home", "tried", "fruitless", "held")

    def __init__(self, task: Task) -> None:
        self.task = task
        self.home: LocalSearch | None = None
        """The search that is set aside, during an excursion."""
        self.tried: list[list[float]] = []
        """The jumps tried from the present home: each a column and its position."""
        self.fruitless = 0
        self.held: int | None = None
        """The variable that has jumped, and that steps would otherwise move straight back."""

    def load(self, state: State) -> None:
        super().load(state)
        self.home = LocalSearch.from_state(state["home"]) if state["home"] else None

    def next_search(
        self, search: LocalSearch, model: Surrogate, rng: np.random.Generator
    ) -> LocalSearch:
        """The search to go on with, after this one's step on `model`."""
        idle = search.idle / (self.task.n + 1)
        if self.home:
            return self._stay_or_return(search, self.home, idle)
        settled = not search.violation and idle > _PATIENCE_WITH_OPTIONS
        if settled and (switched := self._switched(search, model)):
            self.home = search
            return switched
        if idle <= _PATIENCE * _PATIENCE_GROWTH**self.fruitless:
            return search
        self.home, self.fruitless = search, self.fruitless + (not search.violation)
        anywhere = model.region.space.from_cube(self.task.snap(rng.random(self.task.n)))
        if rules := model.region.rules:
            anywhere = rules.admit(anywhere)
        return LocalSearch.at(anywhere, LARGEST_RADIUS / 2, search.kinds)

    def _stay_or_return(self, search: LocalSearch, home: LocalSearch, idle: float) -> LocalSearch:
        moves = np.abs(search.centre - home.centre)
        near = moves <= np.where(self.task.unordered, 0.0, home.radii / 2)
        arrived = self.held is None and near.all()
        if not arrived and idle <= _PATIENCE_AWAY:
            return search
        self.home = self.held = None
        if not arrived and (search.violation, search.objective) < (home.violation, home.objective):
            self.tried, self.fruitless, search.idle = [], 0, 0
            return search
        home.idle = 0
        return home

    def _switched(self, search: LocalSearch, model: Surrogate) -> LocalSearch | None:
        """A search after the untried jump whose effects on the merit best offset each other.

        A step cannot see its gain if the other variables must go far to make up for it.
        """
        region, weights = model.region, search.weights
        jumps = [*zip(region.option_columns.tolist(), region.option_values.tolist(), strict=True)]
        for levels in region.space.neighbours(search.centre):
            stepped = np.flatnonzero(region.coarse & region.space.ordinal)
            jumps += zip(stepped.tolist(), levels[stepped].tolist(), strict=True)
        here = model.values(region.local(search.centre))
        least = _LEAST_EFFECT * np.abs(weights) @ model.noise_deviation
        found = []
        for column, value in jumps:
            centre = search.centre.copy()
            centre[column] = value
            effects = weights * (model.values(region.local(centre)) - here)
            size = np.abs(effects).sum()
            new = [column, value] not in self.tried
            if new and size > least and effects.sum() < _HOPELESS * size:
                found.append((effects.sum() / size, column, value))
        if not found:
            return None
        _, self.held, value = min(found)
        self.tried.append([self.held, value])
        centre = search.centre.copy()
        centre[self.held] = value
        if region.rules:
            middle = region.space.snap(np.full(len(centre), 0.5))
            if (admissible := region.rules.switched(search.centre, centre, middle)) is None:
                self.held = None
                return None
            centre = admissible
        return LocalSearch.at(centre, _WIDENING * search.radii, search.kinds)
