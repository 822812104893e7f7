"""Moving a design the least distance that the model says will put it inside the limits."""

from dataclasses import replace

import numpy as np

from cga_service.search.auto.local.merit import Merit
from cga_service.search.auto.local.modeller import Modeller
from cga_service.search.auto.local.region import Design, TrustRegion
from cga_service.search.auto.models.base import Model, solve_step
from cga_service.search.base import Floats
from cga_service.search.numerics.sqp import Subproblem
from cga_service.search.state import Stateful, own_names

# Evaluations with no better feasible design, and more per variable, after which one is sought by
# the centre: if that promises this share of the objective's scale.
_WAIT, _WAIT_PER_VARIABLE, _WORTHWHILE = 10, 1.5, 0.005
# A margin's share of the move's own effect on a constraint, which grows with each try: eq. (16).
_FIRST_MARGIN, _MARGIN_GROWTH, _LARGEST_MARGIN = 0.25, 1.6, 0.7
_PATIENCE = 4  # tries within which the violation must halve
_MOST_DRIFT = 0.03  # see `_nearest_inside`. It is no further than a try must move


class Corrections(Stateful):
    """A study may be stopped at any time, so a search that nears its optimum from outside the
    limits now and then spends a design on being inside them. Before many samples, it persists."""

    stored = own_names("last_gain", "z", "y", "_violations", "_measurements")
    fixed = ("_region",)

    def __init__(self, region: TrustRegion) -> None:
        self._region = region
        self.last_gain = self._measurements = 0
        """What the search had spent at its last better feasible design, or its last try at one."""
        self.z, self.y = region.z, region.y
        """The design to correct: the centre, or the last try."""
        self._violations: list[float] = []
        """Of each design that was corrected since the last step, or the last samples."""

    def restart(self) -> None:
        self._violations = []

    def next_design(self, modeller: Modeller, model: Model) -> Design | None:
        region, state = self._region, self._region.state
        if self._measurements != modeller.measurements:
            self._measurements, self._violations = modeller.measurements, []
        if not self._violations:
            self.z, self.y = region.z, region.y
        if not (state.archive.violations(self.y).any() and self._is_due(modeller)):
            return None
        norms = np.linalg.norm(model.slopes(region.z), axis=1)
        distance = Merit.from_multipliers(norms, region.multipliers, restoring=True)
        violations = [*self._violations, distance.of(self.y, state.archive)]
        older, newer = violations[:-_PATIENCE], violations[-_PATIENCE:]
        if not violations[-1] or (older and min(newer) > 0.5 * min(older)):
            return None
        share = min(_FIRST_MARGIN * _MARGIN_GROWTH ** len(self._violations), _LARGEST_MARGIN)
        problem = region.subproblem(model, modeller.reach())
        drift = min(violations[-1], _MOST_DRIFT)
        z = _nearest_inside(region, model, problem, self.z, share, drift)
        if z is None or region.is_known(z):
            return None
        self.last_gain, self._violations = region.spent, violations
        return Design("correction", z)

    def _is_due(self, modeller: Modeller) -> bool:
        region, state = self._region, self._region.state
        if modeller.wants_feasible_centre:
            return True
        if region.merit_function.restoring:
            return False
        gain = state.best_f - region.merit(region.y)
        wait = _WAIT + _WAIT_PER_VARIABLE * len(region.z)
        waited = region.has_stepped and region.spent - self.last_gain >= wait
        return waited and (state.best_f == np.inf or gain > _WORTHWHILE * state.objective_scale)


def _nearest_inside(
    region: TrustRegion,
    model: Model,
    problem: Subproblem,
    z: Floats,
    share: float,
    drift: float,
) -> Floats | None:
    """The design nearest `z` that is inside the limits by a share of its move's effect on them.

    Among moves that do as well, the objective picks. Alone it would move each variable by about the
    `drift`, as a share of its size.
    """
    coordinates, slopes = region.state.coordinates, model.linearise(z)[1]
    sizes = coordinates.position_sizes(z)
    typical = float(np.sqrt(np.mean((slopes[0] * sizes) ** 2))) or 1.0
    least = problem.margins(region.z)
    problem = replace(
        problem,
        left=np.minimum(problem.left, z),
        right=np.maximum(problem.right, z),
        margins=lambda _: least,
        damping=typical / (drift * sizes**2),
        anchor=z,
    )
    found = problem.solve(z, model.weights(region.multipliers))
    if not found.reachable:
        return None
    margins = least + share * np.linalg.norm(slopes * (found.z - z), axis=1)
    found = solve_step(model, replace(problem, margins=lambda _: margins), z, region.multipliers)
    return region.state.end_of_step(region.z, found.z)
