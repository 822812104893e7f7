"""Trials, outcomes, starting designs and statuses on the wire."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from cga_service.model.arrays import gathered, rows_of
from cga_service.model.errors import InputError
from cga_service.model.options import model_name
from cga_service.model.problem import Problem
from cga_service.model.trial import (
    UNKNOWN_ATTEMPT,
    Attempt,
    Estimate,
    Outcome,
    Receipt,
    Running,
    Status,
    StopReason,
    Trial,
)
from cga_service.rpc.wire import limits
from cga_service.rpc.wire import study_service_pb2 as pb
from cga_service.rpc.wire.values import EnumWords, get_values, put_values
from cga_service.study.description import Start
from cga_service.study.outputs import storable

T = TypeVar("T")
_STATES, _KINDS = EnumWords(pb.TrialState), EnumWords(pb.OutcomeKind)
_RECEIPTS, _REASONS = EnumWords(pb.ReceiptStatus), EnumWords(pb.StopReason)
_ATTEMPT_OUTCOMES = EnumWords(pb.AttemptOutcome)
_COUNTS = (
    "evaluations",
    "complete",
    "feasible",
    "failed",
    "rejected",
    "pending",
    "lost",
    "expired",
    "transient",
    "stale",
    "untested",
    "untried_starts",
)


def reason_number(reason: StopReason | None) -> Any:
    return _REASONS.number[reason] if reason else pb.STOP_REASON_UNSPECIFIED


def read_reason(number: int) -> StopReason | None:
    """A reason that only a newer server knows still ends the study."""
    reason: StopReason = _REASONS.word.get(number, "stopped")
    return reason if number else None


def put_trial(field: Any, trial: Trial) -> pb.Trial:
    """Add a trial to a repeated field."""
    state = _STATES.number[trial.state]
    message: pb.Trial = field.add(
        id=trial.id,
        state=state,
        worker=trial.worker,
        start_time=trial.started,
        attempt=trial.attempt,
    )
    for item in trial.attempts[-limits.ATTEMPTS :]:
        message.attempts.add(
            number=item.number,
            worker=item.worker,
            start_time=item.started,
            end_time=item.ended,
            outcome=_ATTEMPT_OUTCOMES.number[item.outcome],
            error=item.error,
        )
    put_values(message.design, rows_of(trial.design))
    if trial.state != "pending":
        put_values(message.outputs, trial.outputs)
        put_values(message.violations, trial.violations)
        put_values(message.objectives, trial.objectives)
        message.feasible, message.error = trial.feasible, trial.error or ""
        message.model, message.stale = trial.model or "", trial.stale
        if trial.ended is not None:
            message.end_time = trial.ended
        _put_estimate(message, trial.estimate)
    return message


def read_trial(message: pb.Trial, problem: Problem) -> Trial:
    design = gathered(get_values(message.design), problem.variable_sizes)
    trial = Trial(message.id, _STATES.word[message.state], design)
    trial.worker, trial.started = message.worker, message.start_time or None
    trial.attempt, trial.attempts = message.attempt, list(map(_read_attempt, message.attempts))
    if trial.state != "pending":
        trial.outputs = get_values(message.outputs)
        trial.violations = get_values(message.violations)
        trial.objectives = get_values(message.objectives)
        trial.objective = trial.objectives.get(problem.objective)
        trial.feasible, trial.error = message.feasible, message.error or None
        trial.ended = message.end_time or None
        trial.model, trial.stale = message.model or None, message.stale
        trial.estimate = _read_estimate(message)
    return trial


def _read_attempt(message: pb.Attempt) -> Attempt:
    outcome = _ATTEMPT_OUTCOMES.word.get(message.outcome, "interrupted")
    started, error = message.start_time or None, message.error or None
    return Attempt(message.number, message.worker, started, message.end_time, outcome, error)


def put_outcome(field: Any, outcome: Outcome) -> pb.Outcome | Receipt:
    """Add an outcome to a repeated field, or else refuse one that the wire cannot carry."""
    key, kind = outcome.id, _KINDS.number.get(outcome.kind)
    if isinstance(key, bool) or not isinstance(key, int | np.integer) or not 0 < key < 2**63:
        return Receipt(key, "unknown", f"there is no trial {key!r:.80}")
    if kind is None:
        return Receipt.invalid(key, f"{outcome.kind!r} is no kind of outcome")
    if outcome.kind == "complete" and not isinstance(outcome.outputs, dict | Mapping):
        return Receipt.invalid(
            key, f"outputs must map names to values, and {outcome.outputs!r:.80} does not"
        )
    message: pb.Outcome = field.add(
        trial_id=int(key),
        kind=kind,
        attempt=outcome.attempt,
        watched=outcome.watched,
        model=outcome.model,
    )
    if outcome.kind != "complete" and outcome.error:
        message.error = storable(outcome.error)
    if outcome.worker is not None:
        message.worker = storable(outcome.worker)
    try:
        if outcome.kind == "complete":
            put_values(message.outputs, outcome.outputs or {})
        _check_result(message)
    except InputError as error:
        del field[-1]
        return Receipt.invalid(key, error)
    return message


def read_outcome(message: pb.Outcome) -> Outcome | Receipt:
    """The outcome, or its refusal."""
    try:
        _check_result(message)
        if not (kind := _KINDS.word.get(message.kind)):
            raise InputError("the outcome's kind is not set")
        worker = message.worker if message.HasField("worker") else None
        outputs, attempt = get_values(message.outputs), message.attempt or UNKNOWN_ATTEMPT
        return Outcome(
            message.trial_id,
            kind,
            outputs,
            message.error,
            worker,
            attempt,
            message.watched,
            model=model_name(message.model or None),
        )
    except InputError as error:
        return Receipt.invalid(message.trial_id, error)


def settle_the_rest(
    items: Sequence[T | Receipt], atomic: bool, settle: Callable[[list[T]], list[Receipt]]
) -> list[Receipt]:
    """Settle the items that are not refused already, and give all the receipts in order."""
    readable = [item for item in items if not isinstance(item, Receipt)]
    if len(readable) == len(items):
        return settle(readable)
    if atomic:
        return [item for item in items if isinstance(item, Receipt)]
    receipts = iter(settle(readable))
    return [item if isinstance(item, Receipt) else next(receipts) for item in items]


def put_receipts(field: Any, receipts: Iterable[Receipt]) -> None:
    for receipt in receipts:
        message = field.add(trial_id=receipt.id, status=_RECEIPTS.number[receipt.status])
        if receipt.message:
            message.message = storable(receipt.message)
        if receipt.control:
            message.control_trial_id = receipt.control


def read_receipts(field: Iterable[pb.Receipt]) -> list[Receipt]:
    return [
        Receipt(
            item.trial_id,
            _RECEIPTS.word.get(item.status, "invalid"),
            item.message,
            item.control_trial_id or None,
        )
        for item in field
    ]


def start_message(start: Start) -> pb.Start:
    """Of a starting design that `read_starts` has passed."""
    if isinstance(start, Mapping):
        start = Trial(0, "pending", dict(start))
    elif not isinstance(start, Trial):
        design, outputs = start
        state: Any = "pending" if outputs is None else "complete"
        start = Trial(0, state, dict(design), dict(outputs or {}))
    message = pb.Start(
        state=_STATES.number[start.state],
        error=storable(start.error or ""),
        model=model_name(start.model),
        stale=start.stale,
    )
    put_values(message.design, start.design)
    put_values(message.outputs, start.outputs)
    _check_result(message)
    return message


def read_start_messages(field: Sequence[pb.Start]) -> list[Start]:
    limits.check("starting designs in one call", len(field), limits.BATCH)
    starts: list[Start] = []
    for number, message in enumerate(field, 1):
        state = _STATES.word.get(message.state, "complete" if message.outputs else "pending")
        try:
            _check_result(message)
            design, outputs = get_values(message.design), get_values(message.outputs)
        except InputError as error:
            raise error.at(f"starting design {number}") from None
        starts.append(
            Trial(
                0,
                state,
                design,
                outputs,
                error=message.error,
                model=message.model or None,
                stale=message.stale,
            )
        )
    return starts


def status_message(status: Status, *, brief: bool = False) -> pb.Status:
    message = pb.Status(
        stop_reason=reason_number(status.stop_reason),
        stop_message=storable(status.stop_message),
        budget=status.budget,
        elapsed_seconds=status.elapsed,
        front_size=status.front_size,
        **{name: getattr(status, name) for name in _COUNTS},
    )
    if not brief:
        if status.best:
            put_trial(message.best, status.best)
        _put_estimate(message, status.estimate)
        for item in status.running:
            message.running.add(trial_id=item.id, worker=item.worker, start_time=item.started)
    return message


def read_status(name: str, message: pb.Status, problem: Problem) -> Status:
    return Status(
        name=name,
        budget=message.budget or None,
        elapsed=message.elapsed_seconds,
        best=read_trial(message.best[0], problem) if message.best else None,
        stop_reason=read_reason(message.stop_reason),
        stop_message=message.stop_message,
        running=[Running(item.trial_id, item.worker, item.start_time) for item in message.running],
        estimate=_read_estimate(message),
        front_size=message.front_size if message.HasField("front_size") else None,
        **{count: getattr(message, count) for count in _COUNTS},
    )


def _put_estimate(message: pb.Trial | pb.Status, estimate: Estimate | None) -> None:
    if estimate:
        message.estimate.count = estimate.count
        for name, mean in estimate.means.items():
            error = estimate.standard_errors[name]
            message.estimate.outputs.add(name=name, mean=mean, standard_error=error)


def _read_estimate(message: pb.Trial | pb.Status) -> Estimate | None:
    if not message.HasField("estimate"):
        return None
    outputs, count = message.estimate.outputs, message.estimate.count
    errors = {o.name: o.standard_error if o.HasField("standard_error") else None for o in outputs}
    return Estimate({output.name: output.mean for output in outputs}, errors, count)


def _check_result(message: pb.Outcome | pb.Start) -> None:
    limits.check("outputs", len(message.outputs), limits.OUTPUTS)
    limits.check("bytes in one result", message.ByteSize(), limits.OUTCOME_BYTES)
