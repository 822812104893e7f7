"""The line that names a column, and which of a row's cells stands under that name."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from cga_service.simulators.parsing.readings import Unreadable
from cga_service.simulators.parsing.tables.cells import (
    MARKS,
    SPACES,
    WIDE_SPACES,
    is_numeric,
    marked_cells,
    spaced_cells,
    wide_cells,
)

Column = str | int
"""A heading, or a position from 1."""

_HEADER_MARK = re.compile(r"\A\s*+(?:[#%!]+|//|variables\s*=)", re.IGNORECASE)
_UNIT = re.compile(r"\s*(?:\[[^\[]*|\([^(]*)\Z")
_HEADING = re.compile(r'(?:"[^"]*"|[^\s\0]+)(?:\s+(?:\[\S*\]|\(\S*\))(?!\S))*')  # with its unit
_EMPTY_IN_ROWS = "FOOT-"  # Abaqus's column of footnotes


class Header(NamedTuple):
    text: str
    delimiter: str
    headings: list[str]
    wanted: Sequence[Column]
    places: list[int]

    @classmethod
    def of(cls, text: str, wanted: Sequence[Column]) -> Self | None:
        """`None` unless the line has every wanted column."""
        text = _HEADER_MARK.sub(lambda mark: " " * len(mark[0]), text)
        has_phrase = any(" " in folded(name) for name in wanted if isinstance(name, str))
        for delimiter in (*MARKS, *[WIDE_SPACES] * has_phrase, SPACES):
            if delimiter == SPACES or delimiter in text.strip():
                headings = _headings(text, delimiter)
                if (places := _places(headings, wanted)) and not {"=", ":"} & {*headings}:
                    return cls(text, delimiter[0], headings, wanted, places)
        return None

    def places_in(self, row: str, *, touching: bool = True) -> list[int] | None:
        """Among the cells of a row that spaces part: by standing under a heading, or by count."""
        cells = spaced_cells(row, touching=touching)
        if WIDE_SPACES in row.strip() and (places := self._places_under(cells)):
            return places
        before_words = max((n for n, cell in enumerate(cells, 1) if is_numeric(cell[0])), default=0)
        phrases = _headings(self.text, WIDE_SPACES)
        filled = [heading for heading in self.headings if heading != _EMPTY_IN_ROWS]
        ways = [
            places
            for headings in (phrases, self.headings, filled)
            if before_words <= len(headings) <= len(cells)
            and (places := _places(headings, self.wanted))
        ]
        of_numbers = (way for way in ways if all(is_numeric(cells[place][0]) for place in way))
        return next(of_numbers, ways[-1] if ways else None)

    def by_phrases(self, row: str) -> list[str] | None:
        """The wanted cells of a row in which a name has several words."""
        phrases, cells = _headings(self.text, WIDE_SPACES), [cell[0] for cell in wide_cells(row)]
        if len(cells) != len(phrases) or len(cells) < 2 or any(map(_is_several_values, cells)):
            return None
        places = _places(phrases, self.wanted)
        return [cells[place] for place in places] if places else None

    def by_position(self, row: str) -> list[str] | None:
        cells = spaced_cells(row)
        return [cells[place][0] for place in self._places_under(cells) or ()] or None

    def _places_under(self, cells: list[re.Match[str]]) -> list[int] | None:
        """If each heading has cells of its own under it, and a wanted one ends with its cell."""
        phrases = wide_cells(self.text)
        under = [
            [n for n, cell in enumerate(cells) if cell.start() < p.end() and p.start() < cell.end()]
            for p in phrases
        ]
        taken = [n for group in under for n in group]
        places = _places([phrase[0] for phrase in phrases], self.wanted)
        if not places or not all(under) or len(taken) > len({*taken}):
            return None
        is_flush = all(cells[under[place][0]].end() == phrases[place].end() for place in places)
        return [under[place][0] for place in places] if is_flush else None


def folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _headings(text: str, delimiter: str) -> list[str]:
    if delimiter == WIDE_SPACES:
        return [phrase[0] for phrase in wide_cells(text)]
    if delimiter == SPACES:
        return [" ".join(word.replace('"', "").split()) for word in _HEADING.findall(text)]
    headings = marked_cells(text, delimiter)
    while headings and not headings[-1]:
        headings.pop()
    return headings


def _is_several_values(cell: str) -> bool:
    return bool(is_numeric(cell.lstrip("(")) and ("(" in cell or len(spaced_cells(cell)) > 1))


def _places(headings: list[str], wanted: Sequence[Column]) -> list[int] | None:
    places = [place for column in wanted if (place := _place(headings, column)) is not None]
    return places if len(places) == len(wanted) else None


def _place(headings: list[str], column: Column) -> int | None:
    """A heading is taken as it is, or else in any letter case, or else without its unit."""
    if isinstance(column, int):
        return column - 1 if column <= len(headings) else None
    for form in (str, folded, lambda name: folded(_without_unit(name))):
        wanted = column if form is str else folded(column)
        places = [place for place, heading in enumerate(headings) if form(heading) == wanted]
        if len(places) > 1:
            numbers = " and ".join(str(place + 1) for place in places[:5])
            raise Unreadable(f"columns {numbers} are all named {column!r}; give one's number")
        if places:
            return places[0]
    return None


def _without_unit(heading: str) -> str:
    return _UNIT.sub("", _UNIT.sub("", heading[:200]))  # EnergyPlus has two: [C](Hourly)
