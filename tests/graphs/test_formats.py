"""The dialects of each format other than the edge list."""

import json

import networkx as nx
import pytest
from graphs.club import NAMES, club, path_through, sample, shape

MTX = "%%MatrixMarket matrix"


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c\n0,1,0\n1,0,1\n0,1,0\n",
        "a,0,1,0\nb,1,0,1\nc,0,1,0\n",
        "  a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n",
        "name;a;b;c\na;;0,5;\nb;;;2\nc;;;\n",
        ",A,B,C\na,0,1,0\nb,1,0,1\nc,N/A,1,0\n",
        '{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}], "links": [["0", "1"], [1, 2]]}',
        "graph { a\xa0-- b\xa0-- c }",
        ",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1\n",
        '*Vertices 3\n1 "a" 0.1 0.2 box\n2 b\n3 c\n*Arcs\n*Arcs :1 "x"\n1 2\n*Edges\n2 3\n*Edges\n',
        "Title\n*vertices 3\n1 a\n2 b\n3 c\n*edgeslist\n2 1 3\n",
        "*Vertices 3\n1 a\n2 b\n3 c\n*Matrix\n0 1 0\n1 0 1\n0 1 0\n",
        "*Network n\n*Vertices 3\n1 a\n2 b\n3 c\n*Edges\n1 2\n2 3\n*Partition p\n*Vertices 3\n1\n",
        "strict digraph { a -> b -> c; b -> a }",
        "/* x -- y */ graph { rankdir=LR; b:north -- { a c } // z\n }",
        'graph { subgraph s { a [label=<<i>x</i>>]; c } "b" -- subgraph s }',
        '{"edges": [["a", "b"], ["b", "c"]]}',
        '{"nodes": {"a": {}, "b": {}, "c": {}}, "links": [["a", "b"], {"from": "b", "to": "c"}]}',
        '[{"source": {"id": "a"}, "target": "b"}, {"Source": "b", "Target": "c"}]',
    ],
)
def test_a_dialect_with_names_is_understood(read, text):
    assert shape(read(text)) == path_through("a", "b", "c")


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n",
        "%MatrixMarket matrix coordinate pattern symmetric\n% 3 3 2\n2 1\n3 2\n",
        f"{MTX} coordinate real general\n3 3 2\n1 2 0.5\n2 3 -1e3\n",
        f"{MTX} array real symmetric\n3 3\n0\n1\n0\n0\n1\n0\n",
        "3 3 2\n1 2\n2 3\n",
        "p tw 3 2\n1 2\n2 3\n",
        "p edge 3 2\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n",
        "3 2 1\n2 5\n1 5 3 6\n2 6\n",
        "3 2 010\n9 2\n% weights first\n9 1 3\n9 2\n",
        "*Vertices 3\n*Edges\n1 2\n2 3\n",
        '{"nodes": [{"id": 3}, {"id": 2}, {"id": 1}], "links": [[1, 2.0], ["2", 3]]}',
    ],
)
def test_a_dialect_with_numbers_is_understood_without_a_warning(read, text):
    network = read(text)
    assert shape(network) == path_through(1, 2, 3)
    assert all(notice.startswith("Reduced") for notice in network.notices)


@pytest.mark.parametrize(
    "namespace",
    [
        "http://www.gephi.org/gexf",
        "http://www.gexf.net/1.1draft",
        "http://www.gexf.net/1.2draft",
        "http://gexf.net/1.2",
        "http://www.gexf.net/1.3",
        "",
    ],
)
def test_gexf_is_read_in_any_namespace(read, namespace):
    text = sample("club.gexf").replace("http://gexf.net/1.3", namespace)
    assert shape(read(text)) == club(NAMES)


LABELLED = ["club.gml", "club.graphml", "club.gexf", "club.net", "positions.json", "labelled.csv"]


@pytest.mark.parametrize("name", LABELLED)
@pytest.mark.parametrize("label", ["Fay", ""])
def test_nodes_with_repeated_or_missing_labels_stay_apart(read, name, label):
    network = read(sample(name).replace("Bob", label), name)
    assert shape(network) == club(network.names)
    assert len(set(network.names)) == 7


@pytest.mark.parametrize("name", ["club.gml", "club.graphml", "club.gexf"])
def test_repeated_edges_and_edge_ids_are_merged(read, name):
    lines = [line * (1 + ("source" in line)) for line in sample(name).splitlines(keepends=True)]
    network = read("".join(lines))
    assert (shape(network), network.reading["repeated_edges"]) == (club(NAMES), 7)


def test_a_blank_diagonal_is_not_taken_for_labels(read):
    network = read(",1,1,0\n1,,0,1\n1,0,,0\n0,1,0,\n")
    assert shape(network) == path_through(2, 0, 1, 3)


def test_a_pajek_label_may_lack_its_quotes(read):
    assert shape(read(sample("club.net").replace('"', ""))) == club(NAMES)


def test_a_square_table_that_could_be_either_names_the_flag(read, refusal):
    text = "0 1 2\n3 0 4\n5 6 0\n"
    assert "format='matrix'" in refusal(text)
    assert read(text, format="matrix").topology.nodes == 3


def write_json(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))


def write_cytoscape(graph, path):
    path.write_text(json.dumps(nx.cytoscape_data(graph)))


@pytest.mark.parametrize(
    "write",
    [
        nx.write_edgelist,
        nx.write_weighted_edgelist,
        nx.write_gml,
        nx.write_graphml,
        nx.write_gexf,
        nx.write_pajek,
        nx.write_graph6,
        write_json,
        write_cytoscape,
    ],
)
def test_what_networkx_writes_is_read_back(read, tmp_path, write):
    graph = nx.connected_watts_strogatz_graph(70, 4, 0.3, seed=1)
    nx.set_edge_attributes(graph, 2.5, "weight")
    write(graph, tmp_path / "written")
    network = read((tmp_path / "written").read_bytes())
    assert shape(network) == (set(graph), set(map(frozenset, graph.edges)))
