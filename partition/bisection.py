"""Improve a cut in two, by Fiduccia and Mattheyses' heuristic (DAC 1982).

A pass moves one cell after another, always that with the highest gain, even if it is a loss, and
none twice. It then goes back to the best cut that it saw. So it finds long chains of moves, which
annealing finds only by luck. While a side is overfull, only its cells move: from a side of one
cell, that grows a first cut.
"""

import numpy as np

from vertexadmm.extend import Array, kernel, unsigned

from . import heap
from .netlist import Netlist, Task

_MOST_PASSES = 8
# A pass ends after this many moves that lead to nothing better, or a share of all cells if more.
_PATIENCE, _CELLS_PER_PATIENCE = 100, 100


def refine(netlist: Netlist, task: Task, sides: Array) -> None:
    """Improve `sides` in place. The cut never ranks worse than before."""
    size = len(sides)
    counts, gains = np.zeros(2 * len(netlist.weights), np.int32), np.zeros(size, np.int64)
    heaps = np.zeros(size + 1, np.int32), np.zeros(size + 1, np.int32), np.zeros(size, np.int32)
    is_locked, moves = np.zeros(size, np.uint8), np.empty(size, np.int32)
    patience = max(_PATIENCE, size // _CELLS_PER_PATIENCE)
    side_loads = np.bincount(sides, netlist.loads, 2).astype(np.int64)
    _count(netlist.net_starts, netlist.cells, netlist.weights, sides, counts, gains)
    state = sides, side_loads, counts, gains, *heaps, is_locked, moves
    for _ in range(_MOST_PASSES):
        if not _pass(*netlist, task.capacity, patience, *state):
            return


def grow(netlist: Netlist, task: Task) -> Array:
    """A first cut, around a random cell."""
    sides = np.zeros(len(netlist.loads), np.int32)
    sides[task.rng.integers(len(sides))] = 1
    refine(netlist, task, sides)
    return sides


@kernel
def _count(
    net_starts: Array, cells: Array, weights: Array, sides: Array, counts: Array, gains: Array
) -> None:
    """Each net's cells on each side, and by how much moving each cell would lower the cut."""
    for net in range(len(weights)):
        first, last = unsigned(net_starts[net]), unsigned(net_starts[net + 1])
        ones = 0
        for pin in range(first, last):
            ones += sides[unsigned(cells[pin])]
        counts[2 * net], counts[2 * net + 1] = last - first - ones, ones
        for pin in range(first, last):
            cell = unsigned(cells[pin])
            own = counts[unsigned(2 * net + sides[cell])]
            gains[cell] += weights[net] * (int(own == 1) - int(own == last - first))


@kernel
def _pass(
    cell_starts: Array,
    nets: Array,
    net_starts: Array,
    cells: Array,
    loads: Array,
    weights: Array,
    capacity: int,
    patience: int,
    sides: Array,
    side_loads: Array,
    counts: Array,
    gains: Array,
    heap_0: Array,
    heap_1: Array,
    places: Array,
    is_locked: Array,
    moves: Array,
) -> int:
    """Returns whether the cut is better. Only cells of nets that are cut are in the heaps."""
    for net in range(len(weights)):
        if counts[2 * net] and counts[2 * net + 1]:
            for cell in cells[net_starts[net] : net_starts[net + 1]]:
                if not places[cell]:
                    heap.push(heap_1 if sides[cell] else heap_0, places, gains, cell)
    is_locked[:] = 0
    first_overload = best_overload = max(side_loads[0], side_loads[1], capacity) - capacity
    moved = kept = gain = best_gain = spare = 0
    is_undoing = False
    while not is_undoing or moved > kept:
        if is_undoing:
            moved -= 1
            cell = moves[moved]
        else:
            heavier = int(side_loads[1] > side_loads[0])
            is_overfull = side_loads[heavier] > capacity
            side = heavier
            if not is_overfull:
                offer_0 = _offer(heap_0, gains, loads, capacity - side_loads[1])
                offer_1 = _offer(heap_1, gains, loads, capacity - side_loads[0])
                side = heavier if offer_0 == offer_1 else int(offer_1 > offer_0)
            queue = heap_1 if side else heap_0
            while is_overfull and not queue[0] and spare < len(sides):
                if sides[spare] == side and not is_locked[spare]:
                    heap.push(queue, places, gains, spare)
                spare += 1
            if not queue[0] or moved - kept > patience:
                heap.clear(heap_0, places)
                heap.clear(heap_1, places)
                is_undoing = True
                continue
            cell = moves[moved] = heap.pop(queue, places, gains)
            is_locked[cell] = 1
            moved += 1
            gain += gains[cell]

        source, target = sides[cell], 1 - sides[cell]
        sides[cell], gains[cell] = target, -gains[cell]
        side_loads[source] -= loads[cell]
        side_loads[target] += loads[cell]
        for net in nets[cell_starts[cell] : cell_starts[cell + 1]]:
            behind, ahead = (
                counts[unsigned(2 * net + source)] - 1,
                counts[unsigned(2 * net + target)],
            )
            counts[unsigned(2 * net + source)], counts[unsigned(2 * net + target)] = (
                behind,
                ahead + 1,
            )
            if behind > 1 and ahead > 1:
                continue
            rise = weights[net] * (int(ahead == 0) + int(behind == 1))
            fall = weights[net] * (int(ahead == 1) + int(behind == 0))
            for pin in range(net_starts[net], net_starts[net + 1]):
                other = unsigned(cells[unsigned(pin)])
                change = rise if sides[other] == source else -fall
                if change and other != cell:
                    queue = heap_1 if sides[other] else heap_0
                    heap.change_key(queue, places, gains, other, change)
                    if not (is_undoing or places[other] or is_locked[other]):
                        heap.push(queue, places, gains, other)

        overload = max(side_loads[0], side_loads[1], capacity) - capacity
        # Equal cuts are taken too, which crosses plateaus, but not by a pass that gains nothing.
        gains_enough = gain >= best_gain + (kept == 0)
        is_better = overload < best_overload or (overload == best_overload and gains_enough)
        if is_better and not is_undoing:
            kept, best_overload, best_gain = moved, overload, gain
    return int(best_gain > 0 or best_overload < first_overload)


def _offer(queue: Array, gains: Array, loads: Array, room: int) -> tuple[int, int]:
    """How good a side's best move is. One that fits beats one that does not, whatever the gains."""
    if not queue[0]:
        return 0, 0
    return 1 + int(loads[queue[1]] <= room), gains[queue[1]]
