"""Problems with many basins, with and without limits. Each has any number of instances."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import cga_service as cga
from benchmarks.auto import coco, further, troubles
from benchmarks.auto.case import Case
from benchmarks.quality.split import digest

COCO_FUNCTIONS = (3, 4, *range(15, 25))
SIZES = (2, 3, 5, 10)

_SHIFT = 0.6  # of half the range, at most. The middle of a textbook's box is its optimum
_WELLS = 12


class Named(NamedTuple):
    name: str
    family: str
    case: Case


def _shifted(formula: Callable, half: float, optimum: float, n: int, instance: int) -> Case:
    """Every variable is best at `optimum`, and the formula's own box is `half` to either side."""
    shift = np.random.default_rng(n + 100 * (instance - 1)).uniform(-_SHIFT, _SHIFT, n) * half
    box = list(zip((shift - half).tolist(), (shift + half).tolist(), strict=True))
    case = further.case(formula, box, float(formula(np.full(n, optimum))[0]))
    return replace(case, optimum=dict.fromkeys(case.problem.variables, optimum))


def of_packages(instance: int = 1) -> Iterator[Named]:
    """COCO's, and pymoo's Ackley and Griewank."""
    from pymoo.problems import get_problem

    for function, n in itertools.product(COCO_FUNCTIONS, SIZES):
        case = coco.load("bbob", function, n, instance)
        yield Named(f"f{function}/{n}", f"bbob_f{function:03}", case)
    for name, n in itertools.product(("ackley", "griewank"), SIZES):
        source = get_problem(name, n_var=n)
        case = _shifted(source.evaluate, source.xu[0], 0.0, n, instance)
        yield Named(f"{name}/{n}", name, replace(case, best=0.0))


def _levy(x: np.ndarray) -> tuple[float]:
    w = 1 + x / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return (np.sin(np.pi * w[0]) ** 2 + inner.sum() + last,)


def _salomon(x: np.ndarray) -> tuple[float]:
    radius = np.linalg.norm(x)
    return (1 - np.cos(2 * np.pi * radius) + 0.1 * radius,)


def _alpine(x: np.ndarray) -> tuple[float]:
    return (np.abs(x * np.sin(x) + 0.1 * x).sum(),)


def _styblinski(x: np.ndarray) -> tuple[float]:
    return (0.5 * (x**4 - 16 * x**2 + 5 * x).sum(),)


def _bohachevsky(x: np.ndarray) -> tuple[float]:
    """A bowl, whose ripples show only near the bottom."""
    weights = 1 + np.arange(len(x)) % 2
    return ((weights * x**2 + 0.35 * (1 - np.cos((2 + weights) * np.pi * x))).sum(),)


def _foxholes(n: int, instance: int) -> Case:
    """Shekel's function: narrow holes with long slopes."""
    random = np.random.default_rng(digest("foxholes", n, instance))
    centres, offsets = random.uniform(0.1, 0.9, (_WELLS, n)), random.uniform(0.1, 0.7, _WELLS)

    def depth(x: np.ndarray) -> float:
        return -float((1 / (60 / n * ((x - centres) ** 2).sum(axis=1) + offsets)).sum())

    return _deepest(depth, centres)


def _valleys(n: int, instance: int) -> Case:
    """The least of several tilted, narrow bowls."""
    random = np.random.default_rng(digest("valleys", n, instance))
    centres, floors = random.uniform(0.05, 0.95, (_WELLS, n)), random.uniform(0, 1, _WELLS)
    axes = np.linalg.qr(random.standard_normal((_WELLS, n, n)))[0]
    axes *= 10 ** random.uniform(0.3, 1.3, (_WELLS, 1, n)) / n**0.5

    def height(x: np.ndarray) -> float:
        squares = (np.einsum("ki,kij->kj", x - centres, axes) ** 2).sum(axis=1)
        return float((floors + np.log1p(squares)).min())

    return _deepest(height, centres)


def _deepest(function: Callable[[np.ndarray], float], starts: np.ndarray) -> Case:
    box = [(0.0, 1.0)] * starts.shape[1]
    best = min((minimize(function, x, bounds=box) for x in starts), key=lambda end: end.fun)
    case = further.case(lambda x: (function(x),), box, best.fun)
    return replace(case, optimum=dict(zip(case.problem.variables, best.x.tolist(), strict=True)))


def _wells(n: int, instance: int) -> Case:
    """Smooth wells of random depths and widths, with no trend toward the deepest."""
    random = np.random.default_rng(digest("wells", n, instance))
    centres, depths = random.uniform(0.05, 0.95, (_WELLS, n)), random.uniform(0.3, 1, _WELLS)
    widths = random.uniform(0.04, 0.12, (_WELLS, n)) * n**0.5

    def depth(x: np.ndarray) -> float:
        return -float(depths @ np.exp(-0.5 * (((x - centres) / widths) ** 2).sum(axis=1)))

    return _deepest(depth, centres)


def of_textbooks(instance: int = 1) -> Iterator[Named]:
    """Further ones, all for tuning."""
    formulas = {
        _levy: (10, 0.0),
        _bohachevsky: (14.3, 0.0),
        _salomon: (20, 0.0),
        _alpine: (10, 0.0),
        _styblinski: (8, -2.9035),
    }
    for n in SIZES:
        for formula, (half, optimum) in formulas.items():
            name = formula.__name__.strip("_")
            yield Named(f"{name}/{n}", name, _shifted(formula, half, optimum, n, instance))
        for drawn in (_wells, _foxholes, _valleys):
            name = drawn.__name__.strip("_")
            yield Named(f"{name}/{n}", name, drawn(n, instance))


def limited(case: Case, seed: int) -> Case:
    """Two limits that keep the optimum: a curved one close by it, and a wavy one that cuts the box
    into parts. About a quarter of the box is feasible."""
    random, best = np.random.default_rng(seed), troubles.unit(case, case.optimum)
    normal, waves = random.standard_normal((2, len(best)))
    normal *= np.sign(normal @ (best - 0.5)) / np.linalg.norm(normal)
    waves *= 12 / np.linalg.norm(waves)

    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        s = troubles.unit(case, designs) - best
        curved = s @ normal + 0.5 * (s**2).mean(axis=1) - 0.01
        return {**case.simulate(designs), "curved": curved, "wavy": np.sin(s @ waves - 0.2)}

    limits = dict.fromkeys(("curved", "wavy"), cga.AtMost(0))
    problem = cga.Problem(case.problem.variables, case.problem.objectives, limits)
    return replace(case, problem=problem, simulate=simulate)
