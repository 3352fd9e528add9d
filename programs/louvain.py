"""Communities of high modularity, by the Louvain method (Blondel et al., 2008).

Vertices move to neighbouring communities while that raises the modularity. Then each community
becomes one vertex, and the same is done to the smaller graph. Directions do not count.

A vertex's strength is the weight of its edges, and a community's volume is the sum of its strengths
as a share of the graph's. The best community for a vertex is the one with the highest

    (weight from the vertex to it) / strength - resolution * (its volume without the vertex).
"""

import math
from typing import Any, Unpack

import numpy as np

import vertexadmm as vx
from vertexadmm import extend

# A gathered edge is one integer: its community, and its share of the strength in this many bits.
BITS = 32
SHARE_MASK, WHOLE = 2**BITS - 1, 2.0 ** (BITS - 1)
# A sweep that gains less modularity than this is a level's last.
LEAST_GAIN, MOST_SWEEPS = 1e-4, 32


def summed_by_community(edges: Any) -> Any:
    """In place, with the help of a hash table, which is quicker than sorting."""
    size, count = 4, 0
    while size < 2 * len(edges):
        size *= 2
    places = np.zeros(size, np.int32)  # counted from 1
    for edge in edges:
        slot = (edge >> BITS) * 0x9E3779B1 >> 16 & (size - 1)
        while places[slot] and edges[places[slot] - 1] >> BITS != edge >> BITS:
            slot = (slot + 1) & (size - 1)
        if places[slot]:
            edges[places[slot] - 1] += edge & SHARE_MASK
        else:
            edges[count], places[slot], count = edge, count + 1, count + 1
    return edges[:count]


class Fields(vx.Program):
    community = vx.VertexField("int32")
    strength = vx.VertexField(float)
    volume = vx.VertexField(float)
    is_unsettled = vx.VertexField(bool, initial=True)
    own_turn = vx.VertexField("int8")
    disturbed = vx.Signal(bool, combine="max")
    resolution = vx.Parameter(1.0)
    turns = vx.Parameter(4)
    volumes = vx.Parameter(np.zeros(0))  # by community
    volume_changes = vx.Aggregator("sum", keyed=True)
    gain = vx.Aggregator("sum")

    def init(self, v: Any) -> None:
        self.community[v] = self.number[v]


class Select(Fields):
    """Neighbours that move together misjudge their gains, so a sweep has several turns."""

    def apply(self, v: Any) -> None:
        if self.iteration % self.turns == 0:
            self.own_turn[v] = int(self.random(v) * self.turns)
        is_unsettled = self.is_unsettled[v] | self.disturbed[v]
        moves = is_unsettled & (self.own_turn[v] == self.iteration % self.turns)
        self.is_unsettled[v] = is_unsettled & (not moves)
        self.wake(v, moves & (self.strength[v] > 0))


class Move(Fields):
    """Join the best community, and disturb the neighbours that are not in it."""

    gathers = scatters = "all"
    combine, sorts_list, scatters_if_true = "list", False, True

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        share = int(self.weight[edge] / (self.strength[v] or math.inf) * WHOLE)
        return self.community[other] << BITS | (0 if other == v else share)

    def apply(self, v: Any, edges: Any) -> Any:
        own, volume = self.community[v], self.volume[v]
        staying = -self.resolution * (self.volumes[own] - volume)
        best, highest = own, -math.inf
        for entry in summed_by_community(edges):
            community, share = entry >> BITS, (entry & SHARE_MASK) / WHOLE
            if community == own:
                staying += share
            elif share > 0 and share >= highest:
                score = share - self.resolution * self.volumes[community]
                if score > highest or (score == highest and community < best):
                    best, highest = community, score
        if highest > staying:
            self.community[v] = best
            self.volume_changes.add(own, -volume)
            self.volume_changes.add(best, volume)
            self.gain.add(2 * volume * (highest - staying))
        return highest > staying

    def scatter(self, v: Any, edge: Any, other: Any, has_moved: bool) -> None:
        if self.community[other] != self.community[v]:
            self.disturbed.send(other, True)


class LocalMoves(Fields):
    """One level."""

    steps = (Select, Move)
    outputs = ("community",)
    sweep_gain = 0.0

    def between(self, run: vx.Run) -> None:
        if run.step is not Move:
            return
        communities, changes = run.totals["volume_changes"]
        self.volumes[communities] += changes
        self.sweep_gain += run.totals["gain"]
        sweeps, turn = divmod(run.iteration, self.turns)
        if turn == 0 and (self.sweep_gain < LEAST_GAIN or sweeps == MOST_SWEEPS):
            run.stop()
        self.sweep_gain *= turn > 0
        run.wake_all()


def louvain(
    graph: vx.Graph, *, resolution: float = 1.0, **settings: Unpack[extend.RunSettings]
) -> vx.Result:
    """Each vertex's `community`, named by the smallest id in it, and `report["modularity"]`.

    Args:
        graph: Its weights must be 0 or more.
        resolution: A higher one gives smaller communities.
        **settings: As for `vertexadmm.run`, except `sources` and `iterations`.
    """
    if settings.get("sources") is not None or settings.get("iterations") is not None:
        raise vx.InputError("louvain takes no sources or iterations; max_iter is a limit")
    if not 0 <= resolution < math.inf:
        raise vx.InputError(f"the resolution must be 0 or more, not {resolution}")
    if (table := settings.pop("vertices", None)) is not None:  # it can only add vertices
        graph = vx.run(LocalMoves(), graph, vertices=table, iterations=0).graph
    graph, later = graph.as_general(), extend.for_several_runs(settings)
    ends, weights = _edges(graph)
    strength = sum(np.bincount(end, weights, graph.sizes[0]) for end in ends)
    total = float(np.sum(strength)) or 1.0
    level, labels, results = graph, np.arange(graph.sizes[0]), []
    while True:
        # Multiples of 2 ** -52 add up exactly, so no volume depends on the workers.
        volume = np.round(strength / total * 2.0**52) / 2.0**52
        turns = 4 if len(volume) > 50_000 else 8
        moves = LocalMoves(
            strength=strength, volume=volume, volumes=volume, resolution=resolution, turns=turns
        )
        results.append(result := vx.run(moves, level, **later))
        found, groups = np.unique(result["community"], return_inverse=True)
        labels = groups[labels]
        if len(found) == len(groups) or result.status != "converged":
            break
        level, strength = _contracted(level, groups), np.bincount(groups, strength)
        later = extend.settings_after(later, result)

    inside = weights[labels[ends[0]] == labels[ends[1]]].sum()
    volumes = np.bincount(groups, strength) / total
    report = {
        "modularity": 2 * inside / total - resolution * volumes @ volumes,
        "communities": len(found),
    }
    names = {"community": np.unique(labels, return_index=True)[1][labels]}
    on_graph = extend.on_graph(graph, names, references=names)
    return extend.recast(
        results[0],
        vx.Result,
        status=result.status,
        report=report,
        **on_graph,
        **extend.totals(*results),
    )


def _edges(graph: vx.Graph) -> tuple[tuple[Any, Any], Any]:
    """The ends and the weights, with an undirected edge once."""
    sources, targets = graph.edge_ends()
    weights = graph.edge_data.get("weight", np.ones(len(sources)))
    if not 0 <= weights.min(initial=0) <= weights.max(initial=0) < 1e290:
        raise vx.InputError("Louvain needs weights of 0 or more, and below 1e290")
    count = (len(sources) + np.sum(sources == targets)) // 2 if graph.undirected else len(sources)
    return (sources[:count], targets[:count]), weights[:count]


def _contracted(graph: vx.Graph, groups: Any) -> vx.Graph:
    """The loops can go, since the strengths are kept."""
    coarse = graph.contract(groups)
    coarse.edge_data = {"weight": coarse.edge_data.get("weight", np.ones(len(coarse.targets)))}
    return coarse.simplify()
