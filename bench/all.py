"""Rerun every published figure, one benchmark after another.

python bench/all.py                     all, at full size: hours
python bench/all.py --quick             all, small: a check for errors, not for timing
python bench/all.py psl sweep           some
"""

import subprocess
import sys
import time
from pathlib import Path

from common.measure import options_parser

#: A benchmark's name, and the script and arguments that make its figures.
BENCHMARKS = {
    "psl": "psl.py --hinges squared",
    "psl-linear": "psl.py --hinges linear --scale 0.1",
    "psl-variants": "psl.py voters-2 --hinges squared --variants --no-java",
    "psl-cases": "psl_cases.py",
    "psl-learning": "psl_learning.py",
    "psl-again": "psl_again.py",
    "psl-solvers": "psl_solvers.py",
    "sweep": "admm.py sweep",
    "admm-hinge": "admm.py hinge",
    "admm-logistic": "admm.py logistic",
    "graphs": "graphs.py",
    "graphs-more": "graphs.py --more",
    "reading": "reading.py",
    "first-run": "first_run.py",
    "partitioners": "partitioners.py speed scaling circuits powerlaw edgecut voter",
    "partitioners-paper": "partitioners.py paper",
    "bipartize": "bipartize.py",
    "multiblock": "multiblock.py",
    "multiblock-divided": "multiblock.py --divided",
    "lp": "lp.py",
    "lp-blocks": "lp.py --blocks",
    "lp-generated": "lp.py --generated",
    "flow": "flow.py --paper --seeds 1",
    "dcopf": "dcopf.py",
    "dcopf-speed": "dcopf.py --speed",
    "dcopf-pglib": "dcopf.py --pglib 600",
    "consensus": "consensus.py",
    "average": "average.py",
    "tree": "tree.py",
    "tree-paper": "tree.py --paper",
    "report": "report.py",
    "traffic": "traffic.py",
    "cluster": "cluster.py",
}


def main() -> None:
    parser = options_parser(__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    options = parser.parse_args()
    for name in set(options.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {name}")
    failed = []
    for name in options.names or BENCHMARKS:
        script, *words = BENCHMARKS[name].split()
        print(f"\n== {name}", flush=True)
        started = time.perf_counter()
        command = [sys.executable, Path(__file__).with_name(script), *words]
        if subprocess.run(command + ["--quick"] * options.quick).returncode:
            failed.append(name)
        print(f"-- {name} took {time.perf_counter() - started:.0f} s", flush=True)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
