"""The edge of a region in which the simulator fails."""

import numpy as np

from cga_service.search.auto.qp import Program
from cga_service.search.base import Bools, Floats

Wall = tuple[Floats, float]
"""A unit normal and a limit: offsets with `normal @ offset <= limit` should not fail."""

_CROWDED = 0.3  # a share of failures among the nearest designs that is unlikely to be chance
_CAUTION = 0.7  # 0 puts the wall half way to the failures, and 1 at the last successes


def find_wall(offsets: Floats, failed: Bools, wary: bool) -> Wall | None:
    """The plane that parts the nearest results from the failures by the widest margin.

    The offsets come nearest first. Scattered failures make no wall, unless the search is `wary`
    after several in a row. If no plane parts the designs, the nearer half is tried.
    """
    n = offsets.shape[1]
    fewest = 3 * (n + 1)
    if not wary and failed[: 2 * fewest].sum() < max(4, _CROWDED * len(failed[: 2 * fewest])):
        return None
    for count in (4 * fewest, 2 * fewest, fewest):
        s, bad = offsets[:count], failed[:count]
        if bad.sum() < 2:
            break
        unit, ones = float(np.abs(s).max()), np.ones(len(s))
        rows = np.where(bad, 1.0, -1.0)[:, None] * np.column_stack([s / unit, -ones])
        hessian = np.diag(np.append(np.ones(n), 1e-3))
        widest = Program(hessian, np.zeros(n + 1), rows, ones, np.inf * ones)
        # The centre did not fail, so the plane lies at least one margin from it.
        if found := widest.solve(np.append(np.full(n, -np.inf), 1.0), np.full(n + 1, np.inf)):
            normal, limit = found[0][:n], float(found[0][n]) - _CAUTION
            length = float(np.linalg.norm(normal))
            return normal / length, limit * unit / length
    return None
