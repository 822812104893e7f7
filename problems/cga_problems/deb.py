"""Test problem 1 and the welded beam of Deb and Agrawal (1999)."""

from typing import Any

import numpy as np

from cga_problems.arrays import Array, simulator
from cga_service import AtLeast, AtMost, BuiltinProblem, Problem, Real

_CRESCENT = Problem(
    variables={"x1": Real(0, 6), "x2": Real(0, 6)},
    objectives={"f": "minimize"},
    constraints={"g1": AtLeast(0), "g2": AtLeast(0)},
)


@simulator(_CRESCENT.variables)
def crescent(x: Array) -> dict[str, Any]:
    """Eq. 6, with the circles' centres exchanged: as printed, its own optimum is infeasible."""
    x1, x2 = x
    return {
        "f": (x1**2 + x2 - 11) ** 2 + (x1 + x2**2 - 7) ** 2,
        "g1": 4.84 - (x1 - 0.05) ** 2 - (x2 - 2.5) ** 2,
        "g2": x1**2 + (x2 - 2.5) ** 2 - 4.84,
    }


_WELDED_BEAM = Problem(
    variables={"h": Real(0.125, 10), "l": Real(0.1, 10), "t": Real(0.1, 10), "b": Real(0.1, 10)},
    objectives={"cost": "minimize"},
    constraints={
        "shear_stress": AtMost(13_600),
        "bending_stress": AtMost(30_000),
        "weld_clearance": AtLeast(0),
        "buckling_load": AtLeast(6_000),
        "deflection": AtMost(0.25),
    },
)


@simulator(_WELDED_BEAM.variables)
def welded_beam(x: Array) -> dict[str, Any]:
    """Eq. 10, in inches and pounds: a weld `h` thick and `l` long holds a bar `t` by `b`."""
    h, length, t, b = x
    radius = np.sqrt(0.25 * (length**2 + (h + t) ** 2))
    polar_moment = 2 * 0.707 * h * length * (length**2 / 12 + 0.25 * (h + t) ** 2)
    direct = 6000 / (np.sqrt(2) * h * length)
    torsional = 6000 * (14 + 0.5 * length) * radius / polar_moment
    return {
        "cost": 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length),
        "shear_stress": np.sqrt(direct**2 + torsional**2 + length * direct * torsional / radius),
        "bending_stress": 504_000 / (t**2 * b),
        "weld_clearance": b - h,
        "buckling_load": 64_746.022 * (1 - 0.0282346 * t) * t * b**3,
        "deflection": 2.1952 / (t**3 * b),
    }


CRESCENT = BuiltinProblem(
    "Himmelblau's function in a thin crescent", _CRESCENT, crescent, best_known=13.590842
)
WELDED_BEAM = BuiltinProblem(
    "The cheapest welded cantilever that bears its load",
    _WELDED_BEAM,
    welded_beam,
    best_known=2.381134,
)
