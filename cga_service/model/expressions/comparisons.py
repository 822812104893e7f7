"""The comparisons in a problem's rules as one table, and the logic that joins them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cga_service.model.errors import InputError
from cga_service.model.expressions.evaluation import (
    RELATIONS,
    ROUND_OFF,
    Floats,
    evaluate,
    is_exact,
    magnitude,
)
from cga_service.model.expressions.families import families_of
from cga_service.model.expressions.syntax import Node

Bools = NDArray[np.bool_]

MOST_ENTRIES = 4_000_000
"""Comparisons times variables: the table is dense."""
_CONSTANT = -1  # in place of a column


class Clause(NamedTuple):
    """All of its rows and parts hold, or with `either`, at least one of them."""

    either: bool
    rows: list[int]
    """Comparisons, by their place in the table."""
    parts: list["Clause"]

    def holds(self, truths: Bools) -> Any:
        """`truths` has a column for each comparison."""
        join = np.logical_or if self.either else np.logical_and
        result = join.reduce(truths[..., self.rows], axis=-1)
        for part in self.parts:
            result = join(result, part.holds(truths))
        return result

    def all_rows(self) -> list[int]:
        return [*self.rows, *(row for part in self.parts for row in part.all_rows())]


def clause_of(node: Node, table: list[Node]) -> Clause:
    """The logic of a bound condition. Its comparisons are added to `table`."""
    clause = Clause(node.kind == "or" and len(node.operands) > 1, [], [])
    for operand in (node,) if node.kind in RELATIONS else node.operands:
        if operand.kind in RELATIONS:
            clause.rows.append(len(table))
            table.append(operand)
        elif (part := clause_of(operand, table)).either == clause.either:
            clause.rows.extend(part.rows)
            clause.parts.extend(part.parts)
        else:
            clause.parts.append(part)
    return clause


class Comparisons:
    """Each has a *residual*, its left side less its right. The linear ones are one matrix.

    `values` is (n,) or (k, n), and a result has a column for each comparison.
    """

    def __init__(self, nodes: Sequence[Node], floors: Floats) -> None:
        if len(nodes) * len(floors) > MOST_ENTRIES:
            raise InputError(
                f"{len(nodes):,} comparisons times {len(floors):,} variables is over the limit "
                f"of {MOST_ENTRIES:,}"
            )
        self.nodes, self.floors = nodes, floors
        self.equality = np.array([node.kind == "==" for node in nodes], dtype=bool)
        self.strict = np.array([node.kind == "<" for node in nodes], dtype=bool)
        self.exact = np.array([is_exact(node) for node in nodes], dtype=bool)
        self.involves = np.zeros((len(nodes), len(floors)), dtype=bool)
        self.linear = np.ones(len(nodes), dtype=bool)
        self.matrix, self.constants = np.zeros(self.involves.shape), np.zeros(len(nodes))
        """Of the linear ones. The others' rows are 0."""
        self.curved: dict[int, Node] = {}
        """The residual of each that is not linear."""
        for row, node in enumerate(nodes):
            left, right = node.operands
            residual = Node("sum", (left, Node("negative", (right,))))
            self.involves[row, node.values_of("variable")] = True
            terms = _linear_terms(residual)
            if terms is None or not np.isfinite(list(terms.values())).all():
                self.linear[row], self.curved[row] = False, residual
            else:
                self.constants[row] = terms.pop(_CONSTANT, 0.0)
                self.matrix[row, list(terms)] = list(terms.values())
        self.families = families_of(self.curved)
        self._weights = np.abs(self.matrix)

    def residuals(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            residuals: Floats = values @ self.matrix.T + self.constants
        for family in self.families:
            leaves = family.leaves(values, self.floors)
            residuals[..., family.rows] = evaluate(family.pattern, leaves)
        return residuals

    def round_off(self, values: Floats) -> Floats:
        """How far each residual may be from its true value."""
        with np.errstate(all="ignore"):
            sizes: Floats = (np.abs(values) + self.floors) @ self._weights.T
        sizes += np.abs(self.constants)
        for family in self.families:
            sizes[..., family.rows] = magnitude(family.pattern, family.leaves(values, self.floors))
        return ROUND_OFF * np.where(np.isfinite(sizes), sizes, 0.0)

    def truths(self, values: Floats) -> Bools:
        return self.judge(self.residuals(values), self.round_off(values))

    def judge(self, residuals: Floats, round_off: Floats) -> Bools:
        tolerance = np.where(self.exact, 0.0, round_off)
        excess = np.where(self.equality, np.abs(residuals), residuals)
        return np.where(self.strict, excess < -tolerance, excess <= tolerance)


def _linear_terms(node: Node) -> dict[int, float] | None:
    """Each column's coefficient, and the constant. `None` if the node is not linear."""
    if node.kind == "variable":
        return {node.value: 1.0}
    if node.kind == "number":
        return {_CONSTANT: node.value}
    if node.kind == "sum":
        total: dict[int, float] = {}
        for operand in node.operands:
            if (terms := _linear_terms(operand)) is None:
                return None
            for column, coefficient in terms.items():
                total[column] = total.get(column, 0.0) + coefficient
        return total
    if node.kind not in ("negative", "product"):
        return None
    factor, varying = -1.0 if node.kind == "negative" else 1.0, []
    for operand in node.operands:
        if operand.kind == "number":
            factor *= operand.value
        elif operand.kind == "divisor" and operand.operands[0].kind == "number":
            factor /= operand.operands[0].value
        else:
            varying.append(operand)
    if not varying:
        return {_CONSTANT: factor}
    terms = _linear_terms(varying[0]) if len(varying) == 1 else None
    return terms and {column: factor * coefficient for column, coefficient in terms.items()}
