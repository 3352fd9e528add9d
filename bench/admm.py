"""The speed of consensus ADMM's iteration, with our kinds of subproblem and with a user's.

python bench/admm.py sweep      the bytes a second that a full sweep moves, against a stream's
python bench/admm.py hinge      a user's own squared hinge, against the built-in one
python bench/admm.py logistic   sparse logistic regression, against scipy
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.special
from common.measure import options_parser
from psl import voter_model
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.inference.ground_model import GroundModel

import vertexadmm as vx
from vertexadmm.admm import HingeProblem, Kind, Problem, kinds, solve
from vertexadmm.admm.control import ConsensusADMM
from vertexadmm.admm.hinge_graph import presolved
from vertexadmm.admm.terms import SQUARED_HINGE
from vertexadmm.defaults import ADMM_TOL
from vertexadmm.native.kernel import kernel

# What a sweep must read and write, counting each item once for each superstep that uses it.
_TERM_BYTES = 1 + 8 + 8  # kind, penalty, where its data start
_EDGE_BYTES = (4 + 8 + 8) + 8  # variable, coefficient, state; state
_VARIABLE_BYTES = (16 + 8) + (40 + 16)  # value and sum; those, penalties, announced, data start
_SWEEPS = 20


def timed_sweeps(program: ConsensusADMM, run: vx.Run) -> None:
    """A hook for plain iterations."""
    solve, average = program.steps
    if run.step is average:
        run.notes.setdefault("ends", []).append(time.perf_counter())
        run.then(solve) if run.iteration <= _SWEEPS else run.stop("converged")
    else:
        ConsensusADMM.between(program, run)


@kernel
def _stream(read: np.ndarray, updated: np.ndarray) -> None:
    for place in range(len(updated)):
        updated[place] += 0.5 * read[place]


def stream_rate(size: int) -> float:
    read, updated = np.ones(size // 24), np.ones(size // 24)
    seconds = []
    for _ in range(_SWEEPS):
        started = time.perf_counter()
        _stream(read, updated)
        seconds.append(time.perf_counter() - started)
    return size / statistics.median(seconds)


def sweep(people: int, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = voter_model(Path(scratch), people, linear=False)
        problem = GroundModel(read_config(path)).problem
    hinges, _ = presolved(problem.terms(), np.full(problem.variables, 0.5))
    program, graph = hinges.program(2e-4, local=False), hinges.graph
    type(program).between = timed_sweeps
    size = _TERM_BYTES * graph.sizes[0] + _EDGE_BYTES * len(graph.targets)
    size += _VARIABLE_BYTES * graph.sizes[1]
    size += hinges.fields["data"].nbytes + hinges.fields["own_data"].nbytes
    for _ in range(repeats):
        ends = vx.run(program, graph, threads=1).notes["ends"]
        seconds, streamed = np.median(np.diff(ends)), stream_rate(size)
        print(
            f"a sweep moves {size / 1e6:.0f} MB in {seconds * 1e3:.1f} ms"
            f" ({seconds / len(graph.targets) * 1e9:.1f} ns an edge): {size / seconds / 1e9:.1f}"
            f" GB/s, {size / seconds / streamed:.2f} of a stream's {streamed / 1e9:.1f} GB/s"
        )


class OwnSquaredHinge(Kind):
    weight: float

    def prox(self, x, step):
        return x - max(x, 0.0) * (1 - 1 / (1 + 2 * self.weight * step))

    def value(self, x):
        return self.weight * max(x, 0.0) ** 2


def take_turns(contenders: dict[str, Callable[[], float]], repeats: int) -> None:
    """Each returns its objective. The first round, which may compile, is not counted."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    objectives = {}
    for _ in range(1 + repeats):
        for name, contender in contenders.items():
            started = time.perf_counter()
            objectives[name] = contender()
            seconds[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(times[1:]) for name, times in seconds.items()}
    for name, median in medians.items():
        ratio = median / next(iter(medians.values()))
        print(f"  {name:28}{median:7.2f} s{ratio:7.2f} times   objective {objectives[name]:.6f}")


def converged(problem: HingeProblem | Problem, **options: object) -> float:
    solution = solve(problem, **options)
    assert solution.status == "converged"
    return solution.objective


def hinges(people: int, repeats: int) -> None:
    """The voter model's ground rules as they are, with the time to add them."""
    with tempfile.TemporaryDirectory() as scratch:
        given = GroundModel(read_config(voter_model(Path(scratch), people, linear=False))).problem
    terms, size = given.terms(), given.variables
    rows = scipy.sparse.csr_array((terms.coefficients, terms.variables, terms.offsets))
    is_soft = terms.kinds == SQUARED_HINGE
    soft, sums, weights = rows[is_soft], rows[~is_soft], terms.weights[is_soft]

    def as_hinge_problem() -> float:
        problem = HingeProblem(size)
        for kind, own, chosen in [("squared_hinge", soft, is_soft), ("equality", sums, ~is_soft)]:
            numbers = own.indices, own.data, terms.constants[chosen]
            problem.add(kind, *numbers, weights=terms.weights[chosen], offsets=own.indptr)
        return converged(problem, presolve=False)

    def as_kind(kind: type[Kind]) -> float:
        problem = Problem(size, lower=0, upper=1)
        problem.add(kind(weights), soft, constants=terms.constants[is_soft])
        problem.add(kinds.Equality(), sums, constants=terms.constants[~is_soft])
        return converged(problem, tol=ADMM_TOL, start=0.5)

    print(f"Squared hinges: {len(given):,} terms")
    contenders = {"HingeProblem, no presolve": as_hinge_problem}
    contenders["kinds.SquaredHinge"] = lambda: as_kind(kinds.SquaredHinge)
    take_turns(contenders | {"the user's own": lambda: as_kind(OwnSquaredHinge)}, repeats)


def logistic(examples: int, features: int, repeats: int, l1: float = 3.0) -> None:
    random = np.random.default_rng(0)
    entries = random.normal(size=10 * examples), random.integers(features, size=10 * examples)
    matrix = scipy.sparse.csr_array((*entries, 10 * np.arange(examples + 1)))
    truth = random.normal(size=features) * (random.random(features) < 0.2)
    labels = np.where(random.random(examples) < scipy.special.expit(matrix @ truth), 1, -1)

    def by_us() -> float:
        problem = Problem(features)
        problem.add(kinds.Logistic(labels), matrix)
        problem.attach(kinds.L1(l1))
        return converged(problem)

    def cost(parts: np.ndarray) -> tuple[float, np.ndarray]:
        margins = labels * (matrix @ (parts[:features] - parts[features:]))
        gradient = matrix.T @ (-labels * scipy.special.expit(-margins))
        return np.logaddexp(0, -margins).sum() + l1 * parts.sum(), np.r_[gradient, -gradient] + l1

    def by_scipy() -> float:
        options = {"jac": True, "bounds": scipy.optimize.Bounds(0), "tol": 1e-12}
        return scipy.optimize.minimize(cost, np.zeros(2 * features), **options).fun

    print(f"Sparse logistic regression: {examples:,} examples, {features:,} features")
    take_turns({"scipy's L-BFGS-B": by_scipy, "ours": by_us}, repeats)


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("case", choices=["sweep", "hinge", "logistic"])
    options = parser.parse_args()
    function, full, quick = {
        "sweep": (sweep, (551_000, 3), (20_000, 1)),
        "hinge": (hinges, (200_000, 5), (2000, 1)),
        "logistic": (logistic, (200_000, 20_000, 3), (2000, 100, 1)),
    }[options.case]
    function(*(quick if options.quick else full))


if __name__ == "__main__":
    main()
