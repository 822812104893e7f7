"""The settings of a study, other than its problem and its algorithm."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pydantic

from cga_service.model.errors import InputError, within
from cga_service.model.problem import Problem
from cga_service.model.spec import Count, Number, Positive, Spec, Whole, finite_number, unknown

DEFAULT_OUTAGE_LIMIT = 3600.0
_LONGEST_MODEL_NAME = 100

Target = float | dict[str, float] | list[float]
"""As a user may give it. Numbers in a list follow the order of the objectives."""


class Options(Spec):
    """`None` means "not given": a resumed study keeps its stored value, a new one the default."""

    budget: Count | None = None
    """Trials to simulate, failed ones too. By default there is no limit."""
    seed: Whole | None = pydantic.Field(default=None, ge=0, lt=2**63)
    """By default one is drawn, and stored."""
    target: Target | None = None
    """Stop at a feasible design whose objective is this good. Several need a value each."""
    time_limit: Positive | None = None
    """Stop after this many seconds of running, summed over resumes."""
    stall: Count | None = None
    """Stop after this many evaluations with no better design, or no gain of the front."""
    repeats: pydantic.StrictBool | None = None
    """Simulate a known design again. By default only the papers' presets do."""
    max_attempts: Count | None = None
    """A trial fails once this many attempts at it were lost. By default 3."""
    max_initial_failures: Count | None = None
    """Stop if this many trials fail before any succeeds. By default 20."""
    straggler_deadline: Positive | None = None
    """Seconds that a generation waits after its last design was handed out. By default for ever."""
    noisy: pydantic.StrictBool | None = None
    """One design gives different outputs each time, so the best is judged by repeated trials."""
    retries: Whole | None = pydantic.Field(default=None, ge=0, le=2**62)
    """Further attempts at a design that fails. Only the last costs budget. By default 0."""
    outage_limit: Number | None = pydantic.Field(default=None, ge=0)
    """Seconds that a worker waits for an outage to pass. By default 3600. Giving it has `optimize`
    watch for outages, as the commands always do. With 0, nothing is watched or waited for."""
    stop_when_converged: pydantic.StrictBool | None = None
    """Stop once the verdict of `explain` is that the study has converged."""
    model: str | None = None
    """Any text that changes when the simulator does. Results of another model are tested."""
    trust_results: pydantic.StrictBool | None = None
    """Let the results of another model stand without that test."""

    @pydantic.field_validator("model", mode="plain")
    @classmethod
    def _model(cls, text: Any) -> str | None:
        return model_name(text)

    @pydantic.field_validator("target", mode="wrap")
    @classmethod
    def _target(cls, target: Any, _: Any) -> Target | None:
        if isinstance(target, list | tuple) or (isinstance(target, np.ndarray) and target.ndim):
            return list(map(finite_number, target))
        if not isinstance(target, Mapping):
            return None if target is None else finite_number(target)
        values = {}
        for name, value in target.items():
            try:
                values[str(name)] = finite_number(value)
            except ValueError as error:
                raise InputError(error, place=str(name)) from None
        return values

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def fitted_to(self, problem: Problem) -> "Options":
        """These options, with the target checked against the problem's objectives."""
        if self.target is None:
            return self
        return self.model_copy(update={"target": fitted_target(self.target, problem)})

    def updated(self, other: "Options") -> "Options":
        """These options, with those that `other` gives in their place."""
        return Options.parse(self.given() | other.given())


class OptionArguments(TypedDict, total=False):
    """The fields of `Options`, as keyword arguments."""

    budget: int | None
    seed: int | None
    target: float | Mapping[str, float] | Sequence[float] | None
    time_limit: float | None
    stall: int | None
    repeats: bool | None
    max_attempts: int | None
    max_initial_failures: int | None
    straggler_deadline: float | None
    noisy: bool | None
    retries: int | None
    outage_limit: float | None
    stop_when_converged: bool | None
    model: str | None
    trust_results: bool | None


def model_name(text: object) -> str | None:
    """A model as each of its trials records it: a long or unprintable text by its digest."""
    if text is None:
        return None
    if not isinstance(text, str) or not text:
        raise InputError(f"a model is named by a text that is not empty, not {text!r:.80}")
    if len(text) <= _LONGEST_MODEL_NAME and text.isprintable():
        return str(text)
    return hashlib.sha256(text.encode("utf-8", "surrogatepass")).hexdigest()


def fitted_target(target: Target, problem: Problem) -> float | dict[str, float]:
    """The target as a study keeps it: a number for one objective, and by name for several."""
    names = list(problem.objectives)
    if not isinstance(target, Mapping):
        values = target if isinstance(target, list) else [target]
        if len(values) != len(names):
            raise InputError(
                f"expected a value for each objective ({', '.join(names)}), and there "
                f"{'is' if len(values) == 1 else 'are'} {len(values)}",
                place="target",
            )
        target = dict(zip(names, values, strict=True))
    with within("target"):
        ordered = by_objective(target, problem)
    return ordered if len(names) > 1 else ordered[names[0]]


def by_objective(values: Mapping[str, float], problem: Problem) -> dict[str, float]:
    """A value for each objective and for nothing else, in the problem's order."""
    for name in values:
        if name not in problem.objectives:
            raise InputError(unknown("objective", name, problem.objectives))
    for name in problem.objectives:
        if name not in values:
            raise InputError(f"the objective {name!r} has no value")
    return {name: values[name] for name in problem.objectives}


def goal(target: Target, problem: Problem) -> list[float]:
    """The target's value for each objective, in the sign that is minimised."""
    fitted = fitted_target(target, problem)
    values = fitted.values() if isinstance(fitted, dict) else [fitted]
    return [value * sign for value, sign in zip(values, problem.signs, strict=True)]
