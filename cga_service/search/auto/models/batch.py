"""Designs that are planned together, and sent one at a time."""

import numpy as np

from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names


class Batch(Stateful):
    """Some positions, whose results `y` may come in any order."""

    stored = own_names("z", "y", "queue", "_out")

    def __init__(self, z: Floats, outputs: int) -> None:
        self.z, self.y = z, np.full((len(z), outputs), np.nan)
        self.queue = list(range(len(z)))
        """The rows that are yet to be sent."""
        self._out: dict[str, int] = {}

    @property
    def is_complete(self) -> bool:
        return not (self.queue or self._out)

    @property
    def in_flight(self) -> int:
        return len(self._out)

    def owns(self, ticket: int) -> bool:
        return str(ticket) in self._out

    def send(self, ticket: int) -> int:
        """The next row."""
        row = self._out[str(ticket)] = self.queue.pop(0)
        return row

    def observe(self, ticket: int, y: Floats) -> int | None:
        """Its row, if the ticket is one of these."""
        if (row := self._out.pop(str(ticket), None)) is not None:
            self.y[row] = y
        return row
