"""Whether outputs are too rough for slopes from moving one variable at a time."""

import numpy as np

from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

_MOVE = 1e-3  # of each size. Less roughness than such a move makes does no harm
_BENT = 0.3  # the second difference over the whole change, where a smooth output has about none
_ROUND_OFF = 1e-9  # of an output
_FEWEST_ROUGH = 0.1  # of the constraints: among many, one may cross a kink by chance
_PROBES = 8  # of single variables. If many variables are idle, one of these is likely to be


class RoughnessTest(Stateful):
    """Two designs move every real a little, and twice as far. Smooth outputs then lie on a line."""

    stored = own_names("_z", "_y", "_out", "_sent", "_probes", "_start")

    def __init__(self, state: SearchState, z: Floats) -> None:
        coordinates = state.coordinates
        linear = coordinates.scale.inverse(z)
        move = 2 * _MOVE * coordinates.sizes(linear) * coordinates.scale.slope(linear)
        move = np.where(z + move > 1, -move, move) * (coordinates.real & state.active(z))
        far = state.admit(np.clip(z + move, 0, 1))
        self._z, self._y = np.array([(z + far) / 2, far]), np.full((2, state.task.m + 1), np.nan)
        self._start = self._y[0].copy()
        self._sent = 0 if (far != z).any() else len(self._z)
        self._out: dict[str, int] = {}
        self._probes = self._y[:0]
        """The outputs of the first designs that moved one variable."""

    @property
    def queued(self) -> int:
        return len(self._z) - self._sent

    def start_with(self, y: Floats) -> None:
        """Take the outputs of the design that it starts from, unless it has them."""
        self._start = y if failed(self._start) else self._start

    def next_design(self, ticket: int) -> Floats:
        row = self._out[str(ticket)] = self._sent
        self._sent += 1
        return np.array(self._z[row])

    def observe(self, ticket: int, y: Floats) -> None:
        """Take the result of one of its designs, or of a probe."""
        if (row := self._out.pop(str(ticket), None)) is not None:
            self._y[row] = y
        elif len(self._probes) < _PROBES:
            self._probes = np.vstack([self._probes, y])

    @property
    def is_rough(self) -> bool:
        y, (near, far) = self._start, self._y
        rough = np.abs(y - 2 * near + far) > _BENT * np.abs(far - y) + _ROUND_OFF * np.abs(y)
        return bool(rough[0] or rough.mean() >= _FEWEST_ROUGH)

    @property
    def all_matter(self) -> bool:
        """Whether the probes rule out many idle variables, which only further probes would find."""
        return len(self._probes) == _PROBES and not (self._probes == self._start).all(axis=1).any()
