"""Which files a simulator reads, as far as its table, its templates and its scripts tell.

A file too many costs two simulations, and one too few may give a wrong answer. But a script may
write the data files that it names, and those would make a new model of each run.
"""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cga_service.simulators.base import Simulator
from cga_service.simulators.command.simulator import CommandSimulator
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
_LARGEST_SCRIPT = 2**20
_SCRIPT_SUFFIX = re.compile(r"\.(?:py|sh|bash|awk|pl|rb|jl|m|r|tcl|js|lua|bat|cmd|ps1)", re.I)
_CALLED_WITHOUT_SUFFIX = (".m", ".rb", ".js", ".lua")
_PATH = re.compile(r"[\w.+/\\-]+")
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|.*)", re.M)
_RUN_AS_MODULE = re.compile(r"\s-m\s+([\w.]+)")
_IN_STUDY_DIR = re.compile(
    r"(>\s*['\"]?)?(?:\{|<<)study_dir(?:\}|>>)['\"]?[/\\]['\"]?(?=([^\n'\";|&()<>]+))"
)
"""A path within a longer text, and what follows it. After `>` it is written, and not read."""
_END_OF_WORD = re.compile(r"[\s,]")


class ModelFiles(NamedTuple):
    named: list[Path]
    """Those whose name is a whole text of the table, in the order of these texts."""
    others: list[Path]


def model_files(file: Path, table: Mapping[str, Any], simulator: Simulator) -> ModelFiles:
    """Of the study `file`, whose [simulator] is `table`."""
    folder, texts = file.absolute().parent, list(texts_of(result_keys(table)))
    named = [path for text in sorted(set(texts)) for path in _named_by(text, folder)]
    others = {*_placed(simulator, folder), *_within_texts(texts, simulator, folder)}
    others.update(_programs_named_in(" ".join(texts), folder))
    others |= _called_by({*named, *others}, folder)
    return ModelFiles(named, sorted(others - {*named, file.absolute()}))


def result_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a [simulator] table that may change a result, or name an input file."""
    return {key: value for key, value in table.items() if key not in _KEYS_APART}


def texts_of(item: object) -> Iterator[str]:
    if isinstance(item, str):
        yield item
    elif isinstance(item, dict | list):
        for inner in item.values() if isinstance(item, dict) else item:
            yield from texts_of(inner)


def template_texts(simulator: CommandSimulator) -> Iterator[str]:
    for source in simulator.spec.templates.values():
        with suppress(OSError):
            data = (simulator.folder / source).read_bytes()
            yield data.decode(marked_encoding(data) or "utf-8", "replace")


def _named_by(text: str, folder: Path) -> Iterator[Path]:
    """The file that a whole text names, as a path or as a function's module."""
    module = text.partition(":")[0].replace(".", "/") + ".py"
    return _inputs_among(folder / name for name in (text.removeprefix("{study_dir}/"), module))


def _inputs_among(paths: Iterable[Path]) -> Iterator[Path]:
    return (path for path in paths if path.suffix != ".log" and os.path.isfile(path))


def _matching(pattern: str, folder: Path) -> list[Path]:
    return [path for root in matches(folder, pattern) for path in _inputs_among(walk(root))]


def _placed(simulator: Simulator, folder: Path) -> Iterator[Path]:
    """The files that are listed for trials or for workers."""
    patterns = list(simulator.ship or ())
    if isinstance(simulator, CommandSimulator):
        spec = simulator.spec
        patterns += [*spec.templates.values(), *(p.source for p in (*spec.files, *spec.links))]
    for pattern in patterns:
        yield from _matching(pattern, folder)


def _within_texts(texts: Iterable[str], simulator: Simulator, folder: Path) -> Iterator[Path]:
    """The files that a longer word or a template names, and the modules of functions."""
    templates = template_texts(simulator) if isinstance(simulator, CommandSimulator) else ()
    for text in (*texts, *templates):
        for is_written, rest in _IN_STUDY_DIR.findall(text):
            yield from () if is_written else _at_start_of(rest.replace("\\", "/"), folder)
        if reference := REFERENCE.fullmatch(text):
            yield from _module(reference[1].replace("/", "."), folder)


def _at_start_of(text: str, folder: Path) -> list[Path]:
    """The files of a path, folder or pattern. Many solvers take a name without its suffix."""
    word = _END_OF_WORD.split(text)[0]
    for name in (text, word):
        if not name.strip("./"):  # the whole folder, or one above it
            return []
        if found := _matching(name, folder):
            return found
    return [] if "." in Path(word).name else _matching(f"{glob.escape(word)}.*", folder)


def _called_by(files: set[Path], folder: Path) -> set[Path]:
    """The programs and modules that these name, from their folder or the study's, and so on."""
    found, new = set[Path](), files
    while new:
        found |= new
        called = (other for path in new for other in _called_in(path, folder))
        new = {Path(os.path.normpath(path)) for path in called} - found
    return found


def _called_in(path: Path, folder: Path) -> Iterator[Path]:
    text = ""
    with suppress(OSError), path.open("rb") as stream:
        if _SCRIPT_SUFFIX.fullmatch(path.suffix) or stream.read(2) == b"#!":
            text = stream.read(_LARGEST_SCRIPT).decode(errors="replace")
    for place in {path.parent, folder}:
        yield from _programs_named_in(text, place)
        if path.suffix in _CALLED_WITHOUT_SUFFIX:
            words = set(re.findall(r"\w+", text))
            yield from _inputs_among(place / f"{word}{path.suffix}" for word in words)
        for package, imported in _IMPORT.findall(text):
            for name in re.findall(r"[\w.]+", imported) or [""]:
                yield from _module(f"{package}.{name}", place)


def _programs_named_in(text: str, folder: Path) -> Iterator[Path]:
    """A path may start with a variable, as `$HERE/tools/mesh` does, so each tail is tried."""
    for word in set(_PATH.findall(text)):
        parts = [part for part in word.replace("\\", "/").split("/") if part not in ("", ".")]
        tails = (folder.joinpath(*parts[start:]) for start in range(len(parts)))
        yield from filter(_is_program, _inputs_among(tails))
    for name in _RUN_AS_MODULE.findall(text):
        yield from _module(f"{name}.__main__", folder)


def _is_program(path: Path) -> bool:
    is_executable = path.suffix.lower() == ".exe" if os.name == "nt" else os.access(path, os.X_OK)
    return is_executable or bool(_SCRIPT_SUFFIX.fullmatch(path.suffix))


def _module(name: str, folder: Path) -> Iterator[Path]:
    """The files in this folder that an import of a dotted name runs."""
    for part in filter(None, name.split(".")):
        yield from _inputs_among([folder / f"{part}.py", folder / part / "__init__.py"])
        folder = folder / part
