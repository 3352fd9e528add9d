"""Graph programs beside hand-written kernels, NetworKit, igraph, scipy and python-graphblas.

python bench/graphs.py                    graphs of 4 to 8 million edges
python bench/graphs.py --only grid:bfs    one case; a graph or an algorithm alone also selects
python bench/graphs.py --more             seven more algorithms, beside igraph and NetworKit
python bench/graphs.py --quick            one graph of 20,000 edges, once

"First" is from edge arrays to the answer, and "second" is the same call again.
"""

import gc
import runpy
import statistics
import time
from collections.abc import Callable
from typing import Any

import networkit
import numpy as np
import scipy.sparse
from common import algorithm_race
from common import graph_peers as peers
from common.graph_peers import Edges
from common.measure import SHARED, options_parser, shared_path

import vertexadmm as vx
from vertexadmm import programs
from vertexadmm.resources import usable_cores

_FOUR = ("pagerank", "bfs", "sssp", "wcc")
_CASES = {"kron": _FOUR, "urand": _FOUR, "grid": (*_FOUR, "lcc"), "small-kron": ("lcc",)}
_FEATURES, _LAYERS = 16, 5


def small_graph() -> Edges:
    random, count = np.random.default_rng(0), 2000
    pairs = np.unique(np.sort(random.integers(count, size=(20_000, 2))), axis=0)
    sources, targets = pairs[pairs[:, 0] != pairs[:, 1]].T
    return Edges(sources, targets, random.integers(1, 256, len(sources)) * 1.0, count, 0)


def public_graphs() -> dict[str, Any]:
    generate = runpy.run_path(str(shared_path("workloads/graphs.py")))["edges"]
    return {name: lambda name=name: Edges(*generate(name)) for name in _CASES}


def contenders(algorithm: str) -> dict[str, Callable[[Edges], Any]]:
    def library(kind: Any) -> Callable[[Edges], Any]:
        return lambda edges: kind(edges, weighted=algorithm == "sssp")

    def ours(kind: Any = peers.Ours, **settings: Any) -> Callable[[Edges], Any]:
        weighted = algorithm == "sssp"
        return lambda edges: kind(edges if weighted else edges._replace(weights=None), **settings)

    return {
        "ours": ours(),
        "a user's copy": ours(peers.UsersCopy),
        **({"the README's": peers.Readme} if algorithm == "sssp" else {}),
        "one thread": ours(threads=1),
        "two workers": ours(workers=2),
        **({"by hand": peers.Yardstick} if (SHARED / "yardstick").is_dir() else {}),
        "NetworKit": library(peers.NetworKit),
        **({} if algorithm == "pagerank" else {"igraph": library(peers.Igraph)}),
        **({} if algorithm == "lcc" else {"scipy": library(peers.Scipy)}),
        "GraphBLAS": library(peers.GraphBlas),
    }


def comparable(algorithm: str, answer: Any) -> Any:
    """Libraries differ in how they name a component, and in what they give for unreachable."""
    values = np.asarray(answer)
    if algorithm == "wcc":
        _, first, group = np.unique(values, return_index=True, return_inverse=True)
        return first[group]
    return np.where(values < 1e18, values, -1)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    answer = work()
    return time.perf_counter() - started, answer


def race(edges: Edges, algorithm: str, repeats: int) -> dict[str, Any]:
    """Median seconds of the first and of the second call, over runs that take turns."""
    seconds: dict[str, list[tuple[float, float]]] = {}
    expected = None
    for _ in range(repeats):
        for name, make in contenders(algorithm).items():
            gc.collect()
            building, contender = timed(lambda: make(edges))  # noqa: B023
            first, answer = timed(getattr(contender, algorithm))
            if answer is not None:
                seconds.setdefault(name, []).append(
                    (building + first, timed(getattr(contender, algorithm))[0])
                )
                expected = comparable(algorithm, answer) if expected is None else expected
                np.testing.assert_allclose(
                    comparable(algorithm, answer), expected, 1e-6, err_msg=name
                )
            del contender
    return {name: np.median(rows, axis=0) for name, rows in seconds.items()}


def compare(
    graphs: dict[str, Callable[[], Edges]], cases: list[tuple[str, str]], repeats: int
) -> None:
    ratios: dict[str, list[Any]] = {}
    for algorithm in {algorithm for _, algorithm in cases}:
        race(small_graph(), algorithm, 1)  # so that nobody is timed while compiling
    for name in dict.fromkeys(name for name, _ in cases):
        edges = graphs[name]()
        for algorithm in (algorithm for graph, algorithm in cases if graph == name):
            print(f"{name}, {algorithm}: first and second call, and each as a multiple of ours")
            for who, seconds in (medians := race(edges, algorithm, repeats)).items():
                ratios.setdefault(who, []).append(ratio := seconds / medians["ours"])
                print(
                    f"  {who:15}{seconds[0]:7.3f}{seconds[1]:7.3f} s{ratio[0]:8.2f}{ratio[1]:7.2f}",
                    flush=True,
                )
    print("As a multiple of ours: the geometric mean, and the range")
    for who, rows in ratios.items():
        figures = (
            f"{statistics.geometric_mean(c):6.2f} ({min(c):.2f} to {max(c):.2f})"
            for c in np.transpose(rows)
        )
        print(f"  {who:15}" + "   second".join(figures))


class Propagation(vx.Program):
    features = vx.VertexField(float, shape=_FEATURES)
    empty, visits_all = np.zeros(_FEATURES), True

    def gather(self, v: Any, edge: Any, other: Any) -> Any:
        return self.weight[edge] * self.features[other]

    def apply(self, v: Any, total: Any) -> None:
        self.features[v] = total


def propagate(count: int, repeats: int) -> None:
    random = np.random.default_rng(0)
    (sources, targets), weights = (
        random.integers(count, size=(2, 10 * count)),
        random.random(10 * count),
    )
    graph, start = (
        vx.Graph(sources, targets, count, weights=weights),
        random.random((count, _FEATURES)),
    )
    matrix = scipy.sparse.csr_array((weights, (targets, sources)), (count, count))

    def multiply() -> Any:
        features = start
        for _ in range(_LAYERS):
            features = matrix @ features
        return features

    def run() -> Any:
        return vx.run(Propagation(features=start), graph, iterations=_LAYERS)["features"]

    np.testing.assert_allclose(run(), multiply())
    ours, theirs = np.median([(timed(run)[0], timed(multiply)[0]) for _ in range(repeats)], axis=0)
    print(f"{_FEATURES} features over {len(sources):,} edges: {ours:.3f} s, scipy {theirs:.3f} s")


def search_path(size: int) -> None:
    """One vertex is new in each superstep, so this is the price of a superstep."""
    path = vx.Graph(np.arange(size - 1), np.arange(1, size))
    runs = [vx.run(programs.BreadthFirstSearch(), path, sources=[0]) for _ in range(3)]
    seconds = statistics.median(result.seconds["solve"] for result in runs)
    print(f"BFS along a path of {size:,} vertices: {1e6 * seconds / size:.2f} µs a superstep")


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--only", nargs="+", default=[], metavar="CASE")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--more", action="store_true")
    options = parser.parse_args()
    networkit.setNumberOfThreads(usable_cores())
    if options.more:
        graphs = {"small": small_graph} if options.quick else public_graphs()
        warm_up = small_graph() if options.quick else graphs["small-kron"]()  # it gets threads
        algorithm_race.compare(
            graphs, warm_up, options.only, 1 if options.quick else options.repeats
        )
        if not options.only:
            algorithm_race.scaling(400 if options.quick else 40_000)
        return
    if options.quick:
        compare({"small": small_graph}, [("small", name) for name in _CASES["grid"]], 1)
    else:
        cases = [(graph, algorithm) for graph, listed in _CASES.items() for algorithm in listed]
        cases = [c for c in cases if not options.only or {*c, ":".join(c)} & {*options.only}]
        compare(public_graphs(), cases, options.repeats)
    if not options.only:
        propagate(2000 if options.quick else 200_000, 5)
        search_path(2000 if options.quick else 200_000)


if __name__ == "__main__":
    main()
