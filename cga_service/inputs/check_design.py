"""The one design with which a study file is tried out."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from cga_service.inputs.designs.cells import Notation
from cga_service.model.arrays import row_names, spread_design
from cga_service.model.errors import InputError, within
from cga_service.model.expressions.formulas import quoted
from cga_service.model.problem import Design, Problem
from cga_service.model.trial import Trial
from cga_service.model.variables import Choice, Discrete, Integer, Variable
from cga_service.study.description import Start
from cga_service.study.starts import refuse_conflicting_rules


def probe_design(problem: Problem, starts: Sequence[Start], settings: Sequence[str]) -> Design:
    """The first starting design, or else the middle of each range, changed by NAME=VALUE texts.

    Where that breaks a rule, the variables that were not set are moved to meet it.
    """
    if not starts:
        refuse_conflicting_rules(problem)
    named = []
    design = {name: _middle(variable) for name, variable in problem.variables.items()}
    for start in starts[:1]:
        given = start.design if isinstance(start, Trial) else _first(start)
        design |= spread_design(given, problem.variable_sizes)
    for setting in settings:
        with within(f"--set {setting}"):
            name, equals, text = setting.partition("=")
            if not equals:
                raise InputError("expected NAME=VALUE")
            name = name.strip()
            rows = row_names(name, problem.variable_sizes.get(name, 0)) or [name]
            if rows[0] not in problem.variables:
                raise InputError(problem.unknown_variable(name))
            design |= dict.fromkeys(rows, Notation((), "").value(text, problem.variables[rows[0]]))
            problem.codes(design)
            named += rows
    if problem.broken_rule(design) and (moved := admissible_near(problem, design, named)):
        design = moved
    with within("--set" if named else "rules"):
        codes = problem.admitted_codes(design)
        for name in set(named).intersection(problem.inactive(design)):
            condition = quoted(str(problem.variables[name].when))
            raise InputError(f"{name} is inactive in this design", remedy=f"it needs {condition}")
    return problem.design(codes)


def admissible_near(problem: Problem, design: Design, keep: Collection[str]) -> Design | None:
    """A design near this one that meets the rules, with the variables to `keep` as they are."""
    codes = np.array(problem.codes(design))
    if not problem.rules:
        return problem.design(codes.tolist())
    from cga_service.search.repair.repair import Repair  # it loads a solver

    repair = Repair(problem.formulas)
    found = repair.near(codes, np.array([name in keep for name in problem.variables]))
    found = repair.anchor if found is None and not keep else found
    return None if found is None else problem.design(found.tolist())


def _first(start: Any) -> Any:
    return start[0] if isinstance(start, tuple) else start


def _middle(variable: Variable) -> Any:
    if isinstance(variable, Choice):
        return variable.choices[0]
    if isinstance(variable, Discrete):
        return variable.values[len(variable.values) // 2]
    if grid := variable.grid:
        return variable.value(float(grid.value((grid.levels - 1) // 2)))
    if isinstance(variable, Integer):
        return (variable.low + variable.high) // 2
    low, high = variable.low, variable.high
    middle = math.sqrt(low) * math.sqrt(high) if variable.log else low + (high - low) / 2
    return min(max(middle, low), high)
