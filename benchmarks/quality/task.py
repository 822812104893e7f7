"""A problem with a ladder of targets, and the judge of what a study recommends for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case, is_feasible
from benchmarks.auto.noisy.cases import NoisyCase
from benchmarks.auto.runs import Outputs
from benchmarks.fronts.case import SHARE, share_of

Simulator = Callable[[Mapping[str, Any]], Outputs]

GAPS = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)
"""The corpus's targets, as shares of a problem's scale: see `reference.scale`."""
SHARES = (0.5, 0.8, 0.9, SHARE)
"""The targets for a front, as shares of the reference front's hypervolume."""


@dataclass(frozen=True)
class Task:
    problem: cga.Problem
    simulator: Callable[[int], Simulator]
    """From a seed, which only random noise needs."""
    gap: Callable[[np.ndarray], float]
    """From the objectives of feasible designs, a row for each."""
    targets: Sequence[float]
    """Gaps."""
    budget: int
    truth: Simulator | None = None
    """What a design is judged by, if not by its trial's outputs."""
    workers: int = 1
    noisy: bool = False

    def level(self, outputs: Sequence[Outputs]) -> int:
        """How many targets the designs with these true outputs reach together."""
        feasible = [each for each in outputs if is_feasible(self.problem, each)]
        if not feasible:
            return 0
        gap = self.gap(np.array([[y[name] for name in self.problem.objectives] for y in feasible]))
        return sum(gap <= target for target in self.targets)


def true_objectives(problem: cga.Problem, simulate: Simulator, truth: Simulator) -> Simulator:
    """The limits stay the simulator's: no search can tell a miss that roughness or rounding hides,
    so a limit may be missed by that much."""

    def judge(design: Mapping[str, Any]) -> Outputs:
        true = truth(design)
        return simulate(design) | {name: true[name] for name in problem.objectives}

    return judge


def for_optimum(case: Case, ladder: Sequence[float]) -> Task:
    """The targets are these multiples of the case's tolerance."""
    truth = case.truth and true_objectives(
        case.problem, case.outputs, replace(case, simulate=case.truth).outputs
    )
    return Task(
        case.problem,
        lambda _: case.outputs,
        lambda rows: case.problem.sign * (rows[0, 0] - case.best),
        [step * case.tolerance for step in ladder],
        case.budget,
        truth,
    )


def front_goal(reference: Mapping[str, Any]) -> dict[str, Any]:
    """The `gap` and the `targets` of a task with several objectives."""
    targets = [1 - share for share in SHARES]
    return {"gap": lambda rows: 1 - share_of(reference, rows), "targets": targets}


def with_noise(task: Task, noise: NoisyCase) -> Task:
    truth = task.truth or noise.case.outputs
    return replace(task, simulator=noise.simulator, truth=truth, noisy=True)
