"""A hidden constraint: the edge of a region in which the simulator fails."""

from typing import NamedTuple

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.quadratic_program import QuadraticProgram

_CROWDED = 0.3  # a share of failures among the nearest designs that is unlikely to be chance
_FEWEST_FAILURES = 4  # and a count that is
_CAUTION = 0.7  # 0 puts the plane half way to the failures, and 1 at the last successes
_CAUTION_IF_BEHIND = 1.0  # a search that is behind the best design risks no failures at the edge


class HiddenConstraint(NamedTuple):
    """Offsets with `normal @ offset <= limit` should not fail. The normal has length 1."""

    normal: Floats
    limit: float


def find_hidden_constraint(
    offsets: Floats, failed: Bools, near_failures: bool, behind: bool = False
) -> HiddenConstraint | None:
    """The plane that parts the nearest results from the failures by the widest margin, eq. (12).

    The offsets come nearest first. Scattered failures make no plane, unless the search is
    `near_failures`, after several in a row. If no plane parts the designs, the nearer half is
    tried.
    """
    n = offsets.shape[1]
    fewest = 3 * (n + 1)
    nearest = failed[: 2 * fewest]
    if not near_failures and nearest.sum() < max(_FEWEST_FAILURES, _CROWDED * len(nearest)):
        return None
    for count in (4 * fewest, 2 * fewest, fewest):
        s, bad = offsets[:count], failed[:count]
        if bad.sum() < 2:
            break
        unit, ones = float(np.abs(s).max()), np.ones(len(s))
        rows = np.where(bad, 1.0, -1.0)[:, None] * np.column_stack([s / unit, -ones])
        hessian = np.diag(np.append(np.ones(n), 1e-3))
        widest = QuadraticProgram(hessian, np.zeros(n + 1), rows, ones, np.inf * ones)
        # The centre did not fail, so the plane lies at least one margin from it.
        if found := widest.solve(np.append(np.full(n, -np.inf), 1.0), np.full(n + 1, np.inf)):
            normal, limit = (
                found[0][:n],
                float(found[0][n]) - (_CAUTION_IF_BEHIND if behind else _CAUTION),
            )
            length = float(np.linalg.norm(normal))
            return HiddenConstraint(normal / length, limit * unit / length)
    return None
