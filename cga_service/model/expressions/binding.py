"""Giving a tree's names their meaning, and checking that its parts fit together.

A bound tree holds only numbers. A variable is its column, a derived value is written out, and a
text is a number that stands for it. `not` is pushed down into the comparisons, which are all `<`,
`<=` or `==`. Parts with no variable in them are computed, so `9**9**9**9` is refused here.

An array is one node, however many rows it has. Other operations work on it row by row.

    data                    a leaf, whose value is a numpy vector
    variables               a leaf, whose value is the range of their columns
    output                  a leaf, whose value is a name: one number or an array, as it is told
    sum_of, mean_of, std_of, min_of, max_of
                            one number from its one operand. The last two also take one number
    row                     the row of its one operand whose number is its value
    interp                  of its operands x, xs and ys. It has the rows of x
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from cga_service.model.arrays import row_names, split_row
from cga_service.model.errors import InputError
from cga_service.model.expressions.evaluation import Floats, Leaves, evaluate, why_undefined
from cga_service.model.expressions.reductions import REDUCTIONS, curve_fault
from cga_service.model.expressions.sizes import (
    Size,
    agreed,
    check_row,
    may_be_array,
    row_by_row,
    within_row_operations,
)
from cga_service.model.expressions.syntax import Node
from cga_service.model.spec import unknown
from cga_service.model.variables import Choice, Discrete, Integer, Value, Variable

MOST_OPERATIONS = 50_000
MOST_DEPTH = 150
"""Both are of one expression, with its derived values written out."""

Type = Literal["real", "whole", "truth", "text"]
_WIDENING = ("truth", "whole", "real", "text")
_STAY_WHOLE = ("sum", "negative", "product", "abs", "min", "max", "sum_of", "min_of", "max_of")
_LOGIC = ("and", "or", "not", "<", "<=", ">", ">=", "==", "!=")
_OPPOSITE = {"and": "or", "<": ">=", "<=": ">", "==": "!="}
_OPPOSITE |= {second: first for first, second in _OPPOSITE.items()}
_NO_LEAVES = Leaves(np.empty(0), np.empty(0))
_LARGEST_SPLIT = 2000  # the product of the sides' sizes, as each piece copies the other side
_TEXT_OFFSET = 1 / math.pi  # so that no text's number is one that a user would write


class Bound(NamedTuple):
    node: Node
    type: Type


class Binder:
    """Binds the trees of one problem. A name that it does not know is an output."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        arrays: Mapping[str, int],
        data: Mapping[str, Floats],
    ) -> None:
        """`arrays` has the size of each array of variables, whose rows are among `variables`."""
        self._variables = dict(variables)
        self._leaves = {
            name: Bound(Node("variable", value=column), _type_of(variable))
            for column, (name, variable) in enumerate(variables.items())
        }
        for name, size in arrays.items():
            rows = [self._leaves[row] for row in row_names(name, size)]
            columns = range(rows[0].node.value, rows[0].node.value + size)
            widest = max((row.type for row in rows), key=_WIDENING.index)
            self._leaves[name] = Bound(Node("variables", (), columns, size, repr(name)), widest)
            self._variables[name] = variables[f"{name}[0]"]
        for name, values in data.items():
            self._leaves[name] = Bound(Node("data", (), values, len(values), repr(name)), "real")
        self._rows_computed = 0
        self._texts: dict[str, float] = {}
        self._derived: dict[str, Bound] = {}
        self._opposites: dict[str, Node] = {}
        self.uses_pi = False
        """Whether `pi` was taken for the constant, as no variable or derived value has the name."""

    def number_of(self, value: Value) -> float:
        """What stands for a value in a bound tree."""
        if isinstance(value, str):
            return self._texts.setdefault(value, len(self._texts) + _TEXT_OFFSET)
        return float(value)

    def define(self, name: str, tree: Node) -> Bound:
        """Bind a derived value. Those that it uses must have been defined."""
        bound = self._derived[name] = self._bind(within_limits(tree))
        if bound.type == "text":
            raise InputError("a derived value is a number or a truth, and this is a text")
        if bound.type == "truth":
            self._opposites[name] = self._truth(tree, negated=True)
        return bound

    def condition(self, tree: Node) -> Node:
        """Bind a rule or a `when`."""
        return self._truth(within_limits(tree), negated=False)

    def _bind(self, tree: Node) -> Bound:
        kind, value = tree.kind, tree.value
        if kind == "number":
            types: dict[type, Type] = {bool: "truth", int: "whole", float: "real"}
            return Bound(Node("number", value=float(value)), types[type(value)])
        if kind == "text":
            return Bound(Node("number", value=self.number_of(value)), "text")
        if kind == "name" and value in self._leaves:
            return self._leaves[value]
        if kind == "name" and value == "pi" and value not in self._derived:
            self.uses_pi = True
            return Bound(Node("number", value=math.pi), "real")
        if kind == "name":
            return self._derived.get(value) or self._row_or_output(value)
        if kind in _LOGIC:
            return Bound(self._truth(tree, negated=False), "truth")
        return self._arithmetic(tree)

    def _row_or_output(self, name: str) -> Bound:
        whole, row = split_row(name) or ("", 0)
        array = self._leaves.get(whole) or self._derived.get(whole)
        if array is None or not may_be_array(array.node):
            return Bound(Node("output", value=name), "real")
        check_row(whole, row, array.node.rows)
        return Bound(self._computed(within_limits(Node("row", (array.node,), row))), array.type)

    def _arithmetic(self, tree: Node) -> Bound:
        parts = [self._number(operand) for operand in tree.operands]
        kind, last = tree.kind, parts[-1].node
        if kind in ("min_of", "max_of") and not (last.kind == "output" or may_be_array(last)):
            kind = kind.removesuffix("_of")
        node = joined(kind, *(part.node for part in parts))
        if kind == "divisor":
            if _is_constant(last) and not np.all(last.value):
                row = f": row {np.argmin(last.value != 0)} is 0" if last.rows else ""
                raise InputError(f"division by zero{row}")
            return Bound(node, "real")
        _check_arrays_taken(node)
        stays_whole = kind in _STAY_WHOLE
        stays_whole |= kind == "power" and last.kind == "number" and last.value >= 0
        is_whole = stays_whole and all(part.type != "real" for part in parts)
        return Bound(self._computed(node), "whole" if is_whole else "real")

    def _computed(self, node: Node) -> Node:
        """Its value in its place, if it has no variable and no output."""
        if not all(map(_is_constant, node.operands)):
            return node
        rows = max(operand.rows for operand in node.operands) * len(node.operands)
        self._rows_computed = within_row_operations(self._rows_computed + rows)
        if cause := why_undefined(node, _NO_LEAVES):
            raise InputError(cause)
        value = evaluate(node, _NO_LEAVES)
        if node.rows:
            return Node("data", (), value, node.rows, node.source)
        return Node("number", value=float(value))

    def _number(self, tree: Node) -> Bound:
        if (bound := self._bind(tree)).type == "text":
            what = "has texts among its choices" if tree.kind == "name" else "is a text"
            raise InputError(f"{tree.value!r:.80} {what}, so only ==, != and in apply to it")
        return bound

    def _truth(self, tree: Node, negated: bool) -> Node:
        if tree.kind == "not":
            return self._truth(tree.operands[0], not negated)
        if tree.kind not in _LOGIC:
            return self._plain_truth(tree, negated)
        kind = _OPPOSITE[tree.kind] if negated else tree.kind
        if kind in ("and", "or"):
            return joined(kind, *(self._truth(operand, negated) for operand in tree.operands))
        if kind in ("==", "!="):
            left, right = self._comparable(*tree.operands)
        else:
            left, right = (self._number(side).node for side in tree.operands)
        if kind == "!=":
            return joined("or", joined("<", left, right), joined("<", right, left))
        if kind in (">", ">="):
            return ordering(kind.replace(">", "<"), right, left)
        return joined(kind, left, right) if kind == "==" else ordering(kind, left, right)

    def _plain_truth(self, tree: Node, negated: bool) -> Node:
        """A choice of true and false, a derived truth, or one of those two words."""
        bound = self._bind(tree)
        if bound.type != "truth":
            if bound.node.kind == "output":
                raise InputError(unknown("name", tree.value, [*self._leaves, *self._derived]))
            what = repr(tree.value) if tree.kind == "name" else "a value"
            raise InputError(
                f"{what} stands where something true or false is needed",
                remedy="compare it, as in a + b <= 1",
            )
        if tree.kind == "name" and tree.value in self._derived:
            return self._opposites[tree.value] if negated else self._positive(bound.node)
        return joined("==", bound.node, Node("number", value=float(not negated)))

    def _positive(self, node: Node) -> Node:
        return node if node.kind in _LOGIC else joined("==", node, Node("number", value=1.0))

    def _comparable(self, left: Node, right: Node) -> tuple[Node, Node]:
        """Two sides of `==`. A misspelt option would never be equal, and so it is refused."""
        first, second = self._bind(left), self._bind(right)
        for side, other in ((left, right), (right, left)):
            variable = self._variables.get(side.value) if side.kind == "name" else None
            if not isinstance(variable, Choice):
                continue
            texts = [choice for choice in variable.choices if isinstance(choice, str)]
            is_output = other.kind == "name" and "output" in (first.node.kind, second.node.kind)
            if is_output and other.value in texts:
                raise InputError(f'a choice goes in quotes, as in "{other.value}"')
            # A choice that is held at one option may be compared with those that were taken out.
            is_literal = other.kind in ("text", "number")
            if is_literal and len(variable.choices) > 1 and other.value not in variable.choices:
                refusal = unknown("choice", other.value, map(str, variable.choices))
                raise InputError(refusal, place=side.value)
            if is_literal:
                return first.node, second.node
        if (first.type == "text") != (second.type == "text"):
            for bound in (first, second):
                if bound.node.kind == "output":
                    raise InputError(unknown("variable", bound.node.value, self._variables))
            raise InputError("it compares a text with a number")
        return first.node, second.node


def joined(kind: str, *operands: Node) -> Node:
    """An operation on bound operands, whose arrays must have one size."""
    rows, source = agreed(Size(o.rows, o.source) for o in row_by_row(kind, operands) if o.rows)
    return within_limits(Node(kind, operands, None, rows, source))


def _check_arrays_taken(node: Node) -> None:
    if node.kind in REDUCTIONS and node.operands[0].kind != "output":
        if not may_be_array(node.operands[0]):
            raise InputError(f"{node.kind.removesuffix('_of')} takes an array, and not one number")
    elif node.kind == "interp":
        _, xs, ys = node.operands
        if not (may_be_array(xs) and may_be_array(ys)):
            raise InputError("interp takes arrays as xs and ys, and not one number")
        agreed(Size(part.rows, part.source) for part in (xs, ys))
        if xs.kind == "data" and (fault := curve_fault(xs.value, xs.value)):
            raise InputError(fault)


def ordering(kind: str, left: Node, right: Node) -> Node:
    """`left < right` or `left <= right`. A side with a kink is split into its smooth pieces, as
    `abs(a) <= 1` is into `a <= 1 and -a <= 1`, so that a search can step exactly along each."""
    if left.size * right.size <= _LARGEST_SPLIT:
        if pieces := _pieces(left):
            join = "or" if left.kind == "min" else "and"
            return joined(join, *(ordering(kind, piece, right) for piece in pieces))
        if pieces := _pieces(right):
            join = "and" if right.kind == "min" else "or"
            return joined(join, *(ordering(kind, left, piece) for piece in pieces))
    return joined(kind, left, right)


def _pieces(node: Node) -> tuple[Node, ...]:
    if node.kind == "abs":
        return node.operands[0], joined("negative", *node.operands)
    return node.operands if node.kind in ("min", "max") and len(node.operands) > 1 else ()


def within_operations(count: int) -> None:
    if count > MOST_OPERATIONS:
        raise InputError(f"written out, it takes more than {MOST_OPERATIONS:,} operations")


def within_limits(node: Node) -> Node:
    within_operations(node.size)
    if node.depth > MOST_DEPTH:
        raise InputError(f"written out, it is more than {MOST_DEPTH} operations deep")
    return node


def _is_constant(node: Node) -> bool:
    return (node.operands[0] if node.kind == "divisor" else node).kind in ("number", "data")


def _type_of(variable: Variable) -> Type:
    if not isinstance(variable, Choice | Discrete):
        return "whole" if isinstance(variable, Integer) else "real"
    types = set(map(type, variable.choices if isinstance(variable, Choice) else variable.values))
    if str in types:
        return "text"
    return "truth" if types == {bool} else "real" if float in types else "whole"
