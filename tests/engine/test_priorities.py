"""Running vertices in order of a field."""

import json

import graph_answers as answers
import numpy as np
import pytest
from engine_cases import scattered
from graph_answers import SHAPES, GatheredPaths, shaped_graph
from launching import launch, needs_mpi, write_edges
from support import cli
from vertexadmm.programs import ShortestPaths

import vertexadmm as vx

both = pytest.mark.parametrize("program", [ShortestPaths, GatheredPaths])


def work_and_answer(result):
    return result.iterations, result.vertex_updates, result["distance"].tolist()


@both
@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_distances_are_dijkstras(program, shape, undirected, tiny_chunks):
    for seed in range(4):
        graph = shaped_graph(shape, seed, undirected=undirected)
        result = vx.run(program(), graph, sources=[0, 7], threads=1 + seed)
        assert result.status == "converged"
        assert np.array_equal(result["distance"], answers.distances(graph, (0, 7)))


@both
@pytest.mark.slow
def test_the_schedule_is_the_same_however_the_run_is_placed(program, tiny_chunks):
    graph = shaped_graph("grid", undirected=True)
    alone = work_and_answer(vx.run(program(), graph, sources=[0], threads=1))
    for settings in (
        {"threads": 3},
        {"workers": 2},
        {"workers": 3, "partitioner": scattered},
        {"compiled": False},
    ):
        assert work_and_answer(vx.run(program(), graph, sources=[0], **settings)) == alone


@both
def test_it_resumes_in_the_middle_of_a_bucket(program, tmp_path):
    graph = shaped_graph("grid", undirected=True)
    whole = vx.run(program(), graph, sources=[0])
    saving = {"sources": [0], "checkpoint": tmp_path, "resume": True}
    for limit, workers in [(5, 1), (17, 2), (18, 1), (30, 1)]:
        assert (
            vx.run(program(), graph, max_iter=limit, workers=workers, **saving).iterations == limit
        )
    assert work_and_answer(vx.run(program(), graph, **saving)) == work_and_answer(whole)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("heavy_share", [0, 0.02])
def test_a_vertex_runs_about_once_at_any_scale_of_weights(scale, heavy_share):
    rng, v = np.random.default_rng(0), np.arange(200 * 200).reshape(200, 200)
    ends = np.r_[v[:, :-1].flat, v[:-1].flat], np.r_[v[:, 1:].flat, v[1:].flat]
    weights = (
        scale * rng.random(len(ends[0])) * np.where(rng.random(len(ends[0])) < heavy_share, 1e9, 1)
    )
    graph = vx.Graph(*ends, weights=weights, undirected=True)
    result = vx.run(ShortestPaths(), graph, sources=[0])
    assert result.vertex_updates < 1.5 * v.size
    assert result.iterations < v.size / 10


class Widest(vx.Program):
    width = vx.VertexField(float)
    combine, priority = "max", "-width"

    def gather(self, v, edge, other):
        return min(self.width[other], self.weight[edge])

    def apply(self, v, best):
        best = np.inf if self.is_source[v] else best
        if best > self.width[v]:
            self.width[v] = best
            return 1


class UnorderedWidest(Widest):
    priority = None


@pytest.mark.slow
def test_highest_first():
    graph = shaped_graph("grid", size=10_000, undirected=True)
    ordered, plain = (vx.run(kind(), graph, sources=[0]) for kind in (Widest, UnorderedWidest))
    assert np.array_equal(ordered["width"], plain["width"])
    assert ordered.vertex_updates < plain.vertex_updates / 2


class Turns(vx.Program):
    key = vx.VertexField(float)
    turn = vx.VertexField(int, initial=-1)


class TakeTurn(Turns):
    priority = "key"

    def apply(self, v):
        self.turn[v] = self.iteration


class Idle(Turns):
    visits_all = True

    def apply(self, v):
        pass


class WithAnotherStep(Turns):
    steps = (TakeTurn, Idle)


@pytest.mark.parametrize("program", [TakeTurn, WithAnotherStep])
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.slow
def test_every_vertex_has_its_turn_in_order(program, compiled):
    keys = np.r_[np.nan, -np.inf, np.inf, np.random.default_rng(0).normal(size=400)]
    turns = vx.run(program(key=keys), vx.Graph([], [], 403), compiled=compiled, max_iter=60)["turn"]
    assert turns[:2].tolist() == [0, 0] and turns[2] > turns[3:].max() > 3
    assert (np.diff(turns[1:][np.argsort(keys[1:])]) >= 0).all()


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("width", [0, 2.5])
def test_buckets_of_a_fixed_width(width, compiled):
    keys = np.random.default_rng(0).permutation(np.arange(300) // 3)
    program = type("Fixed", (TakeTurn,), {"bucket_width": width})(key=keys)
    turns = vx.run(program, vx.Graph([], [], 300), compiled=compiled)["turn"]
    assert turns.tolist() == (keys // (int(width) + 1)).tolist()


class Hasten(Turns):
    visits_all = True

    def apply(self, v):
        if self.iteration == 0 and self.key[v] == 3:
            self.key[v] = -1


class Exactly(TakeTurn):
    bucket_width = 0

    def apply(self, v):
        self.turn[v] = self.iteration
        self.wake(v, self.iteration == 0)


@pytest.mark.parametrize(("other", "turns"), [(Idle, [1, 2, 3, 4]), (Hasten, [1, 2, 3, 1])])
def test_another_step_may_change_the_keys_of_those_that_wait(other, turns):
    program = type("Two", (Turns,), {"steps": (Exactly, other)})(key=np.arange(4))
    assert vx.run(program, vx.Graph([], [], 4), iterations=5)["turn"].tolist() == turns


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"priority": "kye"}, "must name a field or a signal .* not 'kye'"),
        ({"priority": "pair", "pair": vx.VertexField(shape=2)}, "one number for each"),
        ({"visits_all": True}, "none has priority"),
        ({"bucket_width": -1}, "bucket_width must be a finite number, 0 or more, not -1"),
        ({"bucket_width": "wide"}, "bucket_width must be"),
    ],
)
def test_a_bad_priority_is_refused(declared, message):
    with pytest.raises(vx.ProgramError, match=message):
        vx.run(type("Bad", (TakeTurn,), declared)(), vx.Graph([0], [1]))


class OwnNames(vx.Program):
    priority = vx.VertexField(int)
    iteration = 7

    def apply(self, v):
        self.priority[v] = self.iteration


def test_a_program_may_use_these_names_for_itself():
    assert vx.run(OwnNames(), vx.Graph([0], [1]))["priority"].tolist() == [7, 7]


@needs_mpi
@pytest.mark.slow
def test_ranks_keep_the_schedule(tmp_path):
    words = ["run", "sssp", write_edges(tmp_path, shaped_graph("grid")), "--source=7", "--json"]
    spread = json.loads(launch(*words, "--out", tmp_path / "spread", ranks=3).stdout)
    alone = json.loads(cli(*words, "--out", tmp_path / "alone").stdout)
    assert spread["vertex_updates"] == alone["vertex_updates"]
    assert (tmp_path / "spread").read_text() == (tmp_path / "alone").read_text()
