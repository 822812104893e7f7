"""Log records whose facts are also fields, for a structured formatter to pick up."""

import logging

_logger = logging.getLogger("cga_service.runners")


def note(event: str, message: str, /, **fields: object) -> None:
    _logger.info(message, extra={"event": event, **fields})


def warn(event: str, message: str, /, **fields: object) -> None:
    _logger.warning(message, extra={"event": event, **fields})
