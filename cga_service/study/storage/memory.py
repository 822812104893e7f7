"""The store of a study that lives as long as its process."""

import json
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cga_service.model.trial import Attempt
from cga_service.search.base import FOREIGN, Floats, Ints
from cga_service.study.storage.base import (
    PENDING,
    AlgorithmCall,
    Extras,
    Lease,
    OpenTrial,
    ResultBatch,
    Store,
    StoredColumns,
    StoredTrial,
)

_FIRST_CAPACITY = 64
_GROWTH = 4
"""Rows that were never written take no memory, and each copy to a larger array takes time."""


def _rows(ids: list[int]) -> slice | Ints:
    """An index for these trials. They mostly follow each other, and a slice is far quicker."""
    if len(ids) == 1 or (ids and ids == list(range(ids[0], ids[0] + len(ids)))):
        return slice(ids[0], ids[-1] + 1)
    return np.fromiter(ids, np.int64, len(ids))


class MemoryStore(Store):
    """Arrays indexed by trial id, which grow when they are full. Row 0 is not used."""

    def __init__(self, variables: int, outputs: int) -> None:
        self._codes = np.zeros((_FIRST_CAPACITY, variables))
        self._values = np.zeros((_FIRST_CAPACITY, outputs))
        self._states = np.zeros(_FIRST_CAPACITY, np.int64)
        self._tickets = np.zeros(_FIRST_CAPACITY, np.int64)
        self._evaluations = np.zeros(_FIRST_CAPACITY, np.int64)
        self._ended = np.zeros(_FIRST_CAPACITY)
        self._stale = np.zeros(_FIRST_CAPACITY, bool)
        self._leases: list[Lease | None] = [None]
        self._changed: dict[int, OpenTrial] = {}
        """The trials whose counts of attempts are not those that they were added with."""
        self._attempts: dict[int, dict[int, Attempt]] = {}
        self._sets: dict[str, set[int]] = {}
        self._ids_by_key: dict[bytes, int] = {}
        self._extras: dict[int, Extras] = {}
        self._errors: dict[int, str] = {}
        self._models: dict[int, str] = {}
        self._documents: dict[str, str] = {}
        self._archives: dict[str, bytes] = {}
        self._journal: list[str] = []
        self._coefficients: dict[int, Floats] = {}

    def add_trials(
        self,
        first: int,
        codes: Floats,
        keys: list[bytes] | None,
        tickets: Ints,
        lease: Lease | None,
    ) -> None:
        end = first + len(codes)
        if end > len(self._states):
            self._grow(_GROWTH * end)
        self._codes[first:end] = codes
        self._tickets[first:end] = tickets
        self._leases += [lease] * len(codes)
        if keys is not None:
            self.remember_designs(keys, list(range(first, end)))

    def set_holders(self, trials: Sequence[OpenTrial]) -> None:
        for trial in trials:
            self._leases[trial.id], self._changed[trial.id] = trial.lease, trial

    def end_trials(self, batch: ResultBatch, evaluations: Ints, now: float) -> None:
        rows = _rows(batch.ids)
        self._values[rows] = batch.values
        self._states[rows] = batch.states
        self._evaluations[rows] = evaluations
        self._ended[rows] = now
        if batch.errors:
            self._errors.update(batch.errors)
        if batch.extras:
            self._extras.update(dict.fromkeys(batch.ids, batch.extras))
        if batch.model:
            self._models.update(dict.fromkeys(batch.ids, batch.model))

    def reopen_trials(self, ids: list[int]) -> None:
        self._states[ids], self._tickets[ids], self._stale[ids] = PENDING, FOREIGN, False
        self.set_holders([self._holder(k)._replace(lease=None, lost=0, failures=0) for k in ids])
        for trial_id in ids:
            self._extras.pop(trial_id, None)
            self._errors.pop(trial_id, None)
            self._models.pop(trial_id, None)

    def mark_stale(self, ids: list[int], stale: bool) -> None:
        self._stale[ids] = stale

    def remember_designs(self, keys: list[bytes], ids: list[int]) -> None:
        list(map(self._ids_by_key.setdefault, keys, ids))  # quicker than a loop

    def forget_designs(self) -> None:
        self._ids_by_key.clear()

    def put_attempts(self, attempts: Sequence[tuple[int, Attempt]]) -> None:
        for trial_id, attempt in attempts:
            self._attempts.setdefault(trial_id, {})[attempt.number] = replace(attempt)

    def change_set(self, name: str, added: Sequence[int], removed: Sequence[int] = ()) -> None:
        members = self._sets.setdefault(name, set())
        members.difference_update(removed)
        members.update(added)

    def forget_tickets(self) -> None:
        self._tickets[self._states == PENDING] = FOREIGN

    def find_designs(self, keys: list[bytes]) -> list[int]:
        return list(map(self._ids_by_key.get, keys, repeat(0)))

    def designs(self, ids: list[int]) -> tuple[Floats, Ints]:
        rows = _rows(ids)
        return self._codes[rows].copy(), self._tickets[rows].copy()

    def outputs(self, ids: list[int]) -> tuple[Floats, Ints]:
        rows = np.array(ids)
        return self._values.take(rows, axis=0), self._states[rows]

    def trials(self, ids: list[int]) -> list[StoredTrial]:
        return list(map(self._trial, ids))

    def trials_after(self, after: int, limit: int | None) -> list[StoredTrial]:
        return list(map(self._trial, self._ids_after(after)[:limit]))

    def open_trials(self) -> list[OpenTrial]:
        pending = np.flatnonzero(self._states[1 : len(self._leases)] == PENDING) + 1
        return list(map(self._holder, pending.tolist()))

    def ended_after(self, after: int, limit: int) -> StoredColumns | None:
        ended = np.flatnonzero(self._states[after + 1 :] != PENDING) + after + 1
        return self._columns(ended[:limit])

    def ended_among(self, ids: list[int]) -> StoredColumns | None:
        rows = np.unique(np.array(ids, np.int64))
        return self._columns(rows[self._states[rows] != PENDING])

    def attempts(self, ids: list[int]) -> Mapping[int, list[Attempt]]:
        return {
            key: [replace(attempt) for _, attempt in sorted(self._attempts[key].items())]
            for key in ids
            if key in self._attempts
        }

    def attempted_after(self, after: int, limit: int) -> list[int]:
        return sorted(key for key in self._attempts if key > after)[:limit]

    def members(self, name: str) -> list[int]:
        return sorted(self._sets.get(name, ()))

    def extras_between(self, after: int, last: int) -> list[str]:
        ids = self._ids_after(after)[: max(last - after, 0)]
        return list(filter(None, map(self._extras_of, ids)))

    def document(self, name: str) -> Any:
        return json.loads(self._documents.get(name, "null"))

    def put_document(self, name: str, body: object) -> None:
        self._documents[name] = json.dumps(body)

    def arrays(self, name: str) -> bytes | None:
        return self._archives.get(name)

    def put_arrays(self, name: str, body: bytes) -> None:
        self._archives[name] = body

    def journal(self) -> list[AlgorithmCall]:
        return [call for calls in self._journal for call in json.loads(calls)]

    def append_journal(self, calls: list[AlgorithmCall]) -> None:
        self._journal.append(json.dumps(calls))

    def clear_journal(self) -> None:
        self._journal.clear()

    def coefficients(self) -> tuple[Floats, Ints]:
        counts = sorted(self._coefficients)
        samples = [self._coefficients[count] for count in counts]
        return np.array(samples) if samples else np.empty((0, 0)), np.array(counts, np.int64)

    def put_coefficients(self, evaluation: int, values: Floats) -> None:
        self._coefficients[evaluation] = values.copy()

    @property
    def has_uncommitted_writes(self) -> bool:
        return False

    def commit(self) -> None:
        """Nothing to do, as each write is final."""

    def rollback(self) -> None:
        """Nothing to do, as each write is final."""

    def consistent_reads(self) -> AbstractContextManager[None]:
        return nullcontext()

    def close(self) -> None:
        """Nothing to let go of. It can still be read."""

    def _grow(self, capacity: int) -> None:
        def grown(old: NDArray[Any]) -> NDArray[Any]:
            new = np.zeros((capacity, *old.shape[1:]), old.dtype)
            new[: len(old)] = old
            return new

        self._codes, self._values = grown(self._codes), grown(self._values)
        self._states, self._tickets = grown(self._states), grown(self._tickets)
        self._evaluations, self._ended = grown(self._evaluations), grown(self._ended)
        self._stale = grown(self._stale)

    def _ids_after(self, after: int) -> range:
        return range(after + 1, len(self._leases))

    def _holder(self, trial_id: int) -> OpenTrial:
        lease = self._leases[trial_id]
        return self._changed.get(trial_id) or OpenTrial(trial_id, lease, 0, int(lease is not None))

    def _extras_of(self, trial_id: int) -> str | None:
        extras = self._extras.get(trial_id)
        return extras.get(trial_id) if extras else None

    def _trial(self, trial_id: int) -> StoredTrial:
        state, holder = int(self._states[trial_id]), self._holder(trial_id)
        lease = holder.lease
        return StoredTrial(
            trial_id,
            state,
            self._codes[trial_id].tolist(),
            None if state == PENDING else self._values[trial_id].tolist(),
            self._extras_of(trial_id),
            self._errors.get(trial_id),
            lease.worker if lease else "",
            lease.started if lease else None,
            None if state == PENDING else float(self._ended[trial_id]),
            holder.attempt,
            holder.cost,
            self._models.get(trial_id),
            bool(self._stale[trial_id]),
        )

    def _columns(self, ids: Ints) -> StoredColumns | None:
        if not len(ids):
            return None
        leases = [self._leases[trial_id] for trial_id in ids.tolist()]
        return StoredColumns(
            ids,
            self._states[ids],
            self._evaluations[ids],
            self._codes[ids],
            self._values[ids],
            np.array([lease.started if lease else np.nan for lease in leases]),
            self._ended[ids],
            tuple(lease.worker if lease else None for lease in leases),
            tuple(map(self._errors.get, ids.tolist())),
            self._stale[ids],
        )
