"""Turns whatever the user calls a graph into a `Network`."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, Unpack

from headcount.graphs.families import FAMILIES, build_family
from headcount.graphs.network import Network, simple_network
from headcount.protocols.errors import InputError, option, suggest

if TYPE_CHECKING:
    import networkx as nx

Graph: TypeAlias = "nx.Graph[Any] | str | os.PathLike[str] | Network"

#: The real networks that ship with networkx, and its functions for them.
BUNDLED = {
    "karate": "karate_club_graph",
    "davis": "davis_southern_women_graph",
    "florentine": "florentine_families_graph",
    "les-miserables": "les_miserables_graph",
}

_LOOKS_LIKE_FAMILY = re.compile(r"[A-Za-z][\w-]+:[^/\\]*")


class FileOptions(TypedDict, total=False):
    """Settles what a graph file leaves open. `None` means: work it out from the file."""

    format: str | None
    columns: str | Sequence[int | str] | None
    header: bool | None
    encoding: str | None


def load_graph(
    graph: Graph, *, largest_component: bool = False, **options: Unpack[FileOptions]
) -> Network:
    if _names_a_file(graph):
        from headcount.graphs.files import read_graph_file

        assert isinstance(graph, str | os.PathLike)
        network = read_graph_file(graph, **options)
    else:
        network = _build(graph)
        if given := [name for name, value in options.items() if value is not None]:
            raise InputError(
                f"{option(given[0])} is for graph files, and {network.source} is not one."
            )
    return network.largest_component() if largest_component else network


def _names_a_file(graph: Graph) -> bool:
    if not isinstance(graph, str):
        return isinstance(graph, os.PathLike)
    # The names win, so that a command means the same in every folder; `./karate` is a file.
    if graph in BUNDLED or graph.partition(":")[0] in FAMILIES:
        return False
    if graph == "-" or os.path.lexists(graph):
        return True
    return not _LOOKS_LIKE_FAMILY.fullmatch(graph) and not re.fullmatch(r"[\w-]*", graph)


def _build(graph: Graph) -> Network:
    if isinstance(graph, Network):
        return graph
    if not isinstance(graph, str):
        return _from_networkx(graph)
    if graph in BUNDLED:
        import networkx as nx

        network = _from_networkx(getattr(nx, BUNDLED[graph])())
        return replace(network, source=graph, reading={"format": "bundled"})
    if graph in FAMILIES or ":" in graph:
        return build_family(graph)
    raise InputError(
        f"{graph!r} is not a file, a bundled network or a family. "
        f"{suggest(graph, [*BUNDLED, *FAMILIES])}"
    )


def _from_networkx(graph: object) -> Network:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            "a graph must be a networkx graph, a path, or a string such as 'karate' or "
            f"'cycle:n=100', not {type(graph).__name__}."
        )
    position = {name: agent for agent, name in enumerate(graph)}
    data = [values for _, values in graph.nodes(data=True)]
    keys = dict.fromkeys(key for values in data for key in values)
    return simple_network(
        "the networkx graph",
        list(position),
        [(position[u], position[v]) for u, v in graph.edges()],
        directed=graph.is_directed(),
        attributes={str(key): [values.get(key) for values in data] for key in keys},
        reading={"format": "networkx"},
    )
