"""A store in SQL tables: every query and every row's layout, for any database.

`sqlite/store.py` and `postgres/store.py` put them into their dialects. Here a statement knows only
one study's tables, and `?` stands for each parameter.
"""

import json
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from itertools import repeat
from typing import Any, Literal, NamedTuple

from cga_service.model.errors import StoreError
from cga_service.model.trial import Attempt
from cga_service.search.base import FOREIGN, Floats, Ints
from cga_service.study.storage import rows
from cga_service.study.storage.base import (
    PENDING,
    AlgorithmCall,
    Lease,
    OpenTrial,
    ResultBatch,
    Store,
    StoredColumns,
    StoredTrial,
)
from cga_service.study.storage.rows import (
    ATTEMPT_FIELDS,
    CHECKED_FIELDS,
    COLUMN_FIELDS,
    TRIAL_FIELDS,
)

EVERY_ROW = "1 = 1"
_LEASE_FIELDS = "worker, request, lease, started"
_NO_LEASE = (None, None, None, None)
_NO_LIMIT = 2**63 - 1


class Insert(NamedTuple):
    table: str
    fields: str
    """If they leave out the table's `id`, the row gets the next one."""
    on_conflict: Literal["abort", "ignore", "replace"] = "abort"


class Update(NamedTuple):
    table: str
    changes: str
    """Assignments, each with at most one parameter and no comma."""
    condition: str = "id = ?"


class Delete(NamedTuple):
    table: str
    condition: str = EVERY_ROW


Write = Insert | Update | Delete


class SqlStore(Store):
    """A dialect adds the four abstract methods at the end, and the transactions."""

    def add_trials(
        self,
        first: int,
        codes: Floats,
        keys: list[bytes] | None,
        tickets: Ints,
        lease: Lease | None,
    ) -> None:
        ids, designs = range(first, first + len(codes)), rows.blobs(codes)
        columns = (ids, designs, map(rows.design_checksum, designs), tickets.tolist())
        shared = (PENDING, int(lease is not None), *(lease or _NO_LEASE))
        self._write(
            Insert("trials", f"id, design, checksum, ticket, state, attempt, {_LEASE_FIELDS}"),
            [row + shared for row in zip(*columns, strict=True)],
        )
        if keys is not None:
            self.remember_designs(keys, list(ids))

    def set_holders(self, trials: Sequence[OpenTrial]) -> None:
        changes = (
            "worker = ?, request = ?, lease = ?, started = ?, lost = ?, attempt = ?, failures = ?, "
            "cost = ?"
        )
        self._write(
            Update("trials", changes),
            [
                (*(t.lease or _NO_LEASE), t.lost, t.attempt, t.failures, t.cost, t.id)
                for t in trials
            ],
        )

    def end_trials(self, batch: ResultBatch, evaluations: Ints, now: float) -> None:
        changes = (
            "state = ?, outputs = ?, checksum = checksum + ?, extras = ?, error = ?, "
            "evaluation = ?, ended = ?, model = ?, request = NULL, lease = NULL"
        )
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
        self._write(Update("trials", changes), list(zip(*columns, strict=False)))

    def reopen_trials(self, ids: list[int]) -> None:
        changes = (
            "state = 0, outputs = NULL, checksum = checksum & ?, extras = NULL, error = NULL, "
            "evaluation = NULL, worker = NULL, started = NULL, ended = NULL, lost = 0, "
            "failures = 0, model = NULL, stale = 0, ticket = ?"
        )
        self._write(Update("trials", changes), [(rows.DESIGN_BITS, FOREIGN, key) for key in ids])

    def mark_stale(self, ids: list[int], stale: bool) -> None:
        self._write(Update("trials", "stale = ?"), [(int(stale), key) for key in ids])

    def remember_designs(self, keys: list[bytes], ids: list[int]) -> None:
        pairs = list(zip(map(rows.digest, keys), ids, strict=True))
        self._write(Insert("known", "digest, trial", "ignore"), pairs)

    def forget_designs(self) -> None:
        self._write(Delete("known"), [()])

    def put_attempts(self, attempts: Sequence[tuple[int, Attempt]]) -> None:
        listed = [(trial_id, *astuple(attempt)) for trial_id, attempt in attempts]
        self._write(Insert("attempts", ATTEMPT_FIELDS, "replace"), listed)

    def change_set(self, name: str, added: Sequence[int], removed: Sequence[int] = ()) -> None:
        self._write(Delete("sets", "name = ? AND trial = ?"), [(name, key) for key in removed])
        self._write(Insert("sets", "name, trial", "ignore"), [(name, key) for key in added])

    def forget_tickets(self) -> None:
        self._write(Update("trials", "ticket = ?", "state = 0"), [(FOREIGN,)])

    def find_designs(self, keys: list[bytes]) -> list[int]:
        digests = list(map(rows.digest, keys))
        found = dict(self._select_among("digest, trial", "known", "digest", digests))
        return [found.get(digest, 0) for digest in digests]

    def designs(self, ids: list[int]) -> tuple[Floats, Ints]:
        return rows.matrix_and_numbers(self._by_id(f"{CHECKED_FIELDS}, design, ticket", ids))

    def outputs(self, ids: list[int]) -> tuple[Floats, Ints]:
        return rows.matrix_and_numbers(self._by_id(f"{CHECKED_FIELDS}, outputs, state", ids))

    def trials(self, ids: list[int]) -> list[StoredTrial]:
        return rows.stored_trials(self._by_id(TRIAL_FIELDS, ids))

    def trials_after(self, after: int, limit: int | None) -> list[StoredTrial]:
        most = _NO_LIMIT if limit is None else limit
        found = self._select(TRIAL_FIELDS, "trials", "id > ? ORDER BY id LIMIT ?", after, most)
        return rows.stored_trials(self._checked(found))

    def open_trials(self) -> list[OpenTrial]:
        fields = f"id, lost, attempt, failures, cost, {_LEASE_FIELDS}"
        found = self._select(fields, "trials", "state = 0 ORDER BY id")
        return [
            OpenTrial(key, None if worker is None else Lease(worker, request, seconds, at), *counts)
            for key, *counts, worker, request, seconds, at in found
        ]

    def ended_after(self, after: int, limit: int) -> StoredColumns | None:
        condition = "id > ? AND state != 0 ORDER BY id LIMIT ?"
        found = self._select(COLUMN_FIELDS, "trials", condition, after, limit)
        return rows.stored_columns(self._checked(found))

    def ended_among(self, ids: list[int]) -> StoredColumns | None:
        found = self._select_among(COLUMN_FIELDS, "trials", "state != 0 AND id", list(set(ids)))
        return rows.stored_columns(self._checked(sorted(found)))

    def attempts(self, ids: list[int]) -> Mapping[int, list[Attempt]]:
        found = self._select_among(ATTEMPT_FIELDS, "attempts", "trial", list(set(ids)))
        return rows.attempts_by_trial(found)

    def attempted_after(self, after: int, limit: int) -> list[int]:
        condition = "trial > ? ORDER BY trial LIMIT ?"
        found = self._select("DISTINCT trial", "attempts", condition, after, limit)
        return [key for (key,) in found]

    def members(self, name: str) -> list[int]:
        return [key for (key,) in self._select("trial", "sets", "name = ? ORDER BY trial", name)]

    def extras_between(self, after: int, last: int) -> list[str]:
        condition = "id > ? AND id <= ? AND extras IS NOT NULL ORDER BY id"
        return [extras for (extras,) in self._select("extras", "trials", condition, after, last)]

    def document(self, name: str) -> Any:
        found = self._select("body", "documents", "name = ?", name)
        return json.loads(found[0][0]) if found else None

    def put_document(self, name: str, body: object) -> None:
        self._write(Insert("documents", "name, body", "replace"), [(name, json.dumps(body))])

    def arrays(self, name: str) -> bytes | None:
        found = self._select("body", "arrays", "name = ?", name)
        return found[0][0] if found else None

    def put_arrays(self, name: str, body: bytes) -> None:
        self._write(Insert("arrays", "name, body", "replace"), [(name, body)])

    def journal(self) -> list[AlgorithmCall]:
        found = self._select("calls", "journal", f"{EVERY_ROW} ORDER BY id")
        return [call for (calls,) in found for call in json.loads(calls)]

    def append_journal(self, calls: list[AlgorithmCall]) -> None:
        self._write(Insert("journal", "calls"), [(json.dumps(calls),)])

    def clear_journal(self) -> None:
        self._write(Delete("journal"), [()])

    def coefficients(self) -> tuple[Floats, Ints]:
        found = self._select("body, evaluation", "coefficients", f"{EVERY_ROW} ORDER BY evaluation")
        return rows.matrix_and_numbers(found)

    def put_coefficients(self, evaluation: int, values: Floats) -> None:
        (body,) = rows.blobs(values[None])
        self._write(Insert("coefficients", "evaluation, body", "replace"), [(evaluation, body)])

    def _by_id(self, fields: str, ids: list[int]) -> list[Any]:
        """A row for each of these trials, in their order. `fields` start with the checked ones."""
        found = self._checked(self._select_among(fields, "trials", "id", ids))
        by_id = {row[0]: row for row in found}
        try:
            return [by_id[trial_id] for trial_id in ids]
        except KeyError as error:
            raise self._damage(rows.DamagedRow(f"trial {error} is missing")) from None

    def _checked(self, found: list[Any]) -> list[Any]:
        try:
            rows.check(found)
        except rows.DamagedRow as error:
            raise self._damage(error) from None
        return found

    @abstractmethod
    def _write(self, write: Write, parameters: Sequence[Sequence[object]]) -> None:
        """Make it once for each row of parameters, in the open transaction or a new one."""

    @abstractmethod
    def _select(self, fields: str, table: str, condition: str, *parameters: object) -> list[Any]:
        """The rows that meet the condition, which may end with an order and a limit."""

    @abstractmethod
    def _select_among(self, fields: str, table: str, column: str, keys: list[int]) -> list[Any]:
        """The rows `WHERE column IN (keys)`, in no order. Other conditions may lead `column`."""

    @abstractmethod
    def _damage(self, cause: rows.DamagedRow) -> StoreError:
        """The error to raise for it."""


class ReadOnly(SqlStore):
    """What makes a dialect's store a reader."""

    _place: str

    @property
    def has_uncommitted_writes(self) -> bool:
        return False

    def commit(self) -> None:
        """Nothing to do, as nothing was written."""

    def rollback(self) -> None:
        """Nothing to do, as nothing was written."""

    def _write(self, write: Write, parameters: Sequence[Sequence[object]]) -> None:
        raise StoreError("opened read-only", place=self._place)
