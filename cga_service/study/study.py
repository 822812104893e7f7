"""The one `Study`: every runner and transport ends up here."""

import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, Unpack, overload

import numpy as np

from cga_service.model.arrays import spread_columns
from cga_service.model.errors import ConflictError, Error, InputError, NotFoundError, brief
from cga_service.model.explanation import Explanation
from cga_service.model.options import OptionArguments, Options, model_name
from cga_service.model.problem import Problem
from cga_service.model.trial import Outcome, Receipt, Status, StopReason, Trial
from cga_service.search.base import Ints, Results
from cga_service.search.settings import schedule_warning
from cga_service.study.description import (
    AlgorithmSpec,
    Resumption,
    Start,
    StudyDescription,
    algorithm_settings,
)
from cga_service.study.explaining.standing import Standing
from cga_service.study.group_commit import GroupCommit
from cga_service.study.interface import (
    Ask,
    BaseStudy,
    check_count,
    check_ids,
    check_page,
    check_terms,
    may_ask_after,
)
from cga_service.study.judging.judge import front_trials
from cga_service.study.lifecycle.state_machine import StateMachine
from cga_service.study.outputs import ColumnExtras, extras_among, read_columns, storable
from cga_service.study.persistence import MemoryPersistence, Persistence, StorePersistence
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.starts import read_starts, refuse_conflicting_rules
from cga_service.study.storage.backends import locate
from cga_service.study.storage.base import (
    COMPLETE,
    FAILED,
    PENDING,
    STATES,
    Lease,
    ResultBatch,
    StoredColumns,
    StoredTrial,
    ended_pages,
)
from cga_service.study.storage.locations import StoreAddress, StoreLocation

DEFAULT_NAME = "study"
_EMPTY_ASKS_BEFORE_WARNING = 20_000
"""So many in a row suggest a loop that has dropped its trials, and waits for them for ever."""
_MOST_TRIALS_AT_ONCE = 10_000_000  # they take gigabytes

T = TypeVar("T")


class Study(BaseStudy):
    """Hands out designs and takes their results, in any order. Safe to share between threads.

    `store` is a file, or the URL of a PostgreSQL database, whose studies `name` tells apart.
    If it exists, the study in it is resumed: limits may change, and another problem,
    algorithm or seed is refused. What is not given keeps its stored value, but for `target`,
    `stall` and `time_limit`, which hold only while they are given.

    >>> import cga_service as cga
    >>> problem = cga.Problem({"x": cga.Integer(0, 4)}, {"y": "minimize"})
    >>> with cga.Study(problem, budget=50, seed=1) as study:
    ...     while not study.finished:
    ...         for trial in study.ask(2):
    ...             study.tell(trial.id, {"y": (trial.design["x"] - 3) ** 2})
    >>> study.best.design, study.evaluations, study.stop_reason
    ({'x': 3}, 5, 'space exhausted')
    """

    _last_status: Status | None = None
    _empty_asks = 0

    def __init__(
        self,
        problem: Problem,
        *,
        algorithm: AlgorithmSpec = None,
        store: StoreAddress | None = None,
        name: str | None = None,
        start: Iterable[Start] = (),
        keep_leases: bool = False,
        **options: Unpack[OptionArguments],
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {problem!r:.80}")
        given = Options.parse(options)
        description = StudyDescription(
            problem, algorithm_settings(algorithm), given, name or "", start
        )
        self._create_or_resume(description, store, keep_leases)

    @classmethod
    def from_description(
        cls,
        description: StudyDescription,
        store: StoreAddress | StoreLocation | None = None,
        *,
        keep_leases: bool = False,
    ) -> Self:
        """As `Study(...)`, for runners and servers, which hold its arguments as one value."""
        study = cls.__new__(cls)
        study._create_or_resume(description, store, keep_leases)
        return study

    @overload
    @classmethod
    def open(
        cls,
        path: StoreAddress | StoreLocation,
        *,
        name: str | None = ...,
        read_only: Literal[False] = ...,
        keep_leases: bool = ...,
    ) -> Self: ...

    @overload
    @classmethod
    def open(
        cls, path: StoreAddress | StoreLocation, *, name: str | None = ..., read_only: Literal[True]
    ) -> ReadOnlyStudy: ...

    @classmethod
    def open(
        cls,
        path: StoreAddress | StoreLocation,
        *,
        name: str | None = None,
        read_only: bool = False,
        keep_leases: bool = False,
    ) -> Self | ReadOnlyStudy:
        """Open a stored study as it was left. With `read_only`, its writer may carry on.

        Pending trials are handed out again. With `keep_leases`, those under a lease first get
        one more term, as their workers may have outlived the last process.

        In a database, `name` picks the study, unless the URL ends in `#NAME` or there is only one.
        """
        location = locate(path, name)
        if read_only:
            return ReadOnlyStudy(location)
        study = cls.__new__(cls)
        study._attach(StorePersistence(location, None, keep_leases, time.time()))
        return study

    @property
    def description(self) -> StudyDescription:
        return self._machine.description

    @property
    def options(self) -> Options:
        return self._machine.description.options

    @property
    def algorithm(self) -> dict[str, Any]:
        """The algorithm's settings, with every default spelled out."""
        return dict(self._machine.description.algorithm)

    @property
    def path(self) -> Path | None:
        """The store's file, or `None` for a study in memory or in a database."""
        location = self._commits.persistence.location
        return location.file if location else None

    def resume(self, **options: Unpack[OptionArguments]) -> None:
        """Change limits, such as the budget, and carry on if they allow it. Undoes `stop`."""
        self._continue(
            StudyDescription(self.problem, options=Options.parse(options)), Resumption.AMEND
        )

    def ask(
        self,
        n: int = 1,
        *,
        worker: str = "",
        request_id: str | None = None,
        lease: float | None = None,
    ) -> list[Trial]:
        trials = Ask(n, worker, request_id, lease).of(self)
        self._empty_asks = 0 if trials or worker else self._empty_asks + 1
        if self._empty_asks == _EMPTY_ASKS_BEFORE_WARNING and (held := self.status().running):
            warnings.warn(
                f"ask keeps returning nothing, as trials {[item.id for item in held[:20]]} were "
                "handed out and have no result: tell or fail them (`trials()` has their designs)",
                stacklevel=2,
            )
        return trials

    def settle(self, outcomes: Sequence[Outcome], *, atomic: bool = False) -> list[Receipt]:
        return self._commits.call(lambda machine, now: machine.settle(outcomes, atomic, now))

    def settle_and_ask(
        self, outcomes: Sequence[Outcome], ask: Ask, *, atomic: bool = False
    ) -> tuple[list[Receipt], list[Trial] | None]:
        def both(
            machine: StateMachine, now: float
        ) -> tuple[list[Receipt], list[Trial] | Error | None]:
            receipts = machine.settle(outcomes, atomic, now) if outcomes else []
            if not may_ask_after(receipts, atomic):
                return receipts, None
            if refusal := machine.models.refusal(model, is_told=not outcomes):
                return receipts, refusal  # raising it would undo the calls that share this commit
            machine.stop_if_due()
            ids = machine.ask(count, lease := Lease(*terms, now), model, design)
            return receipts, _pending_trials(machine, ids, lease, model)

        count, terms = self._check_ask(ask.n), check_terms(ask.worker, ask.request_id, ask.lease)
        model = model_name(ask.model)
        design = None if ask.design is None else np.array([self.problem.admitted_codes(ask.design)])
        receipts, answer = self._commits.call(both)
        if isinstance(answer, Error) and not outcomes:
            raise answer
        return receipts, None if isinstance(answer, Error) else answer

    def retry(self, ids: Iterable[int] | None = None) -> list[int]:
        def reopen(machine: StateMachine, now: float) -> list[int] | Error:
            failed = _all_failed(machine) if wanted is None else _failed_among(machine, wanted)
            if isinstance(failed, list):
                machine.retry(failed)
            return failed

        wanted = check_ids(ids)
        if isinstance(answer := self._commits.call(reopen), Error):
            raise answer
        return answer

    def record_control(self, worker: str, error: str | None) -> list[int]:
        return self._commits.call(
            lambda machine, _: machine.record_control(storable(worker), worked=error is None)
        )

    @property
    def batch_size(self) -> int:
        """How many designs a vectorised simulator should ask for next."""
        return self._commits.call(
            lambda machine, _: len(machine.leases.waiting) or machine.driver.algorithm.batch_size()
        )

    def ask_arrays(self, n: int, *, worker: str = "") -> tuple[Ints, dict[str, Any]]:
        """As `ask`, but the ids are an array, and the designs one array per variable.

        An array of variables has a row for each design, and a column for each of its own rows.
        """
        count, terms = self._check_ask(n), check_terms(worker, None, None)

        def hand_out(machine: StateMachine, now: float) -> tuple[Ints, dict[str, Any]]:
            ids = machine.ask(count, Lease(*terms, now))
            none = np.empty((0, len(self.problem.variables)))
            codes = machine.store.designs(ids)[0] if ids else none
            return np.array(ids, dtype=np.int64), machine.scorer.space.columns(codes)

        return self._commits.call(hand_out)

    def tell_arrays(self, ids: Ints, outputs: Mapping[str, Any]) -> None:
        """As `tell_many`, with one array per output. NaN marks a missing value."""
        if not isinstance(outputs, Mapping):
            raise InputError(f"outputs must map names to arrays, and {outputs!r:.80} does not")
        keys, names = np.asarray(ids).tolist(), self.problem.outputs
        outputs = spread_columns(names, outputs, len(keys))
        values = read_columns(names, outputs, len(keys))
        others = extras_among(names, outputs)
        extras = ColumnExtras(keys, others)

        def end(machine: StateMachine, now: float) -> bool:
            if plain := bool(keys) and machine.can_end(keys):
                states = np.full(len(keys), COMPLETE)
                machine.end(
                    ResultBatch(
                        keys,
                        states,
                        values,
                        extras if others else {},
                        {},
                        machine.models.ledger.own,
                    ),
                    now,
                )
            return plain

        if not self._commits.call(end):
            self._record(
                [
                    Outcome(key, "complete", dict(zip(names, row, strict=True)) | extras.of(key))
                    for key, row in zip(keys, values.tolist(), strict=True)
                ]
            )

    def population(self) -> Results | None:
        """The algorithm's population in the unit cube, for the campaigns' measures of niching."""
        return self._commits.call(lambda machine, _: machine.driver.algorithm.population())

    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        keys = [int(key) for key in ids]
        return self._commits.call(lambda machine, _: machine.heartbeat(keys))

    def add(self, starts: Iterable[Start]) -> None:
        model = None if self.options.trust_results else self._machine.models.ledger.own
        if checked := read_starts(self.problem, starts, model):
            self._commits.call(lambda machine, now: machine.add(checked, now))

    def stop(self) -> None:
        def halt(machine: StateMachine, now: float) -> None:
            machine.progress.stop_reason = machine.progress.stop_reason or "stopped"

        self._commits.call(halt)

    def status(self) -> Status:
        def look(machine: StateMachine, now: float) -> Status:
            best = machine.progress.best
            store = machine.store
            trial = machine.scorer.trials(store, store.trials([best.id]))[0] if best else None
            return machine.progress.status(machine.description, trial, machine.running())

        if self._last_status:
            return replace(self._last_status)
        return self._commits.call(look)

    @property
    def evaluations(self) -> int:
        if self._last_status:
            return self._last_status.evaluations
        return self._commits.call(lambda machine, _: machine.progress.evaluations)

    @property
    def stop_reason(self) -> StopReason | None:
        if self._last_status:
            return self._last_status.stop_reason
        return self._commits.call(lambda machine, _: machine.progress.stop_reason)

    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]:
        def read(machine: StateMachine, now: float) -> list[Trial]:
            return machine.scorer.trials(machine.store, machine.store.trials_after(*page))

        page = check_page(after, limit)
        if not self._commits.closed:
            return self._commits.call(read)
        if self._location is None:
            return read(self._machine, time.time())
        with ReadOnlyStudy(self._location) as stored:
            return stored.trials(after=after, limit=limit)

    def read_front(self) -> list[Trial]:
        def read(machine: StateMachine, now: float) -> list[Trial]:
            return front_trials(machine.store, machine.scorer, machine.progress)

        if not self._commits.closed:
            return self._commits.call(read)
        if self._location is None:
            return read(self._machine, time.time())
        with ReadOnlyStudy(self._location) as stored:
            return stored.read_front()

    def explain(self) -> Explanation:
        from cga_service.study.explaining.explain import explain  # it loads a solver

        if self._commits.closed and self._location:
            with ReadOnlyStudy(self._location) as stored:
                return stored.explain()

        # Each read takes its own turn, so that workers are not held up by the fits.
        def read(work: Callable[[StateMachine], T]) -> T:
            if self._commits.closed:
                return work(self._machine)
            return self._commits.call(lambda machine, _: work(machine))

        def ended_after(after: int, limit: int) -> StoredColumns | None:
            return read(lambda machine: machine.store.ended_after(after, limit))

        def trials_among(ids: list[int]) -> list[StoredTrial]:
            return read(lambda machine: machine.store.trials(ids))

        standing = read(lambda m: Standing.of(m.progress, m.store, m.scorer))
        return explain(self.description, self._machine.scorer, standing, ended_after, trials_among)

    def close(self) -> None:
        """Let go of the store. The best, the front, the counts and the trials can still be read."""
        if self._commits.closed:
            return
        try:
            self._last_status = self.status()
        finally:
            self._commits.close()

    @property
    def _machine(self) -> StateMachine:
        return self._commits.persistence.machine

    def _check_ask(self, n: object) -> int:
        """A huge number means "all that there are", where something else sets a limit."""
        if (count := check_count(n)) > _MOST_TRIALS_AT_ONCE:
            machine = self._machine
            most = min(machine.budget_left(), machine.factory.most_trials)
            if most > _MOST_TRIALS_AT_ONCE and self.algorithm["engine"] != "generational":
                raise InputError(
                    f"one ask gives at most {_MOST_TRIALS_AT_ONCE:,} trials, not {brief(count)}",
                    remedy="ask for as many as can be simulated at once, or set a smaller budget",
                )
        return count

    def _attach(self, persistence: Persistence) -> None:
        self._commits = GroupCommit(persistence)
        # For reading once it is closed, by when the working directory or a link may be another.
        self._location = persistence.location.resolved() if persistence.location else None
        self.name, self.problem = (
            persistence.machine.description.name,
            persistence.machine.description.problem,
        )

    def _create_or_resume(
        self, given: StudyDescription, store: StoreAddress | StoreLocation | None, keep_leases: bool
    ) -> None:
        location = None if store is None else locate(store, given.name or DEFAULT_NAME)
        starts = given.starts
        if isinstance(starts, Iterable) and iter(starts) is starts:
            starts = list(starts)  # an iterator can be read only once
        # A refusal must leave no store behind. A starting design proves that the rules can hold.
        has_starts = bool(read_starts(given.problem, starts))
        if given.problem.rules and not (has_starts or (location and location.exists())):
            refuse_conflicting_rules(given.problem)
        new = given.with_defaults(
            storable(given.name or (location.study_name if location else DEFAULT_NAME))
        )
        self._attach(
            StorePersistence(location, new, keep_leases, time.time())
            if location
            else MemoryPersistence(new)
        )
        try:
            self._continue(given, Resumption.RESTATE)
            self.add(starts)
            if not self.options.budget and (warning := schedule_warning(self.algorithm)):
                warnings.warn(warning, stacklevel=3)
        except BaseException:
            self._commits.close()
            raise

    def _continue(self, given: StudyDescription, manner: Resumption) -> None:
        """Take over the limits and the origin that are given, and decide afresh whether to stop."""
        continued = self._machine.description.continued_by(
            given, manner, place=str(self._commits.persistence.location or self.name)
        )
        continued = replace(continued, origin=given.origin or continued.origin)

        def apply(machine: StateMachine, now: float) -> None:
            if continued != machine.description:
                machine.redescribe(continued)
                self._commits.persistence.description_changed()
            if model := given.options.model:
                machine.change_model(model, trusted=bool(given.options.trust_results))
            machine.progress.reopen(continued)

        self._commits.call(apply)
        self.problem = continued.problem  # its units may be new


def _pending_trials(
    machine: StateMachine, ids: list[int], lease: Lease, model: str | None
) -> list[Trial]:
    designs = machine.store.designs(ids)[0].tolist() if ids else []
    return [
        Trial(
            key,
            "pending",
            machine.scorer.space.design(codes),
            worker=lease.worker,
            started=lease.started,
            attempt=machine.attempt_number(key, model),
        )
        for key, codes in zip(ids, designs, strict=True)
    ]


def _all_failed(machine: StateMachine) -> list[int]:
    pages = ended_pages(machine.store) if machine.progress.failed else ()
    return [key for page in pages for key in page.ids[page.states == FAILED].tolist()]


def _failed_among(machine: StateMachine, ids: list[int]) -> list[int] | Error:
    """A refusal is returned, as raising it would undo the calls that share this commit."""
    if ids and ids[-1] > machine.progress.trials:
        return NotFoundError(f"there is no trial {ids[-1]}")
    trials = machine.store.trials(ids)
    for trial in trials:
        if trial.state not in (FAILED, PENDING):
            state = STATES[trial.state]
            return ConflictError(f"trial {trial.id} is {state}, and only failed ones are retried")
    return [trial.id for trial in trials if trial.state == FAILED]
