"""The kinds of design variable.

Each maps its values to a *code*, one float, which is what arrays and stores hold: the value itself
for a real or an integer, and the position in the list for a discrete or a choice variable.
"""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pydantic

from cga_service.model.arrays import MOST_ROWS
from cga_service.model.errors import InputError
from cga_service.model.spec import Count, Number, Positive, Spec, Whole, is_number, unknown
from cga_service.model.units import Unit

Value = float | int | str | bool
_LARGEST_EXACT_WHOLE = 2**52
"""A code holds every whole number up to here, and the half steps between."""
_MOST_STEPS = 10**12
"""With more, neighbouring steps would be one point of the unit cube."""
_OFF_STEP = 1e-6
"""A value this share of a step away from one is on it, as 0.1 + 0.2 is on 0.3."""


class Grid(NamedTuple):
    """The values of a variable in steps: `(first + level * step) / denominator`.

    Where it can be, each is a whole number over a power of ten, so that three steps of 0.1 are 0.3.
    """

    first: float
    step: float
    denominator: float
    levels: int

    def value(self, level: Any) -> Any:
        return (self.first + level * self.step) / self.denominator

    def level(self, value: Any) -> Any:
        """The nearest one."""
        level = np.rint((value * self.denominator - self.first) / self.step)
        return np.clip(level, 0, self.levels - 1)


@lru_cache(maxsize=1024)
def _grid(low: float, high: float, step: float) -> Grid:
    decimals = [Decimal(repr(number)) for number in (low, high, step)]
    first, last, stride = map(Fraction, decimals)
    steps = math.floor((last - first) / stride + Fraction(_OFF_STEP))
    power = 10 ** max(0, *(-int(decimals[i].normalize().as_tuple().exponent) for i in (0, 2)))
    if max(abs(first), abs(last), 1) * power <= _LARGEST_EXACT_WHOLE:
        return Grid(float(first * power), float(stride * power), float(power), steps + 1)
    return Grid(float(low), float(step), 1.0, steps + 1)


class _Variable(Spec):
    when: pydantic.StrictStr | None = None
    """A condition on other variables. Where it is false, this one has its lowest or first value."""
    unit: Unit = None
    size: Whole | None = pydantic.Field(default=None, ge=1, le=MOST_ROWS)
    """If given, it is an array of this many such variables."""

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return (pair for pair in super().__repr_args__() if pair[1] is not None)

    def _options_given(self) -> dict[str, Any]:
        return self.model_dump(include={"step", "when", "unit", "size"}, exclude_none=True)


class _Range(_Variable):
    low: float
    high: float
    step: float | None = None

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low ({self.low}) is above high ({self.high})")
        if not math.isfinite(self.high - self.low):
            raise ValueError("low and high are too far apart")
        if self.step is not None:
            if self.low < self.high and self.step * (1 - _OFF_STEP) > self.high - self.low:
                raise ValueError(f"step ({self.step}) is longer than the range")
            if max(abs(self.low), abs(self.high)) > _MOST_STEPS * self.step:
                raise ValueError(f"step ({self.step}) is too fine for the range; leave it out")
        return self

    @property
    def grid(self) -> Grid | None:
        """Its steps, which start at `low`. The last is at `high` or below."""
        return None if self.step is None else _grid(self.low, self.high, self.step)

    def code(self, value: Any) -> float:
        if not is_number(value):
            raise InputError(f"expected a number, not {value!r}")
        slack = _OFF_STEP * self.step if self.step else 0
        if not self.low - slack <= value <= self.high + slack:
            raise InputError(f"{value} is outside its bounds [{self.low}, {self.high}]")
        if grid := self.grid:
            nearest = float(min(grid.value(grid.level(float(value))), self.high))
            if abs(nearest - value) > slack:
                raise InputError(
                    f"{value} is not on its steps of {self.step} from {self.low}; "
                    f"the nearest is {nearest:.15g}"
                )
            value = nearest
        return float(value) + 0.0


class Real(_Range):
    """A real number from `low` to `high`, searched on a log scale if `log`.

    With a `step`, it takes only the values `low`, `low + step` and so on.
    """

    low: Number
    high: Number
    step: Positive | None = None
    log: pydantic.StrictBool = False

    def __init__(self, low: float, high: float, log: bool = False, **more: Any) -> None:
        Spec.__init__(self, low=low, high=high, log=log, **more)

    @pydantic.model_validator(mode="after")
    def _positive(self) -> Self:
        if self.log and self.low <= 0:
            raise ValueError(f"a log scale needs low above 0, not {self.low}")
        if self.log and self.step is not None:
            raise ValueError("step does not go with log; list the values instead")
        return self

    def value(self, code: float) -> float:
        return code

    def to_dict(self) -> dict[str, Any]:
        table = self.model_dump(include={"low", "high", "log"}, exclude_defaults=True)
        return table | self._options_given()


class Integer(_Range):
    """A whole number from `low` to `high`, both included."""

    low: Whole = pydantic.Field(ge=-_LARGEST_EXACT_WHOLE)
    high: Whole = pydantic.Field(le=_LARGEST_EXACT_WHOLE)
    step: Count | None = None

    def __init__(self, low: int, high: int, **more: Any) -> None:
        Spec.__init__(self, low=low, high=high, **more)

    def code(self, value: Any) -> float:
        code = super().code(value)
        if not code.is_integer():
            raise InputError(f"expected a whole number, not {value}")
        return code

    def value(self, code: float) -> int:
        return int(code)

    def to_dict(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high, "type": "integer"} | self._options_given()


class Discrete(_Variable):
    """One of a catalogue of numbers, which are kept in rising order."""

    values: tuple[int | float, ...]

    def __init__(self, values: Iterable[float], **more: Any) -> None:
        Spec.__init__(self, values=values, **more)

    @pydantic.field_validator("values", mode="plain")
    @classmethod
    def _catalogue(cls, values: Any) -> tuple[Value, ...]:
        plain = _distinct(values)
        for value in plain:
            if not is_number(value):
                raise ValueError(f"expected numbers, not {value!r}; names go in a list of choices")
        return tuple(sorted(plain))

    def code(self, value: Any) -> float:
        if not is_number(value) or value not in self.values:
            raise InputError(f"{value!r} is not one of its values {list(self.values)}")
        return float(self.values.index(value))

    def value(self, code: float) -> float:
        return self.values[int(code)]

    def to_dict(self) -> dict[str, Any]:
        return {"values": list(self.values)} | self._options_given()


class Choice(_Variable):
    """One of several options with no order: texts, numbers or booleans."""

    choices: tuple[Value, ...]

    def __init__(self, choices: Iterable[Value], **more: Any) -> None:
        Spec.__init__(self, choices=choices, **more)

    @pydantic.field_validator("choices", mode="plain")
    @classmethod
    def _options(cls, choices: Any) -> tuple[Value, ...]:
        if isinstance(choices, set | frozenset):
            choices = sorted(choices, key=str)  # a set's order changes from run to run
        return _distinct(choices)

    def code(self, value: Any) -> float:
        if value not in self.choices:
            raise InputError(unknown("choice", value, map(str, self.choices)))
        return float(self.choices.index(value))

    def value(self, code: float) -> Value:
        return self.choices[int(code)]

    def to_dict(self) -> dict[str, Any]:
        return {"choices": list(self.choices)} | self._options_given()


Variable = Real | Integer | Discrete | Choice


def span(variable: Variable) -> float:
    """From its lowest value to its highest. A choice's options have no order, and so none."""
    if isinstance(variable, Discrete):
        return variable.values[-1] - variable.values[0]
    return 0.0 if isinstance(variable, Choice) else variable.high - variable.low


def parse_variable(table: object) -> Variable:
    """Read a variable in the form that a study file and `to_dict` give."""
    if isinstance(table, Variable):
        return table
    if not isinstance(table, Mapping):
        raise InputError(f"expected low and high, values, or choices, not {table!r}")
    keys = ("low", "high", "log", "step", "type", "values", "choices", "when", "unit", "size")
    for key in table:
        if key not in keys:
            raise InputError(unknown("key", key, keys))
    kinds: dict[str, type[Variable]] = {
        "real": Real,
        "integer": Integer,
        "discrete": Discrete,
        "choice": Choice,
    }
    fields = dict(table)
    implied = "discrete" if "values" in fields else "choice" if "choices" in fields else "real"
    kind = str(fields.pop("type", implied))
    if kind not in kinds:
        raise InputError(unknown("type", kind, kinds))
    return kinds[kind].parse(fields)


def _distinct(values: Any) -> tuple[Value, ...]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"expected a list, not {values!r}")
    plain = tuple(_plain(value) for value in values)
    if not plain:
        raise ValueError("the list is empty")
    seen: set[Value] = set()
    for value in plain:
        if value in seen or str(value) in seen:  # 1 and "1" would be one cell of a table
            raise ValueError(f"{value!r} is listed twice")
        seen |= {value, str(value)}
    return plain


def _plain(value: Any) -> Value:
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) <= _LARGEST_EXACT_WHOLE:
        return int(value)
    if is_number(value) and abs(value) < 1e308:
        return float(value)
    raise ValueError(f"expected a text or a finite number, not {value!r}")
