"""Where designs fail: a plane between them and the others, by logistic regression.

It is eq. 10 of docs/noise.md.
"""

import numpy as np

from cga_service.search.base import Floats

SAFE_LOG_ODDS = -2.0
"""Steps keep the log odds of failure below this."""
_PRIOR_VARIANCE = 25.0  # of a slope, per unit of `u`
_NEWTON_STEPS = 8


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
