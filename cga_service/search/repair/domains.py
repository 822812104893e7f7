"""The values that the variables can take, as the numbers that rules see."""

from typing import NamedTuple

import numpy as np

from cga_service.model.expressions.formulas import Formulas
from cga_service.model.variables import Choice, Grid, Integer, Real
from cga_service.search.arrays import Bools, Floats, Ints


class Box(NamedTuple):
    """Bounds on the values. Those of a variable with levels are levels."""

    low: Floats
    high: Floats

    def fixing(self, columns: Bools | int, values: Floats) -> "Box":
        low, high = self.low.copy(), self.high.copy()
        low[columns] = high[columns] = values[columns]
        return Box(low, high)

    def clip(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.low), self.high)


class Domains:
    """A variable is real, or on a grid, or has a catalogue: a choice's is its options' numbers."""

    def __init__(self, formulas: Formulas) -> None:
        items = list(formulas.variables.values())
        self.catalogues = {column: np.sort(table) for column, table in formulas.tables.items()}
        self._codes = {column: np.argsort(table) for column, table in formulas.tables.items()}
        self.grids: dict[int, Grid] = {}
        low, high = np.empty((2, len(items)))
        self.counts = np.zeros(len(items))
        """How many levels each has, or 0 for a real."""
        for column, item in enumerate(items):
            if not isinstance(item, Real | Integer):
                table = self.catalogues[column]
                low[column], high[column], self.counts[column] = table[0], table[-1], len(table)
                continue
            low[column], high[column] = item.low, item.high
            if isinstance(item, Integer) or item.grid or item.low == item.high:
                grid = item.grid or Grid(item.low, 1.0, 1.0, int(item.high - item.low) + 1)
                self.grids[column], self.counts[column] = grid, grid.levels
                high[column] = min(grid.value(grid.levels - 1), item.high)
        self.box = Box(low, high)
        self.real = self.counts == 0
        self.unordered = np.array([isinstance(item, Choice) for item in items])
        self._log = self.real & np.array([getattr(item, "log", False) for item in items])
        self._spans = np.where(high > low, high - low, 1.0)
        self._spans[self._log] = np.log(high[self._log]) - np.log(low[self._log])
        self._on_grid = np.array(list(self.grids), dtype=np.intp)
        self._all_grids = Grid(*np.array(list(self.grids.values()), dtype=float).reshape(-1, 4).T)

    def scales(self, values: Floats) -> Floats:
        """The change of each variable that counts as a distance of 1: its range, on its scale."""
        return np.where(self._log, values * self._spans, self._spans)

    def at(self, shares: Floats) -> Floats:
        """The values that lie these shares of the way along each range, on their levels."""
        low, high = self.box
        values = low + shares * (high - low)
        values[..., self._log] = (low * np.exp(shares * self._spans * self._log))[..., self._log]
        for column, table in self.catalogues.items():
            levels = np.minimum(shares[..., column] * len(table), len(table) - 1)
            values[..., column] = table[levels.astype(np.intp)]
        return self.snap(values)

    def snap(self, values: Floats) -> Floats:
        """The nearest values that the variables can take."""
        values = values.copy()
        grids, columns = self._all_grids, self._on_grid
        if len(columns):
            values[..., columns] = grids.value(grids.level(values[..., columns]))
        for column, table in self.catalogues.items():
            values[..., column] = table[_nearest(table, values[..., column])]
        return self.box.clip(values)

    def levels(self, column: int) -> Floats:
        """All of a variable's values, rising."""
        if grid := self.grids.get(column):
            return np.asarray(np.minimum(grid.value(np.arange(grid.levels)), self.box.high[column]))
        return self.catalogues[column]

    def beside(self, column: int, value: float) -> tuple[float, float]:
        """The levels below and above this one. They are infinite past the ends."""
        if grid := self.grids.get(column):
            level, top = grid.level(value), self.box.high[column]
            below = grid.value(level - 1) if level > 0 else -np.inf
            return below, min(grid.value(level + 1), top) if level < grid.levels - 1 else np.inf
        padded = np.concatenate([[-np.inf], self.catalogues[column], [np.inf]])
        place = int(np.searchsorted(padded, value))
        return padded[place - 1], padded[place + 1]

    def codes(self, values: Floats) -> Floats:
        codes = values + 0.0
        for column, table in self.catalogues.items():
            codes[..., column] = self._codes[column][_nearest(table, values[..., column])]
        return codes


def _nearest(table: Floats, values: Floats) -> Ints:
    return np.asarray(np.searchsorted(table[:-1] / 2 + table[1:] / 2, values))
