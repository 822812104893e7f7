"""A problem's rules and conditions, as an algorithm sees them: on points of the unit cube."""

from functools import cached_property

import numpy as np

from cga_service.model.expressions.formulas import Formulas
from cga_service.model.expressions.intervals import interval
from cga_service.search.arrays import Bools, Floats, Ints
from cga_service.search.coding import Coding, CubeValues
from cga_service.search.repair.repair import Repair
from cga_service.search.repair.system import RuleSystem


class CubeRules(CubeValues):
    """An algorithm need not use these, as the study makes every proposal admissible.

    If they are `restricted`, that must keep all that are `involved` or that a `when` concerns.
    """

    def __init__(self, formulas: Formulas, coding: Coding, columns: Ints) -> None:
        super().__init__(formulas, coding, columns)
        named = np.zeros((len(formulas.lowest),) * 2, dtype=bool)
        for column, node in formulas.conditions.items():
            named[column, node.values_of("variable")] = True
        self.depends_on: Bools = named[np.ix_(columns, columns)]
        """For each dimension, those that its `when` names."""
        self.switches: Bools = np.asarray(named[:, columns].any(axis=0))
        """The dimensions that a `when` depends on."""
        self.conditional: Bools = np.isin(columns, list(formulas.conditions))

    @cached_property
    def repair(self) -> Repair:
        return Repair(self._formulas)

    @property
    def system(self) -> RuleSystem:
        return self.repair.system

    @cached_property
    def involved(self) -> Bools:
        """The dimensions that a rule depends on, unless the bounds show that it always holds."""
        table, box = self.system.table, self.system.domains.box
        terms = np.maximum(table.matrix * box.low, table.matrix * box.high)
        largest = table.constants + terms.sum(axis=1)
        for row, residual in table.curved.items():
            largest[row] = interval(residual, np.array([box.low, box.high]))[1]
        always_met = ~table.equality & table.judge(largest, table.round_off(box.high))
        return np.asarray(table.involves[~always_met][:, self.columns].any(axis=0))

    @property
    def switches_rules(self) -> Bools:
        """The dimensions with levels that a rule uses through a truth, as in `2 * (n > 1)`."""
        return np.asarray(self.system.switches[:, self.columns].any(axis=0))

    def near(self, x: Floats, keep: Bools | None = None) -> Floats | None:
        """An admissible point near this one, with the dimensions to `keep` unchanged."""
        codes, held = self._coding.decode(x[None])[0], np.zeros(len(self._formulas.lowest), bool)
        held[self.columns] = False if keep is None else keep
        found = self.repair.near(codes, held)
        return None if found is None else self._point(x, codes, found)

    def admit(self, x: Floats) -> Floats:
        """As `near`, but going as far as it must. If that fails too, it leaves it to the study."""
        codes = self._coding.decode(x[None])
        found = self.repair.admit(codes)[0]
        return x if np.isnan(found).any() else self._point(x, codes[0], found)

    def shortfalls(self, x: Floats) -> Floats:
        """How far each of many well-spread points is from meeting the rules: see `RuleSystem`."""
        codes = self._formulas.settled(self._coding.decode(x))[0]
        return self.system.shortfalls(self._formulas.values(codes))

    def active(self, x: Floats) -> Bools:
        """For (n,) or (k, n) points, the dimensions whose `when` holds."""
        if not self.conditional.any():
            return np.ones(x.shape, dtype=bool)
        active = self._formulas.settled(self._coding.decode(np.atleast_2d(x)))[1]
        return active[:, self.columns].reshape(x.shape)

    def _point(self, x: Floats, codes: Floats, found: Floats) -> Floats:
        """Only what was moved is converted back, so that the rest keeps every bit."""
        return np.where((found != codes)[self.columns], self._coding.encode(found[None])[0], x)
