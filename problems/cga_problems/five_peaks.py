"""The niching test of Sareni, Krähenbühl and Nicolas (2000): five uneven peaks on [0, 1]."""

from typing import Any

import numpy as np

from cga_problems.arrays import Array, simulator
from cga_service import BuiltinProblem, Problem, Real

PEAKS = (0.0797, 0.2463, 0.4495, 0.6792, 0.9302)
"""Where the maxima lie, from the highest to the lowest."""

_PROBLEM = Problem(variables={"x": Real(0, 1)}, objectives={"f": "maximize"})


@simulator(_PROBLEM.variables)
def five_peaks(x: Array) -> dict[str, Any]:
    """Eq. 4, with the brackets round x - 0.08 that the print lacks."""
    envelope = np.exp(-2 * np.log(2) * ((x[0] - 0.08) / 0.854) ** 2)
    return {"f": envelope * (np.sin(5 * np.pi * (x[0] ** 0.75 - 0.05)) ** 2) ** 3}


FIVE_PEAKS = BuiltinProblem(
    "Five peaks of falling height, a test of niching", _PROBLEM, five_peaks, best_known=0.99999983
)
