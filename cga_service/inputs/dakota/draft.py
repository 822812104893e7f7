"""A study file in the making, and its text."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cga_service.inputs.dakota.syntax import Block

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_PLAIN_NAME = re.compile(r"(?!(?:and|or|not|in|[Tt]rue|[Ff]alse)$)[A-Za-z_]\w*", re.ASCII)
_TABLES = ("variables", "derived", "objectives", "constraints", "simulator", "outputs", "data")
_LONGEST_LIST = 90  # characters. A longer one is spread over lines


@dataclass
class Draft:
    top: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    data: dict[str, list[float]] = field(default_factory=dict)
    outputs: dict[str, dict[str, int]] = field(default_factory=dict)
    derived: dict[str, Any] = field(default_factory=dict)
    objectives: dict[str, Any] = field(default_factory=dict)
    constraints: dict[str, Any] = field(default_factory=dict)
    simulator: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What was not carried over, or not as it was."""

    def leave_out(self, part: str, keywords: Block) -> None:
        if words := ", ".join(dict.fromkeys(keyword.word for keyword in keywords)):
            self.notes.append(f"{part}: {words}")

    def free_name(self, name: str) -> str:
        """This name, or one like it that nothing has yet."""
        taken = (self.variables, self.data, self.derived, self.simulator["responses"])
        while any(name in names for names in taken):
            name = f"the_{name}"
        return name

    def toml(self, source: str) -> str:
        comments = [f"Converted from {source}.", *(["Not carried over:"] * bool(self.notes))]
        comments += [f"- {note}" for note in self.notes]
        parts = ["".join(f"# {_one_line(text)}\n" for text in comments), _entries(self.top)]
        for name in _TABLES:
            if table := getattr(self, name):
                parts.append(f"[{name}]\n{_entries(table)}")
        return "\n".join(filter(None, parts))


def in_formula(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"


def _one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _entries(table: Mapping[str, Any]) -> str:
    return "".join(f"{_key(key)} = {_wrapped(value)}\n" for key, value in table.items())


def _wrapped(value: Any) -> str:
    if len(text := _value(value)) <= _LONGEST_LIST or not isinstance(value, list):
        return text
    lines = [""]
    for item in map(_value, value):
        if lines[-1] and len(lines[-1]) + len(item) > _LONGEST_LIST:
            lines.append("")
        lines[-1] += f" {item},"
    return "".join(["[\n", *(f"   {line}\n" for line in lines), "]"])


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
