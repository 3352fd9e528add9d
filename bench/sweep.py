"""The bytes a second that a full ADMM sweep moves, as a share of a streaming loop's.

python bench/sweep.py           the voter model with 551,000 people
python bench/sweep.py --quick   20,000
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from common.measure import options_parser
from psl import voter_model
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.inference.ground_model import GroundModel

import vertexadmm as vx
from vertexadmm.admm.control import ConsensusADMM
from vertexadmm.admm.hinge_graph import presolved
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


def main() -> None:
    options = options_parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        path = voter_model(Path(scratch), 20_000 if options.quick else 551_000, linear=False)
        problem = GroundModel(read_config(path)).problem
    hinges, _ = presolved(problem.terms(), np.full(problem.variables, 0.5))
    program, graph = hinges.program(2e-4, local=False), hinges.graph
    type(program).between = timed_sweeps
    size = _TERM_BYTES * graph.sizes[0] + _EDGE_BYTES * len(graph.targets)
    size += _VARIABLE_BYTES * graph.sizes[1]
    size += hinges.fields["data"].nbytes + hinges.fields["own_data"].nbytes
    for _ in range(1 if options.quick else 3):
        ends = vx.run(program, graph, threads=1).notes["ends"]
        seconds, streamed = np.median(np.diff(ends)), stream_rate(size)
        print(
            f"a sweep moves {size / 1e6:.0f} MB in {seconds * 1e3:.1f} ms"
            f" ({seconds / len(graph.targets) * 1e9:.1f} ns an edge): {size / seconds / 1e9:.1f}"
            f" GB/s, {size / seconds / streamed:.2f} of a stream's {streamed / 1e9:.1f} GB/s"
        )


if __name__ == "__main__":
    main()
