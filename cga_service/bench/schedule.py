"""Doing the runs that a campaign still lacks."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import AbstractContextManager, ExitStack
from fractions import Fraction
from itertools import zip_longest
from typing import Any

from cga_service.bench import pools
from cga_service.bench.journal import CampaignJournal
from cga_service.bench.row import CampaignRow
from cga_service.model.errors import Error
from cga_service.runners.local.process import thread_limits
from cga_service.runners.monitoring import stoppable
from cga_service.runners.ray.capacity import amounts, places
from cga_service.runners.ray.cluster import Cluster, ray_cluster
from cga_service.runners.stop import GRACE, Stop
from cga_service.system.machine import cores

RowAndSeed = tuple[CampaignRow, int]
"""One run that is to be done."""

_POLL_SECONDS = 0.25  # the longest that a stop goes unnoticed


class RunScheduler:
    """A row whose run cannot be done is given up, the others carry on, and `run` then says why."""

    def __init__(self, rows: Sequence[CampaignRow], journal: CampaignJournal) -> None:
        self._journal = journal
        # Every row's first seed goes first, so that an unfinished table already compares them.
        turns = zip_longest(*([(row, seed) for seed in row.seeds] for row in rows))
        jobs = {(job[0].plan.key, job[1]): job for turn in turns for job in turn if job}
        self._jobs = [job for job in jobs.values() if not journal.has(job[0].plan, job[1])]
        self._running: dict[Future[Any], RowAndSeed] = {}
        self._faults: dict[str, Error] = {}
        """Why each row was given up, by its plan's key."""
        self._workers: int | None = None
        self._stop, self._cluster = Stop(), Cluster(embedded=False)
        self._after_run: Callable[[], None] = lambda: None
        self.total, self.done = len(jobs), len(jobs) - len(self._jobs)

    def run(
        self, workers: int | None, on_ray: bool, address: str | None, after_run: Callable[[], None]
    ) -> None:
        """Call `after_run` after each run. If a signal leaves some, raise `KeyboardInterrupt`.

        With no number of `workers`, there is one a core, or on a cluster as many as fit.
        """
        built_in = [job for job in self._jobs if job[0].plan.study_file is None]
        stored = [job for job in self._jobs if job[0].plan.study_file is not None]
        self._after_run, self._workers = after_run, (count := workers or cores())
        with stoppable(None, GRACE) as self._stop, ExitStack() as stack:
            if on_ray and self._jobs:
                joining = ray_cluster(address, cpus=count)
                self._cluster = self._stop.interruptible(stack.enter_context, joining)
                self._workers = count if self._cluster.embedded else workers
            if not on_ray:
                os.environ.update(thread_limits(cores() // count))
            if built_in:
                count = min(count, len(built_in))
                local = pools.inline(self._stop) if count == 1 else pools.processes(count)
                self._run_in_pool(built_in, pools.ray_tasks() if on_ray else local)
            if stored:
                backend = "ray" if on_ray else "local"
                self._run_in_pool(stored, pools.studies(self._journal, backend, self._stop))
        if self._stop.draining and self.done < self.total:
            raise KeyboardInterrupt
        if self._faults:
            first, *others = self._faults.values()
            # Whatever its kind, it is no longer one that says "nothing was changed".
            raise Error(f"{first} (rows given up: {len(self._faults)})" if others else first)

    def _run_in_pool(
        self, jobs: list[RowAndSeed], pool: AbstractContextManager[pools.StartRun]
    ) -> None:
        try:
            with pool as start:
                for row, seed in jobs:
                    while self._running and not self._has_room(row) and not self._stop.draining:
                        self._record_finished()
                    if not self._stop.draining and row.plan.key not in self._faults:
                        self._running[start(row, seed)] = row, seed
                while self._running and not self._stop.due:
                    self._record_finished()
        except BrokenExecutor:
            raise Error("a worker's process died", remedy="the same command resumes") from None

    def _has_room(self, row: CampaignRow) -> bool:
        """Whether a run of this row may start beside those that are running."""
        running = [other for other, _ in self._running.values()]
        if self._workers:
            return sum(map(_workers_needed, [row, *running])) <= self._workers
        # One run more than fits is left waiting: that is the demand which an autoscaler acts on.
        import ray

        known = ray.nodes()  # type: ignore[no-untyped-call]
        nodes = [node["Resources"] for node in known if node["Alive"]]
        fitting = (places(amounts(other.definition.resources), nodes) or 1 for other in running)
        return sum(map(Fraction, map(_workers_needed, running), fitting)) <= 1

    def _record_finished(self) -> None:
        for future in wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done:
            row, seed = self._running.pop(future)
            try:
                run = future.result()
            except Error as error:
                self._faults.setdefault(row.plan.key, error.at(f"{row}, seed {seed}"))
                continue
            if run is not None:
                self._journal.add(row.plan, run)
                self.done += 1
                self._after_run()
        self._cluster.check()


def _workers_needed(row: CampaignRow) -> int:
    """The workers that one of its runs keeps busy."""
    return 1 if row.plan.study_file is None else row.plan.in_flight or 1
