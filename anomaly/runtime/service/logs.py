"""The service's log, on standard error: a JSON object a line, or text on a terminal."""

import json
import logging
import sys

from anomaly.core.text import printable
from anomaly.core.units import format_time
from anomaly.runtime.service.pipeline import MonitorSettings

_STANDARD = {*vars(logging.makeLogRecord({})), "message"}


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": _time(record), "level": record.levelname.lower(), "event": record.name}
        extra = {key: value for key, value in vars(record).items() if key not in _STANDARD}
        return json.dumps(line | {"message": record.getMessage()} | extra, default=str)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{_time(record)[:19]}Z {record.levelname.lower():7} {printable(record.getMessage())}"


def start_logging(settings: MonitorSettings) -> None:
    """The Kafka clients log every retry, so only `debug` shows them, and then only their warnings."""
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Text() if as_text else _Json())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("anomaly").setLevel(settings.log_level.upper())
    for client in map(logging.getLogger, ("kafka", "quixstreams")):
        client.addHandler(logging.NullHandler())
        client.propagate = settings.log_level == "debug"


def _time(record: logging.LogRecord) -> str:
    return format_time(round(record.created * 1000) * 1_000_000)
