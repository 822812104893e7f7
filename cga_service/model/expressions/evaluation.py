"""Computing a bound tree, for one design or for an array of them.

All arithmetic is in doubles, so each operation takes a fixed time. What is undefined, such as a
division by zero, is NaN, and a comparison with it does not hold.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
_CAN_BE_INFINITE = ("product", "power", "exp", "log")
_NUDGE = 1e-9  # of an operand's magnitude, to see how much its error matters


class Leaves(NamedTuple):
    """What the names stand for."""

    variables: Floats
    """(n,) or (k, n): each variable's value as a number."""
    floors: Floats
    """(n,) the magnitude that a variable counts for when it is 0."""
    outputs: Mapping[str, Any] = {}


def evaluate(node: Node, leaves: Leaves) -> Any:
    """A number or k of them. A truth is 1 or 0."""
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
    for operand in node.operands:
        if cause := why_undefined(operand, leaves):
            return cause
    if not np.isnan(evaluate(node, leaves)).any():
        return None
    if node.kind == "output":
        return f"output {node.value!r} is not a finite number"
    numbers = [float(evaluate(operand, leaves)) for operand in node.operands]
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
    if kind in RELATIONS:
        (left, left_size), (right, right_size) = (_measured(s, leaves) for s in node.operands)
        tolerance = 0.0 if is_exact(node) else ROUND_OFF * (left_size + right_size)
        return 1.0 * holds(kind, left - right, tolerance)
    return _apply(node, [_value(operand, leaves) for operand in node.operands])


def _apply(node: Node, operands: list[Any]) -> Any:
    kind = node.kind
    if kind == "product":
        value = operands[0]
        for factor, number in zip(node.operands[1:], operands[1:], strict=True):
            value = value / number if factor.kind == "divisor" else value * number
    elif kind == "power":
        value = np.power(*operands) + 0.0 * operands[0] + 0.0 * operands[1]  # NaN ** 0 is NaN
    elif kind in ("min", "max") and node.operands[0].kind == "output" and len(operands) == 1:
        value = reduce(_FOLDS[kind], np.atleast_1d(operands[0]))  # an array's rows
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
        return value, np.abs(value) + floor
    parts = [_measured(operand, leaves) for operand in node.operands]
    numbers = [number for number, _ in parts]
    value = _apply(node, numbers)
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
    nudged = _apply(node, [numbers[0] + _NUDGE * parts[0][1], *numbers[1:]])
    return value, np.abs(value) + np.fmax(np.abs(nudged - value) / _NUDGE, 0.0)
