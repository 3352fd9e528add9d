"""Simulated annealing: move cells between parts to lower the number of mirrors.

A net leaves a part only with its last cell there, so most moves gain nothing, and a greedy search
stalls at once. Two things carry it over the plateaus. Noise lets a cell take a slightly worse part.
And a part attracts a cell a little more for every cell of the same net that it holds, which drains
the parts where a net has few. Both fade to nothing, so the last sweeps see the true cost alone.
A cell moves to the part with the highest score, where `n` is a net's other cells in that part:

    the sum over its nets with n > 0 of weight * (1 - pull / n)
    + temperature * Gumbel noise - the rise in the part's overload penalty

A good cut fills most parts completely, and a hard limit would then block nearly every move. So
a part pays the penalty `overload_price * excess^2 / 2`, and the limit is enforced at the end.

How many cells a net has in each part is kept in its row of one table. A row is

    the weight, then the number of entries, then entries of (part, count); or, for a hub,
    the weight, then -1 - the part of a cell that was seen lately, then a count for every part.

A hub has cells enough to pay for its row, so the table grows with the pins and not with the parts.
"""

import numpy as np

from vertexadmm.extend import Array, kernel, prefetch, unsigned

from .kernel_random import below, first_state, next_state
from .netlist import Netlist, Task

_SMALLEST_HUB, _PARTS_PER_HUB_CELL = 16, 8
_NOISE_BITS = 10
_QUANTILES = (np.arange(1 << _NOISE_BITS) + 0.5) / (1 << _NOISE_BITS)
# The best of several scores with Gumbel noise is a draw from their Boltzmann distribution.
_GUMBEL = -np.log(-np.log(_QUANTILES))
# Scores are added up as integers. This is one mirror.
_ONE = 1 << 10
_LARGEST_COUNT = 63
# With no more cells than this in a part, a hub is worth drawing out of it.
_FEW = 3
# One cell in this many leaves its part in its hubs' rows, for them to offer to the next cells.
_ONE_IN = 3
_BALANCING_SWEEPS, _FINAL_SWEEPS = 12, 2
_SMALL_OVERLOAD = 0.01
_FEWEST_CELLS = 50
# Rows are fetched this many pins ahead, since a large table outgrows the caches.
_AHEAD = 24
# Entries of the table in a cache line.
_LINE = 16
# Temperatures, in mirrors.
_HOT, _COLD, _TIE_BREAKING = 0.17, 0.06, 0.002
_PULL = 0.3
# A part that is 1% overfull charges this many hundredths of a mirror for each pin that enters.
_OVERLOAD_PRICE, _PROHIBITIVE = 12.0, 1e30


class Annealer:
    """Improves `assignment`, the part of each cell, in place."""

    def __init__(self, netlist: Netlist, task: Task, assignment: Array) -> None:
        self._netlist, self._task, self._assignment = netlist, task, assignment
        weights = netlist.weights
        self._mirror = _ONE * (float(np.median(weights)) if len(weights) else 1.0)
        # What a unit of load is worth, if each of a cell's nets is worth a mirror.
        self._price = self._mirror * max(len(netlist.nets), 1) / int(netlist.loads.sum())
        self._hub_rows = np.empty(np.diff(netlist.cell_starts).max(), np.int64)
        self._count()

    def anneal(self, sweeps: int) -> None:
        """Parts may end a little overfull."""
        # However small the parts, one cell too many must stay affordable.
        scale = max(self._task.capacity, _FEWEST_CELLS * self._netlist.loads.mean())
        overload_price = _OVERLOAD_PRICE * self._price / scale
        for left in np.linspace(1, 0, sweeps):
            temperature = _COLD + (_HOT - _COLD) * left if left else 0
            self._sweep(temperature, _PULL * left, overload_price, 0)

    def rebalance(self) -> None:
        """Bring every part within its capacity, and take the gains that this leaves."""
        self._balance()
        for _ in range(_FINAL_SWEEPS):
            self._sweep(0, 0, _PROHIBITIVE, 0)

    def _balance(self) -> None:
        """Empty overfull parts, of the cells that cost least to move."""
        netlist, capacity = self._netlist, self._task.capacity
        for sweep in range(_BALANCING_SWEEPS):
            if self._part_loads.max() <= capacity:
                return
            self._sweep(0, 0, _PROHIBITIVE, self._price * 2 ** (sweep - 5))
        # What is left is too heavy for any gap, so lighter cells have to make way.
        for preferred in (self._assignment, None):
            overload = netlist.overload(self._assignment, capacity)
            packed = self._task.pack(netlist.loads, preferred)
            # Starting afresh loses the cut, which a small overload does not justify.
            worthwhile = preferred is self._assignment or overload > _SMALL_OVERLOAD * capacity
            if worthwhile and netlist.overload(packed, capacity) < overload:
                self._assignment[:] = packed
        self._count()

    def _count(self) -> None:
        netlist, parts = self._netlist, self._task.parts
        sizes = np.diff(netlist.net_starts).astype(np.int64)
        hubs = sizes >= max(_SMALLEST_HUB, parts // _PARTS_PER_HUB_CELL)
        lengths = 2 + np.where(hubs, parts, 2 * np.minimum(sizes, parts))
        rows = np.cumsum(lengths) - lengths
        self._table = np.zeros(lengths.sum(), np.int32)
        self._table[rows], self._table[rows[hubs] + 1] = (
            netlist.weights,
            -1 - self._assignment[netlist.cells[netlist.net_starts[:-1][hubs]]],
        )
        self._rows = rows[netlist.nets]
        self._part_loads = np.bincount(self._assignment, netlist.loads, parts).astype(np.int64)
        _fill(netlist.net_starts, netlist.cells, rows, self._assignment, self._table)

    def _sweep(self, temperature: float, pull: float, overload_price: float, reward: float) -> None:
        """With a `reward`, only cells of overfull parts move, and earn it for each unit of load."""
        counts = np.arange(_LARGEST_COUNT + 1)
        attraction = _ONE * (1 - pull / np.maximum(counts, 1)) * (counts > 0)
        noise = _GUMBEL * max(temperature, _TIE_BREAKING) * self._mirror
        _sweep(
            self._netlist.cell_starts,
            self._rows,
            self._netlist.loads,
            self._table,
            self._assignment,
            self._part_loads,
            self._task.capacity,
            attraction.astype(np.int64),
            noise.astype(np.int64),
            np.array([overload_price, reward], float),
            first_state(self._task.rng),
            np.zeros(self._task.parts, np.int64),
            np.empty(self._task.parts + 1, np.int32),
            self._hub_rows,
        )


def _overload_penalty(excess: int, load: int, overload_price: float) -> float:
    """What it costs to add a load to a part that is `excess` above its capacity."""
    before, after = float(max(excess, 0)), float(max(excess + load, 0))
    return overload_price * (after - before) * (after + before) / 2


def _enter(table: Array, row: int, part: int) -> None:
    entries = table[row + 1]
    if entries < 0:
        table[unsigned(row + 2 + part)] += 1
        return
    entry, end = row + 2, row + 2 + 2 * entries
    while entry < end and table[unsigned(entry)] != part:
        entry += 2
    if entry == end:
        table[row + 1] += 1
        table[entry], table[entry + 1] = part, 0
    table[unsigned(entry + 1)] += 1


def _leave(table: Array, row: int, part: int) -> None:
    entries = table[row + 1]
    if entries < 0:
        table[unsigned(row + 2 + part)] -= 1
        return
    entry, last = row + 2, row + 2 * entries
    while table[unsigned(entry)] != part:
        entry += 2
    table[unsigned(entry + 1)] -= 1
    if table[unsigned(entry + 1)] == 0:
        table[row + 1] -= 1
        table[entry], table[entry + 1] = table[last], table[last + 1]


@kernel
def _fill(net_starts: Array, cells: Array, rows: Array, assignment: Array, table: Array) -> None:
    for net in range(len(rows)):
        for pin in range(net_starts[net], net_starts[net + 1]):
            _enter(table, rows[net], assignment[cells[pin]])


@kernel
def _sweep(
    cell_starts: Array,
    rows: Array,
    loads: Array,
    table: Array,
    assignment: Array,
    part_loads: Array,
    capacity: int,
    attraction: Array,
    noise: Array,
    prices: Array,
    state: int,
    scores: Array,
    offers: Array,
    hub_rows: Array,
) -> None:
    """Offer each cell the parts that its small nets touch, and give it the best."""
    overload_price, reward = prices[0], prices[1]
    last_pin = unsigned(max(len(rows) - 1, 0))
    for cell in range(len(assignment)):
        current, load = unsigned(assignment[cell]), loads[cell]
        if reward and (part_loads[current] <= capacity or load == 0):
            continue
        first, last = unsigned(cell_starts[cell]), unsigned(cell_starts[cell + 1])
        # A part that is on offer has a score of at least 1.
        offers[0], scores[current], count = current, 1, 1
        hubs, suggestion = 0, -1
        state = next_state(state)
        is_seen = below(state, _ONE_IN) == 0
        for pin in range(first, last):
            soon = rows[min(pin + _AHEAD, last_pin)]
            prefetch(table, soon)
            prefetch(table, soon + _LINE)
            prefetch(table, soon + 2 * _LINE)
            row = unsigned(rows[pin])
            weight, entries = table[row], table[row + 1]
            if entries < 0:
                hub_rows[unsigned(hubs)] = row
                hubs += 1
                is_scarce = table[unsigned(row + 2 + current)] <= _FEW
                suggestion = -1 - entries if is_scarce else suggestion
                table[row + 1] = -1 - current if is_seen else entries
            for entry in range(entries):
                part = unsigned(table[unsigned(row + 2 + 2 * entry)])
                others = table[unsigned(row + 3 + 2 * entry)] - (part == current)
                offers[unsigned(count)] = part
                count += scores[part] == 0
                score = weight * attraction[unsigned(min(others, _LARGEST_COUNT))]
                scores[part] = max(scores[part], 1) + score
        # Hubs touch too many parts to try them all, so they offer one, if there is a reason to go.
        if suggestion >= 0 or (part_loads[current] > capacity and (reward or count == 1)):
            state = next_state(state)
            part = below(state, len(part_loads))
            if reward:
                if part_loads[part] + load > capacity:
                    part = int(np.argmin(part_loads))
            elif suggestion >= 0:
                part = suggestion
            offers[count] = part
            count += scores[part] == 0
            scores[part] = max(scores[part], 1)
        if count == 1:
            scores[current] = 0
            continue
        for row in hub_rows[:hubs]:
            for offer in range(count):
                part = unsigned(offers[offer])
                others = table[unsigned(row + 2 + part)] - (part == current)
                scores[part] += table[row] * attraction[unsigned(min(others, _LARGEST_COUNT))]

        state = next_state(state)
        penalty = reward * load
        if not reward:
            penalty = _overload_penalty(part_loads[current] - load - capacity, load, overload_price)
        best, best_score = current, scores[current] + noise[state >> (32 - _NOISE_BITS)] - penalty
        scores[current] = 0
        for offer in range(1, count):
            part = unsigned(offers[offer])
            state = next_state(state)
            penalty = _overload_penalty(part_loads[part] - capacity, load, overload_price)
            offered = scores[part] + noise[state >> (32 - _NOISE_BITS)] - penalty
            scores[part] = 0
            if offered > best_score:
                best, best_score = part, offered
        if best != current:
            assignment[cell] = best
            part_loads[current] -= load
            part_loads[best] += load
            for pin in range(first, last):
                _leave(table, unsigned(rows[pin]), current)
                _enter(table, unsigned(rows[pin]), best)
