"""Formulas that differ only in their variables and numbers, computed together as arrays.

Many rules are usually one rule many times over, as for the spacing of every two points.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cga_service.model.expressions.evaluation import Floats, Leaves
from cga_service.model.expressions.syntax import Node

Ints = NDArray[np.int64]

_MOST_ENTRIES = 100_000  # members times slots², which the memory for a family's slopes grows with


class Family(NamedTuple):
    """Its `pattern` gives a value for each member, along the last axis."""

    rows: Ints
    """The members' keys."""
    columns: Ints
    """For each member, the variable in each of the pattern's slots."""
    pattern: Node
    """Its variables are slots, and a number that differs among the members is an array."""

    def leaves(self, values: Floats, floors: Floats) -> Leaves:
        return Leaves(values[..., self.columns], floors[self.columns])


def families_of(formulas: Mapping[int, Node]) -> list[Family]:
    """Each of these bound formulas of the variables is in one family, if need be alone."""
    alike: dict[Hashable, list[tuple[int, list[int]]]] = defaultdict(list)
    for row, formula in formulas.items():
        slots: dict[int, int] = {}
        shape = tuple(
            slots.setdefault(node.value, len(slots))
            if node.kind == "variable"
            else (node.kind, id(node) if node.kind == "data" else len(node.operands))
            for node in formula.walk()
        )
        alike[shape].append((row, list(slots)))
    families = []
    for members in alike.values():
        most = max(_MOST_ENTRIES // max(len(members[0][1]), 1) ** 2, 1)
        for first in range(0, len(members), most):
            rows, columns = zip(*members[first : first + most], strict=True)
            slots = {column: slot for slot, column in enumerate(columns[0])}
            pattern = _merged([formulas[row] for row in rows], slots)
            families.append(Family(np.array(rows), np.array(columns, dtype=np.int64), pattern))
    return families


def _merged(nodes: Sequence[Node], slots: Mapping[int, int]) -> Node:
    """`slots` are those of the first node's variables."""
    first = nodes[0]
    if first.kind == "variable":
        return Node("variable", value=slots[first.value])
    if first.kind == "data":
        return first
    if first.kind == "number":
        numbers = np.array([node.value for node in nodes], dtype=float)
        return first if (numbers == first.value).all() else Node("number", value=numbers)
    operands = zip(*(node.operands for node in nodes), strict=True)
    return Node(first.kind, tuple(_merged(same, slots) for same in operands))
