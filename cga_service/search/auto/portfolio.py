"""Dividing the evaluations between some sources, by what each has gained of late."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names

_HALF_SIGNAL = 1e-4  # a period's gain, as a share of the objective, that is half believed
_FOLLOW_RATE = 0.3  # how far the weights move in a period toward its rates of gain
_DRIFT_RATE = 0.08  # and, with no gain, toward the idle weights
_PRIOR_SPENDING = 0.1  # periods added to each source's spending, so one lucky result is no rate
_LONG_STUDY = 80  # periods, after which half of each late share is reserved


class Share(NamedTuple):
    first: float
    """The source's weight at the start."""
    least: float = 0.0
    """Its share at least, so that it can show a gain."""
    idle: float = 0.0
    """Its weight when nothing gains."""
    late: float = 0.0
    """What a long study reserves for it, if it gains nothing until it has overtaken the others."""


class Portfolio(Stateful):
    """After an opening with the first weights, the shares follow the recent gains.

    A source that has nothing to offer passes its turn to the next.
    """

    stored = own_names("_weights", "_gains", "_spent", "_owed", "_total")
    fixed = ("names", "_least", "_idle", "_late", "_period", "_opening", "_leading")

    def __init__(self, shares: Mapping[str, Share], period: int, opening: int = 0) -> None:
        """The `period` is the evaluations between two changes of the shares."""
        self.names, self._period, self._opening = list(shares), period, opening
        self._weights, self._least, self._idle, self._late = np.array(
            list(shares.values()), float
        ).T
        self._gains, self._spent, self._owed = np.zeros((3, len(shares)))
        self._total, self._leading = 0, int(self._weights.argmax())

    @property
    def shares(self) -> Floats:
        """Each source's share of the evaluations."""
        if self._total < self._opening:
            return np.asarray(self._weights)
        age = (self._total / (_LONG_STUDY * self._period)) ** 2
        reserved = self._late * age / (1 + age)
        free = self._least + (1 - self._least.sum()) * self._weights
        shares: Floats = reserved + (1 - reserved.sum()) * free
        return shares

    @property
    def leading_share(self) -> float:
        """That of the source with the greatest first weight, which takes the search's steps."""
        return float(self.shares[self._leading])

    def next_sources(self) -> list[str]:
        """The source that is owed the next evaluation, and those after it."""
        self._owed += self.shares
        index = int(self._owed.argmax())
        self._owed[index] -= 1
        return self.names[index:]

    def credit(self, name: str, gain: float) -> None:
        """Count one evaluation and what it gained. At a period's end, move the shares, eq. (23)."""
        if name not in self.names:
            return
        self._gains[index := self.names.index(name)] += gain
        self._spent[index] += 1
        self._total += 1
        if self._total % self._period or self._total < self._opening:
            return
        rates = self._gains / (self._spent + _PRIOR_SPENDING * self._period)
        signal = self._gains.sum() / (self._gains.sum() + _HALF_SIGNAL)
        if signal:
            self._weights += _FOLLOW_RATE * signal * (rates / rates.sum() - self._weights)
        self._weights += _DRIFT_RATE * (1 - signal) * (self._idle - self._weights)
        self._gains, self._spent = np.zeros((2, len(self.names)))
