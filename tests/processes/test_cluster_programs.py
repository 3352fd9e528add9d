"""Every program of the command line resumes from a checkpoint, and runs under mpiexec."""

import json
import logging
import math
import signal

import pytest
from launching import command, launch, needs_mpi
from support import ROOT

from vertexadmm.engine.runtime.worker import Worker

# Minimise -x - y with x - y = 1. Confirming that it is unbounded takes a second run.
UNBOUNDED = """NAME ray
ROWS
 N cost
 E gap
COLUMNS
 x cost -1 gap 1
 y cost -1 gap -1
RHS
 rhs gap 1
ENDATA
"""
RUNS = {
    "pagerank": "pagerank friends.csv",
    "louvain": "louvain friends.csv --seed 1",
    "mst": "mst friends.csv",
    "walks": "random_walks.py friends.csv --undirected --seed 1",
    "psl": "psl book_club/model.json",
    "learning": "psl spam_filter/model.yaml --learn --infer --eval discrete",
    "average": "average sensors/links.csv --values sensors/readings.csv",
    "tree": "tree cabling/cables.csv --root depot --hops 3 --distributed",
    "lp": "lp bakery.mps",
    "flow": "flow depots.min",
    "dcopf": "dcopf three_valleys.m --zones 3",
    "consensus": "consensus bakeries/sales.csv --graph bakeries/links.csv --l1 0.1",
}


@pytest.fixture(autouse=True)
def among_the_examples(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")


@pytest.fixture
def supersteps(monkeypatch):
    """Counts them, and sends Ctrl-C when the count reaches `supersteps.interrupt_at`."""
    advance = Worker._advance

    def counted(worker, step, alarm, again):
        counted.count += 1
        if counted.count == counted.interrupt_at:
            signal.raise_signal(signal.SIGINT)
            alarm = float("-inf")
        return advance(worker, step, alarm, again)

    counted.count, counted.interrupt_at = 0, None
    monkeypatch.setattr(Worker, "_advance", counted)
    monkeypatch.setattr(Worker, "_native_rounds", lambda worker, steps: None)
    monkeypatch.setattr(Worker, "_batch_that_may_repeat", lambda worker: None)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield counted
    signal.signal(signal.SIGINT, handler)


def outcome(words, out):
    summary = json.loads(command("run", *words, "--json", "--out", out))
    figures = [summary.get(name) for name in ("status", "iterations", "objective")]
    if words[0] == "dcopf":  # a QP's cached factors are made afresh, and round otherwise
        return [*figures[:2], round(figures[2], 5)], None
    files = {file.name: file.read_bytes() for file in out.glob("*")}
    return figures, out.read_bytes() if out.is_file() else files


@pytest.mark.parametrize(
    ("name", "share"),
    [
        *((name, 0.4) for name in [*RUNS, "unbounded"] if name != "learning"),
        ("unbounded", 0.9),
        *((name, 0.9) for name in RUNS),
    ],
)
@pytest.mark.slow
def test_resuming_gives_the_same_answer(tmp_path, supersteps, caplog, name, share):
    (tmp_path / "ray.mps").write_text(UNBOUNDED)
    words = RUNS[name].split() if name in RUNS else ["lp", tmp_path / "ray.mps"]
    undisturbed = outcome(words, tmp_path / "calm")
    assert undisturbed[0][0] in ("converged", "feasible", name)

    supersteps.interrupt_at = supersteps.count + math.ceil(share * supersteps.count)
    words += ["--checkpoint", tmp_path / "saved"]
    assert json.loads(command("run", *words, "--json")) == {"status": "interrupted"}
    for again in range(2):  # the second finds the run finished
        with caplog.at_level(logging.INFO, "vertexadmm"):
            assert outcome([*words, "--resume"], tmp_path / f"resumed-{again}") == undisturbed
    assert "afresh" not in caplog.text


@pytest.mark.slow
@needs_mpi
@pytest.mark.parametrize("name", ["learning", "average", "tree", "lp", "flow", "consensus"])
def test_three_ranks_agree_with_one_worker(name):
    """PageRank, PSL's inference and DC OPF have closer comparisons of their own."""
    words = ["run", *RUNS[name].split(), "--json"]
    spread, alone = json.loads(launch(*words, ranks=3).stdout), json.loads(command(*words))
    assert (spread["status"], spread["workers"]) == (alone["status"], 3)
    assert spread["iterations"] == pytest.approx(alone["iterations"], rel=0.2)
    assert spread["objective"] == pytest.approx(alone["objective"], rel=1e-4, abs=1e-9)


@pytest.mark.slow
@needs_mpi
@pytest.mark.parametrize("name", ["louvain", "mst", "walks"])
def test_messages_keys_and_random_numbers_are_the_same_on_three_ranks(name):
    words = ["run", *RUNS[name].split()]
    assert launch(*words, ranks=3).stdout == command(*words) != ""


@pytest.mark.slow
@needs_mpi
@pytest.mark.parametrize(
    "words", [["partition", "friends.csv", "--parts", 2], ["bipartize", "friends.csv"]]
)
def test_the_other_commands_run_once(words):
    spread = json.loads(launch(*words, "--json", ranks=2).stdout)
    alone = json.loads(command(*words, "--json"))
    figure = "replication_factor" if words[0] == "partition" else "subdivisions"
    assert spread[figure] == alone[figure]
