"""A structlog logger of our own that makes JSON Lines. It leaves structlog's settings alone."""

import json
from collections.abc import Callable, Iterable, MutableMapping
from typing import Any

import msgspec
import structlog

_encode = msgspec.json.Encoder().encode


class Lines:
    """What structlog calls the wrapped logger: it takes rendered records."""

    def __init__(self) -> None:
        self._lines: list[bytes] = []
        self.info = self.debug = self._lines.append

    def take(self) -> bytes:
        self._lines.append(b"")
        data = b"\n".join(self._lines)
        self._lines.clear()
        return data


def render(_logger: object, method: str, record: MutableMapping[str, Any]) -> bytes:
    if method == "debug":
        return _encode(record["event"])
    # Only these records hold users' text. The standard library can write any of it, in ASCII.
    return json.dumps({"event": record.pop("event"), **record}, separators=(",", ":")).encode()


class RecordLogger(structlog.BoundLoggerBase):
    def info(self, event: str, **fields: Any) -> None:
        self._proxy_to_logger("info", event, **fields)

    def debug_each(self, records: Iterable[msgspec.Struct]) -> None:
        """Log each record as an event of its own: structlog takes any object for one.

        As keywords, its fields would be copied again and again on their way to `render`.
        """
        process: Callable[..., Any] = self._process_event
        write = self._logger.debug
        for record in records:
            write(process("debug", record, {})[0][0])


def json_lines_logger(lines: Lines) -> RecordLogger:
    return RecordLogger(lines, [render], {})
