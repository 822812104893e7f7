"""Saying where in a file an error is."""

from collections.abc import Iterator
from contextlib import contextmanager

from cga_service.model.errors import InputError


@contextmanager
def within(place: object) -> Iterator[None]:
    """Lead the message of an `InputError` with a file's, a table's or a row's name."""
    try:
        yield
    except InputError as error:
        text = str(error).removeprefix(f"{place}: ")
        raise type(error)(f"{place}: {text}") from None
