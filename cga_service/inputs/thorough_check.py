"""What a few runs show of a wrapping: both ends of each range, and one design twice."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cga_service.inputs.check_design import admissible_near
from cga_service.model.problem import Design, Problem
from cga_service.model.spec import is_number
from cga_service.model.trial import Trial
from cga_service.model.variables import Choice, Discrete, Variable

_FEW_DIGITS = 5
"""With fewer, a search cannot tell nearby designs apart."""
_MOST_NAMED = 8


def end_designs(problem: Problem, base: Design) -> list[tuple[str, Design]]:
    """The base design with one variable at a time at each of its ends, or at each other choice.

    Each comes with that variable's name. Other variables move if the rules need it, and an end that
    the rules forbid is left out. An inactive variable is tried in a design where it is active.
    """
    ends: list[tuple[str, Design]] = []
    inactive = problem.inactive(base)
    for name in sorted(problem.variables, key=inactive.__contains__):
        origins = (design for _, design in ends if name not in problem.inactive(design))
        if (origin := next(origins, None) if name in inactive else base) is None:
            continue
        for value in dict.fromkeys(_ends(problem.variables[name])):
            design = value != origin[name] and admissible_near(
                problem, origin | {name: value}, [name]
            )
            if design and design != base and all(design != other for _, other in ends):
                ends.append((name, design))
    return ends


def digits(problem: Problem, trials: Sequence[Trial], printed: Mapping[str, str]) -> dict[str, int]:
    """For each output, the most significant digits that any run gave it."""
    counts = {}
    for name, rows in _outputs(problem).items():
        values = [trial.outputs.get(row) for trial in trials for row in rows]
        texts = [
            printed.get(name, ""),
            *(f"{v!r}".removesuffix(".0") for v in values if is_number(v)),
        ]
        mantissas = (re.split(r"(?<=[\d.]) ?[-+a-zA-Z×*·]", text)[0] for text in texts)
        counts[name] = max(len(re.sub(r"\D", "", text).lstrip("0")) for text in mantissas)
    return counts


def findings(
    problem: Problem,
    base: Trial,
    again: Trial,
    ends: Sequence[tuple[str, Trial]],
    counts: Mapping[str, int],
) -> Iterator[str]:
    """What the user should look into, each as a sentence."""
    varied: dict[str, list[Trial]] = {}
    for name, trial in ends:
        varied.setdefault(name, []).append(trial)
        if trial.state != "complete":
            cause = str(trial.error).partition("\n")[0]
            yield f"with {name} = {trial.design[name]} the design is {trial.state}: {cause}"
    noisy = _changed(problem, base, again) if again.state == "complete" else []
    if again.state != "complete":
        yield f"the same design failed the second time: {str(again.error).splitlines()[0]}"
    for name in noisy[:_MOST_NAMED]:
        first, second = (trial.outputs.get(name) for trial in (base, again))
        yield f"{name} differs between two runs of one design: {first}, then {second}"
    moved: set[str] = set()
    for name, trials in varied.items():
        changed = {n for t in trials if t.state == "complete" for n in _changed(problem, base, t)}
        moved |= changed
        if all(trial.state == "complete" for trial in trials) and not changed - {*noisy}:
            yield f"no output{' that repeats' * bool(noisy)} responds to {name}"
    if any(trial.state == "complete" for _, trial in ends):
        varying = {*moved, *noisy}
        still = [name for name in problem.outputs if name not in varying]
        if still:
            more = f" and {len(still) - _MOST_NAMED} more" * (len(still) > _MOST_NAMED)
            yield f"{', '.join(still[:_MOST_NAMED])}{more} never change{'s' * (len(still) == 1)}"
    for name, rows in _outputs(problem).items():
        if counts[name] < _FEW_DIGITS and moved.intersection(rows):
            yield f"{name} came with at most {counts[name]} digits; print more if the solver can"


def _outputs(problem: Problem) -> dict[str, Sequence[str]]:
    """Each output with its rows, or with itself if it is no array."""
    whole = {row: name for name, rows in problem.arrays.items() for row in rows}
    names = dict.fromkeys(whole.get(name, name) for name in problem.outputs)
    return {name: problem.arrays.get(name, [name]) for name in names}


def _changed(problem: Problem, one: Trial, other: Trial) -> list[str]:
    return [name for name in problem.outputs if one.outputs.get(name) != other.outputs.get(name)]


def _ends(variable: Variable) -> Sequence[Any]:
    if isinstance(variable, Choice):
        return variable.choices
    if isinstance(variable, Discrete):
        return variable.values[0], variable.values[-1]
    if grid := variable.grid:
        return variable.low, variable.value(variable.code(float(grid.value(grid.levels - 1))))
    return variable.low, variable.high
