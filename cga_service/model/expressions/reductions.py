"""The operations that take whole arrays.

An array has its rows along its first axis, before those of the designs. So numpy's own broadcasting
sets one number beside every row, and a value is an array if it has more than the designs' `axes`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum_of": np.sum,
    "mean_of": np.mean,
    "std_of": np.std,
    "min_of": np.min,
    "max_of": np.max,
}

END_SLACK = 1e-5
"""Of the range of `xs`. So far beyond it, the end's value holds: a last time step that is printed
with six digits may fall that short of the last measured one."""


def rows_in(value: Any, axes: int) -> Any:
    """As an array. One number is one row."""
    return value if np.ndim(value) > axes else np.asarray(value)[None]


def row_at(value: Any, row: int, axes: int) -> Any:
    return value[row] if np.ndim(value) > axes and row < len(value) else np.float64(np.nan)


def interpolated(x: Any, xs: Any, ys: Any, axes: int) -> Any:
    """Along straight lines. NaN outside the range of `xs`, or if they fall anywhere."""
    points, xs, ys = (rows_in(value, axes) for value in (x, xs, ys))
    if xs.size == len(xs) and ys.size == len(ys):
        return _along_curve(x, xs.ravel(), ys.ravel())
    designs = np.broadcast_shapes(points.shape[1:], xs.shape[1:], ys.shape[1:])
    parts = [
        np.broadcast_to(np.moveaxis(part, 0, -1), (*designs, len(part)))
        for part in (points, xs, ys)
    ]
    found = np.empty((len(points), *designs))
    for design in np.ndindex(designs):
        found[:, *design] = _along_curve(*(part[design] for part in parts))
    return found if np.ndim(x) > axes else found[0]


def curve_fault(xs: Any, ys: Any) -> str | None:
    """Why these two arrays of one design are no curve to interpolate in."""
    if len(xs) != len(ys):
        return f"interp has {len(xs):,} xs and {len(ys):,} ys"
    if len(falls := np.flatnonzero(~(xs[1:] >= xs[:-1]))):
        row = int(falls[0]) + 1
        return f"interp needs xs that rise, and row {row} has {xs[row]:.6g} after {xs[row - 1]:.6g}"
    return None


def _along_curve(x: Any, xs: Any, ys: Any) -> Any:
    if curve_fault(xs, ys):
        return x * np.nan
    slack = END_SLACK * (xs[-1] - xs[0])
    return np.where((x >= xs[0] - slack) & (x <= xs[-1] + slack), np.interp(x, xs, ys), np.nan)
