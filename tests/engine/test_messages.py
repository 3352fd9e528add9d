"""Messages to any vertex, array parameters, and aggregators that are keyed or have a shape."""

import inspect

import numpy as np
import pytest
from graph_answers import shaped_graph
from support import slow

import vertexadmm as vx

GRAPH = shaped_graph("hubs", size=300)
SIZE = GRAPH.sizes[0]
WAYS = [{}, {"compiled": False}, slow({"workers": 3}), slow({"workers": 3, "compiled": False})]
ways = pytest.mark.parametrize("settings", WAYS, ids=str)


def line_of(method, text):
    lines, first = inspect.getsourcelines(method)
    return f"{__file__}:{first + next(k for k, line in enumerate(lines) if text in line)}:"


class Jumps(vx.Program):
    """Pointer jumping: ask the parent for its parent, until that is the root."""

    parent = vx.VertexField("vertex")
    askers = vx.Messages(int)
    answer = vx.Messages(int, combine="max")

    def apply(self, v):
        if self.iteration == 0 or self.answer[v] not in (-(2**63), self.parent[v]):
            self.parent[v] = self.answer[v] if self.iteration else self.parent[v]
            self.askers.send(self.parent[v], self.number[v])
        for asker in self.askers[v]:
            self.answer.send(asker, self.parent[v])


def scrambled_path():
    order = np.random.default_rng(0).permutation(SIZE)
    parents = np.empty(SIZE, int)
    parents[order] = np.r_[order[0], order[:-1]]
    return parents, order[0]


@ways
def test_pointer_jumping_finds_a_root_in_logarithmic_time(settings):
    parents, root = scrambled_path()
    result = vx.run(Jumps(parent=parents), GRAPH, **settings)
    assert result["parent"].tolist() == [root] * SIZE
    assert result.iterations < 30


def test_messages_under_way_are_in_a_checkpoint(tmp_path):
    parents, root = scrambled_path()
    for stop in (3, 4):
        vx.run(Jumps(parent=parents), GRAPH, max_iter=stop, checkpoint=tmp_path / str(stop))
        resumed = vx.run(
            Jumps(parent=parents),
            GRAPH,
            checkpoint=tmp_path / str(stop),
            resume=True,
            compiled=stop == 3,
        )
        assert resumed["parent"].tolist() == [root] * SIZE


class Mailed(vx.Program):
    sums = vx.Messages(float, combine="sum", size=2)
    least = vx.Messages(float, combine="min", size=2)
    best = vx.Messages(int, combine="argmax", size=2)
    rows = vx.Messages(float, size=2)
    heard = vx.VertexField(float, shape=6)
    inbox = vx.ListField(float)
    pair = vx.VertexField(width=2)


class Send(Mailed):
    def apply(self, v):
        self.pair[v] = self.number[v]

    def scatter(self, v, edge, other, outcome):
        to, weight = self.number[other] % 7, self.weight[edge]
        self.sums.send(to, self.pair[v] * weight)
        self.least.send(to, np.array([weight, -weight]))
        self.best.send(to, (int(weight) % 3, self.number[v]))
        self.rows.send(to, (weight, self.number[v]))


class Read(Mailed):
    def apply(self, v):
        for k in range(2):
            self.heard[v][k] = self.sums[v][k]
            self.heard[v][2 + k] = self.least[v][k]
            self.heard[v][4 + k] = self.best[v][k]
        self.inbox[v] = self.rows[v].ravel()


class Exchange(Mailed):
    steps = (Send, Read)


def check_exchange(**settings):
    result = vx.run(Exchange(), GRAPH, **settings)
    (sources, targets), weights = GRAPH.edge_ends(), GRAPH.edge_data["weight"]
    assert result.vertex_updates == SIZE + 7
    for v in range(7):
        sent = targets % 7 == v
        own, senders = weights[sent], sources[sent]
        expected = [
            own @ senders,
            own @ senders,
            own.min(),
            -own.max(),
            *max(zip(own % 3, senders, strict=True)),
        ]
        assert result["heard"][v].tolist() == expected
        assert (
            result["inbox"][v].tolist() == np.ravel(sorted(zip(own, senders, strict=True))).tolist()
        )


@ways
def test_tuples_and_vectors_arrive_combined_or_whole(settings):
    check_exchange(**settings)


@pytest.mark.slow
def test_threads_deliver_the_same(tiny_chunks):
    check_exchange(threads=3)


class Box(vx.Program):
    box = vx.Messages(int, combine="sum")
    got = vx.VertexField(int)
    highest = vx.Aggregator("max", keyed=True)
    visits_all = True


class Post(Box):
    def apply(self, v):
        self.box.send(0, 1)
        self.highest.add(0, self.number[v] if self.number[v] else np.nan)


class Open(Box):
    def apply(self, v):
        self.got[v] = self.box[v]


class PostTwice(Box):
    steps = (Post, type("Again", (Post,), {}), Open)

    def between(self, run):
        run.notes.update(run.totals)


@pytest.mark.parametrize("compiled", [slow(True), False])
def test_an_inbox_waits_for_a_step_that_reads_it(compiled):
    result = vx.run(PostTwice(), GRAPH, iterations=1, compiled=compiled)
    assert result["got"][0] == 2 * SIZE
    assert result.notes["highest"][1].tolist() == [SIZE - 1]


class Stray(vx.Program):
    to = vx.Parameter(0)
    size = vx.Parameter(1)
    inbox = vx.Messages(int, limit=100)
    total = vx.Messages(int, combine="sum")
    is_summed = vx.Parameter(False)

    def apply(self, v):
        if self.is_summed:
            self.total.send(self.to, self.size)
        else:
            self.inbox.send(self.to, self.size)


@ways
@pytest.mark.parametrize(
    ("values", "call", "cause"),
    [
        ({"to": SIZE}, "inbox.send", "a vertex that does not exist"),
        ({"to": -1}, "inbox.send", "a vertex that does not exist"),
        ({"to": 5}, "inbox.send", "inbox of vertex number 5 is past its limit of 100 messages"),
        ({"is_summed": True, "size": 2**60}, "total.send", "outgrew 64 bits"),
    ],
)
def test_a_message_that_cannot_be_delivered_names_its_line(settings, values, call, cause):
    with pytest.raises(vx.WorkerError, match=cause) as caught:
        vx.run(Stray(**values), GRAPH, max_iter=2, **settings)
    assert line_of(Stray.apply, call) in str(caught.value)


def test_sending_without_end_is_an_error(monkeypatch):
    class Flood(vx.Program):
        total = vx.Messages(int, combine="sum")

        def apply(self, v):
            while True:
                self.total.send(0, 1)

    monkeypatch.setattr("vertexadmm.engine.runtime.state.memory_bytes", lambda: 10**7)
    with pytest.raises(vx.WorkerError, match="more memory than there is") as caught:
        vx.run(Flood(), GRAPH)
    assert line_of(Flood.apply, "total.send") in str(caught.value)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("apply", "cause"),
    [
        (lambda self, v: self.pairs.send(v, (1, 2)), "goes by an integer such as self.number"),
        (lambda self, v: self.pairs.send(0, (1, 2, 3)), r"takes values of shape \(2,\)"),
        (lambda self, v: self.counts.add(1.0), r"write self.counts.add\(key, value\)"),
        (lambda self, v: self.random(3) > 0, r"write self.random\(v\)"),
    ],
)
def test_a_wrong_call_says_how_to_write_it(apply, cause, compiled):
    members = {"pairs": vx.Messages(size=2), "counts": vx.Aggregator(keyed=True), "apply": apply}
    with pytest.raises(vx.ProgramError, match=cause):
        vx.run(type("Wrong", (vx.Program,), members)(), GRAPH, compiled=compiled)


class Sides(vx.Program):
    received = vx.VertexField(int, side="right")
    votes = vx.Messages(int, combine="sum", side="right")


class Vote(Sides):
    side = "left"

    def apply(self, v):
        self.votes.send(self.number[v] % 2, 1)


class Tally(Sides):
    side = "right"

    def apply(self, v):
        self.received[v] += self.votes[v]


class Election(Sides):
    steps = (Vote, Tally)


@ways
def test_messages_cross_a_bipartite_graph(settings):
    graph = vx.Graph(np.arange(9), np.full(9, 2), (9, 3))
    assert vx.run(Election(), graph, **settings)["received"].tolist() == [5, 4, 0]


class Means(vx.Program):
    """Lloyd's k-means."""

    point = vx.VertexField(float, shape=2)
    centres = vx.Parameter(np.zeros((0, 2)))
    members = vx.Aggregator(keyed=True, shape=3)
    moments = vx.Aggregator(shape=(2, 2))
    highest = vx.Aggregator("max", keyed=True)
    scales = np.array([1.0, 2.0])
    visits_all = True

    def apply(self, v):
        x, y = self.point[v]
        distances = (self.centres[:, 0] - x) ** 2 + (self.centres[:, 1] - y) ** 2
        self.members.add(np.argmin(distances), (x, y, 1))
        self.moments.add(np.outer(self.point[v], self.scales).T)
        self.highest.add((self.number[v] % 3 - 1) << 40, x)

    def between(self, run):
        keys, sums = run.totals["members"]
        self.centres[keys] = sums[:, :2] / sums[:, 2:]
        run.notes.update(run.totals, centres=self.centres)


POINTS = np.random.default_rng(1).random((SIZE, 2))


def check_means(**settings):
    from scipy.cluster.vq import kmeans2

    program = Means(point=POINTS, centres=POINTS[:4].copy())
    notes = vx.run(program, GRAPH, iterations=5, **settings).notes
    assert program.centres.tolist() == POINTS[:4].tolist()
    assert notes["centres"] == pytest.approx(kmeans2(POINTS, POINTS[:4], 5, minit="matrix")[0])
    assert notes["moments"] == pytest.approx(np.outer([1, 2], POINTS.sum(axis=0)))
    assert notes["highest"][0].tolist() == [-(1 << 40), 0, 1 << 40]
    assert notes["highest"][1].tolist() == [POINTS[k::3, 0].max() for k in range(3)]


@ways
def test_k_means_by_an_array_parameter_and_a_keyed_aggregator(settings):
    check_means(**settings)


def test_k_means_resumes(tmp_path):
    vx.run(Means(point=POINTS, centres=POINTS[:4]), GRAPH, iterations=2, checkpoint=tmp_path)
    check_means(checkpoint=tmp_path, resume=True)


@pytest.mark.slow
def test_k_means_on_threads(tiny_chunks):
    check_means(threads=3)


def test_an_array_parameter_keeps_its_kind():
    with pytest.raises(vx.ProgramError, match="2-dimensional array of float64, not"):
        Means(centres=[1, 2])
    counts = type("Counts", (vx.Program,), {"counts": vx.Parameter(np.zeros(1, int))})
    with pytest.raises(vx.ProgramError, match="cannot store the values"):
        counts(counts=[0.5])


class Countdown(vx.Program):
    left = vx.VertexField(int)
    ticks = vx.Aggregator("sum")
    until_asleep = True

    def apply(self, v):
        self.left[v] -= 1
        self.ticks.add(1)
        self.wake(v, self.left[v] > 0)

    def between(self, run):
        run.notes.setdefault("calls", []).append((run.iteration, run.totals["ticks"]))


@ways
def test_a_step_repeats_until_all_sleep_with_no_call_of_the_hook(settings, tmp_path):
    program, settings = Countdown(left=np.arange(1, SIZE + 1)), {**settings, "checkpoint": tmp_path}
    assert vx.run(program, GRAPH, max_iter=50, **settings).status == "iteration_limit"
    result = vx.run(program, GRAPH, resume=True, **settings)
    assert result.notes["calls"] == [(0, 0), (SIZE, SIZE * (SIZE + 1) / 2)]
    assert result.status == "converged" and not result["left"].any()
