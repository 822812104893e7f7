"""Dakota's linear constraints, as rules."""

import math
from collections.abc import Iterator

from cga_service.inputs.dakota.draft import Draft, in_formula
from cga_service.inputs.dakota.syntax import Block, Keyword, by_name
from cga_service.inputs.dakota.variables import UNBOUNDED
from cga_service.model.problem import Problem

_INEQUALITIES = "linear_inequality_constraint_matrix"
_EQUALITIES = "linear_equality_constraint_matrix"
_LIMITS: dict[str, dict[str, float]] = {
    _INEQUALITIES: {
        "linear_inequality_lower_bounds": -math.inf,
        "linear_inequality_upper_bounds": 0,
    },
    _EQUALITIES: {"linear_equality_targets": 0},
}
"""For each matrix, the keywords of its limits with their defaults."""


def convert_linear(keywords: Block, columns: list[str] | None, draft: Draft) -> None:
    """`columns` are the variables that a row has a coefficient for, if they are known."""
    if not columns:
        draft.leave_out(
            "LINEAR CONSTRAINTS, as the design variables are not the active ones", keywords
        )
        return
    once = {
        (keyword.word, *keyword.values): keyword for keyword in keywords
    }  # methods may repeat them
    known = [name for matrix, limits in _LIMITS.items() for name in (matrix, *limits)]
    keys, others = by_name(list(once.values()), known)
    draft.leave_out("linear constraints", others)
    rules = [rule for matrix in _LIMITS for rule in _rules(matrix, keys, columns)]
    if not rules:
        return
    draft.top["rules"] = rules
    problem = Problem(draft.variables, {"objective": "minimize"}, rules=rules)
    if "start" in draft.top and (broken := problem.broken_rule(draft.top["start"][0])):
        del draft.top["start"]
        draft.notes.append(f"initial_point: it breaks the rule {broken:.200}")


def _rules(matrix: str, keys: dict[str, Keyword], columns: list[str]) -> Iterator[str]:
    if matrix not in keys:
        for name in _LIMITS[matrix].keys() & keys.keys():
            raise keys[name].refusal(f"there is no {matrix}")
        return
    numbers, width = keys[matrix].numbers(), len(columns)
    if len(numbers) % width or not all(map(math.isfinite, numbers)):
        raise keys[matrix].refusal(
            f"expected rows of {width:,} finite numbers, for {', '.join(columns):.200}"
        )
    count = len(numbers) // width
    limits = [
        keys[name].numbers(count) if name in keys else [default] * count
        for name, default in _LIMITS[matrix].items()
    ]
    for row, (low, high) in enumerate(zip(limits[0], limits[-1], strict=True)):
        total = _sum(numbers[row * width : (row + 1) * width], columns)
        if low > high or low >= UNBOUNDED or high <= -UNBOUNDED or not (total or low <= 0 <= high):
            raise keys[matrix].refusal(f"no design can meet row {row + 1}")
        sides = [_number(low)] * (low > -UNBOUNDED) + [total] + [_number(high)] * (high < UNBOUNDED)
        if total and len(sides) > 1:
            yield f"{total} == {_number(high)}" if low == high else " <= ".join(sides)


def _sum(coefficients: list[float], columns: list[str]) -> str:
    text = ""
    for coefficient, name in zip(coefficients, columns, strict=True):
        if coefficient:
            factor = "" if abs(coefficient) == 1 else f"{_number(abs(coefficient))} * "
            text += f" {'+' if coefficient > 0 else '-'} {factor}{in_formula(name)}"
    return text.removeprefix(" +").strip()


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
