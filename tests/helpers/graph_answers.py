"""Graphs of many shapes, and what scipy and plain counting say of them."""

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

import vertexadmm as vx

SHAPES = ("random", "sparse", "hubs", "grid", "path")


def shaped_graph(shape, seed=0, size=900, undirected=False):
    """With shuffled ids, loops, repeated edges, and weights of 0 and of many magnitudes."""
    rng = np.random.default_rng(seed)
    if shape in ("grid", "path"):
        side = int(size**0.5) if shape == "grid" else 1
        v = np.arange(size // side * side).reshape(-1, side)
        ends = np.array([np.r_[v[:, :-1].flat, v[:-1].flat], np.r_[v[:, 1:].flat, v[1:].flat]])
    elif shape == "hubs":
        ends = (size * rng.random((2, 8 * size)) ** 4).astype(int)
    else:
        ends = rng.integers(size, size=(2, size * (5 if shape == "random" else 1) - size // 3))
    names = np.r_[0, 1 + rng.permutation(size - 1)]
    ends = names[np.hstack([ends, ends[:, :5], [[3], [3]]])]
    weights = np.floor(10 ** rng.uniform(-0.2, rng.choice([1, 6]), ends.shape[1]))
    return vx.Graph(*ends, size, weights=weights, undirected=undirected)


def _matrix(graph):
    """Of repeated edges it has the lightest. A stored 0 is an edge."""
    (sources, targets), weights = graph.edge_ends(), graph.edge_data["weight"]
    order = np.argsort(weights)
    _, first = np.unique(np.c_[sources, targets][order], axis=0, return_index=True)
    ends = sources[order[first]], targets[order[first]]
    return scipy.sparse.csr_array((weights[order[first]], ends), graph.sizes * 2)


def distances(graph, sources=(0,), unweighted=False):
    return csgraph.dijkstra(_matrix(graph), indices=sources, min_only=True, unweighted=unweighted)


def components(graph):
    labels = csgraph.connected_components(_matrix(graph), connection="weak")[1]
    return np.unique(labels, return_index=True)[1][labels]


def clustering(graph):
    edges = np.zeros(graph.sizes * 2)
    edges[graph.edge_ends()] = 1
    np.fill_diagonal(edges, 0)
    around = np.maximum(edges, edges.T)
    sizes = around.sum(axis=1)
    return ((around @ edges) * around).sum(axis=1) / np.maximum(sizes * (sizes - 1), 1)


def ranks(graph, iterations):
    (sources, targets), size = graph.edge_ends(), graph.sizes[0]
    degrees, rank = np.bincount(sources, minlength=size), np.full(size, 1 / size)
    for _ in range(iterations):
        carried = np.bincount(targets, rank[sources] / degrees[sources], size)
        rank = (0.15 + 0.85 * rank[degrees == 0].sum()) / size + 0.85 * carried
    return rank


class GatheredPaths(vx.Program):
    """The README's program."""

    distance = vx.VertexField(float, initial=float("inf"))
    combine, priority = "min", "distance"

    def gather(self, v, edge, other):
        return self.distance[other] + self.weight[edge]

    def apply(self, v, best):
        best = 0.0 if self.is_source[v] else best
        closer = best < self.distance[v]
        if closer:
            self.distance[v] = best
        return closer
