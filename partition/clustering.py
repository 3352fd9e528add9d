"""Find the clusters of cells that one level of coarsening merges.

A cell's tie to a cluster is the sum over their shared pins of weight(net) / (size(net) - 1). There
are two ways to rate a cluster, and the cell goes to the one that rates highest:

    even clusters:  tie / sqrt(joint load + 1), in one round, for cells that are still alone
    communities:    tie - volume(cell) * volume(cluster) / the total volume, in two rounds

A volume is the weight of the nets, summed over the pins. The second rating is the gain in
modularity, as in the Louvain method (Blondel et al., 2008). It follows a circuit's own modules,
where even clusters would straddle them and so hide the best cut from the coarse levels.
"""

import numpy as np

from vertexadmm.extend import Array, kernel, prefetch, unsigned

from .kernel_random import below, first_state, next_state
from .netlist import Netlist

_COMMUNITY_ROUNDS = 2
# A cell's record has its cluster's label and its group, and then the load of the cluster that bears
# its number and the present cell's tie to that, as floats. Side by side they cost one cache miss.
_LABEL, _GROUP, _LOAD, _TIE = 0, 1, 2, 3
_FIELDS = 4
# A larger net is sampled, which keeps a round linear whatever the hubs.
_SAMPLE = 8
# A net is skipped if it ties its cells this much less than the cell's strongest net does.
_NEGLIGIBLE = 1 / 12
# A cell joins no community with less than this share of its strongest tie.
_WEAK = 0.5
# Cells are visited in shuffled blocks: random enough, and kind to the cache.
_BLOCK = 64
# A block's neighbours are listed before any is rated, so that their cache misses overlap. Its
# cells go in batches that end once they have this many pins.
_BATCH_PINS = 192


def find_clusters(
    netlist: Netlist, heaviest: int, groups: Array, rng: np.random.Generator, communities: bool
) -> Array:
    """Number each cell's cluster. None outgrows `heaviest`, or mixes values of `groups`."""
    size, sizes = len(netlist.loads), np.diff(netlist.net_starts)
    volumes = np.zeros(size * communities)
    if communities:
        _sum_volumes(netlist.cell_starts, netlist.nets, netlist.weights, volumes)
    affinities = (netlist.weights / (sizes - 1)).astype(np.float32)
    records = np.empty((size, _FIELDS), np.int32)
    records[:, _LABEL], records[:, _GROUP] = np.arange(size), groups if len(groups) else 0
    amounts = records.view(np.float32)
    amounts[:, _TIE], amounts[:, _LOAD] = 0, netlist.loads
    state = records.ravel(), amounts.ravel(), volumes.copy(), np.zeros(size, np.uint8)
    largest_batch = _BATCH_PINS + int(np.diff(netlist.cell_starts).max())
    scratch = np.empty(size + 1, np.int32), np.empty(largest_batch, np.int32)
    for _ in range(_COMMUNITY_ROUNDS if communities else 1):
        order = rng.permutation(-(-size // _BLOCK)), first_state(rng)
        _join(*netlist[:5], affinities, volumes, *state, heaviest, *order, *scratch)
    labels = records[:, _LABEL]
    is_used = np.zeros(size, bool)
    is_used[labels] = True
    numbers: Array = (np.cumsum(is_used, dtype=np.int32) - 1)[labels]
    return numbers


@kernel
def _sum_volumes(cell_starts: Array, nets: Array, weights: Array, volumes: Array) -> None:
    for cell in range(len(volumes)):
        for net in nets[cell_starts[cell] : cell_starts[cell + 1]]:
            volumes[cell] += weights[unsigned(net)]


@kernel
def _join(
    cell_starts: Array,
    nets: Array,
    net_starts: Array,
    cells: Array,
    loads: Array,
    affinities: Array,
    volumes: Array,
    records: Array,
    amounts: Array,
    cluster_volumes: Array,
    is_joined: Array,
    heaviest: int,
    blocks: Array,
    state: int,
    met: Array,
    samples: Array,
) -> None:
    """One round. Without `volumes`, it makes even clusters."""
    communities, total_volume = len(volumes) > 0, volumes.sum()
    for block in blocks:
        first_cell, stop = block * _BLOCK, min((block + 1) * _BLOCK, len(loads))
        batch_end = first_pin = first_cell
        for cell in range(first_cell, stop):
            if cell == batch_end:
                first_pin = cell_starts[cell]
                while batch_end < stop and cell_starts[batch_end] - first_pin < _BATCH_PINS:
                    batch_end += 1
                starts = cell_starts[cell : batch_end + 1]
                state = _choose_samples(starts, nets, net_starts, cells, affinities, state, samples)
                for place, net in enumerate(nets[first_pin : starts[-1]]):
                    for other_pin in _sample(net_starts, net, samples[place]):
                        prefetch(records, _at(cells[unsigned(other_pin)], _LABEL))
            if is_joined[cell]:
                continue
            count = 0
            for pin in range(cell_starts[cell], cell_starts[cell + 1]):
                net = unsigned(nets[unsigned(pin)])
                for other_pin in _sample(net_starts, net, samples[unsigned(pin - first_pin)]):
                    other = cells[unsigned(other_pin)]
                    if other != cell:
                        label = records[_at(other, _LABEL)]
                        met[unsigned(count)] = label
                        count += amounts[_at(label, _TIE)] == 0
                        amounts[_at(label, _TIE)] += affinities[net]

            own, load = records[_at(cell, _LABEL)], loads[cell]
            volume = volumes[cell] if communities else 0.0
            amounts[_at(own, _LOAD)] -= load
            best, best_rating, best_tie, strongest = own, 0.0, 0.0, 0.0
            for label in met[:count]:
                tie, amounts[_at(label, _TIE)] = amounts[_at(label, _TIE)], 0
                strongest = max(strongest, tie)
                if communities:
                    others = cluster_volumes[label] - volume * (label == own)
                    rating = tie - volume * others / total_volume
                else:
                    rating = tie / np.sqrt(amounts[_at(label, _LOAD)] + load + 1)
                fits = amounts[_at(label, _LOAD)] + load <= heaviest
                is_of_group = records[_at(label, _GROUP)] == records[_at(cell, _GROUP)]
                if rating > best_rating and fits and is_of_group:
                    best, best_rating, best_tie = label, rating, tie
            if communities:
                best = best if best_tie >= _WEAK * strongest else own
                cluster_volumes[own] -= volume
                cluster_volumes[best] += volume
            elif best != own:
                is_joined[best] = 1
            records[_at(cell, _LABEL)] = best
            amounts[_at(best, _LOAD)] += load


def _choose_samples(
    starts: Array,
    nets: Array,
    net_starts: Array,
    cells: Array,
    affinities: Array,
    state: int,
    samples: Array,
) -> int:
    """For each pin of these cells, where its net's sample begins. An empty one is at the end."""
    for net in nets[starts[0] : starts[-1]]:
        prefetch(affinities, net)
        prefetch(net_starts, net)
    for cell in range(len(starts) - 1):
        strongest = 0.0
        for net in nets[starts[cell] : starts[cell + 1]]:
            strongest = max(strongest, affinities[unsigned(net)])
        for pin in range(starts[cell], starts[cell + 1]):
            net, state = unsigned(nets[unsigned(pin)]), next_state(state)
            first, last = net_starts[net], net_starts[net + 1]
            first += below(state, max(last - first - _SAMPLE, 0) + 1)
            is_negligible = affinities[net] < _NEGLIGIBLE * strongest
            samples[unsigned(pin - starts[0])] = last if is_negligible else first
            prefetch(cells, first)
    return state


def _sample(net_starts: Array, net: int, first: int) -> range:
    """The pins of a sample that begins at `first`."""
    return range(first, min(first + _SAMPLE, net_starts[unsigned(net + 1)]))


def _at(cell: int, field: int) -> int:
    return unsigned(_FIELDS * cell + field)
