"""`auto` for several objectives: three sources of designs over one archive."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.stats import qmc

from cga_service.search.auto.archive import LARGEST_DENSE
from cga_service.search.auto.front.archive import FIRST_RADIUS, FrontArchive
from cga_service.search.auto.front.hypervolume import Hypervolume
from cga_service.search.auto.front.scalarised import Scalarised
from cga_service.search.auto.front.steps import Steps
from cga_service.search.auto.front.subproblem import Solution
from cga_service.search.auto.front.variation import most_promising, variations
from cga_service.search.auto.ledger import Ledger, Proposal
from cga_service.search.base import Algorithm, Floats, Ints, Results, Task
from cga_service.search.numerics.outputs import failed, outputs_of
from cga_service.search.numerics.sentinels import Sentinels
from cga_service.search.state import Record, Stateful, own_names

_SAME_DESIGN = 1e-7  # a step this near to a known design would tell nothing
_MANY_VARIABLES = 25  # from which a search for one objective opens, and keeps a share
_MOST_PLANNED = 100  # designs in flight; the predictions of more are not worth their time
_LEAST_VARIATION, _MORE_VARIATION = 0.08, 0.15  # its share at first, and how much that grows
_LATE_SCALARISED = 0.1
_LONG_STUDY = 40  # results for each variable, at which those shares have half grown
_BLIND_SHARE = 0.2  # of the variations: not chosen by the surrogate, which may be wrong
_GAIN_MEMORY = 0.15  # the weight of a source's last result in its mean gain
_LEAST_STEPS = 0.3  # their least share
_MIDDLE = 0.2  # of each range: where a large problem's samples lie
_OPENING = 3  # times n + 1 results, after which `Scalarised` seeks a feasible design


class Source(IntEnum):
    STEP = 0
    VARIATION = 1
    SCALARISED = 2
    SAMPLE = 3


@dataclass
class _Origin(Record):
    stored = own_names("source", "y", "base", "run", "ticket")

    source: int
    y: Floats | None = None
    """The predicted outputs."""
    base: int = -1
    """The archive's row that it was made from."""
    run: int = 0
    ticket: int = 0
    """In that run of `Scalarised`."""


class FrontSearch(Stateful, Algorithm):
    """After n + 1 samples, it simulates the design with the most predicted gain in hypervolume.

    A design in flight counts as a member at its prediction, so each worker gets another gap.
    """

    supports_several_objectives = True
    fits_models = True
    stored = own_names(
        *("_random", "_archive", "_steps", "_scalarised", "_samples"),
        *("_ledger", "_gains", "_owed", "_sentinels"),
    )

    def __init__(self, task: Task, seed: int) -> None:
        self._task, self._random = task, np.random.default_rng(seed)
        self._archive, self._sentinels = FrontArchive(task), Sentinels(task)
        self._steps = Steps(self._archive, self._random)
        self._scalarised = Scalarised(task, self._archive, self._random)
        self._samples = np.empty((0, task.n))
        self._ledger = Ledger(_Origin)
        self._gains, self._owed = np.zeros(3), np.zeros(3)
        """Each source's recent mean gain, and the evaluations that it is owed."""

    def propose(self, count: int) -> Floats:
        x = np.empty((count, self._task.n))
        with np.errstate(all="ignore"):
            for row in range(count):
                design, origin = self._next_proposal()
                x[row] = design
                self._ledger.add(design, origin)
                self._ledger.give_up_overdue()
        return x

    def observe(self, tickets: Ints, results: Results) -> None:
        results = self._sentinels.removed_from(results)
        with np.errstate(all="ignore"):
            for ticket, x, y in zip(tickets.tolist(), results.x, outputs_of(results), strict=True):
                self._take(self._ledger.close(ticket), x, y)
        self._ledger.give_up_overdue()

    def _next_proposal(self) -> tuple[Floats, _Origin]:
        archive, n = self._archive, self._task.n
        worked = int((~failed(archive.y)).sum())
        if n >= _MANY_VARIABLES:
            if not (self._scalarised.runs_ended and len(archive.members)):
                return self._from_scalarised() if worked > 1 else self._sample()
        elif worked <= n and self._ledger.observed < _OPENING * (n + 1):
            return self._sample()
        elif not len(archive.members):
            hopeful = (
                worked > n
                and self._ledger.observed < _OPENING * (n + 1)
                and not self._scalarised.runs
            )
            found = hopeful and self._steps.first_feasible(self._spreads(), self._is_taken)
            return self._from_step(*found) if found else self._from_scalarised()
        self._owed += self._shares()
        source = int(self._owed.argmax())
        self._owed[source] -= 1
        if source == Source.SCALARISED:
            return self._from_scalarised()
        if n > LARGEST_DENSE or len(self._ledger) > _MOST_PLANNED:
            return self._variation(None)
        volume, positions = self._expected_front()
        if source == Source.STEP and (step := self._steps.best(volume, positions, self._is_taken)):
            return self._from_step(*step)
        return self._variation(volume if self._random.random() > _BLIND_SHARE else None)

    def _shares(self) -> Floats:
        """Each source has a least share, and the rest follows the squares of the recent gains."""
        n = self._task.n
        age = self._ledger.observed / (self._ledger.observed + _LONG_STUDY * (n + 4))
        scalarised = _LEAST_STEPS if n >= _MANY_VARIABLES else _LATE_SCALARISED * age**2
        least = np.array([_LEAST_STEPS, _LEAST_VARIATION + _MORE_VARIATION * age, scalarised])
        if n > LARGEST_DENSE:
            least = np.array([0.0, _LEAST_VARIATION, 1 - _LEAST_VARIATION])
        merits = self._gains**2 + [1e-300, 0, 0]
        shares: Floats = least + (1 - least.sum()) * merits / merits.sum()
        return shares

    def _sample(self) -> tuple[Floats, _Origin]:
        """From a Latin hypercube. A large problem's are near the middle, as extremes abound."""
        archive, n = self._archive, self._task.n
        if not len(self._samples):
            count = n + 1 if n < _MANY_VARIABLES else 2
            seed = int(self._random.integers(2**32))
            self._samples = qmc.LatinHypercube(n, seed=seed).random(count)
        x, self._samples = self._samples[0], self._samples[1:]
        if n >= _MANY_VARIABLES and not failed(archive.y).any():
            x = np.where(self._task.unordered, x, 0.5 + _MIDDLE * (x - 0.5))
        x = np.where(archive.coordinates.real, archive.metric.inverse(x), x)
        x = self._task.snap(x)
        return self._task.rules.admit(x) if self._task.rules else x, _Origin(Source.SAMPLE)

    def _from_step(self, base: int, step: Solution) -> tuple[Floats, _Origin]:
        x = self._archive.coordinates.to_cube(step.z)
        return x, _Origin(Source.STEP, step.y, base)

    def _from_scalarised(self) -> tuple[Floats, _Origin]:
        front, units = self._archive.front, self._spreads()
        if self._scalarised.runs > self._task.objectives and len(front):
            units = Hypervolume(front, units).ranges
        x, ticket = self._scalarised.propose(units)
        return x, _Origin(Source.SCALARISED, run=self._scalarised.runs, ticket=ticket)

    def _variation(self, volume: Hypervolume | None) -> tuple[Floats, _Origin]:
        archive, y = self._archive, None
        base = int(self._random.choice(archive.members))
        candidates = variations(archive, base, self._random)
        if volume and (found := most_promising(archive, base, candidates, volume)):
            z, y = found
        else:
            new = (z for z in candidates if not (self._is_taken(z) or archive.likely_to_fail(z)))
            z = next(new, candidates[0])
        return archive.coordinates.to_cube(z), _Origin(Source.VARIATION, y, base)

    def _expected_front(self) -> tuple[Hypervolume, Floats]:
        """The members and the designs in flight that are predicted feasible, and where they lie."""
        archive, p = self._archive, self._task.objectives
        pending_predictions = [
            (archive.coordinates.from_cube(x), origin.y[:p])
            for x, origin, _ in self._ledger
            if origin.y is not None and archive.is_feasible(origin.y)
        ]
        z = np.vstack([archive.z[archive.members], *(z for z, _ in pending_predictions)])
        front = np.vstack([archive.front, *(f for _, f in pending_predictions)])
        return Hypervolume(front, self._spreads()), z

    def _spreads(self) -> Floats:
        """How much each objective has varied, by a measure that wild values do not sway."""
        f = self._archive.y[:, : self._task.objectives]
        f = f[~np.isnan(f).any(axis=1)]
        if not len(f):
            return np.ones(f.shape[1])
        middle = np.sort(f, axis=0)[len(f) // 2]
        spreads = middle - f.min(axis=0)
        for fallback in (np.ptp(f, axis=0), np.abs(middle), 1.0):
            spreads = np.where(spreads > 0, spreads, fallback)
        return np.array(spreads)

    def _is_taken(self, z: Floats) -> bool:
        """Whether the design is known, or in flight."""
        archive = self._archive
        x = archive.coordinates.to_cube(z)
        in_flight = np.array([proposal.x for proposal in self._ledger]).reshape(-1, len(x))
        distances = np.abs(np.vstack([archive.z - z, in_flight - x])).max(axis=1)
        return bool((distances < _SAME_DESIGN).any())

    def _take(self, proposal: Proposal[_Origin] | None, x: Floats, y: Floats) -> None:
        archive, radius = self._archive, FIRST_RADIUS
        z = archive.coordinates.from_cube(x).copy()
        origin = proposal.origin if proposal else None
        if origin and origin.source == Source.SCALARISED:
            self._scalarised.observe(origin.run, origin.ticket, x, y)
        elif proposal and not proposal.is_of(x):
            origin = None
        if origin and origin.source != Source.SAMPLE:
            volume = Hypervolume(archive.front, self._spreads()) if len(archive.members) else None
            if volume:
                gain = volume.gain(y[: archive.objectives]) if archive.is_feasible(y) else 0.0
                self._gains[origin.source] += _GAIN_MEMORY * (gain - self._gains[origin.source])
            if origin.source == Source.STEP and origin.y is not None:
                radius = self._steps.update_radius(origin.base, Solution(z, origin.y), y, volume)
        if (row := archive.insert(z, y, radius)) is not None:
            self._steps.forget_base(row)
