"""What one request may ask of a server. docs/grpc.md lists these."""

from cga_service.model.errors import InputError

MIB = 2**20

MESSAGE_BYTES = 32 * MIB
OUTCOME_BYTES = 2 * MIB
DEFINITION_BYTES = 2 * MIB
PAGE_BYTES = 3 * MIB
"""A page stays under the 4 MiB that gRPC clients accept by default."""
BATCH = 10_000
VARIABLES = 10_000
OUTPUTS = 10_000
POPULATION_VALUES = 10_000_000
STUDIES = 1000
ATTEMPTS = 20
"""Of one trial, only the latest so many travel. Each may carry a long error."""
LABEL_BYTES = 1000
WAIT_SECONDS = 60.0
WAITERS = 1000
"""Calls that hold a thread while they wait: `Ask` with a wait, and `WatchStudy`."""


class LimitError(InputError):
    """A request is over a limit."""


def check(what: str, amount: int, limit: int) -> None:
    if amount > limit:
        raise LimitError(f"too many {what}: {amount:,}, and the limit is {limit:,}")
