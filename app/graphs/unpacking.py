"""Gets the bytes of a file or of standard input, decompressed, within the limits."""

import importlib
import io
import os
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from headcount.graphs import limits
from headcount.graphs.formats.document import Unreadable
from headcount.protocols.errors import InputError, suggest

#: Each compression, with the way its files begin and the module that undoes it.
_COMPRESSIONS = {
    "gzip": (re.compile(rb"\x1f\x8b"), "gzip"),
    "bzip2": (re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), "bz2"),
    "xz": (re.compile(rb"\xfd7zXZ\x00"), "lzma"),
}
_UNOPENED = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a zip archive or a workbook. Unzip it, or save it as CSV",
    rb"(?s).{257}ustar[\0 ]": "a tar archive. Unpack it and give the graph file inside",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it with `zstd -d`",
    rb"\x80[\x02-\x05]": "a pickle, which could run code if loaded. Save the graph as GraphML",
}
_MAX_LAYERS = 3
_PIECE = 2**22
_PEAK_BYTES_PER_BYTE = 3


def read_bytes(path: str) -> bytearray:
    try:
        if path != "-":
            with open(path, "rb") as file:
                _check_length(os.fstat(file.fileno()).st_size)
                return _drain(file)
        if sys.stdin is None or sys.stdin.isatty():
            raise Unreadable("nothing is piped in. Pipe a graph file in, or give its path.")
        return _drain(sys.stdin.buffer)
    except FileNotFoundError:
        raise InputError(f"there is no file {path!r}. {_nearest_file(Path(path))}") from None
    except IsADirectoryError:
        raise Unreadable("this is a folder. Give the graph file inside it.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise Unreadable(f"it cannot be opened ({error}). Check the path.") from None


def unpack(data: bytearray) -> tuple[bytearray, str | None]:
    """The content, and the name of the compression that it was under."""
    allowed = limits.MAX_EXPANSION * len(data)
    layers: list[str] = []
    # A browser may gzip a download that was compressed already.
    while name := next((n for n, (magic, _) in _COMPRESSIONS.items() if magic.match(data)), None):
        layers.append(name)
        if len(layers) > _MAX_LAYERS:
            raise Unreadable(f"it is compressed more than {_MAX_LAYERS} times. Unpack it first.")
        data = _decompress(data, name, allowed)
    for pattern, advice in _UNOPENED.items():
        if re.match(pattern, data):
            raise Unreadable(f"this is {advice}.")
    return data, "+".join(layers) or None


def _decompress(data: bytearray, name: str, allowed: int) -> bytearray:
    try:
        module = importlib.import_module(_COMPRESSIONS[name][1])
    except ImportError:
        raise Unreadable(f"this Python was built without {name}. Unpack the file first.") from None
    packed = io.BytesIO(data)

    def check_expansion(length: int) -> None:
        # The allowance grows with what has been read, so a large bomb is refused as soon as a
        # small one.
        if length > limits.FREE_EXPANSION + allowed * packed.tell() // len(data):
            raise Unreadable(
                f"it unpacks to over {limits.MAX_EXPANSION} times its size, as a compression "
                "bomb does. If you trust it, unpack it yourself and give the result."
            )

    try:
        with module.open(packed) as file:
            return _drain(file, check_expansion)
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise Unreadable(
            f"the {name} data is damaged or cut off ({error}). Get a fresh copy."
        ) from None


def _drain(file: BinaryIO, check: Callable[[int], None] | None = None) -> bytearray:
    data = bytearray()
    while piece := file.read(_PIECE):
        data += piece
        _check_length(len(data))
        if check:
            check(len(data))
    return data


def _check_length(length: int) -> None:
    if length > limits.MAX_BYTES:
        raise Unreadable(f"it is over the limit of {limits.MAX_BYTES / 2**30:g} GiB of text.")
    limits.check_memory("reading the file", length * _PEAK_BYTES_PER_BYTE)


def _nearest_file(path: Path) -> str:
    try:
        advice = suggest(path.name, os.listdir(path.parent))
    except OSError:
        return f"There is no folder {str(path.parent)!r} either."
    return advice if advice.endswith("?") else "Check the path."
