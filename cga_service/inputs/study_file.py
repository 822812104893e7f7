"""A study file, or a built-in problem's name, as everything that a run needs.

Loading imports and runs none of the user's code, and opens no file but the study file and its data.
"""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cga_service.inputs.builtin import builtin, builtin_names
from cga_service.inputs.designs.data import with_files_read
from cga_service.inputs.designs.rows import start_of
from cga_service.inputs.designs.starts import read_starts
from cga_service.inputs.model_digest import given_values, model_digest
from cga_service.inputs.model_files import model_files
from cga_service.inputs.simulator import parse_simulator
from cga_service.inputs.text import read_toml
from cga_service.model.errors import InputError, NotFoundError, within
from cga_service.model.options import Options
from cga_service.model.problem import Problem
from cga_service.model.spec import unknown
from cga_service.model.trial import Trial
from cga_service.simulators.base import Simulator
from cga_service.simulators.function import FunctionSimulator
from cga_service.simulators.paths import portable
from cga_service.simulators.resources import Resources
from cga_service.study.description import (
    AlgorithmSpec,
    Origin,
    Start,
    StudyDescription,
    algorithm_settings,
)
from cga_service.study.storage.backends import is_url
from cga_service.system.events import EventLog

_TABLES = ("variables", "objectives", "constraints")
_ARRAY_TABLES = ("data", "outputs")
_PROBLEM_KEYS = (*_TABLES, "rules", "derived", *_ARRAY_TABLES)
_KEYS = (
    "name",
    *Options.model_fields,
    "algorithm",
    "start",
    *_PROBLEM_KEYS,
    "simulator",
    "resources",
)
_PORTABLE_NAME = re.compile(r"\w([\w .+()-]{0,98}[\w)])?")
_DIRECTION = re.compile(r"\s*m(in|ax)imize\s*", re.IGNORECASE)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)

_log = EventLog(__name__)


@dataclass(frozen=True)
class LoadedStudy:
    """A study's description, and the means to simulate its designs."""

    description: StudyDescription
    """Its name is safe as a file's name. Its starting designs are not read yet: see `starts`."""
    simulator: Simulator
    resources: Resources = field(default_factory=Resources)
    folder: Path | None = None
    """The study file's folder. A built-in problem has none."""
    start: tuple[Start | Path | str, ...] = ()
    """Starting designs, and files or URLs of them. `starts` reads them all."""
    file: Path | None = None
    simulator_table: Mapping[str, Any] = field(default_factory=dict)

    def read_model(self) -> str | None:
        """The digest of its simulator, from its files as they are now."""
        if self.file is None:
            return None
        problem, label = self.description.problem, self.description.options.model
        return model_digest(self.file, self.simulator_table, self.simulator, problem, label)

    def model_files(self) -> list[Path]:
        """Those that `read_model` reads."""
        if self.file is None:
            return []
        named, others = model_files(self.file, self.simulator_table, self.simulator)
        return sorted({*named, *others})

    def identified(self, options: Options) -> Options:
        """These options with its model, which the simulator's workers then name too."""
        self.simulator.model = self.read_model()
        return options.updated(Options(model=self.simulator.model))

    def starts_from(
        self, source: Path | str, assume: Mapping[str, Any] | None = None
    ) -> list[Start]:
        problem = self.description.problem
        starts = read_starts(source, problem, assume, given_values(self.simulator, problem))
        results = (start for start in starts if not isinstance(start, Mapping))
        if count := sum(not (isinstance(r, Trial) and (r.model or r.stale)) for r in results):
            message = f"given results that name no model, and so stand untested: {count:,}"
            _log.info("model_unknown", message, results=count)
        return starts

    def starts(self) -> Iterator[Start]:
        for item in self.start:
            if isinstance(item, Path | str):
                yield from self.starts_from(item)
            else:
                yield item

    def overridden(self, options: Options, algorithm: AlgorithmSpec) -> StudyDescription:
        """The description with a command line's settings on top, its model, and its starts read.

        A built-in problem's budget is only a default: it must not change a stored study's.
        """
        own = self.description
        options = self.identified(options if self.folder is None else own.options.updated(options))
        origin = None
        if self.file and options.model:
            origin = Origin(file=str(self.file.resolve()), digest=options.model)
        return replace(
            own,
            options=options,
            origin=origin,
            starts=list(self.starts()),
            algorithm=algorithm_settings(algorithm) if algorithm else own.algorithm,
            default_budget=own.options.budget,
        )


def load_study(source: str | os.PathLike[str]) -> LoadedStudy:
    """Read the study file at this path, or else take the built-in problem of this name."""
    path = Path(source)
    if is_url(source) and not os.path.isfile(path):
        raise InputError("a study file was expected, not a URL", remedy="put a store after --store")
    if not os.path.isfile(path) and str(source) in builtin_names():
        return _of_builtin(str(source))
    if not os.path.exists(path) and not path.suffix and path.name == str(source):
        names = [*builtin_names(), *(file.name for file in Path().glob("*.toml"))]
        raise NotFoundError(unknown("problem or study file", path.name, names))
    tables = read_toml(path)
    with within(path):
        return study_of_tables(tables, path)


def check_name(name: object) -> str:
    """A study's name, if every system takes it as a file's name and none as a path."""
    text = unicodedata.normalize("NFC", name) if isinstance(name, str) else ""
    letters = text[:1] + "".join(c for c in text[1:] if unicodedata.category(c)[0] != "M")
    if (
        not _PORTABLE_NAME.fullmatch(letters)
        or _WINDOWS_DEVICE.fullmatch(text)
        or len(text.encode()) > 200
    ):
        raise InputError(
            f"name: {name!r:.120} cannot name a study's files; set name to at most 100 letters, "
            "digits, hyphens and underscores"
        )
    return text


def _of_builtin(name: str) -> LoadedStudy:
    known = builtin(name)
    simulator = FunctionSimulator(known.simulate, vectorized=True, problem=known.problem)
    options = Options(budget=known.budget)
    return LoadedStudy(StudyDescription(known.problem, options=options, name=name), simulator)


def study_of_tables(tables: dict[str, Any], path: Path) -> LoadedStudy:
    """The study of a file at this path that holds these tables."""
    _check_keys(tables)
    name, folder = check_name(tables.get("name", path.stem)), path.absolute().parent
    with within("data"):
        data = with_files_read(tables.get("data", {}), folder)
    declared = {key: tables[key] for key in _PROBLEM_KEYS if key in tables}
    problem = Problem.parse(declared | {"data": data})
    options = Options.parse({key: tables[key] for key in Options.model_fields if key in tables})
    with within("algorithm"):
        algorithm = algorithm_settings(tables.get("algorithm"))
    with within("simulator"):
        simulator = parse_simulator(tables["simulator"], problem, folder, name)
    with within("resources"):
        resources = Resources.parse(tables.get("resources", {}))
    start = _start(tables.get("start", []), problem, folder)
    description = StudyDescription(problem, algorithm, options, name)
    return LoadedStudy(
        description, simulator, resources, folder, start, path.absolute(), tables["simulator"]
    )


def _check_keys(tables: dict[str, Any]) -> None:
    for key in tables:
        if key not in _KEYS:
            raise InputError(unknown("key", key, _KEYS))
    for key in ("variables", "objectives", "simulator"):
        if key not in tables:
            raise InputError(f"the table [{key}] is missing")
    # TOML puts a key into the last table above it, which is easy to forget.
    for table in (*_TABLES, *_ARRAY_TABLES, "derived", "simulator", "resources"):
        for key, value in tables[table].items() if isinstance(tables.get(table), dict) else ():
            plain = not isinstance(value, dict) and not _DIRECTION.fullmatch(str(value))
            plain &= not (table == "derived" and isinstance(value, str))
            plain &= not (
                table == "data" and isinstance(value, list) and key not in ("rules", "start")
            )
            if plain and key in _KEYS and key not in _ARRAY_TABLES:
                raise InputError(f"{table}: {key} belongs at the top, above the first [table]")


def _start(given: object, problem: Problem, folder: Path) -> tuple[Start | Path | str, ...]:
    starts: list[Start | Path | str] = []
    for number, item in enumerate(given if isinstance(given, list) else [given], 1):
        with within(f"start {number}"):
            if isinstance(item, str):
                starts.append(item if is_url(item) else folder / portable(item))
            elif isinstance(item, dict):
                starts.append(_one_start(item, problem))
            else:
                raise InputError(f"expected a design as a table, or a file's name, not {item!r}")
    return tuple(starts)


def _one_start(table: dict[str, Any], problem: Problem) -> Start:
    design = dict(table)
    outputs = design.pop("outputs") if isinstance(design.get("outputs"), dict) else {}
    return start_of(problem, design, outputs)
