"""Tells a file's format: by what it holds, and where that is not enough, by its extension."""

import re
from itertools import islice
from pathlib import PurePath

from headcount.graphs.formats import graph6, metis
from headcount.graphs.formats.document import Document
from headcount.graphs.formats.matrix_layout import is_matrix
from headcount.graphs.formats.openings import format_by_opening
from headcount.graphs.formats.table import Table
from headcount.protocols.errors import InputError, suggest

#: Each format, and the module in this package that reads it.
FORMATS = {
    "edgelist": "edge_list",
    "adjlist": "adjacency_list",
    "matrix": "matrix",
    "mtx": "matrix_market",
    "gml": "gml",
    "graphml": "graphml",
    "gexf": "gexf",
    "pajek": "pajek",
    "dimacs": "dimacs",
    "metis": "metis",
    "json": "node_link",
    "dot": "dot",
    "graph6": "graph6",
}
_EXTENSIONS = {
    **{name: name for name in FORMATS},
    **dict.fromkeys(["csv", "tsv", "edges"], "edgelist"),
    **dict.fromkeys(["col", "clq", "gr"], "dimacs"),
    **dict.fromkeys(["net", "paj"], "pajek"),
    **dict.fromkeys(["mm", "matrixmarket"], "mtx"),
    **dict.fromkeys(["g6", "s6"], "graph6"),
    "graph": "metis",
    "gv": "dot",
    "nodelink": "json",
}


def named_format(name: str) -> str:
    key = str(name).lower().replace("-", "").replace("_", "").lstrip(".")
    if key not in _EXTENSIONS:
        raise InputError(f"there is no format {name!r}. {suggest(key, FORMATS)}")
    return _EXTENSIONS[key]


def detect(document: Document, path: str) -> str:
    if marked := format_by_opening(document):
        return marked
    if document.columns:
        return "edgelist"
    stem = re.sub(r"(\.(gz|bz2|xz))+$", "", path.lower())
    hint = _EXTENSIONS.get(PurePath(stem).suffix[1:])
    lines = [text for _, text in islice(document.statements(), 40)]
    if lines and graph6.fits(lines[0]) and (len(lines) == 1 or graph6.fits(lines[1])):
        return "graph6"
    if document.header is None and (sized := _by_size_line(document, lines, hint)):
        return sized
    if hint in ("adjlist", "matrix"):
        return hint
    table = Table(document)
    if is_matrix(table):
        return "matrix"
    # A damaged file gets the complaint of its own format, unless it is plainly a table.
    tabular = len(widths := {len(row.filled) for row in table.head}) == 1 and widths != {1}
    return "edgelist" if tabular or hint is None else hint


def _by_size_line(document: Document, lines: list[str], hint: str | None) -> str | None:
    """METIS, and Matrix Market without its banner, differ from an edge list in a first line."""
    if len(lines) < 2 or not re.fullmatch(r"[0-9]{1,18}(\s+[0-9]{1,18}){1,3}", lines[0]):
        return None
    size = [int(word) for word in lines[0].split()]
    widths = {len(text.split()) for text in lines[1:]}
    sized = len(size) == 3 and (size[0] == size[1] > 1 or hint == "mtx")
    if metis.fits(document):
        return "metis"
    if sized and (widths == {2} or size[2] == sum(1 for _ in document.statements()) - 1):
        return "mtx"
    # Faulty METIS has rows as wide as its first line only if all degrees are equal.
    faulty = widths != {len(size)} or 2 < len(lines) <= document.text.count("\n") <= size[0] + 1
    return "metis" if hint == "metis" and faulty else None
