"""Computing a design's derived values: from its variables, and from the outputs told for it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cga_service.model.arrays import is_listed
from cga_service.model.errors import InputError
from cga_service.model.expressions.binding import Type
from cga_service.model.expressions.evaluation import Floats, Leaves, evaluate, why_undefined
from cga_service.model.expressions.formulas import Formulas
from cga_service.model.expressions.sizes import Group, Size, within_row_operations
from cga_service.model.expressions.told import as_floats, look_up
from cga_service.model.spec import is_number, nearest_name

_LARGEST_EXACT_WHOLE = 2**53
_PRINTED_PI = 1e-3  # a solver that prints the constant may give it as 3.14


class Derivation(NamedTuple):
    values: dict[str, Any]
    """Numbers and truths, and lists of them."""
    faults: dict[str, str]
    """Why each of the others has no value."""


class DerivedValues:
    def __init__(self, formulas: Formulas) -> None:
        self._formulas, self._sizes = formulas, formulas.sizes
        nodes = {name: bound.node for name, bound in formulas.derived.items()}
        self.inputs: dict[str, list[str]] = {
            n: node.values_of("output") for n, node in nodes.items()
        }
        """The outputs that each is computed from."""
        self.fields = [name for name, outputs in self.inputs.items() if not outputs]
        """Those of variables only, which are known before a simulation."""
        kinds = {"real": 1.0, "whole": 1, "truth": True}
        self.samples: dict[str, Any] = {}
        """A value of each field's type and size."""
        for name in self.fields:
            sample, rows = kinds[formulas.derived[name].type], nodes[name].rows
            self.samples[name] = [sample] * rows if rows else sample
        names = list(formulas.variables)
        self.variables = {
            name: [names[column] for column in node.values_of("variable")]
            + [names[column] for columns in node.values_of("variables") for column in columns]
            for name, node in nodes.items()
        }
        """The variables that each is computed from."""

    def leaves(self, codes: Floats | Sequence[float], outputs: Mapping[str, Any]) -> Leaves:
        """What any part of a formula is evaluated with, for one design and its told outputs.

        It has each output that a formula uses, if that was told as finite numbers.
        """
        told = {}
        for name in dict.fromkeys(key for keys in self.inputs.values() for key in keys):
            with suppress(InputError):
                told[name] = self._read(name, outputs)
        return self._formulas.leaves(codes)._replace(outputs=told)

    def compute(self, codes: Sequence[float], outputs: Mapping[str, Any]) -> Derivation:
        """Where an input is missing, a value that was told under the derived name stands."""
        if self._formulas.derives_from_pi and _is_another_pi(outputs.get("pi")):
            fault = "pi is the constant, but an output has that name too: rename the output"
            return Derivation({}, dict.fromkeys(self._formulas.derived, fault))
        result, leaves, operations = Derivation({}, {}), self.leaves(codes, outputs), 0
        for name, (node, kind) in self._formulas.derived.items():
            try:
                self._require(self.inputs[name], leaves, outputs)
                operations = within_row_operations(operations + self._checked(name, leaves.outputs))
            except InputError as fault:
                if not self._was_told(name, outputs):
                    result.faults[name] = str(fault)
                continue
            if np.isnan(value := evaluate(node, leaves)).any():
                result.faults[name] = why_undefined(node, leaves) or "it is not a number"
            else:
                result.values[name] = _typed(np.asarray(value), kind)
        return result

    def _read(self, name: str, outputs: Mapping[str, Any]) -> Floats:
        value = as_floats(name, look_up(name, outputs))
        return value.reshape(()) if value.size == 1 and name in self._sizes.singles else value

    def _require(self, names: Iterable[str], leaves: Leaves, outputs: Mapping[str, Any]) -> None:
        for key in (key for key in names if key not in leaves.outputs):
            if look_up(key, outputs) is not None:
                self._read(key, outputs)
            came = [str(other) for other in outputs if other not in self.inputs]
            near = nearest_name(key, [*came, *self._formulas.variables])
            hint = f"; did you mean {near!r}?" if near and near != key else ""
            raise InputError(f"{key!r} is no variable, and no such output came{hint}")

    def _checked(self, name: str, told: Mapping[str, Floats]) -> int:
        """Refuse arrays that do not fit a derived value, and count its operations on rows."""
        groups = self._sizes.groups[name]
        for key in groups[0].outputs if name in self._sizes.singles else ():
            if told[key].ndim:
                raise InputError(
                    f"output {key!r} has {_values(told[key])}, and {name} is one number",
                    remedy="reduce it, as with sum or max",
                )
        return sum(group.operations * self._rows_of(group, told) for group in groups)

    def _rows_of(self, group: Group, told: Mapping[str, Floats]) -> int:
        size, arrays = group.size, self._sizes.arrays
        for key in group.outputs:
            if not told[key].ndim:
                if key in arrays and arrays[key].is_certain:
                    raise _no_array([key], arrays[key].size)
            elif not size.rows:
                size = Size(len(told[key]), f"output {key!r}")
            elif len(told[key]) != size.rows:
                other = (
                    "its size is" if size.source == f"the output {key!r}" else f"{size.source} has"
                )
                raise InputError(
                    f"output {key!r} has {_values(told[key])}, and {other} {size.rows:,}"
                )
        if group.needs_array and not any(told[key].ndim for key in group.outputs):
            if outputs := self._sizes.open_among(group.outputs):
                raise _no_array(outputs, size)
            if not size.rows:
                raise _no_array(group.outputs, size)
        return size.rows

    def _was_told(self, name: str, outputs: Mapping[str, Any]) -> bool:
        if name in self._sizes.singles or not is_listed(value := look_up(name, outputs)):
            return is_number(outputs.get(name)) and outputs[name] == outputs[name]
        with suppress(InputError):
            return as_floats(name, value).ndim > 0
        return False


def _typed(value: Floats, kind: Type) -> Any:
    if kind == "truth":
        return value.astype(bool).tolist()
    is_whole = kind == "whole" and (np.abs(value) <= _LARGEST_EXACT_WHOLE).all()
    return (value.astype(np.int64) if is_whole else value).tolist()


def _values(array: Floats) -> str:
    return f"{len(array):,} value{'s' * (len(array) > 1)}"


def _no_array(names: Sequence[str], size: Size) -> InputError:
    listed = ", ".join(map(repr, names))
    subject = f"output {listed} is" if len(names) == 1 else f"each of {listed:.200} is"
    if not size.rows:
        return InputError(f"{subject} one number, and an array is needed")
    remedy = "if it is one for all rows, give it size = 1 under outputs"
    return InputError(
        f"{subject} one number, and {size.source} has {size.rows:,} rows", remedy=remedy
    )


def _is_another_pi(told: Any) -> bool:
    """Such as an inner pressure, which the expression may have meant."""
    return is_number(told) and not math.isclose(told, math.pi, rel_tol=_PRINTED_PI)
