"""Checkpoints of the solvers, as release 0.1.0 wrote them, go on to the same answer."""

import shutil

import pytest
import stored_solvers
from support import STORED
from vertexadmm.programs.consensus import model
from vertexadmm.programs.dcopf import large

import vertexadmm as vx


@pytest.mark.parametrize(
    ("name", "solve", "saved_at"),
    [
        ("multiblock", stored_solvers.multiblock, 12),
        ("average", stored_solvers.averaging, 10),
        ("consensus", stored_solvers.agents_lasso, 12),
    ],
    ids=["multiblock", "average", "consensus"],
)
def test_it_resumes(tmp_path, name, solve, saved_at):
    folder = shutil.copytree(STORED / f"checkpoint-1-{name}", tmp_path / name)
    whole, resumed = solve(), solve(checkpoint=folder, resume=True)
    assert resumed._trace.samples[0].iteration == pytest.approx(saved_at, abs=1)
    assert (resumed.status, resumed.iterations) == ("converged", whole.iterations)
    assert resumed.report == pytest.approx(whole.report, rel=1e-6, abs=1e-8)


def test_a_run_resumes_with_the_offset_that_today_it_would_take_out(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint-1-median", tmp_path / "saved")
    resumed = stored_solvers.median(checkpoint=folder, resume=True)
    assert resumed._trace.samples[0].iteration == pytest.approx(5, abs=1)
    assert resumed.history["objective"][0] != stored_solvers.median().history["objective"][0]
    assert (resumed.status, resumed["median"]) == ("converged", pytest.approx(1002, abs=1e-3))


def test_a_consensus_fit_resumes_though_today_it_would_keep_its_rows(tmp_path, monkeypatch):
    whole = stored_solvers.agents_lasso()
    monkeypatch.setattr(model, "_MANY_FEATURES", 1)
    monkeypatch.setattr(model, "_MANY_ENTRIES", 1)
    folder = shutil.copytree(STORED / "checkpoint-1-consensus", tmp_path / "saved")
    with pytest.raises(vx.InputError, match="other options"):
        stored_solvers.agents_lasso(checkpoint=folder, resume=True, rho=2)
    for saved_at, most in (12, 15), (15, None):
        resumed = stored_solvers.agents_lasso(checkpoint=folder, resume=True, max_iter=most)
        assert resumed._trace.samples[0].iteration == pytest.approx(saved_at, abs=1)
    assert (resumed.status, resumed.iterations) == ("converged", whole.iterations)


def test_a_tree_design_resumes(tmp_path):
    folder = shutil.copytree(STORED / "checkpoint-1-tree", tmp_path / "saved")
    resumed = stored_solvers.tree(checkpoint=folder, resume=True)
    assert resumed._trace.samples[0].iteration == pytest.approx(3, abs=1)
    # As release 0.1.0 ends.
    assert (resumed.status, resumed.cost, resumed.lower_bound) == ("feasible", 31, 27)


@pytest.mark.parametrize("fewest_buses", [0, large.FEWEST_BUSES], ids=["large", "small"])
def test_a_dispatch_resumes(tmp_path, monkeypatch, fewest_buses):
    if stored_solvers.rounding_of_exp_and_log() != 3295851181:
        pytest.skip("this CPU rounds exp and log otherwise than the one that saved the checkpoint")
    monkeypatch.setattr(large, "FEWEST_BUSES", fewest_buses)
    folder = shutil.copytree(STORED / "checkpoint-1-dcopf", tmp_path / "saved")
    resumed = stored_solvers.dispatch(checkpoint=vx.Checkpoints(folder, resume=True))
    assert resumed._trace.samples[0].iteration == pytest.approx(5, abs=1)
    assert (resumed.status, resumed.objective) == ("converged", pytest.approx(2200))


@pytest.mark.parametrize(
    ("name", "solve", "objective"),
    [("lp", stored_solvers.linear_program, -23.5), ("flow", stored_solvers.cheapest_flow, 67)],
)
def test_a_linear_program_resumes_as_the_release_stated_it(tmp_path, name, solve, objective):
    folder = shutil.copytree(STORED / f"checkpoint-1-{name}", tmp_path / name)
    with pytest.raises(vx.InputError, match="this checkpoint is of a run with"):
        solve(checkpoint=folder, resume=True, tol=1e-3)
    for saved_at, limit in (12, 15), (15, None):  # the second finds what the first has saved
        resumed = solve(checkpoint=folder, resume=True, max_iter=limit)
        assert resumed._trace.samples[0].iteration == pytest.approx(saved_at, abs=1)
    assert (resumed.status, resumed.iterations) == ("converged", 21)
    assert resumed.objective == pytest.approx(objective)
