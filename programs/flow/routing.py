"""Maximum flows, which ignore costs: to prove a network infeasible, and to round a flow."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from vertexadmm.extend import Array, first_true

from .network import Network

# scipy counts in 32 bits, and adds opposite capacities.
_MOST_UNITS = 2**29
# Supplies with fractions balance if they are out by less than this share of their sizes.
_ROUNDING = 1e-8
_MOST_NAMED = 5


class Obstacle(NamedTuple):
    reason: str
    #: The nodes on one side of a cut that cannot carry what it must; none for a single arc.
    nodes: Array


def find_obstacle(network: Network) -> Obstacle | None:
    """Why no flow meets the supplies within the bounds, if none does."""
    ids, tails, heads, lower, capacity, _, supply = network
    if (
        arc := first_true((lower > capacity) | (lower == np.inf) | (capacity == -np.inf))
    ) is not None:
        name = f"the arc from {ids[tails[arc]]} to {ids[heads[arc]]}"
        ends = f"at least {lower[arc]:.15g} and at most {capacity[arc]:.15g}"
        return Obstacle(f"{name} must carry {ends}", ids[:0])
    start = np.clip(0, lower, capacity)
    slack = 0.0 if network.is_whole() else _ROUNDING * (abs(supply).sum() + abs(start).sum())
    offered, wanted = (math.fsum(amounts.clip(0)) for amounts in (supply, -supply))
    if abs(offered - wanted) > slack:
        return Obstacle(f"supplies add up to {offered:.15g}, but demands to {wanted:.15g}", ids)

    inside = stranded_nodes(network)
    leaving, entering = inside[tails] & ~inside[heads], inside[heads] & ~inside[tails]
    need = math.fsum(supply[inside])
    room = math.fsum(np.append(capacity[leaving], -lower[entering]))
    if need <= room + slack:
        return None
    verb = "send"
    if 2 * inside.sum() > len(inside):
        inside, verb = ~inside, "receive"
    nodes = ids[inside]
    named = f"node{'s' if len(nodes) > 1 else ''} {', '.join(map(str, nodes[:_MOST_NAMED]))}"
    named += f" and {len(nodes) - _MOST_NAMED:,} more" if len(nodes) > _MOST_NAMED else ""
    return Obstacle(f"{named} must {verb} {need:.15g}, but the arcs allow {room:.15g}", nodes)


def stranded_nodes(network: Network) -> Array:
    """A mask of the nodes on the sending side of the cut that lacks most capacity, if any does."""
    lower, capacity = network.lower, network.capacity
    return _route(network, np.clip(0, lower, capacity), lower, capacity)[1]


def whole_flow(network: Network, flow: Array) -> Array | None:
    """A flow in whole numbers near `flow` that meets every supply exactly, if one is found.

    An optimal flow moves at no cost on arcs that are between their bounds, so those go first.
    """
    start, lower, capacity = np.round(flow), network.lower, network.capacity
    if not abs(start).sum() < 2.0**53:
        return None
    is_between = (lower < start) & (start < capacity)
    is_fraction = abs(flow - start) > 1e-3
    for is_free in is_between | is_fraction, np.ones(len(flow), bool):
        if network.excess(start).any():
            ends = (np.where(is_free, bound, start) for bound in (lower, capacity))
            start = _route(network, start, *ends)[0]
    return None if network.excess(start).any() or (start % 1).any() else start


def _route(network: Network, start: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Send as much as possible of what `start` leaves over, within these bounds.

    Returns the new flow, and a mask of the nodes that an unsent supply can still reach.
    """
    flow, is_whole = start.copy(), network.is_whole()
    inside, unit = np.zeros(len(network.ids), bool), math.inf
    # Each round counts in a finer unit than the last, and sends what that one had to leave.
    while (total := (excess := network.excess(flow)).clip(0).sum()) > 0:
        finer = 2.0 ** math.ceil(math.log2(total / _MOST_UNITS))
        finer = max(finer, 1.0 if is_whole else 2.0**-44 * abs(flow).max(initial=total))
        if finer >= unit:
            return flow, inside
        unit = finer
        rooms = (np.minimum(room / unit, _MOST_UNITS) for room in (upper - flow, flow - lower))
        moved, inside = _maximum_flow(network, np.trunc(excess / unit), *rooms)
        flow = np.clip(flow + unit * moved, lower, upper)
    return flow, np.zeros(len(network.ids), bool)


def _maximum_flow(
    network: Network, excess: Array, ahead: Array, back: Array
) -> tuple[Array, Array]:
    """Each arc gets a node in its middle, since a matrix cannot hold parallel arcs."""
    nodes = len(excess)
    arcs = np.flatnonzero((np.maximum(ahead, back) >= 1) & (network.tails != network.heads))
    tails, heads, middles = network.tails[arcs], network.heads[arcs], nodes + np.arange(len(arcs))
    source, sink, everyone = nodes + len(arcs), nodes + len(arcs) + 1, np.arange(nodes)
    parts = (
        (tails, middles, ahead[arcs]),
        (middles, heads, ahead[arcs]),
        (heads, middles, back[arcs]),
        (middles, tails, back[arcs]),
        (np.full(nodes, source), everyone, excess.clip(0)),
        (everyone, np.full(nodes, sink), (-excess).clip(0, _MOST_UNITS)),
    )
    starts, ends, rooms = map(np.concatenate, zip(*parts, strict=True))
    places = starts.astype(np.int32), ends.astype(np.int32)
    graph = sparse.csr_array((rooms.astype(np.int32), places), (sink + 1,) * 2)
    graph.eliminate_zeros()
    sent = maximum_flow(graph, source, sink).flow
    moved, inside = np.zeros(len(ahead)), np.zeros(sink + 1, bool)
    if len(arcs):
        moved[arcs] = sent[tails, middles]
    inside[breadth_first_order(graph - sent > 0, source, return_predecessors=False)] = True
    return moved, inside[:nodes]
