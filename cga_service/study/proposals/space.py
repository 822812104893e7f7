"""The map between an algorithm's unit cube and a problem's designs."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cga_service.model.arrays import gathered
from cga_service.model.constraints import Equal
from cga_service.model.problem import Design, Problem
from cga_service.model.variables import Choice, Discrete, Grid, Integer, Real, Variable
from cga_service.search.base import Floats, Task
from cga_service.search.coding import CubeValues
from cga_service.search.formulas.inputs import OutputFormulas

if TYPE_CHECKING:
    from cga_service.search.repair.cube import CubeRules

# numpy takes about twice as long over a small array if the other operand is a Python number, or has
# fewer dimensions. So what every trial passes through is kept in arrays, and limits as one row.
_ZERO, _ONE, _GRID_OFFSET = np.array(0.0), np.array(1.0), np.array(64.0)


def _to_grid(x: Floats) -> None:
    """Round in place to steps of 2**-46, which is the spacing of doubles just above 64.

    The grid is a little coarser than a double, so that a design survives the way into the cube
    and back, and a copy of a known design is recognised as one.
    """
    x += _GRID_OFFSET
    x -= _GRID_OFFSET


class Space:
    """Converts between points `x` of the cube, rows of variables' `codes`, and designs."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._names = list(problem.variables)
        variables = list(problem.variables.values())
        self._coded = [item for item in problem.variables.items() if not isinstance(item[1], Real)]
        ranges = np.array([_code_range(variable) for variable in variables], dtype=float)
        self._lowest = ranges[:, 0] + 0.0
        self.free = np.flatnonzero(ranges[:, 0] < ranges[:, 1])
        """For each dimension of the cube, its variable's place among the problem's."""
        self._variables = [variables[column] for column in self.free]
        self._low, self._high = ranges[self.free].T.copy()
        grids = (getattr(item, "grid", None) for item in self._variables)
        self._grids: dict[int, Grid] = {i: grid for i, grid in enumerate(grids) if grid}
        real = np.array([isinstance(item, Real) for item in self._variables], dtype=bool)
        self._levels = np.where(real, 0, self._high - self._low + 1).astype(np.int64)
        for column, grid in self._grids.items():
            real[column], self._levels[column] = False, grid.levels
        self._stepped = np.flatnonzero(~real)
        self._log = np.flatnonzero([getattr(item, "log", False) for item in self._variables])
        self._start, self._end = self._low.copy(), self._high.copy()
        self._start[self._log] = np.log(self._low[self._log])
        self._end[self._log] = np.log(self._high[self._log])
        self._span = np.maximum(self._end - self._start, np.finfo(float).tiny)
        self._scale_rows = self._start[None], self._end[None], self._span[None]
        self._bound_rows = self._low[None], self._high[None]
        self.n = len(self.free)
        self._key_type = np.dtype((np.void, self._low.nbytes))
        self.size: float = math.inf if real.any() else math.prod(self._levels.tolist())
        """The number of distinct designs. Rules and conditions may leave fewer."""
        self.rules: CubeRules | None = None
        if problem.rules or problem.is_conditional:
            from cga_service.search.repair import cube  # only now, as it loads a solver

            self.rules = cube.CubeRules(problem.formulas, self, self.free)

    def task(self, budget: int, *, noisy: bool = False) -> Task:
        constraints = list(self._problem.constraints.values())
        limits = np.array([item.bounds for item in constraints], dtype=float).reshape(-1, 2)
        formulas = OutputFormulas(self._problem) if self._problem.derived and not noisy else None
        formulas = formulas if formulas and formulas.formulas else None
        return Task(
            levels=self._levels.copy(),
            unordered=np.array([isinstance(item, Choice) for item in self._variables], dtype=bool),
            catalogues={
                column: np.array(item.values, dtype=float)
                for column, item in enumerate(self._variables)
                if isinstance(item, Discrete)
            },
            lower=limits[:, 0].copy(),
            upper=limits[:, 1].copy(),
            equality=np.array([isinstance(item, Equal) for item in constraints], dtype=bool),
            budget=budget,
            zeros=np.array([_distance_from_zero(item) for item in self._variables]),
            noisy=noisy,
            objectives=len(self._problem.objectives),
            rules=self.rules,
            ranges=np.array([_range(item) for item in self._variables], dtype=float),
            formulas=formulas,
            values=CubeValues(self._problem.formulas, self, self.free) if formulas else None,
        )

    def decode(self, x: Floats) -> Floats:
        """Codes for points of the cube. No code lies past a bound, and both bounds are reached."""
        (start, end, _), (low, high) = self._scale_rows, self._bound_rows
        unit = np.fmin(np.fmax(x, _ZERO), _ONE)
        _to_grid(unit)
        codes: Floats = start * (_ONE - unit) + end * unit
        if len(log := self._log):
            inner = np.where(unit[:, log] == 0, self._low[log], np.exp(codes[:, log]))
            codes[:, log] = np.where(unit[:, log] == 1, self._high[log], inner)
        if len(stepped := self._stepped):
            cell = np.floor(np.fmax(x[:, stepped], 0.0) * self._levels[stepped])
            codes[:, stepped] = self._low[stepped] + cell
            for column, grid in self._grids.items():
                level = np.floor(np.fmax(x[:, column], 0.0) * grid.levels)
                codes[:, column] = grid.value(np.minimum(level, grid.levels - 1))
        return self._with_fixed(np.minimum(np.maximum(codes, low), high))

    def unrounded(self, x: Floats) -> Floats:
        """As `decode`, but smooth: a point may lie between two levels, or past a bound."""
        codes: Floats = self._start + self._span * x
        codes[:, self._log] = np.exp(codes[:, self._log])
        levels = x * self._levels - 0.5
        codes[:, self._stepped] = (self._low + levels)[:, self._stepped]
        for column, grid in self._grids.items():
            codes[:, column] = grid.value(levels[:, column])
        return self._with_fixed(codes)

    def _with_fixed(self, codes: Floats) -> Floats:
        if self.n == len(self._names):
            return codes
        full = np.tile(self._lowest, (len(codes), 1))
        full[:, self.free] = codes
        return full

    def encode(self, codes: Floats) -> Floats:
        """Points of the cube for rows of codes."""
        if self.n < len(self._names):
            codes = codes[:, self.free]
        if len(log := self._log):
            codes = codes.copy()
            codes[:, log] = np.log(codes[:, log])
        start, _, span = self._scale_rows
        x: Floats = np.subtract(codes, start, order="C")
        x /= span
        _to_grid(x)
        if len(stepped := self._stepped):
            x[:, stepped] = (codes[:, stepped] - self._low[stepped] + 0.5) / self._levels[stepped]
            for column, grid in self._grids.items():
                x[:, column] = (grid.level(codes[:, column]) + 0.5) / grid.levels
        return x

    def keys(self, codes: Floats) -> list[bytes]:
        """What makes two designs the same one."""
        if not self.n:
            return [b""] * len(codes)
        keys: list[bytes] = np.frombuffer(self.encode(codes), self._key_type).tolist()
        return keys

    def design(self, codes: Sequence[float]) -> Design:
        design: Design = dict(zip(self._names, codes, strict=True))
        for name, variable in self._coded:
            design[name] = variable.value(design[name])
        return gathered(design, self._problem.variable_sizes)

    def columns(self, codes: Floats) -> dict[str, Any]:
        """The designs as one array per variable."""
        columns: dict[str, Any] = dict(zip(self._names, codes.T.copy(), strict=True))
        for name, variable in self._coded:
            columns[name] = columns[name].astype(np.int64)
            if isinstance(variable, Discrete):
                columns[name] = np.array(variable.values)[columns[name]]
            elif isinstance(variable, Choice):
                mixed = len(set(map(type, variable.choices))) > 1
                options = np.array(variable.choices, dtype=object if mixed else None)
                columns[name] = options[columns[name]]
        return gathered(columns, self._problem.variable_sizes)

    def numbered(self, first: int, count: int) -> Floats:
        """Points of a finite space by their number, wrapping round at its size."""
        x = np.empty((count, self.n))
        for row in range(count):
            rest = first + row
            for column, levels in enumerate(self._levels.tolist()):
                rest, level = divmod(rest, levels)
                x[row, column] = (level + 0.5) / levels
        return x


def _distance_from_zero(variable: Variable) -> float:
    if isinstance(variable, Choice) or getattr(variable, "log", False):
        return math.inf
    low, high = _bounds(variable)
    return low / (high - low) if low > 0 else math.inf


def _range(variable: Variable) -> float:
    low, high = (0, 1) if isinstance(variable, Choice) else _bounds(variable)
    return math.log(high) - math.log(low) if getattr(variable, "log", False) else high - low


def _bounds(variable: Real | Integer | Discrete) -> tuple[float, float]:
    if isinstance(variable, Discrete):
        return variable.values[0], variable.values[-1]
    return variable.low, variable.high


def _code_range(variable: Variable) -> tuple[float, float]:
    if isinstance(variable, Real | Integer):
        return variable.low, variable.high
    return 0, len(variable.values if isinstance(variable, Discrete) else variable.choices) - 1
