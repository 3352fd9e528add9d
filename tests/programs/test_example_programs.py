"""Colouring, random walks and feature propagation, from examples/."""

import runpy

import numpy as np
import pytest
from graph_answers import shaped_graph
from support import ROOT, slow

import vertexadmm as vx

GRAPH = shaped_graph("hubs", size=60, undirected=True)
ways = pytest.mark.parametrize(
    "settings", [{"compiled": False}, slow({}), slow({"workers": 3})], ids=str
)


def example(file, name):
    return runpy.run_path(str(ROOT / "examples" / file))[name]


def adjacency():
    matrix = np.zeros(GRAPH.sizes * 2)
    np.add.at(matrix, GRAPH.edge_ends(), 1)
    return matrix


@ways
def test_a_colouring_is_proper_and_greedy(settings):
    colours = vx.run(example("colouring.py", "Colouring")(), GRAPH, seed=1, **settings)["colour"]
    for v, row in enumerate(adjacency()):
        around = set(colours[(row > 0) & (np.arange(len(row)) != v)])
        assert colours[v] not in around and around >= set(range(colours[v])) and colours[v] >= 0


@ways
def test_walks_visit_as_often_as_the_markov_chain_says(settings):
    walks = example("random_walks.py", "RandomWalks")(walkers=100, length=3)
    visits = vx.run(walks, GRAPH, seed=1, **settings)["visits"]
    chain = adjacency() / np.maximum(adjacency().sum(axis=1, keepdims=True), 1)
    expected = 100 * sum(np.linalg.matrix_power(chain, k) for k in (1, 2, 3)).sum(axis=0)
    assert visits.sum() == pytest.approx(expected.sum())
    assert (np.abs(visits - expected) <= 5 * np.sqrt(expected)).all()


@ways
def test_a_convolution_is_the_matrix_product(settings):
    generator, matrix = np.random.default_rng(0), adjacency() + np.eye(GRAPH.sizes[0])
    features, layers = generator.random((len(matrix), 4)), generator.normal(size=(3, 4, 4))
    program = example("feature_propagation.py", "Convolution")(features=features, layers=layers)
    scale = matrix.sum(axis=0) ** -0.5
    for layer in layers:
        features = np.maximum(scale[:, None] * matrix * scale @ features @ layer, 0)
    assert features.any()
    assert vx.run(program, GRAPH, **settings)["features"] == pytest.approx(features)
