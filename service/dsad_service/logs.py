"""A service's log on standard error: one line per event, as text or JSON, and never a secret."""

import json
import logging
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime


def start_logging(log_format: str, level: str, secrets: Iterable[str | None] = (), **fields: str) -> None:
    """`log_format` is "text" or "json". `fields` stand in every JSON line."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(log_format == "json", [secret for secret in secrets if secret], fields))
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool, secrets: list[str], fields: Mapping[str, str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = secrets
        self._fields = fields

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        time, level = moment.replace("+00:00", "Z"), record.levelname.lower()
        message = self._redact(record.getMessage())
        trace = self._redact(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            line = {"time": time, "level": level, **self._fields, "logger": record.name, "message": message}
            return json.dumps(line | ({"traceback": trace} if trace else {}))
        # A neighbour's words must not forge a line or steer the terminal.
        lines = [f"{time} {level:7} {message}", *(f"    {line}" for line in trace.splitlines())]
        return "\n".join(map(_escaped, lines))

    def _redact(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return text


def _escaped(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
