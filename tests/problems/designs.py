"""Designs whose results are known from outside the code."""

import numpy as np

from cga_problems.capacitor import CAPACITOR
from cga_service import Discrete


def _charges(*rows):
    return dict(zip(CAPACITOR.problem.variables, np.ravel(rows).tolist(), strict=True))


BOX_CENTRE = {name: (v.low + v.high) / 2 for name, v in CAPACITOR.problem.variables.items()}
LEAST_SQUARES = _charges(
    (-5.583130, -2.200000, 0.316048),
    (-4.565557, -2.034264, 0.491081),
    (-3.536200, -1.900000, 0.422770),
    (-2.610007, -1.595841, 0.527725),
    (-1.794944, -1.300000, 0.361649),
    (-1.303459, -0.810908, 0.500000),
    (-0.963991, -0.444032, 0.148203),
    (-0.969288, -0.140001, 0.073047),
    (-1.500000, -0.600000, -0.311837),
    (-2.877497, -1.000000, -0.332605),
    (-4.718130, -1.200000, -0.329052),
)
BEST_KNOWN = _charges(
    (-5.373034, -1.948845, 0.018778),
    (-4.343120, -1.827355, 0.021664),
    (-3.394560, -1.372800, 0.128609),
    (-2.403429, -1.386444, 0.023430),
    (-1.726664, -0.909925, 0.966791),
    (-1.214616, -0.802035, 0.013081),
    (-1.064174, -0.400000, 0.016630),
    (-1.002495, -0.144259, 0.006621),
    (-1.117264, -0.220000, -0.011064),
    (-1.728301, -0.898983, -0.965452),
    (-3.439590, -1.200000, -0.127100),
)


def sample(problem, count, *, corners=False):
    """Seeded random designs as arrays: inside the box, or with every variable at a bound."""
    rng = np.random.default_rng(1)
    designs = {}
    for name, variable in problem.variables.items():
        if isinstance(variable, Discrete):
            values = variable.values
            designs[name] = rng.choice([values[0], values[-1]] if corners else values, count)
        elif corners:
            designs[name] = rng.choice([variable.low, variable.high], count)
            designs[name][:2] = variable.low, variable.high
        else:
            designs[name] = rng.uniform(variable.low, variable.high, count)
    return designs
