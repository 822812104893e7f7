"""Ways to spend a budget on a noisy problem. Each returns the design that it would report."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import cga_service as cga
from benchmarks.auto.noisy.cases import NoisyCase
from benchmarks.auto.runs import Outputs, evaluations, new_study


class Answer(NamedTuple):
    design: dict[str, Any]
    claimed: bool
    """Whether the method calls it feasible."""


def _study(case: NoisyCase, seed: int, *, noisy: bool = False, averaged: int = 1) -> Answer:
    simulate = case.simulator(seed)

    def mean(design: dict[str, Any]) -> Outputs:
        draws = [simulate(design) for _ in range(averaged)]
        draws = [draw for draw in draws if not np.isnan([*draw.values()]).all()] or draws
        return {name: np.mean([draw[name] for draw in draws]) for name in draws[0]}

    study = new_study(case.case.problem, case.budget // averaged, seed, noisy=noisy)
    for _ in evaluations(study, mean, case.workers, seed):
        pass
    return Answer(study.best.design, study.best.feasible)


def _pycma(case: NoisyCase, seed: int) -> Answer:
    """CMA-ES with its augmented Lagrangian. It reports its mean, which no lucky draw selects."""
    import cma

    problem, simulate = case.case.problem, case.simulator(seed)
    low, high = np.reshape([limit.bounds for limit in problem.constraints.values()], (-1, 2)).T

    def design(x: np.ndarray) -> dict[str, Any]:
        values = {}
        for (name, variable), share in zip(problem.variables.items(), x.clip(0, 1), strict=True):
            if isinstance(variable, cga.Real):
                values[name] = variable.low + share * (variable.high - variable.low)
            else:
                levels = variable.choices if isinstance(variable, cga.Choice) else None
                if isinstance(variable, cga.Integer):
                    levels = range(variable.low, variable.high + 1)
                levels = levels or variable.values
                values[name] = levels[min(int(share * len(levels)), len(levels) - 1)]
        return values

    def row(x: np.ndarray) -> np.ndarray:
        """The objective, and then margins that are met at 0 or below."""
        outputs = simulate(design(x))
        c = np.array([outputs[name] for name in problem.constraints])
        margins = np.append((low - c)[low > -np.inf], (c - high)[high < np.inf])
        return np.append(problem.sign * outputs[problem.objective], margins)

    options = {"bounds": [0, 1], "seed": seed, "verbose": -9}
    search = cma.CMAEvolutionStrategy([0.5] * len(problem.variables), 0.25, options)
    rows: dict[bytes, np.ndarray] = {}
    fitness = cma.ConstrainedFitnessAL(
        lambda x: rows[x.tobytes()][0], lambda x: rows[x.tobytes()][1:], logging=0, archives=()
    )
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for _ in range(case.budget // search.popsize):
            points = search.ask()
            table = np.array([row(x) for x in points])
            table = np.where(np.isfinite(table), table, np.nan_to_num(np.nanmax(table, axis=0)))
            rows.update(zip((x.tobytes() for x in points), table, strict=True))
            search.tell(points, [fitness(x) for x in points])
            fitness.update(search)
    return Answer(design(np.array(search.result.xfavorite)), False)


METHODS: dict[str, Callable[[NoisyCase, int], Answer]] = {
    "noisy": partial(_study, noisy=True),
    "auto": _study,
    "auto-averaged": partial(_study, averaged=5),
    "pycma": _pycma,
}
