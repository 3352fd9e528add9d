"""The baselines against their papers' rules, written out the slow, plain way."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from partition_cases import holders, random_graph, stored_edges

import vertexadmm as vx
from vertexadmm.partitioning import place_edges


def cases(count):
    rng = np.random.default_rng(0)
    graphs = (graph for graph in iter(lambda: random_graph(rng), None) if min(graph.sizes) > 50)
    for seed, graph in zip(range(count), graphs, strict=False):
        yield graph, int(rng.integers(2, 6)), seed


def homes_of(graph, parts, seed):
    return np.random.default_rng(seed).integers(parts, size=sum(graph.sizes), dtype=np.uint16)


def test_dbh_hashes_the_end_of_lower_degree():
    for graph, parts, seed in cases(8):
        edges, homes = stored_edges(graph), homes_of(graph, parts, seed)
        degrees = Counter(end for ends in edges for end in ends)
        expected = [homes[u if degrees[u] < degrees[v] else v] for u, v in edges]
        assert place_edges(graph, parts, "dbh", seed=seed).tolist() == expected


def test_hybrid_hashes_the_target_unless_it_has_more_than_100_in_edges():
    graph = vx.Graph(np.arange(2, 203), [0] * 100 + [1] * 101)
    homes = homes_of(graph, 4, 0)
    assert place_edges(graph, 4, "hybrid").tolist() == [homes[0]] * 100 + homes[102:].tolist()


@pytest.mark.parametrize(("rows", "columns"), [(3, 3), (3, 4), (1, 5)])
def test_grid_uses_evenly_just_the_parts_that_both_ends_allow(rows, columns):
    parts = rows * columns
    graph = vx.Graph(*np.random.default_rng(0).integers(500, size=(2, 40_000)))
    edges, homes, used = stored_edges(graph), homes_of(graph, parts, 0), defaultdict(Counter)
    placed = place_edges(graph, parts, "grid")
    for (u, v), part in zip(edges, placed, strict=True):
        used[homes[u], homes[v]][part] += 1

    def allowed(home):
        return {
            p
            for p in range(parts)
            if p // columns == home // columns or p % columns == home % columns
        }

    for (one, other), counts in used.items():
        assert counts.keys() == allowed(one) & allowed(other)
        assert max(counts.values()) < 3 * min(counts.values())
    assert max(map(len, holders(edges, placed).values())) == rows + columns - 1


def expansion(edges, vertices, parts, seed):
    """Algorithms 1 and 2 of Zhang et al. Ties go to the earlier vertex in a random order."""
    order = np.random.default_rng(seed).permutation(vertices).tolist()
    placed, free = [parts - 1] * len(edges), [[] for _ in range(vertices)]
    for edge, (u, v) in enumerate(edges):
        free[u].append((edge, v))
        free[v].append((edge, u))
    left = len(edges)
    for part in range(parts - 1):
        room, boundary = left / (parts - part), set()
        while room > 0:
            if candidates := [v for v in order if v in boundary and free[v]]:
                entering = [v for _, v in free[min(candidates, key=lambda v: len(free[v]))]]
            else:
                entering = [next(v for v in order if free[v])]
            for v in entering:
                boundary.add(v)
                for edge, other in list(free[v]):
                    if other in boundary and room > 0 and (edge, other) in free[v]:
                        free[v].remove((edge, other))
                        free[other].remove((edge, v))
                        placed[edge], room, left = part, room - 1, left - 1
    return placed


def test_ne_follows_its_paper_edge_for_edge():
    for graph, parts, seed in cases(12):
        expected = expansion(stored_edges(graph), sum(graph.sizes), parts, seed)
        placed = place_edges(graph, parts, "ne", seed=seed)
        assert placed.tolist() == expected
        assert np.ptp(np.bincount(placed)) <= 1
