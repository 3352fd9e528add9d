import numpy as np
import pytest

import vertexadmm as vx
from vertexadmm.partitioning import place_edges

both = pytest.mark.parametrize("name", ["ranges", "metis"])


def pairs_as_subproblems(pairs, variables):
    return vx.Graph(np.arange(len(pairs)).repeat(2), np.ravel(pairs), (len(pairs), variables))


def shuffled_grid(side):
    cells = np.random.default_rng(0).permutation(side * side).reshape(side, side)
    across, down = (
        zip(cells[:, :-1].flat, cells[:, 1:].flat, strict=True),
        zip(cells[:-1].flat, cells[1:].flat, strict=True),
    )
    return pairs_as_subproblems(np.random.default_rng(1).permutation([*across, *down]), side * side)


def social_network(people):
    rng = np.random.default_rng(0)
    fame = np.minimum(rng.pareto(1.6, people) + 1, 100)
    return pairs_as_subproblems(rng.choice(people, (2 * people, 2), p=fame / fame.sum()), people)


def mirrors(graph, edge_parts):
    copies = np.unique(graph.targets.astype(np.int64) * 1000 + edge_parts)
    return len(copies) - len(np.unique(graph.targets))


@both
@pytest.mark.parametrize(
    ("make", "size", "share"), [(shuffled_grid, 100, 0.1), (social_network, 60_000, 0.5)]
)
def test_parts_are_balanced_and_beat_hashing_with_subproblems_whole(name, make, size, share):
    graph = make(size)
    placed = place_edges(graph, 8, name)
    hashed = np.random.default_rng(0).integers(8, size=graph.sizes[0]).repeat(2)
    assert np.array_equal(placed[::2], placed[1::2])
    assert np.bincount(placed).max() <= 1.05 * len(placed) / 8
    assert mirrors(graph, placed) < share * mirrors(graph, hashed)
    assert np.array_equal(placed, place_edges(graph, 8, name))


@both
@pytest.mark.parametrize(
    "graph",
    [
        vx.Graph([0], [0]),
        vx.Graph(np.arange(200), np.arange(200)),
        vx.Graph(np.arange(500), np.zeros(500, int), (500, 1)),
    ],
    ids=["one loop", "only loops", "one hub"],
)
def test_odd_graphs_get_a_part_for_every_edge(name, graph):
    placed = place_edges(graph, 5, name)
    assert placed.shape == graph.targets.shape
    assert placed.max() < 5
