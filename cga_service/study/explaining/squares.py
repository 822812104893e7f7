"""Recognising a fit: an objective whose formula is least where a weighted sum of squares is."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cga_service.model.expressions.evaluation import Floats, Leaves, evaluate
from cga_service.model.expressions.syntax import Node
from cga_service.model.problem import Problem

_NO_LEAVES = Leaves(np.empty(0), np.empty(0))
_COMPONENTS = 3  # the root of so few bare outputs' squares is a vector's length, and no misfit


class Term(NamedTuple):
    """The square of one residual, or the summed squares of an array of them."""

    residual: Node
    weight: Any = 1.0
    """A number, or one for each row."""
    is_mean: bool = False


class Squares(NamedTuple):
    problem: Problem
    terms: list[Term]

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """Those of the first objective, if it is such a formula."""
        if problem.objective not in problem.derived:
            return None
        formula = problem.formulas.derived[problem.objective].node
        terms = _terms(*_innermost(formula, problem.sign))
        if not terms or any(np.any(term.weight < 0) for term in terms):
            return None
        is_root = any(node.kind == "sqrt" or _exponent(node) == 0.5 for node in formula.walk())
        if is_root and len(terms) <= _COMPONENTS and all(_is_one_output(problem, t) for t in terms):
            return None
        return cls(problem, [terms[0]._replace(is_mean=False)] if len(terms) == 1 else terms)

    def leaves(self, codes: Sequence[float], outputs: Mapping[str, Any]) -> Leaves | None:
        """Nothing, if the objective was told in place of the outputs that it is computed from."""
        derived = self.problem.derived_values
        leaves = derived.leaves(codes, outputs)
        return (
            leaves if leaves.outputs.keys() >= {*derived.inputs[self.problem.objective]} else None
        )

    def weighted(self, leaves: Leaves) -> list[Floats]:
        """Each term's residuals, times the roots of their weights. NaN where a weight is 0."""
        parts = []
        for residual, weight, is_mean in self.terms:
            roots = np.sqrt(np.where(weight > 0, weight, np.nan))
            rows = np.atleast_1d(evaluate(residual, leaves) * roots)
            parts.append(rows / np.sqrt(len(rows)) if is_mean else rows)
        return parts

    def residuals(self, codes: Sequence[float], outputs: Mapping[str, Any]) -> Floats:
        """All that count, weighted, of one design. Empty if its outputs do not give them."""
        if (leaves := self.leaves(codes, outputs)) is None:
            return np.empty(0)
        try:
            rows = np.concatenate(self.weighted(leaves))
        except ValueError:  # arrays of different sizes, beside an objective that was told
            return np.empty(0)
        return rows[~np.isnan(rows)]


def _is_one_output(problem: Problem, term: Term) -> bool:
    return term.residual.kind == "output" and term.residual.value not in problem.array_inputs


def is_constant(node: Node) -> bool:
    """Binding computes most such parts, but not a comparison, as in the weight `time < 5`."""
    return not any(part.kind in ("output", "variable", "variables") for part in node.walk())


def constant(node: Node) -> Any:
    return evaluate(node, _NO_LEAVES)


def split_product(product: Node) -> tuple[Any, list[Node]]:
    """Its constant factors as one, and the others."""
    scale: Any = 1.0
    for factor in filter(is_constant, product.operands):
        scale = scale * constant(factor) ** (-1 if factor.kind == "divisor" else 1)
    return scale, [factor for factor in product.operands if not is_constant(factor)]


def _innermost(node: Node, sign: float) -> tuple[Node, float]:
    """Without the roots, logarithms, scales and offsets round it, which move no optimum.

    With it comes 1 if it is to be minimised, or -1.
    """
    while True:
        inner = [operand for operand in node.operands if not is_constant(operand)]
        if len(inner) != 1:
            return node, sign
        if node.kind == "product":
            sign *= np.sign(split_product(node)[0])
        elif node.kind in ("negative", "divisor"):
            sign = -sign
        elif node.kind not in ("sum", "sqrt", "log") and not 0 < _exponent(node) <= 1:
            return node, sign
        node = inner[0]


def _terms(node: Node, weight: Any, is_mean: bool = False) -> list[Term] | None:
    kind, operands = node.kind, node.operands
    if is_constant(node):
        return []
    if kind == "sum":
        parts = [_terms(operand, weight, is_mean) for operand in operands]
        return None if None in parts else [term for part in parts for term in part or ()]
    if kind == "negative":
        return _terms(operands[0], -weight, is_mean)
    if kind in ("sum_of", "mean_of"):
        return None if np.ndim(weight) else _terms(operands[0], weight, kind == "mean_of")
    scale, factors = split_product(node) if kind == "product" else (1.0, [node])
    if kind == "product" and len(factors) == 1:
        return _terms(factors[0], weight * scale, is_mean)
    residual = _root(factors)
    return [Term(residual, weight * scale, is_mean)] if residual else None


def _root(factors: list[Node]) -> Node | None:
    """What a product is the square of, as in `r**2`, `r * r` or `r**2 / size**2`."""
    if len(factors) == 2 and _are_alike(*factors) and factors[0].kind != "divisor":
        return factors[0]
    roots = []
    for factor in factors:
        square = factor.operands[0] if factor.kind == "divisor" else factor
        if _exponent(square) != 2:
            return None
        root = square.operands[0]
        root = root.operands[0] if root.kind == "abs" else root
        roots.append(Node("divisor", (root,)) if factor.kind == "divisor" else root)
    if len(roots) == 1 and roots[0].kind != "divisor":
        return roots[0]
    return Node("product", (Node("number", value=1.0), *roots))


def _exponent(node: Node) -> float:
    """0 unless it is a power with a fixed one."""
    is_power = node.kind == "power" and node.operands[1].kind == "number"
    return float(node.operands[1].value) if is_power else 0.0


def _are_alike(first: Node, second: Node) -> bool:
    return first.size == second.size and all(
        (a.kind, len(a.operands)) == (b.kind, len(b.operands)) and np.array_equal(a.value, b.value)
        for a, b in zip(first.walk(), second.walk(), strict=True)
    )
