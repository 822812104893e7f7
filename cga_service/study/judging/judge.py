"""Judging designs by their trials: which one is the best, and which are on the front."""

import math
from collections.abc import Container

import numpy as np

from cga_service.model.trial import Trial, by_means
from cga_service.search.base import Floats, Results
from cga_service.study.description import StudyDescription
from cga_service.study.judging.evidence import Evidence
from cga_service.study.judging.front import LEAST_GAIN, Front, FrontSummary, front_ids
from cga_service.study.lifecycle.progress import Best, Progress
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import Store


class Judge:
    """Keeps `Progress.best` and what goes with it, over the trials that it has been shown."""

    def __init__(
        self, description: StudyDescription, scorer: Scorer, store: Store, progress: Progress
    ) -> None:
        self._description, self._scorer = description, scorer
        self._store, self._progress = store, progress
        of_trials = description.problem.has_several_objectives and not description.options.noisy
        self._front = Front(store, scorer) if of_trials else None

    def redescribe(self, description: StudyDescription) -> None:
        """Take new limits. Another target may call for another compromise."""
        self._description = description
        if self._front and self._progress.front:
            self._recommend(self._front, self._progress.front.gain)
        elif self._progress.evidence and self._progress.front:
            self._weigh(self._progress.evidence, self._progress.evaluations, tried=())

    def take(self, ids: list[int], codes: Floats, results: Results, evaluations: int) -> None:
        """Count trials that had ended in the store by this count of evaluations."""
        self._progress.feasible += int(np.count_nonzero(results.feasible))
        if self._description.options.noisy:
            evidence = self._progress.evidence = self._progress.evidence or Evidence()
            tried = evidence.take(self._store, self._scorer, ids, codes, results)
            improved = self._weigh(evidence, evaluations, tried)
        elif self._front and (self._front.size or results.feasible.any()):
            improved = self._update_front(self._front, ids, results)
        else:
            improved = self._update_best(ids, results)
        if improved:
            self._progress.improved_at = evaluations

    def forget(self) -> None:
        """Start again, as if it had been shown no trial."""
        progress = self._progress
        if self._front:
            self._front.clear()
        if progress.evidence:
            progress.evidence = progress.evidence.successor()
        progress.feasible, progress.best, progress.front = 0, None, None

    def _weigh(self, evidence: Evidence, evaluations: int, tried: Container[int]) -> bool:
        """As `_update_best`, for a noisy study, whose designs can also lose their places."""
        progress, goal = self._progress, self._description.goal
        if verdict := evidence.judge(self._store, self._scorer, goal, evaluations, tried):
            progress.best = Best(verdict.infeasible, verdict.score, verdict.id)
            progress.front = verdict.front
        return bool(verdict and verdict.is_new)

    def _update_front(self, front: Front, ids: list[int], results: Results) -> bool:
        """As `_update_best`, for several objectives, once a trial is feasible."""
        if results.objectives is None or not results.feasible.any():
            return False
        progress, rows = self._progress, np.flatnonzero(results.feasible)
        measure = self._description.options.stall is not None
        gain = front.take([ids[row] for row in rows], results.objectives[rows], measure=measure)
        if gain is None:
            return False
        gain += progress.front.gain if progress.front else 0.0
        improved = gain >= LEAST_GAIN
        self._recommend(front, 0.0 if improved else gain)
        return improved

    def _recommend(self, front: Front, gain: float) -> None:
        trial_id, objectives = front.compromise(self._description.goal)
        self._progress.best = Best(False, objectives[0], trial_id)
        self._progress.front = FrontSummary(front.size, objectives, gain)

    def _update_best(self, ids: list[int], results: Results) -> bool:
        """Return whether that was an improvement."""
        progress, old = self._progress, self._progress.best
        if old and not old.infeasible and results.least_feasible() > old.score:
            return False
        infeasible, scores = self._scorer.scores(results)
        lowest = float(scores[scores.argmin()])
        if lowest == math.inf or (old and (infeasible, lowest) > old.merit):
            return False
        # The lowest id wins a tie, so the order of results does not pick the best.
        new = Best(infeasible, lowest, min(ids[row] for row in np.flatnonzero(scores == lowest)))
        progress.best = min(new, old or new)
        return old is None or new.merit < old.merit


def front_trials(store: Store, scorer: Scorer, progress: Progress) -> list[Trial]:
    """The members, the best in the first objective first, and then in the next."""
    if not progress.front:
        return []
    tallies = progress.evidence.tallies[: progress.front.size] if progress.evidence else []
    ids = [tally.typical for tally in tallies] or front_ids(store)
    members, problem = scorer.trials(store, store.trials(ids)), scorer.problem
    for place, tally in enumerate(tallies):
        members[place] = tally.judged(members[place], problem, feasible=True)
    points = np.array([[*by_means(member, problem).objectives.values()] for member in members])
    return [members[row] for row in np.lexsort((ids, *scorer.objectives(points).T[::-1]))]
