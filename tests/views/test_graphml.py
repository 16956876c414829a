"""GraphML, as NetworkX reads it."""

import io

import networkx
import numpy as np

from streamnet.model.places import Places
from streamnet.views.graphml import graphml


def read(result, places=None):
    text = b"".join(graphml(result.network, places or Places()))
    return networkx.read_graphml(io.BytesIO(text))


def test_it_holds_the_graph_of_the_python_api(office):
    result = office()
    graph, expected = read(result), result.network.to_networkx()
    networkx.set_node_attributes(expected, {name: name for name in expected}, "label")
    assert graph.is_directed()
    assert len(graph.edges) >= 10
    assert (dict(graph.nodes), dict(graph.edges)) == (dict(expected.nodes), dict(expected.edges))


def test_any_name_survives_and_stays_distinct(made_up):
    kept = ["<a href='x'>&amp;\"]]>", "two\r\nlines\t", "007", "名前 🙂", "{}", "bell\\x07"]
    graph = read(made_up([*kept, "bell\x07", "\x00\uffff"], [(0, 1), (5, 6), (6, 7)]))
    assert set(graph) == {*kept, "bell\\x07'", "\\x00\\uffff"}
    assert all(label == name for name, label in graph.nodes(data="label"))
    ends = {(kept[0], kept[1]), ("bell\\x07", "bell\\x07'"), ("bell\\x07'", "\\x00\\uffff")}
    assert set(graph.edges) == ends


def test_only_nodes_with_a_place_have_coordinates(made_up):
    places = Places(["a"], np.array([[1.5, -2.5]]))
    graph = read(made_up(["a", "b", "41.8802N 87.6301W"], []), places)
    assert dict(graph.nodes(data="longitude")) == {
        "a": -2.5,
        "b": None,
        "41.8802N 87.6301W": -87.6301,
    }


def test_a_network_longer_than_a_slice_is_whole(tangle, monkeypatch):
    monkeypatch.setattr("streamnet.views.graphml._ROWS", 70)
    graph = read(tangle(100))
    assert (len(graph), len(graph.edges)) == (100, 300)
