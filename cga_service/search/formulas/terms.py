"""A formula in the few operations that the search differentiates. Every value is a vector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np

from cga_service.model.expressions.syntax import Node
from cga_service.search.arrays import Floats, Ints
from cga_service.search.formulas.inputs import is_input

Kind = Literal[
    "constant", "input", "variables",
    "take", "join", "total", "largest", "add", "times", "raise",
    "power", "exp", "log", "sin", "cos", "tan",
]  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """`add` and `times` set an operand of one row beside every row of the others.

    `largest` takes its operands end to end, cuts them into *branches* of its own `size`, and gives
    each row's largest. `value` is a constant's rows, an input's number, the variables' columns,
    the rows to take, or an exponent. One that varies is the second operand of a `raise`.
    """

    kind: Kind
    size: int
    operands: tuple["Term", ...] = ()
    value: Any = None


def constant(value: Floats | float) -> Term:
    rows = np.atleast_1d(np.asarray(value, dtype=float))
    return Term("constant", len(rows), value=rows)


def add(*operands: Term) -> Term:
    return Term("add", max(operand.size for operand in operands), operands)


def times(first: Term, second: Term) -> Term:
    return Term("times", max(first.size, second.size), (first, second))


def scaled(factor: float, term: Term) -> Term:
    return term if factor == 1 else times(constant(factor), term)


def power(base: Term, exponent: Floats | float) -> Term:
    base = spread(base, max(base.size, np.size(exponent)))
    return Term("power", base.size, (base,), exponent)


def take(term: Term, rows: Ints) -> Term:
    is_same = np.array_equal(rows, np.arange(term.size))
    return term if is_same else Term("take", len(rows), (term,), rows)


def spread(term: Term, size: int) -> Term:
    """Repeated, end to end, to so many rows."""
    return take(term, np.arange(size) % term.size)


def join(operands: Sequence[Term]) -> Term:
    size = sum(operand.size for operand in operands)
    return Term("join", size, tuple(operands)) if len(operands) > 1 else operands[0]


def in_order(roots: Sequence[Term]) -> list[Term]:
    """These terms and all that they are made of, each once, and after its operands."""
    ordered: dict[Term, None] = {}
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        term, is_ready = stack.pop()
        if is_ready:
            ordered[term] = None
        elif term not in ordered:
            stack += [(term, True), *((operand, False) for operand in reversed(term.operands))]
    return list(ordered)


def is_linear_in_inputs(root: Term) -> bool:
    """Then a model of its inputs tells no more than a model of its value."""
    varying: set[Term] = set()
    for term in in_order([root]):
        count = sum(part in varying for part in term.operands)
        is_linear = term.kind in ("take", "join", "total", "add") or (term.kind, count) == (
            "times",
            1,
        )
        if term.kind == "variables" or (count and not is_linear):
            return False
        if count or term.kind == "input":
            varying.add(term)
    return True


class Translator:
    """From bound trees. Parts that those share stay shared."""

    def __init__(self, of_input: Callable[[Node], Term]) -> None:
        self._of_input, self._terms = of_input, dict[int, Term]()

    def __call__(self, node: Node) -> Term:
        if id(node) not in self._terms:
            self._terms[id(node)] = self._translated(node)
        return self._terms[id(node)]

    def _translated(self, node: Node) -> Term:
        if is_input(node):
            return self._of_input(node)
        if node.kind in ("number", "data"):
            return constant(node.value)
        if node.kind in ("variable", "variables"):
            columns = np.atleast_1d(node.value)
            return Term("variables", len(columns), value=columns)
        return _operation(node, [self(operand) for operand in node.operands])


def _operation(node: Node, operands: list[Term]) -> Term:
    first, size = operands[0], max(operand.size for operand in operands)
    match node.kind:
        case "sum":
            return add(*operands)
        case "negative":
            return scaled(-1, first)
        case "product":
            return _product(operands)
        case "divisor":
            return constant(1 / first.value) if first.kind == "constant" else power(first, -1.0)
        case "sqrt":
            return power(first, 0.5)
        case "power" if operands[1].kind == "constant":
            return power(first, operands[1].value if operands[1].size > 1 else operands[1].value[0])
        case "power":
            return Term("raise", size, tuple(spread(operand, size) for operand in operands))
        case "exp" | "log" | "sin" | "cos" | "tan":
            return Term(node.kind, size, (first,))
        case "row":
            return take(first, np.array([node.value]))
        case "sum_of":
            return Term("total", 1, (first,))
        case "mean_of":
            return _mean(first)
        case "std_of":
            return power(_mean(power(add(first, scaled(-1, _mean(first))), 2.0)), 0.5)
        case "abs":
            return Term("largest", size, (first, scaled(-1, first)))
        case "max" | "min":
            return _extreme(node.kind, size, [spread(operand, size) for operand in operands])
        case "max_of" | "min_of":
            return _extreme(node.kind, 1, operands)
    raise NotImplementedError(node.kind)


def _mean(array: Term) -> Term:
    return scaled(1 / array.size, Term("total", 1, (array,)))


def _extreme(kind: str, size: int, operands: list[Term]) -> Term:
    sign = 1 if kind.startswith("max") else -1
    return scaled(sign, Term("largest", size, tuple(scaled(sign, term) for term in operands)))


def _product(factors: list[Term]) -> Term:
    """By halves, so that a long product is not deep."""
    constants = [factor.value for factor in factors if factor.kind == "constant"]
    if len(constants) > 1:
        others = [factor for factor in factors if factor.kind != "constant"]
        return _product([constant(reduce(np.multiply, constants)), *others])
    half = len(factors) // 2
    return times(_product(factors[:half]), _product(factors[half:])) if half else factors[0]
