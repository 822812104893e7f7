"""What every study offers, whether it is in this process, in an actor or behind a server."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, Unpack

import numpy as np

from cga_service.model.errors import ConflictError, InputError, NotFoundError, brief
from cga_service.model.explanation import Explanation
from cga_service.model.options import OptionArguments, Options
from cga_service.model.problem import Design, Problem
from cga_service.model.spec import is_number
from cga_service.model.trial import Estimate, Outcome, Receipt, Status, StopReason, Trial
from cga_service.study.description import Start, StudyDescription
from cga_service.study.outputs import storable

if TYPE_CHECKING:
    import pandas


_REFUSALS = {"conflict": ConflictError, "unknown": NotFoundError, "invalid": InputError}
_TRIALS_PER_PAGE = 2000


class Ask(NamedTuple):
    """The arguments of `ask`, to go with a tell."""

    n: int = 1
    worker: str = ""
    request_id: str | None = None
    lease: float | None = None
    model: str | None = None
    """The one that the worker simulates. By default the study's."""
    design: Design | None = None
    """To be handed out in place of the search's own, at no cost, unless it has a result."""

    def of(self, study: "WorkerPort") -> list[Trial]:
        return study.settle_and_ask([], self)[1] or []


class WorkerPort(Protocol):
    """All that a worker needs of a study. `BaseStudy` says what each does."""

    @property
    def name(self) -> str: ...
    @property
    def problem(self) -> Problem: ...
    @property
    def batch_size(self) -> int: ...
    @property
    def finished(self) -> bool: ...
    def settle(self, outcomes: Sequence[Outcome]) -> list[Receipt]: ...
    def settle_and_ask(
        self, outcomes: Sequence[Outcome], ask: Ask
    ) -> tuple[list[Receipt], list[Trial] | None]: ...
    def heartbeat(self, ids: Iterable[int]) -> list[int]: ...
    def record_control(self, worker: str, error: str | None) -> list[int]: ...
    def status(self) -> Status: ...
    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]: ...


class BaseStudy(ABC):
    """A transport forwards the abstract methods to the one `Study`. The rest follow from them."""

    name: str
    problem: Problem

    @property
    @abstractmethod
    def options(self) -> Options:
        """The budget, the seed and the other settings, as they are now."""

    @property
    @abstractmethod
    def algorithm(self) -> dict[str, Any]:
        """The algorithm's settings, with every default spelled out."""

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """How many designs a vectorised simulator should ask for next."""

    @abstractmethod
    def ask(
        self,
        n: int = 1,
        *,
        worker: str = "",
        request_id: str | None = None,
        lease: float | None = None,
    ) -> list[Trial]:
        """Hand out up to `n` trials.

        With a `lease`, a trial is handed out again after that many seconds without a heartbeat.
        The same `request_id` again returns those of its trials that it still holds, and no others.
        """

    @abstractmethod
    def settle(self, outcomes: Sequence[Outcome], *, atomic: bool = False) -> list[Receipt]:
        """Record outcomes in one commit, and answer each.

        If `atomic`, one refusal leaves all unrecorded, and only the refusals are returned.
        """

    @abstractmethod
    def retry(self, ids: Iterable[int] | None = None) -> list[int]:
        """Have failed trials simulated again, by default all of them. Return their ids.

        Each is pending again under its id, its budget is given back, and the search forgets the
        failure. A trial that is pending already is passed over.
        """

    @abstractmethod
    def record_control(self, worker: str, error: str | None) -> list[int]:
        """Take what came of the control that a receipt named: why it failed, or `None`.

        If it failed, the recent failures were the machine's. They are given back as by `retry`,
        and their ids returned.
        """

    @abstractmethod
    def heartbeat(self, ids: Iterable[int]) -> list[int]:
        """Renew these trials' leases. Return the ids that are no longer open."""

    @abstractmethod
    def add(self, starts: Iterable[Start]) -> None:
        """Take starting designs. Those without a result are handed out next.

        Known results cost no budget. A design that the study already has is passed over or, if it
        simulates repeats, a result that it already has.
        """

    @abstractmethod
    def status(self) -> Status:
        """The counts, the best trial and the running ones."""

    @abstractmethod
    def trials(self, *, after: int = 0, limit: int | None = None) -> list[Trial]:
        """The trials with ids above `after`, in order; at most `limit` of them."""

    @abstractmethod
    def read_front(self) -> list[Trial]:
        """`front`, of a study that has several objectives."""

    @abstractmethod
    def explain(self) -> Explanation:
        """A verdict, each limit's price and what matters, from the trials so far.

        It simulates nothing, and changes nothing.
        """

    @abstractmethod
    def stop(self) -> None:
        """Hand out nothing more. Results of running trials are still accepted."""

    @abstractmethod
    def resume(self, **options: Unpack[OptionArguments]) -> None:
        """Change limits, such as the budget, and carry on if they allow it. Undoes `stop`."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the store or the connection. The study itself is not stopped."""

    @abstractmethod
    def settle_and_ask(
        self, outcomes: Sequence[Outcome], ask: Ask, *, atomic: bool = False
    ) -> tuple[list[Receipt], list[Trial] | None]:
        """`settle` and then, if `may_ask_after` its receipts, `ask`. If not, the trials are `None`.

        Both take one round trip and one commit.

        Raises:
            ConflictError: The study takes no worker with this model. If there are outcomes, they
                are recorded instead, and the trials are `None`.
        """

    def tell_and_ask(
        self,
        results: Mapping[int, Mapping[str, Any]],
        n: int = 1,
        *,
        worker: str = "",
        request_id: str | None = None,
        lease: float | None = None,
    ) -> list[Trial]:
        """`tell_many` and then `ask`, in one commit. After a refusal nothing is handed out."""
        outcomes = [Outcome(key, "complete", _table(item)) for key, item in results.items()]
        ask = Ask(n, worker, request_id, lease)
        if not outcomes:
            return ask.of(self)
        receipts, trials = self.settle_and_ask(outcomes, ask, atomic=True)
        _raise_refusal(receipts)
        return trials or []

    def tell(self, trial_id: int, outputs: Mapping[str, Any]) -> None:
        """Record a trial's outputs. When this returns, a stored study has them on disk."""
        self._record([Outcome(trial_id, "complete", _table(outputs))])

    def tell_many(self, results: Mapping[int, Mapping[str, Any]]) -> None:
        """Record several trials' outputs in one commit: all of them, or on a refusal none."""
        self._record([Outcome(key, "complete", _table(item)) for key, item in results.items()])

    def fail(self, trial_id: int, error: str = "failed", *, transient: bool = False) -> None:
        """Record that a design cannot be simulated. After its `retries`, that costs budget.

        A `transient` fault is the machine's: the trial is handed out again, at no cost.
        """
        self._record([Outcome(trial_id, "transient" if transient else "failed", error=str(error))])

    def reject(self, trial_id: int, reason: str = "rejected") -> None:
        """Rule a design out without simulating it. It costs no budget."""
        self._record([Outcome(trial_id, "rejected", error=str(reason))])

    @property
    def description(self) -> StudyDescription:
        """The study's name, problem, algorithm and options, as one value."""
        return StudyDescription(self.problem, self.algorithm, self.options, self.name)

    @property
    def best(self) -> Trial | None:
        """The best feasible trial, or else the least violating one.

        With several objectives, the best is the recommended compromise: the member of the front
        whose worst objective is best, with each scaled by its range on the front.
        """
        return self.status().best

    @property
    def front(self) -> list[Trial]:
        """Every feasible trial that no other dominates, the best in the first objective first.

        With one objective that is `[best]`. It is empty while nothing is feasible. A noisy study's
        has a typical trial of each such design that is confirmed, with the design's `estimate`.
        """
        if self.problem.has_several_objectives:
            return self.read_front()
        return front_of_one(self.best)

    @property
    def estimate(self) -> Estimate | None:
        """The best design's means, standard errors and count of trials, if the study is noisy."""
        return self.status().estimate

    @property
    def evaluations(self) -> int:
        return self.status().evaluations

    @property
    def stop_reason(self) -> StopReason | None:
        return self.status().stop_reason

    @property
    def finished(self) -> bool:
        return self.stop_reason is not None

    def iter_trials(self) -> Iterator[Trial]:
        """Every trial in order, holding only a page of them at a time."""
        after = 0
        while page := self.trials(after=after, limit=_TRIALS_PER_PAGE):
            yield from page
            after = page[-1].id

    def to_dataframe(self) -> "pandas.DataFrame":
        """One row per trial, with the columns of `cga export`. Needs pandas."""
        from cga_service.study.tables.frame import to_dataframe

        return to_dataframe(self.problem, self.iter_trials())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _record(self, outcomes: list[Outcome]) -> None:
        _raise_refusal(self.settle(outcomes, atomic=True))


def may_ask_after(receipts: Iterable[Receipt], atomic: bool) -> bool:
    """Not if the worker first has an outcome to mend or a control to try."""
    stopping = _REFUSALS if atomic else ("invalid",)
    return not any(receipt.control or receipt.status in stopping for receipt in receipts)


def _raise_refusal(receipts: Iterable[Receipt]) -> None:
    for receipt in receipts:
        if receipt.status in _REFUSALS:
            raise _REFUSALS[receipt.status](receipt.message)


def check_count(n: object) -> int:
    if not isinstance(n, int | np.integer) or isinstance(n, bool) or n < 0:
        raise InputError(f"the number of trials must be a whole number, 0 or more, not {brief(n)}")
    return int(n)


def check_terms(
    worker: str, request: str | None, seconds: float | None
) -> tuple[str, str | None, float | None]:
    if seconds is not None and not (is_number(seconds) and 0 < seconds < math.inf):
        raise InputError(f"a lease must be a number of seconds above 0, not {seconds!r}")
    return storable(worker), storable(request) if request else None, seconds and float(seconds)


def check_page(after: int, limit: int | None) -> tuple[int, int | None]:
    """The arguments of `trials`, checked, and within what a store can count."""
    for name, value in (("after", after), ("limit", limit or 0)):
        if not isinstance(value, Integral) or int(value) < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return min(int(after), 2**62), None if limit is None else min(int(limit), 2**62)


def check_ids(ids: Iterable[int] | None) -> list[int] | None:
    """The argument of `retry`, checked, with each id once."""
    if ids is None:
        return None
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        raise InputError(f"trials' ids come in a list, and {ids!r:.80} is not one")
    checked: list[int] = []
    for key in ids:
        if not isinstance(key, Integral) or isinstance(key, bool):
            raise InputError(f"a trial's id is a whole number, not {key!r:.80}")
        if not 0 < int(key) < 2**63:
            raise NotFoundError(f"there is no trial {key}")
        checked.append(int(key))
    return sorted(set(checked))


def _table(outputs: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(outputs, Mapping):
        raise InputError(f"outputs must map names to values, and {outputs!r:.80} does not")
    return dict(outputs)


def front_of_one(best: Trial | None) -> list[Trial]:
    """The front of a study with one objective."""
    return [best] if best and best.feasible else []
