"""Measure the bipartizers. With no section named, all of them run.

table    Table 1 of the reformulation paper, and anneal and gnn against a cold MILP
admm     ADMM's iterations on decentralised least squares over the same graphs
maxcut   the Gset graphs, against the fewest subdivisions known
timed    anneal with time limits, on those and on sparse random graphs
linear   Figures 10 and 14 of that paper: linearised ADMM on an LP and on a power grid
large    graphs of a million edges

Times are CPU seconds of one thread, so other work on the machine takes nothing from the MILP.
"""

import functools
import json
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, mean
from types import SimpleNamespace
from unittest import mock

import numpy as np
from common.measure import SHARED, options_parser

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.bipartize import Multigraph, bipartize, highs
from vertexadmm.bipartize.result import sizes_of

sys.path.append(str(Path(__file__).resolve().parents[1]))
from training.graphs import table_graph

HEURISTICS = ("basic", "bfs", "dfs", "spanning-tree", "gnn", "anneal")
GAPS = (0.2, 0.1, 0.05, 0.01)
BEST_KNOWN = {"G1": 7552, "G14": 1630, "G22": 6631, "G48": 0}
TEXTBOOK = {"accelerator": "none", "adapter": "none", "scaling": False, "rho": 10.0}
SETTINGS = {
    "exact": {"solver": "exact", "relaxation": 1.0, **TEXTBOOK},
    "linearised": {"solver": "linearized", "relaxation": 1.0, **TEXTBOOK},
    "defaults": {},
}


def print_table(title, headings, rows):
    print(f"\n{title}\n")
    for cells in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def cpu_timed(graph, method, **options):
    started = time.process_time()
    result = bipartize(graph, method, **options)
    return {"sides": result.sides.tolist(), "seconds": time.process_time() - started}


def cold_milp(graph, seconds):
    """One run, with its answer at the moment that it reached each gap, and at the end."""
    found, best = {}, {"sides": [0] * graph.vertices, "found_after": 0.0}
    started = time.process_time()

    def improved(solution):
        best.update(sides=solution.sides.tolist(), found_after=time.process_time() - started)

    def watch(event):
        spent = time.process_time() - started
        for gap in GAPS:
            if event.data_out.mip_gap <= gap:
                found.setdefault(f"milp {gap:.0%}", best | {"seconds": spent})
        event.interrupt(spent >= seconds)

    solver = highs.prepare(highs.Task(graph, None, 0.0, 0.0, 0), improved)
    solver.setOptionValue("threads", 1)
    solver.cbMipInterrupt.subscribe(watch)
    solver.run()
    last = best | {"seconds": time.process_time() - started}
    last["proved"] = solver.modelStatusToString(solver.getModelStatus()) == "Optimal"
    return {f"milp {gap:.0%}": found.get(f"milp {gap:.0%}", last) for gap in GAPS} | {"milp": last}


def kept(file, compute, *arguments):
    if not file.exists():
        file.write_text(json.dumps(compute(*arguments)))
    return json.loads(file.read_text())


def unseen_graph(vertices, seed):
    """The network's training graphs come from other seeds."""
    return Multigraph(vertices, *table_graph(vertices, np.random.default_rng([vertices, seed])))


@functools.cache
def trial(vertices, seed, milp_seconds, folder):
    """A graph, and each method's answer."""
    graph, file = unseen_graph(vertices, seed), f"milp-{vertices}-{seed}-{milp_seconds}.json"
    answers = {method: cpu_timed(graph, method) for method in HEURISTICS}
    answers["gnn, polished"] = cpu_timed(graph, "gnn", polish=True)
    answers |= kept(folder / file, cold_milp, graph, milp_seconds)
    for answer in answers.values():
        answer["sides"] = np.array(answer["sides"], np.int8)
        answer["subdivisions"] = int(graph.subdivided(answer["sides"]).sum())
    return graph, answers


def trials(arguments):
    sizes, seeds, seconds = ((50,), 1, 1) if arguments.quick else ((50, 100, 200), 5, 60)
    return {n: [trial(n, seed, seconds, arguments.keep) for seed in range(seeds)] for n in sizes}


def table(arguments):
    rows, contests = [], []
    for vertices, group in trials(arguments).items():
        for method in group[0][1]:
            figures = []
            for graph, answers in group:
                answer = answers[method]
                sizes = sizes_of(graph, answer["sides"])
                degree = 2 * (graph.edges + answer["subdivisions"]) / sum(sizes)
                shape = degree, min(sizes) / max(sizes)
                figures.append((graph.edges, answer["subdivisions"], *shape, answer["seconds"]))
            cells = map(format, np.mean(figures, axis=0), (".0f", ".1f", ".2f", ".2f", ".3f"))
            rows.append([vertices, method, *cells])
        for graph, answers in group:
            milp, anneal = answers["milp"], answers["anneal"]
            counts = (answers[name]["subdivisions"] for name in ("bfs", "gnn", "anneal", "milp"))
            times = milp["found_after"], milp["seconds"], 1000 * anneal["seconds"]
            sooner = milp["seconds"] / anneal["seconds"]
            cells = (*counts, milp["proved"], *(f"{t:.1f}" for t in times), f"{sooner:.0f}")
            contests.append([vertices, graph.edges, *cells])
    headings = ["edges", "subdivisions", "average degree", "balance", "seconds"]
    print_table("Table 1: means over the graphs", ["vertices", "method", *headings], rows)
    headings = ["vertices", "edges", "bfs", "gnn", "anneal", "milp", "proved"]
    headings += ["milp's last gain, s", "milp's end, s", "anneal, ms", "times sooner"]
    print_table("Each graph", headings, contests)


def least_squares(graph, unknowns):
    """The paper's problem has 500 unknowns. Fewer are scaled to give the same curvature."""
    random = np.random.default_rng(graph.edges)
    shape = graph.vertices, unknowns // 2, unknowns
    matrices = random.standard_normal(shape) * np.sqrt(500 / unknowns)
    targets = matrices @ random.standard_normal(unknowns) + random.normal(0, 0.1, shape[:2])
    problem = mb.Problem()
    for agent in range(graph.vertices):
        problem.add_block(agent, unknowns, f=mb.LeastSquares(matrices[agent], targets[agent], 1.0))
    for edge, ends in enumerate(zip(graph.first.tolist(), graph.second.tolist(), strict=True)):
        problem.add_constraint(edge, dict(zip(ends, (1.0, -1.0), strict=True)), np.zeros(unknowns))
    return problem, np.linalg.lstsq(matrices.reshape(-1, unknowns), targets.ravel())[0]


def iterations(problem, optimum, answer, settings):
    """With the sides that the table reports, which also spares solving the MILP again."""
    chosen = SimpleNamespace(sides=answer["sides"])
    with mock.patch("vertexadmm.multiblock.reformulation.sides.bipartize", return_value=chosen):
        solution = mb.solve(problem, workers=1, **settings)
    error = max(np.abs(value - optimum).max() for value in solution.values.values())
    assert solution.report["subdivisions"] == answer["subdivisions"]
    assert solution.status == "converged" and error < 1e-3, (solution.status, error)
    return solution.iterations


def admm(arguments):
    methods, rows = (*HEURISTICS, "milp"), []
    for name, settings in SETTINGS.items():
        for vertices, group in trials(arguments).items():
            counts = []
            for seed, (graph, answers) in enumerate(group):
                key = f"admm-{name}-{vertices}-{seed}-{arguments.unknowns}-{arguments.quick}"
                problem, runs = least_squares(graph, arguments.unknowns), {}
                for method in methods:
                    file = arguments.keep / f"{key}-{method}.json"
                    runs[method] = kept(file, iterations, *problem, answers[method], settings)
                counts.append(runs)
            ratios = (geometric_mean(c[m] / c["basic"] for c in counts) for m in methods[1:])
            basic = mean(count["basic"] for count in counts)
            rows.append([name, vertices, f"{basic:,.0f}", *(f"{ratio:.2f}" for ratio in ratios)])
    title = "Iterations under basic, and the others' as a share of those"
    print_table(title, ["solver", "vertices", *methods], rows)


def linear(arguments):
    from common import linearized_runs as runs

    if (file := SHARED / "data" / "lp" / "enlight_hard.mps.gz").exists():
        headings = ["form", "paper", "as in the paper", "with rho 100", "defaults"]
        print_table("Figure 10: iterations", headings, runs.figure_10(file))
    else:
        print(f"\nFigure 10 is skipped: there is no {file}; set VERTEXADMM_SHARED")
    if file := runs.case57():
        headings = ["zones", "paper, bfs", "paper, milp", "bfs", "milp", "defaults", "dcopf"]
        counts = range(13, 14 if arguments.quick else 19)
        print_table("Figure 14: iterations", headings, runs.figure_14(file, counts))
    else:
        print("\nFigure 14 is skipped: case57 comes with matpower, in the bench extra")


def compare(title, graphs):
    rows = []
    for name, graph, best in graphs:
        cells = []
        for method in HEURISTICS[1:]:
            answer = cpu_timed(Multigraph(graph.vertices, graph.first, graph.second), method)
            count = graph.subdivided(np.array(answer["sides"])).sum()
            cells.append(f"{count:,} in {answer['seconds']:.2f} s")
        rows.append([name, f"{graph.edges:,}", "" if best is None else f"{best:,}", *cells])
    print_table(title, ["graph", "edges", "best known", *HEURISTICS[1:]], rows)


def maxcut(arguments):
    folder, names = SHARED / "data" / "maxcut", ["G14"] if arguments.quick else BEST_KNOWN
    if not folder.is_dir():
        print(f"\nmaxcut is skipped: there is no {folder}; set VERTEXADMM_SHARED")
        return
    graphs = {name: Multigraph.from_graph(vx.read_graph(folder / f"{name}.txt")) for name in names}
    compare("Subdivisions", [(name, graph, BEST_KNOWN[name]) for name, graph in graphs.items()])


def sparse_random(vertices, edges, seed):
    """Like Gset's G55, if it has 5,000 vertices and 12,498 edges."""
    ends = np.sort(np.random.default_rng(seed).integers(vertices, size=(2 * edges, 2)))
    ends = ends[ends[:, 0] < ends[:, 1]]
    firsts = np.sort(np.unique(ends, axis=0, return_index=True)[1])
    return Multigraph(vertices, *ends[firsts[:edges]].T)


def timed(arguments):
    limits = (None, 0.5) if arguments.quick else (None, 2, 10)
    sizes = [(5_000, 12_498, 0), (5_000, 12_498, 1), (100_000, 250_000, 0)]
    graphs = {f"random, seed {size[2]}": sparse_random(*size) for size in sizes[:2]}
    if not arguments.quick:
        graphs["random"] = sparse_random(*sizes[2])
        for name in "G14", "G22":
            if (file := SHARED / "data" / "maxcut" / f"{name}.txt").exists():
                graphs[name] = Multigraph.from_graph(vx.read_graph(file))
    rows = []
    for name, graph in graphs.items():
        runs = [bipartize(graph, time_limit=limit) for limit in limits]
        cells = (f"{run.subdivisions:,} in {run.seconds:.1f} s" for run in runs)
        rows.append([name, f"{graph.vertices:,}", f"{graph.edges:,}", *cells])
    headings = ["graph", "vertices", "edges", *(f"limit {limit}" for limit in limits)]
    print_table("Subdivisions by anneal", headings, rows)


def large(arguments):
    side, random = 30 if arguments.quick else 708, np.random.default_rng(0)
    cells = np.arange(side * side).reshape(side, side)
    pairs = (cells[1:], cells[:-1]), (cells[:, 1:], cells[:, :-1])
    ends = np.hstack([np.reshape(pair, (2, -1)) for pair in pairs])
    mesh = Multigraph(cells.size, *ends)
    crossed = Multigraph(cells.size, *np.hstack([ends, random.integers(cells.size, size=(2, 200))]))
    chessboard = (cells // side + cells % side).ravel() % 2
    scattered = random.integers(mesh.edges // 3, size=(2, mesh.edges))
    graphs = [
        ("mesh", mesh, 0),
        ("mesh and 200 shortcuts", crossed, crossed.subdivided(chessboard).sum()),
        ("random", Multigraph(mesh.edges // 3, *scattered), None),
    ]
    compare("Subdivisions", graphs)


def main():
    sections = {
        section.__name__: section for section in (table, admm, linear, maxcut, timed, large)
    }
    parser = options_parser(__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--keep", type=Path, help="a folder for the long runs, to resume from")
    parser.add_argument("--unknowns", type=int, default=10, help="of each agent in admm")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no section is named {unknown.pop()}")
    for method in HEURISTICS:  # loading and compiling are not what is measured
        bipartize(Multigraph(3, [0, 1, 2], [1, 2, 0]), method)
    with tempfile.TemporaryDirectory() as scratch:
        arguments.keep = arguments.keep or Path(scratch)
        arguments.keep.mkdir(parents=True, exist_ok=True)
        for name in arguments.sections or sections:
            sections[name](arguments)


if __name__ == "__main__":
    main()
