"""Numbering a trial's attempts, and keeping a record of how each one ended."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from cga_service.model.trial import Attempt, AttemptOutcome, Outcome
from cga_service.study.lifecycle.leases import Leases
from cga_service.study.outputs import storable
from cga_service.study.storage.base import (
    FAILED,
    PENDING,
    STATES,
    Lease,
    OpenTrial,
    ResultBatch,
    Store,
    StoredTrial,
)

UNANSWERED = ("expired", "interrupted")
"""The outcomes of attempts whose workers were not heard from, and may yet send a result."""


@dataclass(slots=True)
class Counts:
    """Of one open trial's attempts."""

    number: int = 1
    """Of the latest attempt."""
    lost: int = 0
    failures: int = 0
    cost: float = 1.0
    """What the one that ends it takes of the budget."""


class Attempts:
    """Most trials end at their first attempt, and have neither counts nor a record here."""

    def __init__(self, store: Store, leases: Leases) -> None:
        self._store, self._leases = store, leases
        self._counts: dict[int, Counts] = {}

    def __contains__(self, trial_id: int) -> bool:
        """Whether this open trial is on any but a plain first attempt."""
        return trial_id in self._counts

    def of(self, trial_id: int) -> Counts:
        return self._counts.get(trial_id) or Counts()

    def number(self, trial_id: int) -> int:
        return counts.number if (counts := self._counts.get(trial_id)) else 1

    def free_among(self, ids: Collection[int]) -> list[int]:
        """Those of these open trials that cost no budget."""
        free = {key for key, counts in self._counts.items() if not counts.cost}
        return [key for key in ids if key in free] if free else []

    def tracked(self, trial_id: int) -> Counts:
        """As `of`, for a change."""
        return self._counts.setdefault(trial_id, Counts())

    def restore(self, trial: OpenTrial) -> None:
        self._counts[trial.id] = Counts(trial.attempt, trial.lost, trial.failures, trial.cost)

    def begin(self, ids: list[int]) -> None:
        """These trials have waited, and are now handed out again."""
        for trial_id in ids:
            self.tracked(trial_id).number += 1
        self.store_holders(ids)

    def record(
        self,
        trial_id: int,
        lease: Lease | None,
        outcome: AttemptOutcome,
        error: str | None,
        now: float,
    ) -> None:
        """End the latest attempt at a trial, which was made under this lease."""
        worker, started = (lease.worker, lease.started) if lease else ("", None)
        cause = None if error is None else storable(error)
        attempt = Attempt(self.tracked(trial_id).number, worker, started, now, outcome, cause)
        self._store.put_attempts([(trial_id, attempt)])

    def credit(
        self, outcome: Outcome, earlier: Sequence[Attempt], now: float, *, ends: bool
    ) -> None:
        """Make the attempt that this outcome comes from the trial's holder, if it is not.

        If the outcome `ends` the trial, an attempt that another worker is making is cut short.
        """
        key, leases = int(outcome.id), self._leases
        own, holder = sender(outcome, earlier), leases.held.get(key)
        if not ends or (holder and not outcome.attempt and outcome.worker == holder.worker):
            own = None  # it is the latest attempt's
        if holder and (own is None or own.number == self.number(key)):
            return
        if holder:
            self.record(key, holder, "interrupted", "an earlier attempt's result came first", now)
        counts = self.tracked(key)
        own = own or (earlier[-1] if earlier else None)
        if own and own.outcome in (*UNANSWERED, "lost"):
            counts.number, lease = own.number, Lease(own.worker, None, None, own.started or now)
        else:  # it was told without being asked for
            counts.number, lease = counts.number + 1, Lease(outcome.worker or "", None, None, now)
        leases.grant([key], lease._replace(worker=storable(lease.worker)))
        self.store_holders([key])

    def end(self, batch: ResultBatch, now: float, *, recorded: bool) -> None:
        """Record the last attempts of these trials, unless they are, and forget their counts."""
        if not self._counts:
            return
        for key, state in zip(batch.ids, batch.states.tolist(), strict=True):
            if key in self._counts:
                if not recorded:
                    lease, error = self._leases.held.get(key), batch.errors.get(key)
                    self.record(key, lease, _outcome(state), error, now)
                del self._counts[key]

    def release(self, trial_id: int) -> None:
        """A trial that is handed back untried has had no attempt."""
        self.tracked(trial_id).number -= 1

    def reopen(self, trials: Sequence[StoredTrial], *, as_transient: bool) -> None:
        """Keep the last attempts of failed trials, which are about to lose their results."""
        recorded = self._store.attempts([trial.id for trial in trials])
        kept = []
        for trial in trials:
            attempts = all_attempts(trial, recorded)
            for attempt in attempts:
                if as_transient and attempt.number == trial.attempt:
                    attempt.outcome = "transient"
                kept.append((trial.id, attempt))
            self._counts[trial.id] = Counts(attempts[-1].number if attempts else 0, cost=trial.cost)
        self._store.put_attempts(kept)

    def store_holders(self, ids: list[int]) -> None:
        """Write down who holds those of these trials that are still open."""
        held = self._leases.held
        counted = ((key, self.of(key)) for key in ids if key in self._leases)
        self._store.set_holders(
            [
                OpenTrial(key, held.get(key), n.lost, n.number, n.failures, n.cost)
                for key, n in counted
            ]
        )


def sender(outcome: Outcome, earlier: Sequence[Attempt]) -> Attempt | None:
    """The ended attempt that an outcome names by its number, or else by its worker."""
    if outcome.attempt:
        return next((item for item in earlier if item.number == outcome.attempt), None)
    by_worker = (item for item in reversed(earlier) if item.worker == outcome.worker)
    return next((item for item in by_worker if item.outcome in UNANSWERED), None)


def was_given_up(trial: StoredTrial, attempts: Sequence[Attempt]) -> bool:
    """Whether it failed only because its last attempt was lost, like all before it."""
    last = (attempt for attempt in attempts if attempt.number == trial.attempt)
    return trial.state == FAILED and any(item.outcome in ("lost", "expired") for item in last)


def all_attempts(trial: StoredTrial, recorded: Mapping[int, list[Attempt]]) -> list[Attempt]:
    """A trial's ended attempts. A result that was given, and not simulated here, has none."""
    if trial.id in recorded:
        return [replace(attempt) for attempt in recorded[trial.id]]
    if trial.state == PENDING or trial.started is None or trial.ended is None:
        return []
    outcome = _outcome(trial.state)
    return [Attempt(trial.attempt, trial.worker, trial.started, trial.ended, outcome, trial.error)]


def _outcome(state: int) -> AttemptOutcome:
    word = STATES[state]
    assert word != "pending"
    return word
