"""A design for the drawing: one of few digits that is still feasible, confirmed by simulation."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from itertools import compress, islice

import numpy as np

from cga_service.analysis.digest import Digest
from cga_service.analysis.rounding import RoundingSearch
from cga_service.model.arrays import rows_of
from cga_service.model.errors import InputError
from cga_service.model.explanation import Rounding
from cga_service.model.problem import Design, Problem
from cga_service.model.trial import Trial
from cga_service.model.variables import Real
from cga_service.search.base import Floats
from cga_service.study.explaining.pieces import Pieces
from cga_service.study.interface import BaseStudy
from cga_service.study.scoring import Scorer

_MOST_DIGITS = 15
_NEAR_STEPS = (0, 1, 2, 3)  # from the nearest round value on each side
# A step is 1% of 0.99 and 10% of 10, so one variable may need many to make up for another's one.
_FAR_STEPS = (*range(4, 13), 16, 22, 30)
_ZERO = 1e-6  # of a variable's range: a smaller value is 0 on a drawing
_TRIALS_PER_PAGE = 2000
_MOST_REFUSED = 50  # designs that break a rule, which cost no simulation


class RoundingPlan:
    """Which design to simulate next, for one near the best whose reals have so many digits."""

    def __init__(self, study: BaseStudy, digits: int, budget: int) -> None:
        if not ((best := study.best) and best.feasible):
            stale = " of its present model" if study.status().stale else ""
            raise InputError(f"the study has no feasible design{stale} to round")
        self._study, self._budget = study, budget
        self._problem, self._scorer = study.problem, Scorer(study.problem)
        self.rounding = Rounding(best, best, 0)
        """How it stands."""
        self._refused = 0
        self._search: RoundingSearch | None = None
        near = _candidates(self._problem, best.design, digits, _NEAR_STEPS)
        if not all(best.design[name] in some for name, some in near.items()):
            self._values = _candidates(self._problem, best.design, digits, _NEAR_STEPS + _FAR_STEPS)
            pairs = self._values.items()
            self._is_near = np.concatenate([np.isin(some, near[name]) for name, some in pairs])
            self.rounding.trial = None
            self._read_trials()

    def next_design(self) -> Design | None:
        """`None` once no design promises enough, or the budget is spent."""
        problem, best, search = self._problem, self.rounding.best, self._search
        while search and self.rounding.simulations < self._budget and self._refused < _MOST_REFUSED:
            if not (picks := search.propose()):
                break
            pairs = zip(self._values.items(), picks, strict=True)
            design = best.design | {name: some[index] for (name, some), index in pairs}
            is_alike = problem.inactive(design) == problem.inactive(best.design)
            if is_alike and not problem.broken_rule(design):
                return design
            self._refused += 1
        return None

    def take(self, trial: Trial) -> None:
        """Count the simulation of a design that it has named."""
        self.rounding.simulations += 1
        self._note([trial])

    def _read_trials(self) -> None:
        problem, scorer, best = self._problem, self._scorer, self.rounding.best
        self._pieces = Pieces(scorer, best)
        self._pieces.check(self._ended())
        with np.errstate(all="ignore"):
            self._digest = self._pieces.new_digest()
            positions = _positions(problem, scorer, self._digest, best.design, self._values)
            self._search = RoundingSearch(self._digest, positions, self._is_near)
        for page in self._ended():
            self._note(page)

    def _ended(self) -> Iterator[list[Trial]]:
        ended = (t for t in self._study.iter_trials() if t.state != "pending" and not t.stale)
        while page := list(islice(ended, _TRIALS_PER_PAGE)):
            yield page

    def _note(self, trials: list[Trial]) -> None:
        assert self._search
        results = self._pieces.results(trials)
        self._digest.add(results, np.array([trial.id for trial in trials]))
        for row, trial in enumerate(trials):
            picks = _picks(trial.design, self.rounding.best.design, self._values)
            if picks and self._search.note(picks, results, row):
                self.rounding.trial = trial


def check_rounding(study: BaseStudy, digits: int, budget: int) -> None:
    for name, value, most in (("digits", digits, _MOST_DIGITS), ("budget", budget, math.inf)):
        if type(value) is not int or not 1 <= value <= most:
            allowed = "1 or more" if math.isinf(most) else f"from 1 to {most}"
            raise InputError(f"{name} must be a whole number, {allowed}, not {value!r}")
    if study.options.noisy:
        raise InputError(
            "a noisy study cannot be rounded, as one simulation confirms nothing",
            remedy="give its variables a step, and run it anew",
        )


def _candidates(
    problem: Problem, design: Design, digits: int, steps: tuple[int, ...]
) -> dict[str, list[float]]:
    """For each real that may move, values of so few digits within its bounds, these steps away."""
    down, up = (Context(digits, rounding) for rounding in (ROUND_FLOOR, ROUND_CEILING))
    candidates, inactive = {}, problem.inactive(design)
    coarsest = _coarsest_places(problem, design, digits)
    for name, variable in problem.variables.items():
        if not isinstance(variable, Real) or variable.step or name in inactive:
            continue
        if variable.low == variable.high:
            continue
        value = Decimal(repr(design[name]))
        tiny = not variable.log and abs(value) < _ZERO * (variable.high - variable.low)
        if not value or (tiny and variable.low <= 0 <= variable.high):
            candidates[name] = [0.0]
            continue
        below, above = [down.plus(value)], [up.plus(value)]
        for _ in range(max(steps)):
            below.append(down.next_minus(below[-1]))
            above.append(up.next_plus(above[-1]))
        below, above = ([side[step] for step in steps] for side in (below, above))
        own = _last_place(design[name], digits)
        for place in range(own + 1, coarsest.get(name, own) + 1):
            below.append(value.quantize(Decimal(1).scaleb(place), ROUND_FLOOR))
            above.append(value.quantize(Decimal(1).scaleb(place), ROUND_CEILING))
        near = {float(v) + 0.0 for v in (*below, *above)}  # adding 0 turns -0 into 0
        inside = [v for v in near if variable.low <= v <= variable.high]
        if not inside:
            raise InputError(f"no value of {digits} digits lies within the bounds of {name!r}")
        candidates[name] = sorted(inside)
    return candidates


def _last_place(value: float, digits: int) -> int:
    """The power of ten of a rounded value's last digit."""
    return Decimal(repr(value)).adjusted() - digits + 1


def _coarsest_places(problem: Problem, design: Design, digits: int) -> dict[str, int]:
    """For each real in a linear equality, the last place of the largest one there.

    0.74 + 0.034 + 0.23 misses 1 in a place that only the small term has, so that term must be free
    to give up digits.
    """
    if not problem.rules:
        return {}
    table, names = problem.formulas.comparisons, list(problem.variables)
    places: dict[str, int] = {}
    for involved in table.involves[table.equality & table.linear]:
        terms = [n for n in compress(names, involved) if isinstance(problem.variables[n], Real)]
        place = _last_place(max((abs(design[name]) for name in terms), default=0.0), digits)
        places |= {name: max(place, places.get(name, place)) for name in terms}
    return places


def _positions(
    problem: Problem, scorer: Scorer, digest: Digest, design: Design, values: dict[str, list[float]]
) -> dict[int, Floats]:
    """The same values as positions, by their dimension."""
    names, positions = [list(problem.variables)[column] for column in scorer.space.free], {}
    for name, some in values.items():
        codes = np.tile(problem.codes(design), (len(some), 1))
        codes[:, list(problem.variables).index(name)] = some
        z = digest.coordinates.from_cube(scorer.space.encode(codes))
        positions[names.index(name)] = z[:, names.index(name)]
    return positions


def _picks(design: Design, best: Design, values: dict[str, list[float]]) -> tuple[int, ...]:
    """Which candidate each variable has. Empty unless the design is made of them."""
    if all(item in values.get(name, [best[name]]) for name, item in rows_of(design).items()):
        return tuple(some.index(float(design[name])) for name, some in values.items())
    return ()
