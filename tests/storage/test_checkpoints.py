"""Going on from a checkpoint gives the answer of a run that never stopped."""

import fcntl
import logging
import os
import shutil
from collections import deque
from pathlib import Path

import msgpack
import numpy as np
import pytest
from cluster_programs import Mixer, Slow, chain_problem, random_graph
from launching import interrupted_after
from support import STORED
from vertexadmm.programs import Clustering, PageRank, ShortestPaths
from vertexadmm.programs.psl import Model

import vertexadmm as vx
from vertexadmm.admm import HingeProblem, solve
from vertexadmm.admm.control import ConsensusADMM
from vertexadmm.storage import checkpoint_writer
from vertexadmm.storage.plain_data import Decoder, Encoder

GRAPH = random_graph()
FIXTURE = STORED / "checkpoint-1"


def summary(result):
    fields = {name: [np.asarray(x).tolist() for x in result[name]] for name in result._values}
    counts = result.iterations, result.supersteps, result.vertex_updates
    return result.status, counts, fields, result.notes


@pytest.fixture(scope="module")
def undisturbed():
    return summary(vx.run(Mixer(), GRAPH))


@pytest.mark.parametrize("supersteps", [0, 1, 4, 7])
def test_an_interrupt_saves_after_any_superstep(tmp_path, monkeypatch, undisturbed, supersteps):
    with interrupted_after(monkeypatch, supersteps):
        vx.run(Mixer(), GRAPH, checkpoint=tmp_path)
    records = []
    resumed = vx.run(Mixer(), GRAPH, checkpoint=tmp_path, resume=True, listener=records.append)
    assert summary(resumed) == undisturbed
    assert [record["iteration"] for record in records] == list(range((supersteps + 1) // 2, 8))


def test_the_workers_and_the_partition_may_change(tmp_path, undisturbed):
    for limit, workers, partitioner in [(2, 3, "random"), (4, 2, "ranges"), (6, 2, "ranges")]:
        settings = {"workers": workers, "partitioner": partitioner, "max_iter": limit}
        result = vx.run(Mixer(), GRAPH, checkpoint=tmp_path, resume=True, **settings)
        assert (result.status, result.iterations) == ("iteration_limit", limit)
        assert len(list(tmp_path.iterdir())) == workers + 1
    for _ in range(2):  # the second finds the run finished
        assert summary(vx.run(Mixer(), GRAPH, checkpoint=tmp_path, resume=True)) == undisturbed


def test_the_first_format_still_resumes(tmp_path, undisturbed, caplog):
    shutil.copytree(FIXTURE, tmp_path / "saved")
    with caplog.at_level(logging.INFO, "vertexadmm"):
        result = vx.run(Mixer(), GRAPH, checkpoint=tmp_path / "saved", resume=True)
    assert "resuming from iteration 3" in caplog.text
    assert summary(result) == undisturbed


@pytest.mark.parametrize("version", [1, 2])
def test_admm_goes_on_from_its_stored_checkpoints(tmp_path, version):
    """However its state has changed since."""
    folder = shutil.copytree(STORED / f"checkpoint-{version}-admm", tmp_path / "saved")
    with pytest.raises(vx.InputError, match=r"run-0\.checkpoint: this checkpoint is of a run"):
        solve(chain_problem(3.0), checkpoint=folder, resume=True)
    unmoved = solve(chain_problem(), checkpoint=folder, resume=True, max_iter=0)
    assert unmoved.values == pytest.approx([0.72, 0.36], abs=0.02)
    solution = solve(chain_problem(), checkpoint=folder, resume=True)
    assert solution.status == "converged"
    assert solution.values == pytest.approx([0.72, 0.36], abs=1e-4)


def test_admm_with_other_internals_takes_over_the_values(tmp_path, monkeypatch):
    saved = solve(chain_problem(), checkpoint=tmp_path, max_iter=3)
    monkeypatch.setattr(ConsensusADMM, "novelty", "of a later release", raising=False)
    with pytest.raises(vx.InputError, match="first values of own_data"):
        solve(chain_problem(3.0), checkpoint=tmp_path, resume=True)
    taken = solve(chain_problem(), checkpoint=tmp_path, resume=True, max_iter=0, workers=2)
    assert (taken.iterations, taken.values.tolist()) == (0, saved.values.tolist())


def test_learning_resumes_from_one_folder(tmp_path, monkeypatch, caplog):
    def learn(**settings):
        hints = [(k, k / 8) for k in range(8)]
        rules = ["1: Hint(A) >> Likes(A) ^2", "1: !Likes(A) ^2"]
        model = Model(rules, {"Hint": hints}, {"Likes": [(k,) for k in range(8)]})
        return model.learn({"Likes": hints}, steps=2, **settings)

    with interrupted_after(monkeypatch, 10):  # the first inference has seven supersteps
        learn(checkpoint=tmp_path)
    assert len(list(tmp_path.glob("*.checkpoint"))) == 2
    with caplog.at_level(logging.INFO, "vertexadmm"):
        assert learn(checkpoint=tmp_path, resume=True) == learn()
    assert caplog.text.count("resuming from") == 2
    assert "afresh" not in caplog.text


@pytest.mark.parametrize(
    ("program", "settings"),
    [(ShortestPaths, {"sources": [3]}), pytest.param(Clustering, {}, marks=pytest.mark.slow)],
)
def test_compiled_signals_and_lists(tmp_path, monkeypatch, program, settings):
    with interrupted_after(monkeypatch, 1):
        vx.run(program(), GRAPH, checkpoint=tmp_path, **settings)
    resumed = vx.run(program(), GRAPH, checkpoint=tmp_path, resume=True, workers=2, **settings)
    assert summary(resumed) == summary(vx.run(program(), GRAPH, **settings))


def test_a_limit_leaves_no_trace_in_admm(tmp_path):
    random, problem = np.random.default_rng(0), HingeProblem(50)
    pairs = random.integers(50, size=(200, 2))
    problem.add("hinge", pairs, [1, -1], random.normal(0, 0.3, 200), weights=random.random(200))
    assert solve(problem, checkpoint=tmp_path, max_iter=17).status == "iteration_limit"
    assert summary(solve(problem, checkpoint=tmp_path, resume=True)) == summary(solve(problem))


class Runs(vx.Program):
    length = vx.VertexField(int)
    items = vx.RaggedField(length, int)
    visits_all = True

    def batch(self, shard):
        items = shard["items"]
        items[:] = (items * 7 + np.repeat(shard.numbers(), shard["length"])) % 101


def test_ragged_fields(tmp_path):
    program = Runs(length=np.arange(60) % 4, items=np.arange(90))
    vx.run(program, GRAPH, checkpoint=tmp_path, iterations=2, workers=2, partitioner="random")
    resumed = vx.run(program, GRAPH, checkpoint=tmp_path, resume=True, iterations=5)
    assert summary(resumed) == summary(vx.run(program, GRAPH, iterations=5))


def with_private(value):
    program = Mixer()
    program._table = {"rows": [np.array([1.0, value])]}
    return program


@pytest.mark.parametrize(
    ("program", "graph", "settings", "cause"),
    [
        (Slow(), GRAPH, {}, "another program, Mixer"),
        (with_private(1), random_graph(seed=1), {}, "another graph"),
        (with_private(2), GRAPH, {}, r"other options or data \(table\)"),
        (with_private(1), GRAPH, {"sources": [1]}, "the sources"),
        (with_private(1), GRAPH, {"iterations": 2}, "past the 2 iterations"),
    ],
)
def test_another_runs_checkpoint_is_refused(tmp_path, program, graph, settings, cause):
    vx.run(with_private(1), GRAPH, checkpoint=tmp_path, max_iter=3)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(vx.InputError, match=rf"run-0\.checkpoint: .*{cause}"):
        vx.run(program, graph, checkpoint=tmp_path, resume=True, **settings)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_an_edited_constant_is_noticed(tmp_path):
    def program(step):
        class Count(vx.Program):
            count = vx.VertexField(int)
            compiled, visits_all = False, True

            def apply(self, v):
                self.count[v] += step

        return Count()

    vx.run(program(1), GRAPH, checkpoint=tmp_path, iterations=1)
    result = vx.run(program(1), GRAPH, checkpoint=tmp_path, iterations=2, resume=True)
    assert set(result["count"]) == {2}
    with pytest.raises(vx.InputError, match="other code"):
        vx.run(program(2), GRAPH, checkpoint=tmp_path, iterations=3, resume=True)


@pytest.mark.parametrize("pattern", ["*.checkpoint", "*.part-0", "*.part-1"])
@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped"])
def test_a_damaged_file_is_refused_by_name(tmp_path, pattern, damage):
    folder = shutil.copytree(FIXTURE, tmp_path / "saved")
    (file,) = folder.glob(pattern)
    content = file.read_bytes()
    other = next(part for part in folder.glob("*.part-*") if part != file).read_bytes()
    flipped = content[:-1] + bytes([content[-1] ^ 1])
    file.write_bytes({"cut": content[:-1], "flipped": flipped, "swapped": other}[damage])
    with pytest.raises(vx.InputError, match=file.name):
        vx.run(Mixer(), GRAPH, checkpoint=folder, resume=True)


def test_several_runs_keep_their_own_checkpoints(tmp_path, monkeypatch, caplog):
    def chain(checkpoints, twist=0):
        first = vx.run(Mixer(3), GRAPH, checkpoint=checkpoints)
        second = vx.run(Mixer(3, pair=first["pair"] + twist), GRAPH, checkpoint=checkpoints)
        return summary(vx.run(Mixer(3, pair=second["pair"]), GRAPH, checkpoint=checkpoints))

    with interrupted_after(monkeypatch, 8):
        chain(vx.Checkpoints(tmp_path))
    with caplog.at_level(logging.INFO, "vertexadmm"):
        assert chain(vx.Checkpoints(tmp_path, resume=True)) == chain(None)
    assert f"resuming from iteration 1 of {tmp_path}/run-1.checkpoint" in caplog.text
    assert chain(vx.Checkpoints(tmp_path, resume=True), twist=1) == chain(None, twist=1)


def test_without_resume_the_run_starts_over(tmp_path, caplog):
    vx.run(PageRank(), GRAPH, checkpoint=tmp_path)
    assert vx.run(PageRank(), GRAPH, checkpoint=tmp_path, max_iter=2).iterations == 2
    assert "will be replaced" in caplog.text


def test_a_full_disk_costs_only_the_new_checkpoint(tmp_path, monkeypatch, caplog, undisturbed):
    vx.run(Mixer(), GRAPH, checkpoint=tmp_path, max_iter=2)
    before, save = set(tmp_path.iterdir()), checkpoint_writer.save

    def without_room_for_the_index(path, kind, *content):
        return (
            Path("/dev/full").write_bytes(b"x")
            if kind == "checkpoint"
            else save(path, kind, *content)
        )

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_writer, "save", without_room_for_the_index)
        checkpoints = vx.Checkpoints(tmp_path, resume=True, every=0)
        assert summary(vx.run(Mixer(), GRAPH, checkpoint=checkpoints)) == undisturbed
    assert caplog.text.count("no new checkpoint was saved: No space left on device") == 1
    assert set(tmp_path.iterdir()) == before
    assert summary(vx.run(Mixer(), GRAPH, checkpoint=tmp_path, resume=True)) == undisturbed


@pytest.mark.parametrize("value", [len, [1, {"a": object()}], np.array([None])])
def test_state_that_cannot_be_stored_is_refused_up_front(tmp_path, value):
    program = Mixer()
    program.extra = value
    with pytest.raises(vx.ProgramError, match=r"cannot store Mixer\.extra"):
        vx.run(program, GRAPH, checkpoint=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_plain_data_comes_back_as_it_was():
    values = {
        "numbers": [None, True, -(2**63), 2**80, float("-inf"), np.float32(0.1), np.bool_(True)],
        "nested": {(1, "é"): ([], b"\0", {2.5}), 3: deque([frozenset([1])], 4)},
        "arrays": [
            np.eye(2).T[::-1],
            np.zeros((0, 3), np.int8),
            np.array(2j),
            np.array(["a", "bc"]),
        ],
    }
    encoder = Encoder()
    packed = msgpack.packb(encoder.values(values, "test"))
    assert repr(Decoder(encoder.arrays.get).values(msgpack.unpackb(packed))) == repr(values)


def test_a_folder_serves_one_run_at_a_time(tmp_path):
    handle = os.open(tmp_path, os.O_RDONLY)
    fcntl.flock(handle, fcntl.LOCK_EX)
    with pytest.raises(vx.InputError, match="another run is using it"):
        vx.run(Mixer(), GRAPH, checkpoint=tmp_path)
    os.close(handle)
    (tmp_path / "file").touch()
    with pytest.raises(vx.InputError, match="not a folder"):
        vx.run(Mixer(), GRAPH, checkpoint=tmp_path / "file" / "below")
    with pytest.raises(vx.InputError, match="resume needs"):
        vx.run(Mixer(), GRAPH, resume=True)
