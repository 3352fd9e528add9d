"""Multiblock problems reach the right answer, however they are solved."""

import functools
import itertools
import runpy

import numpy as np
import pytest
from multiblock_cases import (
    DIVERGENT,
    by_clarabel,
    circuit,
    flatten,
    lasso,
    random_problem,
    three_blocks,
)
from scipy import optimize
from support import ROOT

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.bipartize import METHODS
from vertexadmm.native.machine_code import Call

VARIANTS = [{"solver": "adaptive"}] + [
    {"solver": solver, "adapter": adapter, "accelerator": accelerator}
    for solver in ("auto", "exact", "linearized")
    for adapter in ("spectral", "residual-balancing", "none")
    for accelerator in ("auto", "anderson", "halpern", "none")
]
PAPERS = {"circuit": circuit, "lasso": lasso, "three blocks": three_blocks}
seeded = functools.cache(random_problem)


def check(case, **options):
    problem, x, objective, y = case
    solution = mb.solve(problem, max_iter=200_000, **options)
    assert solution.status == "converged", options
    assert solution.objective == pytest.approx(objective, rel=1e-5, abs=1e-5), options
    assert flatten(solution.values) == pytest.approx(x, rel=1e-5, abs=1e-5), options
    if y is not None:
        assert flatten(solution.multipliers) == pytest.approx(y, rel=1e-4, abs=1e-4), options
    return solution


@pytest.mark.parametrize("number", range(len(VARIANTS)))
def test_each_variant(number):
    check(seeded(number % 5), bipartize=METHODS[number % len(METHODS)], **VARIANTS[number])


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize("solver", ["auto", "exact", "linearized", "adaptive"])
def test_the_papers_problems(name, solver):
    check(PAPERS[name](), solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_combination(method):
    for number, variant in enumerate(VARIANTS):
        check(seeded(5 + number % 7), bipartize=method, **variant)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_every_variant_on_the_papers_problems(name):
    case = PAPERS[name]()
    for variant, method in zip(VARIANTS, itertools.cycle(METHODS)):
        check(case, bipartize=method, **variant)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(0, len(VARIANTS), 3))
def test_three_workers(number):
    case = [*(seeded(seed) for seed in range(3)), *(make() for make in PAPERS.values())]
    check(case[number // 3 % 6], workers=3, bipartize=METHODS[number % 7], **VARIANTS[number])


def test_a_finish_that_holds_a_ball_in_place_does_not_spoil_its_multipliers():
    variant = {"solver": "exact", "adapter": "residual-balancing", "accelerator": "none"}
    solution = check(seeded(5 + VARIANTS.index(variant) % 7), bipartize="dfs", **variant)
    assert solution.report["dual_residual"] < 1e-5


def at_random(graph, parts):
    return np.random.default_rng(0).integers(parts, size=len(graph.targets))


def test_both_sides_may_be_cut():
    solution = check(seeded(0), workers=3, partitioner=at_random, solver="linearized")
    assert solution.replication_factor > 1.5


def test_example_1_has_its_published_optimum():
    solution = mb.solve(circuit()[0])
    assert solution.objective == pytest.approx(249999.7525, abs=1e-3)
    assert flatten(solution.values) == pytest.approx([-50.00005, 49.99995, -0.00005], abs=1e-8)
    assert solution.report["subdivisions"] == 1
    assert all(solution[name] is value for name, value in solution.values.items())
    with pytest.raises(KeyError):
        solution["left_x"]


def test_direct_admm_diverges_on_the_three_blocks():
    x, y = np.ones(3), np.zeros(3)
    for _ in range(1_000):
        for k, column in enumerate(DIVERGENT.T):
            x[k] -= column @ (DIVERGENT @ x + y) / (column @ column)
        y += DIVERGENT @ x
    assert abs(x).max() > 1e9


def test_plain_iterates_are_those_of_textbook_admm():
    rng, problem, rho = np.random.default_rng(0), mb.Problem(), 3.0
    A, b = rng.normal(size=(5, 4)), rng.normal(size=5)
    problem.add_block("x", 4, f=mb.LeastSquares(A, b))
    problem.add_block("z", 4, g=mb.L1(0.3))
    problem.add_constraint("equal", {"x": 1, "z": -1})
    plain = {"adapter": "none", "accelerator": "none", "relaxation": 1, "scaling": False}
    solution = mb.solve(problem, rho=rho, max_iter=6, **plain)
    x = z = u = np.zeros(4)
    steps = [
        lambda: (np.linalg.solve(A.T @ A + rho * np.eye(4), A.T @ b + rho * z - u), z),
        lambda: (x, x + u / rho - np.clip(x + u / rho, -0.3 / rho, 0.3 / rho)),
    ]
    first = solution.reformulation.sides[0]
    for _ in range(6):
        x, z = steps[first]()
        u = u + rho * (x - z)
        x, z = steps[1 - first]()
    assert flatten(solution.values) == pytest.approx(np.r_[x, z])
    assert solution.multipliers["equal"] == pytest.approx(u)


@pytest.mark.parametrize(
    "options",
    [
        {"relaxation": 1.9, "accelerator": "none"},
        {"relaxation": 2, "accelerator": "halpern"},
        {"relaxation": 1.5, "memory": 2},
        {"scaling": False},
        {"bipartize": "milp", "bipartize_options": {"balance": 2.0, "gap": 0.1}},
        {"rho": 1e6},
        {"rho": 1e-6},
        {"convergence": "local"},
        {"convergence": "local", "solver": "exact", "accelerator": "none"},
        {"convergence": "local", "solver": "linearized", "accelerator": "halpern"},
    ],
    ids=str,
)
def test_other_options(options):
    check(seeded(3), **options)


def test_accelerators_relaxation_and_adapters_save_iterations():
    def iterations(accelerator="none", adapter="none", **options):
        case = seeded(1)
        return check(case, accelerator=accelerator, adapter=adapter, **options).iterations

    assert iterations("anderson") < iterations() < iterations(relaxation=1)
    for adapter in "spectral", "residual-balancing":
        assert 3 * iterations(adapter=adapter, rho=100) < iterations(rho=100)


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    A, curvature, cost = rng.normal(size=(8, 20)), rng.uniform(1, 2, 20), rng.normal(size=20)
    A *= rng.random(A.shape) < 0.4
    rhs = A @ rng.random(20)

    def solve(rows, columns, money):
        f = mb.SeparableQuadratic(money * curvature * columns**2, money * cost * columns)
        problem = mb.Problem()
        problem.add_blocks("x", 20, f=f, g=mb.Box(0, 1 / columns))
        problem.add_constraints("rows", {"x": rows[:, None] * A * columns}, rows * rhs)
        return mb.solve(problem, max_iter=5_000)

    columns = 10 ** rng.uniform(-4, 4, 20)
    plain, odd = solve(np.ones(8), np.ones(20), 1), solve(10 ** rng.uniform(-4, 4, 8), columns, 1e6)
    assert odd.status == "converged" and odd.iterations < 4 * plain.iterations
    assert odd.values["x"] * columns == pytest.approx(plain.values["x"], abs=1e-4)


@pytest.mark.parametrize("accelerator", ["none", "halpern"])
def test_local_convergence_lets_settled_parts_sleep(accelerator):
    problem, rng = mb.Problem(), np.random.default_rng(0)
    targets, count = rng.normal(size=1_000), 1_000
    problem.add_blocks("x", count, f=mb.Quadratic(1, -targets))
    problem.add_blocks("z", count, g=mb.Nonnegative())
    problem.add_constraints("equal", {"x": 1, "z": -1})
    problem.add_blocks("chain", 20, f=mb.Quadratic(1e-2, np.arange(20)))
    problem.add_constraints("links", {"chain": np.diff(np.eye(20), axis=0)})
    plain = {"accelerator": accelerator, "adapter": "none"}
    whole, local = (mb.solve(problem, convergence=c, **plain) for c in ("global", "local"))
    assert local.status == "converged" and 2 * local.vertex_updates < whole.vertex_updates
    assert local.values["z"] == pytest.approx(np.maximum(targets, 0), abs=1e-5)
    assert local.values["chain"] == pytest.approx(-950, rel=1e-4)


def test_100_000_scalar_blocks_run_as_one_group(monkeypatch):
    rng, count = np.random.default_rng(0), 100_000
    curvature, cost = rng.uniform(1, 2, count), rng.normal(size=count)
    problem = mb.Problem()
    problem.add_blocks("x", count, f=mb.SeparableQuadratic(curvature, cost), g=mb.Box(0, 1))
    problem.add_constraint("budget", {"x": np.ones(count)}, count / 2)
    calls, call = itertools.count(), Call.__call__
    monkeypatch.setattr(Call, "__call__", lambda self: (next(calls), call(self))[1])
    solution = mb.solve(problem, bipartize="bfs")

    def demand(price):
        return np.clip(-(cost + price) / curvature, 0, 1)

    price = optimize.brentq(lambda price: demand(price).sum() - count / 2, -9, 9)
    assert solution.multipliers["budget"] == pytest.approx(price, abs=1e-5)
    assert abs(solution.values["x"] - demand(price)).max() < 1e-5
    assert solution.subproblems["prox"] == count + 1
    assert next(calls) < 100 + 10 * solution.iterations


@pytest.mark.parametrize("solver", ["auto", "linearized", "adaptive"])
def test_parallel_and_one_block_constraints_and_isolated_blocks(solver):
    problem = mb.Problem()
    problem.add_block("alone", 2, f=mb.Quadratic([[2, 1], [1, 2]], [-3, 0]))
    problem.add_block("idle", start=4.0)
    problem.add_block("kink", f=mb.Linear(0.5), g=mb.Transformed(mb.L1(), shift=-2))
    assert flatten(mb.solve(problem, solver=solver).values) == pytest.approx([2, -1, 4, 2], 1e-5)

    problem.add_blocks("none", 0, 3)
    problem.add_block("a", 2, f=mb.Quadratic(1))
    problem.add_block("b", 2, f=mb.Quadratic(1))
    problem.add_constraint("first", {"a": [1, 0], "b": [1, 0]}, 2)
    problem.add_constraint("second", {"a": [0, 1], "b": [0, -1]}, 4)
    problem.add_constraint("own", {"a": [1, 1]}, upper=1)
    problem.add_constraint("free", {"a": 1, "b": 1}, lower=-np.inf)
    solution = mb.solve(problem, solver=solver)
    assert solution.values["a"] == pytest.approx([0, 1], abs=1e-5)
    assert flatten(solution.multipliers) == pytest.approx([-2, -3, 2, 0, 0], abs=1e-4)


def test_each_vertex_gets_the_cheapest_exact_solver():
    problem, full = mb.Problem(), np.array([[2.0, 1], [1, 2]])
    problem.add_block("prox", 2, g=mb.L1())
    problem.add_block("system", 2, f=mb.Quadratic(full))
    problem.add_block("qp", 2, g=mb.Polyhedron(full, lower=1))
    problem.add_block("oracle", 2, f=mb.Smooth(lambda x: x @ x, lambda x: 2 * x))
    for pair in itertools.pairwise(["prox", "system", "qp", "oracle"]):
        problem.add_constraint(pair, dict(zip(pair, (1, -1), strict=True)))
    solution = mb.solve(problem)
    assert solution.subproblems == {"prox": 1, "factorization": 1, "qp": 1, "linearized": 1}
    assert solution.values["prox"] == pytest.approx(1 / 3, 1e-5)
    assert solution.set_multipliers["qp"] == pytest.approx(-8 / 9, 1e-4)


@pytest.mark.parametrize("method", ["basic", "anneal"])
def test_the_reformulation_is_bipartite(method):
    problem = mb.Problem()
    problem.add_blocks("x", 2, f=mb.Quadratic(1))
    problem.add_block("y", 2, g=mb.L1())
    problem.add_constraint("all", {"x": [1, 1], "y": [1, 2]}, 1)
    problem.add_constraints("pairs", {"x": 1, "y": -1})
    graph = mb.solve(problem, bipartize=method).reformulation
    splits = 5 if method == "basic" else 1
    assert graph.labels == ["x[0]", "x[1]", "y", "all", *[""] * splits, "y"]
    assert list(graph.kinds) == ["block"] * 3 + ["constraint"] + ["subdivision"] * splits + ["copy"]
    assert len(graph.edges) == 6 + splits and (graph.sides[graph.edges].sum(axis=1) == 1).all()
    assert list(graph.is_subdivided) == list(
        (graph.kinds[graph.edges] == "subdivision").any(axis=1)
    )


def test_the_callback_hears_the_history():
    rows = []
    solution = check(seeded(0), callback=rows.append, check_every=1, accelerator="none")
    assert list(solution.history["iteration"]) == list(range(1, solution.iterations + 1))
    assert [row["primal_residual"] for row in rows] == list(solution.history["primal_residual"])
    assert max(rows[-1][name] for name in ("primal_residual", "dual_residual", "gap")) <= 1e-6


def test_the_callers_floating_point_settings_are_kept():
    heard = []
    with np.errstate(all="raise"):
        mb.solve(seeded(0)[0], callback=lambda row: heard.append(np.geterr()["over"]))
        assert {*heard, np.geterr()["over"]} == {"raise"}


@pytest.mark.parametrize("solver", ["auto", "linearized", "adaptive"])
def test_a_warm_start_is_nearly_done(solver):
    cold = check(seeded(2), solver=solver, tol=1e-8)
    assert check(seeded(2), solver=solver, start=cold).iterations == 1


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "adaptive"}, {"solver": "linearized", "convergence": "local"}],
    ids=str,
)
def test_a_resumed_run_leaves_no_trace(options, tmp_path):
    problem = seeded(0)[0]
    whole = mb.solve(problem, **options)
    assert mb.solve(problem, max_iter=17, checkpoint=tmp_path, **options).iterations == 17
    rows = []
    resumed = mb.solve(problem, checkpoint=tmp_path, resume=True, callback=rows.append, **options)
    assert resumed.iterations == whole.iterations and rows[0]["iteration"] > 17
    assert flatten(resumed.values).tobytes() == flatten(whole.values).tobytes()
    assert list(resumed.history["gap"]) == list(whole.history["gap"])
    with pytest.raises(vx.InputError, match="this checkpoint is of a run with"):
        mb.solve(seeded(5)[0], checkpoint=tmp_path, resume=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"solver": "linearized"}, {"solver": "adaptive"}], ids=str)
def test_a_run_resumes_on_other_workers(options, tmp_path):
    mb.solve(seeded(0)[0], max_iter=17, checkpoint=tmp_path, **options)
    resumed = check(seeded(0), checkpoint=tmp_path, resume=True, workers=3, **options)
    whole = check(seeded(0), **options)
    assert resumed.history["gap"][:4] == pytest.approx(whole.history["gap"][:4], 1e-6)


def test_the_feeder_example():
    example = runpy.run_path(ROOT / "examples" / "shared_feeder.py")
    loads, tariff = example["day"](homes=3)
    charging = np.kron(np.eye(3), np.eye(24) - np.roll(np.eye(24), -1, axis=1))
    drawn, load = np.tile(np.eye(24), 3) @ charging, loads.sum(axis=0)
    rows = np.vstack([drawn, charging, np.eye(72)])
    lower, upper = np.r_[-load, [-2] * 72, [0] * 72], np.r_[3 - load, [2] * 72, [5] * 72]
    cost = by_clarabel(0.04 * charging.T @ charging, tariff @ drawn, rows, lower, upper)[1]
    assert example["plan"](loads, tariff, 3).objective == pytest.approx(cost + tariff @ load, 1e-5)
    assert example["plan"](loads, tariff, 1).status == "infeasible"


@pytest.mark.slow
def test_local_convergence_with_mirrors_on_both_sides():
    check(seeded(1), workers=3, partitioner=at_random, solver="linearized", convergence="local")


@pytest.mark.slow
def test_more_workers_than_there_is_work():
    rng, problem = np.random.default_rng(0), mb.Problem()
    wide, b = rng.normal(size=(2, 5, 256)), rng.normal(size=(2, 5))
    problem.add_blocks("x", 2, 256, f=mb.LeastSquares(wide, b) + mb.Quadratic(1))
    x = np.linalg.solve(wide.mT @ wide + np.eye(256), wide.mT @ b[..., None])[..., 0]
    assert mb.solve(problem, workers=3).values["x"] == pytest.approx(x, abs=1e-6)


def test_a_checkpoint_knows_the_users_function(tmp_path):
    def solve(target, **options):
        problem = mb.Problem()
        problem.add_block(
            "x", f=mb.Smooth(lambda x: np.cosh(x - target), lambda x: np.sinh(x - target))
        )
        problem.add_block("z", g=mb.L1(0.5))
        problem.add_constraint("equal", {"x": 1, "z": -1})
        return mb.solve(problem, checkpoint=tmp_path, **options)

    whole = solve(3.0)
    solve(3.0, max_iter=5)
    with pytest.raises(vx.InputError, match="this checkpoint is of a run with"):
        solve(4.0, resume=True)
    resumed = solve(3.0, resume=True)
    assert (resumed.iterations, resumed.objective) == (whole.iterations, whole.objective)
    assert resumed.values["z"] == pytest.approx(3 - np.arcsinh(0.5), abs=1e-5)
