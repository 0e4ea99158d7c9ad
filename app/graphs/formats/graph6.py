"""graph6: the upper half of the adjacency matrix, six bits to a character."""

import re
from itertools import islice

import numpy as np

from headcount.graphs.formats.document import Document, Draft, Unreadable
from headcount.graphs.limits import check_size
from headcount.protocols.errors import option

HEADER = ">>graph6<<"
_ALPHABET = re.compile("[?-~]+")


def read(document: Document) -> Draft:
    lines = [(n, text) for n, text in islice(document.statements(), 3) if text != HEADER]
    line, text = lines[0] if lines else (1, "")
    text = text.removeprefix(HEADER)
    if not _ALPHABET.fullmatch(text):
        raise Unreadable(
            "this is not graph6. Convert sparse6 with nauty's `copyg -g`, or give "
            f"{option('format')}.",
            line,
        )
    if len(lines) > 1:
        raise Unreadable("a second graph starts here. Keep one to a file.", lines[1][0])
    nodes, start, length = _measure(text)
    check_size("the file", nodes)
    if len(text) != length:
        raise Unreadable(
            f"{nodes:,} nodes take {length:,} characters, not {len(text):,}. Is the file cut off?",
            line,
        )
    sixes = np.frombuffer(text[start:].encode(), np.uint8) - 63
    ranks = np.flatnonzero(np.unpackbits(sixes[:, None], axis=1)[:, 2:])
    ranks = ranks[ranks < nodes * (nodes - 1) // 2]
    column_starts = np.arange(nodes) * (np.arange(nodes) - 1) // 2
    high = np.searchsorted(column_starts, ranks, side="right") - 1
    return Draft(range(nodes), np.column_stack((ranks - column_starts[high], high)))


def fits(text: str) -> bool:
    return _ALPHABET.fullmatch(text) is not None and _measure(text)[2] == len(text)


def _measure(text: str) -> tuple[int, int, int]:
    """The number of nodes, where the matrix starts, and the length that the line should have."""
    first, start = (2, 8) if text.startswith("~~") else (1, 4) if text[0] == "~" else (0, 1)
    nodes = 0
    for character in text[first:start]:
        nodes = 64 * nodes + ord(character) - 63
    return nodes, start, start + (nodes * (nodes - 1) // 2 + 5) // 6
