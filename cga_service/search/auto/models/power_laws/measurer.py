"""What the power laws ask of whoever measures their slopes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cga_service.search.auto.local.region import TrustRegion
from cga_service.search.auto.models.power_laws.approximation import PowerLaws
from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names


class Measurement(NamedTuple):
    z: Floats
    y: Floats
    secants: Floats
    """NaN where they were not measured."""
    h: Floats
    """The moves that they span, at the variables' true spacing."""


class Measurer(Stateful, ABC):
    stored = own_names("noise", "errors")
    fixed = ("region", "state", "laws")

    def __init__(self, region: TrustRegion, laws: PowerLaws) -> None:
        self.region, self.state, self.laws = region, region.state, laws
        self.noise = np.zeros(len(region.y))
        """Each output's standard deviation."""
        self.errors = np.full(len(region.y), np.inf)
        """Of each output's predicted change in the last step that gained, as a share of it."""

    @abstractmethod
    def plan(self, z: Floats, moves: Floats | None) -> None:
        """Plan the designs about `z`. If the steps' largest `moves` are given, the present slopes
        may stay where those are good enough."""

    @property
    @abstractmethod
    def queued(self) -> int: ...

    @abstractmethod
    def next_design(self, ticket: int) -> Floats: ...

    @abstractmethod
    def observe(self, ticket: int, y: Floats) -> None:
        """Tickets of other designs are ignored."""

    @abstractmethod
    def cancel(self) -> None: ...

    @abstractmethod
    def result(self, y: Floats) -> Measurement | None:
        """Given the outputs at its centre. Nothing, until enough results are in."""

    def note_anchor(self, secants: Floats) -> None:
        """The laws have just taken these secants."""

    def either_side(self, z: Floats, share: float) -> tuple[Floats, Floats]:
        """Each variable less and more that share of its size, or else its neighbouring levels."""
        coordinates = self.state.coordinates
        h, (below, above) = share * coordinates.position_sizes(z), coordinates.neighbours(z)
        below = np.minimum(coordinates.snap(z - h), below)
        return below, np.maximum(coordinates.snap(z + h), above)
