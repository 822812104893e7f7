"""The cheapest cylindrical vessel with hemispherical heads, in inches."""

from typing import Any

import numpy as np

from cga_problems.arrays import Array, simulator
from cga_service import AtLeast, BuiltinProblem, Discrete, Problem, Real

_PLATES = Discrete([0.0625 * sixteenths for sixteenths in range(1, 100)])
_PROBLEM = Problem(
    variables={"shell": _PLATES, "head": _PLATES, "radius": Real(10, 200), "length": Real(10, 200)},
    objectives={"cost": "minimize"},
    constraints={
        "shell_reserve": AtLeast(0),
        "head_reserve": AtLeast(0),
        "volume": AtLeast(1_296_000),
    },
)


@simulator(_PROBLEM.variables)
def pressure_vessel(x: Array) -> dict[str, Any]:
    """A reserve is a plate's thickness less the least that the pressure allows."""
    shell, head, radius, length = x
    return {
        "cost": 0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius,
        "shell_reserve": shell - 0.0193 * radius,
        "head_reserve": head - 0.00954 * radius,
        "volume": np.pi * radius**2 * (length + 4 / 3 * radius),
    }


PRESSURE_VESSEL = BuiltinProblem(
    "The cheapest pressure vessel, from stock plates",
    _PROBLEM,
    pressure_vessel,
    best_known=6059.714335,
)
