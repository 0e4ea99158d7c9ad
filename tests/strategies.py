"""Hypothesis strategies that several tests share."""

from hypothesis import strategies as st

from headcount.scheduler.topology import Topology

seeds = st.integers(0, 2**32)


@st.composite
def connected_topologies(draw, max_nodes=8):
    """A random tree on 2 or more shuffled nodes, with any further edges."""
    nodes = draw(st.integers(2, max_nodes))
    order = draw(st.permutations(range(nodes)))
    tree = [(order[draw(st.integers(0, child - 1))], order[child]) for child in range(1, nodes)]
    node = st.integers(0, nodes - 1)
    extra = draw(st.lists(st.tuples(node, node), max_size=3 * nodes))
    return Topology.from_edges(nodes, tree + extra)
