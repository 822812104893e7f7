"""Dakota's variables block. Design variables vary, and the others are held at one value."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cga_service.inputs.dakota.draft import Draft
from cga_service.inputs.dakota.syntax import Block, Keyword, Value, by_name, spelled_out

_DISTRIBUTIONS = (
    *("normal", "lognormal", "uniform", "loguniform", "triangular", "exponential", "beta"),
    *("gamma", "gumbel", "frechet", "weibull", "histogram_bin", "poisson", "binomial"),
    *("negative_binomial", "geometric", "hypergeometric", "histogram_point"),
    *("continuous_interval", "discrete_interval"),
)
_KINDS = (
    *("continuous_design", "discrete_design_range", "discrete_design_set"),
    *(f"{name}_uncertain" for name in _DISTRIBUTIONS),
    "discrete_uncertain_set",
    *("continuous_state", "discrete_state_range", "discrete_state_set"),
)
"""In the order of Dakota's parameters file, whatever that of its input file."""
_TYPES = ("integer", "string", "real")
_WHOLE = re.compile(r"range|poisson|binomial|geometric|discrete_interval")
_DEFAULT_NAMES = {
    "continuous_design": "cdv",
    "discrete_design_range": "ddriv",
    "discrete_design_set integer": "ddsiv",
    "discrete_design_set string": "ddssv",
    "discrete_design_set real": "ddsrv",
    "normal_uncertain": "nuv",
    "uniform_uncertain": "uuv",
    "continuous_state": "csv",
}
_KEYS = (
    *("descriptors", "lower_bounds", "upper_bounds", "initial_point", "means", "modes"),
    *("elements", "elements_per_variable", "categorical", "scale_types"),
)
_ALIASES = {
    "initial_state": "initial_point",
    "set_values": "elements",
    "num_set_values": "elements_per_variable",
}
_OLD_PREFIX = re.compile(r"^(?:cdv|ddv|csv|dsv|[a-z]{1,2}uv)_")
UNBOUNDED = 1e30
"""Dakota takes a bound of this size for none."""


@dataclass
class _Group:
    kind: str
    head: Keyword
    type: str = ""
    keywords: Block = field(default_factory=list)


def convert_variables(block: Block, draft: Draft) -> list[str] | None:
    """Gives the columns of a linear constraint, unless other than design variables are active."""
    groups = sorted(_groups(block, draft), key=lambda g: (_KINDS.index(g.kind), _rank(g.type)))
    has_design = any("design" in group.kind for group in groups)
    start: dict[str, Any] = {}
    started, columns = False, []
    for group in groups:
        keys, others = by_name(group.keywords, _KEYS)
        varies = "design" in group.kind or (not has_design and group.kind == "uniform_uncertain")
        started |= varies and "initial_point" in keys
        held = []
        for name, table, point in _variables(group, keys, draft):
            if name in draft.variables:
                raise group.head.refusal(f"{name!r} names two variables")
            if point is None and not (varies and table):
                raise group.head.refusal(f"{name} has no bounds and no initial_point")
            if not (varies and table):
                held.append(f"{name} at {point}")
            draft.variables[name] = table if varies and table else _held(point)
            start[name] = point
            columns += [name] * ("design" in group.kind and group.type != "string")
        if held:
            why = "they lack a bound" if varies else "only design variables are searched"
            draft.notes.append(f"{group.kind}: held fixed, as {why}: {', '.join(held)}")
        draft.leave_out(group.kind, others)
    if started:
        draft.top["start"] = [start]
    draft.simulator["parameters"] = list(draft.variables)
    views = (view.word for word, view in itertools.pairwise(block) if word.word == "active")
    return columns if all(spelled_out(view, ["design"]) for view in views) else None


def is_linear(keyword: Keyword) -> bool:
    """Whether it is about linear constraints."""
    return keyword.word.startswith(("linear_eq", "linear_ineq"))


def _rank(kind: str) -> int:
    return _TYPES.index(kind) if kind else 0


def _groups(block: Block, draft: Draft) -> list[_Group]:
    groups: list[_Group] = []
    others = []
    for keyword in (keyword for keyword in block if not is_linear(keyword)):
        word = _OLD_PREFIX.sub("", keyword.word)
        typed = re.fullmatch(r"(discrete_\w+_set)_(integer|string|real)", word)
        if kind := spelled_out(typed[1] if typed else word, _KINDS):
            groups.append(_Group(kind, keyword, typed[2] if typed else ""))
        elif not groups or word in ("active", "all", "design", "id_variables"):
            others += [keyword] * (word not in ("active", "design", "id_variables"))
        elif (kind := spelled_out(word, _TYPES)) and re.search("_set|_point", groups[-1].kind):
            groups.append(_Group(groups[-1].kind, keyword, kind))
        else:
            groups[-1].keywords.append(
                Keyword(_ALIASES.get(word, word), keyword.line, keyword.values)
            )
    draft.leave_out("variables", others)
    return [group for group in groups if group.head.values or group.keywords]


def _variables(
    group: _Group, keys: dict[str, Keyword], draft: Draft
) -> Iterator[tuple[str, dict[str, Any] | None, Any]]:
    """Each one's name, its table if it can vary, and its initial value if it has one."""
    (count,) = group.head.counts(1)
    stem = _DEFAULT_NAMES.get(f"{group.kind} {group.type}".strip(), group.kind + group.type)
    names = [f"{stem}_{n}" for n in range(1, count + 1)]
    names = keys["descriptors"].texts(count) if "descriptors" in keys else names
    is_whole = group.type == "integer" or bool(_WHOLE.search(group.kind))

    def typed(keyword: Keyword, size: int | None = count) -> list[Any]:
        if group.type == "string":
            return keyword.texts(size)
        numbers = keyword.numbers(size)
        if is_whole and any(math.isfinite(number) and number % 1 for number in numbers):
            raise keyword.refusal("expected whole numbers")
        return [int(n) if is_whole and abs(n) < UNBOUNDED else n for n in numbers]

    def column(*wanted: str) -> list[Any]:
        return next((typed(keys[key]) for key in wanted if key in keys), [None] * count)

    points = column("initial_point", "means", "modes")
    if "elements" in keys:
        flags = _words(keys.get("categorical"), count)
        sets = _sets(typed(keys["elements"], None), keys, count)
        for name, values, point, flag in zip(names, sets, points, flags, strict=True):
            key = "choices" if group.type == "string" or flag[:1] in ("y", "t") else "values"
            yield name, {key: values}, values[(len(values) - 1) // 2] if point is None else point
        return
    bounds = zip(column("lower_bounds"), column("upper_bounds"), strict=True)
    scales = _words(keys.get("scale_types"), count)
    for name, (low, high), point, scale in zip(names, bounds, points, scales, strict=True):
        if low is None or high is None or max(abs(low), abs(high)) >= UNBOUNDED:
            yield name, None, point
            continue
        table = {"low": low, "high": high} | ({"type": "integer"} if is_whole else {})
        table |= {"log": True} if scale == "log" and low > 0 and not is_whole else {}
        if point is None:
            point = (low + high) // 2 if is_whole else (low + high) / 2
        elif not low <= point <= high:
            draft.notes.append(f"initial_point: {name} = {point} is moved within its bounds")
        yield name, table, min(max(point, low), high)


def _words(keyword: Keyword | None, count: int) -> list[str]:
    return keyword.words(count) if keyword else [""] * count


def _sets(elements: list[Value], keys: dict[str, Keyword], count: int) -> list[list[Value]]:
    sizes = [len(elements) // max(count, 1)] * count
    if "elements_per_variable" in keys:
        sizes = keys["elements_per_variable"].counts(count)
    if sum(sizes) != len(elements) or 0 in sizes:
        raise keys["elements"].refusal(f"{len(elements)} values do not make sets of {sizes!r:.80}")
    ends = list(itertools.accumulate(sizes))
    return [elements[end - size : end] for size, end in zip(sizes, ends, strict=True)]


def _held(value: Any) -> dict[str, Any]:
    if isinstance(value, str):
        return {"choices": [value]}
    return {"low": value, "high": value} | ({"type": "integer"} if isinstance(value, int) else {})
