"""Communities of high modularity, by the Louvain method (Blondel et al., 2008).

Vertices move to neighbouring communities while that raises the modularity. Then each community
becomes one vertex, and the same is done to the smaller graph. Directions do not count.

A vertex's strength is the weight of its edges, and a community's volume is the sum of its strengths
as a share of the graph's. The best community for a vertex is the one with the highest

    (weight from the vertex to it) / strength - resolution * (its volume without the vertex).
"""

import copy
import math
from typing import Any, Unpack

import numpy as np

import vertexadmm as vx
from vertexadmm import extend

# A gathered edge is one integer: its community, and its share of the strength in this many bits.
BITS = 32
SHARE_MASK, WHOLE = 2**BITS - 1, 2.0 ** (BITS - 1)
# A sweep that gains too little modularity for its edges is a level's last.
GAIN_PER_EDGE, LEAST_GAINS, MOST_SWEEPS = 3e-9, (1e-4, 2e-3), 32
# Luck matters in a small graph. So copies of it run side by side, as many as fit in this number of
# vertices and edges, and the best result is taken.
ROOM_FOR_COPIES, MOST_COPIES = 20_000, 16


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
    sweep_gain = least_gain = 0.0

    def between(self, run: vx.Run) -> None:
        if run.step is not Move:
            return
        communities, changes = run.totals["volume_changes"]
        self.volumes[communities] += changes
        self.sweep_gain += run.totals["gain"]
        sweeps, turn = divmod(run.iteration, self.turns)
        if turn == 0 and (self.sweep_gain < self.least_gain or sweeps == MOST_SWEEPS):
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
    graph, size = graph.as_general(), sum(graph.sizes)
    ends, weights = _edges(graph)
    strength = sum(np.bincount(end, weights, size) for end in ends)
    total = float(np.sum(strength)) or 1.0
    copies = int(np.clip(ROOM_FOR_COPIES // (size + len(weights) + 1), 1, MOST_COPIES))
    whole = graph if copies == 1 else _copies(graph, ends, weights, copies)
    found, results = _levels(whole, np.tile(strength, copies), total, resolution, settings)

    def modularity(labels: Any) -> float:
        inside = np.sum(weights * (labels.take(ends[0]) == labels.take(ends[1])))
        volumes = np.bincount(labels, strength) / total
        return float(2 * inside / total - resolution * np.sum(volumes**2))

    attempts = np.split(found, copies)
    scores = [modularity(labels) for labels in attempts]
    _, smallest, groups = np.unique(
        attempts[np.argmax(scores)], return_index=True, return_inverse=True
    )
    names = {"community": smallest[groups]}
    return extend.recast(
        results[0],
        vx.Result,
        status=results[-1].status,
        report={"modularity": max(scores), "communities": len(smallest)},
        **extend.on_graph(graph, names, references=names),
        **extend.totals(*results),
    )


def _levels(
    graph: vx.Graph, strength: Any, total: float, resolution: float, settings: extend.RunSettings
) -> tuple[Any, list[vx.Result]]:
    """Move and contract until no vertex moves. Return the communities, and each level's result."""
    labels, results = np.arange(graph.sizes[0]), []
    later = extend.for_several_runs(settings, same_graph=False)
    while True:
        # Multiples of 2 ** -52 add up exactly, so no volume depends on the workers.
        volume = np.round(strength / total * 2.0**52) / 2.0**52
        turns = 4 if len(volume) > 50_000 else 8
        moves = LocalMoves(
            strength=strength, volume=volume, volumes=volume, resolution=resolution, turns=turns
        )
        moves.least_gain = float(np.clip(GAIN_PER_EDGE * len(graph.targets), *LEAST_GAINS))
        results.append(result := vx.run(moves, graph, **later))
        found, groups = np.unique(result["community"], return_inverse=True)
        labels = groups[labels]
        if len(found) == len(groups) or result.status != "converged":
            return labels, results
        graph, strength = _contracted(graph, groups), np.bincount(groups, strength)
        later = extend.settings_after(later, result)


def _edges(graph: vx.Graph) -> tuple[tuple[Any, Any], Any]:
    """The ends and the weights, with an undirected edge once."""
    sources, targets = graph.edge_ends()
    weights = _weights(graph)
    if not 0 <= weights.min(initial=0) <= weights.max(initial=0) < 1e290:
        raise vx.InputError("Louvain needs weights of 0 or more, and below 1e290")
    count = (len(sources) + np.sum(sources == targets)) // 2 if graph.undirected else len(sources)
    return (sources[:count], targets[:count]), weights[:count]


def _copies(graph: vx.Graph, ends: tuple[Any, Any], weights: Any, copies: int) -> vx.Graph:
    shifts, size = graph.sizes[0] * np.arange(copies)[:, None], graph.sizes[0] * copies
    sources, targets = ((end + shifts).ravel() for end in ends)
    weights = np.tile(weights, copies)
    return vx.Graph(sources, targets, size, weights=weights, undirected=graph.undirected)


def _contracted(graph: vx.Graph, groups: Any) -> vx.Graph:
    """The loops can go, since the strengths are kept."""
    weighted = copy.copy(graph)
    weighted.edge_data = {"weight": _weights(graph)}
    return weighted.contract(groups, simplify=True)


def _weights(graph: vx.Graph) -> Any:
    return graph.edge_data.get("weight", np.broadcast_to(1.0, len(graph.targets)))
