"""Signs that a table which reads as an edge list may not mean what was read."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

from numpy.typing import NDArray

from headcount.graphs.formats.document import Unreadable, shown
from headcount.graphs.formats.heading import Heading
from headcount.graphs.formats.numbers import is_number
from headcount.graphs.formats.titles import LETTERS, end_columns


def check_rows_are_edges(heading: Heading, names: Sequence[Hashable]) -> None:
    if len(heading.body) > 2 and len(heading.body[0].filled) > 3 and names in (range(1), range(2)):
        raise Unreadable(
            "the first columns hold only 0 and 1, as a matrix's do, but the table is not square "
            "with its labels first. Mend it, or give --columns if it is an edge list.",
            heading.body[0].line,
        )
    titles = [title.lower() for title in heading.titles]
    if titles[:2] in (["id", "label"], ["id", "name"]) and not end_columns(titles):
        raise Unreadable(
            "this looks like a table of nodes. Give the table of edges, or if this is it, "
            "name the two ends with --columns.",
            heading.body[0].line,
        )
    for row in heading.body:
        if row.cells[0][:1] not in ("(", "[") or re.search(r"[])]", row.cells[0]):
            return
    raise Unreadable(
        "the edges are in brackets, which would become part of the names. Remove the brackets, "
        "and put one edge on each line.",
        heading.body[0].line,
    )


def check_first_row_is_an_edge(
    heading: Heading, names: Sequence[Hashable], edges: NDArray[Any]
) -> None:
    first, rest = heading.body[0], edges[1:]
    u, v = (str(names[agent]) for agent in edges[0])
    if not len(rest):
        if first.cells[0] and (len(first.filled) < 3 or any(map(is_number, first.cells))):
            return
        other = "the header of a table that was cut off"
    elif all(isinstance(name, int) for name in names):
        # Numbers are in order, so the highest position holds the highest number.
        highest = int(str(names[rest.max()]))
        if len(first.filled) != 2 or v != str(len(rest)) or int(u) - highest not in (0, 1):
            return
        if len(names) - 1 > int(u):
            return
        other = "the numbers of nodes and edges"
    else:
        weighted = any(is_number(cell) for cell in first.cells if cell not in (u, v))
        if weighted or any(end in rest for end in edges[0]):
            return
        if _like_the_others(u, v, names[2:1000]):
            return
        other = "a header, as its names are on no other row"
    raise Unreadable(
        f"{shown(' '.join(first.filled))} may be an edge, or {other}. "
        "Give --header to skip it, or --no-header to keep it.",
        first.line,
    )


def _like_the_others(u: str, v: str, others: Sequence[Hashable]) -> bool:
    """`a` is among its own kind beside `c`, and `n1` beside `n30`."""

    def shape(name: str) -> str:
        return "?" if len(name) == 1 and name.isalpha() else re.sub("[0-9]+", "0", name)

    shapes = {shape(str(name)) for name in others}
    return (u.lower(), v.lower()) not in LETTERS and {shape(u), shape(v)} <= shapes
