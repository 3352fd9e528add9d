"""Seeded random numbers, and the warnings about other generators."""

import random

import numpy as np
import pytest
import scipy.stats
from graph_answers import shaped_graph
from support import slow

import vertexadmm as vx

GRAPH = shaped_graph("random", size=400, undirected=True)


class Noise(vx.Program):
    own = vx.VertexField(float, shape=3)
    seen = vx.VertexField(float)
    history = vx.VertexField(float)
    luck = vx.EdgeField(float)
    pivot = vx.Parameter(0.0)
    combine, visits_all = "max", True

    def init(self, v):
        self.history[v] = self.random(v)

    def gather(self, v, edge, other):
        return self.random(other)

    def apply(self, v, highest):
        for k in range(3):
            self.own[v][k] = self.random(v)
        self.seen[v] = highest
        self.history[v] = self.history[v] / 2 + self.own[v][0] + self.pivot

    def scatter(self, v, edge, other, outcome):
        self.luck[edge] = self.random(edge)

    def between(self, run):
        self.pivot = run.random.random()


def content(program=Noise, **settings):
    result = vx.run(program(), GRAPH, **{"seed": 7, "iterations": 6, **settings})
    return [result[name].tobytes() for name in ("own", "seen", "history", "luck")]


@pytest.mark.parametrize(
    "settings",
    [
        {"compiled": False},
        slow({"workers": 2}),
        slow({"workers": 8}),
        slow({"workers": 3, "partitioner": "random"}),
    ],
    ids=str,
)
def test_the_bytes_do_not_depend_on_how_it_runs(settings):
    assert content(**settings) == content()


@pytest.mark.slow
def test_nor_on_the_threads(tiny_chunks):
    assert content(threads=3) == content(threads=1)


class Unwatched(Noise):
    between = vx.Program.between


@pytest.mark.parametrize("program", [Noise, Unwatched])
@pytest.mark.parametrize("workers", [1, slow(2)])
def test_nor_on_a_resume(tmp_path, program, workers):
    content(program, iterations=3, checkpoint=tmp_path)
    with pytest.raises(vx.InputError, match="the seed"):
        content(program, checkpoint=tmp_path, resume=True, seed=8)
    assert content(program, checkpoint=tmp_path, resume=True, workers=workers) == content(program)


def test_draws_are_uniform_and_independent():
    graph = vx.Graph([], [], 20_000)
    runs = [(0, 1), (0, 2), (1, 1)]
    draws = np.hstack([vx.run(Noise(), graph, seed=s, iterations=k)["own"] for s, k in runs])
    assert scipy.stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    assert len(np.unique(draws)) == draws.size
    with_neighbours = np.hstack([draws[1:], draws[:-1]])
    assert np.abs(np.corrcoef(with_neighbours.T) - np.eye(18)).max() < 0.03


def test_neighbours_see_a_vertexs_draws_and_both_directions_those_of_an_edge():
    result, (sources, targets) = vx.run(Noise(), GRAPH, iterations=1), GRAPH.edge_ends()
    highest = np.full(GRAPH.sizes[0], -np.inf)
    np.maximum.at(highest, targets, result["own"][sources, 0])
    assert result["seen"].tolist() == highest.tolist()
    count = (len(sources) + np.sum(sources == targets)) // 2
    given, reverses = np.split(result["luck"], [count])
    assert given[(sources != targets)[:count]].tolist() == reverses.tolist()
    assert len(set(given)) == count


@pytest.mark.parametrize("seed", [-1, 0.5, "1", 2**63])
def test_a_seed_is_a_whole_number(seed):
    with pytest.raises(vx.InputError, match="seed must be a whole number"):
        content(seed=seed)


SHARED_GENERATOR = np.random.default_rng(0)


def helper():
    return random.random()


def imports_a_module(self, v):
    import numpy.random as draws

    return draws.random()


def imports_functions(self, v):
    from random import Random, randrange

    return Random(0).random() + sum(randrange(9) for _ in range(2))


def imports_a_package(self, v):
    import numpy.random

    return numpy.random.default_rng().random()


@pytest.mark.parametrize(
    ("draw", "name"),
    [
        (lambda self, v: np.random.randint(9), "np.random.randint"),
        (lambda self, v: SHARED_GENERATOR.integers(9), "SHARED_GENERATOR"),
        (lambda self, v: np.random.default_rng().random(), "np.random.default_rng"),
        (lambda self, v: self.generator.random(), "self.generator"),
        (lambda self, v: helper(), "random.random"),
        (imports_a_module, "draws.random"),
        (imports_functions, "randrange"),
        (imports_a_package, "numpy.random.default_rng"),
        (lambda self, v: np.random.default_rng(self.number[v]).random(), None),
        (lambda self, v: self.random(v), None),
    ],
)
def test_another_generator_gets_a_warning(caplog, draw, name):
    members = {"apply": draw, "generator": random.Random(0), "scatters": "none"}
    vx.run(type("Draws", (vx.Program,), members)(), vx.Graph([0], [1]), compiled=False)
    if name is None:
        assert not caplog.text
    else:
        assert f"{name} is unseeded or shared" in caplog.text and "self.random(v)" in caplog.text
        assert f"{__file__}:" in caplog.text


class Pivot(vx.Program):
    x = vx.VertexField(int)
    pivot = vx.Parameter(0)

    def apply(self, v):
        self.x[v] = self.pivot

    def between(self, run):
        self.pivot = random.randrange(10**12)


def test_hooks_that_draw_differently_are_stopped(caplog):
    with pytest.raises(vx.ProgramError, match="between decided differently"):
        vx.run(Pivot(), GRAPH, workers=2)
    assert "use run.random" in caplog.text
