"""The test of a model: two trials' designs are simulated again, and the outputs compared."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from cga_service.search.base import Floats
from cga_service.study.scoring import Scorer
from cga_service.study.staleness.comparison import agree
from cga_service.study.starts import CheckedResult
from cga_service.study.storage.base import COMPLETE, REJECTED, Store, StoredColumns

SPECIMENS = 2
"""How many designs a test has: the best, and one other."""
_MOST_ROUNDS = 4
"""How often a design is simulated, at most, to tell scatter from a change."""
_MOST_FAULTS = 2  # a crash may be chance, so it takes a second to show that a design now fails
_TRIALS_PER_READ = 100

Finding = Literal["agree", "differ", "fail"]
"""With `fail`, no design can be simulated, which may be the fault of the machine or of a typo."""


@dataclass
class Specimen:
    """A design that is simulated again."""

    trials: list[int]
    """Its complete trials. It is handed out under the id of the first."""
    answers: list[CheckedResult] = field(default_factory=list)
    is_wanted: bool = True
    was_handed_out: bool = False
    """Until it has been, a result under its id is the old trial's, sent again."""

    @property
    def id(self) -> int:
        return self.trials[0]

    @property
    def attempt(self) -> int:
        return len(self.answers) + 1

    @property
    def results(self) -> list[CheckedResult]:
        return [answer for answer in self.answers if answer.state == COMPLETE]

    @property
    def keeps_failing(self) -> bool:
        return len(self.answers) - len(self.results) >= _MOST_FAULTS


@dataclass
class ModelTest:
    """Its fields' names are in the store's format."""

    model: str
    """The one that is simulated."""
    shelf: int | None
    """The number of the stale results that it is compared with. `None` is those that stand."""
    specimens: list[Specimen]

    @classmethod
    def from_dict(cls, body: dict[str, Any]) -> Self:
        specimens = [Specimen(**item) for item in body["specimens"]]
        for specimen in specimens:
            specimen.answers = [CheckedResult(*answer) for answer in specimen.answers]
        return cls(body["model"], body["shelf"], specimens)

    @property
    def wanted(self) -> dict[int, Specimen]:
        return {specimen.id: specimen for specimen in self.specimens if specimen.is_wanted}

    @property
    def fault(self) -> str | None:
        """Why the last simulation of the first design failed."""
        return self.specimens[0].answers[-1].error

    def take(
        self, trial_id: int, answer: CheckedResult, store: Store, noisy: bool
    ) -> Finding | None:
        """Take what came of a wanted design. There is no finding while any is wanted."""
        specimen = self.wanted[trial_id]
        specimen.answers.append(answer)
        specimen.is_wanted = False
        if self.wanted:
            return None
        if any(a.state == REJECTED for specimen in self.specimens for a in specimen.answers):
            return "differ"
        is_down = all(item.answers[-1].state != COMPLETE for item in self.specimens)
        if is_down and any(item.keeps_failing for item in self.specimens):
            return "fail"
        working = [specimen for specimen in self.specimens if specimen.results]
        failing = [specimen for specimen in self.specimens if not specimen.results]
        verdict = self._compare(working, store, noisy) if working else None
        if verdict is False:
            return "differ"
        if verdict and not failing:
            return "agree"
        needs_control = any(item.keeps_failing for item in failing)
        if needs_control and answer.state == COMPLETE:  # it came after them, so they were no outage
            return "differ"
        for specimen in working if needs_control else failing or working:
            specimen.is_wanted = True
        return None

    def start_again(self) -> None:
        self.specimens = [Specimen(specimen.trials) for specimen in self.specimens]

    def _compare(self, specimens: list[Specimen], store: Store, noisy: bool) -> bool | None:
        old = [store.outputs(specimen.trials)[0] for specimen in specimens]
        new = [np.array([result.values for result in item.results]) for item in specimens]
        is_final = any(len(specimen.results) >= _MOST_ROUNDS for specimen in specimens)
        return agree(old, new, noisy=noisy, is_final=is_final)


def choose_specimens(
    pages: Iterable[StoredColumns], best: int, store: Store, scorer: Scorer
) -> list[Specimen]:
    """The best design among these trials, and one other. `best` is a trial of it, if that is known.

    The other is the one that was repeated most, as its scatter is known best. Among equals it is
    the earliest, which lies far from the best in place and in time. A result that was given with
    no model is never chosen, as it may be another solver's, or rounded.
    """
    designs: dict[bytes, list[int]] = defaultdict(list)
    merits: dict[int, tuple[float, float]] = {}
    for page in pages:
        rows = np.flatnonzero(page.states == COMPLETE)
        results = scorer.results(page.codes[rows], page.values[rows], np.zeros(len(rows), bool))
        violations: Floats = scorer.total_violation(results.c, results.c)
        ids = page.ids[rows].tolist()
        merits.update(
            zip(ids, zip(violations.tolist(), results.f.tolist(), strict=True), strict=True)
        )
        for key, trial_id in zip(scorer.space.keys(page.codes[rows]), ids, strict=True):
            designs[key].append(trial_id)
    groups = list(designs.values())
    by_merit = sorted(groups, key=lambda ids: (best not in ids, -len(ids), merits[ids[0]]))
    first = _first_of_a_model(by_merit, store)
    others = sorted((ids for ids in groups if ids != first), key=lambda ids: (-len(ids), ids[0]))
    return [Specimen(ids) for ids in (first, _first_of_a_model(others, store)) if ids]


def _first_of_a_model(groups: list[list[int]], store: Store) -> list[int] | None:
    for start in range(0, len(groups), _TRIALS_PER_READ):
        some = groups[start : start + _TRIALS_PER_READ]
        for ids, trial in zip(some, store.trials([ids[0] for ids in some]), strict=True):
            if trial.model or trial.started is not None:
                return ids
    return None
