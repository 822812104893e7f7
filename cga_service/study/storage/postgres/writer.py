"""The session of a study's one writer: its claim, its fence, and commits that count once."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import psycopg

from cga_service.model.errors import StoreError
from cga_service.study.storage.base import NotWriterError, in_use
from cga_service.study.storage.postgres import schema
from cga_service.study.storage.postgres.connection import Connection, ConnectionLost, Database
from cga_service.study.storage.postgres.session import TERM_SECONDS, LockingSession

_LOCK_WAIT = "1s"  # outlasts a process that is just dying
_FENCE = "UPDATE cga_studies SET commits = CASE WHEN owner = $2 THEN commits + 1 END WHERE id = $1"
"""Starts each transaction. For any but the owner it sets NULL, which the table refuses."""


class WriterSession(LockingSession):
    """Whoever gets the study's lock writes a new token into its row, and is then its owner.

    A writer whose connection broke takes the lock again, and carries on if the token is still its
    own. Writes are kept here until they are committed, so it can send them again. The study's count
    of commits tells it whether one whose answer was lost went through.

    A commit shows on the primary even if the synchronous standby never got it. A standby gets
    commits in order, so one that is found counts only once a later one has been acknowledged. For a
    new writer, that is its claim.
    """

    def __init__(self, database: Database, place: str, study: int, server: str | None) -> None:
        super().__init__(database, place)
        self._study, self._server = study, server
        self._prepared: dict[str, str] = {}
        """The name of each statement that the connection has prepared."""
        self._token = os.urandom(16).hex()
        self._commits: int | None = None
        """`None` until the study has been claimed."""
        self._lost: str | None = None
        """Why this is no longer the writer."""
        self._writes: list[tuple[str, Sequence[object]]] = []
        self._sent = 0
        """How many of the writes the database has, in the open transaction."""

    @property
    def has_writes(self) -> bool:
        return bool(self._writes)

    def write(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        """Note writes, which travel with the commit or with the next read that needs them.

        The statement's first parameter is the study's id, and each row has the others.
        """
        if self._closed.is_set():
            raise StoreError("the store is closed", place=self.place)
        self._writes += [(statement, row) for row in rows]

    def read(self, query: str, parameters: Sequence[object]) -> list[Any]:
        """Rows as they are after the writes so far."""

        def send(connection: Connection) -> list[Any]:
            if self._sent < len(self._writes):
                connection.rows(self._unsent(connection))
                self._sent = len(self._writes)
            return connection.rows(query, parameters)

        return self.run(send)

    def commit(self) -> None:
        number: int | None = None

        def send(connection: Connection) -> None:
            nonlocal number
            if not self._writes or self._commits == number:  # only the answer was lost
                return
            number = (self._commits or 0) + 1
            connection.rows(f"{self._unsent(connection)}COMMIT")
            self._commits = number

        with self._lock:
            self.run(send)
            self._writes, self._sent = [], 0

    def rollback(self) -> None:
        with self._lock:
            if self._sent and self._connection:
                with suppress(StoreError, ConnectionLost):
                    self._attempt(lambda connection: connection.rows("ROLLBACK"))
            self._writes, self._sent = [], 0

    def confirm(self) -> bool:
        """As `Store.confirm_writer`. Within half a term of an answer, no one else has the lock."""
        with self._lock:
            if self._connection is None or self._silence() > TERM_SECONDS / 2:
                self.rows("SELECT")
            interrupted, self._interrupted = self._interrupted, False
            return interrupted

    def _unsent(self, connection: Connection) -> str:
        writes = self._writes[self._sent :]
        if not self._sent:
            writes.insert(0, (_FENCE, [self._token]))
        cursor, parts = psycopg.ClientCursor(connection), [] if self._sent else ["BEGIN;"]
        for statement, row in writes:
            # A rollback keeps what was prepared, and any failure ends the connection.
            if (name := self._prepared.get(statement)) is None:
                name = self._prepared[statement] = f"write_{len(self._prepared)}"
                parts.append(f"PREPARE {name} AS {statement};")
            parts.append(
                cursor.mogrify(f"EXECUTE {name}({self._study:d}{', %s' * len(row)});", row)
            )
        return "".join(parts)

    def _connect(self) -> Connection:
        if self._lost:
            raise NotWriterError(self._lost, place=self.place)
        return super()._connect()

    def _set_up(self, connection: Connection) -> None:
        super()._set_up(connection)
        self._sent, self._prepared = 0, {}
        if self._commits is None:
            self._claim(connection)
        else:
            self._reclaim(connection, self._commits)

    def _claim(self, connection: Connection) -> None:
        if not self._take_lock(connection):
            raise in_use(self.place)
        claim = "UPDATE cga_studies SET owner = %s, server = %s WHERE id = %s RETURNING commits"
        if not (found := connection.rows(claim, [self._token, self._server, self._study])):
            raise self._lose("the study was deleted")
        self._commits = found[0][0]

    def _reclaim(self, connection: Connection, known: int) -> None:
        self._commits_if_owner(connection)
        if not self._take_lock(connection):
            raise ConnectionLost("its last session has not ended yet")
        # Asked again: now that the last session has ended, its commit is either made or dropped.
        commits = self._commits_if_owner(connection)
        if commits < known:
            raise self._lose("the database has lost commits, as after a restore from a backup")
        if commits > known:  # only a commit that has written something waits for the standby
            connection.rows("UPDATE cga_studies SET commits = commits WHERE id = %s", [self._study])
        self._commits = commits

    def _take_lock(self, connection: Connection) -> bool:
        key = schema.lock_key("cga_studies", self._study)
        try:
            connection.rows(
                f"SET LOCAL lock_timeout = '{_LOCK_WAIT}'; SELECT pg_advisory_lock({key})"
            )
        except psycopg.errors.LockNotAvailable:
            return False
        return True

    def _commits_if_owner(self, connection: Connection) -> int:
        query = "SELECT commits, owner FROM cga_studies WHERE id = %s"
        if not (found := connection.rows(query, [self._study])):
            raise self._lose("the study was deleted")
        if found[0][1] != self._token:
            raise self._lose("another writer took it over while this one was paused or cut off")
        return int(found[0][0])

    def _refusal(self, error: psycopg.Error) -> StoreError:
        self._disconnect()  # which ends the failed transaction
        if isinstance(error, psycopg.errors.ForeignKeyViolation):
            return self._lose("the study was deleted")
        if error.diag.table_name == "cga_studies" and error.diag.column_name == "commits":
            return self._lose("another writer has taken it over")
        return super()._refusal(error)

    def _lose(self, reason: str) -> NotWriterError:
        self._lost = reason
        return NotWriterError(reason, place=self.place)
