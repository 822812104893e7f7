"""Summing a study up anew, after trials have become stale or have ceased to be."""

import numpy as np

from cga_service.study.judging.judge import Judge
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.proposals.trial_factory import TrialFactory
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import COMPLETE, Store, ended_pages


def recount(
    store: Store,
    scorer: Scorer,
    progress: Progress,
    judge: Judge,
    factory: TrialFactory,
    noisy: bool,
) -> None:
    """Make the best, the front, the counts and the known designs those of the trials that stand."""

    def remember(ids: list[int]) -> None:
        keys = scorer.space.keys(store.designs(ids)[0])
        store.remember_designs(keys, ids)
        progress.redundant -= len(set(store.find_designs(keys)).intersection(ids))

    improved_at, evaluations = progress.improved_at, 0
    progress.stale, progress.redundant = 0, progress.trials
    judge.forget()
    store.forget_designs()
    for page in ended_pages(store):
        progress.stale += int(np.count_nonzero(page.stale))
        if not len(rows := np.flatnonzero(~page.stale)):
            continue
        remember(page.ids[rows].tolist())
        # Under noise the lead changes hands, and the report shows when.
        for batch in rows[:, None] if noisy else [rows]:
            codes = page.codes[batch]
            results = scorer.results(codes, page.values[batch], page.states[batch] != COMPLETE)
            evaluations = max(evaluations, int(page.evaluations[batch].max()))
            judge.take(page.ids[batch].tolist(), codes, results, evaluations)
    if pending := [trial.id for trial in store.open_trials()]:
        remember(pending)
    progress.improved_at, progress.last_success = improved_at, 0
    progress.reopened += 1
    factory.designs_changed()
