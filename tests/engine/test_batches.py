"""Batch steps, ragged fields, and what a hook can send to the caller."""

import math

import numpy as np
import pytest

import vertexadmm as vx
from vertexadmm.extend import chunk_of, kernel


def random_graph(vertices):
    rng = np.random.default_rng(1)
    sizes = np.broadcast_to(vertices, 2)
    return vx.Graph(rng.integers(sizes[0], size=90), rng.integers(sizes[1], size=90), vertices)


class Reach(vx.Program):
    hops = vx.VertexField(int, initial=-1)
    level = 0

    def batch(self, shard):
        hops, awake = shard["hops"], shard.awake()
        fresh = awake[hops[awake] < 0]
        hops[fresh] = self.level
        shard.skipped = len(awake) - len(fresh)
        shard.spread("hops")
        sources, targets = shard.edges()
        shard.wake(targets[hops[sources] == self.level])
        self.level += 1


@pytest.mark.parametrize("workers", [1, 3])
def test_a_batch_step_follows_the_frontier(workers):
    from scipy.sparse import coo_array, csgraph

    graph = random_graph(50)
    matrix = coo_array((np.ones(90), graph.edge_ends()), shape=(50, 50)).tocsr()
    hops = csgraph.shortest_path(matrix, unweighted=True, indices=3)
    result = vx.run(Reach(), graph, sources=[3], workers=workers, partitioner="random")
    assert result["hops"].tolist() == np.where(np.isinf(hops), -1, hops).tolist()
    assert result.vertex_updates == np.isfinite(hops).sum() > 10


class Runs(vx.Program):
    side, visits_all = "right", True
    size = vx.VertexField(int, side="right")
    items = vx.RaggedField(size)
    width = vx.EdgeField(int, initial=2)
    pair = vx.RaggedField(width)

    def batch(self, shard):
        owners = np.repeat(np.arange(len(shard["size"])), shard["size"])
        own, items = owners < shard.masters(), shard["items"]
        _, targets = shard.edges()
        items[~own] = 0
        items += np.bincount(targets, minlength=len(shard["size"]))[owners]
        shard.collect("items")
        shard.spread("items")
        sums = np.bincount(owners, items, len(shard["size"]))
        shard["pair"].reshape(-1, 2)[:] = np.c_[sums, shard.numbers()][targets]
        self.sums = shard.total(np.array([items[own].sum(), own.sum()]))
        self.masters = sum(shard.share(shard.masters()))

    def between(self, run):
        if run.step:
            run.publish({"sum": self.sums[0]})
            run.publish({"masters": self.masters})
            run.notes["sums"] = self.sums
            run.stop()


@pytest.mark.parametrize("workers", [1, 3])
def test_ragged_fields_travel_between_masters_and_mirrors(workers):
    graph, sizes, heard = random_graph((20, 30)), np.arange(30) % 4, []
    first = np.arange(sizes.sum(), dtype=float)
    result = vx.run(Runs(size=sizes, items=first), graph, workers=workers, listener=heard.append)
    targets, owners = graph.edge_ends()[1], np.repeat(np.arange(30), sizes)
    expected = first + np.bincount(targets, minlength=30)[owners]
    assert result["items"].tolist() == expected.tolist()
    pairs = np.c_[np.bincount(owners, expected, 30)[targets], targets]
    assert result["pair"].tolist() == pairs.ravel().tolist()
    assert result.notes["sums"].tolist() == [expected.sum(), len(first)]
    assert heard == [{"sum": expected.sum()}, {"masters": 30}]
    assert result.to_frame("right").columns == ["id", "size"]


def test_misuse_is_refused():
    class Both(Reach):
        def apply(self, v):
            pass

    class Plain(vx.Program):
        size = vx.VertexField(int, initial=1)
        items = vx.RaggedField(size)
        compiled = False

        def apply(self, v):
            self.items[v] = 1

    with pytest.raises(vx.ProgramError, match="takes the place of"):
        vx.run(Both(), random_graph(5))
    with pytest.raises(vx.ProgramError, match="a batch method write it"):
        vx.run(Plain(), random_graph(5))
    with pytest.raises(vx.ProgramError, match="items needs one value or 5"):
        vx.run(Plain(items=[1.0, 2.0]), random_graph(5))
    with pytest.raises(vx.ProgramError, match="cannot be negative"):
        vx.run(Plain(size=-1), random_graph(5))
    with pytest.raises(vx.ProgramError, match="field of integers"):
        vx.RaggedField(vx.VertexField(float))


class Lookup(vx.Program):
    """Each edge looks its value up in a table, of which a worker has only its own entries."""

    value = vx.EdgeField()
    visits_all = True

    def __init__(self, table):
        super().__init__()
        self._table, self._scale = table, None

    def divide_among(self, shards):
        return [{"_table": self._table[s.edges], "_scale": lambda x: 2 * x} for s in shards]

    def answer_workers(self, values):
        return {"held": sorted(values), "whole": len(self._table)}

    def batch(self, shard):
        shard["value"][:] = self._scale(self._table)
        self.answer = shard.ask_caller(len(self._table))
        mine = len(self._table)
        heard = shard.exchange([np.full(peer + 1, mine) for peer in range(shard.workers)])
        self.heard = shard.share([vector.tolist() for vector in heard])

    def between(self, run):
        if run.step:
            run.notes = {"answer": self.answer, "heard": self.heard}
            run.stop()


@pytest.mark.parametrize("workers", [1, 3])
def test_workers_get_their_own_attributes_and_can_ask_the_caller(workers):
    table = np.arange(90.0) ** 2
    result = vx.run(Lookup(table), random_graph(20), workers=workers, partitioner="random")
    assert result["value"].tolist() == (2 * table).tolist()
    held, heard = result.notes["answer"]["held"], result.notes["heard"]
    assert (len(held), sum(held), result.notes["answer"]["whole"]) == (workers, 90, 90)
    for rank, vectors in enumerate(heard):
        assert sorted(vectors) == [[count] * (rank + 1) for count in held]


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_in_the_callers_answer_ends_the_run(workers):
    class Failing(Lookup):
        def answer_workers(self, values):
            raise ZeroDivisionError("no answer")

    with pytest.raises(ZeroDivisionError, match="no answer"):
        vx.run(Failing(np.zeros(90)), random_graph(20), workers=workers)


def test_dividing_and_asking_are_checked():
    class Public(Lookup):
        def divide_among(self, shards):
            return [{"table": 0} for _ in shards]

    class Unanswered(Reach):
        def batch(self, shard):
            shard.ask_caller(0)

    with pytest.raises(vx.ProgramError, match="names start with _"):
        vx.run(Public(np.zeros(90)), random_graph(20))
    with pytest.raises(vx.ProgramError, match="needs the method answer_workers"):
        vx.run(Unanswered(), random_graph(20))


@kernel
def take_roots(chunk, chunks, values, sums):
    total = 0.0
    for k in chunk_of(chunk, chunks, len(values)):
        values[k] = math.sqrt(values[k])
        total += values[k]
    sums[chunk] = total


class Roots(vx.Program):
    size = vx.VertexField(int, initial=100_001)
    values = vx.RaggedField(size)

    def batch(self, shard):
        values, self.total = shard["values"], np.zeros(1)
        shard.threaded(take_roots, values, work=len(values), sums=self.total)()

    def between(self, run):
        run.report = {"total": self.total[0]} if run.step else {}


def test_threads_share_a_kernel_and_do_not_change_its_sums():
    values = np.random.default_rng(0).random(500_005)
    one, three = (vx.run(Roots(values=values), random_graph(5), threads=n) for n in (1, 3))
    assert (one.threads, three.threads) == (1, 3)
    assert three["values"].tolist() == np.sqrt(values).tolist()
    assert one.report == three.report == {"total": pytest.approx(np.sqrt(values).sum())}


class Counting(vx.Program):
    count = vx.VertexField(int)
    visits_all, calls, excess = True, 0, 0

    def batch(self, shard):
        shard.repeated = shard.spare_iterations + self.excess
        shard["count"][:] += 1 + shard.repeated
        self.calls += 1

    def between(self, run):
        run.report = {"calls": self.calls}


def test_iterations_that_a_batch_runs_ahead_are_counted():
    alone, spread = (vx.run(Counting(), random_graph(5), iterations=500, workers=n) for n in (1, 2))
    for result in alone, spread:
        assert (result.iterations, result.supersteps, result.vertex_updates) == (500, 500, 2500)
        assert result["count"].tolist() == [500] * 5
    assert alone.report["calls"] < spread.report["calls"] == 500
    with pytest.raises(vx.ProgramError, match="repeated 1 iterations, and 0 were spare"):
        vx.run(Counting(excess=1), random_graph(5), iterations=5)
