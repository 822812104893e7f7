"""A design's outputs as one row `y`: the objectives, then the constraints."""

import numpy as np

from cga_service.search.base import Bools, Floats, Results

_LARGEST_OUTPUT = 1e100  # outputs are cut off here, so that their squares are finite
_SMALLEST_OUTPUT = 1e-100  # and smaller ones are 0, so that their reciprocals' are
_MOST_DIGITS = 12  # a value with so many is taken to have all that a double holds


def failed(y: Floats) -> Bools:
    """Only the objective can be missing from a design that did not fail."""
    missing: Bools = np.isnan(y[..., -1])
    return missing


def outputs_of(results: Results) -> Floats:
    """A row for each design: the objectives, then the constraints. All NaN if it failed."""
    objectives = results.f if results.objectives is None else results.objectives
    y: Floats = np.column_stack([objectives, results.c])
    y = np.minimum(np.maximum(y, -_LARGEST_OUTPUT), _LARGEST_OUTPUT)
    y[np.abs(y) < _SMALLEST_OUTPUT] = 0.0
    y[results.failed] = np.nan
    return y


def quotient(above: Floats, below: Floats, otherwise: float = 0.0) -> Floats:
    """Their quotient, or `otherwise` where that is not a finite number."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = above / below
    return np.where(np.isfinite(ratio), ratio, otherwise)


def last_digit(values: Floats, near: float) -> float:
    """The unit of the last digit at `near`, if all values have few digits or few decimals."""
    values = values[np.isfinite(values) & (values != 0)].tolist()
    if not len(values):
        return 0.0
    mantissas = [f"{value:.{_MOST_DIGITS}e}".split("e") for value in values]
    digits = [len(text.strip("-0").replace(".", "")) for text, _ in mantissas]
    finest = min(
        int(power) + 1 - count for (_, power), count in zip(mantissas, digits, strict=True)
    )
    by_digits = np.floor(np.log10(abs(near) or 1e-300)) + 1 - max(digits)
    return 0.0 if max(digits) >= _MOST_DIGITS else float(10.0 ** max(finest, by_digits))
