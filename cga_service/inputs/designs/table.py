"""Starting designs from delimited text, as spreadsheets and people save it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from cga_service.inputs.designs.cells import Notation, folded, trimmed
from cga_service.inputs.designs.headings import Headings, bare_unit
from cga_service.inputs.designs.rows import of_model, start_of
from cga_service.model.errors import InputError, within
from cga_service.model.problem import Problem
from cga_service.model.units import is_same_unit
from cga_service.model.variables import Choice, Variable
from cga_service.simulators.parsing.numbers import parse_number
from cga_service.study.description import Start
from cga_service.study.tables.columns import STALE

_DELIMITERS = ",;\t| "
_WHOLE_LINE = "\x1f"  # for a table of one column, in which a comma is a decimal mark
_ROWS_ABOVE_HEADER = 200
_NOT_APPLICABLE = ("-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "n.a.", "na", "#n/a", "none")
_SYMBOL = r"(?:[^\W\d_]{1,7}|[%°$€£]\w?)(?:\^?-?\d)?"
_UNIT = re.compile(rf"\[[^\]]*\]|\(\D[^)]*\)|(?:1/)?{_SYMBOL}(?:[-/*·. ]\(?{_SYMBOL}\)?){{0,4}}")

NumberedRow = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""


def read_table(text: str, problem: Problem) -> list[Start]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    delimiter, header_row, headings = _header(text, problem)
    with within(f"row {header_row}"):
        headings.check()

    def body() -> Iterator[NumberedRow]:
        for number, cells in _rows(text, delimiter):
            is_units = number == header_row + 1 and _is_units(cells, headings, problem)
            if is_units:
                with within(f"row {number}"):
                    _check_units(cells, headings, problem)
            if number > header_row and not is_units and not _is_filler(cells, headings):
                yield number, cells

    numeric = [*headings.outputs.values()]
    for name, column in headings.variables.items():
        numeric += [] if isinstance(problem.variables[name], Choice) else [column]
    numbers = (cells[column] for _, cells in body() for column in numeric if column < len(cells))
    notation = Notation(numbers, delimiter)
    starts = []
    for number, cells in body():
        with within(f"row {number}"):
            starts.append(_start(_fitted(cells, headings, delimiter), headings, notation, problem))
    if not starts and not headings.exported:
        raise InputError(f"there is no design under the header in row {header_row}")
    return starts


def _rows(text: str, delimiter: str) -> Iterator[NumberedRow]:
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


def _header(text: str, problem: Problem) -> tuple[str, int, Headings]:
    """The delimiter and the first row that name every variable, or else the most of them."""
    candidates = []
    for delimiter in (_WHOLE_LINE, *_DELIMITERS):
        try:
            for number, cells in _rows(text, delimiter):
                if number > _ROWS_ABOVE_HEADER:
                    break
                # numpy.savetxt and Dakota write their headers as comments.
                if cells and cells[0].strip() in ("#", "%") and delimiter == " ":
                    cells = cells[1:]
                headings = Headings(cells, problem)
                if cells and not headings.complete and re.match("[#%]", cells[0]):
                    headings = Headings([cells[0][1:], *cells[1:]], problem)
                # A title is words between spaces too, and may well mention the variables.
                rank = (len(headings.variables), delimiter != " ", len(headings.outputs), -number)
                candidates.append((rank, delimiter, number, headings))
                if headings.complete and (delimiter != " " or headings.outputs):
                    break
        except InputError:
            continue
    best = max(candidates, key=lambda candidate: candidate[0], default=None)
    if best is None or not best[3].variables:
        names = ", ".join(problem.variables)
        raise InputError(f"no row is a header that names the variables ({names:.200})")
    return best[1:]


def _is_filler(cells: Sequence[str], headings: Headings) -> bool:
    """An empty row, a comment, a note in another column, or the header once more."""
    columns = (*headings.variables.values(), *headings.outputs.values())
    used = [(cells[c].strip(), headings.cells[c]) for c in columns if c < len(cells)]
    if all(not cell or folded(cell) == folded(heading) for cell, heading in used):
        return not any(cell for cell, _ in used) or len(used) > 1
    return cells[0].startswith("# ") and not any(cell.strip() for cell in cells[1:])


def _is_units(cells: Sequence[str], headings: Headings, problem: Problem) -> bool:
    """A row with a unit, or nothing, wherever a number belongs. No unit is converted."""
    columns = [*headings.outputs.values()]
    for name, column in headings.variables.items():
        variable = problem.variables[name]
        # The n/a of an inactive variable looks like a unit, and shows nothing.
        is_blank = column >= len(cells) or _is_left_out(cells[column], variable)
        columns += [] if isinstance(variable, Choice) or is_blank else [column]
    used = [cells[column].strip() for column in columns if column < len(cells)]
    units = [cell for cell in used if cell not in ("", "-", "1")]
    return bool(units) and all(
        _UNIT.fullmatch(cell) and parse_number(cell) is None for cell in units
    )


def _check_units(cells: Sequence[str], headings: Headings, problem: Problem) -> None:
    for name, column in (*headings.variables.items(), *headings.outputs.items()):
        given = bare_unit(cells[column]) if column < len(cells) else ""
        own = problem.units.get(name, given)
        if given not in ("", "-") and not is_same_unit(given, own):
            raise InputError(
                f"{name} is in {given!r} here and in {own!r} in the study, and none is converted",
                remedy="if they are one unit, spell it the same way",
            )


def _is_left_out(cell: str, variable: Variable) -> bool:
    """An empty cell, or what people write for a number that does not apply to this design."""
    may_not_apply = variable.when is not None and not isinstance(variable, Choice)
    return not cell.strip() or (may_not_apply and cell.strip().lower() in _NOT_APPLICABLE)


def _fitted(cells: list[str], headings: Headings, delimiter: str) -> list[str]:
    width = max(index for index, cell in enumerate(headings.cells) if cell) + 1
    width = width if delimiter == " " else len(headings.cells)
    filled = max(index for index, cell in enumerate(cells) if cell.strip()) + 1
    if filled > width or (delimiter == " " and filled < width):
        hint = "; is there a decimal comma without quotes?" * (delimiter == ",")
        raise InputError(f"it has {filled} cells, and the header has {width}{hint}")
    return cells + [""] * (len(headings.cells) - len(cells))


def _start(cells: list[str], headings: Headings, notation: Notation, problem: Problem) -> Start:
    design: dict[str, Any] = {}
    outputs: dict[str, Any] = {}
    name = ""
    try:
        for name, column in headings.variables.items():
            if not _is_left_out(cells[column], variable := problem.variables[name]):
                design[name] = notation.value(cells[column], variable)
        for name, column in headings.outputs.items():
            if cells[column].strip():
                outputs[name] = notation.number(cells[column])
        for name, column in headings.extras.items():
            if cells[column].strip():
                outputs[name] = notation.extra(cells[column])
    except InputError as error:
        raise error.at(name) from None
    fields = {key: trimmed(cells[column]) for key, column in headings.fields.items()}
    state, cause = fields.get("state", "").lower(), fields.get("error", "").removeprefix("'")
    start = start_of(problem, design, outputs, state or None, cause or None)
    stale = notation.extra(fields[STALE]) if fields.get(STALE) else False
    return of_model(start, None, stale, outputs)
