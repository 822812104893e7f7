"""From points of the unit cube to the values that a problem's expressions see."""

from typing import Protocol, Self

import numpy as np

from cga_service.model.expressions.formulas import Formulas
from cga_service.search.arrays import Bools, Floats, Ints


class Coding(Protocol):
    """The study's map between the cube and a problem's codes."""

    def decode(self, x: Floats) -> Floats: ...

    def encode(self, codes: Floats) -> Floats: ...

    def unrounded(self, x: Floats) -> Floats: ...


class _Restricted:
    """A coding of some of the cube's dimensions, with the others as at a base point."""

    def __init__(self, whole: Coding, kept: Bools, base: Floats) -> None:
        self._whole, self._kept, self._base = whole, kept, base

    def decode(self, x: Floats) -> Floats:
        return self._whole.decode(self._filled(x))

    def encode(self, codes: Floats) -> Floats:
        return self._whole.encode(codes)[:, self._kept]

    def unrounded(self, x: Floats) -> Floats:
        return self._whole.unrounded(self._filled(x))

    def _filled(self, x: Floats) -> Floats:
        whole = np.tile(self._base, (len(x), 1))
        whole[:, self._kept] = x
        return whole


class CubeValues:
    def __init__(self, formulas: Formulas, coding: Coding, columns: Ints) -> None:
        self._formulas, self._coding = formulas, coding
        self.columns = columns
        """For each dimension of the cube, its variable's place among the problem's."""

    def restricted(self, kept: Bools, base: Floats) -> Self:
        """On the `kept` dimensions, with the others as at the `base` point."""
        return type(self)(self._formulas, _Restricted(self._coding, kept, base), self.columns[kept])

    def values(self, x: Floats) -> Floats:
        """Of (k, n) points, which may lie between levels or past a bound."""
        values = self._coding.unrounded(x)
        for column, table in self._formulas.tables.items():
            values[:, column] = np.interp(values[:, column], np.arange(len(table)), table)
        return values

    def exact_values(self, x: Floats) -> Floats:
        """Of the design that one point stands for."""
        return self._formulas.values(self._coding.decode(x[None])[0])
