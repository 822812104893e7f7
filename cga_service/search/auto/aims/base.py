"""What every aim has."""

from abc import ABC, abstractmethod
from typing import ClassVar

from cga_service.search.base import Floats, State
from cga_service.search.state import Record


class Aim(Record, ABC):
    """A function of the objectives `f`, to be minimised. It is a dataclass, to be stored."""

    _kinds: ClassVar[dict[str, type["Aim"]]] = {}

    def __init_subclass__(cls) -> None:
        Aim._kinds[cls.__name__] = cls

    @abstractmethod
    def value(self, f: Floats) -> Floats:
        """For one row of objectives, or for many. NaN if one is missing."""

    @abstractmethod
    def derivatives(self, f: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Hessian."""

    def sequel(self, f: Floats, noise: Floats) -> "Aim | None":
        """Any aim that must follow, once a noisy search has settled at these objectives."""
        return None

    def to_state(self) -> State:
        return {"kind": type(self).__name__, "fields": super().to_state()}

    @classmethod
    def from_state(cls, state: State) -> "Aim":
        return super(Aim, Aim._kinds[state["kind"]]).from_state(state["fields"])
