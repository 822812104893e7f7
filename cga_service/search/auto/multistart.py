"""The local searches: where each starts, and which gets the next evaluation."""

import numpy as np

from cga_service.search.auto.archive import failed
from cga_service.search.auto.ground import Ground
from cga_service.search.auto.local import Local
from cga_service.search.auto.ranking import order
from cga_service.search.auto.shares import LOCAL
from cga_service.search.base import Floats, State
from cga_service.search.state import Stateful

_MOST = 12  # searches at once
_SEEDS = 40
_WIDE, _HOP, _CLOSE = 0.3, 0.2, 0.1  # first radii
_LEAPS, _HOPS = 0.5, 0.4  # shares of the restarts
_REDRAWN = 0.4
_FIRST = 0
_MORE = 0.5


class Multistart(Stateful):
    """The oldest search is served first, and workers that it cannot use get further starts."""

    fixed = ("_ground", "runs")

    def __init__(self, ground: Ground, n: int, m: int) -> None:
        self._ground, self._n = ground, n
        self.runs: list[Local] = []
        self.outrun = False
        """The best design came from outside, and no search has started from it yet."""
        self.rough = False
        """The best search ended in trouble, as it does at a kink."""
        self.last_cost = 0
        self._started = self._finished = 0
        self._samples_due = _FIRST
        self._seeds = np.empty((0, n + m + 1))

    def save(self) -> State:
        return {"own": super().save(), "runs": [run.save() for run in self.runs]}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self.runs = [Local(self._ground, np.zeros(self._n), 0.0) for _ in state["runs"]]
        for run, saved in zip(self.runs, state["runs"], strict=True):
            run.load(saved)

    def propose(self, ticket: int, sponsor: int) -> tuple[Floats, int] | None:
        """A position, and the name of the search that wants it, or 0 for a sample."""
        ground = self._ground
        if self.outrun and sponsor == LOCAL and ground.z is not None:
            self.outrun, self.runs = False, []
            self.begin(ground.z, _CLOSE, y=ground.y)
        for run in [run for run in self.runs if run.sponsor == sponsor]:
            if (z := self._ask(run, ticket)) is not None:
                return z, run.name
        if sponsor != LOCAL or len(self.runs) >= _MOST:
            return None
        for _ in range(3):
            if (new := self._restart()) is None:
                break
            if (z := self._ask(new, ticket)) is not None:
                return z, new.name
        self._samples_due = max(self._samples_due - 1, 0)
        return self._sample(), 0

    def find(self, name: int) -> Local | None:
        return next((run for run in self.runs if run.name == name), None)

    def offer(self, z: Floats, y: Floats) -> None:
        """Keep a result as a possible start."""
        if not failed(y):
            seeds = np.vstack([self._seeds, np.append(z, y)])
            outputs = seeds[:, self._n :]
            self._seeds = seeds[order(outputs[:, 0], self._ground.infeasibility(outputs))[:_SEEDS]]

    def begin(
        self, z: Floats, radius: float, sponsor: int = LOCAL, y: Floats | None = None
    ) -> Local:
        """Start a search, whose evaluations and gains count for its sponsor."""
        run = Local(self._ground, z, radius)
        self._started += 1
        run.name, run.sponsor = self._started, sponsor
        if (y := self._ground.archive.outputs(z) if y is None else y) is not None:
            run.start_with(y)
        self.runs.append(run)
        return run

    def _ask(self, run: Local, ticket: int) -> Floats | None:
        z = None if run.ended else run.propose(ticket)
        if z is None and (run.ended or not run.pending):
            self.runs.remove(run)
            self._finished += 1
            self._ground.note_tried(run.region.z)
            self.last_cost = run.spent
            self.rough |= run.troubled and run.record <= self._ground.best
        return z

    def _sample(self) -> Floats:
        ground = self._ground
        for _ in range(6):
            z = ground.axes.position(ground.random.random(self._n))
            if not ground.archive.doomed(z):
                break
        return z

    def _restart(self) -> Local | None:
        """A search from a change to the best design, or from the best sample not yet used."""
        ground, n = self._ground, self._n
        if self._samples_due:
            return None
        if not self._started and not _FIRST:
            return self.begin(self._sample(), _WIDE)
        if ground.z is not None and self._finished and (run := self._from_best(ground.z)):
            return run
        if not len(self._seeds):
            return None
        seed, self._seeds = self._seeds[0], self._seeds[1:]
        self._samples_due = int(min(1 + _MORE * self._finished, 10))
        radius = _WIDE * (ground.random.uniform(0.3, 1.0) if self._finished else 1.0)
        return self.begin(seed[:n], radius, y=seed[n:])

    def _from_best(self, best: Floats) -> Local | None:
        """Other levels, another choice, or some variables drawn anew; the reals then follow."""
        ground, axes, random = self._ground, self._ground.axes, self._ground.random
        if axes.stepped.any() and random.random() < _LEAPS:
            run = self.begin(best, _CLOSE, y=ground.y)
            run.leaping = True
            return run
        if axes.choice.any() and random.random() < 0.9:
            for attempt in range(30):
                changed = random.choice(np.flatnonzero(axes.choice), 1 + attempt // 20)
                z = best.copy()
                z[changed] = axes.position(random.random(self._n))[changed]
                if not ground.was_tried(z):
                    ground.note_tried(z)
                    return self.begin(z, _HOP)
        if random.random() < _HOPS:
            redrawn = random.random(self._n) < _REDRAWN * random.random() ** 2
            redrawn[random.integers(self._n)] = True
            z = np.where(redrawn, self._sample(), best)
            if not ground.archive.holds(z) and not ground.archive.doomed(z):
                return self.begin(z, _HOP)
        return None
