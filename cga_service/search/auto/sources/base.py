"""What every source of designs has."""

from abc import ABC, abstractmethod
from typing import ClassVar

from cga_service.search.auto.ledger import Proposal
from cga_service.search.auto.search_state import SearchState
from cga_service.search.base import Floats
from cga_service.search.state import Stateful


class Source(Stateful, ABC):
    name: ClassVar[str]
    """In a `Proposal` and in the portfolio."""
    is_local: ClassVar[bool] = False
    """Whether its designs lie where models will be fitted, and so are the more worth keeping."""
    fixed: ClassVar[tuple[str, ...]] = ("state",)

    def __init__(self, state: SearchState) -> None:
        self.state = state

    @abstractmethod
    def propose(self, ticket: int) -> Proposal | None:
        """Nothing passes the turn to another source."""

    def observe(self, ticket: int, proposal: Proposal, outputs: Floats) -> None:
        """Take the result of its own proposal, whose `z` is now what was simulated.

        The archive has it already.
        """

    def forget(self, ticket: int, proposal: Proposal) -> None:
        """Stop waiting for a result."""

    def adopt(self, z: Floats, outputs: Floats, is_best: bool) -> None:
        """Take a result that nobody asked for."""

    @property
    def queued(self) -> int:
        """How many designs it can give before it needs a result, if it is one that waits."""
        return 0
