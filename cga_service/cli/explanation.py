"""A study's explanation, as text."""

import textwrap

from cga_service.cli.terminal import cell, print_table
from cga_service.model.explanation import Explanation, Numbers
from cga_service.model.problem import Problem
from cga_service.study.explaining.amounts import heading, listed, rate
from cga_service.study.explaining.leading import Leading
from cga_service.study.explaining.parameters import parameters
from cga_service.study.explaining.prices import free_limits, priced_limits
from cga_service.study.explaining.reasons import headline

_WIDTH = 100
_IN_BRIEF, _MOST_ROWS, _MOST_COLUMNS = 3, 30, 5


def print_conclusion(problem: Problem, explanation: Explanation) -> None:
    """The dearest limits and the verdict, to end a run with."""
    limits = [limit for limit in priced_limits(problem, explanation) if limit.price]
    for limit in limits[:_IN_BRIEF]:
        print(f"{cell(limit.words)}.")
    if limits:
        print("`cga explain` has every price, and `cga round` a design of few digits.\n")
    if explanation.fit:
        print("`cga explain` says how well the fit is known.\n")
    _print_verdict(explanation)


def print_explanation(problem: Problem, explanation: Explanation) -> None:
    _print_verdict(explanation)
    print()
    if explanation.best is None:
        return
    if explanation.fit:
        _print_paragraph(explanation.fit.reason)
        print()
        _print_parameters(problem, explanation)
    if explanation.verdict != "no feasible design":
        _print_prices(problem, explanation)
    if not (explanation.fit and any(explanation.fit.intervals.values())):  # which say it better
        _print_what_matters(problem, explanation)


def _print_verdict(explanation: Explanation) -> None:
    _print_paragraph(f"{headline(explanation)}. {explanation.reason}")


def _print_paragraph(words: str) -> None:
    print(textwrap.fill(cell(words), _WIDTH, break_long_words=False, break_on_hyphens=False))


def _print_parameters(problem: Problem, explanation: Explanation) -> None:
    if rows := [(heading(problem, name), *rest) for name, *rest in parameters(explanation)]:
        print_table(("Parameter", "Value", "Standard error", "95% interval"), rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        print(f"--json has {len(rows) - _MOST_ROWS:,} more.\n")


def _print_prices(problem: Problem, explanation: Explanation) -> None:
    limits = priced_limits(problem, explanation)
    rows = [
        (name, kind, "" if price is None else rate(problem, problem.objective, name, price), words)
        for name, kind, price, _, words in limits[:_MOST_ROWS]
    ]
    if rows:
        print(f"A price is the change of the best {cell(problem.objective)} for a unit rise.\n")
        print_table(("Limit", "Kind", "Price", "In words"), rows)
    if len(limits) > len(rows):
        print(f"--json has {len(limits) - len(rows):,} more.\n")
    if free := [cell(name) for name in free_limits(problem, explanation)]:
        print(f"Costing nothing: {listed(free)}.\n")


def _print_what_matters(problem: Problem, explanation: Explanation) -> None:
    """The objectives and the dearest constraints, against the variables that matter most."""
    outputs, names, is_whole = Leading.of(problem, explanation, _MOST_COLUMNS, _MOST_ROWS)
    shares = explanation.importances[problem.objective]
    assert explanation.best is not None
    print(f"Slopes at trial {explanation.best.id}, and each variable's share in how", end=" ")
    print(f"{cell(problem.objective)} varied. A ? is not known.\n")
    slopes = [explanation.sensitivities[output] for output in outputs]
    print_table(
        ("Variable", "Share", *(cell(heading(problem, name)) for name in outputs)),
        [
            (
                heading(problem, name),
                _shown(shares, name, ".0%"),
                *(_shown(s, name, ".3g") for s in slopes),
            )
            for name in names
        ],
    )
    if not is_whole:
        print("--json has every variable and output.")


def _shown(numbers: Numbers, name: str, form: str) -> str:
    return "?" if numbers[name] is None else format(numbers[name], form)
