"""Figures 10 and 14 of Sun, Wu, Yuan and Yin: doubly linearised ADMM on their own formulations.

A run "as in the paper" has its fixed penalty, no scaling and no acceleration, and is counted until
the largest entries of both residuals are within its tolerance. Every answer is checked.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from vertexadmm.programs.dcopf import dcopf, read_case
from vertexadmm.programs.lp import LinearProgram, read_lp

from vertexadmm import multiblock as mb

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests" / "helpers"))
from dcopf_reference import public_cases, solve_whole

_PLAIN = {"accelerator": "none", "adapter": "none", "scaling": False, "relaxation": 1.0}
#: Iterations in the authors' published logs.
FIGURE_10 = {"basic": 79_955, "bfs": 49_178, "milp": 28_111}
FIGURE_14 = {
    "bfs": {13: 10_120, 14: 10_608, 15: 13_218, 16: 16_482, 17: 10_006, 18: 34_832},
    "milp": {13: 8_484, 14: 10_610, 15: 14_218, 16: 15_966, 17: 9_621, 18: 34_046},
}
# MATPOWER's columns.
_LOAD, _SHUNT, _GEN_BUS, _MOST, _LEAST, _REACTANCE, _TAP, _SQUARE = 2, 4, 0, 8, 9, 3, 8, 4


class _Reached(Exception):
    """Ends a run at the paper's stopping test, and holds that row of the history."""


def as_in_paper(problem: mb.Problem, method: str, rho: float, tol: float) -> dict[str, Any]:
    def stop(record: dict[str, Any]) -> None:
        if max(record["max_violation"], record["max_dual_violation"]) <= tol:
            raise _Reached(record)

    options = _PLAIN | {"rho": rho, "tol": 1e-14, "prove": False, "check_every": 20}
    try:
        solution = mb.solve(
            problem, solver="linearized", bipartize=method, callback=stop, workers=1, **options
        )
    except _Reached as reached:
        return dict(reached.args[0])
    raise SystemExit(f"{solution.status} before the paper's stopping test")


def checked(iterations: int, objective: float, optimum: float, error: float) -> str:
    if not abs(objective - optimum) <= error * max(abs(optimum), 1):
        raise SystemExit(f"the objective is {objective}, and the optimum {optimum}")
    return f"{int(iterations):,}"


def both_ways(problem: mb.Problem, method: str, rho: float, tol: float, best: float) -> list[str]:
    """Iterations as in the paper, and with our scaling, penalties and acceleration."""
    plain = as_in_paper(problem, method, rho, tol)
    tuned = mb.solve(problem, solver="linearized", bipartize=method, prove=False, workers=1)
    if tuned.status != "converged":
        raise SystemExit(f"{tuned.status} with the defaults")
    return [
        checked(plain["iteration"], plain["objective"], best, 1e-3),
        checked(tuned.iterations, tuned.objective, best, 1e-5),
    ]


def cyclic_clusters(matrix: Any, count: int = 4, passes: int = 5) -> tuple[np.ndarray, np.ndarray]:
    """Section 3.1: rows and columns in turn join the cluster of most of their entries."""
    pattern, members = (matrix != 0).astype(float), np.eye(count)
    columns = np.arange(matrix.shape[1]) % count
    for _ in range(passes):
        rows = (pattern @ members[columns]).argmax(axis=1)
        columns = (pattern.T @ members[rows]).argmax(axis=1)
    return rows, columns


def lp_problem(program: LinearProgram, is_basic: bool) -> mb.Problem:
    """Equation (24), with a slack for each row; or a block for each cluster of equations."""
    problem, matrix = mb.Problem(), sparse.csr_array(program.matrix)
    rows, columns = cyclic_clusters(matrix, 1 if is_basic else 4)
    blocks = {int(k): np.flatnonzero(columns == k) for k in np.unique(columns)}
    for name, own in blocks.items():
        box = mb.Box(program.lower[own], program.upper[own])
        problem.add_block(name, len(own), f=mb.Linear(program.cost[own]), g=box)
    if is_basic:
        problem.add_block("slack", len(rows), g=mb.Box(program.row_lower, program.row_upper))
        problem.add_constraint("rows", {0: matrix, "slack": -1.0})
        return problem
    for cluster in np.unique(rows).tolist():
        own = np.flatnonzero(rows == cluster)
        maps = {name: matrix[own][:, places] for name, places in blocks.items()}
        maps = {name: part for name, part in maps.items() if part.nnz}
        problem.add_constraint(cluster, maps, program.row_lower[own])
    return problem


def figure_10(file: Path) -> Iterator[list[str]]:
    """The relaxation of enlight_hard has only equations, and its optimum is 0."""
    program = read_lp(file)
    for name, published in FIGURE_10.items():
        problem, method = lp_problem(program, name == "basic"), name.replace("basic", "bfs")
        plain, tuned = both_ways(problem, method, 1000, 1e-6, 0.0)
        softer, _ = both_ways(problem, method, 100, 1e-6, 0.0)
        yield [name, f"{published:,}", plain, softer, tuned]


def opf_problem(case: dict[str, Any], zone_of: np.ndarray) -> mb.Problem:
    """Equation (28), per unit, for case57: buses 1 to n, quadratic costs and unlimited lines.

    A zone has its outputs, the angles of its own and the next buses, and the flows on their lines.
    """
    base, bus, gen, branch = (case[name] for name in ("baseMVA", "bus", "gen", "branch"))
    homes, ends = gen[:, _GEN_BUS].astype(int) - 1, branch[:, :2].astype(int).T - 1
    reactance = branch[:, _REACTANCE] * np.where(branch[:, _TAP], branch[:, _TAP], 1)
    eye, buses = np.eye(len(bus)), slice(len(gen), len(gen) + len(bus))
    leaves, load = eye[ends[0]] - eye[ends[1]], (bus[:, _LOAD] + bus[:, _SHUNT]) / base
    balances = np.hstack([eye[homes].T, 0 * eye, -leaves.T])
    laws = np.hstack([np.zeros((len(branch), len(gen))), leaves, -np.diag(reactance)])
    lower, upper = np.full((2, laws.shape[1]), [[-np.inf], [np.inf]])
    lower[: len(gen)], upper[: len(gen)] = gen[:, _LEAST] / base, gen[:, _MOST] / base
    costs = np.zeros((3, len(lower)))
    costs[:, : len(gen)] = case["gencost"][:, _SQUARE : _SQUARE + 3].T * [[base**2], [base], [1]]

    problem, held = mb.Problem(), {}
    for zone in np.unique(zone_of).tolist():
        own, lines = zone_of == zone, (zone_of[ends] == zone).any(axis=0)
        near = np.isin(np.arange(len(bus)), ends[:, lines])
        held[zone] = places = np.flatnonzero(np.r_[own[homes], near, lines])
        # Outputs are bounded by rows, so that the step projects on the zone's whole set.
        outputs = np.flatnonzero(own[homes])
        rows = np.vstack([balances[own], laws[lines], np.eye(len(lower))[outputs]])[:, places]
        rhs = np.r_[load[own], np.zeros(lines.sum())]
        limits = np.r_[rhs, lower[outputs]], np.r_[rhs, upper[outputs]]
        cost = _by_gradient(*costs[:, places]) if len(outputs) else None
        problem.add_block(zone, len(places), f=cost, g=mb.Polyhedron(rows, *limits))
    pairs = np.sort(zone_of[ends], axis=0)
    for pair in np.unique(pairs[:, pairs[0] != pairs[1]], axis=1).T.tolist():
        ties = np.flatnonzero((pair == pairs.T).all(axis=1))
        shared = np.r_[buses.start + np.unique(ends[:, ties]), buses.stop + ties]
        picks = (1.0 * (shared[:, None] == held[zone]) for zone in pair)
        problem.add_constraint(tuple(pair), {pair[0]: next(picks), pair[1]: -next(picks)})
    return problem


def case57() -> Path | None:
    return public_cases().get("case57")


def _by_gradient(square: np.ndarray, linear: np.ndarray, constant: np.ndarray) -> mb.Smooth:
    """Given as a `SeparableQuadratic`, the cost would be minimised exactly, and not linearised."""
    return mb.Smooth(
        lambda x: float(square @ x**2 + linear @ x + constant.sum()),
        lambda x: 2 * square * x + linear,
        lipschitz=2 * square.max(),
    )


def figure_14(file: Path, counts: range) -> Iterator[list[str]]:
    """The paper says that its penalty is 1,000, but the authors ran it with 2,000."""
    case = read_case(file)
    best = solve_whole(case).objective
    for zones in counts:
        ours = dcopf(case, zones=zones, solver="linearized")
        if ours.status != "converged":
            raise SystemExit(f"dcopf in {zones} zones: {ours.status}")
        problem = opf_problem(case, ours.prices["zone"].to_numpy())
        (bfs, _), (milp, tuned) = (both_ways(problem, way, 2000, 1e-4, best) for way in FIGURE_14)
        published = (f"{FIGURE_14[way][zones]:,}" for way in FIGURE_14)
        program = checked(ours.iterations, ours.objective, best, 1e-5)
        yield [str(zones), *published, bfs, milp, tuned, program]
