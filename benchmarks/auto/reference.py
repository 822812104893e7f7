"""A problem's optimum and the spread of its outputs, found with as many evaluations as it takes."""

import functools

import numpy as np
from scipy.optimize import minimize

import cga_service as cga
from benchmarks.auto.case import Case

_SAMPLES = 2000
_STEP = 1e-7


def bounds(case: Case) -> tuple[np.ndarray, np.ndarray]:
    ends = [
        (item.values[0], item.values[-1])
        if isinstance(item, cga.Discrete)
        else (item.low, item.high)
        for item in case.problem.variables.values()
    ]
    low, high = np.array(ends, dtype=float).T
    return low, high


def margins(case: Case, outputs: dict[str, np.ndarray]) -> np.ndarray:
    """A row for each finite limit, which is met at 0 or below."""
    rows = []
    for name, constraint in case.problem.constraints.items():
        low, high = constraint.bounds
        rows += [low - outputs[name]] * (low > -np.inf) + [outputs[name] - high] * (high < np.inf)
    return np.array(rows)


def in_cube(case: Case, u: np.ndarray) -> dict[str, np.ndarray]:
    """The outputs at points of the unit cube, with every variable taken as real."""
    low, high = bounds(case)
    with np.errstate(all="ignore"):
        return dict(
            case.simulate(
                dict(zip(case.problem.variables, (low + (high - low) * u).T, strict=True))
            )
        )


def sample(case: Case) -> dict[str, np.ndarray]:
    return in_cube(case, np.random.default_rng(0).random((_SAMPLES, len(case.problem.variables))))


def spread(values: np.ndarray) -> np.ndarray:
    """A standard deviation that outliers do not change: from the quartiles, along the last axis."""
    lower, upper = np.nanpercentile(values, [25, 75], axis=-1)
    return (upper - lower) / 1.349


def scale(objectives: np.ndarray, best: float) -> float:
    """The gap to the optimum that one random design in ten is within, feasible or not."""
    return float(np.nanquantile(np.abs(objectives - best), 0.1))


def descend(case: Case, start: np.ndarray, room: float = 0.0) -> tuple[np.ndarray, float]:
    """Where SLSQP ends in the cube, and the objective there, which is infinite if it is infeasible.

    It aims to end about `room` from each limit, as a distance in the cube.
    """

    def rows(u: np.ndarray) -> np.ndarray:
        outputs = in_cube(case, np.atleast_2d(u))
        return np.array([outputs[case.problem.objective], *margins(case, outputs)])

    # SLSQP asks for the objective and for the limits in separate calls.
    @functools.lru_cache(1)
    def values(*u: float) -> np.ndarray:
        return rows(np.array(u))[:, 0]

    @functools.lru_cache(1)
    def jacobian(*u: float) -> np.ndarray:
        steps = np.where(np.array(u) > 0.5, -_STEP, _STEP)
        return (rows(u + np.diag(steps)) - values(*u)[:, None]) / steps

    scale = np.linalg.norm(jacobian(*start), axis=1) + 1e-300
    limits = {
        "type": "ineq",
        "fun": lambda u: -values(*u)[1:] / scale[1:] - room,
        "jac": lambda u: -jacobian(*u)[1:] / scale[1:, None],
    }
    u = minimize(
        lambda u: values(*u)[0] / scale[0],
        start,
        jac=lambda u: jacobian(*u)[0] / scale[0],
        bounds=[(0, 1)] * len(start),
        constraints=[limits] if len(scale) > 1 else [],
        method="SLSQP",
        options={"ftol": 1e-9, "maxiter": 250},
    ).x
    y = values(*u)
    return u, float(y[0]) if (y[1:] / scale[1:] < 1e-5).all() else np.inf


def optimum(case: Case, starts: int) -> tuple[np.ndarray, float]:
    """The best point of the cube that SLSQP finds, and its objective."""
    n, random = len(case.problem.variables), np.random.default_rng(0)
    ends = (descend(case, random.uniform(0.3, 0.7, n)) for _ in range(starts))
    return min(ends, key=lambda end: end[1])
