"""A noisy study's best design and front: what its trials, taken together, favour.

The equations are those of docs/noise.md. Memory holds the tallies of the leading designs only. The
others wait in the store until their design is simulated again.
"""

import math
import sys
from collections.abc import Container
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from cga_service.model.problem import Problem
from cga_service.model.trial import Estimate, Trial
from cga_service.search import confidence
from cga_service.search.base import Floats, Results
from cga_service.search.pareto import crowded_order, nondominated
from cga_service.study.judging.front import LEAST_GAIN, FrontSummary
from cga_service.study.judging.front_index import FrontIndex
from cga_service.study.proposals.driver import stored_results
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import COMPLETE, Store

_TALLIES_IN_MEMORY = 12
_MOST_CONTENDERS = 200
"""Any confirmed design may come back to a front with no new trial, so up to this many stay too."""
_LONGEST_TRAIL = 100
_ONE_SIDED_95 = 1.645
_LARGEST = sys.float_info.max
_LARGEST_OUTPUT = 1e150  # its square is still a number


class Lead(IntEnum):
    """How far a design has come. The values are in the store's format."""

    NEVER = 0
    UNCONFIRMED = 1
    """It has been the best design."""
    FEASIBLE = 2
    """It has been so as a feasible one, or has advanced the front."""


@dataclass
class Tally:
    """One design's complete trials. Each list has the objectives to minimise, then the limits'."""

    first: int
    """The design's first trial, which names it."""
    counts: list[int]
    """An objective's can be lower than the others, as an infeasible trial may lack it."""
    means: list[float]
    squares: list[float]
    """Sums of squared deviations from the means."""
    typical: int = 0
    """The trial that stands for the design: one that meets the limits, and is near the means."""
    typical_values: list[float | None] = field(default_factory=list)
    typical_feasible: bool = False
    has_led: int = Lead.NEVER

    @property
    def count(self) -> int:
        return max(self.counts)

    def add(self, trial_id: int, row: Floats, feasible: bool, objectives: int) -> None:
        """Take one more trial, by Welford's update of eq. 1."""
        clipped = np.clip(row, -_LARGEST_OUTPUT, _LARGEST_OUTPUT).tolist()
        values = [x if math.isfinite(raw) else None for x, raw in zip(clipped, row, strict=True)]
        for column, value in enumerate(values):
            if value is not None:
                self.counts[column] += 1
                deviation = value - self.means[column]
                self.means[column] += deviation / self.counts[column]
                self.squares[column] += deviation * (value - self.means[column])
        old = (not self.typical_feasible, self._distance(self.typical_values, objectives))
        if not self.typical or (not feasible, self._distance(values, objectives)) < old:
            self.typical, self.typical_values, self.typical_feasible = trial_id, values, feasible

    def standard_error(self, column: int) -> float | None:
        count = self.counts[column]
        return math.sqrt(self.squares[column] / (count - 1) / count) if count > 1 else None

    def judged(self, typical: Trial, problem: Problem, feasible: bool) -> Trial:
        """Its typical trial, with the design's estimate and verdict in place of the trial's own."""
        estimate, signs = Estimate({}, {}, self.count), [*problem.signs, *[1] * len(self.means)]
        for column, name in enumerate([*problem.objectives, *problem.constraints]):
            if self.counts[column]:
                estimate.means[name] = self.means[column] * signs[column]
                estimate.standard_errors[name] = self.standard_error(column)
        violations = {
            name: max(0.0, -limit.margin(estimate.means[name]))
            for name, limit in problem.constraints.items()
        }
        return replace(typical, feasible=feasible, violations=violations, estimate=estimate)

    def _distance(self, values: list[float | None], objectives: int) -> float:
        """From the means, in standard deviations. Each objective counts as much as all limits."""
        terms = [
            1.0 if value is None else (value - mean) ** 2 / squares if squares else 0.0
            for value, mean, squares in zip(values, self.means, self.squares, strict=False)
        ]
        return sum(terms[:objectives]) + sum(terms[objectives:]) / max(len(terms) - objectives, 1)


class Verdict(NamedTuple):
    """The leading design, in the terms of `Best`."""

    infeasible: bool
    score: float
    """The upper confidence bound of the first objective, or else the likely violation."""
    id: int
    is_new: bool
    """Whether it leads for the first time. Two designs that take turns are no improvement."""
    front: FrontSummary | None = None
    """With several objectives, once a design is confirmed. `is_new` is then of any member."""


@dataclass
class Evidence:
    """Part of `Progress`, and so of each commit. Its fields' names are in the store's format."""

    tallies: list[Tally] = field(default_factory=list)
    """The best first, and then the other members of a front."""
    looks: float = 0.0
    """How many chances luck has had, eq. 2."""
    feasible: bool = False
    """Whether the first tally's design is confirmed."""
    trail: list[list[float]] = field(default_factory=list)
    """For each feasible design that took the lead, or advanced the front: the evaluations by
    then, its first trial, and its mean objective to minimise and standard error when it last
    led."""
    predecessors: int = 0
    """How often it was gathered anew. The tallies that were put aside before then are void."""

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"tallies": [vars(tally) for tally in self.tallies]}

    @classmethod
    def from_dict(cls, body: dict[str, Any]) -> Self:
        evidence = cls(**body)
        evidence.tallies = [Tally(**tally) for tally in body["tallies"]]
        return evidence

    def successor(self) -> Self:
        """Empty evidence, to take this one's place."""
        return type(self)(predecessors=self.predecessors + 1)

    def take(
        self, store: Store, scorer: Scorer, ids: list[int], codes: Floats, results: Results
    ) -> set[int]:
        """Count trials that have just ended in the store. Give `judge` the designs it returns."""
        rows, tried = _rows(results), set[int]()
        tallies, just_ended = {tally.first: tally for tally in self.tallies}, set(ids)
        firsts = store.find_designs(scorer.space.keys(codes))
        for row in np.flatnonzero(~results.failed):
            tried.add(first := firsts[row] or ids[row])
            if first not in tallies:
                size = rows.shape[1]
                empty = Tally(first, [0] * size, [0.0] * size, [0.0] * size)
                tallies[first] = self._recalled(store, scorer, empty, first in just_ended)
            tallies[first].add(ids[row], rows[row], bool(results.feasible[row]), len(scorer.signs))
            self.looks += confidence.added_looks(tallies[first].count)
        self.tallies = list(tallies.values())
        return tried

    def judge(
        self,
        store: Store,
        scorer: Scorer,
        goal: list[float] | None,
        evaluations: int,
        tried: Container[int],
    ) -> Verdict | None:
        """Put the designs in order, eq. 5, and move the hindmost to the store."""
        if not self.tallies:
            return None
        p = len(scorer.signs)
        counts, means, squares = (
            np.array([getattr(tally, name) for tally in self.tallies], dtype=float)
            for name in ("counts", "means", "squares")
        )
        freedom = np.maximum(counts - 1, 0)
        errors = np.sqrt(squares / np.maximum(freedom * counts, 1))
        # One multiplier a design: the limits' counts are all the same.
        reach = errors * confidence.multiplier(counts[:, -1:], self.looks)
        reach[:, :p] = errors[:, :p] * confidence.multiplier(counts[:, :p], self.looks)
        low, high = means - reach, means + reach
        feasible = confidence.confirmed(counts[:, p:], low[:, p:], high[:, p:], *scorer.limits)
        is_bounded = (counts[:, :p] >= confidence.FEWEST_TRIALS).all(axis=1)
        feasible &= is_bounded | (p == 1)  # a lone objective with no bound merely ranks last
        bound = np.where(is_bounded, high[:, 0], _LARGEST)
        # A single trial has no scatter of its own, so the unconfirmed are compared by that of all.
        pooled = np.sqrt(squares.sum(axis=0) / np.maximum(freedom.sum(axis=0), 1))
        likely = _ONE_SIDED_95 * pooled / np.sqrt(np.maximum(counts, 1))
        worst = means + likely
        violation = scorer.total_violation((means - likely)[:, p:], worst[:, p:])
        scores = np.where(feasible, bound, violation)
        objective = np.where(counts[:, 0] > 0, worst[:, 0], np.inf)
        firsts = np.array([tally.first for tally in self.tallies])
        order = np.lexsort((firsts, objective, scores, ~feasible))
        self.tallies, self.feasible = [self.tallies[row] for row in order], bool(feasible.any())
        contenders = np.count_nonzero(feasible) if p > 1 else 0
        if contenders:
            verdict = self._judge_front(high[order[:contenders], :p], goal, evaluations, tried)
        else:
            is_new = self._lead(leader := self.tallies[0], evaluations)
            verdict = Verdict(not self.feasible, float(scores[order[0]]), leader.typical, is_new)
        kept = max(_TALLIES_IN_MEMORY, min(contenders, _MOST_CONTENDERS))
        for tally in self.tallies[kept:]:
            if (tally.count, tally.typical) != (1, tally.first):  # or else its trial says it all
                store.put_document(self._document(tally.first), asdict(tally))
        del self.tallies[kept:]
        return verdict

    def _judge_front(
        self, bounds: Floats, goal: list[float] | None, evaluations: int, tried: Container[int]
    ) -> Verdict:
        """Order the first tallies, whose bounds these are: the compromise, then as NSGA-II does."""
        tallies, order = self.tallies[: len(bounds)], crowded_order(bounds).tolist()
        members = order[: min(np.count_nonzero(nondominated(bounds)), _MOST_CONTENDERS)]
        balanced, is_new = FrontIndex(bounds[members]).compromises(goal), False
        best = min((tallies[r].first, r) for r in members if bounds[r].tolist() in balanced)[1]
        self.tallies[: len(bounds)] = [tallies[row] for row in dict.fromkeys([best, *order])]
        # A member is an improvement once: when it adds enough to those that have been one.
        for row in members:
            if tallies[row].first in tried and tallies[row].has_led < Lead.FEASIBLE:
                led = bounds[[tally.has_led == Lead.FEASIBLE for tally in tallies]]
                if FrontIndex(led[nondominated(led)]).gain(bounds[row]) >= LEAST_GAIN:
                    is_new = self._lead(tallies[row], evaluations)
        front = FrontSummary(len(members), bounds[best].tolist(), 0.0)
        return Verdict(False, front.compromise[0], tallies[best].typical, is_new, front)

    def _lead(self, leader: Tally, evaluations: int) -> bool:
        """Take note that it leads, and return whether it has never come so far."""
        lead = Lead.FEASIBLE if self.feasible else Lead.UNCONFIRMED
        is_new, leader.has_led = leader.has_led < lead, max(leader.has_led, lead)
        if self.feasible and leader.counts[0]:
            self._extend_trail(leader, evaluations)
        return is_new

    def _extend_trail(self, leader: Tally, evaluations: int) -> None:
        if self.trail and self.trail[-1][1] == leader.first:
            evaluations = int(self.trail.pop()[0])
        if len(self.trail) >= _LONGEST_TRAIL:
            self.trail = self.trail[::2]
        error = leader.standard_error(0) or 0.0
        self.trail.append([evaluations, leader.first, leader.means[0], error])

    def _document(self, first: int) -> str:
        return f"tally {first}" + (f" after {self.predecessors}" if self.predecessors else "")

    def _recalled(
        self, store: Store, scorer: Scorer, empty: Tally, first_just_ended: bool
    ) -> Tally:
        """The tally of a design not in memory: as it was put aside, or of its first trial."""
        if body := store.document(self._document(empty.first)):
            return Tally(**body)
        if not first_just_ended and store.trials([empty.first])[0].state == COMPLETE:
            known = stored_results(store, scorer, [empty.first])
            empty.add(empty.first, _rows(known)[0], bool(known.feasible[0]), len(scorer.signs))
        return empty


def _rows(results: Results) -> Floats:
    """In the columns of a `Tally`."""
    objectives = results.f if results.objectives is None else results.objectives
    return np.column_stack([objectives, results.c])
