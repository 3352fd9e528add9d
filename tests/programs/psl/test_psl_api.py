"""`Model`: frames in and out, solving again, explaining and learning."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import EXAMPLE
from vertexadmm.programs.psl import Model
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.data.database import Database
from vertexadmm.programs.psl.data.frames import atoms_of
from vertexadmm.programs.psl.learning import learner
from vertexadmm.programs.psl.learning.labels import Labels, Ranking, labels_for
from vertexadmm.programs.psl.learning.twins import without_twins

from vertexadmm import InputError
from vertexadmm.admm import HingeProblem
from vertexadmm.admm.warm import WarmSolver

RULES = [
    "2: Leans(A, P) -> Votes(A, P) ^2",
    "1: Friend(A, B) & Votes(A, P) -> Votes(B, P) ^2",
    "0.5: Rumour(A, P) -> Votes(A, P)",
    "0.1: !Votes(A, P) ^2",
    "Votes(A, +P) = 1 .",
]
PARTIES = ["green", "light blue", "red"]


def network(rng, people=40):
    """Each predicate's atoms, with None for a target's value."""

    def pick(count, *columns):
        return {tuple(rng.choice(c).item() for c in columns): rng.random() for _ in range(count)}

    everyone = np.arange(people)
    return {
        "Leans": pick(people // 2, everyone, PARTIES),
        "Rumour": pick(people // 4, everyone, PARTIES),
        "Friend": pick(people, everyone, everyone),
        "Votes": {(person, party): None for person in range(people) for party in PARTIES},
    }


def model_of(data, rules=RULES):
    observed = {
        n: [(*a, v) for a, v in atoms.items() if v is not None] for n, atoms in data.items()
    }
    return Model(rules, observed, {"Votes": [a for a, v in data["Votes"].items() if v is None]})


def values_of(result, name="Votes"):
    return {row[:-1]: row[-1] for row in result[name].rows()}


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


@pytest.mark.parametrize("power", ["^2", ""])
def test_learning_trusts_the_source_that_tells_the_truth(power):
    rng = np.random.default_rng(0)
    items, truth = np.arange(300), rng.random(300)
    table = lambda values: pl.DataFrame({"item": items, "value": values})  # noqa: E731
    model = Model(
        [f"1: Good(X) = T(X) {power}", f"1.3: Noise(X) = T(X) {power}", "T(X) <= 1 ."],
        {"Good": table(truth), "Noise": table(rng.random(300))},
        {"T": items.tolist()},
    )
    good, noise, hard = model.learn({"T": table(truth)[:150]})
    assert (good + noise, hard) == (pytest.approx(2.3, abs=1e-4), None)
    assert model.rules[0].startswith(f"{good}: Good(X)")
    assert model.infer().evaluate("T", "continuous", table(truth)[150:])["rmse"] < 0.02


def test_learning_recovers_the_weights_that_made_the_truth():
    data = network(np.random.default_rng(5), people=200)
    rules = [*RULES[:2], "0.5: Rumour(A, P) -> Votes(A, P) ^2", *RULES[3:]]
    model = model_of(data, rules)
    wanted, truth = np.array(model.weights[:4]), model.infer(tol=1e-6)["Votes"]
    model.set_weights([1, 1, 1, 0.6, None])
    learned = model.learn({"Votes": truth}, steps=40)
    assert learned[:4] == pytest.approx(wanted, rel=0.1)


def test_learning_finds_a_known_ratio_and_stops_when_the_loss_levels_off(monkeypatch):
    """T = (a A + b B) / (a + b), so least squares gives the best share of a."""
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 200))
    truth = np.clip(0.8 * a + 0.2 * b + rng.normal(0, 0.1, 200), 0, 1)
    share = (truth - b) @ (a - b) / ((a - b) @ (a - b))
    a, b, truth = (list(enumerate(values.tolist())) for values in (a, b, truth))
    rules = ["1: A(X) = T(X) ^2", "1: B(X) = T(X) ^2"]
    taken, step = [], learner.Rprop.step
    monkeypatch.setattr(learner.Rprop, "step", lambda *a: taken.append(1) or step(*a))
    for steps, counts, error in [(None, range(3, 12), 0.02), (25, [25], 0.002)]:
        taken.clear()
        model = Model(rules, {"A": a, "B": b}, {"T": list(range(200))})
        assert model.learn({"T": truth}, steps=steps)[0] / 2 == pytest.approx(share, abs=error)
        assert len(taken) in counts


def learning_problem(seed):
    rng = np.random.default_rng(seed)
    model = model_of(network(rng, people=60), [*RULES[:2], f"{RULES[2]} ^2", *RULES[3:]])
    truth = model.infer()["Votes"]
    truth = truth.with_columns(value=pl.Series(rng.random(len(truth))))
    database = model._database.copy()
    database.set_truth("VOTES", atoms_of(truth, "VOTES", database)[0])
    weighing, labels = model._weighing(np.ones(len(RULES), bool)), Labels(database)

    def loss(weights):
        weights = np.array([1.0 if weight is None else weight for weight in weights])
        return labels.loss(WarmSolver().solve(weighing.at(weights), weighing.start, 1e-8).values)

    return weighing, model.weights, labels, loss


@pytest.mark.parametrize("seed", range(5))
def test_the_nudge_gives_the_gradient_that_finite_differences_give(seed):
    weighing, weights, labels, loss = learning_problem(seed)
    soft = [place for place, weight in enumerate(weights) if weight is not None]
    weights = np.array([weight or 1.0 for weight in weights])
    probe = learner._Probe(weighing, labels, {})
    probe.loss(weights, to_the_end=True)
    found = (probe.gradient(weights) * weights)[soft] * 2 / len(labels.numbers)
    factors = np.exp(0.01 * np.eye(len(weights))[soft])
    wanted = np.array([loss(weights * f) - loss(weights / f) for f in factors]) / 0.02
    assert found == pytest.approx(wanted, abs=0.1 * abs(wanted).max())


@pytest.mark.parametrize(
    ("evaluations", "highest", "kind"),
    [
        (["AUCEvaluator", "DiscreteEvaluator"], 1, Ranking),
        (["AUCEvaluator", {"evaluator": "DiscreteEvaluator", "primary": True}], 1, Labels),
        (["AUCEvaluator"], 0.4, Labels),
        ([], 1, Labels),
    ],
)
def test_the_ranking_loss_is_that_of_all_pairs(write_model, evaluations, highest, kind):
    values, truth = np.random.default_rng(0).random((2, 50)) * [[1], [highest]]
    values[:2] = 0, 1
    atoms = {"targets": [[i] for i in range(50)], "truth": list(enumerate(truth.tolist()))}
    config = read_config(write_model(["1: !T(X)"], {"T/1": atoms | {"evaluations": evaluations}}))
    labels = labels_for(config, Database(config))
    assert type(labels) is kind
    if kind is Ranking:

        def loss(x):
            return np.logaddexp(0, (x[truth <= 0.5] - x[truth > 0.5, None]) / 0.1).mean()

        slopes = [(loss(values + h) - loss(values - h)) / 2e-6 for h in 1e-6 * np.eye(50)]
        assert labels.loss(values) == pytest.approx(loss(values), rel=1e-3)
        assert labels.errors(values) == pytest.approx(slopes, rel=1e-3)


def test_the_learned_loss_is_not_that_of_an_unfinished_inference(monkeypatch):
    weighing, weights, labels, loss = learning_problem(0)
    monkeypatch.setattr(learner, "_ITERATIONS", 2)
    learned = learner.learn(weighing, weights, labels, steps=3)
    assert learned.loss == pytest.approx(loss(learned.weights), rel=1e-3)
    assert learned.loss <= learned.first_loss


@pytest.mark.parametrize("seed", range(3))
def test_twins_are_the_terms_that_differ_only_in_weight(seed):
    rng, problem = np.random.default_rng(seed), HingeProblem(3)
    for kind in ("hinge", "squared_hinge", "equality"):
        shape = (300, 3)
        variables, coefficients = rng.integers(-1, 3, shape), rng.choice([-1.0, 1.0], shape)
        problem.add(
            kind, variables, coefficients, rng.integers(2, size=300), weights=rng.random(300)
        )

    def contents(terms):
        entries = list(zip(terms.variables, terms.coefficients, strict=True))
        rows = zip(terms.kinds, terms.constants, terms.offsets, terms.offsets[1:], strict=False)
        return [(kind, constant, frozenset(entries[a:b])) for kind, constant, a, b in rows]

    distinct, places = without_twins(problem.terms())
    every, kept = contents(problem.terms()), contents(distinct)
    assert kept == list(dict.fromkeys(every))
    assert [kept[place] for place in places] == every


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


def test_learning_copes_with_rules_that_can_all_be_met():
    """Then the optimum is 0, and no relative gap can be proved."""
    for seed in range(6):
        a = list(enumerate(np.random.default_rng(seed).random(10).round(2).tolist()))
        model = Model(["1: A(X) -> T(X)", "1: !A(X) -> !T(X) ^2"], {"A": a}, {"T": list(range(10))})
        model.learn({"T": [(item, 0.3) for item in range(10)]}, steps=2)
        assert values_of(model.infer(), "T") == pytest.approx({(k,): v for k, v in a}, abs=1e-3)


@pytest.mark.parametrize(("truth", "steps", "is_kept"), [(1, 5, True), (0, 0, True), (0, 5, False)])
def test_a_weight_of_zero_is_raised_only_if_that_helps(truth, steps, is_kept):
    rules = ["1: A(X) -> T(X) ^2", "0: !T(X) ^2"]
    model = Model(rules, {"A": [("a", 1.0)]}, {"T": ["a", "b"]})
    weights = model.learn({"T": [("a", truth), ("b", truth)]}, steps=steps)
    assert (weights == (1, 0)) == is_kept


def test_no_loss_is_reported_from_an_inference_that_had_no_time():
    weighing, weights, labels, _ = learning_problem(0)
    learned = learner.learn(weighing, weights, labels, time_limit=0)
    assert (learned.effort.status, learned.weights) == ("time_limit", list(weights))
    assert np.isnan([learned.first_loss, learned.loss]).all()


def test_a_large_coefficient_leaves_no_gap():
    rules = ["1: 5e6 * T(X) = 1 ^2", "3: T(X) = A(X) ^2"]
    result = Model(rules, {"A": [("p", 0.9), ("q", 0.2)]}, {"T": [("p",), ("q",)]}).infer()
    assert result.status == "converged"
    assert result["T"]["value"].to_list() == pytest.approx([2e-7, 2e-7], rel=1e-6)
