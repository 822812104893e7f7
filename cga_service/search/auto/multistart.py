"""The local searches: where each starts, and which gets the next evaluation."""

import numpy as np

from cga_service.search.auto.archive import failed
from cga_service.search.auto.ground import Ground
from cga_service.search.auto.local import Local, room
from cga_service.search.auto.model import QUIET
from cga_service.search.auto.ranking import order
from cga_service.search.auto.shares import LOCAL
from cga_service.search.base import Floats, State
from cga_service.search.state import Stateful

SAMPLE, SWAP = 0, -1
"""In place of a search's name: a random design, and the best design with another choice."""

_SWAPS = 8  # tried for each that gets a search
_MOST = 12  # searches at once
_CAPACITY = 60  # designs in flight for them, or a quarter of all; the populations get the rest
_SEEDS = 40  # possible starts kept
_WIDE, _HOP, _CLOSE = 0.17, 0.2, 0.1  # first radii
_LEAPS, _HOPS = 0.5, 0.4  # shares of the restarts
_REDRAWN = 0.4  # a hop's share of the variables, at most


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
        self._samples_due = 0
        self._doubted = False
        self._seeds, self._swaps = np.empty((0, n + m + 1)), np.empty((0, n + m + 2))
        self._swaps_due = 0
        self._prices = np.zeros(m)
        """The multipliers at the best design."""

    def save(self) -> State:
        return {"own": super().save(), "runs": [run.save() for run in self.runs]}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self.runs = [Local(self._ground, np.zeros(self._n), 0.0) for _ in state["runs"]]
        for run, saved in zip(self.runs, state["runs"], strict=True):
            run.load(saved)

    def propose(self, ticket: int, sponsor: int, crowd: int) -> tuple[Floats, int] | None:
        """A position, and the name of the search that wants it, or `SAMPLE` or `SWAP`."""
        ground = self._ground
        if self.outrun and sponsor == LOCAL and ground.z is not None:
            self.outrun, self.runs = False, []
            self.begin(ground.z, _CLOSE, y=ground.y)
        for run in [run for run in self.runs if run.sponsor == sponsor]:
            if (z := self._ask(run, ticket)) is not None:
                return z, run.name
        allowed = min(max(_CAPACITY, crowd // 4) // room(self._n), _MOST)
        if sponsor != LOCAL or sum(run.sponsor == LOCAL for run in self.runs) >= max(allowed, 1):
            return None
        for _ in range(3):
            if self._swaps_due and (z := self._swap()) is not None:
                return z, SWAP
            if (new := self._restart()) is None:
                break
            if (z := self._ask(new, ticket)) is not None:
                return z, new.name
        self._samples_due = max(self._samples_due - 1, 0)
        return self._sample(), SAMPLE

    def observe(self, name: int, ticket: int, z: Floats, y: Floats) -> None:
        if name == SAMPLE:
            self.offer(z, y)
        elif name == SWAP and not failed(y):
            # To first order, this is its objective once the reals have been suited to it.
            guess = y[0] + self._prices @ (y - self._ground.y)[1:]
            swaps = np.vstack([self._swaps, np.concatenate([[guess], z, y])])
            self._swaps = swaps[np.argsort(swaps[:, 0], kind="stable")[:_SEEDS]]
        for run in self.runs:
            if run.name == name:
                run.observe(ticket, z, y)

    def forget(self, name: int, ticket: int) -> None:
        for run in self.runs:
            if run.name == name:
                run.forget(ticket)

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
            if run.record <= self._ground.best and run.spent:
                if run.region.noise > QUIET and not self._doubted and run.record < np.inf:
                    # What passed for noise may have been a poor fit. A fresh search will tell.
                    self._doubted = True
                    self.begin(run.region.z, run.region.blur, run.sponsor, run.region.y)
                else:
                    self.rough |= run.troubled
                self._prices, self._swaps_due = run.region.multipliers, 2 * _SWAPS
        return z

    def _sample(self) -> Floats:
        ground = self._ground
        for _ in range(6):
            z = ground.axes.position(ground.random.random(self._n))
            if not ground.archive.doomed(z):
                break
        return z

    def _swap(self) -> Floats | None:
        """The best design with one choice changed, or two once those run out."""
        ground = self._ground
        columns = np.flatnonzero(ground.axes.choice)
        self._swaps_due -= 1
        if ground.z is not None and len(columns):
            for attempt in range(30):
                changed, z = ground.random.choice(columns, 1 + attempt // 20), ground.z.copy()
                z[changed] = ground.axes.position(ground.random.random(self._n))[changed]
                if not ground.was_tried(z) and not ground.archive.holds(z):
                    ground.note_tried(z)
                    return z
        self._swaps_due = 0
        return None

    def _restart(self) -> Local | None:
        """A search from a change to the best design, or from the best sample not yet used."""
        ground, n = self._ground, self._n
        if self._samples_due:
            return None
        if not self._started:
            return self.begin(self._sample(), _WIDE)
        if ground.z is not None and self._finished and (run := self._from_best(ground.z)):
            return run
        if not len(self._seeds):
            return None
        seed, self._seeds = self._seeds[0], self._seeds[1:]
        self._samples_due = min(1 + self._finished // 2, 10)
        radius = _WIDE * (ground.random.uniform(0.3, 1.0) if self._finished else 1.0)
        return self.begin(seed[:n], radius, y=seed[n:])

    def _from_best(self, best: Floats) -> Local | None:
        """Leap to other levels, swap a choice, or hop in some variables. The reals then follow."""
        ground, axes, random = self._ground, self._ground.axes, self._ground.random
        if axes.stepped.any() and random.random() < _LEAPS:
            run = self.begin(best, _CLOSE, y=ground.y)
            run.leaping = True
            return run
        if len(self._swaps) and random.random() < (0.9 if self._swaps[0, 0] < ground.best else 0.5):
            swap, self._swaps, self._swaps_due = self._swaps[0, 1:], self._swaps[1:], _SWAPS
            return self.begin(swap[: self._n], _HOP, y=swap[self._n :])
        if random.random() < _HOPS:
            redrawn = random.random(self._n) < _REDRAWN * random.random() ** 2
            redrawn[random.integers(self._n)] = True
            z = np.where(redrawn, self._sample(), best)
            if not ground.archive.holds(z) and not ground.archive.doomed(z):
                return self.begin(z, _HOP)
        return None
