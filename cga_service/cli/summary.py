"""How a study stands, as text or as JSON."""

import json
import math
from collections import Counter
from typing import Any

import numpy as np

from cga_service.cli.terminal import cell, duration, print_table
from cga_service.model.arrays import rows_of
from cga_service.model.problem import Design, Problem
from cga_service.model.trial import STOP_REASONS, Estimate, Status, Trial, by_means
from cga_service.search.pareto import spread_over
from cga_service.study.explaining.amounts import heading, with_unit
from cga_service.study.explaining.reasons import staleness
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.storage.locations import StoreLocation
from cga_service.system.strict_json import without_nan
from cga_service.system.text import printable

_LATEST_TRIALS = 5000
"""How many of the latest trials are searched for the commonest failure."""
_MEMBERS_SHOWN = 12


def print_json(body: dict[str, Any]) -> None:
    """Print strict JSON, where a value that is not finite is null."""
    print(json.dumps(without_nan(body)))


def print_summary(
    problem: Problem,
    status: Status,
    front: list[Trial],
    otherwise: str,
    store: StoreLocation | None,
) -> None:
    """The counts, any front, and the best design. `otherwise` describes an unfinished study."""
    budget = f" of {status.budget:,}" if status.budget else ""
    given = status.complete + status.failed - status.evaluations
    others = {"failed": status.failed, "rejected": status.rejected, "pending": status.pending}
    counts = [f"{status.feasible:,} feasible", *(f"{n:,} {k}" for k, n in others.items() if n)]
    counts += [f"counting {given:,} result{'s' * (given > 1)} at no cost"] if given else []
    print(f"{cell(status.name)}: {STOP_REASONS.get(status.stop_reason or '', otherwise)}")
    print(f"{status.evaluations:,}{budget} evaluations in {duration(status.elapsed)}", end=" ")
    print(f"({', '.join(counts)})" + (f", stored in {cell(store)}" if store else ""))
    if status.budget and status.evaluations > status.budget:
        print(
            "The budget counts all runs together, and is now below what they have spent. "
            f"To go on, give one above {status.evaluations:,}."
        )
    if status.stale:
        standing = status.complete + status.failed - status.stale
        is_spent = status.stop_reason == "budget" and standing < status.evaluations <= status.stale
        print(staleness(status) + " To search the new model, raise the budget." * is_spent)
    if status.transient:
        print(f"Attempts that met a passing fault, at no cost: {status.transient:,}")
    if status.stop_message:
        print(printable(status.stop_message))
    elif status.failed and store:
        print(_commonest_failure(store, status))
    print()
    if status.best is None:
        print(
            "No feasible design: no trial has a result"
            + " that stands" * bool(status.stale)
            + ".\n"
        )
        return
    if problem.has_several_objectives and front:
        _print_front(problem, [by_means(member, problem) for member in front], status.best)
    if status.estimate:
        _print_estimate(problem, status.best, status.estimate)
    else:
        _print_best(problem, status.best)


def _commonest_failure(store: StoreLocation, status: Status) -> str:
    trials = status.complete + status.failed + status.rejected + status.pending
    with ReadOnlyStudy(store) as study:
        latest = study.trials(after=max(trials - _LATEST_TRIALS, 0))
    causes = Counter(str(t.error).partition("\n")[0] for t in latest if t.state == "failed")
    lines = [f"{count:,} failed with: {cell(text)}" for text, count in causes.most_common(1)]
    return "\n".join(
        [*lines, "`cga report` shows every cause, and `cga retry` puts failed trials back."]
    )


def _print_estimate(problem: Problem, best: Trial, estimate: Estimate) -> None:
    """As `_print_best`, for a noisy study: means and their standard errors, not one trial's."""
    lead = "The compromise design" if problem.has_several_objectives else "Best feasible design"
    lead = lead if best.feasible else "No design is confirmed feasible. The closest"
    means, errors, values = estimate.means, estimate.standard_errors, []
    for name in problem.objectives:
        values.append(f"{cell(name)} = {_value(problem, name, means.get(name), 7)}")
        if (error := errors.get(name)) is not None:
            values[-1] += f" with a standard error of {_value(problem, name, error, 2)}"
    print(f"{lead} is that of trial {best.id}: {', '.join(values)}")
    print(f"Trials of this design: {estimate.count:,}. Its values are their means.\n")
    print_design(problem, best.design)
    rows = []
    for name, limit in problem.constraints.items():
        margin, error = limit.margin(means[name]), errors[name]
        shown = "unknown" if error is None else cell(error, 2)
        verdict = "VIOLATED" if margin < 0 else ""
        rows.append((heading(problem, name), means[name], shown, limit, cell(margin, 4), verdict))
    if rows:
        print_table(("Constraint", "Mean", "Standard error", "Limit", "Margin", ""), rows)


def print_design(problem: Problem, design: Design) -> None:
    inactive = problem.inactive(design)
    rows = [
        (name, with_unit(problem, name, str(item)) + " (inactive)" * (name in inactive))
        for name, item in rows_of(design).items()
    ]
    print_table(("Variable", "Value"), rows)


def _print_front(problem: Problem, front: list[Trial], best: Trial) -> None:
    points = np.array([list(trial.objectives.values()) for trial in front]) * problem.signs
    first = [row for row, trial in enumerate(front) if trial.id == best.id]
    shown = [front[row] for row in spread_over(points, _MEMBERS_SHOWN, first)]
    print(f"The front has {len(front):,} design{'s' * (len(front) > 1)}", end="")
    print(", shown by their means and standard errors" * bool(best.estimate), end="")
    print(f". Here are {len(shown)}; `cga export --front` gives all" * (shown != front) + ".\n")
    print_table(
        ("Trial", *(cell(heading(problem, name)) for name in problem.objectives), ""),
        [(t.id, *_objectives(t), "compromise" * (t.id == best.id)) for t in shown],
    )


def _objectives(member: Trial) -> list[object]:
    errors = member.estimate.standard_errors if member.estimate else {}
    pairs = member.objectives.items()
    return [f"{cell(value)} +/- {cell(errors[n], 2)}" if errors else value for n, value in pairs]


def _print_best(problem: Problem, best: Trial) -> None:
    lead = "The compromise" if problem.has_several_objectives else "Best feasible design"
    lead = lead if best.feasible else "No feasible design. The closest"
    values = (
        f"{cell(name)} = {_value(problem, name, best.objectives.get(name), 10)}"
        for name in problem.objectives
    )
    print(f"{lead} is trial {best.id}: {', '.join(values)}\n")
    # In full, as a rounded copy of an optimum is often infeasible.
    print_design(problem, best.design)
    print_constraints(problem, best)


def _value(problem: Problem, name: str, value: float | None, digits: int) -> str:
    return "not computed" if value is None else cell(with_unit(problem, name, cell(value, digits)))


def print_constraints(problem: Problem, trial: Trial) -> None:
    rows = []
    for name, limit in problem.constraints.items():
        margin = limit.margin(trial.outputs.get(name, math.nan))
        verdict = "VIOLATED" if margin < 0 else ""
        rows.append(
            (heading(problem, name), trial.outputs.get(name), limit, cell(margin, 4), verdict)
        )
    if rows:
        print_table(("Constraint", "Value", "Limit", "Margin", ""), rows)
