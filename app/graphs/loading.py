"""Turns whatever the user calls a graph into a `Network`."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, Unpack

from headcount.graphs.families import FAMILIES, build_family
from headcount.graphs.limits import check_size
from headcount.graphs.network import Network, no_weights, simple_network, weight_key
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
    graph: Graph,
    *,
    as_counts: bool = False,
    largest_component: bool = False,
    weights: bool | str | None = None,
    **options: Unpack[FileOptions],
) -> Network:
    """`weights` is true for the graph's usual ones, or names their attribute or column.

    `as_counts` says that nothing will be kept for each node, so that a clique may be huge.
    """
    if not isinstance(weights, bool | str | None):
        raise InputError(f"weights must be True, or the name of an attribute, not {weights!r}.")
    if _names_a_file(graph):
        from headcount.graphs.files import read_graph_file

        assert isinstance(graph, str | os.PathLike)
        network = read_graph_file(graph, weights=weights or False, **options)
    else:
        network = _build(graph, weights or False)
        if given := [name for name, value in options.items() if value is not None]:
            raise InputError(
                f"{option(given[0])} is for graph files, and {network.source} is not one."
            )
    if network.topology.pairs is None and not as_counts:
        cure = f"Use a smaller graph, or run it with {option('engine', 'counts')}."
        check_size(network.source, network.topology.nodes, cure=cure)
    if weights and network.topology.weights is None:
        raise no_weights(network.source, weights)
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


def _build(graph: Graph, weights: bool | str) -> Network:
    if isinstance(graph, Network):
        return graph
    if not isinstance(graph, str):
        return _from_networkx(graph, weights)
    if graph in BUNDLED:
        import networkx as nx

        network = _from_networkx(getattr(nx, BUNDLED[graph])(), weights)
        return replace(network, source=graph, reading={"format": "bundled"})
    if graph in FAMILIES or ":" in graph:
        return build_family(graph)
    raise InputError(
        f"{graph!r} is not a file, a bundled network or a family. "
        f"{suggest(graph, [*BUNDLED, *FAMILIES])}"
    )


def _from_networkx(graph: object, weights: bool | str) -> Network:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            "a graph must be a networkx graph, a path, or a string such as 'karate' or "
            f"'cycle:n=100', not {type(graph).__name__}."
        )
    position = {name: agent for agent, name in enumerate(graph)}
    data = [values for _, values in graph.nodes(data=True)]
    keys = dict.fromkeys(key for values in data for key in values)
    links = [values for *_, values in graph.edges(data=True)] if weights else []
    key = weight_key({key for values in links for key in values}, weights)
    return simple_network(
        "the networkx graph",
        list(position),
        [(position[u], position[v]) for u, v in graph.edges()],
        directed=graph.is_directed(),
        attributes={str(key): [values.get(key) for values in data] for key in keys},
        reading={"format": "networkx"},
        weights=None if key is None else [values.get(key) for values in links],
    )
