"""Workers and threads divide a multiblock problem's data and work, and leave its answer alone."""

import pickle

import numpy as np
import pytest
from multiblock_cases import by_clarabel, flatten, lasso, random_problem
from scipy import optimize, sparse

from vertexadmm import multiblock as mb
from vertexadmm.engine.runtime.worker import Worker
from vertexadmm.multiblock import launch, program
from vertexadmm.multiblock.model.functions import conic, group_norm, losses
from vertexadmm.multiblock.subproblems import grouping
from vertexadmm.native import parallel


def at_random(graph, parts):
    return np.random.default_rng(0).integers(parts, size=len(graph.targets))


def total_variation(side):
    """Of a noisy image, with its matrix of differences."""
    along, eye = sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(side - 1, side)), np.eye(side)
    steps = sparse.vstack([sparse.kron(along, eye), sparse.kron(eye, along)], "csr")
    steps.eliminate_zeros()
    image, problem = np.random.default_rng(0).random(side**2), mb.Problem()
    problem.add_blocks("x", side**2, f=mb.Quadratic(1, -image))
    problem.add_blocks("step", steps.shape[0], g=mb.L1(0.1))
    problem.add_constraints("steps", {"x": steps, "step": -1})
    return problem, image, steps


def denoised(image, steps):
    """By Clarabel, from the dual: the image less the nearest sum of bounded differences."""
    count = steps.shape[0]
    bounds = np.full(count, -0.1), np.full(count, 0.1)
    return image - by_clarabel(steps @ steps.T, -(steps @ image), np.eye(count), *bounds)[0] @ steps


def family(g, count=60, size=3, f=None):
    """Like blocks, each tied to the next."""
    rng, problem = np.random.default_rng(1), mb.Problem()
    problem.add_blocks(
        "x", count, size, f=f or mb.Quadratic(1, rng.normal(size=(count, size))), g=g
    )
    ties = sparse.eye_array(count * size, format="csr")
    problem.add_constraints("ties", {"x": ties[1:-size:size] - ties[size + 2 :: size]}, upper=0.1)
    return problem


def with_own_data():
    centres = np.random.default_rng(0).normal(size=(2_000, 3))
    box = mb.Proximable(None, lambda x, _, c: x.clip(c - 9, c + 9), vectorized=True, data=[centres])
    return family(box, 2_000)


@pytest.mark.parametrize(
    "make",
    [
        lambda: total_variation(40)[0],
        lambda: family(mb.Ball(np.full(2_000, 9.0), np.ones((2_000, 3))), 2_000),
        with_own_data,
    ],
    ids=["image", "balls", "own function"],
)
def test_a_worker_is_sent_only_its_share(make, monkeypatch):
    import cloudpickle

    sizes, divide_among = {}, program.TwoBlockADMM.divide_among

    class Measured(Exception):
        pass

    def measure(self, shards):
        parts = divide_among(self, shards)
        assert all(part["_model"] is part["_certifier"] is None for part in parts)
        sizes[len(shards)] = max(len(cloudpickle.dumps(part)) for part in parts)
        raise Measured

    monkeypatch.setattr(program.TwoBlockADMM, "divide_among", measure)
    for workers in 2, 8:
        with pytest.raises(Measured):
            mb.solve(make(), workers=workers)
    assert sizes[8] < 0.3 * sizes[2]


@pytest.mark.parametrize(
    "make",
    [
        lambda: random_problem(1)[0],
        lambda: lasso()[0],
        lambda: family(mb.Ball(0.5, 0.1)),
        lambda: family(mb.Huber() + mb.L1(0.1)),
    ],
    ids=["mixed", "least squares", "balls", "losses"],
)
def test_a_divided_audit_finds_what_a_whole_one_does(make):
    options = {"max_iter": 12, "check_every": 3, "accelerator": "none", "tol": 1e-12}
    whole = mb.solve(make(), **options)
    divided = mb.solve(make(), workers=3, partitioner=at_random, **options)
    for name, column in whole.history.items():
        assert divided.history[name] == pytest.approx(column, rel=1e-6, abs=1e-9), name


@pytest.mark.parametrize("seed", range(3))
def test_a_run_in_small_blocks_and_on_threads_finds_the_same(seed, monkeypatch):
    problem = random_problem(seed, curved=seed > 0)[0]
    whole = mb.solve(problem)
    monkeypatch.setattr(parallel, "_BLOCK", 5)
    monkeypatch.setattr(parallel, "_ITEMS_PER_THREAD", 2)
    divided = mb.solve(problem, threads=3)
    assert (divided.status, divided.iterations) == ("converged", whole.iterations)
    for name, column in whole.history.items():
        assert divided.history[name] == pytest.approx(column, rel=1e-9, abs=1e-12), name


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_workers_refute_linear_programs_as_highs_does(seed):
    rng, problem = np.random.default_rng(seed), mb.Problem()
    A, c = rng.normal(size=(4 + seed % 3 * 4, 6)), rng.normal(size=6)
    b = rng.normal(size=len(A))
    problem.add_blocks("x", 6, f=mb.Linear(c), g=mb.Nonnegative())
    problem.add_constraints("rows", {"x": A}, upper=b)
    solution = mb.solve(problem, workers=3, partitioner=at_random, max_iter=20_000)
    is_feasible, best = optimize.linprog(0 * c, A, b).success, optimize.linprog(c, A, b)
    wanted = "converged" if best.success else "unbounded" if is_feasible else "infeasible"
    assert solution.status == wanted
    if wanted == "infeasible":
        y = solution.certificate["rows"]
        assert y.min() >= 0 and (y @ A).min() > -1e-7 and y @ b < -1e-3
    elif wanted == "unbounded":
        assert (A @ solution.certificate["x"]).max() < 1e-7 < -c @ solution.certificate["x"]


def test_an_infeasible_run_resumes_without_a_trace(tmp_path):
    problem = mb.Problem()
    problem.add_blocks("x", 2, 2, g=mb.Ball(1, [[0, 0], [2, 0.3]]))
    problem.add_constraint("equal", {"x": np.hstack([np.eye(2), -np.eye(2)])})
    whole = mb.solve(problem, accelerator="none")
    mb.solve(problem, accelerator="none", max_iter=whole.iterations - 1, checkpoint=tmp_path)
    for _ in range(2):  # the second finds the run finished
        resumed = mb.solve(problem, accelerator="none", checkpoint=tmp_path, resume=True)
        assert (resumed.status, resumed.iterations) == ("infeasible", whole.iterations)
        assert resumed.certificate["equal"].tolist() == whole.certificate["equal"].tolist()


def test_a_finished_run_is_proved_again(tmp_path):
    problem = random_problem(0)[0]
    first = mb.solve(problem, checkpoint=tmp_path)
    again = mb.solve(problem, checkpoint=tmp_path, resume=True)
    assert again.status == "converged" and again.report == first.report
    assert flatten(again.values).tobytes() == flatten(first.values).tobytes()


def test_numpy_integers_count_workers_and_threads():
    solution = mb.solve(total_variation(6)[0], workers=np.int64(2), threads=np.int64(1))
    assert (solution.status, solution.workers) == ("converged", 2)


def test_threads_change_no_bit():
    problem = total_variation(120)[0]
    one, three = (mb.solve(problem, threads=threads, max_iter=40) for threads in (1, 3))
    assert (one.threads, three.threads) == (1, 3)
    assert flatten(one.values).tobytes() == flatten(three.values).tobytes()
    assert pickle.dumps(one.history) == pickle.dumps(three.history)


@pytest.mark.parametrize("accelerator", ["auto", "halpern", "none"])
def test_native_iterations_are_those_of_python(accelerator, monkeypatch):
    problem, calls, run_side = total_variation(12)[0], [], program.TwoBlockADMM.run_side
    monkeypatch.setattr(
        program.TwoBlockADMM, "run_side", lambda *given: (calls.append(0), run_side(*given))[1]
    )
    native = mb.solve(problem, accelerator=accelerator)
    assert len(calls) < native.iterations
    monkeypatch.setattr(Worker, "_batch_that_may_repeat", lambda worker: None)
    stepwise = mb.solve(problem, accelerator=accelerator)
    assert (native.iterations, native.supersteps) == (stepwise.iterations, stepwise.supersteps)
    assert flatten(native.values).tobytes() == flatten(stepwise.values).tobytes()


def test_a_history_in_single_precision_reaches_a_tight_tolerance(monkeypatch):
    problem, image, steps = total_variation(12)
    double = mb.solve(problem, tol=1e-10)
    monkeypatch.setattr(launch, "_MOST_CACHED", 0)
    single = mb.solve(problem, tol=1e-10)
    assert single.status == "converged" and single.iterations < 1.5 * double.iterations
    assert single["x"] == pytest.approx(denoised(image, steps), abs=1e-5)
    assert single.history["gap"][1] != double.history["gap"][1]


@pytest.mark.parametrize("was_single", [False, True])
def test_a_history_resumes_in_the_precision_that_it_has(was_single, monkeypatch, tmp_path):
    problem = total_variation(12)[0]
    monkeypatch.setattr(launch, "_MOST_CACHED", 0 if was_single else 2**22)
    whole = mb.solve(problem)
    mb.solve(problem, max_iter=17, checkpoint=tmp_path)
    monkeypatch.setattr(launch, "_MOST_CACHED", 0)
    resumed = mb.solve(problem, checkpoint=tmp_path, resume=True)
    assert resumed["x"].tobytes() == whole["x"].tobytes()


SHIFTS = np.random.default_rng(2).normal(size=(60, 3))
COMPILED = {
    "ball": mb.Ball(0.5, SHIFTS / 50),
    "moved ball": mb.Transformed(mb.Transformed(mb.Ball(2, 0.1), 3, SHIFTS / 9), -0.5, 0.2),
    "cone": mb.SecondOrderCone(radius_last=True),
    "rotated cone": mb.Transformed(mb.RotatedCone(), -2),
    "group norm": mb.Transformed(mb.GroupNorm(0.5), 2, SHIFTS),
    "entropy": mb.Entropy(0.5) + mb.Box(0.2, 0.6),
    "logistic": mb.Transformed(mb.Logistic(), -2, SHIFTS) + mb.Transformed(mb.L1(0.3), shift=0.2),
}


@pytest.mark.parametrize("name", COMPILED)
def test_a_compiled_group_takes_the_steps_of_its_oracle(name, monkeypatch):
    options = {"max_iter": 8, "accelerator": "none", "convergence": "global"}
    compiled = mb.solve(family(COMPILED[name]), **options)
    oracles = (conic.Ball, conic.SecondOrderCone, conic.RotatedCone)
    for oracle in (*oracles, losses._Loss, group_norm._Lengths):
        monkeypatch.setattr(oracle, "compiled_prox", lambda self, count: None)
    assert compiled["x"] == pytest.approx(mb.solve(family(COMPILED[name]), **options)["x"], 1e-9)


def test_balls_that_are_added_one_by_one_are_projected_together():
    rng, problem = np.random.default_rng(0), mb.Problem()
    targets, radii = 3 * rng.normal(size=(12, 2)), rng.uniform(0.1, 3, 12)
    for k, (target, radius) in enumerate(zip(targets, radii, strict=True)):
        problem.add_block(k, 2, f=mb.Quadratic(1, -target), g=mb.Ball(radius, k % 2))
    centres = np.arange(12)[:, None] % 2
    shares = np.minimum(radii / np.linalg.norm(targets - centres, axis=1), 1)[:, None]
    nearest = centres + (targets - centres) * shares
    assert flatten(mb.solve(problem).values) == pytest.approx(nearest.ravel(), abs=1e-5)


def test_systems_that_are_factored_apart_give_the_same_answer(monkeypatch):
    simplex = mb.Hyperplane(np.ones(3), 1) + mb.Nonnegative()
    together = mb.solve(family(simplex))
    monkeypatch.setattr(grouping, "_SYSTEM_COORDINATES", 40)
    monkeypatch.setattr(grouping, "_SYSTEM_WORK", 10_000)
    apart = mb.solve(family(simplex), threads=2)
    assert (apart.status, apart.threads) == ("converged", 2)
    assert apart["x"] == pytest.approx(together["x"], abs=1e-5)


def test_dear_subproblems_sleep_by_default_once_they_have_settled():
    rng, problem, solved = np.random.default_rng(0), mb.Problem(), []

    def shrink(x, steps):
        solved.append(len(x))
        return np.sign(x) * np.maximum(abs(x) - steps, 0)

    targets = 2 * rng.normal(size=500)
    norm = mb.Proximable(lambda x: abs(x).sum(), shrink, vectorized=True)
    problem.add_blocks("x", 500, f=mb.Quadratic(1, -targets))
    problem.add_blocks("z", 500, g=norm)
    problem.add_constraints("equal", {"x": 1, "z": -1})
    problem.add_blocks("chain", 20, f=mb.Quadratic(1e-2, np.arange(20)))
    problem.add_constraints("links", {"chain": np.diff(np.eye(20), axis=0)})
    counts = {}
    for convergence in "global", None:
        solved.clear()
        solution = mb.solve(problem, convergence=convergence, accelerator="none", adapter="none")
        counts[convergence] = sum(solved)
        assert solution.status == "converged"
        assert solution["z"] == pytest.approx(shrink(targets, 1.0), abs=1e-5)
    assert 2 * counts[None] < counts["global"]
