"""A search by regression, with a confirmed design close behind it."""

import numpy as np

from cga_service.search.auto.noisy import warps
from cga_service.search.auto.noisy.candidate import FEWEST_PLANNED, Candidate, margins, nominate
from cga_service.search.auto.noisy.excursions import Excursions
from cga_service.search.auto.noisy.local_search import LocalSearch
from cga_service.search.auto.noisy.observations import Observations
from cga_service.search.auto.noisy.region import LARGEST_RADIUS, TrustRegion
from cga_service.search.auto.noisy.step import Subproblem
from cga_service.search.auto.noisy.surrogate import Surrogate
from cga_service.search.base import Algorithm, Floats, Ints, Results, State, Task
from cga_service.search.numerics.coordinates import Coordinates
from cga_service.search.numerics.sentinels import Sentinels
from cga_service.search.state import Stateful, own_names

_STEP_REACH = 1.5  # in radii
_REPEAT_SHARE = 0.45  # of all evaluations, at most, goes to candidates
_PLANNED_SHARE = 0.25  # a candidate's trials, as a share of the evaluations so far
_MOST_PLANNED = 2000
_PAUSE = 0.12  # by which the evaluations grow between a candidate's success and the next one
_REFIT_SHARE, _LONGEST_CYCLE = 0.015, 50  # in a long study, fits are further apart
_FITS_WITH_ALL_WARPS = 3  # after these, every other fit tries one kind
_SAME_DESIGN = 1e-7  # round-off on the way through the study is less than this
_LONGEST_WAIT = 30  # results, beyond three rounds of the running trials, for a candidate's own


class NoisySearch(Stateful, Algorithm):
    """Samples a trust region, fits it, and steps. Now and then it repeats a candidate."""

    supports_noise = True
    fits_models = True
    stored = own_names(
        *("rng", "data", "search", "excursions", "queue", "proposed", "observed", "fits", "fresh"),
        *("candidate", "credit", "pause_until", "waited", "_sentinels"),
    )
    fixed = ("space", "_region")

    def __init__(self, task: Task, seed: int) -> None:
        self.task, self.space = task, Coordinates(task)
        self.rng = np.random.default_rng(seed)
        self.data, self._sentinels = Observations(task), Sentinels(task)
        self.search: LocalSearch | None = None
        """It starts at the best of the opening designs, which are spread over the whole space."""
        self.excursions = Excursions(task)
        self.proposed = self.observed = self.fits = 0
        self.fresh = 0
        """Results since the last fit, other than candidates'."""
        self.candidate: Candidate | None = None
        self.credit = 0.0
        """Evaluations that candidates may still spend. The next one waits until it is above 0."""
        self.pause_until = 0.0
        self.waited = 0
        """Results since the candidate's last."""
        strata = self.rng.permuted(np.tile(np.arange(self._cycle), (task.n, 1)), axis=1).T
        latin_hypercube = (strata + self.rng.random(strata.shape)) / self._cycle
        self.queue = task.snap(np.vstack([np.full(task.n, 0.5), latin_hypercube[1:]]))
        """Designs to propose before any sample."""
        self._region: TrustRegion | None = None
        """That of `search`, for sampling. It is made when it is needed."""

    def propose(self, count: int) -> Floats:
        with np.errstate(all="ignore"):
            if count and self.fresh >= self._cycle and self.data.successes.any():
                self._iterate()
            return np.array([self._next() for _ in range(count)]).reshape(count, self.task.n)

    def observe(self, tickets: Ints, results: Results) -> None:
        results = self._sentinels.removed_from(results)
        with np.errstate(all="ignore"):
            search = self.excursions.home or self.search
            centre = self.space.to_cube(search.centre) if search else np.full(self.task.n, 0.5)
            self.data.add(results, centre)
            candidate, own = self.candidate, 0
            for ticket, x in zip(tickets.tolist(), results.x, strict=True):
                if candidate and ticket in candidate.tickets:
                    candidate.tickets.remove(ticket)
                    own += 1
                    if np.abs(x - candidate.x).max() < _SAME_DESIGN:
                        candidate.x = x.copy()
            self.observed += len(tickets)
            self.fresh += len(tickets) - own
            self.credit = min(self.credit + _REPEAT_SHARE * len(tickets), self._planned) - own
            self.waited = 0 if own else self.waited + len(tickets)
            if candidate and own:
                candidate.trials += own
                self._review(candidate)
            elif candidate and self.waited > _LONGEST_WAIT + 3 * self._running:
                candidate.tickets, self.waited = [], 0  # these results may never come

    def batch_size(self) -> int:
        return self._cycle - self.fresh if self.fresh < self._cycle else self._cycle

    def load(self, state: State) -> None:
        super().load(state)
        self.search = LocalSearch.from_state(state["search"]) if state["search"] else None
        self.candidate = Candidate.from_state(state["candidate"]) if state["candidate"] else None

    @property
    def _cycle(self) -> int:
        """The results that the next fit waits for."""
        n = self.task.n
        if self.search is None:
            return min(2 * n + 6, n + 30)
        return int(max(4 + n // 2, min(_REFIT_SHARE * self.observed, _LONGEST_CYCLE)))

    @property
    def _running(self) -> int:
        return max(self.proposed - self.observed - 1, 0)

    @property
    def _planned(self) -> int:
        return int(np.clip(_PLANNED_SHARE * self.observed, FEWEST_PLANNED, _MOST_PLANNED))

    def _next(self) -> Floats:
        self.proposed += 1
        if self.candidate and self.candidate.has_room(_REPEAT_SHARE * self._running):
            self.candidate.tickets.append(self.proposed - 1)
            return self.candidate.x
        if len(self.queue):
            x, self.queue = self.queue[0], self.queue[1:]
            return np.asarray(x)
        if (search := self.search) is None:
            return self.task.snap(self.rng.random(self.task.n))
        self._region = self._region or self._region_of(search, search.centre[None])
        return self.space.to_cube(search.sample(self._region, self.rng))

    def _region_of(self, search: LocalSearch, seen: Floats) -> TrustRegion:
        return TrustRegion(self.task, self.space, search.centre, search.radii, seen)

    def _iterate(self) -> None:
        """Fit the region, choose a candidate if one is due, and move."""
        data, z, excursions = self.data, self.space.from_cube(self.data.x), self.excursions
        unwarped = np.zeros(1 + self.task.m, dtype=np.int64)
        search = self.search or LocalSearch.at(z[data.most_promising()], LARGEST_RADIUS, unwarped)
        search.review_step(data, z)
        model = Surrogate(self._region_of(search, z), data, search.kinds, self._rival_warps())
        errors = model.errors(np.zeros(model.region.size))
        kept = margins(model.noise_deviation, errors, self._planned, data.looks)
        step = Subproblem(model, kept, search.weights).solve(_STEP_REACH, self.rng, excursions.held)
        if np.isfinite(step.u).all() and np.isfinite(step.weights).all():
            if not self.candidate and self.credit > 0 and self.observed >= self.pause_until:
                away = excursions.home is not None
                self.candidate = nominate(model, step, data, self._planned, away=away)
            search.move(model, step, self.fresh)
        else:
            search.idle += self.fresh
        self.search = excursions.next_search(search, model, self.rng)
        self.fits, self.fresh, self._region = self.fits + 1, 0, None
        # Every other centre is simulated twice, which shows the noise apart from any misfit.
        self.queue = np.tile(self.space.to_cube(self.search.centre), (1 + self.fits % 2, 1))

    def _rival_warps(self) -> list[int]:
        if self.fits < _FITS_WITH_ALL_WARPS:
            return list(range(warps.KINDS))
        return [] if self.fits % 2 else [self.fits // 2 % warps.KINDS]

    def _review(self, candidate: Candidate) -> None:
        verdict = candidate.review(self.data)
        if verdict == "misses":
            self.candidate = candidate.corrected(self.data, self.space)
        elif verdict == "done":
            self.candidate, row = None, self.data.incumbent()
            if row is not None and row == self.data.find(candidate.x):
                self.pause_until = (1 + _PAUSE) * self.observed
