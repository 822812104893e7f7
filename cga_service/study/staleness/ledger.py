"""What a study knows of the models that it has met. Its fields' names are in the store's format."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Self

from cga_service.study.description import StudyDescription
from cga_service.study.staleness.model_test import ModelTest
from cga_service.study.starts import CheckedResult
from cga_service.study.storage.base import TRIALS_PER_PAGE, Store, StoredColumns

_DOCUMENT = "models"


@dataclass
class Shelf:
    """Stale trials, of models that agree among themselves. They stand again if one comes back."""

    number: int
    models: list[str]
    differs: bool
    """Whether a test has shown that. Until then, the trials may yet stand."""
    size: int = 0
    best: int = 0
    """The trial that was the study's best, if one was."""

    @property
    def name(self) -> str:
        """Of the store's set of its trials."""
        return f"shelf {self.number}"

    def pages(self, store: Store) -> Iterator[StoredColumns]:
        ids = store.members(self.name)
        for start in range(0, len(ids), TRIALS_PER_PAGE):
            if page := store.ended_among(ids[start : start + TRIALS_PER_PAGE]):
                yield page


@dataclass
class Ledger:
    own: str | None = None
    """The study's model. While it has none, no result is tested."""
    agreeing: list[str] = field(default_factory=list)
    """The others whose results stand."""
    shelves: list[Shelf] = field(default_factory=list)
    shelves_made: int = 0
    tests: list[ModelTest] = field(default_factory=list)
    """At most one for each model. While there is one of `own`, the search waits."""
    last_answers: dict[str, CheckedResult] = field(default_factory=dict)
    """By the trial's id, so that one which is sent again after its test is no conflict."""
    search_is_outdated: bool = False
    """Whether the algorithm has seen other results than those that stand."""

    @classmethod
    def read(cls, store: Store, description: StudyDescription) -> Self:
        """Before format 3, a study's origin alone said which model its results were of."""
        if (body := store.document(_DOCUMENT)) is None:
            origin = description.origin
            return cls(description.options.model or (origin["digest"] if origin else None))
        ledger = cls(**body)
        ledger.shelves = [Shelf(**item) for item in body["shelves"]]
        ledger.tests = list(map(ModelTest.from_dict, body["tests"]))
        ledger.last_answers = {k: CheckedResult(*v) for k, v in body["last_answers"].items()}
        return ledger

    def write(self, store: Store) -> None:
        store.put_document(_DOCUMENT, asdict(self))

    @property
    def standing(self) -> list[str]:
        return [self.own, *self.agreeing] if self.own else self.agreeing

    def stands(self, model: str | None) -> bool:
        """Whether a result of this model counts."""
        return self.own is None or model in (None, self.own) or model in self.agreeing

    def shelf_of(self, model: str | None) -> Shelf | None:
        return next((shelf for shelf in self.shelves if model in shelf.models), None)

    def new_shelf(self, models: list[str], *, differs: bool) -> Shelf:
        self.shelves_made += 1
        self.shelves.append(Shelf(self.shelves_made, models, differs))
        return self.shelves[-1]

    def test_by(self, model: str | None) -> ModelTest | None:
        """The test that a worker with this model takes part in."""
        wanted = self.own if self.stands(model) else model
        return next((test for test in self.tests if test.model == wanted), None)
