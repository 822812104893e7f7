"""Starting designs from delimited text, as spreadsheets and people save it."""

from collections.abc import Iterator, Sequence
from typing import Any

from cga_service.inputs.designs.cells import Notation, folded, trimmed
from cga_service.inputs.designs.delimited import (
    NOT_APPLICABLE,
    NumberedRow,
    find_header,
    fitted,
    is_unit,
    numbered_rows,
)
from cga_service.inputs.designs.headings import Headings, bare_unit
from cga_service.inputs.designs.rows import of_model, start_of
from cga_service.model.errors import InputError, within
from cga_service.model.problem import Problem
from cga_service.model.units import is_same_unit
from cga_service.model.variables import Choice, Variable
from cga_service.study.description import Start
from cga_service.study.tables.columns import STALE


def read_table(text: str, problem: Problem) -> list[Start]:
    if not (found := find_header(text, lambda cells: Headings(cells, problem))):
        names = ", ".join(problem.variables)
        raise InputError(f"no row is a header that names the variables ({names:.200})")
    delimiter, header_row, headings = found
    with within(f"row {header_row}"):
        headings.check()

    def body() -> Iterator[NumberedRow]:
        for number, cells in numbered_rows(text, delimiter):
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
            starts.append(
                _start(fitted(cells, headings.cells, delimiter), headings, notation, problem)
            )
    if not starts and not headings.exported:
        raise InputError(f"there is no design under the header in row {header_row}")
    return starts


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
    return bool(units) and all(map(is_unit, units))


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
    return not cell.strip() or (may_not_apply and cell.strip().lower() in NOT_APPLICABLE)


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
