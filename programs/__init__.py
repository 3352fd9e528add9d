"""The programs that come with the engine."""

from .bfs import BreadthFirstSearch
from .cdlp import LabelPropagation
from .lcc import Clustering
from .pagerank import PageRank
from .sssp import ShortestPaths
from .wcc import Components

__all__ = [
    "BreadthFirstSearch",
    "Clustering",
    "Components",
    "LabelPropagation",
    "PageRank",
    "ShortestPaths",
]
