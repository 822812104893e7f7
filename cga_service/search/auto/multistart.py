"""The local searches: where each starts, and which gets the next evaluation."""

import numpy as np

from cga_service.search.base import Floats, State
from cga_service.search.state import Stateful
from cga_service.search.auto.ground import Ground
from cga_service.search.auto.local import Local
from cga_service.search.auto.ranking import order
from cga_service.search.auto.shares import LOCAL

_MOST = 12
_SEEDS = 40


class Multistart(Stateful):
    fixed = (
        "_ground",
        "runs",
    )

    def __init__(self, ground: Ground, n: int, m: int) -> None:
        self._ground, self._n = ground, n
        self.runs: list[Local] = []
        self.started = self.finished = self.sampled = 0
        self._seeds = np.empty((0, n + m + 1))
        self._visited = np.empty((0, n))
        self.urgent = False
        self.rough = False
        self.last_cost = 0
        self._due = 1

    def save(self) -> State:
        return super().save() | {"runs": [run.save() for run in self.runs]}

    def load(self, state: State) -> None:
        super().load({key: value for key, value in state.items() if key != "runs"})
        self.runs = [Local(self._ground, np.zeros(self._n), None, 0.0) for _ in state["runs"]]
        for run, saved in zip(self.runs, state["runs"], strict=True):
            run.load(saved)

    def propose(self, ticket: int, sponsor: int) -> tuple[Floats, int] | None:
        """A position and the number of the run that wants it, 0 for a sample."""
        ground = self._ground
        if self.urgent and sponsor == LOCAL and ground.z is not None:
            self.urgent, self._due = False, 0
            self.runs = [run for run in self.runs if run.sponsor != LOCAL]
            self.begin(ground.z, ground.y, 0.1)
        for run in [run for run in self.runs if run.sponsor == sponsor]:
            if (z := self._ask(run, ticket)) is not None:
                return z, run.name
        if sponsor != LOCAL or len(self.runs) >= _MOST:
            return None
        for _ in range(2):
            if self.sampled < self._due or not (run := self._next_run()):
                break
            if (z := self._ask(run, ticket)) is not None:
                return z, run.name
        self.sampled += 1
        return ground.axes.position(ground.random.random(self._n)), 0

    def find(self, name: int) -> Local | None:
        return next((run for run in self.runs if run.name == name), None)

    def offer(self, z: Floats, y: Floats) -> None:
        """Keep a result as a possible start."""
        if np.isfinite(y[-1]):
            seeds = np.vstack([self._seeds, np.append(z, y)])
            outputs = seeds[:, self._n :]
            self._seeds = seeds[order(outputs[:, 0], self._ground.infeasibility(outputs))[:_SEEDS]]

    def begin(
        self, z: Floats, y: Floats | None, radius: float, sponsor: int = LOCAL, **kind: bool
    ) -> Local:
        run = Local(self._ground, z, y, radius, **kind)
        self.started += 1
        run.name, run.sponsor = self.started, sponsor
        if y is not None and not self._ground.archive.violations(y).any():
            run.record = float(y[0])
        self.runs.append(run)
        return run

    def _ask(self, run: Local, ticket: int) -> Floats | None:
        z = None if run.ended else run.propose(ticket)
        if run.ended or (z is None and not run.pending):
            self.runs.remove(run)
            self.finished += 1
            self._ground.note_tried(run.z)
            self._visited = np.vstack([self._visited[-99:], run.z])
            self.rough |= (
                run.record <= self._ground.best
                and run.spent > 10 * self._n
                and (run.ended == "stalled" or run.strikes >= 3)
            )
            self.last_cost = run.spent
        return z

    def _next_run(self) -> Local | None:
        ground, random, n = self._ground, self._ground.random, self._n
        axes = ground.axes
        if ground.z is not None and self.finished:
            draw = random.random()
            if axes.stepped.any() and draw < 0.5:
                return self.begin(ground.z, ground.y, 0.1, leap=True)
            if axes.choice.any() and random.random() < (0.6 if axes.real.any() else 0.9):
                z = ground.z.copy()
                for _ in range(10):
                    i = random.choice(np.flatnonzero(axes.choice))
                    z[i] = axes.position(random.random(n))[i]
                    if not ground.was_tried(z):
                        return self.begin(z, None, 0.2)
            if random.random() < 0.4:
                redrawn = random.random(n) < 0.2
                redrawn[random.integers(n)] = True
                z = np.where(redrawn, axes.position(random.random(n)), ground.z)
                if not ground.archive.holds(z):
                    return self.begin(z, None, 0.2)
        if not len(self._seeds):
            if self.started or 1 > 1 and self.sampled < 3 * self._due:
                return None
            return self.begin(axes.position(random.random(n)), None, 0.3)
        seed, self._seeds = self._seeds[0], self._seeds[1:]
        self._due = self.sampled + min(1 + 0.5 * self.finished, 10)
        return self.begin(
            seed[:n], seed[n:], 0.3 * (random.uniform(0.3, 1.0) if self.finished else 1.0)
        )
