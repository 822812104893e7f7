"""A stored study as a reader sees it. It takes no lock, and never holds the writer up."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, NoReturn, TypeVar

from cga_service.model.errors import StoreError
from cga_service.model.explanation import Explanation
from cga_service.model.options import Options
from cga_service.model.trial import Running, Status, Trial
from cga_service.search.base import Floats, Ints, Results
from cga_service.study.description import StudyDescription
from cga_service.study.explaining.standing import Standing
from cga_service.study.interface import BaseStudy, check_page
from cga_service.study.judging.judge import front_trials
from cga_service.study.outputs import read_extras
from cga_service.study.persistence import read_state
from cga_service.study.scoring import Scorer
from cga_service.study.shared_scan import SharedScan, trials_per_read
from cga_service.study.staleness.provenance import Provenance
from cga_service.study.storage.backends import locate
from cga_service.study.storage.base import COMPLETE, Store, StoredColumns, StoredTrial, read_afresh
from cga_service.study.storage.locations import StoreAddress, StoreLocation

T = TypeVar("T")


@dataclass
class TrialColumns(StoredColumns):
    """Ended trials as columns, with what their outputs mean."""

    results: Results


class ReadOnlyStudy(BaseStudy):
    """Each call shows the store as it is at that moment. The description is read once."""

    def __init__(
        self, store: StoreAddress | StoreLocation, *, scan: SharedScan | None = None
    ) -> None:
        self._location = locate(store)
        self._scan = scan
        self.path = self._location.file
        self._lock = threading.Lock()
        self._store = self._location.open_reader()
        try:
            self._description, _ = self._read(lambda opened: read_state(opened, self._location))
        except BaseException:
            self.close()
            raise
        self.name, self.problem = self._description.name, self._description.problem
        self._scorer = Scorer(self.problem)

    @property
    def description(self) -> StudyDescription:
        return self._description

    @property
    def location(self) -> StoreLocation:
        return self._location

    @property
    def options(self) -> Options:
        return self._description.options

    @property
    def algorithm(self) -> dict[str, Any]:
        return dict(self._description.algorithm)

    @property
    def batch_size(self) -> int:
        """0, as it hands out nothing."""
        return 0

    def provenance(self) -> Provenance:
        return self._read(lambda store: Provenance(store, self._description))

    @property
    def live(self) -> bool:
        """Whether a process has the study open for writing."""
        return self._location.has_writer()

    def status(self) -> Status:
        def read(store: Store) -> Status:
            description, progress = read_state(store, self._location)
            best = self._by_id(store, [progress.best.id])[0] if progress.best else None
            running = [
                Running(trial.id, trial.lease.worker, trial.lease.started)
                for trial in (store.open_trials() if live else [])
                if trial.lease
            ]
            return progress.status(description, best, running)

        live = self.live
        return self._read(read)

    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]:
        page = check_page(after, limit)
        return self._read(lambda store: self._scorer.trials(store, store.trials_after(*page)))

    def trials_among(self, ids: list[int]) -> list[Trial]:
        """The trials of these ids, which must exist."""
        return self._read(lambda store: self._by_id(store, ids))

    def read_front(self) -> list[Trial]:
        def read(store: Store) -> list[Trial]:
            return front_trials(store, self._scorer, read_state(store, self._location)[1])

        return self._read(read)

    def explain(self) -> Explanation:
        from cga_service.study.explaining.explain import explain  # it loads a solver

        def look(store: Store) -> Standing:
            return Standing.of(read_state(store, self._location)[1], store, self._scorer)

        def trials_among(ids: list[int]) -> list[StoredTrial]:
            return self._read(lambda store: store.trials(ids))

        standing = self._read(look)
        return explain(self._description, self._scorer, standing, self._ended_after, trials_among)

    def repeated_trials(self, size: int = 2000) -> Iterator[Trial]:
        """The trials that have had an attempt which did not end them, in order."""

        def read(store: Store) -> list[Trial]:
            return self._by_id(store, store.attempted_after(after, size))

        after = 0
        while page := self._read(read):
            yield from (trial for trial in page if trial.state == "pending" or trial.attempts[1:])
            after = page[-1].id

    def reopened(self) -> int:
        """How often an ended trial was opened again. While this stays, ended trials do."""
        return self._read(lambda store: read_state(store, self._location))[1].reopened

    def blocks(self, after: int = 0, size: int = 20_000) -> Iterator[TrialColumns]:
        """The ended trials with ids above `after`, `size` at a time, with no `Trial` for each."""
        while True:
            columns = self._ended_after(after, size)
            if columns is None:
                return
            after = int(columns.ids[-1])
            yield self._scored(columns)

    def ended_among(self, ids: Iterable[int]) -> TrialColumns | None:
        """Those of these trials that have ended by now, if any has."""
        columns = self._read(methodcaller("ended_among", list(ids)))
        return None if columns is None else self._scored(columns)

    def frozen_trials(self, size: int = 2000) -> tuple[list[str], Iterator[Trial]]:
        """The extra outputs' names and every trial, as they are now, however slowly they are read.

        Only the open ones are copied at once, as a long transaction would make the writer's log
        grow. So a failed trial that is retried meanwhile shows as it is when it is reached.
        """

        def read_open(store: Store) -> tuple[int, dict[int, Trial]]:
            open_ids = [trial.id for trial in store.open_trials()]
            count = read_state(store, self._location)[1].trials
            return count, dict(zip(open_ids, self._by_id(store, open_ids), strict=True))

        last, pending = self._read(read_open)
        pages = [(after, min(size, last - after)) for after in range(0, last, size)]
        names: dict[str, None] = {}
        for after, count in pages:
            for text in self._read(methodcaller("extras_between", after, after + count)):
                names.update(dict.fromkeys(read_extras(text)))

        def trials() -> Iterator[Trial]:
            for after, count in pages:
                yield from (pending.get(t.id, t) for t in self.trials(after=after, limit=count))

        return list(names), trials()

    def leaders(self) -> list[list[float]]:
        """A noisy study's best designs in turn, as `Evidence.trail`."""
        evidence = self._read(lambda store: read_state(store, self._location))[1].evidence
        return evidence.trail if evidence else []

    def coefficients(self) -> tuple[Floats, Ints]:
        """The penalty coefficients, one row per sample, and the evaluations at each sample."""
        return self._read(lambda store: store.coefficients())

    def close(self) -> None:
        with self._lock:
            self._store.close()

    def _by_id(self, store: Store, ids: list[int]) -> list[Trial]:
        return self._scorer.trials(store, store.trials(ids))

    def _scored(self, columns: StoredColumns) -> TrialColumns:
        results = self._scorer.results(columns.codes, columns.values, columns.states != COMPLETE)
        return TrialColumns(**vars(columns), results=results)

    def _ended_after(self, after: int, limit: int) -> StoredColumns | None:
        # Readers that share a scan must cut their blocks at the same ids.
        size = trials_per_read(self.problem) if self._scan else limit

        def read() -> StoredColumns | None:
            return self._read(lambda store: store.ended_after(after, size))

        return self._scan.block(after, read) if self._scan else read()

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise StoreError("opened read-only", place=self._location)

    ask = settle = settle_and_ask = retry = record_control = heartbeat = add = stop = resume = (
        _refuse
    )

    def _read(self, read: Callable[[Store], T]) -> T:
        """Call `read` on one commit of the store. It may be called again."""
        with self._lock:
            return read_afresh(self._store.consistent_reads, lambda _: read(self._store))
