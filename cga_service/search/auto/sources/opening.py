"""The first designs, for the models that must see the whole space before they can step."""

import numpy as np

from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.models.choice import MANY_VARIABLES
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.base import Source
from cga_service.search.auto.sources.front_steps import FrontSteps
from cga_service.search.auto.sources.restarts.starts import central, latin_hypercube
from cga_service.search.state import own_names

_PATIENCE = 3  # times the results that are wanted, after which the opening is over in any case


class Opening(Source):
    """A Latin hypercube, and for a front the steps from there to its first member.

    One exact objective needs neither: its search starts anywhere.
    """

    name = "opening"
    stored = own_names("_samples")
    fixed = (*Source.fixed, "_steps", "_wanted")

    def __init__(self, state: SearchState, steps: FrontSteps) -> None:
        super().__init__(state)
        task, n = state.task, state.task.n
        self._steps, self._samples = steps, np.empty((0, n))
        if task.noisy:
            self._wanted = min(2 * n + 6, n + 30)
        else:  # a large problem's front opens with a local search, once its objectives have units
            self._wanted = 0 if task.objectives == 1 else n + 1 if n < MANY_VARIABLES else 2

    @property
    def queued(self) -> int:
        missing = self._wanted - int(self.state.archive.successes.sum())
        return max(missing, 0) if self.state.ledger.observed < _PATIENCE * self._wanted else 0

    def propose(self, ticket: int) -> Proposal | None:
        state = self.state
        if state.ledger.observed >= _PATIENCE * self._wanted:
            return None
        if not (count := self.queued):
            hopeful = self._wanted > state.task.n and not (state.has_front or state.task.noisy)
            return self._steps.first_feasible() if hopeful else None
        if not len(self._samples):
            self._samples = latin_hypercube(state.random, count, state.task.n)
        x, self._samples = self._samples[0], self._samples[1:]
        z = state.coordinates.from_cube(x)
        is_central = state.task.n >= MANY_VARIABLES and not state.archive.failures
        return Proposal(self.name, central(state, z) if is_central else z)
