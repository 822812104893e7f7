"""Comparing two sets of runs, pair by pair."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.quality.results import GateError, Run

SUITE_ALLOWANCE = 1.10
"""A suite may cost this many times what it did. The whole may cost no more than it did."""
FAILS, DOUBTFUL = "FAILS", "doubtful"

_RISK = 0.025  # on each side of an interval
_RESAMPLES = 10_000
_FEWEST_FAMILIES = 8  # with fewer, a bootstrap over them is too coarse, and runs take their place


class Pair(NamedTuple):
    old: Run
    new: Run

    @property
    def change(self) -> float:
        return self.new.log_cost - self.old.log_cost


class Change(NamedTuple):
    """The new cost over the old, with its interval."""

    ratio: float
    low: float
    high: float

    def verdict(self, allowance: float) -> str:
        if self.low > allowance:
            return FAILS
        if self.ratio > max(allowance, SUITE_ALLOWANCE):
            return DOUBTFUL
        return "worse" if self.low > 1 else "better" if self.high < 1 else ""


def paired(old: Sequence[Run], new: Sequence[Run]) -> list[Pair]:
    """The new runs that have an old one of the same case and repeat."""
    before = {run.key: run for run in old}
    pairs = [Pair(before[run.key], run) for run in new if run.key in before]
    for was, now in pairs:
        if (was.n, was.budget, was.ladder) != (now.n, now.budget, now.ladder):
            raise GateError(
                f"a case of {now.suite} has other variables, targets or another budget in the two "
                "files: compare results of one form and one corpus"
            )
    return pairs


def change(pairs: Sequence[Pair]) -> Change:
    """A percentile bootstrap that draws whole families, since a family's runs move together.

    Its percentiles are widened as Student's t widens a normal interval, for small suites.
    """
    by_family = defaultdict(list)
    for pair in pairs:
        by_family[pair.new.family].append(pair.change)
    groups = [by_family[family] for family in sorted(by_family)]
    if len(groups) < _FEWEST_FAMILIES:
        groups = [[each] for group in groups for each in sorted(group)]
    sums, sizes = np.array([(sum(group), len(group)) for group in groups]).T
    ratio, k = math.exp(sums.sum() / sizes.sum()), len(groups)
    if k == 1:
        return Change(ratio, 0.0, math.inf)
    drawn = np.random.default_rng(0).integers(k, size=(_RESAMPLES, k))
    means = sums[drawn].sum(axis=1) / sizes[drawn].sum(axis=1)
    risk = stats.norm.cdf(math.sqrt(k / (k - 1)) * stats.t.ppf(_RISK, k - 1))
    return Change(ratio, *np.exp(np.quantile(means, [risk, 1 - risk])).tolist())
