"""Where the agents go."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from strategies import connected_topologies

from headcount.scheduler.topology import Topology
from headcount.view import drawing
from headcount.view.drawing import draw_graph
from headcount.view.placement import place


def topology_of(graph):
    return Topology.from_edges(len(graph), list(nx.convert_node_labels_to_integers(graph).edges))


def gaps(points):
    return np.abs(points[:, None] - points)[np.triu_indices(len(points), 1)]


@settings(max_examples=15)
@given(connected_topologies(12))
def test_every_agent_has_a_spot_of_its_own(topology):
    points = place(topology)
    assert (points.real.min(), points.real.max(), points.imag.min()) == pytest.approx((0, 1, 0))
    assert gaps(points).min() > 0.03


def test_the_same_graph_gets_the_same_picture():
    club = topology_of(nx.karate_club_graph())
    assert np.array_equal(place(club), place(club))


def test_a_grid_too_large_for_all_pairs_still_looks_like_a_grid():
    graph = nx.grid_2d_graph(40, 25)
    ideal = np.array([complex(*node) for node in graph])
    assert np.corrcoef(gaps(place(topology_of(graph))), gaps(ideal))[0, 1] > 0.97


def test_leaves_of_one_hub_do_not_hide_each_other():
    assert gaps(place(topology_of(nx.star_graph(800)))).min() > 0.3 / np.sqrt(800)


def test_a_large_graph_shows_the_agents_around_the_centres():
    shown = draw_graph(topology_of(nx.path_graph(1000)), [100, 700], most=22)
    assert shown.agents == [*range(95, 106), *range(695, 706)]
    assert len(shown.edges) == 20
    assert gaps(shown.points).min() > 0.02


def test_a_large_clique_is_never_spelled_out():
    shown = draw_graph(Topology(1_000_000), [999_999], most=50)
    assert (len(shown.agents), shown.agents[-1], len(shown.edges)) == (50, 999_999, 0)


def test_a_dense_graph_shows_some_of_its_edges(monkeypatch):
    monkeypatch.setattr(drawing, "MOST_EDGES", 30)
    topology = topology_of(nx.lollipop_graph(20, 20))
    shown = draw_graph(topology, [0])
    assert len(shown.edges) == 30
    assert all(topology.has_edge(a, b) for a, b in shown.edges.tolist())
    assert np.isfinite(shown.points).all()
