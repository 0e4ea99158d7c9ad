"""Knows a format by how its files begin, and turns away those that only look like tables."""

import re

from headcount.graphs.formats.document import Document, Unreadable, statements_of
from headcount.graphs.formats.matrix_market import BANNER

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
