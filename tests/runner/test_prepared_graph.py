"""What a graph keeps from one run to the next, and supersteps that run back to back."""

import copy
import pickle
import signal

import graph_answers as answers
import numpy as np
import pytest
from graph_answers import GatheredPaths, shaped_graph
from vertexadmm.programs import BreadthFirstSearch, Components, PageRank, ShortestPaths

import vertexadmm as vx
from vertexadmm.engine.placement import topology
from vertexadmm.graph.checksums import checksum


def check(graph, **settings):
    for program in (ShortestPaths, GatheredPaths):
        found = vx.run(program(), graph, sources=[0], **settings)["distance"]
        assert np.array_equal(found, answers.distances(graph))
    ranks = vx.run(PageRank(tolerance=0), graph, iterations=3, **settings)["rank"]
    assert ranks == pytest.approx(answers.ranks(graph, 3))


@pytest.fixture
def calls(monkeypatch):
    """The names of the preparations that have been made."""
    made = []

    def record(holder, name):
        original = getattr(holder, name)
        monkeypatch.setattr(holder, name, lambda *given: (made.append(name), original(*given))[1])

    record(topology, "reversed_lists")
    record(topology.Topology, "_build")
    return made


@pytest.mark.parametrize("workers", [1, 2])
def test_a_second_run_prepares_nothing_until_the_graph_is_released(calls, workers):
    graph = shaped_graph("random")
    for is_fresh in (True, False, True):
        if is_fresh:
            graph.release()
        calls.clear()
        vx.run(PageRank(), graph, workers=workers)
        assert (
            sorted(calls)
            == ["_build"] * workers * is_fresh + ["reversed_lists"] * workers * is_fresh
        )


def test_a_symmetric_graph_is_never_transposed(calls):
    graph = shaped_graph("random", undirected=True)
    check(graph)
    check(vx.Graph(*graph.edge_ends(), 900, weights=graph.edge_data["weight"]))
    assert "reversed_lists" not in calls


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("shape", ["random", "grid"])
def test_changes_in_place_are_noticed(shape, undirected, tiny_chunks):
    graph, rng = shaped_graph(shape, undirected=undirected), np.random.default_rng(0)
    check(graph)
    rng.shuffle(graph.edge_data["weight"])  # which an undirected graph's two ways now differ in
    check(graph)
    graph.edge_data["weight"] = rng.integers(9, size=len(graph.targets)) * 1.0
    check(graph)
    graph.targets[:200] = rng.integers(900, size=200)
    check(graph)
    del graph.edge_data["weight"]
    unweighted = vx.run(GatheredPaths(), graph, sources=[0])["distance"]
    graph.edge_data["weight"] = np.ones(len(graph.targets))
    assert np.array_equal(unweighted, answers.distances(graph))


def test_a_bipartite_graph_seen_as_general_follows_its_weights():
    graph = vx.Graph.from_edges(["a", "b"], ["x", "x"], weights=[1, 2], bipartite=True)
    assert vx.run(ShortestPaths(), graph, sources=["a"])["distance"].tolist() == [0, 3, 1]
    vx.run(Components(), graph).graph.edge_data.clear()
    assert vx.run(ShortestPaths(), graph, sources=["a"])["distance"].tolist() == [0, 3, 1]
    graph.edge_data["weight"][1] = 5
    assert vx.run(ShortestPaths(), graph, sources=["a"])["distance"].tolist() == [0, 6, 1]


def test_every_bit_and_every_swap_changes_a_checksum():
    values, rng = np.arange(1001.0).view(np.uint32)[:-1], np.random.default_rng(0)
    sums = {checksum(values)}
    for place in [0, 2000, *rng.permutation(np.arange(1, 2000))[:300]]:
        changed = values.copy()
        changed[place] ^= 1 << int(rng.integers(32))
        sums.add(checksum(changed))
    sums.add(checksum(np.r_[values[2:4], values[:2], values[4:]]))
    assert len(sums) == 304


def test_changing_a_result_or_a_copy_leaves_the_graph_alone():
    graph = shaped_graph("random")
    size = len(pickle.dumps(graph))
    check(graph)
    vx.run(Components(), graph)._values["component"][:] = 0
    assert len(pickle.dumps(graph)) < 1.2 * size  # the ids are listed by now
    (other := copy.deepcopy(graph)).edge_data["weight"][:] = 1
    check(other)
    check(graph)


class Watched(BreadthFirstSearch):
    def between(self, run):
        pass


@pytest.mark.parametrize("limit", [None, 1, 2, 1500])
def test_native_rounds_leave_the_same_record_as_single_supersteps(limit):
    graph = shaped_graph("path", size=3000, undirected=True)
    native, single = (
        vx.run(kind(), graph, sources=[0], max_iter=limit) for kind in (BreadthFirstSearch, Watched)
    )
    for name in ("status", "iterations", "supersteps", "vertex_updates"):
        assert getattr(native, name) == getattr(single, name)
    assert np.array_equal(native["hops"], single["hops"])
    assert native._trace.samples == single._trace.samples


class Counts(vx.Program):
    count = vx.VertexField(int)

    def apply(self, v):
        self.count[v] += 1
        self.wake(v)


def test_endless_native_rounds_heed_the_time_limit_and_ctrl_c(tmp_path):
    graph = vx.Graph([0], [1])
    result = vx.run(Counts(), graph, time_limit=0.05)
    assert (result.status, result["count"].tolist()) == ("time_limit", [result.iterations] * 2)

    def interrupt(news):
        if news["iteration"] > 1:
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        vx.run(Counts(), graph, progress=interrupt, checkpoint=tmp_path)
    signal.signal(signal.SIGINT, handler)
    resumed = vx.run(Counts(), graph, time_limit=0, checkpoint=tmp_path, resume=True)
    assert resumed["count"][0] == resumed.iterations > 2


class Sums(vx.Program):
    total = vx.VertexField(float)
    visits_all = True

    def gather(self, v, edge, other):
        return self.weight[edge] * (1 + self.number[other])

    def apply(self, v, total):
        self.total[v] = 3 * self.total[v] + total


class Outward(Sums):
    gathers = "out"


class BothWays(Sums):
    gathers = "all"


class InAndOut(Sums):
    steps = (Sums, Outward)


class InAndAll(Sums):
    steps = (Sums, BothWays)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(("program", "inward_share"), [(InAndOut, 3), (InAndAll, 4)])
@pytest.mark.slow
def test_each_step_reads_the_weights_in_its_own_order(program, inward_share, workers):
    graph = shaped_graph("random")
    (sources, targets), weights = graph.edge_ends(), graph.edge_data["weight"]
    inward = np.bincount(targets, weights * (1 + sources), 900)
    outward = np.bincount(sources, weights * (1 + targets), 900)
    result = vx.run(program(), graph, iterations=1, workers=workers)
    assert np.array_equal(result["total"], inward_share * inward + outward)
