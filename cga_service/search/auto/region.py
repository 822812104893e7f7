"""A trust region: where a model is believed, what step it gives, and what a result teaches."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from cga_service.search.auto.ground import Ground
from cga_service.search.auto.levels import branch_and_bound
from cga_service.search.auto.model import QUIET, Model
from cga_service.search.auto.step import Limits, Step, best_step
from cga_service.search.base import Floats
from cga_service.search.state import Stateful

_POOR, _GOOD = 0.1, 0.7  # shares of the promised gain
_LARGEST = 0.5
_GROW, _KEEP = 2.0, 0.5  # after a good step: of its length, and at least of the old radius
_SHRINK, _MILD = 0.5, 0.8  # after a poor step: with a sound model, and without
_MARGIN = 0.5  # of the model's last error
_PENALTY, _LEAST_PENALTY = 1.5, 0.3  # of the multiplier, and of the ratio of the slopes
# Outputs often blow up or go flat on a bound, so a step from afar stops short of it.
_NEAR, _APPROACH = 0.03, 0.85
_RECALL = 0.9  # of the last model's curvature, where the next one's points do not tell


class Forecast(TypedDict):
    """What the model expects of a step, by which its result is judged."""

    y: Floats
    length: float
    merit: float
    """The centre's."""
    promise: float
    weights: Floats
    restoring: bool
    sound: bool
    """The model had points enough, so a poor result means that the region is too large."""


class Region(Stateful):
    """A box about the centre `z`, whose outputs are `y`.

    Designs are compared by an exact penalty. While the limits are out of reach, it is *restoring*,
    and they are compared by their distance from the limits alone.
    """

    fixed = ("_ground",)

    def __init__(self, ground: Ground, z: Floats, radius: float) -> None:
        self._ground = ground
        n, m = len(z), len(ground.archive.lower)
        self.z, self.y, self.radius = z, np.full(m + 1, np.nan), radius
        self.roams = bool(ground.axes.stepped.any())
        """Whether integer and catalogue variables may still move."""
        self.noise = QUIET
        self.ratio = 0.0
        """The last step's gain, as a share of its promise."""
        self.strikes = 0
        self.trouble = 0.0
        """The recent share of poor steps."""
        self.restoring = False
        self._weights: Floats | None = None
        self.multipliers, self._errors = np.zeros(m), np.zeros(m)
        self._memory = np.zeros((n, n))
        self._length = 1.0
        self._puzzled = self.wary = False
        self._danger, self._crashes = 0.0, 0

    @property
    def blur(self) -> float:
        """The distance within which noise hides the outputs' curvature."""
        return min(float(self.noise**0.5), 0.2)

    @property
    def coarse(self) -> bool:
        """Whether some variable's levels are so close that the radius spans many."""
        below, above = self._ground.axes.neighbours(self.z)
        return bool((self._ground.axes.stepped & (above - below < 0.2 * self.radius)).any())

    def fit(self) -> Model:
        """The model about the centre. After a result far off its forecast, noise is looked for."""
        model = Model(self._ground, self.z, self.y, self.noise, self._memory, self.wary)
        if not self._puzzled:
            return model
        self._puzzled = False
        bolder = min(self._length * (0, 0, 0.3, 3.0)[self.strikes % 4], 3e-4)
        blur = max(0.02 * self._length, bolder)
        matters = np.append(True, self.multipliers != 0)
        before, self.noise = self.noise, model.likelier_noise(blur, matters)
        return model if self.noise == before else self.fit()

    def box(self) -> tuple[Floats, Floats, Floats]:
        """Its two corners, and each variable's reach, which is at least one level if it roams."""
        axes, z = self._ground.axes, self.z
        room = np.array([z, 1 - z])
        room = np.minimum(np.where(room > _NEAR, _APPROACH * room, room), self.radius) * axes.real
        left, right, reach = z - room[0], z + room[1], np.full(len(z), self.radius)
        if self.roams:
            below, above = axes.neighbours(z)
            left = np.where(axes.stepped, np.minimum(axes.snap(z - self.radius), below), left)
            right = np.where(axes.stepped, np.maximum(axes.snap(z + self.radius), above), right)
            reach = np.maximum(reach, np.maximum(z - left, right - z))
        return left, right, reach

    def step(
        self, model: Model, barred: Callable[[Floats], bool], sound: bool
    ) -> tuple[Floats, Forecast | None]:
        """The model's best position, with no forecast if it promises nothing worth a simulation."""
        archive = self._ground.archive
        slopes = np.linalg.norm(model.slopes(np.zeros(len(self.z))), axis=1)
        scatter = model.scatter
        step = self._solve(model, self._limits(slopes[1:], scatter[1:]), barred)
        if self._crashes:  # the failure may have been chance, so at first go nearly as far
            step.offset *= self._ground.random.uniform(0.7, 0.99) ** self._crashes
        for _ in range(4):
            if archive.doomed(self.z + step.offset):
                step.offset *= 0.6
        z = self.z + step.offset
        if not np.isfinite(z).all():
            raise np.linalg.LinAlgError("the step is not finite")
        z = self._ground.axes.snap(np.where(np.abs(z - 0.5) > 0.5 - 1e-11, np.rint(z), z))
        y, self.multipliers = model.values(z - self.z), step.multipliers
        broken = archive.violations(self.y)
        self.restoring = bool(broken.any() and (not step.reachable or np.isnan(self.y[0])))
        self._weights = weights = self._penalties(slopes, broken, y)
        merit = self._merit(self.y, weights, self.restoring)
        promise = merit - self._merit(y, weights, self.restoring)
        if self.restoring:
            least = 1e-3 * merit * min(1.0, 10 * self.radius)
        else:
            least = 0 if broken.any() else 1e-11 * slopes[0] + 1e-15 * abs(merit) + 0.3 * scatter[0]
        if not promise > least:
            if self.roams or not self._errors.any():
                return z, None
            self._errors = np.zeros_like(self._errors)  # the margins may have eaten the gain
            return self.step(model, barred, sound)
        if not self.restoring:
            self._memory = _RECALL * model.curvature(z - self.z, step.multipliers)
        return z, Forecast(
            y=y,
            length=float(np.abs(z - self.z).max()),
            merit=merit,
            promise=promise,
            weights=weights,
            restoring=self.restoring,
            sound=sound,
        )

    def judge(self, forecast: Forecast, y: Floats) -> bool:
        """Resize after a step's result, and say whether the model should be checked for points."""
        archive, length = self._ground.archive, forecast["length"]
        gain = forecast["merit"] - self._merit(y, forecast["weights"], forecast["restoring"])
        self.ratio = ratio = gain / forecast["promise"]
        clipped, met = archive.clipped, archive.violations(y) == 0
        self._errors = np.where(clipped & met, 0.0, np.abs(y - forecast["y"])[1:])
        self._length, self._puzzled = max(length, QUIET), not 0 < ratio < 4
        self.trouble += 0.05 * ((ratio < _POOR) - self.trouble)
        if ratio >= _POOR:
            self.strikes = 0
            earned = _GROW * length if ratio > _GOOD else length
            self.radius = min(max(_KEEP * self.radius, earned), _LARGEST)
            return False
        self.strikes += 1
        if (clipped & ~met).any() and not forecast["restoring"]:
            # Only a violation says where a clipped limit lies, so the step was a probe of it.
            self.radius = min(self.radius, 2 * length) * _SHRINK ** (2 / (len(self.z) + 1))
            return self.strikes % 3 == 0
        if forecast["sound"]:
            self.radius = _SHRINK * min(self.radius, length)
        else:
            self.radius = min(_MILD * self.radius, max(length, 0.1 * self.radius))
        return True

    def note_failure(self, failed: bool) -> None:
        """Keep count of whether designs fail. One failure may be chance, but several are not."""
        self._crashes = self._crashes + 1 if failed else 0
        self._danger += 0.2 * (failed - self._danger)
        self.wary = self._danger > (0.1 if self.wary else 0.42)
        if self._crashes >= 3:
            self.radius *= 0.7

    def consider(self, z: Floats, y: Floats) -> None:
        """Make this design the centre if it is better."""
        if self._weights is not None:
            terms = self._weights, self.restoring
            if self._merit(y, *terms) < self._merit(self.y, *terms):
                self.z, self.y = z, y

    def _merit(self, y: Floats, weights: Floats, restoring: bool) -> float:
        broken = weights * self._ground.archive.violations(y)
        merit = float(np.sqrt(broken @ broken) if restoring else y[0] + broken.sum())
        return np.inf if np.isnan(merit) else merit

    def _penalties(self, slopes: Floats, broken: Floats, y: Floats) -> Floats:
        """Each violation's weight: above its multiplier, and enough to make the step a gain."""
        distance = 1 / np.maximum(slopes[1:], 1e-150)
        if self.restoring:
            return np.where(slopes[1:] > 0, distance, 1 / np.maximum(broken, 1e-150))
        least = _LEAST_PENALTY * (slopes[0] or 1.0) * distance
        weights: Floats = np.maximum(_PENALTY * np.abs(self.multipliers), least)
        repaired = float(weights @ (broken - self._ground.archive.violations(y)))
        rise = float(y[0] - self.y[0])
        return weights * max(1.0, _PENALTY * rise / repaired) if repaired > 0 else weights

    def _limits(self, slopes: Floats, scatter: Floats) -> Limits:
        """The limits, moved inward by the error to expect, so that steps land feasible."""
        archive = self._ground.archive
        # The smallest margin is above the tolerance of the quadratic programs, and above round-off.
        least = scatter + (3e-10 * self.radius + 3e-13) * slopes + 1e-15 * np.abs(self.y[1:])
        least += np.minimum(archive.violations(self.y), 1e-10 * slopes)
        if np.isnan(self.y[0]):  # nothing is known of the objective until the limits are met
            least += archive.violations(self.y)
        rate = np.minimum(_MARGIN * self._errors / self._length, 0.1 * slopes)
        most = 0.25 * (archive.upper - archive.lower)

        def limits(length: float) -> tuple[Floats, Floats]:
            margin = np.minimum(least + rate * min(length, self._length), most)
            return archive.lower + margin, archive.upper - margin

        return limits

    def _solve(self, model: Model, limits: Limits, barred: Callable[[Floats], bool]) -> Step:
        """Step as if all variables were real, then choose levels, then suit the reals to them."""
        axes, z = self._ground.axes, self.z
        left, right, reach = self.box()
        box = left - z, right - z
        step = best_step(model, limits, box, reach, self.multipliers, np.zeros(len(z)))
        if not self.roams:
            return step
        levels = branch_and_bound(step.program, axes, z + step.origin, reach, (left, right), barred)
        step.offset = (axes.snap(z + step.offset) if levels is None else levels) - z
        if not axes.real.any():
            return step
        box = np.where(axes.real, box[0], step.offset), np.where(axes.real, box[1], step.offset)
        return best_step(model, limits, box, reach, step.multipliers, step.offset)
