"""Steps from known designs into the front's gaps and past its ends, and which to simulate.

The equations are those of docs/auto-fronts.md.
"""

from typing import NamedTuple

import numpy as np

from cga_service.search.auto.aims.base import Aim
from cga_service.search.auto.aims.gap import FillGap
from cga_service.search.auto.aims.hypervolume import Gap, Hypervolume, spreads
from cga_service.search.auto.aims.weighted_sum import LEAST_WEIGHT, WeightedSum
from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.local.failures import Failures
from cga_service.search.auto.local.radius import GOOD_RATIO, LARGEST_RADIUS, box_about, next_radius
from cga_service.search.auto.models.aimed import Aimed
from cga_service.search.auto.models.base import solve_step
from cga_service.search.auto.models.choice import MOST_FOR_HESSIANS
from cga_service.search.auto.models.gaussian_process.surrogate import GaussianProcess, points_fitted
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.base import Source
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import failed
from cga_service.search.numerics.sqp import Subproblem
from cga_service.search.state import own_names

_MOST_PLANNED = 100  # designs in flight; the predictions of more are not worth their time
_SAME_DESIGN = 1e-7  # a step this near to a known design would tell nothing
_NEW_AIMS, _MOST_NEW_AIMS = 2, 5  # tried for each step, and if none has promised a gain
_MOST_REFRESHED = 3
_POOL = 40
_END_SHARE = 0.3  # of the new aims
_OTHER_BASE_SHARE, _RANDOM_START_SHARE, _OTHER_OPTION_SHARE = 0.15, 0.3, 0.3
_RECENT = 10  # results, one of which may be a base although it is no member
_GAPS_REMEMBERED = 300
_RECOVERY = 20  # results after which a gap that was tried is half as attractive as a new one
_LEAST_GAIN = 1e-9
_SMALLEST_RADIUS = 1e-4
_REACH = 1.5  # of a model's: further off it would overlook what is known
_FIRST_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 0.5, 0.05, 4.0
_MORE_MARGIN, _LESS_MARGIN = 1.5, 0.95
_SOLVER_MARGIN = 3e-7  # of an output's spread: above what the solver leaves unmet
_NEAR_FAILURE = 0.05  # of a step's length: it ends no nearer to a design that failed


class _Solved(NamedTuple):
    z: Floats
    y: Floats
    """The predicted outputs."""


def expected_front(state: SearchState) -> tuple[Hypervolume, Floats] | None:
    """The members and the designs in flight that are predicted feasible, and where they lie.

    So each worker gets another gap. Nothing, if there are too many to plan for.
    """
    archive, p = state.archive, state.task.objectives
    if len(state.ledger) > _MOST_PLANNED:
        return None
    out = [(a.z, a.y[:p]) for a in state.ledger if a.y is not None and archive.is_feasible(a.y)]
    z = np.vstack([archive.z[archive.members], *(z for z, _ in out)])
    return state.volume(np.reshape([f for _, f in out], (-1, p))), z


def is_taken(state: SearchState, z: Floats) -> bool:
    """Whether the design is known, or in flight."""
    known = np.vstack([state.archive.z, *(proposal.z for proposal in state.ledger)])
    return bool((np.abs(known - z).max(axis=1) < _SAME_DESIGN).any())


class FrontSteps(Source):
    """A pool of solved steps with their predictions, of which only the best are solved anew.

    A step's gain can only fall as the front fills, so an old prediction that is not the best need
    not be looked at. Each design has a trust region of its own.
    """

    name = "steps"
    stored = own_names("_z", "_y", "_bases", "_tried", "_margin_factors")
    fixed = (*Source.fixed, "_fits")

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._z, self._y = state.archive.z[:0].copy(), state.archive.y[:0].copy()
        self._bases = np.empty(0, dtype=np.int64)
        """The archive's rows whose trust regions they lie in."""
        self._tried: dict[str, int] = {}
        """The count of results at which each gap was last tried."""
        self._margin_factors = np.full(state.task.m, _FIRST_MARGIN)
        self._fits: dict[int, GaussianProcess] = {}
        """By base. They are dropped before each call returns."""

    def propose(self, ticket: int) -> Proposal | None:
        """The step of the most predicted gain."""
        if self.state.task.n > MOST_FOR_HESSIANS or not (expected := expected_front(self.state)):
            return None
        (volume, positions), p = expected, self.state.task.objectives
        gains, old = [volume.gain(y[:p]) for y in self._y], len(self._y)
        gaps = volume.sample_gaps(self.state.random)
        for count in range(_MOST_NEW_AIMS):
            if count >= _NEW_AIMS and max(gains, default=0.0) > _LEAST_GAIN:
                break
            base, aim, start = self._new_aim(volume, gaps, positions)
            if found := self._solve(base, aim, start):
                self._z, self._y = np.vstack([self._z, found.z]), np.vstack([self._y, found.y])
                self._bases = np.append(self._bases, base)
                gains.append(volume.gain(found.y[:p]))
        chosen = self._refresh_best(volume, np.array(gains), np.arange(len(gains)) >= old)
        self._fits = {}
        return chosen

    def first_feasible(self) -> Proposal | None:
        """With no front yet, a step from the least violating design that is predicted feasible."""
        state, archive = self.state, self.state.archive
        if state.best_z is None or (base := archive.find(state.best_z)) is None:
            return None
        units = spreads(archive.y[:, : archive.objectives])
        aim = WeightedSum(state.random.dirichlet(np.ones(len(units))) / units)
        found, self._fits = self._solve(base, aim, state.best_z), {}
        return found and Proposal(self.name, found.z, [base], found.y)

    def observe(self, ticket: int, proposal: Proposal, outputs: Floats) -> None:
        """Resize the base's trust region, which the new design inherits, and the margins."""
        state, archive, base = self.state, self.state.archive, proposal.note[0]
        violated, row = archive.violations(outputs) > 0, archive.find(proposal.z)
        if not failed(outputs) or archive.limits_are_fatal:
            factors = np.where(violated | failed(outputs), _MORE_MARGIN, _LESS_MARGIN)
            self._margin_factors = (self._margin_factors * factors).clip(
                _LEAST_MARGIN, _MOST_MARGIN
            )
        assert proposal.y is not None
        p, others = archive.objectives, archive.members[archive.members != row]
        ratio = 0.0 if failed(outputs) else 1.0
        if len(others) and ratio:
            volume = Hypervolume(archive.y[others, :p], state.volume().ranges)
            if predicted := volume.gain(proposal.y[:p]):
                ratio = volume.gain(outputs[:p]) / predicted
        ratio = min(ratio, GOOD_RATIO) if violated.any() else ratio
        # A step into a small gap is short, although the model may hold much further.
        radius = next_radius(self._radius(base), self._radius(base), ratio, well_sampled=True)
        archive.radii[[base, base if row is None else row]] = max(radius, _SMALLEST_RADIUS)

    def _radius(self, row: int) -> float:
        return float(self.state.archive.radii[row]) or LARGEST_RADIUS

    def _keep(self, rows: Ints) -> None:
        self._z, self._y, self._bases = self._z[rows], self._y[rows], self._bases[rows]

    def _refresh_best(self, volume: Hypervolume, gains: Floats, fresh: Bools) -> Proposal | None:
        """Solve the best step anew until that is a `fresh` one, and take it out of the pool."""
        p = self.state.task.objectives
        for _ in range(_MOST_REFRESHED if len(gains) else 0):
            row = int(gains.argmax())
            if fresh[row] or not gains[row] > _LEAST_GAIN:
                break
            gains[row], fresh[row] = 0.0, True
            gap = volume.effective_gap(self._y[row, :p])
            if gap and (found := self._solve(int(self._bases[row]), FillGap(*gap), self._z[row])):
                (self._z[row], self._y[row]), gains[row] = found, volume.gain(found.y[:p])
        chosen = None
        if (gains * fresh > _LEAST_GAIN).any():
            row = int((gains * fresh).argmax())
            z, y = self._z[row].copy(), self._y[row].copy()
            chosen, gains[row] = Proposal(self.name, z, [int(self._bases[row])], y), 0.0
        ranked = np.argsort(-gains, kind="stable")[:_POOL]
        self._keep(ranked[gains[ranked] > _LEAST_GAIN])
        return chosen

    def _new_aim(
        self, volume: Hypervolume, gaps: list[Gap], positions: Floats
    ) -> tuple[int, Aim, Floats]:
        """A base, what to aim for, and where the solver starts."""
        state, archive, random = self.state, self.state.archive, self.state.random
        aim: Aim
        if gaps and random.random() > _END_SHARE:
            gap = self._take_gap(gaps)
            aim = FillGap(gap.corner, gap.sides * volume.ranges)
            near = positions[random.choice(gap.members[gap.members >= 0])]
        else:
            p = archive.objectives
            count = 1 if random.random() < 0.5 else int(random.integers(1, p))
            weights = np.full(p, LEAST_WEIGHT)
            weights[random.choice(p, count, replace=False)] = random.dirichlet(np.ones(count))
            aim = WeightedSum(weights / volume.ranges)
            near = positions[np.argmin(volume.points @ weights)]
        members = archive.members
        base = int(members[np.abs(archive.z[members] - near).sum(axis=1).argmin()])
        if random.random() < _OTHER_BASE_SHARE:
            recent = archive.latest(_RECENT)
            recent = recent[~failed(archive.y[recent])]
            base = int(random.choice(recent)) if len(recent) else base
        start, choice = archive.z[base].copy(), state.coordinates.choice
        if random.random() < _RANDOM_START_SHARE:
            moves = self._radius(base) * random.uniform(-1, 1, len(start))
            start = np.where(choice, start, np.clip(start + moves, 0, 1))
        elif choice.any() and random.random() < _OTHER_OPTION_SHARE:
            column = random.choice(np.flatnonzero(choice))
            start[column] = random.choice(np.unique(archive.z[:, column]))
        return base, aim, start

    def _take_gap(self, gaps: list[Gap]) -> Gap:
        """The largest gap, where one that was tried lately counts for less."""
        count = self.state.archive.count
        keys = [f"{hash(tuple(gap.corner.tolist()))}" for gap in gaps]
        ages = np.array([count - self._tried.get(key, -np.inf) for key in keys])
        sizes = np.array([gap.sides.prod() for gap in gaps])
        index = int(np.argmax(sizes / (1 + _RECOVERY / (ages + 0.1)) ** 2))
        self._tried[keys[index]] = count
        if len(self._tried) > _GAPS_REMEMBERED:
            del self._tried[min(self._tried, key=lambda key: (self._tried[key], key))]
        return gaps.pop(index)

    def _solve(self, base: int, aim: Aim, start: Floats) -> _Solved | None:
        """Eqs. (5) and (6). Nothing, unless it is new, predicted feasible and clear of failures."""
        state, archive, p = self.state, self.state.archive, self.state.task.objectives
        # While all results are fitted, one fit serves every base.
        key = base if len(archive) > points_fitted(state.task.n) else -1
        if key not in self._fits:
            self._fits[key] = GaussianProcess(state, archive.z[base])
        fit, failures = self._fits[key], Failures(state)
        model = Aimed(state, fit, aim)
        centre = state.admit(np.where(state.coordinates.choice, start, archive.z[base]))
        reach = np.full((2, len(centre)), min(self._radius(base), _REACH * fit.reach))

        def margins(z: Floats) -> Floats:
            doubts = fit.predict(z[None])[1][0, p:] if state.task.m else 0.0
            return np.append(0.0, self._margin_factors * doubts + _SOLVER_MARGIN * fit.spreads[p:])

        box = box_about(state, centre, reach, state.active(centre))
        problem = Subproblem(
            model, *box, margins, state.rules_about(centre), failures.edge(model, centre)
        )
        try:
            found = solve_step(model, problem, start, np.zeros(state.task.m), self._is_taboo)
            z = state.end_of_step(centre, failures.shortened(centre, found.z))
        except np.linalg.LinAlgError:
            return None
        y, from_failures = model.natural(z), np.abs(archive.z[failed(archive.y)] - z).max(axis=1)
        safe = (from_failures >= _NEAR_FAILURE * np.abs(z - centre).max()).all()
        return _Solved(z, y) if safe and archive.is_feasible(y) and not is_taken(state, z) else None

    def _is_taboo(self, z: Floats) -> bool:
        return not self.state.coordinates.real.any() and is_taken(self.state, z)
