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

from cga_service.model.trial import Attempt
from cga_service.study.storage import rows
from cga_service.study.storage.base import PENDING, STATES, Salvage, StoredTrial
from cga_service.study.storage.sqlite.connections import log_of

_USUAL_PAGE_SIZE = 4096
_PAGE_SIZES = [2**power for power in range(9, 17)]
_FILE_HEADER, _LOG_HEADER, _FRAME_HEADER = 100, 32, 24  # in bytes
_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR = 13, 10, 2
"""Kinds of page. A table WITHOUT ROWID is kept as an index, with rows on inner pages too."""
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
_CONSTANTS = {0: None, 8: 0, 9: 1}
_REAL, _FIRST_STRING = 7, 12
_ATTEMPT_COLUMNS = 7
_TRIAL_COLUMNS = (14, 17, 23)  # in each format. A migration rewrites no row, so all can occur
_LATER_COLUMNS: list[Any] = [1, 0, None, 1.0, None, 0, None, None, None]
"""The defaults of the columns that were added since format 1."""
_UNREADABLE = (ValueError, IndexError, KeyError, TypeError, struct.error)


def salvage(path: Path) -> Salvage:
    found, trials = Salvage(), dict[int, StoredTrial]()
    attempts: dict[int, dict[int, Attempt]] = {}
    with path.open("rb") as file:
        for row_id, record in _Pages(file, log_of(path)).records():
            with suppress(*_UNREADABLE):
                if row_id is not None:
                    trial = _trial(row_id, record)
                    # A page that is no longer in use may hold the trial as it was before it ended.
                    if row_id not in trials or (trial.ended or 0) > (trials[row_id].ended or 0):
                        trials[row_id] = trial
                elif len(record) == _ATTEMPT_COLUMNS:
                    attempts.setdefault(record[0], {})[record[1]] = _attempt(record)
                else:
                    name, body = record
                    found.documents[name] = json.loads(body)
    found.trials = [trials[key] for key in sorted(trials)]
    found.attempts = {key: [item[n] for n in sorted(item)] for key, item in attempts.items()}
    return found


def _trial(row_id: int, record: list[Any]) -> StoredTrial:
    if len(record) not in _TRIAL_COLUMNS:
        raise ValueError("a row of another table")
    _, state, design, outputs, extras, error, _, worker, _, _, started, ended = record[:12]
    later = record[_TRIAL_COLUMNS[0] :]
    attempt, _, checksum, cost, model, stale, *_ = later + _LATER_COLUMNS[len(later) :]
    whole = state in range(len(STATES)) and (state == PENDING) == (outputs is None)
    texts = all(isinstance(text, str | None) for text in (error, worker, model))
    if not (whole and texts and rows.is_intact(design, outputs, checksum)):
        raise ValueError("a damaged row")
    if not isinstance(json.loads(extras or "{}"), dict):
        raise ValueError("damaged extras")
    values = rows.floats(outputs) if outputs else None
    times = _time(started), _time(ended)
    return StoredTrial(
        row_id,
        state,
        rows.floats(design),
        values,
        extras,
        error,
        worker or "",
        *times,
        int(attempt),
        float(cost),
        model,
        bool(stale),
    )


def _attempt(record: list[Any]) -> Attempt:
    _, number, worker, started, ended, outcome, error = record
    if not (isinstance(worker, str) and isinstance(outcome, str) and isinstance(error, str | None)):
        raise ValueError("a damaged row")
    return Attempt(int(number), worker, _time(started), float(ended), record[5], error)


def _time(value: Any) -> float | None:
    return None if value is None else float(value)  # SQLite keeps a whole real as an integer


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
