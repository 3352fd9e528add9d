"""`Model`: frames in and out, solving again, explaining and learning."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from psl_networks import PARTIES, RULES, model_of, network, values_of
from support import EXAMPLE
from vertexadmm.programs.psl import Model

from vertexadmm import InputError


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_come_back_as_they_were_given(frame):
    model = Model(
        "3: Seen(P, N) -> Likes(P, N) ^2  1: !Likes(P, N) ^2",
        observations={"seen": frame({"p": ["a, b", "c"], "n": [7, 8], "v": [0.8, 0.4]})},
        targets={"LIKES": frame({"who": ["a, b", "c"], "film": [7.0, 8.0]})},
    )
    likes = model.infer(tol=1e-8)["Likes"]
    assert type(likes) is frame
    assert list(likes.columns) == ["who", "film", "value"]
    assert (list(likes["who"]), list(likes["film"])) == (["a, b", "c"], [7, 8])
    assert list(likes["value"]) == pytest.approx([0.6, 0.3], abs=1e-6)


def test_numbers_that_meet_text_in_a_rule_are_text():
    model = Model(["1: A(X) -> T(X) ^2"], {"A": [(1, 0.9)]}, {"T": [("1", 0), ("x", 0.2)]})
    assert values_of(model.infer(), "T") == pytest.approx({("1",): 0.9, ("x",): 0.2}, abs=0.11)


@pytest.mark.parametrize("first", [1, True, np.int64(1), np.int8(1), np.True_, Decimal(1), "1"])
@pytest.mark.parametrize("table", [list, lambda rows: pd.DataFrame(rows, dtype=object)])
def test_a_value_is_not_cast_to_the_type_of_the_first(first, table):
    rows = table([(np.int8(1), first), (2**53 + 1, 0.5), (3.0, np.float32(0.25))])
    model = Model(["1: A(X) = T(X) ^2"], {"A": rows}, {"T": [1, 2**53 + 1, 3]})
    expected = {(1,): 1, (2**53 + 1,): 0.5, (3,): 0.25}
    assert values_of(model.infer(), "T") == pytest.approx(expected, abs=1e-4)


def test_rows_may_be_dicts_and_late_targets_name_their_columns():
    seen = [{"who": "a", "what": "x", "value": 0.3}, {"value": 0.6, "what": "y", "who": "b"}]
    model = Model(["1: A(X, Y) = T(X, Y) ^2"], {"A": seen}, {"T": []})
    assert model.infer()["T"].shape == (0, 3)
    model.add_targets("T", pd.DataFrame([("a", "x"), ("b", "y")], columns=[7, 7]))
    answer = model.infer()
    assert (list(answer), "t" in answer, "A" in answer) == (["T"], True, False)
    assert list(answer["T"].columns) == [7, 7, "value"]
    assert list(answer["T"]["value"]) == pytest.approx([0.3, 0.6], abs=1e-4)


def test_a_predicate_closes_again_when_its_targets_are_gone():
    rules = ["1: T(X) = A(X, +Y) / |Y| ^2"]
    model = Model(rules, {"A": [("a", "x"), ("b", "y")]}, {"T": ["a"]})
    model.add_targets("A", [("a", "x")])
    model.infer()
    model.observe("A", [("a", "x")])
    assert values_of(model.infer(), "T") == pytest.approx({("a",): 0.5}, abs=1e-4)


def test_options_for_integer_ids_and_learning_steps_are_honoured():
    options = {"runtime.db.intids": True, "gradientdescent.numsteps": 0}
    rules = ["3: A(X) & (X % '10') -> T(X) ^2", "1: !T(X) ^2"]
    model = Model(rules, {"A": ["09"]}, {"T": ["9"]}, {"T": ["9"]}, options)
    assert values_of(model.infer(), "T") == pytest.approx({(9,): 0.75}, abs=1e-4)
    assert model.learn() == (3, 1)


def test_targets_in_no_ground_rule_are_counted_once(caplog):
    model = Model(["1: A(X) = T(X) ^2"], {"A": [("a", 0.5)]}, {"T": ["a", "b", "c", "d"]})
    model.remove("T", ["d"])
    model.infer()
    assert values_of(model.infer(), "T")["b",] == 1
    assert caplog.text.count("in no ground rule") == caplog.text.count("2 targets") == 1


def test_a_new_partitioner_is_used_for_an_unchanged_model():
    model = model_of(network(np.random.default_rng(0)))
    model.infer(workers=2)
    with pytest.raises(InputError, match="nonesuch"):
        model.infer(workers=2, partitioner="nonesuch")


def change(rng, model, data):
    """Make one random change to the model, and the same to `data`."""
    what = rng.integers(6)
    name = str(rng.choice(["Leans", "Rumour", "Friend"]))
    atom = list(data[name])[rng.integers(len(data[name]))]
    vote = int(rng.integers(40)), "green"
    if what == 0:
        model.set_weights({int(rng.integers(3)): rng.choice([0, 0.3, 5])})
    elif what in (1, 2):
        atom = atom if what == 1 else (int(rng.integers(40)), atom[1])
        data[name][atom] = rng.choice([0, rng.random()])
        model.observe(name, [(*atom, data[name][atom])])
    elif what == 3:
        del data[name][atom]
        model.remove(name, [atom])
    elif what == 4:
        data["Votes"][vote] = 0.7
        model.observe("Votes", [(*vote, 0.7)])
    else:
        fresh = [(len(data["Votes"]), party) for party in PARTIES]
        again = [a for a, v in data["Votes"].items() if v is not None][:1]
        data["Votes"] |= dict.fromkeys(fresh + again)
        model.add_targets("Votes", fresh + again)


@pytest.mark.parametrize(("seed", "workers"), [(0, 1), (1, 1), (2, 1), (3, 1), (4, 3)])
def test_solving_again_gives_the_answer_of_a_fresh_model(seed, workers):
    rng = np.random.default_rng(seed)
    data = network(rng)
    model = model_of(data)
    model.infer(tol=1e-7, workers=workers)
    for _ in range(12 // workers):
        change(rng, model, data)
        again = model.infer(tol=1e-7, workers=workers)
        fresh = model_of(data, model.rules).infer(tol=1e-7)
        assert (again.status, fresh.status) == ("converged", "converged")
        assert again.objective == pytest.approx(fresh.objective, rel=3e-7)
        assert again.lower_bound <= fresh.objective * (1 + 2e-7)
        assert again.max_violation <= 1e-7
        assert values_of(again) == pytest.approx(values_of(fresh), abs=1e-3)


def test_a_small_change_wakes_few_and_no_change_none():
    data = network(np.random.default_rng(0), people=5000)
    model = model_of(data)
    first = model.infer()
    assert model.infer().vertex_updates == 0
    data["Leans"][17, "red"] = 1.0
    model.observe("Leans", [(17, "red", 1.0)])
    again, fresh = model.infer(), model_of(data).infer()
    assert 0 < again.vertex_updates < 0.02 * first.vertex_updates
    assert values_of(again) == pytest.approx(values_of(fresh), abs=1e-3)
    assert abs(values_of(again)[17, "red"] - values_of(first)[17, "red"]) > 0.1


def test_a_model_recovers_from_a_conflict_and_from_a_limit():
    data = network(np.random.default_rng(1))
    model = model_of(data)
    assert model.infer(max_iter=3).status == "iteration_limit"
    first = model.infer()
    assert first.objective == pytest.approx(model_of(data).infer().objective, rel=4e-4)
    model.observe("Votes", [(0, "green", 0.9), (0, "red", 0.9)])
    assert model.infer().status == "infeasible"
    model.add_targets("Votes", [(0, "green"), (0, "red")])
    last = model.infer()
    assert (last.status, last.objective) == ("converged", pytest.approx(first.objective, rel=4e-4))


def test_an_answer_outlives_changes_to_its_model():
    model = model_of(network(np.random.default_rng(2)))
    result = model.infer()
    before = values_of(result), str(result.explain("Votes(0, green)"))
    model.observe("Votes", [(0, "green", 0.5)])
    model.set_weights({0: 9})
    model.infer()
    assert (values_of(result), str(result.explain("Votes(0, green)"))) == before


def test_an_explanation_has_the_forces_worked_out_by_hand():
    rules = ["3: A(X) -> T(X) ^2", "0.5: !T(X)", "T(+X) <= 0.6 .", "1: T(X) = 0.25 * A(X) ^2"]
    model = Model(rules, {"A": [("it's", 0.8)]}, {"T": ["it's"]})
    explanation = model.infer(tol=1e-8).explain("t(it's)")
    assert explanation.value == pytest.approx(0.5875, abs=1e-6)
    assert explanation.pulls.select(pl.col("force").round(4), "rule", "ground_rule").rows() == [
        (1.275, 0, r"A('it\'s')[0.8] -> T('it\'s')[0.5875]"),
        (-0.775, 3, r"T('it\'s')[0.5875] - 0.25 * A('it\'s')[0.8] <= 0"),
        (-0.5, 1, r"!T('it\'s')[0.5875]"),
        (0, 2, r"T('it\'s')[0.5875] <= 0.6"),
        (0, 3, r"T('it\'s')[0.5875] - 0.25 * A('it\'s')[0.8] >= 0"),
    ]


def test_the_forces_on_an_atom_inside_its_range_cancel():
    result = model_of(network(np.random.default_rng(3))).infer(tol=1e-8)
    inside = [atom for atom, value in values_of(result).items() if 0.01 < value < 0.99][:8]
    assert len(inside) == 8
    for person, party in inside:
        pulls = result.explain(f"Votes({person}, '{party}')").pulls
        assert abs(pulls["force"]).sum() > 0.01
        assert pulls["force"].sum() == pytest.approx(0, abs=1e-5)
        assert all(f"VOTES('{person}', '{party}')" in text for text in pulls["ground_rule"])


def test_a_project_is_read_from_its_files():
    result = Model.read(EXAMPLE).infer()
    assert result.status == "converged"
    assert result["Prefers"].columns == ["argument_0", "argument_1", "value"]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda m: Model(["1: A(X) -> T(X)"], targets={"T": ["a"]}), "A has no observations"),
        (lambda m: Model(["1: !T(X)"], {"Tt": []}), r"no rule mentions TT \(did you mean T"),
        (lambda m: Model(["1: !T(X)"], {"T": ["a"]}, {"T": ["a"]}), "both observed and a target"),
        (lambda m: Model(["1: T(X) -> T(X, X)"], targets={"T": ["a"]}), "T has arity 1, not 2"),
        (lambda m: m.observe("Lean", []), "did you mean LEANS"),
        (lambda m: m.observe("Leans", "file.txt"), "needs a pandas or polars frame"),
        (lambda m: m.observe("Leans", [(1,)]), "LEANS needs 2 columns"),
        (lambda m: m.observe("Leans", [(1, "a"), (2, "b", 1)]), "differ in length"),
        (lambda m: m.observe("Leans", [(1, "red", 1.5)]), "row 0: the value 1.5 is outside"),
        (lambda m: m.observe("Leans", [("x", "red")]), "column 0 must be a 64-bit integer"),
        (
            lambda m: m.observe("Leans", pd.DataFrame([(1, "a", 1), (2, None, 1)])),
            "row 1: column 1",
        ),
        (lambda m: m.observe("Leans", [(1, "a", float("nan"))]), "row 0: column 2"),
        (lambda m: m.observe("Leans", [(1, "a"), (1, "a")]), "row 1: .* is listed twice"),
        (lambda m: m.observe("Leans", [(1, "a"), (2, float("nan"))]), "row 1: column 1 is missing"),
        (lambda m: m.observe("Leans", [(1, "a"), (2, pd.NA)]), "row 1: column 1 is missing"),
        (lambda m: m.observe("Leans", [{"a": 1, "b": "c"}, {"a": 2, "c": "d"}]), "their keys"),
        (lambda m: m.observe("Leans", [()]), "are empty"),
        (lambda m: m.observe("Leans", pd.DataFrame([(1, 2, 1)]).set_index(0)), "reset_index"),
        (lambda m: Model(["1: !T(X)"], {"T": pd.Series({"a": 1})}), "reset_index"),
        (lambda m: Model(["1: !T(X)"], {"T": pd.Series([0.5])}), "reset_index"),
        (lambda m: Model(EXAMPLE), "use Model.read"),
        (lambda m: Model(["1: !T(X)"], [("a", 1)]), "map predicate names to tables"),
        (lambda m: m.set_weights({4: 1}), "a hard rule takes no weight"),
        (lambda m: m.set_weights({0: 7, 1: -1}), "negative"),
        (lambda m: m.set_weights({0: float("nan")}), "must be a number"),
        (lambda m: m.set_weights([1]), "5 rules, and 1 weights"),
        (lambda m: m.learn(), "needs the truth"),
        (lambda m: m.infer().explain("Votes(0)"), "has arity 2"),
        (lambda m: m.infer().explain("Votes(0, pink)"), "is not a target"),
        (lambda m: m.infer().explain("Votes"), "write an atom"),
        (lambda m: m.infer().evaluate("Votes", "auc"), "no target of VOTES has a truth"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(act, message):
    model = model_of(network(np.random.default_rng(0)))
    with pytest.raises(InputError, match=message):
        act(model)
    assert model.rules == RULES


def test_to_frame_gives_atoms_and_asks_which_if_there_are_several():
    answer = Model(["1: A(X) -> B(X) ^2"], {"A": [("x", 1.0)]}, {"B": [("x",)]}).infer()
    assert answer.to_frame().rows() == answer["B"].rows() == [("x", pytest.approx(1, abs=0.01))]
    answer = Model(["1: A(X) -> B(X) ^2"], {}, {"A": [("x",)], "B": [("x",)]}).infer()
    assert answer.to_frame("a").equals(answer["A"])
    with pytest.raises(InputError, match="name one of the predicates"):
        answer.to_frame()


def test_a_large_coefficient_leaves_no_gap():
    rules = ["1: 5e6 * T(X) = 1 ^2", "3: T(X) = A(X) ^2"]
    result = Model(rules, {"A": [("p", 0.9), ("q", 0.2)]}, {"T": [("p",), ("q",)]}).infer()
    assert result.status == "converged"
    assert result["T"]["value"].to_list() == pytest.approx([2e-7, 2e-7], rel=1e-6)
