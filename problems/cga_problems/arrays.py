"""Turning a formula over arrays into a simulator.

A design's result must not depend on its batch, or a run would depend on its number of workers.
So the formulas avoid matrix products, and sum over variables with the built-in `sum`: numpy's own
changes its order of addition when a batch has one design.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Formula = Callable[[Array], dict[str, Any]]
"""Takes a row for each variable and a column for each design. Gives an array for each output,
whose first axis is the designs'."""
Simulate = Callable[[Mapping[str, Any]], dict[str, Any]]


def stack(designs: Mapping[str, Any], names: Iterable[str]) -> Array:
    """The values of one design as a vector, or of many with a row for each variable."""
    return np.array([designs[name] for name in names], dtype=float)


def simulator(variables: Iterable[str]) -> Callable[[Formula], Simulate]:
    """Make a formula take a dict of arrays, or one design of scalars, and answer in kind."""
    names = tuple(variables)

    def decorate(formula: Formula) -> Simulate:
        @wraps(formula)
        def simulate(designs: Mapping[str, Any]) -> dict[str, Any]:
            x = stack(designs, names)
            if x.ndim > 1:
                return formula(x)
            return {name: values[0].tolist() for name, values in formula(x[:, None]).items()}

        return simulate

    return decorate


def quotient(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and NaN, a missing objective, where `bottom` is 0."""
    return top / np.where(bottom == 0, np.nan, bottom)
