"""Reading a problem's tables, as a study file, the wire or a program gives them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from cga_service.model.arrays import MOST_ROWS_IN_ALL, row_names, split_row
from cga_service.model.constraints import Constraint, parse_constraint
from cga_service.model.errors import InputError, within
from cga_service.model.spec import finite_number, is_number, unknown
from cga_service.model.units import is_same_unit, split_unit
from cga_service.model.variables import Variable, parse_variable

T = TypeVar("T")
Sized = TypeVar("Sized", bound=Variable | Constraint)

MOST_OBJECTIVES = 10
"""Beyond this nearly every design is on the front, which then tells nothing."""
_MOST_VARIABLE_ROWS = 100_000  # so that a short text cannot ask for a vast problem
KEY_BESIDE_UNIT = {"objectives": "direction", "derived": "expression"}


def with_units_apart(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables, with the units of objectives and derived values under `output_units`."""
    tables, units = dict(tables), list[tuple[str, str | None]]()
    for part, key in KEY_BESIDE_UNIT.items():
        if isinstance(tables.get(part), Mapping):
            with within(part):
                pairs = named(tables[part], partial(split_unit, key=key))
            tables[part] = {name: value for name, (value, _) in pairs.items()}
            units += [(name, unit) for name, (_, unit) in pairs.items()]
    return {"output_units": one_unit_each(units)} | tables


def with_variables_by_rows(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables, with a variable for each row of an array, and its size under `variable_sizes`."""
    if "variables" not in tables:
        return dict(tables)
    with within("variables"):
        if not (given := named(tables["variables"], parse_variable)):
            raise InputError("at least one is needed")
        sizes = {name: variable.size for name, variable in given.items() if variable.size}
        if (count := sum(sizes.values())) > _MOST_VARIABLE_ROWS:
            raise InputError(
                f"the arrays have {count:,} rows in all, and the limit is {_MOST_VARIABLE_ROWS:,}"
            )
        for whole, row in filter(None, map(split_row, given)) if sizes else ():
            if whole in sizes:
                raise InputError(f"{whole}[{row}] names a row of {whole}, and is declared too")
    if isinstance(by_rows_already := tables.get("variable_sizes", {}), Mapping):
        return {
            **tables,
            "variables": _by_rows(given),
            "variable_sizes": {**by_rows_already, **sizes},
        }
    raise InputError(f"variable_sizes: expected a mapping by name, not {by_rows_already!r:.80}")


def whole_variables(
    variables: Mapping[str, Variable], sizes: Mapping[str, int]
) -> dict[str, Variable]:
    """With each array in the place of its rows, if those are alike, as `size` makes them."""
    whole = dict(variables)
    for name, size in sizes.items():
        if not 0 < size <= len(variables) or f"{name}[0]" not in whole or name in variables:
            raise InputError(f"{name} is no array of {size:,} variables")
        names, rows = list(whole), row_names(name, size)
        first = names.index(rows[0])
        if names[first : first + size] != rows:
            raise InputError(f"the {size:,} rows of {name} must follow each other")
        if all(whole[row] == whole[rows[0]] for row in rows):
            items = list(whole.items())
            items[first : first + size] = [(name, whole[rows[0]].model_copy(update={"size": size}))]
            whole = dict(items)
    return whole


def read_objectives(table: Any) -> dict[str, str]:
    if not (objectives := named(table, _direction)):
        raise InputError("at least one is needed")
    if len(objectives) > MOST_OBJECTIVES:
        raise InputError(
            f"at most {MOST_OBJECTIVES} are supported, and there are {len(objectives)}; "
            "make some of them constraints"
        )
    return objectives


def read_constraints(table: Any) -> dict[str, Constraint]:
    given = named(table, parse_constraint)
    if (count := sum(limit.size or 0 for limit in given.values())) > MOST_ROWS_IN_ALL:
        raise InputError(
            f"the arrays have {count:,} rows in all, and the limit is {MOST_ROWS_IN_ALL:,}; "
            "let the simulator give the worst of each group of rows"
        )
    for name, limit in given.items():
        if twice := [row for row in row_names(name, limit.size or 0) if row in given]:
            raise InputError(f"{twice[0]} is a row of {name}, and has a limit already")
    return _by_rows(given)


def _by_rows(table: Mapping[str, Sized]) -> dict[str, Sized]:
    rows: dict[str, Any] = {}
    for name, item in table.items():
        if item.size is None:
            rows[name] = item
        else:
            rows |= dict.fromkeys(
                row_names(name, item.size), item.model_copy(update={"size": None})
            )
    return rows


def read_rules(texts: Any) -> tuple[str, ...]:
    if not isinstance(texts, list | tuple):
        raise InputError(f'expected a list of texts, such as ["a <= b"], not {texts!r:.80}')
    return tuple(map(_expression, texts))


def read_derived(table: Any) -> dict[str, str]:
    return named(table, _formula)


def one_unit_each(given: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """A name in several tables is one quantity, so a unit in any of them holds for all."""
    units: dict[str, str] = {}
    for name, unit in given:
        if unit and not is_same_unit(units.setdefault(name, unit), unit):
            raise InputError(f"{name} has two units, {units[name]!r} and {unit!r}; give it one")
    return units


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


def _direction(word: object) -> str:
    direction = str(word).strip().lower()
    if direction not in ("minimize", "maximize"):
        raise InputError(unknown("direction", word, ("minimize", "maximize")))
    return direction


def named(table: Any, parse: Callable[[Any], T]) -> dict[str, T]:
    if not isinstance(table, Mapping):
        raise InputError(f"expected a mapping by name, not {table!r}")
    parsed = {}
    for name, item in table.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"a name must be a text that is not blank, not {name!r}")
        try:
            parsed[name] = parse(item)
        except InputError as error:
            raise error.at(name) from None
    return parsed
