"""Adjacency lists, as networkx and Gephi write them: a node, then its neighbours."""

from headcount.graphs.formats.document import Document, Draft
from headcount.graphs.formats.roster import Roster
from headcount.graphs.formats.table import Table
from headcount.graphs.spelling import canonical


def read(document: Document) -> Draft:
    roster = Roster(document)
    for row in Table(document).rows(document.lines()):
        node, *neighbours = map(canonical, filter(None, row.cells))
        roster.node(node)
        for neighbour in neighbours:
            roster.node(neighbour)
            roster.add_edge(node, neighbour, row.line)
    return roster.draft()
