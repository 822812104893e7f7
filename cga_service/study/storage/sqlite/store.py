"""A store that is one SQLite file: its dialect and its transactions."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cga_service.model.errors import StoreError
from cga_service.study.storage.base import read_afresh
from cga_service.study.storage.rows import DamagedRow
from cga_service.study.storage.sql import (
    EVERY_ROW,
    Delete,
    Insert,
    ReadOnly,
    SqlStore,
    Update,
    Write,
)
from cga_service.study.storage.sqlite import file_format
from cga_service.study.storage.sqlite.connections import ReaderConnections, WriterConnection

_KEYS_PER_QUERY = 999
"""The most parameters that every build of SQLite takes in one statement."""


class SqliteStore(SqlStore):
    """The writer's store, on its one connection. Opened by `SqliteFile`."""

    _database: sqlite3.Connection

    def __init__(self, path: Path, connection: WriterConnection) -> None:
        self._path, self._connection, self._database = path, connection, connection.database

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

    def _write(self, write: Write, parameters: Sequence[Sequence[object]]) -> None:
        if not parameters:
            return
        try:
            if not self._database.in_transaction:
                self._database.execute("BEGIN IMMEDIATE")
            self._database.executemany(_statement(write), parameters)
        except sqlite3.Error as error:
            raise file_format.store_error(self._path, error) from error

    def _read(self, query: str, parameters: Sequence[object] = ()) -> list[Any]:
        try:
            return self._database.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise file_format.store_error(self._path, error) from error

    def _select(self, fields: str, table: str, condition: str, *parameters: object) -> list[Any]:
        return self._read(f"SELECT {fields} FROM {table} WHERE {condition}", parameters)

    def _select_among(self, fields: str, table: str, column: str, keys: list[int]) -> list[Any]:
        found = []
        for start in range(0, len(keys), _KEYS_PER_QUERY):
            part = keys[start : start + _KEYS_PER_QUERY]
            found += self._select(fields, table, f"{column} IN ({_marks(len(part))})", *part)
        return found

    def _damage(self, cause: DamagedRow) -> StoreError:
        return file_format.store_error(self._path, cause)


class SqliteReader(ReadOnly, SqliteStore):
    """The same queries, on a connection that lasts for one transaction."""

    def __init__(self, path: Path) -> None:
        self._path, self._place, self._connections = path, str(path), ReaderConnections(path)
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

    def close(self) -> None:
        self._closed = True
        self._connections.close()

    def _read(self, query: str, parameters: Sequence[object] = ()) -> list[Any]:
        if self._lead is None:
            return read_afresh(self.consistent_reads, lambda _: self._read(query, parameters))
        return super()._read(self._lead + query, parameters)


@cache
def _statement(write: Write) -> str:
    match write:
        case Insert(table, fields, on_conflict):
            marks = _marks(len(fields.split(", ")))
            return f"INSERT OR {on_conflict.upper()} INTO {table} ({fields}) VALUES ({marks})"
        case Update(table, changes, condition):
            return f"UPDATE {table} SET {changes} WHERE {condition}"
        case Delete(table, condition) if condition == EVERY_ROW:
            return f"DELETE FROM {table}"  # which SQLite does without visiting each row
        case Delete(table, condition):
            return f"DELETE FROM {table} WHERE {condition}"


def _marks(count: int) -> str:
    return ",".join("?" * count)
