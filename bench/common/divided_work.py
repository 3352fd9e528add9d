"""How workers and cores divide the memory and the time of total variation on a noisy image.

Each run is a process of its own, which is this file run as a script.
"""

import contextlib
import json
import os
import shutil
import statistics
import subprocess
import sys
import time

import psutil

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([f"{sys.prefix}/bin", *os.get_exec_path()]))
# Enough to fill Anderson's history and to audit twice.
_MEMORY_ITERATIONS = 25


def solve(side, options):
    import numpy as np
    from scipy import sparse

    from vertexadmm import multiblock as mb

    along = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
    eye = sparse.eye_array(side)
    steps = sparse.vstack([sparse.kron(along, eye), sparse.kron(eye, along)])
    problem = mb.Problem()
    image = np.random.default_rng(0).random(side**2)
    problem.add_blocks("x", side**2, f=mb.Quadratic(1, -image))
    problem.add_blocks("step", steps.shape[0], g=mb.L1(0.1))
    problem.add_constraints("steps", {"x": steps, "step": -1})
    started = time.perf_counter()
    solution = mb.solve(problem, **options)
    seconds = time.perf_counter() - started
    print(json.dumps([solution.status, solution.iterations, seconds, solution.seconds["solve"]]))


def _start(side, options, ranks=1, cores=None):
    launcher = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "vertexadmm.mpi"]
    words = [*(launcher if ranks > 1 else [sys.executable]), __file__]
    return psutil.Popen(
        [*words, json.dumps([side, options])],
        stdout=subprocess.PIPE,
        env={name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name},
        preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
    )


def _private_peaks(side, options, ranks):
    """In MB, largest first, of each Python process that has started none: the workers."""
    process, peaks, parents = _start(side, options, ranks), {}, set()
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            for member in (process, *process.children(recursive=True)):
                parents.add(member.ppid())
                peaks[member.pid] = max(peaks.get(member.pid, 0), member.memory_full_info().uss)
        time.sleep(0.05)
    assert not process.returncode
    return sorted((peak / 1e6 for pid, peak in peaks.items() if pid not in parents), reverse=True)


def memory(side):
    """The interpreter's own memory is that of the same run on a tiny image, kept going a while."""
    print(
        "| Run | Private MB of the largest worker | Share of one worker's |\n" + "| --- " * 3 + "|"
    )
    runs = [("1 worker", 1, 1), ("8 workers", 8, 1), *[("8 MPI ranks", None, 8)] * bool(MPIEXEC)]
    alone = None
    for name, workers, ranks in runs:
        idle = {"workers": workers, "tol": 1e-300, "time_limit": 2}
        busy = {"workers": workers, "max_iter": _MEMORY_ITERATIONS}
        # The first rank is the largest, since it also has the model.
        own, used = (_private_peaks(*run, ranks)[ranks > 1] for run in ((10, idle), (side, busy)))
        alone = alone or used - own
        print(f"| {name} | {used - own:,.0f} | {(used - own) / alone:.2f} |", flush=True)


def times(side, repeats):
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        return
    runs = {
        "1 core": ({}, 1, cores[:1]),
        "2 cores, 2 threads (the default)": ({}, 1, cores[:2]),
        "2 cores, 2 workers": ({"workers": 2}, 1, cores[:2]),
    }
    runs |= {"2 cores, 2 MPI ranks": ({}, 2, cores[:2])} if MPIEXEC else {}
    found = {name: [] for name in runs}
    for _ in range(repeats):
        for name, run in runs.items():
            status, *figures = json.loads(_start(side, *run).communicate()[0])
            assert status == "converged", name
            found[name].append(figures)
    print("\n| Run | Iterations | Seconds | Speed-up | Without set-up | Speed-up |")
    print("| --- " * 6 + "|")
    first = None
    for name, figures in found.items():
        iterations, *seconds = map(statistics.median, zip(*figures, strict=True))
        first = first or seconds
        cells = [f"{own:.1f} | {base / own:.2f}" for own, base in zip(seconds, first, strict=True)]
        print(f"| {name} | {iterations:,.0f} |", " | ".join(cells), "|")


def main(quick):
    side = 100 if quick else 600
    for workers in 1, 2:  # so that nothing is left to compile
        _start(min(side, 350), {"workers": workers, "tol": 1e-3}).communicate()
    memory(side)
    times(side, 1 if quick else 5)


if __name__ == "__main__":
    solve(*json.loads(sys.argv[1]))
