"""Runs under a real mpiexec."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from launching import (
    MPIEXEC,
    PATIENCE_SECONDS,
    PROGRAMS,
    await_line,
    closed_gate,
    finish,
    launch,
    leaves,
    leaving_nothing,
    needs_mpi,
    start,
    write_edges,
)
from support import COMMAND, EXAMPLE, ROOT, cli, read_results

pytestmark = needs_mpi
SLOW = f"{PROGRAMS}:Slow"


def values_in(text):
    return {key: float(value) for key, value in map(str.split, text.splitlines())}


def test_pagerank_agrees_with_one_worker(tmp_path):
    edges = write_edges(tmp_path)
    done = launch("run", "pagerank", edges, ranks=3)
    assert done.returncode == 0
    assert done.stderr.count("converged after") == done.stderr.count("on 3 workers") == 1
    alone = cli("run", "pagerank", edges, "--workers", 1).stdout
    assert len(done.stdout.splitlines()) == len(alone.splitlines())
    assert values_in(done.stdout) == pytest.approx(values_in(alone), rel=1e-9)


def test_psl_agrees_with_one_worker(tmp_path):
    words = ["run", "psl", EXAMPLE, "--tol", 1e-8, "--json", "--out"]
    spread = json.loads(launch(*words, tmp_path / "mpi", ranks=3).stdout)
    alone = json.loads(cli(*words, tmp_path / "one", "--workers", 1).stdout)
    assert (spread["status"], spread["workers"]) == ("converged", 3)
    assert spread["objective"] == pytest.approx(alone["objective"], rel=1e-7)
    assert read_results(tmp_path / "mpi") == pytest.approx(read_results(tmp_path / "one"), abs=1e-5)


@pytest.mark.slow
def test_ranks_send_what_local_workers_send(tmp_path):
    words = ["run", "sssp", write_edges(tmp_path), "--source", 7, "--json"]
    spread, local = (
        json.loads(d.stdout) for d in (launch(*words, ranks=3), cli(*words, "--workers=3"))
    )
    assert spread["bytes_sent"] == local["bytes_sent"] > 0


@pytest.mark.slow
def test_a_users_kinds_of_subproblem_reach_the_ranks():
    script = ROOT / "examples" / "network_lasso.py"
    spread = launch(script, ranks=3, executable=[sys.executable, "-m", "vertexadmm.mpi"])
    assert spread.stdout.startswith("converged")
    assert spread.stdout == subprocess.check_output([sys.executable, script], text=True)


@pytest.mark.slow
def test_a_script_makes_runs_of_any_size(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"""
import dataclasses, sys
sys.path.append({str(PROGRAMS.parent)!r})
import vertexadmm as vx
from cluster_programs import Mixer, Slow, random_graph
from vertexadmm.runner import request
from vertexadmm.programs import PageRank

for workers in (None, 2, 1):
    result = vx.run(Mixer(3), random_graph(), workers=workers)
    print(result.workers, result["heat"].tolist())
try:
    vx.run(Mixer(), random_graph(), workers=4)
except vx.InputError as error:
    print(error)
request.host = lambda: ("another", "kind of", "machine")
print(round(vx.run(PageRank(), random_graph())["rank"].sum(), 9), sys.argv[1:])
"""
    )
    done = launch(script, "word", ranks=3, executable=[sys.executable, "-m", "vertexadmm.mpi"])
    *runs, refusal, last = done.stdout.splitlines()
    assert [run[0] for run in runs] == ["3", "2", "1"]
    assert len({run[1:] for run in runs}) == 1
    assert (refusal, last) == ("this run needs 4 workers, but MPI has 3 ranks", "1.0 ['word']")


def test_without_the_extra_it_says_what_to_install(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ModuleNotFoundError(\"No module named 'mpi4py'\")")
    done = launch("run", "--json", ranks=3, PYTHONPATH=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("pip install 'vertexadmm[mpi]'") == 1


@pytest.mark.slow
def test_a_launcher_that_mpi_does_not_know_is_refused():
    done = launch("run", MV2_COMM_WORLD_SIZE=4, MV2_COMM_WORLD_RANK=0)  # MVAPICH's
    assert done.returncode == 2
    assert "started as 4 MPI processes, but mpi4py's library counts 1" in done.stderr
    apart = launch("--version", SLURM_STEP_NUM_TASKS=4, SLURM_PROCID=1, VERTEXADMM_MPI=0)
    assert "version" in apart.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [(["pagerank", "missing.txt"], "missing.txt"), (["--workers", 3], "leave --workers out")],
)
def test_bad_input_is_reported_once(words, cause):
    done = launch("run", *words, ranks=2)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert cause in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("vertex", [0, 59])
def test_an_exception_on_one_rank_ends_them_all(tmp_path, vertex):
    (out := tmp_path / "out.txt").write_text("earlier")
    done = launch("run", SLOW, write_edges(tmp_path), "--out", out, ranks=3, FAIL_AT=vertex)
    assert (done.returncode, out.read_text()) == (1, "earlier")
    assert done.stderr.count("ZeroDivisionError: on purpose") == 1


@pytest.mark.slow
def test_sigterm_saves_and_other_workers_go_on(tmp_path):
    words = ["run", SLOW, write_edges(tmp_path)]
    saving = ["--checkpoint", tmp_path / "saved", "--resume"]
    process = start(*words, *saving, ranks=3, GATE=closed_gate(tmp_path))
    await_line(process, "iteration")
    with leaving_nothing(process):
        process.send_signal(signal.SIGTERM)
        stopped = finish(process, PATIENCE_SECONDS)
    assert stopped.stderr.count("saved a checkpoint") == 1
    resumed = launch(*words, *saving, ranks=2)
    assert "resuming from iteration" in resumed.stderr
    assert resumed.stdout == cli(*words).stdout != ""


@pytest.mark.slow
@pytest.mark.parametrize(("size", "code"), [("26m", 0), ("5m", 0), ("1m", 2)])
@pytest.mark.parametrize("late_rank", [0, 2])
def test_little_shared_memory_is_enough_or_is_named(size, code, late_rank):
    apart = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    shrink = f"mount -t tmpfs -o size={size} none /dev/shm"
    if not shutil.which("unshare") or subprocess.run([*apart, shrink]).returncode:
        pytest.skip("needs a mount namespace of its own")
    script = f'{shrink}; "$@" --json; code=$?; ls /dev/shm; exit $code'
    # A late rank finds less room, because MPICH has begun to allocate for the others.
    late = ["sh", "-c", f'[ "$PMI_RANK" != {late_rank} ] || sleep 2; exec "$@"', "-"]
    done = launch(
        "run", "psl", EXAMPLE, executable=[*apart, script, "-", MPIEXEC, "-n", 3, *late, *COMMAND]
    )
    assert done.returncode == code
    assert len(done.stdout.splitlines()) == (code == 0)  # the summary, and no segment
    assert done.stderr.count("3 MPI ranks need 3.6 MB of /dev/shm") == (code != 0)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["rank", "mpiexec"])
def test_a_killed_process_leaves_no_rank_behind(tmp_path, victim):
    process = start("run", SLOW, write_edges(tmp_path), ranks=2, GATE=closed_gate(tmp_path))
    await_line(process, "iteration")
    mapped = [Path(m.path) for rank in leaves(process) for m in rank.memory_maps()]
    with leaving_nothing(process):
        (leaves(process)[1] if victim == "rank" else process).kill()
        assert finish(process, PATIENCE_SECONDS).returncode != 0
    assert not [path for path in mapped if path.is_relative_to("/dev/shm") and path.exists()]
