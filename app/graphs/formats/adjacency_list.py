"""Adjacency lists, as networkx and Gephi write them: a node, then its neighbours."""

from headcount.graphs.formats.builder import GraphBuilder
from headcount.graphs.formats.document import Document, Draft
from headcount.graphs.formats.table import Table
from headcount.graphs.network import canonical


def read(document: Document) -> Draft:
    builder = GraphBuilder(document)
    for row in Table(document).rows(document.lines()):
        node, *neighbours = map(canonical, filter(None, row.cells))
        builder.node(node)
        for neighbour in neighbours:
            builder.node(neighbour)
            builder.add_edge(node, neighbour, row.line)
    return builder.draft()
