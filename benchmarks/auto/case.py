"""A problem with a target, and what a set of runs on it cost."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import cga_service as cga

Simulate = Callable[[Mapping[str, Any]], Mapping[str, Any]]


@dataclass(frozen=True)
class Case:
    """A run succeeds at its first feasible design within `tolerance` of `best`."""

    problem: cga.Problem
    simulate: Simulate
    """Takes and returns dicts of arrays. A design fails if its outputs are NaN."""
    best: float
    tolerance: float
    budget: int = 5000
    truth: Simulate | None = None
    """`simulate` without its roughness and rounding, if it has any."""
    optimum: Mapping[str, Any] | None = None
    """A design that reaches `best`, where one is known."""

    @property
    def target(self) -> float:
        return self.best + self.problem.sign * self.tolerance

    def is_feasible(self, outputs: Mapping[str, float]) -> bool:
        return is_feasible(self.problem, outputs)

    def solved_by(self, outputs: Mapping[str, float]) -> bool:
        sign = self.problem.sign
        near = sign * outputs[self.problem.objective] <= sign * self.target
        return near and self.is_feasible(outputs)

    def outputs(self, design: Mapping[str, Any]) -> dict[str, float]:
        """Simulate one design."""
        with np.errstate(all="ignore"):
            outputs = self.simulate({name: np.array([value]) for name, value in design.items()})
        return {name: float(outputs[name][0]) for name in self.problem.outputs}

    def blurred(self, simulate: Simulate) -> "Case":
        """The same problem, seen through a simulator that is a little off."""
        return replace(self, simulate=simulate, truth=self.truth or self.simulate)


def is_feasible(problem: cga.Problem, outputs: Mapping[str, float]) -> bool:
    met = all(limit.margin(outputs[name]) >= 0 for name, limit in problem.constraints.items())
    return met and not math.isnan(outputs[problem.objective])


class Run(NamedTuple):
    spent: int
    """Evaluations up to the first success, or the whole budget."""
    solved: bool
    time: float | None = None
    """On the simulated clock, where an evaluation takes 1 on average."""
    best: float | None = None
    """The best feasible objective when the run stopped."""
    first_feasible: int | None = None
    """Evaluations up to the first feasible design."""


def cost(runs: Sequence[Run], measure: str = "spent") -> float:
    """Evaluations or time spent per success. No success counts as half of one."""
    return sum(getattr(run, measure) for run in runs) / (sum(run.solved for run in runs) or 0.5)


def geometric_mean(values: Iterable[float]) -> float:
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))
