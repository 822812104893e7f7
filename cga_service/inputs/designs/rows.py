"""What one given design amounts to: a design to simulate, or a result to take over."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from cga_service.model.arrays import spread
from cga_service.model.errors import InputError
from cga_service.model.missing import may_lack_objective
from cga_service.model.options import model_name
from cga_service.model.problem import Problem
from cga_service.model.spec import unknown
from cga_service.model.trial import State, Trial
from cga_service.study.description import Start
from cga_service.study.outputs import read_row

STATES: tuple[State, ...] = get_args(State)


def start_of(
    problem: Problem,
    design: Mapping[str, Any],
    outputs: Mapping[str, Any],
    state: Any = None,
    error: object = None,
) -> Start:
    """Half a result is refused. A study would record it as a failure, and shun a good design."""
    checked = problem.design(codes := problem.admitted_codes(design))
    outputs = spread(problem.outputs, outputs)
    read_row(problem.outputs, outputs)
    if state is not None and state not in STATES:
        raise InputError(unknown("state", state, STATES))
    if state in ("failed", "rejected"):
        return Trial(0, state, checked, dict(outputs), error=None if error is None else str(error))
    given = [name for name in problem.outputs if outputs.get(name) is not None]
    if problem.derived:
        # What follows from the variables alone is no sign that the design was simulated.
        told = [
            name for name in (*given, *problem.simulated_outputs) if outputs.get(name) is not None
        ]
        told_as = {problem.derivations.get(name, name) for name in told}
        if told_as <= set(problem.derived_values.fields) and state != "complete":
            return checked
        outputs = problem.with_derived(codes, outputs)[0]
        given = [name for name in (*told, *problem.outputs) if outputs.get(name) is not None]
    if state == "pending" or not given:
        return checked
    has_result = set(given)
    missing = [name for name in problem.constraints if name not in has_result]
    lacking = [name for name in problem.objectives if name not in has_result]
    if not missing and lacking and not may_lack_objective(problem, outputs):
        if state == "complete":  # infeasible under its own study's limits, and not under these
            return checked
        missing = lacking
    if missing:
        raise InputError(
            f"it has a result for {given[0]!r} and none for {missing[0]!r}; give every output, "
            "or none to have the design simulated"
        )
    return checked, dict(outputs)


def of_model(start: Start, model: Any, stale: Any, kept: Mapping[str, Any]) -> Start:
    """A start with the model that gave its result, and the `kept` values that it was made with."""
    if not isinstance(stale, bool):
        raise InputError(f"stale must be true or false, not {stale!r:.80}")
    if isinstance(start, Mapping) or not (model or stale):
        return start
    if not isinstance(start, Trial):
        start = Trial(0, "complete", dict(start[0]), dict(start[1] or {}))
    return replace(start, outputs=start.outputs | dict(kept), model=model_name(model), stale=stale)
