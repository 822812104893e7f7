"""Where designs fail: a plane between them and the others, by logistic regression.

It is eq. 10 of docs/noise.md.
"""

from collections.abc import Callable

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.numerics.outputs import quotient

SAFE_LOG_ODDS = -2.0
"""Steps keep the log odds of failure below this."""
_PRIOR_VARIANCE = 25.0  # of a slope, per unit of `u`
_NEWTON_STEPS = 8
_RISKY_LOG_ODDS = -2.5  # any lower, and a best design on the edge is neared much more slowly
_UNITS_PER_SPREAD = 10.0  # the plane may be this steep, as a search closes in on an edge
_RESULTS_PER_SLOPE = 2


def failure_plane(u: Floats, failures: Floats, successes: Floats, weights: Floats) -> Floats | None:
    """The log odds of failure, as a constant and slopes. `None` if failures look random."""
    share = failures / (failures + successes)
    weights = weights * np.minimum(failures + successes, 2)
    failed, total = weights @ share, weights.sum()
    if min(failed, total - failed) < 1:
        return None
    terms = np.column_stack([np.ones(len(u)), u])
    ridge = np.eye(terms.shape[1]) / _PRIOR_VARIANCE
    plane = np.zeros(terms.shape[1])
    for _ in range(_NEWTON_STEPS):
        chance = (1 + np.tanh(terms @ plane / 2)) / 2
        curvature = (terms.T * (weights * (chance * (1 - chance) + 1e-3))) @ terms + ridge
        plane += np.linalg.solve(curvature, terms.T @ (weights * (share - chance)) - ridge @ plane)

    def deviance(odds: Floats) -> float:
        return 2 * float(weights @ (np.logaddexp(0, odds) - share * odds))

    # Were failures random, the gain would be chi-squared with a degree for each slope.
    gain = deviance(np.full(len(u), np.log(failed / (total - failed)))) - deviance(terms @ plane)
    slopes = u.shape[1]
    return plane if gain > slopes + 3 * np.sqrt(2 * slopes) else None


def beyond_edge(x: Floats, failed: Bools, ordered: Bools) -> Callable[[Floats], Bools]:
    """Tells which designs are risky, by the plane of these results. Without a plane, none is."""
    x, lost = x[:, ordered], failed.astype(float)
    if failed.any() and 0 < _RESULTS_PER_SLOPE * x.shape[1] <= len(x):
        middle, scales = x.mean(axis=0), quotient(np.array(_UNITS_PER_SPREAD), x.std(axis=0))
        plane = failure_plane((x - middle) * scales, lost, 1 - lost, np.ones(len(x)))
        if plane is not None:
            slopes, limit = scales * plane[1:], _RISKY_LOG_ODDS - plane[0]
            return lambda designs: (designs[:, ordered] - middle) @ slopes > limit
    return lambda designs: np.zeros(len(designs), dtype=bool)
