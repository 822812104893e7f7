"""Named values and enums on the wire. Order, names and types survive it."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cga_service.model.errors import InputError
from cga_service.model.spec import is_number
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.study.outputs import value_json
from cga_service.system.nesting import MOST_DEPTH, is_too_deep


class EnumWords:
    """An enum's numbers and the library's words: `STOP_REASON_TIME_LIMIT` is "time limit"."""

    def __init__(self, enum: Any) -> None:
        prefix = enum.Name(0).removesuffix("UNSPECIFIED")
        self.word: dict[int, Any] = {
            number: name.removeprefix(prefix).lower().replace("_", " ")
            for name, number in enum.items()
            if number
        }
        self.number: dict[Any, Any] = {word: number for number, word in self.word.items()}


def text(value: object) -> str:
    """Valid Unicode, as protobuf takes nothing else."""
    return str(value).encode("utf-8", "backslashreplace").decode()


def put_values(field: Any, values: Mapping[str, Any]) -> None:
    """Fill a repeated `NamedValue` field."""
    add = field.add
    for name, value in values.items():
        if type(name) is not str or not name.isascii():
            name = text(name)
        if type(value) is float:
            add(name=name, real=value)
        else:
            add(name=name, **typed(value, name))


def typed(value: Any, name: str = "") -> dict[str, Any]:
    """The one field of a `NamedValue` that holds this."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if value is None:
        return {}
    if isinstance(value, bool):
        return {"boolean": value}
    if isinstance(value, int):
        if -(2**63) <= value < 2**63:
            return {"integer": int(value)}
    elif is_number(value):
        return {"real": float(value)}
    elif isinstance(value, str) and value == text(value):
        return {"text": value}
    return {"json": value_json(name, value)}


def get_values(field: Iterable[pb.NamedValue]) -> dict[str, Any]:
    values = {}
    for item in field:
        name = item.name
        if name in values:
            raise InputError(f"{name!r:.80} is given twice")
        # A real is the usual case, and only 0 needs the slower question of which field is set.
        values[name] = item.real or get_value(item)
    return values


def get_value(item: Any) -> Any:
    kind = item.WhichOneof("value")
    if kind == "json":
        return read_json(item.json, repr(item.name[:80]))
    return kind and getattr(item, kind)


def read_json(source: str, what: str) -> Any:
    too_deep = InputError(f"{what} is nested more than {MOST_DEPTH} deep")
    try:
        value = json.loads(source)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{what} is not JSON: {error}") from None
    if is_too_deep(value):
        raise too_deep
    return value
