import json
from xml.etree import ElementTree

import numpy as np
import pytest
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
    rows = [line.rsplit(maxsplit=5) for line in done.stdout.splitlines()[2:]]
    names = [row[0] for row in rows]
    assert sorted(names) == sorted([own, *plugins.names("partitioner")])
    assert set(names[:2]) == {"hypergraph", "metis"}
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
