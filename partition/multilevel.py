"""Multilevel partitioning: refine a cut at several scales, so that clusters move before cells do.

The scheme of coarsening, cutting and refining is that of Karypis and Kumar (1998); see `metis`.
Which cut it ends near is decided at the coarse levels, and by chance. They cost little, so `cut`
goes through them several times, and carries only the best result up through the fine ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vertexadmm.extend import Array

from . import bisection
from .annealing import Annealer
from .clustering import find_clusters
from .netlist import Netlist, Task

#: Makes the first cut, of the smallest level.
InitialCut = Callable[[Netlist, Task], Array]


class Coarsening(NamedTuple):
    #: It ends at this many clusters for each part.
    clusters_per_part: int
    #: See `clustering`.
    communities: bool


#: For a netlist that is cut only once.
SHALLOW = Coarsening(500, False)
# Social networks do best with many clusters, and circuits with few.
_COARSENINGS = (
    SHALLOW,
    Coarsening(40, True),
    Coarsening(100, False),
    Coarsening(100, True),
    Coarsening(20, True),
    Coarsening(30, False),
)
# The fine levels, which the starts share, are coarsened until this many starts fit in the budget.
_ENOUGH_STARTS, _SHARED_CLUSTERS_PER_PART = 4, 40
_MOST_STARTS = 8
# The budget for starts is this share of the netlist's pins, and at least this many.
_SHARE_FOR_STARTS, _PINS_FOR_STARTS = 0.75, 450_000
# Coarsening ends before a level that would keep more than this share of the cells.
_MOST_CELLS_KEPT = 0.8
# No level is refined below one that kept more than this share of the pins. So the work is a fixed
# multiple of the pins, however many levels there are.
_MOST_PINS_KEPT = 0.78
# Of annealing, at each level. In two parts `bisection` does some of its work.
_SWEEPS, _SWEEPS_IN_TWO = 20, 10
# Of the nets' weight.
_CUT_SHARE_FOR_ANNEALING = 0.01
_NO_GROUPS = np.empty(0, np.int32)


def cut(netlist: Netlist, task: Task, initial_cut: InitialCut) -> Array:
    """Coarsen the netlist, let `initial_cut` cut what is left, and refine on the way back."""
    budget = max(int(_SHARE_FOR_STARTS * len(netlist.cells)), _PINS_FOR_STARTS)

    def attempt(level: Netlist, communities: bool, deeper: bool) -> tuple[Array, int]:
        """The best cut of this level, and the number of starts that it was chosen from."""
        starts = min(max(affordable(level, task, budget), 1), _MOST_STARTS)
        is_large = len(level.loads) > SHALLOW.clusters_per_part * task.parts
        if starts < _ENOUGH_STARTS and deeper and is_large:
            shared = Coarsening(_SHARED_CLUSTERS_PER_PART, communities)
            if (clusters := _clusters(level, task, shared, _NO_GROUPS)) is not None:
                coarse = level.contract(clusters)
                assignment, starts = attempt(coarse, communities, _has_shrunk(level, coarse))
                return _refined(level, task, assignment[clusters]), starts
        ways = coarsenings(int(communities), starts)
        cuts = (_v_cycle(level, task, way, initial_cut, deeper or starts > 1) for way in ways)
        if starts > 1:  # or the least overfull would win, whatever its cut
            cuts = (rebalance(level, task, one) for one in cuts)
        return level.best(cuts, task), starts

    first, starts = attempt(netlist, False, True)
    # The shared levels can hide the best cut too, and the two ways to cluster fail on different
    # netlists. One that never got small is like a random graph, whose cuts differ little.
    others = [attempt(netlist, True, True)[0]] if starts >= _ENOUGH_STARTS else []
    return netlist.best((rebalance(netlist, task, one) for one in (first, *others)), task)


def improve(netlist: Netlist, task: Task, coarsening: Coarsening, assignment: Array) -> Array:
    """Coarsen and refine again, with clusters that respect `assignment`. It never gets worse."""
    refined = _v_cycle(netlist, task, coarsening, assignment.copy(), True)
    return netlist.best([assignment, rebalance(netlist, task, refined)], task)


def rebalance(netlist: Netlist, task: Task, assignment: Array) -> Array:
    """Bring a cut within the capacity."""
    if netlist.overload(assignment, task.capacity):
        Annealer(netlist, task, assignment).rebalance()
    return assignment


def coarsenings(first: int, count: int) -> list[Coarsening]:
    """Ways to coarsen that differ, for several cycles on one netlist."""
    return [_COARSENINGS[turn % len(_COARSENINGS)] for turn in range(first, first + count)]


def affordable(netlist: Netlist, task: Task, pins: int) -> int:
    """How many cycles fit in a budget of `pins`. More parts make each pin dearer."""
    work = max(len(netlist.cells), len(netlist.loads)) * (task.parts - 1).bit_length()
    return pins // work


def repays_annealing(netlist: Netlist, task: Task, assignment: Array) -> bool:
    """It visits every cell. For a small cut in two, `bisection` does as well far sooner."""
    least = _CUT_SHARE_FOR_ANNEALING * task.total_weight
    return task.parts > 2 or netlist.cost(assignment, task) > least


def _v_cycle(
    netlist: Netlist, task: Task, coarsening: Coarsening, start: Array | InitialCut, deeper: bool
) -> Array:
    """Coarsen, start from `start` at the smallest level, and refine on the way up."""
    groups = _NO_GROUPS if callable(start) else start
    clusters = _clusters(netlist, task, coarsening, groups) if deeper else None
    if clusters is None:
        first = _first_cut(netlist, task, coarsening, start) if callable(start) else start
        return _refined(netlist, task, first)
    coarse = netlist.contract(clusters)
    if not callable(start):
        start = np.empty(len(coarse.loads), np.int32)
        start[clusters] = groups
    deeper = _has_shrunk(netlist, coarse)
    return _refined(netlist, task, _v_cycle(coarse, task, coarsening, start, deeper)[clusters])


def _first_cut(
    netlist: Netlist, task: Task, coarsening: Coarsening, initial_cut: InitialCut
) -> Array:
    """METIS is slow on many cells, so it is spared them. These levels do not repay refinement."""
    if (clusters := _clusters(netlist, task, coarsening, _NO_GROUPS)) is None:
        return initial_cut(netlist, task)
    coarse = netlist.contract(clusters)
    assignment: Array = _first_cut(coarse, task, coarsening, initial_cut)[clusters]
    return assignment


def _clusters(netlist: Netlist, task: Task, coarsening: Coarsening, groups: Array) -> Array | None:
    """None if the netlist is small enough, or cannot be made much smaller."""
    size, few_enough = len(netlist.loads), coarsening.clusters_per_part * task.parts
    if size <= few_enough:
        return None
    heaviest = 3 * int(netlist.loads.sum()) // few_enough
    clusters = find_clusters(netlist, heaviest, groups, task.rng, coarsening.communities)
    return clusters if clusters.max() < _MOST_CELLS_KEPT * size else None


def _has_shrunk(fine: Netlist, coarse: Netlist) -> bool:
    return len(coarse.cells) <= _MOST_PINS_KEPT * len(fine.cells)


def _refined(netlist: Netlist, task: Task, assignment: Array) -> Array:
    if task.parts > 2:
        Annealer(netlist, task, assignment).anneal(_SWEEPS)
        return assignment
    bisection.refine(netlist, task, assignment)
    if not repays_annealing(netlist, task, assignment):
        return assignment
    Annealer(netlist, task, annealed := assignment.copy()).anneal(_SWEEPS_IN_TWO)
    bisection.refine(netlist, task, annealed)
    return netlist.best([annealed, assignment], task)
