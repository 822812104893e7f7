"""Doing the runs that a campaign still lacks."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import zip_longest

from cga_service.bench.journal import Journal
from cga_service.bench.pools import local_pool
from cga_service.bench.row import Row
from cga_service.bench.run import Run
from cga_service.model.errors import Error, SimulatorError

Job = tuple[Row, int]
"""A row and a seed."""


class Schedule:
    """A row whose run cannot be done is given up, the others carry on, and `run` then says why."""

    def __init__(self, rows: Sequence[Row], journal: Journal) -> None:
        self._journal = journal
        # Every row's first seed goes first, so that an unfinished table already compares them.
        turns = zip_longest(*([(row, seed) for seed in row.seeds] for row in rows))
        jobs = {(job[0].plan.key, job[1]): job for turn in turns for job in turn if job}
        self._jobs = [job for job in jobs.values() if not journal.has(job[0].plan, job[1])]
        self._faults: dict[str, str] = {}
        self.total, self.done = len(jobs), len(jobs) - len(self._jobs)

    def run(
        self, workers: int | None, backend: str, ray_address: str | None, tick: Callable[[], None]
    ) -> None:
        """Call `tick` whenever a run has finished."""
        workers = min(workers or os.cpu_count() or 1, len(self._jobs))
        if self._jobs:
            with local_pool(workers) as submit:
                self._feed(self._jobs, workers, lambda row, seed: submit(row.plan, seed), tick)
        if self._faults:
            first, *others = self._faults.values()
            raise SimulatorError(first + (f" (and {len(others)} more rows)" if others else ""))

    def _feed(
        self,
        jobs: Iterable[Job],
        at_once: int,
        start: Callable[[Row, int], Future[Run]],
        tick: Callable[[], None],
    ) -> None:
        running: dict[Future[Run], Job] = {}
        try:
            for row, seed in jobs:
                if row.plan.key not in self._faults:
                    running[start(row, seed)] = row, seed
                while len(running) >= at_once:
                    self._collect(running, tick)
            while running:
                self._collect(running, tick)
        except BrokenExecutor:
            raise Error(
                "a worker process died, perhaps out of memory; run again to resume"
            ) from None

    def _collect(self, running: dict[Future[Run], Job], tick: Callable[[], None]) -> None:
        for future in wait(running, 1.0, FIRST_COMPLETED).done:
            row, seed = running.pop(future)
            try:
                run = future.result()
            except Error as error:
                self._faults.setdefault(row.plan.key, f"{row}, seed {seed}: {error}")
            else:
                self._journal.add(row.plan, run)
                self.done += 1
                tick()
