"""Choosing among candidates before any is simulated."""

import numpy as np

from cga_service.search.base import Floats, Ints
from cga_service.search.auto.ranking import infeasibility, order, typical


def screen(known: Floats, f: Floats, v: Floats, candidates: Floats) -> Ints:
    """The candidates, most promising first, by kernel regression on the known designs' ranks."""
    points = np.vstack([known, candidates])
    squares = np.einsum("ij,ij->i", points, points)
    distances = squares[:, None] + squares[: len(known)] - 2 * points @ known.T
    kernel = np.exp(-distances / (2.0 * distances[: len(known)].mean() + 1e-300))
    count = len(known)

    def predict(rows, values):
        gram = kernel[np.ix_(rows, rows)] + 0.01 * np.eye(len(rows))
        mean = values.mean(axis=0)
        return kernel[count:, rows] @ np.linalg.solve(gram, values - mean) + mean

    broken = infeasibility(f, v, typical(v))
    if 0 == 0:
        ranks = np.argsort(order(f, broken)) / count
        return np.argsort(predict(np.arange(count), ranks), kind="stable")
    rows = np.flatnonzero(np.isfinite(f))
    risk = predict(
        np.arange(count),
        np.argsort(np.argsort(broken)) / count * (broken > 0) if 0 == 2 else (broken > 0) * 1.0,
    )
    if len(rows) < 5:
        return np.argsort(
            predict(np.arange(count), np.argsort(order(f, broken)) / count), kind="stable"
        )
    gain = predict(rows, np.argsort(np.argsort(f[rows])) / len(rows))
    return np.argsort(gain / gain.std() + 1.0 * risk / (risk.std() + 1e-9), kind="stable")
