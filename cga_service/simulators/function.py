"""A Python function as a simulator, of one design or of arrays of them."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from cga_service.model.arrays import WithArrays, spread_columns
from cga_service.model.declaring.tables import whole_variables
from cga_service.model.errors import InputError, SimulatorError, TransientError
from cga_service.model.problem import Design, Outputs, Problem
from cga_service.model.spec import Positive, Spec
from cga_service.model.trial import Outcome, Trial
from cga_service.model.variables import Discrete
from cga_service.search.base import Ints
from cga_service.simulators import user_code
from cga_service.simulators.base import Simulator
from cga_service.simulators.hooks import Hooks
from cga_service.simulators.user_code import (
    USER_CODE_ERRORS,
    Function,
    FunctionReference,
    describe_exception,
)


@dataclass(slots=True)
class BatchResults:
    """What came of arrays of designs. Each id is in one part, or has one outcome."""

    parts: list[tuple[Ints, Outputs]] = field(default_factory=list)
    """Arguments for `tell_arrays`. There is one part unless a design raised."""
    outcomes: list[Outcome] = field(default_factory=list)
    """The designs that failed or were rejected."""


class _TransientCause(str):
    """Why a call has no outputs, where that is the machine's fault."""


class _TimeoutSpec(Spec):
    timeout: Positive | None


class FunctionSimulator(Simulator):
    """Calls `function(design)`, or `function(design, state)` if `setup()` returned a state.

    Functions given by name are imported in `prepare`, from `folder` first. `problem` lets `run`
    give a vectorised function floats for a catalogue that mixes whole numbers and fractions.
    """

    def __init__(
        self,
        function: FunctionReference,
        *,
        vectorized: bool = False,
        timeout: float | None = None,
        check: FunctionReference | None = None,
        setup: FunctionReference | None = None,
        folder: Path | None = None,
        ship: Sequence[str] | None = None,
        problem: Problem | None = None,
    ) -> None:
        if not isinstance(vectorized, bool):
            raise InputError(f"vectorized must be True or False, not {vectorized!r:.80}")
        self.function: FunctionReference = user_code.checked_reference("function", function)
        self.vectorized = vectorized
        self.timeout = _TimeoutSpec(timeout=timeout).timeout
        self.folder = None if folder is None else Path(folder).absolute()
        self.ship = ship
        variables = whole_variables(problem.variables, problem.variable_sizes) if problem else {}
        self._types = {
            name: np.array(variable.values).dtype
            for name, variable in variables.items()
            if isinstance(variable, Discrete)
        }
        self._declared = problem.outputs if problem else ()
        self._needed = problem.simulated_outputs if problem else ()
        self._sizes = {len(rows) for rows in problem.arrays.values()} if problem else set()
        self._sizes |= {a.size.rows for a in problem.array_inputs.values()} if problem else set()
        self._sizes.update(problem.variable_sizes.values() if problem else ())
        self._design: type[Design] = WithArrays if problem and problem.variable_sizes else dict
        self._hooks = Hooks(check, setup)
        self._loaded: Function | None = None
        self._has_worked = False

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_loaded": None}

    def moved_to(self, folder: Path) -> Self:
        moved = super().moved_to(folder)
        moved._hooks = copy.copy(self._hooks)
        return moved

    def prepare(self) -> None:
        if self._loaded is None:
            function = user_code.load(self.function, self.folder)
            self._hooks.load(self.folder)
            self._loaded = function

    def run(self, trials: Sequence[Trial]) -> list[Outcome]:
        self.prepare()
        if not (self.vectorized and trials):
            return [self._hooks.refusal(t.id, t.design) or self._run_one(t) for t in trials]
        designs = {
            name: _column([trial.design[name] for trial in trials], self._types.get(name))
            for name in trials[0].design
        }
        batch = self.run_arrays(np.arange(len(trials)), designs)
        ended = {outcome.id: outcome for outcome in batch.outcomes}
        for rows, outputs in batch.parts:
            columns = {name: _per_design(item, len(rows)) for name, item in outputs.items()}
            for index, row in enumerate(rows.tolist()):
                ended[row] = Outcome(row, "complete", {k: v[index] for k, v in columns.items()})
        for row, trial in enumerate(trials):
            ended[row].id = trial.id
        return [ended[row] for row in range(len(trials))]

    def run_arrays(self, ids: Ints, designs: Mapping[str, Any]) -> BatchResults:
        """Run a vectorised function on what `ask_arrays` gave.

        No object is built for a design, unless there is a check: that sees one at a time.
        """
        self.prepare()
        batch = BatchResults()
        if self._hooks.check is not None:
            rows = zip(*(column.tolist() for column in designs.values()), strict=True)
            refusals = [
                self._hooks.refusal(key, self._design(zip(designs, row, strict=True)))
                for key, row in zip(ids.tolist(), rows, strict=True)
            ]
            batch.outcomes += filter(None, refusals)
            passed = np.array([refusal is None for refusal in refusals], dtype=bool)
            ids, designs = ids[passed], _select(designs, passed)
        if len(ids):
            self._run_or_split(ids, designs, batch)
        return batch

    def _run_one(self, trial: Trial) -> Outcome:
        answer = self._call(trial.design.copy())
        if isinstance(answer, str):
            return _failure(trial.id, answer)
        return Outcome(trial.id, "complete", answer)

    def _run_or_split(self, ids: Ints, designs: Mapping[str, Any], batch: BatchResults) -> None:
        """Call the function. If it raises, halve the batch until only the designs at fault fail."""
        if len(ids) > 1 and len(ids) in self._sizes:
            # With as many designs as rows, an array with its axes swapped would pass unnoticed.
            self._run_halves(ids, designs, batch)
            return
        # The copies guard against a function that changes its arguments or reuses its buffers.
        answer = self._call(self._design({name: item.copy() for name, item in designs.items()}))
        if not isinstance(answer, str):
            try:
                answer = dict(spread_columns(self._declared, answer, len(ids)))
            except InputError as error:
                answer = str(error)
        if not isinstance(answer, str) and len(ids) > 1 and self._is_one_number_for_all(answer):
            for row in range(len(ids)):
                self._run_or_split(ids[row : row + 1], _select(designs, [row]), batch)
        elif not isinstance(answer, str):
            kept = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in answer.items()}
            batch.parts.append((ids, kept))
        elif len(ids) == 1 or isinstance(answer, _TransientCause):
            batch.outcomes += [_failure(key, answer) for key in ids.tolist()]
        else:
            self._run_halves(ids, designs, batch)

    def _run_halves(self, ids: Ints, designs: Mapping[str, Any], batch: BatchResults) -> None:
        for half in (slice(len(ids) // 2), slice(len(ids) // 2, None)):
            self._run_or_split(ids[half], _select(designs, half), batch)

    def _is_one_number_for_all(self, outputs: Outputs) -> bool:
        """Whether one number stands for the batch, as from `max` without its `axis`.

        It may be no design's own value, so each is then simulated alone.
        """
        values = map(outputs.get, self._needed)
        return any(isinstance(v, int | float) or getattr(v, "ndim", 1) == 0 for v in values)

    def _call(self, design: dict[str, Any]) -> Outputs | str:
        """The function's outputs, or why there are none."""
        assert self._loaded is not None
        state = self._hooks.state
        try:
            outputs = self._loaded(design) if state is None else self._loaded(design, state)
            if isinstance(outputs, dict | Mapping):
                self._has_worked = True
                return dict(outputs)
        except TransientError as error:
            return _TransientCause(describe_exception(error))
        except USER_CODE_ERRORS as error:
            # Once it has worked, the import is one that only some designs need.
            if isinstance(error, ImportError) and not self._has_worked:
                raise SimulatorError(
                    f"the simulator raised {describe_exception(error)}",
                    remedy="that cost no budget, so install the module and run again",
                ) from error
            return describe_exception(error)
        return f"the simulator must return a dict of outputs by name, not {outputs!r:.80}"


def _failure(trial_id: int, cause: str) -> Outcome:
    if isinstance(cause, _TransientCause):
        return Outcome(trial_id, "transient", error=str(cause))
    return Outcome(trial_id, "failed", error=cause)


def _select(designs: Mapping[str, Any], rows: Any) -> dict[str, Any]:
    return {name: column[rows] for name, column in designs.items()}


def _column(values: list[Any], dtype: Any) -> Any:
    kinds = set(map(type, chain(*values) if isinstance(values[0], list) else values))
    mixed = len(kinds) > 1 and not kinds <= {int, float}
    return np.array(values, dtype=object if mixed else dtype)


def _per_design(item: Any, count: int) -> list[Any]:
    """An output's value for each design. Anything but one value per design stands for them all."""
    plain = item.tolist() if hasattr(item, "tolist") else item
    listed = isinstance(plain, list | tuple) and len(plain) == count
    return list(plain) if listed else [plain] * count
