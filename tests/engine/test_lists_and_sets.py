"""Transitive signals, `count_common`, and the memory and the sorting of lists."""

import graph_answers as answers
import numpy as np
import pytest
from engine_cases import scattered
from graph_answers import SHAPES, shaped_graph
from vertexadmm.programs import Clustering, Components

import vertexadmm as vx
from vertexadmm.engine.kernels.sorting import sort_rows
from vertexadmm.native.kernel import kernel

pytestmark = pytest.mark.usefixtures("tiny_chunks")
CUT = {"workers": 3, "partitioner": scattered}
modes = pytest.mark.parametrize(
    "mode",
    [{"threads": 3}, {**CUT, "threads": 2}, {"compiled": False, **CUT}],
    ids=["threads", "cut", "python"],
)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mode", [{}, CUT], ids=["whole", "cut"])
def test_components_take_two_supersteps_whatever_the_shape(shape, mode):
    result = vx.run(Components(), graph := shaped_graph(shape), **mode)
    assert np.array_equal(result["component"], answers.components(graph))
    assert result.supersteps == 2


class WarmestAround(vx.Program):
    """The warmest sender among the vertices that light edges connect."""

    heat = vx.VertexField(float)
    heard = vx.VertexField(float, initial=-1)
    warmest = vx.Signal(float, combine="max", transitive=True)

    def apply(self, v):
        if self.iteration:
            self.heard[v] = self.warmest[v]

    def scatter(self, v, edge, other, outcome):
        if self.iteration == 0 and self.weight[edge] < 3:
            self.warmest.send(other, self.heat[v])


@modes
def test_a_transitive_signal_reaches_its_set_and_nobody_else(mode):
    graph, heat = shaped_graph("random", size=300), np.random.default_rng(0).random(300)
    light = graph.edge_data["weight"] < 3
    senders, receivers = (ends[light] for ends in graph.edge_ends())
    sets = answers.components(vx.Graph(senders, receivers, 300, weights=np.ones(len(senders))))
    warmest = np.full(300, -1.0)
    np.maximum.at(warmest, sets[senders], heat[senders])
    assert len(np.unique(warmest)) > 10 and (warmest[sets] < 0).any()
    assert np.array_equal(vx.run(WarmestAround(heat=heat), graph, **mode)["heard"], warmest[sets])


@pytest.mark.parametrize("options", [{}, {"combine": "min", "side": "left"}])
def test_a_transitive_sum_or_side_is_refused(options):
    with pytest.raises(vx.ProgramError, match="a transitive signal combines by"):
        vx.Signal(transitive=True, **options)


@modes
@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.slow
def test_clustering_in_every_mode(mode, undirected):
    graph = shaped_graph("hubs", size=80, undirected=undirected)
    assert vx.run(Clustering(), graph, **mode)["coefficient"] == pytest.approx(
        answers.clustering(graph)
    )


class Overlaps(vx.Program):
    tags = vx.ListField("vertex")
    shared = vx.EdgeField(int)

    def init(self, v):
        own = self.number[v]
        self.tags[v] = np.array([own % 5, -1, own % 3, 10**6, own % 5])

    def apply(self, v):
        pass

    def scatter(self, v, edge, other, outcome):
        one_way = self.tags.count_common(v, self.tags[other])
        one_way += self.tags.count_common(v, self.tags[v].astype(np.int64) + 2**32)
        self.shared[edge] = 10 * one_way + self.tags.count_common(other, self.tags[v])


@modes
@pytest.mark.slow
def test_count_common_counts_repeats_and_ignores_what_is_no_vertex(mode):
    graph = shaped_graph("random", size=100)

    def count(one, other):
        return sum(tag in (one % 5, one % 3) for tag in (other % 5, other % 3, other % 5))

    expected = [10 * count(a, b) + count(b, a) for a, b in zip(*graph.edge_ends(), strict=True)]
    assert vx.run(Overlaps(), graph, **mode)["shared"].tolist() == expected


class CountsInApply(Overlaps):
    def apply(self, v):
        self.tags.count_common(v, self.tags[v])


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.slow
def test_count_common_is_refused_where_the_list_may_change(compiled):
    with pytest.raises(
        vx.ProgramError, match=r"\.py:\d+: .*count_common is for gather and scatter"
    ):
        vx.run(CountsInApply(), vx.Graph([0], [1]), compiled=compiled)


class Resizes(vx.Program):
    trail = vx.ListField(np.int16)
    visits_all = True

    def apply(self, v):
        kept = self.trail[v][:: 1 + (self.number[v] + self.iteration) % 3]
        added = np.arange((self.number[v] * self.iteration) % 700)
        self.trail[v] = np.concatenate((kept.astype(np.int64), added))


@pytest.mark.slow
def test_lists_that_grow_and_shrink_keep_their_items():
    graph = vx.Graph([], [], 400)
    lists = [
        vx.run(Resizes(), graph, iterations=9, **m)["trail"]
        for m in ({"threads": 4}, {"compiled": False})
    ]
    assert all(map(np.array_equal, *lists))


def test_rows_are_sorted_as_numpy_sorts_them():
    rng, sort = np.random.default_rng(0), kernel(sort_rows)
    for count in [*range(30), 100, 1000]:
        for width in (1, 3):
            rows = rng.choice([-np.inf, np.nan, *range(count // 2)], (count, width))
            rows[: count // 2] = np.sort(rows[: count // 2], axis=0)
            room = np.r_[rows.ravel(), np.zeros((count + 1) * width)]
            sort(room, count, width)
            expected = rows[np.lexsort(rows.T[::-1])]
            assert np.array_equal(room[: rows.size], expected.ravel(), equal_nan=True)


def test_a_vertex_without_out_edges_can_name_its_component():
    assert vx.run(Components(), vx.Graph([1, 2], [0, 1]))["component"].tolist() == [0, 0, 0]
