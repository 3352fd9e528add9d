"""Small runs of the solvers, whose checkpoints from release 0.1.0 are in tests/stored.

A checkpoint holds a digest of the prepared problem. So the data are small whole numbers, and the
matrices hold only 1 and -1: preparing them needs no `exp` or `pow`, whose last bit varies by CPU.
"""

import zlib

import numpy as np
from vertexadmm.programs.average import average
from vertexadmm.programs.consensus import consensus
from vertexadmm.programs.dcopf import dcopf
from vertexadmm.programs.flow import flow
from vertexadmm.programs.lp import LinearProgram, lp
from vertexadmm.programs.tree import design_tree

import vertexadmm as vx
from vertexadmm import multiblock as mb


def multiblock(**settings):
    """An odd cycle, and a constraint of three blocks."""
    problem = mb.Problem()
    problem.add_block("a", 2, f=mb.Quadratic([[2, 1], [1, 2]], [-4, 1]), g=mb.Box(-1, 1))
    problem.add_block("b", 2, f=mb.SeparableQuadratic(2, [1, -3]), g=mb.L1(1))
    problem.add_block("c", 2, f=mb.SeparableQuadratic(2, [5, 2]), g=mb.Box(-2, 2))
    for pair in "ab", "bc", "ca":
        problem.add_constraint(pair, {pair[0]: [1, 0], pair[1]: [0, -1]})
    problem.add_constraint("sum", dict.fromkeys("abc", (1, 1)), upper=-2)
    method = {"accelerator": "anderson", "adapter": "spectral"}
    return mb.solve(problem, **method, rho=64, tol=1e-9, bipartize="bfs", **settings)


def median(**settings):
    """Of readings with an offset, which the release did not take out."""
    problem = mb.Problem()
    problem.add_block("median")
    problem.add_block("misses", 7, g=mb.L1(1))
    readings = 1000 + np.array([3, -1, 4, 1, -5, 9, 2])
    problem.add_constraint("fit", {"median": np.ones((7, 1)), "misses": -1}, readings)
    return mb.solve(problem, **settings)


def agents_lasso(**settings):
    """Each column has the length 4, so scaling it is exact."""
    signs = 1.0 - 2 * (np.arange(16)[:, None] * [7, 3, 5, 11] % 13 % 2)
    network, rows = vx.Graph([0, 1, 2, 2], [1, 2, 0, 3]), (signs[:, :3], signs[:, 3])
    return consensus(network, np.arange(16) // 4, *rows, l1=1, bipartize="bfs", **settings)


def averaging(**settings):
    ring = vx.Graph(np.arange(9), (np.arange(9) + 1) % 9, undirected=True)
    return average(ring, np.arange(9.0) ** 2, rho=1.0, gamma=1.5, **settings)


def tree(**settings):
    """Distributed, and without exchanges, so that no tree is feasible at first."""
    a, b = np.triu_indices(6, 1)
    graph = vx.Graph(a, b, weights=(7 * a + 11 * b + a * b) % 17 + 1)
    pairs = [(0, 5), (1, 4), (2, 3), (3, 4), (0, 2), (1, 5)]
    return design_tree(
        graph, commodities=pairs, hops=2, distributed=True, exchanges=False, **settings
    )


def dispatch(**settings):
    """Preparing this one does need `exp` and `log`. Its optimum is 60 * 10 + 40 * 30 + 20 * 20."""
    case = {
        "baseMVA": 100,
        "bus": [[k, 1, load, 0, 0, 0, 1, 1, 0] for k, load in enumerate([0, 40, 60, 20])],
        "gen": [[k, 0, 0, 0, 0, 1, 100, 1, most, 0] for k, most in ((0, 150), (2, 150), (3, 20))],
        "branch": [[k, k + 1, 0, 0.1, 0, 60, 0, 0, 0, 0, 1] for k in range(3)],
        "gencost": [[2, 0, 0, 2, cost, 0] for cost in (10, 30, 20)],
    }
    return dcopf(case, zones=[1, 1, 2, 2], **settings)


def rounding_of_exp_and_log():
    return zlib.crc32(np.exp(np.log(np.arange(1.0, 1000.0)) / 3).tobytes())


def linear_program(**settings):
    """With an equation, inequalities and a fixed variable."""
    matrix = [
        [1, 1, 0, 1, 0],
        [0, 1, 1, -1, 1],
        [1, 0, 1, 0, -1],
        [1, -1, -1, 1, 0],
        [0, 0, 1, 0, 0],
    ]
    bounds = {"lower": [0, 0, 0, 0, 1], "upper": [9, 9, 9, 9, 1]}
    program = LinearProgram(
        [-3, -2, -4, 1, 2], matrix, [4, -9, -9, -2, 0], [4, 5, 6, 9, 8], **bounds
    )
    return lp(program, **settings)


def cheapest_flow(**settings):
    graph = vx.Graph([0, 0, 1, 1, 2, 3, 2, 4], [1, 2, 2, 3, 3, 4, 4, 5])
    cost, capacity = [1, 4, 2, 6, 1, 2, 5, 1], [5, 6, 3, 4, 5, 6, 4, 9]
    return flow(graph, [8, 0, 0, 0, 0, -8], cost=cost, capacity=capacity, **settings)
