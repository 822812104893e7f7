"""What reading a solver's text gives: a value, where it stood, and any doubt about it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_LONGEST_QUOTE = 160
_MOST_EXAMPLES = 5  # of each kind of line that is passed over
_NO_DIGITS = str.maketrans("", "", "0123456789 -")

FAILURE_WORDS = re.compile(
    r"(?i:\b(?:diverg\w*|fail(?:ed|ure)?|aborted|undefined|unavailable|unconverged|invalid|singular"
    r"|overflow|crashed|fatal|traceback|n/a|not (?:converged?|available|computed|found))\b"
    r"|\A\W*+error:|\A(?:err|error|none|null|[-+]?∞|\*\*)\s*+\Z)|\?{2,}|#[A-Z/0]{3,}[!?]?"
)
"""What solvers and spreadsheets print in the place of a value that they do not have."""


class Unreadable(Exception):
    """The solver's text does not hold its outputs. The design has failed."""


class NotANumber(str):
    """Stands where an output should be, and says what was found there."""


class Printed(NamedTuple):
    """One number of a solver's text."""

    value: float | NotANumber
    text: str = ""
    doubt: str | None = None
    """Why it may mean another value, and how to settle that. It follows an output's name."""


class Block(NamedTuple):
    """A stretch of a file, small enough to hold."""

    text: str
    first_line: int
    section: int = 0

    def line_at(self, position: int) -> tuple[int, str]:
        """The number and the text of the line that holds this position."""
        start = max(self.text.rfind("\n", 0, position) + 1, position - _LONGEST_QUOTE // 2)
        line = self.text[start : start + _LONGEST_QUOTE].partition("\n")[0].strip(" \t\0")
        return self.first_line + self.text.count("\n", 0, position), line


@dataclass(slots=True)
class Sample:
    """A place at which an output's value stands. Most are never read, so `read` does that."""

    block: Block
    position: int
    read: Callable[[], Printed]
    time: float = 0.0
    """Its row's value in the window's column, or NaN if the row cannot be read."""
    is_aside: bool = False
    """It is no value of the output, and only carries a doubt."""


@dataclass(slots=True)
class PassedOver:
    """The lines of a table that gave no value: how many of each kind, and a few that differ."""

    counts: dict[str, int] = field(default_factory=dict)
    examples: dict[str, dict[str, tuple[int, str]]] = field(default_factory=dict)
    """For each kind, a line's number and text by its wording."""

    def add(self, kind: str, number: int, text: str) -> None:
        if not text.strip(" \t\n\0"):
            return
        self.counts[kind] = self.counts.get(kind, 0) + 1
        if len(examples := self.examples.setdefault(kind, {})) < _MOST_EXAMPLES:
            number, text = Block(text.lstrip(), number).line_at(0)
            examples.setdefault(text.translate(_NO_DIGITS), (number, text))


@dataclass(slots=True)
class Reading:
    """An output as it was read. `cga check` shows the rest of the fields."""

    value: Any
    printed: str = ""
    line: tuple[int, str] | None = None
    """The line that gave the value, or for a mean or a sum the last that went into it."""
    matches: int = 1
    """How many values there were to choose from."""
    doubt: str | None = None
    how: str = ""
    """How the value came of them, as in "the max"."""
    file: str = ""
    passed: PassedOver | None = None
