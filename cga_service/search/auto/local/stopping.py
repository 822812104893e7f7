"""When a local search should give up, before it has converged."""

import numpy as np

from cga_service.search.auto.local.radius import POOR_RATIO
from cga_service.search.auto.local.region import Design, Prediction, TrustRegion
from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names

_FURTHER_STEPS = 10.0  # how many times its next predicted reduction a search may yet gain
_CONVERGING_RATIO = 0.3  # of the actual to the predicted reduction, for that estimate to be trusted
_STUCK_RADIUS = 3e-3  # of the distance from the limits: a region this small will never get there
_COARSE_GAIN = 1e-3  # of the objective's scale: enough to compare two combinations of choices
_SLIGHT_STEPS = 2  # in a row that predict less than that, where options have their own variables
_SLIGHT_GAIN = 1e-4  # of the objective's scale: not worth more failed designs
_MERGE_DISTANCE = 0.3  # of its length: a step that ends this near the best design is not needed
_CATCHING_UP = 0.3  # of its distance from the best objective, that a search must gain in a stretch
_CREEP, _CREEPING_RATE = 0.01, 0.6  # a gain that is too little where so many steps are rejected
_NEARER, _CYCLE = 0.97, 20  # the infeasibility must fall by this factor within so many good steps
_PROVING_STEPS = 2  # good ones in a row, after which a borrowed model is believed


class StoppingRules(Stateful):
    stored = own_names(
        *("coarse", "has_stalled", "_spent", "_best_f", "_infeasibility", "_slight_steps"),
        *("_good_steps", "_least_infeasibility", "_steps_no_nearer"),
    )
    fixed = ("_region", "_state")

    def __init__(self, region: TrustRegion) -> None:
        self._region, self._state = region, region.state
        self.coarse = False
        """The search ends once little is left to gain: other choices are yet to be compared."""
        self.has_stalled = False
        self._spent, self._best_f, self._infeasibility = 0, np.inf, np.inf
        """How the search stood at the last look."""
        self._slight_steps = self._good_steps = self._steps_no_nearer = 0
        self._least_infeasibility = np.inf

    def count_step(self, prediction: Prediction, y: Floats) -> None:
        """The penalties change from step to step, so each of two designs can seem to beat the
        other. So good steps toward the limits must also get nearer to them."""
        good = prediction.ratio(y, self._state.archive) >= POOR_RATIO
        self._good_steps = self._good_steps + 1 if good else 0
        if good and prediction.merit_function.restoring:
            self._steps_no_nearer += 1
            if (now := float(self._state.infeasibility(y))) < _NEARER * self._least_infeasibility:
                self._least_infeasibility, self._steps_no_nearer = now, 0

    def stalled(self, patience: float) -> bool:
        """Whether the last stretch gained too little, beside the way still to go."""
        region, state, best_f = self._region, self._state, self._region.best_f
        if region.spent - self._spent < patience:
            return False
        infeasibility = float(state.infeasibility(region.y))
        if best_f == np.inf:
            self.has_stalled = infeasibility > 0.5 * self._infeasibility
        else:
            creep = _CREEP * state.objective_scale if region.rejection_rate > _CREEPING_RATE else 0
            needed = _CATCHING_UP * (best_f - state.best_f) + creep
            self.has_stalled = self._best_f - best_f <= needed
        self._spent, self._best_f, self._infeasibility = region.spent, best_f, infeasibility
        return self.has_stalled

    def is_futile(self, step: Design, foresees_convergence: bool) -> bool:
        """Whether a step shows the search to be stuck, or headed for no better than the best."""
        region, state, prediction = self._region, self._state, step.prediction
        if not prediction:
            return False
        if prediction.merit_function.restoring:
            stuck = region.radius < _STUCK_RADIUS * min(prediction.merit, 1.0)
            return (stuck and region.rejected_steps > 0) or self._steps_no_nearer >= _CYCLE
        if prediction.length < state.least_noise:  # far below the scale of the roughness
            return True
        if not foresees_convergence or state.best_f == np.inf:
            return False
        interior, near_failures = prediction.length < 0.9 * region.radius, region.failures.are_near
        converging = interior and region.ratio > _CONVERGING_RATIO
        if self.coarse:
            left = region.best_f - (prediction.merit - prediction.reduction)
            slight = interior and left < _COARSE_GAIN * state.objective_scale
            if state.has_conditions:
                # It has no model to borrow, and its first ones see too little of the gain.
                self._slight_steps = self._slight_steps + 1 if slight else 0
                return self._slight_steps >= _SLIGHT_STEPS
            if slight and not region.rejected_steps:
                return True
            # Its first models are borrowed from other choices, and have to prove themselves.
            converging &= self._good_steps >= _PROVING_STEPS and region.ratio < 2
        reachable = prediction.merit - _FURTHER_STEPS * prediction.reduction
        aim = state.best_f - (_SLIGHT_GAIN * state.objective_scale if near_failures else 0)
        behind = region.best_f > state.best_f
        if behind and prediction.y[0] > aim and self._merges(step.z, prediction.length):
            return True
        if near_failures and reachable > aim and not state.archive.limits_are_fatal:
            return True
        return converging and behind and reachable > state.best_f

    def _merges(self, z: Floats, length: float) -> bool:
        """Whether a step ends by the best design."""
        assert self._state.best_z is not None
        near = max(self._region.radius * self._region.failures.are_near, _MERGE_DISTANCE * length)
        gaps = np.abs(z - self._state.best_z)
        return bool(gaps.max() < near and not gaps[~self._state.coordinates.real].any())
