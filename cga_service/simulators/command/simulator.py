"""An external command as a simulator: no shell, one folder per trial, no process left behind."""

import copy
import errno
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from cga_service.model.arrays import WithArrays, gathered, row_names, split_row
from cga_service.model.errors import InputError, SimulatorError, within
from cga_service.model.problem import Design, Outputs, Problem
from cga_service.model.trial import Outcome, Trial
from cga_service.model.variables import Choice, Discrete
from cga_service.simulators.base import Simulator
from cga_service.simulators.command.abandoned import Claim
from cga_service.simulators.command.dakota import DakotaFiles
from cga_service.simulators.command.field_checks import check_field
from cga_service.simulators.command.invocation import CommandStep, field_names, variable_of
from cga_service.simulators.command.results import ResultReader
from cga_service.simulators.command.seeds import trial_seed
from cga_service.simulators.command.templates import Template
from cga_service.simulators.command.trial_folder import STDERR, STDOUT, InputFiles, Workdir
from cga_service.simulators.hooks import Hooks
from cga_service.simulators.parsing.logs import tail
from cga_service.simulators.parsing.readings import Reading, Unreadable
from cga_service.simulators.paths import is_absolute
from cga_service.simulators.spec import CommandSpec
from cga_service.system.processes import signal_name
from cga_service.system.supervision.launcher import CommandExit, CommandLauncher

DESIGN_FILE = "design.json"

_OUTSIDE_SIGNALS = ("SIGTERM", "SIGKILL", "SIGINT", "SIGHUP")
"""A scheduler or an operator ends a solver with these, which says nothing about the design."""
_MOST_LISTED_FIELDS = 10
_DISK_PROBE_BYTES = 65536  # a disk that cannot take this much counts as full


class _CommandFailure(NamedTuple):
    kind: Literal["failed", "lost", "transient"]
    cause: str
    advice: str | None = None


class CommandSimulator(Simulator):
    """Checks its table when it is made, and the files and programs of this machine in `prepare`."""

    enforces_timeout = True
    folder: Path

    def __init__(self, spec: CommandSpec, problem: Problem, folder: Path, name: str) -> None:
        self.spec, self.problem = spec, problem
        self.timeout, self.folder = spec.timeout, folder.absolute()
        self.last_folder: Path | None = None
        """The folder of the latest trial, if it was kept."""
        self.last_readings: dict[str, Reading] = {}
        """How the outputs of the latest complete trial were read."""
        self.field_doubts: dict[str, str] = {}
        """Warnings about fields, by their subject. Those of templates come with `prepare`."""
        self._original_folder = self.folder
        self._names = field_names(problem)
        with within("command"):
            self._steps = [CommandStep(words, problem) for words in spec.command]
            self._check_formats([item for step in self._steps for item in step.templates])
        with within("env"):
            self._env = {key: Template(text, self._names) for key, text in spec.env.items()}
            self._check_formats(list(self._env.values()))
        self._dakota = None
        if spec.dakota:
            with within("dakota"):
                self._dakota = DakotaFiles(problem, spec)
        self._reader = ResultReader(spec, problem, self._dakota)
        self._workdir = Workdir(Path.cwd() / f"{name}.trials", chosen=False)
        if spec.workdir:
            self._workdir = Workdir(self.folder / os.path.expanduser(spec.workdir), chosen=True)
        if spec.ship is not None:
            sources = [*spec.templates.values(), *(p.source for p in (*spec.files, *spec.links))]
            self.ship = [*spec.ship, *filter(_is_shipped, sources)]
        self._hooks = Hooks(spec.check, spec.setup)
        self._launcher = CommandLauncher()
        self._inputs: InputFiles | None = None
        self._programs: list[str] = []

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_inputs": None}

    def moved_to(self, folder: Path) -> Self:
        moved = super().moved_to(folder)
        moved._hooks = copy.copy(self._hooks)
        return moved

    def files(self) -> list[Path]:
        work = self.spec.workdir
        return [path for path in super().files() if not (work and path.is_relative_to(work))]

    def prepare(self) -> None:
        if self._inputs is not None:
            return
        spec = self.spec
        templates = {name: self._source(path) for name, path in spec.templates.items()}
        files, links = (
            [item._replace(source=self._source(item.source)) for item in listed]
            for listed in (spec.files, spec.links)
        )
        inputs = InputFiles(self.folder, templates, files, links, self._names, spec.delimiters)
        inputs.check_links(self._own_files())
        for path, template in inputs.templates.items():
            try:
                self._check_formats([template], path.name)
            except InputError as error:
                raise SimulatorError.like(error).at(path).at("templates") from None
        if spec.stdin and spec.stdin.partition("/")[0] not in {DESIGN_FILE, ".", *inputs.top_names}:
            raise SimulatorError(
                f"{spec.stdin} is not among the templates or the files", place="stdin"
            )
        self._hooks.load(self.folder)  # first, as a set-up may put the solver on the PATH
        search_path = self._environment(next(self._sample_fields())).get("PATH")
        preferred = inputs.top_files if self._dakota else ()
        self._programs = [
            step.locate(
                self._study_fields(), search_path, inputs.top_names, preferred, first=not index
            )
            for index, step in enumerate(self._steps)
        ]
        if spec.workdir:
            try:
                self._workdir.remove(self._workdir.make(0))
            except OSError as error:
                raise SimulatorError(error.strerror, place=spec.workdir).at("workdir") from None
        if spec.keep != "all":
            self._workdir.sweep()
        self._inputs = inputs

    def run(self, trials: Sequence[Trial]) -> list[Outcome]:
        self.prepare()
        return [self._run_one(trial) for trial in trials]

    def close(self) -> None:
        self._launcher.close()

    def unused_variables(self) -> list[str]:
        """Variables that no template or argument names, if others are. Call it after `prepare`."""
        used = self._used_fields()
        for name in {*used, *self.problem.derivations.values()}.intersection(self.problem.derived):
            used.update(self.problem.derived_values.variables[name])
        unused = [name for name in self.problem.variables if name not in used]
        by_fields = self.spec.templates or len(unused) < len(self.problem.variables)
        return unused if by_fields and not self._dakota else []

    def _used_fields(self) -> set[str]:
        assert self._inputs is not None
        templates = [*self._inputs.templates.values(), *self._env.values()]
        templates += [template for step in self._steps for template in step.templates]
        names = {name for template in templates for name in template.names}
        for name, size in self.problem.variable_sizes.items():
            names.update(row_names(name, size) if name in names else ())
        arrays = {row[0] for row in filter(None, map(split_row, names))}
        return names | (arrays & self.problem.derived.keys())

    def _run_one(self, trial: Trial) -> Outcome:
        self.last_folder = None
        try:
            # Only this study file's own values reach a command, whatever a server hands out.
            design = self.problem.design(codes := self.problem.admitted_codes(trial.design))
        except InputError as error:
            return Outcome(trial.id, "failed", error=f"not a design of this study: {error}")
        if refusal := self._hooks.refusal(trial.id, design):
            return refusal
        derived, faults = self.problem.with_derived(codes, {})
        derived = gathered(derived, self._limited_fields(derived))
        for name in sorted(self._used_fields().intersection(faults)) if faults else ():
            if not self.problem.derived_values.inputs[name]:
                return Outcome(trial.id, "failed", error=faults[name])
        keep = self.spec.keep == "all"
        try:
            folder = self._workdir.make(int(trial.id), keep_all=keep)
        except OSError as error:
            raise SimulatorError(f"cannot make a trial's folder: {error}") from None
        claim, replaceable = Claim(folder), False
        try:
            failure = self._execute(int(trial.id), design, derived, folder)
            if failure is None:
                try:
                    outputs, self.last_readings = self._reader.read(folder, codes)
                    return Outcome(trial.id, "complete", outputs, warnings=self._doubts())
                except Unreadable as error:
                    failure = _CommandFailure("failed", str(error))
            if _disk_is_full(folder):
                raise SimulatorError(f"the disk that holds {folder.parent} is full")
            failure = self._transient_or(failure, folder)
            keep = self.spec.keep != "none"
            # A trial that is complete already is a control, which an outage fails again and again.
            replaceable = failure.kind != "failed" or trial.state == "complete"
            message = _failure_message(failure, folder, keep)
            return Outcome(trial.id, failure.kind, error=message, warnings=self.field_doubts)
        finally:
            claim.end(replaceable=keep and replaceable)
            if keep:
                self.last_folder = folder
            else:
                self._workdir.remove(folder)

    def _limited_fields(self, derived: Outputs) -> dict[str, int]:
        """The sizes of the derived arrays that came by their rows, as a constraint names those."""
        arrays = self.problem.arrays.items()
        return {
            n: len(rows) for n, rows in arrays if n in self.problem.derived and rows[0] in derived
        }

    def _execute(
        self, trial_id: int, design: Design, derived: Outputs, folder: Path
    ) -> _CommandFailure | None:
        """Write the trial's files, and run each step. `None` means that all of them succeeded."""
        assert self._inputs is not None
        own = {"trial_id": trial_id, "trial_dir": str(folder), "seed": trial_seed(trial_id, design)}
        values = WithArrays({**self._study_fields(), **own, **derived, **design})
        environment = self._environment(values) | {"PWD": str(folder)}
        stdin = self.spec.stdin or (None if self._dakota else DESIGN_FILE)
        last_arguments, tag = [], f".{trial_id}" * self.spec.file_tag
        try:
            self._inputs.write(folder, values, self._own_files())
            if DESIGN_FILE not in self.spec.templates:
                (folder / DESIGN_FILE).write_text(json.dumps(design) + "\n", "utf-8")
            if self._dakota:
                parameters, results = self.spec.parameters_file + tag, self._reader.file + tag
                last_arguments = [parameters, results]
                (folder / results).unlink(missing_ok=True)  # a copy of an old run's
                (folder / parameters).unlink(missing_ok=True)
                (folder / parameters).write_text(self._dakota.parameters(trial_id, design), "utf-8")
                environment |= {
                    "DAKOTA_PARAMETERS_FILE": parameters,
                    "DAKOTA_RESULTS_FILE": results,
                    "PATH": f"{folder}{os.pathsep}{environment['PATH']}",
                }
        except OSError as error:
            raise SimulatorError(f"cannot write a trial's files in {folder}: {error}") from None
        began, failure = time.monotonic(), None
        for step, program in zip(self._steps, self._programs, strict=True):
            arguments = [str(folder / program), *step.arguments(values)]
            arguments += last_arguments if step is self._steps[-1] else []
            left = None if self.timeout is None else self.timeout - (time.monotonic() - began)
            ended = self._launcher.run(
                arguments,
                folder,
                environment,
                stdin=folder / stdin if stdin else None,
                stdout=folder / STDOUT,
                stderr=folder / STDERR,
                timeout=left,
            )
            if ended.status not in self.spec.exit_codes:
                failure = self._failure_of(step, program, ended, folder)
                break
        if tag:  # every trial's results are read under one name
            with suppress(OSError):
                (folder / (self._reader.file + tag)).replace(folder / self._reader.file)
        return failure

    def _failure_of(
        self, step: CommandStep, program: str, ended: CommandExit, folder: Path
    ) -> _CommandFailure:
        if ended.timed_out:
            return _CommandFailure("failed", f"timed out after {self.timeout:g} s")
        if ended.error:
            hint = "a script needs a #! line that names an installed interpreter, and LF line ends"
            cause = f"{step.name} did not start: {ended.error}"
            if is_absolute(program):  # the same for every design
                raise SimulatorError(f"{cause} ({hint})")
            return _CommandFailure("failed", cause, hint)
        if ended.status is None:
            return _CommandFailure("lost", str(ended.lost))
        if ended.status >= 0:
            cause = f"{step.name} exited with status {ended.status}"
            if ended.status in self.spec.transient_exit_codes:
                return _CommandFailure("transient", cause)
            return _CommandFailure("failed", cause, step.advice(self.folder, folder))
        name = signal_name(-ended.status) or str(-ended.status)
        kind: Literal["lost", "failed"] = "lost" if name in _OUTSIDE_SIGNALS else "failed"
        return _CommandFailure(kind, f"{step.name} was ended by signal {name}")

    def _transient_or(self, failure: _CommandFailure, folder: Path) -> _CommandFailure:
        """Only a run that has failed is searched, as a solver may wait for a licence and go on."""
        with suppress(Unreadable):
            if line := self._reader.find(folder, self.spec.transient_pattern):
                return _CommandFailure("transient", f"the solver reported a passing fault: {line}")
        return failure

    def _own_files(self) -> set[str]:
        """What each trial writes anew. No copy or link may stand in for one."""
        parameters = [self.spec.parameters_file] if self._dakota else []
        return {*self._reader.files, *parameters, DESIGN_FILE, STDOUT, STDERR}

    def _doubts(self) -> dict[str, str]:
        doubted = {name: r.doubt for name, r in self.last_readings.items() if r.doubt}
        wanted = (*self.problem.simulated_outputs, *self.problem.arrays, *self.spec.patterns)
        outputs = {
            name: f"output {name!r} {text}" for name, text in doubted.items() if name in wanted
        }
        return self.field_doubts | outputs

    def _study_fields(self) -> dict[str, Any]:
        return {"study_dir": str(self.folder), "python": sys.executable}

    def _environment(self, values: dict[str, Any]) -> dict[str, str]:
        environment = {**os.environ, **{key: item.fill(values) for key, item in self._env.items()}}
        if self._dakota:  # which puts its start folder first, and the work folder before that
            environment["PATH"] = f"{self.folder}{os.pathsep}{environment.get('PATH', os.defpath)}"
        return environment

    def _source(self, path: str) -> str:
        """A file outside the study's folder is not shipped, and stays where it was."""
        return path if _is_shipped(path) else os.path.normpath(self._original_folder / path)

    def _sample_fields(self) -> Iterator[dict[str, Any]]:
        """Values for the fields, which between them hold every type that a trial can."""
        first = self._study_fields() | {"trial_id": 1, "seed": 1, "trial_dir": str(self.folder)}
        first |= self.problem.derived_values.samples if self.problem.derived else {}
        options: dict[str, Sequence[Any]] = {}
        for name, variable in self.problem.variables.items():
            if isinstance(variable, Discrete | Choice):
                listed = variable.values if isinstance(variable, Discrete) else variable.choices
                options[name] = list({type(value): value for value in listed}.values())
            else:
                options[name] = [variable.low]
        for index in range(max(map(len, options.values()))):
            rows = {name: items[index % len(items)] for name, items in options.items()}
            yield WithArrays({**first, **gathered(rows, self.problem.variable_sizes)})

    def _check_formats(self, templates: Sequence[Template], file: str = "") -> None:
        """Refuse a format that would not suit some trial's value, before any budget is spent."""
        for values in self._sample_fields():
            for template in templates:
                template.fill(values)
        faults = []
        for field in (field for template in templates for field in template.fields):
            place = f"line {field.line}: " if file else ""
            try:
                variable = variable_of(field.name, self.problem)
                if variable and (doubt := check_field(field, variable, in_file=bool(file))):
                    message = f"{file}: {place}{doubt}" if file else doubt
                    self.field_doubts.setdefault(f"{file} {field.text}", message)
            except InputError as error:
                faults.append(error.at(f"line {field.line}") if file else error)
        if faults:
            listed = "; ".join(str(fault.with_remedy("")) for fault in faults[:_MOST_LISTED_FIELDS])
            raise InputError(listed, remedy=faults[0].remedy)


def _is_shipped(path: str) -> bool:
    return not is_absolute(path) and ".." not in Path(path).parts


def _disk_is_full(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(_DISK_PROBE_BYTES))
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False


def _failure_message(failure: _CommandFailure, folder: Path, kept: bool) -> str:
    """The cause on a line of its own, by which failures are grouped, then the ends of the logs."""
    lines = [failure.cause, *([failure.advice] if failure.advice else [])]
    for title, name in (("standard output", STDOUT), ("standard error", STDERR)):
        if end := tail(folder / name):
            lines += [f"end of {title}:", *(f"  {line}" for line in end)]
    return "\n".join([*lines, f"its files are kept in {folder}"] if kept else lines)
