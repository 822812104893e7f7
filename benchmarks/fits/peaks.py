"""What the largest of an array costs as a formula, beside a limit on each row.

Each case's constraints become one array `usage`, which is 1 at a limit.
"""

import argparse
import functools
import multiprocessing
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cga_service as cga
from benchmarks.auto.case import Case, geometric_mean
from benchmarks.auto.runs import evaluations, new_study
from benchmarks.auto.suites import SUITES
from benchmarks.quality.split import digest

_ROWS, _WORST = "a limit on each row", "only the worst is told"
_LEAST_PEAK, _LEAST_WORST = "minimise max(usage)", "minimise the worst, as told"
_FORMS = (_ROWS, "max(usage) <= 1", "1 / max(usage) >= 1", _WORST, _LEAST_PEAK, _LEAST_WORST)
_BUDGET, _MORE_PER_VARIABLE = 150, 8
_NEAR = 0.01  # of a limit: the target where the peak is minimised, at the least objective known

_cases = functools.cache(lambda suite: SUITES[suite]())


def _usage(case: Case, outputs: Mapping[str, float]) -> np.ndarray:
    limits = case.problem.constraints
    sizes = [
        np.abs(np.nan_to_num(limit.bounds, posinf=0, neginf=0)).max() for limit in limits.values()
    ]
    margins = [limit.margin(outputs[name]) for name, limit in limits.items()]
    return 1 - np.array(margins) / np.where(sizes, sizes, 1.0)


def _problem(case: Case, form: str) -> cga.Problem:
    given = case.problem
    derived = {} if form in (_ROWS, _WORST, _LEAST_WORST) else {"peak": "max(usage)"}
    if form in (_LEAST_PEAK, _LEAST_WORST):
        limit = (cga.AtMost if given.sign > 0 else cga.AtLeast)(case.best)
        return cga.Problem(
            given.variables, {"peak": "minimize"}, {given.objective: limit}, derived=derived
        )
    limits: dict[str, Any] = {"peak": cga.AtMost(1)}
    if form == _ROWS:
        limits = {"usage": cga.AtMost(1, size=len(given.constraints))}
    elif form.startswith("1 /"):
        limits, derived = {"safety": cga.AtLeast(1)}, {"safety": "1 / max(usage)"}
    return cga.Problem(given.variables, given.objectives, limits, derived=derived)


def _run(job: tuple[str, str, str, int]) -> tuple[int, bool]:
    suite, name, form, repeat = job
    case, seed = _cases(suite)[name], digest(name, repeat)
    objective, sign = case.problem.objective, case.problem.sign
    budget = _BUDGET + _MORE_PER_VARIABLE * len(case.problem.variables)

    def simulate(design: Mapping[str, Any]) -> dict[str, Any]:
        usage = _usage(case, outputs := case.outputs(design))
        return {objective: outputs[objective], "usage": usage, "peak": usage.max()}

    most_usage, goal = (1 + _NEAR, case.best) if form.startswith("minimise") else (1, case.target)
    with new_study(_problem(case, form), budget, seed) as study:
        for _, y in evaluations(study, simulate, 1, seed):
            if y["peak"] <= most_usage and sign * y[objective] <= sign * goal:
                return study.evaluations, True
    return budget, False


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fits.peaks", description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES, metavar="SUITE")
    parser.add_argument("--cases", default="", help="only those whose names match this pattern")
    parser.add_argument("--forms", default="", help="and likewise")
    parser.add_argument("--seeds", type=int, default=1)
    given = parser.parse_args()
    cases = [(s, name) for s in given.suites for name in _cases(s) if re.search(given.cases, name)]
    print("| Form | Runs | Solved | Simulations, at most the budget |\n| --- | --- | --- | --- |")
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool() as pool:
        for form in (form for form in _FORMS if re.search(given.forms, form)):
            jobs = [(*case, form, repeat) for case in cases for repeat in range(given.seeds)]
            spent, solved = zip(*pool.map(_run, jobs, 1), strict=True)
            print(
                f"| {form} | {len(jobs)} | {sum(solved)} | {geometric_mean(spent):.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
