"""Whether a study with a feasible design is done, and on what evidence."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from cga_service.analysis.digest import Digest
from cga_service.analysis.local_model import LocalModel
from cga_service.analysis.optimality import Optimality
from cga_service.search.base import Ints

_TOLERANCE = 2e-3  # of the objective's scale: a smaller gain counts as none
_NEAR_OPTIMUM = 0.03  # of that scale: further off, the multipliers are not those of the optimum
_GAIN_PER_VARIABLE = 1e-4  # of that scale: the slight gains of many variables add up
_FRONT_GROWTH = 5e-3  # of its hypervolume: less counts as none
_QUIET = 1  # times n + 2 results with no gain must bear the model out,
_QUIET_WITH_LEVELS = 8  # and more where no slope tells what other values or options are worth

Evidence = Literal["optimum", "too few", "gaining", "room left", "no gain", "spoilt means"]


class Verdict(NamedTuple):
    evidence: Evidence
    results: int
    """The latest results that it rests on."""
    gain: float = np.nan
    """If gaining, what they gained: in the objective's units, or as a share of a front's
    hypervolume. Otherwise what is left to gain: at most at an optimum, and at least with room."""


class Split(NamedTuple):
    """The results near the best design, with a constraint for each smooth piece of one."""

    digest: Digest
    constraints: Ints
    """The declared one of each."""


class Analysis:
    """The fits are made when they are first needed, as they take most of the time."""

    def __init__(
        self, digest: Digest, since_new_best: int | None = None, split: Split | None = None
    ) -> None:
        """A noisy study's results do not show how long its best design has stood, so it says."""
        self.digest, self._since_new_best = digest, since_new_best
        self.split = split or Split(digest, np.arange(digest.task.m))
        self.scale = digest.history.scale(float(digest.y[0]))
        self._tolerance = _TOLERANCE * self.scale

    @cached_property
    def model(self) -> LocalModel:
        return LocalModel(self.digest)

    @cached_property
    def split_model(self) -> LocalModel:
        is_split = self.split.digest is not self.digest
        return LocalModel(self.split.digest) if is_split else self.model

    @cached_property
    def optimality(self) -> Optimality:
        return Optimality(self.split.digest, self.split_model)

    @property
    def tells_prices(self) -> bool:
        """Whether the multipliers of the model's optimum may be taken for the problem's.

        Not in a search that has only begun, nor where the model's optimum is clearly better than
        the best design: a kink that no result has crossed may lie between them.
        """
        history, margins = self.digest.history, self._noise_margins()
        if history.late == history.count and not self.has_converged():
            return False
        if self.digest.has_spoilt_means:
            return False
        is_near = self.optimality.most_gain <= _NEAR_OPTIMUM * self.scale + margins
        slight = max(_TOLERANCE, _GAIN_PER_VARIABLE * self.digest.task.n) * self.scale
        return is_near and self.optimality.least_gain <= slight + margins

    def has_converged(self) -> bool:
        """Whether the best design has stood for a while, and is the model's optimum."""
        digest = self.digest
        # A noisy front stands still while each member is confirmed, and may yet lack an end.
        if digest.has_spoilt_means or (digest.task.noisy and digest.task.objectives > 1):
            return False
        needed = _QUIET if digest.coordinates.real.all() else _QUIET_WITH_LEVELS
        return self._quiet >= needed * (digest.task.n + 2) and self._is_optimum()

    def verdict(self) -> Verdict:
        history = self.digest.history
        if self.digest.has_spoilt_means:
            return Verdict("spoilt means", history.count)
        if self.has_converged():
            return Verdict("optimum", self._quiet, max(self.optimality.most_gain, 0.0))
        if history.late == history.count:
            return Verdict("too few", history.count)
        if self._quiet < history.late:
            task = self.digest.task
            gain = history.front_growth if task.objectives > 1 else history.late_gain
            return Verdict("gaining", history.late, np.nan if task.noisy else gain())
        left = self.optimality.least_gain - self._noise_margins()
        return Verdict("room left" if left > self._tolerance else "no gain", self._quiet, left)

    @cached_property
    def _quiet(self) -> int:
        """The latest results that gained nothing worth having."""
        history = self.digest.history
        if self._since_new_best is not None:
            return self._since_new_best
        if self.digest.task.objectives > 1:
            return 0 if history.front_growth() > _FRONT_GROWTH else history.late
        return history.quiet(self._tolerance)

    def _noise_margins(self) -> float:
        """What a noisy study gives up in order to be sure of its limits."""
        solution, n = self.optimality.solution, self.digest.task.n
        if not (solution and self.digest.task.noisy):
            return 0.0
        return float(np.abs(solution.multipliers[n:]) @ self.model.noise[1:] + self.model.noise[0])

    def _is_optimum(self) -> bool:
        """No move of the reals promises a gain, and no untried change of one level or option."""
        digest, coordinates = self.digest, self.digest.coordinates
        has_reals = (coordinates.real & digest.active).any()
        if has_reals and self.optimality.most_gain > self._tolerance + self._noise_margins():
            return False
        beside = coordinates.neighbours(digest.z)
        for i in np.flatnonzero(~coordinates.real & digest.active).tolist():
            if coordinates.choice[i]:
                others = np.arange(levels := int(digest.task.levels[i])) / (levels - 1)
            else:
                others = np.array([side[i] for side in beside])
            for position in others[others != digest.z[i]].tolist():
                if not digest.was_tried(i, position) and self._may_gain(i, position):
                    return False
        return True

    def _may_gain(self, variable: int, position: float) -> bool:
        """By the model, of which no option of a choice is a part."""
        if self.digest.coordinates.choice[variable] or not self.optimality.solution:
            return True
        return self.optimality.gain_with(variable, position) > self._tolerance
