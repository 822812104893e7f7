"""Huge round values, such as 1e30 or 99999, that a simulator prints in place of failing."""

from dataclasses import replace

import numpy as np

from cga_service.search.base import Bools, Floats, Results, Task
from cga_service.search.state import Stateful, own_names

_LEAST = 999.0  # no smaller value is a sentinel
_OUTLYING = 100.0  # times an output's usual size
_WITH_NO_USUAL_SIZE = 1e9
_VALUES_SIZED = 20  # the first ones that are not round. The largest is the usual size
_NINES = 9.99  # a mantissa from here up counts as round
_LARGEST_FLOATS = np.array([np.finfo(np.float32).max, np.finfo(np.float64).max])


class Sentinels(Stateful):
    """Takes them out of results, since one such value would bend every model near it.

    Only a value on an output's bad side counts: a life of 1e9 cycles may well be a result. A true
    value that is taken for one is a far outlier among poor designs, so little is lost. The study
    keeps every value as it was told.
    """

    stored = own_names("_sizes", "_counts")

    def __init__(self, task: Task) -> None:
        self._sizes = np.zeros(task.objectives + task.m)
        self._counts = np.zeros(len(self._sizes), dtype=np.int64)

    def removed_from(self, results: Results, spared: Floats | None = None) -> Results:
        """The design counts as failed, unless it is infeasible and only objectives are huge.

        Those are then missing, and its constraints still show the way. The design at the point
        `spared` keeps its outputs in any case.
        """
        objectives = results.f[:, None] if results.objectives is None else results.objectives
        sizes = np.abs(np.hstack([objectives, results.c]))
        if self._counts.min() >= _VALUES_SIZED and not (sizes >= _LEAST).any():
            return results
        is_round = _is_round(sizes)
        self._learn(sizes, ~is_round & (sizes > 0))
        least = np.where(self._counts, _OUTLYING * self._sizes, _WITH_NO_USUAL_SIZE)
        found = is_round & (sizes >= np.maximum(least, _LEAST))
        found &= np.hstack([objectives > 0, results.v > 0])
        if spared is not None:
            found[(results.x == spared).all(axis=1)] = False
        if not found.any():
            return results
        missing, in_limits = np.hsplit(found, [objectives.shape[1]])
        lost = in_limits.any(axis=1) | (missing.any(axis=1) & results.feasible)
        objectives = np.where(missing | lost[:, None], np.nan, objectives)
        return replace(
            results,
            f=objectives[:, 0],
            objectives=None if results.objectives is None else objectives,
            c=np.where(lost[:, None], np.nan, results.c),
            v=np.where(lost[:, None], np.inf, results.v),
            feasible=results.feasible & ~lost,
            failed=results.failed | lost,
        )

    def _learn(self, sizes: Floats, ordinary: Bools) -> None:
        ordinary = ordinary & (self._counts + ordinary.cumsum(axis=0) <= _VALUES_SIZED)
        self._sizes = np.maximum(self._sizes, sizes.max(axis=0, where=ordinary, initial=0.0))
        self._counts = self._counts + ordinary.sum(axis=0)


def _is_round(sizes: Floats) -> Bools:
    """Of one digit, of nines, or the largest float to three digits."""
    with np.errstate(all="ignore"):
        mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    one_digit = np.abs(mantissas - np.rint(mantissas)) < 1e-7  # as a float of 32 bits keeps it
    largest = (np.abs(sizes[..., None] / _LARGEST_FLOATS - 1) < 5e-3).any(axis=-1)
    is_round: Bools = one_digit | (mantissas >= _NINES) | largest
    return is_round
