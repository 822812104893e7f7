"""Checking the outcomes of one tell: what each would change, and its receipt."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, Protocol, TypeGuard

import numpy as np

from cga_service.model.errors import InputError
from cga_service.model.options import model_name
from cga_service.model.trial import (
    UNKNOWN_ATTEMPT,
    Attempt,
    Outcome,
    Receipt,
)
from cga_service.study.description import StudyDescription
from cga_service.study.lifecycle.attempts import UNANSWERED, Attempts, sender, was_given_up
from cga_service.study.lifecycle.leases import Leases
from cga_service.study.lifecycle.outages import Outages
from cga_service.study.lifecycle.progress import Progress
from cga_service.study.outputs import same_extras, storable
from cga_service.study.scoring import Scorer
from cga_service.study.staleness.model_test import ModelTest
from cga_service.study.staleness.models import Answer, Models
from cga_service.study.starts import CheckedResult
from cga_service.study.storage.base import COMPLETE, FAILED, REJECTED, STATES, Store, StoredTrial

_STATES = {"complete": COMPLETE, "failed": FAILED, "transient": FAILED, "rejected": REJECTED}


class Returned(NamedTuple):
    """An attempt that leaves its trial open."""

    kind: Literal["failed", "transient", "lost", "released"]
    error: str


class StudyState(Protocol):
    """The parts of the state machine that a settlement reads. It changes none."""

    description: StudyDescription
    scorer: Scorer
    store: Store
    progress: Progress
    leases: Leases
    attempts: Attempts
    outages: Outages
    models: Models

    def budget_left(self) -> int: ...


class Settlement:
    """The plan for a batch of outcomes, which the state machine then carries out."""

    def __init__(self, machine: StudyState, outcomes: Sequence[Outcome]) -> None:
        self._machine, self._leases = machine, machine.leases
        self.ending: dict[int, CheckedResult] = {}
        self.returning: dict[int, Returned] = {}
        self.late: list[StoredTrial] = []
        """Trials among `ending` that had failed, as all their attempts seemed lost."""
        self.accepted: dict[int, tuple[Outcome, Receipt]] = {}
        self.test_answers: dict[int, Answer] = {}
        """Of ended trials whose designs were handed out again, to test a model."""
        self._charged = 0
        """How many of `ending` add to the evaluations."""
        ids = [int(outcome.id) for outcome in outcomes if self._is_trial(outcome.id)]
        ended = [key for key in ids if key not in self._leases]
        repeated = ended + [key for key in ids if key in machine.attempts]
        self._ended = dict(zip(ended, machine.store.trials(ended), strict=True)) if ended else {}
        self.earlier = machine.store.attempts(repeated) if repeated else {}
        """The ended attempts of those trials that have any."""
        self.receipts = list(map(self._answer, outcomes))

    def _is_trial(self, key: object) -> bool:
        return is_whole(key) and 1 <= key <= self._machine.progress.trials

    def _answer(self, outcome: Outcome) -> Receipt:
        key = outcome.id
        if not self._is_trial(key):
            hint = "" if is_whole(key) else "; expected a trial's id, as in tell(trial.id, ...)"
            return Receipt(key, "unknown", f"there is no trial {key!r:.80}{hint}")
        key = int(key)
        test = self._machine.models.ledger.test_by(outcome.model)
        if test and key in test.wanted and test.wanted[key].was_handed_out:
            return self._answer_test(key, outcome, test)
        if outcome.kind == "lost" or outcome.kind == "released":
            returned = Returned(outcome.kind, storable(outcome.error or "its worker died"))
            if key not in self._leases.held:
                return Receipt(key, "duplicate")
            return self._return(key, outcome, returned)
        try:
            result = self._read(outcome)
        except InputError as error:
            return Receipt.invalid(key, error)
        if result.state == FAILED and (receipt := self._answer_failure(key, outcome, result)):
            return receipt
        if key in self.ending:
            return _compare(key, self.ending[key], result)
        if old := self._ended.get(key):
            tested = self._machine.models.ledger.last_answers.get(str(key))
            if tested and _compare(key, tested, result).status == "duplicate":
                return Receipt(key, "duplicate")
            is_awaited = was_given_up(old, self.earlier.get(key, [])) and not old.stale
            if not (result.state == COMPLETE and is_awaited):
                stored = CheckedResult(old.state, old.values or [], old.extras, old.error)
                return _compare(key, stored, result)
            self.late.append(old)  # it takes the place of the failure, in the budget too
        elif self._machine.attempts.of(key).cost:
            if self._charged >= self._machine.budget_left():
                return Receipt(key, "conflict", f"trial {key}: the budget is already spent")
            self._charged += 1
        self.ending[key] = result
        self.returning.pop(key, None)
        return self._accept(key, outcome, result.error)

    def _answer_test(self, key: int, outcome: Outcome, test: ModelTest) -> Receipt:
        is_overtaken = outcome.attempt and outcome.attempt != test.wanted[key].attempt
        if is_overtaken or key in self.test_answers:
            return Receipt(key, "duplicate")
        if outcome.kind == "lost":  # the model may be what ends its workers
            outcome = replace(outcome, kind="failed", error=outcome.error or "its worker died")
        try:
            result = None if outcome.kind in ("released", "transient") else self._read(outcome)
        except InputError as error:
            return Receipt.invalid(key, error)
        self.test_answers[key] = Answer(test, key, result)
        return Receipt(key, "accepted")

    def _answer_failure(self, key: int, outcome: Outcome, result: CheckedResult) -> Receipt | None:
        """The receipt of a failure that does not end its trial."""
        machine, earlier = self._machine, self.earlier.get(key, [])
        error = result.error or outcome.kind
        transient = outcome.kind == "transient"
        if key not in self._leases or key in self.ending:
            own = sender(outcome, earlier)
            is_known = transient or (own and own.outcome in ("failed", "transient"))
            return Receipt(key, "duplicate") if is_known else None
        if transient and outcome.watched and machine.outages.blames_design(key):
            return Receipt(key, "duplicate") if self._is_overtaken(key, outcome, error) else None
        if transient or (outcome.watched and machine.outages.excuses(key)):
            return self._return(key, outcome, Returned("transient", error))
        if machine.attempts.of(key).failures < (machine.description.options.retries or 0):
            return self._return(key, outcome, Returned("failed", error))
        is_resent = key in self.returning or self._was_reported(key, outcome, error)
        return Receipt(key, "duplicate") if is_resent else None

    def _return(self, key: int, outcome: Outcome, returned: Returned) -> Receipt:
        is_settled = key in self.returning or key in self.ending
        if is_settled or self._is_overtaken(key, outcome, returned.error):
            return Receipt(key, "duplicate")
        self.returning[key] = returned
        return self._accept(key, outcome, returned.error)

    def _accept(self, key: int, outcome: Outcome, error: str | None) -> Receipt:
        # A sender that told outputs does not know that they fail the trial, or why.
        is_news = outcome.kind == "complete" and error
        receipt = Receipt(key, "accepted", f"trial {key} failed: {error}" if is_news else "")
        self.accepted[key] = outcome, receipt
        return receipt

    def _is_overtaken(self, key: int, outcome: Outcome, error: str) -> bool:
        """Whether this comes from an attempt that the study has already moved on from."""
        lease = self._leases.held.get(key)
        if outcome.attempt and outcome.attempt != self._machine.attempts.number(key):
            return True
        if lease and outcome.worker not in (None, lease.worker):
            return True
        return self._was_reported(key, outcome, error)

    def _was_reported(self, key: int, outcome: Outcome, error: str) -> bool:
        """Whether this report of a fault is one that was recorded before, and is sent again."""
        earlier, lease = self.earlier.get(key, []), self._leases.held.get(key)
        reported = [attempt for attempt in earlier if attempt.outcome not in UNANSWERED]
        if not reported:
            return False
        if outcome.attempt:
            return any(attempt.number == outcome.attempt for attempt in reported)
        if lease is None:
            return reported[-1] is earlier[-1]
        if outcome.worker is not None:
            return outcome.worker != lease.worker and _any_by(reported, outcome.worker)
        if outcome.attempt != UNKNOWN_ATTEMPT or lease.seconds is None:
            return False
        # Nothing says whose it is, so its words must. A worker that has asked again had its answer,
        # and sends no more. If the guess is wrong, the lease expires, and nothing is lost.
        senders = [attempt for attempt in reported if attempt.error == error]
        return bool(senders) and not (lease.worker and _any_by(senders, lease.worker))

    def _read(self, outcome: Outcome) -> CheckedResult:
        problem, scorer = self._machine.description.problem, self._machine.scorer
        model = model_name(outcome.model) or self._machine.models.ledger.own
        if outcome.kind not in _STATES:
            raise InputError(f"{outcome.kind!r} is no kind of outcome")
        if outcome.kind != "complete":
            gaps = [math.nan] * len(problem.outputs)
            error = storable(outcome.error or outcome.kind)
            return CheckedResult(_STATES[outcome.kind], gaps, None, error, model)
        codes = self._machine.store.designs([int(outcome.id)])[0][0] if problem.derived else None
        values, extras, cause = scorer.read(outcome, codes)
        return CheckedResult(FAILED if cause else COMPLETE, values, extras, cause, model)


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _any_by(attempts: list[Attempt], worker: str) -> bool:
    return any(attempt.worker == worker for attempt in attempts)


def _compare(trial_id: int, old: CheckedResult, new: CheckedResult) -> Receipt:
    """A second result is a harmless duplicate if it says what the first did.

    Two failures are the same whatever their causes, and so are two rejections.
    """
    same = old.state == new.state
    if same and old.state == COMPLETE:
        same_values = np.array_equal(old.values, new.values, equal_nan=True)
        same = same_values and same_extras(old.extras, new.extras)
    if same:
        return Receipt(trial_id, "duplicate")
    message = f"trial {trial_id} is already {STATES[old.state]}, with a different result"
    return Receipt(trial_id, "conflict", message)
