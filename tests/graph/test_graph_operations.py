"""Subgraphs, reverses, simplification and contraction, and results in other libraries."""

import collections

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest
from vertexadmm.programs import Components

import vertexadmm as vx

graphs = pytest.mark.parametrize(
    ("seed", "directed"), [(seed, directed) for seed in range(8) for directed in (True, False)]
)


def random_igraph(seed, directed):
    """With loops, repeated edges and lone vertices. Its ids are text, and not in order."""
    rng = np.random.default_rng(seed)
    peer = igraph.Graph(12, rng.integers(9, size=(6 * seed, 2)).tolist(), directed)
    peer.vs["name"] = [f"v{k}" for k in rng.permutation(12)]
    peer.vs["mass"] = rng.integers(9, size=12).tolist()
    peer.es["weight"] = (rng.integers(1, 99, peer.ecount()) / 4).tolist()
    peer.es["year"] = rng.integers(1990, 2020, peer.ecount()).tolist()
    return peer


def contents(graph):
    """What a graph of ours or of igraph's holds, in no order."""
    if isinstance(graph, igraph.Graph):
        names, masses = graph.vs["name"], graph.vs["mass"]
        rows = [(names[e.source], names[e.target], e["weight"], e["year"]) for e in graph.es]
        rows += [(b, a, *rest) for a, b, *rest in rows if a != b and not graph.is_directed()]
    else:
        names, masses = graph.ids(), graph.vertex_data["mass"]
        columns = graph.edge_data["weight"], graph.edge_data["year"]
        rows = zip(*(names[end] for end in graph.edge_ends()), *columns, strict=True)
    rounded = ((a, b, round(weight, 9), round(year, 9)) for a, b, weight, year in rows)
    return dict(zip(names, masses, strict=True)), collections.Counter(rounded)


@graphs
def test_subgraphs_agree_with_igraph(seed, directed):
    graph = vx.Graph.from_igraph(peer := random_igraph(seed, directed))
    heavy, mask = peer.vs.select(mass_gt=2), graph.vertex_data["mass"] > 2
    for chosen in (heavy["name"], set(heavy["name"]), mask, mask.tolist(), pd.Series(mask)):
        assert contents(graph.subgraph(chosen)) == contents(heavy.subgraph("copy_and_delete"))
    recent = peer.subgraph_edges(peer.es.select(year_gt=2000), delete_vertices=False)
    assert contents(graph.subgraph(edges=graph.edge_data["year"] > 2000)) == contents(recent)
    both = graph.subgraph(mask, graph.edge_data["year"] > 2000)
    assert contents(both) == contents(recent.vs.select(mass_gt=2).subgraph("copy_and_delete"))
    assert both.undirected != directed and graph.subgraph([]).sizes == (0,)


@graphs
def test_the_reverse_agrees_with_igraph(seed, directed):
    graph = vx.Graph.from_igraph(peer := random_igraph(seed, directed))
    peer.reverse_edges()
    assert contents(graph.reverse()) == contents(peer)


@graphs
@pytest.mark.parametrize("keep_loops", [False, True])
@pytest.mark.parametrize("merge", ["sum", "min", "max", "mean", {"year": "min"}])
def test_simplifying_agrees_with_igraph(seed, directed, merge, keep_loops):
    graph = vx.Graph.from_igraph(peer := random_igraph(seed, directed))
    how = merge if isinstance(merge, str) else {"weight": "sum", **merge}
    peer.simplify(loops=not keep_loops, combine_edges=how)
    assert contents(graph.simplify(merge, keep_loops)) == contents(peer)


@graphs
def test_contracting_agrees_with_igraph(seed, directed):
    graph = vx.Graph.from_igraph(peer := random_igraph(seed, directed))
    groups = np.random.default_rng(seed).permutation(12) % 4
    labels = dict(zip(peer.vs["name"], np.array(list("dcba"))[groups].tolist(), strict=True))
    peer.contract_vertices(groups.tolist(), {"mass": "sum"})
    peer.vs["name"] = list("dcba")
    for given in (labels, pd.Series(labels), [labels[name] for name in graph.ids()]):
        assert contents(graph.contract(given)) == contents(peer)
    assert contents(graph.contract(labels, simplify=True)) == contents(
        peer.simplify(combine_edges="sum")
    )


def test_one_direction_keeps_an_undirected_edge_and_the_first_of_repeats_is_kept():
    graph = vx.Graph([1, 2, 0, 1], [0, 2, 1, 2], weights=[5, 6, 7, 8], undirected=True)
    assert graph.subgraph(edges=np.arange(7) == 6).edge_data["weight"].tolist() == [8, 8]
    assert graph.simplify("first").edge_data["weight"].tolist() == [5, 8, 5, 8]


def test_a_new_graph_shares_no_column_with_the_old():
    graph = vx.Graph([0], [1], weights=[2.0])
    graph.reverse().edge_data["weight"] *= 2
    assert graph.edge_data["weight"].tolist() == [2]


def test_the_sides_of_a_bipartite_graph_stay_apart():
    graph = vx.Graph.from_edges([1, 1, 2, 2], [1, 1, 3, 4], weights=[1, 2, 3, 4], bipartite=True)
    part = graph.subgraph((None, [1, 4])).simplify().reverse()
    assert (part.ids("left").tolist(), part.ids("right").tolist()) == ([1, 4], [1, 2])
    assert part.edge_data["weight"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda g: g.subgraph(["z"]), "no vertex 'z'"),
        (lambda g: g.subgraph("a"), "a list of ids"),
        (lambda g: g.subgraph([True]), "2 entries, not 1"),
        (lambda g: g.subgraph(edges=[0]), "must be a mask"),
        (lambda g: g.simplify("median"), "not 'median'"),
        (lambda g: g.simplify({"wieght": "max"}), "no column 'wieght'"),
        (lambda g: g.contract({"a": 1}), "'b' has no label"),
        (lambda g: g.contract([1]), "1 labels for 2"),
        (lambda g: g.contract([1, None]), "no id at position 1"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises(vx.InputError, match=cause):
        mistake(vx.Graph.from_edges(["a"], ["b"], weights=[1]))


@graphs
def test_a_result_goes_back_with_its_graph(seed, directed):
    graph = vx.Graph.from_igraph(peer := random_igraph(seed, directed))
    result = vx.run(Components(), graph)
    groups = (peer.vs[members]["name"] for members in peer.connected_components("weak"))
    wanted = {name: min(group) for group in groups for name in group}

    back = result.to_igraph()
    assert (contents(back), back.is_directed()) == (contents(peer), directed)
    assert dict(zip(back.vs["name"], back.vs["component"], strict=True)) == wanted
    nodes = result.to_networkx()
    assert networkx.get_node_attributes(nodes, "component") == wanted
    assert (nodes.is_multigraph(), nodes.is_directed()) == (peer.has_multiple(), directed)
    assert not seed or contents(vx.Graph.from_networkx(nodes)) == contents(peer)
    assert result.to_pandas().set_index("id")["component"].to_dict() == wanted


class Fields(vx.Program):
    pair = vx.VertexField(shape=2, initial=3, side="left")
    partner = vx.VertexField("vertex", initial=-1, side="right")
    load = vx.EdgeField()
    side, compiled = "left", False

    def apply(self, v):
        pass


def test_sides_vectors_and_large_ids_survive():
    large = 2**60 + 1
    graph = vx.Graph.from_edges([large, large], [7, 8], bipartite=True)
    result = vx.run(Fields(partner={7: large}, load=[0.5, 2]), graph)
    assert result.to_pandas("right")["partner"].tolist() == [large, pd.NA]
    assert result.to_pandas("left")["pair"].tolist() == [[3, 3]]
    back = result.to_igraph()
    assert (back.vs["type"], back.es["load"]) == ([False, True, True], [0.5, 2])
    assert back.vs["partner"] == [None, large, None]
    assert result.to_networkx().nodes[large] == {"pair": [3, 3], "partner": None, "bipartite": 0}
