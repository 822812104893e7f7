"""A study file's [data]: columns of measurements, from the same kinds of table as designs.

A row's place gives it its meaning. So nothing that may be a measurement is passed over.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pydantic

from cga_service.inputs.designs.cells import Notation, folded, trimmed
from cga_service.inputs.designs.delimited import (
    NOT_APPLICABLE,
    ROWS_ABOVE_HEADER,
    NumberedRow,
    find_header,
    fitted,
    is_unit,
    numbered_rows,
)
from cga_service.inputs.designs.files import parse_file
from cga_service.model.errors import InputError, within
from cga_service.model.spec import Spec, unknown
from cga_service.simulators.parsing.numbers import parse_number
from cga_service.simulators.paths import StudyPath

_OWN_UNIT = re.compile(r"\s*(\([^(),;]*\)|\[[^\[\],;]*\]|/\s*[^\s,;|]+)$")
_SUMMARY = re.compile(r"((sub|grand )?totals?|sum|mean|average|avg|median|st ?d\.? ?(d?ev)?)\.?:?")
_MOST_COLUMNS_OFFERED = 20


class _Source(Spec):
    file: StudyPath
    column: pydantic.StrictStr = pydantic.Field(min_length=1)


def with_files_read(table: object, folder: Path) -> Any:
    """The table, with its numbers in place of each `{file, column}`. `Problem` checks the rest."""
    if not isinstance(table, Mapping):
        return table
    data = dict(table)
    for name, item in table.items():
        with within(name):
            if isinstance(item, str):
                remedy = f'write {{ file = "{item:.80}", column = "{name}" }}'
                raise InputError("expected a list, or a file and a column", remedy=remedy)
            if isinstance(item, Mapping):
                source = _Source.parse(item)
                data[name] = parse_file(folder / source.file, partial(_column, source.column))
    return data


class _ColumnHeader:
    """One row, taken as the header. Data has no unit, so a heading may name any."""

    def __init__(self, name: str, cells: Sequence[str]) -> None:
        self.cells = [trimmed(cell).removeprefix("'") for cell in cells]
        spellings = (
            [cell == name for cell in self.cells],
            [folded(cell) == folded(name) for cell in self.cells],
            [folded(_OWN_UNIT.sub("", cell)) == folded(name) for cell in self.cells],
        )
        closest = next(filter(any, spellings), [])
        self.places = [index for index, is_named in enumerate(closest) if is_named]
        self.complete = bool(self.places)
        self.counts = int(self.complete), 0


def _column(name: str, text: str) -> list[float]:
    text = re.sub("\r+\n", "\n", text)
    if not (found := find_header(text, partial(_ColumnHeader, name))):
        if not (headings := _likely_headings(text)):
            raise InputError(f"no row is a header that names the column {name!r}")
        raise InputError(unknown("column", name, headings))
    delimiter, header_row, header = found
    if len(header.places) > 1:
        raise InputError(f"row {header_row}: more than one column is named {name!r}")
    rows = list(_body(text, delimiter, header_row, header))
    if not rows:
        raise InputError(f"there is no number under the header in row {header_row}")
    notation = Notation({cell for _, cells in rows for cell in cells}, delimiter)
    values = []
    for number, cells in rows:
        try:
            values.append(_number(cells, header, notation, delimiter))
        except InputError as error:
            raise error.at(f"row {number}, column {name!r}") from None
    return values


def _body(
    text: str, delimiter: str, header_row: int, header: _ColumnHeader
) -> Iterator[NumberedRow]:
    """Without units, comments, empty rows, or the header once more."""
    is_alone = sum(map(bool, header.cells)) == 1
    gaps: list[NumberedRow] = []
    for number, cells in numbered_rows(text, delimiter):
        bare = [trimmed(cell).removeprefix("'") for cell in cells]
        if not any(bare):
            # In a table of one column, that is how a spreadsheet saves an empty cell.
            gaps += [(number, cells)] * (is_alone and number > header_row)
            continue
        is_note = bare == header.cells or re.match(r"[#%](\s|$)", bare[0])
        is_units = number == header_row + 1 and _is_units(bare, is_alone)
        if number > header_row and not (is_note or is_units):
            yield from (*gaps, (number, cells))
            gaps = []


def _is_units(cells: Sequence[str], is_alone: bool) -> bool:
    """With no other column to show it, a bare word may as well be a reading that failed."""
    units = [cell for cell in cells if cell not in ("", "-")]
    if is_alone:
        return any(cell[0] in "([" and is_unit(cell) for cell in units)
    return all(is_unit(c) and c.lower() not in NOT_APPLICABLE for c in units)


def _number(cells: list[str], header: _ColumnHeader, notation: Notation, delimiter: str) -> float:
    cells = fitted(cells, header.cells, delimiter) if any(map(str.strip, cells)) else []
    if not cells or not (cell := cells[header.places[0]].strip()):
        raise InputError("the cell is empty", remedy="fill it, or take the row out")
    if not math.isfinite(value := notation.number(cell)):
        raise InputError(f"{cell[:80]!r} is not a finite number")
    if summary := next(filter(_SUMMARY.fullmatch, (c.strip().lower() for c in cells)), None):
        raise InputError(f"the row says {summary!r}, so it is no measurement", remedy="take it out")
    return value


def _likely_headings(text: str) -> list[str]:
    """The words of the last rows above the numbers."""
    words: list[str] = []
    for line in text.splitlines()[:ROWS_ABOVE_HEADER]:
        cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else r"\s+", line)
        cells = [bare for cell in cells if (bare := cell.strip(" \"'#%")[:80])]
        if cells and all(parse_number(cell) is None for cell in cells):
            words += cells
    return list(dict.fromkeys(words))[-_MOST_COLUMNS_OFFERED:]
