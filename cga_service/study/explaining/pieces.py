"""Trials as the search sees them, where a limit on the largest of many rows is a limit on each."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cga_service.analysis.digest import Digest
from cga_service.model.trial import Trial
from cga_service.search.base import Ints, Results
from cga_service.search.formulas.outputs import Outputs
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
        self._outputs = Outputs(self._task)
        self._take([best])

    @property
    def has_kinks(self) -> bool:
        return len(self.constraints) > self._task.m

    @property
    def constraints(self) -> Ints:
        """For each piece, its constraint's number."""
        layout, p = self._outputs.layout, self._task.objectives
        return layout.places[p:] - p if layout else np.arange(self._task.m)

    def check(self, pages: Iterable[Sequence[Trial]]) -> None:
        """Give up the pieces that do not hold for these trials."""
        for page in pages if self.has_kinks else ():
            self._take(page)

    def new_digest(self) -> Digest:
        """About the best design, for `results`."""
        return Digest(self._outputs.task(self._task), self.results([self._best]), count=1)

    def results(self, trials: Sequence[Trial]) -> Results:
        if not self.has_kinks:
            return results_of(self._scorer, trials)
        return self._outputs.of_pieces(self._with_inputs(trials))

    def _take(self, trials: Sequence[Trial]) -> None:
        results = self._with_inputs(trials)
        for x, inputs in zip(results.x, results.inputs or (), strict=False):
            self._outputs.take(x, inputs)

    def _with_inputs(self, trials: Sequence[Trial]) -> Results:
        results, codes = results_of(self._scorer, trials), self._scorer.problem.codes
        if formulas := self._task.formulas:
            results.inputs = [formulas.read(codes(trial.design), trial.outputs) for trial in trials]
        return results
