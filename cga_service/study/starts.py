"""Checking the starting designs that a user gives."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from cga_service.model.errors import InputError
from cga_service.model.options import model_name
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.study.description import Start
from cga_service.study.outputs import read_row, storable
from cga_service.study.storage.base import COMPLETE, PENDING, STATES


class CheckedResult(NamedTuple):
    """A trial's result, checked."""

    state: int
    values: list[float]
    extras: str | None
    error: str | None
    model: str | None = None
    stale: bool = False
    """Whether the study that it comes from had found that it is."""


class CheckedStart(NamedTuple):
    """A starting design, checked, with its result if it has one."""

    codes: list[float]
    result: CheckedResult | None = None


def read_starts(
    problem: Problem, starts: Iterable[Start], model: str | None = None
) -> list[CheckedStart]:
    """Results of another model than this one keep the derived values that they were made with."""
    if isinstance(starts, Mapping | str) or not isinstance(starts, Iterable):
        raise InputError(f"starting designs come in a list, and {starts!r:.80} is not one")
    checked = []
    for number, start in enumerate(starts, 1):
        try:
            checked.append(_read(problem, start, model))
        except InputError as error:
            if isinstance(start, Trial) and start.id:
                error = error.with_remedy("`cga.carry_over` passes over the trials that do not fit")
            raise error.at(f"starting design {number}") from None
    return checked


def refuse_conflicting_rules(problem: Problem) -> None:
    """Raise `InputError` unless a design can be found that meets the problem's rules."""
    if problem.rules:
        from cga_service.search.repair.repair import refuse_conflicts  # it loads a solver

        refuse_conflicts(problem.formulas)


def _read(problem: Problem, start: Start, own_model: str | None) -> CheckedStart:
    state, error, model, stale = COMPLETE, None, None, False
    design: Any = start
    outputs: object = None
    if isinstance(start, Trial):
        design, outputs, state = start.design, start.outputs, STATES.index(start.state)
        error = None if state == COMPLETE else storable(start.error or start.state)
        model, stale = model_name(start.model), bool(start.stale)
    elif isinstance(start, tuple | list) and len(start) == 2 and isinstance(start[0], Mapping):
        design, outputs = start
    codes = problem.admitted_codes(design)
    if outputs is None or state == PENDING:
        return CheckedStart(codes)
    if state == COMPLETE and isinstance(outputs, Mapping):
        is_foreign = stale or (model and own_model and model != own_model)
        outputs = {**problem.with_derived(codes, outputs)[0], **(outputs if is_foreign else {})}
    result = CheckedResult(state, *read_row(problem.outputs, outputs), error, model, stale)
    return CheckedStart(codes, result)
