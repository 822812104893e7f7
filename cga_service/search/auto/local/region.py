"""The trust region: its centre, the designs that are out, its step, and the judging of that."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from cga_service.search.auto.archive import SAME_POSITION, Archive
from cga_service.search.auto.local.failures import Failures
from cga_service.search.auto.local.margins import Margins
from cga_service.search.auto.local.merit import Merit
from cga_service.search.auto.local.radius import POOR_RATIO, box_about, next_radius
from cga_service.search.auto.models.base import Model, solve_step
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Bools, Floats, State
from cga_service.search.numerics.outputs import quotient
from cga_service.search.numerics.sqp import Plane, Solution, Subproblem
from cga_service.search.state import Record, Stateful, own_names

_REJECTION_MEMORY = 0.05  # the weight of the last step in the rate of rejections
_SHORTEST_STEP = 1e-14  # that a margin's rate is taken over
_FAILURE_CONTRACTION, _FAILURES_TO_CONTRACT = 0.7, 3
_RESTORING_GAIN = 1e-3  # of the distance from the limits: the least that is worth a simulation
_ROUND_OFF, _OF_VALUE, _OF_NOISE = 1e-11, 1e-15, 0.3  # likewise, of the objective

Box = tuple[Floats, Floats]
"""Its lower and its upper corner."""
Purpose = Literal["start", "step", "correction", "sample", "spare"]
"""The centre itself, a step, a design moved inside the limits, one that the model needs, or one
made for the model to occupy a spare worker."""


@dataclass
class Prediction(Record):
    """What the model expects of a step, by which its result is judged."""

    stored = own_names("y", "length", "merit", "reduction", "merit_function", "well_sampled")

    y: Floats
    length: float
    """In the units of the radius."""
    merit: float
    """The centre's."""
    reduction: float
    """The predicted reduction of the merit."""
    merit_function: Merit
    well_sampled: bool

    def ratio(self, y: Floats, archive: Archive) -> float:
        """The reduction that this result shows, over the predicted one."""
        return (self.merit - self.merit_function.of(y, archive)) / self.reduction

    @classmethod
    def from_state(cls, state: State) -> Self:
        prediction = super().from_state(state)
        prediction.merit_function = Merit.from_state(state["merit_function"])
        return prediction


@dataclass
class Design(Record):
    """One of a search, until its result comes."""

    stored = own_names("purpose", "z", "prediction", "number", "is_spare")

    purpose: Purpose
    z: Floats
    prediction: Prediction | None = None
    number: int = 0
    """Its place among this search's designs, from 1."""
    is_spare: bool = False
    """A step that a spare worker takes with another radius."""

    @classmethod
    def from_state(cls, state: State) -> Self:
        design = super().from_state(state)
        design.prediction = state["prediction"] and Prediction.from_state(state["prediction"])
        return design


class Step(NamedTuple):
    design: Design | None
    """Nothing, if the model's best position is not worth a simulation."""
    solution: Solution | None = None


class TrustRegion(Stateful):
    """A box about the centre `z`, whose outputs are `y`."""

    stored = own_names(
        *("z", "y", "radius", "levels_free", "held", "pending", "spent"),
        *("best_f", "ratio", "rejected_steps", "rejection_rate", "merit_function", "multipliers"),
        *("has_stepped", "margins", "failures"),
    )
    fixed = ("state",)

    def __init__(self, state: SearchState, z: Floats, radius: float) -> None:
        self.state, m = state, state.task.m
        self.z, self.y, self.radius = z, np.full(m + 1, np.nan), radius
        self.levels_free = bool(state.coordinates.ordinal.any())
        """Whether integer and catalogue variables may still move."""
        self.held = np.zeros(len(z), dtype=bool)
        """Variables that this search leaves as they are."""
        self.pending: dict[str, Design] = {}
        """By ticket."""
        self.spent, self.best_f = 0, np.inf
        """The search's designs so far, and their best feasible objective."""
        self.ratio = self.rejection_rate = 0.0
        """The last step's actual reduction over its predicted one, and how often that is poor."""
        self.rejected_steps = 0
        """In a row."""
        self.merit_function, self.multipliers = Merit(np.zeros(m), restoring=False), np.zeros(m)
        self.has_stepped = False
        """Before the first step no penalty is known, and no design displaces the centre."""
        self.margins, self.failures = Margins(state.archive), Failures(state)

    def load(self, state: State) -> None:
        super().load(state)
        self.pending = {key: Design.from_state(item) for key, item in state["pending"].items()}

    @property
    def free(self) -> Bools:
        """The variables that a step may move."""
        coordinates = self.state.coordinates
        movable = coordinates.real | (coordinates.ordinal & self.levels_free)
        return np.asarray(movable & self.state.active(self.z) & ~self.held)

    @property
    def decisive(self) -> Bools:
        """The outputs that the next step depends on."""
        violated = self.state.archive.violations(self.y) > 0
        return np.append(not self.merit_function.restoring, (self.multipliers != 0) | violated)

    def out(self, *purposes: Purpose) -> list[Design]:
        """Those whose results have not come, the oldest first."""
        return [design for design in self.pending.values() if design.purpose in purposes]

    def is_known(self, z: Floats) -> bool:
        asked = (np.abs(item.z - z).max() < SAME_POSITION for item in self.pending.values())
        return self.state.archive.holds(z) or any(asked)

    def merit(self, y: Floats) -> float:
        return self.merit_function.of(y, self.state.archive)

    def edge(self, model: Model) -> Plane | None:
        return self.failures.edge(model, self.z, behind=bool(self.y[0] > self.state.best_f))

    def subproblem(self, model: Model, reach: Floats) -> Subproblem:
        """`reach` is how far each variable may move, down and up."""
        left, right = box_about(self.state, self.z, reach, self.free)
        margins = self.margins.about(model, self.z, self.y, self.radius)
        rules = self.state.rules_about(self.z)
        return Subproblem(model, left, right, margins, rules, self.edge(model))

    def step(
        self, model: Model, reach: Floats, well_sampled: bool, walls: Box | None = None
    ) -> Step:
        """The model's best position between any `walls`, if that promises a gain."""
        problem = self.subproblem(model, reach)
        if walls:
            problem.left, problem.right = np.clip([problem.left, problem.right], *walls)
        found = solve_step(model, problem, self.z, self.multipliers, self._is_taboo)
        z = self.state.end_of_step(self.z, self.failures.shortened(self.z, found.z))
        self.multipliers = np.bincount(model.outputs, found.weights)[1:].astype(float)
        y, norms = model.values(z), np.linalg.norm(model.slopes(self.z), axis=1)
        violations = self.state.archive.violations(self.y)
        restoring = bool(violations.any() and (not found.reachable or np.isnan(self.y[0])))
        if restoring:  # a constraint that nothing is known to change counts by its own violation
            norms[1:] = np.where(norms[1:] > 0, norms[1:], violations)
        function = Merit.from_multipliers(norms, self.multipliers, restoring)
        self.merit_function = function.favouring(self.y, y, self.state.archive)
        self.has_stepped, merit = True, self.merit(self.y)
        reduction = merit - self.merit(y)
        if restoring:
            least = _RESTORING_GAIN * merit * min(1.0, 10 * self.radius)
        elif violations.any():
            least = 0
        else:
            least = _ROUND_OFF * norms[0] + _OF_VALUE * abs(merit) + _OF_NOISE * model.noise[0]
        if not reduction > least and not self.levels_free and self.margins.relax():
            return self.step(model, reach, well_sampled, walls)
        if not reduction > least:
            return Step(None, found)
        shares = quotient(np.abs(z - self.z), np.where(z < self.z, reach[0], reach[1]))
        length = self.radius * float(shares.max())
        prediction = Prediction(y, length, merit, reduction, self.merit_function, well_sampled)
        return Step(Design("step", z, prediction), found)

    def judge(self, prediction: Prediction, z: Floats, y: Floats) -> None:
        """Resize after a step's result, and note its errors for the next one's margins."""
        archive, length = self.state.archive, prediction.length
        self.ratio = prediction.ratio(y, archive)
        clipped, met = archive.clipped_constraints, archive.violations(y) == 0
        self.margins.errors = np.where(clipped & met, 0.0, np.abs(y - prediction.y)[1:])
        self.margins.last_length = max(float(np.abs(z - self.z).max()), _SHORTEST_STEP)
        poor = self.ratio < POOR_RATIO
        self.rejection_rate += _REJECTION_MEMORY * (poor - self.rejection_rate)
        self.rejected_steps = self.rejected_steps + 1 if poor else 0
        if self.probed_clipped_limit(prediction, y):
            self.radius = min(self.radius, 2 * length) * 0.5 ** (2 / (len(z) + 1))
        else:
            self.radius = next_radius(self.radius, length, self.ratio, prediction.well_sampled)

    def probed_clipped_limit(self, prediction: Prediction, y: Floats) -> bool:
        """Only a violation says where a clipped limit lies, so such a poor step is a sample."""
        archive = self.state.archive
        broken = archive.clipped_constraints & (archive.violations(y) > 0)
        return bool(
            self.rejected_steps and broken.any() and not prediction.merit_function.restoring
        )

    def count_failure(self, failed: bool, step: Prediction | None) -> None:
        self.failures.count(failed)
        if self.failures.in_a_row >= _FAILURES_TO_CONTRACT:
            self.radius *= _FAILURE_CONTRACTION
        if step and self.state.archive.limits_are_fatal:
            self.margins.count_step(failed)
            if failed:
                self.radius = _FAILURE_CONTRACTION * min(self.radius, 1.5 * step.length)
                self.margins.last_length = max(step.length, _SHORTEST_STEP)
                self.rejected_steps += 1

    def accept_if_better(self, z: Floats, y: Floats) -> None:
        """Make this design the centre if its merit is lower."""
        on_failing_bound = (self.state.archive.bound_fails() & [z <= 0, z >= 1]).any()
        usable = self.has_stepped and not (on_failing_bound and np.isnan(y[0]))
        if usable and self.merit(y) < self.merit(self.y):
            self.z, self.y = z, y

    def _is_taboo(self, z: Floats) -> bool:
        return not self.state.coordinates.real.any() and self.is_known(z)
