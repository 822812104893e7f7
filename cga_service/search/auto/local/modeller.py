"""What the local search asks of whoever keeps its model."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from cga_service.search.auto.local.region import Design, Step, TrustRegion
from cga_service.search.auto.models.base import Model
from cga_service.search.base import Floats
from cga_service.search.state import Stateful, own_names

_STALL_WINDOW = 6  # evaluations per variable, between two looks at the progress


class Modeller(Stateful, ABC):
    """Says which samples its model needs, and fits it. Only two methods are required."""

    kinds: ClassVar[dict[str, type["Modeller"]]] = {}
    """By name, for a stored search."""
    foresees_convergence: ClassVar[bool] = False
    """Whether a step's predicted gain tells how much the search has left to gain."""

    stored = own_names("samples", "has_ended", "measurements")
    fixed: ClassVar[tuple[str, ...]] = ("region", "state")

    def __init_subclass__(cls) -> None:
        Modeller.kinds[cls.__name__] = cls

    def __init__(self, region: TrustRegion) -> None:
        self.region, self.state = region, region.state
        self.samples: list[Floats] = []
        """Planned, and not yet proposed."""
        self.has_ended = False
        """Set it to end the search."""
        self.measurements = 0
        """How often it has measured its model anew, if it does so at one go."""

    @abstractmethod
    def fit(self) -> Model | None:
        """The model about the centre. Nothing, if there is none until some samples are in."""

    @abstractmethod
    def plan_samples(self, model: Model | None) -> bool:
        """Whether samples must come before the next step. If so, put them in `samples`."""

    def next_sample(self, ticket: int) -> Floats | None:
        return self.samples.pop(0) if self.samples else None

    @property
    def queued(self) -> int:
        """How many samples it can give before it needs a result."""
        return len(self.samples)

    @property
    def is_ready(self) -> bool:
        """Whether enough has come back to plan again."""
        return not (self.queued or self.region.pending)

    @property
    def wants_feasible_centre(self) -> bool:
        """Whether this is the moment to correct an infeasible centre until it is feasible."""
        return False

    @property
    def patience(self) -> float:
        """The evaluations in which the search should show some progress."""
        return _STALL_WINDOW * (len(self.region.z) + 3)

    def reach(self) -> Floats:
        """(2, n) how far each variable may move in a step, down and up."""
        return np.full((2, len(self.region.z)), self.region.radius)

    def step(self, model: Model) -> Step:
        return self.region.step(model, self.reach(), well_sampled=True)

    def doubt(self, step: Step) -> bool:
        """The model predicts no gain. Prepare to test that, if there is still a reason to."""
        return False

    def spare_sample(self, ticket: int) -> Floats | None:
        """One that is worth a worker who would otherwise be idle."""
        return None

    def learn(self, ticket: int, design: Design, y: Floats) -> None:
        """Take a result, before the centre moves. It is NaN if the design failed or is lost.

        The archive has it already. A step comes with its prediction if it is to be judged.
        """
        if design.prediction:
            self.region.judge(design.prediction, design.z, y)

    def conclude(self, is_best: bool) -> None:
        """The search has ended. Any sample that is left ready is still simulated."""
        self.samples = []

    @property
    def is_concluding(self) -> bool:
        """Whether such a sample is still out."""
        return False
