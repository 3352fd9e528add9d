"""The programming model, compiled and not, on one worker and on several."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from engine_cases import Biases, Flood, random_edges, scattered

import vertexadmm as vx

pytestmark = pytest.mark.usefixtures("tiny_chunks")
CUT = {"workers": 3, "partitioner": scattered}
modes = pytest.mark.parametrize(
    "mode",
    [{"threads": 3}, CUT, {"compiled": False}, {"compiled": False, **CUT}],
    ids=["compiled", "compiled and cut", "python", "python and cut"],
)
SOURCES, TARGETS, SIZE = random_edges(9, 60, 150)
GRAPH = vx.Graph(SOURCES, TARGETS, SIZE, weights=np.arange(150) % 7)


def incoming(v):
    return np.flatnonzero(v == TARGETS)


class Vectors(vx.Program):
    position = vx.VertexField(shape=2)
    outer = vx.VertexField(np.float32, shape=(2, 2), initial=np.eye(2))
    offset = vx.EdgeField(shape=2)
    empty = (np.zeros(2), 0)

    def gather(self, v, edge, other):
        return self.position[other], 1

    def apply(self, v, total):
        self.position[v] = total[0] / max(total[1], 1)
        self.outer[v][0, 1] = total[1]
        return self.position[v] * 2

    def scatter(self, v, edge, other, doubled):
        self.offset[edge] = doubled - self.position[other]


@modes
@pytest.mark.slow
def test_arrays_as_fields_totals_and_outcomes(mode):
    start = np.random.default_rng(0).random((SIZE, 2))
    result = vx.run(Vectors(position=start), GRAPH, **mode)
    counts = np.bincount(TARGETS, minlength=SIZE)
    means = np.array([start[SOURCES[incoming(v)]].sum(0) / max(counts[v], 1) for v in range(SIZE)])
    assert result["position"] == pytest.approx(means)
    assert result["offset"] == pytest.approx(2 * means[SOURCES] - means[TARGETS])
    assert result["outer"].tolist() == [[[1, count], [0, 1]] for count in counts]


class Heaviest(vx.Program):
    neighbour = vx.VertexField("vertex")
    empty = (-1.0, -1)

    def gather(self, v, edge, other):
        return self.weight[edge], self.number[other]

    def combine(self, a, b):
        return a if a > b else b

    def apply(self, v, best):
        self.neighbour[v] = best[1]


@modes
def test_a_combiner_of_ones_own(mode):
    expected = [
        max([(e % 7, SOURCES[e]) for e in incoming(v)] or [(0, None)])[1] for v in range(SIZE)
    ]
    result = vx.run(Heaviest(), GRAPH, **mode)
    assert result["neighbour"].tolist() == result.to_frame()["neighbour"].to_list() == expected


class TwoHops(vx.Program):
    """Keeps the weights around a vertex in a list, and then counts its neighbours' lists."""

    weights = vx.ListField(float)
    second_hand = vx.VertexField(int)
    combine, visits_all = "list", True

    def gather(self, v, edge, other):
        return self.weight[edge], len(self.weights[other])

    def apply(self, v, pairs):
        before = self.weights[v]
        self.weights[v] = pairs[:, 0]
        self.second_hand[v] = pairs[:, 1].sum() + 1000 * len(before)


@modes
def test_lists_arrive_sorted_and_reach_the_mirrors(mode):
    result = vx.run(TwoHops(), GRAPH, iterations=2, **mode)
    counts = Counter(TARGETS.tolist())
    assert (result.status, result.iterations) == ("converged", 2)
    assert [w.tolist() for w in result["weights"]] == [sorted(incoming(v) % 7) for v in range(SIZE)]
    assert result["second_hand"].tolist() == [
        sum(counts[u] for u in SOURCES[incoming(v)]) + 1000 * counts[v] for v in range(SIZE)
    ]


@pytest.mark.slow
def test_lists_longer_than_a_mailbox_arrive_whole():
    size = 700_000  # an eighth of them, at 16 bytes each, is over a megabyte
    graph = vx.Graph(np.arange(size), np.zeros(size, int), weights=np.arange(size))
    result = vx.run(TwoHops(), graph, iterations=1, workers=8, partitioner=scattered)
    assert np.array_equal(result["weights"][0], np.arange(size))


class Tokens(vx.Program):
    """Counts the walks of each length from the sources."""

    arrivals = vx.VertexField(int)
    tokens = vx.Signal(int)
    first = True

    def apply(self, v):
        self.arrivals[v] = self.arrivals[v] * 1000 + self.tokens[v]
        return self.tokens[v] + self.first

    def scatter(self, v, edge, other, count):
        if other != v:
            self.tokens.send(other, count)

    def between(self, run):
        self.first = run.iteration == 0


@modes
def test_signals_are_seen_once_and_only_sources_start(mode):
    matrix = np.zeros((SIZE, SIZE), int)
    np.add.at(matrix, (TARGETS, SOURCES), SOURCES != TARGETS)
    one = matrix[:, [0, 3]].sum(axis=1)
    two = matrix @ one
    result = vx.run(Tokens(), GRAPH, sources=[0, 3], iterations=3, **mode)
    assert np.array_equal(result["arrivals"], np.where(two > 0, one * 1000 + two, one))
    assert result.vertex_updates == 2 + np.count_nonzero(one) + np.count_nonzero(two)


class Facts(vx.Program):
    facts = vx.VertexField(int, shape=6)
    gathers, scatters = "all", "none"

    def gather(self, v, edge, other):
        return 1, self.degree[other]

    def apply(self, v, total):
        degrees = self.in_degree[v], self.out_degree[v], self.degree[v]
        self.facts[v] = np.array(
            [degrees[0], degrees[1], degrees[2], total[0], total[1], self.vertex_count]
        )
        return True


@modes
def test_what_the_graph_tells_a_program(mode):
    edges = ["a", "a", "b"], ["b", "c", "c"]
    directed = vx.run(Facts(), vx.Graph.from_edges(*edges, vertices=list("abcd")), **mode)
    assert directed["facts"].tolist() == [
        [0, 2, 2, 2, 4, 4],
        [1, 1, 2, 2, 4, 4],
        [2, 0, 2, 2, 4, 4],
        [0, 0, 0, 0, 0, 4],
    ]
    assert directed.iterations == 1
    undirected = vx.run(Facts(), vx.Graph.from_edges(*edges, undirected=True), **mode)
    assert undirected["facts"].tolist() == [[2, 2, 2, 2, 4, 3]] * 3


@pytest.mark.parametrize("placement", [{}, CUT])
def test_python_runs_the_other_programs_alike(placement):
    bipartite = vx.Graph(SOURCES, TARGETS, (SIZE, SIZE))
    for program, graph, name in [
        (Flood(is_source={0: True}), GRAPH, "uses"),
        (Biases(rating=np.arange(150)), bipartite, "right_mean"),
    ]:
        compiled, plain = (
            vx.run(program, graph),
            vx.run(program, graph, compiled=False, **placement),
        )
        assert plain[name] == pytest.approx(compiled[name])
        assert plain.vertex_updates == compiled.vertex_updates


class Talks(vx.Program):
    value = vx.VertexField()

    def gather(self, v, edge, other):
        print(edge, self.value[other])
        return 0

    def apply(self, v, total):
        pass


def test_print_works_uncompiled_and_says_so_otherwise(capsys):
    graph = vx.Graph.from_edges(["ada", "bo"], ["bo", "ada"])
    vx.run(Talks(value={"ada": 2}), graph, compiled=False)
    assert sorted(capsys.readouterr().out.splitlines()) == [
        "edge from vertex ada to vertex bo 2.0",
        "edge from vertex bo to vertex ada 0.0",
    ]
    with pytest.raises(vx.ProgramError, match=r"cannot print.*compiled=False"):
        vx.run(Talks(), graph)


class Overruns(vx.Program):
    pair = vx.VertexField(shape=2)
    place = 2

    def apply(self, v):
        self.pair[v][self.place] = 1


def test_an_index_out_of_range_is_an_error_and_no_crash():
    assert vx.run(Overruns(place=1), GRAPH)["pair"][0].tolist() == [0, 1]
    with pytest.raises(vx.WorkerError, match="IndexError"):
        vx.run(Overruns(), GRAPH)


def test_results_come_under_the_users_ids():
    graph = vx.Graph.from_edges(["007", "NA"], ["NA", "7"], undirected=True)
    result = vx.run(Flood(is_source={"007": True}, uses=[10, 20]), graph)
    assert dict(zip(result.ids(), result["hops"], strict=True)) == {"007": 0, "NA": 1, "7": 2}
    assert result.to_frame().columns == ["id", "hops", "is_source"]
    assert result.to_frame("edges").rows() == [
        ("007", "NA", 11),
        ("NA", "7", 21),
        ("NA", "007", 11),
        ("7", "NA", 21),
    ]


def test_several_workers_from_the_interactive_prompt():
    typed = """
import vertexadmm as vx
def twice(x): return 2 * x

class Double(vx.Program):
    value = vx.VertexField()
    def apply(self, v): self.value[v] = twice(self.number[v])
    def between(self, run): run.report["seen"] = twice(run.iteration)

result = vx.run(Double(), vx.Graph([0, 2], [1, 3]), workers=2)
print(result["value"], result.report)
def twice(x): return 3 * x

print(vx.run(Double(), vx.Graph([0, 2], [1, 3]), workers=2)["value"])
print(vx.run(Double(), vx.Graph([0, 2], [1, 3]), workers=2, compiled=False)["value"])
"""
    process = subprocess.run(
        [sys.executable, "-i", "-q"], input=typed, capture_output=True, text=True
    )
    assert process.stdout.splitlines() == ["[0. 2. 4. 6.] {'seen': 2}", *["[0. 3. 6. 9.]"] * 2]


class PassesThrough(Tokens):
    def apply(self, v):
        return super().apply(v)

    def scatter(self, v, edge, other, count):
        Tokens.scatter(self, v, edge, other, count)


def test_a_parents_methods_count_as_ones_own():
    settings = {"sources": [0, 3], "iterations": 3, "compiled": False}
    inherited = vx.run(PassesThrough(), GRAPH, **settings, **CUT)
    assert np.array_equal(inherited["arrivals"], vx.run(Tokens(), GRAPH, **settings)["arrivals"])
    with pytest.raises(vx.ProgramError, match=r"write Base\.method"):
        vx.run(PassesThrough(), GRAPH)


class Corners(vx.Program):
    """Where plain Python, numpy and compiled code would each go their own way."""

    small = vx.VertexField(np.float32)
    count = vx.VertexField(int)
    least = vx.VertexField()
    last = vx.VertexField("vertex")
    writer = vx.EdgeField(int)
    zero, combine, scatters = 0.0, "min", "all"

    def __init__(self):
        self.small = np.full(SIZE, 0.1)

    def gather(self, v, edge, other):
        return self.weight[edge] if self.weight[edge] > 5 else 9, -self.number[other]

    def apply(self, v, total):
        self.count[v] = (self.small[v] > 0.1) + (1 / self.zero > 5) + (self.degree[v] >= 0)
        self.least[v], self.last[v] = total[0], -total[1]

    def scatter(self, v, edge, other, outcome):
        self.writer[edge] = self.number[v]
        if self.count[v] > 3:
            return True


@modes
def test_corners_of_the_model_agree_in_every_mode(mode):
    result = vx.run(Corners(), GRAPH, **mode)
    assert result["count"].tolist() == [3] * SIZE
    least = [
        min((6 if e % 7 == 6 else 9 for e in incoming(v)), default=np.inf) for v in range(SIZE)
    ]
    assert result["least"].tolist() == least
    assert result["last"].tolist() == [max(SOURCES[incoming(v)], default=None) for v in range(SIZE)]
    assert np.array_equal(result["writer"], TARGETS)


class Counts(vx.Program):
    seen = 0

    def apply(self, v):
        self.seen += 1


@pytest.mark.parametrize("compiled", [True, False])
def test_a_method_cannot_assign_to_self(compiled):
    with pytest.raises(vx.ProgramError, match="cannot assign to self"):
        vx.run(Counts(), GRAPH, compiled=compiled)
