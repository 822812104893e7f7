"""`auto`: three searches over one archive, and the bookkeeping of their proposals."""

import numpy as np

from cga_service.search.base import Algorithm, Floats, Ints, Results, State, Task
from cga_service.search.state import Stateful
from cga_service.search.auto.covariance import Covariance
from cga_service.search.auto.evolution import Evolution
from cga_service.search.auto.ground import Ground
from cga_service.search.auto.multistart import Multistart
from cga_service.search.auto.shares import COVARIANCE, EVOLUTION, LOCAL, Shares

_OPEN = 4096
_HUGE = 1e100


class Auto(Stateful, Algorithm):
    """Local searches on fitted models, differential evolution and CMA-ES, sharing one budget."""

    fixed = ("_jobs",)

    def __init__(self, task: Task, seed: int) -> None:
        self._task = task
        self._ground = Ground(task, seed)
        self._shares = Shares(task.n)
        self._local = Multistart(self._ground, task.n, task.m)
        self._evolution = Evolution(task, self._ground.random)
        self._covariance = Covariance(task, self._ground.random)
        self._jobs: dict[int, Floats] = {}
        self._tickets = self._observed = self._bred = 0

    def propose(self, count: int) -> Floats:
        x = np.empty((count, self._task.n))
        with np.errstate(all="ignore"):
            for row in range(count):
                x[row], note = self._next()
                due = self._observed + 8 * len(self._jobs) + 20
                self._jobs[self._tickets] = np.concatenate([[due], note, x[row]])
                self._tickets += 1
                if len(self._jobs) > _OPEN:
                    self._drop(next(iter(self._jobs)))
        return x

    def _next(self) -> tuple[Floats, list[float]]:
        search, ground = self._shares.next(), self._ground
        if search == EVOLUTION:
            self._polish()
        if found := self._local.propose(self._tickets, search):
            return ground.axes.point(found[0]), [search, 1, found[1], 0, 0, 0]
        if search == COVARIANCE and not self._task.unordered.all():
            if self._covariance.spent and ground.z is not None:
                self._covariance.restart(ground.axes.point(ground.z))
            x, note = self._covariance.propose()
            return x, [COVARIANCE, 0, *note, 0, 0, 0]
        x, note = self._evolution.propose()
        self._bred += 1
        return x, [EVOLUTION, 0, *note]

    def _polish(self) -> None:
        local, ground = self._local, self._ground
        wait = max(5 * local.last_cost, 5 * len(self._evolution.x))
        if self._bred >= wait and all(run.sponsor != EVOLUTION for run in local.runs):
            self._bred = 0
            z = ground.axes.position(self._evolution.leader())
            if not ground.archive.holds(z) or True:
                local.begin(z, ground.archive.outputs(z), 0.03, EVOLUTION)

    def observe(self, tickets: Ints, results: Results) -> None:
        with np.errstate(all="ignore"):
            y = np.clip(np.column_stack([results.f, results.c]), -_HUGE, _HUGE)
            y[results.failed] = np.nan
            z = self._ground.axes.position(results.x)
            for row, ticket in enumerate(tickets.tolist()):
                self._take(ticket, results.x[row].copy(), z[row].copy(), y[row].copy())
            while self._jobs and self._jobs[oldest := next(iter(self._jobs))][0] < self._observed:
                self._drop(oldest)

    def _take(self, ticket: int, x: Floats, z: Floats, y: Floats) -> None:
        ground, job = self._ground, self._jobs.get(ticket)
        self._observed += 1
        if job is None or np.abs(job[7:] - x).max() > 1e-6:
            self._drop(ticket)
            gain = ground.add(z, y, False)
            self._local.urgent |= gain > 0
            self._local.offer(z, y)
            self._evolution.adopt(
                x, y[0], ground.archive.violations(y) if np.isfinite(y[-1]) else y[1:]
            )
            return
        del self._jobs[ticket]
        search, local, note = int(job[1]), bool(job[2]), job[3:7].tolist()
        self._shares.credit(search, ground.add(z, y, local))
        if not local:
            population = self._evolution if search == EVOLUTION else self._covariance
            population.observe(note, x, y[0], ground.archive.violations(y))
        elif not note[0]:
            self._local.offer(z, y)
        elif run := self._local.find(int(note[0])):
            run.observe(ticket, z, y)
        if self._local.rough:
            self._local.rough = False
            self._shares.favour(COVARIANCE)

    def _drop(self, ticket: int) -> None:
        job = self._jobs.pop(ticket, None)
        if job is not None and job[2] and (run := self._local.find(int(job[3]))):
            run.forget(ticket)

    def batch_size(self) -> int:
        queued = len(self._local.runs[0].queue) if self._local.runs else 0
        return max(1, queued, int(1 / self._shares.current[LOCAL]))

    def save(self) -> State:
        jobs = np.array(list(self._jobs.values())).reshape(-1, 7 + self._task.n)
        return super().save() | {"open": np.array(list(self._jobs), dtype=np.int64), "jobs": jobs}

    def load(self, state: State) -> None:
        super().load({key: value for key, value in state.items() if key not in ("open", "jobs")})
        self._jobs = dict(zip(state["open"].tolist(), state["jobs"].copy(), strict=True))
