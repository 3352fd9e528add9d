"""Every figure against a naive recount, and what every method owes to those figures."""

import numpy as np
import pytest
from partition_cases import (
    NAMES,
    balance_figures,
    edge_cut_figures,
    holders,
    hypergraph_of,
    stored_edges,
)

import vertexadmm as vx
from vertexadmm.partitioning import place_edges, place_vertices
from vertexadmm.partitioning.quality import measure
from vertexadmm.partitioning.weights import with_weights

SHAPES = ["directed", "undirected", "bipartite"]


def weighted_case(rng, shape):
    """A graph with loops, repeats and isolated vertices, and its rows, weights and sizes."""
    vertices, count = 24, int(rng.integers(1, 80))
    is_bipartite, weights = shape == "bipartite", rng.integers(1, 9, count) / 4
    ends = rng.integers(11 if is_bipartite else 22, size=(count, 2))
    sizes = (12, 12) if is_bipartite else vertices
    graph = vx.Graph(*ends.T, sizes, weights=weights, undirected=shape == "undirected")
    columns = np.ones((2, vertices), int) if is_bipartite else rng.integers(1, 6, (2, vertices))
    if not is_bipartite:
        graph.vertex_data.update(weight=columns[0], size=columns[1])
    rows = [(u, v + 12 * is_bipartite) for u, v in ends.tolist()]
    return with_weights(graph, "test"), rows, weights, *columns


def assert_has(figures, expected):
    for key, value in expected.items():
        assert figures[key] == pytest.approx(value, abs=1e-9), key


@pytest.mark.parametrize("shape", SHAPES)
def test_the_figures_of_an_edge_partition(shape):
    rng = np.random.default_rng(0)
    for _ in range(25):
        (graph, rows, weights, vertex_weights, _), parts = weighted_case(rng, shape), 6
        table = rng.integers(parts, size=(24, 24))
        table = np.minimum(table, table.T) if shape == "undirected" else table
        row_parts = [table[ends] for ends in rows]
        held = holders(rows, row_parts)
        mirrors = [max(len(held[v]) - 1, 0) for v in range(24)]
        expected = balance_figures(row_parts, weights, parts) | {
            "replication_factor": 1 + sum(mirrors) / 24,
            "mirrors": sum(mirrors),
            "bytes_per_superstep": 24 * sum(mirrors),
        }
        if shape == "bipartite":
            expected["split_subproblems"] = np.count_nonzero(mirrors[:12])
        else:
            expected["mirror_cost"] = vertex_weights @ mirrors
        placed = np.array([table[ends] for ends in stored_edges(graph)], np.uint16)
        assert_has(measure(graph, placed, parts), expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_figures_of_a_vertex_partition(shape):
    rng = np.random.default_rng(1)
    for _ in range(25):
        graph, rows, weights, vertex_weights, sizes = weighted_case(rng, shape)
        homes = rng.integers(9, size=24).astype(np.uint16)
        placed = np.repeat(homes[: graph.sizes[0]], np.diff(graph.offsets))
        expected = edge_cut_figures(rows, weights, homes, sizes)
        balance = balance_figures(homes, vertex_weights, 9)
        assert_has(measure(graph, placed, 9, homes, "edge-cut"), expected | balance)
        expected["vertex_imbalance"] = balance["imbalance"]
        if shape == "undirected":
            expected["split_edges"] = sum(homes[u] != homes[v] for u, v in rows)
        assert_has(measure(graph, placed, 9, homes), expected)


def test_the_figures_of_a_hypergraph():
    rng = np.random.default_rng(2)
    for _ in range(25):
        hyperedges = [rng.integers(18, size=rng.integers(0, 6)) for _ in range(15)]
        loads, weights = rng.integers(0, 5, 20), rng.integers(0, 5, 15)
        graph, homes = hypergraph_of(hyperedges, loads, weights), rng.integers(7, size=20)
        touched = np.array([len(set(homes[pins])) for pins in hyperedges])
        cut, connectivity = weights @ (touched > 1), weights @ np.maximum(touched - 1, 0)
        expected = balance_figures(homes, loads, 7) | {
            "replication_factor": (20 + touched.sum()) / 35,
            "cut": cut,
            "edge_cut": cut,
            "connectivity": connectivity,
            "communication_volume": connectivity,
            "split_subproblems": 0,
        }
        placed = np.repeat(homes, np.diff(graph.offsets)).astype(np.uint16)
        assert_has(measure(graph, placed, 7, homes, "edge-cut"), expected)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "ranges"])
def test_an_undirected_edge_is_placed_as_one(name):
    ends = np.random.default_rng(3).integers(60, size=(2, 200))
    directed, undirected = (vx.Graph(*ends, undirected=flag) for flag in (False, True))
    one_way, both_ways = (measure(g, place_edges(g, 8, name), 8) for g in (directed, undirected))
    assert both_ways == one_way | {"split_edges": 0}


def test_a_users_stream_places_an_undirected_edge_once():
    graph = vx.Graph(*np.random.default_rng(3).integers(60, size=(2, 200)), undirected=True)
    assert measure(graph, vx.PartitionProblem(graph, 8).stream(), 8)["split_edges"] == 0


@pytest.mark.parametrize("name", [*NAMES, "hypergraph"])
def test_no_part_is_left_empty(name):
    path = [[v, v + 1] for v in range(39)]
    graphs = [vx.Graph(*np.transpose(path)), hypergraph_of(path, [30, *[1] * 39, 0, 4])]
    for graph, parts in zip(graphs, (39, 20), strict=True):
        placed = place_edges(graph, parts, name, imbalance=2)
        assert measure(graph, placed, parts)["empty_parts"] == 0


def test_a_heavy_isolated_vertex_fills_a_part_by_itself():
    graph = hypergraph_of([[0, 1], [1, 2]], [1, 1, 1, 3])
    figures = measure(graph, place_edges(graph, 2, "metis", imbalance=0), 2)
    assert (figures["part_sizes"], figures["cut"]) == ([3, 3], 0)


@pytest.mark.parametrize("name", ["greedy", "hdrf", "metis", "ne", "ranges"])
@pytest.mark.parametrize("unit", [1, 1e-7, 1e17])
def test_edge_weights_are_balanced_once_they_count(name, unit):
    weights = np.where(np.arange(2000) < 400, 8, 1) * unit
    path = vx.Graph(np.arange(2000), np.arange(1, 2001), weights=weights)
    placed = place_edges(with_weights(path, "test"), 4, name)
    assert np.bincount(placed, weights).max() <= 1.0301 * weights.sum() / 4
    assert np.bincount(place_edges(path, 4, name)).max() <= 1.03 * 500  # as in a run


def test_the_lightest_vertex_is_copied_and_the_lightest_edge_is_cut():
    edge_weights, vertex_weights = np.full(100, 0.5), np.full(101, 0.5)
    edge_weights[52] = vertex_weights[47] = 0.25
    path = vx.Graph(np.arange(100), np.arange(1, 101), weights=edge_weights, undirected=True)
    path.vertex_data["weight"] = vertex_weights
    path = with_weights(path, "test")
    assert measure(path, place_edges(path, 2, "metis", imbalance=0.1), 2)["mirror_cost"] == 0.25
    assert np.flatnonzero(np.diff(place_vertices(path, 2, "metis", imbalance=0.1))).tolist() == [52]


@pytest.mark.parametrize("weight", [-1, np.inf])
def test_weights_that_cannot_count_are_said_to_be_ignored(weight, caplog):
    graph = with_weights(vx.Graph([0, 1], [1, 2], weights=[weight, 2]), "signed.txt")
    assert "signed.txt: its edge weights are ignored" in caplog.text
    assert measure(graph, np.array([0, 1], np.uint16), 2)["part_sizes"] == [1, 1]
