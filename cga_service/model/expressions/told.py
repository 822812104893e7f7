"""Told outputs as the floats and arrays that formulas compute with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cga_service.model.arrays import is_listed, split_row
from cga_service.model.errors import InputError, brief
from cga_service.model.expressions.evaluation import Floats
from cga_service.model.spec import is_number

_TOO_LARGE = 1e308


def look_up(name: str, outputs: Mapping[str, Any]) -> Any:
    """An output, a row of one that was told as an array, or an array that was told by its rows."""
    if (value := outputs.get(name)) is not None:
        return value
    if row := split_row(name):
        array, index = outputs.get(row[0], ()), row[1]
        return _rows(array)[index] if is_listed(array) and index < len(array) else None
    rows: list[Any] = []
    while (key := f"{name}[{len(rows)}]") in outputs:
        rows.append(outputs[key])
    return rows or None


def as_floats(name: str, value: Any) -> Floats:
    """With no axis for one number, and one for an array. Each is finite."""
    if is_listed(value) and len(value):
        if (array := finite_array(value)) is not None:
            return array
        for index, row in enumerate(rows := list(map(_plain, _rows(value)))):
            if not _is_finite(row):
                raise InputError(
                    f"output {name!r} has {brief(row)} in row {index}, and not a finite number"
                )
        return np.array(rows, dtype=float)
    if not _is_finite(value := _plain(value)):
        raise InputError(f"output {name!r} is {brief(value)}, and not a finite number")
    return np.array(float(value))


def finite_array(listed: Any) -> Floats | None:
    """The usual case, with no loop in Python. `None` calls for a look at each row."""
    if isinstance(listed, list | tuple) and not set(map(type, listed)) <= {float, int, np.float64}:
        return None  # numpy reads [True, 2.0] as [1.0, 2.0]
    array = np.asarray(listed)
    if array.dtype.kind not in "fiu" or array.ndim != 1 or np.ma.is_masked(listed):
        return None
    array = array.astype(float)
    return array if (np.abs(array) < _TOO_LARGE).all() else None


def _rows(listed: Any) -> Any:
    """By position. A pandas series would go by its labels."""
    return listed if isinstance(listed, list | tuple | np.ndarray) else np.asarray(listed)


def _is_finite(value: Any) -> bool:
    return is_number(value) and abs(value) < _TOO_LARGE


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
