"""The queries of a store that is one SQLite file."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple
from itertools import repeat
from pathlib import Path
from typing import Any

from cga_service.model.errors import StoreError
from cga_service.model.trial import Attempt
from cga_service.search.base import FOREIGN, Floats, Ints
from cga_service.study.storage import rows
from cga_service.study.storage.base import (
    AlgorithmCall,
    Lease,
    OpenTrial,
    ResultBatch,
    Store,
    StoredColumns,
    StoredTrial,
    read_afresh,
)
from cga_service.study.storage.sqlite import file_format
from cga_service.study.storage.sqlite.connections import ReaderConnections, WriterConnection

_KEYS_PER_QUERY = 999
"""The most parameters that every build of SQLite takes in one statement."""

_NO_LEASE = (None, None, None, None)
_CHECKED_FIELDS = "id, design, outputs, checksum"
_TRIAL_FIELDS = (
    f"{_CHECKED_FIELDS}, state, extras, error, ifnull(worker, ''), started, ended, attempt, "
    "cost, model, stale"
)
_COLUMN_FIELDS = f"{_CHECKED_FIELDS}, state, evaluation, started, ended, worker, error, stale"


class SqliteStore(Store):
    """The writer's store, on its one connection. Opened by `SqliteFile`."""

    _database: sqlite3.Connection

    def __init__(self, path: Path, connection: WriterConnection) -> None:
        self._path, self._connection, self._database = path, connection, connection.database

    def add_trials(
        self,
        first: int,
        codes: Floats,
        keys: list[bytes] | None,
        tickets: Ints,
        lease: Lease | None,
    ) -> None:
        ids = range(first, first + len(codes))
        holder = (*(lease or _NO_LEASE), int(lease is not None))
        designs = rows.blobs(codes)
        columns = (ids, designs, map(rows.design_checksum, designs), tickets.tolist())
        self._write(
            "INSERT INTO trials (id, state, design, checksum, ticket, worker, request, lease, "
            "started, attempt) VALUES (?, 0, ?, ?, ?, ?, ?, ?, ?, ?)",
            [(*row, *holder) for row in zip(*columns, strict=True)],
        )
        if keys is not None:
            self.remember_designs(keys, list(ids))

    def set_holders(self, trials: Sequence[OpenTrial]) -> None:
        self._write(
            "UPDATE trials SET worker = ?, request = ?, lease = ?, started = ?, lost = ?, "
            "attempt = ?, failures = ?, cost = ? WHERE id = ?",
            [
                (*(t.lease or _NO_LEASE), t.lost, t.attempt, t.failures, t.cost, t.id)
                for t in trials
            ],
        )

    def end_trials(self, batch: ResultBatch, evaluations: Ints, now: float) -> None:
        outputs = rows.blobs(batch.values)
        columns = (
            batch.states.tolist(),
            outputs,
            map(rows.outputs_checksum, outputs),
            map(batch.extras.get, batch.ids),
            map(batch.errors.get, batch.ids),
            evaluations.tolist(),
            repeat(now),
            repeat(batch.model),
            batch.ids,
        )
        self._write(
            "UPDATE trials SET state = ?, outputs = ?, checksum = checksum + ?, extras = ?, "
            "error = ?, evaluation = ?, ended = ?, model = ?, request = NULL, lease = NULL "
            "WHERE id = ?",
            list(zip(*columns, strict=False)),
        )

    def reopen_trials(self, ids: list[int]) -> None:
        self._write(
            "UPDATE trials SET state = 0, outputs = NULL, checksum = checksum & ?, extras = NULL, "
            "error = NULL, evaluation = NULL, worker = NULL, started = NULL, ended = NULL, "
            "lost = 0, failures = 0, model = NULL, stale = 0, ticket = ? WHERE id = ?",
            [(rows.DESIGN_BITS, FOREIGN, trial_id) for trial_id in ids],
        )

    def mark_stale(self, ids: list[int], stale: bool) -> None:
        self._write("UPDATE trials SET stale = ? WHERE id = ?", [(stale, key) for key in ids])

    def remember_designs(self, keys: list[bytes], ids: list[int]) -> None:
        pairs = list(zip(map(rows.digest, keys), ids, strict=True))
        self._write("INSERT OR IGNORE INTO known VALUES (?, ?)", pairs)

    def forget_designs(self) -> None:
        self._write("DELETE FROM known", [()])

    def put_attempts(self, attempts: Sequence[tuple[int, Attempt]]) -> None:
        self._write(
            "REPLACE INTO attempts VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(trial_id, *astuple(attempt)) for trial_id, attempt in attempts],
        )

    def change_set(self, name: str, added: Sequence[int], removed: Sequence[int] = ()) -> None:
        self._write("DELETE FROM sets WHERE name = ? AND trial = ?", [(name, k) for k in removed])
        self._write("INSERT OR IGNORE INTO sets VALUES (?, ?)", [(name, key) for key in added])

    def forget_tickets(self) -> None:
        self._write("UPDATE trials SET ticket = ? WHERE state = 0", [(FOREIGN,)])

    def find_designs(self, keys: list[bytes]) -> list[int]:
        digests = list(map(rows.digest, keys))
        found = dict(self._read_in("SELECT digest, trial FROM known WHERE digest", digests))
        return [found.get(digest, 0) for digest in digests]

    def designs(self, ids: list[int]) -> tuple[Floats, Ints]:
        return rows.matrix_and_numbers(self._by_id(f"{_CHECKED_FIELDS}, design, ticket", ids))

    def outputs(self, ids: list[int]) -> tuple[Floats, Ints]:
        return rows.matrix_and_numbers(self._by_id(f"{_CHECKED_FIELDS}, outputs, state", ids))

    def trials(self, ids: list[int]) -> list[StoredTrial]:
        return rows.stored_trials(self._by_id(_TRIAL_FIELDS, ids))

    def trials_after(self, after: int, limit: int | None) -> list[StoredTrial]:
        query = f"SELECT {_TRIAL_FIELDS} FROM trials WHERE id > ? ORDER BY id LIMIT ?"
        found = self._read(query, (after, -1 if limit is None else limit))
        return rows.stored_trials(self._checked(found))

    def open_trials(self) -> list[OpenTrial]:
        found = self._read(
            "SELECT id, lost, attempt, failures, cost, worker, request, lease, started FROM trials "
            "WHERE state = 0 ORDER BY id"
        )
        return [
            OpenTrial(key, None if worker is None else Lease(worker, request, seconds, at), *counts)
            for key, *counts, worker, request, seconds, at in found
        ]

    def ended_after(self, after: int, limit: int) -> StoredColumns | None:
        query = f"SELECT {_COLUMN_FIELDS} FROM trials WHERE id > ? AND state != 0 ORDER BY id"
        return rows.stored_columns(self._checked(self._read(f"{query} LIMIT ?", (after, limit))))

    def ended_among(self, ids: list[int]) -> StoredColumns | None:
        query = f"SELECT {_COLUMN_FIELDS} FROM trials WHERE state != 0 AND id"
        return rows.stored_columns(self._checked(sorted(self._read_in(query, list(set(ids))))))

    def attempts(self, ids: list[int]) -> Mapping[int, list[Attempt]]:
        found: dict[int, list[Attempt]] = {}
        query = "SELECT * FROM attempts WHERE trial"
        for trial_id, *fields in sorted(self._read_in(query, list(set(ids)))):
            found.setdefault(trial_id, []).append(Attempt(*fields))
        return found

    def attempted_after(self, after: int, limit: int) -> list[int]:
        query = "SELECT DISTINCT trial FROM attempts WHERE trial > ? ORDER BY trial LIMIT ?"
        return [trial_id for (trial_id,) in self._read(query, (after, limit))]

    def members(self, name: str) -> list[int]:
        query = "SELECT trial FROM sets WHERE name = ? ORDER BY trial"
        return [trial_id for (trial_id,) in self._read(query, (name,))]

    def extras_between(self, after: int, last: int) -> list[str]:
        query = "SELECT extras FROM trials WHERE id > ? AND id <= ? AND extras NOT NULL ORDER BY id"
        return [extras for (extras,) in self._read(query, (after, last))]

    def document(self, name: str) -> Any:
        found = self._read("SELECT body FROM documents WHERE name = ?", (name,))
        return json.loads(found[0][0]) if found else None

    def put_document(self, name: str, body: object) -> None:
        self._write("REPLACE INTO documents VALUES (?, ?)", [(name, json.dumps(body))])

    def arrays(self, name: str) -> bytes | None:
        found = self._read("SELECT body FROM arrays WHERE name = ?", (name,))
        return found[0][0] if found else None

    def put_arrays(self, name: str, body: bytes) -> None:
        self._write("REPLACE INTO arrays VALUES (?, ?)", [(name, body)])

    def journal(self) -> list[AlgorithmCall]:
        found = self._read("SELECT calls FROM journal ORDER BY id")
        return [call for (calls,) in found for call in json.loads(calls)]

    def append_journal(self, calls: list[AlgorithmCall]) -> None:
        self._write("INSERT INTO journal (calls) VALUES (?)", [(json.dumps(calls),)])

    def clear_journal(self) -> None:
        self._write("DELETE FROM journal", [()])

    def coefficients(self) -> tuple[Floats, Ints]:
        query = "SELECT body, evaluation FROM coefficients ORDER BY evaluation"
        return rows.matrix_and_numbers(self._read(query))

    def put_coefficients(self, evaluation: int, values: Floats) -> None:
        (body,) = rows.blobs(values[None])
        self._write("REPLACE INTO coefficients VALUES (?, ?)", [(evaluation, body)])

    @property
    def has_uncommitted_writes(self) -> bool:
        return self._database.in_transaction

    def commit(self) -> None:
        try:
            self._database.commit()
        except sqlite3.Error as error:
            raise file_format.store_error(self._path, error) from error
        self._connection.after_commit()

    def rollback(self) -> None:
        with suppress(sqlite3.Error):
            self._database.rollback()

    @contextmanager
    def consistent_reads(self) -> Iterator[None]:
        self._read("BEGIN")
        try:
            yield
        finally:
            self.rollback()

    def close(self) -> None:
        self._connection.close()

    def _write(self, statement: str, parameters: list[Any]) -> None:
        if not parameters:
            return
        try:
            if not self._database.in_transaction:
                self._database.execute("BEGIN IMMEDIATE")
            self._database.executemany(statement, parameters)
        except sqlite3.Error as error:
            raise file_format.store_error(self._path, error) from error

    def _read(self, query: str, parameters: Sequence[object] = ()) -> list[Any]:
        try:
            return self._database.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise file_format.store_error(self._path, error) from error

    def _read_in(self, query: str, keys: list[int]) -> list[Any]:
        """The rows of `query IN (keys)`, in no order."""
        found = []
        for start in range(0, len(keys), _KEYS_PER_QUERY):
            part = keys[start : start + _KEYS_PER_QUERY]
            found += self._read(f"{query} IN ({','.join('?' * len(part))})", part)
        return found

    def _by_id(self, fields: str, ids: list[int]) -> list[Any]:
        """A row for each of these trials, in their order. `fields` start with the checked ones."""
        found = self._checked(self._read_in(f"SELECT {fields} FROM trials WHERE id", ids))
        by_id = {row[0]: row for row in found}
        try:
            return [by_id[trial_id] for trial_id in ids]
        except KeyError as error:
            missing = rows.DamagedRow(f"trial {error} is missing")
            raise file_format.store_error(self._path, missing) from None

    def _checked(self, found: list[Any]) -> list[Any]:
        try:
            rows.check(found)
        except rows.DamagedRow as error:
            raise file_format.store_error(self._path, error) from None
        return found


class SqliteReader(SqliteStore):
    """The same queries, on a connection that lasts for one transaction."""

    def __init__(self, path: Path) -> None:
        self._path, self._connections = path, ReaderConnections(path)
        self._lead: str | None = None
        """What goes before each query of the open transaction. `None` if there is none."""
        self._closed = False

    @contextmanager
    def consistent_reads(self) -> Iterator[None]:
        if self._closed:
            raise StoreError("the store is closed", place=self._path)
        with file_format.as_store_error(self._path), self._connections.transaction() as database:
            self._database = database
            self._lead = file_format.as_current(database)  # a writer may migrate it at any time
            try:
                yield
            finally:
                self._lead = None

    @property
    def has_uncommitted_writes(self) -> bool:
        return False

    def commit(self) -> None:
        """Nothing to do, as nothing was written."""

    def rollback(self) -> None:
        """Nothing to do, as nothing was written."""

    def close(self) -> None:
        self._closed = True
        self._connections.close()

    def _write(self, statement: str, parameters: list[Any]) -> None:
        raise StoreError("opened read-only", place=self._path)

    def _read(self, query: str, parameters: Sequence[object] = ()) -> list[Any]:
        if self._lead is None:
            return read_afresh(self.consistent_reads, lambda _: self._read(query, parameters))
        return super()._read(self._lead + query, parameters)
