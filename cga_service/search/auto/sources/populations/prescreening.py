"""Choosing among random candidates before any is simulated."""

import numpy as np

from cga_service.search.auto.ranking import infeasibility, order, typical_violations
from cga_service.search.base import Floats, Ints

_KERNEL_WIDTH = 2.0  # of the kernel, in mean squared distances
_RIDGE = 0.01
_FEW_FEASIBLE = 0.1  # below this share of feasible designs, one order of merit is fitted


def prescreen(known: Floats, f: Floats, violations: Floats, candidates: Floats) -> Ints:
    """The candidates, most promising first, by kernel regression on the known designs.

    The objective's rank and the risk of breaking a limit are fitted apart, and weigh the same.
    """
    count = len(known)
    points = np.vstack([known, candidates])
    squares = np.einsum("ij,ij->i", points, points)
    distances = np.maximum(squares[:, None] + squares[:count] - 2 * points @ known.T, 0.0)
    kernel = np.exp(distances / -(_KERNEL_WIDTH * distances[:count].mean() + 1e-300))

    def predict(rows: Ints, values: Floats | Ints) -> Floats:
        gram = kernel[rows][:, rows] + _RIDGE * np.eye(len(rows))
        guesses = kernel[count:, rows] @ np.linalg.solve(gram, values - values.mean())
        scores: Floats = guesses / (guesses.std() + 1e-9)
        return scores

    infeasible = infeasibility(f, violations, typical_violations(violations))
    every, valued = np.arange(count), np.flatnonzero(~np.isnan(f))
    if (infeasible == 0).sum() < _FEW_FEASIBLE * count:
        return np.argsort(predict(every, np.argsort(order(f, infeasible))), kind="stable")
    scores = predict(valued, np.argsort(np.argsort(f[valued], kind="stable")))
    if infeasible.any():
        scores += predict(every, (infeasible > 0).astype(float))
    return np.argsort(scores, kind="stable")
