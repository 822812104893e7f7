"""The one description of a study. Files, runners, servers and stores all pass this around."""

import secrets
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, Self, TypedDict

from cga_service.model.errors import ConflictError
from cga_service.model.options import Options, goal
from cga_service.model.problem import Problem
from cga_service.model.trial import Trial
from cga_service.search.settings import Settings, resolve
from cga_service.search.stored_settings import corrections, kept_settings_warning, with_corrections

AlgorithmSpec = str | Mapping[str, Any] | Settings | None
"""An algorithm as a user names it: "auto", a preset's name, settings, or `None` for no choice."""

Start = Mapping[str, Any] | tuple[Mapping[str, Any], Mapping[str, Any] | None] | Trial
"""A starting design: alone, paired with its known outputs, or as another study's trial."""

_FIXED_OPTIONS = ("seed", "repeats", "noisy")
"""Those that a study keeps for good, as its trials were made and judged by them."""
_HELD_WHILE_GIVEN = {"target", "stall", "time_limit", "stop_when_converged"}
_HELD_FOR_ONE_CALL = {"trust_results"}
"""Trust is given to one change, and not to those of a later call. It is never stored."""
_CARRYING = {
    "store": "`cga run STUDY --store NEW.cga --start-from OLD.cga` carries the results into it",
    "name": 'start = "OLD.cga" in the study file carries the results into it',
}


class Resumption(Enum):
    """How the options that are given meet those of a stored study. docs/python.md has the table."""

    RESTATE = auto()
    """`Study(...)`, `optimize` and `cga run` state the whole study. What is given replaces what is
    stored, and a rule for stopping early, such as a `target`, is dropped if left out."""
    AMEND = auto()
    """`resume` and `Study.open` change what is given, and nothing else."""
    JOIN = auto()
    """A client that creates a server's study again may have an old file, and must not cut it short.
    It only moves a stopping criterion that the study has, and only further off."""


class Origin(TypedDict):
    """A study file's path, and its model."""

    file: str
    digest: str


@dataclass(frozen=True)
class StudyDescription:
    """What a study is asked to do.

    What is left empty is "not given": a stored study keeps its own value, and a new one gets the
    default from `with_defaults`.
    """

    problem: Problem
    algorithm: dict[str, Any] = field(default_factory=dict)
    """Checked settings with every default spelled out, as `algorithm_settings` gives them."""
    options: Options = field(default_factory=Options)
    name: str = ""
    starts: Iterable[Start] = ()
    """Added when the study is opened. A store keeps them apart from its description."""
    default_budget: int | None = None
    """For a new study whose options have no budget. A stored one keeps its own."""
    origin: Origin | None = None

    def __post_init__(self) -> None:
        """Check the options against the problem."""
        object.__setattr__(self, "options", self.options.fitted_to(self.problem))

    @cached_property
    def goal(self) -> list[float] | None:
        """The target's value for each objective, in the sign that is minimised."""
        target = self.options.target
        return None if target is None else goal(target, self.problem)

    @property
    def is_sample(self) -> bool:
        """Whether its designs only fill the space, so that their order tells nothing."""
        return self.algorithm.get("engine") == "sample"

    def with_defaults(self, name: str) -> Self:
        """The description of a new study of this name, as its store will hold it."""
        algorithm = self.algorithm or resolve(None)
        defaults = Options(
            budget=self.default_budget,
            seed=secrets.randbelow(2**32),
            repeats=bool(algorithm["repeats"]),
        )
        return type(self)(self.problem, algorithm, defaults.updated(self.options), name)

    def continued_by(
        self,
        new: "StudyDescription",
        manner: Resumption,
        *,
        place: str,
        told_apart_by: str = "store",
    ) -> Self:
        """This stored description, with the options that `new` gives, taken in this `manner`.

        It takes the units of `new` too, except from a client that joins.

        Raises:
            ConflictError: `new` has another problem, algorithm or seed. The error names `place`,
                and advises another of what studies are `told_apart_by` there.
        """
        stored, given = {"noisy": False} | self.options.given(), new.options.given()
        changes = [self.problem.difference(new.problem)]
        corrected = corrections(self.algorithm, new.algorithm) if new.algorithm else []
        if corrected is None:
            algorithm = with_corrections(self.algorithm, new.algorithm)
            changes += _changes("algorithm.", algorithm, new.algorithm)
        changes += _changes("", {key: stored[key] for key in _FIXED_OPTIONS}, given)
        if change := next(filter(None, changes), None):
            carrying = _CARRYING[told_apart_by]
            raise ConflictError(
                f"holds a different study: {change}",
                place=place,
                remedy=f"undo the change, or use another {told_apart_by}: {carrying}",
            )
        if corrected:
            warning = kept_settings_warning(self.algorithm, corrected)
            warnings.warn(f"{place}: the study {warning}", stacklevel=2)
        if manner is Resumption.JOIN:
            return replace(self, options=self.options.updated(self._extensions(new.options)))
        dropped = _HELD_FOR_ONE_CALL | (
            _HELD_WHILE_GIVEN if manner is Resumption.RESTATE else set()
        )
        options = self.options.updated(new.options)
        options = options.model_copy(update=new.options.model_dump(include=dropped))
        return replace(self, options=options, problem=self.problem.with_units_of(new.problem))

    def _extensions(self, new: Options) -> Options:
        """Those of the new limits that let the study run longer."""
        further: dict[str, Any] = {}
        for key in ("budget", "time_limit", "stall"):
            was, wanted = getattr(self.options, key), getattr(new, key)
            if was is not None and wanted is not None and wanted > was:
                further[key] = wanted
        if self.goal is not None and new.target is not None:
            pairs = zip(goal(new.target, self.problem), self.goal, strict=True)
            if all(wanted <= was for wanted, was in pairs):
                further["target"] = new.target
        return Options(**further)

    def to_dict(self) -> dict[str, Any]:
        """What a store keeps. These keys are part of its format."""
        return {
            "name": self.name,
            "problem": self.problem.to_dict(),
            "algorithm": self.algorithm,
            "options": self.options.model_copy(update=dict.fromkeys(_HELD_FOR_ONE_CALL)).given(),
            "origin": self.origin,
        }

    @classmethod
    def from_dict(cls, body: dict[str, Any]) -> Self:
        problem, options = Problem(**body["problem"]), Options(**body["options"])
        return cls(problem, body["algorithm"], options, body["name"], origin=body.get("origin"))


def algorithm_settings(spec: AlgorithmSpec) -> dict[str, Any]:
    """A user's choice of algorithm, checked and spelled out. Empty if there is no choice."""
    return {} if spec is None else resolve(spec)


def _changes(prefix: str, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    # Only shared keys count, so that a later release may add settings.
    changed = [key for key in old if key in new and old[key] != new[key]]
    return [f"{prefix}{key} was {old[key]!r} and is now {new[key]!r}" for key in changed]
