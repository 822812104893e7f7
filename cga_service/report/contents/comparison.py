"""Several studies side by side. Those that have the same objectives share their charts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cga_service.model.problem import Problem
from cga_service.model.trial import Status, by_means
from cga_service.model.units import is_same_unit
from cga_service.report.contents.explainer import Explained, Explainer
from cga_service.report.contents.history import History
from cga_service.search.settings import describe
from cga_service.study.reader import ReadOnlyStudy


@dataclass
class ComparedStudy:
    label: str
    algorithm: str
    status: Status
    live: bool
    history: History
    leaders: list[list[float]] | None
    """Of a noisy study, whose best single trials are luck: see `ReadOnlyStudy.leaders`."""
    explained: Explained

    @classmethod
    def read(cls, label: str, study: ReadOnlyStudy, history: History, explainer: Explainer) -> Self:
        explainer.begin(study, status := study.status())
        history.update(study)
        leaders = study.leaders() if study.options.noisy else None
        algorithm = describe(study.algorithm)
        return cls(label, algorithm, status, study.live, history, leaders, explainer.latest(status))

    @property
    def problem(self) -> Problem:
        return self.history.problem

    @property
    def best_values(self) -> dict[str, float]:
        """The objectives of its best design, if that is feasible."""
        if not ((best := self.status.best) and best.feasible):
            return {}
        values = by_means(best, self.problem).objectives
        return {name: values.get(name, np.nan) for name in self.problem.objectives}


def comparable_groups(studies: list[ComparedStudy]) -> list[list[ComparedStudy]]:
    groups: list[list[ComparedStudy]] = []
    for study in studies:
        for group in groups:
            if all(_share_axes(study.problem, other.problem) for other in group):
                group.append(study)
                break
        else:
            groups.append([study])
    return groups


def labelling_problem(group: list[ComparedStudy]) -> Problem:
    """The one that has units for most of the objectives."""
    problems = (study.problem for study in group)
    return max(problems, key=lambda problem: len(problem.units.keys() & problem.objectives.keys()))


def _share_axes(first: Problem, second: Problem) -> bool:
    in_both = first.objectives.keys() & first.units.keys() & second.units.keys()
    return first.objectives == second.objectives and all(
        is_same_unit(first.units[name], second.units[name]) for name in in_both
    )
