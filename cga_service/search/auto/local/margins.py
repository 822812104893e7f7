"""How far inside the limits a step aims, so that it lands feasible."""

from collections.abc import Callable

import numpy as np

from cga_service.search.auto.archive import Archive
from cga_service.search.auto.models.base import Model
from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names

_OF_ERROR, _STEEPEST = 0.5, 0.1  # of the last error, and at most of a limit's slope
_WIDEST = 0.25  # of the band between two limits
# The least margin is above the tolerance of the quadratic programs, and above round-off.
_OF_RADIUS, _OF_RANGE, _OF_VALUE, _OF_VIOLATION = 3e-10, 3e-13, 1e-15, 1e-10
# Where a violation is a failure, a step keeps this share of its slack, and stays inside by a share
# of its length, the caution. That is multiplied by these after a failure and after a success.
_SLACK_KEPT, _MORE_CAUTION, _LESS_CAUTION = 0.1, 2.0, 0.6
_FIRST_CAUTION, _LEAST_CAUTION, _MOST_CAUTION, _BOLDER = 0.02, 0.005, 0.3, 0.2


class Margins(Stateful):
    stored = own_names("errors", "last_length", "_caution")
    fixed = ("_archive",)

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.errors = np.zeros(len(archive.lower))
        """How far off the last step's prediction of each constraint was."""
        self.last_length, self._caution = 1.0, _FIRST_CAUTION

    def about(
        self, model: Model, z: Floats, y: Floats, radius: float
    ) -> Callable[[Floats], Floats]:
        """For steps from this design: eq. (7), and eq. (11) where a violation is a failure."""
        archive, c = self._archive, y[1:]
        norms, violations = np.linalg.norm(model.slopes(z)[1:], axis=1), archive.violations(y)
        least = model.noise[1:] + (_OF_RADIUS * radius + _OF_RANGE) * norms + _OF_VALUE * np.abs(c)
        least += np.minimum(violations, _OF_VIOLATION * norms)
        if np.isnan(y[0]):  # nothing is known of the objective until the limits are met
            least += violations
        rate = np.minimum(_OF_ERROR * self.errors / self.last_length, _STEEPEST * norms)
        if archive.limits_are_fatal:
            least += _SLACK_KEPT * np.minimum(c - archive.lower, archive.upper - c)
            rate = np.maximum(rate, self._caution * norms)
        widest = _WIDEST * (archive.upper - archive.lower)

        def margins(end: Floats) -> Floats:
            length = min(float(np.abs(end - z).max()), self.last_length)
            return np.append(0.0, np.minimum(least + rate * length, widest))[model.outputs]

        return margins

    def count_step(self, failed: bool) -> None:
        """Where a violation is a failure."""
        more = min(_MORE_CAUTION * max(self._caution, _LEAST_CAUTION), _MOST_CAUTION)
        self._caution = more if failed else _LESS_CAUTION * self._caution

    def relax(self) -> bool:
        """Narrow them, as they may have eaten a step's gain. Say whether that was possible."""
        if self._archive.limits_are_fatal and self._caution > _BOLDER * _LEAST_CAUTION:
            self._caution *= _BOLDER
            return True
        had_errors, self.errors = bool(self.errors.any()), np.zeros_like(self.errors)
        return had_errors
