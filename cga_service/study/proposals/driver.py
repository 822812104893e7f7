"""Calling the algorithm, and resuming it exactly: from a snapshot and the calls made since."""

import logging
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cga_service.search.base import FOREIGN, Algorithm, Floats, Ints, Results
from cga_service.search.pareto import crowded_order
from cga_service.study.proposals import snapshot
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import COMPLETE, AlgorithmCall, Store, ended_pages
from cga_service.system.blas import one_blas_thread
from cga_service.system.events import EventLog

_log = EventLog(__name__)

# A snapshot is due after this much of the algorithm's time, or this many results. So replaying the
# journal on reopening never takes long.
_SNAPSHOT_AFTER_SECONDS, _SNAPSHOT_AFTER_RESULTS = 0.3, 5000
_TRIALS_TO_RESTART_FROM = 1000
"""Without a snapshot, a new algorithm is shown this many of the best trials, and of the latest."""


def stored_results(store: Store, scorer: Scorer, ids: list[int]) -> Results:
    """Ended trials' results, exactly as an algorithm first saw them."""
    values, states = store.outputs(ids)
    return scorer.results(store.designs(ids)[0], values, states != COMPLETE)


class AlgorithmDriver:
    """Makes the study's calls to its algorithm. `ids` are the trials behind the results."""

    def __init__(self, build: Callable[[], Algorithm], store: Store, scorer: Scorer) -> None:
        self._build, self._store, self._scorer = build, store, scorer
        self.algorithm = build()

    def propose(self, count: int) -> Floats:
        if not self.algorithm.fits_models:
            return self.algorithm.propose(count)
        with one_blas_thread():
            return self.algorithm.propose(count)

    def observe(self, tickets: Ints, ids: list[int], results: Results) -> None:
        if not self.algorithm.fits_models:
            self.algorithm.observe(tickets, results)
            return
        if formulas := self.algorithm.formulas:
            told = [(row.codes, self._scorer.told(row)) for row in self._store.trials(ids)]
            results = replace(results, inputs=[formulas.read(*each) for each in told])
        with one_blas_thread():
            self.algorithm.observe(tickets, results)

    def stop_waiting(self) -> None:
        self.algorithm.stop_waiting()

    def results_changed(self) -> None:
        """Take note that a trial which the algorithm has seen is about to get another result."""

    def start_from_trials(self) -> None:
        """Replace the algorithm by a new one that is shown the trials that are not stale.

        Tickets start from 0.
        """
        self.algorithm = self._build()
        best: list[int] = []
        latest: list[int] = []
        for ended in ended_pages(self._store):
            if not (page := ended.ids[~ended.stale].tolist()):
                continue
            ids, latest = best + page, (latest + page)[-_TRIALS_TO_RESTART_FROM:]
            results = stored_results(self._store, self._scorer, ids)
            order = np.lexsort((_merit(results), results.v.sum(axis=1), results.failed))
            best = [ids[row] for row in order[:_TRIALS_TO_RESTART_FROM]]
        if ids := sorted({*best, *latest}):
            self.observe(
                np.full(len(ids), FOREIGN), ids, stored_results(self._store, self._scorer, ids)
            )
        self._store.forget_tickets()


class JournalingDriver(AlgorithmDriver):
    """A driver that writes each call down, so that `restore` can make it again."""

    def __init__(self, build: Callable[[], Algorithm], store: Store, scorer: Scorer) -> None:
        super().__init__(build, store, scorer)
        self._calls: list[AlgorithmCall] = []
        self._seconds, self._results = 0.0, 0

    def propose(self, count: int) -> Floats:
        began = time.perf_counter()
        x = super().propose(count)
        if len(x):
            self._record(["propose", count, _checksum(x)], began, 0)
        return x

    def observe(self, tickets: Ints, ids: list[int], results: Results) -> None:
        call, began = ["observe", tickets.tolist(), list(ids)], time.perf_counter()
        super().observe(tickets, ids, results)
        self._record(call, began, len(ids))

    def stop_waiting(self) -> None:
        began = time.perf_counter()
        super().stop_waiting()
        self._record(["stop_waiting"], began, 0)

    @property
    def has_calls_since_snapshot(self) -> bool:
        return self._seconds > 0

    def flush(self) -> None:
        """Add the calls since the last flush to the store's open transaction."""
        if self._seconds > _SNAPSHOT_AFTER_SECONDS or self._results > _SNAPSHOT_AFTER_RESULTS:
            self.take_snapshot()
        elif self._calls:
            self._store.append_journal(self._calls)
            self._calls = []

    def take_snapshot(self) -> None:
        self._store.put_arrays("snapshot", snapshot.dumps(self.algorithm.save()))
        self._store.clear_journal()
        self._calls, self._seconds, self._results = [], 0.0, 0

    def restore(self, store_name: str) -> bool:
        """Bring the algorithm to where it was. If false, it is new, and tickets start from 0."""
        try:
            if (body := self._store.arrays("snapshot")) is not None:
                self.algorithm.load(snapshot.loads(body))
            for call in self._store.journal():
                self._replay(*call)
        except Exception as error:  # another release's state can be wrong in any way
            _log.log(logging.DEBUG, "state_unusable", f"{store_name}: {error!r}")
            warnings.warn(
                f"{store_name}: the algorithm cannot use its saved state, as is usual after an "
                "upgrade or on another kind of machine; "
                "carrying on from the trials, which are all kept",
                stacklevel=2,
            )
            self.start_from_trials()
            return False
        self._calls = []
        return True

    def _replay(self, name: str, *arguments: Any) -> None:
        if name == "propose":
            if _checksum(self.propose(arguments[0])) != arguments[1]:
                raise ValueError("this release or machine proposes other designs")
        elif name == "observe":
            tickets, ids = arguments
            self.observe(
                np.array(tickets, np.int64), ids, stored_results(self._store, self._scorer, ids)
            )
        else:
            self.stop_waiting()

    def start_from_trials(self) -> None:
        super().start_from_trials()
        self.take_snapshot()

    def results_changed(self) -> None:
        self.take_snapshot()  # the journal names trials, and would replay their new results

    def _record(self, call: AlgorithmCall, began: float, results: int) -> None:
        self._calls.append(call)
        self._seconds += time.perf_counter() - began
        self._results += results


def _merit(results: Results) -> Floats:
    """The objective or, with several, each feasible design's place in NSGA-II's order."""
    if results.objectives is None:
        return results.f
    rows, places = np.flatnonzero(results.feasible), np.full(len(results.f), np.inf)
    places[rows[crowded_order(results.objectives[rows])]] = np.arange(len(rows))
    return places


def _checksum(x: Floats) -> int:
    return zlib.crc32(x.tobytes())
