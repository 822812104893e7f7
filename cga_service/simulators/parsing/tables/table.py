"""Each line of a table is read, or is passed over as one of the `Passed` kinds, or is a fault.

A line that fits the layout is a row. One that does not has to show that it is no row. Where a line
that was passed over could still have been one, the output gets a warning.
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

_SUMMARY = re.compile(
    r"(?i)\W*+(?:(?:sub)?totals?|sum|mean|average|rms|max(?:imum)?|min(?:imum)?|system"
    r'|at (?:node|element))(?![^\s:,;|"])'
)
_LETTER = re.compile(r"[^\W\d_]")
_SENTENCE = re.compile(r"[a-z]{3}[.!]++\s*+\Z")
_DECIMAL_COMMA = re.compile(r"[-+]?(?![1-9]\d{0,2},\d{3}\Z)[\d. ]*\d,\d+(?:[eE][-+]?\d+)?")
_POINT_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_IF_NO_ROW = "if it is no row, match it with skip, or leave it out with after and before"
_CONFINE = "if that is not meant, set after, before or skip"


class Table:
    """The lines under one header, or those of one section."""

    def __init__(
        self,
        start: Header | Layout | None,
        style: NumberStyle,
        passed: PassedOver,
        asterisks: dict[int, Line],
        titles: Iterable[Line] = (),
    ) -> None:
        self._header = start if isinstance(start, Header) else None
        self._layout = start if isinstance(start, Layout) else None
        self._style, self._passed = style, passed
        self._asterisks = asterisks  # the file's lines that were taken for rules, by their length
        self._titles = deque(titles, maxlen=LINES_ABOVE)  # the lines above the first row
        self._header_text = self._titles[-1].text if self._titles else None
        self._last: Line | None = None  # the last row
        self._has_names = self._has_numbers = self._has_gaps = False  # of the rows so far
        self._comment = ""  # the last above the first row
        self._pointed = ""  # a cell such as 1.250, which a later decimal comma puts in doubt
        self._go_on()

    def _go_on(self) -> None:
        """Forget what has come since the last row."""
        self._text: Line | None = None  # the last line of text
        self._new_text: Line | None = None  # the last that did not stand above the table too
        self._apart_row: Line | None = None  # a summary, unless rows follow it
        self._is_apart = self._has_ended = self._is_column_named = False

    def resumes_at(self, line: Line) -> bool:
        """Whether the line is its header, come again."""
        if line.text == self._header_text:
            self._go_on()
            self._text = line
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
        if line.is_rule:
            self._is_apart = True
            self._pass(Passed.RULE, line)
            if _LETTER.search(line.text):  # a comment, which may be the header
                if not self._last:
                    self._comment = line.text
                elif line.text == self._comment:
                    self._go_on()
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
            cells, head = layout.pick(line), layout.head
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
            if has_failed or layout.has_value_in(line):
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
            return line.is_named and bool(layout.pick(line)) and not is_header(layout.head)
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
        if not cells or (line.is_named and not line.numbers):
            is_repeated = any(line.wording == title.wording for title in self._titles)
            is_lone = line.is_named and not self._has_names and layout.is_lone_number(line)
            if (is_repeated or not cells) and (
                is_lone or layout.is_text(line, is_repeated=is_repeated)
            ):
                yield from self._judge_text(line, layout, is_repeated)
                return
        if self._text and cells and not self._header and self._stands_under(self._text):
            self._has_ended = self._is_apart = False
        elif self._new_text and not self._has_ended:
            fits = bool(cells) and len(layout.cells(line)) >= layout.width
            yield from self._judge_break(line, self._new_text, layout, fits=fits)
        apart, self._apart_row = self._apart_row, None
        if apart and cells and line.number == apart.number + 1 and not _SUMMARY.match(line.text):
            yield self._fault(apart, "has rows that stand apart from those above them")
        if self._has_ended:
            self._text = None
            self._pass(Passed.OUTSIDE, line)
        elif line.is_named and self._is_summary(line):
            self._apart_row = None if _SUMMARY.match(line.text) else line
            self._pass(Passed.SUMMARY, line)
            if self._has_names or self._apart_row:
                yield _aside(line, "has a line that was taken for a summary")
        elif cells:
            yield from self._read(line, cells, layout)
        else:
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
        elif is_next and line.numbers and not line.is_labelled and layout.delimiter in line.text:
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

    def _is_summary(self, line: Line) -> bool:
        """Under rows that have numbers for ids: one named Total or the like, or set apart."""
        if _SUMMARY.match(line.text):
            return self._has_numbers
        has_own_header = self._text and not self._new_text
        is_apart = self._is_apart and not self._has_gaps and not has_own_header
        return is_apart and not self._has_names

    def _read(self, row: Line, cells: list[str], layout: Layout) -> Iterator[Sample]:
        doubt = None
        if not self._last:
            for length in [*filter(layout.spans, self._asterisks)]:
                yield self._overflow(self._asterisks.pop(length))
        elif self._new_text:
            doubt = f"has a table that goes on after the line {self._new_text.quote}"
        elif row.is_named and _SUMMARY.match(row.text):
            doubt = f"has a row named {row.words[0]!r}, which was read like the others"
        self._has_gaps |= bool(self._last and self._is_apart and not self._text)
        self._has_names |= row.is_named
        self._has_numbers |= not row.is_named
        self._last = row
        self._go_on()
        cell, *time = cells
        if not cell:
            self._pass(Passed.EMPTY, row)
            yield _aside(row, "has an empty cell")
            return
        self._settle_decimal_mark(row, cell, layout)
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
