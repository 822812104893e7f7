"""A problem's rules as a solver sees them: rows with slopes, and the logic between the rows."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cga_service.model.expressions.comparisons import Clause
from cga_service.model.expressions.evaluation import RELATIONS, Leaves, evaluate
from cga_service.model.expressions.families import Family
from cga_service.model.expressions.formulas import Formulas
from cga_service.search.arrays import Bools, Floats, Ints
from cga_service.search.repair.domains import Domains

_SLOPE_STEP, _CURVATURE_STEP = 1e-6, 1e-4  # of central differences, as shares of a value's size
_LEAST_SIZE = 1e-2  # of a variable's range: the size of a value near 0
_MOST_CURVED_VARIABLES = 40  # of one rule, for its second derivatives to be taken
_CLEAR = 0.05
"""Of its round-off: an inequality that holds by this much does so in any order of its sums."""
_MOST_DECIMALS = 6
_NEARLY_EQUAL = 0.03  # of how far a residual spreads


class RuleSystem:
    """Everything here is in values: see `Formulas.values`."""

    def __init__(self, formulas: Formulas, only: Sequence[int] | None = None) -> None:
        """With `only`, it has just the rules at those places."""
        self.formulas, self.domains = formulas, Domains(formulas)
        self.table = table = formulas.comparisons
        chosen = formulas.clauses if only is None else [formulas.clauses[i] for i in only]
        self.clause = Clause(False, [], [])
        """All of the rules, and what the conditions imply."""
        for clause in (*chosen, *formulas.implied):
            self.clause.rows.extend([] if clause.either else clause.rows)
            self.clause.parts.extend([clause] if clause.either else clause.parts)
        self.involved: Bools = np.asarray(table.involves[self.clause.all_rows()].any(axis=0))
        self.switches = np.zeros_like(table.involves)
        """For each row, the variables with levels that it uses through a truth, as in
        `2 * (kind == "fin")`. It has no slope in them, so they must be chosen first."""
        smooth = table.involves & table.linear[:, None]
        for row, residual in table.curved.items():
            nodes = [residual]
            while nodes:
                if (node := nodes.pop()).kind in RELATIONS:
                    self.switches[row, node.values_of("variable")] = True
                elif node.kind == "variable":
                    smooth[row, node.value] = True
                else:
                    nodes += node.operands
        self.counted = self.switches.any(axis=0) & self.domains.real & self.involved
        """The reals that are used through a truth, as in `(a > 0) + (b > 0) <= 1`."""
        self.switches &= ~self.domains.real
        self.has_reals = (smooth & self.domains.real).any(axis=1)
        """The rows that change smoothly with some real."""
        self.gaps = np.zeros(len(table.nodes))
        """The least by which a strict comparison of levels holds, if it does. Otherwise 0."""
        for row in np.flatnonzero(table.strict & table.linear & ~self.has_reals).tolist():
            self.gaps[row] = self._gap(row)

    def holds(self, values: Floats) -> Bools:
        holds: Bools = self.clause.holds(self.table.truths(values))
        return holds

    def holds_clearly(self, values: Floats) -> Bools:
        """As `holds`, and no inequality of reals owes it to the allowance for round-off."""
        holds: Bools = self.clause.holds(self.clear_truths(values))
        return holds

    def shortfalls(self, values: Floats) -> Floats:
        """For many well-spread points, how far each is from meeting the rules, or 0 if it does.

        Each comparison is measured by its spread over these points. No point drawn by chance meets
        an equality of reals, so one that comes close counts as meeting it.
        """
        with np.errstate(all="ignore"):
            residuals = np.ma.masked_invalid(self.table.residuals(values))
            distances = np.ma.filled(np.abs(residuals) / residuals.std(axis=0), np.inf)
        close = self.table.equality & self.has_reals & (distances < _NEARLY_EQUAL)
        distances = np.where(self.table.truths(values) | close, 0.0, distances + _NEARLY_EQUAL)

        def of(clause: Clause) -> Floats:
            sides = np.column_stack([distances[:, clause.rows], *map(of, clause.parts)])
            found: Floats = (
                sides.min(axis=1, initial=np.inf) if clause.either else sides.sum(axis=1)
            )
            return found

        return of(self.clause)

    def clear_truths(self, values: Floats) -> Bools:
        table = self.table
        residuals, round_off = table.residuals(values), table.round_off(values)
        clear = self.is_clear(residuals, round_off) | table.equality | ~self.has_reals
        truths: Bools = table.judge(residuals, round_off) & clear
        return truths

    def is_clear(self, residuals: Floats, round_off: Floats) -> Bools:
        clear: Bools = residuals <= np.where(self.table.exact, 0.0, -_CLEAR * round_off)
        return clear

    def jacobian(self, values: Floats, rows: Ints) -> Floats:
        """The slopes of these rows' residuals. Where one side is undefined, the other is used."""
        jacobian, steps = self.table.matrix.copy(), self._steps(values, _SLOPE_STEP)
        for family, slots in self._families(rows):
            moves = np.eye(family.columns.shape[1])[slots]
            moves = np.vstack([moves, -moves, np.zeros(moves.shape[1])])
            found = self._moved(family, values, steps, moves)
            above, below, here = found[: len(slots)], found[len(slots) : -1], found[-1]
            rise = np.where(np.isnan(above), here - below, (above - below) / 2)
            rise = np.where(np.isnan(below), above - here, rise)
            columns = family.columns[:, slots].T
            jacobian[family.rows, columns] = np.nan_to_num(rise) / steps[columns]
        jacobian[self.switches] = 0.0
        return jacobian[rows]

    def hessian(self, values: Floats, rows: Ints, weights: Floats) -> Floats:
        """That of a weighted sum of these rows' residuals. Of a large rule, only the diagonal."""
        hessian, steps = np.zeros((len(values),) * 2), self._steps(values, _CURVATURE_STEP)
        by_row = np.bincount(rows, weights, len(self.table.nodes))
        for family, slots in self._families(rows[weights != 0]):
            i = j = slots
            if len(slots) <= _MOST_CURVED_VARIABLES:
                i, j = slots[np.indices((len(slots), len(slots))).reshape(2, -1)]
            units = np.eye(family.columns.shape[1])
            same, opposite = units[i] + units[j], units[i] - units[j]
            corners = [
                self._moved(family, values, steps, moves)
                for moves in (same, -same, opposite, -opposite)
            ]
            first, second = family.columns[:, i].T, family.columns[:, j].T
            rise = corners[0] + corners[1] - corners[2] - corners[3]
            bends = np.nan_to_num(rise / (4 * steps[first] * steps[second])) * by_row[family.rows]
            switched = self.switches[family.rows, first] | self.switches[family.rows, second]
            np.add.at(hessian, (first.T, second.T), np.where(switched, 0.0, bends).T)
        return hessian

    def rows_at(self, values: Floats) -> Ints:
        """The comparisons that keep an admissible design so: of each `or`, a side that holds.

        Among sides of one kind it takes that with the most room.
        """
        residuals, round_off = self.table.residuals(values), self.table.round_off(values)
        truths, rows, open_ = self.table.judge(residuals, round_off), list[int](), [self.clause]
        tightness = residuals / np.where(round_off > 0, round_off, 1.0)

        def rank(side: Clause) -> tuple[tuple[bool, bool, bool], float]:
            return self._restrictiveness(side), tightness[side.rows].max(initial=-np.inf)

        while open_:
            if not (clause := open_.pop()).either:
                rows += clause.rows
                open_ += clause.parts
            elif sides := [side for side in sides_of(clause) if side.holds(truths)]:
                open_.append(min(sides, key=rank))
        return np.array(sorted(rows), dtype=np.int64)

    def _restrictiveness(self, side: Clause) -> tuple[bool, bool, bool]:
        """A side that only needs a choice to stay as it is leaves the reals the most freedom."""
        rows = side.all_rows()
        reals, equalities = self.has_reals[rows], self.table.equality[rows]
        ordered = (self.table.involves[rows] & ~self.domains.unordered).any()
        return bool(ordered), bool((reals & equalities).any()), bool(reals.any())

    def _families(self, rows: Ints) -> Iterator[tuple[Family, Ints]]:
        """Those with any of these rows, each with the slots in which some member has a slope."""
        wanted = np.zeros(len(self.table.nodes), dtype=bool)
        wanted[rows] = True
        for family in self.table.families:
            if wanted[family.rows].any():
                switched = self.switches[family.rows[:, None], family.columns]
                yield family, np.flatnonzero(~switched.all(axis=0))

    def _steps(self, values: Floats, share: float) -> Floats:
        """A small move of each variable."""
        sizes: Floats = np.maximum(np.abs(values), _LEAST_SIZE * self.domains.scales(values))
        return share * sizes

    def _moved(self, family: Family, values: Floats, steps: Floats, moves: Floats) -> Floats:
        """The members' residuals after each of these moves, which count steps in each slot."""
        here, floors, _ = family.leaves(values, self.table.floors)
        points = here + moves[:, None] * steps[family.columns]
        return np.broadcast_to(evaluate(family.pattern, Leaves(points, floors)), points.shape[:-1])

    def _gap(self, row: int) -> float:
        """The greatest common divisor of the residual's values, if they are short decimals."""
        domains, slopes = self.domains, self.table.matrix[row]
        terms = [self.table.constants[row] + slopes @ domains.box.low]
        for column in np.flatnonzero(slopes).tolist():
            grid = domains.grids.get(column)
            steps = [grid.step / grid.denominator] if grid else np.diff(domains.levels(column))
            terms += [slopes[column] * step for step in steps]
        for power in 10.0 ** np.arange(_MOST_DECIMALS + 1):
            scaled = np.array(terms) * power
            if (np.abs(scaled - np.rint(scaled)) <= 1e-11 * np.abs(scaled)).all():
                return float(math.gcd(*map(round, scaled.tolist())) / power)
        return 0.0


def sides_of(either: Clause) -> list[Clause]:
    return [Clause(False, [row], []) for row in either.rows] + either.parts
