"""Which Ray is installed, if any, and what it can be used for. Nothing here imports it."""

import re
from importlib.metadata import PackageNotFoundError, version

from cga_service.model.errors import UnavailableError

OLDEST = "2.40"
"""As in pyproject.toml, which has no say where Ray is not a default dependency."""
OLDEST_EMBEDDED = "2.52"
"""The first with tokens. Without one, any user of the machine could run code through our Ray."""
TESTED = "2.61"
"""As in constraints.txt."""

EMBEDDING_REMEDY = f"use the backend 'local', join a running cluster, or install Ray {TESTED}"


def check_release(*, embedded: bool) -> None:
    try:
        installed = version("ray")
    except PackageNotFoundError:
        raise UnavailableError(
            "Ray is not installed",
            remedy="use the backend 'local', or `cga serve` and `cga worker` on several machines, "
            "or `pip install ray` if it is made for this system and this Python",
        ) from None
    if _numbers(installed) < _numbers(OLDEST):
        raise UnavailableError(
            f"Ray {installed} is too old",
            remedy=f"use the backend 'local', or install Ray {OLDEST} or later",
        )
    if embedded and _numbers(installed) < _numbers(OLDEST_EMBEDDED):
        raise UnavailableError(
            f"Ray {installed} cannot be embedded: before {OLDEST_EMBEDDED} it has no token to keep "
            "this machine's other users out",
            remedy=EMBEDDING_REMEDY,
        )


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:2]]
