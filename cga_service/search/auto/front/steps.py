"""Steps from known designs into the front's gaps and past its ends, and which to simulate."""

from collections.abc import Callable

import numpy as np

from cga_service.search.auto.front.archive import FrontArchive
from cga_service.search.auto.front.hypervolume import Gap, Hypervolume
from cga_service.search.auto.front.subproblem import (
    Aim,
    Solution,
    Subproblem,
    fill_gap,
    weighted_sum,
)
from cga_service.search.auto.front.surrogate import Surrogate, points_fitted
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

_NEW_AIMS, _MOST_NEW_AIMS = 2, 5  # tried for each step, and if none has promised a gain
_MOST_REFRESHED = 3
_POOL = 40
_END_SHARE = 0.3  # of the new aims
_OTHER_WEIGHT = 2e-3  # of the other objectives at an end, so that it is not dominated
_OTHER_BASE_SHARE, _RANDOM_START_SHARE, _OTHER_OPTION_SHARE = 0.15, 0.3, 0.3
_RECENT = 10  # results, one of which may be a base although it is no member
_GAPS_REMEMBERED = 300
_RECOVERY = 20  # results after which a gap that was tried is half as attractive as a new one
_LEAST_GAIN = 1e-9
_POOR_RATIO, _GOOD_RATIO = 0.1, 0.5  # of the actual gain to the predicted one
_EXPANSION, _CONTRACTION, _MILD_CONTRACTION = 2.0, 0.7, 0.9
_SMALLEST_RADIUS, _LARGEST_RADIUS = 1e-4, 1.0
_FIRST_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 0.5, 0.05, 4.0
_MORE_MARGIN, _LESS_MARGIN = 1.5, 0.95
_NEAR_FAILURE = 0.05  # of a step's length: it ends no nearer to a design that failed
_SHORTENING = 0.5, 0.95  # the least and the most that is kept of a step that would fail


class Steps(Stateful):
    """A pool of solved steps with their predictions, of which only the best are solved anew.

    A step's gain can only fall as the front fills, so an old prediction that is not the best need
    not be looked at.
    """

    stored = own_names("_z", "_y", "_bases", "_tried") | {"margin_factors": "cautions"}
    fixed = ("_archive", "_random", "_surrogates")

    def __init__(self, archive: FrontArchive, random: np.random.Generator) -> None:
        self._archive, self._random = archive, random
        self._z, self._y = archive.z.copy(), archive.y.copy()
        self._bases = np.empty(0, dtype=np.int64)
        """The rows whose trust regions they lie in."""
        self._tried: dict[str, int] = {}
        """The count of results at which each gap was last tried, oldest first."""
        self.margin_factors = np.full(len(archive.lower), _FIRST_MARGIN)
        self._surrogates: dict[int, Surrogate] = {}
        """By base. They are dropped before each call returns."""

    def first_feasible(
        self, spreads: Floats, is_taken: Callable[[Floats], bool]
    ) -> tuple[int, Solution] | None:
        """With no front yet, a step from the least violating design that is predicted feasible."""
        archive = self._archive
        violations = archive.violations(archive.y)
        units = np.nanmean(violations, axis=0)
        totals = (violations / np.where(units > 0, units, 1.0)).sum(axis=1)
        base = int(np.argmin(np.where(failed(archive.y), np.inf, totals)))
        weights = self._random.dirichlet(np.ones(len(spreads))) / spreads
        aim = weighted_sum(weights, np.nan_to_num(archive.y[base, : len(spreads)]))
        found = self._solve(base, aim, archive.z[base], is_taken)
        self._surrogates = {}
        return None if found is None else (base, found)

    def best(
        self, volume: Hypervolume, positions: Floats, is_taken: Callable[[Floats], bool]
    ) -> tuple[int, Solution] | None:
        """The step of the most predicted gain, and its base.

        `positions` are those of the volume's points, some of which are still being simulated.
        """
        p = self._archive.objectives
        gains = [volume.gain(y[:p]) for y in self._y]
        fresh = [False] * len(gains)
        gaps = volume.sample_gaps(self._random)
        for count in range(_MOST_NEW_AIMS):
            if count >= _NEW_AIMS and max(gains, default=0.0) > _LEAST_GAIN:
                break
            base, aim, start = self._new_aim(volume, gaps, positions)
            if found := self._solve(base, aim, start, is_taken):
                self._z, self._y = np.vstack([self._z, found.z]), np.vstack([self._y, found.y])
                self._bases = np.append(self._bases, base)
                gains.append(volume.gain(found.y[:p]))
                fresh.append(True)
        chosen = self._refresh_best(volume, np.array(gains), np.array(fresh, dtype=bool), is_taken)
        self._surrogates = {}
        return chosen

    def update_radius(
        self, base: int, predicted: Solution, y: Floats, volume: Hypervolume | None
    ) -> float:
        """Resize the base's trust region after a step's result, eq. (7), and return its radius."""
        archive, p = self._archive, self._archive.objectives
        radius = float(archive.radii[base])
        moved = np.abs(archive.metric(predicted.z) - archive.metric(archive.z[base]))
        length = float(moved[~archive.coordinates.choice].max(initial=0.0))
        violated = archive.violations(y) > 0
        if not failed(y):
            factors = np.where(violated, _MORE_MARGIN, _LESS_MARGIN)
            self.margin_factors = np.clip(
                self.margin_factors * factors, _LEAST_MARGIN, _MOST_MARGIN
            )
        elif archive.limits_are_fatal:
            self.margin_factors = np.minimum(self.margin_factors * _MORE_MARGIN, _MOST_MARGIN)
        ratio = 1.0
        if volume and (predicted_gain := volume.gain(predicted.y[:p])) > 0:
            ratio = volume.gain(y[:p]) / predicted_gain
        if failed(y) or ratio < _POOR_RATIO:
            radius = _CONTRACTION * min(radius, max(length, 0.5 * radius))
        elif violated.any():
            radius *= _MILD_CONTRACTION
        elif ratio > _GOOD_RATIO:
            radius = max(radius, _EXPANSION * length)
        archive.radii[base] = radius = min(max(radius, _SMALLEST_RADIUS), _LARGEST_RADIUS)
        return radius

    def forget_base(self, row: int) -> None:
        """The archive has given this row to another design."""
        self._keep(np.flatnonzero(self._bases != row))

    def _keep(self, rows: Ints) -> None:
        self._z, self._y, self._bases = self._z[rows], self._y[rows], self._bases[rows]

    def _refresh_best(
        self, volume: Hypervolume, gains: Floats, fresh: Bools, is_taken: Callable[[Floats], bool]
    ) -> tuple[int, Solution] | None:
        """Solve the best step anew until one stays the best, and take that out of the pool."""
        p = self._archive.objectives
        polished = np.zeros(len(gains), dtype=bool)
        for _ in range(_MOST_REFRESHED if len(gains) else 0):
            row = int(gains.argmax())
            if polished[row] or not gains[row] > _LEAST_GAIN:
                break
            polished[row], found = True, None
            if gap := volume.effective_gap(self._y[row, :p]):
                aim = fill_gap(*gap, volume.ranges)
                found = self._solve(int(self._bases[row]), aim, self._z[row], is_taken)
            gain = volume.gain(found.y[:p]) if found else 0.0
            if not fresh[row] or gain > gains[row]:
                gains[row], fresh[row] = gain, True
                if found:
                    self._z[row], self._y[row] = found
        chosen = None
        if (gains * fresh > _LEAST_GAIN).any():
            row = int((gains * fresh).argmax())
            chosen = int(self._bases[row]), Solution(self._z[row].copy(), self._y[row].copy())
            gains[row] = 0.0
        ranked = np.argsort(-gains, kind="stable")[:_POOL]
        self._keep(ranked[gains[ranked] > _LEAST_GAIN])
        return chosen

    def _new_aim(
        self, volume: Hypervolume, gaps: list[Gap], positions: Floats
    ) -> tuple[int, Aim, Floats | None]:
        """A base, what to aim for, and where the solver starts: None for anywhere."""
        archive, random, p = self._archive, self._random, self._archive.objectives
        if gaps and random.random() > _END_SHARE:
            gap = self._take_gap(gaps)
            aim = fill_gap(gap.corner, gap.sides * volume.ranges, volume.ranges)
            near = positions[random.choice(gap.members[gap.members >= 0])]
        else:
            count = 1 if random.random() < 0.5 else int(random.integers(1, p))
            weights = np.full(p, _OTHER_WEIGHT)
            weights[random.choice(p, count, replace=False)] = random.dirichlet(np.ones(count))
            aim = weighted_sum(weights / volume.ranges, volume.ideal)
            near = positions[np.argmin(volume.points @ weights)]
        members = archive.members
        base = int(members[np.abs(archive.z[members] - near).sum(axis=1).argmin()])
        if random.random() < _OTHER_BASE_SHARE:
            recent = archive.latest(_RECENT)
            recent = recent[~failed(archive.y[recent])]
            base = int(random.choice(recent)) if len(recent) else base
        if random.random() < _RANDOM_START_SHARE:
            return base, aim, None
        start, choices = archive.z[base].copy(), np.flatnonzero(archive.coordinates.choice)
        if len(choices) and random.random() < _OTHER_OPTION_SHARE:
            column = random.choice(choices)
            start[column] = random.choice(np.unique(archive.z[:, column]))
        return base, aim, start

    def _take_gap(self, gaps: list[Gap]) -> Gap:
        """The largest gap, where one that was tried lately counts for less."""
        count, keys = self._archive.count, [f"{hash(tuple(gap.corner.tolist()))}" for gap in gaps]
        ages = np.array([count - self._tried.get(key, -np.inf) for key in keys])
        sizes = np.array([gap.sides.prod() for gap in gaps])
        index = int(np.argmax(sizes / (1 + _RECOVERY / (ages + 0.1)) ** 2))
        self._tried.pop(keys[index], None)
        self._tried[keys[index]] = count
        if len(self._tried) > _GAPS_REMEMBERED:
            del self._tried[min(self._tried, key=lambda key: (self._tried[key], key))]
        return gaps.pop(index)

    def _solve(
        self, base: int, aim: Aim, start: Floats | None, is_taken: Callable[[Floats], bool]
    ) -> Solution | None:
        archive = self._archive
        # While all results are fitted, one surrogate serves every base.
        key = base if len(archive) > points_fitted(archive) else -1
        if key not in self._surrogates:
            self._surrogates[key] = Surrogate(archive, archive.z[base])
        surrogate = self._surrogates[key]
        problem = Subproblem(archive, surrogate, base, self.margin_factors, self._random)
        found = problem.solve(aim, problem.random_start() if start is None else start, is_taken)
        if found and self._would_fail(found.z, base):
            centre = archive.z[base]
            z = centre + self._random.uniform(*_SHORTENING) * (found.z - centre)
            z = archive.coordinates.snap(np.where(archive.coordinates.choice, found.z, z))
            z = archive.rules.admit(z)
            y = surrogate.warps.inverse(surrogate.warped(z[None])[0])
            usable = archive.is_feasible(y) and not (is_taken(z) or self._would_fail(z, base))
            return Solution(z, y) if usable else None
        return found

    def _would_fail(self, z: Floats, base: int) -> bool:
        archive = self._archive
        distances = np.abs(archive.z[failed(archive.y)] - z).max(axis=1)
        near = distances < _NEAR_FAILURE * np.abs(z - archive.z[base]).max()
        return bool(near.any()) or archive.likely_to_fail(z)
