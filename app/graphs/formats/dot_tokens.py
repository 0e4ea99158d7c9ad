"""The words and marks of Graphviz's DOT language."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from headcount.graphs.formats.document import Document, Unreadable, shown
from headcount.graphs.spelling import canonical

_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_TOKEN = re.compile(
    r"""(?P<gap> \s+ | //[^\n]* | [#%][^\n]* | /\*.*?\*/ )
      | (?P<mark> -- | -> | [][{};,=:+<] )
      | (?P<word> -[0-9.]+ | (?:[\w.]|[^\s\x00-\x7f])++ )
      | "(?P<string> (?:[^"\\]|\\.)*+ )"
    """,
    re.VERBOSE | re.DOTALL,
)
_ANGLE = re.compile("[<>]")


class Token(NamedTuple):
    #: A mark, a keyword in lower case, or "name".
    kind: str
    text: str
    line: int


def tokens(document: Document) -> Iterator[Token]:
    text, offset, line = document.text, 0, 1
    while offset < len(text):
        if not (found := _TOKEN.match(text, offset)):
            if text.startswith(('"', "/*"), offset):
                raise document.cut_off(f"the quote or comment on line {line:,} is not closed")
            raise Unreadable(f"{shown(text[offset])} is not DOT. Quote the name it is in.", line)
        word, stop = canonical(found[0]), found.end()
        if word == "<":
            stop = _end_of_html(document, offset)
            yield Token("name", text[offset + 1 : stop - 1], line)
        elif found.lastgroup == "string":
            yield Token("name", word[1:-1].replace("\\\n", "").replace('\\"', '"'), line)
        elif found.lastgroup == "mark" or word.lower() in _KEYWORDS:
            yield Token(word.lower(), word, line)
        elif found.lastgroup == "word":
            yield Token("name", word, line)
        line += text.count("\n", offset, stop)
        offset = stop


def _end_of_html(document: Document, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(document.text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise document.cut_off(f"the < on line {document.line_at(start):,} is not closed")
