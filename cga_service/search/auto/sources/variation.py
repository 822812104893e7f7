"""Designs that explore: random changes of members, chosen by what they might gain.

The equation is that of docs/auto-fronts.md.
"""

import numpy as np

from cga_service.search.auto.aims.hypervolume import Hypervolume
from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.models.gaussian_process.surrogate import GaussianProcess
from cga_service.search.auto.search_state import SearchState
from cga_service.search.auto.sources.base import Source
from cga_service.search.auto.sources.front_steps import expected_front, is_taken
from cga_service.search.base import Floats

_BLIND_SHARE = 0.2  # not chosen by the model, which may be wrong
_CANDIDATES, _MOST_RATED, _MOST_CHECKED = 120, 25, 2
_OPTIMISM = 2.0  # standard deviations
_SHORTEST_MOVE = 0.02  # in ranges; the longest is 1
# A candidate takes a difference of two members, copies values from another member, is drawn from
# the whole space, or is only mutated.
_DIFFERENTIAL, _CROSSED, _UNIFORM, _MUTATED = range(4)
_SHARES = 0.3, 0.2, 0.1, 0.4
_FACTORS = 0.1, 0.9  # the least and the most of a difference that is taken
_REDRAWN_SHARE = 0.3  # of the mutated values: drawn anew, not moved
_ADMITTED = 12  # candidates, if there are rules: each takes a solver's time


class Variation(Source):
    name = "variation"

    def propose(self, ticket: int) -> Proposal:
        state = self.state
        base = int(state.random.choice(state.archive.members))
        candidates, expected = variations(state, base), expected_front(state)
        guided = expected and state.random.random() > _BLIND_SHARE
        if expected and guided and (found := most_promising(state, base, candidates, expected[0])):
            return Proposal(self.name, found[0], y=found[1])
        new = (z for z in candidates if not (is_taken(state, z) or state.archive.likely_to_fail(z)))
        return Proposal(self.name, next(new, candidates[0]))


def variations(state: SearchState, base: int) -> Floats:
    """Positions that differ from a member's in a few variables, or along the front."""
    archive, coordinates, random = state.archive, state.coordinates, state.random
    centre, members = archive.z[base], archive.members
    shape = (_CANDIDATES, n := len(centre))
    mixed = np.tile(centre, (_CANDIDATES, 1))
    kinds = random.choice(len(_SHARES), (_CANDIDATES, 1), p=_SHARES)
    one, other = (archive.z[random.choice(members, _CANDIDATES)] for _ in range(2))
    one = np.where(random.random((_CANDIDATES, 1)) < 0.5, mixed, one)
    difference = random.uniform(*_FACTORS, (_CANDIDATES, 1)) * (other - one) * ~coordinates.choice
    mixed = np.where(kinds == _DIFFERENTIAL, mixed + difference, mixed)
    mixed = np.where((kinds == _CROSSED) & (random.random(shape) < 0.5), other, mixed)
    mutated = random.random(shape) < 1 / n
    forced = (kinds[:, 0] == _MUTATED) | (len(members) == 1)
    mutated[np.arange(_CANDIDATES), random.integers(n, size=_CANDIDATES)] |= forced
    moves = _SHORTEST_MOVE ** random.random(shape) * random.standard_normal(shape)
    z = coordinates.snap(mixed + mutated * moves)
    if not coordinates.real.all():  # a short move would leave a level as it is
        below, above = coordinates.neighbours(z)
        z = np.where(mutated & (z == centre), np.where(moves < 0, below, above), z)
    redrawn = mutated & (coordinates.choice | (random.random(shape) < _REDRAWN_SHARE))
    z = np.where(redrawn | (kinds == _UNIFORM), coordinates.from_cube(random.random(shape)), z)
    return np.array([state.admit(row) for row in z[:_ADMITTED]]) if state.rules else z


def most_promising(
    state: SearchState, base: int, z: Floats, volume: Hypervolume
) -> tuple[Floats, Floats] | None:
    """The position with the most gain if each output is at its best plausible value, eq. (7).

    It comes with its predicted outputs.
    """
    centre = state.archive.z[base]
    surrogate = GaussianProcess(state, centre)
    for row, y in _ranked(state, surrogate, z, volume)[:_MOST_CHECKED]:
        if np.linalg.norm(z[row] - centre) < surrogate.reach:
            return z[row], y
        # The results around so distant a position were not fitted, and may rule it out.
        if again := _ranked(state, GaussianProcess(state, z[row]), z[row, None], volume):
            return z[row], again[0][1]
    return None


def _ranked(
    state: SearchState, surrogate: GaussianProcess, z: Floats, volume: Hypervolume
) -> list[tuple[int, Floats]]:
    """The rows that might gain, with their predictions, the most hopeful first."""
    archive, p = state.archive, state.task.objectives
    warped, deviations = surrogate.predict(z)
    doubt = _OPTIMISM * deviations
    low, high = surrogate.warps.inverse(warped - doubt), surrogate.warps.inverse(warped + doubt)
    possible = ((low[:, p:] <= archive.upper) & (high[:, p:] >= archive.lower)).all(axis=1)
    # How far each is ahead of the member that is nearest to dominating it.
    leads = (volume.points[None] - volume.scaled(low[:, :p])[:, None]).max(axis=2).min(axis=1)
    ranked = np.argsort(-leads, kind="stable")
    rows = ranked[(possible & (leads > 0))[ranked]][:_MOST_RATED].tolist()
    rows = [row for row in rows if not (archive.holds(z[row]) or archive.likely_to_fail(z[row]))]
    rows.sort(key=lambda row: -volume.gain(low[row, :p]))
    return [(row, surrogate.warps.inverse(warped[row])) for row in rows]
