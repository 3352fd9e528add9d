"""`lp` beside HiGHS and OSQP, in one process, without the time to read a file.

python bench/lp.py             the public LPs and QPs, then larger generated programs
python bench/lp.py --quick     small generated programs
python bench/lp.py --blocks    iterations for each number of blocks, and each bipartizer
python bench/lp.py --pdlp      how many LPs it and HiGHS's PDLP solve to 1e-4, in 10 s each
"""

import logging
import statistics
from pathlib import Path

from common.lp_peers import Run, by_highs, by_osqp, by_pdlp, cells, print_heading, timed_run
from common.lp_programs import packing, planning, regression, transport
from common.measure import SHARED, options_parser
from vertexadmm.programs.lp import LinearProgram, lp, read_lp

_SIZES = {planning: (4, 50), packing: (40, 2_000), transport: (10, 100), regression: (60, 2_000)}


def compare(name: str, program: LinearProgram, limit: float, tol: float = 1e-6) -> None:
    """`limit` is OSQP's. Ours is longer, so that the table shows what a slow program needs."""
    ours = timed_run(lp, program, time_limit=30.0, tol=tol)
    row = cells(ours, by_highs(program, 30.0), by_osqp(program, limit, tol))
    print(f"| {name} | {program.matrix.nnz:,} | {row} |", flush=True)


def compare_blocks(quick: bool) -> None:
    ways = [{"blocks": 1}, *({"blocks": 4, "bipartize": name} for name in ("bfs", "milp"))]
    print("| Program | 1 block | 4, `bfs` | 4, `milp` | Each column |\n" + "| --- " * 5 + "|")
    for name in ("enlight_hard.mps.gz", "blend.mps", "e226.mps", "share2b.mps")[
        : 2 if quick else 4
    ]:
        program = read_lp(SHARED / "data" / "lp" / name)
        runs = [lp(program, **way) for way in (*ways, {"blocks": len(program.cost)})]
        counts = (
            f"{run.iterations:,}" if run.status == "converged" else run.status for run in runs
        )
        print(f"| {name.partition('.')[0]} | {' | '.join(counts)} |", flush=True)


def compare_pdlp(files: list[Path], limit: float = 10.0, tol: float = 1e-4) -> None:
    """An LP is solved if the status is simplex's, and any objective within `tol` of simplex's."""

    def verdict(run: Run, truth: Run) -> str:
        if run.status != truth.status:
            is_either = run.status == "unboundedorinfeasible" and truth.status != "converged"
            return "solved" if is_either else run.status
        error = abs(run.objective - truth.objective) / (1 + abs(truth.objective))
        return "solved" if truth.status != "converged" or error <= tol else f"out by {error:.0e}"

    print("| Program | Iterations | Seconds | Result | PDLP, s | Result |\n" + "| --- " * 6 + "|")
    rows = []
    for file in files:
        truth = by_highs(program := read_lp(file), 60.0)
        runs = timed_run(lp, program, time_limit=limit, tol=tol), by_pdlp(program, limit, tol)
        rows.append([(run.seconds, verdict(run, truth)) for run in runs])
        row = " | ".join(f"{seconds:.3f} | {result}" for seconds, result in rows[-1])
        print(f"| {file.name.partition('.')[0]} | {runs[0].iterations:,} | {row} |", flush=True)
    for name, own in zip(("lp", "PDLP"), zip(*rows, strict=True), strict=True):
        times, results = zip(*own, strict=True)
        claimed = sum(result.startswith(("solved", "out by")) for result in results)
        print(
            f"{name}: {results.count('solved')} of {len(rows)} solved, {claimed} claimed;", end=""
        )
        print(f" {sum(times):.1f} s in all, median {statistics.median(times):.3f} s")


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("--blocks", action="store_true")
    parser.add_argument("--pdlp", nargs="*", type=Path, help="by default, the public LPs")
    parser.add_argument("--generated", action="store_true", help="leave out the public programs")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    files = [
        file for folder in ("lp", "qp") for file in sorted(SHARED.glob(f"data/{folder}/*.?ps*"))
    ]
    if not files:
        print(f"The public programs are skipped: there are none in {SHARED}.")
    elif options.blocks:
        compare_blocks(options.quick)
    if options.blocks:
        return
    for blocks in 1, 3, None:  # compiles and imports
        lp(planning(20), blocks=blocks, max_iter=100)
    if options.pdlp is not None:
        if chosen := options.pdlp or sorted(SHARED.glob("data/lp*/*.mps*")):
            compare_pdlp(chosen)
        return
    print_heading("Program", "Nonzeros")
    for file in [] if options.quick or options.generated else files:
        compare(file.name.partition(".")[0], read_lp(file), 2.0)
    for make, (small, large) in _SIZES.items():
        program = make(small if options.quick else large)
        name, tol = ("packing, to 1e-4", 1e-4) if make is packing else (make.__name__, 1e-6)
        compare(name, program, 0.5 if options.quick else 3.5, tol)


if __name__ == "__main__":
    main()
