"""The one way in to every method."""

import math
import numbers
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import defaults
from ..arrays import Array
from ..errors import InputError
from ..graph import Graph
from ..limits import MAX_EFFORT, MAX_MILP_PRICE
from . import anneal, gnn, highs, milp, traversal
from .colouring import colour
from .multigraph import Multigraph
from .result import Bipartization, sizes_of

_TRAVERSALS = {
    "bfs": traversal.breadth_first,
    "dfs": traversal.depth_first,
    "spanning-tree": traversal.spanning_tree,
}
METHODS = ("basic", *_TRAVERSALS, "milp", "gnn", "anneal")
# A bipartite graph stays whole when subdividing could gain no more than this on the norms.
_BIPARTITE_GAP = 0.01


class _Options(NamedTuple):
    seed: int
    effort: float
    deadline: float
    gap: float
    balance: float
    warm_start: str | Array | None


def bipartize(
    graph: Graph | Multigraph,
    method: str = defaults.BIPARTIZE_METHOD,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    polish: bool = False,
    gap: float = 0.0,
    balance: float = 0.0,
    warm_start: str | ArrayLike | None = defaults.BIPARTIZE_METHOD,
) -> Bipartization:
    """Put each vertex on a side, so that few edges have to be subdivided.

    Args:
        graph: A `Multigraph`, or a `vertexadmm.Graph`.
        method: One of `METHODS`.
        seed: For the random choices of `anneal` and `gnn`.
        time_limit: The seconds that `anneal` spends, and the most for `gnn` or `milp`. Only `milp`
            has a default, 60.
        effort: Multiplies the work of `anneal` and `gnn`.
        polish: Afterwards, move single vertices while that helps.
        gap: The relative gap at which `milp` stops.
        balance: What `milp` charges for each unit by which the sides' loads differ.
        warm_start: A method, or the sides, from which `milp` starts. None starts cold.
    """
    started = time.perf_counter()
    own_sides = None
    if isinstance(graph, Graph):
        own_sides = np.repeat(np.array([0, 1], np.int8), graph.sizes) if graph.bipartite else None
        graph = Multigraph.from_graph(graph)
    elif not isinstance(graph, Multigraph):
        raise InputError(f"a Graph or a Multigraph is needed, not {type(graph).__name__}")
    if method not in METHODS:
        raise InputError(f"unknown bipartization {method!r}; choose from {', '.join(METHODS)}")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number that is not negative, not {seed!r}")
    if time_limit is None:
        time_limit = defaults.MILP_SECONDS if method == "milp" else math.inf
    options = _Options(
        int(seed),
        _checked(effort, "the effort", MAX_EFFORT),
        started + _checked(time_limit, "the time limit", math.inf),
        _checked(gap, "the gap", 1),
        _checked(balance, "the price of imbalance", MAX_MILP_PRICE),
        _checked_start(warm_start, graph.vertices),
    )

    coloured = colour(graph._adjacency).sides if own_sides is None else own_sides
    bound = None
    if method == "milp":
        sides, bound = _by_milp(graph, coloured, options)
    else:
        sides = _by_heuristic(graph, method, coloured, options)
    has_time = time.perf_counter() < options.deadline < math.inf
    if method == "anneal" and has_time and not _is_bipartition(graph, sides):
        sides = anneal.improve(graph._adjacency, sides, options.seed, options.deadline)
    unpolished = None
    if polish:
        unpolished = int(np.count_nonzero(graph.subdivided(sides)))
        sides = anneal.descend(graph._adjacency, sides)

    subdivided = graph.subdivided(sides)
    cost = float(graph.costs[subdivided].sum())
    objective = None if bound is None else milp.objective(graph, sides, options.balance)
    if bound is None or objective is None:
        optimal = _is_bipartition(graph, sides)
    else:
        optimal = objective - bound <= milp.TOLERANCE + 1e-9 * objective
        bound = objective if optimal else bound
    return Bipartization(
        method=method,
        sides=sides,
        subdivided=subdivided,
        sizes=sizes_of(graph, sides),
        cost=cost,
        optimal=optimal,
        objective=objective,
        bound=bound,
        before_polish=unpolished,
        seconds=time.perf_counter() - started,
    )


def _by_heuristic(graph: Multigraph, method: str, coloured: Array, options: _Options) -> Array:
    if method == "basic":
        return np.zeros(graph.vertices, np.int8)
    if _is_bipartition(graph, coloured):
        return coloured
    if method in _TRAVERSALS:
        return _TRAVERSALS[method](graph)
    if method == "gnn":
        return gnn.predict(graph, options.seed, options.effort, options.deadline)
    return anneal.anneal(graph._adjacency, coloured, options.seed, options.effort, options.deadline)


def _by_milp(graph: Multigraph, coloured: Array, options: _Options) -> tuple[Array, float]:
    if _is_bipartition(graph, coloured):
        bound, objective = milp.easy_bound(graph), milp.objective(graph, coloured, options.balance)
        slack = options.gap if options.balance else max(options.gap, _BIPARTITE_GAP)
        if objective - bound <= slack * objective:
            return coloured, bound
    milp.check_model(graph)
    start = options.warm_start
    if isinstance(start, str):
        start = _by_heuristic(graph, start, coloured, options)
    task = highs.Task(graph, start, options.balance, options.gap, options.seed)
    sides, bound = highs.solve(task, options.deadline - time.perf_counter())
    return coloured if sides is None else sides, bound


def _is_bipartition(graph: Multigraph, sides: Array) -> bool:
    """Loops aside, which no choice of sides can spare."""
    return not (graph.subdivided(sides) & (graph.first != graph.second)).any()


def _checked(value: float, name: str, most: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
        allowed = "that is not negative" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(f"{name} must be a number {allowed}, not {value!r}")
    return float(value)


def _checked_start(start: str | ArrayLike | None, vertices: int) -> str | Array | None:
    if start is None or (isinstance(start, str) and start in METHODS and start != "milp"):
        return start
    sides = np.asarray(start)
    if sides.shape != (vertices,) or not np.isin(sides, (0, 1)).all():
        raise InputError("a warm start is another method's name, or a 0 or 1 for each vertex")
    return sides.astype(np.int8)
