"""Each line of a table is read, or is passed over as one of the `Passed` kinds, or is a fault.

A line that fits the layout is a row. One that does not has to show that it is no row. Where a line
that was passed over could still have been one, the output gets a warning.

Only a named line under numbered rows needs more than to fit, since "1, 2, J3" looks the same as
"1, 2, Peak". It waits for evidence, and `Table.settle` makes it a fault if there is none.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from enum import StrEnum
from functools import partial

from cga_service.simulators.parsing.numbers import parse_number
from cga_service.simulators.parsing.readings import (
    FAILURE_WORDS,
    NotANumber,
    PassedOver,
    Printed,
    Sample,
    Unreadable,
)
from cga_service.simulators.parsing.spellings import NumberStyle, read_word
from cga_service.simulators.parsing.tables.cells import SPACES, Line
from cga_service.simulators.parsing.tables.headers import Header
from cga_service.simulators.parsing.tables.layout import Layout, is_value
from cga_service.simulators.parsing.tables.summaries import Statistics, is_summary_name


class Passed(StrEnum):
    """The manual lists these."""

    RULE = "rule"
    TEXT = "text"
    EMPTY = "empty cell"
    SUMMARY = "summary"
    OUTSIDE = "outside the table"
    SKIPPED = "skip"


LINES_ABOVE = 12
"""Enough for a table's title and header, which may come again."""

_MOST_TYPES = 100  # a column with more words than these holds names, and no types
_LETTER = re.compile(r"[^\W\d_]")
_SENTENCE = re.compile(r"[a-z]{3}[.!]++\s*+\Z")
_DECIMAL_COMMA = re.compile(r"[-+]?(?![1-9]\d{0,2},\d{3}\Z)[\d. ]*\d,\d+(?:[eE][-+]?\d+)?")
_POINT_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_IF_NO_ROW = "if it is no row, match it with skip, or leave it out with after and before"
_IF_ROW = "if it is a row, set all_rows = true"
_CONFINE = "if that is not meant, set after, before or skip"


class Table:
    """The lines under one header, or those of one section."""

    def __init__(
        self,
        start: Header | Layout | None,
        style: NumberStyle,
        passed: PassedOver,
        asterisks: dict[int, Line],
        titles: Iterable[Line],
        *,
        all_are_rows: bool,
    ) -> None:
        self._header = start if isinstance(start, Header) else None
        self._layout = start if isinstance(start, Layout) else None
        self._style, self._passed = style, passed
        self._asterisks = asterisks  # the file's lines that were taken for rules, by their length
        self._titles = deque(titles, maxlen=LINES_ABOVE)  # the lines above the first row
        self._header_text = self._titles[-1].text if self._titles else None
        self._last: Line | None = None  # the last row
        self._has_names = self._has_numbers = self._has_gaps = False  # of the rows so far
        self._all_are_rows = all_are_rows  # of the lines that fit, as the user says
        self._waiting: list[Line] = []  # named lines under a numbered row, with nothing between
        self._types: set[str] = set()  # of the rows so far
        self._statistics, self._is_summed_up = Statistics(), False
        self._comment = ""  # the last above the first row
        self._pointed = ""  # a cell such as 1.250, which a later decimal comma puts in doubt
        self._go_on()

    def _go_on(self) -> None:
        """Forget what has come since the last row."""
        self._text: Line | None = None  # the last line of text
        self._new_text: Line | None = None  # the last that did not stand above the table too
        self._is_apart = self._has_ended = self._is_column_named = False

    def resumes_at(self, line: Line) -> bool:
        """Whether the line is its header, come again."""
        return line.text == self._header_text

    def gives_way_to(self, header: Header, line: Line) -> bool:
        """Whether this is a new header. A line may only speak of the column: "Cl converged"."""
        if not (self._last and self._header and self._layout) or header.delimiter != SPACES:
            return True
        ours, theirs = self._header.headings, header.headings
        self._is_column_named = True
        is_placed = self._is_apart or self._text is not None or ours[0] == theirs[0]
        return len(ours) == len(theirs) and is_placed and not self._layout.pick(line)

    def judge(self, line: Line) -> Iterator[Sample]:
        if self._waiting and not self._goes_on_waiting(line):
            yield from self.settle()
        if self.resumes_at(line):
            self._go_on()
            self._text = line
        elif line.is_rule and not (self._all_are_rows and self._row_behind_mark(line)):
            yield from self._judge_rule(line)
        elif line.is_too_long:
            if self._last and not self._has_ended:
                yield self._fault(line, "has a line that is too long for a row")
        elif line.is_asterisks:
            yield from self._judge_asterisks(line)
        elif self._last and self._layout:
            yield from self._judge_within(line, self._layout)
        elif self._header:
            yield from self._judge_under(line, self._header)
        else:
            yield from self._judge_above(line, self._layout)

    def settle(self, *, is_between: bool = False) -> Iterator[Sample]:
        """Judge the named lines that wait. `is_between` says that a numbered row comes next."""
        lines, self._waiting, layout = self._waiting, [], self._layout
        if not (lines and layout):
            return
        is_apart = self._is_apart and not self._has_gaps and not is_between
        is_apart = is_apart and sum(not is_summary_name(line.text) for line in lines) == 1
        for line in lines:
            cells = layout.pick(line)
            values, style = cells[:1] if cells else line.numbers, self._style
            agrees = any(self._statistics.has(value, style) for value in values)
            is_sum = any(self._statistics.has_sum(value, style) for value in values)
            has_several_values = len(line.numbers) > 1 and not line.is_labelled
            is_among_rows = self._has_names or (
                is_between and not is_sum and (has_several_values or layout.lines_up(line))
            )
            if is_summary_name(line.text):
                is_sure = not self._has_names and (agrees or self._is_summed_up)
                yield from self._pass_summary(line, is_sure=is_sure)
            elif cells and self._types.intersection(layout.types_in(line)):
                yield from self._read(line, cells, layout)
            elif cells and is_among_rows and not is_sum:
                doubt = f"has a named line among numbered rows, which was read: {line.quote}"
                yield from self._read(line, cells, layout, doubt)
            elif (agrees and not (cells and is_among_rows)) or (is_apart and not is_among_rows):
                yield from self._pass_summary(line, is_sure=False)
            elif cells:
                yield self._undecided(line)
            else:
                yield self._misfit(line, len(layout.cells(line)), layout.width)

    def _goes_on_waiting(self, line: Line) -> bool:
        """Whether the line is one for `_judge_within`, in the same section."""
        is_other = line.is_rule or line.is_too_long or line.is_asterisks or self.resumes_at(line)
        return not is_other and line.block.section == self._waiting[-1].block.section

    def _pass_summary(self, line: Line, *, is_sure: bool) -> Iterator[Sample]:
        self._is_summed_up = True
        self._pass(Passed.SUMMARY, line)
        if not is_sure:
            yield _aside(line, "has a line that was taken for a summary")

    def _judge_rule(self, line: Line) -> Iterator[Sample]:
        layout = self._row_behind_mark(line)
        if layout and layout.delimiter in ",;" and (self._last or self._header):
            yield self._undecided(line)  # CSV has no comments, and an id may be #2
            return
        self._is_apart = True
        self._pass(Passed.RULE, line)
        if layout:
            yield _aside(line, "has a comment with the cells of a row")
        if _LETTER.search(line.text):  # a comment, which may be the header
            if not self._last:
                self._comment = line.text
            elif line.text == self._comment:
                self._go_on()

    def _row_behind_mark(self, line: Line) -> Layout | None:
        """The layout, if a comment fits it."""
        if self._has_ended or line.is_too_long or not line.numbers or line.is_labelled:
            return None
        layout = self._layout or (Layout.under(self._header, line) if self._header else None)
        cells = layout.pick(line) if layout else None
        return layout if cells and is_value(cells[0]) else None

    def _judge_asterisks(self, line: Line) -> Iterator[Sample]:
        """They are a rule, unless a row that overflowed in every field could look the same."""
        follows_row = self._last and not (self._text or self._is_apart)
        length = len(line.text.rstrip())
        if not self._has_ended and (follows_row or (self._layout and self._layout.spans(length))):
            yield self._overflow(line)
        else:
            self._asterisks.setdefault(length, line)
            self._pass(Passed.RULE, line)

    def _judge_under(self, line: Line, header: Header) -> Iterator[Sample]:
        """Between a header and its first row."""
        if (layout := Layout.under(header, line)) and (cells := layout.pick(line)):
            self._layout = layout
            yield from self._read(line, cells, layout)
            return
        has_values = line.has_fraction and not line.is_labelled
        if (
            not line.is_named
            or (has_values and 2 * len(line.numbers) >= len(header.headings))
            or (has_values and FAILURE_WORDS.search(line.text))
        ):
            count = len(line.cells(header.delimiter))
            remedy = "give the column's number, or use a pattern"
            yield self._misfit(line, count, len(header.headings), f"{remedy}; {_IF_NO_ROW}")
            return
        self._titles.append(line)
        self._pass(Passed.TEXT, line)
        if has_values or FAILURE_WORDS.search(line.text):
            yield _aside(line, "has a line above its first row")

    def _judge_above(self, line: Line, layout: Layout | None) -> Iterator[Sample]:
        """With no heading to start at, the table reaches up from its model to the nearest text."""
        if layout:
            cells, head = layout.pick(line) if layout.is_like_a_row(line) else None, layout.head
            is_below = not head or line.number > head.number or self._stands_under(head)
            has_failed = bool(cells and FAILURE_WORDS.search(line.text))
            is_whole = len(line.words) == layout.width or layout.delimiter != SPACES
            is_row = len(line.numbers) > 1 or (
                is_below if line.numbers else has_failed and is_whole
            )
            if cells and is_row and all(is_value(cell) or not cell for cell in cells):
                yield from self._read(line, cells, layout)
                return
            if self._may_be_first_row(line, layout, is_below=is_below):
                yield self._misfit(line, len(layout.cells(line)), layout.width)
                return
            is_labelled_row = line.is_labelled and layout.lines_up(line) and layout.pick(line)
            if has_failed or is_labelled_row or layout.has_value_in(line):
                yield _aside(line, "has a line above its first row")
        self._titles.append(line)
        self._pass(Passed.OUTSIDE, line)

    def _may_be_first_row(self, line: Line, layout: Layout, *, is_below: bool) -> bool:
        def is_header(text: Line | None) -> bool:
            return bool(text and not text.numbers and len(text.words) == layout.width)

        if line.is_labelled or len(line.words) < 2:
            return False
        if not line.numbers:
            return bool(is_below and layout.head and layout.pick(line))
        if not is_below:  # the text between it and the model may be a mere message
            fits = layout.is_like_a_row(line) and bool(layout.pick(line))
            return line.is_named and fits and not is_header(layout.head)
        if not line.is_named:
            return bool(
                line.has_fraction or is_header(layout.head) or FAILURE_WORDS.search(line.text)
            )
        is_mostly_there = line.has_fraction and 2 * len(line.numbers) >= max(layout.width, 3)
        is_headed = is_header(layout.head) or len(self._comment.split()[1:]) == layout.width
        is_as_wide = len(line.words) == layout.width or layout.has_value_in(line)
        return is_mostly_there or (is_headed and is_as_wide)

    def _stands_under(self, head: Line) -> bool:
        """As the rows of an earlier page do."""
        return bool(self._titles) and self._titles[-1].wording == head.wording

    def _judge_within(self, line: Line, layout: Layout) -> Iterator[Sample]:
        cells = layout.pick(line)
        is_row = bool(cells and self._all_are_rows)
        if line.is_named or not cells:
            is_repeated = any(line.wording == title.wording for title in self._titles)
            is_title = is_repeated and line.is_named
            is_title = is_title and not (line.numbers and layout.is_like_a_row(line))
            may_be_message = line.is_named and not is_row and not is_summary_name(line.text)
            if (
                (cells and is_title)
                or (may_be_message and layout.is_message(line, among_numbers=not self._has_names))
                or (not cells and layout.is_text(line, is_repeated=is_repeated))
            ):
                yield from self.settle()
                yield from self._judge_text(line, layout, is_repeated)
                return
        if not line.is_named:
            yield from self.settle(is_between=bool(cells))
        if self._text and cells and not self._header and self._stands_under(self._text):
            self._has_ended = self._is_apart = False
        elif self._new_text and not (self._has_ended or self._waiting):
            fits = bool(cells) and len(layout.cells(line)) >= layout.width
            yield from self._judge_break(line, self._new_text, layout, fits=fits)
        starts_page = self._text and not self._new_text and not is_summary_name(line.text)
        if self._has_ended:
            self._text = None
            self._pass(Passed.OUTSIDE, line)
        elif line.is_named and self._has_numbers and not (is_row or starts_page):
            self._waiting.append(line)
        elif cells:
            yield from self.settle()
            yield from self._read(line, cells, layout)
        else:
            yield from self.settle()
            yield self._misfit(line, len(layout.cells(line)), layout.width)

    def _judge_text(self, line: Line, layout: Layout, is_repeated: bool) -> Iterator[Sample]:
        is_next = self._last and line.number == self._last.number + 1
        self._text, self._new_text = line, self._new_text if is_repeated else line
        self._pass(Passed.OUTSIDE if self._has_ended else Passed.TEXT, line)
        if self._has_ended or is_repeated:
            return
        if FAILURE_WORDS.search(line.text):
            yield _aside(line, "has a line that reports a failure")
        elif is_next and self._has_names and len(layout.cells(line)) == layout.width > 1:
            yield _aside(line, "has a row with no number")
        elif line.numbers and ((is_next and layout.delimiter in line.text) or layout.pick(line)):
            yield _aside(line, "has a line of text with a number")

    def _judge_break(
        self, row: Line, text: Line, layout: Layout, *, fits: bool
    ) -> Iterator[Sample]:
        """Whether the text above this row is a log's message, or the header of another table."""
        assert self._last
        is_header = text is self._text and not text.numbers and not _SENTENCE.search(text.text)
        is_header &= len(text.cells(layout.delimiter)) == len(layout.cells(row)) > 1
        if not is_header and (fits or not self._is_apart):
            return
        one, other = (parse_number("".join(line.words[:1])) for line in (self._last, row))
        rises = None if one is None or other is None else other > one
        if fits and (rises or (rises is None and not self._is_apart)):
            yield self._fault(text, "has a line that may be a message or another table's header")
            return
        self._has_ended = True
        is_plainly_another = is_header and self._is_apart and not self._is_column_named
        if not is_plainly_another or (fits and (rises is None or not self._header)):
            yield _aside(row, f"has a table that ends at {text.quote}, before the row")

    def _read(
        self, row: Line, cells: list[str], layout: Layout, doubt: str | None = None
    ) -> Iterator[Sample]:
        cell, *time = cells
        if not self._last:
            for length in [*filter(layout.spans, self._asterisks)]:
                yield self._overflow(self._asterisks.pop(length))
        elif self._new_text:
            doubt = f"has a table that goes on after the line {self._new_text.quote}"
        elif row.is_named and not (self._all_are_rows or self._has_numbers):
            is_sum = is_summary_name(row.text) or self._statistics.has_sum(cell, self._style)
            told = f"has a row named {row.words[0]!r}, which was read like the others"
            doubt = told if is_sum else None
        if len(self._types) < _MOST_TYPES:
            self._types.update(layout.types_in(row))
        self._has_gaps |= bool(self._last and self._is_apart and not self._text)
        self._has_names |= row.is_named
        self._has_numbers |= not row.is_named
        self._last = row
        self._go_on()
        if not cell:
            self._pass(Passed.EMPTY, row)
            yield _aside(row, "has an empty cell")
            return
        self._settle_decimal_mark(row, cell, layout)
        if self._is_summed_up:
            self._statistics, self._is_summed_up = Statistics(self._statistics), False
        self._statistics.add(cell, self._style)
        sample = Sample(row.block, 0, partial(_read_cell, cell, self._style, doubt))
        if time:
            value = read_word(time[0], self._style).value
            if isinstance(value, NotANumber) or value != value:
                raise Unreadable(f"line {row.number}: the window's column holds {time[0]!r}")
            sample.time = value
        yield sample

    def _settle_decimal_mark(self, row: Line, cell: str, layout: Layout) -> None:
        may_hold_comma = ('"' if layout.delimiter == "," else ",") in row.text
        is_open = may_hold_comma and self._style.is_usual
        if is_open and any(map(_DECIMAL_COMMA.fullmatch, layout.cells(row))):
            self._style = NumberStyle(decimal=",")
            if self._pointed:
                raise Unreadable(
                    f"{self._pointed!r} is ambiguous in a table with decimal commas; if its point "
                    'parts thousands, set numbers = { decimal = ",", thousands = "." }'
                )
        if layout.delimiter != "," and _POINT_OR_THOUSANDS.fullmatch(cell):
            self._pointed = cell

    def _pass(self, kind: Passed, line: Line) -> None:
        self._passed.add(kind, line.number, line.text)

    def _overflow(self, line: Line) -> Sample:
        return self._fault(line, "has a row that overflowed its fields")

    def _undecided(self, line: Line) -> Sample:
        return self._fault(
            line, "has a line that may or may not be a row", f"{_IF_NO_ROW}; {_IF_ROW}"
        )

    def _misfit(self, line: Line, count: int, width: int, remedy: str = _IF_NO_ROW) -> Sample:
        if count == width:
            problem = "has a line that is not printed like the rows around it"
            return self._fault(line, problem, f"if it is a row, use a pattern; {remedy}")
        return self._fault(line, f"has a row of {count} cells in a table of {width}", remedy)

    def _fault(self, line: Line, problem: str, remedy: str = _IF_NO_ROW) -> Sample:
        """Like any value that is no number, it spoils all but a first or a last."""
        fault = NotANumber(f"{problem}: {line.quote}; {remedy}")
        return Sample(line.block, 0, partial(Printed, fault), time=math.nan)


def _read_cell(cell: str, style: NumberStyle, doubt: str | None) -> Printed:
    number = read_word(cell, style)
    return number._replace(doubt=f"{doubt}; {_CONFINE}") if doubt else number


def _aside(line: Line, problem: str) -> Sample:
    def read() -> Printed:
        found = f"{problem}: {line.quote}"
        doubt = f"{found}, which was passed over (line {line.number}); {_CONFINE}"
        return Printed(NotANumber(found), doubt=doubt)

    return Sample(line.block, 0, read, is_aside=True)
