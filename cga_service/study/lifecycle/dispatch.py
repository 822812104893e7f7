"""Which trials an ask gets, within the budget."""

import numpy as np

from cga_service.search.base import FOREIGN, Floats
from cga_service.study.lifecycle.attempts import Attempts
from cga_service.study.lifecycle.leases import Leases, Stopwatch
from cga_service.study.lifecycle.outages import Outages
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.proposals.space import Space
from cga_service.study.proposals.trial_factory import TrialFactory
from cga_service.study.storage.base import Lease, Store


class Dispatch:
    def __init__(
        self,
        space: Space,
        store: Store,
        progress: Progress,
        factory: TrialFactory,
        leases: Leases,
        attempts: Attempts,
        outages: Outages,
        stopwatch: Stopwatch,
    ) -> None:
        self._space, self._store, self._progress, self._factory = space, store, progress, factory
        self._leases, self._attempts = leases, attempts
        self._outages, self._stopwatch = outages, stopwatch
        self._last_new_trial_at: float | None = None

    def next_trials(
        self, count: int, lease: Lease, budget_left: int, deadline: float | None
    ) -> list[int]:
        """Those that wait for a worker, and then new ones. `deadline` is for stragglers."""
        leases, now = self._leases, self._stopwatch.seconds
        paid = len(leases.held) - len(self._attempts.free_among(leases.held))
        count = min(count, budget_left - paid)
        if self._progress.stop_reason or count <= 0 or self._outages.holds_back(lease.worker):
            return []
        if reused := leases.first_waiting(count):
            leases.grant(reused, lease)
            self._attempts.begin(reused)
        new = self._factory.make(count - len(reused), lease)
        if new or self._last_new_trial_at is None:
            self._last_new_trial_at = now
        elif len(reused) < count and self._stragglers_are_late(now, deadline):
            self._factory.stop_waiting()
            new = self._factory.make(count - len(reused), lease)
            self._last_new_trial_at = now
        return reused + new

    def trial_of(self, codes: Floats, lease: Lease) -> list[int]:
        """The trial of one design. It costs no budget, so the study may have ended.

        A design that has a result gives none. One that another worker holds is taken from that
        worker, whose result still counts if it comes first.
        """
        keys = self._space.keys(codes)
        (key,) = self._store.find_designs(keys)
        if not key:
            (key,) = self._factory.add(codes, keys, np.array([FOREIGN]), lease)
        elif key not in self._leases:
            return []
        else:
            if holder := self._leases.held.get(key):
                cause = "its design was asked for by another worker"
                self._attempts.record(key, holder, "interrupted", cause, lease.started)
                self._leases.take_back(key, expired=False)
            self._attempts.tracked(key).number += 1
        self._attempts.tracked(key).cost = 0.0
        self._leases.grant([key], lease)
        self._attempts.store_holders([key])
        return [key]

    def _stragglers_are_late(self, now: float, deadline: float | None) -> bool:
        if deadline is None or self._last_new_trial_at is None or self._progress.exhausted:
            return False
        return now - self._last_new_trial_at >= deadline
