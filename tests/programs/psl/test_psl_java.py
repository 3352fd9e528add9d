"""Java PSL and ours on the same small projects. Skipped without `java` and pslpython."""

import importlib.util
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from psl_networks import READINGS
from support import cli

PACKAGE = importlib.util.find_spec("pslpython")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (PACKAGE and shutil.which("java")), reason="needs Java PSL"),
]
ONE_TARGET = {"O/1": {"observations": [["a", 0.8]]}, "T/1": {"targets": [["a"]]}}


@pytest.fixture
def both(tmp_path):
    def run(rules, predicates, options=None):
        """The finished processes: Java's, then ours."""
        options = {"runtime.log.level": "INFO"} | (options or {})
        config = tmp_path / "config.json"
        config.write_text(
            json.dumps({"rules": rules, "predicates": predicates, "options": options})
        )
        command = ["java", "-jar", Path(PACKAGE.origin).with_name("psl-runtime.jar"), config]
        java = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        return java, cli("run", "psl", config)

    return run


def accuracies(both, values, labels, observed=(), strays=()):
    """Targets in no ground rule keep their listed values, so both sides judge the same ones."""
    categories = {
        "observations": [[name, "0", 1] for name in observed],
        "targets": [[str(i), str(c), float(value)] for (i, c), value in np.ndenumerate(values)],
        "truth": [[str(i), str(c), 1] for i, c in enumerate(labels)]
        + [[name, "0", 1] for name in (*observed, *strays)],
        "evaluations": ["CategoricalEvaluator"],
    }
    runs = both(["1: O(X) -> T(X)"], ONE_TARGET | {"C/2": categories})
    return [float(re.search(r"Categorical Accuracy: ([\d.]+)", run.stdout)[1]) for run in runs]


def test_categorical_accuracy_is_the_same_without_ties(both):
    rng = np.random.default_rng(0)
    values = 0.5 + 2e-4 * rng.permuted(np.tile(np.arange(4), (200, 1)), axis=1)
    labels = rng.integers(4, size=200)
    java, ours = accuracies(both, values, labels, observed=["seen"], strays=["lost", "gone"])
    assert java == ours == pytest.approx(np.sum(values.argmax(axis=1) == labels) / 203, abs=1e-6)


def test_java_tosses_a_coin_between_categories_within_a_ten_thousandth(both):
    values = np.tile([0.50005, 0.5], (1000, 1))
    java, ours = accuracies(both, values, np.zeros(1000, int))
    assert 0.4 < java < 0.6  # six standard deviations
    assert ours == 0.5


def test_dumps_have_the_same_columns(both):
    rules = ["4: O(X) -> T(X) ^2", "1: 2 * T(X) + 0.5 <= O(X)", "T(+X) <= 0.5 ."]
    java, ours = (
        sorted(line for line in run.stdout.splitlines() if line.count("\t") == 2)
        for run in both(rules, ONE_TARGET, {"runtime.inference.output.groundrules": True})
    )
    # Java lists a clause's literals in no fixed order.
    assert [line.replace("T('a') | ~( O('a') )", "~( O('a') ) | T('a')") for line in java] == [
        ".\tfalse\t1.0 * T('a') <= 0.5",
        "0.25\tfalse\t2.0 * T('a') + -1.0 * O('a') <= -0.5",
        "1.0\ttrue\t( ~( O('a') ) | T('a') )",
        "Weight\tSquared?\tRule",
    ]
    assert ours == [
        ".\tfalse\tT('a') <= 0.5",
        "1.0\tfalse\t2 * T('a') - O('a') <= -0.5",
        "4.0\ttrue\tO('a') -> T('a')",
        "Weight\tSquared?\tRule",
    ]


@pytest.mark.parametrize(
    "types", [("Integer", "UniqueIntID"), ("Long", "Integer"), ("String", "UniqueStringID")]
)
def test_only_java_keeps_like_types_apart(both, types):
    predicates = {
        "O": {"observations": [["1", 0.8]], "types": types[:1]},
        "T": {"targets": [["1"]], "types": types[1:]},
    }
    java, ours = both(["1: O(X) -> T(X) ^2", "1: !T(X) ^2"], predicates)
    assert "not explicitly specified in the targets" in java.stderr
    assert float(ours.stdout.split("T('1') = ")[1].split()[0]) == pytest.approx(0.4, abs=1e-3)


def test_java_reads_just_those_rules_otherwise_that_we_warn_of(both):
    """A prior makes each optimum one point, and a rule that is read otherwise moves it."""
    rules = [f"{rule.replace('T(', f'T{k}(')} ^2" for k, rule in enumerate(READINGS)]
    rules += [f"0.5: T{k}(X) = 0.9 ^2" for k in range(len(READINGS))]
    predicates = {f"T{k}/1": {"targets": [["p"]]} for k in range(len(READINGS))}
    options = {"admmreasoner.epsilonabs": 1e-7, "admmreasoner.epsilonrel": 1e-6}
    runs = both(rules, predicates | {"A/1": {"observations": [["p", 0.2]]}}, options)
    java, ours = (dict(re.findall(r"T(\d+)\('p'\) = ([\d.eE-]+)", run.stdout)) for run in runs)
    differs = [abs(float(java[str(k)]) - float(ours[str(k)])) > 2e-3 for k in range(len(READINGS))]
    assert dict(zip(READINGS, differs, strict=True)) == READINGS
