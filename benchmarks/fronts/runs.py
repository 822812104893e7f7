"""Running one of our algorithms through a real study, until it has found the front."""

import numpy as np

from benchmarks.auto.case import Run
from benchmarks.auto.runs import evaluations, new_study
from benchmarks.fronts.case import BUDGET, Case, Coverage


def run_study(
    name: str, case: Case, algorithm: str, seed: int, workers: int = 1, budget: int = BUDGET
) -> Run:
    """The run's `best` is the share of the reference hypervolume that it reached."""
    coverage, now = Coverage(name, case), 0.0
    with new_study(case.problem, budget, seed, algorithm=algorithm) as study:
        for time, outputs in evaluations(study, case.simulate, workers, seed):
            coverage.add(np.array(list(outputs.values())))
            now = time
            if coverage.solved:
                break
        return Run(study.evaluations, coverage.solved, round(now, 2), round(coverage.share, 4))
