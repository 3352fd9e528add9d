import itertools
import runpy

import convex_reference
import numpy as np
import pytest
from engine_cases import scattered
from support import ROOT

import vertexadmm as vx

placements = pytest.mark.parametrize("placement", [{}, {"workers": 3, "partitioner": scattered}])


def example(name):
    return runpy.run_path(ROOT / "examples" / f"{name}.py")


def exact_marginals(factors, variables):
    states = np.array(list(itertools.product([0, 1], repeat=variables)))
    weights = np.prod([table[tuple(states[:, list(scope)].T)] for scope, table in factors], axis=0)
    return weights @ states / weights.sum()


@placements
@pytest.mark.parametrize(("loops", "error"), [([], 1e-8), ([(0, 6), (1, 4)], 2e-3)])
@pytest.mark.slow
def test_belief_propagation_is_exact_on_a_tree_and_close_with_loops(placement, loops, error):
    rng = np.random.default_rng(0)
    scopes = [(0,), (2, 0, 1), (2, 3), (5, 3, 4), (6, 5), (4,), *loops]
    factors = [(scope, rng.uniform(0.3, 1, (2,) * len(scope))) for scope in scopes]
    got = example("belief_propagation")["marginals"](factors, 8, **placement)
    assert got == pytest.approx(exact_marginals(factors, 8), abs=error)


@placements
@pytest.mark.slow
def test_alternating_least_squares_follows_numpy_and_recovers_hidden_ratings(placement):
    rng = np.random.default_rng(1)  # from some starts the method itself stalls
    ratings = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 30))
    seen = rng.random(ratings.shape) < 0.6
    graph = vx.Graph(*np.nonzero(seen), ratings.shape, weights=ratings[seen])
    program = example("alternating_least_squares")["AlternatingLeastSquares"](regularisation=1e-6)

    start, first = (vx.run(program, graph, iterations=n, **placement) for n in (0, 1))
    best = [
        np.linalg.lstsq(start["traits"][s], r[s])[0] for r, s in zip(ratings, seen, strict=True)
    ]
    assert first["taste"] == pytest.approx(np.array(best), abs=1e-4)
    last = vx.run(program, graph, iterations=40, **placement)
    assert last["taste"] @ last["traits"].T == pytest.approx(ratings, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("pull", [0.1, 1.0, 30.0])
def test_network_lasso_agrees_with_clarabel(pull, workers):
    module = example("network_lasso")
    data = module["two_districts"]()
    weights, optimum = convex_reference.network_lasso(*data, pull)
    solution = module["network_lasso"](*data, pull, workers=workers)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(optimum, rel=1e-5)
    assert solution.values == pytest.approx(weights, abs=1e-5 * abs(weights).max())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_map_relaxation_bounds_every_labelling_and_is_exact_on_a_tree(seed):
    module, rng = example("map_relaxation"), np.random.default_rng(seed)
    costs, later = rng.normal(size=(7, 3)), np.arange(1, 7)
    tree = np.column_stack([rng.integers(later), later])
    for edges in (np.array(list(itertools.combinations(range(7), 2))), tree):
        labellings = np.array(list(itertools.product(range(3), repeat=7)))
        best = min(module["energy"](labels, costs, edges, 0.3) for labels in labellings)
        solution = module["relax"](costs, edges, 0.3)
        assert (solution.status, solution.checked) == ("converged", "residuals and gap")
        assert solution.lower_bound <= best + 1e-12
    assert module["energy"](solution.values.argmax(axis=1), costs, tree, 0.3) == best
    assert solution.lower_bound == pytest.approx(best, rel=1e-5)
