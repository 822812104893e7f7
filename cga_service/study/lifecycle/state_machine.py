"""The rules of ask, tell, lease and budget, over any store. One thread at a time."""

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby

import numpy as np

from cga_service.model.trial import Outcome, Receipt, Running
from cga_service.search.base import FOREIGN, Floats
from cga_service.study.description import StudyDescription
from cga_service.study.judging.judge import Judge
from cga_service.study.lifecycle.attempts import Attempts
from cga_service.study.lifecycle.convergence import stop_if_converged
from cga_service.study.lifecycle.dispatch import Dispatch
from cga_service.study.lifecycle.given import new_results
from cga_service.study.lifecycle.leases import Leases, Stopwatch
from cga_service.study.lifecycle.outages import Outages
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.lifecycle.settlement import Returned, Settlement
from cga_service.study.outputs import storable
from cga_service.study.proposals.driver import AlgorithmDriver
from cga_service.study.proposals.trial_factory import TrialFactory
from cga_service.study.scoring import Scorer
from cga_service.study.staleness.models import Models
from cga_service.study.starts import CheckedResult, CheckedStart
from cga_service.study.storage.base import (
    COMPLETE,
    FAILED,
    REJECTED,
    Lease,
    ResultBatch,
    Store,
    StoredTrial,
)

_DEFAULT_MAX_ATTEMPTS = 3
_NO_BUDGET = 2**62


class StateMachine:
    """A study's state and its transitions. It reads no clock, and raises on no user's input."""

    def __init__(
        self,
        description: StudyDescription,
        scorer: Scorer,
        store: Store,
        progress: Progress,
        driver: AlgorithmDriver,
    ) -> None:
        self.description, self.scorer, self.store = description, scorer, store
        self.progress, self.driver = progress, driver
        self.stopwatch = Stopwatch()
        self.leases = Leases(self.stopwatch)
        self.attempts = Attempts(store, self.leases)
        self.outages = Outages(store, progress, self.leases, self.stopwatch)
        self.factory = TrialFactory(description, scorer, store, progress, self.leases, driver)
        self._judge = Judge(description, scorer, store, progress)
        self.models = Models(
            description, scorer, store, progress, self._judge, self.factory, self.stopwatch
        )
        self._dispatch = Dispatch(
            scorer.space,
            store,
            progress,
            self.factory,
            self.leases,
            self.attempts,
            self.outages,
            self.stopwatch,
        )

    def redescribe(self, description: StudyDescription) -> None:
        """Take new limits."""
        self.description = description
        self._judge.redescribe(description)

    def change_model(self, model: str, *, trusted: bool) -> None:
        if model != self.models.ledger.own or trusted:
            self.models.change(model, trusted=trusted)
            self._carry_on()

    def ask(
        self, count: int, lease: Lease, model: str | None = None, design: Floats | None = None
    ) -> list[int]:
        """Hand out up to `count` trials to a worker with this model.

        The designs of a model's test come first, then the trials that wait, and then new ones. With
        a `design`, as a row of codes, its trial takes the place of the last two kinds.
        """
        models, progress = self.models, self.progress
        if (answered := self.leases.answered(lease.request)) is not None:
            self.heartbeat(answered)
            return answered
        if test := models.test_for(model):
            return [] if progress.stop_reason else models.hand_out(test, count, lease)
        if model and not models.ledger.stands(model):
            if self.leases.held or models.is_test_attended() or progress.stop_reason:
                return []  # it waits for a result that it can be tested by
            self.change_model(model, trusted=False)  # there is none, and none will come
            return self.ask(count, lease, model, design)
        if design is not None:
            return self._dispatch.trial_of(design, lease) if count else []
        deadline = self.description.options.straggler_deadline
        return self._dispatch.next_trials(count, lease, self.budget_left(), deadline)

    def attempt_number(self, trial_id: int, model: str | None) -> int:
        """Of a trial that has just been handed to a worker with this model."""
        test = self.models.ledger.test_by(model)
        specimen = test.wanted.get(trial_id) if test else None
        return specimen.attempt if specimen else self.attempts.number(trial_id)

    def running(self) -> list[Running]:
        everywhere = (self.leases, *self.models.leases.values())
        return [item for leases in everywhere for item in leases.running()]

    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        """Renew these trials' leases. Return the ids that are no longer open."""
        closed, regained = [], []
        for trial_id in ids:
            if trial_id in self.leases.held:
                self.leases.renew(trial_id)
            elif trial_id not in self.leases.waiting:
                closed += [] if self.models.heartbeat(trial_id) else [trial_id]
            elif expired_lease := self.leases.waiting[trial_id]:
                # Its worker is back before another took it.
                self.leases.grant([trial_id], expired_lease)
                regained.append(trial_id)
        self.attempts.store_holders(regained)
        return closed

    def expire(self, now: float) -> None:
        """Take back the trials whose leases have run out. Each loses an attempt."""
        self.models.expire()
        if overdue := self.leases.overdue():
            for trial_id in overdue:
                self.progress.expired += 1
                self._lose_attempt(trial_id, "its lease expired", now, expired=True)
            self.attempts.store_holders(overdue)

    def settle(self, outcomes: Sequence[Outcome], atomic: bool, now: float) -> list[Receipt]:
        """As `BaseStudy.settle`. Every outcome is checked before anything changes."""
        plan = Settlement(self, outcomes)
        if atomic:
            refusals = [r for r in plan.receipts if r.status not in ("accepted", "duplicate")]
            if refusals:
                return refusals
        if plan.late:
            self._reopen(plan.late, as_transient=False)
            self.driver.results_changed()
        for key, (outcome, _) in plan.accepted.items():
            if key in self.attempts:
                earlier = plan.earlier.get(key, [])
                self.attempts.credit(outcome, earlier, now, ends=key in plan.ending)
        watched = {
            key: self.leases.held[key].worker
            for key, (outcome, _) in plan.accepted.items()
            if outcome.watched
        }
        asked_for = self.attempts.free_among(watched)
        self._end_checked(plan.ending, now, watched=watched)
        for answer in plan.test_answers.values():
            self.add(self.models.take(answer), now)
            self._carry_on()
        for key, returned in plan.returning.items():
            self._take_back(key, returned, now, watched)
        if plan.returning:
            self.attempts.store_holders(list(plan.returning))
        if plan.late and self.progress.stop_reason == "failures":
            self.progress.reopen(self.description)
        if self.progress.stop_reason:
            watched = {key: watched[key] for key in asked_for}
        self._ask_for_controls(plan, watched, asked_for)
        return plan.receipts

    def retry(self, ids: list[int], *, as_transient: bool = False) -> None:
        """Open failed trials again. Their budget is given back, and the search forgets them."""
        if ids:
            self._reopen(self.store.trials(ids), as_transient=as_transient)
            self.models.unshelve(ids)
            self.models.carry_on()
            if self.progress.stop_reason != "stopped":
                self.progress.reopen(self.description)

    def record_control(self, worker: str, *, worked: bool) -> list[int]:
        """As `BaseStudy.record_control`."""
        if worked:
            self.outages.control_worked(worker)
            return []
        self.retry(suspects := self.outages.control_failed(worker), as_transient=True)
        self.progress.transient += len(suspects)
        return suspects

    def stop_if_due(self) -> None:
        self.progress.stop_if_due(self.description, in_doubt=self.outages.awaits_control())
        if self.description.options.stop_when_converged and not self.progress.stop_reason:
            stop_if_converged(self.description, self.progress, self.store, self.scorer)

    def can_end(self, ids: list[int]) -> bool:
        """Whether `end` may take these as they are, with no repeat or refusal among them."""
        if self.description.options.retries:  # a missing output may call for another attempt
            return False
        if self.description.problem.derived:  # they are computed as each outcome is read
            return False
        distinct = set(ids)
        affordable = len(ids) <= self.budget_left()
        return len(distinct) == len(ids) and affordable and distinct <= self.leases.held.keys()

    def end(
        self,
        batch: ResultBatch,
        now: float,
        *,
        simulated: bool = True,
        watched: Collection[int] = (),
    ) -> None:
        """End open trials. A complete one that lacks a value that it needs becomes failed.

        Rejections cost no budget, nor do results that were given and not `simulated`. The failures
        among the `watched` trials become suspects of an outage.
        """
        ids, states, progress = batch.ids, batch.states, self.progress
        codes, tickets = self.store.designs(ids)
        results = self.scorer.results(codes, batch.values, states != COMPLETE)
        unsuccessful, rejected = int(np.count_nonzero(results.failed)), 0
        is_paid = np.full(len(ids), simulated)
        if free := self.attempts.free_among(ids):
            is_paid &= ~np.isin(ids, free)
        if unsuccessful:
            for row in np.flatnonzero(results.failed & (states == COMPLETE)):
                states[row] = FAILED
                cause = self.scorer.failure_cause(batch.values[row], batch.extras.get(ids[row]))
                batch.errors.setdefault(ids[row], storable(cause))
            rejected = int(np.count_nonzero(states == REJECTED))
            is_paid &= states != REJECTED
        evaluations = progress.evaluations + is_paid.cumsum()
        self.store.end_trials(batch, evaluations, now)
        self.attempts.end(batch, now, recorded=False)
        self.outages.take(batch, watched)
        self.leases.close(ids)
        progress.evaluations = int(evaluations[-1])
        progress.complete += len(ids) - unsuccessful
        progress.failed += unsuccessful - rejected
        progress.rejected += rejected
        if simulated:
            self._count_streaks(batch, unsuccessful, rejected)
        self._judge.take(ids, codes, results, progress.evaluations)
        self.factory.observe(tickets, ids, results)

    def add(self, starts: list[CheckedStart], now: float) -> None:
        """Take starting designs. Those with a result end at once, and the others are queued."""
        factory, space, ledger = self.factory, self.scorer.space, self.models.ledger
        given = new_results(
            starts,
            self.store,
            space,
            takes_repeats=factory.allows_repeats,
            has_stale=self.progress.stale > 0,
            is_own=ledger.standing.__contains__,
        )
        if given:
            codes = np.array([start.codes for start in given])
            ids = factory.add(codes, space.keys(codes), np.full(len(given), FOREIGN), None)
            results = {
                key: start.result for key, start in zip(ids, given, strict=True) if start.result
            }
            self._end_checked(results, now, simulated=False)
        factory.queue([start.codes for start in starts if not start.result])

    def budget_left(self) -> int:
        return (self.description.options.budget or _NO_BUDGET) - self.progress.evaluations

    def _take_back(
        self, trial_id: int, returned: Returned, now: float, watched: Collection[int]
    ) -> None:
        """End an attempt that leaves its trial open, unless it was the last that may be lost."""
        kind, error = returned
        if kind == "lost":
            self._lose_attempt(trial_id, error, now, expired=False, watched=watched)
            return
        if kind == "released":
            self.attempts.release(trial_id)
        else:
            self.attempts.record(trial_id, self.leases.held[trial_id], kind, error, now)
            self.attempts.tracked(trial_id).failures += kind == "failed"
            self.progress.transient += kind == "transient"
        self.leases.take_back(trial_id, expired=False)

    def _lose_attempt(
        self, trial_id: int, cause: str, now: float, *, expired: bool, watched: Collection[int] = ()
    ) -> None:
        """Let the trial wait for another worker, or fail it if that was its last attempt."""
        lease, counts = self.leases.held[trial_id], self.attempts.tracked(trial_id)
        self.attempts.record(trial_id, lease, "expired" if expired else "lost", cause, now)
        self.progress.lost += 1
        counts.lost += 1
        allowed = self.description.options.max_attempts or _DEFAULT_MAX_ATTEMPTS
        if counts.lost < allowed or (counts.cost and self.budget_left() <= 0):
            self.leases.take_back(trial_id, expired=expired)
            return
        gaps = np.full((1, len(self.description.problem.outputs)), math.nan)
        errors = {trial_id: storable(f"all {counts.lost} attempts were lost: {cause}")}
        batch = ResultBatch(
            [trial_id], np.array([FAILED]), gaps, {}, errors, self.models.ledger.own
        )
        self.attempts.end(batch, now, recorded=True)
        self.end(batch, now, watched=watched)

    def _reopen(self, trials: list[StoredTrial], *, as_transient: bool) -> None:
        ids, progress = [trial.id for trial in trials], self.progress
        # A failure that was given as a starting design cost nothing, and gives nothing back.
        paid = sum(trial.started is not None and trial.cost > 0 for trial in trials)
        self.attempts.reopen(trials, as_transient=as_transient)
        self.store.reopen_trials(ids)
        self.leases.waiting.update(dict.fromkeys(ids))
        self.attempts.store_holders(ids)
        self.outages.forget(ids)
        progress.failed -= len(ids)
        progress.evaluations -= paid
        progress.improved_at = min(progress.improved_at, progress.evaluations)
        progress.reopened += len(ids)

    def _ask_for_controls(
        self, plan: Settlement, watched: dict[int, str], asked_for: list[int]
    ) -> None:
        """Name a control in the receipt of each worker's last fault, where one is due."""
        faults: dict[str, int] = {}
        for key, worker in watched.items():
            result, returned = plan.ending.get(key), plan.returning.get(key)
            if (result and result.state == FAILED) or (returned and returned.kind != "released"):
                faults[worker] = key
        for worker, key in faults.items():
            receipt = plan.accepted[key][1]
            if key in plan.returning and plan.returning[key].kind == "transient":
                receipt.control = self.outages.control_after_transient(worker, key)
            elif key in asked_for:  # no later success need come, to show that the machine works
                receipt.control = self.outages.control_now(worker)
            else:
                is_last = self.progress.ends_on_failures(self.description)
                receipt.control = self.outages.control_after_failure(worker, is_last=is_last)

    def _end_checked(
        self,
        ending: dict[int, CheckedResult],
        now: float,
        *,
        simulated: bool = True,
        watched: Collection[int] = (),
    ) -> None:
        """End trials with these results, and set aside those of another model."""
        trusted, foreign = bool(self.description.options.trust_results), []
        for (model, stale), group in groupby(
            ending.items(), lambda item: (item[1].model, item[1].stale)
        ):
            results = dict(group)
            states = np.array([item.state for item in results.values()])
            values: Floats = np.array([item.values for item in results.values()])
            extras = {key: item.extras for key, item in results.items() if item.extras}
            errors = {key: item.error for key, item in results.items() if item.error}
            batch = ResultBatch(list(results), states, values, extras, errors, model)
            self.end(batch, now, simulated=simulated, watched=watched)
            if stale or model not in (None, self.models.ledger.own):
                foreign.append((batch.ids, model, stale))
        changed = [
            self.models.stand_or_shelve(ids, model, stale=stale, trusted=trusted and not simulated)
            for ids, model, stale in foreign
        ]
        if any(changed):
            self._carry_on()

    def _carry_on(self) -> None:
        """After a change to what is stale. A study that had ended goes on, to test its results."""
        was_testing = self.progress.untested
        self.models.carry_on()
        if self.progress.untested and not was_testing and self.progress.stop_reason != "stopped":
            self.progress.reopen(self.description)

    def _count_streaks(self, batch: ResultBatch, unsuccessful: int, rejected: int) -> None:
        """Count rejections in a row, and failures before the first success. Either can stop it."""
        progress, ids = self.progress, batch.ids
        if rejected == len(ids):
            progress.rejections_in_a_row += rejected
            progress.last_rejection = batch.errors[ids[-1]]
            progress.stop_if_all_rejected(self.leases.held)
            return
        progress.rejections_in_a_row = 0
        if unsuccessful < len(ids):
            progress.initial_failures, progress.first_cause = None, ""
            last = np.flatnonzero(batch.states == COMPLETE)[-1] if unsuccessful else -1
            progress.last_success = ids[last]
        elif progress.initial_failures is not None:
            if not progress.initial_failures:
                first_failure = ids[int(np.argmax(batch.states == FAILED))]
                progress.first_cause = batch.errors[first_failure]
            progress.initial_failures += unsuccessful - rejected
