"""COCO's suites, from the package coco-experiment."""

import contextlib
import functools
import tempfile
from dataclasses import replace

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case
from benchmarks.auto.further import case

FUNCTIONS = range(1, 55)
"""Those of bbob-constrained."""


@functools.cache
def _suite(name: str, n: int, instance: int) -> object:
    import cocoex

    return cocoex.Suite(name, f"instances:{instance}", f"dimensions:{n}")


def load(suite: str, function: int, n: int, instance: int) -> Case:
    """With the package's optimum. A suite's feasible start is not used."""
    problem = _suite(suite, n, instance).get_problem(function - 1)
    # The package gives the optimum only by writing it to a file in the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        optimum = np.loadtxt("._bbob_problem_best_parameter.txt")
    box = zip(problem.lower_bounds.tolist(), problem.upper_bounds.tolist(), strict=True)
    variables = [
        cga.Integer(int(low), int(high)) if i < problem.number_of_integer_variables else (low, high)
        for i, (low, high) in enumerate(box)
    ]
    limits = problem.constraint if problem.number_of_constraints else lambda _: ()
    made = case(lambda x: (problem(x), *limits(x)), variables, float(problem(optimum)))
    return replace(made, optimum=dict(zip(made.problem.variables, optimum.tolist(), strict=True)))


def bbob(function: int, instance: int) -> Case:
    """Of bbob-constrained, with 10 variables: to within 0.01, in 2,000 evaluations."""
    return replace(load("bbob-constrained", function, 10, instance), tolerance=0.01, budget=2000)
