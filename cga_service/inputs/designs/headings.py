"""Which column of a table holds which variable and output."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice

from cga_service.inputs.designs.cells import folded, trimmed
from cga_service.model.errors import InputError
from cga_service.model.problem import Problem
from cga_service.model.spec import nearest_name
from cga_service.model.units import is_same_unit
from cga_service.study.tables.columns import DESIGN, OUTPUTS, STALE, Columns

_UNIT_START = re.compile(r"[(\[/]")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|/.*)$")


def bare_unit(text: str) -> str:
    """A unit without the brackets or the slash that set it off from a name."""
    text = text.strip()
    return text[1:-1] if text[:1] + text[-1:] in ("()", "[]") else text.removeprefix("/")


class Headings:
    """One row, taken as the header. Each mapping gives a name's column."""

    def __init__(self, cells: Sequence[str], problem: Problem) -> None:
        self.cells = [trimmed(cell).removeprefix("'") for cell in cells]
        self._problem = problem
        self._twice: list[str] = []
        labels, own = set(map(folded, self.cells)), {*problem.variables, *problem.outputs}
        has_stale = STALE in labels and (
            STALE not in own or bool({DESIGN + STALE, OUTPUTS + STALE} & labels)
        )
        columns = Columns(problem, problem.simulated_outputs, has_stale=has_stale)
        self._exact = {*columns.variables.values(), *columns.declared.values()}
        self._exact.update(columns.extras.values())
        self._as_typed, self._loose = (
            defaultdict[str, list[int]](list),
            defaultdict[str, list[int]](list),
        )
        """The columns by their headings: as they stand, and folded, with and without a unit."""
        # A unit starts after the name, which may itself hold a bracket.
        most_stems = 1 + max((len(_UNIT_START.findall(name)) for name in problem.units), default=-1)
        for index, cell in enumerate(self.cells):
            self._as_typed[cell].append(index)
            if cell not in self._exact:
                stems = [
                    cell[: at.start()].strip()
                    for at in islice(_UNIT_START.finditer(cell), most_stems)
                ]
                for key in {folded(cell), *map(folded, stems)}:
                    self._loose[key].append(index)
        self.exported = {"id", "state", "feasible"} <= set(map(folded, self.cells))
        """Whether `cga export` wrote it. In other tables, other columns mean nothing."""
        self.variables = self._find(columns.variables)
        self.outputs = self._find(columns.declared | ({} if self.exported else columns.extras))
        self.fields: dict[str, int] = {}
        self.extras: dict[str, int] = {}
        if self.exported:
            self.fields = self._find({name: name for name in columns.fields})
            taken = {*self.variables.values(), *self.outputs.values(), *self.fields.values()}
            self.extras = {
                cell.removeprefix(OUTPUTS): index
                for index, cell in enumerate(self.cells)
                if cell and index not in taken and not cell.startswith(DESIGN)
            }

    @property
    def complete(self) -> bool:
        return len(self.variables) == len(self._problem.variables)

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.variables), len(self.outputs)

    def check(self) -> None:
        """Refuse a header that lacks a variable, or that can be read in two ways."""
        taken = {*self.variables.values(), *self.outputs.values()}
        others = [cell for index, cell in enumerate(self.cells) if cell and index not in taken]
        variables = [name for name in self._problem.variables if name not in self.variables]
        outputs = [name for name in self._problem.outputs if name not in self.outputs]
        missing = {folded(name): name for name in reversed([*variables, *outputs])}
        for cell in others:
            if (stem := folded(_UNIT.sub("", cell))) in missing and stem != folded(cell):
                raise InputError(
                    f"the heading {cell!r} has a unit, and none is converted; if it is the "
                    f"study's own, name the column {missing[stem]!r}"
                )
        if variables:
            near = nearest_name(variables[0], others)
            hint = f"is it {near!r}?" if near else ""
            raise InputError(f"there is no column for the variable {variables[0]!r}", remedy=hint)
        if self._twice:
            raise InputError(f"more than one column is named {self._twice[0]!r}")

    def _has_own_unit(self, cell: str, name: str) -> bool:
        """Whether this is the name with the unit that the study gives it, as in `width (mm)`."""
        unit = self._problem.units.get(name)
        if not unit or cell in self._exact or folded(cell) == folded(name):
            return False
        return any(
            folded(cell[:at].strip()) == folded(name) and is_same_unit(bare_unit(cell[at:]), unit)
            for at in map(re.Match.start, _UNIT_START.finditer(cell))
        )

    def _find(self, headings: Mapping[str, str]) -> dict[str, int]:
        found = {}
        for name, heading in headings.items():
            places = list(self._as_typed[heading])
            if not (places and self.exported):
                # A variable called "state" needs no prefix where no trial's field is in its way.
                is_output_too = heading.startswith(OUTPUTS) and name in self._problem.variables
                plain = heading if self.exported or is_output_too else name
                places += sorted(
                    index
                    for key in {folded(heading), folded(plain)}
                    for index in self._loose[key]
                    if folded(self.cells[index]) == key
                )
            alike = self._loose[folded(name)]
            places += [index for index in alike if self._has_own_unit(self.cells[index], name)]
            if places:
                found[name] = places[0]
                self._twice += [name] * (len(places) > 1)
        return found
