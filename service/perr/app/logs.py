"""Logs as one JSON object a line, on standard error.

The text of an exception or a warning may quote a patient's record, so only its type and place are logged.
"""

import json
import logging
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

_context: ContextVar[dict[str, object] | None] = ContextVar("log_context", default=None)
_logger = logging.getLogger("perr")


def current_context() -> dict[str, object]:
    return _context.get() or {}


@contextmanager
def log_context(**fields: object) -> Iterator[None]:
    """Add these fields, such as `request_id` or `job_id`, to every line logged inside."""
    token = _context.set(current_context() | fields)
    try:
        yield
    finally:
        _context.reset(token)


def log(message: str, *, level: int = logging.INFO, **fields: object) -> None:
    _logger.log(level, message, extra={"fields": fields})


def log_error(message: str, error: BaseException) -> None:
    _logger.error(message, exc_info=error)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage().strip(),
            **current_context(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and (error := record.exc_info[1]):
            frames = traceback.extract_tb(error.__traceback__)
            line["error"] = f"{type(error).__module__}.{type(error).__qualname__}"
            line["traceback"] = [f"{frame.filename}:{frame.lineno} in {frame.name}" for frame in frames]
        return json.dumps(line, default=str)


def _log_warning(_text: object, category: type[Warning], filename: str, lineno: int, *_: object) -> None:
    log("Python warning", level=logging.WARNING, category=category.__name__, place=f"{filename}:{lineno}")


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    # Libraries stay at warning whatever the setting: their debug lines quote data.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(level.upper())
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)  # It quotes the bytes it trips on.
    warnings.showwarning = _log_warning  # type: ignore[assignment]
