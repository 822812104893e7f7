"""The rules for results and workers of another model than the study's.

Such results are stale from the moment that the study meets them, so that none is ever given as the
answer. They stand again only if a test shows that the two models agree.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cga_service.model.errors import ConflictError
from cga_service.search.pareto import nondominated, spread_over
from cga_service.study.description import StudyDescription
from cga_service.study.judging.judge import Judge
from cga_service.study.lifecycle.leases import Leases, Stopwatch
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.proposals.trial_factory import TrialFactory
from cga_service.study.scoring import Scorer
from cga_service.study.staleness.ledger import Ledger, Shelf
from cga_service.study.staleness.model_test import Finding, ModelTest, choose_specimens
from cga_service.study.staleness.recount import recount
from cga_service.study.starts import CheckedResult, CheckedStart
from cga_service.study.storage.base import COMPLETE, Lease, Store, StoredColumns, ended_pages
from cga_service.system.events import EventLog

_log = EventLog(__name__)

_GUIDES_PER_OBJECTIVE = 3
"""So many members of a stale front are simulated again, to start the search from."""
_REMEMBERED_ANSWERS = 20
_PATIENCE = 10.0
"""Seconds for which a test waits for a worker, before one with another model takes over."""


class Answer(NamedTuple):
    """What came of a design that was handed out for a test. With no result, it is handed back."""

    test: ModelTest
    trial: int
    result: CheckedResult | None


class Models:
    """A test's designs are handed out under their old trials' ids, and so add nothing to the study.

    After a change to the trials or to the ledger, the caller calls `carry_on`.
    """

    def __init__(
        self,
        description: StudyDescription,
        scorer: Scorer,
        store: Store,
        progress: Progress,
        judge: Judge,
        factory: TrialFactory,
        stopwatch: Stopwatch,
    ) -> None:
        self._scorer, self._store, self._progress = scorer, store, progress
        self._judge, self._factory, self._stopwatch = judge, factory, stopwatch
        self._name, self._noisy = description.name, bool(description.options.noisy)
        self.ledger = Ledger.read(store, description)
        self.leases: dict[str, Leases] = {}
        """Of each test, by its model. They are not stored: after a restart it hands out anew."""
        self._failed: dict[str, str | None] = {}
        """Why a worker's model failed its test, until the worker has been told."""
        self._needs_recount = False
        self._last_advance = stopwatch.seconds

    def change(self, model: str, *, trusted: bool) -> None:
        """Make this the study's model. If `trusted`, the results that may stand do so untested."""
        ledger = self.ledger
        if model != ledger.own:
            former, returning = ledger.standing, ledger.shelf_of(model)
            ledger.own, ledger.agreeing = model, [name for name in former if name != model]
            ledger.tests, self.leases = [], {}
            if former and model not in former and not trusted:
                self._shelve_all(former, differs=bool(returning and returning.differs))
            if returning:
                self._restore(returning)
        for shelf in [shelf for shelf in ledger.shelves if trusted and not shelf.differs]:
            self._restore(shelf)

    def stand_or_shelve(
        self, ids: list[int], model: str | None, *, stale: bool, trusted: bool
    ) -> bool:
        """Let trials that have just ended stand, or else shelve them. Say if the ledger changed.

        Args:
            stale: The study that they come from had found that they are.
        """
        ledger, shelf = self.ledger, self.ledger.shelf_of(model)
        if model in ledger.standing or not (model or stale):
            return False
        if model and not (stale or shelf) and (trusted or ledger.own is None):
            ledger.agreeing.append(model)
        else:
            self._shelve(ids, shelf or ledger.new_shelf([model] if model else [], differs=stale))
        return True

    def unshelve(self, ids: list[int]) -> None:
        """Take note that these trials have been reopened, which the algorithm cannot unlearn."""
        for shelf in self.ledger.shelves:
            if gone := sorted(set(self._store.members(shelf.name)).intersection(ids)):
                self._store.change_set(shelf.name, [], gone)
                shelf.size -= len(gone)
                self._needs_recount = True
        self.ledger.search_is_outdated = True

    def carry_on(self) -> None:
        """Start the next test that is due. If there is none, let the search go on."""
        ledger, progress = self.ledger, self._progress
        self._last_advance = self._stopwatch.seconds
        while ledger.own and not ledger.test_by(None) and (untested := self._untested()):
            shelf = untested[0]
            if specimens := choose_specimens(
                shelf.pages(self._store), shelf.best, self._store, self._scorer
            ):
                ledger.tests.append(ModelTest(ledger.own, shelf.number, specimens))
            else:  # nothing can show that they differ, and so nothing is known of their models
                shelf.models = []
                self._restore(shelf)
        if self._needs_recount:
            self._needs_recount = False
            recount(self._store, self._scorer, progress, self._judge, self._factory, self._noisy)
            self._factory.queue([])
        progress.untested = sum(shelf.size for shelf in self._untested())
        if ledger.search_is_outdated and not progress.untested:
            ledger.search_is_outdated = False
            self._factory.restart_search()
        ledger.write(self._store)

    def refusal(self, model: str | None, *, is_told: bool) -> ConflictError | None:
        """Why a worker with this model gets no trials, if it is not to wait for them.

        Once a worker `is_told` that its model fails, another with the same is tested anew.
        """
        if self.ledger.stands(model):
            return None
        if model in self._failed:
            cause = self._failed.pop(model) if is_told else None
            return ConflictError(
                f"this worker's model is not the study's, and fails on designs that worked: {cause}"
            )
        if (shelf := self.ledger.shelf_of(model)) and shelf.differs:
            return ConflictError(
                "this worker's model gives other results than the study's",
                remedy="give it the other workers' files; or, if its own are the right ones, "
                "`cga worker --resume` makes them the study's",
            )
        return None

    def test_for(self, model: str | None) -> ModelTest | None:
        """The test that this worker is to take part in. For a new model, that starts one."""
        ledger, progress = self.ledger, self._progress
        is_new = not (ledger.stands(model) or ledger.test_by(model) or ledger.shelf_of(model))
        if model and is_new and progress.best and not progress.untested:
            pages, best = self._standing_pages(), progress.best.id
            if specimens := choose_specimens(pages, best, self._store, self._scorer):
                ledger.tests.append(ModelTest(model, None, specimens))
                ledger.write(self._store)
        return ledger.test_by(model)

    def hand_out(self, test: ModelTest, count: int, lease: Lease) -> list[int]:
        leases = self.leases.setdefault(test.model, Leases(self._stopwatch))
        if (answered := leases.answered(lease.request)) is not None:
            return answered
        ids = [key for key in test.wanted if key not in leases.held][:count]
        leases.grant(ids, lease)
        if first := [test.wanted[key] for key in ids if not test.wanted[key].was_handed_out]:
            for specimen in first:
                specimen.was_handed_out = True
            self.ledger.write(self._store)
        return ids

    def is_test_attended(self) -> bool:
        """Whether a worker of the study's model is at its test, or may be about to ask for it."""
        if not self._progress.untested:
            return False
        is_held = any(leases.held for leases in self.leases.values())
        return is_held or self._stopwatch.seconds < self._last_advance + _PATIENCE

    def heartbeat(self, trial_id: int) -> bool:
        """Renew the leases of a design under test, and say whether it is one."""
        for leases in self.leases.values():
            if trial_id in leases.held:
                leases.renew(trial_id)
        return any(trial_id in test.wanted for test in self.ledger.tests)

    def expire(self) -> None:
        for leases in self.leases.values():
            leases.close(leases.overdue())

    def take(self, answer: Answer) -> list[CheckedStart]:
        """Return what the study is to add: the test's results, if they replace stale ones."""
        test, trial_id, result = answer
        if leases := self.leases.get(test.model):
            leases.close([trial_id])
        if result is None or test not in self.ledger.tests:
            return []
        answers = [*self.ledger.last_answers.items(), (str(trial_id), result)]
        self.ledger.last_answers = dict(answers[-_REMEMBERED_ANSWERS:])
        if not (finding := test.take(trial_id, result, self._store, self._noisy)):
            return []
        if test.shelf is None:
            self._conclude_for_worker(test, finding)
            return []
        return self._conclude(test, finding)

    def _conclude(self, test: ModelTest, finding: Finding) -> list[CheckedStart]:
        progress = self._progress
        shelf = next(shelf for shelf in self.ledger.shelves if shelf.number == test.shelf)
        if finding == "fail":
            progress.stop_reason = "failures"
            progress.stop_message = (
                "the model has changed, and fails on designs that worked before. That cost no "
                "budget, and a resume tests it again. If they are meant to fail, use "
                f"another store: {test.fault}"
            )
            test.start_again()
            return []
        if finding == "agree":
            message = f"{self._name}: the outputs are the same, so {shelf.size:,} results stand"
            if progress.failed:
                message += ". If the edit mends the trials that failed, `cga retry` reopens them"
            _log.info("results_stand", message, study=self._name, results=shelf.size)
            self._restore(shelf)
            return []
        message = f"{self._name}: the outputs differ, so {shelf.size:,} results are stale"
        _log.warning("results_stale", message, study=self._name, results=shelf.size)
        self.ledger.tests.remove(test)
        shelf.differs = True
        self._search_anew()
        guides = self._front_of(shelf.pages(self._store))
        return guides + [
            CheckedStart(self._store.designs([specimen.id])[0][0].tolist(), result)
            for specimen in test.specimens
            for result in specimen.results
        ]

    def _conclude_for_worker(self, test: ModelTest, finding: Finding) -> None:
        self.ledger.tests.remove(test)
        if finding == "agree":
            self.ledger.agreeing.append(test.model)
        elif finding == "differ":
            self.ledger.new_shelf([test.model], differs=True)
        else:
            self._failed[test.model] = test.fault

    def _front_of(self, pages: Iterable[StoredColumns]) -> list[CheckedStart]:
        """Designs from all along the front of these trials, if there are several objectives."""
        scorer = self._scorer
        codes, points = np.empty((0, 0)), np.empty((0, len(scorer.signs)))
        for page in pages if len(scorer.signs) > 1 else ():
            rows = scorer.results(page.codes, page.values, page.states != COMPLETE).feasible
            codes = np.vstack((codes.reshape(-1, page.codes.shape[1]), page.codes[rows]))
            points = np.vstack((points, scorer.objectives(page.values[rows])))
            front = nondominated(points)
            codes, points = codes[front], points[front]
        chosen = spread_over(points, _GUIDES_PER_OBJECTIVE * len(scorer.signs))
        return [CheckedStart(row) for row in codes[chosen].tolist()]

    def _untested(self) -> list[Shelf]:
        return [shelf for shelf in self.ledger.shelves if not shelf.differs]

    def _standing_pages(self) -> Iterator[StoredColumns]:
        for page in ended_pages(self._store):
            if standing := self._store.ended_among(page.ids[~page.stale].tolist()):
                yield standing

    def _shelve_all(self, models: list[str], *, differs: bool) -> None:
        shelf = self.ledger.new_shelf(models, differs=differs)
        shelf.best = self._progress.best.id if self._progress.best else 0
        self.ledger.agreeing = []
        pages = ended_pages(self._store)
        self._shelve([key for page in pages for key in page.ids[~page.stale].tolist()], shelf)

    def _shelve(self, ids: list[int], shelf: Shelf) -> None:
        self._store.mark_stale(ids, True)
        self._store.change_set(shelf.name, ids)
        shelf.size += len(ids)
        self.ledger.search_is_outdated |= shelf.differs
        self._needs_recount = True

    def _restore(self, shelf: Shelf) -> None:
        ledger, ids = self.ledger, self._store.members(shelf.name)
        self._store.mark_stale(ids, False)
        self._store.change_set(shelf.name, [], ids)
        ledger.shelves.remove(shelf)
        ledger.tests = [test for test in ledger.tests if test.shelf != shelf.number]
        ledger.agreeing += [model for model in shelf.models if model != ledger.own]
        self._needs_recount = True
        if shelf.differs:
            self._search_anew()

    def _search_anew(self) -> None:
        progress = self._progress
        self.ledger.search_is_outdated = True
        progress.improved_at, progress.has_converged = progress.evaluations, False
