"""Start the command here, in the background or under mpiexec, and see that nothing outlives it."""

import contextlib
import importlib.util
import io
import math
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from cluster_programs import random_graph
from support import COMMAND

from vertexadmm.cli.main import cli
from vertexadmm.engine.runtime.worker import Worker

PROGRAMS = Path(__file__).with_name("cluster_programs.py")
MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([f"{sys.prefix}/bin", *os.get_exec_path()]))
needs_mpi = pytest.mark.skipif(
    not (os.environ.get("CI") or (MPIEXEC and importlib.util.find_spec("mpi4py"))),
    reason="needs mpi4py and mpiexec, as in the test extra",
)
#: For what should take a moment: only a fault waits this long, however busy the machine.
PATIENCE_SECONDS = 120


def command(*words):
    """In this process, which spares starting an interpreter."""
    with contextlib.redirect_stdout(output := io.StringIO()):
        cli.main([*map(str, words), "--quiet"], standalone_mode=False)
    return output.getvalue()


@contextlib.contextmanager
def interrupted_after(monkeypatch, calls):
    """Ctrl-C comes when this many supersteps have run."""
    advance, count = Worker._advance, iter(range(10**9))

    def interrupting(worker, step, alarm, again):
        if next(count) == calls:
            signal.raise_signal(signal.SIGINT)
            alarm = -math.inf
        return advance(worker, step, alarm, again)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Worker, "_advance", interrupting)
        patch.setattr(Worker, "_native_rounds", lambda worker, steps: None)
        patch.setattr(Worker, "_batch_that_may_repeat", lambda worker: None)
        yield
    signal.signal(signal.SIGINT, handler)


def start(*words, ranks=None, executable=COMMAND, **environment):
    launcher = [MPIEXEC, "-n", ranks] if ranks else []
    return subprocess.Popen(
        list(map(str, [*launcher, *executable, *words])),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | {name: str(value) for name, value in environment.items()},
    )


def finish(process, seconds=600):
    try:
        output, errors = process.communicate(timeout=seconds)
    finally:
        process.kill()
    assert "Traceback" not in errors or "on purpose" in errors, errors
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def launch(*words, **options):
    return finish(start(*words, **options))


def await_line(process, beginning):
    seen = []
    for line in process.stderr:
        if line.startswith(beginning):
            return line
        seen.append(line)
    pytest.fail(f"no line began with {beginning!r}: {seen}")


def await_true(condition, seconds=PATIENCE_SECONDS):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def closed_gate(folder):
    """As $GATE, it holds the program `Slow` back until it is removed."""
    (gate := folder / "gate").touch()
    return gate


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def leaves(process):
    """The workers, or the ranks."""
    return [p for p in psutil.Process(process.pid).children(recursive=True) if not p.children()]


@contextlib.contextmanager
def leaving_nothing(process):
    family = psutil.Process(process.pid).children(recursive=True)
    try:
        yield
        await_true(lambda: all(map(is_gone, family)))
    finally:
        for member in (process, *family):
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()


def write_edges(folder, graph=None):
    graph = graph or random_graph()
    rows = zip(*graph.edge_ends(), graph.edge_data["weight"], strict=True)
    path = folder / "edges.txt"
    path.write_text("".join(f"{3 * a + 7} {3 * b + 7} {weight:g}\n" for a, b, weight in rows))
    return path


@contextlib.contextmanager
def limited(kind, amount):
    """Lower one of this process's resource limits for a while."""
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (amount, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)
