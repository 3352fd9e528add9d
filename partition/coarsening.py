"""Shrink a netlist by merging cells that share small nets."""

import numpy as np

from vertexadmm.arrays import Array
from vertexadmm.engine.bitsets import unsigned
from vertexadmm.native.kernel import kernel

from .dice import below, first_state, roll
from .netlist import Netlist

# A larger net is sampled, which keeps a pass linear whatever the hubs.
_SAMPLE = 8
# A net is skipped if it ties its cells this much less than the cell's strongest net does.
_NEGLIGIBLE = 1 / 12
# Cells are visited in shuffled blocks: random enough, and kind to the cache.
_BLOCK = 64


def find_clusters(
    netlist: Netlist, heaviest: int, fences: Array, rng: np.random.Generator
) -> Array:
    """Number each cell's cluster. None outgrows `heaviest`, or mixes values of `fences`."""
    size = len(netlist.loads)
    leaders = np.arange(size, dtype=np.int32)
    blocks = rng.permutation(-(-size // _BLOCK))
    scratch = np.zeros(size, np.uint8), np.zeros(size, np.float32), np.empty(size + 1, np.int32)
    state = first_state(rng)
    loads = netlist.loads.copy()
    strengths = (netlist.weights / (np.diff(netlist.net_starts) - 1)).astype(np.float32)
    _join(*netlist[:4], loads, strengths, fences, blocks, heaviest, state, leaders, *scratch)
    numbers = np.cumsum(leaders == np.arange(size), dtype=np.int32) - 1
    clusters: Array = numbers[leaders]
    return clusters


@kernel
def _join(
    cell_starts: Array,
    nets: Array,
    net_starts: Array,
    cells: Array,
    loads: Array,
    strengths: Array,
    fences: Array,
    blocks: Array,
    heaviest: int,
    state: int,
    leaders: Array,
    followed: Array,
    ties: Array,
    met: Array,
) -> None:
    """Each cell that is still alone joins the cluster that it is tied to most, for its load."""
    for block in blocks:
        for cell in range(block * _BLOCK, min((block + 1) * _BLOCK, len(leaders))):
            if followed[cell]:
                continue
            count, strongest = 0, 0.0
            own_nets = nets[cell_starts[cell] : cell_starts[cell + 1]]
            for net in own_nets:
                strongest = max(strongest, strengths[unsigned(net)])
            for net in own_nets:
                tie = strengths[unsigned(net)]
                if tie < _NEGLIGIBLE * strongest:
                    continue
                first, size = net_starts[net] + 0, net_starts[net + 1] - net_starts[net]
                if size > _SAMPLE:
                    state = roll(state)
                    first, size = first + below(state, size - _SAMPLE + 1), _SAMPLE
                for pin in range(first, first + size):
                    leader = unsigned(leaders[unsigned(cells[unsigned(pin)])])
                    met[count] = leader
                    count += ties[leader] == 0
                    ties[leader] += tie
            best, best_rating = cell, 0.0
            for leader in met[:count]:
                rating = ties[leader] / np.sqrt(loads[leader] + loads[cell] + 1)
                ties[leader] = 0
                if rating > best_rating and leader != cell:
                    fits = loads[leader] + loads[cell] <= heaviest
                    if fits and fences[leader] == fences[cell]:
                        best, best_rating = leader, rating
            if best != cell:
                leaders[cell], followed[best] = best, 1
                loads[best] += loads[cell]
