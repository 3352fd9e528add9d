"""Threads give the answers of independent code, and the same bytes every time."""

import threading

import graph_answers as answers
import numpy as np
import pytest
from cluster_programs import chain_problem
from graph_answers import SHAPES, shaped_graph
from support import slow
from vertexadmm.programs import BreadthFirstSearch, Clustering, Components, PageRank, ShortestPaths

import vertexadmm as vx
from vertexadmm.admm import HingeProblem, solve
from vertexadmm.resources import share_of_cores

pytestmark = pytest.mark.usefixtures("tiny_chunks")


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("threads", [slow(1), slow(2), 7])
def test_the_built_in_programs(shape, undirected, threads):
    graph = shaped_graph(shape, threads, undirected=undirected)

    def run(program, **settings):
        result = vx.run(program, graph, threads=threads, **settings)
        assert (result.status, result.threads) == ("converged", threads)
        return result

    assert run(PageRank(tolerance=0), iterations=5)["rank"] == pytest.approx(
        answers.ranks(graph, 5)
    )
    hops = run(BreadthFirstSearch(), sources=[0])["hops"]
    assert np.array_equal(
        np.where(hops < 2**62, hops, np.inf), answers.distances(graph, unweighted=True)
    )
    assert np.array_equal(run(ShortestPaths(), sources=[0])["distance"], answers.distances(graph))
    assert np.array_equal(run(Components())["component"], answers.components(graph))
    assert run(Clustering())["coefficient"] == pytest.approx(answers.clustering(graph))


@pytest.mark.parametrize("undirected", [False, True])
def test_workers_with_threads_gather_on_a_cut_by_target(undirected):
    graph = shaped_graph("random", undirected=undirected)
    result = vx.run(PageRank(tolerance=0), graph, iterations=5, workers=2, threads=3)
    assert result["rank"] == pytest.approx(answers.ranks(graph, 5))
    assert (result.workers, result.threads) == (2, 3)
    # One message of 16 bytes for each mirror, after init and after each iteration: no totals.
    assert result.bytes_sent == round(6 * 16 * 900 * (result.replication_factor - 1))


class Spills(vx.Program):
    water = vx.VertexField(float)
    peak = vx.VertexField(int)
    inflow = vx.Signal(float)
    highest = vx.Signal(np.int16, combine="max", beside=water)
    moved = vx.Aggregator()

    def apply(self, v):
        self.water[v] = 0.5 * self.water[v] + self.inflow[v]
        self.peak[v] = self.highest[v]
        self.moved.add(self.water[v])

    def scatter(self, v, edge, other, outcome):
        self.inflow.send(other, self.water[v] / self.out_degree[v])
        self.highest.send(other, -self.number[v])

    def between(self, run):
        run.report["moved"] = run.totals["moved"]


def test_sums_of_floats_repeat_to_the_bit():
    graph, water = shaped_graph("hubs", size=9000), np.random.default_rng(0).random(9000)
    results = [vx.run(Spills(water=water), graph, iterations=2, threads=4) for _ in range(20)]
    assert len({(r["water"].tobytes(), r.report["moved"]) for r in results}) == 1

    (sources, targets), held = graph.edge_ends(), water / 2
    inflow = np.bincount(targets, held[sources] / np.bincount(sources)[sources], 9000)
    peak = np.full(9000, -(2**15))
    np.maximum.at(peak, targets, -sources)
    reached = np.unique(targets)
    assert results[0]["water"][reached] == pytest.approx((held / 2 + inflow)[reached])
    assert np.array_equal(results[0]["peak"][reached], peak[reached])


def test_without_sent_sums_the_number_of_threads_changes_no_bit():
    graph = shaped_graph("hubs")
    results = [vx.run(PageRank(), graph, threads=threads) for threads in (1, 2, 5)]
    assert len({(r["rank"].tobytes(), r.report["change"]) for r in results}) == 1


@pytest.mark.slow
def test_admm_on_threads():
    rng, problem = np.random.default_rng(0), HingeProblem(300)
    targets = rng.random(300)
    for sign in (1, -1):
        problem.add("squared_hinge", np.arange(300)[:, None], [sign], -sign * targets)
    pairs = np.c_[np.arange(299), np.arange(1, 300)]
    for sign in (1, -1):
        problem.add("squared_hinge", pairs, [sign, -sign], 0.0)
    differences = np.diff(np.eye(300), axis=0)
    exact = np.linalg.solve(np.eye(300) + differences.T @ differences, targets)
    solution = solve(problem, tol=1e-7, threads=3)
    assert (solution.status, solution.threads) == ("converged", 3)
    assert solution.values == pytest.approx(exact, abs=1e-3)
    assert solve(chain_problem(), threads=3).values == pytest.approx([0.72, 0.36], abs=1e-3)


class Fails(vx.Program):
    def apply(self, v):
        if self.number[v] == 500:
            raise ValueError("the first")
        if self.number[v] > 500:
            raise ValueError("a later one")


def test_the_first_error_is_raised_and_no_thread_is_left():
    graph, before = vx.Graph([], [], 5000), threading.active_count()
    for _ in range(20):
        with pytest.raises(vx.WorkerError, match=r"test_threads\.py:\d+: .* the first"):
            vx.run(Fails(), graph, threads=4)
    assert threading.active_count() == before


@pytest.mark.parametrize("threads", [0, -1, 1.5, 10**6])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(vx.InputError, match="threads must be between 1 and 512"):
        vx.run(PageRank(), shaped_graph("path"), threads=threads)


def test_a_rank_gets_its_share_of_the_cores(monkeypatch):
    everything, halves = set(range(8)), [{0, 1, 2, 3}, {4, 5, 6, 7}]
    monkeypatch.setattr("vertexadmm.resources.usable_threads", lambda: 8)
    assert [share_of_cores(everything, [everything] * n) for n in (1, 2, 3, 9)] == [8, 4, 2, 1]
    monkeypatch.setattr("vertexadmm.resources.usable_threads", lambda: 4)
    assert share_of_cores(halves[0], halves) == 4
    assert share_of_cores(halves[0], halves * 2) == 2


def test_by_default_only_admm_gets_workers(monkeypatch):
    monkeypatch.setattr("vertexadmm.runner.placement._EDGES_PER_WORKER", 1)
    monkeypatch.setattr("vertexadmm.runner.placement.usable_cores", lambda: 2)
    assert vx.run(PageRank(), shaped_graph("random")).workers == 1
    assert [solve(chain_problem(), threads=threads).workers for threads in (None, 2)] == [2, 1]
