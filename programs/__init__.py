"""The programs that come with the engine. They are plug-ins, and use only public names.

Start at pagerank.py for a vertex program, and at psl/ for the main job. commands.py has the command
lines of the graph programs; each larger program is a folder with a command.py and a solve.py.
"""

from .betweenness import Betweenness
from .bfs import BreadthFirstSearch
from .cdlp import LabelPropagation
from .kcore import CoreNumbers
from .lcc import Clustering
from .louvain import louvain
from .mst import SpanningForest
from .pagerank import PageRank, WeightedPageRank
from .scc import StrongComponents
from .sssp import ShortestPaths
from .triangles import Triangles
from .wcc import Components

__all__ = [
    "Betweenness", "BreadthFirstSearch", "Clustering", "Components", "CoreNumbers",
    "LabelPropagation", "PageRank", "ShortestPaths", "SpanningForest", "StrongComponents",
    "Triangles", "WeightedPageRank", "louvain",
]  # fmt: skip
