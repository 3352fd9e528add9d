"""HYPER of Miao et al. (2013): subproblems are vertices, and variables are hyperedges.

Mt-KaHyPar minimises the sum over hyperedges of (the parts that it touches - 1), which is the number
of mirrors. See Gottesbüren et al., "Scalable high-quality hypergraph partitioning", ACM Trans.
Algorithms 20(1), 2024.
"""

import itertools

import numpy as np

from vertexadmm import Graph
from vertexadmm.extend import Array, call_in_process, defaults, each_edge_once, usable_threads

from . import multilevel
from .netlist import Netlist, Task, answer_of, netlist_of
from .weights import scaled_to_fit

# A small netlist is cut several times, within this much work, and the best cut is kept.
_PINS_FOR_ATTEMPTS, _MOST_ATTEMPTS = 1_500_000, 16
# A tiny one has few cuts to choose from, and each attempt has a fixed cost.
_CELLS_PER_ATTEMPT = 500
# The usual presets keep a count for every net in every part. Above this, one that does not is used,
# and annealing makes up for its rougher cut.
_MANY_PARTS, _COARSENING = 256, multilevel.Coarsening(30, False)


@each_edge_once
def hypergraph(
    graph: Graph,
    parts: int,
    seed: int = 0,
    imbalance: float = defaults.IMBALANCE,
    *,
    objective: str = "replication",
) -> Array:
    """Search longer than `metis`, for a cut with fewer mirrors. Subproblems stay whole.

    Args:
        graph: The graph whose edges are placed.
        parts: The number of parts.
        seed: The same seed gives the same partition.
        imbalance: How far above the mean a part's load may be, as a share of the mean.
        objective: With "edge-cut" it is the vertices that are placed, so that few edges are cut.

    Returns:
        The part of each edge in `graph.targets`, or of each vertex.
    """
    netlist, task = netlist_of(graph, parts, imbalance, seed, objective)
    # Mt-KaHyPar does not promise the balance, and small cases never reach it.
    cuts = (multilevel.rebalance(netlist, task, assignment) for assignment in _cuts(netlist, task))
    assignment = netlist.best(cuts, task)
    if parts > _MANY_PARTS:
        assignment = multilevel.improve(netlist, task, _COARSENING, assignment)
    return answer_of(graph, netlist, task, assignment, objective)


def _cuts(netlist: Netlist, task: Task) -> list[Array]:
    size = len(netlist.loads)
    if size <= task.parts or not len(netlist.weights):
        return [task.pack(netlist.loads)]
    work = len(netlist.cells) * (task.parts - 1)
    attempts = np.clip(
        min(_PINS_FOR_ATTEMPTS // work, size // _CELLS_PER_ATTEMPT), 1, _MOST_ATTEMPTS
    )
    cuts: list[Array] = call_in_process(_call_mtkahypar, (netlist, task, attempts))
    return cuts


def _call_mtkahypar(job: tuple[Netlist, Task, int]) -> list[Array]:
    import mtkahypar

    netlist, task, attempts = job
    total = int(netlist.loads.sum())
    loads = scaled_to_fit(netlist.loads, total)
    weights = scaled_to_fit(
        netlist.weights, netlist.weights @ np.diff(netlist.net_starts).astype(float)
    )
    capacity = max(-(-task.capacity * int(loads.sum()) // total), int(loads.max()))

    # With several threads, only the deterministic presets give the same cut each time.
    presets, threads = mtkahypar.PresetType, usable_threads()
    preset = presets.DETERMINISTIC_QUALITY if attempts > 2 else presets.DETERMINISTIC
    if task.parts > _MANY_PARTS:
        preset, threads = presets.LARGE_K, 1
    library = mtkahypar.initialize(threads, print_warnings=False)
    context = library.context_from_preset(preset)
    slack = task.capacity * task.parts / total - 1
    metric = mtkahypar.Objective.CUT if task.counts_nets_once else mtkahypar.Objective.KM1
    context.set_partitioning_parameters(task.parts, slack, metric)
    context.set_individual_target_block_weights([capacity] * task.parts)
    context.logging = False
    bounds = list(itertools.pairwise(netlist.net_starts.tolist()))

    cuts = []
    for _ in range(attempts):
        # The preset has a seed of its own, so ours renumbers the cells.
        numbers = task.rng.permutation(len(loads))
        pins = numbers[netlist.cells].tolist()
        instance = library.create_hypergraph(
            context,
            len(loads),
            len(weights),
            [pins[start:stop] for start, stop in bounds],
            loads[np.argsort(numbers)].tolist(),
            weights.tolist(),
        )
        cuts.append(np.array(instance.partition(context).get_partition(), np.int32)[numbers])
    return cuts
