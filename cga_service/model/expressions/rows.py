"""Writing a rule or a condition out row by row, as the solvers of rules take single comparisons.

What comes out has no array of variables, and the only arrays in it are those that `std` and
`interp` take: data, or a `stack` of single values.
"""

from cga_service.model.expressions.binding import (
    joined,
    ordering,
    within_limits,
    within_operations,
)
from cga_service.model.expressions.syntax import Node

_WRITTEN_OUT = {"sum_of": "sum", "mean_of": "sum", "min_of": "min", "max_of": "max"}


def by_rows(condition: Node) -> list[Node]:
    """One condition for each row of a bound one. Without rows it gives one."""
    if not any(node.rows for node in condition.walk()):
        return [condition]
    return _Writer().rows(condition)


class _Writer:
    def __init__(self) -> None:
        self._singles: dict[int, Node] = {}
        """By the identity of a node that is the same for every row, as a mean is."""

    def rows(self, node: Node) -> list[Node]:
        rows, operations = [], 0
        for row in range(node.rows or 1):
            rows.append(self._row(node, row))
            within_operations(operations := operations + rows[-1].size)
        return rows

    def _row(self, node: Node, row: int) -> Node:
        if node.rows:
            return self._written(node, row)
        if id(node) not in self._singles:
            self._singles[id(node)] = self._written(node, row)
        return self._singles[id(node)]

    def _written(self, node: Node, row: int) -> Node:
        kind, operands = node.kind, node.operands
        if kind == "data":
            return Node("number", value=float(node.value[row]))
        if kind == "variables":
            return Node("variable", value=node.value[row])
        if not operands:
            return node
        if kind == "row":
            return self._row(operands[0], node.value)
        if kind == "std_of":
            return joined(kind, self._whole(operands[0]))
        if kind == "interp":
            return joined(kind, self._row(operands[0], row), *map(self._whole, operands[1:]))
        if kind in _WRITTEN_OUT:
            total = joined(_WRITTEN_OUT[kind], *self.rows(operands[0]))
            count = joined("divisor", Node("number", value=float(operands[0].rows)))
            return joined("product", total, count) if kind == "mean_of" else total
        parts = [self._row(operand, row) for operand in operands]
        return ordering(kind, *parts) if kind in ("<", "<=") else joined(kind, *parts)

    def _whole(self, array: Node) -> Node:
        if array.kind == "data":
            return array
        return within_limits(Node("stack", tuple(self.rows(array)), rows=array.rows))
