"""Finds the tables that hold a column, and hands each its lines."""

import io
import itertools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from cga_service.model.spec import nearest_name
from cga_service.simulators.parsing.readings import Block, PassedOver, Sample, Unreadable
from cga_service.simulators.parsing.spellings import NumberStyle
from cga_service.simulators.parsing.tables.cells import Line
from cga_service.simulators.parsing.tables.headers import Column, Header, folded
from cga_service.simulators.parsing.tables.layout import Layout
from cga_service.simulators.parsing.tables.table import LINES_ABOVE, Passed, Table

_LINES_WITH_HINTS = 50  # in which a heading like the wanted one is looked for


class NoHeader(Unreadable):
    """No line has the wanted heading."""


class ColumnReader:
    def __init__(
        self,
        column: Column,
        time: Column | None,
        style: NumberStyle,
        skip: re.Pattern[str] | None,
        *,
        all_rows: bool,
    ) -> None:
        self._wanted = [column] if time is None else [column, time]
        self._names = [name for name in self._wanted if isinstance(name, str)]
        self._style, self._skip = style, skip
        self._all_are_rows = all_rows
        self.passed = PassedOver()
        """In the latest pass over the file."""

    def samples(self, parts: Callable[[], Iterable[Block]]) -> Iterator[Sample]:
        self.passed = PassedOver()
        return self._by_heading(parts()) if self._names else self._by_number(parts)

    def _by_number(self, parts: Callable[[], Iterable[Block]]) -> Iterator[Sample]:
        """A section is read twice: for its layout, and then to judge every line from the first."""
        columns, layout = [int(column) for column in self._wanted], None
        asterisks: dict[int, Line] = {}
        ahead, behind = (itertools.groupby(parts(), lambda part: part.section) for _ in range(2))
        for (_, scouted), (_, section) in zip(ahead, behind, strict=False):
            layout = Layout.find(self._lines(scouted, PassedOver()), columns, self._style) or layout
            table = self._table(layout, asterisks, [])
            for line in self._lines(section, self.passed):
                yield from table.judge(line)
            yield from table.settle()

    def _by_heading(self, parts: Iterable[Block]) -> Iterator[Sample]:
        table, near, hint = None, None, folded(self._names[0]).split()[0]
        asterisks: dict[int, Line] = {}
        above: deque[Line] = deque(maxlen=LINES_ABOVE)
        for line in self._lines(parts, self.passed):
            is_hinted = hint in line.text.casefold() and not line.is_too_long
            is_hinted = is_hinted and not (table and table.resumes_at(line))
            header = Header.of(line.text, self._wanted) if is_hinted else None
            if header and (not table or table.gives_way_to(header, line)):
                yield from table.settle() if table else ()
                table = self._table(header, asterisks, [*above, line])
            elif table:
                yield from table.judge(line)
            elif not near and line.number <= _LINES_WITH_HINTS:
                words = [word.strip() for word in re.split(r'[,;|\t"#]|  ', line.text[:4000])]
                near = nearest_name(folded(self._names[0]), words + line.text[:4000].split())
            above.append(line)
        if not table:
            names = " and ".join(map(repr, self._names))
            guess = f"; did you mean {near!r}?" if near else ""
            raise NoHeader(f"no line is a header with the column {names}{guess}")
        yield from table.settle()

    def _table(
        self, start: Header | Layout | None, asterisks: dict[int, Line], titles: list[Line]
    ) -> Table:
        return Table(
            start, self._style, self.passed, asterisks, titles, all_are_rows=self._all_are_rows
        )

    def _lines(self, parts: Iterable[Block], passed: PassedOver) -> Iterator[Line]:
        for part in parts:
            for number, text in enumerate(io.StringIO(part.text), part.first_line):
                if self._skip and text.strip() and self._skip.search(text.rstrip("\n")):
                    passed.add(Passed.SKIPPED, number, text)
                else:
                    yield Line(text, number, part.section)
