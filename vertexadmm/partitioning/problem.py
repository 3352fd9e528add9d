"""What a partitioner is asked to do, for those who write one."""

import numpy as np

from .. import defaults
from ..arrays import Array, starts_of
from ..errors import InputError
from ..graph import Graph
from ..graph.hypergraph import Hypergraph
from . import weights
from .balance import capacity_of, fill_empty_parts, pack
from .edges import edge_ends, one_way
from .streaming import Score, hdrf_score, stream_edges

REPLICATION, EDGE_CUT = OBJECTIVES = ("replication", "edge-cut")


class PartitionProblem:
    """Place a graph's edges so that mirrors cost little and no part exceeds its capacity.

    For the edge cut it is the vertices that are placed, so that the edges between parts weigh
    little. A graph's weights count only under `vertexadmm partition`. In a run they are all 1.

    Args:
        graph: The graph that the partitioner was given. It may be a hypergraph, with the vertices
            on the left and the hyperedges on the right.
        parts: The number of parts.
        imbalance: How far above the mean a part's load may be, as a share of the mean.
        objective: "replication" or "edge-cut".

    Attributes:
        load_offsets: The running sum of the sources' loads, from 0, as integers. A source's load is
            the weight of its edges. In a hypergraph or for the edge cut, it is its own weight.
        capacity: The most load that a part may hold; at least the mean, rounded up.
    """

    def __init__(
        self,
        graph: Graph,
        parts: int,
        imbalance: float = defaults.IMBALANCE,
        objective: str = defaults.OBJECTIVE,
    ) -> None:
        if objective not in OBJECTIVES:
            raise InputError(f"the objective is {' or '.join(OBJECTIVES)}, not {objective!r}")
        self._graph, self._parts, self._imbalance = graph, parts, imbalance
        self.load_offsets: Array = graph.offsets
        if isinstance(graph, Hypergraph) or objective == EDGE_CUT:
            self.load_offsets = starts_of(weights.as_integers(weights.vertex_loads(graph)))
        elif isinstance(graph, weights.WeightedGraph):
            self.load_offsets = starts_of(self.edge_loads.astype(np.int64))[graph.offsets]
        self.capacity = capacity_of(int(self.load_offsets[-1]), parts, imbalance)

    @property
    def ends(self) -> tuple[Array, Array]:
        """The two ends of each edge in `graph.targets`. Right vertices are numbered after left."""
        return edge_ends(self._graph)

    @property
    def edge_loads(self) -> Array:
        """What each edge adds to its part: its weight, or its share of a hypergraph vertex's."""
        return weights.edge_loads(self._graph)

    @property
    def cut_costs(self) -> Array:
        """The cost of cutting each edge in `graph.targets`, as integers."""
        return weights.as_integers(weights.edge_weights(self._graph))

    @property
    def mirror_costs(self) -> Array:
        """The cost of a mirror of each vertex on the last side, as integers: its weight."""
        if isinstance(self._graph, Hypergraph):
            return self._graph.hyperedge_weights
        return weights.as_integers(weights.vertex_weights(self._graph)[-self._graph.sizes[-1] :])

    @property
    def locality(self) -> Array:
        """Each source's position in the order in which the engine stores the last side.

        Sources with near positions tend to share neighbours. Several may have the same one.
        """
        return self._graph._locality.anchors

    def stream(self, score: Score = hdrf_score, *, seed: int = 0, remaining: bool = False) -> Array:
        """Place the edges one at a time, in random order, each in the part that scores best.

        The candidates are the lightest part, and those that hold an end of the edge and have room
        for it. A tie goes to the lower number. An undirected edge is placed once.

        Args:
            score: A plain function, which is compiled; by default, HDRF's with λ = 1. It is called
                as `score(has_source, has_target, source_degree, target_degree, load, lightest,
                heaviest)`: whether the part holds each end, the ends' edges so far, and the loads
                of this part, the lightest and the heaviest. It returns a number or a tuple.
            seed: Chooses the order of the edges.
            remaining: Give `score` the ends' edges that are yet to come, not those so far.

        Returns:
            The part of each edge in `graph.targets`.
        """
        if self._graph.undirected:
            directed, places = one_way(self._graph)
            problem = PartitionProblem(directed, self._parts, self._imbalance)
            edge_parts: Array = problem.stream(score, seed=seed, remaining=remaining)[places]
            return edge_parts
        # In breadth-first or sorted order, these methods can fill the parts one after another.
        order = np.random.default_rng(seed).permutation(len(self._graph.targets))
        return stream_edges(self._graph, self._parts, self.capacity, order, score, remaining)

    @staticmethod
    def pack(loads: Array, parts: int, capacity: int, preferred: Array | None = None) -> Array:
        """Spread items over parts, heaviest first, each to the part that is lightest so far.

        Args:
            loads: The load of each item, as integers.
            parts: The number of parts.
            capacity: An item leaves its preferred part if it would take that past this load.
            preferred: A part for each item, to which it goes if there is room.

        Returns:
            The part of each item.
        """
        return pack(loads, np.zeros(parts), capacity, preferred)

    @staticmethod
    def fill(assignment: Array, parts: int, costs: Array | None = None) -> Array:
        """Give each empty part one item, from a part that has others.

        Args:
            assignment: The part of each item. It is left as it is.
            parts: The number of parts.
            costs: The items that cost least are moved. By default the first are.

        Returns:
            The part of each item.
        """
        return fill_empty_parts(assignment, parts, costs)
