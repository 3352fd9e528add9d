"""Streaming vertex cuts: place one edge at a time, in the part with the best score.

Only the lightest part and those that already hold an end of the edge are scored. Each vertex lists
the parts that hold it, in `copies[starts[v]:ends[v]]`. The list has room for no more parts than
the vertex has edges, so memory does not grow with the number of parts.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, take
from ..graph import Graph
from ..native.kernel import Kernel, kernel
from .balance import add_load, open_tournament, tournament
from .edges import edge_ends
from .weights import edge_loads

#: HDRF's λ, the weight of balance in a part's score. A file that is read in pieces cannot be
#: shuffled as a whole, so neighbouring edges come together and need a stronger pull to balance.
HDRF_BALANCE, HDRF_BALANCE_IN_FILE_ORDER = 1.0, 1.1

#: See `PartitionProblem.stream`.
Score = Callable[[bool, bool, int, int, float, float, float], Any]
# Bits that say which ends of the edge a part holds.
_SOURCE, _TARGET = 1, 2
# Ctrl-C is noticed between batches.
_BATCH = 1 << 18


def hdrf_score(
    has_source: bool,
    has_target: bool,
    source_degree: int,
    target_degree: int,
    load: float,
    lightest: float,
    heaviest: float,
    balance: float = HDRF_BALANCE,
) -> float:
    """HDRF's score of a part for the edge (u, v), with `balance` for λ:

        λ (heaviest - load) / (1 + heaviest - lightest) + g(u) + g(v)

    where g(u) = 2 - d(u) / (d(u) + d(v)) if the part holds u, and is 0 if not. The end of lower
    degree d counts for more, so it is the hubs that get copied. From Petroni et al., "HDRF:
    stream-based partitioning for power-law graphs", CIKM 2015.
    """
    share = source_degree / (source_degree + target_degree)
    score = balance * (heaviest - load) / (1 + heaviest - lightest)
    return score + has_source * (2 - share) + has_target * (1 + share)


def stream_edges(
    graph: Graph, parts: int, capacity: int, order: Array, score: Score, remaining: bool
) -> Array:
    """Place the edges in this order."""
    sources, targets = (ends[order].astype(np.int64) for ends in edge_ends(graph))
    loads, vertices = take(edge_loads(graph), order), sum(graph.sizes)
    degrees = np.bincount(sources, minlength=vertices) + np.bincount(targets, minlength=vertices)
    counts = -degrees if remaining else np.zeros_like(degrees)
    room = np.minimum(degrees, parts)
    starts = np.cumsum(room) - room
    lists = (starts, starts.copy(), np.empty(room.sum(), np.uint16))
    balance = (np.zeros(parts), tournament(parts), capacity)
    marks, chosen = np.zeros(parts, np.uint8), np.empty(len(order), np.uint16)
    for first in range(0, len(chosen), _BATCH):
        batch = slice(first, first + _BATCH)
        edges = (sources[batch], targets[batch], loads[batch])
        _kernel_for(score)(*edges, counts, *lists, *balance, marks, chosen[batch])
    edge_parts = np.empty_like(chosen)
    edge_parts[order] = chosen
    return edge_parts


@functools.lru_cache(maxsize=16)
def _kernel_for(score: Score) -> Kernel:
    def place(
        sources: Array,
        targets: Array,
        loads: Array,
        counts: Array,
        starts: Array,
        ends: Array,
        copies: Array,
        part_loads: Array,
        tree: Array,
        capacity: int,
        marks: Array,
        chosen: Array,
    ) -> None:
        """`abs(counts[v])` is the degree that `score` is given. It counts each edge as it comes."""
        open_tournament(tree, part_loads)
        heaviest = max(part_loads)
        for edge in range(len(chosen)):
            u, v = sources[edge], targets[edge]
            counts[u] += 1
            counts[v] += 1
            for end, mark in ((u, _SOURCE), (v, _TARGET)):
                for part in copies[starts[end] : ends[end]]:
                    marks[part] |= mark
            best = tree[1]
            d_u, d_v, lightest = abs(counts[u]), abs(counts[v]), part_loads[best]
            best_score = score(False, False, d_u, d_v, lightest, lightest, heaviest)
            for end in (u, v):
                for part in copies[starts[end] : ends[end]]:
                    has_u, has_v = marks[part] & _SOURCE != 0, marks[part] & _TARGET != 0
                    offer = score(has_u, has_v, d_u, d_v, part_loads[part], lightest, heaviest)
                    wins = offer > best_score or (offer == best_score and part < best)
                    if wins and part_loads[part] + loads[edge] <= capacity:
                        best, best_score = part, offer
            chosen[edge] = best
            _record_copies(u, v, best, starts, ends, copies, marks)
            add_load(tree, part_loads, best, loads[edge])
            heaviest = max(heaviest, part_loads[best])

    return kernel(place)


def _record_copies(
    u: int, v: int, chosen: int, starts: Array, ends: Array, copies: Array, marks: Array
) -> None:
    """Note that both ends now have a copy in the chosen part, and clear the marks."""
    for end, mark in ((u, _SOURCE), (v, _TARGET if u != v else 0)):
        if mark and not marks[chosen] & mark:
            copies[ends[end]] = chosen
            ends[end] += 1
    for end in (u, v):
        for part in copies[starts[end] : ends[end]]:
            marks[part] = 0
