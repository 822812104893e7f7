"""Where an output is in a solver's files: an entry of a study file's [simulator.patterns]."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import pydantic

from cga_service.model.spec import Number, Spec, is_number, unknown
from cga_service.simulators.parsing.json_paths import parse_path, read_json, values_at
from cga_service.simulators.parsing.matches import Matcher, compiled
from cga_service.simulators.parsing.readings import (
    Block,
    NotANumber,
    Printed,
    Reading,
    Sample,
    Unreadable,
)
from cga_service.simulators.parsing.sections import blocks, first_match, sections
from cga_service.simulators.parsing.series import TAKES, Samples, Window, reduce
from cga_service.simulators.parsing.spellings import USUAL, NumberStyle
from cga_service.simulators.parsing.tables.reader import ColumnReader, NoHeader
from cga_service.simulators.paths import TrialPath


class NoRows(Spec):
    """What a solver prints in place of a table, and the value that this means."""

    pattern: str = pydantic.Field(min_length=1)
    value: Number

    def among(self, rows: Samples, parts: Callable[[], Iterator[Block]]) -> Iterator[Sample]:
        """The rows, and this value for each section that has the text and no row."""
        text, value = compiled(self.pattern), partial(Printed, float(self.value))
        stated: dict[int, Sample] = {}
        for part in parts():
            if part.section not in stated and (match := text.search(part.text)):
                number, line = part.line_at(match.start())
                stated[part.section] = Sample(Block(line, number, part.section), 0, value)
        waiting = deque(stated.values())
        try:
            for row in rows():
                while (
                    waiting and not row.is_aside and waiting[0].block.section <= row.block.section
                ):
                    if (sample := waiting.popleft()).block.section < row.block.section:
                        yield sample
                yield row
        except NoHeader:
            if not waiting:
                raise
        yield from waiting


class Pattern(Spec):
    pattern: str | None = pydantic.Field(default=None, min_length=1)
    column: pydantic.StrictStr | pydantic.StrictInt | None = None
    path: str | None = None
    file: TrialPath | None = None
    after: str | None = pydantic.Field(default=None, min_length=1)
    before: str | None = pydantic.Field(default=None, min_length=1)
    section: Literal["all", "first", "last"] = "all"
    skip: str | None = pydantic.Field(default=None, min_length=1)
    all_rows: pydantic.StrictBool = False
    """Whether every line that has a row's cells is one, unless `skip` matches it."""
    no_rows: NoRows | None = None
    window: Window | None = None
    take: str | None = None
    """By default the last value, or all of them for an array."""
    absolute: pydantic.StrictBool = False

    @pydantic.field_validator("window", mode="plain")
    @classmethod
    def _window(cls, table: Any) -> Window:
        return Window.parse(table)

    @pydantic.field_validator("no_rows", mode="plain")
    @classmethod
    def _no_rows(cls, table: Any) -> NoRows:
        if not isinstance(table, dict):  # a bare value would also stand for a solver's crash
            raise ValueError("expected the text and its value: { pattern = 'No nodes', value = 0 }")
        return NoRows.parse(table)

    @pydantic.model_validator(mode="after")
    def _valid(self) -> Self:
        if [self.pattern, self.column, self.path].count(None) != 2:
            raise ValueError("give one of pattern, column and path")
        if self.take is not None and self.take not in TAKES:
            raise ValueError(f"take: {unknown('word', self.take, TAKES)}")
        time = self.window.column if self.window else None
        for column in (self.column, time):
            if column is not None and not (
                column > 0 if isinstance(column, int) else column.strip()
            ):
                raise ValueError(f"a column is a heading or a number from 1, not {column!r}")
        if time is not None and self.column is None:
            raise ValueError("a window can have a column only if the output is a column too")
        if self.section != "all" and not self.after:
            raise ValueError("section needs after, which says where each section starts")
        for title in filter(None, (self.after, self.before)):
            compiled(title)
            if self.path is not None:
                raise ValueError("after and before do not go with a path into JSON")
        if (self.skip or self.all_rows or self.no_rows) and self.column is None:
            raise ValueError("skip, all_rows and no_rows go only with a column")
        if self.no_rows and time is not None:
            raise ValueError("no_rows does not go with a window that has a column")
        if self.no_rows and self.after and not self.before:
            raise ValueError("no_rows needs before, or the next table's rows would be read instead")
        for expression in filter(None, (self.skip, self.no_rows.pattern if self.no_rows else None)):
            compiled(expression)
        if self.path is not None:
            parse_path(self.path)
        if self.pattern:
            Matcher(self.pattern, USUAL)
        return self

    def taking(self, default: str) -> Self:
        """With its `take` spelled out."""
        take = self.take or default
        groups = compiled(self.pattern).groups if self.pattern and "|" not in self.pattern else 0
        if groups > 1 and take in ("first", "last"):
            raise ValueError(
                f"the pattern captures {groups} values, so which is meant? "
                r"Pass over a column with \S+, and group with (?:...)"
            )
        return self.model_copy(update={"take": take})

    def read(self, file: Path, style: NumberStyle = USUAL) -> Reading | None:
        """`None` if nothing matches. Raises `Unreadable` if the file lacks the place altogether."""
        samples: Samples
        table = None
        if self.column is not None:
            time = self.window.column if self.window else None
            skip = compiled(self.skip) if self.skip else None
            table = ColumnReader(self.column, time, style, skip, all_rows=self.all_rows)
            samples = partial(table.samples, partial(self._parts, file))
            if self.no_rows:
                samples = partial(self.no_rows.among, samples, partial(self._parts, file))
        elif self.path is not None:
            samples = partial(_in_json, read_json(file, lists_too=True), self.path)
        else:
            samples = partial(self._matches, file, style)
        reading = reduce(
            _sizes(samples) if self.absolute else samples, self.take or "last", self.window
        )
        if reading is None and self.window and any(not each.is_aside for each in samples()):
            raise Unreadable("no value lies within its window")
        if reading and not reading.doubt and self._lacks_its_end(file):
            reading.doubt = (
                f"was sought to the file's end: nothing matches before = {self.before!r}"
            )
        if reading and table:
            reading.passed = table.passed
        return reading

    def _lacks_its_end(self, file: Path) -> bool:
        """A misspelt `before` lets the next table in. The file's end counts as a blank line."""
        end = compiled(self.before or "")
        return not end.match("\n") and first_match(file, end) is None

    def _matches(self, file: Path, style: NumberStyle) -> Iterator[Sample]:
        return Matcher(str(self.pattern), style).samples(self._parts(file))

    def _parts(self, file: Path) -> Iterator[Block]:
        if not (self.after or self.before):
            return blocks(file)
        parts = self._sections(file)
        if self.section == "first":
            return itertools.takewhile(lambda part: part.section == 1, parts)
        if self.section == "last":
            last = max(part.section for part in self._sections(file))
            return (part for part in parts if part.section == last)
        return parts

    def _sections(self, file: Path) -> Iterator[Block]:
        after, before = (compiled(title) if title else None for title in (self.after, self.before))
        # The line that starts a table may be its header.
        parts = sections(blocks(file), after, before, with_title=isinstance(self.column, str))
        if first := next(parts, None):
            yield first
            yield from parts
        elif after:
            raise Unreadable(f"nothing matches after = {self.after!r}")


def _in_json(document: Any, path: str) -> Iterator[Sample]:
    try:
        for where, value in values_at(document, parse_path(path)):
            yield Sample(Block(where, 0), 0, partial(_json_number, where, value))
    except RecursionError:
        raise Unreadable("its JSON is nested too deeply") from None


def _json_number(where: str, value: Any) -> Printed:
    if is_number(value) and not (isinstance(value, int) and abs(value) >= 2**1023):
        return Printed(float(value))
    return Printed(NotANumber(f"must be a number, and {where} is {value!r:.80}"))


def _sizes(samples: Samples) -> Samples:
    """The same samples, without their signs."""

    def size(read: Any) -> Printed:
        number: Printed = read()
        is_text = isinstance(number.value, NotANumber)
        return number if is_text else number._replace(value=abs(float(number.value)))

    def each() -> Iterator[Sample]:
        for sample in samples():
            sample.read = partial(size, sample.read)
            yield sample

    return each
