"""Whether outputs are too rough for slopes from moving one variable at a time."""

import numpy as np

from cga_service.search.auto.models.batch import Batch
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats
from cga_service.search.numerics.outputs import failed
from cga_service.search.state import Stateful, own_names

_MOVE = 1e-3  # of each size. Less roughness than such a move makes does no harm
_BENT = 0.3  # the second difference over the whole change, where a smooth output has about none
_ROUND_OFF = 1e-9  # of an output
_FEWEST_ROUGH = 0.1  # of the outputs: among many, one may cross a kink by chance
_RETRIES, _SHORTER = 4, 0.93  # after failures, each with so much of the move
_PROBES = 8  # of single variables. If many variables are idle, one of these is likely to be


class RoughnessTest(Stateful):
    """Two designs move every real a little, and twice as far. Smooth outputs then lie on a line."""

    stored = own_names("_z", "_y", "_line", "_shares", "_retries", "_probes")

    def __init__(self, state: SearchState, z: Floats) -> None:
        coordinates, outputs = state.coordinates, state.task.m + 1
        move = 2 * _MOVE * coordinates.position_sizes(z)
        move = np.where(z + move > 1, -move, move) * (coordinates.real & state.active(z))
        far = state.admit(np.clip(z + move, 0, 1))
        self._z, self._y = z, np.full(outputs, np.nan)
        self._line, self._shares = Batch(np.array([far, far]), outputs), np.array([0.5, 1.0])
        """Each design goes its share of the way."""
        if (far == z).all():
            self._line.queue = []
        self._retries, self._probes = 0, np.empty((0, outputs))
        """The outputs of the first designs that moved one variable."""

    @property
    def queued(self) -> int:
        return len(self._line.queue)

    @property
    def is_rough(self) -> bool:
        near, far = self._line.y - self._y
        bend = 2 * np.abs(near - self._shares[0] / self._shares[1] * far)
        rough = bend > _BENT * np.abs(far) + _ROUND_OFF * np.abs(self._y)
        return bool(rough[0] or rough.mean() >= _FEWEST_ROUGH)

    @property
    def all_matter(self) -> bool:
        """Whether the probes rule out many idle variables, which only further probes would find."""
        return len(self._probes) == _PROBES and not (self._probes == self._y).all(axis=1).any()

    def start_with(self, y: Floats) -> None:
        """Take the outputs of the design that it starts from, unless it has them."""
        self._y = y if failed(self._y) else self._y

    def next_design(self, ticket: int) -> Floats:
        row = self._line.send(ticket)
        return np.asarray(self._z + self._shares[row] * (self._line.z[row] - self._z))

    def observe(self, ticket: int, y: Floats) -> None:
        """Take the result of one of its designs, or of a probe."""
        if (row := self._line.observe(ticket, y)) is None:
            self._probes = np.vstack([self._probes, y])[:_PROBES]
        elif failed(y) and self._retries < _RETRIES:
            self._retries += 1
            self._shares[row] *= _SHORTER
            self._line.queue.append(row)
