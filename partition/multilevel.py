"""Anneal a cut at several scales, so that whole clusters move before single cells do."""

from collections.abc import Callable

import numpy as np

from vertexadmm.arrays import Array

from .annealing import Annealer
from .coarsening import find_clusters
from .netlist import Netlist, Task

#: Makes the first cut, of the smallest level.
Outliner = Callable[[Netlist, Task], Array]

_LEAST_SHRINKAGE = 0.8


def cut(netlist: Netlist, task: Task, clusters_per_part: int, outline: Outliner) -> Array:
    """Shrink the netlist, let `outline` cut what is left, and refine on the way back."""
    return settle(netlist, task, _descend(netlist, task, clusters_per_part * task.parts, outline))


def improve(netlist: Netlist, task: Task, clusters_per_part: int, homes: Array) -> Array:
    """Shrink and refine again, with clusters that respect `homes`. The result is never worse."""
    refined = _descend(netlist, task, clusters_per_part * task.parts, homes.copy())
    return min(homes, settle(netlist, task, refined), key=lambda choice: netlist.rank(choice, task))


def settle(netlist: Netlist, task: Task, homes: Array) -> Array:
    """Bring a cut within the capacity."""
    Annealer(netlist, task, homes).settle()
    return homes


def _descend(netlist: Netlist, task: Task, few_enough: int, start: Array | Outliner) -> Array:
    size = len(netlist.loads)
    clusters = np.arange(size)
    if size > few_enough:
        fences = np.zeros(size, np.int32) if callable(start) else start
        heaviest = 3 * int(netlist.loads.sum()) // few_enough
        clusters = find_clusters(netlist, heaviest, fences, task.rng)
    if (count := clusters.max() + 1) > _LEAST_SHRINKAGE * size:
        homes = start(netlist, task) if callable(start) else start
    else:
        if not callable(start):
            start = np.empty(count, np.int32)
            start[clusters] = fences
        homes = _descend(netlist.contract(clusters), task, few_enough, start)[clusters]
    Annealer(netlist, task, homes).anneal()
    return homes
