"""Designs that measure slopes without breaking a rule: eq. (25) of auto-method.md."""

from collections.abc import Callable, Iterable

import numpy as np

from cga_service.search.auto.models.differences import FiniteDifferences
from cga_service.search.base import Bools, Floats, Ints
from cga_service.search.numerics.local_rules import LocalRules
from cga_service.search.numerics.position_rules import PositionRules
from cga_service.search.state import own_names

_SHORT = 0.5  # a probe that the repair cut to less than this share of its length is tried longer
_LONGEST_TRY = 100.0  # and at most so many times
_LOST = 1e-4  # with less than this share left, its direction is only round-off
_GOOD_ENOUGH = 0.5  # of the variable's own variance: the other side is then not looked at
_NEW_DIRECTION = 1e-6  # the least share of a move's square that earlier moves must leave unknown
_LEAST_SINGULAR_VALUE = 1e-3  # of the moves, each of length 1, for a direction to count as measured


def probe(
    rules: PositionRules,
    centre: Floats,
    i: int,
    ends: Iterable[float],
    covariance: Floats,
    is_known: Callable[[Floats], bool] = lambda z: False,
) -> tuple[Floats, float] | None:
    """Variable `i` moved toward one of its `ends`, with others following as the rules demand.

    Returns the design along whose move the gradient's variance is greatest, and that variance.
    """
    best = None
    for end in ends:
        if (z := _moved(rules, centre, i, end)) is None or is_known(z):
            continue
        move = z - centre
        variance = float(move @ covariance @ move / (move @ move))
        if best is None or variance > best[1]:
            best = z, variance
        if variance > _GOOD_ENOUGH * covariance[i, i]:
            break
    return best


def once_measured(covariance: Floats, move: Floats) -> Floats:
    """The gradient's covariance, when its slope along this move is known."""
    column = covariance @ move
    return covariance - np.outer(column, column / (move @ column))


def _moved(rules: PositionRules, centre: Floats, i: int, end: float) -> Floats | None:
    coordinates, z = rules.coordinates, centre.copy()
    z[i] = end
    z = coordinates.snap(z)
    if not (length := z[i] - centre[i]):
        return None
    if not coordinates.real[i]:
        found = rules.near(z, coordinates.choice | (z != centre))
        return None if found is None or found[i] == centre[i] else found
    if (found := rules.near(z, ~coordinates.real)) is None:
        return None
    share = float(np.linalg.norm(found - centre) / abs(length))
    if _LOST < share < _SHORT:
        z[i] = np.clip(centre[i] + length * min(1 / share, _LONGEST_TRY), 0, 1)
        longer = rules.near(z, ~coordinates.real)
        found = found if longer is None else longer
    return found if share > _LOST else None


class AdmissibleDifferences(FiniteDifferences):
    """Each variable of a rule has a probe of its own, and their slopes are solved for together.

    Across an equality there is no slope to measure, so each equality saves a design.
    """

    stored = own_names("_tied", "_moves", "_unknown")
    fixed = ("_rules",)

    def __init__(self, rules: PositionRules) -> None:
        super().__init__()
        self._rules = rules
        self._tied = np.empty(0, dtype=np.int64)
        """The variables of rules that can move."""
        self._moves = self._unknown = np.empty((0, 0))
        """Each one's probe, and the projector on the directions that no probe has taken."""

    def start(self, centre: Floats, ends: Floats, other_ends: Floats, groups: Ints, k: int) -> None:
        rules = self._rules
        free = rules.active(centre) & (ends != centre)
        tied = free & rules.cube.involved & ~rules.coordinates.choice
        self._tied = np.flatnonzero(tied)
        self._moves = np.zeros((len(self._tied), len(centre)))
        self._unknown = LocalRules(rules, centre).tangent(tied)
        groups = np.where(free & ~tied, groups, -1)
        groups[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)[1]
        probed = _spanning(self._unknown, tied)
        groups[probed] = groups.max() + 1 + np.arange(len(probed))
        super().start(centre, ends, other_ends, groups, k)

    def next_design(self, ticket: int) -> Floats:
        z = super().next_design(ticket)
        members = self._groups[self._tied] == self._out[str(ticket)]
        if not members.any():
            return z
        i = int(self._tied[members][0])
        found = probe(self._rules, self.centre, i, (z[i], self._other_ends[i]), self._unknown)
        z, variance = found or (self.centre, 0.0)  # the centre's result comes at no cost
        self._moves[members] = move = z - self.centre
        if variance > _NEW_DIRECTION:
            self._unknown = once_measured(self._unknown, move)
        return z

    def secants(self, y: Floats, pattern: Bools) -> Floats:
        secants, groups = super().secants(y, pattern), self._groups[self._tied]
        secants[:, self._tied] = np.nan
        probed = (groups >= 0) & self._moves.any(axis=1)
        moves, changes = self._moves[probed][:, self._tied], self._results[groups[probed]] - y
        lengths = np.linalg.norm(moves, axis=1, keepdims=True)
        known = ~np.isnan(changes.T)
        for came in np.unique(known[known.any(axis=1)], axis=0):  # the objective may have gaps
            outputs, measured = (known == came).all(axis=1), moves[came].any(axis=0)
            slopes = np.linalg.lstsq(
                (moves / lengths)[came],
                (changes / lengths)[came][:, outputs],
                _LEAST_SINGULAR_VALUE,
            )[0]
            secants[np.ix_(outputs, self._tied[measured])] = slopes[measured].T
        return secants


def finite_differences(rules: PositionRules | None) -> FiniteDifferences:
    return FiniteDifferences() if rules is None else AdmissibleDifferences(rules)


def _spanning(projector: Floats, tied: Bools) -> Ints:
    """The fewest variables whose projected moves span all that the projector allows.

    For each equality, it leaves out the variable that lies most across it.
    """
    across, probed = np.diag(tied.astype(float)) - projector, tied.copy()
    for _ in range(round(across.trace())):
        probed[i := int(across.diagonal().argmax())] = False
        across -= np.outer(across[i], across[i] / across[i, i])
    return np.flatnonzero(probed)
