"""Hop-constrained design, against enumeration and published optima."""

import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest
from support import ROOT, cli
from vertexadmm.programs.tree import design_tree, hop_model
from vertexadmm.programs.tree.commodities import read_commodities
from vertexadmm.programs.tree.exchanges import exchange
from vertexadmm.programs.tree.instance import Instance
from vertexadmm.programs.tree.paths import Paths
from vertexadmm.programs.tree.rooting import seeded

import vertexadmm as vx

CABLING = ROOT / "examples" / "cabling"
TRIANGLE = vx.Graph([0, 1, 0], [1, 2, 2], weights=[1, 1, 5])
SEEDS = [*range(24), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(24, 96))]


def is_feasible(edges, vertices, hops, root=None, commodities=None, directed=False):
    tree = (nx.MultiDiGraph if directed else nx.MultiGraph)(list(map(tuple, edges)))
    tree.add_nodes_from(vertices)
    if not nx.is_tree(tree) or (directed and len(nx.descendants(tree, root)) != len(edges)):
        return False
    near = dict(nx.all_pairs_shortest_path_length(tree, cutoff=hops))
    return all(b in near[a] for a, b in commodities or [(root, v) for v in vertices])


def enumerate_optimum(graph, request):
    ends, costs = np.column_stack(graph.edge_ends()), graph.edge_data["weight"]
    vertices = range(graph.sizes[0])
    subsets = np.array(list(itertools.combinations(range(len(ends)), len(vertices) - 1)))
    for rows in subsets[np.argsort(costs[subsets].sum(axis=1))]:
        if is_feasible(ends[rows].tolist(), vertices, **request):
            return costs[rows].sum()
    return math.inf


def small_case(seed):
    """Every kind of request, with loops, parallel edges, ties, and costs of any sign and size."""
    rng = np.random.default_rng(seed)
    directed, listed = bool(seed & 1), bool(seed & 2)
    sources, targets = np.r_[rng.integers(0, np.arange(1, 6)), rng.integers(0, 6, 7)], np.r_[1:6]
    targets = np.r_[targets, rng.integers(0, 6, 7)]
    costs = rng.integers(-2, 6, 12) if seed & 4 else rng.random(12) * 10.0 ** rng.integers(-9, 9)
    request = {"hops": int(rng.integers(2, 4)), "directed": directed}
    if listed:
        pairs = [sorted(rng.choice(6, 2, replace=False).tolist()) for _ in range(4 - 2 * directed)]
        request["commodities"] = pairs
    if directed or not listed:
        request["root"] = 0
    return vx.Graph(sources, targets, weights=costs), request


def scattered_points(size, seed=0):
    points = np.random.default_rng(seed).uniform(0, 100, (size, 2))
    points[0] = 0
    a, b = np.triu_indices(size, 1)
    return vx.Graph(a, b, weights=np.hypot(*(points[a] - points[b]).T))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_small_graphs_against_enumeration(seed):
    graph, request = small_case(seed)
    optimum = enumerate_optimum(graph, request)
    design = design_tree(graph, **request, distributed=seed % 3 == 0, effort=0.3)
    assert design.cost == pytest.approx(optimum, rel=1e-6, abs=0)
    if optimum == math.inf:
        assert (design.status, len(design.edges)) == ("no_solution", 0)
        return
    assert design.status == "feasible" and is_feasible(design.edges.tolist(), range(6), **request)
    assert graph.edge_data["weight"][design.rows].sum() == pytest.approx(design.cost)
    # Without exchanges the cost is often higher, and so cannot hide a bound that is too high.
    alone = design_tree(graph, **request, exchanges=False, max_iter=4 + seed)
    assert alone.lower_bound <= optimum + 1e-12 * abs(optimum)


@pytest.mark.parametrize("seed", SEEDS)
def test_exchanges_alone_repair_and_improve_the_dearest_tree(seed):
    graph, request = small_case(seed)
    instance = Instance(graph, **{"root": None, "commodities": None} | request)
    trees = hop_model.Trees(instance)
    tree = exchange(instance, trees.edges[trees.lightest(-trees.costs)], 200_000, seeded(0, 0))
    cost = math.inf if tree is None else instance.costs[tree].sum()
    assert cost == pytest.approx(enumerate_optimum(graph, request), rel=1e-9, abs=0)


def published(shared, files):
    folder = shared / "data" / "tree"
    for request in json.loads((folder / "expected.json").read_text()):
        file, optimum = request.pop("file"), request.pop("optimum")
        if file in files:
            yield vx.read_graph(folder / file), request, optimum


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "distributed"),
    [(["tc8.csv", "tc11.csv", "tc21.csv", "tc41.csv"], False), (["tc8.csv", "tc11.csv"], True)],
)
def test_published_optima(shared, files, distributed):
    for graph, request, optimum in published(shared, files):
        design = design_tree(graph, **request, distributed=distributed, effort=0.4)
        if optimum == "infeasible":
            assert design.status == "no_solution"
            continue
        assert is_feasible(design.edges.tolist(), graph.ids().tolist(), **request)
        assert 0.95 * optimum <= design.lower_bound <= optimum <= design.cost <= 1.01 * optimum


@pytest.mark.parametrize("distributed", [False, True])
def test_admm_alone_finds_a_tree_that_its_bound_shows_to_be_good(distributed):
    graph = scattered_points(10)
    design = design_tree(graph, hops=2, root=0, exchanges=False, distributed=distributed)
    assert design.iterations > 0 and is_feasible(design.edges.tolist(), range(10), 2, 0)
    assert design.cost == design.report["admm_objective"] < 1.02 * design.lower_bound


def test_without_a_limit_it_is_the_minimum_spanning_tree():
    graph = scattered_points(30)
    edges = zip(*graph.edge_ends(), graph.edge_data["weight"], strict=True)
    peer = nx.minimum_spanning_tree(nx.Graph((a, b, {"weight": c}) for a, b, c in edges))
    for request in ({}, {"root": 3}, {"root": 3, "hops": 10**30}, {"commodities": [(1, 1)]}):
        design = design_tree(graph, **request)
        assert design.cost == design.lower_bound == pytest.approx(peer.size("weight"))
        assert design.iterations == 0
    alone = design_tree(vx.Graph([0], [0]), root=0, hops=1, distributed=True)
    assert (alone.status, alone.cost, len(alone.edges)) == ("feasible", 0, 0)


@pytest.mark.parametrize(
    ("graph", "options", "reason"),
    [
        (vx.Graph([0, 2], [1, 3]), {}, "no path leads from '0' to '2'"),
        (TRIANGLE, {"root": 1, "directed": True}, "no path leads from '1' to '0'"),
        (vx.Graph([0, 1], [1, 2]), {"root": 0, "hops": 1}, "from '0' to '2' has at most 1 hop"),
        (TRIANGLE, {"commodities": [(0, 1), (1, 2), (2, 0)], "hops": 1}, "at once"),
        (
            vx.Graph([0, 1, 0], [1, 0, 2]),
            {"root": 0, "directed": True, "commodities": [(1, 2)], "hops": 2},
            "from '1' to '2' that does not enter the root",
        ),
    ],
)
def test_a_problem_without_a_tree_says_why(graph, options, reason):
    design = design_tree(graph, **options)
    assert (design.status, design.lower_bound) == ("no_solution", math.inf)
    assert reason in design.reason


def test_limits_keep_a_checked_tree_or_say_that_there_is_none():
    graph = scattered_points(25)
    assert design_tree(graph, hops=3, root=0, max_iter=0).status == "iteration_limit"
    assert design_tree(graph, hops=2, root=0, time_limit=0, exchanges=False).status == "time_limit"
    early = design_tree(graph, hops=3, root=0, max_iter=1)
    assert (early.status, early.report["finished"]) == ("feasible", False)
    assert is_feasible(early.edges.tolist(), range(25), 3, 0)


@pytest.mark.parametrize("most_steps", [0, 2000])
def test_a_relaxation_that_leaves_out_commodities_still_bounds(monkeypatch, most_steps):
    graph = scattered_points(12)
    whole = design_tree(graph, hops=3, root=0, effort=0.3)
    monkeypatch.setattr(hop_model, "_MOST_STEPS", most_steps)
    monkeypatch.setattr(hop_model, "_MOST_STEPS_ALONE", 0)
    part = design_tree(graph, hops=3, root=0, effort=0.3)
    assert part.lower_bound < whole.lower_bound and part.cost == pytest.approx(whole.cost)


def test_a_run_repeats_resumes_and_runs_on_workers(tmp_path, engine_runs):
    graph, request = scattered_points(12), {"hops": 3, "root": 0, "distributed": True}
    whole = design_tree(graph, **request, max_iter=24)
    design_tree(graph, **request, max_iter=7, checkpoint=vx.Checkpoints(tmp_path))
    again = vx.Checkpoints(tmp_path, resume=True)
    resumed = design_tree(graph, **request, max_iter=24, checkpoint=again)
    assert engine_runs[2]["point"].tolist() == engine_runs[0]["point"].tolist()
    assert (resumed.cost, resumed.lower_bound) == (whole.cost, whole.lower_bound)
    for distributed in (True, False):
        shared = design_tree(graph, hops=3, root=0, distributed=distributed, max_iter=24, workers=3)
        assert shared.cost == whole.cost and shared.lower_bound <= whole.cost


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"hops": 0, "root": 0}, "1 or more"),
        ({"hops": 2}, "needs a root or commodities"),
        ({"root": 7}, "no vertex '7'"),
        ({"root": 0, "commodities": [(0, 1)]}, "only a directed tree takes both"),
        ({"directed": True}, "needs a root"),
        ({"directed": True, "commodities": [(0, 1), (1, 2)]}, "one origin"),
        ({"commodities": [(0, 1, 2)]}, "a pair"),
        ({"effort": math.nan}, "effort"),
    ],
)
def test_a_bad_request_is_refused(options, cause):
    with pytest.raises(vx.InputError, match=cause):
        design_tree(TRIANGLE, **options)


def test_bad_graphs_and_those_past_the_limits_are_refused():
    with pytest.raises(vx.InputError, match="costs inf"):
        design_tree(vx.Graph([0], [1], weights=[math.inf]))
    path = vx.Graph(np.arange(9999), np.arange(1, 10_000))
    with pytest.raises(vx.InputError, match="distributed form's limit"):
        design_tree(path, root=0, distributed=True)
    with pytest.raises(vx.InputError, match="3,000 commodities times 10,000 vertices"):
        design_tree(path, commodities=[(v, v + 1) for v in range(3000)], hops=2)


def test_files_of_commodities(tmp_path):
    file, named = tmp_path / "pairs", vx.Graph.from_edges(["a", "b"], ["b", "c d"])
    file.write_text('from;to\r\na;"c d"\r\n;\r\n', "utf-8-sig")
    assert read_commodities(file, named) == [("a", "c d")]
    file.write_text("origin,destination\n2,0\n")
    assert read_commodities(file, TRIANGLE) == [(2, 0)]
    file.write_text("remark,destination,origin\nurgent,0,2\n")
    assert read_commodities(file, TRIANGLE) == [(2, 0)]
    for text, cause in [("0 1\n1 9\n", "pairs:2: .* no vertex '9'"), ("", "no commodities")]:
        file.write_text(text)
        with pytest.raises(vx.InputError, match=cause):
            read_commodities(file, TRIANGLE)


def test_the_command(tmp_path):
    out, words = tmp_path / "tree.tsv", ["run", "tree", CABLING / "cables.csv", "--json"]
    done = cli(*words, "--commodities", CABLING / "calls.csv", "--hops", 3, "--out", out)
    summary, written = json.loads(done.stdout), out.read_text()
    assert (done.returncode, summary["status"], summary["max_violation"]) == (0, "feasible", 0)
    rows = [line.split(",") for line in (CABLING / "cables.csv").read_text().splitlines()[1:]]
    costs = {(a, b): int(cost) for a, b, cost in rows}
    edges = [tuple(line.split("\t")) for line in written.splitlines()]
    calls = [line.split(",") for line in (CABLING / "calls.csv").read_text().splitlines()[1:]]
    assert is_feasible(edges, set(itertools.chain(*costs)), 3, commodities=calls)
    assert summary["lower_bound"] <= summary["objective"] == sum(map(costs.get, edges))

    failed = cli(*words, "--root", "depot", "--hops", 1, "--out", out)
    assert (failed.returncode, json.loads(failed.stdout)["status"]) == (3, "no_solution")
    assert "at most 1 hop" in failed.stderr and out.read_text() == written


def sparse_case(vertices, seed):
    """A random graph with random costs, and a fifth as many commodities as vertices."""
    rng = np.random.default_rng(seed)
    a, b = np.triu_indices(vertices, 1)
    kept = (rng.random(len(a)) < 0.1) | (b == a + 1)
    pairs = [rng.choice(vertices, 2, replace=False).tolist() for _ in range(vertices // 5)]
    return vx.Graph(a[kept], b[kept], weights=rng.random(kept.sum())), pairs


@pytest.mark.parametrize("seed", range(3))
def test_admm_alone_serves_many_unrelated_commodities(seed):
    graph, pairs = sparse_case(100, seed)
    design = design_tree(graph, hops=4, commodities=pairs, exchanges=False)
    assert is_feasible(design.edges.tolist(), range(100), 4, commodities=pairs)
    assert design.cost == design.report["admm_objective"] < 1.2 * design.lower_bound


@pytest.mark.parametrize("seed", range(5))
def test_a_whole_step_takes_the_nearest_path(seed):
    a, b = np.triu_indices(6, 1)
    instance = Instance(vx.Graph(a, b), 3, None, [(0, 5), (1, 4)], False)
    paths = Paths(instance.arcs(), 6, len(a), 3)
    target = np.random.default_rng(seed).uniform(-2, 1.2, len(a))
    commodity, memory = paths.describe(np.array([0]), np.array([5])), np.zeros(paths.memory)
    paths.cover(commodity, target, 1.0, memory)
    graph, points = nx.Graph((*ends, {"k": k}) for k, ends in enumerate(zip(a, b, strict=True))), []
    for path in nx.all_simple_edge_paths(graph, 0, 5, cutoff=3):
        points.append(target.clip(0, 1))
        points[-1][[graph.edges[edge]["k"] for edge in path]] = 1
    nearest = min(points, key=lambda point: np.linalg.norm(point - target))
    assert paths.route(commodity, target, memory).tolist() == nearest.tolist()


def test_a_run_resumes_among_its_whole_steps(tmp_path, engine_runs):
    graph, pairs = sparse_case(60, 0)
    request = {"hops": 4, "commodities": pairs, "exchanges": False, "effort": 0.2}
    whole = design_tree(graph, **request)
    early = design_tree(graph, **request, max_iter=45, checkpoint=tmp_path)
    resumed = design_tree(graph, **request, checkpoint=tmp_path, resume=True)
    assert early.iterations == 45 < resumed.iterations == whole.iterations
    assert engine_runs[2]["point"].tolist() == engine_runs[0]["point"].tolist()
