"""The built-in problems: whatever installed packages offer through the entry-point group."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from cga_service.model.errors import InputError, NotFoundError
from cga_service.model.spec import unknown
from cga_service.simulators.base import BuiltinProblem

_GROUP = "cga_service.problems"


def builtin_names() -> list[str]:
    """Their names, sorted. None of them is imported."""
    return sorted(_entries())


def builtin(name: str) -> BuiltinProblem:
    if name not in _entries():
        raise NotFoundError(unknown("problem", name, builtin_names()))
    entry = _entries()[name]
    try:
        problem = entry.load()
    except Exception as error:
        raise InputError(f"problem {name!r}: {entry.value} cannot be loaded: {error}") from error
    if not isinstance(problem, BuiltinProblem):
        raise InputError(f"problem {name!r}: {entry.value} is not a BuiltinProblem")
    return problem


@cache
def _entries() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=_GROUP)}
