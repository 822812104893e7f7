"""Group commit: threads take turns at a ledger, and those that queue up share one sync."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from cga_service.model.errors import StoreError
from cga_service.study.keeper import Keeper
from cga_service.study.ledger import Ledger

T = TypeVar("T")
_LARGEST_GROUP = 64
_LONGEST_WAIT = 0.05


class _Group:
    size = 0
    done = False
    error: BaseException | None = None


class Gate:
    """No call returns before its changes, and all that it saw, are on disk."""

    def __init__(self, keeper: Keeper, clock: Callable[[], float] = time.time) -> None:
        self.keeper, self.clock = keeper, clock
        self.closed = False
        self._lock = threading.RLock()
        self._committed = threading.Condition(self._lock)
        self._queue: deque[None] = deque()
        self._group = _Group()
        self._ticked = clock()

    def call(self, work: Callable[[Ledger, float], T]) -> T:
        """Run `work(ledger, now)`. If anything fails, the study goes back to its last commit."""
        self._queue.append(None)
        with self._lock:
            self._queue.pop()
            if self.closed:
                raise StoreError(f"the study {self.keeper.path or 'in memory'} is closed")
            group = self._group
            try:
                result = self._turn(work)
                if self.keeper.path is None:
                    return result
                group.size += 1
                if self._queue and group.size < _LARGEST_GROUP:
                    self._committed.wait_for(lambda: group.done, _LONGEST_WAIT)
                if not group.done:
                    self._commit()
            except BaseException as error:
                shown = self._abort(error)
                if shown is error:
                    raise
                raise shown from error
            if group.error:
                raise StoreError(f"the call was not recorded: {group.error}")
            return result

    def close(self) -> None:
        with self._lock:
            if self.closed:
                return
            self.closed = True
            try:
                if self._group.size:
                    self._commit()
            except BaseException as error:
                raise self._abort(error) from None
            finally:
                self.keeper.close()

    def _turn(self, work: Callable[[Ledger, float], T]) -> T:
        now = self.clock()
        ledger = self.keeper.current(now)
        progress = ledger.progress
        if not progress.stop_reason:
            progress.elapsed += max(now - self._ticked, 0.0)
        self._ticked = now
        ledger.expire(now)
        progress.decide(ledger.header)
        result = work(ledger, now)
        progress.decide(ledger.header)
        return result

    def _commit(self) -> None:
        self.keeper.commit()
        self._release(None)

    def _abort(self, error: BaseException) -> BaseException:
        shown = self.keeper.abort(error)
        self._release(shown)
        return shown

    def _release(self, error: BaseException | None) -> None:
        self._group.done, self._group.error = True, error
        self._group = _Group()
        self._committed.notify_all()
