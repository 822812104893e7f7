"""The trials that a page holds, for its script to sort, filter and plot."""

import math
from typing import Any

from cga_service.model.arrays import rows_of
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.model.variables import Choice
from cga_service.report.charts.base import LAYOUT
from cga_service.report.contents.findings import ConstraintStanding, most_pressing
from cga_service.report.contents.history import History
from cga_service.study.explaining.amounts import heading
from cga_service.study.reader import ReadOnlyStudy
from cga_service.system.text import visible

# These keep the page small.
_MOST_CELLS = 80_000
_MOST_VARIABLES, _MOST_CONSTRAINTS, _MOST_EXTRAS = 150, 100, 30
_MOST_ELITE = 100  # of the best trials, or of the front
_LONGEST_TEXT = 120
_TRIALS_PER_READ = 100  # as their extra outputs may be large


def trial_table(
    study: ReadOnlyStudy,
    history: History,
    best: Trial | None,
    standings: list[ConstraintStanding],
    stale: int,
) -> dict[str, Any]:
    """The best trials and `History.sample`, as the plain values that trials.js reads."""
    problem = history.problem
    variables = list(problem.variables)[:_MOST_VARIABLES]
    constraints = most_pressing(problem, standings, _MOST_CONSTRAINTS)
    outputs, declared = [*dict.fromkeys([*problem.objectives, *constraints])], set(problem.outputs)
    extras = [
        name
        for name, value in (best.outputs if best else {}).items()
        if name not in declared and isinstance(value, int | float | str)
    ]
    all_columns = len(problem.variables) + len(problem.outputs) + len(extras)
    outputs += extras[:_MOST_EXTRAS]
    ids = [best.id] if best else []
    ids += [*history.elite.ids[:_MOST_ELITE].tolist(), *history.sample.ids.tolist()]
    ids += history.stale.tolist()
    ids = sorted([*dict.fromkeys(ids)][: _MOST_CELLS // (len(variables) + len(outputs))])
    rows = _rows(study, history, ids, variables, outputs)
    columns = [
        {"heading": "Trial", "role": "field"},
        {"heading": "Outcome", "role": "field"},
        *(_variable_column(problem, name) for name in variables),
        *(_output_column(problem, name) for name in outputs),
        {"heading": "Error", "role": "field"},
    ]
    notes = []
    if len(rows) < (ended := len(history.events.states) + stale):
        notes.append(f"These are {len(rows):,} of {ended:,} trials: the best, and an even sample.")
    if left_out := all_columns - len(variables) - len(outputs):
        notes.append(f"Columns left out: {left_out:,}.")
    note = " ".join([*notes, "cga export has everything."]) if notes else ""
    return {
        "columns": columns,
        "rows": rows,
        "best": best and best.id,
        "note": note,
        "layout": LAYOUT,
    }


def _rows(
    study: ReadOnlyStudy, history: History, ids: list[int], variables: list[str], outputs: list[str]
) -> list[list[Any]]:
    """Only those that the last page did not have are read."""
    known = history.table_rows.get(tuple(outputs), {})
    missing = [key for key in ids if key not in known]
    for first in range(0, len(missing), _TRIALS_PER_READ):
        for trial in study.trials_among(missing[first : first + _TRIALS_PER_READ]):
            known[trial.id] = _row(history.problem, trial, variables, outputs)
    history.table_rows = {tuple(outputs): {key: known[key] for key in ids}}
    return [known[key] for key in ids]


def _row(problem: Problem, trial: Trial, variables: list[str], outputs: list[str]) -> list[Any]:
    outcome: str = trial.state
    if trial.stale:
        outcome = "stale"
    elif outcome == "complete":
        outcome = "feasible" if trial.feasible else "infeasible"
    design = {**rows_of(trial.design), **dict.fromkeys(problem.inactive(trial.design))}
    for name in variables:
        if isinstance(problem.variables[name], Choice) and design[name] is not None:
            design[name] = str(design[name])
    values = [*map(design.get, variables), *map(trial.outputs.get, outputs)]
    error = trial.error and trial.error.partition("\n")[0]
    return [trial.id, outcome, *map(_cell, [*values, error])]


def _cell(value: object) -> float | str | None:
    if isinstance(value, bool | str):
        text = str(value)
        return visible(text[:_LONGEST_TEXT]) + "…" * (len(text) > _LONGEST_TEXT)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int) else None


def _variable_column(problem: Problem, name: str) -> dict[str, Any]:
    log = getattr(problem.variables[name], "log", False)
    return {"heading": visible(heading(problem, name)), "role": "variable", "log": log}


def _output_column(problem: Problem, name: str) -> dict[str, Any]:
    bounds = problem.constraints[name].bounds if name in problem.constraints else ()
    limits = [bound if math.isfinite(bound) else None for bound in bounds]
    return {"heading": visible(heading(problem, name)), "role": "output", "limits": limits}
