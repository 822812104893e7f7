"""The contract between a runner and a simulator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cga_service.model.problem import Problem
from cga_service.model.trial import Outcome, Trial


class Simulator(ABC):
    """Designs in, outcomes out. It travels to workers by cloudpickle, before `prepare`."""

    timeout: float | None = None
    """Seconds that one design may take."""
    enforces_timeout: bool = False
    """If false, a runner must end the worker's process to enforce the timeout."""

    def prepare(self) -> None:  # noqa: B027 - optional
        """Once in each worker, before any budget is spent. Raises `SimulatorError`."""

    @abstractmethod
    def run(self, trials: Sequence[Trial]) -> list[Outcome]:
        """One outcome for each trial, in order. A design's failure is an outcome, not an error."""


@dataclass(frozen=True)
class BuiltinProblem:
    """A named problem with a vectorised simulator.

    A package offers them through the entry-point group `cga_service.problems`: each entry is
    named after its problem, and points to one of these.
    """

    description: str
    problem: Problem
    simulate: Callable[[Mapping[str, Any]], Mapping[str, Any]]
    """Takes and returns dicts of arrays. A missing objective is NaN."""
    best_known: float | None = None
    budget: int = 2000
    """What `cga run` spends unless told otherwise."""
