"""Trials as a table: the headings and cells that an export writes and an import reads back.

A cell is empty where there is no value. A number has every digit. A text is written as it is,
after an apostrophe if a spreadsheet would run it or it could be taken for another kind of value.
Anything else is JSON.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from cga_service.model.problem import Problem
from cga_service.model.trial import Trial

FIELDS = ("id", "state", "feasible", "error", "worker", "started", "ended")
"""The headings that are a trial's own fields."""
INACTIVE = "inactive"
"""One more, in a problem with conditions: the names of the variables whose `when` is false."""
STALE = "stale"
"""One more, in a study with stale trials: whether this is one."""
DESIGN, OUTPUTS = "design.", "outputs."
"""What leads the heading of a variable or an output whose name alone would be ambiguous."""

_FORMULA_START = re.compile(r"[\s'=+\-@\uff1d\uff0b\uff0d\uff20]")
_JSON_WORDS = ("true", "false", "null")


class Absent:
    """The type of `ABSENT`, the value of an empty cell. An extra output may itself be `None`."""


ABSENT = Absent()


class Columns:
    """The table of a problem's trials, with a column for each of these extra outputs."""

    def __init__(
        self, problem: Problem, extras: Iterable[str] = (), *, has_stale: bool = False
    ) -> None:
        self._problem, self._has_stale = problem, has_stale
        inactive, stale = [INACTIVE] * problem.is_conditional, [STALE] * has_stale
        more = [*inactive, *stale]
        self.fields, taken = (*FIELDS, *more), {*problem.variables, *more}
        self.variables = {name: _heading(name, DESIGN, more) for name in problem.variables}
        """Each variable's heading. So too `declared` and `extras`, for the outputs."""
        self.declared = {n: _heading(n, OUTPUTS, taken) for n in problem.outputs}
        self.extras = {
            name: _heading(name, OUTPUTS, taken) for name in extras if name not in self.declared
        }
        self.headings = [
            *FIELDS[:2],
            *self.variables.values(),
            *inactive,
            *self.declared.values(),
            FIELDS[2],
            *self.extras.values(),
            *FIELDS[3:],
            *stale,
        ]

    def values(self, trial: Trial, absent: object = None) -> Iterator[Any]:
        """A trial's row as Python values, with `absent` where it has none."""
        yield from (trial.id, trial.state)
        yield from (trial.design[name] for name in self.variables)
        if self._problem.is_conditional:
            yield ", ".join(self._problem.inactive(trial.design)) or absent
        yield from (trial.outputs.get(name, absent) for name in self.declared)
        yield trial.feasible
        yield from (trial.outputs.get(name, absent) for name in self.extras)
        for value in (trial.error, trial.worker or None, trial.started, trial.ended):
            yield absent if value is None else value
        if self._has_stale:
            yield trial.stale

    def header(self) -> list[str]:
        """The first row of a CSV file."""
        return list(map(to_cell, self.headings))

    def cells(self, trial: Trial) -> list[str]:
        """A trial's row in a CSV file."""
        return list(map(to_cell, self.values(trial, ABSENT)))


def to_cell(value: Any) -> str:
    if type(value) is float:
        return repr(value)
    if isinstance(value, str):
        plain = value and not _FORMULA_START.match(value) and not value[-1].isspace()
        return value if plain and from_cell(value) == value else f"'{value}"
    return "" if value is ABSENT else json.dumps(value)


def from_cell(cell: str) -> Any:
    """The value that `to_cell` wrote."""
    if cell.startswith("'"):
        return cell[1:]
    if not cell:
        return ABSENT
    if cell.lower() in _JSON_WORDS:  # spreadsheets save TRUE
        return json.loads(cell.lower())
    for read in (json.loads,) if cell[0] in "[{" else (int, float):
        try:
            return read(cell)
        except (ValueError, RecursionError):
            continue
    return cell


def _heading(name: str, prefix: str, taken: Iterable[str]) -> str:
    clashes = name in FIELDS or name in taken or name.startswith((DESIGN, OUTPUTS))
    return prefix + name if clashes or not name.strip() else name
