"""From any design to an admissible one near it. The same design always gives the same answer."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from cga_service.model.errors import InputError
from cga_service.model.expressions.formulas import Formulas, quoted
from cga_service.search.arrays import Bools, Floats
from cga_service.search.repair.branching import admissible_points
from cga_service.search.repair.integer_program import nearest_levels
from cga_service.search.repair.system import RuleSystem
from cga_service.search.repair.table import Combinations

_NODES, _NODES_PER_BRANCH = 30, 3  # of a search; a branch is a variable with levels, or an `or`
_SAMPLES, _STARTS = 2000, 25  # random designs that are tested, and that are repaired, for a first
_FIRST_EFFORT = 20  # the first search for it goes on so many times longer
_TOWARDS_ANCHOR = (0.3, 0.6, 0.9)
_BISECTIONS = 20
_ENUMERATION_EFFORT = 5000


class Repair:
    """Takes and gives codes. Whatever it gives has been checked against the rules themselves."""

    def __init__(self, formulas: Formulas, only: Sequence[int] | None = None) -> None:
        """With `only`, it knows just the rules at those places."""
        self._formulas, self.system = formulas, RuleSystem(formulas, only)
        self._domains, involved = self.system.domains, self.system.involved
        branches = (involved & ~self._domains.real).sum() + len(self.system.clause.parts)
        self._effort = _NODES + _NODES_PER_BRANCH * int(branches)
        self._nothing = np.zeros(len(involved), dtype=bool)

    def admit(self, codes: Floats, known: Callable[[], Floats | None] = lambda: None) -> Floats:
        """Rows of codes, made admissible. A row is NaN if no such design can be found at all.

        `known` gives an admissible design, for rules that are too hard for `anchor`.
        """
        codes = self._formulas.settled(codes)[0].copy()
        clear = self.system.holds_clearly(self._formulas.values(codes))
        for row in np.flatnonzero(~clear).tolist():
            if (found := self.near(codes[row])) is None:
                anchor = known() if self.anchor is None else self.anchor
                found = None if anchor is None else self._towards(codes[row], anchor)
            codes[row] = np.nan if found is None else found
        return codes

    def allows(self, codes: Floats) -> Bools:
        """Which rows of settled codes meet the rules."""
        return self.system.holds(self._formulas.values(codes))

    def sift(self, codes: Floats) -> Floats:
        """The rows that need no repair, once their inactive variables are at their lowest."""
        codes = self._formulas.settled(codes)[0]
        return codes[self.allows(codes)]

    def near(self, codes: Floats, keep: Bools | None = None, effort: int = 1) -> Floats | None:
        """An admissible design near this one, with the variables to `keep` unchanged.

        Levels move only if the reals cannot do it alone, and choices only if levels cannot.
        """
        codes = self._formulas.settled(codes)[0]
        system, domains, start = self.system, self._domains, self._formulas.values(codes)
        if system.holds_clearly(start):
            return codes
        keep = self._nothing if keep is None else keep
        if self._combinations:
            return self._checked(self._combinations.nearest(start, keep, _random_for(codes)))
        last = self._nothing
        for held in (keep | ~domains.real, keep | domains.unordered, keep):
            moving = system.involved & ~held
            if moving.any() and (moving != last).any():
                last = moving
                if (found := self._search(start, held, effort)) is not None:
                    return found
        if system.holds(start):
            return codes
        if (found := self._with_fewer(start, keep)) is not None:
            return found
        levels = nearest_levels(system, start, domains.box.fixing(keep, start))
        return None if levels is None else self._search(levels, keep, effort)

    @cached_property
    def anchor(self) -> Floats | None:
        """Some admissible design, or `None` if none was found."""
        domains, n = self._domains, len(self._nothing)
        middle = domains.codes(domains.at(np.full(n, 0.5)))
        if (found := self.near(middle)) is not None or self._combinations:
            return found
        clause, table = self.system.clause, self.system.table
        is_linear = table.linear[clause.rows].all() and not clause.parts
        # The mixed-integer solver has had its turn, but it knows only linear rules.
        if not is_linear and (found := self.near(middle, effort=_FIRST_EFFORT)) is not None:
            return found
        shares = np.random.default_rng(0).random((_SAMPLES, n))
        samples = self._formulas.settled(domains.codes(domains.at(shares)))[0]
        if (allowed := self.allows(samples)).any():
            return self.near(samples[allowed.argmax()])
        values = self._formulas.values(samples[:2] if is_linear else samples)
        defined = ~np.isnan(table.residuals(values)[:, clause.rows]).any(axis=1)
        starts = (self._search(start, self._nothing, 1) for start in values[defined][:_STARTS])
        return next((found for found in starts if found is not None), None)

    def every_design(self) -> Iterator[Floats]:
        """An admissible design for each combination of levels that has one."""
        box = self._domains.box
        for values in admissible_points(self.system, box.low, box, _ENUMERATION_EFFORT):
            if (codes := self._checked(values)) is not None:
                yield codes

    @cached_property
    def _combinations(self) -> Combinations | None:
        return Combinations.of(self.system)

    def _search(self, start: Floats, held: Bools, effort: int) -> Floats | None:
        box = self._domains.box.fixing(held | ~self.system.involved, start)
        points = admissible_points(self.system, start, box, effort * self._effort)
        return self._checked(next(points, None))

    def _with_fewer(self, start: Floats, keep: Bools) -> Floats | None:
        """A rule that counts reals has no slope, so the smallest go to their lowest, one by one."""
        low, start, held = self._domains.box.low, start.copy(), keep.copy()
        columns = np.flatnonzero(self.system.counted & ~keep)
        for column in columns[np.argsort(((start - low) / self._domains.scales(low))[columns])]:
            start[column], held[column] = low[column], True
            if (found := self._search(start, held, 1)) is not None:
                return found
        return None

    def _checked(self, values: Floats | None) -> Floats | None:
        if values is None:
            return None
        codes = self._formulas.settled(self._domains.codes(self._domains.snap(values)))[0]
        return codes if self.allows(codes) else None

    def _towards(self, codes: Floats, anchor: Floats) -> Floats:
        """Search from points on the way to an admissible design. At worst, bisect that way."""
        domains = self._domains
        start, end = self._formulas.values(codes), self._formulas.values(anchor)
        end = np.where(self.system.involved, end, start)
        order = _random_for(codes).random(len(start))

        def between(share: float) -> Floats:
            options = np.where(order < share, end, start)
            return domains.snap(np.where(domains.unordered, options, start + share * (end - start)))

        for share in _TOWARDS_ANCHOR:
            if (found := self._search(between(share), self._nothing, 1)) is not None:
                return found
        best, outside, inside = self._checked(end), 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (outside + inside) / 2
            if (found := self._checked(between(share))) is None:
                outside = share
            else:
                best, inside = found, share
        return anchor if best is None else best


def refuse_conflicts(formulas: Formulas) -> None:
    """Raise `InputError` if no design meets the rules, naming some that cannot spare one another.

    Rules are left out, many at a time and then one by one, as long as the rest still conflict.
    """
    if Repair(formulas).anchor is not None:
        return
    needed = list(range(len(formulas.rules)))
    size = len(needed)
    while size > 1:
        size, first = (size + 1) // 2, 0
        while first < len(needed):
            rest = needed[:first] + needed[first + size :]
            if rest and Repair(formulas, rest).anchor is None:
                needed = rest
            else:
                first += size
    listed = ", ".join(quoted(formulas.rules[place]) for place in needed)
    if len(needed) > 1:
        reason = f"{listed} conflict: no design in the variables' ranges was found to meet them all"
    else:
        domains = Repair(formulas).system.domains
        middle = formulas.settled(domains.codes(domains.at(np.full(len(domains.real), 0.5))))[0]
        cause = formulas.why_undefined(needed[0], middle)
        reason = f"no design in the variables' ranges was found to meet {listed}"
        reason += f" ({cause})" if cause else ""
    raise InputError(reason, place="rules", remedy="if you know one, give it as a starting design")


def _random_for(codes: Floats) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(codes.tobytes()))
