"""Reading what is whole in a damaged store, page by page.

SQLite finds a row through its table's tree, so one bad page can hide all the others. This reads
every leaf page by itself instead. The layout is that of SQLite's "Database File Format".
"""

import json
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from cga_service.study.storage import rows
from cga_service.study.storage.base import PENDING, STATES, Salvage, StoredTrial
from cga_service.study.storage.sqlite.connections import log_of
from cga_service.study.storage.sqlite.file_format import Column, layouts

_USUAL_PAGE_SIZE = 4096
_PAGE_SIZES = [2**power for power in range(9, 17)]
_FILE_HEADER, _LOG_HEADER, _FRAME_HEADER = 100, 32, 24  # in bytes
_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR = 13, 10, 2
"""Kinds of page. A table WITHOUT ROWID is kept as an index, with rows on inner pages too."""
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_CONSTANTS = {0: None, 8: 0, 9: 1}
_REAL, _FIRST_STRING = 7, 12
_UNREADABLE = (ValueError, IndexError, KeyError, TypeError, OverflowError, struct.error)


def salvage(path: Path) -> Salvage:
    found, trials, attempts = Salvage(), dict[int, StoredTrial](), dict[object, list[Any]]()
    trial_table = _Table("trials", rows.TRIAL_FIELDS)
    attempt_table = _Table("attempts", rows.ATTEMPT_FIELDS)
    with path.open("rb") as file:
        for row_id, record in _Pages(file, log_of(path)).records():
            with suppress(*_UNREADABLE):
                if row_id is not None:
                    trial = _trial(trial_table.row([row_id, *record[1:]]))
                    # A page that is no longer in use may hold the trial as it was before it ended.
                    if row_id not in trials or (trial.ended or 0) > (trials[row_id].ended or 0):
                        trials[row_id] = trial
                elif len(record) in attempt_table.lengths:
                    row = attempt_table.row(record)
                    attempts[row[0], row[1]] = row
                else:
                    name, body = record
                    found.documents[name] = json.loads(body)
    found.trials = [trials[key] for key in sorted(trials)]
    found.attempts = rows.attempts_by_trial(list(attempts.values()))
    return found


def _trial(row: list[Any]) -> StoredTrial:
    _, design, outputs, checksum, state, *_ = row
    whole = state in range(len(STATES)) and (state == PENDING) == (outputs is None)
    if not (whole and rows.is_intact(design, outputs, checksum)):
        raise ValueError("a damaged row")
    (trial,) = rows.stored_trials([row])
    if not isinstance(json.loads(trial.extras or "{}"), dict):
        raise ValueError("damaged extras")
    return trial


class _Table:
    """Makes of a table's record the row that a query for these fields would give."""

    def __init__(self, name: str, fields: str) -> None:
        formats = layouts(name)
        # A migration rewrites no row, so a record may have the length of any format.
        self.lengths = {len(columns) for columns in formats if columns}
        columns = {column.name: (place, column) for place, column in enumerate(formats[-1])}
        self._columns = [columns[field] for field in fields.split(", ")]

    def row(self, record: list[Any]) -> list[Any]:
        if len(record) not in self.lengths:
            raise ValueError("a row of another table")
        return [
            _typed(record[place] if place < len(record) else column.default, column)
            for place, column in self._columns
        ]


def _typed(value: Any, column: Column) -> Any:
    if value is None and not column.required:
        return None
    if column.type == "TEXT" and not isinstance(value, str):
        raise ValueError("a damaged text")
    if column.type == "REAL":
        return float(value)  # SQLite keeps a whole real as an integer
    return int(value) if column.type == "INTEGER" else value


class _Pages:
    """The file's pages, with the committed ones of its log in their place."""

    def __init__(self, file: BinaryIO, log: Path) -> None:
        self._file = file
        stated = int.from_bytes(file.read(_FILE_HEADER)[16:18])
        self._size = stated if stated in _PAGE_SIZES else _USUAL_PAGE_SIZE
        self._logged = self._read_log(log.read_bytes()) if log.exists() else {}
        self._count = max(-(-file.seek(0, 2) // self._size), *self._logged, 0)

    def records(self) -> Iterator[tuple[int | None, list[Any]]]:
        """Each row that can be read, with its row id if its table has those."""
        for number in range(2, self._count + 1):  # the first page holds only the schema
            page = self._page(number)
            if not page or page[0] not in (_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR):
                continue
            first_pointer = 12 if page[0] == _INDEX_INTERIOR else 8
            cells = min(int.from_bytes(page[3:5]), self._size // 2)
            for pointer in range(first_pointer, first_pointer + 2 * cells, 2):
                with suppress(*_UNREADABLE):
                    yield self._cell(page, int.from_bytes(page[pointer : pointer + 2]))

    def _page(self, number: int) -> bytes:
        if number in self._logged:
            return self._logged[number]
        if not 1 <= number <= self._count:
            raise ValueError("no such page")
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)

    def _read_log(self, log: bytes) -> dict[int, bytes]:
        committed: dict[int, bytes] = {}
        waiting: dict[int, bytes] = {}
        frame_size = _FRAME_HEADER + self._size
        for start in range(_LOG_HEADER, len(log) - frame_size + 1, frame_size):
            number, pages_after_commit, salts = struct.unpack_from(">II8s", log, start)
            if salts != log[16:24]:
                continue  # damaged, or from before the log last started over
            waiting[number] = log[start + _FRAME_HEADER : start + frame_size]
            if pages_after_commit:
                committed |= {n: page for n, page in waiting.items() if n <= pages_after_commit}
                waiting = {}
        return committed

    def _cell(self, page: bytes, at: int) -> tuple[int | None, list[Any]]:
        usable, row_id = self._size, None
        length, at = _varint(page, at + 4 if page[0] == _INDEX_INTERIOR else at)
        if page[0] == _TABLE_LEAF:
            row_id, at = _varint(page, at)
        # How much of a long row stays on its page. The file format calls these X, M and K.
        most = usable - 35 if page[0] == _TABLE_LEAF else (usable - 12) * 64 // 255 - 23
        least = (usable - 12) * 32 // 255 - 23
        fitting = least + (length - least) % (usable - 4)
        local = length if length <= most else fitting if fitting <= most else least
        payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        seen = set()
        while len(payload) < length:
            if link in seen:
                raise ValueError("a chain of pages that never ends")
            seen.add(link)
            overflow = self._page(int.from_bytes(link))
            link = overflow[:4]
            payload += overflow[4:]
        return row_id, _record(bytes(payload[:length]))


def _record(payload: bytes) -> list[Any]:
    header_end, at = _varint(payload, 0)
    start, values = header_end, list[Any]()
    while at < header_end:
        kind, at = _varint(payload, at)
        if kind in _CONSTANTS:
            values.append(_CONSTANTS[kind])
            continue
        if kind >= _FIRST_STRING:
            size = (kind - _FIRST_STRING) // 2
        else:
            size = 8 if kind == _REAL else _INTEGER_BYTES[kind]
        body, start = payload[start : start + size], start + size
        if kind >= _FIRST_STRING:
            values.append(body.decode() if kind % 2 else body)
        elif kind == _REAL:
            values.append(struct.unpack(">d", body)[0])
        else:
            values.append(int.from_bytes(body, signed=True))
    if start != len(payload):
        raise ValueError("a row of the wrong length")
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of one to nine bytes, and where the next thing starts."""
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9
