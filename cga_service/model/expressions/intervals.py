"""Bounds on a formula over a box of its variables, by interval arithmetic."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cga_service.model.expressions.evaluation import RELATIONS, Floats
from cga_service.model.expressions.syntax import Node

_RISING = {"divisor": np.positive, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}
_RISING_IN_EACH: dict[str, Callable[..., Any]] = {"sum": np.sum, "min": np.min, "max": np.max}
_UNKNOWN = np.full(2, np.nan)


def interval(node: Node, box: Floats) -> Floats:
    """No value is below the first or above the second. NaN if it may be undefined or unbounded.

    `box` has a row of lowest values and one of highest. The interval may be wider than need be.
    """
    kind = node.kind
    if kind == "variable":
        return np.asarray(box[:, node.value])
    if kind == "number":
        return np.full(2, node.value, dtype=float)
    if kind in (*RELATIONS, "and", "or"):
        return np.array([0.0, 1.0])
    operands = [interval(operand, box) for operand in node.operands]
    if not operands or np.isnan(operands).any():
        return _UNKNOWN
    with np.errstate(all="ignore"):
        values = _extreme_values(node, operands)
    return np.array([values.min(), values.max()]) if np.isfinite(values).all() else _UNKNOWN


def _extreme_values(node: Node, operands: list[Floats]) -> Floats:
    """Some values, among which are a least and a greatest."""
    kind, first = node.kind, operands[0]
    if kind in _RISING:
        return np.asarray(_RISING[kind](first))
    if kind in _RISING_IN_EACH:
        return np.asarray(_RISING_IN_EACH[kind](operands, axis=0))
    if kind == "negative":
        return -first
    if kind == "abs":
        return np.abs(_with_zero(first))
    if kind in ("sin", "cos"):
        return np.array([-1.0, 1.0])
    if kind == "power" and (first[0] >= 0 or operands[1][0] == operands[1][1]):
        return np.asarray(np.power.outer(_with_zero(first), operands[1]))
    if kind == "product":
        for factor, ends in zip(node.operands[1:], operands[1:], strict=True):
            operation = np.divide if factor.kind == "divisor" else np.multiply
            corners = operation.outer(first, _with_zero(ends))
            first = np.array([corners.min(), corners.max()])
        return first
    return _UNKNOWN


def _with_zero(ends: Floats) -> Floats:
    """And the value nearest to 0, where a function may turn or have a pole."""
    return np.append(ends, np.clip(0.0, *ends))
