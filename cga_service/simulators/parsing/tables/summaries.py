"""What shows that a line sums up the rows above it: its name, or its value."""

import math
import re

from cga_service.simulators.parsing.spellings import NumberStyle, read_word

# The word is the whole name: "Max load" may well be a load case.
is_summary_name = re.compile(
    r"(?i)\W*+(?:(?:sub)?totals?|sum|mean|average|rms|max(?:imum)?|min(?:imum)?|system"
    r'|at (?:node|element))(?![^\s:,;|"])(?! [^\W\d]{2})'
).match
_LAST_DIGIT = re.compile(r"[-+]?\d*+(?:[.,](\d*+))?(?:[eEdD]([-+]?\d{1,3}))?")


class Statistics:
    """Of a column's values since its last summary, without holding them."""

    def __init__(self, earlier: "Statistics | None" = None) -> None:
        self._grand_total: float = earlier._grand_total if earlier else 0.0
        self._count = 0
        self._sum = self._squares = 0.0
        self._least, self._most = math.inf, -math.inf

    def add(self, cell: str, style: NumberStyle) -> None:
        value = _value(cell, style)
        self._count += 1
        self._sum += value
        self._grand_total += value
        self._squares += value * value
        self._least, self._most = min(self._least, value), max(self._most, value)

    def has_sum(self, cell: str, style: NumberStyle) -> bool:
        """Not where one value makes the whole sum: a row may simply repeat it."""
        if self._count < 2 or _is_among(cell, style, [self._least, self._most]):
            return False
        return _is_among(cell, style, [self._sum, self._grand_total], terms=self._count)

    def has(self, cell: str, style: NumberStyle) -> bool:
        """Whether it is their sum, mean, rms, standard deviation or an extreme."""
        if not (count := self._count):
            return False
        mean = self._sum / count
        scatter = max(self._squares - self._sum * mean, 0.0)
        deviations = [math.sqrt(scatter / n) for n in (count, count - 1) if n]
        extremes = [self._least, self._most, max(-self._least, self._most)]
        known = [mean, math.sqrt(self._squares / count), *deviations, *extremes]
        return _is_among(cell, style, known) or self.has_sum(cell, style)


def _is_among(cell: str, style: NumberStyle, known: list[float], terms: int = 1) -> bool:
    """To its last digit. The rounding errors of a sum's terms add up like a random walk."""
    digits = _LAST_DIGIT.fullmatch(cell)
    if not digits:
        return False
    unit = float(f"1e{int(digits[2] or 0) - len(digits[1] or '')}")
    value, tolerance = _value(cell, style), 0.501 * unit * math.sqrt(2 * terms - 1)
    return any(abs(value - each) <= tolerance for each in known)


def _value(cell: str, style: NumberStyle) -> float:
    """Every row comes through here, so the usual spelling takes the quick way."""
    if style.is_usual:
        try:
            return float(cell)
        except ValueError:
            pass
    value = read_word(cell, style).value
    return math.nan if isinstance(value, str) else value
