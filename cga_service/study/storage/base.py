"""The interface of a store, and the values that pass through it.

`tests/study/storage/contract.py` checks every implementation against these docstrings.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

from cga_service.model.errors import StoreError
from cga_service.model.trial import Attempt, State
from cga_service.search.base import Bools, Floats, Ints

PENDING, COMPLETE, FAILED, REJECTED = range(4)
"""A trial's state as arrays and stores hold it: an index into `STATES`."""
STATES: tuple[State, ...] = ("pending", "complete", "failed", "rejected")

RESCUE_REMEDY = "`cga backup --rescue STORE NEW.cga` saves what is whole in it"

AlgorithmCall = list[Any]
"""One entry of the journal, in plain JSON: a method's name, and then its arguments."""

T = TypeVar("T")
Opened = TypeVar("Opened")

TRIALS_PER_PAGE = 20_000
_REREAD_SECONDS, _REREAD_PAUSE = 10.0, 0.002


class StaleReadError(StoreError):
    """A writer came or left during a reader's transaction. Drop what was read, and read again."""


class UnreachableError(StoreError):
    """The store's database has stayed away for longer than the `Patience` that was given."""


class NotWriterError(StoreError):
    """The caller cannot become the store's writer now, or has ceased to be it."""


def in_use(place: object) -> NotWriterError:
    return NotWriterError(
        "in use by another writer (a process, or a Study not yet closed)",
        place=place,
        remedy="`cga status` and Study.open(..., read_only=True) can read it meanwhile",
    )


class Lease(NamedTuple):
    """The terms of one ask, shared by its trials. With no `seconds` it never expires."""

    worker: str
    request: str | None
    seconds: float | None
    started: float


class OpenTrial(NamedTuple):
    """A pending trial: who holds it, if anyone, and the counts of its attempts."""

    id: int
    lease: Lease | None
    lost: int
    attempt: int = 1
    """The number of its latest attempt, or 0 if it has had none."""
    failures: int = 0
    """How many of the study's `retries` it has used."""
    cost: float = 1.0
    """What simulating it takes of the budget."""


class Extras(Protocol):
    def get(self, trial_id: int, /) -> str | None:
        """A trial's extra outputs, as a JSON object."""


@dataclass(slots=True)
class ResultBatch:
    """The results of trials that end together. The arrays have a row for each of `ids`."""

    ids: list[int]
    states: Ints
    values: Floats
    """The declared outputs, in the order of `Problem.outputs`. NaN marks a missing one."""
    extras: Extras
    errors: dict[int, str]
    model: str | None = None
    """The model that gave them, if it is known."""


class StoredTrial(NamedTuple):
    """One trial as it is stored. `values` and `ended` are `None` while it is pending."""

    id: int
    state: int
    codes: list[float]
    values: list[float] | None
    extras: str | None
    error: str | None
    worker: str
    started: float | None
    ended: float | None
    attempt: int = 1
    """As in `OpenTrial`. So is `cost`."""
    cost: float = 1.0
    model: str | None = None
    stale: bool = False


@dataclass
class Salvage:
    """What is whole in a damaged store. The trials are in order, and some may be missing."""

    documents: dict[str, Any] = field(default_factory=dict)
    trials: list[StoredTrial] = field(default_factory=list)
    attempts: dict[int, list[Attempt]] = field(default_factory=dict)


@dataclass
class StoredColumns:
    """Ended trials as one array per field, in the order of their ids. For long histories."""

    ids: Ints
    states: Ints
    """Indices into `STATES`."""
    evaluations: Ints
    """The study's count just after each one ended, which orders them in time."""
    codes: Floats
    values: Floats
    """The declared outputs, in the order of `Problem.outputs`."""
    started: Floats
    """NaN where a result was given, and not simulated here."""
    ended: Floats
    workers: tuple[str | None, ...]
    errors: tuple[str | None, ...]
    stale: Bools


class Store(ABC):
    """Everything that is kept of one study. It knows no rule of ask, tell, lease or budget.

    Every store keeps these rules:

    - **Ids** run from 1 with no gap. The caller chooses them, and asks only about ids that exist.
    - **An ended trial changes only by `reopen_trials` and `mark_stale`.** A design never changes.
    - **Reads see the store's own writes** at once, committed or not.
    - **Numbers come back bit for bit**, NaN and -0.0 included, and texts as they were written.
    - **What is returned is a copy.** Changing it changes nothing in the store.
    - **Calls take batches.** The number of queries does not follow the number of keys, and the
      cost of a call does not follow the length of the history, so a database may be far away.
    - **One thread at a time** calls a store, and it may be any thread.
    - **A failure of the medium is a `StoreError`**, whose place is the store. No driver's own
      exception escapes.

    A durable store, which a `StoreLocation` opens, also keeps these:

    - **One writer.** While it is open for writing, every other writer is refused. A store in a
      database may pass from a writer that is paused or cut off to another. The first then commits
      nothing more, and raises `NotWriterError`.
    - **A database that is away is waited for**, with the open transaction kept. A commit whose
      answer was lost is made once.
    - **Writes gather in one transaction.** `commit` keeps all of them, through a kill or a loss of
      power. `rollback`, `close` or a kill before it keeps none.
    - **Readers see whole commits only**, and never hold the writer up.

    A store in memory has no readers and no transactions: each write is final at once.
    """

    # Writing trials

    @abstractmethod
    def add_trials(
        self,
        first: int,
        codes: Floats,
        keys: list[bytes] | None,
        tickets: Ints,
        lease: Lease | None,
    ) -> None:
        """Make pending trials, one per row of `codes`, with ids from `first`, the next free one.

        Args:
            keys: What `find_designs` knows each design by. With `None` it will not find them.
            tickets: The algorithm's own number for each.
            lease: Who holds them, if anyone. That is then their first attempt.
        """

    @abstractmethod
    def set_holders(self, trials: Sequence[OpenTrial]) -> None:
        """Replace the lease, the counts of attempts and the cost of these pending trials."""

    @abstractmethod
    def end_trials(self, batch: ResultBatch, evaluations: Ints, now: float) -> None:
        """End pending trials, which keep their last holder's name and starting time.

        Each one's entry in `evaluations` is the study's count just after it.
        """

    @abstractmethod
    def reopen_trials(self, ids: list[int]) -> None:
        """Make ended trials pending again, with no result, no holder and the ticket `FOREIGN`.

        Their counts of lost attempts and of failures start from 0, and their numbers carry on.
        """

    @abstractmethod
    def mark_stale(self, ids: list[int], stale: bool) -> None:
        """Set or clear the mark of these ended trials. A trial ends, and is reopened, unmarked."""

    @abstractmethod
    def remember_designs(self, keys: list[bytes], ids: list[int]) -> None:
        """Have `find_designs` know these trials by these keys, unless it knows a key already."""

    @abstractmethod
    def forget_designs(self) -> None:
        """Have `find_designs` know no key."""

    @abstractmethod
    def put_attempts(self, attempts: Sequence[tuple[int, Attempt]]) -> None:
        """Keep attempts, each with its trial's id, in the place of any of the same number."""

    @abstractmethod
    def change_set(self, name: str, added: Sequence[int], removed: Sequence[int] = ()) -> None:
        """Change a named set of trials, such as a front or the repeats of one design.

        It costs as much as the change, however large the set. Removals are made first.
        """

    @abstractmethod
    def forget_tickets(self) -> None:
        """Give every pending trial the ticket `FOREIGN`, as its algorithm has been replaced."""

    # Reading trials

    @abstractmethod
    def find_designs(self, keys: list[bytes]) -> list[int]:
        """For each key, the id of the first trial that was added or remembered with it, or 0."""

    @abstractmethod
    def designs(self, ids: list[int]) -> tuple[Floats, Ints]:
        """The codes and the tickets of one or more trials, in the order asked, repeats included."""

    @abstractmethod
    def outputs(self, ids: list[int]) -> tuple[Floats, Ints]:
        """The declared outputs and the states of one or more ended trials, ordered as `designs`."""

    @abstractmethod
    def trials(self, ids: list[int]) -> list[StoredTrial]:
        """These trials, in the order asked."""

    @abstractmethod
    def trials_after(self, after: int, limit: int | None) -> list[StoredTrial]:
        """The trials with ids above `after`, in order; at most `limit` of them."""

    @abstractmethod
    def open_trials(self) -> list[OpenTrial]:
        """Every pending trial, in order."""

    @abstractmethod
    def ended_after(self, after: int, limit: int) -> StoredColumns | None:
        """The first `limit` ended trials with ids above `after`. `None` if there is none."""

    @abstractmethod
    def ended_among(self, ids: list[int]) -> StoredColumns | None:
        """Those of these trials that have ended, each once. `None` if none has."""

    @abstractmethod
    def attempts(self, ids: list[int]) -> Mapping[int, list[Attempt]]:
        """The attempts that were put, by number, for those of these trials that have any."""

    @abstractmethod
    def attempted_after(self, after: int, limit: int) -> list[int]:
        """The first `limit` ids above `after` for which attempts were put, in order."""

    @abstractmethod
    def members(self, name: str) -> list[int]:
        """The ids in a named set, in order. A set that was never changed is empty."""

    @abstractmethod
    def extras_between(self, after: int, last: int) -> list[str]:
        """The extra outputs of the trials after `after` up to `last` that have any, in order."""

    # The study's other state

    @abstractmethod
    def document(self, name: str) -> Any:
        """The JSON value that was last put under this name, or `None`."""

    @abstractmethod
    def put_document(self, name: str, body: object) -> None:
        """Keep a value that `json.dumps` takes, in the place of any of that name."""

    @abstractmethod
    def arrays(self, name: str) -> bytes | None:
        """The archive of arrays that was last put under this name, or `None`."""

    @abstractmethod
    def put_arrays(self, name: str, body: bytes) -> None:
        """Keep an archive of arrays, in the place of any of that name."""

    @abstractmethod
    def journal(self) -> list[AlgorithmCall]:
        """The calls that were appended since the journal was last cleared, in order."""

    @abstractmethod
    def append_journal(self, calls: list[AlgorithmCall]) -> None:
        """Add calls to the journal's end."""

    @abstractmethod
    def clear_journal(self) -> None:
        """Empty the journal. Commit it with the snapshot that makes its calls needless."""

    @abstractmethod
    def coefficients(self) -> tuple[Floats, Ints]:
        """The penalty coefficients, one row per sample, and the rising counts of evaluations."""

    @abstractmethod
    def put_coefficients(self, evaluation: int, values: Floats) -> None:
        """Keep the sample taken at this count of evaluations, in the place of any other."""

    # Transactions

    @property
    @abstractmethod
    def has_uncommitted_writes(self) -> bool:
        """Whether `commit` has anything to do."""

    def confirm_writer(self) -> bool:
        """Make sure that what this writer remembers is still the truth. Usually it costs nothing.

        Returns:
            Whether the medium has been away since the last call.

        Raises:
            NotWriterError: Another writer has taken over.
        """
        return False

    @abstractmethod
    def commit(self) -> None:
        """Make the writes since the last commit durable, and show them to readers.

        After a `StoreError`, either all of them were kept or none. To learn which, roll back and
        read again.
        """

    @abstractmethod
    def rollback(self) -> None:
        """Drop the writes since the last commit. It never raises, so it can follow any failure."""

    @abstractmethod
    def consistent_reads(self) -> AbstractContextManager[None]:
        """Within it, all of a reader's calls see the same commit. Keep it short.

        Raises:
            StaleReadError: They could not. Do them again.
        """

    @abstractmethod
    def close(self) -> None:
        """Let go of the store, and of the right to write. Closing twice does no harm."""


def ended_pages(store: Store) -> Iterator[StoredColumns]:
    """Every ended trial in order, holding only a page of them at a time."""
    after = 0
    while page := store.ended_after(after, TRIALS_PER_PAGE):
        yield page
        after = int(page.ids[-1])


def read_afresh(
    transaction: Callable[[], AbstractContextManager[Opened]], read: Callable[[Opened], T]
) -> T:
    """Call `read` within a reader's transaction, and again for as long as that turns out stale."""
    deadline = None
    while True:
        try:
            with transaction() as opened:
                return read(opened)
        except StaleReadError:
            deadline = deadline or time.monotonic() + _REREAD_SECONDS
            if time.monotonic() >= deadline:
                raise
            time.sleep(_REREAD_PAUSE)
