"""What told outputs mean: failed or complete, feasible or not, and which trial is the better."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from cga_service.model.arrays import spread
from cga_service.model.missing import objective_fails
from cga_service.model.problem import Outputs, Problem
from cga_service.model.trial import Attempt, Outcome, Trial
from cga_service.search.base import Bools, Floats, Results
from cga_service.study.lifecycle.attempts import all_attempts
from cga_service.study.outputs import read_extras, read_row, storable
from cga_service.study.proposals.space import Space
from cga_service.study.storage.base import COMPLETE, STATES, Store, StoredTrial

_ZERO, _LARGEST = np.array(0.0), np.array(np.finfo(float).max)  # as arrays, they are quicker


class Scorer:
    """Scores rows of declared outputs, whose columns follow `Problem.outputs`."""

    def __init__(self, problem: Problem) -> None:
        self.space = Space(problem)
        self.problem = problem
        self.signs = np.array(problem.signs)
        columns = {name: column for column, name in enumerate(problem.outputs)}
        self._columns = np.array([columns[name] for name in problem.constraints], int)
        task = self.space.task(0)
        self._lower, self._upper = task.lower, task.upper
        self._limit_rows = task.lower[None], task.upper[None]  # quicker for one trial's row
        # What a violation is measured against: its limit's size, or the value that must be met.
        limits = np.abs([task.lower, task.upper])
        size = np.where(np.isfinite(limits), limits, 0.0).max(axis=0)
        size = np.where(task.equality, np.abs(task.lower + task.upper) / 2, size)
        self._scale = np.where(size > 0, size, 1.0)

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """Each constraint's lower and upper limit."""
        return self._lower, self._upper

    def total_violation(self, low: Floats, high: Floats) -> Floats:
        """As in `scores`, for outputs that may lie anywhere from `low` to `high`."""
        v = np.maximum(np.maximum(self._lower - low, high - self._upper), 0.0)
        return self._total(v)

    @np.errstate(over="ignore")
    def _total(self, v: Floats) -> Floats:
        total: Floats = np.minimum(np.add.reduce(v / self._scale, axis=1), _LARGEST)
        return total

    def results(self, codes: Floats, values: Floats, failed: Bools) -> Results:
        """Results for an algorithm. Those that lack a value that they need are failed too."""
        results = Results(self.space.encode(codes), *self._assess(values, failed))
        if self.problem.has_several_objectives:
            results.objectives = self.objectives(values)
            results.objectives[results.failed] = np.nan
        return results

    def objectives(self, values: Floats) -> Floats:
        """(k, p) the objectives among rows of outputs, in the signs that are minimised."""
        objectives: Floats = values[:, : len(self.signs)] * self.signs
        return objectives

    def failed(self, values: Floats, failed: Bools) -> Bools:
        """As `results(...).failed`, which does not depend on the designs."""
        return self._assess(values, failed)[-1]

    def _assess(self, values: Floats, failed: Bools) -> tuple[Floats, Floats, Floats, Bools, Bools]:
        """The fields of `Results`: objective, constrained outputs, violations, feasible, failed."""
        f = values[:, 0] * self.problem.sign
        c = values.take(self._columns, axis=1)
        all_finite = np.count_nonzero(np.isfinite(values)) == values.size
        usual = all_finite and not np.count_nonzero(failed)  # then the checks can be skipped
        if not usual:
            failed = failed | ~np.isfinite(c).all(axis=1)
            c[failed] = np.nan
        lower, upper = self._limit_rows
        v = np.maximum(np.maximum(lower - c, c - upper), _ZERO)
        feasible: Bools = ~np.logical_or.reduce(v, axis=1)
        if not usual:
            failed |= objective_fails(self.objectives(values), feasible[:, None]).any(axis=1)
            feasible &= ~failed
            f[failed], c[failed], v[failed] = np.nan, np.nan, np.inf
        return f, c, v, feasible, failed

    def read(
        self, outcome: Outcome, codes: Floats | None = None
    ) -> tuple[list[float], str | None, str | None]:
        """Told outputs as `read_row` gives them, and why they fail their trial, if they do.

        With the design's `codes`, its derived values are added.
        """
        problem, outputs, faults = self.problem, outcome.outputs, dict[str, str]()
        if codes is not None and isinstance(outputs, Mapping):
            outputs, faults = problem.with_derived(codes.tolist(), outputs)
        values, extras = read_row(problem.outputs, outputs)
        if all(map(math.isfinite, values)):
            return values, extras, None
        row = np.array(values)
        if not self.failed(row[None], np.zeros(1, bool))[0]:
            return values, extras, None
        told = dict(zip(problem.outputs, values, strict=True))
        at_fault = self._at_fault(told)
        cause = faults.get(at_fault) or self.nan_cause(values, outcome)
        cause = cause or self.failure_cause(row, extras)
        return values, extras, storable(cause)

    def failure_cause(self, values: Floats, extras: str | None) -> str:
        """Why `results` failed this row."""
        told = dict(zip(self.problem.outputs, values.tolist(), strict=True))
        name = self._at_fault(told)
        if not math.isnan(told[name]):
            return f"output {name!r} is {told[name]}"
        came = [key for key in told if not math.isnan(told[key])] + [*read_extras(extras)]
        others = f" (outputs that came: {', '.join(came)})" if came else ""
        return f"output {name!r} is missing or NaN{others}"

    def nan_cause(self, values: list[float], outcome: Outcome) -> str | None:
        """Why the trial fails, if that is a NaN that was told. A row cannot tell it from a gap."""
        row = dict(zip(self.problem.outputs, values, strict=True))
        if not math.isnan(row[name := self._at_fault(row)]):
            return None
        told = spread(self.problem.outputs, outcome.outputs or {})
        return None if told.get(name) is None else f"output {name!r} is NaN"

    def _at_fault(self, row: dict[str, float]) -> str:
        """The output that fails a row.

        A constraint comes first, as an objective may follow from it. An infinite objective comes
        before a missing one, which an infeasible design may lack.
        """
        broken = (name for name in self.problem.constraints if not math.isfinite(row[name]))
        infinite = (name for name, value in row.items() if math.isinf(value))
        missing = (name for name, value in row.items() if math.isnan(value))
        return next(chain(broken, infinite, missing))

    def scores(self, results: Results) -> tuple[bool, Floats]:
        """Whether none is feasible, and scores whose lowest marks the best; +inf is never it.

        An infeasible design scores the sum of its violations, each as a share of its limit (or
        as it is, where the limit is 0), so that the choice of units does not pick the best.
        """
        if np.count_nonzero(results.feasible):
            return False, np.where(results.feasible, results.f, np.inf)
        total = self._total(results.v)
        total[results.failed] = np.inf
        return True, total

    def trials(self, store: Store, rows: list[StoredTrial]) -> list[Trial]:
        """Stored trials as users see them."""
        recorded = store.attempts([row.id for row in rows])
        return [self.trial(row, all_attempts(row, recorded)) for row in rows]

    def told(self, row: StoredTrial) -> Outputs:
        """A stored trial's outputs: those declared, and the extras."""
        pairs = zip(self.problem.outputs, row.values or (), strict=False)
        outputs = {name: value for name, value in pairs if not math.isnan(value)}
        return outputs | read_extras(row.extras) if row.extras else outputs

    def trial(self, row: StoredTrial, attempts: Sequence[Attempt] = ()) -> Trial:
        problem = self.problem
        trial = Trial(row.id, STATES[row.state], self.space.design(row.codes), error=row.error)
        trial.worker, trial.started, trial.ended = row.worker, row.started, row.ended
        trial.attempt, trial.attempts = row.attempt, list(attempts)
        trial.model, trial.stale = row.model, row.stale
        trial.outputs = self.told(row)
        if row.state == COMPLETE:
            trial.objective = trial.outputs.get(problem.objective)
            trial.objectives = {
                n: trial.outputs[n] for n in problem.objectives if n in trial.outputs
            }
            trial.violations = {
                name: max(0.0, -limit.margin(trial.outputs[name]))
                for name, limit in problem.constraints.items()
            }
            trial.feasible = not (row.stale or any(trial.violations.values()))
        return trial
