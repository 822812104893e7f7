"""Group commit: threads take turns at a study, and those that queue up share one sync to disk."""

import threading
import time
from collections import deque
from collections.abc import Callable
from copy import copy
from typing import TypeVar

from cga_service.model.errors import StoreError
from cga_service.study.lifecycle.state_machine import StateMachine
from cga_service.study.persistence import Persistence
from cga_service.study.storage.base import NotWriterError

T = TypeVar("T")

_LARGEST_GROUP = 64
"""The most calls in one commit, so that the first of them is not kept waiting by a long queue."""
_LONGEST_WAIT = 0.05
"""Seconds that a call waits for a later one to commit for it, before it commits for itself."""
_LONGEST_COUNTED_WORK = 0.02
"""Seconds of one call's work that count against leases. No heartbeat gets in meanwhile, so the rest
does not. Some must, or on a study that is always busy a dead worker's lease would never expire."""


class _CallGroup:
    """The calls whose changes are in the open transaction. They succeed or fail together."""

    size = 0
    done = False
    error: BaseException | None = None


class GroupCommit:
    """The study's lock. No call returns before its changes, and all that it saw, are on disk."""

    def __init__(self, persistence: Persistence) -> None:
        self.persistence = persistence
        self.clock: Callable[[], float] = time.monotonic
        """For durations."""
        self.time_of_day: Callable[[], float] = time.time
        """Only for the record of when something happened, as it may jump."""
        self.closed = False
        self._lock = threading.RLock()
        self._committed = threading.Condition(self._lock)
        self._queue: deque[None] = deque()
        """An item for each thread that waits for the lock: a counter that itself needs no lock."""
        self._group = _CallGroup()
        self._last_call = self.clock()
        self._uncounted = 0.0
        """The seconds of long work since the last call began."""

    def call(self, work: Callable[[StateMachine, float], T]) -> T:
        """Run `work(machine, now)`. If anything fails, the study goes back to its last commit."""
        self._queue.append(None)
        with self._lock:
            self._queue.pop()
            if self.closed:
                place = self.persistence.location or "in memory"
                raise NotWriterError(f"the study {place} is closed")
            group = self._group
            try:
                result = self._apply(work)
                if self.persistence.location is None:
                    return result
                group.size += 1
                if self._queue and group.size < _LARGEST_GROUP:
                    # Waiting frees the lock. The last thread of the queue commits for all.
                    self._committed.wait_for(lambda: group.done, _LONGEST_WAIT)
                if not group.done:
                    self._commit()
            except BaseException as error:
                self._rollback(error)
                raise
            if isinstance(group.error, StoreError):
                raise copy(group.error)  # the same, whichever of the calls comes to report it
            if group.error:
                raise StoreError(f"the call was not recorded: {group.error}")
            return result

    def close(self) -> None:
        """Commit for the calls that still wait, and let go of the store."""
        with self._lock:
            if self.closed:
                return
            self.closed = True
            try:
                if self._group.size:
                    self._commit()
            except BaseException as error:
                self._rollback(error)
                raise
            finally:
                self.persistence.close()

    def _apply(self, work: Callable[[StateMachine, float], T]) -> T:
        """Bring the study up to the present, do the work, and see whether that ends the study."""
        began, now = self.clock(), self.time_of_day()
        passed = max(began - self._last_call, 0.0)
        waited = max(passed - self._uncounted, 0.0)
        self._last_call, self._uncounted = began, 0.0
        try:
            self.persistence.machine.stopwatch.seconds += waited
            machine = self.persistence.current(now)
            if not machine.progress.stop_reason:
                machine.progress.elapsed += passed
            machine.expire(now)
            machine.stop_if_due()
            result = work(machine, now)
            machine.stop_if_due()
            return result
        finally:
            self._discount_work_since(began)

    def _commit(self) -> None:
        began = self.clock()
        try:
            self.persistence.commit()
        finally:
            self._discount_work_since(began)
        self._end_group(None)

    def _discount_work_since(self, began: float) -> None:
        self._uncounted += max(self.clock() - began - _LONGEST_COUNTED_WORK, 0.0)

    def _rollback(self, error: BaseException) -> None:
        self.persistence.rollback()
        self._end_group(error)

    def _end_group(self, error: BaseException | None) -> None:
        self._group.done, self._group.error = True, error
        self._group = _CallGroup()
        self._committed.notify_all()
