"""Running `auto` through a real study, with workers on a simulated clock."""

import heapq
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case, Run

_SPREAD = 0.5  # of the logarithm of an evaluation's time, whose mean is 1

Outputs = dict[str, float]


def new_study(problem: cga.Problem, budget: int, seed: int, **options: Any) -> cga.Study:
    # Where every infeasible design fails, many may do so before the first that does not.
    return cga.Study(problem, budget=budget, max_initial_failures=budget, seed=seed, **options)


def evaluations(
    study: cga.Study, simulate: Callable[[Mapping[str, Any]], Outputs], workers: int, seed: int
) -> Iterator[tuple[float, Outputs]]:
    """The time and the outputs of each result, once told. A worker asks as soon as it tells."""
    durations, now = np.random.default_rng(seed), 0.0
    running: list[tuple[float, int, dict]] = []
    while not study.finished:
        for trial in study.ask(workers - len(running)):
            end = now + durations.lognormal(-(_SPREAD**2) / 2, _SPREAD)
            heapq.heappush(running, (end, trial.id, trial.design))
        now, trial_id, design = heapq.heappop(running)
        study.tell(trial_id, outputs := simulate(design))
        yield now, outputs


def run_auto(case: Case, seed: int, workers: int = 1, to_the_end: bool = False) -> Run:
    """Stop at the first success, unless `to_the_end`."""
    target = None if to_the_end else case.target
    now, success, first_feasible = 0.0, None, None
    with new_study(case.problem, case.budget, seed, target=target) as study:
        for now, outputs in evaluations(study, case.outputs, workers, seed):
            if not first_feasible and case.is_feasible(outputs):
                first_feasible = study.evaluations
            if not success and case.solved_by(outputs):
                success = study.evaluations, now
                if not to_the_end:
                    break
        best = study.best.objective if study.best and study.best.feasible else None
        spent, time = success or (study.evaluations, now)
    return Run(spent, success is not None, round(time, 2), best, first_feasible)
