"""Where designs are sampled about a centre, and the coordinates `u` of the regression."""

import numpy as np

from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats

_COARSE = 0.7  # an ordered variable is coarse if its radius is less than this many levels
_SWITCHES = 0.7  # how many coarse variables and choices a sample changes, on average
_NEAR_SHARE, _NEAR_SIZE = 0.25, 0.4  # nearer samples tell misfit from noise
_MOST_OPTIONS = 60  # of all choices together, that have a coordinate at one time


class Neighbourhood:
    """A box about `centre`, a position of `Coordinates`, with a radius for each variable.

    `u` has a coordinate for each ordered variable, in radii from the centre. Then comes one for
    each option that the centre has not chosen: 1 if a design has it, and otherwise 0.
    """

    def __init__(self, state: SearchState, centre: Floats, radii: Floats, seen: Floats) -> None:
        """`seen` are known positions. With too many options, the commonest of theirs are used."""
        self.space = space = state.coordinates
        self.centre, self._levels = centre, state.task.levels
        self.ordered = np.flatnonzero(~space.choice)
        below, above = space.neighbours(centre)
        spacing = np.maximum(centre - below, above - centre)
        self.coarse = space.choice | (radii < _COARSE * spacing)
        """Variables whose least move is a jump, which no smaller radius would make smooth."""
        self.radii = np.maximum(radii, spacing)
        options = [
            (-count, column, value)
            for column in np.flatnonzero(space.choice).tolist()
            for value, count in zip(*np.unique(seen[:, column], return_counts=True), strict=True)
            if value != centre[column]
        ]
        options = sorted(options)[:_MOST_OPTIONS]
        self.option_columns = np.array([column for _, column, _ in options], dtype=np.int64)
        self.option_values = np.array([value for _, _, value in options], dtype=float)
        self.size = len(self.ordered) + len(options)

    def local(self, z: Floats) -> Floats:
        """The coordinates `u` of positions."""
        moves = ((z - self.centre) / self.radii)[..., self.ordered]
        return np.concatenate([moves, z[..., self.option_columns] == self.option_values], axis=-1)

    @property
    def options(self) -> list[tuple[int, float]]:
        """The column and the position of each option that has a coordinate."""
        return [*zip(self.option_columns.tolist(), self.option_values.tolist(), strict=True)]

    def distances(self, z: Floats) -> tuple[Floats, Floats]:
        """d² and J of eq. 7: the mean square of the fine moves, and the sum for the jumps."""
        moves = np.where(self.space.choice, z != self.centre, (z - self.centre) / self.radii) ** 2
        fine = max(np.count_nonzero(~self.coarse), 1)
        return moves[:, ~self.coarse].sum(axis=1) / fine, moves[:, self.coarse].sum(axis=1)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Positions about one radius away in every fine variable, where slopes show best."""
        shape = (count, len(self.centre))
        sizes = np.where(rng.random((count, 1)) < _NEAR_SHARE, _NEAR_SIZE, 1.0)
        moves = rng.choice([-1.0, 1.0], shape) * np.sqrt(2 * rng.random(shape)) * sizes
        z = self.centre + moves * self.radii
        if coarse := np.count_nonzero(self.coarse):
            below, above = self.space.neighbours(self.centre)
            upward = ((moves > 0) & (above > self.centre)) | (below == self.centre)
            any_option = self.space.from_levels(np.floor(rng.random(shape) * self._levels))
            jumped = np.where(self.space.choice, any_option, np.where(upward, above, below))
            chance = _SWITCHES / coarse if coarse < shape[1] else min(2 / coarse, 0.5)
            z = np.where(self.coarse, np.where(rng.random(shape) < chance, jumped, self.centre), z)
        return self.space.snap(z)
