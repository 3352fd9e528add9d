"""The default: cut the engine's locality order into stretches of equal load.

The engine needs that order anyway, so this costs one pass over the vertices. All out-edges of a
vertex stay together, which leaves subproblems uncut.
"""

import numpy as np

from vertexadmm import Graph
from vertexadmm.arrays import Array


def ranges(graph: Graph, parts: int) -> Array:
    degrees, anchors = np.diff(graph.offsets), graph._locality.anchors
    load = np.bincount(anchors, degrees, graph.sizes[-1])
    middles = np.cumsum(load) - load / 2
    stretch = np.minimum(middles * (parts / len(graph.targets)), parts - 1).astype(np.uint16)
    return np.repeat(stretch[anchors], degrees)
