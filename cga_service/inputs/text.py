"""Text files as people save them: the one place that decodes a study's inputs."""

import codecs
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from cga_service.model.errors import InputError, NotFoundError
from cga_service.simulators.parsing.encodings import marked_encoding
from cga_service.study.storage.backends import is_store_content
from cga_service.system.nesting import MOST_DEPTH, is_too_deep

T = TypeVar("T")

_BACKSLASH = re.compile(r'"[^"]*\\[^"]*"')
_CURLY = re.compile("[\u2018\u2019\u201c\u201d]")
_DECIMAL_COMMA = re.compile(r"=\s*[-+]?\d+,\d")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|'
    r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MOST_DEPTH}}}")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read()
    except FileNotFoundError:
        raise NotFoundError("no such file", place=path) from None
    except OSError as error:
        raise InputError(f"{error.strerror}", place=path) from None


def decode(data: bytes, source: object) -> str:
    """Decode UTF-8, or UTF-16 or UTF-32 with or without a byte-order mark."""
    encoding = marked_encoding(data) or "utf-8"
    try:
        return codecs.decode(data, encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}, "
            "and the file does not say which code page it is in",
            place=source,
            remedy="save it as UTF-8",
        ) from None


def read_text(path: str | os.PathLike[str]) -> str:
    """A file's text, with every kind of line end as a newline."""
    return _newlines(decode(read_bytes(path), path))


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    data = read_bytes(path)
    if is_store_content(data):
        raise InputError("this is a store, and a TOML file was expected", place=path)
    return _parsed(data, path, lambda text: _parse(text, path))


def read_commented(path: str | os.PathLike[str], parse: Callable[[str], T]) -> T:
    """Parse a file of a format that has comments."""
    return _parsed(read_bytes(path), path, parse)


def _parsed(data: bytes, path: object, parse: Callable[[str], T]) -> T:
    try:
        text = decode(data, path)
    except InputError:
        # A legacy code page does no harm if its letters are all in comments.
        if marked_encoding(data) is None:
            parsed = parse(_newlines(data.decode("utf-8", "replace")))
            if "\ufffd" not in repr(parsed):
                return parsed
        raise
    return parse(_newlines(text))


def _newlines(text: str) -> str:
    return re.sub("\r+\n|\r", "\n", text).removesuffix("\x1a")


def _parse(text: str, path: object) -> dict[str, Any]:
    too_deep = InputError("not valid TOML: nested too deeply", place=path)
    # tomllib's time and memory grow with the square of the number of dots in a key.
    if _DEEP_KEY.search(_TEXT_OR_COMMENT.sub("_", text)):
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(place[1]) - 1 if place else -1]
        raise InputError(f"not valid TOML: {error}{_advice(line)}", place=path) from None
    if is_too_deep(tables):
        raise too_deep
    return tables


def _advice(line: str) -> str:
    if _BACKSLASH.search(line):
        return "; write paths with forward slashes, or put backslashes between 'single quotes'"
    if _CURLY.search(line):
        return "; the line has curly quotes, and TOML needs straight ones"
    if _DECIMAL_COMMA.search(line):
        return "; numbers take a decimal point, and no thousands separator"
    if odd := re.search("[\u00a0\u200b\u2013\u2212\u3000\ufeff]", line):
        return f"; the line has the character U+{ord(odd[0]):04X}, so type it again"
    if re.search(r"[=\s\[,-]\.\d|\d\.(?!\d)", line):
        return "; a decimal point needs a digit on each side, as in 0.5 and 1.0"
    return f"; the line is: {line.strip():.80}" if line.strip() else ""
