"""A study's description, from which it can be opened here or in an actor."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from cga_service.model.options import Options
from cga_service.model.problem import Problem
from cga_service.study.interface import Start
from cga_service.study.progress import Origin
from cga_service.study.study import AlgorithmSpec, Study


@dataclass(frozen=True)
class Plan:
    """The arguments of `Study`."""

    problem: Problem
    algorithm: AlgorithmSpec = None
    options: Options = field(default_factory=Options)
    store: str | os.PathLike[str] | None = None
    name: str | None = None
    starts: Iterable[Start] = ()
    default_budget: int | None = None
    """For a new study whose options have none. A resumed one keeps its own."""
    keep_leases: bool = False
    origin: Origin | None = None

    def open(self) -> Study:
        options = self.options.model_dump()
        if options["budget"] is None and not (self.store and Path(self.store).exists()):
            options["budget"] = self.default_budget
        study = Study(
            self.problem,
            algorithm=self.algorithm,
            store=self.store,
            name=self.name,
            start=self.starts,
            keep_leases=self.keep_leases,
            **options,
        )
        if self.origin:
            study._note_origin(self.origin)
        return study
