"""Tells a file's format: by what it holds, and where that is not enough, by its extension."""

import re
from itertools import islice
from pathlib import PurePath

from headcount.graphs.formats import graph6, metis
from headcount.graphs.formats.document import Document, Unreadable, statements_of
from headcount.graphs.formats.matrix_layout import is_matrix
from headcount.graphs.formats.matrix_market import BANNER
from headcount.graphs.formats.table import Table
from headcount.protocols.errors import InputError, suggest

_HEAD = 2**18
_DOT_GAP = r"(?:\s|//.*|#.*|/\*(?s:.*?)\*/)*+"
_DOT_NAME = r'(?:"(?:[^"\\]|\\.)*+"|[\w.-]+)'
#: How each format begins, after blank lines and `#` and `%` comments.
_OPENINGS = {
    "pajek": r"(?i)\* *network\b|(?:.*\n){0,6}\* *vertices\b",
    "dimacs": r"(?i)(?:c(?:[ \t].*)?\n\s*+)*+p[ \t]+[a-z][\w-]*[ \t]+[0-9]+[ \t]+[0-9]+",
    "dot": rf"(?i){_DOT_GAP}(?:strict\s+)?(?:di)?graph\b\s*+{_DOT_NAME}?{_DOT_GAP}\{{",
    # The last two are Python and JavaScript, which the JSON reader refuses by line.
    "json": r"""\[\s*[\[{\]]|\{\s*(?:["'}]|\w+\s*:)|(?s:.{0,200})\{\s*"?nodes"?\s*:\s*\[""",
    "gml": r'(?i)(?:\w++\s+(?:"[^"]*"|[^\s"\[]++)\s+){0,20}graph\s*\[|(?:.*\n){0,6}graph\s*\[\s',
    "graph6": r">>(?:graph|sparse|digraph)6<<",
}
_MARKUP = re.compile(r"<(?:[?!]|(?:\w+:)?(?:graphml|gexf|html|graph)\b)", re.IGNORECASE)
_ROOT = re.compile(r"<(?:\w+:)?(graphml|gexf)\b|<!ENTITY", re.IGNORECASE)
_CONVERT = "which headcount does not read. Save the graph as GraphML or as an edge list"
_FOREIGN = {
    r"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull` to get the graph",
    r"(?i)dl[\s,]+n[rc]? *=": f"UCINET's DL format, {_CONVERT}",
    r"(?i)nodedef>": f"the GDF format, {_CONVERT}",
    r"(?:[0-9]+ [^\d\n].*\n)++#\n[0-9]+ [0-9]": f"the Trivial Graph Format, {_CONVERT}",
}


def format_by_opening(document: Document) -> str | None:
    start = document.text[:_HEAD]
    if BANNER.search(start):
        return "mtx"
    for pattern, advice in _FOREIGN.items():
        if re.match(pattern, start):
            raise Unreadable(f"this is {advice}.")
    head = "\n".join(text for _, text in statements_of(start, 1))
    if _MARKUP.match(head):
        if not (root := _ROOT.search(head)):
            raise Unreadable(
                "this is a web page or other XML, not GraphML or GEXF. "
                "If you downloaded it, get the raw file, and check that it is whole.",
                1,
            )
        return (root[1] or "graphml").lower()
    return next((name for name, opening in _OPENINGS.items() if re.match(opening, head)), None)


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
