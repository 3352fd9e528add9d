"""Hop-constrained trees beside a HiGHS MILP: by ADMM alone, by exchanges alone, and by both.

python bench/tree.py                  the OR-Library rows, if present, and generated graphs
python bench/tree.py --quick          the small ones
python bench/tree.py --only tc41      those whose name has this in it
python bench/tree.py --distributed    the distributed form
python bench/tree.py --paper          Mokhtari's random graphs of 50, 100 and 200 vertices
"""

import argparse
import itertools
import json
import math
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import highspy
import numpy as np
from common.measure import SHARED, options_parser
from common.random_designs import random_design
from vertexadmm.programs.tree import design_tree
from vertexadmm.programs.tree.design import SEARCHES
from vertexadmm.programs.tree.hop_model import HopModel, Trees
from vertexadmm.programs.tree.instance import Instance
from vertexadmm.programs.tree.search import Search

import vertexadmm as vx

# The paper gives no hop limit.
PAPER_HOPS = 4
MOST_EDGES_FOR_MILP = 200


class Case(NamedTuple):
    name: str
    graph: vx.Graph
    request: dict[str, Any]
    #: Where it is known beforehand.
    optimum: float | None = None


def published() -> Iterator[Case]:
    folder = SHARED / "data" / "tree"
    for row in json.loads((folder / "expected.json").read_text()) if folder.is_dir() else []:
        file, optimum = folder / row.pop("file"), row.pop("optimum")
        if optimum != "infeasible":
            yield Case(file.stem, vx.read_graph(file), row, optimum)


def generated() -> Iterator[Case]:
    """Points in a square with the root in a corner, and sparse graphs with random costs."""
    for seed, (size, hops) in enumerate([(15, 3), (30, 3), (40, 3), (40, 5)]):
        points = np.random.default_rng(seed).uniform(0, 100, (size, 2))
        points[0] = 0
        a, b = np.triu_indices(size, 1)
        graph = vx.Graph(a, b, weights=np.hypot(*(points[a] - points[b]).T).round())
        yield Case(f"corner{size}", graph, {"hops": hops, "root": 0})
    for seed, (size, count, hops) in enumerate([(15, 8, 3), (25, 10, 3), (30, 15, 4)]):
        rng = np.random.default_rng(seed)
        a, b = np.triu_indices(size, 1)
        kept = (rng.random(len(a)) < 0.4) | (b == a + 1)
        graph = vx.Graph(a[kept], b[kept], weights=rng.integers(1, 101, kept.sum()))
        pairs = [rng.choice(size, 2, replace=False).tolist() for _ in range(count)]
        yield Case(f"random{size}", graph, {"hops": hops, "commodities": pairs})


class Milp:
    """Rows as they are added; a row's terms are pairs of columns and one coefficient."""

    def __init__(self) -> None:
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("mip_rel_gap", 0.0)

    def columns(self, *shape: int, costs: Any = None) -> np.ndarray:
        """Columns in [0, 1]. Those with costs are binary."""
        first, count = self.highs.getNumCol(), math.prod(shape)
        self.highs.addVars(count, np.zeros(count), np.ones(count))
        numbers = np.arange(first, first + count, dtype=np.int32)
        if costs is not None:
            self.highs.changeColsCost(count, numbers, np.broadcast_to(costs, shape).ravel())
            self.highs.changeColsIntegrality(count, numbers, np.ones(count, np.uint8))
        return numbers.reshape(shape)

    def row(self, lower: float, upper: float, *terms: tuple[Any, float]) -> None:
        columns = np.concatenate([np.ravel(c) for c, _ in terms]).astype(np.int32)
        values = np.concatenate([np.full(np.size(c), float(v)) for c, v in terms])
        self.highs.addRow(lower, upper, len(columns), columns, values)


def milp(case: Case, time_limit: float) -> tuple[float, bool]:
    """The best cost, and whether it is proven. Flows run in a copy of the graph for each hop."""
    graph, hops, model = case.graph, case.request["hops"], Milp()
    (a, b), size = graph.edge_ends(), graph.sizes[0]
    tails, heads, costs = np.r_[a, b], np.r_[b, a], np.tile(graph.edge_data["weight"], 2)
    rooted = "root" in case.request
    root = graph.numbers([case.request["root"]])[0] if rooted else 0
    if rooted:
        # An arc is chosen at a depth, and needs an arc into its tail one level up.
        chosen = model.columns(hops, len(tails), costs=costs)
        model.row(0, 0, (chosen[0, tails != root], 1), (chosen[1:, tails == root], 1))
        for depth, arc in np.ndindex(hops - 1, len(tails)):
            feeders = chosen[depth, (heads == tails[arc]) & (tails != heads[arc])]
            model.row(-math.inf, 0, (chosen[depth + 1, arc], 1), (feeders, -1))
    else:
        chosen = model.columns(1, len(tails), costs=costs)
        for sink in range(1, size):  # a flow to every vertex keeps the arborescence connected
            flow = model.columns(len(tails))
            for v in range(1, size):
                model.row(v == sink, v == sink, (flow[heads == v], 1), (flow[tails == v], -1))
            for arc in range(len(tails)):
                model.row(-math.inf, 0, (flow[arc], 1), (chosen[0, arc], -1))
        for origin, sink in map(graph.numbers, case.request["commodities"]):
            flow = model.columns(hops, len(tails))
            model.row(1, 1, (flow[0, tails == origin], 1))
            model.row(1, 1, (flow[:, heads == sink], 1))
            model.row(0, 0, (flow[0, tails != origin], 1), (flow[1:, tails == sink], 1))
            for hop, v in np.ndindex(hops - 1, size):
                if v != sink:
                    model.row(0, 0, (flow[hop, heads == v], 1), (flow[hop + 1, tails == v], -1))
            for both in np.arange(len(tails)).reshape(2, -1).T:
                model.row(-math.inf, 0, (flow[:, both], 1), (chosen[0, both], -1))
    for v in range(size):
        model.row(v != root, v != root, (chosen[:, heads == v], 1))
    model.highs.setOptionValue("time_limit", time_limit)
    model.highs.run()
    proven = model.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return round(model.highs.getInfo().objective_function_value, 6), proven


def exchanges_alone(case: Case) -> float:
    """As many searches as a whole run makes, with the cheapest tree in place of ADMM's."""
    request = {"root": None, "commodities": None, "directed": False} | case.request
    instance = Instance(case.graph, **request)
    trees, search, best, least = Trees(instance), Search(instance, 1.0, 0), None, math.inf
    for attempt in range(SEARCHES):
        tree = search(trees.edges[trees.cheapest], best, attempt)
        if tree is not None and instance.costs[tree].sum() < least:
            best, least = tree, instance.costs[tree].sum()
    return least


def compare(case: Case, distributed: bool, time_limit: float) -> str:
    alone = design_tree(case.graph, distributed=distributed, exchanges=False, **case.request)
    searched = exchanges_alone(case)
    started = time.perf_counter()
    both = design_tree(case.graph, distributed=distributed, **case.request)
    between = time.perf_counter()
    best, proven = milp(case, time_limit) if time_limit else (case.optimum or math.nan, True)
    ours, theirs = between - started, time.perf_counter() - between
    if both.lower_bound > best or (proven and (case.optimum or best) < best):
        raise SystemExit(f"{case.name}: bound {both.lower_bound}, MILP {best}, {case.optimum}")
    reference = case.optimum or best
    costs = (alone.cost, searched, both.cost, both.lower_bound)
    gaps = [f"{cost / reference - 1:.1%}" if cost < math.inf else "none" for cost in costs]
    paths = len(case.request.get("commodities", ())) or "root"
    known = f"{reference:g}" + "*" * (not proven and not case.optimum)
    cells = [case.name, paths, case.request["hops"], known, *gaps, f"{ours:.2f}"]
    return f"| {' | '.join(map(str, cells))} | {'>' * (not proven)}{theirs:.2f} |"


def paper_costs(case: Case, distributed: bool, time_limit: float) -> dict[str, float]:
    """Each method's cost, and the bound. HiGHS is tried on the smallest and sparsest graphs."""
    request = case.request | {"distributed": distributed}
    with mock.patch.object(HopModel, "has_whole_step", False):
        costs = {"Mixtures": design_tree(case.graph, exchanges=False, **request).cost}
    costs["ADMM"] = design_tree(case.graph, exchanges=False, **request).cost
    costs["Exchanges"] = exchanges_alone(case)
    both = design_tree(case.graph, **request)
    costs |= {"Both": both.cost, "bound": both.lower_bound}
    if time_limit and len(case.graph.edge_data["weight"]) <= MOST_EDGES_FOR_MILP:
        best, proven = milp(case, time_limit)
        if both.lower_bound > best + 1e-6 or (proven and both.cost < best - 1e-6):
            raise SystemExit(f"{case.name}: {costs}, but the MILP gives {best}")
        costs["Optimum"] = best if proven else math.inf
    return costs


def paper(options: argparse.Namespace) -> None:
    names = ("Mixtures", "ADMM", "Exchanges", "Both", "Optimum")
    print("Mean gaps to the lower bound, and in brackets the graphs with a tree, if not all.\n")
    print("| Vertices | p |", " | ".join(names), "|\n" + "| --- " * 7 + "|")
    sizes, densities = ((15,), (0.5,)) if options.quick else ((50, 100, 200), (0.1, 0.5, 1))
    for size, density in itertools.product(sizes, densities):
        if options.only not in (name := f"n{size}-p{density}"):
            continue
        runs = []
        for seed in range(1 if options.quick else options.seeds):
            graph, pairs = random_design(size, density, PAPER_HOPS, seed)
            case = Case(name, graph, {"hops": PAPER_HOPS, "commodities": pairs})
            runs.append(paper_costs(case, options.distributed, options.milp_seconds))
            print(name, runs[-1], file=sys.stderr)
        cells = []
        for method in names:
            gaps = [r[method] / r["bound"] - 1 for r in runs if r.get(method, math.inf) < math.inf]
            count = f" ({len(gaps)})" * (len(gaps) < len(runs))
            cells.append(f"{np.mean(gaps):z.1%}{count}" if gaps else "none" * (method in runs[0]))
        print(f"| {size} | {density} |", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--only", default="")
    parser.add_argument("--distributed", action="store_true")
    parser.add_argument("--milp-seconds", type=float, default=60, help="0 skips the MILP")
    parser.add_argument("--paper", action="store_true")
    parser.add_argument("--seeds", type=int, default=3, help="graphs of each kind, with --paper")
    options = parser.parse_args()
    if options.paper:
        return paper(options)
    print("Gaps are to the optimum; * marks the MILP's best where it proved none.\n")
    print("| Graph | Paths | Hops | Optimum | ADMM | Exchanges | Both | Bound | Seconds | HiGHS |")
    print("| --- " * 10 + "|")
    for case in (*published(), *generated()):
        if options.only in case.name and not (options.quick and case.graph.sizes[0] > 15):
            print(compare(case, options.distributed, options.milp_seconds), flush=True)


if __name__ == "__main__":
    main()
