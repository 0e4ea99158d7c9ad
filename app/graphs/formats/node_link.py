"""Node-link JSON, as d3, networkx, Cytoscape, vis.js and graphology write it."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from headcount.graphs.formats.document import Document, Draft, Unreadable, shown, too_deep
from headcount.graphs.formats.roster import Roster
from headcount.graphs.limits import MAX_NESTING

_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*+"?')
_ID_KEYS = ("id", "key", "name", "label")


def read(document: Document) -> Draft:
    graph = _find_graph(_parse(document))
    listed = graph.get("nodes", [])
    if isinstance(listed, dict):
        listed = [{**_flat(node), "id": key} for key, node in listed.items()]
    links = graph.get("links") or graph.get("edges") or []
    if not isinstance(listed, list) or not isinstance(links, list):
        raise Unreadable('"nodes" and "links" or "edges" must be lists. Mend the file.')
    nodes = [_flat(node) for node in listed]
    ends = [end for number, link in enumerate(links, 1) for end in _ends(link, number)]
    key = _linking_key(document, nodes, ends)
    roster = Roster(document)
    roster.directed = graph.get("directed") is True
    for position, node in enumerate(nodes):
        roster.add_node(node.pop(key) if key else position, None).update(node)
    for source, target in zip(ends[::2], ends[1::2], strict=True):
        roster.add_edge(source, target, None)
    return roster.draft(("label", "name") if key else ("id", "label", "name"))


def _parse(document: Document) -> object:
    # The json module recurses, so the depth is measured before it runs.
    bare = _STRING.sub("", document.text).encode(errors="replace")
    marks = np.frombuffer(re.sub(rb"[^][{}\n]+", b"", bare), np.uint8)
    depth = np.cumsum(np.isin(marks, list(b"[{")) * 1 - np.isin(marks, list(b"]}")))
    if depth.max(initial=0) > MAX_NESTING:
        raise too_deep(int(np.sum(marks[: np.argmax(depth > MAX_NESTING)] == ord("\n"))) + 1)
    try:
        return json.loads(document.text, strict=False, parse_float=_float)
    except json.JSONDecodeError as error:
        raise Unreadable(
            f"the JSON is broken or cut off ({error.msg}). Mend it, or get a whole copy.",
            error.lineno,
        ) from None
    except ValueError:
        raise Unreadable("a number has thousands of digits. Put it in quotes.") from None


def _float(text: str) -> float:
    """JSON has one kind of number, so a link to 1.0 is a link to node 1."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _find_graph(value: object) -> dict[str, Any]:
    if isinstance(value, list):
        return {"links": value}
    if isinstance(value, dict):
        for graph in (value, value.get("graph"), value.get("elements")):
            if isinstance(graph, dict):
                graph = {key.lower(): item for key, item in graph.items()}
                if "links" in graph or "edges" in graph:
                    return graph
    raise Unreadable('this JSON has no "links" or "edges". Save the graph in node-link form.')


def _flat(item: object) -> dict[str, Any]:
    if not isinstance(item, dict):
        return {"id": item}
    flat = dict(item)
    for wrapper in ("data", "attributes"):
        if isinstance(flat.get(wrapper), dict):
            flat = flat.pop(wrapper) | flat
    return {key.lower() if key.lower() in _ID_KEYS else key: it for key, it in flat.items()}


def _ends(link: object, number: int) -> list[object]:
    ends = link[:2] if isinstance(link, list) else []
    if isinstance(link, dict):
        flat = {key.lower(): value for key, value in _flat(link).items()}
        ends = [flat.get("source", flat.get("from")), flat.get("target", flat.get("to"))]
    # A d3 simulation replaces each end by the node itself.
    ends = [end.get("id", end.get("index")) if isinstance(end, dict) else end for end in ends]
    if len(ends) < 2 or None in ends:
        raise Unreadable(f"link {number}, {shown(link)}, lacks a source or a target. Give both.")
    return ends


def _linking_key(
    document: Document, nodes: list[dict[str, Any]], ends: Sequence[object]
) -> str | None:
    """The key by which links refer to nodes, or `None` if they use positions."""
    keys = [key for key in _ID_KEYS if all(node.get(key) is not None for node in nodes)]
    exact, spelt = set(map(repr, ends)), set(map(str, ends))
    for key in keys:
        if exact <= {repr(node[key]) for node in nodes}:
            return key
    matching = [key for key in keys if spelt <= {str(node[key]) for node in nodes}]
    if all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        if keys and spelt & {str(node[keys[0]]) for node in nodes}:
            document.notices.append(
                f'The links do not match the "{keys[0]}" of the nodes, so they were read as '
                "positions in the list, from 0."
            )
        return None
    if not keys:
        raise Unreadable(
            "not every node has an id, and the links are not all positions in the list of "
            f"{len(nodes):,} nodes. Give each node an id."
        )
    return (matching or keys)[0]
