"""Finding the variable, and its value, at which an output jumps: as at a price break."""

import numpy as np

from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names


class Jumps(Stateful):
    """A jump's variable is found by halving the suspects, and its threshold by bisection."""

    stored = own_names(
        "_safe", "_beyond", "_heights", "_outputs", "_near", "_far", "_suspects", "_found"
    )

    def __init__(self, n: int) -> None:
        self._safe, self._beyond = np.full(n, np.nan), np.full(n, np.nan)
        """For a variable with a jump: the furthest value before it, and the nearest one past it."""
        self._outputs, self._heights = np.zeros(n, dtype=np.int64), np.zeros(n)
        self._near = self._far = np.empty(0)
        self._suspects: list[int] = []
        self._found = [0.0, 0.0]
        """The output and the height of the jump whose variable is being looked for."""

    @property
    def searching(self) -> bool:
        return bool(self._suspects)

    def begin(self, near: Floats, far: Floats, output: int, height: float) -> None:
        self._near, self._far, self._found = near, far, [output, height]
        self._suspects = np.flatnonzero(near != far).tolist()
        self._conclude()

    def next_design(self) -> Floats:
        z, half = self._near.copy(), self._suspects[: len(self._suspects) // 2]
        z[half] = self._far[half]
        return z

    def narrow(self, errors: Floats) -> None:
        """Take the model's errors at `next_design`."""
        output, height = self._found
        half = len(self._suspects) // 2
        if errors[int(output)] < 0.5 * height:
            self._near, self._suspects = self.next_design(), self._suspects[half:]
        else:
            self._suspects = self._suspects[:half]
        self._conclude()

    def walls(self, centre: Floats) -> tuple[Floats, Floats]:
        """A box that goes no further than half way into what is not known."""
        middle = 0.5 * (self._safe + self._beyond)
        left = np.where(self._beyond < self._safe, np.minimum(middle, centre), 0.0)
        return left, np.where(self._beyond > self._safe, np.maximum(middle, centre), 1.0)

    def crossed(self, z: Floats, errors: Floats) -> bool:
        """Whether a step's result is past a known jump. Either way the threshold is narrowed.

        One that narrows nothing does not count, or the very same step would be planned again.
        """
        ventured = (z - self._safe) * (self._beyond - self._safe) > 0
        past = ventured & (errors[self._outputs] > 0.5 * self._heights)
        is_news = bool((past & (z != self._beyond)).any())
        self._beyond = np.where(past, z, self._beyond)
        self._safe = np.where(ventured & ~past, z, self._safe)
        return is_news

    def _conclude(self) -> None:
        if len(self._suspects) == 1:
            i = self._suspects.pop()
            self._safe[i], self._beyond[i] = self._near[i], self._far[i]
            self._outputs[i], self._heights[i] = self._found
