import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from headcount.scheduler.topology import Topology


@st.composite
def graphs(draw):
    """A topology, and the same graph in networkx."""
    nodes = draw(st.integers(1, 12))
    node = st.integers(0, nodes - 1)
    edges = draw(st.lists(st.tuples(node, node), max_size=30))
    model = nx.empty_graph(nodes)
    model.add_edges_from((u, v) for u, v in edges if u != v)
    return Topology.from_edges(nodes, edges), model


@given(graphs())
def test_pairs_are_sorted_and_simple(pair):
    topology, model = pair
    assert topology.listed_pairs().tolist() == sorted(map(sorted, model.edges))


@given(graphs())
def test_degrees_agree_with_networkx(pair):
    topology, model = pair
    assert topology.degrees().tolist() == [degree for _, degree in model.degree]


@given(graphs())
def test_has_edge_agrees_with_networkx(pair):
    topology, model = pair
    agents = range(-1, len(model) + 1)
    assert all(topology.has_edge(u, v) == model.has_edge(u, v) for u in agents for v in agents)


@given(graphs())
def test_a_component_is_known_by_its_lowest_agent(pair):
    topology, model = pair
    lowest = [min(nx.node_connected_component(model, node)) for node in model]
    assert topology.components().tolist() == lowest


def test_an_induced_subgraph_is_renumbered_in_order():
    path = Topology.from_edges(5, [(0, 1), (1, 2), (2, 3), (3, 4)])
    assert path.induced(np.array([1, 0, 1, 1, 1], bool)).pairs.tolist() == [[1, 2], [2, 3]]


def test_a_listed_clique_takes_the_form_of_a_clique():
    assert Topology.from_edges(3, [(0, 1), (2, 1), (0, 2)]).pairs is None
