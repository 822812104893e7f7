"""A study file's model: a digest of its simulator, of the files that it names, and of its inputs.

Too much in the digest costs two simulations, and too little may give a wrong answer.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cga_service.model.errors import InputError
from cga_service.model.problem import Problem
from cga_service.simulators.base import Simulator
from cga_service.simulators.command.invocation import field_names
from cga_service.simulators.command.simulator import CommandSimulator
from cga_service.simulators.command.templates import Template
from cga_service.simulators.parsing.encodings import marked_encoding
from cga_service.simulators.shipping import matches, walk
from cga_service.simulators.user_code import REFERENCE

_KEYS_APART = (
    "timeout",
    "keep",
    "workdir",
    "ship",
    "output",
    "transient_pattern",
    "transient_exit_codes",
)
"""Keys that change no result, or whose texts are no names of input files."""
_MOST_BYTES_READ = 2**31
"""In all. Of further files, the size and the time of the last change will do."""
_BYTES_PER_READ = 2**20
_LARGEST_SCRIPT = 2**20
_SCRIPT = re.compile(r"[\w.-]+\.(?:py|sh|bash|awk|pl|rb|jl|m|r|tcl|js|lua|bat|cmd|ps1)\b", re.I)
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|.*)", re.M)
_IN_STUDY_DIR = re.compile(r"(>\s*['\"]?)?(?:\{|<<)study_dir(?:\}|>>)[/\\]([^\s'\";,|&()<>]+)")
"""A path within a longer text. After `>` it is written, and not read."""
_WORD = re.compile(r"`([^`]*)`|(\w+)")


def model_digest(
    file: Path, table: Mapping[str, Any], simulator: Simulator, problem: Problem, label: str | None
) -> str:
    """Of the study `file`, whose [simulator] is `table`, and whose own `model` is `label`.

    Stores of formats 1 and 2 hold the digest of the first two parts alone. So their results need no
    test, unless the model has more parts.
    """
    folder = file.absolute().parent
    kept = {key: value for key, value in table.items() if key not in _KEYS_APART}
    digest = _Digest(json.dumps(kept, sort_keys=True, default=str).encode())
    named = [path for text in sorted(set(_texts(kept))) for path in _named_by(text, folder)]
    for path in named:
        digest.add_file(path)
    others = {*_placed(simulator, folder), *_within_texts(_texts(kept), simulator, folder)}
    others |= _called_by({*named, *others}, folder)
    for path in sorted(others - {*named, file.absolute()}):
        digest.add_text(os.path.relpath(path, folder) if path.is_relative_to(folder) else path.name)
        digest.add_file(path)
    formulas = [f"{name} = {problem.derived[name]}" for name in given_values(simulator, problem)]
    for text in filter(None, [*formulas, table.get("output"), label]):
        digest.add_text(text)
    return digest.hash.hexdigest()


def given_values(simulator: Simulator, problem: Problem) -> list[str]:
    """The derived values that a command is given, and those that they are computed from."""
    if not (isinstance(simulator, CommandSimulator) and problem.derived):
        return []
    spec, names, used = simulator.spec, field_names(problem), set[str]()
    words = [(word, None) for word in _texts([spec.command, spec.env])]
    for text, marks in (*words, *((text, spec.delimiters) for text in _templates(simulator))):
        with suppress(InputError):  # the run refuses it, and says why
            used |= Template(text, names, marks).names
    given, new = set[str](), used & problem.derived.keys()
    while new:
        given |= new
        parts = {a or b for name in new for a, b in _WORD.findall(problem.derived[name])}
        new = (parts & problem.derived.keys()) - given
    return sorted(given)


class _Digest:
    def __init__(self, start: bytes) -> None:
        self.hash, self._bytes_left = hashlib.sha256(start), _MOST_BYTES_READ

    def add_text(self, text: str) -> None:
        self.hash.update(json.dumps(text).encode())

    def add_file(self, path: Path) -> None:
        with suppress(OSError), path.open("rb") as stream:  # if it cannot be read, the run says so
            status = os.fstat(stream.fileno())
            self.hash.update(b"%d:" % status.st_size)
            if status.st_size > self._bytes_left:
                self.hash.update(b"%d" % status.st_mtime_ns)
                return
            self._bytes_left -= status.st_size
            while block := stream.read(_BYTES_PER_READ):
                self.hash.update(block)


def _texts(item: object) -> Iterator[str]:
    if isinstance(item, str):
        yield item
    elif isinstance(item, dict | list):
        for inner in item.values() if isinstance(item, dict) else item:
            yield from _texts(inner)


def _named_by(text: str, folder: Path) -> Iterator[Path]:
    """The file that a whole text names, as a path or as a function's module."""
    module = text.partition(":")[0].replace(".", "/") + ".py"
    return _inputs_among(folder / name for name in (text.removeprefix("{study_dir}/"), module))


def _inputs_among(paths: Iterable[Path]) -> Iterator[Path]:
    return (path for path in paths if path.suffix != ".log" and os.path.isfile(path))


def _placed(simulator: Simulator, folder: Path) -> Iterator[Path]:
    """The files that are listed for trials or for workers."""
    patterns = list(simulator.ship or ())
    if isinstance(simulator, CommandSimulator):
        spec = simulator.spec
        patterns += [*spec.templates.values(), *(p.source for p in (*spec.files, *spec.links))]
    for pattern in patterns:
        for root in matches(folder, pattern):
            yield from _inputs_among(walk(root))


def _within_texts(texts: Iterable[str], simulator: Simulator, folder: Path) -> Iterator[Path]:
    """The files that a longer word or a template names, and the modules of functions."""
    templates = _templates(simulator) if isinstance(simulator, CommandSimulator) else ()
    for text in (*texts, *templates):
        paths = (name for is_written, name in _IN_STUDY_DIR.findall(text) if not is_written)
        yield from _inputs_among(folder / name.replace("\\", "/") for name in paths)
        if reference := REFERENCE.fullmatch(text):
            yield from _module(reference[1].replace("/", "."), folder)


def _templates(simulator: CommandSimulator) -> Iterator[str]:
    for source in simulator.spec.templates.values():
        with suppress(OSError):
            data = (simulator.folder / source).read_bytes()
            yield data.decode(marked_encoding(data) or "utf-8", "replace")


def _called_by(files: set[Path], folder: Path) -> set[Path]:
    """The scripts and modules that these name, beside them or the study file, and so on."""
    found, new = set[Path](), files
    while new:
        found |= new
        new = {other for path in new for other in _scripts_named_in(path, folder)} - found
    return found


def _scripts_named_in(path: Path, folder: Path) -> Iterator[Path]:
    text = ""
    with suppress(OSError), path.open("rb") as stream:
        if _SCRIPT.fullmatch(path.name) or stream.read(2) == b"#!":
            text = stream.read(_LARGEST_SCRIPT).decode(errors="replace")
    for place in {path.parent, folder}:
        yield from _inputs_among(place / name for name in set(_SCRIPT.findall(text)))
        for package, imported in _IMPORT.findall(text):
            for name in re.findall(r"[\w.]+", imported) or [""]:
                yield from _module(f"{package}.{name}", place)


def _module(name: str, folder: Path) -> Iterator[Path]:
    """The files in this folder that an import of a dotted name runs."""
    for part in filter(None, name.split(".")):
        yield from _inputs_among([folder / f"{part}.py", folder / part / "__init__.py"])
        folder = folder / part
