"""Problems g01 to g13 in their CEC 2006 form.

`f` is minimised. An inequality `g1`, `g2`, ... is met at 0 or below, and an equality `h1`, `h2`,
... within 1e-4 of 0. The best known values make use of that tolerance.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from cga_problems.arrays import Array, Formula, quotient, simulator
from cga_service import AtMost, BuiltinProblem, Equal, Problem, Real


def _outputs(f: Any, g: Sequence[Any] = (), h: Sequence[Any] = ()) -> dict[str, Any]:
    return {
        "f": f,
        **{f"g{j}": value for j, value in enumerate(g, 1)},
        **{f"h{j}": value for j, value in enumerate(h, 1)},
    }


def _problem(
    description: str, formula: Formula, box: Sequence[tuple[float, float]], best_known: float
) -> BuiltinProblem:
    variables = {f"x{i}": Real(low, high) for i, (low, high) in enumerate(box, 1)}
    _, *limited = formula(np.array(box, dtype=float))
    constraints = {name: AtMost(0) if name[0] == "g" else Equal(0, 1e-4) for name in limited}
    problem = Problem(variables, {"f": "minimize"}, constraints)
    return BuiltinProblem(description, problem, simulator(variables)(formula), best_known)


def _g01(x: Array) -> dict[str, Any]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
    f = 5 * sum(x[:4]) - 5 * sum(x[:4] ** 2) - sum(x[4:])
    g = [
        2 * x1 + 2 * x2 + x10 + x11 - 10,
        2 * x1 + 2 * x3 + x10 + x12 - 10,
        2 * x2 + 2 * x3 + x11 + x12 - 10,
        -8 * x1 + x10,
        -8 * x2 + x11,
        -8 * x3 + x12,
        -2 * x4 - x5 + x10,
        -2 * x6 - x7 + x11,
        -2 * x8 - x9 + x12,
    ]
    return _outputs(f, g)


def _g02(x: Array) -> dict[str, Any]:
    n = len(x)
    squares = np.cos(x) ** 2
    spread = np.sqrt(sum(np.arange(1, n + 1)[:, None] * x**2))
    f = -quotient(np.abs(sum(squares**2) - 2 * prod(squares)), spread)
    return _outputs(f, [0.75 - prod(x), sum(x) - 7.5 * n])


def _g03(x: Array) -> dict[str, Any]:
    n = len(x)
    return _outputs(-(n ** (n / 2)) * prod(x), h=[sum(x**2) - 1])


def _g04(x: Array) -> dict[str, Any]:
    x1, x2, x3, x4, x5 = x
    f = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return _outputs(f, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w])


def _g05(x: Array) -> dict[str, Any]:
    x1, x2, x3, x4 = x
    f = 3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3
    h = [
        1000 * np.sin(-x3 - 0.25) + 1000 * np.sin(-x4 - 0.25) + 894.8 - x1,
        1000 * np.sin(x3 - 0.25) + 1000 * np.sin(x3 - x4 - 0.25) + 894.8 - x2,
        1000 * np.sin(x4 - 0.25) + 1000 * np.sin(x4 - x3 - 0.25) + 1294.8,
    ]
    return _outputs(f, [x3 - x4 - 0.55, x4 - x3 - 0.55], h)


def _g06(x: Array) -> dict[str, Any]:
    x1, x2 = x
    f = (x1 - 10) ** 3 + (x2 - 20) ** 3
    return _outputs(f, [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81])


def _g07(x: Array) -> dict[str, Any]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    f = (
        x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2
        + (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2
        + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    )  # fmt: skip
    g = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return _outputs(f, g)


def _g08(x: Array) -> dict[str, Any]:
    x1, x2 = x
    f = -quotient(np.sin(2 * np.pi * x1) ** 3 * np.sin(2 * np.pi * x2), x1**3 * (x1 + x2))
    return _outputs(f, [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2])


def _g09(x: Array) -> dict[str, Any]:
    x1, x2, x3, x4, x5, x6, x7 = x
    f = (
        (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + (x3**2) ** 2 + 3 * (x4 - 11) ** 2
        + 10 * (x5**2) ** 3 + 7 * x6**2 + (x7**2) ** 2 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    )  # fmt: skip
    g = [
        2 * x1**2 + 3 * (x2**2) ** 2 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return _outputs(f, g)


def _g10(x: Array) -> dict[str, Any]:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    g = [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
        -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
        -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
    ]
    return _outputs(x1 + x2 + x3, g)


def _g11(x: Array) -> dict[str, Any]:
    x1, x2 = x
    return _outputs(x1**2 + (x2 - 1) ** 2, h=[x2 - x1**2])


def _g12(x: Array) -> dict[str, Any]:
    nearest = np.clip(np.round(x), 1, 9)  # of the 729 spheres' centres
    return _outputs((sum((x - 5) ** 2) - 100) / 100, [sum((x - nearest) ** 2) - 0.0625])


def _g13(x: Array) -> dict[str, Any]:
    x1, x2, x3, x4, x5 = x
    h = [sum(x**2) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]
    return _outputs(np.exp(prod(x)), h=h)


G01 = _problem(
    "Concave quadratic under linear constraints",
    _g01,
    [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
    -15.0,
)
G02 = _problem("A bumpy surface with very many local optima", _g02, [(0, 10)] * 20, -0.8036191041)
G03 = _problem("A product on the unit sphere", _g03, [(0, 1)] * 10, -1.0005001000)
G04 = _problem(
    "Quadratic with three two-sided limits",
    _g04,
    [(78, 102), (33, 45)] + [(27, 45)] * 3,
    -30665.5386717833,
)
G05 = _problem(
    "Cubic with three trigonometric equalities",
    _g05,
    [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
    5126.4967140071,
)
G06 = _problem(
    "Cubic in a sliver between two circles", _g06, [(13, 100), (0, 100)], -6961.8138755802
)
G07 = _problem("Convex quadratic with six active limits", _g07, [(-10, 10)] * 10, 24.3062090682)
G08 = _problem("Sine peaks between two parabolas", _g08, [(0, 10)] * 2, -0.0958250414)
G09 = _problem("Polynomial with two active limits", _g09, [(-10, 10)] * 7, 680.6300573744)
G10 = _problem(
    "Linear under badly scaled bilinear limits",
    _g10,
    [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5,
    7049.2480205287,
)
G11 = _problem("Quadratic on a parabola", _g11, [(-1, 1)] * 2, 0.7499)
G12 = _problem("Quadratic on 729 separate spheres", _g12, [(0, 10)] * 3, -1.0)
G13 = _problem(
    "Exponential with three equalities",
    _g13,
    [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
    0.0539415140,
)
