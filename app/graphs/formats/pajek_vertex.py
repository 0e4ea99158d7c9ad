"""What a Pajek file says of one vertex: label, coordinates, shape, then keys and values."""

from itertools import takewhile
from typing import Any

from headcount.graphs.formats.document import Unreadable
from headcount.graphs.formats.numbers import as_value, is_number

_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty")
_KEYS = ("ic", "bc", "bw", "lc", "s_size", "x_fact", "y_fact")


def vertex_record(words: list[str], line: int) -> dict[str, Any]:
    """`words` are those after the vertex's number."""
    record: dict[str, Any] = {}
    # A label with spaces ought to be in quotes, but one typed by hand often is not.
    length = 1 + len(list(takewhile(_continues_label, words[1:])))
    label, rest = " ".join(words[:length]), words[length:]
    if label.startswith('"'):
        raise Unreadable("a quote opens here and is never closed. Close it.", line)
    if label:
        record["label"] = label
    for axis in "xyz":
        if rest and is_number(rest[0]):
            record[axis] = as_value(rest.pop(0))
    if rest and rest[0] in _SHAPES:
        record["shape"] = rest.pop(0)
    for key, value in zip(rest[::2], rest[1::2], strict=False):
        record.setdefault(key, as_value(value))
    return record


def _continues_label(word: str) -> bool:
    return word[:1].isalpha() and word not in _SHAPES and word not in _KEYS
