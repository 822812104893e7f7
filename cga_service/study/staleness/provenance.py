"""What another study is to be told of the models behind a stored study's trials."""

from cga_service.model.trial import Trial
from cga_service.study.description import StudyDescription
from cga_service.study.staleness.ledger import Ledger
from cga_service.study.storage.base import Store


class Provenance:
    def __init__(self, store: Store, description: StudyDescription) -> None:
        ledger = Ledger.read(store, description)
        self._standing = ledger.standing
        self._untested = {
            trial_id: shelf.models
            for shelf in ledger.shelves
            if not shelf.differs
            for trial_id in store.members(shelf.name)
        }

    def is_stale(self, trial: Trial) -> bool:
        """Whether a test has found that. A trial that awaits its test may stand elsewhere."""
        return trial.stale and trial.id not in self._untested

    def model(self, trial: Trial) -> str | None:
        """The one that gave it. A trial from before format 3 has the earliest that it stood for."""
        return trial.model or next(reversed(self._agreeing(trial)), None)

    def latest_model(self, trial: Trial) -> str | None:
        """The last that a test found to give its objectives and constrained outputs."""
        return next(iter(self._agreeing(trial)), trial.model)

    def _agreeing(self, trial: Trial) -> list[str]:
        return self._untested.get(trial.id, []) if trial.stale else self._standing
