"""Make a whole-number flow exactly optimal, by cancelling the cycles of negative cost in it.

A flow is optimal if and only if there are prices under which no arc with room has a negative
reduced cost. Bellman and Ford's method finds such prices, or else a cycle to send more around. It
starts from ADMM's flow and prices, so little is left to do.
"""

import math

import numpy as np

from vertexadmm.extend import Array, kernel

from .network import Network

# No price falls by more than 2**60 between two searches for cycles, so none overflows.
_COST_BITS, _LOWEST_PRICE = 60, -(2**62)


def cheapest_flow(network: Network, flow: Array, prices: Array) -> tuple[Array, Array] | None:
    """An optimal flow and its prices, from a feasible flow. None if the cost has no least value."""
    nodes, arcs = len(network.ids), len(flow)
    longest = (nodes + arcs) * abs(network.cost).max(initial=0.0)
    unit = _cost_unit(network.cost, float(longest))
    cost = np.round(network.cost / unit).astype(np.int64)
    # The residual network: each arc, and then each arc backwards.
    tails = np.append(network.tails, network.heads).astype(np.int64)
    heads = np.roll(tails, arcs)
    rooms = np.append(network.capacity - flow, flow - network.lower)
    sent = np.zeros(2 * arcs)
    order = np.argsort(tails, kind="stable")
    starts = np.searchsorted(tails[order], np.arange(nodes + 1))
    levels = np.round(np.clip(prices - prices.max(), -longest, 0) / unit).astype(np.int64)
    costs = np.append(cost, -cost)
    scratch = np.zeros((4, nodes), np.int64)
    if not _cancel_cycles(starts, order, tails, heads, costs, rooms, sent, levels, *scratch):
        return None
    return flow + sent[:arcs] - sent[arcs:], (levels - levels.min()) * unit


def _cost_unit(cost: Array, longest: float) -> float:
    """A unit in which the costs are whole: a power of 10 if one will do, else as fine as fits."""
    for digits in range(10):
        scaled = cost * 10.0**digits
        if (
            longest * 10.0**digits < 2.0**_COST_BITS
            and (np.round(scaled) / 10.0**digits == cost).all()
        ):
            return 10.0**-digits
    return float(2.0 ** (math.ceil(math.log2(longest)) - _COST_BITS))


@kernel
def _cancel_cycles(
    starts: Array,
    order: Array,
    tails: Array,
    heads: Array,
    costs: Array,
    rooms: Array,
    sent: Array,
    prices: Array,
    parents: Array,
    queue: Array,
    is_queued: Array,
    marks: Array,
) -> bool:
    """False if a cycle has no limit. `parents` has the arc that last lowered each node's price."""
    nodes, arcs = len(prices), len(costs) // 2
    for node in range(nodes):
        parents[node], queue[node], is_queued[node] = -1, node, 1
    first, waiting, lowered, walk = 0, nodes, 0, 0
    while waiting:
        node = queue[first]
        first, waiting, is_queued[node] = (first + 1) % nodes, waiting - 1, 0
        for entry in range(starts[node], starts[node + 1]):
            arc = order[entry]
            head = heads[arc]
            if rooms[arc] > 0 and prices[node] + costs[arc] < prices[head]:
                prices[head], parents[head] = prices[node] + costs[arc], arc
                lowered += 1
                if not is_queued[head]:
                    queue[(first + waiting) % nodes], is_queued[head] = head, 1
                    waiting += 1
        if lowered < nodes:
            continue

        # Any cycle among the parents has a negative cost. One pass over the nodes finds them all.
        lowered, earlier, lowest = 0, walk, 0
        for origin in range(nodes):
            walk += 1
            node, lowest = origin, min(lowest, prices[origin])
            while marks[node] <= earlier and parents[node] >= 0:
                marks[node] = walk
                node = tails[parents[node]]
            if marks[node] != walk:
                continue
            amount, other = rooms[parents[node]], tails[parents[node]]
            while other != node:
                amount = min(amount, rooms[parents[other]])
                other = tails[parents[other]]
            if amount == np.inf:
                return False
            # The arcs that open backwards have no negative reduced cost, so none need be queued.
            while parents[node] >= 0:
                arc = parents[node]
                rooms[arc] -= amount
                rooms[(arc + arcs) % (2 * arcs)] += amount
                sent[arc] += amount
                parents[node] = -1
                node = tails[arc]
        if lowest < _LOWEST_PRICE:
            for node in range(nodes):
                prices[node], parents[node], queue[node], is_queued[node] = 0, -1, node, 1
            first, waiting = 0, nodes
    return True
