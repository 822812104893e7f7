"""Dividing the evaluations between the searches."""

import numpy as np

from cga_service.search.state import Stateful

LOCAL, EVOLUTION, COVARIANCE = range(3)
_EVEN = np.array([0.45, 0.4, 0.15])


class Shares(Stateful):
    """The local searches go first, alone. After that, the shares follow the recent gains."""

    def __init__(self, n: int) -> None:
        self._opening, self._period = 25 * (n + 4), 40 + 6 * n
        self._merits = np.array([1.0, 0.0, 0.0])
        self._gains, self._spent, self._owed = np.zeros(3), np.zeros(3), np.zeros(3)
        self._total = 0

    @property
    def current(self) -> np.ndarray:
        if self._total < self._opening:
            return np.array([1.0, 0.0, 0.0])
        floor = 0.04
        return floor + (1 - 3 * floor) * self._merits

    def next(self) -> int:
        """The search that is owed the next evaluation."""
        self._owed += self.current
        search = int(self._owed.argmax())
        self._owed[search] -= 1
        return search

    def favour(self, search: int) -> None:
        self._merits = 0.3 * self._merits + 0.7 * np.eye(3)[search]

    def credit(self, search: int, gain: float) -> None:
        self._gains[search] += gain
        self._spent[search] += 1
        self._total += 1
        if self._total % self._period:
            return
        rates = self._gains / (self._spent + 0.1 * self._period)
        if rates.any():
            self._merits += 0.3 * (rates / rates.sum() - self._merits)
        else:
            self._merits += min(1.0 * self._period / self._total, 0.5) * (_EVEN - self._merits)
        self._gains, self._spent = np.zeros(3), np.zeros(3)
