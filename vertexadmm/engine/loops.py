"""The loops over vertices. `build` compiles them for each step, filling in the names below.

A set of vertices is a vector of 64-bit words, so a loop skips 64 sleeping vertices at a time.
"""

from typing import Any

from ..arrays import Array
from ..native.primitives import drop_lowest_bit, lowest_bit
from .bitsets import bits_between, unsigned

# The user's methods, and what the step declares.
gather: Any = None
apply: Any = None
scatter: Any = None
HAS_GATHER = False
HAS_SCATTER = False
GATHERS_OUT = False
GATHERS_IN = False
SCATTERS_OUT = False
SCATTERS_IN = False
# open_frame(table) makes the `self` of those methods, and close_frame saves its aggregators.
open_frame: Any = None
close_frame: Any = None
# 1 if the vertex woke itself since the last call.
stays_awake: Any = None
# The empty gather, and the step's combiner.
nothing: Any = None
combine: Any = None
# Wakes `other` if scatter returned true.
signal: Any = None
# Starts loading the fields that the step uses of a neighbour.
prefetch: Any = None
# What a vertex carries from one pass to the next.
get_total: Any = None
set_total: Any = None
get_outcome: Any = None
set_outcome: Any = None

#: Vertices of each degree up to this one get a loop with their edges unrolled.
UNROLLED_DEGREES = 4
#: How many edges ahead neighbours are prefetched. Adjacency lists are padded by as many.
PREFETCH_DISTANCE = 48


def fused_pass(
    table: Array, running: Array, awake: Array, groups: Array, offsets: Array, targets: Array
) -> None:
    """Gather, apply and scatter, one vertex at a time.

    That equals three passes if no vertex has a mirror or a neighbour among those running: the
    uncut left side of a bipartite graph. `groups` bounds runs of equal kind and degree.
    """
    frame = open_frame(table)
    for group in range(len(groups) - 1):
        start, stop = groups[group], groups[group + 1]
        degree = offsets[start + 1] - offsets[start]
        if degree == 1:
            _fused_group(frame, running, awake, offsets, targets, start, stop, 1)
        elif degree == 2:
            _fused_group(frame, running, awake, offsets, targets, start, stop, 2)
        elif degree == 3:
            _fused_group(frame, running, awake, offsets, targets, start, stop, 3)
        elif degree == 4:
            _fused_group(frame, running, awake, offsets, targets, start, stop, 4)
        else:
            _fused_group(frame, running, awake, offsets, targets, start, stop, 0)
    close_frame(frame)


def _fused_group(
    frame: Any,
    running: Array,
    awake: Array,
    offsets: Array,
    targets: Array,
    start: int,
    stop: int,
    fixed_degree: int,
) -> None:
    origin = offsets[start] - start * fixed_degree
    for word in range(start >> 6, (stop + 63) >> 6):
        bits = bits_between(running, word, start, stop)
        if not bits:
            continue
        staying = 0
        while bits:
            bit = lowest_bit(bits)
            bits = drop_lowest_bit(bits)
            v = word * 64 + bit
            first = unsigned(origin + v * fixed_degree if fixed_degree else offsets[v])
            degree = fixed_degree if fixed_degree else offsets[v + 1] - first
            for k in range(degree):
                prefetch(frame, targets[unsigned(first + k + PREFETCH_DISTANCE)])
            if HAS_GATHER:
                total = nothing(frame)
                for k in range(degree):
                    part = gather(frame, v, first + k, targets[unsigned(first + k)])
                    total = combine(frame, total, part)
                outcome = apply(frame, v, total)
            else:
                outcome = apply(frame, v)
            if HAS_SCATTER:
                for k in range(degree):
                    other = targets[unsigned(first + k)]
                    signal(frame, other, scatter(frame, v, first + k, other, outcome))
            staying |= stays_awake(frame) << bit
        awake[word] |= staying


def gather_pass(
    table: Array,
    running: Array,
    offsets: Array,
    targets: Array,
    in_offsets: Array,
    sources: Array,
    in_edges: Array,
) -> None:
    """Gather over this shard's edges, for masters and mirrors alike."""
    frame = open_frame(table)
    for word in range(len(running)):
        bits = running[word]
        while bits:
            v = word * 64 + lowest_bit(bits)
            bits = drop_lowest_bit(bits)
            total = nothing(frame)
            if GATHERS_OUT:
                for edge in range(offsets[v], offsets[v + 1]):
                    total = combine(frame, total, gather(frame, v, edge, targets[unsigned(edge)]))
            if GATHERS_IN:
                for k in range(in_offsets[v], in_offsets[v + 1]):
                    part = gather(frame, v, in_edges[unsigned(k)], sources[unsigned(k)])
                    total = combine(frame, total, part)
            set_total(frame, v, total)
    close_frame(frame)


def apply_pass(table: Array, running: Array, awake: Array) -> None:
    """Apply, on masters."""
    frame = open_frame(table)
    for word in range(len(running)):
        bits = running[word]
        if not bits:
            continue
        staying = 0
        while bits:
            bit = lowest_bit(bits)
            bits = drop_lowest_bit(bits)
            v = word * 64 + bit
            if HAS_GATHER:
                set_outcome(frame, v, apply(frame, v, get_total(frame, v)))
            else:
                set_outcome(frame, v, apply(frame, v))
            staying |= stays_awake(frame) << bit
        awake[word] |= staying
    close_frame(frame)


def scatter_pass(
    table: Array,
    running: Array,
    awake: Array,
    offsets: Array,
    targets: Array,
    in_offsets: Array,
    sources: Array,
    in_edges: Array,
) -> None:
    """Scatter over this shard's edges, for masters and mirrors alike."""
    frame = open_frame(table)
    for word in range(len(running)):
        bits = running[word]
        while bits:
            bit = lowest_bit(bits)
            bits = drop_lowest_bit(bits)
            v = word * 64 + bit
            outcome = get_outcome(frame, v)
            if SCATTERS_OUT:
                for edge in range(offsets[v], offsets[v + 1]):
                    other = targets[unsigned(edge)]
                    signal(frame, other, scatter(frame, v, edge, other, outcome))
            if SCATTERS_IN:
                for k in range(in_offsets[v], in_offsets[v + 1]):
                    other = sources[unsigned(k)]
                    signal(frame, other, scatter(frame, v, in_edges[unsigned(k)], other, outcome))
            awake[word] |= stays_awake(frame) << bit
    close_frame(frame)
