"""Solving again by patching: the ground rules, the answer and its bound are a fresh model's."""

import pickle

import numpy as np
import pytest
from psl_networks import PARTIES, RULES, model_of, network, values_of
from vertexadmm.programs.psl import Model
from vertexadmm.programs.psl.inference import session

from vertexadmm import InputError
from vertexadmm.admm import HingeProblem, WarmSolver, solve
from vertexadmm.admm.patching import update

SHAPES = [
    "1: E(A, B) & T(A) -> T(B) ^2",
    "1: E(A, B) & E(B, C) & !E(A, C) & T(A) & (A % C) -> !T(C) ^2",
    "1: E(A, A) & O(A) -> T(A) ^2",
    "1: E('3', B) & !O(B) -> !T(B) ^2",
    "2: T(A) = O(A) ^2",
    "1: T(A) <= E(A, +B) / |B| ^2",
    "1: T(A) = T(+B) / @Max[1, |B|] ^2 {B: E(A, B) && !O(B)}",
    "1: E(A, +B) <= 3 * T(A) ^2 {B: O(B)}",
    "1: O(A) & O(B) & (A == B) -> T(B) ^2",
    "T(A) <= 0.5 + O(A) .",
]


@pytest.fixture
def updates(monkeypatch):
    """Even a tiny model is patched. This lists what each update returned."""
    monkeypatch.setattr(session, "_FEWEST_PATCHED", 0)
    monkeypatch.setattr(session, "_SMALL_SHARE", 100)
    monkeypatch.setattr(update, "_LARGEST_SHARE", 1)
    monkeypatch.setattr(WarmSolver, "prepare_updates", lambda self: None)
    outcomes, real = [], WarmSolver.update

    def recorded(*arguments, **settings):
        outcomes.append(real(*arguments, **settings))
        return outcomes[-1]

    monkeypatch.setattr(WarmSolver, "update", recorded)
    return outcomes


@pytest.mark.parametrize("rule", SHAPES)
def test_a_patched_model_has_the_answer_of_a_fresh_one(updates, rule):
    rng, count = np.random.default_rng(SHAPES.index(rule)), 12
    rules = [rule, "0.3: O(A) -> T(A) ^2", "0.1: E(A, B) -> T(A) ^2", "0.2: !T(A) ^2"]
    data = {
        "E": {tuple(pair): rng.random() for pair in rng.integers(count, size=(30, 2)).tolist()},
        "O": {(k,): rng.random() for k in range(0, count, 2)},
        "T": {(k,): None for k in range(count)},
    }

    def fresh():
        known = {n: [(*a, v) for a, v in own.items() if v is not None] for n, own in data.items()}
        return Model(rules, known, {"T": [a for a, v in data["T"].items() if v is None]})

    (model := fresh()).infer(tol=1e-6)
    for _ in range(8):
        for name in rng.choice(["E", "E", "O", "T"], rng.integers(1, 4)).tolist():
            atom, what = tuple(rng.integers(count, size=1 + (name == "E")).tolist()), rng.random()
            if what < 0.3 and name == "T":
                data[name][atom] = None
                model.add_targets(name, [atom])
            elif what < 0.3:
                del data[name][atom := list(data[name])[rng.integers(len(data[name]))]]
                model.remove(name, [atom])
            else:
                data[name][atom] = rng.choice([0, 1, rng.random()]) * (0.5 if name == "T" else 1)
                model.observe(name, [(*atom, data[name][atom])])
        again, right = model.infer(tol=1e-6), fresh().infer(tol=1e-8)
        assert again.objective == pytest.approx(right.objective, rel=2e-6)
        assert again.lower_bound <= right.objective * (1 + 1e-7)
        assert values_of(again, "T") == pytest.approx(values_of(right, "T"), abs=2e-3)
    assert updates and all(updates)


@pytest.mark.parametrize("power", [" ^2", ""])
def test_many_small_changes_to_a_large_model_stay_local_and_right(power):
    rng, people = np.random.default_rng(0), 8000
    rules = [*RULES[:2], f"0.5: Rumour(A, P) -> Votes(A, P){power}", *RULES[3:]]
    model = model_of(data := network(rng, people), rules)
    first = model.infer()
    before = values_of(first)
    for person, other in rng.integers(people, size=(12, 2)).tolist():
        name, atom = [("Leans", "red"), ("Votes", "green"), ("Friend", other)][person % 3]
        data[name][person, atom] = 0.9
        model.observe(name, [(person, atom, 0.9)])
        again = model.infer()
        assert again.status == "converged" and again.graph.sizes[1] < people / 10
    right = model_of(data, rules).infer(tol=1e-7)
    assert again.lower_bound <= right.objective <= again.objective * (1 + 1e-6)
    assert again.objective == pytest.approx(right.objective, rel=1e-5)
    assert values_of(again) == pytest.approx(values_of(right), abs=2e-3)
    assert values_of(first) == before

    atom = f"Votes({person}, red)"
    found, wanted = (
        a.explain(atom).pulls.sort("rule", "force")
        for a in (pickle.loads(pickle.dumps(again)), right)
    )
    assert found["force"].to_list() == pytest.approx(wanted["force"].to_list(), abs=5e-3)
    model.set_weights({0: 3})
    assert model.infer().objective == pytest.approx(
        model_of(data, model.rules).infer().objective, rel=4e-4
    )


def test_a_change_that_fails_leaves_the_model_able_to_go_on(updates, caplog):
    model = model_of(network(np.random.default_rng(1)))
    first = model.infer()
    model.observe("Leans", [(99, "red", 1.0)])
    with pytest.raises(InputError, match=r"missing target VOTES\('99', 'red'\)"):
        model.infer()
    model.remove("Leans", [(99, "red")])
    model.observe("Votes", [(0, "green", 0.9), (0, "red", 0.9)])
    assert model.infer().status == "infeasible"
    model.add_targets("Votes", [(0, party) for party in PARTIES])
    assert model.infer().objective == pytest.approx(first.objective, rel=4e-4)


def test_a_target_that_loses_its_last_ground_rule_is_counted(updates, caplog):
    model = Model(["1: A(X) = T(X) ^2"], {"A": [(k, 0.3) for k in range(5)]}, {"T": range(5)})
    model.infer()
    model.remove("A", [(1,)])
    model.observe("T", [(2, 0.5)])
    assert values_of(model.infer(), "T") == pytest.approx(
        {(0,): 0.3, (1,): 1, (3,): 0.3, (4,): 0.3}
    )
    assert all(updates) and caplog.text.count("1 targets are in no ground rule") == 1


def test_a_solver_that_cannot_update_is_as_it_was():
    def pulls(variables, constant):
        problem = HingeProblem(50)
        problem.add("squared_hinge", np.c_[variables], -1.0, constant)
        return problem

    problem, solver, start = pulls(np.arange(50), 0.8), WarmSolver(), np.full(50, 0.5)
    problem.add("squared_hinge", np.c_[np.arange(50)], 1.0)
    solver.solve(problem.terms(), start)
    old, new, absent = (pulls([7], constant).terms() for constant in (0.8, 0.2, 0.5))
    assert solver.update(absent, new, start) is None
    assert solver.update(old, new, start, tol=1e-9) is None
    assert solver.update(pulls(range(50), 0.8).terms(), new, start) is None
    twin, changed = solver.copy(), solver.update(old, new, start)
    assert changed.values == pytest.approx(np.where(np.arange(50) == 7, 0.1, 0.4))
    assert solver.slopes == pytest.approx([0.8] * 56 + [0.2] + [0.8] * 42 + [0.2])
    assert twin.update(old, old, start).objective == pytest.approx(solve(problem).objective)
