"""Seven more graph algorithms in igraph, in NetworKit and here.

A contender is made from edges. Each of its methods returns an answer in a form that all share.
Strong components run on the edges in seeded directions, half of them both ways.
"""

import functools
import random
from typing import Any

import igraph
import networkit
import numpy as np

import vertexadmm as vx
from vertexadmm import programs

from .graph_peers import Edges

SAMPLES = 4


def directed(edges: Edges) -> tuple[Any, Any]:
    """An edge leads forward, backward or both ways, with chances of 1/4, 1/4 and 1/2."""
    way = np.random.default_rng(0).integers(4, size=len(edges.sources))
    forward, backward = way != 0, way != 1
    sources = np.r_[edges.sources[forward], edges.targets[backward]]
    return sources, np.r_[edges.targets[forward], edges.sources[backward]]


def sampled(edges: Edges) -> list[int]:
    return np.random.default_rng(0).choice(edges.count, SAMPLES, replace=False).tolist()


class Ours:
    def __init__(self, edges: Edges, algorithm: str) -> None:
        self.edges, is_scc = edges, algorithm == "scc"
        ends, weights = (directed(edges), None) if is_scc else (edges[:2], edges.weights)
        graph = vx.Graph(*ends, edges.count, weights=weights, undirected=not is_scc)
        self.graph, self.run = graph, functools.partial(vx.run, graph=graph)

    def personalised(self) -> Any:
        return self.run(programs.WeightedPageRank(tolerance=1e-8), sources=[self.edges.start])[
            "rank"
        ]

    def triangles(self) -> Any:
        return self.run(programs.Triangles())["triangles"]

    def kcore(self) -> Any:
        return self.run(programs.CoreNumbers())["core"]

    def scc(self) -> Any:
        return self.run(programs.StrongComponents())["component"]

    def betweenness(self) -> Any:
        return self.run(programs.Betweenness(), sources=sampled(self.edges))["betweenness"]

    def louvain(self) -> Any:
        return programs.louvain(self.graph).report["modularity"]

    def mst(self) -> Any:
        return self.run(programs.SpanningForest()).report["weight"]


class Igraph:
    #: Its graphs take long to build, so the last one is kept with its edges.
    _last: tuple[Any, Any] = None, None

    def __init__(self, edges: Edges, algorithm: str) -> None:
        if algorithm == "scc":
            self.graph = igraph.Graph(edges.count, np.c_[directed(edges)], directed=True)
        else:
            if Igraph._last[0] is not edges:
                Igraph._last = edges, igraph.Graph(edges.count, np.c_[edges[:2]])
            self.graph = Igraph._last[1]
        self.edges, self.weights = edges, edges.weights.tolist()

    def personalised(self) -> Any:
        return self.graph.personalized_pagerank(
            reset_vertices=self.edges.start, weights=self.weights
        )

    def triangles(self) -> Any:
        return _triangles(self.graph.transitivity_local_undirected(mode="zero"), self.degrees)

    @functools.cached_property
    def degrees(self) -> Any:
        return np.array(self.graph.degree())

    def kcore(self) -> Any:
        return self.graph.coreness()

    def scc(self) -> Any:
        return self.graph.connected_components("strong").membership

    def betweenness(self) -> Any:
        return self.graph.betweenness(sources=sampled(self.edges))

    def louvain(self) -> Any:
        random.seed(0)
        return self.graph.community_multilevel(self.weights).modularity

    def mst(self) -> Any:
        return self.edges.weights[self.graph.spanning_tree(self.weights, return_tree=False)].sum()


class NetworKit:
    """It cannot be told the sources of betweenness, so it samples as many for itself."""

    def __init__(self, edges: Edges, algorithm: str) -> None:
        is_scc, is_weighted = algorithm == "scc", algorithm in ("louvain", "mst")
        ends = tuple(
            column.astype(np.uint64) for column in (directed(edges) if is_scc else edges[:2])
        )
        given = (edges.weights, ends) if is_weighted else ends
        self.graph = networkit.GraphFromCoo(
            given, edges.count, weighted=is_weighted, directed=is_scc
        )
        self.degrees = np.bincount(np.r_[edges[:2]], minlength=edges.count)

    def triangles(self) -> Any:
        scores = networkit.centrality.LocalClusteringCoefficient(self.graph, True).run().scores()
        return _triangles(scores, self.degrees)

    def kcore(self) -> Any:
        return networkit.centrality.CoreDecomposition(self.graph).run().scores()

    def scc(self) -> Any:
        found = networkit.components.StronglyConnectedComponents(self.graph).run()
        return found.getPartition().getVector()

    def betweenness(self) -> None:
        networkit.centrality.EstimateBetweenness(self.graph, SAMPLES, False, True).run().scores()

    def louvain(self) -> Any:
        found = networkit.community.PLM(self.graph).run().getPartition()
        return networkit.community.Modularity().getQuality(found, self.graph)

    def mst(self) -> Any:
        forest = networkit.graph.KruskalMSF(self.graph)
        forest.run()
        return forest.getTotalWeight()


def _triangles(coefficients: Any, degrees: Any) -> Any:
    return np.round(np.asarray(coefficients) * (degrees * (degrees - 1.0) / 2))
