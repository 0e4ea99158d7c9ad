"""Writes a run's records to a structlog logger: the app's own, or one that makes JSON Lines."""

import json
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from typing import Any

import msgspec
import structlog

from headcount.logs.reader import Step
from headcount.logs.replay import change_record
from headcount.logs.start import start_record
from headcount.plans.plan import Plan
from headcount.plans.verdict import Verdict
from headcount.scheduler.engine import ChangeMade, Interaction, Listener

_encode = msgspec.json.Encoder().encode


class Recorder(Listener[Any]):
    """Logs each interaction at level debug, and all else at level info."""

    def __init__(self, plan: Plan, logger: Any) -> None:
        self._plan = plan
        self._logger = logger

    def start(self) -> None:
        self._logger.info("start", **start_record(self._plan))

    def on_interactions(self, interactions: Sequence[Interaction[Any]]) -> None:
        for record in self._records(interactions):
            fields = msgspec.to_builtins(record)
            self._logger.debug(fields.pop("event"), **fields)

    def _records(self, interactions: Sequence[Interaction[Any]]) -> Iterator[Step]:
        changes = self._plan.rules.layout.changes
        for step, a, b, u, v, next_u, next_v, fault, forced in interactions:
            u, v = changes(u, next_u), changes(v, next_v)
            yield Step("interaction", step, a, b, u, v, fault, forced)

    def on_change(self, change: ChangeMade[Any]) -> None:
        fields = msgspec.to_builtins(change_record(self._plan, change))
        self._logger.info(fields.pop("event"), **fields)

    def on_settled(self, step: int) -> None:
        self._logger.info("settled", step=step)

    def end(self, verdict: Verdict, steps: int, overshot: bool) -> None:
        """`overshot`: the run may have been over at an earlier step."""
        status, output = verdict.status.value, verdict.output
        marks = {key: it for key, it in (("reason", verdict.reason), ("overshot", overshot)) if it}
        self._logger.info("end", status=status, steps=steps, output=output, **marks)


class JsonLinesRecorder(Recorder):
    """Renders the records into `lines`, through a logger that ignores structlog's settings."""

    def __init__(self, plan: Plan) -> None:
        self.lines = Lines()
        super().__init__(plan, _RecordLogger(self.lines, [_render], {}))

    def on_interactions(self, interactions: Sequence[Interaction[Any]]) -> None:
        """Raises `ValueError` at an integer that is too long to write."""
        self._logger.debug_each(self._records(interactions))


class Lines:
    """What structlog calls the wrapped logger: it takes rendered records."""

    def __init__(self) -> None:
        self._lines: list[bytes] = []
        self.info = self.debug = self._lines.append

    def __len__(self) -> int:
        return len(self._lines)

    def take(self) -> bytes:
        """The lines since the last call."""
        self._lines.append(b"")
        data = b"\n".join(self._lines)
        self._lines.clear()
        return data


def _render(_logger: object, method: str, record: MutableMapping[str, Any]) -> bytes:
    if method == "debug":
        return _encode(record["event"])
    # Only these records hold users' text. The standard library can write any of it, in ASCII.
    return json.dumps({"event": record.pop("event"), **record}, separators=(",", ":")).encode()


class _RecordLogger(structlog.BoundLoggerBase):
    def info(self, event: str, **fields: Any) -> None:
        self._proxy_to_logger("info", event, **fields)

    def debug_each(self, records: Iterable[msgspec.Struct]) -> None:
        """Log each record as an event of its own: structlog takes any object for one.

        As keywords, its fields would be copied again and again on their way to `_render`.
        """
        process: Callable[..., Any] = self._process_event
        write = self._logger.debug
        for record in records:
            write(process("debug", record, {})[0][0])
