"""Edge lists: SNAP, KONECT, Network Repository, and whatever a spreadsheet saves."""

import re
from collections.abc import Hashable, Sequence
from itertools import islice, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headcount.graphs.formats.columns import choose_columns
from headcount.graphs.formats.document import Document, Draft, Unreadable, shown
from headcount.graphs.formats.edge_rows import EdgeRows
from headcount.graphs.formats.heading import Heading, find_heading
from headcount.graphs.formats.numbers import is_count, whole
from headcount.graphs.formats.table import Table
from headcount.graphs.formats.titles import LETTERS
from headcount.graphs.limits import check_size
from headcount.graphs.network import plural

_KONECT = re.compile(r"^% *(sym|asym|bip)\b.*(?:\n% *([0-9]+) +([0-9]+) +([0-9]+) *$)?", re.M)
_SNAP = re.compile(r"Nodes: *([0-9]+)[\s,]+Edges: *([0-9]+)", re.IGNORECASE)


def read(document: Document) -> Draft:
    table = Table(document)
    heading = find_heading(table)
    if not heading.body:
        raise document.cut_off("no edge follows the header")
    above = takewhile(lambda it: it[0] < heading.body[0].line, islice(document.lines(), 200))
    preamble = "\n".join(text.strip() for _, text in above)
    konect = _KONECT.search(preamble)
    kind = konect[1] if konect else None
    columns = choose_columns(table, heading, trusted=bool(konect))
    ragged = bool(konect or document.columns)
    names, ends = EdgeRows(table, heading, columns, ragged=ragged).collect().finish()
    edges = ends.reshape(-1, 2)
    if kind == "bip":
        names, edges = _two_sides(names, edges)
        document.notices.append("The file is bipartite, so its two sides are named L… and R….")
    if size := _declared_size(konect, preamble):
        check_size("the file", *size)
        document.compare("nodes", size[0], len(names))
        document.compare("edges", size[1], len(edges), len(edges) // 2, 2 * len(edges))
    elif document.header is None and not heading.titles and not konect:
        _check_first_row_is_an_edge(heading, names, edges)
    _mention_oddities(table, heading, names)
    details = {
        "separator": table.separator,
        "header": bool(heading.titles),
        "columns": [column + 1 for column in columns],
        "column_names": [title for i in columns for title in heading.titles[i : i + 1]],
    }
    directed = kind == "asym" or "# Directed graph" in preamble
    return Draft(names, edges, directed, details=details)


def _two_sides(names: Sequence[Hashable], edges: NDArray[Any]) -> tuple[list[str], NDArray[Any]]:
    """KONECT numbers each side from 1, so the same number means two nodes."""
    left, sources = np.unique(edges[:, 0], return_inverse=True)
    right, targets = np.unique(edges[:, 1], return_inverse=True)
    sides = [f"L{names[i]}" for i in left.tolist()] + [f"R{names[i]}" for i in right.tolist()]
    return sides, np.column_stack((sources, targets + len(left)))


def _declared_size(konect: re.Match[str] | None, preamble: str) -> tuple[int, int] | None:
    if konect and konect[2]:
        line = preamble.count("\n", 0, konect.end()) + 1
        edges, left, right = (whole(konect[i], line) for i in (2, 3, 4))
        return (left + right if konect[1] == "bip" else max(left, right)), edges
    if snap := _SNAP.search(preamble):
        line = preamble.count("\n", 0, snap.start()) + 1
        return whole(snap[1], line), whole(snap[2], line)
    return None


def _check_first_row_is_an_edge(
    heading: Heading, names: Sequence[Hashable], edges: NDArray[Any]
) -> None:
    first, rest = heading.body[0], edges[1:]
    if not len(rest):
        return
    u, v = (str(names[agent]) for agent in edges[0])
    if all(isinstance(name, int) for name in names):
        # Numbers are in order, so the highest position holds the highest number.
        highest = int(str(names[rest.max()]))
        if len(first.filled) != 2 or v != str(len(rest)) or int(u) - highest not in (0, 1):
            return
        if len(names) - 1 > int(u):
            return
        other = "the numbers of nodes and edges"
    else:
        if np.isin(edges[0], rest).any() or _like_the_others(u, v, names[2:1000]):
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


def _mention_oddities(table: Table, heading: Heading, names: Sequence[Hashable]) -> None:
    notices = table.document.notices
    if isinstance(names, range):
        return
    words = [name for name in names if isinstance(name, str) and not is_count(name)]
    if 0 < 3 * len(words) <= len(names):
        notices.append(
            f"Most nodes are numbers, but {len(words):,} of them, such as {shown(words[0])}, "
            f"{'is' if len(words) == 1 else 'are'} not. Check for a stray row or a missing value."
        )
    if words and not table.has_hashtags:
        tagged = re.findall(r"^#[^\W\d].*", table.document.text, re.MULTILINE)
        rows = [text for text in tagged if len(table.split(text)) == len(heading.body[0].cells)]
        if rows := [text for text in rows if table.split(text[1:]) != heading.titles]:
            notices.append(
                f"Skipped {plural(len(rows), 'comment')} shaped like an edge, such as "
                f"{shown(rows[0])}. Put quotes round a name that starts with #."
            )
