"""Triangles, cores, components, betweenness, Louvain, forests and PageRank, against igraph."""

import math
import random

import igraph
import numpy as np
import pytest
from graph_answers import SHAPES, shaped_graph
from support import cli, slow

import vertexadmm as vx
from vertexadmm import programs

# Plain Python takes minutes on the larger ones.
SMALL_PUBLIC = ("foodweb-baydry.konect", "out.moreno_crime_crime")
PUBLIC = (*SMALL_PUBLIC, "astro-ph.graph", "bcsstk13.mtx", "rome99.gr", "wiki-Vote.txt")


def in_igraph(graph):
    ends = np.column_stack(graph.edge_ends())
    count = (len(ends) + np.sum(ends[:, 0] == ends[:, 1])) // 2 if graph.undirected else len(ends)
    peer = igraph.Graph(graph.sizes[0], ends[:count], directed=not graph.undirected)
    peer.es["weight"] = graph.edge_data.get("weight", np.ones(count))[:count].tolist()
    return peer


def run(program, graph, **settings):
    result = vx.run(program, graph, **settings)
    assert result.status == "converged"
    return result


def named_by_smallest(graph, labels):
    _, first, groups = np.unique(labels, return_index=True, return_inverse=True)
    return graph.ids()[first[groups]].tolist()


def triangles(graph, peer, **settings):
    simple = peer.as_undirected().simplify()
    degrees = np.array(simple.degree())
    expected = np.round(
        simple.transitivity_local_undirected(mode="zero") * degrees * (degrees - 1) / 2
    )
    result = run(programs.Triangles(), graph, **settings)
    assert result["triangles"].tolist() == expected.tolist()
    assert result.report["triangles"] == expected.sum() / 3


def kcore(graph, peer, **settings):
    assert run(programs.CoreNumbers(), graph, **settings)["core"].tolist() == peer.coreness()


def scc(graph, peer, **settings):
    expected = named_by_smallest(graph, peer.connected_components("strong").membership)
    assert run(programs.StrongComponents(), graph, **settings)["component"].tolist() == expected


def betweenness(graph, peer, **settings):
    is_small = graph.sizes[0] <= 100
    chosen = None if is_small else list(range(0, graph.sizes[0], graph.sizes[0] // 3))
    sources = None if is_small else graph.ids()[chosen]
    found = run(programs.Betweenness(), graph, sources=sources, **settings)["betweenness"]
    assert found == pytest.approx(peer.betweenness(sources=chosen), rel=1e-9)


def mst(graph, peer, **settings):
    result = run(programs.SpanningForest(), graph, **settings)
    chosen, best = np.flatnonzero(result["in_forest"]), peer.spanning_tree("weight")
    forest = peer.subgraph_edges(chosen, delete_vertices=False)
    assert len(chosen) == best.ecount() and forest.as_undirected("each").is_acyclic()
    assert sum(forest.es["weight"] if len(chosen) else []) == pytest.approx(result.report["weight"])
    assert result.report["weight"] == pytest.approx(sum(best.es["weight"] if len(chosen) else []))


def louvain(graph, peer, **settings):
    both_ways = peer.as_undirected("each")
    both_ways.es["weight"] = peer.es["weight"]
    result, scores = programs.louvain(graph, **settings), []
    labels = graph.numbers(result["community"])
    for seed in range(3):
        random.seed(seed)
        scores.append(both_ways.community_multilevel("weight").modularity)
    assert result.status == "converged"
    assert result["community"].tolist() == named_by_smallest(graph, labels)
    assert result.report["modularity"] == pytest.approx(both_ways.modularity(labels, "weight"))
    assert result.report["modularity"] >= np.median(scores) - 0.01


def pagerank(graph, peer, **settings):
    # igraph counts an undirected loop twice, and we once.
    peer = igraph.Graph(graph.sizes[0], np.column_stack(graph.edge_ends()), directed=True)
    weights, chosen = graph.edge_data.get("weight"), [0, graph.sizes[0] // 2]
    weights = None if weights is None else weights.tolist()
    for kind, used in ((programs.WeightedPageRank, weights), (programs.PageRank, None)):
        program = kind(damping=0.5, tolerance=1e-8)
        found = run(program, graph, sources=graph.ids()[chosen], **settings)["rank"]
        expected = peer.personalized_pagerank(reset_vertices=chosen, weights=used, damping=0.5)
        assert found == pytest.approx(expected, abs=1e-7)
    found = run(programs.WeightedPageRank(damping=0.5, tolerance=1e-8), graph, **settings)["rank"]
    assert found == pytest.approx(peer.pagerank(weights=weights, damping=0.5), abs=1e-7)


CHECKS = (triangles, kcore, scc, betweenness, mst, louvain, pagerank)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_seeded_graphs(check, shape, undirected):
    for seed, size in enumerate((60, 900)):
        graph = shaped_graph(shape, seed, size, undirected)
        check(graph, in_igraph(graph))


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(
    ("workers", "compiled", "undirected"),
    [
        (1, False, False),
        slow(1, False, True),
        slow(3, True, False),
        slow(3, True, True),
        slow(3, False, False),
    ],
)
def test_on_workers_and_uncompiled(check, workers, compiled, undirected):
    graph = shaped_graph("hubs" if undirected else "random", 5, 120, undirected)
    check(graph, in_igraph(graph), workers=workers, compiled=compiled)


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
def test_on_threads(check, tiny_chunks):
    graph = shaped_graph("hubs", 2, 3000)
    check(graph, in_igraph(graph), threads=3)


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(
    ("name", "workers", "compiled"),
    [(name, workers, True) for name in PUBLIC for workers in (1, 3)]
    + [(name, workers, False) for name in SMALL_PUBLIC for workers in (1, 3)],
)
def test_the_public_graphs(shared, check, name, workers, compiled):
    graph = vx.read_graph(shared / "data" / "graphs" / name).as_general()
    if "weight" in graph.edge_data:
        graph.edge_data["weight"] = np.abs(graph.edge_data["weight"])
    check(graph, in_igraph(graph), workers=workers, compiled=compiled)


@pytest.mark.parametrize("check", [triangles, kcore, scc, betweenness, mst])
@pytest.mark.parametrize("size", [0, 1, 3])
def test_graphs_without_edges(check, size):
    graph = vx.Graph([], [], size)
    check(graph, in_igraph(graph))


def test_louvain_is_not_unlucky_on_tiny_graphs():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        ends = rng.integers(size := 8 + seed // 2, size=(2, size * (1 + seed % 3)))
        graph = vx.Graph(*ends, size, weights=rng.random(len(ends[0])), undirected=seed % 2 == 0)
        louvain(graph, in_igraph(graph))


def test_louvain_refuses_a_saved_partition(tmp_path):
    (file := tmp_path / "kite.csv").write_text(KITE)
    cli("partition", file, "--parts=2", "--method=random", "--out", tmp_path / "cut")
    ended = cli("run", "louvain", file, "--partitioner", tmp_path / "cut")
    assert ended.returncode == 2 and "a saved partition fits one graph" in ended.stderr


def test_louvain_leaves_vertices_without_edges_alone():
    assert programs.louvain(vx.Graph([], [], 3))["community"].tolist() == [0, 1, 2]
    assert programs.louvain(vx.Graph([0], [2], 4))["community"].tolist() == [0, 1, 0, 3]


def test_weights_of_zero_count_for_nothing_and_extreme_ones_are_refused():
    graph = vx.Graph([0, 2], [1, 3], weights=[0, 1])
    assert programs.louvain(graph, compiled=False)["community"].tolist() == [0, 1, 2, 2]
    graph = vx.Graph([0, 0], [1, 2], weights=[1e308, 1e308])
    with pytest.raises(vx.InputError, match="below 1e290"):
        programs.louvain(graph)
    with pytest.raises(vx.WorkerError, match="PageRank needs weights"):
        vx.run(programs.WeightedPageRank(), graph)
    with pytest.raises(vx.InputError, match="sources is empty"):
        vx.run(programs.PageRank(), graph, sources=[])


def test_a_higher_resolution_finds_smaller_communities():
    graph = shaped_graph("grid", undirected=True)
    counts = [programs.louvain(graph, resolution=r).report["communities"] for r in (0.1, 1, 10)]
    assert counts[0] < counts[1] < counts[2]


def test_the_paths_may_be_more_than_a_float_can_count():
    """A chain of 1,200 diamonds has 2 ** 1200 shortest paths."""
    joints = 3 * np.arange(1200)
    sources = np.r_[joints, joints, joints + 1, joints + 2]
    graph = vx.Graph(sources, np.r_[joints + 1, joints + 2, joints + 3, joints + 3])
    found = run(programs.Betweenness(), graph, sources=[0])["betweenness"]
    assert found[3::3].tolist() == (3600 - joints - 3).tolist()
    assert found[1::3].tolist() == ((3600 - joints - 2) / 2).tolist()


def test_samples_estimate_betweenness_and_follow_the_seed():
    graph = shaped_graph("grid", size=400, undirected=True)
    exact = np.array(in_igraph(graph).betweenness())
    one, same, other = (
        run(programs.Betweenness(samples=100), graph, seed=seed)["betweenness"]
        for seed in (1, 1, 2)
    )
    assert one.tolist() == same.tolist() != other.tolist()
    assert one.sum() == pytest.approx(exact.sum(), rel=0.1)
    assert np.corrcoef(one, exact)[0, 1] > 0.9
    assert run(programs.Betweenness(samples=999), graph)["betweenness"] == pytest.approx(exact)


def two_cycles(size):
    """A path of components of two vertices, which nothing trims."""
    v = np.arange(size - 1)
    return vx.Graph(np.r_[v, v[::2] + 1], np.r_[v + 1, v[::2]])


@pytest.mark.parametrize(
    "program", [programs.StrongComponents, programs.CoreNumbers, programs.SpanningForest]
)
def test_the_work_on_a_path_is_not_quadratic(program):
    small, large = (run(program(), two_cycles(size)).vertex_updates for size in (1000, 16_000))
    assert large / small < 16 * math.log2(16)


@pytest.mark.parametrize(
    ("program", "setting"),
    [
        (programs.Components, {"sources": [0]}),
        (programs.Clustering, {"sources": [0]}),
        (programs.Triangles, {"sources": [0]}),
        (programs.CoreNumbers, {"iterations": 2}),
        (programs.SpanningForest, {"sources": [0]}),
        (programs.PageRank, {"seed": 1}),
        (programs.Betweenness, {"seed": 1}),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(program, setting):
    with pytest.raises(vx.InputError, match=f"{program.__name__} takes no {next(iter(setting))}"):
        vx.run(program(), vx.Graph([0], [1]), **setting)


@pytest.mark.parametrize(
    "program",
    [
        programs.StrongComponents,
        programs.CoreNumbers,
        programs.Betweenness,
        programs.SpanningForest,
    ],
)
def test_an_unfinished_run_says_so_and_resumes(tmp_path, program):
    graph = shaped_graph("grid", size=100, undirected=True)
    whole = run(program(), graph)
    for limit in (1, whole.iterations // 2):
        folder = tmp_path / str(limit)
        assert (
            vx.run(program(), graph, max_iter=limit, checkpoint=folder).status == "iteration_limit"
        )
        resumed = run(program(), graph, checkpoint=folder, resume=True)
        for of in (None, "edges"):
            assert resumed.to_frame(of).equals(whole.to_frame(of))


@pytest.mark.parametrize(
    "program", [programs.StrongComponents, programs.CoreNumbers, programs.Betweenness]
)
def test_no_phase_runs_past_the_limit(program):
    graph = two_cycles(6)
    for limit in range(1, run(program(), graph).iterations):
        assert vx.run(program(), graph, max_iter=limit).iterations == limit


KITE = "from,to,cost\na,b,1\nb,c,2\nc,a,4\nc,d,1\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("triangles", "a 1 b 1 c 1 d 0"),
        ("kcore", "a 2 b 2 c 2 d 1"),
        ("scc", "a a b a c a d d"),
        ("betweenness --undirected", "a 0.0 b 0.0 c 2.0 d 0.0"),
        ("mst --undirected", "a b 1.0 b c 2.0 c d 1.0"),
        ("louvain --resolution 0.1 --seed 3", "a a b a c a d a"),
        ("pagerank --weighted --source c --iterations 1 --damping 0.5", "a 0.4 b 0.0 c 0.5 d 0.1"),
    ],
)
def test_the_commands(tmp_path, words, expected):
    (file := tmp_path / "kite.csv").write_text(KITE)
    assert cli("run", *words.split(), file).stdout.split() == expected.split()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("kcore --tol 0.1", "takes no --tol"),
        ("betweenness --weight cost", "uses no weights"),
        ("betweenness --seed 1", "--seed needs --samples"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(tmp_path, words, cause):
    (file := tmp_path / "kite.csv").write_text(KITE)
    ended = cli("run", *words.split(), file)
    assert ended.returncode == 2 and cause in ended.stderr
