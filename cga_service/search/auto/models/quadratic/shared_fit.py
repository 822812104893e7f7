"""Many outputs fitted at once, on a few linear systems that they share: see noise.md."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.models.quadratic.regression import (
    FIRST_PRIORS,
    LEAST_VARIANCE,
    REPEAT_WEIGHT,
    Basis,
    Sample,
    locality,
    posterior,
    standardised,
)
from cga_service.search.base import Floats, Ints

SHAPES = np.array([[0.3, 0.1], [1e-2, 1.0], [1e-2, 0.01], [1e-4, 1.0], [1e-6, 100.0]])
"""What each output chooses from: s² over its own spread², and τ²/s². The safest come first."""


class SharedFit(NamedTuple):
    """As `Fit`, with a row for each output."""

    coefficients: Floats
    covariances: Floats
    """One for each shape, for an s² of 1."""
    shapes: Ints
    residual_variance: Floats
    misfit: Floats
    noise_variance: Floats


def regress_together(basis: Basis, sample: Sample, shapes: Floats = SHAPES) -> SharedFit:
    """`sample` has a column of values and of squares for each output, and all have one count.

    Each output takes the shape that best predicts each of its values from the others.
    """
    terms, counts, weights = sample.terms, sample.counts, locality(sample.distances)
    y, middle, spread = standardised(basis, sample.values)
    k, priors = y.shape[1], FIRST_PRIORS[basis.groups] / max(basis.size, 1)
    coefficients, chosen = np.zeros((k, len(priors))), np.zeros(k, dtype=np.int64)
    least, variance, covariances = np.full(k, np.inf), np.zeros(k), []
    for index, (level, ratio) in enumerate(shapes.tolist()):
        relative = 1 / counts + ratio * (sample.distances**3 + sample.jumps)
        covariance, means = posterior(terms, y, level * relative, priors)
        covariances.append(covariance / level)
        leverages = ((terms @ covariances[-1]) * terms).sum(axis=1) / relative
        free = np.clip(1 - leverages, 1e-3, 1.0)
        found = (weights / (free * relative)) @ (y - terms @ means) ** 2 / weights.sum()
        found = np.maximum(found, LEAST_VARIANCE)
        loss = np.log(found) + weights @ np.log(relative / free) / weights.sum()
        better = loss < least
        least[better], variance[better], chosen[better] = loss[better], found[better], index
        coefficients[better] = means.T[better]
    coefficients *= spread[:, None]
    coefficients[:, 0] += middle
    variance *= spread**2
    misfit = variance * shapes[chosen, 1]
    freedom = REPEAT_WEIGHT * float(weights @ (counts - 1))
    scatter = REPEAT_WEIGHT * (weights @ sample.squares)
    exact = (freedom > 1) & (scatter <= LEAST_VARIANCE * freedom * spread**2)
    pooled = (variance * weights.sum() + scatter) / (weights.sum() + freedom)
    variance = np.where(exact, variance, pooled)
    pure = np.minimum((scatter + REPEAT_WEIGHT * variance) / (freedom + REPEAT_WEIGHT), variance)
    return SharedFit(coefficients, np.array(covariances), chosen, variance, misfit, pure * ~exact)
