"""From an algorithm's proposals to new trials: starting designs go first, and repeats are free."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cga_service.search.base import Algorithm, Floats, Ints, Results, State
from cga_service.study.description import StudyDescription
from cga_service.study.lifecycle.leases import Leases
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.proposals import snapshot
from cga_service.study.proposals.driver import AlgorithmDriver, stored_results
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import Lease, Store

_STARTS = "starts"  # the name of their archive is part of the store's format
_MOST_REPEATS_IN_A_ROW = 30
"""After this many repeats in a row, a new design near the last one takes its place. So a converged
algorithm still spends its budget, and a finite space does get exhausted."""
_DRAWS_IN_A_TINY_RANGE = 4096
"""Random points to try last, for a real variable whose range holds only a few doubles."""
_ENUMERATION_STEP = 64
_LARGEST_SIFTED = 100_000
"""Of a finite space with rules, up to this size, every design is tested against them. In a larger
one a search lists those that meet them, which may be a tiny share."""


class OnlyDesign(Algorithm):
    """Stands in for the algorithm when every variable is fixed."""

    def propose(self, count: int) -> Floats:
        return np.empty((count, 0))

    def observe(self, tickets: Ints, results: Results) -> None:
        pass

    def save(self) -> State:
        return {}

    def load(self, state: State) -> None:
        pass


class TrialFactory:
    """Makes trials in ticket order, so that the sizes of the asks do not change which are made."""

    def __init__(
        self,
        description: StudyDescription,
        scorer: Scorer,
        store: Store,
        progress: Progress,
        leases: Leases,
        driver: AlgorithmDriver,
    ) -> None:
        self._scorer, self._space, self._store = scorer, scorer.space, store
        self._progress, self._leases, self._seed = progress, leases, description.options.seed or 0
        self._driver = driver
        options = description.options
        self._noisy = bool(options.noisy)
        self.allows_repeats = self._noisy or (bool(options.repeats) and self._space.size > 1)
        self.most_trials = math.inf if self.allows_repeats else self._space.size
        self._starts = np.empty((0, len(description.problem.variables)))
        if queued := store.arrays(_STARTS):
            self._starts = snapshot.loads(queued)["codes"]
        self._repair = self._space.rules.repair if self._space.rules else None
        self._admissible = self._repair.every_design() if self._repair else iter(())

    def make(self, count: int, lease: Lease) -> list[int]:
        """Make up to `count` trials under a lease."""
        progress = self._progress
        first = progress.trials + 1
        while not progress.exhausted and (wanted := first + count - 1 - progress.trials) > 0:
            x = self._driver.propose(int(min(wanted, self.most_trials - progress.designs)))
            if not len(x):
                break
            tickets = np.arange(progress.tickets, progress.tickets + len(x))
            progress.tickets += len(x)
            codes = self._space.decode(x)
            starts = self._starts[progress.starts_used : progress.starts_used + len(x)]
            if len(starts):
                codes[: len(starts)] = starts
                progress.starts_used += len(starts)
            if self._repair:
                codes[len(starts) :] = self._repair.admit(codes[len(starts) :], self._known_design)
                if np.isnan(codes).any():  # another machine's solver found what this one cannot
                    progress.exhausted = True
                    break
            if self.allows_repeats:
                keys = self._space.keys(codes) if len(starts) or self._noisy else None
                self._leases.grant(self.add(codes, keys, tickets, lease), lease)
            else:
                self._add_without_repeats(codes, tickets, lease)
        return list(range(first, progress.trials + 1))

    def add(
        self, codes: Floats, keys: list[bytes] | None, tickets: Ints, lease: Lease | None
    ) -> list[int]:
        """Make a pending trial of each row, and return their ids."""
        progress = self._progress
        first = progress.trials + 1
        self._store.add_trials(first, codes, keys, tickets, lease)
        progress.trials += len(codes)
        progress.exhausted |= progress.designs >= self.most_trials
        return list(range(first, progress.trials + 1))

    def queue(self, designs: Sequence[Sequence[float]]) -> None:
        """Have these designs handed out next, after any that wait. Known ones are dropped."""
        progress, width = self._progress, self._starts.shape[1]
        codes = np.vstack((self._starts[progress.starts_used :], np.reshape(designs, (-1, width))))
        if len(codes):
            rows = dict(zip(self._space.keys(codes), range(len(codes)), strict=True))
            twins = zip(rows.values(), self._store.find_designs(list(rows)), strict=True)
            self._starts = codes[[row for row, twin in twins if not twin]]
            progress.starts_queued, progress.starts_used = len(self._starts), 0
            self._store.put_arrays(_STARTS, snapshot.dumps({"codes": self._starts}))

    def stop_waiting(self) -> None:
        self._driver.stop_waiting()

    def restart_search(self) -> None:
        """An algorithm cannot unlearn a result, so a new one is shown those that stand."""
        self._driver.start_from_trials()
        self._progress.tickets, self._progress.waiting_repeats = 0, {}

    def designs_changed(self) -> None:
        """Take note that the store knows other designs than it did."""
        progress = self._progress
        progress.exhausted, progress.enumerated = progress.designs >= self.most_trials, 0
        self._admissible = self._repair.every_design() if self._repair else iter(())

    def observe(self, tickets: Ints, ids: list[int], results: Results) -> None:
        """Show the algorithm these results, also under the tickets that repeated their designs."""
        self._driver.observe(tickets, ids, results)
        if waiting := self._progress.waiting_repeats:
            self._answer_repeats(
                [(ticket, key) for key in ids for ticket in waiting.pop(str(key), ())]
            )

    def _add_without_repeats(self, codes: Floats, tickets: Ints, lease: Lease) -> None:
        """Make trials of the new designs. A repeat gets its twin's result, once there is one."""
        progress = self._progress
        keys = self._space.keys(codes)
        twins = self._store.find_designs(keys)
        if not any(twins) and len(set(keys)) == len(keys):  # the usual case needs no loop
            progress.repeats_in_a_row = 0
            self._leases.grant(self.add(codes, keys, tickets, lease), lease)
            return
        made: dict[bytes, int] = {}  # the row of each new design
        repeats: list[tuple[int, bytes, int]] = []
        streak = progress.repeats_in_a_row
        for row, key in enumerate(keys):
            if twins[row] or key in made:
                found = None
                if streak >= _MOST_REPEATS_IN_A_ROW:
                    found = self._untried_near(codes[row], int(tickets[row]), made)
                    progress.exhausted |= found is None
                if found is None:
                    streak += 1
                    repeats.append((int(tickets[row]), key, twins[row]))
                    continue
                codes[row], key = found
            made[key], streak = row, 0
        progress.repeats_in_a_row = streak
        if repeats:
            rows = np.fromiter(made.values(), int, len(made))
            codes, tickets = codes.take(rows, axis=0), tickets[rows]
        new_ids = self.add(codes, list(made), tickets, lease) if made else []
        if new_ids:
            self._leases.grant(new_ids, lease)
        id_of = dict(zip(made, new_ids, strict=True)) if repeats else {}
        answered = []
        for ticket, key, known in repeats:
            twin = known or id_of[key]
            if twin in self._leases:
                progress.waiting_repeats.setdefault(str(twin), []).append(ticket)
            else:
                answered.append((ticket, twin))
        self._answer_repeats(answered)

    def _answer_repeats(self, pairs: list[tuple[int, int]]) -> None:
        """Show the algorithm known results. Each pair is a ticket, and the trial it repeats."""
        if pairs:
            ids = [trial_id for _, trial_id in pairs]
            tickets = np.array([ticket for ticket, _ in pairs], dtype=np.int64)
            self._driver.observe(tickets, ids, stored_results(self._store, self._scorer, ids))

    def _known_design(self) -> Floats | None:
        """A design that meets the rules, as every trial and starting design does."""
        if self._progress.trials:
            return np.array(self._store.designs([1])[0][0])
        return self._starts[0] if len(self._starts) else None

    def _untried_near(
        self, codes: Floats, ticket: int, made: dict[bytes, int]
    ) -> tuple[Floats, bytes] | None:
        for rows in self._candidates(self._space.encode(codes[None]), ticket):
            keys = self._space.keys(rows)
            for row, key, twin in zip(rows, keys, self._store.find_designs(keys), strict=True):
                if not twin and key not in made:
                    return row, key
        return None

    def _candidates(self, near: Floats, ticket: int) -> Iterator[Floats]:
        """Admissible codes ever further from `near`, then all that is left of a finite space."""
        space, progress = self._space, self._progress
        random = np.random.default_rng([self._seed, ticket])
        # The share of the variables that are drawn anew, and how many such points are tried.
        for share, count in ((1 / space.n, 8), (0.5, 16), (1.0, 64)):
            redrawn = random.random((count, space.n)) < share
            yield from self._admitted(np.where(redrawn, random.random((count, space.n)), near))
        if self._repair and space.size > _LARGEST_SIFTED:
            yield from (codes[None] for codes in self._admissible)
            return
        if space.size == math.inf:
            yield space.decode(random.random((_DRAWS_IN_A_TINY_RANGE, space.n)))
        while progress.enumerated < space.size < math.inf:
            codes = space.decode(space.numbered(progress.enumerated, _ENUMERATION_STEP))
            if len(codes := self._repair.sift(codes) if self._repair else codes):
                yield codes
            progress.enumerated += _ENUMERATION_STEP

    def _admitted(self, x: Floats) -> Iterator[Floats]:
        """A repair takes time and the first may do, so with rules they come one by one."""
        codes = self._space.decode(x)
        if self._repair is None:
            yield codes
        else:
            yield from (self._repair.admit(row[None], self._known_design) for row in codes)
