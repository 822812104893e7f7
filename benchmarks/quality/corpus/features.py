"""Eleven features of users' problems. Any set of them goes on a problem whose optimum is known,
and leaves that optimum known."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto import flaws, reference, troubles
from benchmarks.auto.case import Case
from benchmarks.auto.noisy.cases import LEVEL, NoisyCase
from benchmarks.fronts.case import REFERENCE_POINT
from benchmarks.quality.task import GAPS, Task, for_optimum, front_goal, with_noise

Designs = Mapping[str, Any]

_MORE_VARIABLES = 30
_ROUGHNESS = 0.003
_FINEST_TARGET = {"digits": 1e-3, "roughness": 0.01, "noise": LEVEL}
"""A target finer than the flaw would be met only by luck."""
_FRONT = {"ideal": [1, 1], "nadir": [2, 2], "hypervolume": REFERENCE_POINT**2 - 1 / 3}
"""Of (1 + t, 1 + (1 - t)**2), for t from 0 to 1."""


def in_ratios(case: Case, spreads: list[float]) -> Case:
    """The optimum, the scale and every limit become 1, so that a flaw has one size for all.

    The case's limits are margins that are met at 0 or less, and its tolerance is its scale.
    """
    problem = case.problem
    units = dict(zip(problem.outputs, [case.tolerance, *spreads], strict=True))
    zeros = dict.fromkeys(units, 0.0) | {problem.objective: case.best}

    def simulate(designs: Designs) -> dict[str, Any]:
        return {
            name: 1 + (y - zeros[name]) / units[name] for name, y in case.simulate(designs).items()
        }

    limits = dict.fromkeys(problem.constraints, cga.AtMost(1))
    ratios = cga.Problem(problem.variables, problem.objectives, limits)
    return replace(case, problem=ratios, simulate=simulate, best=1.0, tolerance=1.0)


def _plus(case: Case, designs: Designs, extra: np.ndarray) -> dict[str, Any]:
    outputs, objective = case.simulate(designs), case.problem.objective
    return {**outputs, objective: outputs[objective] + extra}


def _many_variables(case: Case) -> Case:
    """More variables in a bowl, each coupled to the next and to one of the problem's own."""
    random, own = np.random.default_rng(0), troubles.unit(case, case.optimum)
    centre, weights = (
        random.uniform(0.1, 0.9, _MORE_VARIABLES),
        random.uniform(1, 10, _MORE_VARIABLES),
    )
    more = {f"more{i}": cga.Real(0, 1) for i in range(_MORE_VARIABLES)}
    partners = np.arange(_MORE_VARIABLES) % len(own)

    def simulate(designs: Designs) -> dict[str, Any]:
        off = np.array([designs[name] for name in more]).T - centre
        off += (
            0.5 * np.roll(off, 1, axis=1) + 0.3 * (troubles.unit(case, designs) - own)[:, partners]
        )
        return _plus(case, designs, (weights * (np.exp(off) - off - 1)).mean(axis=1))

    optimum = {**case.optimum, **dict(zip(more, centre.tolist(), strict=True))}
    problem = troubles.with_variables(case, more)
    return replace(case, problem=problem, simulate=simulate, optimum=optimum)


def _catalogues(case: Case) -> Case:
    reals = [name for name, item in case.problem.variables.items() if isinstance(item, cga.Real)]
    return flaws.catalogue(case, [case.optimum[name] for name in reals])


def _rules(case: Case) -> Case:
    """A linear rule on the first two variables passes by the optimum, and the objective gets a
    slope that makes it bind."""
    variables = dict(list(case.problem.variables.items())[:2])
    low, high = reference.bounds(replace(case, problem=cga.Problem(variables, {"f": "minimize"})))
    best = np.array([case.optimum[name] for name in variables])
    # The rule keeps the middle of the box, so it never leaves only a corner.
    weights = np.where(best > (low + high) / 2, 1, -1) / (high - low)
    limit = float(weights @ best) + 1e-6

    def simulate(designs: Designs) -> dict[str, Any]:
        slack = limit - weights @ np.array([designs[name] for name in variables])
        return _plus(case, designs, 0.3 * slack)

    terms = (f"{weight} * {name}" for weight, name in zip(weights, variables, strict=True))
    given = case.problem
    rule = f"{' + '.join(terms)} <= {limit}"
    problem = cga.Problem(given.variables, given.objectives, given.constraints, rules=[rule])
    return replace(case, problem=problem, simulate=simulate)


def _objectives(case: Case) -> Case:
    """Two objectives each hold the problem's own, and one more variable trades between them."""
    given = case.problem

    def simulate(designs: Designs) -> dict[str, Any]:
        outputs, t = case.simulate(designs), designs["trade"]
        own = outputs[given.objective]
        return {**outputs, given.objective: own + t, "second": own + (1 - t) ** 2}

    problem = cga.Problem(
        given.variables | {"trade": cga.Real(0, 1)},
        given.objectives | {"second": "minimize"},
        given.constraints,
        rules=given.rules,
    )
    return replace(case, problem=problem, simulate=simulate, optimum={**case.optimum, "trade": 0.5})


_OF_CASES = {
    "many": _many_variables,
    "choices": troubles.choices,
    "catalogues": _catalogues,
    "idle": troubles.idle_variables,
    "rules": _rules,
    "objectives": _objectives,
    "roughness": lambda case: troubles.rough(case, _ROUGHNESS),
    "digits": flaws.digits,
    "crashes": flaws.failures,
}
"""In the order in which they go on."""
FEATURES = (*_OF_CASES, "noise", "workers")


def featured(case: Case, features: Collection[str]) -> Case:
    for name, change in _OF_CASES.items():
        if name in features:
            case = change(case)
    return case


def task(base: Case, features: Collection[str]) -> Task:
    """The base comes from `in_ratios`."""
    case = featured(base, features)
    finest = max(_FINEST_TARGET.get(name, 0) for name in features)
    made = for_optimum(case, [gap for gap in GAPS if gap >= finest])
    if "objectives" in features:
        made = replace(made, **front_goal(_FRONT))
    if "noise" in features:
        made = with_noise(made, NoisyCase(case, "even"))
    return replace(made, workers=16 if "workers" in features else 1)
