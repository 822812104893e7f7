"""Reading told outputs: the declared ones become a row of numbers, and the extras JSON text."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pydantic

from cga_service.model.arrays import not_one_number, spread
from cga_service.model.errors import InputError, brief
from cga_service.model.spec import is_number
from cga_service.search.base import Floats
from cga_service.system.nesting import MOST_DEPTH, deep_values_quoted

_LONGEST_TEXT = 10_000
"""Characters of an error or a name that are kept. The middle of a longer one is cut out."""
# Characters of the extras that are kept of a result which a server refused, smallest first. Each
# also costs a fixed amount, and may hold only so many brackets.
# That bounds their number and their depth.
_ROOM_FOR_EXTRAS, _ROOM_PER_EXTRA, _MOST_BRACKETS = 1_000_000, 500, 100
_LONG_ARRAY = 100  # rows, from which the quicker writer of floats repays the look at them
_SURELY_FIT = frozenset({float, str, bool, type(None)})


@dataclass(frozen=True)
class _Unfit:
    """Travels in place of an output that no study takes, and is refused as that would be."""

    fault: str


def read_row(names: Sequence[str], outputs: object) -> tuple[list[float], str | None]:
    """The declared outputs in order, NaN where one is missing, and the extras if there are any."""
    row, extras = _split(names, outputs)
    return row, _json(extras) if extras else None


def read_declared(names: Sequence[str], outputs: object) -> list[float]:
    """The row alone, whatever the extras are."""
    return _split(names, outputs)[0]


def portable(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Outputs that can be pickled however deep they were, and that a study answers the same."""
    return {name: _unfit(name, value) or value for name, value in outputs.items()}


def as_stored(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Outputs as the plain values that a store would give back, less those that it would refuse."""
    fit = {str(name): value for name, value in outputs.items() if not _unfit(name, value)}
    return read_extras(_json(fit))


def read_extras(stored: str | None) -> dict[str, Any]:
    """Earlier releases stored extras of any depth. One that is too deep comes as its JSON text."""
    extras: dict[str, Any] = json.loads(deep_values_quoted(stored or "{}"))
    return extras


def value_json(name: str, value: object) -> str:
    """One extra output, as it is stored."""
    return _json({name: value}).removeprefix(f"{{{json.dumps(name)}: ").removesuffix("}")


def _split(names: Sequence[str], outputs: object) -> tuple[list[float], dict[str, Any]]:
    if not isinstance(outputs, dict | Mapping):
        raise InputError(f"outputs must map names to values, and {brief(outputs)} does not")
    row, found = [], 0
    for name in names:
        value = outputs.get(name)
        found += value is not None or name in outputs
        row.append(value if type(value) is float else _number(name, value))
    if found == len(outputs):
        return row, {}
    if found < len(names) and (by_rows := spread(names, outputs)) is not outputs:
        return _split(names, by_rows)
    return row, extras_among(names, outputs)


def extras_among(names: Sequence[str], outputs: Mapping[str, Any]) -> dict[str, Any]:
    declared = set(names)
    return {str(name): value for name, value in outputs.items() if name not in declared}


def read_columns(names: Sequence[str], outputs: Mapping[str, Any], count: int) -> Floats:
    """The declared outputs of `count` designs, a row each."""
    values = np.full((count, len(names)), np.nan)
    for column, name in enumerate(names):
        if (told := outputs.get(name)) is None:
            continue
        array = np.asarray(told)
        if array.shape != (count,) and (array.shape, count) != ((), 1):
            raise InputError(f"output {name!r} has shape {array.shape}, for {count} designs")
        if array.dtype.kind in "fiu":
            if not hasattr(told, "dtype") and array.ndim:  # numpy reads [True, 2.0] as [1.0, 2.0]
                for value in told:
                    _number(name, value)
            values[:, column] = array
        else:
            values[:, column] = [_number(name, value) for value in array.ravel().tolist()]
    return values


class ColumnExtras:
    """A batch's extra outputs, kept as arrays until one trial's are wanted."""

    def __init__(self, ids: list[int], columns: Mapping[str, Any]) -> None:
        self._ids = ids
        self._columns = {
            str(name): item.copy() if isinstance(item, np.ndarray | list) else item
            for name, item in columns.items()
        }
        for name, item in self._columns.items():  # now, as a store must not meet a refusal
            if not isinstance(item, np.ndarray) or item.dtype == object:
                for cell in item if self._is_column(item) else [item]:
                    if unfit := _unfit(name, cell):
                        raise InputError(unfit.fault)

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {trial_id: row for row, trial_id in enumerate(self._ids)}

    def of(self, trial_id: int) -> dict[str, Any]:
        row = self._rows[trial_id]
        return {name: self._cell(item, row) for name, item in self._columns.items()}

    def get(self, trial_id: int, /) -> str | None:
        return _json(self.of(trial_id))

    def _cell(self, item: Any, row: int) -> Any:
        return item[row] if self._is_column(item) else item

    def _is_column(self, item: Any) -> bool:
        listed = isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0
        return listed and len(item) == len(self._ids)


def without_large_extras(
    names: Sequence[str], outputs: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Outputs that any transport carries, and the names of the extras that had to be left out."""
    values, extras = _split(names, outputs)
    kept: dict[str, Any] = dict(zip(names, values, strict=True))
    texts = {name: json.dumps(value) for name, value in as_stored(extras).items()}
    room = _ROOM_FOR_EXTRAS
    for name in sorted(texts, key=lambda name: len(texts[name])):
        room -= len(name) + len(texts[name]) + _ROOM_PER_EXTRA
        if room >= 0 and texts[name].count("[") + texts[name].count("{") <= _MOST_BRACKETS:
            kept[name] = json.loads(texts[name])
    # An array that was told by its rows goes as a whole: a part of it has another maximum.
    cut = {name.partition("[")[0] for name in extras if name not in kept}
    dropped = [name for name in extras if name.partition("[")[0] in cut]
    for name in dropped:
        kept.pop(name, None)
    return kept, dropped


def same_extras(first: str | None, second: str | None) -> bool:
    return len({json.dumps(read_extras(t), sort_keys=True) for t in (first, second)}) == 1


def storable(text: object) -> str:
    """A text that any store and wire can carry: valid Unicode, and of a bounded length."""
    text = str(text).encode("utf-8", "backslashreplace").decode()
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]} [...] {text[-half:]}"


def _number(name: str, value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    if value is None:
        return math.nan
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, _Unfit):
        raise InputError(value.fault)
    if not is_number(value):
        raise InputError(not_one_number(name, value))
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _json(extras: dict[str, Any]) -> str:
    if not any(map(_is_long, extras.values())):
        with suppress(TypeError, ValueError, RecursionError):
            text = json.dumps(extras, default=_plain)
            if deep_values_quoted(text) == text:
                return text
    return "{" + ", ".join(_entry(name, value) for name, value in extras.items()) + "}"


def _entry(name: str, value: object) -> str:
    if isinstance(value, _Unfit):
        raise InputError(value.fault)
    if floats := _floats_json(value):
        return f"{json.dumps(name)}: {floats}"
    with suppress(RecursionError):
        try:
            text = json.dumps({name: value}, default=_plain)
        except (TypeError, ValueError):
            # An odd extra, such as a dict keyed by tuples, must not cost a finished simulation.
            text = json.dumps({name: _described(name, value)})
        if deep_values_quoted(text) == text:
            return text[1:-1]
    raise InputError(f"output {name!r:.80} is nested more than {MOST_DEPTH} deep")


def _is_long(value: Any) -> bool:
    is_array = type(value) is list or (type(value) is np.ndarray and value.ndim == 1)
    return is_array and len(value) >= _LONG_ARRAY


def _floats_json(value: Any) -> str | None:
    """A long array of finite floats. pydantic writes the same numbers as `json`, and far faster."""
    if not _is_long(value):
        return None
    rows = value if type(value) is list else value.tolist()
    if not set(map(type, rows)) <= {float, np.float64} or not np.isfinite(rows).all():
        return None
    return _float_lists().dump_json(rows).decode()


@cache
def _float_lists() -> pydantic.TypeAdapter[list[float]]:
    return pydantic.TypeAdapter(list[float])


def _described(name: str, value: object) -> str:
    try:
        return repr(value)
    except ValueError:  # Python neither writes nor reads such a number
        digits = sys.get_int_max_str_digits()
        raise InputError(f"output {name!r:.80} has a number of over {digits:,} digits") from None


def _unfit(name: object, value: object) -> _Unfit | None:
    try:
        if type(value) not in _SURELY_FIT:
            _entry(str(name), value)
    except InputError as error:
        return _Unfit(error.reason)
    return None


def _plain(value: object) -> Any:
    if isinstance(value, _Unfit):
        raise TypeError
    is_array = isinstance(value, np.ndarray | np.generic) or getattr(value, "ndim", 0) == 1
    plain = np.asanyarray(value).tolist() if is_array else value  # a pandas series too
    return str(value) if type(plain) is type(value) else plain
