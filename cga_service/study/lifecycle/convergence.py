"""The rule `stop_when_converged`."""

import numpy as np

from cga_service.study.description import StudyDescription
from cga_service.study.explaining.standing import Standing
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import Store

_GROWTH = 0.05
"""An analysis reads every trial, so the next waits for this share more, or n + 2 evaluations."""


def stop_if_converged(
    description: StudyDescription, progress: Progress, store: Store, scorer: Scorer
) -> None:
    n, new = scorer.space.n, progress.evaluations - progress.analysed_at
    if not (n and progress.best) or progress.best.infeasible or description.is_sample:
        return
    if new >= max(n + 2, _GROWTH * progress.analysed_at) or (new and progress.has_converged):
        from cga_service.study.explaining.explain import analyse  # it loads a solver

        standing = Standing.of(progress, store, scorer)
        with np.errstate(all="ignore"):
            analysis = analyse(description, scorer, standing, store.ended_after, store.trials)
            progress.has_converged = bool(analysis.has_converged())
        progress.analysed_at = progress.evaluations
    if progress.has_converged:
        progress.stop_reason = "converged"
