"""The edge of a region in which the simulator fails."""

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.auto.qp import Program


def find_wall(offsets: Floats, failed: Bools) -> tuple[Floats, float] | None:
    """The plane `normal @ offset <= limit` that best parts the nearest results from the failures.

    The offsets come nearest first. If no plane parts them, the nearer half is tried.
    """
    n = offsets.shape[1]
    for count in (12 * (n + 1), 6 * (n + 1), 3 * (n + 1)):
        s, bad = offsets[:count], failed[:count]
        if bad.sum() < 2:
            break
        unit = float(np.abs(s).max())
        rows = np.where(bad, 1.0, -1.0)[:, None] * np.column_stack([s / unit, -np.ones(len(s))])
        hessian = np.diag(np.append(np.ones(n), 1e-3))
        widest = Program(hessian, np.zeros(n + 1), rows, np.ones(len(s)), np.full(len(s), np.inf))
        # The centre did not fail, so the plane lies at least one margin from it.
        if found := widest.solve(np.append(np.full(n, -np.inf), 1.0), np.full(n + 1, np.inf)):
            normal, limit = found[0][:n], found[0][n] - 0.7
            length = float(np.linalg.norm(normal))
            return normal / length, limit * unit / length
    return None
