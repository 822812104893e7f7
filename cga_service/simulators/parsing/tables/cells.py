"""One line by itself: its words and numbers, and its cells once a delimiter is known."""

import csv
import re
from functools import cached_property

from cga_service.simulators.parsing.readings import Block
from cga_service.simulators.parsing.spellings import NumberStyle

SPACES, WIDE_SPACES = " ", "  "  # the second is for headings and names of several words
MARKS = ("\t", ";", "|", ",")

# It starts like a number, as a date does, but is no unit such as 1/s or 10^6.
is_numeric = re.compile(
    r"(?!1/[a-z]|10\^)[-+\u2013\u2212]?(?:[.,]?\d|(?:nan|inf|infinity)\b)|\*{3}", re.IGNORECASE
).match
is_fraction = re.compile(r"[-+\u2013\u2212]?(?:\d*+[.,]\d|\d++[.eEdD])").match

_LONGEST_ROW = 1_000_000
_RULE = re.compile(r"\s*+(?:[#%!](?![A-Z/0]{3})|//)|(?:[-+=_|,;:\"\s\0\x1a]|\*(?!\*))*+\Z")
_ASTERISKS = re.compile(r"[\s\0]*+\*{3,}+\s*+\Z")
# A cell ends where a minus sign or an overflow fills the next field.
_TOUCHING = (
    r"[-+]?[\d.]++(?:[eEdD][-+]?\d++|[-+]\d{3}(?!\d*\.))?(?=-\d*\.\d)"
    r"|[-+]?(?i:nan|inf(?:inity)?)(?=-\d*\.\d)|[A-Za-z]{3,}+(?=-\d\.\d+[ED])"
    r"|[\w.+-]++(?=\*{3})|\*{3,}"
)
_WORD = re.compile(rf'{_TOUCHING}|[^\s,;|"()\0\x1a]+(?:(?<=[^\W\d])\(\w+\))?')  # as in v(2)
_LABELLED = re.compile(r"(?:[^\d=:]|(?<=[^\W\d])\d++)*+(?:[=:]\s|(?<=\s)=)")
_DIGITS = re.compile(r"[-+]?\d[\d.]*+(?:[eEdD][-+]?\d+)?")
_WHOLE_CELL = re.compile(r"[^ \t()\n\0\x1a]+")  # OpenFOAM's brackets part cells too
_CELL = re.compile(f"{_TOUCHING}|{_WHOLE_CELL.pattern}")
_WIDE_CELL = re.compile(r"[^\s\0]+(?:\s[^\s\0]+)*")
_COMMA_BETWEEN_CELLS = re.compile(r"(?<!\d),|,(?!\d)|\.\d+,\d+\.")
_NUMBER_WITH_MARKS = re.compile(r"[-+]?\d[\d.,]*+(?:[eEdD][-+]?\d+)?")


class Line:
    def __init__(self, text: str, number: int, section: int) -> None:
        self.text, self.number, self._section = text, number, section
        self.is_too_long = len(text) > _LONGEST_ROW
        first = _WORD.search(text)
        self.is_named = not first or not is_numeric(first[0]) or first[0][0] == "*"
        """Whether it starts with anything but a number."""

    @property
    def is_rule(self) -> bool:
        """Or blank, or a comment."""
        return bool(_RULE.match(self.text))

    @property
    def is_asterisks(self) -> bool:
        return bool(_ASTERISKS.match(self.text))

    @property
    def quote(self) -> str:
        return repr(self.block.line_at(0)[1])

    @property
    def block(self) -> Block:
        return Block(self.text, self.number, self._section)

    @cached_property
    def words(self) -> list[str]:
        """Whatever parts them."""
        return _WORD.findall(self.text)

    @cached_property
    def numbers(self) -> list[str]:
        """Asterisks are an overflow, unless they frame a message."""
        is_framed = self.text.lstrip().startswith("*")
        return [w for w in self.words if is_numeric(w) and not (is_framed and not w.strip("*"))]

    @property
    def has_fraction(self) -> bool:
        return any(map(is_fraction, self.numbers))

    @property
    def is_labelled(self) -> bool:
        """Whether a `=` or a `:` comes before any number, as in "time step = 0.5"."""
        return bool(_LABELLED.match(self.text))

    @cached_property
    def wording(self) -> str:
        """What two lines share if they differ only in their numbers."""
        return _DIGITS.sub("0", " ".join(self.words))

    def cells(self, delimiter: str, *, touching: bool = True) -> list[str]:
        if delimiter == SPACES:
            return (_CELL if touching else _WHOLE_CELL).findall(self.text)
        cells = marked_cells(self.text, delimiter)
        if delimiter == "\t" and "(" in self.text:
            return [part for cell in cells for part in _WHOLE_CELL.findall(cell) or [""]]
        return cells


def spaced_cells(text: str, *, touching: bool = True) -> list[re.Match[str]]:
    return list((_CELL if touching else _WHOLE_CELL).finditer(text))


def wide_cells(text: str) -> list[re.Match[str]]:
    """Those that two or more spaces part."""
    return list(_WIDE_CELL.finditer(text))


def marked_cells(text: str, mark: str) -> list[str]:
    text = text.strip("\n\0\x1a")
    if mark == "|":
        text = text.strip().removeprefix("|").removesuffix("|")
    cells = text.split(mark)
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=mark, skipinitialspace=True))
        except csv.Error:
            return cells
    return [cell.strip() for cell in cells]


def delimiter_of(text: str, style: NumberStyle) -> str:
    """Of a row that has no header to tell."""
    mark = next((mark for mark in MARKS if mark in text), SPACES)
    return SPACES if mark == "," and _commas_are_in_numbers(text, style) else mark


def _commas_are_in_numbers(text: str, style: NumberStyle) -> bool:
    """As in `1  0,25`, where spaces part the cells."""
    if "," in (style.decimal, style.thousands):
        return '"' not in text and not _COMMA_BETWEEN_CELLS.search(text)
    numbers = [word for word in text.split() if is_numeric(word)]
    if _COMMA_BETWEEN_CELLS.search(text) or len(numbers) < 2:
        return False
    return all(map(_NUMBER_WITH_MARKS.fullmatch, numbers))
