"""Between arrays and their rows, which are named `stress[0]`, `stress[1]` and so on.

Each row of a declared array is a variable or an output of its own, and a problem, a store and the
wire know only the rows. Outputs are spread over them as they are told. Designs are gathered from
them as they are handed out.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, Self

import numpy as np

from cga_service.model.errors import InputError, brief

MOST_ROWS = 10_000
MOST_ROWS_IN_ALL = 2_000_000
"""Of a problem's arrays together. So many take a gigabyte before the first trial."""
MOST_DATA_ROWS = 100_000
"""Of an array that only formulas use. It is kept whole, so its rows cost little."""
_ROW = re.compile(r"(.+)\[([0-9]{1,9})\]")


def row_names(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


def split_row(name: str) -> tuple[str, int] | None:
    """The array and the row that a name such as `stress[2]` stands for."""
    row = _ROW.fullmatch(name)
    return (row[1], int(row[2])) if row else None


def is_listed(value: object) -> bool:
    """Whether it is a list, a tuple, a numpy array or a pandas series."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


class WithArrays(dict[str, Any]):
    """Values by name, whose arrays are whole. A row can be read and set by its own name too.

    An array is a list, or for k designs a (k, size) numpy array.
    """

    def __missing__(self, name: str) -> Any:
        if not (row := self._row(name)):
            raise KeyError(name)
        array = self[row[0]]
        return array[row[1]] if isinstance(array, list) else array[..., row[1]]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or bool(self._row(name))

    def get(self, name: str, default: Any = None, /) -> Any:
        with suppress(KeyError):
            return self[name]
        return default

    def __setitem__(self, name: str, value: Any) -> None:
        if not super().__contains__(name) and (row := self._row(name)):
            array = self[row[0]].copy()  # a copy of this dict may share it
            array[row[1] if isinstance(array, list) else (..., row[1])] = value
            name, value = row[0], array
        super().__setitem__(name, value)

    def update(self, *others: Any, **more: Any) -> None:
        for name, value in dict(*others, **more).items():
            self[name] = value

    def copy(self) -> Self:
        """With arrays of its own."""
        return type(self)(
            {n: v.copy() if isinstance(v, list | np.ndarray) else v for n, v in self.items()}
        )

    def __or__(self, other: Any) -> Self:  # type: ignore[override]
        merged = self.copy()
        merged.update(other)
        return merged

    def __ior__(self, other: Any) -> Self:  # type: ignore[override]
        self.update(other)
        return self

    def _row(self, name: object) -> tuple[str, int] | None:
        row = split_row(name) if isinstance(name, str) else None
        array = super().get(row[0]) if row else None
        if isinstance(array, np.ndarray) and array.ndim:
            return row if row and row[1] < array.shape[-1] else None
        return row if row and isinstance(array, list) and row[1] < len(array) else None


def gathered(rows: dict[str, Any], sizes: Mapping[str, int]) -> dict[str, Any]:
    """A design, or a column of k designs for each name, with each of these arrays whole."""
    if not sizes:
        return rows
    design: dict[str, Any] = {}
    for name, value in rows.items():
        if (row := split_row(name)) and row[1] < sizes.get(row[0], 0):
            design.setdefault(row[0], []).append(value)
        else:
            design[name] = value
    for name in sizes:
        if isinstance(design[name][0], np.ndarray):
            design[name] = np.stack(design[name], axis=-1)
    return WithArrays(design)


def rows_of(design: Mapping[str, Any]) -> Mapping[str, Any]:
    """A design that was handed out, with a name for each row."""
    return dict(_each_row(design)) if isinstance(design, WithArrays) else design


def _each_row(design: WithArrays) -> Iterator[tuple[str, Any]]:
    for name, value in design.items():
        if isinstance(value, list):
            yield from zip(row_names(name, len(value)), value, strict=True)
        else:
            yield name, value


def spread_design(design: Mapping[str, Any], sizes: Mapping[str, int]) -> Mapping[str, Any]:
    """A design as a user gives it, by rows. An array may have one value for all its rows, and a
    row that is also given by its own name has that value."""
    rows: dict[str, Any] = {}
    for name in filter(design.__contains__, sizes):
        given, size = design[name], sizes[name]
        if not isinstance(given, list | tuple):
            given = np.asarray(given).tolist() if is_listed(given) else [given] * size
        if len(given) != size:
            raise InputError(wrong_size(name, len(given), size, "variable"))
        rows |= zip(row_names(name, size), given, strict=True)
    return rows | {n: value for n, value in design.items() if n not in sizes} if rows else design


@lru_cache(maxsize=64)
def arrays_among(names: tuple[str, ...]) -> Mapping[str, Sequence[str]]:
    """For each array whose rows are among these outputs, the rows' names."""
    known, arrays = set(names), {}
    for first in names:
        if first.endswith("[0]") and (name := first.removesuffix("[0]")) not in known:
            size = 1
            while f"{name}[{size}]" in known:
                size += 1
            arrays[name] = row_names(name, size)
    return arrays


def spread(names: Sequence[str], outputs: Mapping[str, Any]) -> Mapping[str, Any]:
    """One design's outputs, with the rows of each declared array in its place."""
    arrays = {}
    for name, rows in _told_arrays(names, outputs):
        told = outputs[name]
        values = told if isinstance(told, list | tuple) else np.atleast_1d(told).tolist()
        if len(values) != len(rows):
            raise InputError(wrong_size(name, len(values), len(rows)))
        arrays[name] = dict(zip(rows, values, strict=True))
    return _by_rows(outputs, arrays)


def spread_columns(
    names: Sequence[str], outputs: Mapping[str, Any], count: int
) -> Mapping[str, Any]:
    """The same for `count` designs. An array's first axis is the designs'."""
    arrays = {}
    for name, rows in _told_arrays(names, outputs):
        told = outputs[name]
        table = told if isinstance(told, np.ndarray) else np.array(told, dtype=object)
        if table.shape != (count, len(rows)):
            raise InputError(
                f"output {name!r} has shape {table.shape}, and {(count, len(rows))} was expected "
                f"for {count} designs"
            )
        arrays[name] = dict(zip(rows, table.T, strict=True))
    return _by_rows(outputs, arrays)


def wrong_size(name: str, told: int, size: int, kind: str = "output") -> str:
    return f"{kind} {name!r} has {told} value{'s' * (told != 1)}, and its size is {size}"


def not_one_number(name: str, value: object) -> str:
    """Word the refusal of a value where one number was declared."""
    refusal = f"output {name!r} must be a number, not {brief(value)}"
    if isinstance(value, list | tuple | np.ndarray) and len(value) > 1 and "[" not in name:
        return f"{refusal}; to limit each value, give its constraint size = {len(value)}"
    return refusal


def _told_arrays(
    names: Sequence[str], outputs: Mapping[str, Any]
) -> list[tuple[str, Sequence[str]]]:
    """Where the rows are told by their own names, the plain name is an extra like any other."""
    return [
        (name, rows)
        for name, rows in arrays_among(tuple(names)).items()
        if outputs.get(name) is not None and rows[0] not in outputs
    ]


def _by_rows(outputs: Mapping[str, Any], arrays: dict[str, dict[str, Any]]) -> Mapping[str, Any]:
    if not arrays:
        return outputs
    others = {name: value for name, value in outputs.items() if name not in arrays}
    return others | {row: value for rows in arrays.values() for row, value in rows.items()}
