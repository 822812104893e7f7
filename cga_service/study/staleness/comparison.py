"""Whether two models give the same outputs, as far as their own scatter lets one tell.

docs/changed-model.md states the rule, and how often it errs.
"""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from cga_service.search.base import Floats

_SAME = 1e-5
"""Values that differ by less than this share are the same. So are the last digits of a solver whose
sums are taken in another order each time."""
_NEAR_ZERO = 0.01
"""A value counts as at least this share of its output's size. A margin is near 0 at an optimum, but
its round-off is that of the numbers which it is the difference of."""
_FEWEST_DIGITS = 4
"""A value that was printed with so many or more may also differ by one in its last."""
_FAR = 0.01
"""Unless the study is noisy, no scatter accounts for this share of an output's size."""
_USUAL, _RARE = 0.01, 0.002
"""Chances of so large a gap in any output, if the model is the same. One that is more likely than
the first is passed, one that is less likely than the second is a change, and more results decide
between."""


def agree(
    old: Sequence[Floats], new: Sequence[Floats], *, noisy: bool, is_final: bool
) -> bool | None:
    """Whether the outputs agree, or `None` if the designs should be simulated once more.

    Args:
        old: For each design, a row for each of its results. The first row is of the trial that was
            simulated again: a solver that takes a seed repeats that one exactly.
        new: The same, from the other model. NaN marks an objective that is missing.
        is_final: There will be no more results, so the answer is not `None`.
    """
    from scipy.special import ndtri, stdtr  # it takes a while to load

    size = np.fmax.reduce(np.abs(np.vstack([*old, *new])), axis=0)
    gaps = []
    for before, after in zip(old, new, strict=True):
        for column in range(len(size)):
            was, now = before[:, column], after[:, column]
            if _same(was[0], now[0], size[column]):
                continue
            was, now = was[~np.isnan(was)], now[~np.isnan(now)]
            if not (len(was) and len(now)):
                if noisy:  # noise can make a design infeasible, which may then lack its objective
                    continue
                return False
            digit = _last_digit([was[0], *now]) / size[column]
            was, now = was / size[column], now / size[column]
            if not noisy and abs(was.mean() - now.mean()) > _FAR:
                return False
            gaps.append(_students_t(was, now, digit))
    if not gaps:
        return True
    t, freedom = np.array(gaps).T
    if (known := freedom > 0).any():
        chance = 2 * len(gaps) * stdtr(freedom[known], -t[known]).min()  # Bonferroni's bound
        if chance < _RARE:
            return False
    # Few results make any gap seem likely, so it must also be small by the normal distribution.
    if known.all() and t.max() <= -ndtri(_USUAL / (2 * len(gaps))):
        return True
    return bool(known.all()) if is_final else None


def _same(was: float, now: float, size: float) -> bool:
    if np.isnan(was) or np.isnan(now):
        return bool(np.isnan(was) and np.isnan(now))
    allowed = _SAME * max(abs(was), _NEAR_ZERO * size) + _last_digit([was, now])
    return bool(abs(was - now) <= allowed)


def _last_digit(values: Sequence[float]) -> float:
    """What one in the last digit of these printed values is worth. 0 if they have few digits."""
    places = (Decimal(repr(float(value))).normalize().as_tuple().exponent for value in values)
    digit = float(Decimal(1).scaleb(min(map(int, places))))
    return digit if max(map(abs, values)) >= digit * 10 ** (_FEWEST_DIGITS - 1) else 0.0


def _students_t(was: Floats, now: Floats, least_deviation: float) -> tuple[float, float]:
    """The gap of the means in standard errors, from the pooled variance, and its freedom.

    Printed values may be equal by chance, so their scatter is taken to be at least a last digit.
    """
    freedom: float = len(was) + len(now) - 2
    squares = np.square(was - was.mean()).sum() + np.square(now - now.mean()).sum()
    variance = squares / max(freedom, 1)
    if freedom and variance < least_deviation**2:
        variance, freedom = least_deviation**2, np.inf  # which is known, and no estimate
    error = np.sqrt(variance * (1 / len(was) + 1 / len(now)))
    return float(abs(was.mean() - now.mean()) / error if error else np.inf), freedom
