"""BiCut of PowerLyra: every source goes to a part by chance, and takes its edges along."""

import numpy as np

from vertexadmm import Graph
from vertexadmm.arrays import Array


def bicut(graph: Graph, parts: int, seed: int = 0) -> Array:
    homes = np.random.default_rng(seed).integers(parts, size=graph.sizes[0], dtype=np.uint16)
    return np.repeat(homes, np.diff(graph.offsets))
