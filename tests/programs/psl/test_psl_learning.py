"""Learning: its losses, its gradient, its search, and the evaluator that it answers to."""

import json

import numpy as np
import polars as pl
import pytest
from psl_networks import RULES, model_of, network, values_of
from support import cli
from vertexadmm.programs.psl import Model
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.data.database import Database
from vertexadmm.programs.psl.data.frames import atoms_of
from vertexadmm.programs.psl.data.options import PslOptions, options_from
from vertexadmm.programs.psl.data.project import Evaluation
from vertexadmm.programs.psl.learning import learner, probe
from vertexadmm.programs.psl.learning.judge import Judge
from vertexadmm.programs.psl.learning.splits import Split
from vertexadmm.programs.psl.learning.twins import without_twins

from vertexadmm.admm import HingeProblem, WarmSolver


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
    database = model._session.database.copy()
    database.set_truth("VOTES", atoms_of(truth, "VOTES", database)[0])
    weighing = model._session.weighing(model._rules, np.ones(len(RULES), bool))
    judge = Judge(model._config, database)

    def loss(weights):
        weights = np.array([1.0 if weight is None else weight for weight in weights])
        return judge.standing(
            WarmSolver().solve(weighing.at(weights), weighing.start, 1e-8).values
        ).loss

    return Split(weighing, judge), model.weights, loss


@pytest.mark.parametrize("seed", range(5))
def test_the_nudge_gives_the_gradient_that_finite_differences_give(seed):
    split, weights, loss = learning_problem(seed)
    soft = [place for place, weight in enumerate(weights) if weight is not None]
    weights = np.array([weight or 1.0 for weight in weights])
    (own := probe.Probe(*split, probe.Runs({}))).standing(weights)
    found = (own.gradient(weights) * weights)[soft]
    factors = np.exp(0.01 * np.eye(len(weights))[soft])
    wanted = np.array([loss(weights * f) - loss(weights / f) for f in factors]) / 0.02
    assert found == pytest.approx(wanted, abs=0.1 * abs(wanted).max())


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def misordering(x, true):
    return sigmoid((x[~true] - x[true, None]) / (0.4 * np.hypot(x.std(), 1e-3))).mean()


def soft_f1(x, true):
    said = sigmoid((x - 0.5) / 0.1)
    return 2 * said[true].sum() / (said.sum() + true.sum())


LOSSES = {
    ("continuous", "MSE"): lambda x, t: ((x - t) ** 2).mean() + 4 * misordering(x, t),
    ("continuous", "MAE"): lambda x, t: np.hypot(x - t, 0.05).mean() + 4 * misordering(x, t),
    ("discrete", "F1"): lambda x, t: 1 - soft_f1(x, t),
    ("discrete", "ACCURACY"): lambda x, t: abs(sigmoid((x - 0.5) / 0.1) - t).mean(),
    ("auc", "AUROC"): misordering,
    ("categorical", "ACCURACY"): lambda x, t: np.mean(
        np.log(np.exp(10 * x).reshape(-1, 3).sum(axis=1)) - 10 * x[t]
    ),
}


@pytest.mark.parametrize(("evaluator", "metric"), LOSSES)
def test_each_evaluator_has_the_loss_that_is_documented(write_model, evaluator, metric):
    rng = np.random.default_rng(0)
    values, true = rng.random(60), np.eye(3, dtype=bool)[rng.integers(3, size=20)].ravel()
    atoms = [[k // 3, k % 3] for k in range(60)]
    truth = [[*atom, int(is_true)] for atom, is_true in zip(atoms, true, strict=True)]
    section = {"targets": atoms, "truth": truth, "evaluations": [evaluator]}
    options = {f"{evaluator}evaluator.representative": metric}
    config = read_config(write_model(["1: !T(X, C)"], {"T/2": section}, options=options))
    judge, loss = Judge(config, Database(config)), LOSSES[evaluator, metric]
    slopes = [(loss(values + h, true) - loss(values - h, true)) / 2e-6 for h in 1e-6 * np.eye(60)]
    assert judge.standing(values).loss == pytest.approx(loss(values, true), rel=1e-3)
    assert judge.slopes(values) == pytest.approx(slopes, abs=1e-3 * np.abs(slopes).max())


@pytest.mark.parametrize(
    ("own", "extra", "options", "judged"),
    [
        ([], [], {}, ["continuous T", "continuous U"]),
        (["auc", "discrete"], [], {}, ["auc T"]),
        (["auc"], ["discrete", "auc"], {}, ["discrete T", "discrete U"]),
        (["auc", {"evaluator": "discrete", "primary": True}], ["auc"], {}, ["discrete T"]),
        (["discrete"], [], {"weightlearning.evaluator": "a.RankingEvaluator"}, ["auc T", "auc U"]),
    ],
)
def test_which_evaluator_learning_answers_to(write_model, own, extra, options, judged):
    atoms = {"targets": [["a"]], "truth": [["a"]]}
    predicates = {"T/1": atoms | {"evaluations": own}, "U/1": atoms}
    config = read_config(write_model(["1: T(X) = U(X)"], predicates, options=options))
    judge = Judge(config, Database(config), [Evaluation(name, PslOptions()) for name in extra])
    assert [f"{s.evaluator} {s.predicate}" for s in judge.standing(np.zeros(2)).scores] == judged


def rare_class(seed, power):
    """Few atoms are true, so the squared error wants every value under the threshold."""
    rng = np.random.default_rng(seed)
    true = np.eye(6)[rng.integers(6, size=30)].ravel()
    atoms = [(k // 6, k % 6) for k in range(len(true))]

    def table(values):
        return [(*atom, value) for atom, value in zip(atoms, values.tolist(), strict=True)]

    hints = {n: table((0.3 * true + rng.normal(0.3, s, len(true))).clip(0, 1)) for n, s in HINTS}
    rules = [f"{rng.uniform(0.5, 3):.2f}: {name}(X, C) = T(X, C) {power}" for name, _ in HINTS]
    return [*rules, "0.1: !T(X, C) ^2"], hints, {"T": atoms}, {"T": table(true)}


HINTS = [("Good", 0.15), ("Poor", 0.5)]
HEADLINES = {"discrete": "f1", "auc": "auroc", "categorical": "accuracy", "continuous": "mse"}


@pytest.mark.parametrize("method", ["gradient", "search"])
@pytest.mark.parametrize("evaluator", HEADLINES)
def test_learned_weights_never_score_worse_and_mostly_better(evaluator, method):
    gains = []
    for seed, power in enumerate(["^2", "^2", ""]):
        rules, *data = rare_class(seed, power)
        (model := Model(rules, *data)).learn(evaluator=evaluator, method=method, steps=6)
        old, new = (Model(own, *data).infer() for own in (rules, model.rules))
        gain = [a.evaluate("T", evaluator)[HEADLINES[evaluator]] for a in (old, new)]
        gains.append(np.diff(gain)[0] * (-1 if evaluator == "continuous" else 1))
        if evaluator == "continuous":
            assert new.evaluate("T", "auc")["auroc"] >= old.evaluate("T", "auc")["auroc"]
    assert min(gains) >= 0 and max(gains) > 0.01


@pytest.mark.parametrize(
    "name", ["GridSearch", "a.ContinuousRandomGridSearch", "GaussianProcessPrior"]
)
def test_a_search_class_tries_weights_without_a_gradient(monkeypatch, caplog, name):
    """T = (a A + b B) / (a + b), and the truth is that of a = 4 b."""
    a, b = np.random.default_rng(0).random((2, 30))
    a, b, truth = (list(enumerate(values.tolist())) for values in (a, b, 0.8 * a + 0.2 * b))
    options = {"runtime.learn.method": name, "gpp.maxiterations": 25}
    model = Model(
        ["1: A(X) = T(X) ^2", "1: B(X) = T(X) ^2"],
        {"A": a, "B": b},
        {"T": range(30)},
        {"T": truth},
        options,
    )
    monkeypatch.delattr(probe.Probe, "gradient")
    assert model.learn() == pytest.approx((1.6, 0.4), abs=0.06)
    assert "no effect" not in caplog.text


def test_no_weight_collapses():
    model = Model(["1: A(X) -> T(X) ^2", "1: !T(X) ^2"], {"A": ["a"]}, {"T": ["a"]}, {"T": ["a"]})
    assert model.learn(steps=15)[1] == pytest.approx(1e-3, rel=0.01)


def test_weights_that_the_validation_split_dislikes_are_not_returned(write_model):
    splits = {"learn": [["l"]], "validation": [["v"]]}
    truth = {"learn": [["l", 0.9]], "validation": [["v", 0.3]]}
    predicates = {"A/1": {"observations": splits}, "T/1": {"targets": splits, "truth": truth}}
    rules = ["1.0: A(X) -> T(X) ^2", "1.0: !T(X) ^2"]
    process = cli("run", "psl", write_model(rules, predicates), "--json")
    summary = json.loads(process.stdout)
    assert summary["learned_rules"] == rules
    assert summary["learning_scores"][0]["after"] == pytest.approx(0.04, abs=1e-4)
    assert "MSE of T on the validation split from 0.04000 to 0.04000" in process.stderr


def test_entity_resolution_keeps_its_f1(shared):
    case = shared / "cases" / "psl" / "learning-lowers-f1"
    summary = json.loads(cli("run", "psl", case / "config.json", "--json").stdout)
    (score,) = summary["learning_scores"]
    assert (score["metric"], score["before"]) == ("f1", pytest.approx(0.668, abs=1e-3))
    assert score["after"] >= score["before"] and summary["evaluations"][0]["f1"] >= 0.697


def test_the_learned_loss_is_not_that_of_an_unfinished_inference(monkeypatch):
    split, weights, loss = learning_problem(0)
    monkeypatch.setattr(probe, "_ITERATIONS", 2)
    learned = learner.learn(split, weights, options_from({"gradientdescent.numsteps": 3}))
    assert learned.after.loss == pytest.approx(loss(learned.weights), rel=1e-3)
    assert learned.after.loss <= learned.before.loss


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
    split, weights, _ = learning_problem(0)
    learned = learner.learn(split, weights, PslOptions(), time_limit=0)
    assert (learned.effort.status, learned.weights) == ("time_limit", list(weights))
    assert learned.before is learned.after is None


def test_an_answer_from_before_learning_does_not_decide_the_one_after_it():
    """In the end any value from 0.3 to 1 is optimal for T, and the first answer is above 0.95."""
    rules = ["1: Low(X) -> T(X)", "1: T(X) -> High(X)", "2: Hint(X) -> U(X) ^2", "1: !U(X) ^2"]
    observed = {"Low": [("b", 0.95)], "High": [("b", 1.0)], "Hint": [("a", 0.9)]}
    targets, truth = {"T": [("b",)], "U": [("a",)]}, {"T": [("b", 0.5)], "U": [("a", 0.8)]}
    model = Model(rules, observed, targets, truth)
    model.infer()
    model.observe("Low", [("b", 0.3)])
    model.learn()
    fresh = Model(model.rules, observed | {"Low": [("b", 0.3)]}, targets).infer()
    assert model.infer().values == pytest.approx(fresh.values, abs=1e-6)
