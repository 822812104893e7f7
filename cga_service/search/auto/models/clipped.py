"""Fitting a constraint that reports only its violations, and is at its limit otherwise."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from cga_service.search.base import Floats

_ROUNDS, _JOINING = 3, 2  # so many of the nearest designs join the fit in each
_DEPTH = 0.5  # of the violation wrongly predicted at a design that met the limit
_FURTHEST = 3  # times as many designs as are fitted: a violation beyond those tells nothing


class _Fit(Protocol):
    def values(self, points: Floats) -> Floats: ...


Fit = TypeVar("Fit", bound=_Fit)


def fit_clipped(
    fit: Callable[[Floats, Floats], Fit],
    points: Floats,
    c: Floats,
    limits: tuple[float, float],
    size: int,
) -> Fit | None:
    """Fit up to `size` violations alone, and carry them on past the limit. The nearest come first.

    A design that met the limit joins the fit only if the fit says that it did not. It is then put
    well inside: a limit placed too far out is corrected by the next step, while one placed too near
    would stop the search for good.
    """
    low, high = limits
    violated = np.flatnonzero((c < low) | (c > high))[:size]
    if not len(violated) or violated[0] > _FURTHEST * size:
        return None
    limit, sign = (high, 1.0) if c[violated[0]] > high else (low, -1.0)
    met = points[(c >= low) & (c <= high)][:size]
    points, values = points[violated], c[violated, None]
    found = fit(points, values)
    for _ in range(_ROUNDS):
        wrong = sign * (found.values(met)[:, 0] - limit)
        if not len(rows := np.flatnonzero(wrong > 0)[:_JOINING]):
            break
        points = np.vstack([points, met[rows]])
        values = np.vstack([values, limit - _DEPTH * sign * wrong[rows, None]])
        met, found = np.delete(met, rows, axis=0), fit(points, values)
    return found
