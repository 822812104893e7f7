"""A problem's rules, conditions and derived values, checked and ready to compute."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from cga_service.model.arrays import split_row
from cga_service.model.errors import InputError, within
from cga_service.model.expressions.binding import Binder, Bound, joined, within_limits
from cga_service.model.expressions.comparisons import Bools, Clause, Comparisons, clause_of
from cga_service.model.expressions.evaluation import Floats, Leaves, evaluate, why_undefined
from cga_service.model.expressions.rows import by_rows
from cga_service.model.expressions.sizes import (
    OutputSizes,
    groups_of,
    row_operations,
    within_row_operations,
)
from cga_service.model.expressions.syntax import Node, lacking_backquotes, parse
from cga_service.model.spec import unknown
from cga_service.model.variables import Choice, Real, Variable

MOST_OPERATIONS_IN_ALL = 500_000
_FLOOR = 1e-3
"""Of a real's range: the magnitude that it counts for at 0, so that `a == b` can hold there."""
_LONGEST_QUOTE = 120
_SUPERSCRIPTS = "²³⁴"  # which count as letters of a name


def quoted(text: str) -> str:
    """An expression as a message shows it."""
    text = " ".join(text.split())
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


class Declarations(NamedTuple):
    """What else a problem says of the names in its expressions."""

    variable_sizes: Mapping[str, int] = {}
    data: Mapping[str, Sequence[float]] = {}
    outputs: tuple[str, ...] = ()
    """Its objectives and constraints."""
    output_sizes: Mapping[str, int] = {}


class Formulas:
    """Works on designs as `codes`, (n,) or (k, n). Expressions see them as `values`."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        rules: Sequence[str],
        derived: Mapping[str, str],
        declared: Declarations,
    ) -> None:
        self.variables, self.rules, self._texts = variables, rules, derived
        self._declared, self._operations, self._row_operations = declared, 0, 0
        self._names = dict.fromkeys(
            [*variables, *declared.variable_sizes, *declared.data, *derived]
        )
        data = {name: np.array(values, dtype=float) for name, values in declared.data.items()}
        self._binder = Binder(variables, declared.variable_sizes, data)
        items = list(variables.values())
        self.tables = {
            column: np.array([self._binder.number_of(value) for value in listed])
            for column, item in enumerate(items)
            if (listed := getattr(item, "values", None) or getattr(item, "choices", None))
        }
        """The value of each code of a catalogue or a choice, by column."""
        self.lowest = np.array([getattr(item, "low", 0) + 0.0 for item in items])
        """The codes that inactive variables have."""
        self.floors = np.array([_floor(item) for item in items])
        with within("derived"):
            self.derived = self._bind_derived(derived)
        nodes = {name: bound.node for name, bound in self.derived.items()}
        self.sizes = OutputSizes(nodes, declared.outputs, declared.output_sizes)
        self.derives_from_pi = self._binder.uses_pi
        with within("variables"):
            self.conditions = self._bind_conditions()
        """Each `when` by its variable's column, after those that it depends on."""
        with within("rules"):
            self._rule_nodes = list(map(self._bind_rule, rules))
            table: list[Node] = []
            self.clauses = [clause_of(node, table) for node in self._rule_nodes]
            """One for each rule."""
            self.implied = self._implied_clauses(table)
            """For each conditional variable that matters to a rule: it is active, or lowest."""
            self.comparisons = Comparisons(table, self.floors)

    def values(self, codes: Floats) -> Floats:
        values = np.array(codes, dtype=float)
        for column, table in self.tables.items():
            values[..., column] = table[values[..., column].astype(np.intp)]
        return values

    def leaves(self, codes: Floats | Sequence[float]) -> Leaves:
        return Leaves(self.values(np.asarray(codes)), self.floors)

    def settled(self, codes: Floats) -> tuple[Floats, Bools]:
        """The codes with each inactive variable at its lowest, and which variables are active."""
        active = np.ones(codes.shape, dtype=bool)
        if not self.conditions:
            return codes, active
        codes, leaves, lowest = codes.copy(), self.leaves(codes), self.values(self.lowest)
        for column, condition in self.conditions.items():
            on = active[..., column] = evaluate(condition, leaves) == 1
            codes[..., column] = np.where(on, codes[..., column], self.lowest[column])
            values = leaves.variables
            values[..., column] = np.where(on, values[..., column], lowest[column])
        return codes, active

    def refusal(self, codes: Sequence[float]) -> tuple[str, str] | None:
        """The first rule that a design breaks, and a few words on how."""
        leaves = self.leaves(codes)
        truths = self.comparisons.truths(leaves.variables)
        for text, node, clause in zip(self.rules, self._rule_nodes, self.clauses, strict=True):
            if clause.holds(truths):
                continue
            if cause := why_undefined(node, leaves):
                return text, f" ({cause})"
            rows = clause.all_rows()
            excess = abs(self.comparisons.residuals(leaves.variables)[rows[0]])
            is_measure = len(rows) == 1 and excess and not self._compares_choices(node)
            return text, f" by {excess:.3g}" if is_measure else ""
        return None

    def why_undefined(self, rule: int, codes: Floats) -> str | None:
        return why_undefined(self._rule_nodes[rule], self.leaves(codes))

    def _compares_choices(self, node: Node) -> bool:
        items = list(self.variables.values())
        return any(isinstance(items[column], Choice) for column in node.values_of("variable"))

    def _parse(self, text: str) -> Node:
        """Bare, `wall-t` is a difference, whose terms a derived value would take for outputs."""
        known = self._names
        try:
            tree = within_limits(parse(text))  # a short text can share parts, and be vast to walk
        except InputError:
            self._refuse_bare_names(text)
            raise
        if strangers := [name for name in tree.values_of("name") if name not in known]:
            self._refuse_bare_names(text)
            for name in strangers:
                if (base := name.rstrip(_SUPERSCRIPTS)) in known:
                    remedy = f"a power is written **, as in {base}**2"
                    raise InputError(f"unknown name {name!r}", remedy=remedy)
        return tree

    def _refuse_bare_names(self, text: str) -> None:
        if name := lacking_backquotes(text, self._names):
            raise InputError(f"the name {name!r} goes in backquotes, as in `{name}`")

    def _bind_derived(self, texts: Mapping[str, str]) -> dict[str, Bound]:
        trees = {}
        for name, text in texts.items():
            with within(name):
                if name in self.variables or name in self._declared.variable_sizes:
                    raise InputError("a variable has this name")
                trees[name] = self._counted(self._parse(text))
        uses = {name: tree.values_of("name") for name, tree in trees.items()}
        for name in texts:
            if name in uses[name]:
                remedy = "if it converts an output, give it another name than that"
                raise InputError("it is computed from itself", place=name, remedy=remedy)
        bound = {}
        for name in _in_order_with_rows(uses):
            with within(name):
                bound[name] = self._binder.define(name, trees[name])
                self._counted(bound[name].node)
        return {name: bound[name] for name in texts}

    def _bind_conditions(self) -> dict[int, Node]:
        names, nodes = list(self.variables), {}
        rows_of: dict[str, list[Node]] = {}  # by text, which the rows of an array share
        for name, variable in self.variables.items():
            if (text := variable.when) is None:
                continue
            whole, row = split_row(name) or (name, 0)
            size = self._declared.variable_sizes.get(whole, 1)
            with within(whole if size > 1 else name), within("when"):
                rows = rows_of[text] = rows_of.get(text) or self._bind_condition(text)
                if len(rows) not in (1, size):
                    raise InputError(
                        f"it has {len(rows):,} rows, and the variable has {size:,}",
                        remedy="name one row, or reduce them, as with min or sum",
                    )
                nodes[name] = self._counted_with_rows(rows[row if len(rows) > 1 else 0])
        uses = {name: [names[i] for i in nodes[name].values_of("variable")] for name in nodes}
        columns = {name: column for column, name in enumerate(names)}
        return {columns[name]: nodes[name] for name in _in_order(uses)}

    def _bind_rule(self, text: str) -> Node:
        with within(quoted(text)):
            first, *others = self._bind_condition(text)
            return self._counted_with_rows(joined("and", first, *others) if others else first)

    def _bind_condition(self, text: str) -> list[Node]:
        """One for each of its rows."""
        node = self._binder.condition(tree := self._parse(text))
        if strangers := node.values_of("output"):
            refusal = unknown("variable", strangers[0], self._names)
            if strangers[0] not in tree.values_of("name"):
                refusal = f"a derived value in it uses an {refusal}"
            raise InputError(f"{refusal} (it may involve variables only, and no output)")
        return by_rows(node)

    def _counted_with_rows(self, node: Node) -> Node:
        if self._declared.data:  # other rows are written out, and so are counted as operations
            more = row_operations(groups_of(node))
            self._row_operations = within_row_operations(self._row_operations + more)
        return self._counted(node)

    def _counted(self, node: Node) -> Node:
        self._operations += node.size
        if self._operations > MOST_OPERATIONS_IN_ALL:
            raise InputError(
                f"together, the expressions take more than {MOST_OPERATIONS_IN_ALL:,} operations"
            )
        return node

    def _implied_clauses(self, table: list[Node]) -> list[Clause]:
        matters = {column for node in table for column in node.values_of("variable")}
        lowest, clauses = self.values(self.lowest), []
        for column, condition in reversed(self.conditions.items()):
            if column in matters:
                matters.update(condition.values_of("variable"))
                sides = Node("variable", value=column), Node("number", value=lowest[column])
                clauses.append(clause_of(Node("or", (Node("==", sides), condition)), table))
        return clauses


def _floor(variable: Variable) -> float:
    if isinstance(variable, Real) and not variable.log and variable.step is None:
        return _FLOOR * (variable.high - variable.low)
    return 0.0


def _in_order_with_rows(uses: Mapping[str, Sequence[str]]) -> list[str]:
    """A row comes after its array. In `s = "max(s[0], s[1])"`, the rows are outputs."""
    with_arrays = {
        name: [*used, *(row[0] for row in map(split_row, used) if row and row[0] != name)]
        for name, used in uses.items()
    }
    try:
        return _in_order(with_arrays)
    except InputError:
        return _in_order(uses)


def _in_order(uses: Mapping[str, Iterable[str]]) -> list[str]:
    """The keys, each after those that it uses."""
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in uses]
    except CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise InputError(f"these depend on each other in a cycle: {cycle:.300}") from None
