"""From a table's file to its text, in whichever encoding it was saved."""

import os
from collections.abc import Callable
from typing import TypeVar

from cga_service.inputs.text import decode, read_bytes
from cga_service.model.errors import InputError, within
from cga_service.simulators.parsing.encodings import marked_encoding

T = TypeVar("T")

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
}
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 437)),
    *("mac-roman", "cp932", "gbk", "cp949", "cp950"),
)


def parse_file(path: str | os.PathLike[str], parse: Callable[[str], T]) -> T:
    """What `parse` makes of the file's text. An error names the file."""
    with within(path):
        data = read_bytes(path)
        for mark, kind in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise InputError(f"this is {kind}; save the table as CSV")
        try:
            text = decode(data, path)
        except InputError as refusal:
            if marked_encoding(data):
                raise
            return _from_code_page(data, parse, refusal)
        return parse(_filled(text))


def _from_code_page(data: bytes, parse: Callable[[str], T], refusal: InputError) -> T:
    """No code page is guessed: all those in which the file makes sense must agree on it."""
    readings: dict[str, T] = {}
    faults = []
    for page in _CODE_PAGES:
        try:
            parsed = parse(_filled(data.decode(page)))
        except UnicodeDecodeError:
            continue
        except InputError as fault:
            faults.append(fault)
            continue
        readings[repr(parsed)] = parsed
        if len(readings) > 1:
            raise refusal
    if not readings:
        raise faults[0]
    return readings.popitem()[1]


def _filled(text: str) -> str:
    text = text.removesuffix("\x1a")
    if not text.strip():
        raise InputError("the file is empty")
    return text
