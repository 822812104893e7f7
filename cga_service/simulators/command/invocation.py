"""A command's steps, from the words of the study file to the arguments of one trial."""

import os
import re
import shlex
import shutil
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from cga_service.model.arrays import WithArrays, rows_of
from cga_service.model.errors import InputError, SimulatorError
from cga_service.model.problem import Problem
from cga_service.model.variables import Variable
from cga_service.simulators.command.templates import Template
from cga_service.simulators.paths import is_absolute, portable

STUDY_FIELDS = ("study_dir", "python")
"""The names, beside the variables, that a field may hold and that no trial changes."""
TRIAL_FIELDS = ("trial_dir", "trial_id", "seed")
"""Those that differ from trial to trial."""

_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "cmd", "powershell", "pwsh")
_RUN_CODE_FLAG = re.compile(r"-[a-z]*c|/c|-command", re.IGNORECASE)  # as in sh -c CODE
_SCRIPT_NAME = re.compile(r".*\.(py|sh|js|pl|rb|jl|m|r|tcl|jar|ps1)", re.IGNORECASE)


def field_names(problem: Problem) -> list[str]:
    """What a template or an argument may name."""
    derived = problem.derived_values.samples if problem.derived else {}
    names = [*problem.variables, *problem.variable_sizes, *derived, *rows_of(WithArrays(derived))]
    return [*dict.fromkeys(names), *STUDY_FIELDS, *TRIAL_FIELDS]


def variable_of(field: str, problem: Problem) -> Variable | None:
    """The variable whose values a field takes. The rows of an array are alike."""
    return problem.variables.get(f"{field}[0]" if field in problem.variable_sizes else field)


class CommandStep:
    """A program and its arguments. A value is one argument, or part of one, and never code."""

    def __init__(self, words: Sequence[str], problem: Problem) -> None:
        self._words = [
            portable(word) if index == 0 or word.startswith("{study_dir}") else word
            for index, word in enumerate(words)
        ]
        names = field_names(problem)
        self.templates = [Template(word, names) for word in self._words]
        self.name = PureWindowsPath(self._words[0]).name.replace("{python}", "python")
        if not self.templates[0].names <= set(STUDY_FIELDS) - {
            *problem.variables,
            *problem.variable_sizes,
            *problem.derived,
        }:
            raise InputError(f"the program, {words[0]!r}, must be the same for every design")
        self._refuse_values_as_code(problem)

    def locate(
        self,
        fixed: Mapping[str, str],
        search_path: str | None,
        local: Collection[str],
        preferred: Collection[str],
        first: bool,
    ) -> str:
        """The program's path: absolute, or relative to the trial's folder if it is in `local`.

        The `preferred` files of that folder go before their namesakes on the PATH.
        A step that is not the `first` may also run `./program` that an earlier one makes.
        """
        program, folder = self.templates[0].fill(fixed), Path(fixed["study_dir"])
        for word, template in zip(self._words[1:2], self.templates[1:2], strict=True):
            is_script = word.startswith("{study_dir}") and _SCRIPT_NAME.fullmatch(word)
            known = is_script and template.names <= set(STUDY_FIELDS)
            if known and not os.path.exists(script := template.fill(fixed)):
                raise SimulatorError("no such file", place=script).at("command")
        if program in preferred:
            return program
        if "/" not in program and (found := shutil.which(program, path=search_path)):
            return os.path.abspath(found)
        if not is_absolute(program) and program.removeprefix("./").split("/")[0] in local:
            return program
        if found := shutil.which(folder / program):
            return found
        if os.path.isfile(folder / program):
            raise SimulatorError(
                f"{folder / program} is not executable",
                place="command",
                remedy="make it so (chmod +x), or put its interpreter before it",
            )
        if not first and program.startswith("./"):
            return program
        searched = "" if is_absolute(program) else f" in {folder}"
        if "/" not in program:
            searched += " or on the PATH"
        has_space = " " in self._words[0]
        raise SimulatorError(
            f"there is no program {program!r}{searched}",
            place="command",
            remedy="each argument is an item of its own in the list" if has_space else "",
        )

    def arguments(self, values: Mapping[str, Any]) -> list[str]:
        return [word for template in self.templates[1:] for word in template.words(values)]

    def advice(self, study_folder: Path, trial_folder: Path) -> str | None:
        """The usual cause of a first failure: a file named as if the command ran beside it."""
        for word in self._words[1:]:
            if os.path.isfile(study_folder / word) and not os.path.exists(trial_folder / word):
                return (
                    f"{word} is beside the study file, but a trial runs in a folder of its own: "
                    f'write "{{study_dir}}/{word}", or list it under files'
                )
        return None

    def _refuse_values_as_code(self, problem: Problem) -> None:
        """Refuse a choice with a shell's special characters, in a word that a shell will run."""
        program = PureWindowsPath(self.name.lower())
        scripts = self.templates[1:] if program.suffix in (".bat", ".cmd") else []
        if program.stem in _SHELLS:
            pairs = zip(self._words, self.templates[1:], strict=False)
            scripts = [template for before, template in pairs if _RUN_CODE_FLAG.fullmatch(before)]
        for field in (field for script in scripts for field in script.fields):
            if field.separator == "lines":
                raise InputError(f"a shell would run each row of {field.text} as a command")
        for name in sorted({name for script in scripts for name in script.names}):
            for choice in map(str, getattr(variable_of(name, problem), "choices", ())):
                if shlex.quote(choice) != choice:
                    raise InputError(
                        f"a shell would read {name}'s choice {choice!r} as code",
                        remedy=f"pass {{{name}}} as an argument of its own, through env, or in a "
                        "template",
                    )
