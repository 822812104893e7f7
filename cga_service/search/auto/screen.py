"""Choosing among random candidates before any is simulated."""

import numpy as np

from cga_service.search.auto.ranking import infeasibility, order, typical
from cga_service.search.base import Floats, Ints

_WIDTH = 2.0  # of the kernel, in mean squared distances
_RIDGE = 0.01


def screen(known: Floats, f: Floats, violations: Floats, candidates: Floats) -> Ints:
    """The candidates, most promising first, by kernel regression on the known designs.

    The objective's rank and the risk of breaking a limit are fitted apart, and weigh the same.
    """
    count = len(known)
    points = np.vstack([known, candidates])
    squares = np.einsum("ij,ij->i", points, points)
    distances = np.maximum(squares[:, None] + squares[:count] - 2 * points @ known.T, 0.0)
    kernel = np.exp(distances / -(_WIDTH * distances[:count].mean() + 1e-300))

    def predict(rows: Ints, values: Floats | Ints) -> Floats:
        gram = kernel[rows][:, rows] + _RIDGE * np.eye(len(rows))
        guesses = kernel[count:, rows] @ np.linalg.solve(gram, values - values.mean())
        scores: Floats = guesses / (guesses.std() + 1e-9)
        return scores

    broken = infeasibility(f, violations, typical(violations))
    every, valued = np.arange(count), np.flatnonzero(~np.isnan(f))
    if (broken == 0).sum() < 0.1 * count:
        return np.argsort(predict(every, np.argsort(order(f, broken))), kind="stable")
    scores = predict(valued, np.argsort(np.argsort(f[valued], kind="stable")))
    if broken.any():
        scores += predict(every, (broken > 0).astype(float))
    return np.argsort(scores, kind="stable")
