"""Who holds each open trial, and which ones wait to be handed out again."""

import math
from collections import OrderedDict
from itertools import islice

from cga_service.model.trial import Running
from cga_service.study.storage.base import Lease

_REMEMBERED_REQUESTS = 10_000
"""How many of the latest asks can be sent again, and get the same trials."""


class Stopwatch:
    """The time by which a study waits for its workers, in seconds. `GroupCommit` moves it on.

    Unlike the time of day it never jumps, and it stands still while the study's own work keeps
    workers from being heard.
    """

    seconds = 0.0


class Leases:
    """Every open trial is either `held` or `waiting`."""

    def __init__(self, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self.held: dict[int, Lease] = {}
        self.waiting: dict[int, Lease | None] = {}
        """With the lease that expired, if that is why: its worker may yet come back."""
        self._next_expiry = math.inf
        """No lease expires before this time."""
        self._deadlines: dict[int, float] = {}
        self._requests: OrderedDict[str, list[int]] = OrderedDict()

    def __contains__(self, trial_id: int) -> bool:
        return trial_id in self.held or trial_id in self.waiting

    def grant(self, ids: list[int], lease: Lease) -> None:
        self.held.update(dict.fromkeys(ids, lease))
        if self.waiting:
            for trial_id in ids:
                self.waiting.pop(trial_id, None)
        if lease.seconds is not None:
            deadline = self._stopwatch.seconds + lease.seconds
            self._deadlines.update(dict.fromkeys(ids, deadline))
            self._next_expiry = min(self._next_expiry, deadline)
        if lease.request is not None and ids:
            self._requests.setdefault(lease.request, []).extend(ids)
            if len(self._requests) > _REMEMBERED_REQUESTS:
                self._requests.popitem(last=False)

    def renew(self, trial_id: int) -> None:
        if (seconds := self.held[trial_id].seconds) is not None:
            self._deadlines[trial_id] = self._stopwatch.seconds + seconds

    def answered(self, request: str | None) -> list[int] | None:
        """What a request that was answered before still holds."""
        if request is None or request not in self._requests:
            return None
        ids = dict.fromkeys(self._requests[request])
        return [key for key in ids if key in self.held and self.held[key].request == request]

    def first_waiting(self, count: int) -> list[int]:
        return list(islice(self.waiting, count)) if self.waiting else []

    def take_back(self, trial_id: int, *, expired: bool) -> None:
        lease = self.held.pop(trial_id)
        self._deadlines.pop(trial_id, None)
        self.waiting[trial_id] = lease if expired else None

    def close(self, ids: list[int]) -> None:
        for table in (self.held, self.waiting, self._deadlines):
            if table:
                for trial_id in ids:
                    table.pop(trial_id, None)

    def overdue(self) -> list[int]:
        """The held trials whose leases have run out. The caller takes them back."""
        deadlines, now = self._deadlines, self._stopwatch.seconds
        if now < self._next_expiry:
            return []
        self._next_expiry = min((at for at in deadlines.values() if at > now), default=math.inf)
        return sorted(key for key, at in deadlines.items() if at <= now)

    def running(self) -> list[Running]:
        return [Running(key, lease.worker, lease.started) for key, lease in self.held.items()]
