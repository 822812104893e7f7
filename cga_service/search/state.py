"""Saving and loading an object's attributes without listing them, so that none is missed."""

from typing import Any, ClassVar

import numpy as np

from cga_service.model.spec import Spec
from cga_service.search.base import State, Task


class Stateful:
    """Saves every attribute but declarations (a `Spec`, a `Task`) and those named in `fixed`.

    An attribute may be an array, a number, a text, `None`, or a list or dict of these. It may also
    be a numpy generator or another `Stateful`: these two are restored in place, so `__init__` must
    make them. Anything else is a `TypeError` at the first save.
    """

    fixed: ClassVar[tuple[str, ...]] = ()
    """Attributes that `__init__` rebuilds, and that never change."""

    def save(self) -> State:
        return {name: _save(name, value) for name, value in self._changing().items()}

    def load(self, state: State) -> None:
        current = self._changing()
        if odd := current.keys() ^ state.keys():
            raise ValueError(f"the state of {type(self).__name__} differs in {sorted(odd)}")
        for name, value in current.items():
            if isinstance(value, Stateful):
                value.load(state[name])
            elif isinstance(value, np.random.Generator):
                value.bit_generator.state = state[name]
            else:
                setattr(self, name, _copy(name, state[name]))

    def _changing(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in self.fixed and not isinstance(value, Spec | Task)
        }


def _save(name: str, value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.save()
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    return _copy(name, value)


def _copy(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list):
        return [_copy(name, item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _copy(name, item) for key, item in value.items()}
    raise TypeError(f"attribute {name!r} holds a {type(value).__name__}, which cannot be saved")
