"""Carrying the results of a stored study into a changed one."""

import math
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cga_service.inputs.designs.rows import of_model, start_of
from cga_service.model.arrays import spread, spread_design
from cga_service.model.errors import InputError, StoreError, within
from cga_service.model.expressions.formulas import quoted
from cga_service.model.problem import Design, Problem
from cga_service.model.spec import is_number, unknown
from cga_service.model.trial import Trial
from cga_service.model.units import is_same_unit
from cga_service.model.variables import Choice, Integer, Real, Variable
from cga_service.study.description import Start
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.storage.locations import StoreAddress, StoreLocation
from cga_service.study.tables.columns import from_cell


@dataclass
class CarriedOver:
    """What `carry_over` found."""

    starts: list[Start] = field(default_factory=list)
    """For the changed study's `start`."""
    results: int = 0
    """How many of them bring a result. The others are to be simulated."""
    passed_over: Counter[str] = field(default_factory=Counter)
    """How many trials do not fit the changed study, by reason."""

    def __str__(self) -> str:
        parts = [f"results carried over: {self.results:,}"]
        if to_simulate := len(self.starts) - self.results:
            parts.append(f"designs to simulate: {to_simulate:,}")
        parts.append(f"trials passed over: {self.passed_over.total():,}")
        reasons = (f"{count:,} {reason}" for reason, count in self.passed_over.most_common())
        return "\n".join([", ".join(parts), *reasons])


class _PassedOver(Exception):
    """A trial does not fit. The message follows a count of trials."""


def carry_over(
    store: StoreAddress | StoreLocation,
    problem: Problem,
    *,
    assume: Mapping[str, Any] | None = None,
) -> CarriedOver:
    """The trials of a stored study that fit a changed problem, which judges them by its own limits.

    Args:
        assume: For a variable that was added, the value that it had in the old simulations. For
            one that was removed, the value that it has from now on.
    """
    return carry(store, problem, assume, ())


def carry(
    store: StoreAddress | StoreLocation,
    problem: Problem,
    assume: Mapping[str, Any] | None,
    given: Collection[str],
) -> CarriedOver:
    """As `carry_over`, for a simulator that is `given` these derived values.

    A trial that was simulated with other values of them keeps all of its own.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {problem!r:.80}")
    carried = CarriedOver()
    try:
        with ReadOnlyStudy(store) as old:
            with within("assume"):
                assumed = _checked(assume or {}, old.problem, problem)
            _warn_of_other_units(old.problem, problem)
            outdated, provenance = _outdated(old.problem, problem), old.provenance()
            # Models that agree need one test between them, unless other outputs count now.
            was_compared = not outdated and set(problem.outputs) <= set(old.problem.outputs)
            model_of = provenance.latest_model if was_compared else provenance.model
            for stored in old.iter_trials():
                try:
                    design = _design(stored, old.problem, problem, assumed)
                    trial = _without(outdated, stored)
                    if _is_mended(trial, design, old.problem, problem):
                        trial = replace(trial, state="complete", error=None)
                    start = _start(trial, design, problem)
                    is_stale = provenance.is_stale(stored)
                    is_foreign = is_stale or _had_other_inputs(stored, design, problem, given)
                    kept = stored.outputs if is_foreign else {}
                    start = of_model(start, model_of(stored), is_stale, kept)
                except _PassedOver as reason:
                    carried.passed_over[str(reason)] += 1
                else:
                    carried.starts.append(start)
                    carried.results += not isinstance(start, Mapping)
    except StoreError as error:
        raise InputError.like(error) from None
    return carried


def read_assumptions(settings: Iterable[str], problem: Problem) -> dict[str, Any]:
    """The values of `--assume NAME=VALUE`."""
    assumed = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--assume takes NAME=VALUE, not {setting!r}")
        if name in assumed:
            raise InputError(f"--assume gives {name!r} twice")
        variable = problem.variables.get(f"{name}[0]" if name in problem.variable_sizes else name)
        is_word = isinstance(variable, Choice) and text in variable.choices
        assumed[name] = text if is_word else from_cell(text or "'")
    return assumed


def _checked(assume: Mapping[str, Any], old: Problem, new: Problem) -> dict[str, Any]:
    if not isinstance(assume, Mapping):
        raise InputError(f"expected values by variable, not {assume!r:.80}")
    variables = old.variables | new.variables
    assume = spread_design(assume, old.variable_sizes | new.variable_sizes)
    for name, value in assume.items():
        if name not in variables:
            raise InputError(unknown("variable", name, variables))
        if name in old.variables and name in new.variables:
            raise InputError(f"{name!r} was neither added nor removed, so each trial has its value")
        with within(name):
            variables[name].code(value)
    return dict(assume)


def _warn_of_other_units(old: Problem, new: Problem) -> None:
    """Only the user knows whether a label was corrected, or the numbers now mean another thing."""
    changes = [
        f"{name} was in {was!r} and is now in {new.units[name]!r}"
        for name, was in old.units.items()
        if not is_same_unit(was, new.units.get(name, was))
    ]
    if changes:
        warnings.warn(f"{'; '.join(changes):.300}, and no value is converted", stacklevel=3)


def _design(trial: Trial, old: Problem, new: Problem, assumed: dict[str, Any]) -> Design:
    inactive = old.inactive(trial.design)
    for name in (name for name in old.variables if name not in (*new.variables, *inactive)):
        if name in assumed and trial.design[name] != assumed[name]:
            raise _PassedOver(f"had another value of {name!r} than {assumed[name]!r}")
        if name not in assumed and not _is_held(old, name):
            raise _PassedOver(
                f"varied {name!r}, which was removed: give the value that it has with --assume"
            )
    design, faults = {}, {}
    for name, variable in new.variables.items():
        design[name] = trial.design.get(name, assumed.get(name))
        try:
            variable.code(design[name])
        except InputError:
            faults[name] = _misfit(name, variable, design[name])
            design[name] = variable.value(getattr(variable, "low", 0))
    # The value of a variable that is inactive in the changed study does not matter.
    inactive = new.inactive(design) if faults else []
    for name, fault in faults.items():
        if name not in inactive:
            raise _PassedOver(fault)
    if rule := new.broken_rule(design):
        raise _PassedOver(f"break the rule {quoted(rule)}")
    return design


def _misfit(name: str, variable: Variable, value: Any) -> str:
    if value is None:
        return f"have no value of the new {name!r}: give the one that it had with --assume"
    is_range = isinstance(variable, Real | Integer) and variable.step and is_number(value)
    if is_range and variable.to_dict()["low"] <= value <= variable.to_dict()["high"]:
        return f"lie between the steps of {name!r}"
    return f"lie outside the range of {name!r}"


def _outdated(old: Problem, new: Problem) -> set[str]:
    """The derived values that the old study stored, and that the changed one computes otherwise."""
    if old.derived.items() <= new.derived.items() and old.data.items() <= new.data.items():
        return {*new.derived, *new.derivations} - {*old.derived, *old.derivations}
    # One may follow from another that has changed, so only those that are outputs now are kept.
    computed = {*old.derived, *old.derivations}
    return {*new.derived, *new.derivations} | (computed - set(new.simulated_outputs))


def _had_other_inputs(trial: Trial, design: Design, new: Problem, given: Collection[str]) -> bool:
    values = new.with_derived(new.codes(design), {})[0] if given else {}
    return any(trial.outputs.get(name, values.get(name)) != values.get(name) for name in given)


def _without(names: set[str], trial: Trial) -> Trial:
    return replace(trial, outputs={k: v for k, v in trial.outputs.items() if k not in names})


def _is_mended(trial: Trial, design: Design, old: Problem, new: Problem) -> bool:
    """Whether its simulation worked, and it failed for a formula that has been corrected since."""
    is_same = (old.derived, old.data, old.output_sizes) == (new.derived, new.data, new.output_sizes)
    if trial.state != "failed" or not trial.outputs or is_same:
        return False
    faults = old.with_derived(old.codes(trial.design), trial.outputs)[1]
    if faults.keys().isdisjoint(old.outputs):
        return False
    outputs = new.with_derived(new.codes(design), trial.outputs)[0]
    values = (outputs.get(name, math.nan) for name in new.outputs)
    return all(is_number(value) and math.isfinite(value) for value in values)


def _is_held(problem: Problem, name: str) -> bool:
    table = problem.variables[name].to_dict()
    listed = table.get("values") or table.get("choices") or [table["low"], table["high"]]
    return len(set(listed)) == 1


def _start(trial: Trial, design: Design, problem: Problem) -> Start:
    try:
        outputs = spread(problem.outputs, trial.outputs)
        if trial.state == "complete":
            outputs = problem.with_derived(problem.codes(design), outputs)[0]
        wanted = problem.constraints if trial.state == "complete" else ()
        for name in (*wanted, *filter(outputs.__contains__, problem.outputs)):
            if not is_number(outputs.get(name)):
                raise _PassedOver(f"have no number for the output {name!r}")
        return start_of(problem, design, outputs, trial.state, trial.error)
    except InputError as error:
        raise _PassedOver(f"do not fit: {error}") from None
