r"""The ten-bar cantilever truss, solved by the stiffness method. Inches, kips and pounds.

5 --1-- 3 --2-- 1      Nodes 5 and 6 are pinned to a wall. Nodes 2 and 4 each carry 100 kips.
  \   / | \   / |      Bar 7 joins nodes 5 and 4, bar 8 nodes 6 and 3,
    X   5   X   6      bar 9 nodes 3 and 2, and bar 10 nodes 4 and 1.
  /   \ | /   \ |
6 --3-- 4 --4-- 2
"""

from typing import Any

import numpy as np

from cga_problems.arrays import Array, simulator
from cga_service import Between, BuiltinProblem, Discrete, Problem, Real

_MODULUS = 10_000  # ksi
_DENSITY = 0.1  # lb per cubic inch
_NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
_BARS = ((5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1))
_LOADS = np.array([0, 0, 0, -100, 0, 0, 0, -100], dtype=float)  # x and y of nodes 1 to 4
_SECTIONS = (
    1.62, 1.80, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55,
    3.63, 3.84, 3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.80, 4.97, 5.12, 5.74, 7.22, 7.97,
    11.5, 13.5, 13.9, 14.2, 15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 26.5, 30.0, 33.5,
)  # fmt: skip

_AREAS = [f"area_{bar}" for bar in range(1, 11)]
_STRESSES = [f"stress_{bar}" for bar in range(1, 11)]
_DISPLACEMENTS = [f"d{axis}_{node}" for node in range(1, 5) for axis in "xy"]


def _geometry() -> tuple[Array, Array]:
    """Each bar's length, and its elongation for a unit of each free displacement."""
    start, end = np.array(_BARS).T - 1
    spans = _NODES[end] - _NODES[start]
    lengths = np.hypot(*spans.T)
    elongation = np.zeros((len(_BARS), *_NODES.shape))
    elongation[range(len(_BARS)), end] = spans / lengths[:, None]
    elongation[range(len(_BARS)), start] = -spans / lengths[:, None]
    return lengths, elongation.reshape(len(_BARS), -1)[:, : len(_LOADS)]


_LENGTHS, _ELONGATION = _geometry()
_UNIT_STIFFNESS = np.einsum("b,bi,bj->bij", _MODULUS / _LENGTHS, _ELONGATION, _ELONGATION)
_UNIT_STRESS = _ELONGATION.T * _MODULUS / _LENGTHS


@simulator(_AREAS)
def truss(areas: Array) -> dict[str, Any]:
    """The weight, each bar's stress (tension is positive), and each free node's displacement."""
    stiffness = sum(areas[:, :, None, None] * _UNIT_STIFFNESS[:, None])
    displacements = np.linalg.solve(stiffness, _LOADS).T
    stresses: Any = sum(_UNIT_STRESS[:, :, None] * displacements[:, None])
    return {
        "weight": _DENSITY * sum(areas * _LENGTHS[:, None]),
        **dict(zip(_STRESSES, stresses, strict=True)),
        **dict(zip(_DISPLACEMENTS, displacements, strict=True)),
    }


def _problem(area: Real | Discrete) -> Problem:
    limits = dict.fromkeys(_STRESSES, Between(-25, 25))
    limits |= dict.fromkeys(_DISPLACEMENTS, Between(-2, 2))
    return Problem(dict.fromkeys(_AREAS, area), {"weight": "minimize"}, limits)


TRUSS_10 = BuiltinProblem(
    "The lightest ten-bar truss", _problem(Real(0.1, 35)), truss, best_known=5060.8537
)
TRUSS_10_CATALOGUE = BuiltinProblem(
    "The lightest ten-bar truss, from 42 stock sections",
    _problem(Discrete(_SECTIONS)),
    truss,
    best_known=5490.7379,
)
