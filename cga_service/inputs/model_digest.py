"""A study file's model: a digest of its simulator, the files that it reads, and its inputs."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cga_service.inputs.model_files import model_files, result_keys, template_texts, texts_of
from cga_service.model.arrays import split_row
from cga_service.model.errors import InputError
from cga_service.model.problem import Problem
from cga_service.simulators.base import Simulator
from cga_service.simulators.command.invocation import field_names
from cga_service.simulators.command.simulator import CommandSimulator
from cga_service.simulators.command.templates import Template

_MOST_BYTES_READ = 2**31
"""In all. Of further files, the size and the time of the last change will do."""
_BYTES_PER_READ = 2**20
_WORD = re.compile(r"`([^`]*)`|(\w+)")


def model_digest(
    file: Path, table: Mapping[str, Any], simulator: Simulator, problem: Problem, label: str | None
) -> str:
    """Of the study `file`, whose [simulator] is `table`, and whose own `model` is `label`.

    Stores of formats 1 and 2 hold the digest of the first two parts alone. So their results need no
    test, unless the model has more parts.
    """
    folder, files = file.absolute().parent, model_files(file, table, simulator)
    digest = _Digest(json.dumps(result_keys(table), sort_keys=True, default=str).encode())
    for path in files.named:
        digest.add_file(path)
    for path in files.others:
        digest.add_text(os.path.relpath(path, folder) if path.is_relative_to(folder) else path.name)
        digest.add_file(path)
    given = given_values(simulator, problem)
    formulas = [f"{name} = {problem.derived[name]}" for name in given]
    data = sorted(_names_in(given, problem) & problem.data.keys())
    formulas += [f"{name} = {problem.data[name]}" for name in data]
    for text in filter(None, [*formulas, table.get("output"), label]):
        digest.add_text(text)
    return digest.hash.hexdigest()


def given_values(simulator: Simulator, problem: Problem) -> list[str]:
    """The derived values that a command is given, and those that they are computed from."""
    if not (isinstance(simulator, CommandSimulator) and problem.derived):
        return []
    spec, names, used = simulator.spec, field_names(problem), set[str]()
    words = [(word, None) for word in texts_of([spec.command, spec.env])]
    for text, marks in (*words, *((text, spec.delimiters) for text in template_texts(simulator))):
        with suppress(InputError):  # the run refuses it, and says why
            used |= Template(text, names, marks).names
    used |= {row[0] for row in map(split_row, used - problem.variables.keys()) if row}
    given, new = set[str](), used & problem.derived.keys()
    while new:
        given |= new
        new = (_names_in(new, problem) & problem.derived.keys()) - given
    return sorted(given)


def _names_in(derived: Iterable[str], problem: Problem) -> set[str]:
    return {a or b for name in derived for a, b in _WORD.findall(problem.derived[name])}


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
