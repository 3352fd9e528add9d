"""Five graph algorithms in each library. A contender is made from an undirected graph's edges.

Its methods return a value for each vertex. One that it lacks is left out of the comparison.
"""

import inspect
import runpy
import sys
from typing import Any, NamedTuple

import graphblas as gb
import igraph
import networkit
import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

import vertexadmm as vx
from vertexadmm import programs

from .measure import SHARED

ROUNDS, DAMPING = 20, 0.85


class Edges(NamedTuple):
    """Each edge once, with no loop and no vertex left out."""

    sources: Any
    targets: Any
    weights: Any
    count: int
    start: int


def both_ways(edges: Edges) -> Any:
    ends = np.r_[edges.sources, edges.targets], np.r_[edges.targets, edges.sources]
    return scipy.sparse.csr_array((np.tile(edges.weights, 2), ends), (edges.count,) * 2)


class Ours:
    def __init__(self, edges: Edges, **settings: Any) -> None:
        self.graph = vx.Graph(*edges[:2], edges.count, weights=edges.weights, undirected=True)
        self.start, self.settings = edges.start, settings

    def run(self, program: Any, **settings: Any) -> Any:
        return vx.run(program, self.graph, **settings, **self.settings)

    def program(self, name: str) -> Any:
        return getattr(programs, name)

    def pagerank(self) -> Any:
        return self.run(self.program("PageRank")(tolerance=0), iterations=ROUNDS)["rank"]

    def bfs(self) -> Any:
        return self.run(self.program("BreadthFirstSearch")(), sources=[self.start])["hops"]

    def sssp(self) -> Any:
        return self.run(self.program("ShortestPaths")(), sources=[self.start])["distance"]

    def wcc(self) -> Any:
        return self.run(self.program("Components")())["component"]

    def lcc(self) -> Any:
        return self.run(self.program("Clustering")())["coefficient"]


class UsersCopy(Ours):
    """Each program is loaded from its file, as a user's own is."""

    def program(self, name: str) -> Any:
        if name not in vars(self):
            vars(self)[name] = runpy.run_path(inspect.getfile(getattr(programs, name)))[name]
        return vars(self)[name]


class GatheredPaths(vx.Program):
    distance = vx.VertexField(float, initial=float("inf"))
    combine, priority = "min", "distance"

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return self.distance[other] + self.weight[edge]

    def apply(self, v: Any, best: float) -> Any:
        best = 0.0 if self.is_source[v] else best
        closer = best < self.distance[v]
        if closer:
            self.distance[v] = best
        return closer


class Readme:
    def __init__(self, edges: Edges) -> None:
        self.ours = Ours(edges)

    def sssp(self) -> Any:
        return self.ours.run(GatheredPaths(), sources=[self.ours.start])["distance"]


class Yardstick:
    """The hand-written numba kernels of the public data, with their own choices for each graph."""

    def __init__(self, edges: Edges) -> None:
        sys.dont_write_bytecode = True
        sys.path.append(str(SHARED / "yardstick"))
        import kernels

        matrix = both_ways(edges)
        self.offsets, self.targets = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        self.weights, self.start, self.kernels = matrix.data, edges.start, kernels
        self.is_grid, self.prepared = np.diff(self.offsets).max() <= 4, None

    def prepare(self, by_degree: bool) -> Any:
        self.prepared = self.prepared or self.kernels.Prepared(self, by_degree, 2)
        return self.prepared

    def pagerank(self) -> Any:
        return self.kernels.pagerank(self.prepare(not self.is_grid), 2, ROUNDS)

    def bfs(self) -> Any:
        return self.kernels.bfs(self.offsets, self.targets, self.start)

    def sssp(self) -> Any:
        lists, width = (self.offsets, self.targets, self.weights), 128.0 if self.is_grid else 8.0
        return self.kernels.sssp(*lists, self.start, width, 255)[0]

    def wcc(self) -> Any:
        return self.kernels.wcc(self.offsets, self.targets)

    def lcc(self) -> Any:
        return self.kernels.lcc(self.prepare(True), 2)


class NetworKit:
    def __init__(self, edges: Edges, weighted: bool) -> None:
        ends = tuple(column.astype(np.uint64) for column in edges[:2])
        given = (edges.weights, ends) if weighted else ends
        self.graph = networkit.GraphFromCoo(given, edges.count, weighted=weighted)
        self.start = edges.start

    def pagerank(self) -> Any:
        ranking = networkit.centrality.PageRank(self.graph, DAMPING, 0.0)
        ranking.maxIterations = ROUNDS
        return ranking.run().scores()

    def bfs(self) -> Any:
        return networkit.distance.BFS(self.graph, self.start, False).run().getDistances(True)

    def sssp(self) -> Any:
        return networkit.distance.Dijkstra(self.graph, self.start, False).run().getDistances(True)

    def wcc(self) -> Any:
        return networkit.components.ConnectedComponents(self.graph).run().getPartition().getVector()

    def lcc(self) -> Any:
        return networkit.centrality.LocalClusteringCoefficient(self.graph, True).run().scores()


class Igraph:
    """Its PageRank cannot be stopped after a number of iterations."""

    def __init__(self, edges: Edges, weighted: bool) -> None:
        self.graph, self.start = igraph.Graph(edges.count, np.c_[edges[:2]]), edges.start
        self.weights = edges.weights.tolist() if weighted else None

    def bfs(self) -> Any:
        return self.graph.distances(self.start)[0]

    def sssp(self) -> Any:
        return self.graph.distances(self.start, weights=self.weights)[0]

    def wcc(self) -> Any:
        return self.graph.connected_components().membership

    def lcc(self) -> Any:
        return self.graph.transitivity_local_undirected(mode="zero")


class Scipy:
    def __init__(self, edges: Edges, weighted: bool) -> None:
        self.matrix, self.start = both_ways(edges), edges.start
        if not weighted:
            self.matrix.data[:] = 1

    def pagerank(self) -> Any:
        degrees = np.diff(self.matrix.indptr)
        rank = np.full(len(degrees), 1 / len(degrees))
        for _ in range(ROUNDS):
            rank = (1 - DAMPING) / len(degrees) + DAMPING * (self.matrix @ (rank / degrees))
        return rank

    def bfs(self) -> Any:
        """scipy's own search gives the tree, whose depths are found by doubling."""
        parents = csgraph.breadth_first_order(self.matrix, self.start)[1]
        is_reached = parents >= 0
        hops, parents = is_reached.astype(int), np.where(is_reached, parents, self.start)
        while (parents != self.start).any():
            hops, parents = hops + hops[parents], parents[parents]
        is_reached[self.start] = True
        return np.where(is_reached, hops, -1)

    def sssp(self) -> Any:
        return csgraph.dijkstra(self.matrix, indices=self.start)

    def wcc(self) -> Any:
        # On a symmetric matrix these are the same sets, and need no transpose.
        return csgraph.connected_components(self.matrix, connection="strong")[1]


class GraphBlas:
    """Shortest paths are by Bellman-Ford, and are left out on a grid, where it takes too long."""

    def __init__(self, edges: Edges, weighted: bool) -> None:
        matrix, self.start, self.count = both_ways(edges), edges.start, edges.count
        self.degrees = np.diff(matrix.indptr)
        values = matrix.data if weighted else 1.0
        self.matrix = gb.Matrix.from_csr(matrix.indptr, matrix.indices, values, ncols=edges.count)

    def pagerank(self) -> Any:
        rank = np.full(self.count, 1 / self.count)
        for _ in range(ROUNDS):
            shares = gb.Vector.from_dense(rank / self.degrees)
            total = self.matrix.mxv(shares, gb.semiring.plus_second).new().to_dense(0.0)
            rank = (1 - DAMPING) / self.count + DAMPING * total
        return rank

    def bfs(self) -> Any:
        hops, level = gb.Vector(int, self.count), 0
        frontier = gb.Vector.from_coo([self.start], True, size=self.count)
        while frontier.nvals:
            hops(frontier.S)[:] << level
            frontier(~hops.S, replace=True) << frontier.vxm(self.matrix, gb.semiring.any_pair[bool])
            level += 1
        return hops.to_dense(-1)

    def sssp(self) -> Any:
        if self.degrees.max() <= 4:
            return None
        distances = np.full(self.count, np.inf)
        closer, distances[self.start] = np.array([self.start]), 0
        while len(closer):
            frontier = gb.Vector.from_coo(closer, distances[closer], size=self.count)
            reached, offers = frontier.vxm(self.matrix, gb.semiring.min_plus).new().to_coo()
            is_closer = offers < distances[reached]
            closer = reached[is_closer]
            distances[closer] = offers[is_closer]
        return distances

    def wcc(self) -> Any:
        """FastSV (Zhang, Azad and Hu, 2020)."""
        parents = grandparents = np.arange(self.count)
        while True:
            labels = gb.Vector.from_dense(grandparents)
            lowest = self.matrix.mxv(labels, gb.semiring.min_second[int]).new().to_dense(self.count)
            hooked = np.minimum(grandparents, lowest)
            np.minimum.at(hooked, parents, lowest)
            parents, before, grandparents = hooked, grandparents, hooked[hooked]
            if np.array_equal(before, grandparents):
                return grandparents

    def lcc(self) -> Any:
        lower = gb.select.tril(self.matrix).new()
        closed = self.matrix.mxm(lower.T, gb.semiring.plus_pair).new(mask=self.matrix.S)
        triangles = closed.reduce_rowwise().new().to_dense(0.0)
        return 2 * triangles / np.maximum(self.degrees * (self.degrees - 1.0), 1)
