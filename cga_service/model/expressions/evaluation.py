"""Computing a bound tree, for one design or for an array of them.

All arithmetic is in doubles, so each operation takes a fixed time. What is undefined, such as a
division by zero, is NaN, and a comparison with it does not hold.

An array's rows lie along its first axis: (rows,) for one design, and (rows, k) for k of them.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cga_service.model.expressions.reductions import (
    REDUCTIONS,
    curve_fault,
    interpolated,
    row_at,
    rows_in,
)
from cga_service.model.expressions.syntax import Node

Floats = NDArray[np.float64]

ROUND_OFF = 1e-13
"""Two sides of a comparison are equal if they differ by this share of the numbers in them."""

RELATIONS = ("<", "<=", "==")
"""A bound tree has no other comparisons, and no `not`."""

_UNARY: dict[str, Callable[[Any], Any]] = {
    "negative": np.negative,
    "divisor": np.positive,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
}
_FOLDS: dict[str, Callable[[Any, Any], Any]] = {
    "sum": np.add,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.minimum,
    "or": np.maximum,
}
_CAN_BE_INFINITE = ("product", "power", "exp", "log", "sum_of", "mean_of", "std_of")
_NUDGE = 1e-9  # of an operand's magnitude, to see how much its error matters


class Leaves(NamedTuple):
    """What the names stand for."""

    variables: Floats
    """(n,) or (k, n): each variable's value as a number."""
    floors: Floats
    """(n,) the magnitude that a variable counts for when it is 0."""
    outputs: Mapping[str, Any] = {}
    """Each a number or (rows,) for one design, and (k,) or (rows, k) for k of them."""

    @property
    def axes(self) -> int:
        """Those that tell the designs apart. A value with one more is an array."""
        return self.variables.ndim - 1


def evaluate(node: Node, leaves: Leaves) -> Any:
    """A number or an array, for each design. A truth is 1 or 0."""
    with np.errstate(all="ignore"):
        return _finite(_value(node, leaves))


def magnitude(node: Node, leaves: Leaves) -> Any:
    """What a value's round-off is in proportion to: a running error bound, to first order."""
    with np.errstate(all="ignore"):
        return _measured(node, leaves)[1]


def is_exact(comparison: Node) -> bool:
    """Whether it orders two plain values, so that there is no round-off to allow for."""
    return comparison.kind != "==" and not any(side.operands for side in comparison.operands)


def holds(relation: str, residual: Any, tolerance: Any) -> Any:
    """Whether a comparison holds, given its left side less its right."""
    if relation == "<":
        return residual < -tolerance
    return (np.abs(residual) if relation == "==" else residual) <= tolerance


def why_undefined(node: Node, leaves: Leaves) -> str | None:
    """The first fault in computing this for one design."""
    try:
        with np.errstate(all="ignore"):
            _defined(node, leaves)
    except _Undefined as fault:
        return str(fault)
    return None


class _Undefined(Exception):
    pass


def _defined(node: Node, leaves: Leaves) -> Any:
    """Its value, if that and every part of it is finite."""
    operands = [_defined(operand, leaves) for operand in node.operands]
    if node.kind in RELATIONS:
        left, right = operands
        return 1.0 * holds(node.kind, left - right, ROUND_OFF * (abs(left) + abs(right)))
    value = _apply(node, operands, leaves) if operands else _value(node, leaves)
    if not len(rows := np.flatnonzero(~np.isfinite(value))):
        return value
    place = f", in row {rows[0]}" * np.ndim(value)
    if node.kind == "output":
        raise _Undefined(f"output {node.value!r} is not a finite number{place}")
    if node.kind == "row":
        raise _Undefined(f"there is no row {node.value} among {np.size(operands[0]):,}")
    if node.kind == "interp":
        x, xs, ys = map(np.atleast_1d, operands)
        outside = f"interp at {x[rows[0]]:.6g}, and xs go from {xs[0]:.6g} to {xs[-1]:.6g}"
        raise _Undefined(curve_fault(xs, ys) or outside)
    numbers = [float(item[rows[0]] if np.ndim(item) else item) for item in operands]
    raise _Undefined(_cause(node, numbers) + place)


def _cause(node: Node, numbers: list[float]) -> str:
    pairs = zip(node.operands, numbers, strict=True)
    if any(operand.kind == "divisor" and number == 0 for operand, number in pairs):
        return "division by zero"
    if node.kind in ("sqrt", "log"):
        return f"{node.kind} of {numbers[0]:.6g}"
    if node.kind == "power" and numbers[0] == 0:
        return "division by zero"
    if node.kind == "power" and numbers[0] < 0 and numbers[1] % 1:
        return f"{numbers[0]:.6g} to the power {numbers[1]:.6g}"
    return "a number is too large"


def _finite(value: Any) -> Any:
    return value + 0.0 * value  # an infinity becomes NaN


def _value(node: Node, leaves: Leaves) -> Any:
    kind = node.kind
    if kind == "variable":
        return leaves.variables[..., node.value]
    if kind == "number":
        return np.float64(node.value)
    if kind == "output":
        return np.asarray(leaves.outputs[node.value], dtype=float)
    if kind == "data":
        return node.value.reshape(-1, *[1] * leaves.axes)
    if kind == "variables":
        return _of_columns(leaves.variables, node.value)
    if kind in RELATIONS:
        (left, left_size), (right, right_size) = (_measured(s, leaves) for s in node.operands)
        tolerance = 0.0 if is_exact(node) else ROUND_OFF * (left_size + right_size)
        return 1.0 * holds(kind, left - right, tolerance)
    return _apply(node, [_value(operand, leaves) for operand in node.operands], leaves)


def _of_columns(values: Floats, columns: range) -> Floats:
    return np.moveaxis(values[..., columns.start : columns.stop], -1, 0)


def _apply(node: Node, operands: list[Any], leaves: Leaves) -> Any:
    kind = node.kind
    if kind == "product":
        value = operands[0]
        for factor, number in zip(node.operands[1:], operands[1:], strict=True):
            value = value / number if factor.kind == "divisor" else value * number
    elif kind == "power":
        value = np.power(*operands) + 0.0 * operands[0] + 0.0 * operands[1]  # NaN ** 0 is NaN
    elif kind in REDUCTIONS:
        value = REDUCTIONS[kind](rows_in(operands[0], leaves.axes), axis=0)
    elif kind == "row":
        value = row_at(operands[0], node.value, leaves.axes)
    elif kind == "interp":
        value = interpolated(operands[0], operands[1], operands[2], leaves.axes)
    elif kind == "stack":
        value = np.stack([np.broadcast_to(row, leaves.variables.shape[:-1]) for row in operands])
    elif kind in _FOLDS:
        value = reduce(_FOLDS[kind], operands)
    else:
        value = _UNARY[kind](operands[0])
    return _finite(value) if kind in _CAN_BE_INFINITE else value


def _measured(node: Node, leaves: Leaves) -> tuple[Any, Any]:
    """The value and its magnitude."""
    kind = node.kind
    if not node.operands or kind in (*RELATIONS, "and", "or"):
        value = _value(node, leaves)
        floor = leaves.floors[..., node.value] if kind == "variable" else 0.0
        if kind == "variables":
            floor = _of_columns(np.broadcast_to(leaves.floors, leaves.variables.shape), node.value)
        return value, np.abs(value) + floor
    parts = [_measured(operand, leaves) for operand in node.operands]
    numbers = [number for number, _ in parts]
    value = _apply(node, numbers, leaves)
    if kind in ("sum_of", "mean_of", "row", "stack"):
        return value, _apply(node, [size for _, size in parts], leaves)
    if kind == "std_of":
        return value, np.max(rows_in(parts[0][1], leaves.axes), axis=0)
    if kind in ("min_of", "max_of"):
        return value, np.abs(value)
    if kind in ("sum", "negative", "divisor", "abs"):
        return value, sum(size for _, size in parts)
    if kind in ("min", "max"):
        if len(parts) == 1:
            return value, np.abs(value)
        return value, reduce(np.maximum, (size * (number == value) for number, size in parts))
    if kind == "product":
        so_far, size = parts[0]
        for factor, (number, its_size) in zip(node.operands[1:], parts[1:], strict=True):
            if factor.kind == "divisor":
                so_far = so_far / number
                size = (size + np.abs(so_far) * its_size) / np.abs(number)
            else:
                size = size * np.abs(number) + np.abs(so_far) * its_size
                so_far = so_far * number
        return value, size
    nudged = _apply(node, [numbers[0] + _NUDGE * parts[0][1], *numbers[1:]], leaves)
    return value, np.abs(value) + np.fmax(np.abs(nudged - value) / _NUDGE, 0.0)
