"""Scripts for pslpython, which run after a change to their imports."""

import json
import logging
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pandas as pd
import pytest
from support import ROOT
from vertexadmm.programs.pslpython.model import Model, ModelError
from vertexadmm.programs.pslpython.partition import Partition
from vertexadmm.programs.pslpython.predicate import Predicate, PredicateError
from vertexadmm.programs.pslpython.rule import Rule, RuleError

SCRIPTS = ROOT / "tests" / "helpers" / "pslpython_scripts"


def run_script(python, text, folder):
    (folder / "script.py").write_text(text)
    output = subprocess.check_output([python, "script.py"], cwd=folder, text=True, timeout=300)
    return json.loads(output.splitlines()[-1])


@pytest.mark.parametrize("style", ["2_2", "2_4"])
@pytest.mark.slow
def test_a_script_gives_what_it_gives_on_the_real_package(tmp_path, style):
    """VERTEXADMM_PSLPYTHON_2_2 names a Python that has that release, or 2.3."""
    installed = sys.executable if style == "2_4" and find_spec("pslpython") else None
    python = os.environ.get(f"VERTEXADMM_PSLPYTHON_{style}", installed)
    if not (python and shutil.which("java")):
        pytest.skip("needs Java, and this release of pslpython")
    text = (SCRIPTS / f"style_{style}.py").read_text()
    real = run_script(python, text, tmp_path)
    moved = text.replace("from pslpython", "from vertexadmm.programs.pslpython")
    ours = run_script(sys.executable, moved, tmp_path)
    assert ours.pop("objective") == pytest.approx(real.pop("objective"), rel=2e-3)
    assert ours == real


def hints(*declared, rules=("3: Hint(X) -> Label(X) ^2", "1: !Label(X) ^2")):
    model = Model()
    hint, label = declared or (Predicate("Hint", 1), Predicate("Label", 1))
    model.add_predicate(hint).add_predicate(label).add_predicate(Predicate("Unused", size=2))
    for rule in rules:
        model.add_rule(Rule(rule))
    hint.add_data(Partition.OBSERVATIONS, pd.DataFrame({"who": [7, 8], "value": [0.8, 0.4]}))
    label.add_data_row(Partition.TARGETS, [7]).add_data(Partition.TARGETS, [["8"]])
    label.add_truth_data([[7, 0.4], [8, 0.2]])
    return model, label


INTEGER = [Predicate.ArgType.UNIQUE_INT_ID]


@pytest.mark.parametrize(
    ("declare", "ids"),
    [
        (lambda name, closed: Predicate(name, 1), ["7", "8"]),
        (lambda name, closed: Predicate(name, None, INTEGER), [7, 8]),
        (lambda name, closed: Predicate(name, closed, 1), [7, 8]),
        (lambda name, closed: Predicate(name, closed=closed, arg_types=INTEGER), [7, 8]),
    ],
)
def test_results_are_frames_by_predicate(declare, ids):
    model, label = hints(declare("Hint", True), declare("label", False))
    ((predicate, frame),) = model.infer().items()
    assert predicate is label is model.get_predicate("LABEL") and not label.closed()
    assert (list(frame.columns), list(frame[0])) == ([0, "truth"], ids)
    assert list(frame["truth"]) == pytest.approx([0.6, 0.3], abs=1e-4)


def test_learning_sets_the_weights_of_the_scripts_own_rules():
    rules = ["3: Hint(X) -> Label(X) ^2", "9: !Hint(X) | Label(X) ^2", "Label(X) <= 0.9 ."]
    model, _ = hints(rules=[*rules, "1: !Label(X) ^2"])
    assert model.learn("MaxLikelihoodMPE", ["--eval", "ContinuousEvaluator"]) is model
    weights = [rule.weight() for rule in model.get_rules()]
    assert weights == [pytest.approx(2, abs=0.05), 9, None, pytest.approx(2, abs=0.05)]


def test_what_has_no_meaning_is_named_once_to_the_scripts_logger(caplog, tmp_path):
    (model, _), logger = hints(), logging.getLogger("script")
    caplog.set_level(logging.INFO, "script")
    words = ["--postgres", "db", "-eval", "ContinuousEvaluator", "--groundrules", tmp_path / "g"]
    config = {"admmreasoner.stepsize": 2, "log4j.threshold": "DEBUG"}
    model.infer("", words, config, ["-Xmx4g"], logger, tmp_path, False)
    model.infer(additional_cli_optons=words, psl_config=config, logger=logger, temp_dir=tmp_path)
    (warning,) = (r.getMessage() for r in caplog.records if r.levelno == logging.WARNING)
    names = "jvm_options, temp_dir, cleanup_temp, admmreasoner.stepsize, --postgres"
    assert warning == f"these have no effect here: {names}"
    assert {record.name for record in caplog.records} == {"script"}
    assert caplog.text.count("Predicate: LABEL, Results -- MAE: 0.150000") == 2
    assert len((tmp_path / "g").read_text().splitlines()) == 5
    caplog.clear()
    model.infer(logger=False, psl_options={"other": 1})
    assert not caplog.records


def test_a_lazy_method_derives_targets_and_a_config_can_be_transformed():
    model, label = hints(Predicate("Hint", True, 1), Predicate("Label", False, 1))
    label.clear_data()
    with pytest.raises(ModelError, match="missing target LABEL"):
        model.infer()
    assert list(model.infer("LazyMPEInference")[label]["truth"]) == pytest.approx([0.6, 0.3])

    def with_a_target(config):
        config["predicates"]["LABEL"]["targets"].append([7])
        del config["predicates"]["HINT"]["observations"][1]
        return config

    assert list(model.infer("", {}, [], with_a_target)[label]["truth"]) == pytest.approx([0.6])


@pytest.mark.parametrize(
    ("content", "how"),
    [
        (b"007\tNA\t0.5\n7\tb\t1\n", {}),
        (b"\xef\xbb\xbf007\tNA\t0.5\r\n\r\n7\tb\t1.0\r\n", {}),
        (b"\xef\xbb\xbfid|name|p\r\n007|NA|0.5\r\n7|b|1\r\n", {"has_header": True, "delim": "|"}),
    ],
)
def test_a_files_constants_are_kept_as_written(tmp_path, content, how):
    (tmp_path / "f").write_bytes(content)
    (tmp_path / "empty").touch()
    predicate = Predicate("P", 2).add_data_file(Partition.TRUTH, tmp_path / "f", **how)
    predicate.add_data_file(Partition.TRUTH, tmp_path / "empty", **how)
    assert predicate.data()[Partition.TRUTH].values.tolist() == [["007", "NA", 0.5], ["7", "b", 1]]


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        (Rule("2: A(X) -> B(X) ^2 // why"), "2.000000: A(X) -> B(X) ^2"),
        (Rule("A(X) -> B(X)", weight=1e-8, squared=True), "1e-08: A(X) -> B(X) ^2"),
        (Rule("A(X) >= 0.5", False), "A(X) >= 0.5 ."),
        (Rule("A(+X) = 1. {X: B(X)}"), "A(+X) = 1 . {X: B(X)}"),
        (Rule("1: A(+X) = 1 {X: B(X)}").set_squared(True), "1.000000: A(+X) = 1 ^2 {X: B(X)}"),
    ],
)
def test_a_rule_is_put_together_from_its_parts(rule, text):
    assert str(rule) == text


def infer_with(*rules, **arguments):
    return hints(rules=rules)[0].infer(**arguments)


@pytest.mark.parametrize(
    ("act", "error", "message"),
    [
        (lambda: Rule("A(X) -> B(X)"), RuleError, "needs a weight"),
        (lambda: Rule("1: !A(X)", weight=2), RuleError, "contradicts"),
        (lambda: Rule("1: !A(X) ."), RuleError, "takes no weight"),
        (lambda: Rule("1: !A(X)").set_weight(-1), RuleError, "0 or more"),
        (lambda: Predicate("P", closed=True), PredicateError, "needs a size"),
        (lambda: Predicate("P", 1).add_observed_data([[1, 2, 3]]), PredicateError, "not 3"),
        (lambda: Predicate("P", 1).add_data("truth", [[1]]), PredicateError, "Partition"),
        (lambda: Predicate("P", 1).add_data_file(Partition.TRUTH, "lost"), OSError, "lost"),
        (lambda: hints()[0].add_predicate(Predicate("hint", 1)), PredicateError, "already"),
        (
            lambda: hints(*(Predicate(n, True, 1) for n in "AB"))[0].infer(),
            ModelError,
            "B is closed",
        ),
        (infer_with, ModelError, "no rules"),
        (lambda: infer_with("1: !Labl(X)"), ModelError, "did you mean LABEL"),
        (lambda: infer_with("1: !Label(X)", additional_cli_options=["--x"]), ModelError, "--x"),
        (lambda: infer_with("Label(X) >= 2 * Hint(X) ."), ModelError, "LABEL('7')[1] - 2 * HINT"),
    ],
)
def test_a_mistake_raises_the_packages_own_error(act, error, message):
    with pytest.raises(error, match=re.escape(message)):
        act()


@pytest.mark.parametrize(
    ("content", "how"),
    [
        ('"who"\t"p"\n"a"\t0.5\n"b, c;d"\t1\n', {"has_header": True}),
        ("who\tp\na \t0.5\n\t\nb, c;d\t1\n", {"has_header": True}),
        ('who,p\r\na, 0.5\r\n"b, c;d",1\r\n,\r\n', {"has_header": True, "delim": ","}),
        ('a;0,5\n"b, c;d";1\n', {"delim": ";"}),
        ('a 0.5\n"b, c;d"  1\n', {"delim": " "}),
    ],
)
def test_a_header_or_a_delimiter_does_not_change_how_fields_are_read(tmp_path, content, how):
    (file := tmp_path / "f").write_bytes(content.encode())
    predicate = Predicate("P", 1).add_data_file(Partition.TRUTH, file, **how)
    for empty in "", "who", "who\n":
        file.write_text(empty)
        predicate.add_data_file(Partition.TRUTH, file, **how | {"has_header": True})
    assert predicate.data()[Partition.TRUTH].values.tolist() == [["a", 0.5], ["b, c;d", 1]]


def test_a_given_delimiter_is_kept_to_and_errors_count_the_header(tmp_path):
    (file := tmp_path / "f").write_text("x,y\na;1,b\nc;0,d\n")
    predicate = Predicate("P", 2).add_data_file(Partition.TRUTH, file, True, ",")
    assert predicate.data()[Partition.TRUTH].values.tolist() == [["a;1", "b", 1], ["c;0", "d", 1]]
    for delim in ",\t":
        file.write_text("x,p\na,1\nb,many\n".replace(",", delim))
        with pytest.raises(PredicateError, match=r"f:3: .*many"):
            Predicate("P", 1).add_data_file(Partition.TRUTH, file, True, delim)


@pytest.mark.parametrize("other", ["a", 2**60 + 1])
def test_ids_that_came_as_floats_match_those_that_did_not(other):
    hint, label = Predicate("Hint", 1), Predicate("Label", 1)
    model = Model().add_predicate(hint).add_predicate(label)
    model.add_rule(Rule("1: Hint(X) = Label(X) ^2"))
    hint.add_data(Partition.OBSERVATIONS, [[7.0, 0.25]])
    hint.add_data_row(Partition.OBSERVATIONS, [other], 0.5)
    label.add_data(Partition.TARGETS, [[7], [other]])
    values = dict(model.infer()[label].values.tolist())
    assert values == pytest.approx({"7": 0.25, str(other): 0.5}, abs=1e-3)
