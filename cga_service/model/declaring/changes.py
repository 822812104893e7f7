"""How one problem's tables depart from another's."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from cga_service.model.expressions.formulas import quoted

_BY_NAME = (
    "variables",
    "objectives",
    "constraints",
    "derived",
    "data",
    "outputs",
    "variable_sizes",
)


def first_change(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> str | None:
    """Order does not count."""
    for first, second, verb in ((ours, theirs, "removed"), (theirs, ours, "added")):
        kept = set(map(_unspaced, second.get("rules", ())))
        if changed := [rule for rule in first.get("rules", ()) if _unspaced(rule) not in kept]:
            return f"the rule {quoted(changed[0])} was {verb}"
    for part in _BY_NAME:
        old, new = ours.get(part, {}), theirs.get(part, {})
        for name in {**old, **new}:
            if name not in new:
                return f"{part}.{name} was removed"
            if name not in old:
                return f"{part}.{name} was added"
            if old[name] != new[name] and part == "data":
                return _change_of_data(f"{part}.{name}", old[name], new[name])
            if old[name] != new[name]:
                return f"{part}.{name} was {old[name]} and is now {new[name]}"
    return None


def _change_of_data(name: str, old: Sequence[float], new: Sequence[float]) -> str:
    if len(old) != len(new):
        return f"{name} had {len(old):,} rows and now has {len(new):,}"
    row, *more = (row for row in range(len(old)) if old[row] != new[row])
    others = f", and {len(more):,} more of its rows changed" * bool(more)
    return f"{name}[{row}] was {old[row]} and is now {new[row]}{others}"


def _unspaced(text: str) -> str:
    """An expression without the spaces outside its quotes, which change nothing."""
    return re.sub(r"""("[^"]*"|'[^']*'|`[^`]*`)|\s+""", r"\1", text)
