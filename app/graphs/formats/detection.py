"""Tells a file's format."""

from headcount.graphs.formats.document import Document

FORMATS = {"edgelist": "edge_list", "mtx": "matrix_market", "gml": "gml"}


def named_format(name: str) -> str:
    return name


def detect(document: Document, path: str) -> str:
    return next((name for name in FORMATS if path.endswith(name)), "edgelist")
