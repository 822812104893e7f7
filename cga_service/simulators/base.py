"""The contract between a runner and a simulator."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cga_service.model.chart import Chart
from cga_service.model.problem import Problem
from cga_service.model.trial import Outcome, Trial
from cga_service.simulators.shipping import files_in


class Simulator(ABC):
    """Designs in, outcomes out. It travels to workers by cloudpickle, before `prepare`."""

    timeout: float | None = None
    """Seconds that one design may take."""
    enforces_timeout: bool = False
    """If false, a runner must end the worker's process to enforce the timeout."""
    vectorized: bool = False
    """If true, it is a `FunctionSimulator`, and `run_arrays` is the quick way to call it."""
    folder: Path | None = None
    """The study file's folder, where its code and templates are."""
    ship: Sequence[str] | None = None
    """Patterns of the files in `folder` that it needs. By default it needs the whole folder."""
    model: str | None = None
    """The model that it is, where its study may have another."""

    def prepare(self) -> None:  # noqa: B027 - optional
        """Once in each worker, before any budget is spent. Raises `SimulatorError`."""

    @abstractmethod
    def run(self, trials: Sequence[Trial]) -> list[Outcome]:
        """One outcome for each trial, in order. A design's failure is an outcome, not an error.

        A fault of the machine that would fail any design, such as a full disk, raises
        `SimulatorError`, so that it spends no budget.
        """

    def close(self) -> None:  # noqa: B027 - optional
        """Let go of helper processes now, and not only when this process ends."""

    def files(self) -> list[Path]:
        """The files that a worker on another node needs, relative to `folder`."""
        return [] if self.folder is None else files_in(self.folder, self.ship)

    def moved_to(self, folder: Path) -> Self:
        """The same simulator, working from a copy of its `files` in another folder."""
        moved = copy.copy(self)
        moved.folder = Path(folder).absolute()
        return moved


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
    charts: Callable[[Mapping[str, Any]], Sequence[Chart]] | None = None
    """Draws one design. The report of any study with these variables shows its best this way."""
