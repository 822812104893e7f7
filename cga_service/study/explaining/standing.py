"""How a study stands at the one moment that an explanation is of."""

from typing import NamedTuple, Self

from cga_service.model.trial import Trial
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import Store


class Standing(NamedTuple):
    best: Trial | None
    feasible: bool
    """As the study judges it, which for a noisy one is not by that single trial."""
    trials: int
    evaluations: int
    results: int
    """Complete and failed trials, with those that were given."""
    since_new_best: int
    all_tried: bool
    stale: int

    @classmethod
    def of(cls, progress: Progress, store: Store, scorer: Scorer) -> Self:
        best = progress.best
        return cls(
            scorer.trials(store, store.trials([best.id]))[0] if best else None,
            bool(best and not best.infeasible),
            progress.trials,
            progress.evaluations,
            max(progress.complete + progress.failed - progress.stale, 0),
            progress.evaluations - progress.improved_at,
            progress.exhausted and not progress.pending,
            progress.stale,
        )
