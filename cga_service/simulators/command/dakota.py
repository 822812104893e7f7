"""The two files through which Dakota talks to a driver: parameters in, results out."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from cga_service.model.arrays import row_names
from cga_service.model.constraints import Equal
from cga_service.model.errors import InputError
from cga_service.model.problem import Design, Problem
from cga_service.model.spec import unknown
from cga_service.model.variables import Discrete, Integer, Real, Variable
from cga_service.simulators.command.formats import as_text
from cga_service.simulators.parsing.logs import read_log
from cga_service.simulators.parsing.numbers import parse_number
from cga_service.simulators.parsing.readings import Block, Reading, Unreadable
from cga_service.simulators.parsing.spellings import NumberStyle, read_from, read_word
from cga_service.simulators.spec import CommandSpec

CONTINUOUS, INTEGER_RANGE, INTEGER_SET, STRING_SET, REAL_SET = range(5)
"""Dakota's kinds of variable, in the order in which its parameters file lists them."""

_LARGEST_RESULTS = 16_000_000  # bytes
_WORD = re.compile(r"[^ \t\f\v]+")
_LABEL = re.compile(r"[ \t]+(\S+)")
_LIKE_AN_EXPONENT = re.compile(r"[eEdD]\d+")
_VALUE_START = re.compile(r"(?!\d+[A-Za-z_]{2})[-+\u2013]?\.?\d")  # 2nd_mode is a label

_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


class DakotaFiles:
    """Drivers read and write by position, so the orders here are Dakota's own."""

    def __init__(self, problem: Problem, spec: CommandSpec) -> None:
        self._aprepro = spec.dakota == "aprepro"
        driver, components = spec.command[-1][0], spec.analysis_components
        self._components = [(f"AC_{n}:{driver}", text) for n, text in enumerate(components, 1)]
        kinds = {name: _kind(variable) for name, variable in problem.variables.items()}
        self._kinds = dict(sorted(kinds.items(), key=lambda item: item[1]))
        if spec.parameters is not None:
            sizes = problem.variable_sizes
            listed = [row for n in spec.parameters for row in row_names(n, sizes.get(n, 0)) or [n]]
            for name in listed:
                if name not in kinds:
                    raise InputError(unknown("variable", name, kinds), place="parameters")
            self._kinds = {n: kinds[n] for n in _in_order("parameters", listed, kinds)}
        limits = problem.constraints
        ordered = sorted(limits, key=lambda name: isinstance(limits[name], Equal))
        self.responses = _by_rows(problem.inputs_of([*problem.objectives, *ordered]), problem)
        if spec.responses is not None:
            rows = [row for name in spec.responses for row in _by_rows([name], problem)]
            unread = [name for name in problem.simulated_outputs if name not in spec.patterns]
            needed = _by_rows(unread, problem)
            self.responses = _in_order("responses", rows, needed)
        self._labels = {
            row: f"{name}_{number}"
            for name, size in problem.output_sizes.items()
            for number, row in enumerate(row_names(name, size), 1)
        }
        """An output with a stated size is a field, whose rows Dakota numbers from 1."""
        for name in (*kinds, *self.responses):
            if re.search(r"\s", name):
                raise InputError(f"a name in Dakota's files cannot hold a space, as {name!r} does")
        for name, variable in problem.variables.items():
            for choice in getattr(variable, "choices", ()):
                if re.search('[\r\n"]' if self._aprepro else "[\r\n]", str(choice)):
                    raise InputError(f"Dakota's files cannot hold {name}'s choice {choice!r}")

    def parameters(self, trial_id: int, design: Design) -> str:
        continuous = [name for name, kind in self._kinds.items() if kind == CONTINUOUS]
        labels = [self._labels.get(name, name) for name in self.responses]
        lines = [
            *self._block("variables", [(n, _typed(design[n], k)) for n, k in self._kinds.items()]),
            *self._block("functions", [(f"ASV_{n}:{r}", 1) for n, r in enumerate(labels, 1)]),
            *self._block(
                "derivative_variables", [(f"DVV_{n}:{v}", n) for n, v in enumerate(continuous, 1)]
            ),
            *self._block("analysis_components", self._components),
            self._count("eval_id", trial_id),
            self._count("metadata", 0),
        ]
        return "".join(f"{line}\n" for line in lines)

    def results(self, path: Path, style: NumberStyle) -> dict[str, Reading]:
        """By their labels if these name every response, and otherwise by position."""
        if path.stat().st_size > _LARGEST_RESULTS:
            raise Unreadable(
                f"it is over {_LARGEST_RESULTS // 10**6} MB, and only values belong in it"
            )
        text = read_log(path)
        if text.strip()[:4].lower() == "fail":
            raise Unreadable(f"the driver reported a failure: {text.strip().splitlines()[0]:.200}")
        # Gradients and Hessians, in brackets, were not asked for.
        entries = list(_entries(re.split(r"(?<!\S)\[", text)[0], style))
        names = {name.lower(): name for name in self.responses}
        names |= {label: row for row, label in self._labels.items()}
        names |= {name: name for name in self.responses}
        labels = [names.get(label) or names.get(label.lower(), label) for label, _ in entries]
        readings = [reading for _, reading in entries]
        for label, reading in zip(labels, readings, strict=True):
            if label in names and _LIKE_AN_EXPONENT.fullmatch(label):
                reading.doubt = None
        if {*self.responses} <= {*labels} and len({*labels} - {""}) == len(labels):
            return dict(zip(labels, readings, strict=True))
        if len(entries) != len(self.responses):
            hint = "; list all that the driver writes under responses"
            raise Unreadable(
                f"it holds {len(entries)} numbers, and {len(self.responses)} were expected: "
                f"{', '.join(self.responses):.300}{hint * (len(entries) > len(self.responses))}"
            )
        for position, (label, name) in enumerate(zip(labels, self.responses, strict=True), 1):
            # A driver that gives all its values one label says nothing of their order.
            if label != name and label in names and len({*labels}) > 1:
                raise Unreadable(
                    f"value {position} is labelled {label!r}, and {name!r} was expected there; "
                    "label every value, or give the driver's order under responses"
                )
        return dict(zip(self.responses, readings, strict=True))

    def _block(self, title: str, entries: Sequence[tuple[str, Any]]) -> list[str]:
        return [self._count(title, len(entries)), *(self._line(*entry) for entry in entries)]

    def _count(self, title: str, count: int) -> str:
        return self._line(_APREPRO_TAGS[title] if self._aprepro else title, count)

    def _line(self, tag: str, value: Any) -> str:
        text = _real(value) if isinstance(value, float) else str(value)
        if not self._aprepro:
            return f"{text:>43} {tag}"
        quoted = f'{"":21}"{text}"' if isinstance(value, str) else text
        return f"{'':20}{{ {tag:<15} = {quoted:>22} }}"


def _entries(text: str, style: NumberStyle) -> Iterator[tuple[str, Reading]]:
    """Each value, with the word that follows it on its line as its label."""
    if style.thousands is None:  # in this file a space parts two values
        style = style.model_copy(update={"thousands": ""})
    for number, line in enumerate(text.split("\n"), 1):
        done, place = 0, Block(line, number).line_at(0)
        for word in _WORD.finditer(line):
            is_value = parse_number(word[0]) is not None or _VALUE_START.match(word[0])
            if word.start() < done or not is_value:
                continue
            value = read_from(line, word.start(), style)
            if value is None or (len(value.text) < len(word[0])):
                value = read_word(word[0], style)
            done = word.start() + len(value.text)
            label = _LABEL.match(line, done)
            named = label and parse_number(label[1]) is None and not _VALUE_START.match(label[1])
            reading = Reading(value.value, value.text, place, doubt=value.doubt)
            yield label[1] if label and named else "", reading


def _by_rows(names: Sequence[str], problem: Problem) -> list[str]:
    """A results file has one number for each name."""
    sizes = {name: array.size.rows for name, array in problem.array_inputs.items()}
    sizes |= {name: len(rows) for name, rows in problem.arrays.items()}
    rows = (row for name in names for row in row_names(name, sizes.get(name, 0)) or [name])
    return list(dict.fromkeys(rows))


def _in_order(key: str, given: Sequence[str], needed: Collection[str]) -> list[str]:
    counts = Counter(given)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{twice[0]!r} is listed twice", place=key)
    if missing := [name for name in needed if name not in counts]:
        raise InputError(f"{missing[0]!r} is not listed", place=key)
    return list(given)


def _real(value: float) -> str:
    """Dakota's 16 digits, or 17 where it takes them to keep the value."""
    return text if float(text := f"{value:.15e}") == value else f"{value:.16e}"


def _kind(variable: Variable) -> int:
    if isinstance(variable, Real | Integer):
        return CONTINUOUS if isinstance(variable, Real) else INTEGER_RANGE
    types = set(map(type, variable.values if isinstance(variable, Discrete) else variable.choices))
    return INTEGER_SET if types == {int} else REAL_SET if types <= {int, float} else STRING_SET


def _typed(value: Any, kind: int) -> float | int | str:
    if kind == STRING_SET:
        return as_text(value)
    return float(value) if kind in (CONTINUOUS, REAL_SET) else int(value)
