"""Warns of names in an edge list that are probably not nodes of their own."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from headcount.graphs.formats.document import shown
from headcount.graphs.formats.heading import Heading
from headcount.graphs.formats.numbers import is_count
from headcount.graphs.formats.table import SPREADSHEET_ERROR, Table
from headcount.graphs.network import plural
from headcount.graphs.spelling import loose


def mention_odd_names(table: Table, heading: Heading, names: Sequence[Hashable]) -> None:
    notices = table.document.notices
    if isinstance(names, range):
        return
    words = [name for name in names if isinstance(name, str) and not is_count(name)]
    if 0 < 3 * len(words) <= len(names):
        notices.append(
            f"Most nodes are numbers, but {len(words):,} of them, such as {shown(words[0])}, "
            f"{'is' if len(words) == 1 else 'are'} not. Check for a stray row or a missing value."
        )
    elif error := next(filter(SPREADSHEET_ERROR.match, words), None):
        notices.append(f"{shown(error)} was read as a node, but looks like a spreadsheet's error.")
    if twins := _near_twins(words):
        notices.append(
            f"{shown(twins[0])} and {shown(twins[1])} were read as two nodes. "
            "If they are one, spell it one way."
        )
    if words and "#" in table.document.text:
        _mention_hashes(table, heading, words)


def _near_twins(words: list[str]) -> list[str]:
    """Compares hashes first, because a second copy of every name would raise the peak memory."""
    hashes = np.fromiter(map(hash, map(loose, words)), np.int64, len(words))
    values, counts = np.unique(hashes, return_counts=True)
    seen: dict[str, str] = {}
    for index in np.flatnonzero(np.isin(hashes, values[counts > 1])).tolist():
        if (first := seen.setdefault(loose(words[index]), words[index])) != words[index]:
            return [first, words[index]]
    return []


def _mention_hashes(table: Table, heading: Heading, words: list[str]) -> None:
    """Among words, `#` may start a comment or be part of a name."""
    notices, width = table.document.notices, len(heading.body[0].cells)
    tagged = re.findall(r"^#\w.*", table.document.text, re.MULTILINE)
    rows = [text for text in tagged if table.is_comment(text) and len(table.split(text)) == width]
    if rows := [text for text in rows if table.split(text[1:]) != heading.titles]:
        notices.append(
            f"Skipped {plural(len(rows), 'comment')} shaped like an edge, such as "
            f"{shown(rows[0])}. Put quotes round a name that starts with #."
        )
    remarked = {re.split(r"\s+#", word)[0]: word for word in words if re.search(r"\s#", word)}
    if twin := next((word for word in words if word in remarked), None):
        notices.append(
            f"{shown(remarked[twin])} and {shown(twin)} were read as two nodes. "
            "If # starts a comment there, move it to a line of its own."
        )
