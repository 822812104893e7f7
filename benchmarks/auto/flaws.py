"""Five ways in which real simulators fall short of a formula. Each makes a case from a case."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case


def scatter(designs: Mapping[str, Any], salt: int) -> np.ndarray:
    """A number in [0, 1) for each design: repeatable, and unrelated to its neighbours'."""
    bits = np.array(list(designs.values()), dtype=float).view(np.uint64)
    odd = (2 * np.arange(len(bits), dtype=np.uint64)[:, None] + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = ((bits ^ (bits >> 32)) * odd).sum(axis=0) + np.uint64(salt)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> 31)) * np.uint64(0xD6E8FEB86659FD93)
    return (mixed >> 11) / 2.0**53


def _altered(case: Case, alter: Callable[[Mapping[str, Any], int, Any], Any]) -> Case:
    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        outputs = case.simulate(designs)
        names = case.problem.outputs
        return {name: alter(designs, j, outputs[name]) for j, name in enumerate(names)}

    return case.blurred(simulate)


def digits(case: Case) -> Case:
    """Outputs are printed to 5 significant digits."""
    return _altered(case, lambda _, __, y: np.array([float(f"{v:.4e}") for v in y.tolist()]))


def noise(case: Case) -> Case:
    """Each output is off by up to 0.01%, and the same again for the same design.

    A margin is near 0 at its limit, where relative noise would vanish. So a constraint whose
    limit is 0 gets 0.01% of its size plus 1.
    """
    limits = [case.problem.constraints.get(name) for name in case.problem.outputs]
    floors = [float(limit is not None and 0 in limit.bounds) for limit in limits]
    return _altered(
        case, lambda x, j, y: y + 1e-4 * (np.abs(y) + floors[j]) * (2 * scatter(x, j + 1) - 1)
    )


def failures(case: Case) -> Case:
    """A scattered tenth of all designs fail."""

    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        failed = scatter(designs, 0) < 0.1
        return {name: np.where(failed, np.nan, y) for name, y in case.simulate(designs).items()}

    return replace(case, simulate=simulate)


def clipped(case: Case) -> Case:
    """Each constraint reports its violation, which is 0 wherever it is met."""
    problem = case.problem

    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        outputs = dict(case.simulate(designs))
        for name, limit in problem.constraints.items():
            low, high = limit.bounds
            outputs[name] = np.maximum(np.maximum(low - outputs[name], outputs[name] - high), 0.0)
        return outputs

    limits = dict.fromkeys(problem.constraints, cga.AtMost(0))
    return replace(
        case, problem=cga.Problem(problem.variables, problem.objectives, limits), simulate=simulate
    )


def catalogue(case: Case, optimum: list[float]) -> Case:
    """Every other one of the first variables, whose `optimum` is given, takes one of 16 values.

    They are evenly spaced, but the nearest is moved to the optimum's, so that the target stands.
    """
    variables = dict(case.problem.variables)
    for name, best in list(zip(variables, optimum, strict=False))[::2]:
        values = np.linspace(variables[name].low, variables[name].high, 16)
        values[np.argmin(np.abs(values - best))] = best
        variables[name] = cga.Discrete(values.tolist())
    problem = cga.Problem(variables, case.problem.objectives, case.problem.constraints)
    return replace(case, problem=problem)


OF_OUTPUTS = (digits, noise, failures, clipped)
