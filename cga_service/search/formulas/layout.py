"""The formulas once their inputs' sizes are known: the rows that a search sees, and their terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cga_service.search.base import Bools, Floats, Ints, Task
from cga_service.search.formulas.derivatives import Linear, Linearisation
from cga_service.search.formulas.inputs import Inputs, OutputFormulas
from cga_service.search.formulas.pieces import Splitter
from cga_service.search.formulas.terms import (
    Term,
    Translator,
    in_order,
    is_linear_in_inputs,
    join,
    scaled,
    take,
)


class Composition(NamedTuple):
    """The rows that are better computed from models of their inputs than modelled themselves."""

    terms: list[Term]
    """In order. The last has the objective's pieces, and then some constraints."""
    objectives: int
    """How many pieces. It is 0 if the objective is not among these rows."""
    constraints: Ints
    columns: dict[int, slice]
    """Of each input that they need, in one row of numbers."""
    size: int
    """Of that row."""
    residuals: int
    """How many of its numbers the objective takes squares or absolute values of."""


class _Split(NamedTuple):
    pieces: Term
    places: Ints
    """For each piece, that of its output."""


class Layout:
    """A limit on the largest of several values becomes a limit on each, so every model is spared
    that kink. The modelled outputs are the objectives and then these rows."""

    def __init__(self, task: Task, variables: Floats, inputs: Inputs, is_whole: Bools) -> None:
        """From one design. A formula that lacks an input there is not seen through, and one that
        `is_whole` keeps its kinks."""
        formulas, unlimited = task.formulas, np.full(task.objectives, np.inf)
        assert formulas
        sides = np.isfinite(task.upper).astype(np.int64) - np.isfinite(task.lower)
        self._sides = sides = np.append(np.ones(task.objectives, dtype=np.int64), sides)
        """1 for an output that is wanted low, -1 for high, and 0 for one with two limits."""
        self._limits = np.append(unlimited, np.where(task.upper < np.inf, task.upper, task.lower))
        self._sizes = [0 if rows is None else len(rows) for rows in inputs]
        self._signs: list[tuple[int, list[Term], int]] = []
        """What the pieces rely on: a formula's number, some terms in order, and the last's sign."""
        splits = self._split_each(formulas, variables, inputs, is_whole)
        objective = [splits.pop(0)] if splits and splits[0].places[0] == 0 else []
        counts = np.ones(len(sides), dtype=np.int64)
        for split in splits:
            counts[split.places] = np.bincount(split.places)[split.places]
        self.places = np.repeat(np.arange(len(sides)), counts)
        """For each of the modelled outputs, the place of the declared one that it is a piece of."""
        self._starts = np.cumsum(counts) - counts
        kinked = [split for split in splits if counts[split.places[0]] > 1]
        self._kinked = in_order([join([split.pieces for split in kinked])]) if kinked else []
        self._kinked_rows = self._rows_of(kinked)
        objective = [s for s in objective if s.pieces.size > 1 or not is_linear_in_inputs(s.pieces)]
        curved = [split for split in splits if not is_linear_in_inputs(split.pieces)]
        numbers = formulas.residuals_of(formulas.formulas[0]) if objective else ()
        residuals = sum(self._sizes[number] for number in numbers)
        self.composition = (
            self._composed(objective, curved, residuals) if objective or curved else None
        )

    @property
    def changes_nothing(self) -> bool:
        return not (self._kinked or self.composition)

    def contradicted_by(self, variables: Floats, inputs: Inputs) -> list[int]:
        """The formulas whose pieces do not hold for a result."""
        return [
            number
            for number, terms, sign in self._signs
            if self._has_all(terms, inputs)
            and (sign * _values(terms, variables, inputs).values < 0).any()
        ]

    def modelled(self, y: Floats, variables: Floats, inputs: Inputs) -> Floats | None:
        """The modelled outputs, from the declared ones. Nothing, if that needs a missing input."""
        rows = y[self.places]
        if not self._has_all(self._kinked, inputs):
            return None
        if self._kinked:
            rows[self._kinked_rows] = _values(self._kinked, variables, inputs).values
        # The study's verdict holds, where round-off gives the pieces another.
        tops = self.declared(rows)
        are_over = self._sides * np.sign(np.array([tops, y]) - self._limits) > 0
        rows += np.where(are_over[0] != are_over[1], y - tops, 0.0)[self.places]
        return rows if np.isfinite(rows[self._kinked_rows]).all() else None

    def declared(self, y: Floats) -> Floats:
        """The declared outputs, from those modelled. Under a tangent, only the verdict is exact."""
        signs = np.where(self._sides < 0, -1.0, 1.0)
        return np.asarray(signs * np.maximum.reduceat(y * signs[self.places], self._starts))

    def packed(self, inputs: Inputs) -> Floats:
        """Those of the composition as one row, with NaN for any that is missing."""
        row = np.full(self.composition.size if self.composition else 0, np.nan)
        for number, columns in self.composition.columns.items() if self.composition else ():
            row[columns] = inputs[number] if self._has_its_size(number, inputs) else np.nan
        return row

    def unpacked(self, row: Floats) -> Inputs:
        columns = self.composition.columns if self.composition else {}
        parts = [row[columns.get(number, slice(0))] for number in range(len(self._sizes))]
        return [part if len(part) and not np.isnan(part).any() else None for part in parts]

    def _has_its_size(self, number: int, inputs: Inputs) -> bool:
        return (rows := inputs[number]) is not None and len(rows) == self._sizes[number]

    def _has_all(self, terms: list[Term], inputs: Inputs) -> bool:
        return all(self._has_its_size(term.value, inputs) for term in terms if term.kind == "input")

    def _split_each(
        self, formulas: OutputFormulas, variables: Floats, inputs: Inputs, is_whole: Bools
    ) -> list[_Split]:
        """The formulas whose inputs are all known. It notes the signs that they rely on."""
        leaves = [Term("input", size, value=i) for i, size in enumerate(self._sizes)]
        translate, splits = Translator(lambda node: leaves[formulas.number(node)]), []
        for number, formula in enumerate(formulas.formulas):
            if not all(self._sizes[i] for i in formulas.inputs_of(formula)):
                continue
            all_rows = translate(formula.node)
            term = scaled(formula.sign, take(all_rows, formula.rows % all_rows.size))
            splitter = Splitter(_values(in_order([term]), variables, inputs).of)
            splits.append(self._split(term, formula.places, None if is_whole[number] else splitter))
            for part, sign in splitter.signs.items():
                self._signs.append((number, in_order([part]), sign))
        return splits

    def _split(self, term: Term, places: Ints, splitter: Splitter | None) -> _Split:
        sides, limits = (np.unique(item[places]) for item in (self._sides, self._limits))
        limit = float(limits[0]) if len(limits) == 1 and np.isfinite(limits[0]) else None
        pieces = (
            splitter.pieces(term, int(sides[0]), limit) if splitter and len(sides) == 1 else term
        )
        by_output = np.arange(pieces.size).reshape(-1, term.size).T.ravel()
        return _Split(take(pieces, by_output), np.repeat(places, pieces.size // term.size))

    def _rows_of(self, splits: Sequence[_Split]) -> Ints:
        """Among the modelled outputs. The pieces of one output are next to each other."""
        places = np.concatenate([self.places[:0], *(split.places for split in splits)])
        _, firsts, outputs = np.unique(places, return_index=True, return_inverse=True)
        return np.asarray(self._starts[places] + np.arange(len(places)) - firsts[outputs])

    def _composed(
        self, objective: list[_Split], constraints: list[_Split], residuals: int
    ) -> Composition:
        terms = in_order([join([split.pieces for split in objective + constraints])])
        columns, size = {}, 0
        for term in (term for term in terms if term.kind == "input"):
            columns[term.value] = slice(size, size := size + term.size)
        pieces = objective[0].pieces.size if objective else 0
        return Composition(terms, pieces, self._rows_of(constraints), columns, size, residuals)


def _values(terms: list[Term], variables: Floats, inputs: Inputs) -> Linearisation:
    def leaf(term: Term) -> Linear:
        values = variables[term.value] if term.kind == "variables" else inputs[term.value]
        assert values is not None
        return Linear(values, np.empty((1, 0)))

    return Linearisation(terms, leaf, 0)
