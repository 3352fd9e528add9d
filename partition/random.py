"""RANDOM of PowerGraph: every edge goes to a part by chance."""

import numpy as np

from vertexadmm import Graph
from vertexadmm.arrays import Array


def random(graph: Graph, parts: int, seed: int = 0) -> Array:
    return np.random.default_rng(seed).integers(parts, size=len(graph.targets), dtype=np.uint16)
