"""Trials as the search sees them, where a limit on the largest of many rows is a limit on each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cga_service.analysis.digest import Digest, places_within
from cga_service.model.trial import Trial
from cga_service.search.base import Ints, Results
from cga_service.search.formulas.outputs import ModelledOutputs
from cga_service.study.scoring import Scorer


def results_of(scorer: Scorer, trials: Sequence[Trial]) -> Results:
    problem = scorer.problem
    codes = [problem.codes(trial.design) for trial in trials]
    values = [[trial.outputs.get(name, math.nan) for name in problem.outputs] for trial in trials]
    failed = np.array([trial.state != "complete" for trial in trials])
    return scorer.results(np.array(codes), np.array(values, dtype=float), failed)


class Pieces:
    """Of a study without noise. Where no constraint has a kink, they are the declared outputs."""

    def __init__(self, scorer: Scorer, best: Trial) -> None:
        self._scorer, self._best, self._task = scorer, best, scorer.space.task(0)
        self._outputs = ModelledOutputs(self._task)
        self._take([best])
        self._kept: Ints | slice = slice(None)

    @property
    def has_kinks(self) -> bool:
        return self._outputs.task(self._task).m > self._task.m

    @property
    def constraints(self) -> Ints:
        """For each piece, its constraint's number."""
        layout, p = self._outputs.layout, self._task.objectives
        return (layout.places[p:] - p if layout else np.arange(self._task.m))[self._kept]

    def check(self, pages: Iterable[Sequence[Trial]]) -> None:
        """Give up the pieces that do not hold for these trials."""
        for page in pages if self.has_kinks else ():
            self._take(page)

    def keep_nearest(self, count: int) -> None:
        """Of each constraint, only so many pieces: those nearest its limit at the best design."""
        task, c = self._outputs.task(self._task), self.results([self._best]).c[0]
        order = np.argsort(np.minimum(c - task.lower, task.upper - c), kind="stable")
        self._kept = np.sort(order[places_within(self.constraints[order]) < count])

    def new_digest(self) -> Digest:
        """About the best design, for `results`."""
        task = self._outputs.task(self._task).with_constraints(self._kept)
        return Digest(task, self.results([self._best]), count=1)

    def results(self, trials: Sequence[Trial]) -> Results:
        if not self.has_kinks:
            return results_of(self._scorer, trials)
        results = self._outputs.of_pieces(self._with_inputs(trials))
        return replace(results, c=results.c[:, self._kept], v=results.v[:, self._kept])

    def _take(self, trials: Sequence[Trial]) -> None:
        results = self._with_inputs(trials)
        for x, inputs in zip(results.x, results.inputs or (), strict=False):
            self._outputs.take(x, inputs)

    def _with_inputs(self, trials: Sequence[Trial]) -> Results:
        results, codes = results_of(self._scorer, trials), self._scorer.problem.codes
        if formulas := self._task.formulas:
            results.inputs = [formulas.read(codes(trial.design), trial.outputs) for trial in trials]
        return results
