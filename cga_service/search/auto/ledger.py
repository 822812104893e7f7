"""The proposals whose results have not come, and where each came from."""

from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cga_service.search.base import Floats, State
from cga_service.search.state import Record, Stateful, own_names

_MOST_OPEN = 4096  # proposals remembered; the result of an older one is taken as a user's own
# A proposal is given up once this many other results have come, and more for each in flight.
_WAIT, _WAIT_PER_OPEN = 20, 8
_SUBSTITUTED = 1e-6  # a result further than this from its proposal is of another design

Origin = TypeVar("Origin", bound=Record)


class Proposal(NamedTuple, Generic[Origin]):
    x: Floats
    origin: Origin
    """Who proposed it, and what they need in order to take its result."""
    deadline: int
    """The count of results by which it is given up."""

    def is_of(self, x: Floats) -> bool:
        """Whether a result is of this design. A study may simulate another in its place."""
        return bool(np.abs(self.x - x).max() <= _SUBSTITUTED)


class Ledger(Stateful, Generic[Origin]):
    """A proposal's ticket is its number, as the study counts them too."""

    stored = own_names("proposed", "observed")
    fixed = ("_kind", "_open")

    def __init__(self, kind: type[Origin]) -> None:
        self._kind = kind
        self._open: dict[int, Proposal[Origin]] = {}
        self.proposed = self.observed = 0

    def __len__(self) -> int:
        return len(self._open)

    def __iter__(self) -> Iterator[Proposal[Origin]]:
        return iter(self._open.values())

    def add(self, x: Floats, origin: Origin) -> None:
        deadline = self.observed + _WAIT_PER_OPEN * len(self) + _WAIT
        self._open[self.proposed] = Proposal(x, origin, deadline)
        self.proposed += 1

    def close(self, ticket: int) -> Proposal[Origin] | None:
        """Count a result, and return its proposal if that was still awaited."""
        self.observed += 1
        return self._open.pop(ticket, None)

    def give_up_overdue(self) -> list[tuple[int, Origin]]:
        """Close the oldest proposals, while they are late or too many. Return them by ticket."""
        given_up = []
        while self._open:
            ticket, oldest = next(iter(self._open.items()))
            if oldest.deadline >= self.observed and len(self) <= _MOST_OPEN:
                break
            given_up.append((ticket, self._open.pop(ticket).origin))
        return given_up

    def save(self) -> State:
        entries = [[ticket, p.origin.to_state(), p.deadline] for ticket, p in self._open.items()]
        return {"own": super().save(), "open": entries, "x": np.array([p.x for p in self])}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self._open = {
            ticket: Proposal(x.copy(), self._kind.from_state(origin), deadline)
            for (ticket, origin, deadline), x in zip(state["open"], state["x"], strict=True)
        }
