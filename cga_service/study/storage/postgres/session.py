"""A connection to the database that is made again when it breaks, and never hangs."""

import logging
import math
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import psycopg

from cga_service.model.errors import StoreError
from cga_service.study.storage.base import UnreachableError
from cga_service.study.storage.postgres.connection import (
    NO_ANSWER,
    SUSPICIOUS_SECONDS,
    Connection,
    ConnectionLost,
    Database,
    Mark,
    cause_of,
)
from cga_service.system.events import EventLog

T = TypeVar("T")

TERM_SECONDS = 5
"""The database ends a session that holds a lock and has been silent for so long."""
_PING_SECONDS = 1.0
_FIRST_CONTACT_SECONDS = 10.0
"""The most to wait for a database that has never answered, as its address may be wrong."""
_RETRY_SECONDS = 0.25
_SILENT_OUTAGE_SECONDS = 1.0
_OLDEST_SERVER = 140000  # the first that has idle_session_timeout
_NO_STANDBY = "its synchronous standby does not answer"

_SETTINGS = """
SET extra_float_digits = 3;
SET default_transaction_isolation = 'read committed';
SET enable_seqscan = off;
SET jit = off;
SET client_min_messages = warning;
SELECT set_config('synchronous_commit', 'on', false)
WHERE current_setting('synchronous_commit') = 'off'
"""
"""Times come back exactly. A plan made for a table that is still small must suit a large one too.
That makes a scan that cannot be avoided look so costly that it would be compiled. A result is on
disk before it is acknowledged, whatever the database's default, and a warning says if a standby
lacks it. Stricter isolation would fail one study's commit for another's, and hide tables that
another server has just made."""

_log = EventLog(__name__)


class Session:
    """Safe to share between threads. It connects at its first call."""

    def __init__(self, database: Database, place: str, *, writes: bool = False) -> None:
        self._database, self.place, self._needs_primary = database, place, writes
        self._mark: Mark | None = None
        """That of the latest connection."""
        self._lock = threading.RLock()
        self._connection: Connection | None = None
        self._closed = threading.Event()
        self._answered_at = -math.inf
        self._outage: _Outage | None = None
        self._interrupted = False

    def rows(self, query: str, parameters: Sequence[object] | None = None) -> list[Any]:
        return self.run(lambda connection: connection.rows(query, parameters))

    def run(self, work: Callable[[Connection], T]) -> T:
        """Call `work`, and again on a new connection for as long as the last one breaks.

        Raises:
            UnreachableError: The database stayed away for longer than its patience.
            StoreError: It refused.
        """
        with self._lock:
            while True:
                if self._closed.is_set():
                    raise StoreError("the store is closed", place=self.place)
                if self._outage:
                    self._pause_or_give_up(self._outage)
                with suppress(ConnectionLost):
                    return self._attempt(work)

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._disconnect()

    def _set_up(self, connection: Connection) -> None:
        """Prepare a new connection."""
        if connection.info.server_version < _OLDEST_SERVER:
            raise StoreError("PostgreSQL 14 or later is needed", place=self.place)
        if self._database.shares_sessions(connection, writes=self._needs_primary):
            raise StoreError(
                "a pooler in transaction or statement mode is in between, and cannot hold locks",
                place=self.place,
                remedy="connect to the database itself, or give the pooler pool_mode = session",
            )
        connection.rows(_SETTINGS)
        if self._mark:  # the database may not have noticed that the last connection is broken
            self._mark.terminate(connection)
        mark = self._mark = Mark()
        mark.take(connection)
        # A strong reference would make a cycle, and a dropped session would keep its locks.
        session = weakref.proxy(self)
        connection.check_wait = lambda began: session._check_wait(mark, began)

    def _check_wait(self, mark: Mark, began: float) -> None:
        """A slow statement is waited for. So is a standby, but as an outage, with its patience."""
        try:
            with closing(self._database.connect(writes=self._needs_primary)) as second:
                event = mark.wait_event(second)
                gives_up = self._closed.is_set() or self._is_out_of_patience(began)
                if event == "SyncRep" and gives_up:
                    mark.terminate(second)  # it would keep its locks until the standby is back
        except (psycopg.errors.ConnectionTimeout, ConnectionLost):
            event = None
        except psycopg.Error as error:  # a database that is merely full still answers
            event = "" if self._database.refuses_for_good(error) else None
        if event is None:
            raise ConnectionLost(NO_ANSWER)
        if event == "SyncRep":
            if gives_up:
                raise ConnectionLost(_NO_STANDBY)
            self._note_failure(began, _NO_STANDBY, was_connected=False)

    def _refusal(self, error: psycopg.Error) -> StoreError:
        """For an error that left the connection open."""
        return StoreError(cause_of(error), place=self.place)

    def _attempt(self, work: Callable[[Connection], T]) -> T:
        began, was_set_up = time.monotonic(), self._connection is not None
        try:
            if self._connection is None:
                self._connection = self._connect()
                self._set_up(self._connection)
                was_set_up = True
            result = work(self._connection)
        except psycopg.Error as error:
            connection = self._connection
            if connection and not (connection.closed or isinstance(error, ConnectionLost)):
                refusal = self._refusal(error)
                if not was_set_up:
                    self._disconnect()
                raise refusal from None
            self._disconnect()
            self._note_failure(began, cause_of(error), was_connected=was_set_up)
            raise ConnectionLost from None
        except BaseException:
            self._disconnect()  # as after Ctrl-C, its state is not known
            raise
        self._answered_at = time.monotonic()
        if self._outage:
            if self._outage.is_logged:
                _log.info("database_back", f"{self.place}: reached the database again")
            self._outage, self._interrupted = None, True
        return result

    def _connect(self) -> Connection:
        database = self._database
        try:
            return database.connect(writes=self._needs_primary)
        except psycopg.errors.ConnectionTimeout:
            raise
        except psycopg.Error as error:
            if database.has_answered or not database.refuses_for_good(error):
                raise
        try:
            return database.connect(writes=self._needs_primary)  # it may have come up just now
        except psycopg.Error as error:
            raise StoreError(cause_of(error), place=self.place) from None

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _note_failure(self, began: float, cause: str, *, was_connected: bool) -> None:
        now, is_new = time.monotonic(), self._outage is None
        outage = self._outage = self._outage or _Outage(began)
        # A connection that was merely dropped is made again at once.
        was_dropped = is_new and was_connected and now - began < SUSPICIOUS_SECONDS
        outage.cause, outage.retry_at = cause, now if was_dropped else now + _RETRY_SECONDS
        if not outage.is_logged and now - outage.began > _SILENT_OUTAGE_SECONDS:
            outage.is_logged = True
            level = logging.WARNING if self._database.has_answered else logging.INFO
            _log.log(level, "database_away", f"{self.place}: waiting for the database: {cause}")

    def _pause_or_give_up(self, outage: "_Outage") -> None:
        """Once patience has run out, the calls that queue up behind a failure fail at once."""
        if (now := time.monotonic()) >= outage.retry_at:
            return
        if self._is_out_of_patience(outage.began):
            raise UnreachableError(f"cannot reach the database: {outage.cause}", place=self.place)
        self._closed.wait(outage.retry_at - now)

    def _is_out_of_patience(self, began: float) -> bool:
        database = self._database
        seconds = database.patience.seconds
        if not database.has_answered:
            seconds = min(seconds, _FIRST_CONTACT_SECONDS)
        return time.monotonic() - began >= seconds or database.patience.is_over()


class LockingSession(Session):
    """Holds an advisory lock, which is free again as soon as this process is killed.

    If the process is paused or cut off, the database ends the session after `TERM_SECONDS`. So a
    thread speaks to the database every second, until the session is closed or dropped.
    """

    def __init__(self, database: Database, place: str) -> None:
        super().__init__(database, place, writes=True)
        self._pinger: threading.Thread | None = None

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            if self._connection:  # a disconnection would free the lock too, but a moment later
                self._connection.check_wait = None
                with suppress(psycopg.Error):
                    self._connection.rows("ROLLBACK; SELECT pg_advisory_unlock_all()")
            self._disconnect()

    def _set_up(self, connection: Connection) -> None:
        super()._set_up(connection)
        for name in ("idle_session", "idle_in_transaction_session", "tcp_user"):
            connection.rows(f"SET {name}_timeout = '{TERM_SECONDS}s'")
        if self._pinger is None:
            arguments = (weakref.ref(self), self._closed)
            self._pinger = threading.Thread(None, _keep_alive, "database", arguments, daemon=True)
            self._pinger.start()

    def _ping(self) -> None:
        with self._lock, suppress(StoreError, ConnectionLost):
            if not self._closed.is_set() and self._silence() > _PING_SECONDS / 2:
                self._attempt(lambda connection: connection.rows("SELECT"))

    def _silence(self) -> float:
        return time.monotonic() - self._answered_at


@dataclass
class _Outage:
    began: float
    cause: str = ""
    retry_at: float = 0.0
    is_logged: bool = False


def _keep_alive(owner: "weakref.ref[LockingSession]", closed: threading.Event) -> None:
    while not closed.wait(_PING_SECONDS) and (session := owner()):
        session._ping()
        del session
