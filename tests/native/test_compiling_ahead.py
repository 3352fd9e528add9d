"""Filling the cache ahead of a run, and compiling in several processes."""

import functools
import json
import os
import time

import msgpack
import numba
import numpy as np
import pytest
from support import ROOT, cli

import vertexadmm as vx
from vertexadmm.native import recipes
from vertexadmm.native.recipes import Recipe, build_all


def meet(folder):
    """It returns only once two processes are in here."""
    (folder / str(os.getpid())).touch()
    deadline = time.monotonic() + 120
    while len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    return os.getpid()


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(recipes, "usable_threads", lambda: 2)
    monkeypatch.delitem(recipes.sys.modules, "mpi4py", raising=False)


def builders(listed):
    return {msgpack.unpackb(payload) for _, payload in build_all(listed, lambda place: None)}


@pytest.mark.slow
def test_two_processes_share_the_recipes(tmp_path, two_cores):
    listed = [Recipe.of((k,), functools.partial(meet, tmp_path), "", effort=99) for k in range(2)]
    assert len(builders(listed)) == 2


@pytest.mark.slow
def test_a_helper_that_sees_other_code_builds_nothing(two_cores):
    def slowly():
        time.sleep(0.6)
        return os.getpid()

    assert builders([Recipe(str(k), slowly, "", 99, ("other",)) for k in range(6)]) == {os.getpid()}


class Rounds(vx.Program):
    x = vx.VertexField(float, initial=2.567)

    def apply(self, v):
        self.x[v] = np.cumsum(np.full(3, self.x[v]))[2]


@pytest.mark.lowest
def test_the_users_numba_code_can_share_helpers_with_ours(tmp_path, monkeypatch):
    monkeypatch.setenv("VERTEXADMM_CACHE", str(tmp_path))
    assert vx.run(Rounds(), vx.Graph([0], [0]))["x"] == pytest.approx([7.701])
    own = numba.njit(lambda x: np.cumsum(np.full(3, x))[2], error_model="numpy", forceinline=True)
    assert own(1.5) == 4.5


@pytest.mark.slow
def test_a_users_file_runs_without_compiling_after_the_command(tmp_path):
    env, program = os.environ | {"VERTEXADMM_CACHE": str(tmp_path)}, ROOT / "examples/influence.py"
    assert cli("compile", program, env=env).returncode == 0
    for workers in (1, 2):
        words = [program, ROOT / "examples/friends.csv", "--source=ada", "--workers", workers]
        assert json.loads(cli("run", *words, "--json", env=env).stdout)["compilations"] == 0


def test_the_command_refuses_what_it_cannot_do(tmp_path):
    assert "choose from graphs, partitioners, psl, solvers" in cli("compile", "grpahs").stderr
    tmp_path.chmod(0o777)
    done = cli("compile", env=os.environ | {"VERTEXADMM_CACHE": str(tmp_path)})
    assert done.returncode == 2 and "no cache to write to" in done.stderr
