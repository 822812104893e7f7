"""Reading a problem's tables, as a study file, the wire or a program gives them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from cga_service.model.arrays import MOST_ROWS_IN_ALL, row_names
from cga_service.model.constraints import Constraint, parse_constraint
from cga_service.model.errors import InputError, within
from cga_service.model.spec import finite_number, is_number, unknown
from cga_service.model.units import is_same_unit, split_unit
from cga_service.model.variables import Variable, parse_variable

T = TypeVar("T")

MOST_OBJECTIVES = 10
"""Beyond this nearly every design is on the front, which then tells nothing."""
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


def read_variables(table: Any) -> dict[str, Variable]:
    if not (variables := named(table, parse_variable)):
        raise InputError("at least one is needed")
    return variables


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
    given, constraints = named(table, parse_constraint), {}
    if (count := sum(limit.size or 0 for limit in given.values())) > MOST_ROWS_IN_ALL:
        raise InputError(
            f"the arrays have {count:,} rows in all, and the limit is {MOST_ROWS_IN_ALL:,}; "
            "let the simulator give the worst of each group of rows"
        )
    for name, limit in given.items():
        if limit.size is None:
            constraints[name] = limit
            continue
        rows = row_names(name, limit.size)
        if twice := [row for row in rows if row in given]:
            raise InputError(f"{twice[0]} is a row of {name}, and has a limit already")
        constraints |= dict.fromkeys(rows, limit.model_copy(update={"size": None}))
    return constraints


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
