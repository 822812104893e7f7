"""A gest-api generator, for hosts such as libEnsemble and Xopt. Needs the `gest` extra."""

import math
import os
from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
from gest_api import Generator
from gest_api import vocs as gest

from cga_service.model.constraints import AtLeast, AtMost, Between, Constraint
from cga_service.model.errors import InputError, within
from cga_service.model.options import OptionArguments
from cga_service.model.problem import Design, Problem
from cga_service.model.spec import is_number
from cga_service.model.trial import Outcome
from cga_service.model.variables import Choice, Discrete, Integer, Real, Variable
from cga_service.study.description import AlgorithmSpec, Start
from cga_service.study.starts import read_starts
from cga_service.study.study import Study

__all__ = ["CgaGenerator"]


class CgaGenerator(Generator):  # type: ignore[misc]
    """Takes the arguments of `Study`, which it keeps as `study`. Its errors are `ValueError`s."""

    returns_id = True

    def __init__(
        self,
        vocs: gest.VOCS,
        *,
        algorithm: AlgorithmSpec = None,
        store: str | os.PathLike[str] | None = None,
        **options: Unpack[OptionArguments],
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self.study = Study(_problem(vocs), algorithm=algorithm, store=store, **options)
        self._has_store = store is not None
        self._suggested: dict[int, Design] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Xopt works on a copy. A store has one writer and a point one `_id`, so with a store, or
        once points have been suggested, the copy is this very generator."""
        if self._has_store or self._suggested or self.study.evaluations:
            return self
        twin = copy(self)
        twin.vocs, twin._suggested = deepcopy(self.vocs, memo), {}
        ended = [trial for trial in self.study.trials() if trial.state != "pending"]
        twin.study = Study.from_description(replace(self.study.description, starts=ended))
        return twin

    def _validate_vocs(self, vocs: gest.VOCS) -> None:
        _problem(vocs)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        study = self.study
        trials = study.ask(study.batch_size if num_points is None else num_points)
        if num_points is not None and len(trials) < num_points:
            study.settle([Outcome(trial.id, "released") for trial in trials])
            reason = study.status().stop_message or study.stop_reason
            raise InputError(
                f"{num_points} points were asked for, and there are {len(trials)}: "
                + (f"the study has ended ({reason})" if reason else _WAITING_FOR_RESULTS)
            )
        self._suggested |= {trial.id: trial.design for trial in trials}
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [{**trial.design.copy(), **constants, "_id": trial.id - 1} for trial in trials]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A point without an `_id` is the suggested one with its values, or else the user's own."""
        told: list[Outcome] = []
        known: list[Start] = []
        waiting = dict(self._suggested)
        for point in results:
            outputs = {name: point[name] for name in self.vocs.output_names if name in point}
            if (key := self._trial_id(point, waiting)) is None:
                known.append((self._design(point), outputs))
            else:
                told.append(Outcome(key, "complete", outputs))
                waiting.pop(key, None)
        read_starts(self.study.problem, known)  # a refusal must change nothing
        for receipt in self.study.settle(told, atomic=True):
            if receipt.status not in ("accepted", "duplicate"):
                cause = "was never suggested" if receipt.status == "unknown" else receipt.cause
                raise InputError(cause, place=f"_id {receipt.id - 1}")
        self._suggested = waiting
        self.study.add(known)

    def finalize(self) -> None:
        self.study.close()

    def _design(self, point: Mapping[str, Any]) -> Design:
        names = self.vocs.variables
        values = {name: point[name] for name in names if name in point}
        return {
            k: np.asarray(v).tolist() if isinstance(v, np.generic | np.ndarray) else v
            for k, v in values.items()
        }

    def _trial_id(self, point: Mapping[str, Any], waiting: dict[int, Design]) -> int | None:
        given = point.get("_id")
        if given is None or (is_number(given) and math.isnan(given)):  # a data frame's empty cell
            design = self._design(point)
            return next((key for key, out in waiting.items() if out == design), None)
        if not is_number(given) or given % 1:
            raise InputError("was never suggested", place=f"_id {given!r}")
        return int(given) + 1  # libEnsemble takes an `_id` for a row of its history, from 0


_WAITING_FOR_RESULTS = (
    "the rest of the budget, the space or the generation is waiting for its results"
)


def _problem(vocs: gest.VOCS) -> Problem:
    variables = {}
    for name, variable in vocs.variables.items():
        with within(f"variable {name!r}"):
            variables[name] = _variable(variable)
    objectives = {}
    for name, objective in vocs.objectives.items():
        if not isinstance(objective, gest.MinimizeObjective | gest.MaximizeObjective):
            raise InputError("expected MINIMIZE or MAXIMIZE", place=f"objective {name!r}")
        objectives[name] = (
            "minimize" if isinstance(objective, gest.MinimizeObjective) else "maximize"
        )
    constraints = {name: _constraint(limit) for name, limit in vocs.constraints.items()}
    return Problem(variables, objectives, constraints)


def _variable(variable: Any) -> Variable:
    if isinstance(variable, gest.ContextualVariable):
        raise InputError("contextual variables are not supported")
    if isinstance(variable, gest.DiscreteVariable):
        values = variable.values
        return Discrete(values) if all(map(is_number, values)) else Choice(values)
    kind, (low, high) = np.dtype(variable.dtype or float), variable.domain
    if len(kind.shape) > 1:
        raise InputError("an array has one axis", remedy="declare a variable for each of its rows")
    size = kind.shape[0] if kind.shape else None
    real = Real(low, high, size=size)
    return Integer(math.ceil(low), math.floor(high), size=size) if kind.base.kind in "iu" else real


def _constraint(limit: Any) -> Constraint:
    if isinstance(limit, gest.BoundsConstraint):
        return Between(*limit.range)
    return (AtMost if isinstance(limit, gest.LessThanConstraint) else AtLeast)(limit.value)
