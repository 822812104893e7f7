"""Six troubles of real problems. Each makes a case from a smooth one whose variables are real."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto import reference
from benchmarks.auto.case import Case
from benchmarks.auto.flaws import scatter

Designs = Mapping[str, Any]


def unit(case: Case, designs: Designs) -> np.ndarray:
    low, high = reference.bounds(case)
    return (np.array([designs[name] for name in case.problem.variables]).T - low) / (high - low)


def with_variables(case: Case, more: Mapping[str, Any]) -> cga.Problem:
    problem = case.problem
    return cga.Problem({**problem.variables, **more}, problem.objectives, problem.constraints)


def worst_only(case: Case) -> Case:
    """Only the worst of all margins is reported, each in units of its spread over the box."""
    problem = case.problem
    units = reference.spread(reference.margins(case, reference.sample(case)))[:, None]

    def simulate(designs: Designs) -> dict[str, Any]:
        outputs = case.simulate(designs)
        worst = (reference.margins(case, outputs) / units).max(axis=0)
        return {problem.objective: outputs[problem.objective], "worst": worst}

    limits = {"worst": cga.AtMost(0)}
    return replace(
        case, problem=cga.Problem(problem.variables, problem.objectives, limits), simulate=simulate
    )


def rough(case: Case, deviation: float | None = None) -> Case:
    """Repeatable noise, whose deviation is by default 0.1% of each output's spread over the box.

    A target finer than the objective's own noise would be met only by luck, so it is no finer.
    """
    deviations = dict.fromkeys(case.problem.outputs, deviation)
    if deviation is None:
        sampled = reference.sample(case)
        deviations = {name: 1e-3 * reference.spread(sampled[name]) for name in deviations}

    def simulate(designs: Designs) -> dict[str, Any]:
        outputs = case.simulate(designs)
        return {
            name: outputs[name] + deviation * 12**0.5 * (scatter(designs, j + 1) - 0.5)
            for j, (name, deviation) in enumerate(deviations.items())
        }

    tolerance = max(case.tolerance, float(deviations[case.problem.objective]))
    return replace(case.blurred(simulate), tolerance=tolerance)


def crashing(case: Case) -> Case:
    """Every infeasible design fails."""

    def simulate(designs: Designs) -> dict[str, Any]:
        outputs = case.simulate(designs)
        feasible = reference.margins(case, outputs).max(axis=0) <= 0
        return {name: np.where(feasible, y, np.nan) for name, y in outputs.items()}

    return replace(case, simulate=simulate)


def choices(case: Case) -> Case:
    """Four choices of five. Each option shifts every variable by up to 5% of its range, and all
    but one option of each choice add 2% to 20% to the objective."""
    problem, random = case.problem, np.random.default_rng(len(case.problem.variables))
    shifts = random.uniform(-0.05, 0.05, (4, 5, len(problem.variables)))
    costs = abs(case.best) * np.array(
        [random.permutation([0, *random.uniform(0.02, 0.2, 4)]) for _ in range(4)]
    )

    def simulate(designs: Designs) -> dict[str, Any]:
        picked = [np.asarray(designs[f"choice{i}"]).astype(int) for i in range(4)]
        u = unit(case, designs)
        # The shift fades toward the bounds, so that every combination has the same best design.
        u = u + 4 * u * (1 - u) * sum(shifts[i, options] for i, options in enumerate(picked))
        outputs = reference.in_cube(case, u)
        extra = sum(costs[i, options] for i, options in enumerate(picked))
        return outputs | {problem.objective: outputs[problem.objective] + extra}

    more = {f"choice{i}": cga.Choice(range(5)) for i in range(4)}
    optimum = None
    if case.optimum:
        free, (low, high) = costs.argmin(axis=1), reference.bounds(case)
        u, s = unit(case, case.optimum), 4 * shifts[np.arange(4), free].sum(axis=0)
        unshifted = 2 * u / (1 + s + np.sqrt((1 + s) ** 2 - 4 * s * u))
        values = np.clip(low + (high - low) * unshifted, low, high).tolist() + free.tolist()
        optimum = dict(zip([*problem.variables, *more], values, strict=True))
    return replace(case, problem=with_variables(case, more), simulate=simulate, optimum=optimum)


def idle_variables(case: Case) -> Case:
    """Forty more variables that do nothing."""

    def simulate(designs: Designs) -> Mapping[str, Any]:
        return case.simulate({name: designs[name] for name in case.problem.variables})

    more = {f"idle{i}": cga.Real(0, 1) for i in range(40)}
    optimum = case.optimum and {**case.optimum, **dict.fromkeys(more, 0.5)}
    return replace(case, problem=with_variables(case, more), simulate=simulate, optimum=optimum)


def ripples(case: Case) -> Case:
    """Five waves along each variable, 0 at the optimum, of up to half the objective's spread."""
    objective, (best, _) = case.problem.objective, reference.optimum(case, starts=8)
    height = 0.5 * min(reference.spread(reference.sample(case)[objective]), abs(case.best))

    def simulate(designs: Designs) -> dict[str, Any]:
        outputs = dict(case.simulate(designs))
        waves = np.sin(5 * np.pi * (unit(case, designs) - best)) ** 2
        return outputs | {objective: outputs[objective] + height * waves.mean(axis=1)}

    return replace(case, simulate=simulate)


ALL = (worst_only, rough, crashing, choices, idle_variables, ripples)
