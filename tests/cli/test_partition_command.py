import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from partition_cases import edge_cut_figures
from support import EXAMPLE, cli

import vertexadmm as vx
from vertexadmm import plugins
from vertexadmm.partitioning import place_edges
from vertexadmm.partitioning.quality import measure

RNG = np.random.default_rng(0)
HYPEREDGES = [RNG.integers(290, size=RNG.integers(1, 6)) for _ in range(300)]
WEIGHTS = RNG.integers(0, 4, 300)


def partition(*words, **options):
    done = cli("partition", *words, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def hgr(tmp_path):
    lines = ["300 300 10", *(" ".join(map(str, pins + 1)) for pins in HYPEREDGES), *WEIGHTS]
    (tmp_path / "h.hgr").write_text("\n".join(map(str, lines)))
    return tmp_path / "h.hgr"


@pytest.mark.parametrize("method", ["metis", "random"])
def test_the_figures_are_those_of_the_saved_list(hgr, tmp_path, method):
    summary = partition(hgr, "--parts", 4, "--method", method, "--out", tmp_path / "parts")
    homes = np.loadtxt(tmp_path / "parts", int)
    touched = sum(len(set(homes[pins])) for pins in HYPEREDGES)
    assert summary["replication_factor"] == pytest.approx((300 + touched) / 600)
    assert summary["imbalance"] == pytest.approx(
        np.bincount(homes, WEIGHTS).max() * 4 / WEIGHTS.sum() - 1
    )
    assert summary["imbalance"] <= 0.03
    assert summary["seconds"] >= 0


def test_compare_draws_every_method_and_the_users_own(hgr, tmp_path):
    own = "$own_$ [red]<b>.py"
    (tmp_path / own).write_text(
        "def by_id(g, parts):\n    print('hi')\n    return g.targets % parts"
    )
    words = ["--parts", 4, "--compare", "--method", own, "--plot", "plot.svg"]
    (tmp_path / "matplotlibrc").write_text("svg.fonttype: none")
    done = cli("partition", hgr, *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = [line.rsplit(maxsplit=7) for line in done.stdout.splitlines()[2:-1]]
    names = [row[0] for row in rows]
    assert sorted(names) == sorted([own, *plugins.names("partitioner")])
    assert set(names[:2]) == {"hypergraph", "metis"}
    marked = {name for name, *_, cut, _ in rows if cut.endswith("*")}
    assert marked == {name for name, *_, split in rows if split != "0"} > {own, "hdrf"}
    assert done.stdout.splitlines()[-1].startswith("* splits vertices")
    drawn = set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert {*names, *(row[1] for row in rows)} <= drawn


def test_a_saved_partition_of_a_model_is_the_one_that_runs(tmp_path):
    saved = tmp_path / "model.parts"
    summary = partition(EXAMPLE, "--parts", 2, "--method", "bicut", "--out", saved)
    words = ["run", "psl", EXAMPLE, "--partitioner", saved, "--json"]
    presolved, run = (json.loads(cli(*words, *more).stdout) for more in ([], ["--no-presolve"]))
    assert (presolved["status"], presolved["workers"]) == ("converged", 2)
    assert (run["status"], run["workers"]) == ("converged", 2)
    assert run["replication_factor"] == pytest.approx(summary["replication_factor"])
    refused = cli("run", "--partitioner", saved)
    assert refused.returncode == 2
    assert "model.parts: this partition is of another graph" in refused.stderr


def test_a_bipartite_graphs_partition_also_serves_programs_without_sides(tmp_path):
    np.savetxt(tmp_path / "edges.txt", RNG.integers(40, size=(200, 2)), "%d")
    words = ["--parts", 3, "--bipartite", "--method", "hdrf", "--method", "random"]
    summary = partition("edges.txt", *words, "--out", "saved", cwd=tmp_path)
    assert [row["method"] for row in summary["methods"]] == ["hdrf", "random"]
    graph = vx.read_graph(tmp_path / "edges.txt", bipartite=True)
    for form in (graph, graph.as_general()):
        figures = measure(form, place_edges(form, 3, tmp_path / "saved"), 3)
        assert figures["mirrors"] == summary["methods"][0]["mirrors"]


def test_an_impossible_balance_is_reported(tmp_path):
    (tmp_path / "heavy.hgr").write_text("1 3 10\n1 2 3\n8\n1\n1\n")
    done = cli("partition", tmp_path / "heavy.hgr", "--parts", 2)
    assert done.returncode == 0
    assert "warning: the imbalance is 0.6, above the 0.03 asked for" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["bad.hgr"], "bad.hgr:2: a vertex must be between 1 and 2"),
        (["h.hgr", "--method", "best"], "there is no partitioner 'best'"),
        (["h.hgr", "--imbalance", "nan"], "finite"),
        (["h.hgr", "--plot", "plot.doc"], ".png"),
        (["h.hgr", "--out", "h.hgr"], "is an input"),
        (["h.hgr", "--assignment", "old"], "name the same file"),
        (["h.hgr", "--parts", "2,4"], "need one input and one --parts"),
        (["h.hgr", "--seed", "4-1"], "empty range"),
        (["h.hgr", "--seed", "0-99999999999"], "at most 10,000"),
        (["h.hgr", "--objective", "edge-cut", "--method", "ne"], "ne places edges, not vertices"),
        (["h.hgr", "--run", "pagerang"], "there is no program 'pagerang'"),
        (["h.hgr", "--method", "random", "--run", "bfs"], "--run bfs: Missing option '--source'"),
    ],
)
def test_bad_input_leaves_earlier_output_alone(hgr, tmp_path, words, cause):
    (tmp_path / "bad.hgr").write_text("1 2\n1 3\n")
    (tmp_path / "old").write_text("kept")
    done = cli("partition", "--parts", 2, "--out", "old", *words, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "old").read_text() == "kept"


# A path 1-2-3-4. Each line has a vertex's size and weight, then neighbours with their weights.
WEIGHTED_PATH = "4 3 111\n2 3 2 1\n5 1 1 1 3 9\n1 1 2 9 4 9\n1 1 3 9\n"


def test_a_list_from_gpmetis_is_scored_by_the_files_weights(tmp_path):
    (tmp_path / "path.graph").write_text(WEIGHTED_PATH)
    (tmp_path / "path.graph.part.2").write_text("0\n0\n1\n1\n")
    words = ["path.graph", "--method", "path.graph.part.2"]
    keys = ("edges", "edge_cut", "communication_volume", "part_sizes")
    given, plain = (partition(*words, *more, cwd=tmp_path) for more in ([], ["--unweighted"]))
    assert [given[key] for key in keys] == [3, 9, 6, [4, 2]]
    assert given["imbalance"] == pytest.approx(1 / 3)
    assert [plain[key] for key in keys] == [3, 1, 2, [2, 2]]
    found = partition("path.graph", "--parts", 2, "--objective", "edge-cut", cwd=tmp_path)
    assert [found[key] for key in keys] == [3, 1, 7, [3, 3]]


def test_a_given_list_keeps_its_isolated_vertices_and_its_empty_parts(tmp_path):
    (tmp_path / "h.hgr").write_text("1 6\n1 2\n")
    (tmp_path / "given").write_text("2\n2\n2\n2\n0\n2\n")
    done = cli("partition", "h.hgr", "--method", "given", "--out", "o", "--json", cwd=tmp_path)
    summary = json.loads(done.stdout)
    assert (summary["part_sizes"], summary["imbalance"]) == ([1, 0, 5], 1.5)
    assert "1 of the 3 parts is empty" in done.stderr
    assert (tmp_path / "o").read_text() == (tmp_path / "given").read_text()


def test_an_assignment_has_the_users_ids_and_can_be_scored_and_run(tmp_path):
    edges = [(f"p {u}", f"p {v}") for u, v in RNG.integers(30, size=(90, 2))]
    (tmp_path / "g.csv").write_text("source,target\n" + "".join(f"{u},{v}\n" for u, v in edges))
    graph = ["g.csv", "--undirected"]
    for objective, name in (("edge-cut", "vertices.tsv"), ("replication", "edges.tsv")):
        words = ["--parts", 3, "--objective", objective, "--assignment", name]
        made = partition(*graph, *words, cwd=tmp_path)
        rows = [line.split("\t") for line in (tmp_path / name).read_text().splitlines()]
        if objective == "edge-cut":
            ones = dict.fromkeys(dict(rows), 1)
            assert edge_cut_figures(edges, [1] * 90, dict(rows), ones).items() <= made.items()
        else:
            assert [tuple(row[:2]) for row in rows] == edges
        scored = partition(*graph, "--method", name, cwd=tmp_path)
        assert all(scored[key] == made[key] for key in ("objective", "mirrors", "part_sizes"))
    run = json.loads(
        cli("run", "wcc", *graph, "--partitioner", name, "--json", cwd=tmp_path).stdout
    )
    assert run["replication_factor"] == pytest.approx(made["replication_factor"])


def test_a_sweep_gives_the_mean_and_spread_of_single_runs(hgr, tmp_path):
    np.savetxt(tmp_path / "=e.txt", RNG.integers(40, size=(200, 2)), "%d")
    (tmp_path / "matplotlibrc").write_text("svg.fonttype: none")
    words = ["--parts", "2,5", "--seed", "0-1,7", "--method", "dbh", "--method", "ne"]
    sweep = partition("h.hgr", "=e.txt", *words, "--csv", "t.csv", "--plot", "p.svg", cwd=tmp_path)
    assert (len(sweep["runs"]), len(sweep["methods"])) == (24, 8)
    graph = vx.read_graph(tmp_path / "=e.txt")
    mirrors = [
        measure(graph, place_edges(graph, 5, "dbh", seed=s), 5)["mirrors"] for s in (0, 1, 7)
    ]
    last = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))[-1]
    assert [last[key] for key in ("input", "parts", "method")] == ["'=e.txt", "5", "dbh"]
    expected = [np.mean(mirrors), np.std(mirrors, ddof=1), min(mirrors), max(mirrors)]
    for row in (last, sweep["methods"][-1]):
        found = [float(row[f"mirrors{ending}"]) for ending in ("", "_sd", "_min", "_max")]
        assert found == pytest.approx(expected)
    drawn = set(ElementTree.parse(tmp_path / "p.svg").getroot().itertext())
    assert {"seconds", "parts", "h.hgr", "=e.txt in 5 parts"} <= drawn


def test_a_long_sweep_shows_its_progress_and_a_short_one_does_not(hgr, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\ndef partition(graph, parts, seed):\n"
        "    time.sleep(2.1 * (seed == 0))\n    return graph.targets % parts"
    )
    words = ["partition", "h.hgr", "--parts", 2, "--method", "slow.py", "--seed"]
    assert "2 of 2: h.hgr in 2 parts by slow.py, seed 1" in cli(*words, "0,1", cwd=tmp_path).stderr
    short = cli(*words, "1,2", cwd=tmp_path)
    assert "±" in short.stdout
    assert " of 2" not in short.stderr


def test_the_bytes_of_a_run_are_those_that_the_program_reports(tmp_path):
    np.savetxt(tmp_path / "e.txt", RNG.integers(60, size=(300, 2)), "%d")
    program = ["pagerank", "--iterations", "4"]
    words = ["--parts", 2, "--method", "random", "--run", " ".join(program), "--shards", "saved"]
    summary = partition("e.txt", *words, cwd=tmp_path)
    done = cli("run", *program, "saved", "--json", cwd=tmp_path)
    assert summary["run_bytes"] == json.loads(done.stdout)["bytes_sent"] > 0
    assert summary["run_seconds"] > 0


@pytest.mark.parametrize("objective", ["edge-cut", "replication"])
def test_a_csv_assignment_is_read_back_though_its_ids_look_like_formulas(tmp_path, objective):
    (tmp_path / "g.txt").write_text("@ann @bo\n@bo +47x\n+47x =cy\n=cy 'tis\n'tis -\n- @ann\n")
    words = ["g.txt", "--parts", 2, "--objective", objective]
    made = partition(*words, "--method", "random", "--assignment", "a.csv", cwd=tmp_path)
    assert "'@ann," in (tmp_path / "a.csv").read_text()
    scored = partition(*words, "--method", "a.csv", cwd=tmp_path)
    assert all(scored[key] == made[key] for key in ("mirrors", "part_sizes"))
