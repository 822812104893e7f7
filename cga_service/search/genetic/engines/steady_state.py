"""The engine that breeds whenever it is asked, and never waits."""

from typing import Any

import numpy as np

from cga_service.search.base import Floats, Ints, Results, Task
from cga_service.search.genetic.engines.base import Engine
from cga_service.search.genetic.engines.lineage import REVISED, Lineage, blank
from cga_service.search.genetic.population import Population
from cga_service.search.state import own_names


class SteadyState(Engine):
    """Each result replaces the worst member, if it is better.

    Designs are bred `brood` at a time, since numpy makes ten for the price of one. All results at
    hand are taken in before each breeding, and a new best design discards what is left of a brood.
    """

    stored = own_names(
        "ready", "notes", "revisions", "inbox", "waiting", "inserted", "best", "lineage", "tracked"
    )

    def __init__(self, settings: dict[str, Any], task: Task, seed: int) -> None:
        super().__init__(settings, task, seed)
        self.ready = np.empty((0, task.n))
        """Designs that are bred and not yet proposed."""
        self.notes = blank(0)
        self.revisions = np.empty((0, task.n))
        """What the strategy wants evaluated, ahead of the next children."""
        self.inbox: list[Floats] = []
        self.waiting = 0
        """The number of results in the inbox."""
        self.inserted = 0
        self.best = np.inf
        self.lineage = Lineage()
        self.tracked = (
            self.niching.crowds or self.strategy.revises or settings["cull"] == "siblings"
        )

    def propose(self, count: int) -> Floats:
        if count > len(self.ready):
            with np.errstate(all="ignore"):
                self._refill(count)
        x, self.ready = self.ready[:count].copy(), self.ready[count:]
        if self.tracked:
            self.lineage.add(self.proposed, self.notes[:count])
        self.notes = self.notes[count:]
        self.proposed += count
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        if not len(tickets):
            return
        self.inbox.append(Population.pack(tickets, results))
        self.waiting += len(tickets)
        self.observed += len(tickets)
        best = results.least_feasible()
        stale = best < self.best if len(self.members) else self.waiting >= self.size
        self.best = min(self.best, best)
        if stale:
            self.ready, self.notes = self.ready[:0], self.notes[:0]
        if self.waiting >= self.size:
            with np.errstate(all="ignore"):
                self._take_in()

    def batch_size(self) -> int:
        if not len(self.members):
            return self.size - self.waiting
        return max(int(self.settings["brood"]), self.size // 4)

    def _refill(self, count: int) -> None:
        if self.waiting and len(self.members):
            self._take_in()
        x, notes = [self.ready], [self.notes]
        if len(self.revisions):
            x.append(self.revisions)
            notes.append(blank(len(self.revisions)))
            notes[-1][:, REVISED] = 1
            self.revisions = self.revisions[:0]
        if (short := count - sum(map(len, x))) > 0:
            least = self.settings["brood"] if len(self.members) else self.size
            children, more = self._breed(max(short, least))
            x.append(children)
            notes.append(more)
        self.ready, self.notes = np.concatenate(x), np.concatenate(notes)

    def _take_in(self) -> None:
        rows = np.concatenate(self.inbox)
        self.inbox, self.waiting = [], 0
        notes = self.lineage.pop(Population(rows, self.task.m).tickets) if self.tracked else None
        arrivals, members = self._receive(rows, notes), self.members
        if len(completed := arrivals.completed()):
            self.strategy.admit(members.completed(), completed, self.inserted, self.stage)
            self.inserted = 0
        kept = self._replace(arrivals + members, len(arrivals), notes)
        if len(members):
            self.inserted += int(np.count_nonzero(kept < len(arrivals)))
        if self.strategy.revises and notes is not None:
            self._revise(arrivals[(notes[:, REVISED] == 0) & ~arrivals.feasible][-self.size :])

    def _revise(self, children: Population) -> None:
        """Offer the strategy each infeasible child once, whether or not it won a place."""
        if len(children):
            feasible = self.members.feasible
            models = self.members[feasible if feasible.any() else self.order[:1]]
            places, x = self.strategy.revise(models + children, self.stage)
            self.revisions = np.concatenate((self.revisions, x[places >= len(models)]))[
                -self.size :
            ]
