"""The one local search: fit a model, step on it, judge the step, and sample where in doubt."""

from dataclasses import replace
from typing import Self

import numpy as np

from cga_service.search.auto.local.corrections import Corrections
from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.radius import POOR_RATIO
from cga_service.search.auto.local.region import Design, TrustRegion
from cga_service.search.auto.local.stopping import StoppingRules
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, State
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

_SMALLEST_RADIUS = 1e-10
_MOST_DOUBTS = 200  # in one plan. Each shrinks the region or drops part of the model
_SPARE_RADII = 0.4, 6.0  # over the radius: the logarithm of a spare step's is uniform between


class LocalSearch(Stateful):
    """A search from one start, which gives positions and takes their results in any order."""

    stored = own_names(
        *("id", "payer", "region", "modeller", "stopping", "_corrections", "ended", "_last_judged")
    )

    def __init__(self, state: SearchState, kind: type[Modeller], z: Floats, radius: float) -> None:
        """It starts at `z`, and its first steps are about as long as `radius`."""
        self.id, self.payer = 0, ""
        """The payer is the source whose share this search spends."""
        self.region = region = TrustRegion(state, z, radius)
        self.modeller, self.stopping = kind(region), StoppingRules(region)
        self._corrections = Corrections(region)
        self.ended, self._last_judged = False, 0
        """What it had spent when it last judged a step."""

    def save(self) -> State:
        return {"kind": type(self.modeller).__name__, "own": super().save()}

    def load(self, state: State) -> None:
        super().load(state["own"])

    @classmethod
    def restored(cls, state: SearchState, saved: State) -> Self:
        search = cls(state, Modeller.kinds[saved["kind"]], np.zeros(state.task.n), 0.0)
        search.load(saved)
        return search

    @property
    def is_over(self) -> bool:
        """For a search that has just had nothing to propose: whether it never will."""
        return not (self.modeller.is_concluding if self.ended else self.region.pending)

    @property
    def has_just_stumbled(self) -> bool:
        """Whether its latest result was of a step, and a poor one."""
        return self.region.rejected_steps > 0 and self._last_judged == self.region.spent

    def start_with(self, y: Floats) -> None:
        """Take the outputs of the start, which then is not simulated."""
        self.region.y, self.ended = y, bool(failed(y))
        self._note_result(y)

    def propose(self, ticket: int) -> Floats | None:
        """The next position, or nothing if the search has ended or must wait."""
        region, modeller, design = self.region, self.modeller, None
        if failed(region.y):
            if self.ended or region.out("start"):
                return self._spare(ticket)
            design = Design("start", region.z)
        elif not self.ended and modeller.is_ready:
            try:
                design = self._plan()
            except np.linalg.LinAlgError:
                self._end()
        if modeller.has_ended:
            design = self._end()
        if not design and (z := modeller.next_sample(ticket)) is not None:
            design = Design("sample", z)
        return self._send(ticket, design) if design else self._spare(ticket)

    def observe(self, ticket: int, z: Floats, y: Floats) -> None:
        region, design = self.region, self.region.pending.pop(str(ticket))
        design.z = z
        self._note_result(y)
        if design.purpose == "start":
            region.z = z
            self.start_with(y)
        elif not failed(region.y):
            region.count_failure(bool(failed(y)), design.prediction)
        if not self._is_news(design, y):
            design.prediction = None
        if design.prediction:
            self._last_judged = region.spent
            self.stopping.count_step(design.prediction, y)
        elif design.purpose == "correction" and not failed(y):
            self._corrections.z, self._corrections.y = z, y
        self.modeller.learn(ticket, design, y)
        if not failed(region.y):
            region.accept_if_better(z, y)

    def adopt(self, z: Floats, y: Floats) -> bool:
        """Carry on from another's result if that is better. Say whether it could compare them."""
        if self.ended or not self.region.has_stepped:
            return False
        self._note_result(y)
        self.region.accept_if_better(z, y)
        return True

    def forget(self, ticket: int) -> None:
        """Stop waiting for a result."""
        design = self.region.pending.pop(str(ticket))
        design.prediction = None
        self.ended |= design.purpose == "start"
        self.modeller.learn(ticket, design, np.full_like(self.region.y, np.nan))

    def _is_news(self, design: Design, y: Floats) -> bool:
        """Whether a step's result should resize the region. Many poor steps that were out together
        tell no more than one, and would shrink it to nothing."""
        region, prediction = self.region, design.prediction
        if not prediction or failed(y) or failed(region.y):
            return False
        gains = prediction.ratio(y, region.state.archive) >= POOR_RATIO
        return self._leads(design) or (gains and region.merit(y) < region.merit(region.y))

    def _leads(self, step: Design) -> bool:
        """Whether it was planned in the region as that is now."""
        return step.number > self._last_judged and not step.is_spare

    def _plan(self) -> Design | None:
        """While the leading step is out, spare workers try other radii."""
        region, radius = self.region, self.region.radius
        if not any(map(self._leads, region.out("step"))):
            return self._next_step()
        factor = float(np.exp(region.state.random.uniform(*np.log(_SPARE_RADII))))
        region.radius = min(factor * radius, 1.0)
        try:
            design = self._next_step()
        finally:
            region.radius = radius
        return design and replace(design, is_spare=True)

    def _next_step(self) -> Design | None:
        """A step or a correction. Nothing if samples come first, or if the search has ended."""
        region, modeller = self.region, self.modeller
        if modeller.has_ended or self.stopping.stalled(modeller.patience):
            return self._end()
        for _ in range(_MOST_DOUBTS):
            model = modeller.fit()
            if region.radius <= _SMALLEST_RADIUS:
                break
            if model and (inside := self._corrections.next_design(modeller, model)):
                return inside
            if modeller.plan_samples(model) or modeller.has_ended or not model:
                return None
            step = modeller.step(model)
            if design := step.design:
                self._corrections.restart()
                futile = self.stopping.is_futile(design, modeller.foresees_convergence)
                return self._end() if futile else design
            if region.out("step"):
                return None
            if not modeller.doubt(step):
                break
        return self._end()

    def _end(self) -> Design | None:
        if not self.ended:
            self.ended = True
            is_best = self.region.best_f <= self.region.state.best_f
            self.modeller.conclude(is_best and not self.stopping.coarse)
        return None

    def _spare(self, ticket: int) -> Floats | None:
        z = None if self.ended else self.modeller.spare_sample(ticket)
        return None if z is None else self._send(ticket, Design("spare", z))

    def _send(self, ticket: int, design: Design) -> Floats:
        self.region.spent += 1
        design.number, self.region.pending[str(ticket)] = self.region.spent, design
        return design.z

    def _note_result(self, y: Floats) -> None:
        region = self.region
        if y[0] < region.best_f and not region.state.archive.violations(y).any():
            region.best_f, self._corrections.last_gain = float(y[0]), region.spent
