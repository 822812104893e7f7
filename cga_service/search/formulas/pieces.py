"""Taking the kinks out of a formula, by writing it as the largest or the least of smooth pieces."""

from collections.abc import Mapping

import numpy as np

from cga_service.search.formulas.derivatives import Linear
from cga_service.search.formulas.terms import (
    Term,
    add,
    constant,
    join,
    power,
    scaled,
    spread,
    take,
    times,
)

_MOST_COMBINATIONS = 1000  # of the pieces of several terms of one sum


class Splitter:
    """Whether a formula rises or falls with a part is read from the terms' values at one design."""

    def __init__(self, at: Mapping[Term, Linear]) -> None:
        self._at, self._pieces = at, dict[tuple[Term, int, float | None], Term]()
        self.signs: dict[Term, int] = {}
        """The terms that must keep their sign, for the pieces to hold at other designs."""

    def pieces(self, term: Term, side: int, limit: float | None = None) -> Term:
        """Branches of its size, end to end. It is their largest, or on side -1 their least.

        With a `limit`, they only keep to that whenever the term does. Any other kink stays: one
        that bends the other way, or one inside a sum of rows.
        """
        if (key := (term, side, limit)) not in self._pieces:
            self._pieces[key] = self._split(term, side, limit) if side else term
        return self._pieces[key]

    def _split(self, term: Term, side: int, limit: float | None) -> Term:
        match term.kind:
            case "largest" if side > 0:
                return join([self.pieces(part, side, limit) for part in term.operands])
            case "take":
                pieces = self.pieces(whole := term.operands[0], side, limit)
                rows = (np.arange(0, pieces.size, whole.size)[:, None] + term.value).ravel()
                return term if pieces.size == whole.size else take(pieces, rows)
            case "add":
                return self._of_sum(term, side, limit)
            case "times":
                return self._of_product(term, side, limit)
            case "power" | "log" | "exp" if not np.ndim(term.value):
                return self._of_function(term, side, limit)
        return term

    def _of_sum(self, term: Term, side: int, limit: float | None) -> Term:
        """Every combination, of as many terms as that allows: those with most branches first."""
        numbers = [number for number in map(_number, term.operands) if number is not None]
        is_shifted = len(numbers) == len(term.operands) - 1
        limit = limit - sum(numbers) if limit is not None and is_shifted else None
        options = [(part, self.pieces(part, side, limit)) for part in term.operands]
        chosen, count = [], 1
        for part, pieces in sorted(options, key=lambda pair: -pair[1].size // pair[0].size):
            own = pieces.size // part.size
            fits = count == 1 or count * own * term.size <= _MOST_COMBINATIONS
            chosen.append((part, pieces if fits else part, count))
            count *= own if fits else 1
        if count == 1:
            return term
        return add(*(_laid_out(*choice, count, term.size) for choice in chosen))

    def _of_product(self, term: Term, side: int, limit: float | None) -> Term:
        for part, other in (term.operands, term.operands[::-1]):
            own = limit / factor if limit is not None and (factor := _number(other)) else None
            pieces = self.pieces(part, side * (sign := self._sign(other)), own)
            if (count := pieces.size // part.size) > 1:
                self.signs |= {} if other.kind == "constant" else {other: sign}
                factors = (part, pieces), (other, other)
                return times(*(_laid_out(*pair, 1, count, term.size) for pair in factors))
        return term

    def _sign(self, term: Term) -> int:
        """0 unless all its rows have the same."""
        values = self._at[term].values
        return int((values > 0).all()) - int((values < 0).all())

    def _of_function(self, term: Term, side: int, limit: float | None) -> Term:
        """The pieces go through its tangent, as a lesser one may lie where it is undefined or
        turns: the safety factor `limit / max(stress)` must not divide by a stress of 0.

        The tangent is taken where the limit is reached, if that is known. The pieces of that safety
        factor are then the stresses themselves, on another scale.
        """
        (part,), reached = term.operands, _inverse(term, limit)
        if term.kind == "power":  # of a square, the argument is expected to change its sign
            side *= int(np.sign(term.value)) if self._sign(part) > 0 and term.value != 2 else 0
        if (pieces := self.pieces(part, side, reached)).size == part.size:
            return term
        self.signs |= {part: 1} if term.kind == "power" else {}
        point = part if reached is None else constant(reached)
        value, slope = _tangent(term, point)
        value, slope, point = (
            item if item.size == 1 else spread(item, pieces.size) for item in (value, slope, point)
        )
        return add(value, times(slope, add(pieces, scaled(-1, point))))


def _number(term: Term) -> float | None:
    return float(term.value[0]) if term.kind == "constant" and term.size == 1 else None


def _inverse(function: Term, value: float | None) -> float | None:
    """The argument that gives this value: for a power, the positive one."""
    if value is None or (value <= 0 and function.kind != "log") or function.value == 0:
        return None
    with np.errstate(all="ignore"):
        if function.kind == "power":
            argument = np.power(value, 1 / function.value)
        else:
            argument = np.exp(value) if function.kind == "log" else np.log(value)
    return float(argument) if np.isfinite(argument) else None


def _tangent(function: Term, point: Term) -> tuple[Term, Term]:
    """Its value and its slope."""
    value = Term(function.kind, point.size, (point,), function.value)
    if function.kind == "power":
        return value, scaled(function.value, power(point, function.value - 1))
    return value, power(point, -1.0) if function.kind == "log" else value


def _laid_out(part: Term, pieces: Term, stride: int, count: int, size: int) -> Term:
    """An operand's pieces among `count` branches of `size` rows. Each lasts `stride` of them."""
    if pieces.size == 1:
        return pieces
    branch, row = np.divmod(np.arange(count * size), size)
    own = branch // stride % (pieces.size // part.size)
    return take(pieces, own * part.size + row % part.size)
