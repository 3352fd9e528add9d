"""The random graphs of Mokhtari's section 4.1, with commodities, which that paper leaves open."""

import igraph
import numpy as np

import vertexadmm as vx


def random_design(
    size: int, density: float, hops: int, seed: int
) -> tuple[vx.Graph, list[list[int]]]:
    """A connected G(n, p) with costs in [0, 1), and n/5 pairs that are within `hops` in it."""
    rng, pairs = np.random.default_rng([size, round(100 * density), seed]), np.triu_indices(size, 1)
    while True:
        ends = np.column_stack(pairs)[rng.random(len(pairs[0])) < density]
        if (network := igraph.Graph(size, ends.tolist())).is_connected():
            break
    near = np.column_stack(pairs)[np.array(network.distances())[pairs] <= hops]
    commodities = rng.choice(near, size // 5, replace=False).tolist()
    return vx.Graph(*ends.T, weights=rng.random(len(ends))), commodities
