"""Hard rules that conflict, observations that were rounded, and rules that Java reads otherwise."""

import json

import numpy as np
import pytest
from psl_networks import READINGS
from scipy.optimize import linprog
from support import cli, read_results
from vertexadmm.programs.psl import Model

SHARES = ["1: !Kind(A, C) ^2", "Kind(A, +C) = 1 ."]


def shares(last):
    observed = [("ok", "x", 0.6), ("doc7", "x", 0.334), ("doc7", "y", last)]
    return {"Kind": observed}, {"Kind": [("ok", "w"), ("doc7", "w"), ("doc7", "v")]}


@pytest.mark.parametrize(("last", "code"), [(0.667, 0), (0.6709, 0), (0.6711, 3), (0.9, 3)])
def test_a_conflict_is_named_and_rounding_is_forgiven(write_model, tmp_path, last, code):
    observed, wanted = shares(last)
    path = write_model(
        SHARES, {"Kind/2": {"observations": observed["Kind"], "targets": wanted["Kind"]}}
    )
    process = cli("run", "psl", path, "--json", "--out", tmp_path / "out")
    (conflict,) = (summary := json.loads(process.stdout))["conflicts"]
    assert (process.returncode, conflict["rule"]) == (code, 1)
    assert conflict["size"] == pytest.approx(last - 0.666, abs=1e-7)
    assert f"KIND('doc7', 'y')[{last}] = 1 is off by {last - 0.666:.3g}" in process.stderr
    assert "model.json:4" in process.stderr and "'ok'" not in process.stderr
    assert ("inference.relax=true" in process.stderr) == bool(code)
    if not code:
        expected = {("KIND", "ok", "w"): 0.4, ("KIND", "doc7", "w"): 0, ("KIND", "doc7", "v"): 0}
        assert read_results(tmp_path / "out") == pytest.approx(expected, abs=1e-4)
        assert summary["max_violation"] == pytest.approx(last - 0.666, abs=1e-6)


def test_rounding_is_forgiven_in_learning_and_in_explanations(caplog):
    observed, wanted = shares(0.667)
    model = Model([*SHARES, "1: Kind(A, 'w') >= 1 ^2"], observed, wanted)
    assert model.learn({"Kind": [("ok", "w", 0.4)]}, steps=1)[1] is None
    assert "taken for rounding" in caplog.text
    pulls = model.infer().explain("Kind(ok, w)").pulls
    assert sorted(pulls["force"]) == pytest.approx([-0.8, -0.4, 1.2], abs=1e-3)
    model.observe("Kind", [("doc7", "y", 0.5)])
    assert model.infer().conflicts is None


def test_a_large_conflict_spread_thinly_over_a_chain_is_not_rounding():
    links, ends = [(k, k + 1) for k in range(30)], [(0, 0.6), (30, 0.5)]
    model = Model(["Next(A, B) & T(A) -> T(B) ."], {"Next": links, "T": ends}, {"T": range(1, 30)})
    answer = model.infer()
    assert (answer.status, len(answer.conflicts)) == ("infeasible", 30)
    assert answer.conflicts["violation"].max() < 0.005
    assert answer.conflicts["size"].to_list() == pytest.approx([0.1] * 30, rel=1e-3)


def test_rules_that_conflict_without_observations_are_not_rounding():
    assert (
        Model(["T(X) <= 0.5 .", "T(X) >= 0.501 ."], targets={"T": ["a"]}).infer().status
        == "infeasible"
    )


def test_hard_sums_alone_are_no_conflict():
    rng = np.random.default_rng(0)
    targets = [(a, c, rng.random()) for a in range(50) for c in range(12)]
    for wanted in (targets, [row[:2] for row in targets]):
        assert Model(["T(A, +C) = 1 ."], targets={"T": wanted}).infer().status == "converged"


@pytest.mark.parametrize("seed", range(4))
def test_the_rules_that_are_named_conflict_and_the_others_do_not(seed):
    rng = np.random.default_rng(seed)
    low, high = rng.uniform(0, 0.6, 12).round(1), rng.uniform(0.4, 1, 12).round(1)
    low[0], high[1] = 0.9, 0.2
    links = {(0, 1), *(tuple(pair) for pair in rng.integers(12, size=(10, 2)).tolist())}
    rules = ["Low(X) <= T(X) .", "T(X) <= High(X) .", "Next(A, B) & T(A) -> T(B) ."]
    data = {"Low": list(enumerate(low)), "High": list(enumerate(high)), "Next": sorted(links)}
    conflicts = Model(rules, data, {"T": range(12)}).infer().conflicts
    unit = np.eye(12)
    rows = {f"LOW('{k}')": (-unit[k], -low[k]) for k in range(12)}
    rows |= {f"HIGH('{k}')": (unit[k], high[k]) for k in range(12)}
    rows |= {f"NEXT('{a}', '{b}')": (unit[a] - unit[b], 0) for a, b in links}

    def is_feasible(names):
        return linprog(
            np.zeros(12), *zip(*map(rows.get, names), strict=True), bounds=(0, 1)
        ).success

    def named(frame):
        return {name for name in rows if any(name in text for text in frame["ground_rule"])}

    assert not any(is_feasible(named(one)) for one in conflicts.partition_by("conflict"))
    assert is_feasible(rows.keys() - named(conflicts))


@pytest.mark.parametrize("rule", [*READINGS, "0: !T(X)", "1: T(X) = A(+Y) {Y: A(Y) || !A(X)}"])
def test_a_rule_that_java_reads_otherwise_is_named_once(caplog, rule):
    data = {"A": [("p", 0.2)]} if "A(" in rule else {}
    Model([rule], data, {"T": ["p"]}).infer()
    warnings = [text for text in caplog.messages if "Java PSL would" in text and rule in text]
    assert len(warnings) == READINGS.get(rule, True)
