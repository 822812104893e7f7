"""The rows and the header of delimited text, as spreadsheets and people save it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

from cga_service.model.errors import InputError
from cga_service.simulators.parsing.numbers import parse_number

_DELIMITERS = ",;\t| "
_WHOLE_LINE = "\x1f"  # for a table of one column, in which a comma is a decimal mark
ROWS_ABOVE_HEADER = 200
NOT_APPLICABLE = ("-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "n.a.", "na", "#n/a", "none")
_SYMBOL = r"(?:[^\W\d_]{1,7}|[%°$€£]\w?)(?:\^?-?\d)?"
_UNIT = re.compile(rf"\[[^\]]*\]|\(\D[^)]*\)|(?:1/)?{_SYMBOL}(?:[-/*·. ]\(?{_SYMBOL}\)?){{0,4}}")

NumberedRow = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""


class Header(Protocol):
    """One row, taken as the header."""

    @property
    def complete(self) -> bool:
        """Whether it names every column that is needed."""

    @property
    def counts(self) -> tuple[int, int]:
        """How many of the needed columns it names, and how many of the optional ones."""


H = TypeVar("H", bound=Header)


def numbered_rows(text: str, delimiter: str) -> Iterator[NumberedRow]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        for line in io.StringIO(text, newline=""):
            yield line.strip(" ") if delimiter == " " else line
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        if ended:
            raise InputError(f"row {number}: a quotation mark is never closed")
        yield number, cells


def find_header(text: str, read: Callable[[Sequence[str]], H]) -> tuple[str, int, H] | None:
    """The delimiter and the first row that name every needed column, or else the most of them."""
    candidates = []
    for delimiter in (_WHOLE_LINE, *_DELIMITERS):
        try:
            for number, cells in numbered_rows(text, delimiter):
                if number > ROWS_ABOVE_HEADER:
                    break
                # numpy.savetxt and Dakota write their headers as comments.
                if cells and cells[0].strip() in ("#", "%") and delimiter == " ":
                    cells = cells[1:]
                header = read(cells)
                if cells and not header.complete and re.match("[#%]", cells[0]):
                    header = read([cells[0][1:], *cells[1:]])
                needed, optional = header.counts
                # A title is words between spaces too, and may well mention the columns.
                rank = (needed, delimiter != " ", optional, -number)
                candidates.append((rank, delimiter, number, header))
                if header.complete and (delimiter != " " or optional):
                    break
        except InputError:
            continue
    best = max(candidates, key=lambda candidate: candidate[0], default=None)
    return best[1:] if best and best[0][0] else None


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) and parse_number(cell) is None


def fitted(cells: list[str], headings: Sequence[str], delimiter: str) -> list[str]:
    """A row that is not empty, with a cell for each heading."""
    width = max(index for index, cell in enumerate(headings) if cell) + 1
    width = width if delimiter == " " else len(headings)
    filled = max(index for index, cell in enumerate(cells) if cell.strip()) + 1
    if filled > width or (delimiter == " " and filled < width):
        hint = "; is there a decimal comma without quotes?" * (delimiter == ",")
        raise InputError(f"it has {filled} cells, and the header has {width}{hint}")
    return cells + [""] * (len(headings) - len(cells))
