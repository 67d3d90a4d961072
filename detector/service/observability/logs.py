"""Structured logs on standard error, as text or JSON lines, with secrets blanked out."""

import json
import logging
import re
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

_logger = logging.getLogger("jumpwatch")


def log(level: int, message: str, **fields: Any) -> None:
    _logger.log(level, message, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Sequence[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = sorted(secrets, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        fields = {name: self._blank(v) if isinstance(v, str) else v for name, v in fields.items()}
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), self._blank(record.getMessage())
        if self._as_json:
            return json.dumps({"time": time, "level": level, "message": message, **fields})
        pairs = (f"{name}={_quote(value)}" for name, value in fields.items())
        return " ".join([time, level.upper(), message.replace("\n", " "), *pairs])

    def _blank(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


class _ToStandardError(logging.StreamHandler):  # type: ignore[type-arg]
    """Whatever that is at the moment: a progress bar replaces it, to print lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)


def _quote(value: Any) -> str:
    """Text from a feed can neither start a new line nor pose as another field."""
    return str(value) if re.fullmatch(r"[\w.:/-]+", str(value)) else json.dumps(str(value))


def configure_logs(level: str = "info", as_json: bool = False, secrets: Sequence[str] = ()) -> None:
    handler = _ToStandardError()
    handler.setFormatter(_Formatter(as_json, secrets))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(level.upper())
    # aiokafka repeats each connection error many times a second. The worker says it once.
    aiokafka = logging.getLogger("aiokafka")
    aiokafka.setLevel(logging.INFO)
    aiokafka.handlers, aiokafka.propagate = [logging.NullHandler()], level == "debug"
