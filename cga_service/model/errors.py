"""Every error that the library raises on purpose, the same locally and remotely."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Self


class Error(Exception):
    """The base of every deliberate error. Its message is its places, its reason and its remedy.

    A layer that knows more, or that offers another remedy, changes a field with `at`,
    `with_remedy` or `like`. None edits the message.
    """

    def __init__(self, *args: object, place: object = None, remedy: str = "") -> None:
        super().__init__(*args)
        self.reason = str(Exception(*args))
        """What is wrong."""
        self.places: tuple[str, ...] = () if place is None else (str(place),)
        """Where, from the outside in: a file, a table in it, a row."""
        self.remedy = remedy
        """What the user can do about it, if that needs saying."""
        if self.places or remedy:  # otherwise `args` stay as given, as in any exception
            self._compose()

    def at(self, place: object) -> Self:
        """This error, as found within `place`. A place is not named twice in a row."""
        placed = copy(self)
        if self.places[:1] != (str(place),):
            placed.places = (str(place), *self.places)
        return placed._compose()

    def with_remedy(self, remedy: str) -> Self:
        reworded = copy(self)
        reworded.remedy = remedy
        return reworded._compose()

    @classmethod
    def like(cls, other: "Error", *, places: tuple[str, ...] | None = None) -> Self:
        """An error of this kind that says what `other` does, at its places or at these."""
        error = cls(other.reason, remedy=other.remedy)
        error.places = other.places if places is None else places
        return error._compose()

    def _compose(self) -> Self:
        message = ": ".join((*self.places, self.reason))
        self.args = (f"{message}; {self.remedy}" if self.remedy else message,)
        return self


class InputError(Error, ValueError):
    """A problem, a setting, a file or a told value is wrong. Nothing was changed."""


class NotFoundError(InputError):
    """There is no such trial, study or store."""


class ConflictError(InputError):
    """The call contradicts what is already recorded. Nothing was changed."""


class StoreError(Error):
    """The store cannot be opened or written. What it had acknowledged is intact."""


class SimulatorError(Error):
    """The simulator cannot run, or every one of its first trials failed."""


class TransientError(Error):
    """For a simulator to raise: the fault is the machine's, and says nothing of the design."""


class UnavailableError(Error):
    """A server or a cluster cannot be reached, or lacks what was asked of it."""


@contextmanager
def within(place: object) -> Iterator[None]:
    """Add a file's, a table's or a row's name to the places of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise error.at(place) from None


def brief(value: object) -> str:
    """The start of a user's value, for a refusal. Python cannot print every value."""
    try:
        return f"{value!r:.80}"
    except (RecursionError, ValueError):
        return f"a value too large to show ({type(value).__name__})"
