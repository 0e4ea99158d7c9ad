"""Edge lists."""

from headcount.graphs.formats.document import Document, Draft
from headcount.graphs.formats.roster import Roster


def read(document: Document) -> Draft:
    roster = Roster(document)
    for line, text in document.statements():
        source, target, *_ = [*text.replace(",", " ").split(), None, None]
        roster.add_edge(source, target, line)
    return roster.draft()
