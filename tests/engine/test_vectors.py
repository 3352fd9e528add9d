"""Fields with a width, and ragged fields in apply, against NumPy."""

import numpy as np
import pytest
from support import slow

import vertexadmm as vx


def mixed(a, b, shift):
    """Every operation that vectors have."""
    c = np.where((a > b) & (a != 0) | (b <= -1), a * b - 1, 2 / (1 + abs(b)))
    c += np.sqrt(np.maximum(a, 0)) - np.minimum(0.5, -b) + np.roll(a, shift)
    return c + c.sum() - c.max() * c.min() + c[shift % 2 - 1] + (a > 1).any() - (b < 2).all()


def program(width):
    class Mixing(vx.Program):
        value = vx.VertexField(width=width)
        heard = vx.CachedGather(width=width, beside=value)
        before = vx.VertexField(width=width)
        pull = vx.EdgeField(width=width)
        count = vx.VertexField(int)
        items = vx.RaggedField(count)
        visits_all = True

        def gather(self, v, edge, other):
            return self.value[other] * self.pull[edge], 1

        def apply(self, v, total):
            old = self.value[v]
            self.before[v] = self.heard[v]
            self.value[v] = mixed(total[0], old, total[1] - 3) + self.items[v].sum()
            return old

        def scatter(self, v, edge, other, outcome):
            self.heard.send(other, outcome)

    return Mixing


@pytest.mark.parametrize(
    ("width", "settings"),
    [
        (3, {"workers": 2, "partitioner": "random"}),
        (3, {"workers": 2, "compiled": False}),
        slow(1, {}),
        slow(20, {"threads": 2}),
    ],
)
def test_vectors_compute_what_numpy_does(width, settings, tiny_chunks):
    rng, size = np.random.default_rng(0), 200
    sources, targets = rng.integers(size, size=(2, 500))
    graph = vx.Graph(sources, targets, vertices=size)
    first, pull = rng.normal(size=(size, width)), rng.normal(size=(500, width))
    count = rng.integers(4, size=size)
    items = rng.normal(size=count.sum())
    mixing = program(width)(value=first, pull=pull, count=count, items=items)
    result = vx.run(mixing, graph, iterations=2, **settings)

    value, heard = first, np.zeros((size, width))
    sums = np.bincount(np.arange(size).repeat(count), items, size)
    for _ in range(2):
        totals, before = np.zeros((size, width)), heard.copy()
        np.add.at(totals, targets, value[sources] * pull)
        np.add.at(heard, targets, value[sources])
        shifts = np.bincount(targets, minlength=size) - 3
        value = np.array(list(map(mixed, totals, value, shifts))) + sums[:, None]
    assert result["value"] == pytest.approx(value, rel=1e-9)
    assert result["before"] == pytest.approx(before, rel=1e-9)


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: vx.VertexField(int, width=2), "holds floats"),
        (lambda: vx.EdgeField(shape=2, width=2), "has no shape"),
        (lambda: vx.VertexField(width=257), "between 1 and 256"),
        (lambda: vx.CachedGather(width=2, combine="min"), "only by 'sum'"),
    ],
)
def test_a_bad_width_is_refused(declare, cause):
    with pytest.raises(vx.ProgramError, match=cause):
        declare()


def test_widths_that_differ_are_refused():
    class Unequal(vx.Program):
        short, long = vx.VertexField(width=2), vx.VertexField(width=3)

        def apply(self, v):
            self.short[v] = self.long[v]

    with pytest.raises(vx.ProgramError, match="short holds vector2, not vector3"):
        vx.run(Unequal(), vx.Graph([0], [1]))
