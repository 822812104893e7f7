"""The keys of a study file's [simulator] table."""

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any, Literal, Self

import pydantic

from cga_service.model.errors import InputError
from cga_service.model.spec import Positive, Spec, Whole, is_number
from cga_service.simulators.parsing.matches import compiled
from cga_service.simulators.parsing.patterns import Pattern
from cga_service.simulators.parsing.spellings import USUAL, NumberStyle
from cga_service.simulators.paths import Placement, StudyPath, TrialPath, placements, portable

_SHELL_SYNTAX = ("<", ">", ">>", "2>", "2>&1", "|", "&&", "||")


class _SimulatorSpec(Spec):
    timeout: Positive | None = None
    check: str | None = None
    setup: str | None = None
    ship: list[TrialPath] | None = None


class FunctionSpec(_SimulatorSpec):
    function: str
    vectorized: pydantic.StrictBool = False


class CommandSpec(_SimulatorSpec):
    command: list[list[str]]
    """One or more steps, each a program and its arguments."""
    templates: dict[TrialPath, StudyPath] = {}
    """For each file to write in the trial's folder, its template."""
    delimiters: tuple[str, str] = ("{", "}")
    files: list[Placement] = []
    links: list[Placement] = []
    stdin: TrialPath | None = None
    env: dict[str, str] = {}
    output: TrialPath | None = None
    format: Literal["json", "lines"] | None = None
    patterns: dict[str, Pattern] = {}
    numbers: NumberStyle = USUAL
    failure_pattern: str | None = pydantic.Field(default=None, min_length=1)
    exit_codes: list[Whole] = pydantic.Field(default=[0], min_length=1)
    transient_pattern: str | None = pydantic.Field(default=None, min_length=1)
    transient_exit_codes: list[Whole] = []
    dakota: Literal["standard", "aprepro"] | None = None
    parameters_file: TrialPath = "params.in"
    file_tag: pydantic.StrictBool = False
    analysis_components: list[str] = []
    parameters: list[str] | None = None
    responses: list[str] | None = None
    workdir: StudyPath | None = None
    keep: Literal["failed", "all", "none"] = "failed"

    @pydantic.field_validator("command", mode="plain")
    @classmethod
    def _steps(cls, given: Any) -> list[list[str]]:
        if not isinstance(given, list) or not given:
            raise ValueError(
                f'expected a list such as ["solver", "-i", "input.txt"], not {given!r}: '
                "no shell splits it"
            )
        steps = given if all(isinstance(step, list) and step for step in given) else [given]
        for word in (word for step in steps for word in step):
            if word in _SHELL_SYNTAX:
                raise ValueError(
                    f"no shell reads {word!r}; use stdin and output, or a list of commands"
                )
        return [[_word(word) for word in step] for step in steps]

    @pydantic.field_validator("templates", mode="before")
    @classmethod
    def _named_templates(cls, given: Any) -> Any:
        """A list's files keep their names, less a last `.template`."""
        listed = [given] if isinstance(given, str) else given
        if not isinstance(listed, list) or not all(isinstance(name, str) for name in listed):
            return given
        named = {PureWindowsPath(portable(n)).name.removesuffix(".template"): n for n in listed}
        if len(named) < len(listed):
            raise ValueError('two have one name; give a table of "file to write" = "template"')
        return named

    @pydantic.field_validator("delimiters", mode="plain")
    @classmethod
    def _marks(cls, given: Any) -> tuple[str, str]:
        marks = given if isinstance(given, list) and len(given) == 2 else [None]
        if not all(isinstance(mark, str) and mark.split() == [mark] for mark in marks):
            raise ValueError(
                f'expected two marks without spaces, as in ["<<", ">>"], not {given!r}'
            )
        return given[0], given[1]

    @pydantic.field_validator("files", "links", mode="plain")
    @classmethod
    def _placements(cls, given: Any) -> list[Placement]:
        return placements(given)

    @pydantic.field_validator("numbers", mode="plain")
    @classmethod
    def _number_style(cls, given: Any) -> NumberStyle:
        return NumberStyle.parse(given)

    @pydantic.field_validator("env", mode="before")
    @classmethod
    def _environment(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for name in given:
            if not name or "=" in name or "\0" in name:
                raise ValueError(f"{name!r} cannot name an environment variable")
        return {name: _word(value) for name, value in given.items()}

    @pydantic.field_validator("patterns", mode="plain")
    @classmethod
    def _patterns(cls, given: Any) -> dict[str, Pattern]:
        if not isinstance(given, Mapping):
            raise ValueError(f"expected a table with a pattern for each output, not {given!r}")
        patterns = {}
        for name, item in given.items():
            try:
                patterns[name] = Pattern.parse({"pattern": item} if isinstance(item, str) else item)
            except InputError as error:
                raise error.at(name) from None
        return patterns

    @pydantic.field_validator("failure_pattern", "transient_pattern")
    @classmethod
    def _expression(cls, pattern: str) -> str:
        compiled(pattern)
        return pattern

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        for code in sorted({*self.exit_codes} & {*self.transient_exit_codes}):
            raise ValueError(f"{code} is among both exit_codes and transient_exit_codes")
        if self.dakota and self.format:
            raise ValueError("format does not go with dakota, whose results file has its own")
        for key in (
            "parameters_file",
            "file_tag",
            "analysis_components",
            "parameters",
            "responses",
        ):
            if key in self.model_fields_set and not self.dakota:
                raise ValueError(f'{key} needs dakota = "standard" or "aprepro"')
        return self


def _word(value: Any) -> str:
    if not (isinstance(value, str) or is_number(value)) or "\0" in str(value):
        raise ValueError(f"expected a text, not {value!r}")
    return str(value)
