"""The engine that breeds a whole generation, and waits for it."""

from typing import Any

import numpy as np

from cga_service.search.base import Floats, Ints, Results, Task
from cga_service.search.genetic.engines.base import Engine
from cga_service.search.genetic.engines.lineage import REVISED, RIVAL, blank
from cga_service.search.genetic.population import Population, Ranking
from cga_service.search.state import own_names


class Generational(Engine):
    """Results are put in order of ticket before use, so their order of arrival changes nothing."""

    stored = own_names(
        "designs", "notes", "first", "results", "awaited", "revision_due", "guests", "inbox"
    )

    def __init__(self, settings: dict[str, Any], task: Task, seed: int) -> None:
        super().__init__(settings, task, seed)
        self.designs = np.empty((0, task.n))
        """The open generation. Empty between two."""
        self.notes = blank(0)
        self.first = 0
        """The ticket of its first design."""
        self.results = self.members.rows
        """A row for each of its designs, filled in as the results come."""
        self.awaited = 0
        self.revision_due = False
        self.guests = Population.empty(task)
        """Late and foreign results, which join before the next breeding."""
        self.inbox: list[Floats] = []
        """The latest of those, not yet ranked."""

    def propose(self, count: int) -> Floats:
        if count > 0 and not len(self.designs):
            with np.errstate(all="ignore"):
                self._open()
        start = self.proposed - self.first
        x = self.designs[start : start + count].copy()
        self.proposed += len(x)
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        if not len(tickets):
            return
        rows = Population.pack(tickets, results)
        self.observed += len(rows)
        if tickets[tickets.argmin()] < self.first:
            current = tickets >= self.first
            self.inbox.append(rows[~current])
            rows, tickets = rows[current], tickets[current]
            if sum(map(len, self.inbox)) >= self.size:
                with np.errstate(all="ignore"):
                    self._gather()
        if len(rows):
            self.results[tickets - self.first] = rows
            self.awaited -= len(rows)
            if not self.awaited:
                self.stop_waiting()

    def batch_size(self) -> int:
        return len(self.designs) - (self.proposed - self.first) or self.size

    def stop_waiting(self) -> None:
        rows, notes = self.results, self.notes
        if self.awaited:
            came = Population(rows, self.task.m).tickets >= 0
            rows, notes = rows[came], notes[came]
        if len(rows):
            with np.errstate(all="ignore"):
                self._close(rows, notes)
        self.designs, self.notes, self.results = self.designs[:0], notes[:0], rows[:0]
        self.first, self.awaited = self.proposed, 0

    def _open(self) -> None:
        if self.inbox and (len(self.members) or len(self.guests)):
            self._gather()
        if len(self.guests):
            self._compete(self.guests, self.members, None)
            self.guests = self.guests[:0]
        if self.revision_due:
            self.revision_due = False
            places, self.designs = self.strategy.revise(self.members, self.stage)
            self.notes = blank(len(places))
            self.notes[:, RIVAL], self.notes[:, REVISED] = places, 1
        if not len(self.designs):
            x, notes = self._breed(self.size)
            self.designs, self.notes = x[: self.size], notes[: self.size]
        self.awaited = len(self.designs)
        self.results = np.empty((self.awaited, self.results.shape[1]))
        self.results.fill(-1.0)

    def _close(self, rows: Floats, notes: Ints) -> None:
        arrivals, members = self._receive(rows, notes), self.members
        elite = self.settings["elite"]
        if notes[0, REVISED]:
            stay = np.ones(len(members), dtype=bool)
            stay[notes[:, RIVAL]] = False
            members = members[stay]
        else:
            self.revision_due = self.strategy.revises
            if elite != "all" and not self.niching.crowds:
                count = max(elite, self.size - len(arrivals))  # parents stand in for stragglers
                ranking = Ranking(self.order, self.fitness)
                members = members[self._survivors(members, ranking, count) if count else slice(0)]
        self._compete(arrivals, members, notes)

    def _compete(self, arrivals: Population, members: Population, notes: Ints | None) -> None:
        pool = arrivals + members
        if len(completed := pool.completed()):
            self.strategy.update(completed, self.stage)
        self._replace(pool, len(arrivals), notes)

    def _gather(self) -> None:
        """Keep the best of the late and foreign results, a population's worth at most."""
        pool = self._receive(np.concatenate(self.inbox)) + self.guests
        self.inbox = []
        if not len(self.members) and len(completed := pool.completed()):
            self.strategy.update(completed, self.stage)
        self.guests = pool[self._survivors(pool, self._rank(pool), self.size)]
