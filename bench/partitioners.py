"""Measure the partitioners. With no section named, all of them run.

paper     Table I and Figure 3 of Miao et al. (2013)
speed     metis against hypergraph, on two of that table's graphs
scaling   the time that metis takes for ten times the edges
circuits  two-way cuts of ISPD98 and Titan23 circuits, against the published ones
powerlaw  every method's replication on power-law graphs
edgecut   the edge cut of metis on those graphs and on meshes, against plain METIS
voter     bytes exchanged and run time for the voter model under each partitioner
"""

import functools
import itertools
import json
import os
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

import igraph
import numpy as np
import pymetis
import scipy.sparse
from common.measure import options_parser, shared_path, timed
from common.paper_table import TABLE_I
from matplotlib.figure import Figure
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.inference.ground_model import GroundModel

import vertexadmm as vx
from vertexadmm.admm import solve
from vertexadmm.formats.hmetis import read_hmetis
from vertexadmm.partitioning import place_edges, place_vertices
from vertexadmm.partitioning.edges import edge_count
from vertexadmm.partitioning.quality import measure

COMMAND = [sys.executable, "-m", "vertexadmm"]
ALPHAS, MEANS, PARTS = (2.0, 2.2, 2.4, 2.6, 2.8), (1.5, 2.0, 2.5, 3.0, 3.5), (2, 4, 8, 16, 32)
PAPER_METHODS = ("metis", "greedy", "random")
VOTER_METHODS = ("ranges", "metis", "hypergraph", "hdrf", "greedy", "bicut", "random")
EDGE_METHODS = ("metis", "ne", "hdrf", "greedy", "dbh", "hybrid", "grid", "random")
PUBLISHED_CUTS = {
    "ibm01": 201,
    "ibm02": 325,
    "ibm01.weight": 215,
    "cholesky_mc": 285,
    "stereo_vision": 181,
}
POWER_LAW_GRAPHS = ("wiki-Vote.txt", "astro-ph.graph", "small-kron", "preferential")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


@functools.lru_cache(maxsize=1)
def factor_graph(variables, alpha, mean):
    sys.path.append(str(shared_path("workloads")))
    from factor_graph import factor_graph

    incidence = factor_graph(variables, alpha, mean, seed=0)
    return vx.Graph.from_adjacency(incidence.indptr, incidence.indices, variables)


def general_graph(name):
    if name == "preferential":
        random.seed(0)  # igraph draws from it
        return vx.Graph(
            *np.transpose(igraph.Graph.Barabasi(100_000, 5).get_edgelist()), undirected=True
        )
    if name == "grid":
        return vx.Graph(
            *np.transpose(igraph.Graph.Lattice([500, 500], circular=False).get_edgelist()),
            undirected=True,
        )
    if name == "small-kron":
        sys.path.insert(0, str(shared_path("workloads")))  # before this folder's own graphs.py
        from graphs import edges

        return vx.Graph(*edges(name)[:2], undirected=True)
    return vx.read_graph(shared_path(f"data/graphs/{name}"))


def trial(graph, parts, method, imbalance=0.03, seed=0):
    """The figures, with wall-clock seconds and those of the processor, children included."""
    started, used = time.perf_counter(), sum(os.times()[:4])
    placed = place_edges(graph, parts, method, imbalance=imbalance, seed=seed)
    spent = {"seconds": time.perf_counter() - started, "cpu": sum(os.times()[:4]) - used}
    return measure(graph, placed, parts) | spent


def median(trials, key):
    return statistics.median(figures[key] for figures in trials)


def chosen(names, options):
    """Those that --only names, or all. A quick run takes the first."""
    return [name for name in names if name in (options.only or names)][: options.quick or None]


def expected_at_random(graph, parts):
    degrees = np.concatenate([np.diff(graph.offsets), np.bincount(graph.targets)])
    return parts * np.mean(1 - (1 - 1 / parts) ** degrees)


def paper(options):
    methods = options.methods or PAPER_METHODS

    @functools.cache
    def factors(alpha, mean, parts):
        graph = factor_graph(options.variables, alpha, mean)
        return [trial(graph, parts, method)["replication_factor"] for method in methods]

    title = f"Table I: replication factor at 32 parts, {options.variables:,} variables"
    theirs = "paper's edges", "HYPER", "GREEDY", "RANDOM"
    heading(title, "alpha", "lambda", "edges", "S/C", *methods, "formula", *theirs)
    by_ratio = {}
    for alpha, mean in itertools.product(ALPHAS, MEANS[:: 4 if options.quick else 1]):
        graph = factor_graph(options.variables, alpha, mean)
        ratio, found = graph.sizes[0] / graph.sizes[1], factors(alpha, mean, 32)
        by_ratio[ratio], (edges, *published) = found, TABLE_I[alpha, mean]
        ours = (f"{x:.3f}" for x in (*found, expected_at_random(graph, 32)))
        sizes = f"{len(graph.targets):,}", f"{ratio:.2f}"
        row(alpha, mean, *sizes, *ours, f"{edges:,}", *(f"{x:.2f}" for x in published))

    panels = {
        "parts": {parts: factors(2.0, 2.0, parts) for parts in PARTS},
        "alpha": {alpha: factors(alpha, 2.0, 32) for alpha in ALPHAS},
        "lambda": {mean: factors(2.0, mean, 32) for mean in MEANS},
        "subproblems per variable": by_ratio,
    }
    figure = Figure(figsize=(14, 3.5), layout="constrained")
    for axes, (name, points) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        style = "o" if points is by_ratio else "o-"
        axes.plot(list(points), list(points.values()), style, label=methods)
        axes.set(xlabel=name, ylabel="replication factor")
    figure.legend(figure.axes[0].lines, methods, loc="outside upper center", ncols=4)
    options.figure.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.figure, dpi=150)
    heading(f"Figure 3, drawn in {options.figure}; its first panel", "parts", *methods)
    for parts, found in panels["parts"].items():
        row(parts, *(f"{x:.3f}" for x in found))


def speed(options):
    heading(
        f"32 parts, 3% imbalance, {options.variables:,} variables",
        *("alpha, lambda", "method", "replication", "imbalance", "seconds", "processor seconds"),
    )
    for alpha, mean in ((2.4, 2.0), (2.8, 3.5)):
        graph = factor_graph(options.variables, alpha, mean)
        forms = {"replication_factor": ".4f", "imbalance": ".3%", "seconds": ".1f", "cpu": ".1f"}
        results = {method: trial(graph, 32, method) for method in ("hypergraph", "metis")}
        for method, figures in results.items():
            row(f"{alpha}, {mean}", method, *(format(figures[k], f) for k, f in forms.items()))
        ratios = (results["metis"][key] / results["hypergraph"][key] for key in forms)
        row("", "ratio", *(f"{ratio:.3f}" for ratio in ratios))


def scaling(options):
    heading(
        "metis in 32 parts; alpha 2.4, lambda 2",
        "variables",
        "edges",
        "replication",
        "seconds",
        "range",
        "ratio",
    )
    graphs = [factor_graph(options.variables * factor, 2.4, 2.0) for factor in (1, 10)]
    rounds = [[trial(graph, 32, "metis") for graph in graphs] for _ in range(options.repeats)]
    small, large = zip(*rounds, strict=True)
    for graph, trials in zip(graphs, (small, large), strict=True):
        seconds, times = median(trials, "seconds"), sorted(figures["seconds"] for figures in trials)
        sizes = f"{graph.sizes[1]:,}", f"{len(graph.targets):,}"
        spent = (
            f"{seconds:.2f}",
            f"{times[0]:.2f} to {times[-1]:.2f}",
            f"{seconds / median(small, 'seconds'):.1f}",
        )
        row(*sizes, f"{trials[0]['replication_factor']:.4f}", *spent)


def circuits(options):
    columns = (
        "circuit",
        "published",
        "method",
        "cuts",
        "worst",
        "imbalance",
        "median seconds",
        "ratio",
    )
    heading(f"2 parts, 4% imbalance, {options.seeds} seeds", *columns)
    for name in chosen(PUBLISHED_CUTS, options):
        graph = read_hmetis(next(shared_path("data/hypergraphs").glob(f"{name}.hgr*")))
        methods, published = ("hypergraph", "metis"), PUBLISHED_CUTS[name]
        rounds = [
            [trial(graph, 2, m, 0.04, seed) for m in methods] for seed in range(options.seeds)
        ]
        slowest = median([pair[0] for pair in rounds], "seconds")
        for method, trials in zip(methods, zip(*rounds, strict=True), strict=True):
            cuts, seconds = [figures["cut"] for figures in trials], median(trials, "seconds")
            worst = (
                f"{max(cuts) / published - 1:+.1%}",
                f"{max(t['imbalance'] for t in trials):.2%}",
            )
            row(
                name,
                published,
                method,
                ", ".join(map(str, cuts)),
                *worst,
                f"{seconds:.2f}",
                f"{seconds / slowest:.2f}",
            )


def powerlaw(options):
    title = f"Replication factor in 32 parts: the mean of {options.seeds} seeds, and seconds"
    heading(title, "graph", "edges", *EDGE_METHODS, "metis / ne, worst seed")
    for name in chosen(POWER_LAW_GRAPHS, options):
        graph, factors, times = general_graph(name), {}, []
        for method in EDGE_METHODS:
            trials = [trial(graph, 32, method, seed=seed) for seed in range(options.seeds)]
            factors[method] = np.array([figures["replication_factor"] for figures in trials])
            times.append(f"{median(trials, 'seconds'):.2f}")
        worst = f"{max(factors['metis'] / factors['ne']):.3f}"
        row(
            name,
            f"{edge_count(graph):,}",
            *(f"{found.mean():.3f}" for found in factors.values()),
            worst,
        )
        row("seconds", "", *times, "")


def edgecut(options):
    def plain_metis(graph, seed):
        """As gpmetis cuts it: k-way, at 3% imbalance."""
        sources, targets = graph.edge_ends()
        ends = sources[sources != targets], targets[sources != targets]
        matrix = scipy.sparse.csr_array((np.ones(len(ends[0]), int), ends), graph.sizes * 2)
        matrix = matrix if graph.undirected else matrix + matrix.T
        adjacency, settings = (
            pymetis.CSRAdjacency(matrix.indptr, matrix.indices),
            pymetis.Options(seed=seed),
        )
        found = pymetis.part_graph(
            32, adjacency, eweights=matrix.data, recursive=False, options=settings
        )
        return np.array(found.vertex_part, np.uint16)

    methods = {
        "METIS": plain_metis,
        "metis": lambda graph, seed: place_vertices(graph, 32, "metis", seed=seed),
    }
    columns = "graph", "method", "edge cut", "ratio", "volume", "worst imbalance", "median seconds"
    heading(f"Edge cut in 32 parts: the mean of {options.seeds} seeds", *columns)
    for name in chosen((*POWER_LAW_GRAPHS, "rome99.gr", "grid"), options):
        graph, cuts = general_graph(name), []
        for method, place in methods.items():
            trials = []
            for seed in range(options.seeds):
                started = time.perf_counter()
                homes = place(graph, seed)
                spent = {"seconds": time.perf_counter() - started}
                edge_parts = np.repeat(homes, np.diff(graph.offsets))
                trials.append(measure(graph, edge_parts, 32, homes, "edge-cut") | spent)
            cut, volume = (
                np.mean([t[key] for t in trials]) for key in ("edge_cut", "communication_volume")
            )
            cuts.append(cut)
            rest = f"{max(t['imbalance'] for t in trials):.2%}", f"{median(trials, 'seconds'):.2f}"
            row(name, method, f"{cut:,.0f}", f"{cut / cuts[0]:.3f}", f"{volume:,.0f}", *rest)


def voter(options):
    """Each method runs once. Its partition is saved, and the solves that use it take turns."""
    with tempfile.TemporaryDirectory() as name:
        folder, people, workers = Path(name), str(options.people), str(options.workers)
        timed([sys.executable, str(shared_path("workloads/voter.py")), name, "--people", people])
        model, cuts = folder / "voter.json", {}
        for method in options.methods or VOTER_METHODS:
            words = ["--parts", workers, "--method", method, "--out", str(folder / method)]
            done = timed([*COMMAND, "partition", str(model), *words, "--json", "--quiet"])
            cuts[method] = json.loads(done.output)
        ground = GroundModel(read_config(model))
        run = functools.partial(solve, ground.problem, start=ground.start, workers=options.workers)
        solvers = {m: functools.partial(run, partitioner=str(folder / m)) for m in cuts}
        sent = {method: solver().bytes_sent for method, solver in solvers.items()}
        solutions = {method: [] for method in cuts}
        for _ in range(options.repeats):
            for method, solver in solvers.items():
                solutions[method].append(solver())

    heading(
        f"The voter model, {options.people:,} people, {workers} workers; times in seconds",
        *("method", "replication", "MB exchanged", "partition", "shards", "solve", "sum"),
    )
    for method, runs in solutions.items():
        assert all(run.status == "converged" for run in runs)
        times = [cuts[method]["seconds"]]
        times += [statistics.median(r.seconds[key] for r in runs) for key in ("partition", "solve")]
        traffic = f"{cuts[method]['replication_factor']:.3f}", f"{sent[method] / 1e6:.0f}"
        row(method, *traffic, *(f"{seconds:.2f}" for seconds in (*times, sum(times))))


def main():
    sections = {f.__name__: f for f in (paper, speed, scaling, circuits, powerlaw, edgecut, voter)}
    parser = options_parser(__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--variables", type=int, default=100_000)
    parser.add_argument("--people", type=int, help="50,000, or 500 if quick")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="some circuits or graphs")
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--repeats", type=int, default=3, help="for scaling and voter")
    parser.add_argument("--methods", nargs="+", help="for paper and voter")
    parser.add_argument("--figure", type=Path, default=Path("build/figure3.png"))
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(sections)}")
    options.people = options.people or (500 if options.quick else 50_000)
    if options.quick:
        options.variables, options.seeds, options.repeats = min(options.variables, 200), 1, 1
        options.workers = 2

    for parts in (2, 3):  # compiles, so that no timing includes that
        trial(factor_graph(1000, 2.8, 2.0), parts, "metis")
        for method in EDGE_METHODS:
            trial(vx.Graph(*np.indices((9, 9)).reshape(2, -1), undirected=True), parts, method)
    for name in options.sections or sections:
        sections[name](options)


if __name__ == "__main__":
    main()
