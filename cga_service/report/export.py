"""A study's trials as CSV or JSON Lines, a page of them at a time."""

import csv
import json
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any, TextIO

from cga_service.model.problem import Design, Problem
from cga_service.model.trial import Attempt, Estimate, Trial
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.tables.columns import ABSENT, DESIGN, INACTIVE, Columns, to_cell
from cga_service.study.tables.designs import design_summaries
from cga_service.system.strict_json import without_nan

_ATTEMPT_FIELDS = [field.name for field in fields(Attempt)]
_COUNT, _FIGURES = "estimate.count", ("means", "standard_errors")


def write_csv(study: ReadOnlyStudy, stream: TextIO) -> None:
    _write_csv(study.problem, *study.frozen_trials(), stream, has_stale=study.status().stale > 0)


def write_front_csv(study: ReadOnlyStudy, stream: TextIO) -> None:
    front = list(map(_with_estimate_as_outputs, study.front))
    extras = [name for trial in front for name in trial.outputs]
    if study.description.options.noisy:  # an empty front has the same columns
        judged = dict.fromkeys([*study.problem.objectives, *study.problem.constraints])
        extras += [_COUNT, *(f"{part}.{name}" for name in judged for part in _FIGURES)]
    _write_csv(study.problem, dict.fromkeys(extras), front, stream)


def _with_estimate_as_outputs(trial: Trial) -> Trial:
    if not (estimate := trial.estimate):
        return trial
    figures = {f"{p}.{n}": getattr(estimate, p)[n] for n in estimate.means for p in _FIGURES}
    return replace(trial, outputs=trial.outputs | {_COUNT: estimate.count} | figures)


def _write_csv(
    problem: Problem,
    extras: Iterable[str],
    trials: Iterable[Trial],
    stream: TextIO,
    *,
    has_stale: bool = False,
) -> None:
    columns = Columns(problem, extras, has_stale=has_stale)
    writer = csv.writer(stream)
    writer.writerow(columns.header())
    writer.writerows(map(columns.cells, trials))


def write_designs_csv(study: ReadOnlyStudy, stream: TextIO) -> None:
    """A row for each design, with the means of its trials. `best` marks the study's choice."""
    problem, writer = study.problem, csv.writer(stream)
    figures = [(part, name) for name in problem.outputs for part in _FIGURES]
    headings = [DESIGN + name for name in problem.variables] + [".".join(f) for f in figures]
    headings += [INACTIVE] * problem.is_conditional + ["front"] * problem.has_several_objectives
    writer.writerow(map(to_cell, ["first_trial", "count", "best", *headings]))
    for row in _designs(study):
        cells = [row["trials"][0], row["count"], row["best"], *row["design"].values()]
        cells += [row[part].get(name) for part, name in figures]
        cells += [", ".join(row[INACTIVE]) or None] if problem.is_conditional else []
        cells += [row["front"]] if "front" in row else []
        writer.writerow(to_cell(ABSENT if cell is None else cell) for cell in cells)


def write_designs_json_lines(study: ReadOnlyStudy, stream: TextIO) -> None:
    for row in _designs(study):
        stream.write(json.dumps(without_nan(row)) + "\n")


def _designs(study: ReadOnlyStudy) -> Iterator[dict[str, Any]]:
    marks = {"best": {best.id} if (best := study.best) else set()}
    if study.problem.has_several_objectives:
        marks["front"] = {member.id for member in study.front}
    for row in design_summaries(study.problem, study.frozen_trials()[1]):
        row |= {mark: not ids.isdisjoint(row["trials"]) for mark, ids in marks.items()}
        yield row | _inactive(study.problem, row["design"])


def _inactive(problem: Problem, design: Design) -> dict[str, list[str]]:
    return {INACTIVE: problem.inactive(design)} if problem.is_conditional else {}


def write_json_lines(study: ReadOnlyStudy, stream: TextIO) -> None:
    _write_json_lines(study, study.frozen_trials()[1], stream)


def write_front_json_lines(study: ReadOnlyStudy, stream: TextIO) -> None:
    _write_json_lines(study, study.front, stream)


def _write_json_lines(study: ReadOnlyStudy, trials: Iterable[Trial], stream: TextIO) -> None:
    problem, provenance = study.problem, study.provenance()
    for trial in trials:
        record = _record(trial) | _inactive(problem, trial.design)
        if trial.ended is not None and trial.started is not None:  # it was simulated here
            record["model"] = provenance.model(trial)
        stream.write(json.dumps(record, default=_record) + "\n")


def _record(item: Trial | Attempt | Estimate) -> dict[str, Any]:
    return {name: getattr(item, name) for name in item.__slots__}  # `asdict` would copy each value


def write_attempts_csv(study: ReadOnlyStudy, stream: TextIO) -> None:
    writer = csv.writer(stream)
    writer.writerow(["trial", *_ATTEMPT_FIELDS])
    for row in _attempts(study):
        writer.writerow(to_cell(ABSENT if cell in (None, "") else cell) for cell in row.values())


def write_attempts_json_lines(study: ReadOnlyStudy, stream: TextIO) -> None:
    for row in _attempts(study):
        stream.write(json.dumps(row) + "\n")


def _attempts(study: ReadOnlyStudy) -> Iterator[dict[str, Any]]:
    for trial in study.frozen_trials()[1]:
        yield from ({"trial": trial.id} | _record(item) for item in trial.attempts)
