"""Handing a worker's outcomes to a study, so that a refusal loses as little as it can."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cga_service.model.errors import InputError
from cga_service.model.trial import Outcome, Receipt, Trial
from cga_service.study.interface import Ask, WorkerPort
from cga_service.study.outputs import without_large_extras
from cga_service.system.events import EventLog

_log = EventLog(__name__)


def settle_or_fail(
    study: WorkerPort, outcomes: Sequence[Outcome], ask: Ask | None = None
) -> tuple[list[Receipt], list[Trial] | None]:
    """As `settle_trimmed`. An outcome that is still refused fails its trial, with the reason.

    The trials are `None` unless the `ask` was made with the outcomes, as by `settle_and_ask`.
    """
    first = trials = None
    if ask:
        with suppress(InputError):  # too large for one message
            first, trials = study.settle_and_ask(outcomes, ask)
    receipts = _trim_refused(study, outcomes, first or _settle(study, outcomes))
    refused = [
        replace(outcome, kind="failed", outputs=None, error=receipt.cause)
        for outcome, receipt in zip(outcomes, receipts, strict=True)
        if receipt.status == "invalid"
    ]
    return receipts + (study.settle(refused) if refused else []), trials


def settle_trimmed(study: WorkerPort, outcomes: Sequence[Outcome]) -> list[Receipt]:
    """As `settle`. A result whose extras are too large for the wire is sent again without them."""
    return _trim_refused(study, outcomes, _settle(study, outcomes))


def _trim_refused(
    study: WorkerPort, outcomes: Sequence[Outcome], receipts: list[Receipt]
) -> list[Receipt]:
    for index, outcome in enumerate(outcomes):
        if receipts[index].status != "invalid" or outcome.kind != "complete":
            continue
        try:
            told = _with_derived(study, outcome)
            outputs, dropped = without_large_extras(study.problem.outputs, told)
        except InputError:
            continue  # a declared output is wrong
        if dropped:
            cause = receipts[index].cause
            (receipts[index],) = _settle(study, [replace(outcome, outputs=outputs)])
            message = f"trial {outcome.id} is kept without {', '.join(dropped):.200}: {cause}"
            _log.warning("extras_dropped", message, study=study.name, trial=outcome.id)
    return receipts


def _with_derived(study: WorkerPort, outcome: Outcome) -> Mapping[str, Any]:
    """Its outputs and derived values. The study cannot compute one whose input is left out."""
    problem, outputs = study.problem, outcome.outputs or {}
    if not (problem.derived and isinstance(outputs, Mapping)):
        return outputs
    trials = study.trials(after=outcome.id - 1, limit=1)
    return problem.with_derived(problem.codes(trials[0].design), outputs)[0] if trials else outputs


def _settle(study: WorkerPort, outcomes: Sequence[Outcome]) -> list[Receipt]:
    try:
        return study.settle(outcomes)
    except InputError as error:  # a transport refuses a whole message that is too large
        if len(outcomes) == 1:
            return [Receipt.invalid(outcomes[0].id, error)]
        return [receipt for outcome in outcomes for receipt in _settle(study, [outcome])]
