"""A table's layout is that of its first full row. Any line either fits it or does not."""

import bisect
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

from cga_service.simulators.parsing.readings import FAILURE_WORDS
from cga_service.simulators.parsing.spellings import NumberStyle
from cga_service.simulators.parsing.tables.cells import (
    SPACES,
    WIDE_SPACES,
    Line,
    delimiter_of,
    is_fraction,
    is_numeric,
    spaced_cells,
)
from cga_service.simulators.parsing.tables.headers import Header

_LONGEST_NAME = 4  # words. With more than these beside a row's own, a line is a sentence
_ROWS_COMPARED = 20  # for one that fills the first row's blank cells
_POSSIBLE, _LIKELY, _SURE = 1, 2, 3  # that a line is a row. Two likely ones that agree are sure
_RANGE = re.compile(r"(?<!\S)\d+\.\d+-\d+\.\d+(?!\S)")  # or two numbers that touch
_LETTER = re.compile(r"[^\W\d]")


class Layout:
    def __init__(
        self,
        model: Line,
        delimiter: str,
        places: list[int],
        header: Header | None = None,
        *,
        touching: bool = True,
    ) -> None:
        self.model, self.delimiter = model, delimiter
        self._places, self._header, self._touching = places, header, touching
        self.head: Line | None = None
        """The nearest line of words above the model, where no heading is given."""
        self._cells = cells = self.cells(model)
        self.width = max([*(n for n, cell in enumerate(cells) if is_numeric(cell)), *places]) + 1
        """Without any words that end the row."""
        self._room = len(cells)  # beyond these, a cell can only be a remark
        if header and delimiter != SPACES:
            self.width = self._room = len(header.headings)
        self._values = [n for n, cell in enumerate(cells) if n and is_value(cell)]
        self._types = [n for n in range(1, len(cells[: self.width])) if n not in self._values]
        self._spans = []
        if delimiter == SPACES and WIDE_SPACES in model.text.rstrip():
            self._spans = [cell.span() for cell in spaced_cells(model.text, touching=touching)]

    @classmethod
    def under(cls, header: Header, line: Line) -> Self | None:
        """If the line can be the first row under this header."""
        if header.delimiter != SPACES:
            layout = cls(line, header.delimiter, header.places, header)
            return layout if layout.pick(line) else None
        if line.is_named and not _may_be_row(line, line.cells(SPACES)):
            return None
        for touching in (True, False):
            if places := header.places_in(line.text, touching=touching):
                return cls(line, SPACES, places, header, touching=touching)
        if cells := header.by_phrases(line.text):
            words = line.cells(SPACES)
            places = [words.index(cell) if cell in words else 0 for cell in cells]
            return cls(line, SPACES, places, header)
        return None

    @classmethod
    def find(cls, lines: Iterator[Line], columns: Sequence[int], style: NumberStyle) -> Self | None:
        """With no heading to look for: by the first of the lines that are most like a row."""
        places, head = [column - 1 for column in columns], None
        best: tuple[int, Self] | None = None
        for line in lines:
            if line.is_rule or line.is_too_long or line.is_asterisks:
                continue
            if not line.numbers and not FAILURE_WORDS.search(line.text):
                head = line
                continue
            delimiter = delimiter_of(line.text, style)
            is_counted = head and len(head.words) == len(line.text.split())
            touching = not (is_counted and _RANGE.search(line.text))
            cells = line.cells(delimiter, touching=touching)
            if max(places) >= len(cells) or not all(is_value(cells[n]) for n in places):
                continue
            likeness = _likeness(line, cells)
            if best and likeness == best[0] == _LIKELY and best[1].pick(line):
                return best[1]._filled(itertools.chain([line], lines))
            if likeness > (best[0] if best else 0):
                best = likeness, cls(line, delimiter, places, touching=touching)
                best[1].head = head
                if likeness == _SURE:
                    return best[1]._filled(lines)
        return best[1] if best else None

    def cells(self, line: Line) -> list[str]:
        return line.cells(self.delimiter, touching=self._touching)

    def pick(self, line: Line) -> list[str] | None:
        """The wanted cells, which may be empty, or `None` if the line does not fit."""
        cells = self.cells(line)
        if len(cells) < self.width and not line.text.endswith("\n"):  # the solver stopped here
            return None
        if self.delimiter != SPACES:
            return self._between_marks(line, cells)
        if not line.is_named:
            is_plain = len(cells) == self.width and all(map(is_numeric, cells))
            return (
                (None if is_plain else self._by_position(line))
                or self._by_count(line, cells)
                or self._by_header(line)
            )
        found = self._by_position(line) or self._by_header(line)
        if "=" in cells and "=" not in self._cells:  # what follows it is a part of the name
            return found if len(cells) - cells.index("=") - 2 >= len(self._values) else None
        found = found or self._by_count(line, cells)
        return found if any(map(is_value, cells[self.width > 1 :])) else None

    def lines_up(self, line: Line) -> bool:
        """Whether it has the rows' marks, or its last value starts or ends where theirs does."""
        if self.delimiter != SPACES:
            return self.delimiter in line.text
        cells = [cell for cell in spaced_cells(line.text) if is_value(cell[0])]
        if not (cells and self._spans and self._values):
            return False
        start, end = self._spans[self._values[-1]]
        return cells[-1].start() == start or cells[-1].end() == end or bool(self._by_position(line))

    def types_in(self, line: Line) -> list[str]:
        """The words between a row's id and its last value, such as CONDUIT."""
        cells = self.cells(line) if self._types else []
        return [cells[n] for n in self._types if n < len(cells) and cells[n].isalpha()]

    def is_message(self, line: Line, *, among_numbers: bool) -> bool:
        """Whether a named line is out of line with the rows, and plainly printed otherwise."""
        if not line.numbers or not line.text.endswith("\n") or self.lines_up(line):
            return False
        is_padded = WIDE_SPACES in line.text.strip()
        # A long name pushes a row's values to the right, and nothing pulls them to the left.
        if self._spans and not is_padded and len(line.text.rstrip()) < self._spans[-1][1]:
            return among_numbers or len(line.numbers) < len(self._values)
        is_setting = line.is_labelled and len(line.numbers) == 1 and ":" not in self.model.text
        is_short = len(line.numbers) < len(self._values) and not FAILURE_WORDS.search(line.text)
        if among_numbers:
            return is_setting or is_short
        return is_short and len(line.numbers) == 1 and not self._has_decimals_of(line.numbers[0])

    def is_text(self, line: Line, *, is_repeated: bool = False) -> bool:
        """Whether a line that does not fit is too unlike a row to be a damaged one."""
        if not line.numbers or not line.is_named:
            return not line.numbers and line.is_named
        if line.is_labelled or (self.delimiter != SPACES and self.delimiter not in line.text):
            return True
        values = len(self._values)
        spare = self._spare_words(line)
        if spare > _LONGEST_NAME or (is_repeated and len(line.numbers) < max(values, 2)):
            return True
        runs = itertools.groupby(line.words, lambda word: bool(is_numeric(word)))
        run = max(len(list(words)) for are_numbers, words in runs if are_numbers)
        if not line.has_fraction and self.model.has_fraction:
            return run < max(values, 2) and (len(line.words), len(line.numbers)) != (
                self.width,
                values,
            )
        ends_in_word = not is_numeric(line.words[-1])
        return spare > 1 and (
            run < values or (run == 1 and (ends_in_word or len(line.numbers) > 1))
        )

    def is_like_a_row(self, line: Line) -> bool:
        """Beside numbered rows, "NACA 2412" or "time 0.5" fits by count, and is a title."""
        if not line.is_named or self.model.is_named or self.delimiter != SPACES:
            return True
        if line.is_labelled and ":" not in self.model.text:
            return False
        if self._spare_words(line) > 1 and not self.lines_up(line):
            return False
        if len(line.numbers) != 1 or self._by_position(line):
            return True
        return self._has_decimals_of(line.numbers[0]) and bool(is_fraction(line.numbers[0]))

    def has_value_in(self, line: Line) -> bool:
        """Whether a line that does not fit might be a row, and has a fraction in the column."""
        cells = self.cells(line)
        has_value = any(map(is_fraction, cells[self._places[0] :][:1]))
        return has_value and not line.is_labelled and _may_be_row(line, cells)

    def spans(self, length: int) -> bool:
        """Whether a row could overflow into so many asterisks. An id would not."""
        has_ids = self.width > 1 and not is_fraction(self._cells[0])
        return not has_ids and length == len(self.model.text.rstrip())

    def _has_decimals_of(self, number: str) -> bool:
        """Whether a value of the model has as many."""
        cells = [number, *(self._cells[n] for n in self._values)]
        its, *ours = (len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
        return its in ours

    def _spare_words(self, line: Line) -> int:
        """How many more it has than a row."""
        return len(line.words) - len(line.numbers) - (self.width - len(self._values))

    def _filled(self, lines: Iterable[Line]) -> Self:
        """Columns are counted in a row that has no blank cell, if one follows soon."""
        layout = self
        for line in itertools.islice(lines, _ROWS_COMPARED if self._spans else 0):
            if not line.numbers:
                break
            if len(self.cells(line)) > layout.width and not layout.pick(line):
                fuller = type(self)(line, SPACES, self._places, touching=self._touching)
                fuller.head = self.head
                layout = fuller if fuller._by_position(layout.model) else layout
        return layout

    def _between_marks(self, line: Line, cells: list[str]) -> list[str] | None:
        surplus = [cell for cell in cells[self._room :] if cell]
        is_short = len(cells) < self.width
        if not _are_remarks(surplus) or (is_short and self.delimiter not in ",;"):
            return None
        if line.is_named:
            rest = [bool(is_value(cell)) for cell in cells[self.width > 1 : self.width] if cell]
            is_parted = self.delimiter in line.text or self.width == 1
            if not (any(rest) and is_parted) or (is_short and not all(rest)):
                return None
        return [cells[place] if place < len(cells) else "" for place in self._places]

    def _by_count(self, line: Line, cells: list[str]) -> list[str] | None:
        if len(cells) < self.width or not _are_remarks(cells[self._room :]):
            return None
        ends = zip(cells[self.width :], self._cells[self.width :], strict=False)
        if line.is_named and any(is_numeric(ours) and _LETTER.search(its) for ours, its in ends):
            return None  # a longer name has pushed its values along
        words = [n for n in self._values if n < self.width and not is_value(cells[n])]
        words = [n for n in words if _LETTER.search(cells[n])]  # a dash can stand for a value
        # A word in the last value's place may be a remark, which a blank cell has let move up.
        if words and (line.is_named or self.width - 1 in {*words} - {*self._places}):
            return None
        return [cells[place] for place in self._places]

    def _by_position(self, line: Line) -> list[str] | None:
        """In fixed columns, where each number ends where one of the model's does."""
        if len(self._spans) < 2:
            return None
        ends = [end for _, end in self._spans]
        found: dict[int, str] = {}
        first_value = self._spans[self._values[0] if self._values else 1][0]
        for n, cell in enumerate(spaced_cells(line.text, touching=self._touching)):
            column = bisect.bisect_left(ends, cell.end())
            if cell.end() <= first_value and (not n or line.is_named):  # the name
                found.setdefault(column if not line.is_named else 0, cell[0])
            elif is_value(cell[0]):
                start = ends[column - 1] if column else 0
                if ends[column : column + 1] != [cell.end()] or cell.start() < start:
                    return None
                found[column] = cell[0]
            elif any(_overlap(cell.span(), self._spans[n]) for n in self._values):
                return None
        values = [found[n] for n in self._values if n in found]
        has_values = any(map(is_fraction, values)) or len(values) == len(self._values) > 0
        if not has_values or any(n not in found and n not in self._values for n in self._places):
            return None
        return [found.get(place, "") for place in self._places]

    def _by_header(self, line: Line) -> list[str] | None:
        """For a name of more or fewer words than the model's, or a cell that it left blank."""
        if not self._header or self._spare_words(line) > _LONGEST_NAME:
            return None
        cells = self._header.by_phrases(line.text) or self._header.by_position(line.text)
        return cells if cells and all(map(is_value, cells)) else None


def is_value(cell: str) -> bool:
    """A number, or what a solver prints for one that it does not have."""
    return bool(is_numeric(cell) or FAILURE_WORDS.fullmatch(cell))


def _are_remarks(cells: list[str]) -> bool:
    return not any(map(is_value, cells))


def _overlap(one: tuple[int, int], other: tuple[int, int]) -> bool:
    return one[0] < other[1] and other[0] < one[1]


def _may_be_row(line: Line, cells: list[str]) -> bool:
    """A name, then values, and perhaps a remark."""
    values = [n for n, cell in enumerate(cells) if is_value(cell)]
    if not values or {"=", ":"} & {*cells}:
        return False
    if not line.numbers and (values == [0] or line.text.lstrip().startswith("*")):
        return len(cells) == 1
    return len(cells) - len(values) <= _LONGEST_NAME + len(values) // 2


def _likeness(line: Line, cells: list[str]) -> int:
    """A number for an id is sure, and so is one name before several numbers."""
    numbers = sum(bool(is_numeric(cell)) for cell in cells)
    if not line.is_named or (line.numbers and numbers >= len(cells) - 1 > 1):
        return _SURE
    if line.is_labelled or not _may_be_row(line, cells):
        return 0
    has_fractions = sum(bool(is_fraction(cell)) for cell in cells) > 1
    return _LIKELY if has_fractions and 2 * numbers >= len(cells) else _POSSIBLE
