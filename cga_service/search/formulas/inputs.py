"""Which outputs are formulas, and the parts of those that only a simulation tells: the *inputs*."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cga_service.model.expressions.evaluation import RELATIONS, evaluate
from cga_service.model.expressions.syntax import Node
from cga_service.model.problem import Problem
from cga_service.search.arrays import Floats, Ints

Inputs = list[Floats | None]
"""Of one result: each input's rows, or nothing if it was not told."""

MOST_OPERATIONS = 3000
"""Of the formulas that are seen through, together. Each is differentiated a dozen times a step."""

# These jump or have many kinks, so their results are modelled. `interp` also gives the same rows
# for every design, which a solver's own steps do not.
_OPAQUE = ("output", "interp", "and", "or", *RELATIONS)


class Formula(NamedTuple):
    node: Node
    places: Ints
    """For each of its rows that is declared, the place among the objectives and the constraints."""
    rows: Ints
    sign: float
    """-1 for an objective that is maximised."""


class OutputFormulas:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.formulas, operations = problem, list[Formula](), 0
        for formula in _formulas(problem):
            if operations + (size := len(_parts(formula.node))) <= MOST_OPERATIONS:
                self.formulas.append(formula)
                operations += size
        parts = (part for formula in self.formulas for part in _parts(formula.node))
        self._inputs = {_key(part): part for part in parts if is_input(part)}
        self._numbers = {key: number for number, key in enumerate(self._inputs)}

    @property
    def count(self) -> int:
        """Of the inputs."""
        return len(self._inputs)

    def number(self, node: Node) -> int:
        """An input's place among the inputs."""
        return self._numbers[_key(node)]

    def inputs_of(self, formula: Formula) -> list[int]:
        return [self.number(part) for part in _parts(formula.node) if is_input(part)]

    def residuals_of(self, formula: Formula) -> set[int]:
        """The inputs under a square or an absolute value, as the residuals of a misfit are."""
        measures = (part for part in _parts(formula.node) if _is_square_or_abs(part))
        return {self.number(part) for part in _parts(*measures) if is_input(part)}

    def read(self, codes: Sequence[float], outputs: Mapping[str, Any]) -> Inputs:
        """From a design's told outputs."""
        leaves, inputs = self._problem.derived_values.leaves(codes, outputs), list[Floats | None]()
        for node in self._inputs.values():
            try:
                rows = np.atleast_1d(evaluate(node, leaves))
            except (KeyError, ValueError):  # an output is missing, or arrays do not fit
                rows = np.array([np.nan])
            inputs.append(None if np.isnan(rows).any() else rows)
        return inputs


def is_input(node: Node) -> bool:
    """Whoever takes an output's logarithm has found the scale on which it is simple."""
    return node.kind in _OPAQUE or (node.kind == "log" and node.operands[0].kind == "output")


def _is_square_or_abs(node: Node) -> bool:
    """Any even power counts, and so does a product with one input in two factors."""
    if node.kind == "power":
        return node.operands[1].kind == "number" and node.operands[1].value % 2 == 0
    if node.kind == "product":
        factors = [{*map(_key, filter(is_input, _parts(factor)))} for factor in node.operands]
        return sum(map(len, factors)) > len(set().union(*factors))
    return node.kind == "abs"


def _key(node: Node) -> Hashable:
    return node.value if node.kind == "output" else id(node)


def _parts(*roots: Node) -> list[Node]:
    """Each once, down to the inputs. A derived value that is used twice is one part."""
    parts, stack = dict[int, Node](), list(roots)
    while stack:
        if id(node := stack.pop()) not in parts:
            parts[id(node)] = node
            stack += () if is_input(node) else reversed(node.operands)
    return list(parts.values())


def _formulas(problem: Problem) -> Iterator[Formula]:
    """A front is modelled by its objectives themselves, so only a single objective is listed."""
    derived, first = problem.formulas.derived, len(problem.objectives)
    if first == 1 and problem.objective in derived:
        only = np.zeros(1, dtype=np.int64)
        yield Formula(derived[problem.objective].node, only, only, problem.sign)
    places = {name: first + place for place, name in enumerate(problem.constraints)}
    for name, (node, _) in derived.items():
        rows = enumerate(problem.arrays.get(name, [name]))
        if declared := [(places[key], row) for row, key in rows if key in places]:
            own_places, own_rows = np.array(declared).T
            yield Formula(node, own_places, own_rows, 1.0)
