"""The one local search: fit a model, step on it, judge the step, and sample where in doubt."""

from typing import Self

import numpy as np

from cga_service.search.auto.local.corrections import Corrections
from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.region import Design, TrustRegion
from cga_service.search.auto.local.stopping import StoppingRules
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats, State
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

_SMALLEST_RADIUS = 1e-10
_MOST_DOUBTS = 200  # in one plan. Each shrinks the region or drops part of the model
_BOLDER = 2.5  # a spare worker's region over the last step's length, if the region held that back
_AT_THE_EDGE = 0.95  # of the radius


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
        if failed(y) or failed(region.y) or design.number < self._last_judged:
            design.prediction = None
        elif design.prediction:
            self._last_judged = design.number
            self.stopping.count_step(design.prediction, y)
        elif design.purpose == "correction":
            self._corrections.z, self._corrections.y = z, y
        self.modeller.learn(ticket, design, y)
        if not failed(region.y):
            region.accept_if_better(z, y)

    def forget(self, ticket: int) -> None:
        """Stop waiting for a result."""
        design = self.region.pending.pop(str(ticket))
        design.prediction = None
        self.ended |= design.purpose == "start"
        self.modeller.learn(ticket, design, np.full_like(self.region.y, np.nan))

    def _plan(self) -> Design | None:
        """If the region held back a step that is still out, a spare worker tries a bolder one."""
        region, out = self.region, self.region.out("step")
        last = out[-1].prediction if out and out[-1].number > self._last_judged else None
        if not last or region.rejected_steps or last.length <= _AT_THE_EDGE * region.radius:
            return self._next_step()
        radius, region.radius = region.radius, min(_BOLDER * last.length, 1.0)
        try:
            return self._next_step()
        finally:
            region.radius = radius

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
