"""Tells a run to a structlog logger: the app's own, or one that writes a log file."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import msgspec

from headcount.logs.reader import Step
from headcount.logs.sink import Sink
from headcount.logs.start import start_record
from headcount.protocols.errors import RunError
from headcount.runs.options import Options
from headcount.runs.plan import Plan
from headcount.runs.verdict import Verdict
from headcount.scheduler.engine import Interaction, Listener


class Recorder(Listener[Any]):
    """Entering it writes the start record, unless the run is a resumed one."""

    def __init__(self, plan: Plan, logger: Any, *, is_resumed: bool = False) -> None:
        self._plan = plan
        self._logger = logger
        self._is_resumed = is_resumed

    def __enter__(self) -> Self:
        if not self._is_resumed:
            try:
                self._logger.info("start", **start_record(self._plan))
                self._flush()
            except BaseException:
                self.__exit__()
                raise
        return self

    def hear(self, interactions: Sequence[Interaction[Any]]) -> None:
        for record in self._records(interactions):
            fields = msgspec.to_builtins(record)
            self._logger.debug(fields.pop("event"), **fields)

    def _records(self, interactions: Sequence[Interaction[Any]]) -> Iterator[Step]:
        changes = self._plan.rules.layout.changes
        for step, a, b, u, v, next_u, next_v, fault, forced in interactions:
            u, v = changes(u, next_u), changes(v, next_v)
            yield Step("interaction", step, a, b, u, v, fault, forced)

    def end(self, verdict: Verdict, steps: int, overshot: bool) -> None:
        """`overshot`: the run may have been over at an earlier step."""
        marks = {key: it for key, it in (("reason", verdict.reason), ("overshot", overshot)) if it}
        self._logger.info("end", status=verdict.status, steps=steps, output=verdict.output, **marks)
        self._flush()

    def _flush(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        pass


class FileRecorder(Recorder):
    def __init__(self, plan: Plan, sink: Sink, *, is_resumed: bool = False) -> None:
        from headcount.logs.lines import Lines, json_lines_logger

        self._sink = sink
        self._lines = Lines()
        super().__init__(plan, json_lines_logger(self._lines), is_resumed=is_resumed)

    def hear(self, interactions: Sequence[Interaction[Any]]) -> None:
        try:
            self._logger.debug_each(self._records(interactions))
        except ValueError as error:
            self._flush()
            self._sink.give_up(
                RunError(
                    "a state holds a number of more digits than Python will write "
                    f"({sys.get_int_max_str_digits():,}), so the log stops before that step. "
                    "Bound the field, or run without a log."
                ),
                error,
            )
        self._flush()

    def _flush(self) -> None:
        self._sink.write(self._lines.take())

    def __exit__(self, *_: object) -> None:
        self._sink.close()


def recorders_for(plan: Plan, options: Options) -> list[Callable[[], Recorder]]:
    recorders: list[Callable[[], Recorder]] = []
    if (path := options.get("log")) is not None:
        overwrite = options.get("overwrite", False)
        recorders.append(lambda: FileRecorder(plan, Sink.create(path, overwrite=overwrite)))
    if (logger := options.get("logger")) is not None:
        recorders.append(lambda: Recorder(plan, logger.bind()))
    return recorders
