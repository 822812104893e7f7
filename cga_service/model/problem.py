"""A problem: what may vary, what is sought, and what must hold."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from cga_service.model.arrays import arrays_among, gathered, split_row, spread_design
from cga_service.model.constraints import Constraint
from cga_service.model.declaring.arrays import read_data, read_output_sizes
from cga_service.model.declaring.changes import first_change
from cga_service.model.declaring.tables import (
    KEY_BESIDE_UNIT,
    one_unit_each,
    read_constraints,
    read_derived,
    read_objectives,
    read_rules,
    whole_variables,
    with_units_apart,
    with_variables_by_rows,
)
from cga_service.model.errors import InputError, within
from cga_service.model.expressions.derived import DerivedValues
from cga_service.model.expressions.formulas import Declarations, Formulas, quoted
from cga_service.model.expressions.sizes import ArrayOutput
from cga_service.model.spec import Spec, unknown
from cga_service.model.variables import Variable

Design = dict[str, Any]
Outputs = dict[str, Any]
Direction = Literal["minimize", "maximize"]

_READERS: dict[str, Callable[[Any], Any]] = {
    "variables": dict,  # read with the other tables, as it gives two fields
    "objectives": read_objectives,
    "constraints": read_constraints,
    "rules": read_rules,
    "derived": read_derived,
    "data": read_data,
}


class Problem(Spec):
    """Variables, objectives and constraints, each by name and in the order given.

    A variable or a constraint may also be given as the table that a study file would hold.
    Either, with a `size`, becomes one for each row: `stress[0]`, `stress[1]` and so on. A design
    holds an array of variables as one list, and also answers to each row's name.
    An objective with a unit is `{"direction": "minimize", "unit": "kg"}`, and a derived value with
    one is `{"expression": "width * height", "unit": "mm²"}`.

    `rules` are what every design must meet, and `derived` names values that are computed from
    variables, outputs or `data`, which holds arrays of numbers by name. docs/rules.md has their
    language. `outputs={"sx": {"size": 400}}` gives an output's size where nothing else tells it.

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
    data: dict[str, tuple[float, ...]] = pydantic.Field(default={}, repr=False)
    output_sizes: dict[str, int] = pydantic.Field(default={}, repr=False)
    """Those that were given as `outputs`."""
    variable_sizes: dict[str, int] = pydantic.Field(default={}, repr=False)
    """Of the arrays whose rows are among `variables`."""

    def __init__(
        self,
        variables: Mapping[str, Variable | Mapping[str, Any]],
        objectives: Mapping[str, str | Mapping[str, str]],
        constraints: Mapping[str, Constraint | Mapping[str, Any]] | None = None,
        *,
        rules: Sequence[str] | None = None,
        derived: Mapping[str, str | float | Mapping[str, str]] | None = None,
        data: Mapping[str, ArrayLike] | None = None,
        outputs: Mapping[str, Mapping[str, int]] | None = None,
        **more: Any,
    ) -> None:
        given = {} if constraints is None else constraints
        more |= {
            "rules": () if rules is None else rules,
            "derived": {} if derived is None else derived,
            "data": {} if data is None else data,
            "outputs": {} if outputs is None else outputs,
        }
        super().__init__(variables=variables, objectives=objectives, constraints=given, **more)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _tables_as_fields(cls, tables: Any) -> Any:
        if not isinstance(tables, Mapping):
            return tables
        fields = with_variables_by_rows(with_units_apart(tables))
        with within("outputs"):
            return {"output_sizes": read_output_sizes(fields.pop("outputs", {}))} | fields

    @pydantic.field_validator(*_READERS, mode="plain")
    @classmethod
    def _read(cls, table: Any, field: pydantic.ValidationInfo) -> Any:
        return _READERS[str(field.field_name)](table)

    @pydantic.model_validator(mode="after")
    def _arrays_have_their_rows(self) -> Self:
        with within("variables"):
            whole_variables(self.variables, self.variable_sizes)
        return self

    @pydantic.model_validator(mode="after")
    def _data_has_names_of_its_own(self) -> Self:
        others: dict[str, Collection[str]] = {
            "a variable": {*self.variables, *self.variable_sizes},
            "a derived value": self.derived,
            "an output": {*self.outputs, *self.arrays, *self.output_sizes} if self.data else (),
        }
        for what, names in others.items():
            for name in filter(names.__contains__, self.data):
                raise ValueError(f"data: {name}: {what} has this name")
        return self

    @pydantic.model_validator(mode="after")
    def _expressions_are_sound(self) -> Self:
        if self.rules or self.derived or self.is_conditional or self.output_sizes:
            derived = self.formulas.derived
            for output in self.outputs:
                name = self.derivations.get(output)
                if name and derived[name].type == "truth":
                    raise ValueError(
                        f"derived: {name} is true or false, so it cannot be such an output"
                    )
                whole = (split_row(output) or [""])[0]
                if not name and (
                    whole in self.data or (whole in derived and derived[whole].node.rows)
                ):
                    raise ValueError(
                        f"{output} is one row of {whole}; make a derived value of it, as in "
                        f'one = "{output}"'
                    )
        return self

    @pydantic.model_validator(mode="after")
    def _units_agree(self) -> Self:
        one_unit_each(self._units_given())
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
        """For each declared output that is an array, its rows' names."""
        return arrays_among(self.outputs)

    @cached_property
    def array_inputs(self) -> Mapping[str, ArrayOutput]:
        """The outputs that formulas take as arrays. Each is kept whole, among a trial's extras."""
        return self.formulas.sizes.arrays if self.derived else {}

    @cached_property
    def derivations(self) -> Mapping[str, str]:
        """For each declared output that is computed, the derived value that gives it."""
        rows = {row: name for name in self.derived for row in self.arrays.get(name, [name])}
        return {name: rows[name] for name in self.outputs if name in rows}

    def inputs_of(self, outputs: Sequence[str]) -> tuple[str, ...]:
        """These declared outputs, with a derived one's inputs in its place."""
        names = dict.fromkeys(self.derivations.get(name, name) for name in outputs)
        inputs, arrays = self.derived_values.inputs if self.derived else {}, self.arrays
        needed = (key for name in names for key in inputs.get(name, [name]))
        return tuple(dict.fromkeys(row for key in needed for row in arrays.get(key, [key])))

    @cached_property
    def simulated_outputs(self) -> tuple[str, ...]:
        """What a simulator must give: the declared outputs, with a derived one's inputs for it."""
        return self.inputs_of(self.outputs) if self.derived else self.outputs

    @cached_property
    def units(self) -> Mapping[str, str]:
        """By name, for the variables and outputs that have one."""
        return one_unit_each(self._units_given())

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
        declared = Declarations(self.variable_sizes, self.data, self.outputs, self.output_sizes)
        return Formulas(self.variables, self.rules, self.derived, declared)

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
        causes = {n: f"derived value {n!r} cannot be computed: {why}" for n, why in faults.items()}
        for name, rows in self.arrays.items():
            if name in causes:
                causes |= dict.fromkeys(rows, causes[name])
            elif name in values:
                values |= zip(
                    rows, np.broadcast_to(values.pop(name), len(rows)).tolist(), strict=True
                )
                outputs = {key: value for key, value in outputs.items() if key != name}
        return {
            name: value for name, value in outputs.items() if name not in causes
        } | values, causes

    def codes(self, design: Mapping[str, Any]) -> list[float]:
        """Check a design, and give each variable's code in order.

        An inactive variable may be left out, and gets its lowest code whatever its value. An array
        may be given whole, by its rows, or as one value for all of them.
        """
        if not isinstance(design, Mapping):
            raise InputError(f"a design maps variables' names to values, and {design!r} does not")
        design = spread_design(design, self.variable_sizes)
        for name in design:
            if name not in self.variables:
                raise InputError(self.unknown_variable(name))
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

    def unknown_variable(self, name: object) -> str:
        """Word the refusal of a name."""
        whole, sizes = (split_row(str(name)) or [""])[0], self.variable_sizes
        if whole in sizes:
            return f"there is no {name}: the rows are numbered from 0 to {sizes[whole] - 1}"
        return unknown("variable", name, whole_variables(self.variables, sizes))

    def design(self, codes: Sequence[float]) -> Design:
        """The design that these codes stand for."""
        pairs = zip(self.variables.items(), codes, strict=True)
        rows = {name: variable.value(code) for (name, variable), code in pairs}
        return gathered(rows, self.variable_sizes)

    def to_dict(self) -> dict[str, Any]:
        """The problem as a study file's tables. `Problem(**tables)` reads them back."""
        variables = whole_variables(self.variables, self.variable_sizes)
        tables = {
            "variables": {name: item.to_dict() for name, item in variables.items()},
            "objectives": self._beside_units("objectives"),
            "constraints": {name: item.to_dict() for name, item in self.constraints.items()},
        }
        known = {
            "rules": list(self.rules),
            "derived": self._beside_units("derived"),
            "data": {name: list(values) for name, values in self.data.items()},
            "outputs": {name: {"size": size} for name, size in self.output_sizes.items()},
            "variable_sizes": {
                n: size for n, size in self.variable_sizes.items() if n not in variables
            },
        }
        return tables | {key: part for key, part in known.items() if part}

    def _beside_units(self, part: str) -> dict[str, Any]:
        key, units = KEY_BESIDE_UNIT[part], self.output_units
        return {
            name: {key: value, "unit": units[name]} if name in units else value
            for name, value in getattr(self, part).items()
        }

    def difference(self, other: "Problem") -> str | None:
        """Say how `other` first departs from this problem. Units and order do not count."""
        return first_change(*(problem.with_units_of(None).to_dict() for problem in (self, other)))


def _code(name: str, variable: Variable, design: Mapping[str, Any]) -> float:
    if name not in design:
        raise InputError(f"variable {name!r} has no value")
    try:
        return variable.code(design[name])
    except InputError as error:
        raise error.at(f"variable {name!r}") from None
