"""Which outputs in a problem's formulas are arrays, and how many rows they have.

A formula does not say so, and `gain * force - measured` may have one array among its outputs or
two. So sizes are inferred where they can be, and the rest is checked as each result is told.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from cga_service.model.arrays import arrays_among, split_row
from cga_service.model.errors import InputError, within
from cga_service.model.expressions.reductions import REDUCTIONS
from cga_service.model.expressions.syntax import Node
from cga_service.model.spec import unknown

MOST_ROW_OPERATIONS = 10_000_000
"""Of a problem's expressions together: each operation on an array, times its rows."""
_EXTREMES = ("min_of", "max_of")  # which take one number too


class Size(NamedTuple):
    rows: int = 0
    """0 if it is not known."""
    source: str = ""
    """What tells it, as a message names that."""


class Group(NamedTuple):
    """The part of a formula that works row by row on the same rows."""

    outputs: tuple[str, ...]
    size: Size
    operations: int
    taker: str
    """The kind of the node that takes it whole. Empty for the formula's own value."""
    needs_array: bool
    """Whether one of its outputs must be an array. One number beside a measured curve is far more
    often a slip, such as a pattern's last match, than what was meant."""


class ArrayOutput(NamedTuple):
    size: Size
    is_certain: bool
    """If not, it may also be one number that stands for every row."""


def agreed(sizes: Iterable[Size]) -> Size:
    """The size of arrays that meet row by row."""
    first, *others = [size for size in sizes if size.rows] or [Size()]
    for other in others:
        if other.rows != first.rows:
            raise InputError(
                f"{first.source} has {first.rows:,} row{'s' * (first.rows > 1)} and "
                f"{other.source} has {other.rows:,}, so they cannot meet row by row"
            )
    return first


def row_by_row(kind: str, operands: tuple[Node, ...]) -> tuple[Node, ...]:
    """The operands whose rows are the result's. The others are taken whole."""
    if kind in REDUCTIONS or kind == "row":
        return ()
    return operands[:1] if kind == "interp" else operands


def groups_of(formula: Node) -> list[Group]:
    """The first is that of the formula's own value."""
    groups, roots = [], [(formula, "")]
    while roots:
        root, taker = roots.pop()
        nodes = [root]
        for node in nodes:
            shared = row_by_row(node.kind, node.operands)
            nodes += shared
            roots += [(whole, node.kind) for whole in node.operands[len(shared) :]]
        kinds = {node.kind for node in nodes}
        outputs = tuple(dict.fromkeys(node.value for node in nodes if node.kind == "output"))
        meets_data = "data" in kinds and "interp" not in kinds
        needs_array = meets_data if root.rows else taker not in ("", *_EXTREMES)
        groups.append(Group(outputs, Size(root.rows, root.source), len(nodes), taker, needs_array))
    return groups


def may_be_array(node: Node) -> bool:
    return bool(node.rows) or not all(map(split_row, groups_of(node)[0].outputs))


def row_operations(groups: Iterable[Group]) -> int:
    return sum(group.operations * group.size.rows for group in groups)


def within_row_operations(count: int) -> int:
    if count > MOST_ROW_OPERATIONS:
        raise InputError(
            f"together, the expressions take more than {MOST_ROW_OPERATIONS:,} operations on rows"
        )
    return count


class OutputSizes:
    """What the derived values' `formulas` say of the outputs in them.

    `declared` are the problem's objectives and constraints, and `given` the sizes that it states.
    """

    def __init__(
        self, formulas: Mapping[str, Node], declared: tuple[str, ...], given: Mapping[str, int]
    ) -> None:
        self._limited = {
            name: Size(len(rows), f"the constraint on {name!r}")
            for name, rows in arrays_among(declared).items()
        }
        self.groups = {name: groups_of(node) for name, node in formulas.items()}
        """For each derived value, with the sizes that are known."""
        self.singles = {*declared, *(name for name, size in given.items() if size == 1)}
        """The outputs and derived values that are one number."""
        self.arrays: dict[str, ArrayOutput] = {}
        """The outputs that are arrays or are likely to be, beyond those that are constrained."""
        with within("outputs"):
            self._take_given(given, declared)
        with within("derived"):
            for step in (self._take_declared, self._find_certain, self._find_likely):
                for name in formulas:
                    with within(name):
                        step(name)
            within_row_operations(sum(map(row_operations, self.groups.values())))

    def open_among(self, outputs: Collection[str]) -> list[str]:
        """Those that may be arrays."""
        return [name for name in outputs if name not in self.singles and not split_row(name)]

    def in_extremes(self) -> set[str]:
        """The outputs within a `min` or a `max` of one argument."""
        groups = (group for groups in self.groups.values() for group in groups)
        return {name for group in groups if group.taker in _EXTREMES for name in group.outputs}

    def _take_given(self, given: Mapping[str, int], declared: Collection[str]) -> None:
        names = [name for groups in self.groups.values() for g in groups for name in g.outputs]
        used = dict.fromkeys([*names, *(row[0] for row in map(split_row, names) if row)])
        for name, rows in given.items():
            size = Size(rows, f"the output {name!r}")
            if name in self.groups:
                raise InputError(f"{name} is derived, and its size follows from its formula")
            if name not in used and name not in self._limited and name not in declared:
                raise InputError(f"no formula uses the {unknown('output', name, used)}")
            if rows > 1 and name in declared:
                raise _not_one_number(name, size)
            agreed([size, self._limited.get(name, Size())])
            if rows > 1:
                self.arrays[name] = ArrayOutput(size, is_certain=True)

    def _take_declared(self, name: str) -> None:
        """What an objective or a constraint says of the derived value that it names."""
        own = self.groups[name][0]
        if name in self._limited:
            if not (own.size.rows or self.open_among(own.outputs)):
                raise InputError("it is one number, and no array, so its constraint has no size")
            self.groups[name][0] = own._replace(
                size=agreed([own.size, self._limited[name]]),
                needs_array=own.needs_array or not own.size.rows,
            )
        elif name in self.singles and not own.size.rows:
            self.singles.update(set(own.outputs) - self.arrays.keys() - self._limited.keys())

    def _find_certain(self, name: str) -> None:
        for group in self.groups[name]:
            outputs = self.open_among(group.outputs)
            if group.needs_array and len(outputs) == 1 and outputs[0] not in self._limited:
                known = self.arrays.get(outputs[0])
                size = agreed([known.size, group.size]) if known else group.size
                self.arrays[outputs[0]] = ArrayOutput(size, is_certain=True)

    def _find_likely(self, name: str) -> None:
        for index, group in enumerate(self.groups[name]):
            found = [self.arrays[key] for key in group.outputs if key in self.arrays]
            size = agreed([group.size, *(array.size for array in found if array.is_certain)])
            if size.rows and not index and name in self.singles:
                raise _not_one_number("it", size)
            # A constraint's rows do not bind what is told: beside rows that come by their own
            # names there may be more, or one number under the plain name. So two constraints that
            # differ are no fault of the problem, and stored studies have them.
            self.groups[name][index] = group._replace(size=size)
            limited = [self._limited[key] for key in group.outputs if key in self._limited]
            if size.rows or len({each.rows for each in limited}) == 1:
                size = agreed([size, *limited])
            if size.rows or group.needs_array:
                for key in set(self.open_among(group.outputs)) - self._limited.keys():
                    self.arrays.setdefault(key, ArrayOutput(size, is_certain=False))
            for whole, row in filter(None, map(split_row, group.outputs)):
                if (array := self.arrays.get(whole)) and array.is_certain:
                    check_row(whole, row, array.size.rows)


def check_row(name: str, row: int, rows: int) -> None:
    if 0 < rows <= row:
        raise InputError(f"there is no {name}[{row}]: its rows are numbered from 0 to {rows - 1}")


def _not_one_number(name: str, size: Size) -> InputError:
    return InputError(
        f"{name} is an array of {size.rows:,} rows, and is declared as one number",
        remedy=f"reduce it, as with sum or max, or give its constraint size = {size.rows}",
    )
