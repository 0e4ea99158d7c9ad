"""Collects the graph of a format that declares its nodes, each with an id and attributes."""

from array import array
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from headcount.graphs.formats.document import Document, Draft, Unreadable, shown
from headcount.graphs.formats.numbers import as_name
from headcount.graphs.limits import check_memory
from headcount.graphs.network import plural


class GraphBuilder:
    """An edge may come before its nodes. Agents are in the order of the declarations."""

    def __init__(self, document: Document) -> None:
        self.directed = False
        self._document = document
        self._mentioned: dict[str, int] = {}
        self._declared: dict[str, dict[str, Any]] = {}
        self._ends = array("q")

    def add_node(self, node: object, line: int | None) -> dict[str, Any]:
        """Declare a node, and return its attributes for the caller to fill in."""
        if node is None:
            raise Unreadable("this node has no id. Give it one.", line)
        if str(node) in self._declared:
            raise Unreadable(f"two nodes have the id {shown(node)}. Give each its own.", line)
        return self.node(str(node))

    def node(self, node: str) -> dict[str, Any]:
        """The attributes of a node, which is declared now if it was not before."""
        self._mention(node)
        return self._declared.setdefault(node, {})

    def add_edge(self, source: object, target: object, line: int | None) -> None:
        if source is None or target is None:
            raise Unreadable("this edge lacks a source or a target. Give it both.", line)
        self._ends.extend((self._mention(str(source)), self._mention(str(target))))

    def compare(self, sizes: Mapping[str, int]) -> None:
        """Warn if the file's own count of "nodes" or "edges" is not what it has listed."""
        listed = {"nodes": len(self._declared), "edges": len(self._ends) // 2}
        for noun, size in sizes.items():
            self._document.compare(noun, size, listed[noun])

    def draft(self, label_keys: tuple[str, ...] = ("label", "name")) -> Draft:
        """Nodes go by their labels if each has its own, and otherwise by their ids."""
        if strangers := [node for node in self._mentioned if node not in self._declared]:
            if self._declared:
                self._document.notices.append(
                    f"Added {plural(len(strangers), 'node')} that edges use but the file does "
                    f"not declare, such as {shown(strangers[0])}."
                )
            self._declared.update((node, {}) for node in strangers)
        attributes = by_attribute(dict(enumerate(self._declared.values())), len(self._declared))
        names: list[Hashable] = [as_name(node) for node in self._declared]
        for key in label_keys:
            if labels := distinct_labels(attributes.get(key, [])):
                if labels != names:
                    attributes["id"], names = names, labels
                break
        agents = np.argsort(np.array([self._mentioned[node] for node in self._declared], int))
        return Draft(names, agents[np.asarray(self._ends)], self.directed, attributes)

    def _mention(self, node: str) -> int:
        return self._mentioned.setdefault(node, len(self._mentioned))


def by_attribute(records: Mapping[int, Mapping[str, Any]], nodes: int) -> dict[str, list[Any]]:
    """Turn the attributes of each agent into a row of values for each attribute."""
    keys = dict.fromkeys(key for record in records.values() for key in record)
    check_memory(f"a table of {len(keys):,} node attributes", 8 * len(keys) * nodes)
    rows: dict[str, list[Any]] = {key: [None] * nodes for key in keys}
    for agent, record in records.items():
        for key, value in record.items():
            rows[key][agent] = value
    return rows


def distinct_labels(labels: list[Any]) -> list[Hashable] | None:
    if not all(type(label) in (str, int) and label != "" for label in labels):
        return None
    names: list[Hashable] = [as_name(str(label)) for label in labels]
    return names if len(set(names)) == len(names) else None
