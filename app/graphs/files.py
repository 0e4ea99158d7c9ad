"""Reads a graph file: unpack, decode, tell the format, parse, reduce to a simple graph."""

import importlib
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from headcount.graphs.decoding import decode
from headcount.graphs.formats.detection import FORMATS, detect, named_format
from headcount.graphs.formats.document import Document, Draft, Unreadable
from headcount.graphs.network import Network, simple_network
from headcount.graphs.unpacking import read_bytes, unpack
from headcount.protocols.errors import InputError, option


def read_graph_file(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: str | Sequence[int | str] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    weights: bool | str = False,
) -> Network:
    """Read the file at `path`, or standard input for `-`. See `FileOptions` for the rest."""
    path = os.fsdecode(path)
    source = "standard input" if path == "-" else path
    format = None if format is None else named_format(format)
    try:
        draft, notices, reading = _parse(
            path, format, _two_columns(columns), header, encoding, weights
        )
    except Unreadable as error:
        place = source if error.line is None else f"{source}, line {error.line}"
        raise InputError(f"{place}: {error}") from None
    network = simple_network(
        source,
        draft.names,
        draft.edges,
        directed=draft.directed,
        attributes=draft.attributes,
        notices=notices,
        reading=reading,
        weights=draft.weights if weights else None,
    )
    return network if weights else replace(network, unused_weights=draft.weights_in)


def _parse(
    path: str,
    format: str | None,
    columns: tuple[int | str, int | str] | None,
    header: bool | None,
    encoding: str | None,
    weights: bool | str,
) -> tuple[Draft, list[str], dict[str, Any]]:
    """A function of its own, so that the text is freed before the edges are sorted."""
    data, compression = unpack(read_bytes(path))
    text, encoding, notices = decode(data, encoding)
    del data
    if not text or text.isspace():
        raise Unreadable("it is empty. Give a file that holds a graph.")
    document = Document(text, columns, header, notices, weights)
    format = format or detect(document, path)
    if columns is not None and format != "edgelist":
        raise Unreadable(
            f"{option('columns')} is for edge lists, and this is {format}. Leave it out."
        )
    if header is not None and format not in ("edgelist", "matrix"):
        raise Unreadable(f"{option('header')} is for tables, and this is {format}. Leave it out.")
    draft = importlib.import_module(f"headcount.graphs.formats.{FORMATS[format]}").read(document)
    reading = {"format": format, "compression": compression, "encoding": encoding}
    return draft, notices, {**reading, **draft.details}


def _two_columns(columns: str | Sequence[int | str] | None) -> tuple[int | str, int | str] | None:
    if columns is None:
        return None
    listed = columns.split(",") if isinstance(columns, str) else columns
    words = [str(word).strip() for word in listed] if isinstance(listed, Sequence) else []
    chosen = [int(word) if word.isdecimal() and len(word) < 10 else word for word in words]
    if len(chosen) != 2 or not all(chosen) or chosen[0] == chosen[1]:
        raise InputError(
            f"{option('columns')} takes two different columns, by name or by number from 1, "
            f"such as 2,3 or from,to; not {columns!r}."
        )
    return chosen[0], chosen[1]
