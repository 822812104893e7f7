"""The queries of a store that is one study's rows in a PostgreSQL database."""

import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import repeat
from typing import Any

from cga_service.model.errors import StoreError
from cga_service.model.trial import Attempt
from cga_service.search.base import FOREIGN, Floats, Ints
from cga_service.study.storage import rows
from cga_service.study.storage.base import (
    RESCUE_REMEDY,
    AlgorithmCall,
    Lease,
    OpenTrial,
    ResultBatch,
    StaleReadError,
    Store,
    StoredColumns,
    StoredTrial,
    read_afresh,
)
from cga_service.study.storage.postgres.connection import Connection
from cga_service.study.storage.postgres.schema import as_current, decoded, encoded
from cga_service.study.storage.postgres.session import Session
from cga_service.study.storage.postgres.writer import WriterSession

_THE_TRIAL = "WHERE study = $1 AND id = $2"
WRITES = {
    "add_trial": "INSERT INTO cga_trials (study, id, state, design, checksum, ticket, worker, "
    "request, lease, started, attempt) VALUES ($1, $2, 0, $3, $4, $5, $6, $7, $8, $9, $10)",
    "add_known": "INSERT INTO cga_known VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
    "set_holder": "UPDATE cga_trials SET worker = $3, request = $4, lease = $5, started = $6, "
    f"lost = $7, attempt = $8, failures = $9, cost = $10 {_THE_TRIAL}",
    "end_trial": "UPDATE cga_trials SET state = $3, outputs = $4, checksum = checksum + $5, "
    "extras = $6, error = $7, evaluation = $8, ended = $9, model = $10, request = NULL, "
    f"lease = NULL {_THE_TRIAL}",
    "reopen_trial": "UPDATE cga_trials SET state = 0, outputs = NULL, extras = NULL, error = NULL, "
    f"checksum = checksum & {rows.DESIGN_BITS}, evaluation = NULL, worker = NULL, started = NULL, "
    f"ended = NULL, lost = 0, failures = 0, model = NULL, stale = 0, ticket = {FOREIGN} "
    + _THE_TRIAL,
    "mark_stale": f"UPDATE cga_trials SET stale = $3 {_THE_TRIAL}",
    "forget_known": "DELETE FROM cga_known WHERE study = $1",
    "put_attempt": "INSERT INTO cga_attempts VALUES ($1, $2, $3, $4, $5, $6, $7, $8) "
    "ON CONFLICT (study, trial, number) DO UPDATE SET worker = $4, started = $5, ended = $6, "
    "outcome = $7, error = $8",
    "add_member": "INSERT INTO cga_sets VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
    "remove_member": "DELETE FROM cga_sets WHERE study = $1 AND name = $2 AND trial = $3",
    "forget_tickets": f"UPDATE cga_trials SET ticket = {FOREIGN} WHERE study = $1 AND state = 0",
    "put_document": "INSERT INTO cga_documents VALUES ($1, $2, $3) "
    "ON CONFLICT (study, name) DO UPDATE SET body = $3",
    "put_arrays": "INSERT INTO cga_arrays VALUES ($1, $2, $3) "
    "ON CONFLICT (study, name) DO UPDATE SET body = $3",
    "append_journal": "INSERT INTO cga_journal SELECT $1, coalesce(max(id), 0) + 1, $2 "
    "FROM cga_journal WHERE study = $1",
    "clear_journal": "DELETE FROM cga_journal WHERE study = $1",
    "put_coefficients": "INSERT INTO cga_coefficients VALUES ($1, $2, $3) "
    "ON CONFLICT (study, evaluation) DO UPDATE SET body = $3",
}
"""Prepared once for each connection."""

_CHECKED_FIELDS = "id, design, outputs, checksum"
TRIAL_FIELDS = (
    f"{_CHECKED_FIELDS}, state, extras, error, worker, started, ended, attempt, cost, model, stale"
)
_COLUMN_FIELDS = f"{_CHECKED_FIELDS}, state, evaluation, started, ended, worker, error, stale"
ATTEMPT_FIELDS = "trial, number, worker, started, ended, outcome, error"
_AMONG = "= ANY (%s::bigint[])"


class PostgresStore(Store):
    """What the writer and the readers have in common."""

    def __init__(self, session: Session, study: int) -> None:
        self._session, self._study = session, study

    def add_trials(
        self,
        first: int,
        codes: Floats,
        keys: list[bytes] | None,
        tickets: Ints,
        lease: Lease | None,
    ) -> None:
        ids = range(first, first + len(codes))
        holder, designs = (*_lease_fields(lease), int(lease is not None)), rows.blobs(codes)
        columns = (ids, designs, map(rows.design_checksum, designs), tickets.tolist())
        self._write("add_trial", [(*row, *holder) for row in zip(*columns, strict=True)])
        if keys is not None:
            self.remember_designs(keys, list(ids))

    def set_holders(self, trials: Sequence[OpenTrial]) -> None:
        self._write(
            "set_holder",
            [
                (t.id, *_lease_fields(t.lease), t.lost, t.attempt, t.failures, t.cost)
                for t in trials
            ],
        )

    def end_trials(self, batch: ResultBatch, evaluations: Ints, now: float) -> None:
        outputs = rows.blobs(batch.values)
        columns = (
            batch.ids,
            batch.states.tolist(),
            outputs,
            map(rows.outputs_checksum, outputs),
            map(encoded, map(batch.extras.get, batch.ids)),
            map(encoded, map(batch.errors.get, batch.ids)),
            evaluations.tolist(),
            repeat(now),
            repeat(batch.model),
        )
        self._write("end_trial", list(zip(*columns, strict=False)))

    def reopen_trials(self, ids: list[int]) -> None:
        self._write("reopen_trial", [(trial_id,) for trial_id in ids])

    def mark_stale(self, ids: list[int], stale: bool) -> None:
        self._write("mark_stale", [(trial_id, int(stale)) for trial_id in ids])

    def remember_designs(self, keys: list[bytes], ids: list[int]) -> None:
        self._write("add_known", list(zip(map(rows.digest, keys), ids, strict=True)))

    def forget_designs(self) -> None:
        self._write("forget_known", [()])

    def put_attempts(self, attempts: Sequence[tuple[int, Attempt]]) -> None:
        self._write(
            "put_attempt",
            [
                (key, a.number, encoded(a.worker), a.started, a.ended, a.outcome, encoded(a.error))
                for key, a in attempts
            ],
        )

    def change_set(self, name: str, added: Sequence[int], removed: Sequence[int] = ()) -> None:
        self._write("remove_member", [(name, key) for key in removed])
        self._write("add_member", [(name, key) for key in added])

    def forget_tickets(self) -> None:
        self._write("forget_tickets", [()])

    def find_designs(self, keys: list[bytes]) -> list[int]:
        digests = list(map(rows.digest, keys))
        found = self._known(digests)
        return [found.get(digest, 0) for digest in digests]

    def designs(self, ids: list[int]) -> tuple[Floats, Ints]:
        return rows.matrix_and_numbers(self._by_id(f"{_CHECKED_FIELDS}, design, ticket", ids))

    def outputs(self, ids: list[int]) -> tuple[Floats, Ints]:
        return rows.matrix_and_numbers(self._by_id(f"{_CHECKED_FIELDS}, outputs, state", ids))

    def trials(self, ids: list[int]) -> list[StoredTrial]:
        return stored_trials(self._by_id(TRIAL_FIELDS, ids))

    def trials_after(self, after: int, limit: int | None) -> list[StoredTrial]:
        found = self._select(TRIAL_FIELDS, "trials", "id > %s ORDER BY id LIMIT %s", after, limit)
        return stored_trials(self._checked(found))

    def open_trials(self) -> list[OpenTrial]:
        fields = "id, lost, attempt, failures, cost, worker, request, lease, started"
        return [
            OpenTrial(key, _lease(*lease), lost, attempt, failures, cost)
            for key, lost, attempt, failures, cost, *lease in self._select(
                fields, "trials", "state = 0 ORDER BY id"
            )
        ]

    def ended_after(self, after: int, limit: int) -> StoredColumns | None:
        return self._ended("id > %s ORDER BY id LIMIT %s", after, limit)

    def ended_among(self, ids: list[int]) -> StoredColumns | None:
        return self._ended(f"id {_AMONG} ORDER BY id", _array(ids))

    def attempts(self, ids: list[int]) -> Mapping[int, list[Attempt]]:
        condition = f"trial {_AMONG} ORDER BY trial, number"
        return attempts_by_trial(self._select(ATTEMPT_FIELDS, "attempts", condition, _array(ids)))

    def attempted_after(self, after: int, limit: int) -> list[int]:
        condition = "trial > %s ORDER BY trial LIMIT %s"
        return [
            key for (key,) in self._select("DISTINCT trial", "attempts", condition, after, limit)
        ]

    def members(self, name: str) -> list[int]:
        return [key for (key,) in self._select("trial", "sets", "name = %s ORDER BY trial", name)]

    def extras_between(self, after: int, last: int) -> list[str]:
        condition = "id > %s AND id <= %s AND extras IS NOT NULL ORDER BY id"
        found = self._select("extras", "trials", condition, after, last)
        return [decoded(extras) or "" for (extras,) in found]

    def document(self, name: str) -> Any:
        found = self._select("body", "documents", "name = %s", name)
        return json.loads(found[0][0]) if found else None

    def put_document(self, name: str, body: object) -> None:
        self._write("put_document", [(name, json.dumps(body))])

    def arrays(self, name: str) -> bytes | None:
        found = self._select("body", "arrays", "name = %s", name)
        return found[0][0] if found else None

    def put_arrays(self, name: str, body: bytes) -> None:
        self._write("put_arrays", [(name, body)])

    def journal(self) -> list[AlgorithmCall]:
        found = self._select("calls", "journal", "true ORDER BY id")
        return [call for (calls,) in found for call in json.loads(calls)]

    def append_journal(self, calls: list[AlgorithmCall]) -> None:
        self._write("append_journal", [(json.dumps(calls),)])

    def clear_journal(self) -> None:
        self._write("clear_journal", [()])

    def coefficients(self) -> tuple[Floats, Ints]:
        found = self._select("body, evaluation", "coefficients", "true ORDER BY evaluation")
        return rows.matrix_and_numbers(found)

    def put_coefficients(self, evaluation: int, values: Floats) -> None:
        self._write("put_coefficients", [(evaluation, *rows.blobs(values[None]))])

    def close(self) -> None:
        self._session.close()

    @abstractmethod
    def _write(self, statement: str, parameters: Sequence[Sequence[Any]]) -> None:
        """Run one of `WRITES` for each row of parameters."""

    @abstractmethod
    def _read(self, query: str, parameters: Sequence[object]) -> list[Any]:
        """The rows of a query."""

    def _select(self, fields: str, table: str, condition: str, *parameters: object) -> list[Any]:
        return self._read(self._query(fields, table, condition), parameters)

    def _query(self, fields: str, table: str, condition: str) -> str:
        return f"SELECT {fields} FROM cga_{table} WHERE study = {self._study:d} AND {condition}"

    def _known(self, digests: list[int]) -> dict[int, int]:
        return dict(self._select("digest, trial", "known", f"digest {_AMONG}", _array(digests)))

    def _ended(self, condition: str, *parameters: object) -> StoredColumns | None:
        found = self._select(_COLUMN_FIELDS, "trials", f"state != 0 AND {condition}", *parameters)
        return rows.stored_columns(
            [
                (*row, decoded(worker), decoded(error), stale)
                for *row, worker, error, stale in self._checked(found)
            ]
        )

    def _by_id(self, fields: str, ids: list[int]) -> list[Any]:
        """A row for each of these trials, in their order. `fields` start with the checked ones."""
        found = self._select(fields, "trials", f"id {_AMONG}", _array(ids)) if ids else []
        by_id = {row[0]: row for row in self._checked(found)}
        try:
            return [by_id[trial_id] for trial_id in ids]
        except KeyError as error:
            raise self._damage(f"trial {error} is missing") from None

    def _checked(self, found: list[Any]) -> list[Any]:
        try:
            rows.check(found)
        except rows.DamagedRow as error:
            raise self._damage(error) from None
        return found

    def _damage(self, cause: object) -> StoreError:
        reason = f"the store is damaged ({cause})"
        return StoreError(reason, place=self._session.place, remedy=RESCUE_REMEDY)


class PostgresWriter(PostgresStore):
    """Remembers enough that a tell and an ask need two round trips: for repeats, and to commit."""

    _session: WriterSession

    def __init__(self, session: WriterSession, study: int) -> None:
        super().__init__(session, study)
        self._open_designs: dict[int, tuple[bytes, int]] = {}
        """The design and the ticket of each trial that was added here, and has not ended."""
        self._new_digests: dict[int, int] = {}
        """The rows of `cga_known` that are not committed."""
        self._has_forgotten = False
        """Whether the open transaction has deleted the others."""

    def designs(self, ids: list[int]) -> tuple[Floats, Ints]:
        try:
            return rows.matrix_and_numbers([self._open_designs[key] for key in ids])
        except KeyError:
            return super().designs(ids)

    def forget_tickets(self) -> None:
        super().forget_tickets()
        self._open_designs.clear()

    @property
    def has_uncommitted_writes(self) -> bool:
        return self._session.has_writes

    def confirm_writer(self) -> bool:
        return self._session.confirm()

    def commit(self) -> None:
        self._session.commit()
        self._new_digests, self._has_forgotten = {}, False

    def rollback(self) -> None:
        self._session.rollback()
        self._open_designs.clear()
        self._new_digests, self._has_forgotten = {}, False

    def consistent_reads(self) -> AbstractContextManager[None]:
        return nullcontext()  # no one else writes

    def _write(self, statement: str, parameters: Sequence[Sequence[Any]]) -> None:
        self._session.write(statement, parameters)
        if statement == "add_trial":
            for trial_id, design, _, ticket, *_ in parameters:
                self._open_designs[trial_id] = design, ticket
        elif statement == "add_known":
            for digest, trial_id in parameters:
                self._new_digests.setdefault(digest, trial_id)
        elif statement == "forget_known":
            self._new_digests, self._has_forgotten = {}, True
        elif statement == "end_trial":
            for trial_id, *_ in parameters:
                self._open_designs.pop(trial_id, None)

    def _read(self, query: str, parameters: Sequence[object]) -> list[Any]:
        return self._session.read(query, parameters)

    def _known(self, digests: list[int]) -> dict[int, int]:
        query = self._query("digest, trial", "known", f"digest {_AMONG}")
        new = {key: self._new_digests[key] for key in digests if key in self._new_digests}
        if self._has_forgotten:
            return new
        return new | dict(self._session.rows(query, [_array(digests)]))


class PostgresReader(PostgresStore):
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
                self._lead = as_current(connection, self._session.place)
            return connection

        self._snapshot = self._session.run(begin)
        try:
            yield
        finally:
            snapshot, self._snapshot = self._snapshot, None
            if not snapshot.closed:
                with suppress(StoreError):
                    self._session.rows("ROLLBACK")

    @property
    def has_uncommitted_writes(self) -> bool:
        return False

    def commit(self) -> None:
        """Nothing to do, as nothing was written."""

    def rollback(self) -> None:
        """Nothing to do, as nothing was written."""

    def _write(self, statement: str, parameters: Sequence[Sequence[Any]]) -> None:
        raise StoreError("opened read-only", place=self._session.place)

    def _read(self, query: str, parameters: Sequence[object]) -> list[Any]:
        if self._snapshot is None:
            return read_afresh(self.consistent_reads, lambda _: self._read(query, parameters))
        found = self._session.rows(f"{self._lead}{query}", parameters)
        if self._snapshot.closed:
            raise StaleReadError("the connection keeps breaking", place=self._session.place)
        return found


def stored_trials(found: list[Any]) -> list[StoredTrial]:
    """From rows of `TRIAL_FIELDS`."""
    return rows.stored_trials(
        [
            (*row[:5], decoded(row[5]), decoded(row[6]), decoded(row[7]) or "", *row[8:])
            for row in found
        ]
    )


def attempts_by_trial(found: list[Any]) -> dict[int, list[Attempt]]:
    """From rows of `ATTEMPT_FIELDS`."""
    attempts: dict[int, list[Attempt]] = {}
    for trial_id, number, worker, started, ended, outcome, error in found:
        attempt = Attempt(number, decoded(worker) or "", started, ended, outcome, decoded(error))
        attempts.setdefault(trial_id, []).append(attempt)
    return attempts


def _lease_fields(lease: Lease | None) -> tuple[object, ...]:
    if lease is None:
        return None, None, None, None
    return encoded(lease.worker), encoded(lease.request), lease.seconds, lease.started


def _lease(
    worker: bytes | None, request: bytes | None, seconds: float | None, started: float
) -> Lease | None:
    return (
        None if worker is None else Lease(decoded(worker) or "", decoded(request), seconds, started)
    )


def _array(numbers: Sequence[int]) -> str:
    """As text, which is several times quicker than the driver's look at each item's type."""
    return f"{{{','.join(map(str, numbers))}}}"
