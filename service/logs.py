"""One line on standard error for each record, as text or JSON."""

import logging
import sys

from pythonjsonlogger.json import JsonFormatter

from service.text import printable

# Below a warning these libraries log whole URLs, which can hold a token or a webhook's secret.
_DISCREET = ("uvicorn", "httpx", "httpcore", "websockets", "redis", "numba")


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return printable(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        # An indented traceback cannot pass for records of its own, whatever text it quotes.
        return "\n    ".join(map(printable, super().format(record).split("\n")))


def configure_logging(level: str, *, as_json: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    if as_json:
        renamed = {"levelname": "level", "name": "logger", "exc_info": "exception"}
        fields = ["levelname", "name", "process", "message"]
        handler.setFormatter(JsonFormatter(fields, rename_fields=renamed, timestamp="time"))
    else:
        handler.setFormatter(_TextFormatter("%(asctime)s %(levelname)-7s %(message)s"))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _DISCREET:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
