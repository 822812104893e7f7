"""Quadratic programs with very many variables, a diagonal Hessian and few rows.

An active-set solver takes on one bound at a time, which for 2,000 variables takes seconds. Here the
rows' multipliers give every variable at once, and Newton's method finds them.
"""

import daqp
import numpy as np

from cga_service.search.arrays import Floats

_FEWEST_VARIABLES, _VARIABLES_PER_ROW = 300, 4
_ROUNDS, _BISECTIONS = 60, 60
_TOLERANCE = 1e-10  # of a row's value
_DAMPING = 1e-11  # keeps Newton's system definite where too few variables are off their bounds
_FAR = 1e20  # infinity, for the solver


def is_wide(rows: Floats) -> bool:
    """Whether a separable program with these rows is better solved here than by DAQP."""
    return bool(rows.shape[1] >= max(_FEWEST_VARIABLES, _VARIABLES_PER_ROW * len(rows)))


def solve_separable(
    weights: Floats, gradient: Floats, rows: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats] | None:
    """Minimise ½ Σ weights d² + gradient @ d. `None` if it finds no solution, as there may be none.

    As for DAQP, the limits are those of d and then of `rows @ d`. It gives d, and a multiplier for
    each limit, which is positive at an upper one.
    """
    n, m = len(weights), len(rows)
    (left, low), (right, high) = np.split(lower, [n]), np.split(upper, [n])
    pulls, multipliers = rows / weights, np.zeros(m)
    damping = _DAMPING * np.einsum("ij,ij->i", pulls, rows).max(initial=_DAMPING) * np.eye(m)
    for _ in range(_ROUNDS):
        unbounded = -gradient / weights - multipliers @ pulls
        d = np.clip(unbounded, left, right)
        values = rows @ d
        aimed = np.where(
            multipliers == 0, np.clip(values, low, high), _sides(multipliers, low, high)
        )
        if (np.abs(values - aimed) <= _TOLERANCE).all():
            return d, np.append(weights * (unbounded - d), multipliers)
        # Were the same variables to stay on their bounds, the program would have m dimensions.
        free = d == unbounded
        gram = pulls[:, free] @ rows[:, free].T + damping
        origin = values + gram @ multipliers
        limits = (np.clip(side - origin, -_FAR, _FAR) for side in (high, low))
        factor = np.ascontiguousarray(np.linalg.cholesky(gram))
        norms = np.linalg.norm(factor, axis=1)
        *_, flag, info = daqp.solve(
            np.eye(m),
            np.zeros(m),
            factor / norms[:, None],
            *(side / norms for side in limits),
            primal_tol=0.1 * _TOLERANCE / norms.max(),
        )
        if flag < 1:
            return None
        target = info["lam"] / norms
        step = target - multipliers
        # The dual function is concave, so its slope along the step falls.
        along, pull, short, long = step @ rows, step @ pulls, 0.0, 1.0
        share = 1.0
        for _ in range(_BISECTIONS):
            between = multipliers + share * step
            sides = _sides(np.where(between == 0, multipliers, between), low, high)
            slope = along @ np.clip(unbounded - share * pull, left, right) - step @ sides
            short, long = (share, long) if slope >= 0 else (short, share)
            if short == long:
                break
            share = (short + long) / 2
        multipliers = target if long == 1 else multipliers + long * step
    return None


def _sides(multipliers: Floats, low: Floats, high: Floats) -> Floats:
    """The limit that each multiplier belongs to."""
    return np.where(multipliers > 0, high, np.where(multipliers < 0, low, 0.0))
