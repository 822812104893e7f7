"""Keeping a study's state machine: in memory, or in a store from which it can be loaded again."""

from abc import ABC, abstractmethod
from typing import Any

from cga_service.model.errors import StoreError
from cga_service.search.base import Algorithm, Task
from cga_service.search.settings import create
from cga_service.study.description import StudyDescription
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.lifecycle.state_machine import StateMachine
from cga_service.study.proposals.driver import AlgorithmDriver, JournalingDriver
from cga_service.study.proposals.trial_factory import OnlyDesign
from cga_service.study.scoring import Scorer
from cga_service.study.storage.base import RESCUE_REMEDY, Store
from cga_service.study.storage.locations import StoreLocation
from cga_service.study.storage.memory import MemoryStore

# These names are part of the store's format.
DESCRIPTION, PROGRESS = "header", "progress"

_OPEN_ENDED_BUDGET = 100_000
"""What an algorithm's schedules plan for when the study has no budget."""
_COEFFICIENT_SPACING = 1.005
"""The evaluations grow by this factor between two samples of the penalty coefficients, so even a
very long study keeps only a few thousand."""


class Persistence(ABC):
    """Owns a state machine, and keeps its changes. `GroupCommit` makes the calls, one at a time."""

    location: StoreLocation | None = None
    """`None` for a study in memory, which has nothing to commit."""
    machine: StateMachine
    _task: Task

    @abstractmethod
    def current(self, now: float) -> StateMachine:
        """The state machine, loaded again if the last transaction was rolled back."""

    def description_changed(self) -> None:
        """Take note that the machine's description was replaced."""
        self._task.budget = _planned_budget(self.machine.description)

    @abstractmethod
    def commit(self) -> None:
        """Make every change so far durable."""

    @abstractmethod
    def rollback(self) -> None:
        """Drop what is not committed."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the store."""


class MemoryPersistence(Persistence):
    """For a study with no store. Each change is final at once, so most methods do nothing."""

    def __init__(self, description: StudyDescription) -> None:
        problem = description.problem
        scorer = Scorer(problem)
        task = self._task = _task(description, scorer)
        store = MemoryStore(len(problem.variables), len(problem.outputs))
        # Holding `self`, the builder would make a cycle that keeps a dropped study in memory.
        driver = AlgorithmDriver(lambda: _new_algorithm(description, task), store, scorer)
        self.machine = StateMachine(description, scorer, store, Progress(), driver)

    def current(self, now: float) -> StateMachine:
        return self.machine

    def commit(self) -> None:
        pass

    def rollback(self) -> None:
        pass

    def close(self) -> None:
        pass


class StorePersistence(Persistence):
    """The one writer of a durable store. The machine writes the trials, and this the rest."""

    location: StoreLocation
    _committed_stop_reason: str | None

    def __init__(
        self, location: StoreLocation, new: StudyDescription | None, keep_leases: bool, now: float
    ) -> None:
        """Open the store. If there is none, make it from `new`."""
        self.location = location
        self._store = location.open_writer(None if new is None else lambda: first_documents(new))
        try:
            self._load(now, keep_timed=keep_leases, keep_untimed=False)
        except BaseException:
            self._store.close()
            raise

    def current(self, now: float) -> StateMachine:
        was_away = self._store.confirm_writer()
        if self._needs_loading:
            self._load(now, keep_timed=True, keep_untimed=True)
        if was_away:  # no heartbeat could be taken meanwhile, which is no worker's fault
            self.machine.heartbeat(list(self.machine.leases.held))
        return self.machine

    def description_changed(self) -> None:
        super().description_changed()
        self._store.put_document(DESCRIPTION, self.machine.description.to_dict())
        self._driver.take_snapshot()  # the journal's calls were made under the old budget

    def commit(self) -> None:
        store, progress = self._store, self.machine.progress
        self._driver.flush()
        if not store.has_uncommitted_writes and progress.stop_reason == self._committed_stop_reason:
            return  # only the elapsed time has changed, which is not worth a sync
        if progress.evaluations > progress.coefficients_sampled_at * _COEFFICIENT_SPACING:
            progress.coefficients_sampled_at = progress.evaluations
            values = self._driver.algorithm.coefficients()
            if values is not None and len(values):
                store.put_coefficients(progress.evaluations, values)
        store.put_document(PROGRESS, progress.to_dict())
        store.commit()
        self._committed_stop_reason = progress.stop_reason

    def rollback(self) -> None:
        self._needs_loading = True
        self._store.rollback()

    def close(self) -> None:
        try:
            if not self._needs_loading and self._driver.has_calls_since_snapshot:
                self._driver.take_snapshot()
                self.commit()
        except StoreError:  # the journal serves as well as a snapshot, so a full disk may pass
            self.rollback()
        finally:
            self._store.close()

    def _load(self, now: float, *, keep_timed: bool, keep_untimed: bool) -> None:
        """Build the machine from the last commit.

        A pending trial is handed out again, unless its kind of lease is kept: `keep_timed` for
        those that expire, and `keep_untimed` for those that do not.
        """
        self._needs_loading = True
        store = self._store
        description, progress = read_state(store, self.location)
        scorer = Scorer(description.problem)
        task = self._task = _task(description, scorer)
        self._driver = JournalingDriver(lambda: _new_algorithm(description, task), store, scorer)
        if not self._driver.restore(str(self.location)):
            progress.tickets, progress.waiting_repeats = 0, {}
        machine = self.machine = StateMachine(description, scorer, store, progress, self._driver)
        taken_back = []
        for trial in store.open_trials():
            machine.attempts.restore(trial)
            if trial.lease and (keep_untimed if trial.lease.seconds is None else keep_timed):
                machine.leases.grant([trial.id], trial.lease)
            else:
                machine.leases.waiting[trial.id] = None
                if trial.lease:
                    cause = "its study was closed or killed"
                    machine.attempts.record(trial.id, trial.lease, "interrupted", cause, now)
                    taken_back.append(trial.id)
        machine.attempts.store_holders(taken_back)
        machine.outages.restore()
        self._committed_stop_reason = progress.stop_reason
        self.commit()
        self._needs_loading = False


def read_state(store: Store, location: StoreLocation) -> tuple[StudyDescription, Progress]:
    """A stored study's description and counts."""
    try:
        description = StudyDescription.from_dict(store.document(DESCRIPTION))
        return description, Progress.from_dict(store.document(PROGRESS))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        reason = f"the store is damaged: {error}"
        raise StoreError(reason, place=location, remedy=RESCUE_REMEDY) from None


def first_documents(description: StudyDescription) -> dict[str, Any]:
    MemoryPersistence(description)  # whatever the algorithm refuses must leave no store behind
    return {DESCRIPTION: description.to_dict(), PROGRESS: Progress().to_dict()}


def resume_from_trials(store: Store, description: StudyDescription, scorer: Scorer) -> None:
    """Give a store that has no algorithm's state one that has been shown its trials."""
    task = _task(description, scorer)
    JournalingDriver(lambda: _new_algorithm(description, task), store, scorer).start_from_trials()


def _new_algorithm(description: StudyDescription, task: Task) -> Algorithm:
    if not task.n:
        return OnlyDesign()
    return create(description.algorithm, task, description.options.seed or 0)


def _task(description: StudyDescription, scorer: Scorer) -> Task:
    return scorer.space.task(_planned_budget(description), noisy=bool(description.options.noisy))


def _planned_budget(description: StudyDescription) -> int:
    return description.options.budget or _OPEN_ENDED_BUDGET
