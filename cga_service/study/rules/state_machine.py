"""The rules of ask, tell, lease and budget, over any store. One thread at a time."""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from cga_service.model.trial import Outcome, Receipt
from cga_service.search.base import FOREIGN, Floats, Results
from cga_service.study.description import StudyDescription
from cga_service.study.outputs import storable
from cga_service.study.proposals.driver import AlgorithmDriver
from cga_service.study.proposals.trial_factory import TrialFactory
from cga_service.study.rules.attempts import Attempts
from cga_service.study.rules.convergence import stop_if_converged
from cga_service.study.rules.evidence import Evidence
from cga_service.study.rules.front import LEAST_GAIN, Front, FrontSummary
from cga_service.study.rules.leases import Leases, Stopwatch
from cga_service.study.rules.outages import Outages
from cga_service.study.rules.progress import Best, Progress
from cga_service.study.rules.settlement import Returned, Settlement
from cga_service.study.scoring import Scorer
from cga_service.study.starts import CheckedResult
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
        self._front = Front(store, scorer) if description.problem.has_several_objectives else None
        self._last_new_trial_at: float | None = None

    def redescribe(self, description: StudyDescription) -> None:
        """Take new limits. Another target may call for another compromise."""
        self.description = description
        if self._front and self.progress.front:
            self._recommend(self._front, self.progress.front.gain)

    def ask(self, count: int, lease: Lease) -> list[int]:
        """Hand out up to `count` trials: first those that wait for a worker, and then new ones."""
        leases, now = self.leases, self.stopwatch.seconds
        if (answered := leases.answered(lease.request)) is not None:
            self.heartbeat(answered)
            return answered
        count = min(count, self.budget_left() - len(leases.held))
        if self.progress.stop_reason or count <= 0 or self.outages.holds_back(lease.worker):
            return []
        if reused := leases.first_waiting(count):
            leases.grant(reused, lease)
            self.attempts.begin(reused)
        new = self.factory.make(count - len(reused), lease)
        if new or self._last_new_trial_at is None:
            self._last_new_trial_at = now
        elif len(reused) < count and self._stragglers_are_late(now):
            self.driver.stop_waiting()
            new = self.factory.make(count - len(reused), lease)
            self._last_new_trial_at = now
        return reused + new

    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        """Renew these trials' leases. Return the ids that are no longer open."""
        closed, regained = [], []
        for trial_id in ids:
            if trial_id in self.leases.held:
                self.leases.renew(trial_id)
            elif trial_id not in self.leases.waiting:
                closed.append(trial_id)
            elif expired_lease := self.leases.waiting[trial_id]:
                # Its worker is back before another took it.
                self.leases.grant([trial_id], expired_lease)
                regained.append(trial_id)
        self.attempts.store_holders(regained)
        return closed

    def expire(self, now: float) -> None:
        """Take back the trials whose leases have run out. Each loses an attempt."""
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
        if plan.ending:
            self._end_checked(plan.ending, now, watched=watched)
        for key, returned in plan.returning.items():
            self._take_back(key, returned, now, watched)
        if plan.returning:
            self.attempts.store_holders(list(plan.returning))
        if plan.late and self.progress.stop_reason == "failures":
            self.progress.reopen(self.description)
        if watched and not self.progress.stop_reason:
            self._ask_for_controls(plan, watched)
        return plan.receipts

    def retry(self, ids: list[int], *, as_transient: bool = False) -> None:
        """Open failed trials again. Their budget is given back, and the search forgets them."""
        if ids:
            self._reopen(self.store.trials(ids), as_transient=as_transient)
            # An algorithm cannot unlearn a result, so a new one is shown all the others.
            self.driver.start_from_trials()
            self.progress.tickets, self.progress.waiting_repeats = 0, {}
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

        Results that were given, and not `simulated`, cost no budget. The failures among
        the `watched` trials become suspects of an outage.
        """
        ids, states, progress = batch.ids, batch.states, self.progress
        codes, tickets = self.store.designs(ids)
        results = self.scorer.results(codes, batch.values, states != COMPLETE)
        evaluations = np.arange(progress.evaluations + 1, progress.evaluations + 1 + len(ids))
        unsuccessful, rejected = int(np.count_nonzero(results.failed)), 0
        if unsuccessful:
            for row in np.flatnonzero(results.failed & (states == COMPLETE)):
                states[row] = FAILED
                cause = self.scorer.failure_cause(batch.values[row], batch.extras.get(ids[row]))
                batch.errors.setdefault(ids[row], storable(cause))
            rejected = int(np.count_nonzero(states == REJECTED))
            evaluations -= np.cumsum(states == REJECTED)  # a rejection costs no budget
        if not simulated:
            evaluations[:] = progress.evaluations
        self.store.end_trials(batch, evaluations, now)
        self.attempts.end(batch, now, recorded=False)
        self.outages.take(batch, watched)
        self.leases.close(ids)
        progress.evaluations = int(evaluations[-1])
        progress.complete += len(ids) - unsuccessful
        progress.feasible += int(np.count_nonzero(results.feasible))
        progress.failed += unsuccessful - rejected
        progress.rejected += rejected
        if simulated:
            self._count_streaks(batch, unsuccessful, rejected)
        if self.description.options.noisy:
            self._weigh_evidence(ids, codes, results)
        elif self._front and (self._front.size or results.feasible.any()):
            self._update_front(self._front, ids, results)
        else:
            self._update_best(ids, results)
        self.factory.observe(tickets, ids, results)

    def add(self, starts: list[tuple[list[float], CheckedResult | None]], now: float) -> None:
        """Take starting designs. Those with a result end at once, and the others are queued."""
        space, factory, progress = self.scorer.space, self.factory, self.progress
        codes = np.array([row for row, _ in starts])
        keys = space.keys(codes)
        found = self.store.find_designs(keys)
        known = {key for key, trial_id in zip(keys, found, strict=True) if trial_id}
        given: dict[int, CheckedResult] = {}
        for row, (key, (_, result)) in enumerate(zip(keys, starts, strict=True)):
            if result and key not in known:
                given[row] = result
                if not factory.allows_repeats:
                    known.add(key)
        if rows := list(given):
            tickets = np.full(len(rows), FOREIGN)
            ids = factory.add(codes[rows], [keys[row] for row in rows], tickets, None)
            self._end_checked(dict(zip(ids, given.values(), strict=True)), now, simulated=False)
            known.update(keys[row] for row in rows)
        unused = factory.starts[progress.starts_used :]
        queue = dict(zip([*space.keys(unused), *keys], [*unused, *codes], strict=True))
        untried = [row for key, row in queue.items() if key not in known]
        factory.starts, progress.starts_used = np.reshape(untried, (-1, codes.shape[1])), 0

    def budget_left(self) -> int:
        return (self.description.options.budget or _NO_BUDGET) - self.progress.evaluations

    def _stragglers_are_late(self, now: float) -> bool:
        deadline = self.description.options.straggler_deadline
        if deadline is None or self._last_new_trial_at is None or self.progress.exhausted:
            return False
        return now - self._last_new_trial_at >= deadline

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
        if counts.lost < allowed or self.budget_left() <= 0:
            self.leases.take_back(trial_id, expired=expired)
            return
        gaps = np.full((1, len(self.description.problem.outputs)), math.nan)
        errors = {trial_id: storable(f"all {counts.lost} attempts were lost: {cause}")}
        batch = ResultBatch([trial_id], np.array([FAILED]), gaps, {}, errors)
        self.attempts.end(batch, now, recorded=True)
        self.end(batch, now, watched=watched)

    def _reopen(self, trials: list[StoredTrial], *, as_transient: bool) -> None:
        ids, progress = [trial.id for trial in trials], self.progress
        # A failure that was given as a starting design cost nothing, and gives nothing back.
        paid = sum(trial.started is not None for trial in trials)
        self.attempts.reopen(trials, as_transient=as_transient)
        self.store.reopen_trials(ids)
        self.leases.waiting.update(dict.fromkeys(ids))
        self.attempts.store_holders(ids)
        self.outages.forget(ids)
        progress.failed -= len(ids)
        progress.evaluations -= paid
        progress.improved_at = min(progress.improved_at, progress.evaluations)
        progress.reopened += len(ids)

    def _ask_for_controls(self, plan: Settlement, watched: dict[int, str]) -> None:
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
            else:
                is_last = self.progress.ends_on_failures(self.description)
                receipt.control = self.outages.control_after_failure(worker, is_last=is_last)

    def _end_checked(
        self,
        results: dict[int, CheckedResult],
        now: float,
        *,
        simulated: bool = True,
        watched: Collection[int] = (),
    ) -> None:
        states = np.array([item.state for item in results.values()])
        values: Floats = np.array([item.values for item in results.values()])
        extras = {key: item.extras for key, item in results.items() if item.extras}
        errors = {key: item.error for key, item in results.items() if item.error}
        batch = ResultBatch(list(results), states, values, extras, errors)
        self.end(batch, now, simulated=simulated, watched=watched)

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

    def _weigh_evidence(self, ids: list[int], codes: Floats, results: Results) -> None:
        """As `_update_best`, for a noisy study, whose best can also lose its place."""
        progress = self.progress
        evidence = progress.evidence = progress.evidence or Evidence()
        evidence.take(self.store, self.scorer, ids, codes, results)
        if verdict := evidence.judge(self.store, self.scorer, progress.evaluations):
            progress.best = Best(verdict.infeasible, verdict.score, verdict.id)
            if verdict.is_new:
                progress.improved_at = progress.evaluations

    def _update_front(self, front: Front, ids: list[int], results: Results) -> None:
        """As `_update_best`, for several objectives, once a trial is feasible."""
        if results.objectives is None or not results.feasible.any():
            return
        progress, rows = self.progress, np.flatnonzero(results.feasible)
        measure = self.description.options.stall is not None
        gain = front.take([ids[row] for row in rows], results.objectives[rows], measure=measure)
        if gain is None:
            return
        gain += progress.front.gain if progress.front else 0.0
        if gain >= LEAST_GAIN:
            progress.improved_at, gain = progress.evaluations, 0.0
        self._recommend(front, gain)

    def _recommend(self, front: Front, gain: float) -> None:
        trial_id, objectives = front.compromise(self.description.goal)
        self.progress.best = Best(False, objectives[0], trial_id)
        self.progress.front = FrontSummary(front.size, objectives, gain)

    def _update_best(self, ids: list[int], results: Results) -> None:
        progress, old = self.progress, self.progress.best
        if old and not old.infeasible and results.least_feasible() > old.score:
            return
        infeasible, scores = self.scorer.scores(results)
        lowest = float(scores[scores.argmin()])
        if lowest == math.inf or (old and (infeasible, lowest) > old.merit):
            return
        # The lowest id wins a tie, so the order of results does not pick the best.
        new = Best(infeasible, lowest, min(ids[row] for row in np.flatnonzero(scores == lowest)))
        if old is None or new.merit < old.merit:
            progress.improved_at = progress.evaluations
        progress.best = min(new, old or new)
