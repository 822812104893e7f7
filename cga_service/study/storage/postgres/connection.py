"""Reaching a database: which server, through what, and whether an answer is still to come."""

import os
import re
import secrets
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from cga_service.study.storage.locations import Patience
from cga_service.study.storage.postgres.url import DatabaseUrl, malformed

T = TypeVar("T")

SUSPICIOUS_SECONDS = 2.0
"""After each such time without an answer, a second connection asks what has become of the first."""
NO_ANSWER = "it does not answer"
_CONNECT_SECONDS = 2  # the least that libpq takes
_LOGIN_KEYS = ("user", "password", "dbname", "port", "options", "sslmode")
_HOST_FAILURE = re.compile(r"^- host: .*?, hostaddr: [^ ]*: (.*)", re.MULTILINE)


@dataclass
class Database:
    """How to reach one database. The sessions of one collection share it."""

    url: DatabaseUrl
    patience: Patience
    has_answered: bool = False
    login: dict[str, str] = field(default_factory=dict, repr=False)
    """The `Connection.login` of the process that this came from. The URL overrules it."""

    def connect(self, *, writes: bool) -> "Connection":
        """Among several hosts, a writer takes only the primary.

        A reader prefers it, as a standby lags, and does not know which studies have a writer.
        """
        if not writes and self._has_several_hosts():
            with suppress(psycopg.OperationalError):
                return self._connect("primary")
        return self._connect("read-write" if writes else None)

    def refuses_for_good(self, error: psycopg.Error) -> bool:
        """Whether a failure to connect concerns the login or the server, and will come again."""
        lacks_primary = self._has_several_hosts() and "session is read-only" in str(error)
        return not lacks_primary and self.is_accepting()

    def is_accepting(self) -> bool:
        """Whether a server is up."""
        address = make_conninfo("", **self._parameters())
        return psycopg.pq.PGconn.ping(address.encode()) == psycopg.pq.Ping.OK

    def shares_sessions(self, connection: "Connection", *, writes: bool) -> bool:
        """Whether a pooler lends this connection's process to others between its transactions.

        Such a pooler gives a second client the process that the first has just used, or else gives
        each of them several in turn. Asking leaves nothing behind in any of them.
        """
        if (own := connection.process_id()) == connection.info.backend_pid:
            return False  # there is no pooler
        with closing(self.connect(writes=writes)) as second:
            try:
                others = {second.process_id(), second.process_id()}
            except (
                ConnectionLost
            ):  # the pool is full, and only a process of its own skips the queue
                others = set()
            again = {connection.process_id(), connection.process_id()}
        return own in others or len(others) > 1 or again != {own}

    def _connect(self, target: str | None) -> "Connection":
        parameters = self._parameters()
        if target and "PGTARGETSESSIONATTRS" not in os.environ:
            parameters.setdefault("target_session_attrs", target)
        connection = Connection.connect(
            make_conninfo("", **parameters),
            autocommit=True,
            # Each exchange is then one message. Amid several, the database would not count a
            # paused client as silent, and would never end its session.
            cursor_factory=psycopg.ClientCursor,
            prepare_threshold=None,
        )
        connection.watch_commits()
        self.has_answered = True
        return connection

    def _has_several_hosts(self) -> bool:
        given = self._parameters()
        return "," in (given.get("host") or given.get("hostaddr") or os.environ.get("PGHOST", ""))

    def _parameters(self) -> dict[str, Any]:
        try:
            given = conninfo_to_dict(self.url.for_driver)
        except (psycopg.Error, UnicodeError):
            given = None  # raised below, as the driver's error quotes the URL
        if given is None:
            raise malformed()
        defaults = {"connect_timeout": _CONNECT_SECONDS, "fallback_application_name": "cga"}
        return defaults | self.login | given | {"client_encoding": "UTF8"}


class Connection(psycopg.Connection[tuple[Any, ...]]):
    """Tells a slow answer from one that will never come, which TCP alone takes minutes to do."""

    check_wait: Callable[[float], None] | None = None
    """Is told when a long wait began, and may end it with `ConnectionLost`. Without it, any is."""
    _notices: list[str | None]
    """The server's functions that have sent one, which unlike their texts are not translated."""

    def watch_commits(self) -> None:
        notices = self._notices = []
        self.add_notice_handler(lambda notice: notices.append(notice.source_function))

    def rows(self, query: str, parameters: Sequence[object] | None = None) -> list[Any]:
        """Run one or more statements in one round trip, and give the rows of the last."""
        self._notices.clear()
        cursor = self.execute(query.encode(), parameters)
        # Such a commit is reported as made, with a mere warning that the standby may lack it.
        if "SyncRepWaitForLSN" in self._notices:
            raise ConnectionLost("a commit's wait for the synchronous standby was cancelled")
        while cursor.nextset():
            pass
        return cursor.fetchall() if cursor.pgresult and cursor.pgresult.nfields else []

    def process_id(self) -> int:
        return int(self.rows("SELECT pg_backend_pid()")[0][0])

    def login(self) -> dict[str, str]:
        """Who logged in, and how, be it from the URL, from PG* variables or from ~/.pgpass."""
        used = self.info.get_parameters() | {"password": self.info.password}
        return {key: used[key] for key in _LOGIN_KEYS if used.get(key)}

    def wait(self, gen: Any, *arguments: Any, **keywords: Any) -> Any:
        return super().wait(self._watched(gen), *arguments, **keywords)

    def _watched(self, steps: Generator[Any, Any, T]) -> Generator[Any, Any, T]:
        """psycopg resumes `steps` when the socket is ready, and ten times a second if it is not."""
        began = heard_at = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > SUSPICIOUS_SECONDS:
                    if self.check_wait is None:
                        raise ConnectionLost(NO_ANSWER)
                    self.check_wait(began)
                    heard_at = time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result


class ConnectionLost(psycopg.OperationalError):
    """The connection is of no more use, although it is not closed."""


@dataclass(frozen=True)
class Mark:
    """An advisory lock by which other connections find one connection's process on the server.

    A process id would not do. A pooler makes up the one that it reports, and passes the real one on
    to its next client. After a failover, it may be any process's.
    """

    key: int = field(default_factory=lambda: secrets.randbits(63))

    def take(self, connection: Connection) -> None:
        connection.rows("SELECT pg_advisory_lock(%s::bigint)", [self.key])

    def wait_event(self, other: Connection) -> str | None:
        """What its process waits for, which may be nothing. `None` if there is no such process."""
        query = f"SELECT wait_event FROM pg_stat_activity WHERE pid IN ({self._holder})"
        return (found[0][0] or "") if (found := other.rows(query)) else None

    def terminate(self, other: Connection) -> None:
        other.rows(f"SELECT pg_terminate_backend(pid) FROM ({self._holder}) AS held")

    @property
    def _holder(self) -> str:
        high, low = divmod(self.key, 2**32)
        return (
            "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1 "
            f"AND classid = '{high}' AND objid = '{low}'"
        )


def cause_of(error: psycopg.Error) -> str:
    """libpq's first line for each host, which names it and the user, and never the password."""
    lines = _HOST_FAILURE.findall(str(error)) or [
        error.diag.message_primary or str(error).strip().partition("\n")[0]
    ]
    return "; ".join(dict.fromkeys(line.removeprefix("connection failed: ") for line in lines))
