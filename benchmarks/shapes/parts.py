"""Three parts to make light. Each design is meshed anew, so its peak stress jumps with the mesh.

`bracket` and `disc` are for tuning. `wrench` is HELD OUT: never tune anything on it.
A `best` is rough: the lightest feasible design of one run of CMA-ES. A lighter one may exist.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import cga_service as cga
from benchmarks.auto.case import Case
from benchmarks.shapes import models
from benchmarks.shapes.meshing import ImpossibleGeometry

DIGITS = 7
TOLERANCE = 0.02
"""As a share of the best mass."""
BUDGET = 150


@dataclass(frozen=True)
class Shape:
    case: Case
    starts: tuple[dict[str, float], ...]
    """Three that are feasible and heavy, then three that are overstressed by 2% to 15%."""
    held_out: bool = False


@dataclass(frozen=True)
class Simulator:
    """Runs a model on each design in turn. An impossible geometry gives NaN."""

    model: Callable[..., dict[str, float]]
    outputs: tuple[str, ...]

    def __call__(self, designs: Mapping[str, Any]) -> dict[str, np.ndarray]:
        rows = zip(*designs.values(), strict=True)
        results = [self._one(dict(zip(designs, map(float, row), strict=True))) for row in rows]
        return {name: np.array([result[name] for result in results]) for name in self.outputs}

    def _one(self, design: Mapping[str, float]) -> dict[str, float]:
        try:
            results = self.model(**design)
        except ImpossibleGeometry:
            return dict.fromkeys(self.outputs, math.nan)
        return {name: float(f"{value:.{DIGITS}g}") for name, value in results.items()}


def _shape(
    model: Callable[..., dict[str, float]],
    bounds: Mapping[str, tuple[float, float]],
    limits: Mapping[str, cga.AtMost | cga.AtLeast],
    *,
    best: float,
    starts: Sequence[Sequence[float]],
    held_out: bool = False,
) -> Shape:
    variables = {name: cga.Real(*pair) for name, pair in bounds.items()}
    problem = cga.Problem(variables, {"mass": "minimize"}, limits)
    case = Case(problem, Simulator(model, ("mass", *limits)), best, TOLERANCE * best, BUDGET)
    designs = tuple(dict(zip(bounds, map(float, start), strict=True)) for start in starts)
    return Shape(case, designs, held_out)


SHAPES: dict[str, Shape] = {
    "bracket": _shape(
        models.bracket,
        {
            "leg_top": (40, 90),
            "leg_foot": (30, 80),
            "arm_root": (40, 100),
            "arm_tip": (6, 40),
            "fillet": (3, 50),
            "heel_hole_at": (22, 50),
            "heel_hole": (3, 21),
            "arm_hole_at": (70, 115),
            "arm_hole": (3, 18),
            "thickness": (3, 12),
        },
        {"stress": cga.AtMost(190), "deflection": cga.AtMost(1.1), "buckling": cga.AtLeast(4)},
        best=155.9,
        starts=[
            (55, 71.5, 75, 17, 28, 35, 13, 80.5, 8.5, 7),
            (72, 72.5, 75.5, 15, 42.5, 36.5, 12, 104, 5, 10.5),
            (63.5, 73.5, 48.5, 20.5, 28, 34, 14, 92.5, 9, 9),
            (51.5, 58.5, 72.5, 18.5, 38.5, 25.5, 9.5, 89.5, 17.5, 9),
            (44, 78, 72.5, 32.5, 28, 39, 3.5, 78.5, 13, 8),
            (45.5, 58.5, 83.5, 29.5, 3.5, 49.5, 8.5, 103.5, 17, 10),
        ],
    ),
    "disc": _shape(
        models.disc,
        {
            "hub_depth": (3, 35),
            "hub_width": (45, 120),
            "shoulder": (15, 70),
            "web_inner": (12, 36),
            "web_outer": (7, 22),
            "hub_fillet": (3, 80),
            "rim_fillet": (2, 23),
            "rim_depth": (2, 14),
        },
        {"stress": cga.AtMost(700), "growth": cga.AtMost(0.41), "burst": cga.AtLeast(1.5)},
        best=19697,
        starts=[
            (23.5, 109, 47.5, 18, 19.5, 42, 12.5, 11),
            (23, 71, 59.5, 15.5, 14, 67.5, 11.5, 9),
            (21, 74, 58.5, 26.5, 20, 59.5, 14.5, 5.5),
            (13.5, 90.5, 29, 25.5, 18.5, 25, 12, 9),
            (8, 78, 38, 32, 17, 34.5, 18.5, 9.5),
            (13, 83.5, 29.5, 21.5, 15, 15, 8, 7),
        ],
    ),
    "wrench": _shape(
        models.wrench,
        {
            "jaw_tip": (3, 18),
            "jaw_root": (12, 30),
            "throat": (3, 9.4),
            "cheek": (6, 26),
            "neck_at": (40, 68),
            "neck": (12, 30),
            "blend": (5, 70),
            "grip": (5, 18),
            "hole_at": (24, 60),
            "hole": (2, 11),
            "thickness": (4, 11),
        },
        {"stress": cga.AtMost(600), "deflection": cga.AtMost(7), "sway": cga.AtMost(0.9)},
        best=205.0,
        starts=[
            (13.5, 28.5, 6, 20, 64, 14, 35.5, 6, 44, 5, 10),
            (9.5, 25, 6, 11.5, 57, 29, 57.5, 8.5, 32, 9, 9),
            (14.5, 25, 5, 15.5, 59.5, 27, 21, 15, 39.5, 10.5, 10),
            (10, 15.5, 8.5, 23.5, 53.5, 25.5, 49.5, 15.5, 34, 4, 9),
            (13.5, 23, 8, 19.5, 42.5, 14.5, 27, 7.5, 45.5, 3, 8.5),
            (7, 25.5, 5.5, 7.5, 48, 18, 51.5, 9, 49, 7, 10),
        ],
        held_out=True,
    ),
}
