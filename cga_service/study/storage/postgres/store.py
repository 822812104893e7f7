"""A store that is one study's rows in a PostgreSQL database: its dialect and its transactions."""

import json
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from itertools import count
from typing import Any

from cga_service.model.errors import StoreError
from cga_service.search.base import Floats, Ints
from cga_service.study.storage import rows
from cga_service.study.storage.base import (
    RESCUE_REMEDY,
    TRIALS_PER_PAGE,
    Lease,
    ResultBatch,
    Salvage,
    StaleReadError,
    read_afresh,
)
from cga_service.study.storage.postgres import schema
from cga_service.study.storage.postgres.connection import Connection
from cga_service.study.storage.postgres.session import Session
from cga_service.study.storage.postgres.writer import WriterSession
from cga_service.study.storage.sql import Delete, Insert, ReadOnly, SqlStore, Update, Write


class PostgresStore(SqlStore):
    """What the writer and the readers have in common."""

    def __init__(self, session: Session, study: int) -> None:
        self._session, self._study, self._place = session, study, session.place

    def close(self) -> None:
        self._session.close()

    @abstractmethod
    def _read(self, query: str, parameters: Sequence[object]) -> list[Any]:
        """The rows of a query."""

    def _select(self, fields: str, table: str, condition: str, *parameters: object) -> list[Any]:
        found = self._read(self._query(fields, table, condition), parameters)
        return schema.decoded(fields.split(", "), found)

    def _select_among(self, fields: str, table: str, column: str, keys: list[int]) -> list[Any]:
        return self._select(fields, table, *_among(column, keys)) if keys else []

    def _query(self, fields: str, table: str, condition: str) -> str:
        query = f"SELECT {fields} FROM cga_{table} WHERE study = {self._study:d} AND {condition}"
        return query.replace("?", "%s")

    def _damage(self, cause: rows.DamagedRow) -> StoreError:
        reason = f"the store is damaged ({cause})"
        return StoreError(reason, place=self._place, remedy=RESCUE_REMEDY)


class PostgresWriter(PostgresStore):
    """Remembers enough that a tell and an ask need two round trips: for repeats, and to commit."""

    _session: WriterSession

    def __init__(self, session: WriterSession, study: int) -> None:
        super().__init__(session, study)
        self._open_designs: dict[int, tuple[bytes, int]] = {}
        """The design and the ticket of each trial that was added here, and has not ended."""
        self._new_designs: dict[bytes, int] = {}
        """By its key, the trial of each row of `cga_known` that is not committed."""
        self._has_forgotten = False
        """Whether the open transaction has deleted the others."""

    def add_trials(
        self,
        first: int,
        codes: Floats,
        keys: list[bytes] | None,
        tickets: Ints,
        lease: Lease | None,
    ) -> None:
        super().add_trials(first, codes, keys, tickets, lease)
        added = zip(rows.blobs(codes), tickets.tolist(), strict=True)
        self._open_designs.update(enumerate(added, first))

    def end_trials(self, batch: ResultBatch, evaluations: Ints, now: float) -> None:
        super().end_trials(batch, evaluations, now)
        for trial_id in batch.ids:
            self._open_designs.pop(trial_id, None)

    def designs(self, ids: list[int]) -> tuple[Floats, Ints]:
        try:
            return rows.matrix_and_numbers([self._open_designs[key] for key in ids])
        except KeyError:
            return super().designs(ids)

    def forget_tickets(self) -> None:
        super().forget_tickets()
        self._open_designs.clear()

    def remember_designs(self, keys: list[bytes], ids: list[int]) -> None:
        super().remember_designs(keys, ids)
        for key, trial_id in zip(keys, ids, strict=True):
            self._new_designs.setdefault(key, trial_id)

    def forget_designs(self) -> None:
        super().forget_designs()
        self._new_designs, self._has_forgotten = {}, True

    def find_designs(self, keys: list[bytes]) -> list[int]:
        """It sends no write first, and so needs one round trip."""
        digests = list(map(rows.digest, keys))
        condition, array = _among("digest", digests)
        query = self._query("digest, trial", "known", condition)
        stored = {} if self._has_forgotten else dict(self._session.rows(query, [array]))
        return [
            stored.get(digest) or self._new_designs.get(key, 0)
            for key, digest in zip(keys, digests, strict=True)
        ]

    @property
    def has_uncommitted_writes(self) -> bool:
        return self._session.has_writes

    def confirm_writer(self) -> bool:
        return self._session.confirm()

    def commit(self) -> None:
        self._session.commit()
        self._new_designs, self._has_forgotten = {}, False

    def rollback(self) -> None:
        self._session.rollback()
        self._open_designs.clear()
        self._new_designs, self._has_forgotten = {}, False

    def consistent_reads(self) -> AbstractContextManager[None]:
        return nullcontext()  # no one else writes

    def _write(self, write: Write, parameters: Sequence[Sequence[object]]) -> None:
        statement, columns = _statement(write)
        self._session.write(statement, schema.encoded(columns, parameters))

    def _read(self, query: str, parameters: Sequence[object]) -> list[Any]:
        return self._session.read(query, parameters)


class PostgresReader(ReadOnly, PostgresStore):
    def __init__(self, session: Session, study: int) -> None:
        super().__init__(session, study)
        self._snapshot: Connection | None = None
        """The connection that has the open transaction."""
        self._lead: str | None = None
        """What goes before each query. Once that is nothing, the tables are current for good."""

    @contextmanager
    def consistent_reads(self) -> Iterator[None]:
        def begin(connection: Connection) -> Connection:
            connection.rows("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            if self._lead != "":
                self._lead = schema.as_current(connection, self._place)
            return connection

        self._snapshot = self._session.run(begin)
        try:
            yield
        finally:
            snapshot, self._snapshot = self._snapshot, None
            if not snapshot.closed:
                with suppress(StoreError):
                    self._session.rows("ROLLBACK")

    def salvage(self) -> Salvage:
        found, after = Salvage(), 0
        for name, body in self._select("name, body", "documents", "true"):
            with suppress(TypeError, ValueError):
                found.documents[name] = json.loads(body)
        paged = f"id > ? ORDER BY id LIMIT {TRIALS_PER_PAGE}"
        while page := self._select(rows.TRIAL_FIELDS, "trials", paged, after):
            found.trials += rows.stored_trials([row for row in page if rows.is_intact(*row[1:4])])
            after = page[-1][0]
        attempts = self._select(rows.ATTEMPT_FIELDS, "attempts", "true")
        found.attempts = rows.attempts_by_trial(attempts)
        return found

    def _read(self, query: str, parameters: Sequence[object]) -> list[Any]:
        if self._snapshot is None:
            return read_afresh(self.consistent_reads, lambda _: self._read(query, parameters))
        found = self._session.rows(f"{self._lead}{query}", parameters)
        if self._snapshot.closed:
            raise StaleReadError("the connection keeps breaking", place=self._place)
        return found


@cache
def _statement(write: Write) -> tuple[str, list[str]]:
    """Its text, in which `$1` is the study, and the columns that its first parameters go into."""
    match write:
        case Insert(table, fields, on_conflict):
            columns = fields.split(", ")
            text = _insertion(table, columns, on_conflict)
        case Update(table, changes, condition):
            columns = [change.split()[0] for change in changes.split(", ") if "?" in change]
            text = f"UPDATE cga_{table} SET {changes} WHERE study = $1 AND {condition}"
        case Delete(table, condition):
            columns, text = [], f"DELETE FROM cga_{table} WHERE study = $1 AND {condition}"
    numbers = count(2)
    return re.sub(r"\?", lambda _: f"${next(numbers)}", text), columns


def _insertion(table: str, columns: list[str], on_conflict: str) -> str:
    key, values = schema.KEYS[table], {"study": "$1"} | dict.fromkeys(columns, "?")
    if key == "id" and key not in values:
        values[key] = f"(SELECT coalesce(max(id), 0) + 1 FROM cga_{table} WHERE study = $1)"
    text = f"INSERT INTO cga_{table} ({', '.join(values)}) VALUES ({', '.join(values.values())})"
    if on_conflict == "replace":
        changes = [f"{name} = excluded.{name}" for name in columns if name not in key.split(", ")]
        return f"{text} ON CONFLICT (study, {key}) DO UPDATE SET {', '.join(changes)}"
    return f"{text} ON CONFLICT DO NOTHING" if on_conflict == "ignore" else text


def _among(column: str, keys: Sequence[int]) -> tuple[str, str]:
    """A condition and its parameter. A text is several times quicker for the driver than a list."""
    return f"{column} = ANY (?::bigint[])", f"{{{','.join(map(str, keys))}}}"
