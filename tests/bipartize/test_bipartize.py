import itertools
import math
import subprocess
import sys
import time

import networkx as nx
import numpy as np
import pytest
from multigraphs import from_networkx, random_multigraph

import vertexadmm as vx
from vertexadmm.bipartize import METHODS, Multigraph, bipartize, highs

NOT_BASIC = [method for method in METHODS if method != "basic"]


def subdivide(graph, sides):
    """The bipartite graph itself, built edge by edge, with each vertex's side, norm and load."""
    built = nx.MultiGraph()
    for v, side in enumerate(sides):
        norm = 0 if graph.norms is None else graph.norms[v]
        built.add_node(v, side=int(side), norm=norm, load=graph.vertex_loads[v], cost=1)
    for e, (u, v) in enumerate(zip(graph.first.tolist(), graph.second.tolist(), strict=True)):
        if sides[u] == sides[v]:
            norm = 0 if graph.norms is None else math.sqrt(2)
            figures = {"norm": norm, "load": graph.edge_loads[e], "cost": graph.costs[e]}
            built.add_node(("new", e), side=1 - int(sides[u]), **figures)
            built.add_edges_from([(u, ("new", e)), (("new", e), v)])
        else:
            built.add_edge(u, v)
    return built


def model_objective(graph, sides, balance):
    nodes = [node for _, node in subdivide(graph, sides).nodes(data=True)]
    halves = [[node for node in nodes if node["side"] == side] for side in (0, 1)]
    norms = sum(max((node["norm"] for node in half), default=0) for half in halves)
    left, right = (sum(node["load"] for node in half) for half in halves)
    return sum(node["cost"] for node in nodes) + norms + balance * abs(left - right)


def least_cost(graph):
    sides = np.arange(2**graph.vertices)[:, None] >> np.arange(graph.vertices) & 1
    return ((sides[:, graph.first] == sides[:, graph.second]) @ graph.costs).min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [(1, 0), (1, 2), (2, 5), (5, 0), (12, 30), (40, 35)])
def test_the_figures_describe_a_bipartite_graph(method, size):
    graph = random_multigraph(1, *size)
    result = bipartize(graph, method)
    built = subdivide(graph, result.sides)
    sides = nx.get_node_attributes(built, "side")
    assert all(sides[u] != sides[v] for u, v in built.edges())
    counts = [list(sides.values()).count(side) for side in (0, 1)]
    assert list(result.sizes) == counts
    assert result.subdivided.tolist() == [("new", e) in built for e in range(graph.edges)]
    assert result.subdivisions == result.cost == len(built) - graph.vertices
    assert result.balance == min(counts) / max(counts)
    assert result.average_degree == 2 * built.number_of_edges() / len(built)


@pytest.mark.parametrize("method", METHODS)
def test_no_vertices(method):
    result = bipartize(Multigraph(0, [], [], norms=[]), method, polish=True, balance=1)
    assert (result.sizes, result.balance, result.average_degree) == ((0, 0), 1, 0)


def test_basic_subdivides_every_edge():
    result = bipartize(from_networkx(nx.path_graph(5)), "basic")
    assert result.sizes == (5, 4)
    assert not result.optimal


@pytest.mark.parametrize("method", NOT_BASIC)
def test_a_bipartite_graph_stays_whole(method):
    """It is too large for milp to accept, if it had to be solved."""
    cells = np.arange(400 * 400).reshape(400, 400)
    first = np.concatenate([cells[1:].ravel(), cells[:, 1:].ravel(), [7]])
    second = np.concatenate([cells[:-1].ravel(), cells[:, :-1].ravel(), [7]])
    graph = Multigraph(cells.size + 3, first, second)
    result = bipartize(graph, method)
    assert result.optimal
    assert np.flatnonzero(result.subdivided).tolist() == [graph.edges - 1]  # the loop
    with_norms = Multigraph(graph.vertices, first, second, norms=np.full(graph.vertices, 2))
    assert bipartize(with_norms, method).subdivisions == 1


def test_each_kind_of_graph_gives_each_edge_once():
    sources, targets = [0, 1, 2, 2], [1, 2, 0, 2]
    for undirected in (False, True):
        result = bipartize(vx.Graph(sources, targets, 4, undirected=undirected))
        assert (len(result.subdivided), result.subdivisions) == (4, 2)
        assert result.subdivided[3]
    assert bipartize(vx.Graph([0, 1], [0, 1], (3, 2))).sides.tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("seed", range(5))
def test_traversals_against_networkx(seed):
    graph = random_multigraph(seed, 60, 70)
    peer = nx.empty_graph(graph.vertices)
    peer.add_edges_from(zip(graph.first.tolist(), graph.second.tolist(), strict=True))
    levels, depths = {}, {}
    for count, root in enumerate(sorted(map(min, nx.connected_components(peer)))):
        levels |= {v: (d + count) % 2 for v, d in nx.shortest_path_length(peer, root).items()}
        tree = nx.dfs_tree(peer, root, sort_neighbors=lambda vs: sorted(vs, reverse=True))
        depths |= {v: (d + count) % 2 for v, d in nx.shortest_path_length(tree, root).items()}
    assert dict(enumerate(bipartize(graph, "bfs").sides)) == levels
    assert dict(enumerate(bipartize(graph, "dfs").sides)) == depths


def test_the_spanning_tree_keeps_the_costliest_edges_whole():
    graph = random_multigraph(0, 30, 90, costs=np.random.default_rng(1).random(90))
    peer = nx.MultiGraph()
    for e, ends in enumerate(zip(graph.first, graph.second, strict=True)):
        peer.add_edge(*ends, key=e, weight=graph.costs[e])
    forest = [e for *_, e in nx.maximum_spanning_edges(peer, data=False)]
    assert not bipartize(graph, "spanning-tree").subdivided[forest].any()


@pytest.mark.lowest
@pytest.mark.parametrize("seed", range(12))
def test_milp_against_brute_force(seed):
    random = np.random.default_rng(seed)
    edges, balance = int(random.integers(4, 18)), [0, 0.3, 2][seed % 3]
    columns = {
        "costs": 2 * random.random(edges),
        "norms": 10 * random.random(8) ** 2,
        "vertex_loads": random.integers(1, 6, 8),
        "edge_loads": random.integers(1, 6, edges),
    }
    graph = random_multigraph(seed, 8, edges, **(columns if seed % 4 else {}))
    best = min(model_objective(graph, s, balance) for s in itertools.product((0, 1), repeat=8))
    for start in (None, "anneal", random.integers(2, size=8)):
        result = bipartize(graph, "milp", balance=balance, warm_start=start)
        assert result.optimal
        assert model_objective(graph, result.sides, balance) == pytest.approx(best)
        assert result.objective == result.bound == pytest.approx(best)


def test_milp_subdivides_even_a_path_to_put_large_norms_on_one_side():
    result = bipartize(Multigraph(2, [0], [1], norms=[50, 40]), "milp")
    assert result.subdivisions == 1
    assert result.objective == pytest.approx(2 + 1 + 50 + math.sqrt(2))


def test_milp_in_its_own_process(monkeypatch):
    monkeypatch.setattr(highs, "_SMALL_GRAPH", 0)
    result = bipartize(from_networkx(nx.petersen_graph()), "milp", warm_start=None)
    assert (result.subdivisions, result.optimal) == (3, True)
    monkeypatch.setattr(sys, "executable", "false")
    with pytest.raises(vx.WorkerError, match="HiGHS ended with status 1"):
        bipartize(from_networkx(nx.petersen_graph()), "milp")


@pytest.mark.parametrize("size", [(150, 600), (2000, 20_000)])
def test_milp_cut_short_keeps_its_start_and_claims_no_proof(size):
    graph = random_multigraph(0, *size)
    start = bipartize(graph)
    result = bipartize(graph, "milp", time_limit=0.5, warm_start=start.sides)
    assert result.subdivisions <= start.subdivisions
    assert not result.optimal
    assert graph.vertices <= result.bound < result.objective
    assert bipartize(graph, "milp", time_limit=0, warm_start=None).subdivisions < graph.edges


def test_milp_stops_at_the_gap():
    result = bipartize(random_multigraph(0, 100, 350), "milp", gap=0.5, time_limit=math.inf)
    assert 0.5 * result.objective <= result.bound < result.objective


@pytest.mark.parametrize("seed", range(30))
def test_anneal_against_brute_force(seed):
    random = np.random.default_rng(seed)
    edges = int(random.integers(10, 60))
    costs = [None, random.integers(3, size=edges), 10 ** random.uniform(-4, 4, edges)][seed % 3]
    graph = random_multigraph(seed, 13, edges, costs=costs)
    assert bipartize(graph).cost == pytest.approx(least_cost(graph))


@pytest.mark.parametrize("method", ["anneal", "gnn"])
def test_the_unit_of_cost_does_not_matter(method):
    found = [
        bipartize(random_multigraph(0, 40, 120, costs=np.full(120, 2.0**power)), method).sides
        for power in (-700, 0, 700)
    ]
    assert (found == found[1]).all()
    assert bipartize(random_multigraph(0, 40, 120, costs=np.zeros(120)), method).cost == 0


def test_anneal_on_graphs_whose_optimum_is_known():
    assert bipartize(from_networkx(nx.complete_graph(41))).subdivisions == 20 * 20
    assert bipartize(from_networkx(nx.cycle_graph(20_001)), effort=0.02).subdivisions == 1
    many = nx.disjoint_union_all([nx.petersen_graph()] * 300)
    assert bipartize(from_networkx(many), effort=0.1).subdivisions == 3 * 300


def test_anneal_finds_a_mesh_under_random_shortcuts():
    """Traversals are thrown by one wrong shortcut, and single moves leave walls between patches."""
    mesh = from_networkx(nx.grid_2d_graph(120, 120))
    shortcuts = np.random.default_rng(0).integers(mesh.vertices, size=(2, 40))
    graph = Multigraph(mesh.vertices, *np.hstack([[mesh.first, mesh.second], shortcuts]))
    chessboard = np.add(*np.divmod(np.arange(mesh.vertices), 120)) % 2
    assert bipartize(graph, effort=0.02).subdivisions == graph.subdivided(chessboard).sum()


@pytest.mark.parametrize(("name", "best"), [("G1", 7552), ("G14", 1630), ("G22", 6631), ("G48", 0)])
def test_anneal_on_gset(shared, name, best):
    result = bipartize(vx.read_graph(shared / "data" / "maxcut" / f"{name}.txt"))
    assert best <= result.subdivisions <= 1.01 * best


@pytest.mark.parametrize("method", ["anneal", "gnn"])
def test_a_seed_gives_one_result_however_slow_the_machine(method, monkeypatch):
    graph = random_multigraph(0, 300, 900)
    first, other = (bipartize(graph, method, seed=seed, effort=0.1).sides for seed in (5, 2**70))
    monkeypatch.setattr(time, "perf_counter", itertools.count(step=1000.0).__next__)
    assert (bipartize(graph, method, seed=5, effort=0.1).sides == first).all()
    assert (other != first).any()


@pytest.mark.parametrize("method", ["anneal", "gnn"])
def test_a_time_limit_hurries_the_search(method, monkeypatch):
    graph = random_multigraph(0, 300, 900)
    by_levels = bipartize(graph, "bfs").subdivisions
    monkeypatch.setattr(time, "perf_counter", itertools.count(step=1.0).__next__)
    result = bipartize(graph, method, effort=1e5, time_limit=100)
    assert result.seconds < 120
    assert result.subdivisions < 0.7 * by_levels


def test_anneal_spends_its_time_limit(monkeypatch):
    graph = random_multigraph(0, 5000, 12_498)
    quick = bipartize(graph, effort=0.1)
    monkeypatch.setattr(time, "perf_counter", itertools.count(step=0.01).__next__)
    timed = bipartize(graph, effort=0.1, time_limit=2)
    assert 2 <= timed.seconds < 2.2
    assert timed.subdivisions < 0.995 * quick.subdivisions


@pytest.mark.parametrize("time_limit", [1e6, math.inf])
def test_anneal_keeps_its_sides_and_ends_early_if_time_cannot_help(time_limit):
    graph = from_networkx(nx.petersen_graph())
    assert (bipartize(graph, time_limit=time_limit).sides == bipartize(graph).sides).all()


@pytest.mark.parametrize("method", ["basic", "bfs", "gnn"])
def test_polish_is_a_step_of_its_own(method):
    graph = from_networkx(nx.gnm_random_graph(200, 900, seed=0))
    alone = bipartize(graph, method, effort=0.02)
    polished = bipartize(graph, method, effort=0.02, polish=True)
    assert alone.before_polish is None
    assert polished.before_polish == alone.subdivisions > polished.subdivisions
    for vertex in range(graph.vertices):
        moved = polished.sides ^ (np.arange(graph.vertices) == vertex)
        assert graph.subdivided(moved).sum() >= polished.subdivisions


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Multigraph(-1, [], []), "number of vertices"),
        (lambda: Multigraph(2, [0, 1], [1, 2]), "edge 1 ends at 2"),
        (lambda: Multigraph(2, [-1], [1]), "edge 0 ends at -1"),
        (lambda: Multigraph(2, [0.5], [1]), "first must be a vector of integers"),
        (lambda: Multigraph(2, [0], [1, 1]), "do not pair up"),
        (lambda: Multigraph(2, [0], [1], costs=[-1]), "costs .* edge 0 has -1"),
        (lambda: Multigraph(2, [0], [1], norms=[1, np.nan]), "norms .* vertex 1 has nan"),
        (lambda: Multigraph(2, [0], [1], vertex_loads=[1]), "one number for each vertex"),
        (lambda: Multigraph(2, [0], [1], edge_features=[[1]]), "14 numbers"),
        (lambda: Multigraph(2, [0], [1], edge_features=[[np.nan] * 14]), "edge 0 hold a NaN"),
        (lambda: bipartize([(0, 1)]), "not list"),
        (lambda: bipartize(random_multigraph(0, 999, 200_001), "milp"), "at most 200,000 edges"),
    ],
)
def test_bad_graphs_are_refused(make, message):
    with pytest.raises(vx.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "choose from basic, bfs"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"time_limit": np.nan}, "time limit"),
        ({"effort": math.inf}, "effort"),
        ({"gap": 2}, "gap"),
        ({"balance": -1}, "imbalance"),
        ({"warm_start": "milp"}, "warm start"),
        ({"warm_start": [0, 1, 2]}, "warm start"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(vx.InputError, match=message):
        bipartize(from_networkx(nx.cycle_graph(3)), **options)


def test_heavy_packages_load_only_for_the_method_that_needs_them():
    script = (
        "import sys, vertexadmm.bipartize as b\n"
        "heavy = {'highspy', 'igraph', 'onnx', 'onnxruntime', 'torch'}\n"
        "for method in ('anneal', 'gnn'):\n"
        "    b.bipartize(b.Multigraph(3, [0, 1, 2], [1, 2, 0]), method)\n"
        "    print(sorted(heavy & set(sys.modules)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == "[]\n['onnxruntime']\n"
