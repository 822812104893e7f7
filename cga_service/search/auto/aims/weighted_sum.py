"""A weighted sum of the objectives. With one objective, that is the objective itself."""

from dataclasses import dataclass

import numpy as np

from cga_service.search.auto.aims.base import Aim
from cga_service.search.base import Floats
from cga_service.search.state import own_names

LEAST_WEIGHT = 2e-3
"""Of the other objectives at an end of the front, so that the end is not dominated."""


@dataclass
class WeightedSum(Aim):
    stored = own_names("weights")

    weights: Floats

    def value(self, f: Floats) -> Floats:
        return f @ self.weights

    def derivatives(self, f: Floats) -> tuple[Floats, Floats]:
        return self.weights, np.zeros((len(f), len(f)))
