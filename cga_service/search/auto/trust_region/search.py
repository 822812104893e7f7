"""One trust-region search: when to take a step, when to improve the geometry, and when to stop."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from cga_service.search.auto.archive import SAME_POSITION
from cga_service.search.auto.local_search import LocalSearch
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.trust_region.geometry import (
    admissible_steps,
    along_equalities,
    geometry_step,
    poorly_determined,
)
from cga_service.search.auto.trust_region.hidden_constraint import HiddenConstraint
from cga_service.search.auto.trust_region.projection import correction, geometry_step_inside
from cga_service.search.auto.trust_region.region import Prediction, TrustRegion
from cga_service.search.auto.trust_region.smoothness import SmoothnessTest
from cga_service.search.auto.trust_region.stopping import StoppingRules
from cga_service.search.auto.trust_region.surrogate import Surrogate
from cga_service.search.base import Bools, Floats, State
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Record, own_names

_SMALLEST_RADIUS = 1e-10
_CONVERGED_RADIUS = 1e-4  # at which a surrogate of adequate geometry that predicts no gain is right
_REPAIRED_SHARE = 0.3  # of the variables that get a geometry step after a poor step, at most
_RESULTS_TO_REPLAN = 0.05  # per variable, that justify another step while one is out
_BOLDER = 2.5  # such a step's region over the last step's length, if the region held that one back
_STRAGGLERS = 0.15  # geometry steps per variable that are not waited for
_UNSURE = 2  # poor steps among the last, with which a search is not taken to have converged
# Evaluations with no better feasible design, and more per variable, after which one is sought by
# the centre: if that promises this share of the objective's scale.
_CORRECTION_WAIT, _CORRECTION_WAIT_PER_VARIABLE, _WORTH_CORRECTING = 10, 1.5, 0.005

Purpose = Literal["start", "step", "geometry", "spare", "correction"]
"""The centre itself, a trust-region step, a geometry step, one made to occupy a spare worker, or
the centre moved inside the limits."""


@dataclass
class _Pending(Record):
    """A design of this search whose result has not come."""

    stored = own_names("purpose", "z", "number", "prediction")

    purpose: Purpose
    z: Floats
    number: int
    """Its place among this search's designs, from 1."""
    prediction: Prediction | None

    @classmethod
    def from_state(cls, state: State) -> Self:
        pending = super().from_state(state)
        pending.prediction = state["prediction"] and Prediction.from_state(state["prediction"])
        return pending


class TrustRegionSearch(LocalSearch):
    """It steps whenever its surrogate allows, and samples only the poorly determined directions.

    While a step is out, spare workers take geometry steps beside it, so that the next surrogate is
    ready early.
    """

    stored = own_names(
        *("region", "smoothness", "stopping", "seeks_new_levels", "geometry_steps", "pending"),
        *("_geometry_suspect", "_criticality_checked", "_finished", "_new_results"),
        *("_last_judged", "_spares", "_last_gain"),
    )
    fixed = ("_state",)

    def __init__(self, state: SearchState, z: Floats, radius: float) -> None:
        super().__init__(state, z, radius)
        self.region = TrustRegion(state, z, radius)
        self.smoothness, self.stopping = SmoothnessTest(state), StoppingRules(state)
        self.seeks_new_levels = False
        """Its first move is to the best levels not yet tried, however poor they look."""
        self.geometry_steps: list[Floats] = []
        """Planned, and not yet proposed."""
        self.pending: dict[str, _Pending] = {}
        """By ticket."""
        self._geometry_suspect = False
        """The last step was poor, which may be for want of points."""
        self._criticality_checked = False
        """The surrogate predicted no gain, and its geometry has been mended since."""
        self._finished = False
        """It has ended, but for a last test of its outputs' resolution."""
        self._new_results, self._last_judged, self._spares = 1, 0, 0
        self._last_gain = 0
        """What it had spent at its last better feasible design, or its last try at one."""

    def load(self, state: State) -> None:
        super().load(state)
        self.pending = {key: _Pending.from_state(item) for key, item in state["pending"].items()}

    @property
    def centre(self) -> tuple[Floats, Floats]:
        return self.region.z, self.region.y

    @property
    def multipliers(self) -> Floats:
        return self.region.multipliers

    @property
    def queued(self) -> int:
        return len(self.geometry_steps)

    @property
    def waiting(self) -> bool:
        return bool(self.pending) or self.smoothness.waiting

    @property
    def ended_nonsmooth(self) -> bool:
        """Whether it ended after a long series of poor steps, as it does at a kink."""
        region = self.region
        long = self.spent > 60 + 6 * len(region.z)
        stuck = self.stopping.has_stalled or region.ratio < 0.1
        return long and stuck and region.rejection_rate > 0.5

    def start_with(self, y: Floats) -> None:
        """Take the outputs of the centre."""
        self.region.y, self.ended = y, bool(failed(y))
        self.note_result(y)

    def next_position(self, ticket: int) -> Floats | None:
        """The next position, or nothing if the search has ended or must wait."""
        if self.smoothness.rough or self._finished:
            self.ended = self.smoothness.rough or not self.smoothness.waiting
            return None
        if (z := self.smoothness.next_position(ticket)) is not None:
            return z
        design = None
        steps_out = [item for item in self.pending.values() if item.purpose in ("start", "step")]
        if failed(self.region.y):
            design = None if steps_out else self._design("start", self.region.z)
        elif not self.geometry_steps and self._ready_to_plan(steps_out):
            self._new_results = 0
            try:
                design = self._plan_beside(steps_out[-1]) if steps_out else self._plan(False)
            except np.linalg.LinAlgError:
                self.ended = True
        if self.ended:
            return self._last_resort(ticket)
        if design:
            self._spares = 0
        elif self.geometry_steps:
            design = self._design("geometry", self.geometry_steps.pop(0))
        elif not (design := self._spare_design(steps_out)):
            return None
        self.pending[str(ticket)] = design
        return design.z

    def observe(self, ticket: int, z: Floats, y: Floats) -> None:
        self._new_results += 1
        before = self.best_f
        self.note_result(y)
        self._last_gain = self.spent if self.best_f < before else self._last_gain
        if self.smoothness.observe(ticket, y):
            self.region.accept_if_better(z, y)
            return
        design = self.pending.pop(str(ticket))
        if design.purpose == "start":
            self.region.z = z
            self.start_with(y)
        elif not failed(self.region.y):
            self.region.count_failure(bool(failed(y)), design.prediction)
            if failed(y) and design.prediction and self._state.archive.limits_are_fatal:
                self._geometry_suspect |= self.region.rejected_steps % 2 == 0
            if failed(y):
                return
            if design.prediction and design.number > self._last_judged:
                self._last_judged = design.number
                self._geometry_suspect = self.region.update_radius(design.prediction, y)
                self._count_step(design.prediction, z, y)
            self.region.accept_if_better(z, y)

    def forget(self, ticket: int) -> None:
        """Stop waiting for a result."""
        self._new_results += 1
        if not self.smoothness.observe(ticket, np.full_like(self.region.y, np.nan)):
            self.ended |= self.pending.pop(str(ticket)).purpose == "start"

    def _last_resort(self, ticket: int) -> Floats | None:
        """If the best search ends among poor steps, one on finite differences follows it."""
        region, state = self.region, self._state
        unsure = sum(self.smoothness.recent) >= _UNSURE and not self.stopping.coarse
        unsure &= not state.least_noise  # which would explain them
        if not (unsure and self.best_f <= state.best_f and self._suits_differences()):
            return None
        self.smoothness.ask_for_differences(region.z, region.y, region.gradient_norms())
        z = self.smoothness.next_position(ticket)
        self._finished, self.ended = True, z is None
        return z

    def _suits_differences(self) -> bool:
        """Whether a search on finite differences could take over."""
        region, state = self.region, self._state
        explained = region.near_failures or state.archive.clipped_constraints.any()
        return not (explained or np.isnan(region.y).any()) and state.allows_pieces

    def _count_step(self, prediction: Prediction, z: Floats, y: Floats) -> None:
        """Begin a test of smoothness, if steps keep failing and nothing else explains it."""
        region, state = self.region, self._state
        self.smoothness.count_step(poor=region.rejected_steps > 0)
        same_levels = (z == region.z)[~state.coordinates.real].all()
        if not (same_levels and self._suits_differences()) or np.isnan(y[0]):
            return
        if self.smoothness.is_due(float(np.abs(z - region.z).max())):
            merit, errors = prediction.merit_function, np.abs(y - prediction.y)
            active = (state.archive.violations(y) > 0) | (region.multipliers != 0)
            costs = errors * np.append(not merit.restoring, merit.penalties * active)
            errors[costs < 0.1 * costs.max()] = 0.0  # these did not make the step poor
            ends, outputs = np.array([region.z, z]), np.array([region.y, y])
            self.smoothness.begin(ends, outputs, errors, region.gradient_norms())

    def _design(
        self, purpose: Purpose, z: Floats, prediction: Prediction | None = None
    ) -> _Pending:
        return _Pending(purpose, z, self.spent + 1, prediction)

    def _ready_to_plan(self, steps_out: list[_Pending]) -> bool:
        """Whether enough has been learnt to plan again. A slow step is not waited for."""
        n = len(self.region.z)
        if not self.pending or not self._new_results:
            return not self.pending
        if steps_out:
            overtaken = steps_out[-1].number < self._last_judged
            return self._new_results > _RESULTS_TO_REPLAN * n or overtaken
        return sum(item.purpose == "geometry" for item in self.pending.values()) <= _STRAGGLERS * n

    def _plan(self, step_is_out: bool) -> _Pending | None:
        """Give a step, or plan geometry steps, or end."""
        region = self.region
        if self.stopping.stalled(region, self.best_f, self.spent):
            self.ended = True
            return None
        surrogate = region.fit_surrogate()
        if (inside := self._correction(surrogate)) is not None:
            return self._design("correction", inside)
        while region.radius > max(_SMALLEST_RADIUS, 0.3 * region.noise):
            levels_mislead = region.levels_free and region.rejected_steps >= 3 + len(region.z) // 3
            if levels_mislead and not region.spans_many_levels:
                self._hold_levels()
            left, right, reach = region.box()
            if not (free := right > left).any():
                break
            tolerance = np.maximum(reach, 2 * region.noise_radius)
            covariance = along_equalities(
                self._state, region.z, surrogate.gradient_covariance, free
            )
            poor = poorly_determined(covariance, free, tolerance)
            self._plan_geometry_steps(surrogate, covariance, free, poor)
            if self.geometry_steps:
                return None
            z, prediction = region.step(surrogate, self._is_taboo, adequate_geometry=not poor)
            if self.seeks_new_levels:
                return self._move_to_new_levels(z)
            if prediction and not self._is_known(z):
                recent, self._criticality_checked = self.smoothness.recent, False
                self.ended = self.stopping.is_futile(region, self.best_f, z, prediction, recent)
                return self._design("step", z, prediction)
            if step_is_out:
                return None
            if not self._criticality_step(poor_geometry=bool(poor)):
                break
        self.ended = True
        return None

    def _plan_beside(self, step_out: _Pending) -> _Pending | None:
        """Plan for a spare worker. If the region held the last step back, try a bolder one."""
        region, last = self.region, step_out.prediction
        unjudged = step_out.number > self._last_judged and not region.rejected_steps
        if not (last and unjudged and last.length > 0.95 * region.radius):
            return self._plan(step_is_out=True)
        radius, region.radius = region.radius, min(_BOLDER * last.length, 1.0)
        try:
            return self._plan(step_is_out=True)
        finally:
            region.radius = radius

    def _correction(self, surrogate: Surrogate) -> Floats | None:
        """A study may be stopped at any time, so a search that nears its optimum from outside the
        limits now and then spends one design on being inside them."""
        region, state = self.region, self._state
        wait = _CORRECTION_WAIT + _CORRECTION_WAIT_PER_VARIABLE * len(region.z)
        if self.spent - self._last_gain < wait or region.merit_function.restoring:
            return None
        gain = state.best_f - region.merit_function.of(region.y, state.archive)
        if state.best_f < np.inf and not gain > _WORTH_CORRECTING * state.objective_scale:
            return None
        z = correction(state, surrogate, region.z)
        if z is None or self._is_known(z):
            return None
        self._last_gain = self.spent
        return z

    def _criticality_step(self, poor_geometry: bool) -> bool:
        """The surrogate predicts no gain. Prepare to test that, if there is still a reason to."""
        region = self.region
        if region.levels_free:
            if not poor_geometry and region.spans_many_levels:
                region.radius *= 0.1
            elif self._criticality_checked or not poor_geometry:
                self._hold_levels()
                return True
        else:
            beaten = self.best_f > self._state.best_f
            if poor_geometry:
                done = self._criticality_checked or (beaten and region.ratio > 0.5)
            else:
                done = beaten or region.radius < max(_CONVERGED_RADIUS, region.noise_radius)
            if done:
                return False
            region.radius = max(0.01 * region.radius, min(region.radius, 0.5 * region.noise_radius))
        self._geometry_suspect = self._criticality_checked = True
        return True

    def _hold_levels(self) -> None:
        self.region.levels_free, self.region.rejected_steps = False, 0
        self._criticality_checked = False

    def _move_to_new_levels(self, z: Floats) -> _Pending | None:
        self.seeks_new_levels = False
        self.ended = self._state.levels_were_tried(z) or self._is_known(z)
        self._state.note_levels_tried(z)
        self._hold_levels()
        self.region.z, self.region.y = z, np.full_like(self.region.y, np.nan)
        return self._design("start", z)

    def _plan_geometry_steps(
        self, surrogate: Surrogate, covariance: Floats, free: Bools, poor: list[int]
    ) -> None:
        region, tolerance = self.region, self.region.radius
        if not self._geometry_suspect:  # only the directions of which nothing is known
            tolerance = max(30 * region.radius, 3.0)
            poor = poor and poorly_determined(covariance, free, np.full(len(free), tolerance))
        elif not self._criticality_checked:
            poor = poor[: max(1, int(_REPAIRED_SHARE * len(free)))]
        self._geometry_suspect = False
        edge = surrogate.hidden_constraint
        if self._state.rules:
            self.geometry_steps = admissible_steps(
                self._state, region, poor, covariance, tolerance, edge, self._is_known
            )
        else:
            steps = (self._geometry_step(region.z, i, region.radius, edge) for i in poor)
            self.geometry_steps = [z for z in steps if z is not None]
        if self._state.archive.limits_are_fatal:
            inside = (
                geometry_step_inside(self._state, surrogate, region.z, z)
                for z in self.geometry_steps
            )
            self.geometry_steps = [z for z in inside if not self._is_known(z)]

    def _spare_design(self, steps_out: list[_Pending]) -> _Pending | None:
        """A geometry step beside the design that is likely to be the next centre."""
        coordinates, region = self._state.coordinates, self.region
        movable = coordinates.real | (coordinates.ordinal & region.levels_free)
        columns = np.flatnonzero(movable & region.searched)
        if len(self.pending) >= useful_workers(len(columns)) or self._spares >= 2 * len(columns):
            return None
        self._spares += 1
        centre, radius = region.z, region.radius
        if steps_out and (prediction := steps_out[-1].prediction):
            centre, radius = steps_out[-1].z, prediction.length
        z = self._geometry_step(centre, int(columns[self.spent % len(columns)]), radius, None)
        return None if z is None else self._design("spare", z)

    def _geometry_step(
        self, centre: Floats, variable: int, radius: float, edge: HiddenConstraint | None
    ) -> Floats | None:
        return geometry_step(
            self._state, self.region, centre, variable, radius, edge, self._is_known
        )

    def _is_known(self, z: Floats) -> bool:
        asked = (np.abs(item.z - z).max() < SAME_POSITION for item in self.pending.values())
        return self._state.archive.holds(z) or any(asked)

    def _is_taboo(self, z: Floats) -> bool:
        """Whether a step must not end on these levels."""
        if self.seeks_new_levels and self._state.levels_were_tried(z):
            return True
        return not self._state.coordinates.real.any() and self._is_known(z)


def useful_workers(n: int) -> int:
    """How many designs in flight one search can make use of."""
    return n + min(n, 12) + 2
