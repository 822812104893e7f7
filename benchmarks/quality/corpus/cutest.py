"""CUTEst's small problems, from the package optiprofiler.

python -m benchmarks.quality.corpus.cutest chooses them, gives them finite bounds, finds their
optima with scipy, and writes cutest.json. It times the problems, so another machine chooses a few
others. The committed results hold only for the committed file.
"""

import functools
import json
import re
import time
import timeit
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution, minimize

from benchmarks.auto import further, reference
from benchmarks.auto.case import Case
from benchmarks.quality.split import digest

Fact = dict[str, Any]

FACTS = Path(__file__).with_suffix(".json")
LOOSENESS = 50
"""A bound that the problem lacks is this many times as far from the optimum in a loose box."""

_SELECTION = {"mindim": 2, "maxdim": 20, "maxcon": 40}
_PROBLEMS, _MOST_IN_A_FAMILY = 150, 2
_MOST_SECONDS = 2e-3  # for an evaluation
_STARTS, _SAMPLES = 5, 200
_POPULATION, _GENERATIONS = 30, 50
_ROOM = 1e-7  # from each limit, so that the optimal design is feasible after rounding errors
_SAME = 1e-5  # a difference in the objective that no target can tell, as a share of the scale
_TUNED_ON = {
    *("HS63", "HS74", "HS75", "HS80", "HS81", "HS83", "HS85", "HS87", "HS100", "HS106", "HS108"),
    *("HS111", "HS112", "HS113", "HS117", "HS19", "DIPIG", "MISTA", "CANTI"),
    *("HS1", "HS2", "ROSEN", "GENRO", "EXTRO", "CHNRO", "CHNRS"),
}
"""Families that the suites of benchmarks/auto hold under other names, such as g04 for HS83."""
_VARIANT_OF = {"S268": "HS268", "HUESmMOD": "HUESTIS", "LOGHAIRY": "HAIRY", "LOGROS": "ROSENBR"}


def family(name: str) -> str:
    """Variants share their first letters, as PALMER1A and PALMER2, or a number, as HS35MOD."""
    return re.match(r"HS\d+|[A-Za-z]{1,5}", _VARIANT_OF.get(name, name))[0]


@functools.cache
def facts() -> dict[str, Fact]:
    return json.loads(FACTS.read_text())


@functools.cache
def _source(name: str) -> tuple[Any, further.Formula, int]:
    """The package's problem, a formula of the variables that are not fixed, and its equalities."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    source = s2mpj_load(name)
    free, fixed = source.xl < source.xu, source.xl
    (aeq, beq), (aub, bub) = (source.aeq, source.beq), (source.aub, source.bub)

    def formula(values: np.ndarray) -> tuple[float, ...]:
        x = fixed.copy()
        x[free] = values
        return source.fun(x), *(aeq @ x - beq), *source.ceq(x), *(aub @ x - bub), *source.cub(x)

    return source, formula, source.m_linear_eq + source.m_nonlinear_eq


def _own_bounds(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower and upper bounds, and the problem's own start within them."""
    source = _source(name)[0]
    free = source.xl < source.xu
    return source.xl[free], source.xu[free], source.x0.clip(source.xl, source.xu)[free]


def case(name: str, fact: Fact, loose: bool = False) -> Case:
    """Its tolerance is the problem's scale."""
    _, formula, equalities = _source(name)
    box = np.array([fact["low"], fact["high"]])
    if loose:
        own = np.array(_own_bounds(name)[:2])
        box = np.where(np.isfinite(own), own, fact["design"] + LOOSENESS * (box - fact["design"]))
    made = further.case(formula, list(zip(*box.tolist(), strict=True)), 0, 0, equalities)
    return Case(made.problem, made.simulate, fact["best"], fact["scale"])


def _rounded(values: Any, digits: int) -> Any:
    return np.char.mod(f"%.{digits}g", values).astype(float).tolist()


def _tight_box(name: str) -> tuple[Fact, np.ndarray]:
    """A missing bound lies a random way beyond both the problem's start and the optimum that SLSQP
    finds from there, so that the middle of the box is no hint. Also gives that optimum."""
    _, formula, equalities = _source(name)
    low, high, start = _own_bounds(name)
    rows = functools.lru_cache(64)(lambda *x: np.array(formula(np.array(x))))
    limits = [
        {"type": "eq", "fun": lambda x: rows(*x)[1 : 1 + equalities]},
        {"type": "ineq", "fun": lambda x: -rows(*x)[1 + equalities :]},
    ]
    bounds = list(zip(low, high, strict=True))
    end = minimize(lambda x: rows(*x)[0], start, bounds=bounds, constraints=limits, method="SLSQP")
    if not end.success or np.abs(end.x).max() > 1e6:
        raise ValueError("SLSQP finds no optimum from the start")
    width = np.maximum(np.abs(end.x - start), 0.5 * np.abs(end.x))
    width[width < 1e-4] = 1
    below, above = np.random.default_rng(digest(name)).uniform(0.2, 1, (2, len(start))) * width
    low = np.where(np.isfinite(low), low, _rounded(np.minimum(start, end.x) - below, 3))
    high = np.where(np.isfinite(high), high, _rounded(np.maximum(start, end.x) + above, 3))
    return {"low": low.tolist(), "high": high.tolist(), "best": 0.0, "scale": 0.0}, end.x


def _best(problem: Case, starts: Iterable[np.ndarray]) -> tuple[float, np.ndarray]:
    """The best strictly feasible end. A second descent has scales that suit the first's end."""
    low, high = reference.bounds(problem)
    ends = []
    for u in starts:
        for _ in range(2):
            u = reference.descend(problem, u, _ROOM)[0]
            design = np.clip(_rounded(low + (high - low) * u, 11), low, high)
            outputs = problem.outputs(dict(zip(problem.problem.variables, design, strict=True)))
            if problem.is_feasible(outputs):
                ends.append((outputs[problem.problem.objective], design))
    return min(ends, key=lambda end: end[0], default=(np.inf, low))


def _evolved(problem: Case) -> list[np.ndarray]:
    """A further start for a problem with no limits, since many of those have several basins."""
    if problem.problem.constraints:
        return []

    def objective(u: np.ndarray) -> np.ndarray:
        return np.nan_to_num(reference.in_cube(problem, u.T)["y0"], nan=np.inf)

    n, random = len(problem.problem.variables), np.random.default_rng(0)
    options = {"maxiter": _GENERATIONS, "polish": False, "vectorized": True, "updating": "deferred"}
    first = random.random((_POPULATION, n))
    return [differential_evolution(objective, [(0, 1)] * n, init=first, seed=random, **options).x]


def _find(name: str) -> Fact:
    """Raises ValueError for a problem that does not suit."""
    start, formula = _own_bounds(name)[2], _source(name)[1]
    seconds = timeit.repeat(lambda: formula(start), timer=time.process_time, number=1, repeat=4)
    if len(start) < 2 or min(seconds) > _MOST_SECONDS:
        raise ValueError("too slow, or too small")
    fact, end = _tight_box(name)
    tight, random = case(name, fact), np.random.default_rng(digest(name))
    low, high = reference.bounds(tight)
    points = random.random((_SAMPLES, len(start)))
    best, design = _best(tight, [(end - low) / (high - low), *points[:_STARTS], *_evolved(tight)])
    sampled = np.array(list(reference.in_cube(tight, points).values()))
    scale = reference.scale(sampled[0], best)
    if not 1e-8 * max(abs(best), 1) < scale < 1e12:
        raise ValueError("no feasible design, or an objective that is flat or huge")
    fact |= {"best": best, "scale": _rounded(scale, 3), "design": design.tolist()}
    fact |= {"equalities": _source(name)[2], "spreads": _rounded(reference.spread(sampled), 3)[1:]}
    lacks_bounds = not np.isfinite(_own_bounds(name)[:2]).all()
    # A loose box that holds a better optimum would be another problem.
    loose = lacks_bounds and _best(case(name, fact, True), points[:2])[0] > best - _SAME * scale
    return fact | {"loose": bool(loose)}


def main() -> None:
    from optiprofiler.problem_libs.s2mpj import s2mpj_select

    found: dict[str, Fact] = {}
    sizes, optima = Counter[str](), set()
    for name in sorted(s2mpj_select(dict(_SELECTION)), key=digest):
        if family(name) in _TUNED_ON or sizes[family(name)] == _MOST_IN_A_FAMILY:
            continue
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                fact = _find(name)
        except ValueError as error:
            print(name, "is left out:", error, flush=True)
            continue
        # CUTEst has some problems under two names, which could fall on both sides of the split.
        if (optimum := tuple(np.round(fact["design"], 3))) in optima and len(set(optimum)) > 1:
            print(name, "is left out: another has the same optimum", flush=True)
            continue
        optima.add(optimum)
        sizes[family(name)] += 1
        found[name] = fact
        if len(found) == _PROBLEMS:
            break
    lines = (f'"{key}":{json.dumps(found[key], separators=",:")}' for key in sorted(found))
    FACTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
