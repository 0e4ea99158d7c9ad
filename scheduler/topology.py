"""A simple undirected graph on the agents 0 … n-1, as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Topology:
    """`pairs` has a row (low, high) for each edge, sorted. A clique has `None` instead.

    The form is canonical, so a run does not depend on how its edges were listed.
    """

    nodes: int
    pairs: NDArray[np.int32] | None = None

    @classmethod
    def from_edges(cls, nodes: int, edges: ArrayLike) -> Self:
        """Build from rows (u, v), ignoring direction, repeats and self-loops."""
        ends = np.asarray(edges).reshape(-1, 2)
        keys = np.minimum(ends[:, 0], ends[:, 1]).astype(np.int64)
        keys <<= 32
        keys |= np.maximum(ends[:, 0], ends[:, 1]).astype(np.int32, copy=False)
        keys = keys[ends[:, 0] != ends[:, 1]]
        keys.sort()
        if len(keys):
            keys = keys[np.concatenate(([True], keys[1:] != keys[:-1]))]
        if nodes > 1 and len(keys) == nodes * (nodes - 1) // 2:
            return cls(nodes)
        pairs = np.empty((len(keys), 2), np.int32)
        pairs[:, 0] = keys >> 32
        pairs[:, 1] = keys & 0xFFFFFFFF
        return cls(nodes, pairs)

    @property
    def edges(self) -> int:
        return self.nodes * (self.nodes - 1) // 2 if self.pairs is None else len(self.pairs)

    def listed_pairs(self) -> NDArray[np.int32]:
        """Every edge, a clique's too: for small graphs only."""
        if self.pairs is None:
            return np.column_stack(np.triu_indices(self.nodes, 1)).astype(np.int32)
        return self.pairs

    def degrees(self) -> NDArray[np.int64]:
        if self.pairs is None:
            return np.full(self.nodes, self.nodes - 1)
        return np.bincount(self.pairs.ravel(), minlength=self.nodes)

    def has_edge(self, u: int, v: int) -> bool:
        low, high = min(u, v), max(u, v)
        if low == high or low < 0 or high >= self.nodes:
            return False
        if self.pairs is None:
            return True
        start, stop = np.searchsorted(self.pairs[:, 0], np.array([low, low + 1], np.int32))
        return high in self.pairs[start:stop, 1]

    def components(self) -> NDArray[np.int32]:
        """For each agent, the lowest agent in its component."""
        if self.pairs is None:
            return np.zeros(self.nodes, np.int32)
        root = np.arange(self.nodes, dtype=np.int32)
        u, v = self.pairs.T
        while len(u):
            # Hook each root onto a lower neighbour, then flatten the trees.
            np.minimum.at(root, np.maximum(u, v), np.minimum(u, v))
            while not np.array_equal(above := root[root], root):
                root = above
            u, v = root[u], root[v]
            apart = u != v
            u, v = u[apart], v[apart]
        return root

    def is_connected(self) -> bool:
        return self.pairs is None or not self.components().any()

    def induced(self, keep: NDArray[np.bool_]) -> "Topology":
        """The subgraph on the agents marked in `keep`, renumbered in order."""
        nodes = int(keep.sum())
        if self.pairs is None:
            return Topology(nodes)
        renumbered = np.cumsum(keep, dtype=np.int32) - 1
        return Topology.from_edges(nodes, renumbered[self.pairs[keep[self.pairs].all(axis=1)]])
