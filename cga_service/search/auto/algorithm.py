"""`auto`: three kinds of search over one archive, and the bookkeeping of their proposals."""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.covariance import Covariance
from cga_service.search.auto.evolution import Evolution
from cga_service.search.auto.ground import Ground
from cga_service.search.auto.multistart import Multistart
from cga_service.search.auto.shares import COVARIANCE, EVOLUTION, LOCAL, Shares
from cga_service.search.base import Algorithm, Floats, Ints, Results, State, Task
from cga_service.search.state import Stateful

_MOST_OPEN = 4096  # proposals remembered; the result of an older one is taken as a user's own
_HUGE = 1e100  # outputs are cut off here, so that their squares are finite
_BRED = -2
_POLISH = 5  # differential evolution spends this many times what the polish of its leader does


class _Job(NamedTuple):
    due: int
    """The count of results by which this one is given up."""
    search: int
    run: int
    """The name that `Multistart` gave with it, or `_BRED` for a member of a population."""
    note: list[float]
    x: Floats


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
        self._jobs: dict[int, _Job] = {}
        self._tickets = self._observed = self._unpolished = 0

    def propose(self, count: int) -> Floats:
        x = np.empty((count, self._task.n))
        with np.errstate(all="ignore"):
            for row in range(count):
                job = _Job(self._observed + 8 * len(self._jobs) + 20, *self._next())
                x[row], self._jobs[self._tickets] = job.x, job
                self._tickets += 1
                if len(self._jobs) > _MOST_OPEN:
                    self._give_up(next(iter(self._jobs)))
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        with np.errstate(all="ignore"):
            y = np.column_stack([results.f, results.c])
            y = np.minimum(np.maximum(y, -_HUGE), _HUGE)
            y[results.failed] = np.nan
            z = self._ground.axes.position(results.x)
            for row, ticket in enumerate(tickets.tolist()):
                self._take(ticket, results.x[row], z[row].copy(), y[row].copy())
        while self._jobs and self._jobs[oldest := next(iter(self._jobs))].due < self._observed:
            self._give_up(oldest)

    def batch_size(self) -> int:
        """A local search's probes, or as many designs as hold one of its steps."""
        queued = len(self._local.runs[0].queue) if self._local.runs else 0
        return max(queued, int(1 / self._shares.current[LOCAL]))

    def save(self) -> State:
        rows = [[ticket, *job[:3], *job.note, *job.x] for ticket, job in self._jobs.items()]
        return {"own": super().save(), "jobs": np.array(rows).reshape(-1, 8 + self._task.n)}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self._jobs = {
            int(row[0]): _Job(int(row[1]), int(row[2]), int(row[3]), row[4:8].tolist(), row[8:])
            for row in state["jobs"].copy()
        }

    def _next(self) -> tuple[int, int, list[float], Floats]:
        search, ground = self._shares.next(), self._ground
        if search == EVOLUTION:
            self._polish()
        if found := self._local.propose(self._tickets, search, len(self._jobs)):
            return search, found[1], [0.0] * 4, ground.axes.point(found[0])
        if search == LOCAL:  # it has no use for another worker
            search = COVARIANCE if ground.random.random() < 0.6 else EVOLUTION
        if search == COVARIANCE and ground.z is not None and not self._task.unordered.all():
            if self._covariance.spent:
                self._covariance.restart(ground.axes.point(ground.z))
            x, note = self._covariance.propose()
            return COVARIANCE, _BRED, note, x
        self._unpolished += 1
        for _ in range(3):
            x, note = self._evolution.propose()
            if not ground.archive.doomed(ground.axes.position(x)):
                break
        return EVOLUTION, _BRED, note, x

    def _polish(self) -> None:
        """A population finds a basin long before its floor, so its leader gets a local search."""
        local = self._local
        due = self._unpolished >= _POLISH * max(local.last_cost, self._evolution.size)
        if due and all(run.sponsor != EVOLUTION for run in local.runs):
            self._unpolished = 0
            local.begin(self._ground.axes.position(self._evolution.leader()), 0.03, EVOLUTION)

    def _take(self, ticket: int, x: Floats, z: Floats, y: Floats) -> None:
        ground, job = self._ground, self._jobs.get(ticket)
        f, v = y[0], ground.archive.violations(y)
        self._observed += 1
        if job is None or np.abs(job.x - x).max() > 1e-6:  # a design that no search asked for
            self._give_up(ticket)
            first = ground.z is None
            self._local.outrun |= ground.add(z, y, local=False) > 0 or first
            self._local.offer(z, y)
            self._evolution.adopt(x, f, v)
            return
        del self._jobs[ticket]
        self._shares.credit(job.search, ground.add(z, y, local=job.run != _BRED))
        if job.run != _BRED:
            self._local.observe(job.run, ticket, z, y)
        elif job.search == EVOLUTION:
            self._evolution.observe(job.note, x, f, v)
        else:
            self._covariance.observe(job.note, x, f, v, len(self._jobs))
        if self._local.rough:
            self._local.rough = False
            self._shares.favour(COVARIANCE)

    def _give_up(self, ticket: int) -> None:
        if job := self._jobs.pop(ticket, None):
            self._local.forget(job.run, ticket)
