"""From a finished trial's folder to its outputs, or to the reason that there are none."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from cga_service.model.arrays import not_one_number, spread
from cga_service.model.errors import InputError, within
from cga_service.model.missing import may_lack_objective
from cga_service.model.problem import Outputs, Problem
from cga_service.model.spec import is_number
from cga_service.simulators.command.dakota import DakotaFiles
from cga_service.simulators.command.trial_folder import STDERR, STDOUT
from cga_service.simulators.parsing.json_paths import read_json
from cga_service.simulators.parsing.lines import read_lines
from cga_service.simulators.parsing.matches import compiled
from cga_service.simulators.parsing.patterns import Pattern
from cga_service.simulators.parsing.readings import NotANumber, Reading, Unreadable
from cga_service.simulators.parsing.sections import first_match
from cga_service.simulators.spec import CommandSpec

T = TypeVar("T")


class ResultReader:
    def __init__(self, spec: CommandSpec, problem: Problem, dakota: DakotaFiles | None) -> None:
        self._spec, self._problem, self._dakota = spec, problem, dakota
        self.file = spec.output or ("results.out" if dakota else STDOUT)
        self.files = {self.file, *(p.file for p in spec.patterns.values() if p.file)}
        """Every file that outputs are read from."""
        self._format = spec.format or (None if spec.patterns else "json")
        self._array_of = {row: name for name, rows in problem.arrays.items() for row in rows}
        inputs = set(problem.simulated_outputs) - set(problem.outputs)
        self._indexed = {name: name.partition("[")[0] for name in inputs if name.endswith("]")}
        """For each row that only a derived value uses, its array."""
        self._reduced = problem.formulas.sizes.in_extremes() if problem.derived else set()
        self._simulated = [name for name in problem.outputs if name not in problem.derivations]
        self._arrays = {
            name: rows for name, rows in problem.arrays.items() if name not in problem.derived
        }
        with within("patterns"):
            self._patterns = {name: self._settled(name, p) for name, p in spec.patterns.items()}
        if not (dakota or self._format):
            for name in problem.simulated_outputs:
                whole = self._array_of.get(name) or self._indexed.get(name, name)
                if name not in spec.patterns and whole not in spec.patterns:
                    raise InputError(
                        f"patterns: there is none for the output {whole!r}; add one, or set the "
                        "format in which the other outputs are written"
                    )

    def read(self, folder: Path, codes: Sequence[float] = ()) -> tuple[Outputs, dict[str, Reading]]:
        """The outputs, and how each was read. Derived values need the design's `codes`.

        Raises `Unreadable` unless the study would take these outputs as a result.
        """
        if line := self.find(folder, self._spec.failure_pattern):
            raise Unreadable(f"the solver reported a failure: {line}")
        readings = _from(folder, self.file, self._read_format)
        for reading in readings.values():
            reading.file = _title(self.file)
        absent: dict[str, str] = {}
        for name, pattern in self._patterns.items():
            file = pattern.file or self.file
            try:
                found = _from(folder, file, partial(pattern.read, style=self._spec.numbers))
            except Unreadable as error:
                # A solver that stops at a broken constraint may never write the objective.
                absent[name] = str(error)
                continue
            if found and (found.matches or name not in readings):
                readings[name], found.file = found, _title(file)
                if pattern.column is not None:
                    _place_fault(found)
                self._doubt_one_of_many(name, found)
        outputs = {name: reading.value for name, reading in readings.items()}
        return self._accepted(outputs, absent, codes), readings

    def find(self, folder: Path, pattern: str | None) -> str | None:
        """The first line that matches, in the logs or the files that outputs are read from."""
        for name in dict.fromkeys((STDERR, STDOUT, *sorted(self.files))) if pattern else ():
            if (folder / name).is_file():
                line = _from(folder, name, lambda path: first_match(path, compiled(str(pattern))))
                if line is not None:
                    return line or "(a blank line)"
        return None

    def _settled(self, name: str, pattern: Pattern) -> Pattern:
        used = self._problem.array_inputs.get(name)
        is_array = name in self._arrays or bool(used and used.is_certain)
        try:
            settled = pattern.taking("all" if is_array or used else "last")
        except ValueError as error:
            raise InputError(error, place=name) from None
        if name in self._problem.outputs and settled.take == "all":
            raise InputError('take = "all" needs a constraint with a size', place=name)
        if is_array and settled.take != "all":
            raise InputError(
                f"it is an array, and take = {settled.take!r} gives one number",
                place=name,
                remedy="if it is one for all rows, give it size = 1 under outputs" * bool(used),
            )
        return settled

    def _doubt_one_of_many(self, name: str, reading: Reading) -> None:
        """`max` takes one number too, so nothing else would show that it got only the last."""
        is_default = self._spec.patterns[name].take is None and self._patterns[name].take == "last"
        if is_default and reading.matches > 1 and name in self._reduced:
            reading.doubt = reading.doubt or (
                f"is the last of {reading.matches:,} values, and min or max is taken of it; "
                'give its pattern take = "all", or "last" if that is meant'
            )

    def _read_format(self, path: Path) -> dict[str, Reading]:
        problem, style = self._problem, self._spec.numbers
        if self._dakota:
            return self._dakota.results(path, style)
        if self._format == "json":
            return {name: Reading(value) for name, value in read_json(path).items()}
        if self._format == "lines":
            arrays = {*self._arrays, *problem.array_inputs}
            return read_lines(path, problem.simulated_outputs, arrays, style)
        return {}

    def _accepted(
        self, outputs: Outputs, absent: dict[str, str], codes: Sequence[float]
    ) -> Outputs:
        """Fail here what the study would fail, while the folder and the log are still at hand."""
        problem = self._problem
        for name, rows in self._arrays.items():
            if rows[0] not in outputs and not isinstance(outputs.get(name), list):
                self._require(name, outputs, absent)
        try:
            outputs = dict(spread(self._simulated, outputs))
        except InputError as error:
            raise Unreadable(str(error)) from None
        # The study computes derived values itself, so these are only for the checks.
        whole, faults = problem.with_derived(codes, outputs)
        for name in problem.constraints:
            self._require_derived(name, outputs, absent, faults)
            self._require(name, whole, absent)
        for name in problem.objectives:
            value = whole.get(name)
            missing = value is None or value != value or isinstance(value, NotANumber)
            if not (missing and may_lack_objective(problem, whole)):
                self._require_derived(name, outputs, absent, faults)
                self._require(name, whole, absent)
        return {name: value for name, value in outputs.items() if not isinstance(value, NotANumber)}

    def _require_derived(
        self, name: str, outputs: Outputs, absent: dict[str, str], faults: dict[str, str]
    ) -> None:
        """Where an input's pattern failed, that says more than the derived value's own fault."""
        if name in faults:
            for key in self._problem.derived_values.inputs[self._problem.derivations[name]]:
                is_unread = key in self._patterns or isinstance(outputs.get(key), NotANumber)
                if is_unread and not isinstance(outputs.get(key), list):
                    self._require(key, outputs, absent)
            raise Unreadable(faults[name])

    def _require(self, name: str, outputs: Outputs, absent: dict[str, str]) -> None:
        value = outputs.get(name)
        if isinstance(value, NotANumber):
            raise Unreadable(f"output {name!r} {value}")
        if value is None and name in absent:
            raise Unreadable(f"output {name!r} is missing: {absent[name]}")
        if value is None and name in outputs:
            raise Unreadable(f"output {name!r} is null")
        if value is None:
            came = [key for key, item in outputs.items() if not isinstance(item, NotANumber | None)]
            why = ""
            if pattern := self._patterns.get(name):
                found = "its pattern matches nothing" if pattern.pattern else "there is no value"
                why = f": {found} in {_title(pattern.file or self.file)}"
                if pattern.column is not None and not pattern.no_rows:
                    why += "; if its table may have no rows, set no_rows"
            listed = ", ".join(came) or "none"
            raise Unreadable(f"output {name!r} is missing{why} (outputs that came: {listed:.300})")
        if not is_number(value):
            raise Unreadable(not_one_number(name, value))
        if not abs(value) < math.inf or abs(value) >= 2**1024:
            raise Unreadable(f"output {name!r} is {value!s:.40}")


def _place_fault(reading: Reading) -> None:
    """A table has many lines, so say which one holds no number."""
    value = NotANumber("is nan") if reading.value != reading.value else reading.value
    if isinstance(value, NotANumber) and reading.line:
        number, text = reading.line
        row = "" if repr(text) in value else f", in the row {text!r}"
        reading.value = NotANumber(f"({reading.file}, line {number}) {value}{row}")


def _from(folder: Path, name: str, read: Callable[[Path], T]) -> T:
    try:
        return read(folder / name)
    except FileNotFoundError:
        raise Unreadable(f"the command did not write {name}") from None
    except OSError as error:
        raise Unreadable(f"{_title(name)}: {error.strerror}") from None
    except Unreadable as error:
        raise Unreadable(f"{_title(name)}: {error}") from None


def _title(name: str) -> str:
    return "standard output" if name == STDOUT else name
