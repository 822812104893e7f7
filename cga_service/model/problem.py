"""A problem: what may vary, what is sought, and what must hold."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal, Self, TypeVar

import numpy as np
import pydantic

from cga_service.model.arrays import MOST_ROWS_IN_ALL, arrays_among, row_names
from cga_service.model.constraints import Constraint, parse_constraint
from cga_service.model.errors import InputError
from cga_service.model.expressions.derived import DerivedValues
from cga_service.model.expressions.formulas import Formulas, quoted
from cga_service.model.spec import Spec, finite_number, is_number, unknown
from cga_service.model.units import is_same_unit, split_unit
from cga_service.model.variables import Variable, parse_variable

Design = dict[str, Any]
Outputs = dict[str, Any]
Direction = Literal["minimize", "maximize"]
T = TypeVar("T")

MOST_OBJECTIVES = 10
"""Beyond this nearly every design is on the front, which then tells nothing."""
_KEY_BESIDE_UNIT = {"objectives": "direction", "derived": "expression"}


class Problem(Spec):
    """Variables, objectives and constraints, each by name and in the order given.

    A variable or a constraint may also be given as the table that a study file would hold.
    A constraint with a `size` becomes one for each row: `stress[0]`, `stress[1]` and so on.
    An objective with a unit is `{"direction": "minimize", "unit": "kg"}`, and a derived value with
    one is `{"expression": "width * height", "unit": "mm²"}`.

    `rules` are what every design must meet, and `derived` names values that are computed from
    variables or outputs. docs/rules.md has their language.

    >>> import cga_service as cga
    >>> tube = cga.Problem(
    ...     {"inner": cga.Real(1, 9), "outer": cga.Real(2, 10, step=0.5)},
    ...     {"area": "minimize"},
    ...     rules=["inner + 2 <= outer"],
    ...     derived={"area": "0.785 * (outer**2 - inner**2)"},
    ... )
    >>> tube.broken_rule({"inner": 4, "outer": 5})
    'inner + 2 <= outer'
    """

    variables: dict[str, Variable]
    objectives: dict[str, Direction]
    constraints: dict[str, Constraint] = {}
    rules: tuple[str, ...] = ()
    derived: dict[str, str] = {}
    output_units: dict[str, str] = pydantic.Field(default={}, repr=False)
    """Those that objectives and derived values were given. `units` has every one."""

    def __init__(
        self,
        variables: Mapping[str, Variable | Mapping[str, Any]],
        objectives: Mapping[str, str | Mapping[str, str]],
        constraints: Mapping[str, Constraint | Mapping[str, Any]] | None = None,
        *,
        rules: Sequence[str] | None = None,
        derived: Mapping[str, str | float | Mapping[str, str]] | None = None,
        **more: Any,
    ) -> None:
        given = {} if constraints is None else constraints
        more |= {
            "rules": () if rules is None else rules,
            "derived": {} if derived is None else derived,
        }
        super().__init__(variables=variables, objectives=objectives, constraints=given, **more)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _units_set_apart(cls, tables: Any) -> Any:
        if not isinstance(tables, Mapping):
            return tables
        tables, units = dict(tables), list[tuple[str, str | None]]()
        for part, key in _KEY_BESIDE_UNIT.items():
            if isinstance(tables.get(part), Mapping):
                try:
                    pairs = _named(tables[part], partial(split_unit, key=key))
                except ValueError as error:
                    raise InputError(f"{part}: {error}") from None
                tables[part] = {name: value for name, (value, _) in pairs.items()}
                units += [(name, unit) for name, (_, unit) in pairs.items()]
        return {"output_units": _one_unit_each(units)} | tables

    @pydantic.field_validator("variables", mode="plain")
    @classmethod
    def _variables(cls, table: Any) -> dict[str, Variable]:
        if not (variables := _named(table, parse_variable)):
            raise ValueError("at least one is needed")
        return variables

    @pydantic.field_validator("objectives", mode="plain")
    @classmethod
    def _objectives(cls, table: Any) -> dict[str, str]:
        if not (objectives := _named(table, _direction)):
            raise ValueError("at least one is needed")
        if len(objectives) > MOST_OBJECTIVES:
            raise ValueError(
                f"at most {MOST_OBJECTIVES} are supported, and there are {len(objectives)}; "
                "make some of them constraints"
            )
        return objectives

    @pydantic.field_validator("constraints", mode="plain")
    @classmethod
    def _constraints(cls, table: Any) -> dict[str, Constraint]:
        given, constraints = _named(table, parse_constraint), {}
        if (count := sum(limit.size or 0 for limit in given.values())) > MOST_ROWS_IN_ALL:
            raise ValueError(
                f"the arrays have {count:,} rows in all, and the limit is {MOST_ROWS_IN_ALL:,}; "
                "let the simulator give the worst of each group of rows"
            )
        for name, limit in given.items():
            if limit.size is None:
                constraints[name] = limit
                continue
            rows = row_names(name, limit.size)
            if twice := [row for row in rows if row in given]:
                raise ValueError(f"{twice[0]} is a row of {name}, and has a limit already")
            constraints |= dict.fromkeys(rows, limit.model_copy(update={"size": None}))
        return constraints

    @pydantic.field_validator("rules", mode="plain")
    @classmethod
    def _rules(cls, texts: Any) -> tuple[str, ...]:
        if not isinstance(texts, list | tuple):
            raise ValueError(f'expected a list of texts, such as ["a <= b"], not {texts!r:.80}')
        return tuple(map(_expression, texts))

    @pydantic.field_validator("derived", mode="plain")
    @classmethod
    def _derived(cls, table: Any) -> dict[str, str]:
        return _named(table, _formula)

    @pydantic.model_validator(mode="after")
    def _expressions_are_sound(self) -> Self:
        if self.rules or self.derived or self.is_conditional:
            for name, (_, kind) in self.formulas.derived.items():
                if name in self.arrays or (kind == "truth" and name in self.outputs):
                    what = "one number, and no array" if name in self.arrays else "true or false"
                    raise ValueError(f"derived: {name} is {what}, so it cannot be such an output")
        return self

    @pydantic.model_validator(mode="after")
    def _units_agree(self) -> Self:
        _one_unit_each(self._units_given())
        return self

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _objective_is_no_array(cls, tables: Any, build: Callable[[Any], Self]) -> Self:
        problem = build(tables)
        limits = tables.get("constraints", {}) if isinstance(tables, Mapping) else {}
        for name in problem.objectives:
            if name in limits and name not in problem.constraints:
                raise ValueError(f"objectives: {name} is an array, and an objective is one number")
        return problem

    @cached_property
    def objective(self) -> str:
        """The first objective's name."""
        return next(iter(self.objectives))

    @cached_property
    def sign(self) -> float:
        """1 or -1: the first objective times this is to be minimised."""
        return self.signs[0]

    @cached_property
    def signs(self) -> tuple[float, ...]:
        """As `sign`, for each objective."""
        return tuple(1.0 if way == "minimize" else -1.0 for way in self.objectives.values())

    @cached_property
    def has_several_objectives(self) -> bool:
        return len(self.objectives) > 1

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The declared outputs' names, the objectives first, each once."""
        return tuple(dict.fromkeys([*self.objectives, *self.constraints]))

    @property
    def arrays(self) -> Mapping[str, Sequence[str]]:
        """For each output that is an array, its rows' names."""
        return arrays_among(self.outputs)

    @cached_property
    def simulated_outputs(self) -> tuple[str, ...]:
        """What a simulator must give: the declared outputs, with a derived one's inputs for it."""
        if not self.derived:
            return self.outputs
        inputs = self.derived_values.inputs
        needed = (key for name in self.outputs for key in inputs.get(name, [name]))
        return tuple(dict.fromkeys(row for key in needed for row in self.arrays.get(key, [key])))

    @cached_property
    def units(self) -> Mapping[str, str]:
        """By name, for the variables and outputs that have one."""
        return _one_unit_each(self._units_given())

    def _units_given(self) -> list[tuple[str, str | None]]:
        declared = [*self.variables.items(), *self.constraints.items()]
        return [*((name, item.unit) for name, item in declared), *self.output_units.items()]

    def with_units_of(self, other: "Problem | None") -> Self:
        """This problem, in its own order, with the units of an otherwise equal one, or none."""
        if not (self.units or (other and other.units)):
            return self
        update: dict[str, Any] = {"output_units": dict(other.output_units) if other else {}}
        for part in ("variables", "constraints"):
            update[part] = {
                name: item.model_copy(update={"unit": other and getattr(other, part)[name].unit})
                for name, item in getattr(self, part).items()
            }
        return self.model_copy(update=update)

    @cached_property
    def is_conditional(self) -> bool:
        """Whether any variable has a `when`."""
        return any(variable.when is not None for variable in self.variables.values())

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.variables, self.rules, self.derived)

    @cached_property
    def derived_values(self) -> DerivedValues:
        return DerivedValues(self.formulas)

    def __getstate__(self) -> dict[Any, Any]:
        """Without what is cached, which is large and can be made again."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """As pydantic's. What was cached does not hold for a changed copy."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[name]
        return copy

    def inactive(self, design: Mapping[str, Any]) -> list[str]:
        """The variables whose `when` is false in this design."""
        if not self.is_conditional:
            return []
        active = self.formulas.settled(np.array(self.codes(design)))[1]
        return [name for name, on in zip(self.variables, active, strict=True) if not on]

    def broken_rule(self, design: Mapping[str, Any]) -> str | None:
        """The first rule that this design breaks."""
        refusal = self.formulas.refusal(self.codes(design)) if self.rules else None
        return refusal[0] if refusal else None

    def admitted_codes(self, design: Mapping[str, Any]) -> list[float]:
        """As `codes`, and a design that breaks a rule is refused."""
        codes = self.codes(design)
        if self.rules and (refusal := self.formulas.refusal(codes)):
            raise InputError(f"it breaks the rule {quoted(refusal[0])}{refusal[1]}")
        return codes

    def with_derived(
        self, codes: Sequence[float], outputs: Mapping[str, Any]
    ) -> tuple[Outputs, dict[str, str]]:
        """A design's outputs with its derived values, and why any of those has no value."""
        if not self.derived:
            return dict(outputs), {}
        values, faults = self.derived_values.compute(codes, outputs)
        kept = {name: value for name, value in outputs.items() if name not in faults}
        return kept | values, {
            name: f"derived value {name!r} cannot be computed: {fault}"
            for name, fault in faults.items()
        }

    def codes(self, design: Mapping[str, Any]) -> list[float]:
        """Check a design, and give each variable's code in order.

        An inactive variable may be left out, and gets its lowest code whatever its value.
        """
        if not isinstance(design, Mapping):
            raise InputError(f"a design maps variables' names to values, and {design!r} does not")
        for name in design:
            if name not in self.variables:
                raise InputError(unknown("variable", name, self.variables))
        codes, faults = [], {}
        for name, variable in self.variables.items():
            try:
                codes.append(_code(name, variable, design))
            except InputError as fault:
                if variable.when is None:
                    raise
                faults[name] = fault
                codes.append(getattr(variable, "low", 0))
        if not self.is_conditional:
            return codes
        settled, active = self.formulas.settled(np.array(codes, dtype=float))
        for name, is_active in zip(self.variables, active, strict=True):
            if is_active and name in faults:
                raise faults[name]
        return list(settled.tolist())

    def design(self, codes: Sequence[float]) -> Design:
        """The design that these codes stand for."""
        pairs = zip(self.variables.items(), codes, strict=True)
        return {name: variable.value(code) for (name, variable), code in pairs}

    def to_dict(self) -> dict[str, Any]:
        """The problem as a study file's tables. `Problem(**tables)` reads them back."""
        tables = {
            "variables": {name: item.to_dict() for name, item in self.variables.items()},
            "objectives": self._beside_units("objectives"),
            "constraints": {name: item.to_dict() for name, item in self.constraints.items()},
        }
        known = {"rules": list(self.rules), "derived": self._beside_units("derived")}
        return tables | {key: part for key, part in known.items() if part}

    def _beside_units(self, part: str) -> dict[str, Any]:
        key, units = _KEY_BESIDE_UNIT[part], self.output_units
        return {
            name: {key: value, "unit": units[name]} if name in units else value
            for name, value in getattr(self, part).items()
        }

    def difference(self, other: "Problem") -> str | None:
        """Say how `other` first departs from this problem. Units and order do not count."""
        ours, theirs = (problem.with_units_of(None).to_dict() for problem in (self, other))
        for first, second, verb in ((self, other, "removed"), (other, self, "added")):
            kept = set(map(_unspaced, second.rules))
            if changed := [rule for rule in first.rules if _unspaced(rule) not in kept]:
                return f"the rule {quoted(changed[0])} was {verb}"
        for part in ("variables", "objectives", "constraints", "derived"):
            old, new = ours.get(part, {}), theirs.get(part, {})
            for name in {**old, **new}:
                if name not in new:
                    return f"{part}.{name} was removed"
                if name not in old:
                    return f"{part}.{name} was added"
                if old[name] != new[name]:
                    return f"{part}.{name} was {old[name]} and is now {new[name]}"
        return None


def _one_unit_each(given: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """A name in several tables is one quantity, so a unit in any of them holds for all."""
    units: dict[str, str] = {}
    for name, unit in given:
        if unit and not is_same_unit(units.setdefault(name, unit), unit):
            raise InputError(f"{name} has two units, {units[name]!r} and {unit!r}; give it one")
    return units


def _code(name: str, variable: Variable, design: Mapping[str, Any]) -> float:
    if name not in design:
        raise InputError(f"variable {name!r} has no value")
    try:
        return variable.code(design[name])
    except InputError as error:
        raise error.at(f"variable {name!r}") from None


def _formula(given: Any) -> str:
    """A plain number names a constant."""
    if not is_number(given):
        return _expression(given)
    try:
        value = finite_number(given)
    except ValueError as error:
        raise InputError(error) from None
    return str(given) if isinstance(given, int) else repr(value)


def _expression(text: object) -> str:
    if not isinstance(text, str):
        raise InputError(f"expected an expression as a text, not {text!r:.80}")
    return str(text)


def _unspaced(text: str) -> str:
    """An expression without the spaces outside its quotes, which change nothing."""
    return re.sub(r"""("[^"]*"|'[^']*'|`[^`]*`)|\s+""", r"\1", text)


def _direction(word: object) -> str:
    direction = str(word).strip().lower()
    if direction not in ("minimize", "maximize"):
        raise InputError(unknown("direction", word, ("minimize", "maximize")))
    return direction


def _named(table: Any, parse: Callable[[Any], T]) -> dict[str, T]:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a mapping by name, not {table!r}")
    parsed = {}
    for name, item in table.items():
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"a name must be a text that is not blank, not {name!r}")
        try:
            parsed[name] = parse(item)
        except InputError as error:
            raise error.at(name) from None
    return parsed
