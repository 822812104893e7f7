"""The Jacobian of a fit's residuals at the best design, with its error, from nearby results."""

import contextlib
from typing import NamedTuple

import numpy as np

from cga_service.analysis.local_model import UNSEEN_SLOPE, neighbourhoods
from cga_service.analysis.regression import Regression, TooFewResults
from cga_service.search.base import Floats

_ROUND_OFF = 1e-15  # of the residuals' length


class ResidualSlopes(NamedTuple):
    """The rows are combinations of the residuals that keep every length and angle."""

    residuals: Floats
    jacobian: Floats
    doubts: Floats
    """(n, n) C, such that the error of the Jacobian times a move v has the length sqrt(v'Cv)."""


def residual_slopes(offsets: Floats, residuals: Floats, noisy: bool) -> ResidualSlopes | None:
    """Each has a row for each result, and the first is the best design's.

    All residuals share one neighbourhood: that with the least error for the size of its slopes. So
    one whose results are too close to differ in their printed digits is never taken.
    """
    # However many residuals there are, the results span only as many directions as they count.
    rows = np.vstack([residuals[0], residuals[1:] - residuals[0]])
    rows = np.transpose(np.linalg.qr(rows.T, mode="r"))
    centre, changes = rows[0], np.vstack([np.zeros(rows.shape[1]), rows[1:]])
    fits = []
    for near in neighbourhoods(offsets, len(offsets)):
        with contextlib.suppress(TooFewResults, np.linalg.LinAlgError):
            fit = _fitted(offsets[near], changes[near], centre, noisy)
            if fit.jacobian.any() and np.isfinite(fit.doubts).all():
                fits.append(fit)
    return min(fits, key=_relative_doubt, default=None)


def _fitted(offsets: Floats, changes: Floats, centre: Floats, noisy: bool) -> ResidualSlopes:
    """Along the principal axes of the changes, which part the strong effects from the faint."""
    axes = np.linalg.svd(changes, full_matrices=False)[2]
    roundings = np.full(len(axes), _ROUND_OFF * np.linalg.norm(centre))
    fit = Regression(offsets, changes @ axes.T, roundings, noisy)
    doubts = np.square(UNSEEN_SLOPE * np.linalg.norm(fit.slopes)) * fit.unseen @ fit.unseen.T
    for root, variance in zip(fit.roots, fit.variances, strict=True):
        doubts += variance * root @ root.T
    residuals = centre + fit.values @ axes if noisy else centre
    return ResidualSlopes(residuals, axes.T @ fit.slopes, doubts)


def _relative_doubt(fit: ResidualSlopes) -> float:
    return float(np.trace(fit.doubts) / np.square(fit.jacobian).sum())
