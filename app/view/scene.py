"""The part of a graph that a picture has room for, with a place for each agent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headcount.scheduler.topology import Topology
from headcount.view.placement import Points, place

MOST_AGENTS = 5_000
MOST_EDGES = 100_000
#: The edges of a larger clique would only be a blot.
LARGEST_DRAWN_CLIQUE = 40


class Scene(NamedTuple):
    #: In order. `points` and `edges` go by position in this list.
    agents: list[int]
    points: Points
    edges: NDArray[np.int32]


def set_scene(topology: Topology, centres: Sequence[int], most: int = MOST_AGENTS) -> Scene:
    """The whole graph, or else the `most` agents that are nearest to the centres."""
    keep = _nearest(topology, centres, most)
    part = topology if keep.all() else topology.induced(keep)
    if part.pairs is None:
        edges = part.listed_pairs() if part.nodes <= LARGEST_DRAWN_CLIQUE else np.empty((0, 2))
    else:
        edges = part.pairs
        if len(edges) > MOST_EDGES:
            edges = np.random.default_rng(0).permutation(edges)[:MOST_EDGES]
            part = Topology.from_edges(part.nodes, edges)
    return Scene(np.flatnonzero(keep).tolist(), place(part), edges.astype(np.int32))


def _nearest(topology: Topology, centres: Sequence[int], most: int) -> NDArray[np.bool_]:
    keep = np.full(topology.nodes, topology.nodes <= most)
    keep[list(centres[: most // 2])] = True
    while (room := min(most, topology.nodes) - int(keep.sum())) > 0:
        if topology.pairs is None:
            rim = np.flatnonzero(~keep)
        else:
            inside = keep[topology.pairs]
            rim = np.unique(topology.pairs[inside[:, ::-1] & ~inside])
        keep[rim[:room]] = True
    return keep
