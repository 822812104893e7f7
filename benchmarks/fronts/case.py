"""A problem with several objectives, and the measure of how much of its front a run has found."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import moocore
import numpy as np

import cga_service as cga

BUDGET = 2000
SHARE = 0.95
"""Of the reference hypervolume, for a success."""
REFERENCE_POINT = 1.1
REFERENCES = Path(__file__).with_name("references.json")

_EQUALITY_TOLERANCE = 1e-4

Formula = Callable[[np.ndarray], Sequence[Any]]


@dataclass(frozen=True)
class Case:
    """The formula takes a row for each variable, and a column for each design.

    It gives the objectives, all minimised, then the equalities, then margins that are met at 0 or
    less. A variable may be given as a pair of bounds.
    """

    formula: Formula
    variables: Sequence[Any]
    objectives: int = 2
    equalities: int = 0

    @cached_property
    def named(self) -> dict[str, Any]:
        variables = (cga.Real(*v) if isinstance(v, tuple) else v for v in self.variables)
        return {f"x{i}": variable for i, variable in enumerate(variables)}

    @cached_property
    def problem(self) -> cga.Problem:
        p, count = self.objectives, self.outputs(self.values(np.full((1, self.n), 0.5))).shape[1]
        equal = cga.Equal(0, _EQUALITY_TOLERANCE)
        limits = {
            f"y{j}": equal if j < p + self.equalities else cga.AtMost(0) for j in range(p, count)
        }
        return cga.Problem(self.named, {f"y{j}": "minimize" for j in range(p)}, limits)

    @property
    def n(self) -> int:
        return len(self.variables)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The designs that rows of points of the unit cube stand for."""
        columns = []
        for unit, item in zip(np.clip(x, 0, 1).T, self.named.values(), strict=True):
            if isinstance(item, cga.Real):
                columns.append(item.low + (item.high - item.low) * unit)
                continue
            if isinstance(item, cga.Integer):
                table = np.arange(item.low, item.high + 1)
            else:
                table = np.array(item.values if isinstance(item, cga.Discrete) else item.choices)
            columns.append(table[np.minimum(unit * len(table), len(table) - 1).astype(int)])
        return np.array(columns, dtype=float).T

    def outputs(self, values: np.ndarray) -> np.ndarray:
        """A row for each design, all NaN if it fails."""
        with np.errstate(all="ignore"):
            y = np.array(self.formula(values.T), dtype=float).T
        return np.where(np.isfinite(y).all(axis=1)[:, None], y, np.nan)

    def simulate(self, design: Mapping[str, Any]) -> dict[str, float]:
        y = self.outputs(np.array([[design[name] for name in self.named]], dtype=float))[0]
        return {f"y{j}": value for j, value in enumerate(y.tolist())}

    def margins(self, y: np.ndarray) -> np.ndarray:
        """Met at 0 or less."""
        c = y[..., self.objectives :].copy()
        c[..., : self.equalities] = np.abs(c[..., : self.equalities]) - _EQUALITY_TOLERANCE
        return c

    def feasible(self, y: np.ndarray) -> np.ndarray:
        return (self.margins(y) <= 0).all(axis=-1) & ~np.isnan(y[..., 0])


def share_of(reference: Mapping[str, Any], objectives: np.ndarray) -> float:
    """The hypervolume of these rows, as a share of a reference front's."""
    ideal, nadir = np.array(reference["ideal"]), np.array(reference["nadir"])
    points = (objectives - ideal) / (nadir - ideal)
    return moocore.hypervolume(points, ref=REFERENCE_POINT) / reference["hypervolume"]


def reference_of(name: str) -> dict[str, Any]:
    return json.loads(REFERENCES.read_text())[name.split("/")[0]]


class Coverage:
    """The hypervolume of a run's feasible results, as a share of the reference front's."""

    def __init__(self, name: str, case: Case) -> None:
        self._case, self._reference = case, reference_of(name)
        self._front = np.empty((0, case.objectives))
        self.share = 0.0

    @property
    def solved(self) -> bool:
        return self.share >= SHARE

    def add(self, y: np.ndarray) -> None:
        point = y[: self._case.objectives]
        if self._case.feasible(y) and not (self._front <= point).all(axis=1).any():
            self._front = np.vstack([self._front[~(point <= self._front).all(axis=1)], point])
            self.share = share_of(self._reference, self._front)
