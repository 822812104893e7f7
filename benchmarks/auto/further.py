"""Problems that are not built in: the rest of CEC 2006, and other kinds of design."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case

Formula = Callable[[np.ndarray], tuple[Any, ...]]


def case(
    formula: Formula, variables: list[Any], best: float, share: float = 1e-3, equalities: int = 0
) -> Case:
    """The formula gives the objective, then the equalities, then margins that are met at 0 or less.

    A variable may be given as a pair of bounds.
    """
    named = {f"x{i}": cga.Real(*v) if isinstance(v, tuple) else v for i, v in enumerate(variables)}

    def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
        rows = [formula(x) for x in np.array([designs[name] for name in named], dtype=float).T]
        return {f"y{j}": y for j, y in enumerate(np.array(rows, dtype=float).T)}

    with np.errstate(all="ignore"):
        count = len(formula(np.ones(len(named))))
    limits = {f"y{j}": cga.AtMost(0) if j > equalities else cga.Equal(0) for j in range(1, count)}
    return Case(cga.Problem(named, {"y0": "minimize"}, limits), simulate, best, share * abs(best))


def cec(number: int) -> Case:
    """A CEC 2006 problem as pygmo has it, to within 1e-4."""
    import pygmo

    source = pygmo.cec2006(number)
    problem = pygmo.problem(source)
    best = float(problem.fitness(source.best_known())[0])
    box = list(zip(*(bounds.tolist() for bounds in problem.get_bounds()), strict=True))
    return case(problem.fitness, box, best, 1e-4 / abs(best), problem.get_nec())


def spring() -> Case:
    def formula(x: np.ndarray) -> tuple[Any, ...]:
        wire, coil, turns = x
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
        return (
            (turns + 2) * coil * wire**2,
            1 - coil**3 * turns / (71785 * wire**4),
            shear + 1 / (5108 * wire**2) - 1,
            1 - 140.45 * wire / (coil**2 * turns),
            (wire + coil) / 1.5 - 1,
        )

    return case(formula, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.0126652)


def speed_reducer() -> Case:
    def formula(x: np.ndarray) -> tuple[Any, ...]:
        b, m, z, l1, l2, d1, d2 = x
        gears = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934)
        shafts = 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
        ratios = (
            27 / (b * m**2 * z),
            397.5 / (b * m**2 * z**2),
            1.93 * l1**3 / (m * z * d1**4),
            1.93 * l2**3 / (m * z * d2**4),
            np.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
            np.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
            *(m * z / 40, 5 * m / b, b / (12 * m), (1.5 * d1 + 1.9) / l1, (1.1 * d2 + 1.9) / l2),
        )
        return gears - 1.508 * b * (d1**2 + d2**2) + shafts, *(ratio - 1 for ratio in ratios)

    box = [(2.6, 3.6), (0.7, 0.8), cga.Integer(17, 28), *[(7.3, 8.3)] * 2, (2.9, 3.9), (5, 5.5)]
    return case(formula, box, 2994.471)


def cantilever(x: np.ndarray) -> tuple[Any, ...]:
    """A stepped beam, 500 cm long with 50 kN at its tip: widths and heights, from the root."""
    width, height = x[::2], x[1::2]
    arms = np.linspace(500, 0, len(width) + 1)
    stress = 6 * 5e4 * arms[:-1] / (width * height**2)
    tip = (5e4 * -np.diff(arms**3) / (3 * 2e7 * width * height**3 / 12)).sum()
    volume = 500 * (width * height).mean()
    return volume, tip / 2.7 - 1, *(stress / 14_000 - 1), *(height - 20 * width)


def stepped_cantilever() -> Case:
    widths, heights = cga.Discrete([2.4, 2.6, 2.8, 3.1]), cga.Discrete([45, 50, 55, 60])
    root = [cga.Integer(1, 5), cga.Integer(30, 65)]
    return case(cantilever, root + [widths, heights] * 2 + [(1, 5), (30, 65)] * 2, 64578.2)


def long_cantilever() -> Case:
    return case(cantilever, [(1, 5), (5, 80)] * 15, 61567.3)


def valley() -> Case:
    """Rosenbrock's valley in 10 variables, with no constraint."""

    def formula(x: np.ndarray) -> tuple[Any, ...]:
        return (1 + (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(),)

    return case(formula, [(-2, 3.3)] * 10, 1.0)


def worst_stress() -> Case:
    """The stepped beam with one output for its worst ratio, which has a kink at the optimum."""

    def formula(x: np.ndarray) -> tuple[Any, ...]:
        volume, *margins = cantilever(x)
        return volume, max(*margins[:6], *(np.array(margins[6:]) / (20 * x[::2])))

    return case(formula, [(1, 5), (30, 65)] * 5, 63108.7, 0.01)


def materials() -> Case:
    """Four bars in a row under one limit on stretch, each of one of five materials."""
    price, stiffness, strength = np.array(
        [[3.0, 1.0, 9.0, 2.2, 5.0], [2.0, 0.7, 4.0, 2.1, 1.1], [3.0, 1.2, 6.0, 1.0, 9.0]]
    )
    loads = np.array([1.0, 4.0, 9.0, 20.0])

    def formula(x: np.ndarray) -> tuple[Any, ...]:
        kind, area = x[:4].astype(int), x[4:]
        stretch = (np.sqrt(loads[::-1]) / (stiffness[kind] * area)).sum()
        return price[kind] @ area, stretch / 3 - 1, *(loads / (strength[kind] * area) - 1)

    return case(formula, [cga.Choice(range(5))] * 4 + [(0.2, 12)] * 4, 26.725625)


def failing_side() -> Case:
    """A bowl in 6 variables whose floor lies beyond a slanted plane, where all designs fail."""

    def formula(x: np.ndarray) -> tuple[Any, ...]:
        return (((x - 0.2) ** 2).sum() if x @ np.arange(1, 7) >= 10.5 else np.nan,)

    return case(formula, [(0, 1)] * 6, 6.3**2 / 91, 0.01)
