"""The loops over vertices. `build` compiles them for each step, filling in the names below.

Each runs one of `chunks` parts of the running vertices, in a lane (see `native.team`) that has its
own `table`, `awake` and `batch`. It leaves its aggregators in row `chunk` of `partials`.
"""

from typing import Any

from ...arrays import Array
from ...graph.adjacency import PADDING
from ...native.kinds import Floats, Indices, Words
from ...native.primitives import drop_lowest_bit, lowest_bit, prefetch, unsigned
from ..bitsets import add_bits, bits_between, chunk_of, next_batch, next_word
from ..kernels.sorting import sort_rows

# The user's methods, and what the step declares.
gather: Any = None
apply: Any = None
scatter: Any = None
HAS_GATHER = False
COLLECTS = False
SORTS = False
# False for a step that runs too seldom to repay compiling a loop for each degree.
UNROLLS = False
# The phases of this pass, and the edges that it walks.
GATHERS = False
APPLIES = False
SCATTERS = False
OUTWARD = False
INWARD = False
# open_frame(table, chunk) makes the `self` of those methods. close_frame saves its aggregators.
open_frame: Any = None
close_frame: Any = None
# 1 if the vertex woke itself since the last call.
stays_awake: Any = None
# Tells transitive signals who sends them.
begin_scatter: Any = None
# The empty gather, and the step's combiner.
nothing: Any = None
combine: Any = None
# For combine = "list": the numbers in an item; room for some items; storing one; the first few.
ITEM_WIDTH = 1
list_room: Any = None
put_item: Any = None
as_list: Any = None
flattened: Any = None
# Empties the signals that apply has read, and the bit map of `count_common`.
clear_signals: Any = None
clear_marks: Any = None
# Whether a left vertex with this outcome scatters. Other passes drop those that do not beforehand.
is_scattering: Any = None
# Wakes `other` if scatter returned true.
signal: Any = None
# These start loading the fields that the pass uses of a neighbour, and of an edge.
prefetch_other: Any = None
prefetch_edge: Any = None
# What a vertex carries from one pass to the next.
get_total: Any = None
set_total: Any = None
get_incoming: Any = None
get_outcome: Any = None
set_outcome: Any = None

#: Vertices of each degree up to this one get a loop with their edges unrolled.
UNROLLED_DEGREES = 4
#: How many edges ahead neighbours are prefetched.
PREFETCH_DISTANCE = PADDING


def vertex_pass(
    chunk: int,
    chunks: int,
    table: Words,
    partials: Floats,
    bounds: Indices,
    running: Words,
    awake: Words,
    batch: Indices,
    offsets: Indices,
    targets: Indices,
    in_offsets: Indices,
    sources: Indices,
    in_edges: Indices,
) -> None:
    """Gather, apply, both, or scatter.

    Empty offsets stand for a direction that is not walked. Without `in_edges`, an in-edge goes by
    its place in `sources`.
    """
    frame, edges = open_frame(table, chunk), (offsets, targets, in_offsets, sources, in_edges)
    word, stop = chunk_of(bounds, chunk, chunks)
    while word < stop:
        count, word = next_batch(running, word, stop, batch)
        # Where most vertices run, the edges ahead are the next to be needed.
        is_dense = batch[count] - batch[0] < 2 * count
        for k in range(count):
            v = unsigned(batch[k])
            ahead = PREFETCH_DISTANCE if is_dense else 0
            if OUTWARD and not is_dense:
                ahead |= _prefetch_lists(frame, batch, k, offsets, targets, True)
            if INWARD and not is_dense:
                ahead |= _prefetch_lists(frame, batch, k, in_offsets, sources, not len(in_edges))
            if GATHERS:
                total = (
                    _collect(frame, v, edges, ahead) if COLLECTS else _fold(frame, v, edges, ahead)
                )
                clear_marks(frame)
                if APPLIES:
                    _apply(frame, v, total)
                else:
                    set_total(frame, v, total)
            elif APPLIES:
                _apply(frame, v, get_total(frame, v))
            else:
                _scatter(frame, v, edges, ahead)
                clear_marks(frame)
            add_bits(awake, v >> 6, stays_awake(frame) << (v & 63))
    close_frame(frame, partials, chunk)


def _prefetch_lists(
    frame: Any, batch: Array, k: int, offsets: Array, neighbours: Array, in_order: bool
) -> int:
    """Three loads depend on each other, so each is started for another of the next vertices.

    Return how far ahead the present vertex should prefetch in its own list.
    """
    if not len(offsets):
        return 0
    prefetch(offsets, batch[k + 8])
    first = offsets[unsigned(batch[k + 4])]
    prefetch(neighbours, first)
    prefetch(neighbours, first + 15)
    prefetch_edge(frame, first if in_order else 0)
    v, following = unsigned(batch[k]), unsigned(batch[k + 1])
    start, stop = offsets[following], offsets[following + 1]
    for edge in range(
        start, stop if stop - start < PREFETCH_DISTANCE else start + PREFETCH_DISTANCE
    ):
        prefetch_other(frame, neighbours[unsigned(edge)])
    return PREFETCH_DISTANCE if offsets[v + 1] - offsets[v] > PREFETCH_DISTANCE else 0


def _fold(frame: Any, v: int, edges: Any, ahead: int) -> Any:
    offsets, targets, in_offsets, sources, in_edges = edges
    total = nothing(frame)
    if OUTWARD and len(offsets):
        for edge in range(offsets[v], offsets[v + 1]):
            prefetch_other(frame, targets[unsigned(edge + ahead)])
            total = combine(frame, total, gather(frame, v, edge, targets[unsigned(edge)]))
    if INWARD and len(in_offsets):
        for k in range(in_offsets[v], in_offsets[v + 1]):
            prefetch_other(frame, sources[unsigned(k + ahead)])
            edge = in_edges[unsigned(k)] if len(in_edges) else k
            total = combine(frame, total, gather(frame, v, edge, sources[unsigned(k)]))
    return total


def _collect(frame: Any, v: int, edges: Any, ahead: int) -> Any:
    offsets, targets, in_offsets, sources, in_edges = edges
    outward = offsets[v + 1] - offsets[v] if OUTWARD and len(offsets) else 0
    inward = in_offsets[v + 1] - in_offsets[v] if INWARD and len(in_offsets) else 0
    items = list_room(frame, outward + inward)
    for place in range(outward):
        edge = unsigned(offsets[v] + place)
        prefetch_other(frame, targets[unsigned(edge + ahead)])
        put_item(frame, items, place, gather(frame, v, edge, targets[edge]))
    for place in range(inward):
        k = unsigned(in_offsets[v] + place)
        prefetch_other(frame, sources[unsigned(k + ahead)])
        edge = in_edges[k] if len(in_edges) else k
        put_item(frame, items, outward + place, gather(frame, v, edge, sources[k]))
    return as_list(frame, items, outward + inward)


def _apply(frame: Any, v: int, total: Any) -> None:
    if COLLECTS:
        # Sorted, a list does not depend on where the edges are.
        items = flattened(frame, total)
        if SORTS:
            sort_rows(items, len(total), ITEM_WIDTH)
        set_outcome(frame, v, apply(frame, v, as_list(frame, items, len(total))))
    elif HAS_GATHER:
        set_outcome(frame, v, apply(frame, v, total))
    else:
        set_outcome(frame, v, apply(frame, v))
    clear_signals(frame, v)


def _scatter(frame: Any, v: int, edges: Any, ahead: int) -> None:
    offsets, targets, in_offsets, sources, in_edges = edges
    outcome = get_outcome(frame, v)
    begin_scatter(frame, v)
    if OUTWARD and len(offsets):
        for edge in range(offsets[v], offsets[v + 1]):
            prefetch_other(frame, targets[unsigned(edge + ahead)])
            other = targets[unsigned(edge)]
            signal(frame, other, scatter(frame, v, edge, other, outcome))
    if INWARD and len(in_offsets):
        for k in range(in_offsets[v], in_offsets[v + 1]):
            prefetch_other(frame, sources[unsigned(k + ahead)])
            edge, other = in_edges[unsigned(k)] if len(in_edges) else k, sources[unsigned(k)]
            signal(frame, other, scatter(frame, v, edge, other, outcome))


def merge_pass(table: Words, numbers: Indices) -> None:
    """Combine the boxed totals that a peer's mirrors sent into these masters' own."""
    frame = open_frame(table, 0)
    for v in numbers:
        set_total(frame, v, combine(frame, get_total(frame, v), get_incoming(frame, v)))


def left_pass(
    chunk: int,
    chunks: int,
    table: Words,
    partials: Floats,
    groups: Indices,
    running: Words,
    awake: Words,
    offsets: Indices,
    targets: Indices,
) -> None:
    """Gather, apply and scatter, one vertex at a time.

    That equals three passes if no vertex has a mirror or a neighbour among those running: the
    uncut left side of a bipartite graph. `groups` bounds runs of equal kind and degree. A chunk has
    a share of each, so that it keeps to one stretch of the right side.
    """
    frame = open_frame(table, chunk)
    for group in range(len(groups) - 1):
        first, count = groups[group], groups[group + 1] - groups[group]
        start, stop = first + count * chunk // chunks, first + count * (chunk + 1) // chunks
        degree = offsets[first + 1] - offsets[first]
        if not UNROLLS or degree > UNROLLED_DEGREES or degree == 0:
            _left_group(frame, running, awake, offsets, targets, start, stop, 0)
        elif degree == 1:
            _left_group(frame, running, awake, offsets, targets, start, stop, 1)
        elif degree == 2:
            _left_group(frame, running, awake, offsets, targets, start, stop, 2)
        elif degree == 3:
            _left_group(frame, running, awake, offsets, targets, start, stop, 3)
        else:
            _left_group(frame, running, awake, offsets, targets, start, stop, 4)
    close_frame(frame, partials, chunk)


def _left_group(
    frame: Any,
    running: Array,
    awake: Array,
    offsets: Array,
    targets: Array,
    start: int,
    stop: int,
    fixed_degree: int,
) -> None:
    origin, words = offsets[start] - start * fixed_degree, (stop + 63) >> 6
    word = next_word(running, start >> 6, words)
    while word < words:
        bits, staying = bits_between(running, word, start, stop), 0
        while bits:
            bit = lowest_bit(bits)
            bits = drop_lowest_bit(bits)
            v = word * 64 + bit
            first = unsigned(origin + v * fixed_degree if fixed_degree else offsets[v])
            degree = fixed_degree if fixed_degree else offsets[v + 1] - first
            for k in range(degree):
                prefetch_other(frame, targets[unsigned(first + k + PREFETCH_DISTANCE)])
            if HAS_GATHER:
                total = nothing(frame)
                for k in range(degree * OUTWARD):
                    part = gather(frame, v, first + k, targets[unsigned(first + k)])
                    total = combine(frame, total, part)
                clear_marks(frame)
                outcome = apply(frame, v, total)
            else:
                outcome = apply(frame, v)
            clear_signals(frame, v)
            if SCATTERS and is_scattering(outcome):
                for k in range(degree):
                    other = targets[unsigned(first + k)]
                    signal(frame, other, scatter(frame, v, first + k, other, outcome))
                clear_marks(frame)
            staying |= stays_awake(frame) << bit
        add_bits(awake, word, staying)
        word = next_word(running, word + 1, words)
