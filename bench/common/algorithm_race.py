"""Time the contenders of `algorithm_peers`, and check that their answers agree."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .algorithm_peers import Igraph, NetworKit, Ours
from .graph_peers import Edges

ALGORITHMS = ("personalised", "triangles", "kcore", "scc", "betweenness", "louvain", "mst")
# igraph's Louvain takes many minutes on more edges than this.
_MOST_FOR_IGRAPH_LOUVAIN = 10**6
# A call that takes seconds, and this many times as long as ours, is timed only once.
_FAR_BEHIND = 2.5


def compare(
    graphs: dict[str, Callable[[], Edges]], small: Edges, only: list[str], repeats: int
) -> None:
    print("Seconds of our first call, and of repeated calls; ours over the faster library's")
    print("| | Ours, first | Ours | igraph | NetworKit | Ratio |")
    for name, make in graphs.items():
        chosen = [a for a in ALGORITHMS if not only or {name, a, f"{name}:{a}"} & {*only}]
        edges = make() if chosen else small
        for algorithm in chosen:
            getattr(Ours(small, algorithm), algorithm)()  # so that nothing is left to compile
            first, seconds = race(edges, algorithm, repeats)
            ratio = seconds[Ours] / min(s for kind, s in seconds.items() if kind is not Ours)
            cells = [f"{seconds[k]:.3f}" if k in seconds else "" for k in (Ours, Igraph, NetworKit)]
            print(
                f"| {name}, {algorithm} | {first:.3f} | {' | '.join(cells)} | {ratio:.2f} |",
                flush=True,
            )


def race(edges: Edges, algorithm: str, repeats: int) -> tuple[float, dict[type, float]]:
    """Our time from arrays to the answer, and each one's median over calls that take turns."""
    started = time.perf_counter()
    calls = {Ours: getattr(Ours(edges, algorithm), algorithm)}
    ours, first = calls[Ours](), time.perf_counter() - started
    is_too_slow = algorithm == "louvain" and len(edges.sources) > _MOST_FOR_IGRAPH_LOUVAIN
    for kind in (NetworKit,) if is_too_slow else (Igraph, NetworKit):
        if hasattr(kind, algorithm):
            calls[kind] = getattr(kind(edges, algorithm), algorithm)
    seconds: dict[type, list[float]] = {kind: [] for kind in calls}
    for _ in range(repeats):
        for kind, call in calls.items():
            if seconds[kind] and seconds[kind][0] > max(_FAR_BEHIND * seconds[Ours][0], 2):
                continue
            started = time.perf_counter()
            answer = call()
            seconds[kind].append(time.perf_counter() - started)
            check(algorithm, ours, answer)
    return first, {kind: statistics.median(times) for kind, times in seconds.items()}


def check(algorithm: str, ours: Any, theirs: Any) -> None:
    if algorithm == "louvain":
        assert ours > theirs - 0.01, f"our modularity is {ours}, and theirs {theirs}"
    elif algorithm == "scc":
        _, smallest, groups = np.unique(theirs, return_index=True, return_inverse=True)
        np.testing.assert_array_equal(ours, smallest[groups])
    elif theirs is not None and np.isfinite(theirs).all():  # igraph's paths overflow on a grid
        np.testing.assert_allclose(ours, theirs, 1e-6, 1e-8, err_msg=algorithm)


def scaling(size: int) -> None:
    print(f"Our time on {16 * size:,} vertices over that on {size:,}; quadratic would be 256")
    for shape in (path, grid):
        growth = {}
        for algorithm in ALGORITHMS:
            few, many = (own_seconds(shape(count), algorithm) for count in (size, 16 * size))
            growth[algorithm] = round(many / few)
        print(f"  {shape.__name__}: {growth}")


def own_seconds(edges: Edges, algorithm: str) -> float:
    call = getattr(Ours(edges, algorithm), algorithm)
    call()
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def path(count: int) -> Edges:
    return _weighted(np.arange(count - 1), np.arange(1, count), count)


def grid(count: int) -> Edges:
    v = np.arange(math.isqrt(count) ** 2).reshape(math.isqrt(count), -1)
    return _weighted(np.r_[v[:, :-1].flat, v[:-1].flat], np.r_[v[:, 1:].flat, v[1:].flat], v.size)


def _weighted(sources: Any, targets: Any, count: int) -> Edges:
    weights = np.random.default_rng(0).integers(1, 256, len(sources)) * 1.0
    return Edges(sources, targets, weights, count, 0)
