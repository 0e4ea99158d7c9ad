"""Reads a log record by record, as far as it is whole."""

import gzip
import io
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal, Self, TypeAlias, TypeVar, cast

import msgspec

from headcount.logs.start import check_format
from headcount.plans.values import FilePath
from headcount.protocols.errors import InputError

MAX_START_BYTES = 2**31
MAX_RECORD_BYTES = 2**22

_GZIP_MAGIC = b"\x1f\x8b"
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
#: How some files that are taken for logs begin.
_LOOK_ALIKES = {
    (b"\xff\xfe", b"\xfe\xff", b"{\0", b"\0{"): "It is UTF-16 text. Save a log as UTF-8.",
    (b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "It is packed, and not by gzip. Unpack it first.",
    (b"PK",): "It is a zip archive, to unpack first, or a checkpoint, for headcount resume.",
}

#: A field's value: an int or a bool, unless the start record says that states are named.
if TYPE_CHECKING:
    import typing_extensions

    V = typing_extensions.TypeVar("V", default=Any)
else:
    V = TypeVar("V")
_PAIR = msgspec.Meta(min_length=2, max_length=2)


class Step(msgspec.Struct, Generic[V], gc=False, omit_defaults=True):
    event: Literal["interaction"]
    step: int
    initiator: int
    responder: int
    u: dict[str, Annotated[list[V], _PAIR]]
    v: dict[str, Annotated[list[V], _PAIR]]
    fault: str | None = None
    forced: bool = False


class ChangeRecord(msgspec.Struct, Generic[V], omit_defaults=True):
    event: Literal["change"]
    step: int
    change: str
    agent: int
    node: int | str
    other_agent: int | None = None
    other: int | str | None = None
    live: bool = False
    #: Each agent that lost a link, with the fields that changed when it was told.
    told: list[tuple[int, dict[str, Annotated[list[V], _PAIR]]]] = []


class Settled(msgspec.Struct):
    event: Literal["settled"]
    step: int


Record: TypeAlias = Step | ChangeRecord | Settled


class End(msgspec.Struct, omit_defaults=True):
    event: Literal["end"]
    status: str
    steps: int
    output: bool | int | float | str | None
    reason: str | None = None
    overshot: bool = False


class DamagedLog(InputError):
    def __init__(self, name: str, line: int, problem: str) -> None:
        super().__init__(f"{name}, line {line:,}: {problem}.")
        self.line = line
        self.problem = problem


class Log:
    """Iterating gives the records after the start. Then `end` is the end record, if any."""

    def __init__(self, path: FilePath) -> None:
        self.name = os.fspath(path)
        self.end: End | None = None
        self.line = 1
        #: How many bytes, uncompressed, lead up to the end of the last whole record before the end.
        self.sound_bytes = 0
        self.lacks_last_newline = False
        with ExitStack() as stack:
            try:
                raw = stack.enter_context(open(self.name, "rb"))
                self.is_compressed = raw.peek(2)[:2] == _GZIP_MAGIC
            except (OSError, ValueError) as error:
                reason = getattr(error, "strerror", error)
                raise InputError(f"cannot read {self.name}: {reason}.") from None
            self._file: io.BufferedIOBase = raw
            if self.is_compressed:
                self._file = stack.enter_context(gzip.GzipFile(fileobj=raw))
            self.start = self._read_start()
            self._close = stack.pop_all().close
        #: By agent, as of the latest record.
        self.names: list[Any] = list(self.start["nodes"])
        self._values: Any = Any if self.start.get("named_states") else bool | int

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def _read_start(self) -> dict[str, Any]:
        line, start = b"", None
        with self._reading():
            # A short look first, so that a huge file of another kind is not read whole.
            line = self._file.readline(4096)
            if line.removeprefix(_BYTE_ORDER_MARK).lstrip().startswith(b"{"):
                line += b"" if line.endswith(b"\n") else self._file.readline(MAX_START_BYTES)
                start = _parse(line)
        if start is None or start.get("event") != "start":
            raise InputError(f"{self.name} is not a headcount log. {_what_else(line)}")
        check_format(self.name, start.get("format"))
        if not isinstance(start.get("nodes"), list):
            raise DamagedLog(self.name, 1, "the start record lists no nodes")
        self.sound_bytes, self.lacks_last_newline = len(line), not line.endswith(b"\n")
        return start

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except EOFError:  # A run that was killed leaves its gzip stream unfinished.
            pass
        except (OSError, zlib.error) as error:
            raise DamagedLog(self.name, self.line, f"cannot read on: {error}") from None

    def __iter__(self) -> Iterator[Record]:
        decode, agents, offset = (
            msgspec.json.Decoder(_of_values(Step, self._values)).decode,
            len(self.names),
            self.sound_bytes,
        )
        with self._reading():
            for line in iter(partial(self._file.readline, MAX_RECORD_BYTES), b""):
                self.line += 1
                offset += len(line)
                try:
                    step = decode(line)
                except (ValueError, RecursionError) as error:
                    # The departure of a hub lists all its neighbours.
                    if line[-1] != 10 and b'"change"' in line[:40]:
                        line += (rest := self._file.readline(MAX_START_BYTES))
                        offset += len(rest)
                    if other := self._read_other(line, error):
                        self.sound_bytes, self.lacks_last_newline = offset, line[-1] != 10
                        agents = len(self.names)
                        yield other
                    continue
                if self.end:
                    raise DamagedLog(self.name, self.line, "an interaction follows the end record")
                if not (0 <= step.initiator < agents and 0 <= step.responder < agents):
                    problem = f"the agents are numbered from 0 to {agents - 1}"
                    raise DamagedLog(self.name, self.line, problem)
                self.sound_bytes, self.lacks_last_newline = offset, line[-1] != 10
                yield step

    def _read_other(self, line: bytes, error: Exception) -> ChangeRecord | Settled | None:
        record = _parse(line)
        if record is None:
            is_cut_off = not line.endswith(b"\n") and len(line) != MAX_RECORD_BYTES
            if line.strip() and not is_cut_off:
                raise DamagedLog(self.name, self.line, "this is not a JSON record")
        elif record.get("event") == "end" and not self.end:
            try:
                self.end = msgspec.convert(record, End)
            except msgspec.ValidationError as invalid:
                raise DamagedLog(self.name, self.line, f"bad end record: {invalid}") from None
        elif record.get("event") in ("start", "end"):
            raise DamagedLog(self.name, self.line, f"a second {record['event']} record")
        elif record.get("event") in ("interaction", None):
            raise DamagedLog(self.name, self.line, f"bad interaction record: {error}")
        elif record.get("event") in ("change", "settled"):
            return self._read_change(record)
        return None

    def _read_change(self, fields: dict[str, Any]) -> ChangeRecord | Settled | None:
        try:
            kind = (
                Settled if fields["event"] == "settled" else _of_values(ChangeRecord, self._values)
            )
            record: Any = msgspec.convert(fields, kind)
        except msgspec.ValidationError as invalid:
            if self.start["format"] == 1:
                return None  # There, it may be an event of someone's own.
            raise DamagedLog(
                self.name, self.line, f"bad {fields['event']} record: {invalid}"
            ) from None
        if self.end:
            raise DamagedLog(self.name, self.line, "a change follows the end record")
        if isinstance(record, Settled):
            return record
        if record.change == "join" and 0 <= record.agent <= len(self.names):
            self.names[record.agent : record.agent + 1] = [record.node]
        agents = record.agent, record.other_agent or 0, *(agent for agent, _ in record.told)
        if not all(0 <= agent < len(self.names) for agent in agents):
            problem = f"the agents are numbered from 0 to {len(self.names) - 1}"
            raise DamagedLog(self.name, self.line, problem)
        return cast(ChangeRecord, record)


def _of_values(record: Any, values: Any) -> Any:
    return record[values]


def _what_else(line: bytes) -> str:
    for openings, hint in _LOOK_ALIKES.items():
        if line.startswith(openings):
            return hint
    found = "Its first line is not a whole start record." if line else "It holds no record."
    return f"{found} Write a log with: headcount run GRAPH --log FILE"


def _parse(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
