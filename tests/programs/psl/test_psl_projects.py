"""Projects in each of PSL's forms, run with its flags."""

import json
import tracemalloc
from types import SimpleNamespace

import pytest
from support import EXAMPLE, ROOT, cli, read_results
from vertexadmm.programs.psl import Model
from vertexadmm.programs.psl.data.config import read_config
from vertexadmm.programs.psl.data.options import read_properties
from vertexadmm.programs.psl.job import PslJob

from vertexadmm import InputError

RULES = "3: Seen(P, F) -> Likes(P, F) ^2\n// prior\n1: !Likes(P, F) ^2\n"
DATA = """predicates:
  Seen/2: [closed, block]
  Likes/2:
    - open
    - types: [UniqueStringID, UniqueStringID]
observations:
  Seen : seen.txt
targets:
  Likes: [wanted.txt]
truth:
  likes: truth.txt
"""
FILES = {
    "m.psl": RULES,
    "m.data": DATA,
    "seen.txt": "no\tUp, 2\t0.8\nAl B\t010\t0.4\n",
    "wanted.txt": "no\tUp, 2\nAl B\t010\n",
    "truth.txt": "no\tUp, 2\t0.4\nAl B\t010\t0.2\n",
    "relaxed.json": """{ # all of PSL's liberties
      'rules': 'm.psl', /* a file */
      "predicates": {
        "Seen": {"arity": +02, "observations": {"all": [['no', "Up, 2", 00.8],],
          "infer": [["Al B", "010", 0.4]]}},
        "Likes": {"types": ["String", "String"], "targets": ["wanted.txt",],}, // last
      },
    }""",
    "m.yaml": """
rules: ["3: Seen(P, F) -> Likes(P, F) ^2"]
infer:
  rules:
    - '1: !Likes(P, F) ^2'
predicates:
  Seen/2:
    observations: [[no, "Up, 2", 0.8], [Al B, 010, 0.4]]
  Likes/2: {targets: [wanted.txt]}
""",
}
ANSWER = {("LIKES", "no", "Up, 2"): 0.6, ("LIKES", "Al B", "010"): 0.3}


@pytest.fixture
def project(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(*words, code=0):
        process = cli("run", "psl", *words, cwd=tmp_path)
        assert process.returncode == code, process.stderr
        return process

    return run


@pytest.mark.parametrize(
    "words",
    [
        "--config relaxed.json --output out",
        "--infer m.yaml -o out",
        "-m m.psl -d m.data -i ADMMInference -Druntime.inference.output.results.dir=out",
    ],
)
def test_every_form_of_a_project_gives_one_answer(project, tmp_path, words):
    assert "no effect" not in project(*words.split()).stderr
    assert read_results(tmp_path / "out") == pytest.approx(ANSWER, abs=1e-4)


def test_learning_writes_rules_that_read_back(project, tmp_path):
    words = [
        "--learn",
        "--infer",
        "--eval",
        "org.linqs.psl.evaluation.statistics.ContinuousEvaluator",
    ]
    summary = json.loads(project("m.psl", *words, "--out", "out", "--json").stdout)
    assert summary["evaluations"][0]["mae"] < 0.01
    for file in (tmp_path / "m-learned.psl", tmp_path / "out" / "learned.psl"):
        assert file.read_text().splitlines() == summary["learned_rules"]
        assert Model.read(file, tmp_path / "m.data").weights == pytest.approx((2, 2), abs=0.05)
    assert (tmp_path / "m.psl").read_text() == RULES


def test_phases_use_their_own_data(write_model, tmp_path):
    splits = lambda **parts: {phase: [list(row)] for phase, row in parts.items()}  # noqa: E731
    path = write_model(
        ["1: A(X) -> T(X) ^2", "1: !T(X) ^2"],
        {
            "A/1": {"observations": splits(learn="l", validation="v", infer="i")},
            "T/1": {
                "targets": splits(learn="l", validation="v", infer="i"),
                "truth": splits(learn=("l", 0.9), validation=("v", 0.7)),
            },
        },
    )
    for flags, value in [
        ([], 0.7),
        (["-D", "runtime.validation=false"], 0.9),
        (["-D", "runtime.learn=false"], 0.5),
        (["-D", "runtime.inference.clearrules=true"], 0.5),
    ]:
        process = cli("run", "psl", path, "--out", tmp_path / "out", *flags)
        assert read_results(tmp_path / "out") == pytest.approx({("T", "i"): value}, abs=0.05), (
            process
        )


@pytest.mark.parametrize(
    ("sections", "phases"),
    [
        ({}, ["infer"]),
        ({"learn": {"options": {"gradientdescent.numsteps": 2}}}, ["learn"]),
        ({"options": {"runtime.learn": True, "runtime.inference": True}}, ["learn", "infer"]),
        ({"learn": {"rules": ["1: !T(X)"]}, "options": {"runtime.learn": False}}, ["infer"]),
        ({"options": {"runtime.inference": False}}, []),
    ],
)
def test_which_phases_run(write_model, sections, phases):
    assert read_config(write_model([], {"T/1": {}}, **sections)).phases() == phases


def test_ground_rules_and_explanations_are_written(project, tmp_path):
    flags = ["--groundrules", "g.txt", "--satisfaction", "s.txt", "--tol", "1e-8"]
    shown = project("m.psl", *flags, "--explain", "likes(no, 'Up, 2')").stdout.splitlines()
    assert shown[0] == "LIKES('no', 'Up, 2') = 0.6"
    assert sorted(line.split()[0] for line in shown[3:]) == ["+1.2", "-1.2"]
    assert (tmp_path / "g.txt").read_text().splitlines()[:2] == [
        "Weight\tSquared?\tRule",
        "3.0\ttrue\tSEEN('no', 'Up, 2') -> LIKES('no', 'Up, 2')",
    ]
    rows = [line.split("\t") for line in (tmp_path / "s.txt").read_text().splitlines()[1:]]
    assert rows[2][2] == "!LIKES('no', 'Up, 2')[0.6]"
    assert [float(row[3]) for row in rows] == pytest.approx([0.2, 0.1, 0.6, 0.3], abs=1e-6)


def test_options_that_do_nothing_are_named(project, tmp_path):
    (tmp_path / "p.properties").write_text("# mine\nadmmreasoner.stepsize = 2\n")
    flags = "-D parallel.numthreads=4 -p p.properties --postgres --skipAtomCommit -i SGDInference"
    warnings = project("m.psl", "--quiet", *flags.split()).stderr
    for name in ("numthreads (use --threads)", "--postgres", "--skipAtomCommit", "always ADMM"):
        assert name in warnings
    assert "p.properties:2: these options have no effect: admmreasoner.stepsize" in warnings


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("m.psl --groundrules seen.txt", "seen.txt: is an input of this run"),
        ("m.psl --learn -D runtime.learn.output.model.path=m.psl", "m.psl: is an input"),
        ("lost.psl", "lost.psl: there is no such file"),
        ("m.psl --groundrules g --satisfaction g", "two results"),
        ("m.psl --eval categorical -D categoricalevaluator.categoryindexes=2", "numbers below 2"),
        ("m.psl --explain Seen(no,'Up,\x202')", "is observed, at 0.8"),
        ("m.psl -D verbose", "-D takes name=value"),
        ("m.psl -int", "seen.txt:1: column 1 must be a 64-bit integer"),
        ("m.yaml --learn", "m.yaml: learning needs the truth"),
        ("m.yaml --data m.data", "takes no --data"),
        ("m.psl --config m.yaml", "Give one MODEL"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(project, tmp_path, words, message):
    process = project(*words.split(" ", 2 if "explain" in words else -1), "--out", "out", code=2)
    assert message in process.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == FILES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[closed, block]", "shut", "m.data:2: Seen/2 must be either open or closed"),
        ("Likes: [wanted", "Seen: [wanted", "m.data:9: SEEN is closed, so it has no targets"),
        ("Seen :", "Sen:", r"m.data:7: undeclared predicate SEN \(did you mean SEEN"),
        ("truth.txt", "lost.txt", "m.data:11: the data file .*lost.txt does not exist"),
        ("block]", "implementation: a.B]", "m.data:2: Seen/2 is a Java function predicate"),
    ],
)
def test_a_bad_data_file_is_named(project, tmp_path, old, new, message):
    (tmp_path / "m.data").write_text(DATA.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "m.psl")


def test_missing_targets_can_be_skipped_or_derived(write_model, tmp_path):
    path = write_model(
        ["1: Next(A, B) & T(A) -> T(B) ^2", "1: !T(A) ^2"],
        {
            "Next/2": {"observations": [list("ab"), list("bc"), list("cd")]},
            "T/1": {"observations": [["a"]], "targets": [["b"]]},
        },
    )
    assert "or pass --derive-targets" in cli("run", "psl", path).stderr
    skipped = cli("run", "psl", path, "-D", "pam.throw=false", "--out", tmp_path / "some")
    assert "missing target T('c'): 1 ground rules are skipped" in skipped.stderr
    assert read_results(tmp_path / "some") == pytest.approx({("T", "b"): 0.5}, abs=1e-4)
    cli("run", "psl", path, "--derive-targets", "--out", tmp_path / "all")
    expected = {("T", "b"): 5 / 13, ("T", "c"): 2 / 13, ("T", "d"): 1 / 13}
    assert read_results(tmp_path / "all") == pytest.approx(expected, abs=1e-4)


def test_relaxed_hard_rules_weigh_a_multiple_of_the_heaviest():
    options = {"inference.relax": True, "inference.relax.multiplier": 4}
    model = Model(["2: !T(X) ^2", "T(X) >= 1 ."], targets={"T": ["a"]}, options=options)
    assert model.infer(tol=1e-8).values == pytest.approx([0.8], abs=1e-6)


def test_typed_arguments_compare_as_their_type(write_model):
    rows = [["a", "9", "2.50"], ["b", "010", "10"]]
    path = write_model(
        ["1: Has(P, N, D) & (N % '10') -> T(P, D) ^2", "1: Has(P, N, '10.0') -> !T(P, '1e1') ^2"],
        {
            "Has": {"types": ["String", "Integer", "Double"], "observations": rows},
            "T": {"types": ["UniqueStringID", "Double"], "targets": [["a", 2.5], ["b", 10]]},
        },
    )
    found = {row[:2]: row[2] for row in Model.read(path).infer()["T"].rows()}
    assert found == pytest.approx({("a", 2.5): 1, ("b", 10): 0}, abs=1e-3)


def test_the_example_that_learns_gains_by_it(tmp_path):
    model = ROOT / "examples" / "spam_filter" / "model.yaml"
    before, after = (
        json.loads(cli("run", "psl", model, "--json", "-D", f"runtime.learn={on}").stdout)
        for on in ("false", "true")
    )
    assert after["evaluations"][0]["mse"] < 0.8 * before["evaluations"][0]["mse"]


def test_a_rule_of_both_learning_and_inference_counts_once(write_model, tmp_path):
    prior = {"rules": ["1: !T(X) ^2"]}
    path = write_model(
        ["1: A(X) -> T(X) ^2"],
        {"A/1": {"observations": [["a"]]}, "T/1": {"targets": [["a"]], "truth": [["a"]]}},
        learn=prior | {"options": {"gradientdescent.numsteps": 0}},
        infer=prior,
    )
    assert "is skipped" in cli("run", "psl", path, "--out", tmp_path / "out").stderr
    assert read_results(tmp_path / "out") == pytest.approx({("T", "a"): 0.5}, abs=1e-4)


def test_a_dump_is_written_block_by_block_and_whole_or_not_at_all(tmp_path):
    def blocks(fail):
        yield from (str(number % 10) * 100_000 for number in range(50))
        if fail:
            raise KeyboardInterrupt

    job, file = SimpleNamespace(_writing=0.0), tmp_path / "dump.txt"
    tracemalloc.start()
    PslJob._write(job, blocks(fail=False), file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000
    with pytest.raises(KeyboardInterrupt):
        PslJob._write(job, blocks(fail=True), file)
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_text() == "".join(blocks(fail=False))


def test_properties_are_read_as_java_and_people_write_them(tmp_path):
    (file := tmp_path / "p.properties").write_text(
        "! mine \\\ninference.relax: yes\ngradientdescent.numsteps 12.0\n"
        "categoricalevaluator.categoryindexes=1\\:\\\n   2\n"
        'runtime.inference.output.results.dir = "r\\u00e9sultats \\ud83d\\ude00"\n'
    )
    options = read_properties(file)
    assert (options["inference.relax"], options["gradientdescent.numsteps"]) == (True, 12)
    assert options["categoricalevaluator.categoryindexes"] == "1:2"
    assert options["runtime.inference.output.results.dir"].name == "r\u00e9sultats \U0001f600"


def test_yaml_from_a_web_page_and_names_in_capitals(project, tmp_path):
    (tmp_path / "N.PSL").write_text(RULES)
    pasted = DATA.replace("  ", "\xa0 ").replace(": ", ":\xa0").replace("/2:\n", "/2.0:\n")
    (tmp_path / "N.DATA").write_text(pasted, encoding="utf-8")
    clean, found = read_config(tmp_path / "m.psl"), read_config(tmp_path / "N.PSL")
    assert found.predicates == clean.predicates


def test_explain_is_refused_when_inference_is_turned_off():
    off = "-Druntime.inference=false"
    process = cli("run", "psl", EXAMPLE, "--learn", off, "--explain", "Prefers(bo, poetry)")
    assert process.returncode == 2 and "inference is turned off" in process.stderr


@pytest.mark.parametrize(
    "words",
    [
        "-infer -model m.psl -data m.data -output out -eval discrete ContinuousEvaluator",
        "--infer --model=m.psl -d=m.data -output=out -e=DiscreteEvaluator a.b.ContinuousEvaluator",
        "--eval DiscreteEvaluator ContinuousEvaluator m.psl -out out -D pam.throw=true",
        "-infer=a.b.MPEInference --mod m.psl -oout -eval=discrete --eval continuous",
    ],
)
def test_flags_are_read_as_people_spell_them(project, tmp_path, words):
    process = project(*words.split())
    assert read_results(tmp_path / "out") == pytest.approx(ANSWER, abs=1e-4)
    names = [line.split()[1] for line in process.stdout.splitlines()]
    assert names == ["DiscreteEvaluator,", "ContinuousEvaluator,"]
    assert "no effect" not in process.stderr


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("-model m.psl -eval continuous", 0.4),
        ("m.psl --eval continuous -D runtime.inference=false", 0.4),
        ("-model m.psl -eval continuous -infer", 0.15),
        ("m.psl --eval continuous", 0.15),
    ],
)
def test_listed_values_can_be_evaluated_without_inference(project, tmp_path, words, error):
    (tmp_path / "wanted.txt").write_text("no\tUp, 2\t0.9\nAl B\t010\t0.5\n")
    summary = json.loads(project(*words.split(), "--json").stdout)
    assert summary["evaluations"][0]["mae"] == pytest.approx(error, abs=1e-4)


def test_a_lazy_class_derives_targets_and_only_supported_ones_are_true(write_model, tmp_path):
    evidence = {"observations": [["weak", 0.2], ["strong", 0.9]]}
    rules = ["A(X) & B(X) -> C(X) .", "1: A(X) & T(X) -> D(X)", "0.1: !T(X) ^2", "1: D(X) -> E(X)"]
    predicates = {"A/1": evidence, "B/1": evidence, "T/1": {"targets": [["strong", 1]]}}
    path = write_model(rules, predicates | {f"{n}/1": {"force-open": True} for n in "CDE"})
    process = cli("run", "psl", path, "--infer", "a.LazyMPEInference", "--out", tmp_path / "out")
    found = read_results(tmp_path / "out")
    assert found == pytest.approx(dict.fromkeys(found, 0) | {("C", "strong"): 0.8}, abs=1e-3)
    assert len(found) == 5 and "warning" not in process.stderr
