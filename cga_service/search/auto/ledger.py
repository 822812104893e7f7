"""The proposals whose results have not come, and where each came from."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cga_service.search.base import Floats, State
from cga_service.search.state import Record, Stateful, own_names

_MOST_OPEN = 4096  # proposals remembered; the result of an older one is taken as a user's own
# A proposal is given up once this many other results have come, and more for each in flight.
_WAIT, _WAIT_PER_OPEN = 20, 8
_UNSET = 0  # in place of a deadline
_SUBSTITUTED = 1e-6  # a result further than this from its proposal is of another design


@dataclass
class Proposal(Record):
    stored = own_names("source", "z", "note", "y", "payer", "deadline")

    source: str
    """Who takes its result."""
    z: Floats
    note: list[Any] = field(default_factory=list)
    """What that source needs in order to take it."""
    y: Floats | None = None
    """The predicted outputs, if others should count on them meanwhile."""
    payer: str = ""
    """The source whose share it counts for."""
    deadline: int = _UNSET
    """The count of results by which it is given up."""

    def is_of(self, z: Floats) -> bool:
        """Whether a result is of this design. A study may simulate another in its place."""
        return bool(np.abs(self.z - z).max() <= _SUBSTITUTED)


class Ledger(Stateful):
    """A proposal's ticket is its number, as the study counts them too."""

    stored = own_names("proposed", "observed")
    fixed = ("_open",)

    def __init__(self) -> None:
        self._open: dict[int, Proposal] = {}
        self.proposed = self.observed = 0

    def __len__(self) -> int:
        return len(self._open)

    def __iter__(self) -> Iterator[Proposal]:
        return iter(self._open.values())

    def add(self, proposal: Proposal) -> None:
        self._open[self.proposed] = proposal
        self.proposed += 1

    def close(self, ticket: int) -> Proposal | None:
        """Count a result, and return its proposal if that was still awaited."""
        self._set_deadlines()
        self.observed += 1
        return self._open.pop(ticket, None)

    def give_up_all(self) -> None:
        self._open = {}

    def give_up_overdue(self) -> list[tuple[int, Proposal]]:
        """Close the oldest proposals, while they are late or too many. Return them by ticket."""
        given_up = []
        while self._open:
            ticket, oldest = next(iter(self._open.items()))
            is_late = oldest.deadline != _UNSET and oldest.deadline < self.observed
            if not is_late and len(self) <= _MOST_OPEN:
                break
            given_up.append((ticket, self._open.pop(ticket)))
        return given_up

    def _set_deadlines(self) -> None:
        """Only the next result shows how many are in flight: the first of a batch is no sooner."""
        for proposal in reversed(self._open.values()):
            if proposal.deadline != _UNSET:
                break
            proposal.deadline = self.observed + _WAIT_PER_OPEN * (len(self) - 1) + _WAIT

    def save(self) -> State:
        """The positions are one array, since thousands of small ones are slow to store."""
        entries = [[ticket, item.to_state() | {"z": None}] for ticket, item in self._open.items()]
        return {"own": super().save(), "open": entries, "z": np.array([item.z for item in self])}

    def load(self, state: State) -> None:
        super().load(state["own"])
        self._open = {
            ticket: Proposal.from_state(item | {"z": z})
            for (ticket, item), z in zip(state["open"], state["z"], strict=True)
        }
