"""Measuring a Jacobian by forward differences, with several variables in one design if possible."""

import numpy as np

from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.outputs import quotient
from cga_service.search.state import Stateful, own_names

_UNMEASURED = -1


def column_groups(pattern: Bools, wanted: Bools) -> Ints:
    """A group for each wanted variable, such that no output depends on two variables of a group.

    `pattern` says which output depends on which variable. This is a greedy colouring, with the
    variables that most outputs depend on first.
    """
    groups = np.full(len(wanted), _UNMEASURED)
    touched = np.zeros((len(wanted), len(pattern)), dtype=bool)
    room, sizes, count = np.full(len(wanted), len(pattern)), pattern.sum(axis=0), 0
    for i in np.argsort(-sizes, kind="stable").tolist():
        if wanted[i]:
            roomy = np.flatnonzero(room[: count + 1] >= sizes[i])
            group = int(roomy[touched[roomy][:, pattern[:, i]].any(axis=1).argmin()])
            groups[i], count = group, max(count, group + 1)
            touched[group] |= pattern[:, i]
            room[group] -= sizes[i]
    return groups


class FiniteDifferences(Stateful):
    """The designs about one centre that give its secants. Their results may come in any order."""

    stored = own_names("centre", "ends", "_other_ends", "_groups", "_results", "_queue", "_out")

    def __init__(self) -> None:
        self.centre = self.ends = self._other_ends = np.empty(0)
        """`ends` has the value that each variable takes in its group's design."""
        self._groups = np.empty(0, dtype=np.int64)
        self._results = np.empty((0, 0))
        self._queue: list[int] = []
        self._out: dict[str, int] = {}

    def start(self, centre: Floats, ends: Floats, other_ends: Floats, groups: Ints, k: int) -> None:
        """A variable goes to its other end if its design fails. There are `k` outputs."""
        self.centre, self.ends, self._other_ends, self._groups = centre, ends, other_ends, groups
        self._results = np.full((groups.max() + 1, k), np.nan)
        self._queue, self._out = list(range(len(self._results))), {}

    def cancel(self) -> None:
        self._queue, self._out = [], {}

    @property
    def size(self) -> int:
        return len(self._results)

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def in_flight(self) -> int:
        return len(self._out)

    def owns(self, ticket: int) -> bool:
        return str(ticket) in self._out

    def next_design(self, ticket: int) -> Floats:
        group = self._out[str(ticket)] = self._queue.pop(0)
        return np.where(self._groups == group, self.ends, self.centre)

    def observe(self, ticket: int, y: Floats) -> None:
        """Take a result. Tickets of other designs are ignored."""
        if (group := self._out.pop(str(ticket), None)) is None:
            return
        if not np.isnan(y[-1]):
            self._results[group] = y
        members = (self._groups == group) & (self._other_ends != self.centre)
        if np.isnan(y).any() and members.any():
            self._results[group] = np.nan
            self.ends = np.where(members, self._other_ends, self.ends)
            self._other_ends = np.where(members, self.centre, self._other_ends)
            self._queue.append(group)

    def secants(self, y: Floats, pattern: Bools) -> Floats:
        """(k, n) the secants from the centre, whose outputs are `y`. NaN where they are not known.

        In a group, an output's change is put down to the one member that it depends on.
        """
        secants = np.full(pattern.shape, np.nan)
        for group, result in enumerate(self._results):
            members = np.flatnonzero(self._groups == group)
            slopes = quotient((result - y)[:, None], (self.ends - self.centre)[members], np.nan)
            if len(members) > 1:
                depends = pattern[:, members]
                slopes[~depends | (depends.sum(axis=1, keepdims=True) > 1)] = np.nan
            secants[:, members] = slopes
        return secants
