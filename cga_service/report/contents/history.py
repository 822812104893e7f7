"""What a page needs of a study's trials, read once: a few numbers for each, and some designs."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from cga_service.model.problem import Problem
from cga_service.model.trial import Estimate, Trial
from cga_service.report.contents.causes import Causes
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.pareto import nondominated
from cga_service.study.reader import ReadOnlyStudy, TrialColumns
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import COMPLETE

# How many designs are kept for `History.sample`, `History.elite` and `History.early`.
_SAMPLE_SIZE, _ELITE_SIZE, _EARLY_SIZE = 1500, 20, 200


@dataclass
class _Table:
    """Arrays with one row per trial."""

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def take(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass
class Events(_Table):
    """Ended trials, in no order."""

    states: Ints
    evaluations: Ints
    feasible: Bools
    scores: Floats
    """As `Scorer.scores`: the objective to minimise if feasible, or else the total violation."""
    broken: Bools
    """One column per constraint."""
    workers: Ints
    """Indices into `History.workers`."""
    started: Floats
    ended: Floats
    objectives: Floats
    """One column per objective, in the sign that is minimised. One objective needs no column."""


@dataclass
class Designs(_Table):
    ids: Ints
    states: Ints
    evaluations: Ints
    feasible: Bools
    codes: Floats
    values: Floats
    """In the order of `Problem.outputs`."""


class History:
    """Each `update` reads only the trials that ended since the last."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.causes = Causes()
        self.workers: dict[str, int] = {}
        self._scorer = Scorer(problem)
        none, floats, flags = np.empty(0, np.int64), np.empty(0), np.empty(0, bool)
        broken = np.empty((0, len(problem.constraints)), bool)
        objectives = np.empty((0, len(problem.objectives) if problem.has_several_objectives else 0))
        self.events = Events(none, none, flags, floats, broken, none, floats, floats, objectives)
        codes, values = (
            np.empty((0, len(names))) for names in (problem.variables, problem.outputs)
        )
        self.sample = Designs(none, none, none, flags, codes, values)
        """All the trials of a small study, and an even draw from a large one."""
        self.elite = self.sample
        """The best feasible trials. With several objectives, the whole front, shuffled."""
        self.estimates: dict[int, Estimate] | None = None
        """Of a noisy study's front, by its members' ids. `elite` then holds their means."""
        self.early = self.sample
        """The first complete trials, which show how widely each output ranges."""
        self.stale = none
        """A sample of the stale trials' ids. Nothing else here counts those trials."""
        self.negative = np.zeros(len(problem.outputs), bool)
        """Whether each output has ever been below 0."""
        self.table_rows: dict[tuple[str, ...], dict[int, list[Any]]] = {}
        """The last page's table of trials: under the names of its outputs, each row by its id."""
        self._last: tuple[int, float | None] = (0, None)
        self._open: set[int] = set()
        self._reopened = 0

    def belongs_to(self, study: ReadOnlyStudy) -> bool:
        """Whether this is still the same study, and every trial that was read still stands."""
        last, ended = self._last
        found = study.trials(after=max(last - 1, 0), limit=1)
        same = not last or [trial.ended for trial in found] == [ended]
        return same and study.problem == self.problem and study.reopened() == self._reopened

    def update(self, study: ReadOnlyStudy) -> Self:
        if not self._last[0]:
            self._reopened = study.reopened()
        is_noisy_front = study.options.noisy and self.problem.has_several_objectives
        parts, front = [self.events], study.front if is_noisy_front else None
        if late := study.ended_among(self._open):
            self._open -= set(late.ids.tolist())
            parts.append(self._take(study, late))
        for block in study.blocks(self._last[0]):
            passed = np.arange(self._last[0] + 1, block.ids[-1])
            self._open.update(passed[~np.isin(passed, block.ids)].tolist())
            self._last = int(block.ids[-1]), float(block.ended[-1])
            parts.append(self._take(study, block))
        self.events = Events.join(parts)
        if front is not None:
            self._keep_means(study, front)
        return self

    def _keep_means(self, study: ReadOnlyStudy, front: list[Trial]) -> None:
        """Put the study's own front in the place of that of single trials, which is luck."""
        found = self.estimates = {trial.id: trial.estimate for trial in front if trial.estimate}
        self.elite = self.elite.take(slice(0))
        if block := study.ended_among(found):
            ids, names, confirmed = block.ids, self.problem.outputs, np.ones(len(found), bool)
            means = np.array([[found[key].means[name] for name in names] for key in ids.tolist()])
            members = Designs(ids, block.states, block.evaluations, confirmed, block.codes, means)
            self.elite = members.take(np.argsort(_shuffled(ids)))

    def _take(self, study: ReadOnlyStudy, block: TrialColumns) -> Events:
        if block.stale.any():
            ids = np.append(self.stale, block.ids[block.stale])
            self.stale = ids[np.argsort(_shuffled(ids))[:_SAMPLE_SIZE]]
            if not (standing := study.ended_among(block.ids[~block.stale].tolist())):
                return self.events.take(slice(0))
            block = standing
        results = block.results
        self.causes.add(block)
        self.negative |= (block.values < 0).any(axis=0)
        self._keep_designs(block)
        for name in dict.fromkeys(block.workers):
            self.workers.setdefault(name or "", len(self.workers))
        none_feasible, scores = self._scorer.scores(results)
        if not none_feasible:
            scores[~results.feasible] = np.inf  # how close they came no longer matters
        return Events(
            block.states,
            block.evaluations,
            results.feasible,
            scores,
            (results.v > 0) & ~results.failed[:, None],
            np.array([self.workers[name or ""] for name in block.workers]),
            block.started,
            block.ended,
            self._scorer.objectives(block.values)[:, : self.events.objectives.shape[1]],
        )

    def _keep_designs(self, block: TrialColumns) -> None:
        feasible = block.results.feasible
        new = Designs(
            block.ids, block.states, block.evaluations, feasible, block.codes, block.values
        )
        pool = Designs.join([self.sample, new])
        self.sample = pool.take(np.argsort(_shuffled(pool.ids))[:_SAMPLE_SIZE])
        pool = Designs.join([self.elite, new.take(feasible)])
        if self.problem.has_several_objectives:
            front = pool.take(nondominated(self._scorer.objectives(pool.values)))
            self.elite = front.take(np.argsort(_shuffled(front.ids)))
        else:
            order = np.lexsort((pool.ids, pool.values[:, 0] * self.problem.sign))
            self.elite = pool.take(order[:_ELITE_SIZE])
        pool = Designs.join([self.early, new.take(block.states == COMPLETE)])
        self.early = pool.take(np.argsort(pool.ids)[:_EARLY_SIZE])


def _shuffled(ids: Ints) -> Any:
    """Keys that shuffle ids the same way every time, so a live page's sample does not flicker."""
    keys = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (keys ^ (keys >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
