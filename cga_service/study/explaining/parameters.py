"""A fit's parameters as the rows of a table."""

import math
from typing import NamedTuple

from cga_service.model.explanation import Explanation, Fit
from cga_service.study.explaining.amounts import listed, significant

_ERROR_DIGITS, _DIGITS, _MOST_DIGITS = 2, 6, 15


class Parameter(NamedTuple):
    name: str
    value: str
    error: str
    interval: str
    """Or why it has none."""


def parameters(explanation: Explanation) -> list[Parameter]:
    """None, unless the trials tell something of one. A value has the digits that its error has."""
    fit, best = explanation.fit, explanation.best
    if not (fit and best and (fit.scatter is not None or fit.inseparable or fit.without_effect)):
        return []
    rows, remarks = [], _remarks(fit)
    for name, ends in fit.intervals.items():
        value, error = best.design[name], fit.standard_errors[name]
        if ends is None or error is None:
            shown = significant(value, _DIGITS) if isinstance(value, float) else str(value)
            rows.append(Parameter(name, shown, "", remarks.get(name, "not known")))
        else:
            value, low, high = (_beside(number, error) for number in (value, *ends))
            rows.append(
                Parameter(name, value, significant(error, _ERROR_DIGITS), f"{low} to {high}")
            )
    return rows


def _beside(value: float, error: float) -> str:
    if not (value and error):
        return significant(value, _DIGITS)
    more = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return significant(value, min(_ERROR_DIGITS + max(more, 0), _MOST_DIGITS))


def _remarks(fit: Fit) -> dict[str, str]:
    words = {
        name: f"cannot be told from {listed([other for other in group if other != name])}"
        for group in fit.inseparable
        for name in group
    }
    return words | dict.fromkeys(fit.without_effect, "no effect") | fit.held
