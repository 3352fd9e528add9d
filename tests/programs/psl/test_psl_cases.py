"""Public PSL models, scored on the ground rules that Java PSL made of them."""

import functools
import json
import runpy

import numpy as np
import pytest
from support import cli, slow
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.inference.ground_model import GroundModel
from vertexadmm.programs.psl.inference.results import write_results

from vertexadmm.admm import solve

SQUARED = [
    *("citeseer", "cora", "drug-interaction-150", "epinions", "jester-200", "sign-collision"),
    *("simple-acquaintances", "smokers", "social-network", "stance", "user-modeling"),
]
LINEAR = ["arithmetic-features", "cora-linear", "epinions-linear", "social-network-linear"]


@functools.lru_cache(1)
def load_case(shared, case):
    folder = shared / "data" / "psl" / case
    judge = runpy.run_path(shared / "check_psl.py")["Program"](folder)
    expected = json.loads((folder / "expected.json").read_text())
    return GroundModel(read_config(folder / "config.json")), judge, expected


@pytest.mark.parametrize("workers", [1, slow(2), slow(8)])
@pytest.mark.parametrize("case", SQUARED + LINEAR)
@pytest.mark.slow
def test_a_case_reaches_its_optimum(shared, tmp_path, case, workers):
    model, judge, expected = load_case(shared, case)
    optimum = expected["optimal_objective"]
    assert len(model.problem) == expected["nontrivial_ground_rules"]
    demands = [(None, 5e-4, 1e-3)] + [(1e-7, 1e-5, 1e-5)] * (case in SQUARED)
    for tol, gap, violation in demands:
        solution = solve(model.problem, start=model.start, workers=workers, tol=tol)
        write_results(tmp_path, model.targets, solution.values)
        score = judge.score(judge.read_values(tmp_path))
        assert solution.status == "converged"
        assert score["objective"] == pytest.approx(optimum, rel=gap)
        assert score["max_constraint_violation"] <= violation
        assert solution.objective == pytest.approx(score["objective"], rel=1e-6)
        # Java PSL's ground rules are in 32-bit floats, so its optimum differs that much.
        assert optimum * (1 - gap) <= solution.lower_bound <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("case", ["arithmetic-features", "stance", "user-modeling"])
def test_each_rule_has_as_many_ground_rules_as_in_java(shared, case):
    model, _, expected = load_case(shared, case)
    assert np.diff(model.bounds).tolist() == [rule["nontrivial"] for rule in expected["rules"]]


def test_the_older_pair_of_files_reaches_the_optimum(shared, tmp_path):
    _, judge, expected = load_case(shared, "user-modeling")
    legacy = shared / "data" / "psl" / "user-modeling" / "legacy"
    flags = ["--model", legacy / "model.psl", "--data", legacy / "model.data"]
    process = cli("run", "psl", *flags, "--infer", "--output", tmp_path)
    assert process.returncode == 0, process.stderr
    score = judge.score(judge.read_values(tmp_path))
    assert score["objective"] == pytest.approx(expected["optimal_objective"], rel=5e-4)


def test_the_voter_model_reaches_its_published_optimum(shared, tmp_path):
    runpy.run_path(shared / "workloads" / "voter.py")["write_model"](tmp_path, 50_000, 0, True)
    summary = json.loads(
        cli("run", "psl", tmp_path / "voter.json", "--json", "--workers", 8).stdout
    )
    assert summary["objective"] == pytest.approx(484.36627, rel=1e-5)
    assert summary["lower_bound"] <= 484.36627
