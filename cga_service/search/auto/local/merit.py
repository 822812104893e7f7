"""How a local search compares designs: by an exact penalty, eqs. (5) and (6) of auto-method.md."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.archive import Archive
from cga_service.search.base import Floats
from cga_service.search.state import Record, own_names

_OVER_MULTIPLIER = 1.5  # a penalty must exceed its multiplier, or the optimum is no least merit
_LEAST_PENALTY = 0.3  # of the ratio of the objective's gradient to the constraint's


@dataclass
class Merit(Record):
    """While the limits are out of reach, a search is *restoring* feasibility, and designs are
    compared by their distance from the limits alone."""

    stored = own_names("penalties", "restoring")

    penalties: Floats
    restoring: bool

    @classmethod
    def from_multipliers(cls, norms: Floats, multipliers: Floats, restoring: bool) -> "Merit":
        """`norms` are those of the outputs' gradients. Where many constraints bind, each has only a
        part of the objective's gradient to hold, and the least penalty is shared by them."""
        distances = 1 / np.where(norms[1:] > 0, norms[1:], np.inf)
        if restoring:
            return cls(distances, True)
        shared_by = int(np.count_nonzero(multipliers)) or 1
        least = _LEAST_PENALTY * (norms[0] or 1.0) * distances / np.sqrt(shared_by)
        return cls(np.maximum(_OVER_MULTIPLIER * np.abs(multipliers), least), False)

    def of(self, y: Floats, archive: Archive) -> float:
        weighted = self.penalties * archive.violations(y)
        merit = float(np.sqrt(weighted @ weighted) if self.restoring else y[0] + weighted.sum())
        return np.inf if np.isnan(merit) else merit

    def favouring(self, centre: Floats, step: Floats, archive: Archive) -> "Merit":
        """With penalties high enough that a step which repairs violations is a gain.

        `centre` and `step` are outputs.
        """
        repaired = float(self.penalties @ (archive.violations(centre) - archive.violations(step)))
        if self.restoring or not repaired > 0:
            return self
        rise = float(step[0] - centre[0])
        return Merit(self.penalties * max(1.0, _OVER_MULTIPLIER * rise / repaired), False)
