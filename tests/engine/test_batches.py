"""Batch steps, ragged fields, and what a hook can send to the caller."""

import numpy as np
import pytest

import vertexadmm as vx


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
