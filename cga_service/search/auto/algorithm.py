"""`auto`: sources of designs that share one archive, one ledger and one budget."""

from collections.abc import Iterator

import numpy as np

from cga_service.search.auto.ledger import Ledger, Proposal
from cga_service.search.auto.models.choice import MANY_VARIABLES
from cga_service.search.auto.portfolio import Portfolio, Share
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.base import Source
from cga_service.search.auto.sources.excursions import Excursions
from cga_service.search.auto.sources.front_steps import FrontSteps
from cga_service.search.auto.sources.opening import Opening
from cga_service.search.auto.sources.populations.sources import CmaEsSource, ShadeSource
from cga_service.search.auto.sources.repeats import Repeats
from cga_service.search.auto.sources.restarts.multistart import Multistart
from cga_service.search.auto.sources.variation import Variation
from cga_service.search.auto.variables import Variables
from cga_service.search.base import Algorithm, Floats, Ints, Results, State, Task
from cga_service.search.formulas.inputs import Inputs
from cga_service.search.formulas.outputs import ModelledOutputs
from cga_service.search.numerics.outputs import failed, outputs_of
from cga_service.search.numerics.sentinels import Sentinels
from cga_service.search.state import Stateful, own_names

_CHECK = "check"  # in place of a source: a test of the idle variables
_FRONT_PERIOD = 10  # results. On a front most of them gain, so a few show which source does best
_FIRST_IN_LINE = Opening.name, Repeats.name
"""They need no share: each limits itself."""


def _portfolios(state: SearchState) -> tuple[Portfolio, Portfolio]:
    """For one aim, and for a front once it has a member."""
    task, n = state.task, state.task.n
    period = 40 + 6 * n
    if task.noisy:
        noisy = Portfolio({Excursions.name: Share(1, least=1)}, period)
        return noisy, noisy
    # The local searches go first, alone: long enough for a few to converge, and to try each option.
    opening = 25 * (n + 4) + 40 * min(int(task.levels[state.coordinates.choice].sum()), 100)
    one_aim = {
        Multistart.name: Share(1, least=0.04, idle=0.45),
        CmaEsSource.name: Share(0, least=0.04, idle=0.1),
        ShadeSource.name: Share(0, least=0.04, idle=0.45, late=0.75),
    }
    many = n >= MANY_VARIABLES
    front = {
        Multistart.name: Share(many, least=0.3 * many, idle=0.1, late=0.1),
        FrontSteps.name: Share(not many, least=0.3, idle=0.6),
        Variation.name: Share(0, least=0.1, idle=0.3, late=0.15),
    }
    return Portfolio(one_aim, period, opening), Portfolio(front, _FRONT_PERIOD)


class Auto(Stateful, Algorithm):
    supports_noise = supports_several_objectives = fits_models = True
    stored = own_names(
        "_variables", "_outputs", "_sentinels", "_state", "_for_one_aim", "_for_front"
    )
    fixed = ("_seed", "_sources", "formulas")

    def __init__(self, task: Task, seed: int) -> None:
        self._seed, self._variables, self._sentinels = seed, Variables(task), Sentinels(task)
        self._outputs, self.formulas = ModelledOutputs(task), task.formulas
        self._begin(Ledger())

    def _begin(self, ledger: Ledger) -> None:
        """Make all that depends on which variables and outputs are searched."""
        task, composition = self._outputs.task(self._variables.task), self._outputs.composition
        self._state = state = SearchState(task, self._seed, ledger, composition)
        multistart, repeats, steps = Multistart(state), Repeats(state), FrontSteps(state)
        sources = [
            Opening(state, steps),
            multistart,
            CmaEsSource(state),
            ShadeSource(state, multistart),
            steps,
            Variation(state),
            Excursions(state, repeats),
            repeats,
        ]
        self._sources: dict[str, Source] = {source.name: source for source in sources}
        self._for_one_aim, self._for_front = _portfolios(state)

    def propose(self, count: int) -> Floats:
        state, x = self._state, np.empty((count, len(self._variables.searched)))
        for row in range(count):
            if (check := self._variables.next_check(state)) is None:
                proposal = self._next_proposal()
                proposal.z = state.admit(proposal.z)  # or else the study would simulate another
                x[row] = self._variables.whole(state.coordinates.to_cube(proposal.z))
            else:
                x[row], proposal = check, Proposal(_CHECK, self._position(check))
            state.ledger.add(proposal)
            self._give_up_overdue()
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        results = self._sentinels.removed_from(results)
        untold: Inputs = [None] * (self.formulas.count if self.formulas else 0)
        told = results.inputs or [untold] * len(tickets)
        for ticket, x, y, inputs in zip(tickets, results.x, outputs_of(results), told, strict=True):
            self._observe(int(ticket), x, y, untold if failed(y) else inputs)
            self._give_up_overdue()

    def batch_size(self) -> int:
        """What a source has ready, or as many designs as hold one step of the leading source."""
        queued = max(source.queued for source in self._sources.values())
        return max(queued, int(1 / self._portfolio.leading_share), 1)

    def save(self) -> State:
        sources = {name: source.save() for name, source in self._sources.items()}
        return {"own": super().save(), "sources": sources}

    def load(self, state: State) -> None:
        self._variables.load(state["own"]["_variables"])
        self._outputs.load(state["own"]["_outputs"])
        self._begin(Ledger())
        super().load(state["own"])
        for name, source in self._sources.items():
            source.load(state["sources"][name])

    @property
    def _portfolio(self) -> Portfolio:
        return self._for_front if self._state.has_front else self._for_one_aim

    def _position(self, x: Floats) -> Floats:
        return self._state.coordinates.from_cube(x[self._variables.searched])

    def _observe(self, ticket: int, x: Floats, declared: Floats, told: Inputs) -> None:
        archive, outputs, old = self._state.archive, self._outputs, self._outputs.layout
        outputs.take(x, told)
        if outputs.layout is not old:
            points = self._variables.whole(self._known())
            known = zip(points, archive.y, archive.inputs, strict=True)
            self._begin_again(points, [outputs.carried(old, *result) for result in known])
        (y, inputs), searched = outputs.modelled(x, declared, told), self._variables.searched
        if self._variables.changed_by(self._state, x, y, inputs):
            points, archive = self._variables.whole(self._known(), searched), self._state.archive
            self._begin_again(points, list(zip(archive.y, archive.inputs, strict=True)))
        self._take(ticket, self._position(x), y, inputs)

    def _known(self) -> Floats:
        return self._state.coordinates.to_cube(self._state.archive.z)

    def _next_proposal(self) -> Proposal:
        """From the source whose turn it is. If none has anything to offer, any design will do."""
        state = self._state
        for name in _turns(self._portfolio):
            if proposal := self._sources[name].propose(state.ledger.proposed):
                proposal.payer = name
                return proposal
        return Proposal(
            Opening.name, state.coordinates.from_cube(state.random.random(state.task.n))
        )

    def _take(self, ticket: int, z: Floats, y: Floats, inputs: Floats) -> None:
        """Give a result to the archive, and to the source that proposed it."""
        state, proposal = self._state, self._state.ledger.close(ticket)
        source = self._sources.get(proposal.source) if proposal else None  # a check has none
        if not (proposal and proposal.is_of(z)):
            if proposal and source:
                source.forget(ticket, proposal)
            self._adopt(z, y, inputs)
        elif source:
            portfolio, proposal.z = self._portfolio, z
            portfolio.credit(proposal.payer, state.add(z, y, source.is_local, inputs))
            source.observe(ticket, proposal, y)

    def _adopt(self, z: Floats, y: Floats, inputs: Floats) -> None:
        best = self._state.best_z
        self._state.add(z, y, False, inputs)
        for source in self._sources.values():
            source.adopt(z, y, is_best=self._state.best_z is not best)

    def _begin_again(self, points: Floats, results: list[tuple[Floats, Floats]]) -> None:
        """On other variables or outputs, from the known designs. Open proposals become foreign.

        But before any result, the seed alone has fixed them, so they are simply made again.
        """
        ledger = self._state.ledger
        if not results:
            self._begin(Ledger())
            self.propose(ledger.proposed)
            return
        ledger.give_up_all()
        self._begin(ledger)
        for x, (y, inputs) in zip(points, results, strict=True):
            self._adopt(self._position(x), y, inputs)

    def _give_up_overdue(self) -> None:
        for ticket, proposal in self._state.ledger.give_up_overdue():
            if source := self._sources.get(proposal.source):
                source.forget(ticket, proposal)


def _turns(portfolio: Portfolio) -> Iterator[str]:
    """The portfolio is asked only if those first in line have passed."""
    yield from _FIRST_IN_LINE
    yield from portfolio.next_sources()
