"""A limit on lists and dicts within each other, as Python prints and copies them by recursion."""

import json
import re

MOST_DEPTH = 100

_TEXT_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"|[][{}]')


def is_too_deep(value: object) -> bool:
    """For what a parser gave: lists and dicts that hold no cycle."""
    level = [value]
    for _ in range(MOST_DEPTH + 1):
        if not (nests := [item for item in level if isinstance(item, list | dict)]):
            return False
        level = [x for item in nests for x in (item.values() if isinstance(item, dict) else item)]
    return True


def deep_values_quoted(table: str) -> str:
    """A JSON object, in which each value that is too deep has become a text that holds its JSON."""
    if table.count("[") + table.count("{") <= MOST_DEPTH + 1:
        return table
    parts, copied, depth, deepest, start = [], 0, -1, 0, 0
    for token in _TEXT_OR_BRACKET.finditer(table):
        if token[0] in ("[", "{"):
            depth += 1
            start, deepest = (token.start(), 1) if depth == 1 else (start, max(deepest, depth))
        elif token[0] in ("]", "}"):
            depth -= 1
            if depth == 0 and deepest > MOST_DEPTH:
                parts += [table[copied:start], json.dumps(table[start : token.end()])]
                copied = token.end()
    return "".join([*parts, table[copied:]])
