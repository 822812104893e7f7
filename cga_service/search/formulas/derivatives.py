"""A formula's value and derivatives at one design: slopes go forward, and weights go back."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cga_service.search.arrays import Floats
from cga_service.search.formulas.terms import Term

_LEAST_GAP = 1e-9  # between two branches, as a share of the slope of their difference

_FUNCTIONS: dict[str, Callable[[Floats, Any], tuple[Floats, Floats, Floats]]] = {
    "power": lambda u, c: (u**c, c * u ** (c - 1), c * (c - 1) * u ** (c - 2)),
    "exp": lambda u, _: (np.exp(u), np.exp(u), np.exp(u)),
    "log": lambda u, _: (np.log(u), 1 / u, -1 / u**2),
    "sin": lambda u, _: (np.sin(u), np.cos(u), -np.sin(u)),
    "cos": lambda u, _: (np.cos(u), -np.sin(u), -np.cos(u)),
    "tan": lambda u, _: (np.tan(u), np.cos(u) ** -2, 2 * np.tan(u) / np.cos(u) ** 2),
}
"""Each gives its value, and its first and second derivative."""


class Linear(NamedTuple):
    """Some rows, and how they change with each of the n variables that are searched."""

    values: Floats
    slopes: Floats


class Linearisation:
    """Of `terms` in order, of which the last is the root. n may be 0, for the values alone."""

    def __init__(self, terms: Sequence[Term], leaf: Callable[[Term], Linear], n: int) -> None:
        """`leaf` gives an input, or some variables."""
        self._terms, self._leaf, self._n = terms, leaf, n
        self.of: dict[Term, Linear] = {}
        self._derivatives: dict[Term, tuple[Floats, Floats]] = {}
        with np.errstate(all="ignore"):
            for term in terms:
                self.of[term] = self._forward(term, [self.of[part] for part in term.operands])
        self.values, self.slopes = self.of[terms[-1]]

    def curvature(self, weights: Floats) -> tuple[Floats, dict[Term, Floats]]:
        """For a weighted sum of the root's rows: the Hessian that it would have if the leaves were
        linear, as in Gauss and Newton's method, and the weight that falls on each leaf's rows."""
        hessian, falling, on_leaves = np.zeros((self._n, self._n)), {self._terms[-1]: weights}, {}
        with np.errstate(all="ignore"):
            for term in reversed(self._terms):
                if (own := falling.pop(term, None)) is None or term.kind == "constant":
                    continue
                if not term.operands:
                    on_leaves[term] = own
                elif own.any():
                    shares = self._backward(term, own, hessian)
                    for part, share in zip(term.operands, shares, strict=True):
                        share = share.sum(keepdims=True) if part.size < len(share) else share
                        falling[part] = falling[part] + share if part in falling else share
        return hessian, on_leaves

    def _forward(self, term: Term, parts: list[Linear]) -> Linear:
        match term.kind:
            case "constant":
                return Linear(term.value, np.zeros((1, self._n)))
            case "input" | "variables":
                return self._leaf(term)
            case "add":
                values, slopes = zip(*parts, strict=True)
                return Linear(sum(values[1:], values[0]), sum(slopes[1:], slopes[0]))
            case "times":
                (a, of_a), (b, of_b) = parts
                return Linear(a * b, of_a * b[:, None] + a[:, None] * of_b)
            case "raise":
                (a, of_a), (b, of_b) = parts
                by_a, by_b = _finite(b * a ** (b - 1)), _finite(a**b * np.log(a))
                self._derivatives[term] = by_a, by_b
                return Linear(a**b, by_a[:, None] * of_a + by_b[:, None] * of_b)
            case "take":
                return Linear(parts[0].values[term.value], _each_row(parts[0])[term.value])
            case "join":
                return _joined(parts)
            case "total":
                return Linear(parts[0].values.sum(keepdims=True), _each_row(parts[0]).sum(0)[None])
            case "largest":
                branches = _joined(parts)
                rows = _largest_rows(branches.values, term.size)
                return Linear(branches.values[rows], branches.slopes[rows])
        value, *derivatives = _FUNCTIONS[term.kind](parts[0].values, term.value)
        first, second = map(_finite, derivatives)
        self._derivatives[term] = first, second
        return Linear(value, first[:, None] * parts[0].slopes)

    def _backward(self, term: Term, weights: Floats, hessian: Floats) -> list[Floats]:
        """Add the term's own curvature to the Hessian, and give the weights on its operands."""
        parts = [self.of[part] for part in term.operands]
        match term.kind:
            case "add":
                return [weights] * len(parts)
            case "times":
                if all(part.kind != "constant" for part in term.operands):
                    of_a, of_b = (_each_row(part, term.size) for part in parts)
                    hessian += (cross := (of_a.T * weights) @ of_b) + cross.T
                return [weights * parts[1].values, weights * parts[0].values]
            case "raise":
                (a, b), slopes = (part.values for part in parts), np.array([*map(_each_row, parts)])
                mixed = a ** (b - 1) * (1 + b * np.log(a))
                bends = [[b * (b - 1) * a ** (b - 2), mixed], [mixed, a**b * np.log(a) ** 2]]
                mixes = np.einsum("abr,brj->arj", _finite(np.array(bends)) * weights, slopes)
                hessian += np.tensordot(slopes, mixes, ([0, 1], [0, 1]))
                return [weights * first for first in self._derivatives[term]]
            case "take":
                return [np.bincount(term.value, weights, term.operands[0].size).astype(float)]
            case "join":
                return _parted(weights, term)
            case "total":
                return [np.repeat(weights, term.operands[0].size)]
            case "largest":
                branches = _joined(parts)
                rows, shares = _largest_rows(branches.values, term.size), 0 * branches.values
                shares[rows] = weights
                hessian += _across_kinks(branches, rows, weights)
                return _parted(shares, term)
        # A concave function is replaced by its tangent. A step on the root of a sum of squares is
        # then the same as on the sum, and does not overshoot the tip of the cone.
        (first, second), slopes = self._derivatives[term], _each_row(parts[0])
        hessian += (slopes.T * np.maximum(weights * second, 0.0)) @ slopes
        return [weights * first]


def _finite(derivatives: Floats) -> Floats:
    """Where a function has no slope, as the root has none at 0, it is taken to be flat."""
    return np.where(np.isfinite(derivatives), derivatives, 0.0)


def _each_row(part: Linear, size: int = 0) -> Floats:
    """Its slopes, which may be kept as one row if all are the same."""
    shape = size or len(part.values), part.slopes.shape[1]
    return part.slopes if part.slopes.shape == shape else np.broadcast_to(part.slopes, shape)


def _joined(parts: list[Linear]) -> Linear:
    values = np.concatenate([part.values for part in parts])
    return Linear(values, np.concatenate([_each_row(part) for part in parts]))


def _parted(weights: Floats, term: Term) -> list[Floats]:
    return np.split(weights, np.cumsum([part.size for part in term.operands[:-1]], dtype=int))


def _largest_rows(branches: Floats, size: int) -> Any:
    return branches.reshape(-1, size).argmax(axis=0) * size + np.arange(size)


def _across_kinks(branches: Linear, rows: Any, weights: Floats) -> Floats:
    """The curvature of the parabola that lies above each kink and touches it here. For a sum of
    absolute values, that is iteratively reweighted least squares."""
    tops = np.resize(rows, len(branches.values))
    differences = branches.slopes[tops] - branches.slopes
    least = _LEAST_GAP * np.linalg.norm(differences, axis=1) + np.finfo(float).tiny
    gaps = np.maximum(branches.values[tops] - branches.values, least)
    curvature: Floats = (differences.T * np.resize(np.maximum(weights, 0.0), len(gaps))) @ (
        differences / (2 * gaps[:, None])
    )
    return curvature
