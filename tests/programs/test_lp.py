import json

import numpy as np
import pytest
from lp_cases import (
    degenerate_program,
    extreme_program,
    random_program,
    reference,
    with_hidden_gain,
)
from scipy import sparse
from support import ROOT, cli
from vertexadmm.programs.lp import LinearProgram, lp, read_lp
from vertexadmm.programs.lp.blocks import Blocks
from vertexadmm.programs.lp.clustering import co_cluster
from vertexadmm.programs.lp.model import minimisation, objective_at

import vertexadmm as vx
from vertexadmm import multiblock as mb
from vertexadmm.linalg.least_norm import LeastNorm
from vertexadmm.multiblock.proof.bound import DualBound
from vertexadmm.multiblock.proof.fill import is_cheap_to_factor
from vertexadmm.multiblock.proof.ranges import implied_bounds

BAKERY = ROOT / "examples" / "bakery.mps"
INF = np.inf


def least_over_box(slopes, lower, upper):
    """Slopes at the level of rounding count as 0."""
    used = abs(slopes) > 1e-9
    return slopes[used] @ np.where(slopes > 0, lower, upper)[used]


def test_the_example_with_its_shadow_prices():
    found = lp(BAKERY)
    assert (found.status, found.names) == ("converged", ["loaves", "rolls", "buns", "tarts"])
    assert found.objective == pytest.approx(1990, rel=1e-12)
    assert found.values == pytest.approx([25, 8, 30, 0], abs=1e-9)
    assert found.duals == pytest.approx([0, 10, 30, 1], abs=1e-3)
    assert found.history["objective"][-1] == pytest.approx(1990, rel=1e-5)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("blocks", [None, 3, 1000])
def test_random_programs_reach_their_optimum(quadratic, blocks):
    for seed in range(5):
        program, optimum = random_program(seed, quadratic=quadratic)
        found = lp(program, blocks=blocks)
        assert (found.status, found.objective) == ("converged", pytest.approx(optimum, rel=1e-5))
        assert found.max_violation < 1e-4
        assert (program.lower <= found.values).all() and (found.values <= program.upper).all()
        if not quadratic:
            assert reference(program) == ("converged", pytest.approx(optimum))


@pytest.mark.parametrize("blocks", [None, 3])
def test_a_dual_is_the_slope_of_the_optimum(blocks):
    rng = np.random.default_rng(0)
    cost, matrix, room = rng.random(12), rng.random((6, 12)), 1 + rng.random(6)
    for maximize, side in (True, "row_upper"), (False, "row_lower"):
        programs = [
            LinearProgram(cost, matrix, **{side: room + step}, maximize=maximize)
            for step in np.vstack([np.zeros(6), 1e-5 * np.eye(6)])
        ]
        optima = np.array([reference(program)[1] for program in programs])
        slopes = (optima[1:] - optima[0]) / 1e-5
        assert lp(programs[0], blocks=blocks).duals == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("quadratic", [False, True])
def test_infeasible_programs_come_with_a_proof(quadratic):
    for seed in range(6):
        program, _ = random_program(seed, "infeasible", quadratic=quadratic)
        found = lp(program, blocks=[None, 3][seed % 2])
        assert found.status == reference(program)[0] == "infeasible" and "row" in found.reason
        y = found.certificate
        least = least_over_box(y @ program.matrix, program.lower, program.upper)
        assert least > -least_over_box(-y, program.row_lower, program.row_upper)


@pytest.mark.parametrize("quadratic", [False, True])
def test_unbounded_programs_come_with_a_point_and_a_ray(quadratic):
    for seed in range(6):
        program, _ = random_program(seed, "unbounded", quadratic=quadratic)
        found = lp(program, blocks=[None, 3][seed % 2])
        assert found.status == "unbounded" and found.max_violation < 1e-3
        ray = found.certificate
        assert (program.cost @ ray > 0) == program.maximize
        assert program.quadratic @ ray == pytest.approx(0, abs=1e-5)
        for drift, lower, upper in (
            (ray, program.lower, program.upper),
            (program.matrix @ ray, program.row_lower, program.row_upper),
        ):
            assert np.isinf(upper[drift > 1e-9]).all() and np.isinf(lower[drift < -1e-9]).all()


@pytest.mark.parametrize(
    ("program", "status", "objective"),
    [
        (LinearProgram([1, -1], upper=3), "converged", -3),
        (LinearProgram([1, -1]), "unbounded", None),
        (LinearProgram([1, 1], [[1, -1]], 0, 0), "converged", 0),
        (LinearProgram([0, 0], [[1, 1]], 1, 1, constant=2), "converged", 2),
        (LinearProgram([1], [[0]], 1, 2), "infeasible", None),
        (LinearProgram([1], lower=2, upper=1), "infeasible", None),
        (LinearProgram([1], [[1]], -1e20, 10, lower=-1e30, maximize=True), "converged", 10),
        # A gap as small as other solvers' tolerance, and a feasible set of one point.
        (LinearProgram([1], [[1], [1]], [-INF, 1e-4], [0, INF], lower=-INF), "infeasible", None),
        (LinearProgram([1, 1], [[1, 1], [1, -1]], [2, 0], upper=[1, 5]), "converged", 2),
        # A ray, but no point to start from.
        (LinearProgram([-1, -1], [[1, -1], [-1, 1]], 1), "infeasible", None),
        (LinearProgram([0, 0, -1], [[1, -1, 0], [-1, 1, 0]], 1), "infeasible", None),
        # A contradiction that is small beside the terms.
        (
            LinearProgram([1, 1], [[1, -1], [1, -1], [1, 0]], [0.01, -INF, 1e6], [INF, 0, INF]),
            "infeasible",
            None,
        ),
        (LinearProgram([1, 1e9, 2], [[1, 1, 0], [-1, 0, 1]], [5, 0]), "converged", 15),
        (LinearProgram([0, -1], [[1, -1]], 0, 0, quadratic=np.diag([1e-8, 0])), "converged", -5e7),
    ],
)
def test_corner_cases(program, status, objective):
    found = lp(program, max_iter=5_000)
    assert found.status == status
    assert objective is None or found.objective == pytest.approx(objective, rel=1e-6, abs=1e-9)


def test_a_far_solution_is_not_called_infeasible():
    doubling = np.eye(30) - 2 * np.eye(30, k=-1)
    found = lp(LinearProgram(np.eye(30)[-1], doubling, np.eye(30)[0]), max_iter=1_000)
    assert found.status == "iteration_limit" or found.objective == pytest.approx(2**29)


@pytest.mark.parametrize(
    "options",
    [{"bipartize": "milp"}, {"bipartize": "bfs", "solver": "linearized"}, {"workers": 3}],
    ids=str,
)
def test_other_methods_agree(options):
    program, optimum = random_program(1, size=40)
    found = lp(program, blocks=4, **options)
    assert (found.status, found.report["blocks"]) == ("converged", 4)
    assert found.objective == pytest.approx(optimum, rel=1e-5)


def test_a_limit_is_reported():
    found = lp(random_program(0)[0], max_iter=3)
    assert (found.status, found.iterations) == ("iteration_limit", 3) and found.max_violation > 0


@pytest.mark.lowest
def test_co_clustering_finds_shuffled_blocks_under_a_dense_row():
    rng = np.random.default_rng(0)
    parts = [sparse.random_array((30, 50), density=0.15, rng=rng) + sparse.eye_array(30, 50)] * 4
    order = rng.permutation(200)
    matrix = sparse.vstack([sparse.block_diag(parts), np.ones((1, 200))], "csr")[:, order]
    rows, columns = co_cluster(sparse.csr_array(matrix), sparse.csr_array((200, 200)), 4)
    entries = matrix[:-1].tocoo()
    assert (rows[entries.row] == columns[entries.col]).all()
    assert np.bincount(columns).tolist() == pytest.approx([50] * 4, abs=10)


def test_only_a_structured_program_is_factored_whole():
    rng, size = np.random.default_rng(0), 2_000
    band = sparse.eye_array(size, 2 * size) + sparse.eye_array(size, 2 * size, k=1)
    scattered = sparse.random_array((size, 2 * size), density=3 / size, rng=rng)
    assert is_cheap_to_factor(minimisation(LinearProgram(np.ones(2 * size), band, 1, 1)))
    assert not is_cheap_to_factor(
        minimisation(LinearProgram(np.ones(2 * size), band + scattered, 1, 1))
    )


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: LinearProgram([]), "a number for each variable"),
        (lambda: LinearProgram([1, np.nan]), r"cost\[1\] is NaN"),
        (lambda: LinearProgram([1, 2], [[1]]), "1 columns, for 2 costs"),
        (lambda: LinearProgram([1], [[1]], [1, 2]), "row_lower has shape"),
        (lambda: LinearProgram([1], quadratic=np.eye(2)), "quadratic has shape"),
        (lambda: LinearProgram([1], names=["a", "b"]), "names has 2 items"),
        (lambda: lp(LinearProgram([1, 1], quadratic=[[1, 2], [2, 1]])), "not convex"),
        (lambda: lp(LinearProgram([1], quadratic=[[1]], maximize=True)), "not concave"),
        (lambda: lp(LinearProgram([1]), blocks=0), "blocks must be"),
        (lambda: lp([1, 2]), "needs a LinearProgram"),
    ],
)
def test_bad_input_is_refused(attempt, cause):
    with pytest.raises(vx.InputError, match=cause):
        attempt()


@pytest.mark.lowest
def test_the_command(tmp_path):
    out, duals = tmp_path / "plan.tsv", tmp_path / "prices.csv"
    done = cli("run", "lp", BAKERY, "--blocks", 2, "--json", "--out", out, "--duals", duals)
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["status"], summary["blocks"]) == (0, "converged", 2)
    assert summary["objective"] == pytest.approx(1990)
    plan = dict(line.split("\t") for line in out.read_text().splitlines())
    assert float(plan["buns"]) == pytest.approx(30)
    assert duals.read_text().startswith("name,dual\nflour,")

    short = tmp_path / "short.mps"
    short.write_text(BAKERY.read_text().replace("240", "50"))
    done = cli("run", "lp", short)
    assert done.returncode == 3 and "row 'flour' must be at most 50" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["lp", "qp"])
def test_public_programs(shared, folder):
    for name, expected in json.loads(
        (shared / "data" / folder / "expected.json").read_text()
    ).items():
        program = read_lp(shared / "data" / folder / name)
        found = lp(program, max_iter=200_000)
        assert found.status == expected["status"].replace("optimal", "converged"), name
        if found.status == "converged":
            assert found.objective == pytest.approx(expected["objective"], 1e-5, 1e-6), name
            assert found.max_violation < 1e-4, name


@pytest.mark.parametrize("blocks", [1, 5])
def test_a_penalty_cost_does_not_hide_a_small_gain_over_a_long_way(blocks):
    """A flow with a cycle that gains 3 a unit, among prices of two million."""

    def solved(most, **options):
        matrix = [[0, 1, -1, -1, 1], [0, 0, 0, 1, 0], [-1, 0, 0, 0, 0], [1, -1, 1, 0, -1]]
        supply, lower = [-2, 2, 0, 0], [-4, -4, -2, -2, -2]
        bounds = {"lower": lower, "upper": [np.inf, most, most, np.inf, 7]}
        program = LinearProgram([-2e6, -2, -1, 1, 3e6], matrix, supply, supply, **bounds)
        return lp(program, blocks=blocks, **options)

    found = solved(1000)
    assert (found.status, found.objective) == ("converged", pytest.approx(-6_002_996, abs=1))
    assert solved(np.inf).status == "unbounded"
    for max_iter in 100, 3000:
        found = solved(1e9, max_iter=max_iter)
        assert found.status == "iteration_limit" or found.objective < -3e9


@pytest.mark.parametrize("seed", range(4))
def test_a_cost_many_digits_below_its_neighbours_is_found(seed):
    program, optimum = with_hidden_gain(seed, 2.0**-27, 1e7, by_row=seed == 2)
    found = lp(program, max_iter=5_000, blocks=[None, 100][seed % 2])
    assert (found.status, found.objective) == ("converged", pytest.approx(optimum, abs=1e-4))


@pytest.mark.parametrize("seed", range(2))
def test_such_a_cost_with_no_end_is_unbounded(seed):
    program, _ = with_hidden_gain(seed, 2.0**-27, INF)
    found = lp(program, max_iter=5_000)
    assert found.status == "unbounded" and found.max_violation < 1e-6
    assert found.certificate[-2:] == pytest.approx([1, 1])


def test_small_residuals_without_a_proof_are_a_limit():
    program, optimum = with_hidden_gain(0, 2.0**-27, 1e7)
    proposal = mb.solve(Blocks(program, 1).problem(program), prove=False)
    assert proposal.status == "converged" and proposal.objective > optimum + 0.01
    found = lp(program, max_iter=proposal.iterations)
    assert found.status == "iteration_limit" and "could not be proved" in found.reason
    assert not found.diagnosis.is_certain


@pytest.mark.slow
@pytest.mark.parametrize("gain", [2.0**-20, 2.0**-27, 2.0**-34])
@pytest.mark.parametrize("way", [1e4, 1e7, 1e10])
def test_converged_is_never_said_of_a_point_that_misses_a_gain(gain, way):
    converged = 0
    for seed in range(12):
        program, optimum = with_hidden_gain(seed, gain, way, by_row=seed % 3 == 0)
        found = lp(program, max_iter=2_000, blocks=[None, 100][seed % 2])
        if found.status != "iteration_limit":
            assert found.status == "converged"
            assert abs(found.objective - optimum) <= 2e-5 * (abs(optimum) + 1)
            converged += 1
    assert converged


@pytest.mark.parametrize("quadratic", [None, "joined", "separable"])
@pytest.mark.parametrize("is_cheap", [False, True])
def test_the_dual_bound_holds_for_any_multipliers(quadratic, is_cheap):
    proved = 0
    for seed in range(8):
        program, _ = random_program(seed, quadratic=quadratic == "joined", size=12, spread=0.5)
        rng, sign = np.random.default_rng(seed), -1 if program.maximize else 1
        if quadratic == "separable":
            diagonal = sign * rng.integers(0, 2, len(program.cost))
            program.quadratic = sparse.csr_array(np.diag(diagonal).astype(float))
        optimum = reference(program)[1]
        x = np.clip(rng.normal(size=len(program.cost)), program.lower, program.upper)
        bound = DualBound(minimisation(program), x, LeastNorm(is_cheap, 1_000))
        gap = bound.gap(rng.normal(size=len(program.row_lower)), 0.0)
        assert sign * (objective_at(program, x) - optimum) <= gap.size + 1e-6
        proved += np.isfinite(gap.size)
    assert proved >= 4


def test_implied_bounds_follow_a_chain_of_rows():
    matrix = [[1, 2, 0, 0], [0, -1, 1, 0], [0, 0, 1, -1]]
    program = LinearProgram(
        np.ones(4), matrix, [-INF, 1, -INF], [10, 3, 0], lower=[0, 0, -INF, -INF]
    )
    lower, upper = implied_bounds(minimisation(program))
    assert lower == pytest.approx([0, 0, 1, 1]) and upper == pytest.approx([10, 5, 8, INF])


def test_a_free_way_without_a_cost_is_no_ray():
    """A ray along it has a slope of 1e-50, from entries that are noise."""
    program, optimum = random_program(78, spread=3, size=20)
    found = lp(program)
    assert (found.status, found.objective) == ("converged", pytest.approx(optimum, rel=1e-5))


def test_a_ray_does_not_excuse_a_small_contradiction():
    matrix = [[1, -1, 0, 0], [1, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, -1]]
    program = LinearProgram([0, 0, -1, -1], matrix, [0.01, -INF, 1e6, 0], [INF, 0, INF, 0])
    assert lp(program, max_iter=5_000).status == "infeasible"


@pytest.mark.parametrize("seed", [66, 412, 1063])
def test_a_coefficient_far_below_its_neighbours_gives_no_false_status(seed):
    """The engine alone calls these infeasible, unbounded, and converged far below the optimum."""
    program = extreme_program(seed)
    status, optimum = reference(program)
    found = lp(program, max_iter=500)
    assert found.status in (status, "iteration_limit")
    assert found.status != "converged" or found.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("is_cone", [False, True])
def test_degenerate_programs_converge(is_cone):
    for seed in range(60):
        program, optimum = degenerate_program(seed, is_cone=is_cone)
        found = lp(program, max_iter=2000)
        assert (found.status, found.objective) == ("converged", pytest.approx(optimum, abs=1e-4))


@pytest.mark.parametrize("upper", [INF, 10])
@pytest.mark.parametrize(
    ("cost", "matrix", "lower"),
    [
        ([3, -6], [[-1, 2]], [0, -INF]),
        ([-6, 6, 0, -9, 0], [[2, -2, 0, 3, 0]] * 2, [-INF, 0, 0, -INF, 0]),
    ],
)
def test_an_optimum_at_the_origin_is_not_judged_against_rounding(cost, matrix, lower, upper):
    found = lp(LinearProgram(cost, matrix, 0, 0, lower=lower, upper=upper), max_iter=200)
    assert (found.status, found.objective) == ("converged", pytest.approx(0, abs=1e-6))


def test_bounds_that_cross_by_rounding_are_equal():
    rounded = lp(LinearProgram([1, 1], [[0, 1]], 0.1 + 0.2, 0.3, lower=0.1 + 0.2, upper=[0.3, 1]))
    assert (rounded.status, rounded.objective) == ("converged", pytest.approx(0.6))
    crossed = lp(LinearProgram([1], lower=0.3 + 1e-13, upper=0.3))
    assert crossed.reason.endswith("at least 0.3000000000001 and at most 0.3")
    assert lp(LinearProgram([1], lower=1e15 + 1, upper=1e15)).status == "infeasible"
