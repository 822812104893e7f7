"""Problems that were first run once the algorithm's settings were fixed. Never tune on them."""

from dataclasses import replace
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case
from benchmarks.auto.further import case


def three_bar_truss() -> Case:
    def formula(x: np.ndarray) -> tuple[Any, ...]:
        a, b = x
        shared = np.sqrt(2) * a**2 + 2 * a * b
        stresses = ((np.sqrt(2) * a + b) / shared, b / shared, 1 / (a + np.sqrt(2) * b))
        return 100 * (np.sqrt(8) * a + b), *(stress - 1 for stress in stresses)

    return case(formula, [(0, 1)] * 2, 263.89584)


def hollow_cantilever() -> Case:
    def formula(x: np.ndarray) -> tuple[Any, ...]:
        return 0.0624 * x.sum(), (np.array([61, 37, 19, 7, 1]) / x**3).sum() - 1

    return case(formula, [(0.01, 100)] * 5, 1.339956)


def i_beam() -> Case:
    def formula(x: np.ndarray) -> tuple[Any, ...]:
        h, b, web, flange = x
        inner = h - 2 * flange
        inertia = web * inner**3 / 12 + b * flange**3 / 6 + b * flange * (h - flange) ** 2 / 2
        return 5000 / inertia, 2 * b * flange + web * inner - 300

    return case(formula, [(10, 80), (10, 50), (0.9, 5), (0.9, 5)], 0.0130741)


def gear_train() -> Case:
    """Four counts of teeth, for a ratio within 1e-4 of 1/6.931."""

    def formula(x: np.ndarray) -> tuple[Any, ...]:
        return ((1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2,)

    return replace(case(formula, [cga.Integer(12, 60)] * 4, 0.0), tolerance=1e-8)


def shifted(original: Case) -> Case:
    """The box is stretched upward by 45%, which moves its centre."""
    problem = original.problem
    variables = {
        name: cga.Real(item.low, item.high + 0.45 * (item.high - item.low))
        for name, item in problem.variables.items()
    }
    stretched = cga.Problem(variables, problem.objectives, problem.constraints)
    return replace(original, problem=stretched)
