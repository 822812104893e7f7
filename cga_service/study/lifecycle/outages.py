"""Telling an outage from designs that fail: by a *control*, a design that has worked before.

Failures are recorded as they come, so a run with no outage is the same whether it is watched or
not. Those of a worker that has had no success since are *suspects*. When there are too many to be
chance, the worker is asked to try a control. If that fails too, the suspects are given back.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from cga_service.study.lifecycle.leases import Leases, Stopwatch
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.storage.base import COMPLETE, FAILED, Lease, ResultBatch, Store

_SUSPECTS = "suspects"  # the name of their set is part of the store's format

_CHANCE = 0.002
"""A streak calls for a control if it is less likely than this, at the study's rate of failures."""
_SHORTEST_STREAK, _LONGEST_STREAK = 3, 100
"""At the longest, controls add 1% to the simulations even if nearly all designs fail."""
_TRANSIENTS_BEFORE_CONTROL = 3
_MOST_CONTROLS_FOR_A_TRIAL = 10
"""A design that is still "transient" after so many controls have worked is itself at fault."""
_CONTROL_SECONDS, _CONTROL_DURATIONS = 60.0, 3
"""A control is awaited for these seconds, plus so many times what it took before."""
_HOLDING_BACK_SECONDS = 600.0


class _Awaited(NamedTuple):
    """A control that was asked for."""

    deadline: float
    trial: int | None
    """The trial whose transient faults called for it, if no streak did."""


class Outages:
    """Only the failures of workers that will try a control count here: see `Outcome.watched`."""

    def __init__(
        self, store: Store, progress: Progress, leases: Leases, stopwatch: Stopwatch
    ) -> None:
        self._store, self._progress, self._leases = store, progress, leases
        self._stopwatch = stopwatch
        self._suspects: dict[str, list[int]] = {}  # by worker
        self._in_a_row = 0  # over all workers
        self._last_failure_at = -math.inf
        self._awaited: dict[str, _Awaited] = {}  # by worker
        self._transients: Counter[int] = Counter()
        self._controls_passed: Counter[int] = Counter()
        self._is_on = False
        self._running_at_change: dict[int, Lease] = {}
        """The attempts that were running when an outage was last confirmed, or seen to be over."""

    def restore(self) -> None:
        for trial in self._store.trials(self._store.members(_SUSPECTS)):
            self._suspects.setdefault(trial.worker, []).append(trial.id)

    def take(self, batch: ResultBatch, watched: Collection[int]) -> None:
        """Take note of trials that are ending, while their leases still say who ran them."""
        if not (watched or self._suspects or self._transients or self._is_on):
            return
        added: set[int] = set()
        cleared: list[int] = []
        for key, state in zip(batch.ids, batch.states.tolist(), strict=True):
            del self._transients[key], self._controls_passed[key]
            if not (lease := self._leases.held.get(key)):
                continue
            if state == COMPLETE:
                cleared += self._suspects.pop(lease.worker, ())
                self._in_a_row = 0
                if self._is_on and not self._ran_at_change(key):
                    self._change(is_on=False)
            elif state == FAILED and key in watched:
                self._suspects.setdefault(lease.worker, []).append(key)
                added.add(key)
                self._in_a_row, self._last_failure_at = self._in_a_row + 1, self._stopwatch.seconds
        self._store.change_set(_SUSPECTS, sorted(added.difference(cleared)), cleared)

    def excuses(self, trial_id: int) -> bool:
        """Whether this trial's attempt ran during an outage, so that its failure says nothing."""
        return trial_id in self._leases.held and (self._is_on or self._ran_at_change(trial_id))

    def blames_design(self, trial_id: int) -> bool:
        return self._controls_passed[trial_id] >= _MOST_CONTROLS_FOR_A_TRIAL

    def holds_back(self, worker: str) -> bool:
        """Whether this worker should wait for the first result of another.

        Until a design has worked there is no control, and one broken node could use up all the
        failures that a study is allowed at its start before a sound one has finished a trial.
        """
        if (self._progress.initial_failures or 0) < _SHORTEST_STREAK:
            return False
        recent = self._stopwatch.seconds < self._last_failure_at + _HOLDING_BACK_SECONDS
        holders = (lease.worker for lease in self._leases.held.values())
        return recent and worker in self._suspects and any(w not in self._suspects for w in holders)

    def control_after_failure(self, worker: str, *, is_last: bool) -> int | None:
        """The trial for this worker to try as a control, if one is due.

        Args:
            is_last: The study would end here, and so no later success can clear the suspects.
        """
        needed = _SHORTEST_STREAK if is_last else self._improbable_streak()
        own, shared = len(self._suspects.get(worker, ())), self._in_a_row
        if own >= needed or (own and shared >= needed and not self.awaits_control()):
            return self._ask_for_control(worker, None)
        return None

    def control_now(self, worker: str) -> int | None:
        """As `control_after_failure`, where a single failure calls for one."""
        return self._ask_for_control(worker, None)

    def control_after_transient(self, worker: str, trial_id: int) -> int | None:
        """As `control_after_failure`, for a trial that stays open."""
        self._transients[trial_id] += 1
        if self._is_on or self._transients[trial_id] >= _TRANSIENTS_BEFORE_CONTROL:
            return self._ask_for_control(worker, trial_id)
        return None

    def awaits_control(self) -> bool:
        """While it does, the study does not end on failures that may yet be given back."""
        if self._awaited:
            now = self._stopwatch.seconds
            self._awaited = {w: item for w, item in self._awaited.items() if item.deadline > now}
        return bool(self._awaited)

    def control_worked(self, worker: str) -> None:
        """The worker's failures stand, and it takes a streak twice as long to ask again."""
        awaited, cleared = self._awaited.pop(worker, None), self._suspects.pop(worker, [])
        if awaited and awaited.trial:
            self._controls_passed[awaited.trial] += 1
        elif cleared:
            longest = max(self._progress.longest_true_streak, len(cleared), self._in_a_row)
            self._progress.longest_true_streak = longest
        self._in_a_row = 0
        self._store.change_set(_SUSPECTS, [], cleared)
        if self._is_on:
            self._change(is_on=False)

    def control_failed(self, worker: str) -> list[int]:
        """There is an outage. Return the failed trials to give back.

        They are every worker's suspects, as the others may not fail again before it is over.
        """
        self._awaited.pop(worker, None)
        self._in_a_row = 0
        self._change(is_on=True)
        return sorted(key for ids in self._suspects.values() for key in ids)

    def forget(self, reopened: Iterable[int]) -> None:
        gone = set(reopened)
        left = {w: [key for key in ids if key not in gone] for w, ids in self._suspects.items()}
        self._suspects = {worker: ids for worker, ids in left.items() if ids}
        self._store.change_set(_SUSPECTS, [], sorted(gone))

    def _change(self, *, is_on: bool) -> None:
        self._is_on, self._running_at_change = is_on, dict(self._leases.held)

    def _ran_at_change(self, trial_id: int) -> bool:
        return self._running_at_change.get(trial_id) is self._leases.held[trial_id]

    def _improbable_streak(self) -> int:
        progress = self._progress
        standing = progress.failed - sum(map(len, self._suspects.values()))
        rate = (standing + 1) / (standing + progress.complete + 2)  # Laplace's rule of succession
        by_chance = math.ceil(math.log(_CHANCE) / math.log(rate))
        wanted = max(by_chance, 2 * progress.longest_true_streak, _SHORTEST_STREAK)
        return min(wanted, _LONGEST_STREAK)

    def _ask_for_control(self, worker: str, trial_id: int | None) -> int | None:
        progress = self._progress
        if progress.initial_failures is not None or progress.best is None:
            return None  # no simulation has worked yet
        (control,) = self._store.trials([progress.last_success or progress.best.id])
        took = (control.ended or 0.0) - (control.started or control.ended or 0.0)
        deadline = self._stopwatch.seconds + _CONTROL_SECONDS + _CONTROL_DURATIONS * max(took, 0.0)
        self._awaited[worker] = _Awaited(deadline, trial_id)
        return control.id
