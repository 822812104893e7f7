"""The log of `run`, `serve` and `worker` on standard error: lines for people, or JSON Lines."""

import json
import logging
import math
import sys
import warnings
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, Any

import typer

from cga_service.cli.terminal import printable

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class Format(StrEnum):
    text = "text"
    json = "json"


LogFormat = Annotated[
    Format,
    typer.Option(
        "--log-format", envvar="CGA_LOG_FORMAT", help="Log as text, or as a JSON object a line."
    ),
]


def configure_logs(form: Format, level: int = logging.INFO) -> None:
    """Send the library's log, and Python's warnings, to standard error."""
    handler = _Handler()
    handler.setFormatter(_Json() if form == Format.json else _Text())
    logger = logging.getLogger("cga_service")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(level)
    warnings.showwarning = lambda message, *_, **__: logger.warning("%s", message)


def logs_are_json() -> bool:
    handlers = logging.getLogger("cga_service").handlers
    return any(isinstance(handler.formatter, _Json) for handler in handlers)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:  # to sys.stderr as it is now, which a progress bar replaces
            sys.stderr.write(f"{self.format(record)}\n")
            sys.stderr.flush()
        except Exception:
            self.handleError(record)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        # Indented, so that a worker's text cannot pass for a line of the log.
        text = printable(super().format(record)).replace("\n", "\n    ")
        return f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {level}{text}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, Any] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        for key, value in vars(record).items():
            if key not in _STANDARD and not key.startswith("_"):  # Ray adds one of its own
                line.setdefault(key, _finite(value))
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def _finite(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, and only texts as keys."""
    if isinstance(value, dict):
        return {str(key): _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
