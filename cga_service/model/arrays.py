"""Outputs that are arrays. Each row is an output of its own, named `stress[0]`, `stress[1]`, ...

A problem, a store and the wire know only the rows. An array that is told under the plain name is
spread over them here.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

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


def wrong_size(name: str, told: int, size: int) -> str:
    return f"output {name!r} has {told} value{'s' * (told != 1)}, and its size is {size}"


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
