"""The log file. Each batch of lines reaches the system at once, so `kill -9` costs no record."""

import os
import shlex
import stat
import sys
import zlib
from contextlib import suppress
from io import FileIO
from typing import NoReturn, Self

from headcount.protocols.errors import InputError, RunError
from headcount.runs.options import FilePath

_GZIP_FRAMING = 31
_QUICK = 1
_OTHER_PACKINGS = (".bz2", ".xz", ".zip", ".zst")


class Sink:
    def __init__(self, file: FileIO, name: str, *, compress: bool, is_begun: bool = True) -> None:
        self._file = file
        self._name = name
        self._compressor = zlib.compressobj(_QUICK, wbits=_GZIP_FRAMING) if compress else None
        self._failure: RunError | None = None
        self._is_begun = is_begun

    @classmethod
    def create(cls, path: FilePath, *, overwrite: bool) -> Self:
        name = os.fspath(path)
        if name.lower().endswith(_OTHER_PACKINGS):
            raise InputError(f"a log is plain or gzipped, so end {name} in .jsonl or .jsonl.gz.")
        # A pipe or a device holds nothing that could be lost.
        is_stream = os.path.exists(name) and not os.path.isfile(name)
        file = open_locked(name, "a" if overwrite or is_stream else "x")
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            file.truncate(0)
        return cls(file, name, compress=name.lower().endswith(".gz"), is_begun=False)

    def write(self, data: bytes) -> None:
        # After a gap, further lines would only make the log harder to mend.
        if self._failure:
            raise self._failure
        if self._compressor:
            data = self._compressor.compress(data) + self._compressor.flush(zlib.Z_SYNC_FLUSH)
        self._write_all(data)
        self._is_begun = True

    def _write_all(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            cure = "Write it somewhere else."
            if self._is_begun and os.path.isfile(self._name):
                command = f"headcount resume {shlex.quote(self._name)}"
                cure = f"Every whole record is kept. Once there is room: {command}"
            problem = f"cannot write the log {self._name}: {error.strerror}"
            self.give_up(RunError(f"{problem}. The run has stopped. {cure}"), error)

    def give_up(self, failure: RunError, cause: Exception) -> NoReturn:
        """Write nothing more, so that the log reads as one that was cut off."""
        self._failure = failure
        raise failure from cause

    def close(self) -> None:
        with self._file:
            if self._compressor and not self._failure:
                self._write_all(self._compressor.flush())


def open_locked(name: str, mode: str) -> FileIO:
    """Two runs that wrote to one log would ruin it."""
    try:
        file = FileIO(name, mode)
    except FileExistsError:
        raise InputError(
            f"{name} exists already. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {name}: {getattr(error, 'strerror', error)}.") from None
    if sys.platform != "win32" and os.path.isfile(name):
        import fcntl

        with suppress(OSError):  # Some file systems have no locks.
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                file.close()
                raise InputError(f"another run is still writing {name}. Stop it first.") from None
    return file
