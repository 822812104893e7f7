"""Dividing the evaluations between the three kinds of search."""

import numpy as np

from cga_service.search.base import Floats
from cga_service.search.state import Stateful

LOCAL, EVOLUTION, COVARIANCE = range(3)

_IDLE = np.array([0.45, 0.45, 0.1])  # when nothing gains, the hope is another basin
_LEAST = 0.04
_SIGNAL = 1e-4  # a period's gain, as a share of the objective, that counts as half a signal
_FOLLOW, _DRIFT = 0.3, 0.08  # a period's move toward its gains, or with none toward the idle shares
# Differential evolution gains nothing until it has overtaken the others, so a long study reserves
# a share for it: half of this much after this many periods.
_RESERVED, _LONG = 0.75, 80


class Shares(Stateful):
    """The local searches go first, alone. After that, the shares follow the recent gains."""

    def __init__(self, n: int) -> None:
        self._opening, self._period = 25 * (n + 4), 40 + 6 * n
        self._merits = np.eye(3)[LOCAL]
        self._gains, self._spent, self._owed = np.zeros(3), np.zeros(3), np.zeros(3)
        self._total = self._held = 0

    @property
    def current(self) -> Floats:
        if self._total < self._opening:
            return np.array([1.0, 0.0, 0.0])
        age = (self._total / (_LONG * self._period)) ** 2
        reserved = _RESERVED * age / (1 + age)
        shares: Floats = (1 - reserved) * (_LEAST + (1 - 3 * _LEAST) * self._merits)
        shares[EVOLUTION] += reserved
        return shares

    def next(self) -> int:
        """The search that is owed the next evaluation."""
        self._owed += self.current
        search = int(self._owed.argmax())
        self._owed[search] -= 1
        return search

    def favour(self, search: int) -> None:
        """Give a search most of the evaluations, until the gains say otherwise."""
        self._merits = 0.2 * self._merits + 0.8 * np.eye(3)[search]
        self._gains, self._opening = np.zeros(3), 0
        self._held = self._total + 8 * self._period  # it needs time to catch up

    def credit(self, search: int, gain: float) -> None:
        self._gains[search] += gain
        self._spent[search] += 1
        self._total += 1
        if self._total % self._period or self._total < max(self._opening, self._held):
            return
        rates = self._gains / (self._spent + 0.1 * self._period)
        signal = self._gains.sum() / (self._gains.sum() + _SIGNAL)
        if signal:
            self._merits += _FOLLOW * signal * (rates / rates.sum() - self._merits)
        self._merits += _DRIFT * (1 - signal) * (_IDLE - self._merits)
        self._gains, self._spent = np.zeros(3), np.zeros(3)
