"""A fit's curves at the best design: what was measured, what was simulated, and their residuals."""

from typing import Any, NamedTuple

import numpy as np

from cga_service.model.expressions.evaluation import Floats, Leaves, evaluate
from cga_service.model.expressions.syntax import Node
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.study.explaining.squares import Squares, constant, is_constant, split_product


class Curve(NamedTuple):
    """Its arrays are in the order of `x`."""

    name: str
    """That of the measured data, if it has one."""
    x_name: str
    x: Floats
    residuals: Floats
    """Weighted, as they count."""
    measured: Floats | None
    """This and the next are missing if the formula does not show them apart."""
    simulated: Floats | None


def curves(problem: Problem, best: Trial) -> list[Curve]:
    """One for each array of residuals, and one for all that are written out singly."""
    squares = Squares.of(problem)
    if not squares or len(squares.residuals(codes := problem.codes(best.design), best.outputs)) < 2:
        return []
    leaves = squares.leaves(codes, best.outputs)
    assert leaves is not None
    found, singles = [], []
    for term, residuals in zip(squares.terms, squares.weighted(leaves), strict=True):
        sides = _sides(term.residual, leaves)
        if len(residuals) > 1:
            found.append(_curve(problem, term.residual, residuals, sides))
        else:
            singles.append(np.append(residuals, sides or (np.nan, np.nan)))
    if singles:
        residuals, measured, simulated = np.array(singles).T
        both = (None, None) if np.isnan(measured).all() else (measured, simulated)
        found.append(
            Curve("", "Term", np.arange(1, len(singles) + 1, dtype=float), residuals, *both)
        )
    return found


def _curve(problem: Problem, node: Node, residuals: Floats, sides: tuple[Any, Any] | None) -> Curve:
    rows = len(residuals)
    columns = {name: np.array(data) for name, data in problem.data.items() if len(data) == rows}
    both = [np.broadcast_to(side, rows) for side in sides or ()]
    name = _name_of(both[0], columns) if both else ""
    x_name, x = _abscissa(node, {key: data for key, data in columns.items() if key != name})
    x = np.arange(rows, dtype=float) if x is None else x
    order = np.argsort(x, kind="stable")
    measured, simulated = [side[order] for side in both] or (None, None)
    return Curve(name, x_name, x[order], residuals[order], measured, simulated)


def _sides(node: Node, leaves: Leaves) -> tuple[Any, Any] | None:
    """The measured and the simulated, in a difference or a ratio, whatever scales it."""
    others = [operand for operand in node.operands if not is_constant(operand)]
    if node.kind == "sum" and 0 < len(others) < len(node.operands):
        known = sum(map(constant, filter(is_constant, node.operands)))
        if len(others) == 1 and np.ndim(known) == 0 and (ratio := _ratio(others[0], leaves)):
            return ratio if abs(known) == 1 else None
        sign = -1 if all(operand.kind == "negative" for operand in others) else 1
        return -sign * known, sign * evaluate(Node("sum", tuple(others)), leaves)
    if node.kind == "log":
        return _ratio(node.operands[0], leaves)
    if node.kind in ("product", "negative"):
        factors = [operand for operand in others if operand.kind != "divisor"]
        return _sides(factors[0], leaves) if len(factors) == 1 else None
    return None


def _ratio(node: Node, leaves: Leaves) -> tuple[Any, Any] | None:
    """The sides of `simulated / measured`."""
    node = node.operands[0] if node.kind == "negative" else node
    if node.kind != "product" or not any(
        factor.kind == "divisor" and factor.operands[0].kind == "data" for factor in node.operands
    ):
        return None
    measured = 1 / split_product(node)[0]
    return measured, measured * evaluate(node, leaves)


def _abscissa(node: Node, columns: dict[str, Floats]) -> tuple[str, Floats | None]:
    """Where the curve is interpolated, or else the first other data that only rise or fall."""
    for part in node.walk():
        if (
            part.kind == "interp"
            and (at := part.operands[0]).kind == "data"
            and at.rows == node.rows
        ):
            return _name_of(at.value, columns) or "x", at.value
    for name, values in columns.items():
        if (np.diff(values) > 0).all() or (np.diff(values) < 0).all():
            return name, values
    return "Row", None


def _name_of(values: Floats, columns: dict[str, Floats]) -> str:
    return next((name for name, own in columns.items() if np.allclose(own, values, 1e-12, 0)), "")
