"""CUTEst's least-squares problems, from the package optiprofiler: NIST's fits, those of Moré,
Garbow and Hillstrom, and other systems of at least as many equations as unknowns.

python -m benchmarks.fits.problems chooses them, gives them bounds, finds their optima with scipy,
and writes problems.json. It times the problems, so another machine chooses a few others.
"""

import functools
import json
import time
import timeit
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from benchmarks.quality.corpus.cutest import family
from benchmarks.quality.split import digest

Residuals = Callable[[np.ndarray], np.ndarray]

FACTS = Path(__file__).with_suffix(".json")

_SELECTION = {"ptype": "n", "mindim": 2, "maxdim": 20, "maxcon": 300}
_ONLY_EQUATIONS = {"variable_size": "default", "test_feasibility_problems": 1}
_MOST_IN_A_FAMILY = 2
_MOST_SECONDS = 5e-3  # for an evaluation
_MOST_EVALUATIONS = 300  # of scipy's, not counting its finite differences


class Fit(NamedTuple):
    residuals: Residuals
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    best: float
    """The least sum of squares that scipy finds from the start."""


@functools.cache
def facts() -> dict[str, dict[str, Any]]:
    return json.loads(FACTS.read_text())


@functools.cache
def _source(name: str) -> tuple[Any, Residuals]:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    source = s2mpj_load(name)
    aeq, beq = source.aeq, source.beq
    return source, lambda x: np.append(aeq @ x - beq, source.ceq(x))


def fit(name: str) -> Fit:
    fact = facts()[name]
    return Fit(_source(name)[1], *(np.array(fact[key]) for key in Fit._fields[1:4]), fact["best"])


def _find(name: str) -> dict[str, Any]:
    """A missing bound lies a random way beyond scipy's way from the start to the optimum. So the
    middle of the box is no hint, and no bound traps a descent.

    Raises ValueError for a problem that does not suit.
    """
    source, residuals = _source(name)
    low, high, start = source.xl, source.xu, source.x0.clip(source.xl, source.xu)
    has_more = source.fun(start) or source.fun(start + 0.1) or source.m_linear_ub
    if has_more or source.m_nonlinear_ub or len(residuals(start)) < len(start):
        raise ValueError("it is no least-squares problem")
    seconds = timeit.repeat(lambda: residuals(start), timer=time.process_time, number=1, repeat=3)
    if min(seconds) > _MOST_SECONDS:
        raise ValueError("too slow")
    options = {"x_scale": "jac", "max_nfev": _MOST_EVALUATIONS, "ftol": 1e-13, "xtol": 1e-13}
    path = [start]
    options |= {"gtol": None, "callback": lambda x: path.append(x.copy())}
    end = least_squares(residuals, start, bounds=(low, high), **options)
    if not end.success or np.abs(path).max() > 1e6 or 2 * end.cost > 0.9 * _misfit(name, start):
        raise ValueError("scipy finds no optimum from the start, or the start is one")
    width = np.maximum(np.abs(end.x - start), 0.5 * np.abs(end.x))
    width[width < 1e-9] = 1
    below, above = np.random.default_rng(digest(name)).uniform(0.2, 1, (2, len(start))) * width
    low = np.where(np.isfinite(low), low, np.min(path, axis=0) - below)
    high = np.where(np.isfinite(high), high, np.max(path, axis=0) + above)
    box = {"low": low, "high": high}
    rounded = {key: [float(f"{value:.6g}") for value in row] for key, row in box.items()}
    return {"start": start.clip(*rounded.values()).tolist(), **rounded, "best": 2 * end.cost}


def _misfit(name: str, x: np.ndarray) -> float:
    return float((_source(name)[1](x) ** 2).sum())


def main() -> None:
    from optiprofiler.problem_libs.s2mpj import s2mpj_select

    found, sizes = {}, Counter[str]()
    for name in sorted(s2mpj_select(dict(_SELECTION), _ONLY_EQUATIONS), key=digest):
        if sizes[family(name)] < _MOST_IN_A_FAMILY:
            try:
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    found[name] = _find(name)
                sizes[family(name)] += 1
            except ValueError:
                continue
    lines = (f'"{key}":{json.dumps(found[key], separators=",:")}' for key in sorted(found))
    FACTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
