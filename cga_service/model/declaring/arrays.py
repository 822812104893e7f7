"""The tables about arrays that only formulas use: `data`, and the sizes of `outputs`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pydantic

from cga_service.model.arrays import MOST_DATA_ROWS, MOST_ROWS_IN_ALL, is_listed
from cga_service.model.declaring.tables import named
from cga_service.model.errors import InputError, brief
from cga_service.model.expressions.told import finite_array
from cga_service.model.spec import Spec, Whole, finite_number


class _Output(Spec):
    size: Whole = pydantic.Field(ge=1, le=MOST_DATA_ROWS)


def read_output_sizes(table: Any) -> dict[str, int]:
    return named(table, lambda item: _Output.parse(item).size)


def read_data(table: Any) -> dict[str, tuple[float, ...]]:
    if hasattr(table, "columns"):  # a pandas frame
        table = dict(table.items())
    data = named(table, _numbers)
    if (count := sum(map(len, data.values()))) > MOST_ROWS_IN_ALL:
        raise InputError(f"it has {count:,} rows in all, and the limit is {MOST_ROWS_IN_ALL:,}")
    return data


def _numbers(given: Any) -> tuple[float, ...]:
    if isinstance(given, Mapping):
        remedy = "only a study file reads a column of a file"
        raise InputError(f"expected a list of numbers, not {brief(given)}", remedy=remedy)
    if not (is_listed(given) or isinstance(given, range)):
        remedy = "one number is a derived value"
        raise InputError(f"expected a list of numbers, not {brief(given)}", remedy=remedy)
    if not 0 < len(given) <= MOST_DATA_ROWS:
        raise InputError(f"it has {len(given):,} rows, and needs from 1 to {MOST_DATA_ROWS:,}")
    if (array := finite_array(given)) is not None:
        return tuple(array.tolist())
    numbers = []
    for row, value in enumerate(given if isinstance(given, list | tuple) else _listed(given)):
        try:
            numbers.append(finite_number(value))
        except ValueError as error:
            raise InputError(f"{error!s:.120}", place=f"row {row}") from None
    return tuple(numbers)


def _listed(array: Any) -> Any:
    return np.asanyarray(array).tolist()
