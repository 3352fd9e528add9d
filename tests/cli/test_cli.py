import json
import os
import pty
import subprocess

import numpy as np
import pytest
from reference import Dense
from support import COMMAND, EXAMPLE, cli, read_results

from vertexadmm.formats.output import write_folder


def book_club_by_hand():
    """The example's targets, and its ground rules written out."""
    genres, people = ("mystery", "poetry"), ("bo", "carmen", "dev", "élise")
    targets = [(person, genre) for person in people for genre in genres]
    unit = dict(zip(targets, np.eye(8), strict=True))
    rows = [("equality", 0, unit[p, "mystery"] + unit[p, "poetry"], -1) for p in people]
    rows += [("squared_hinge", 0.1, row, 0) for row in unit.values()]
    reviews = {("carmen", "mystery"): 0.4, ("dev", "poetry"): 0.7, ("élise", "poetry"): 0.95}
    rows += [("squared_hinge", 2, -unit[atom], value) for atom, value in reviews.items()]
    rows += [
        ("squared_hinge", 1, -unit["bo", "mystery"], 1),
        ("squared_hinge", 1, unit["bo", "poetry"], 0),
    ]
    for a, b in [("bo", "carmen"), ("carmen", "dev"), ("dev", "élise"), ("bo", "dev")]:
        rows += [
            ("squared_hinge", 1, s * (unit[a, g] - unit[b, g]), 0) for g in genres for s in (1, -1)
        ]
    return targets, Dense(*map(np.array, zip(*rows, strict=True)))


@pytest.mark.lowest
def test_the_main_job(tmp_path):
    process = cli("run", "psl", EXAMPLE, "--workers", 8, "--out", tmp_path / "results", "--json")
    summary, values = json.loads(process.stdout), read_results(tmp_path / "results")
    targets, dense = book_club_by_hand()
    objective, violation = dense.score(np.array([values["PREFERS", *atom] for atom in targets]))
    assert (process.returncode, summary["status"], len(values)) == (0, "converged", 8)
    assert objective == pytest.approx(dense.optimum(), rel=2e-4)
    assert (summary["objective"], summary["max_violation"]) == pytest.approx((objective, violation))
    assert summary["lower_bound"] <= dense.optimum()
    assert summary["seconds"].keys() == {"load", "partition", "compile", "solve", "write"}
    assert {"iterations", "vertex_updates", "replication_factor"} <= summary.keys()
    assert "residuals" in process.stderr
    assert json.loads(cli("run", "psl", EXAMPLE, "--json").stdout)["compilations"] == 0


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.slow
def test_the_bare_command_says_what_it_runs_and_repeats_to_the_byte(tmp_path, workers):
    first, second = (cli("run", "--workers", workers, "--out", tmp_path / name) for name in "ab")
    assert (first.returncode, second.returncode) == (0, 0)
    assert "built-in voter network" in first.stderr
    assert len(read_results(tmp_path / "a")) == 60_000
    assert (tmp_path / "a/VOTES.txt").read_bytes() == (tmp_path / "b/VOTES.txt").read_bytes()


def test_options_stand_anywhere():
    before = cli("run", "--workers", 2, "--convergence", "global", "--json", "psl", EXAMPLE)
    after = cli("run", "psl", EXAMPLE, "--convergence=global", "--workers=2", "--json", "--quiet")
    varying = {"seconds": 0, "compilations": 0}
    assert json.loads(before.stdout) | varying == json.loads(after.stdout) | varying
    assert json.loads(after.stdout)["workers"] == 2
    assert after.stderr == ""


def test_without_a_folder_the_atoms_are_printed():
    lines = cli("run", "psl", EXAMPLE).stdout.splitlines()
    assert len(lines) == 8
    assert lines[0].startswith("PREFERS('bo', 'mystery') = 0.")


@pytest.mark.parametrize(
    ("option", "status"), [("--max-iter=2", "iteration_limit"), ("--time-limit=0", "time_limit")]
)
def test_a_limit_exits_3_and_writes_the_last_iterate(tmp_path, option, status):
    process = cli("run", "psl", EXAMPLE, option, "--out", tmp_path, "--json")
    assert (process.returncode, json.loads(process.stdout)["status"]) == (3, status)
    assert len(read_results(tmp_path)) == 8


def test_an_infeasible_model_exits_3(write_model):
    model = write_model(["T(+X) = 1 .", "T(X) >= 0.6 ."], {"T/1": {"targets": [["a"], ["b"]]}})
    process = cli("run", "psl", model, "--json", "--workers", 2)
    assert (process.returncode, json.loads(process.stdout)["status"]) == (3, "infeasible")


def test_bad_input_gives_one_message_and_leaves_earlier_output(write_model, tmp_path):
    (tmp_path / "T.txt").write_text("earlier")
    predicates = {
        "T/1": {"targets": [["a"]], "options": {"warned of": "only in a good run"}},
        "O/1": {"observations": [["b"]]},
    }
    model = write_model(["1: O(X) -> T(X)"], predicates)
    process = cli("run", "psl", model, "--out", tmp_path, "--json", "--workers", 8)
    assert (process.returncode, process.stdout) == (2, "")
    assert process.stderr.startswith(f"error: {model}:3: missing target T('b')")
    assert process.stderr.count("\n") == 1
    assert (tmp_path / "T.txt").read_text() == "earlier"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["psl", "absent.json"], "absent.json: cannot be read"),
        (["psl"], "Give one MODEL"),
        (["pls", EXAMPLE], "no program 'pls'"),
        (["psl", EXAMPLE, "--workers", 0], "--workers"),
        (["psl", EXAMPLE, "--tol", "nan"], "--tol"),
        (["psl", EXAMPLE, "--partitioner", "best"], "no partitioner 'best'"),
        (["psl", EXAMPLE, "--out", EXAMPLE], "is not a folder"),
        (["psl", EXAMPLE, "--out", "x" * 300], "name too long"),
        (["psl", EXAMPLE, "--colour"], "--colour"),
        (["psl", EXAMPLE, "--resume"], "--resume needs --checkpoint"),
    ],
)
def test_bad_arguments_exit_2(words, cause):
    process = cli("run", *words)
    assert process.returncode == 2
    assert cause in process.stderr
    assert "Traceback" not in process.stderr


@pytest.mark.parametrize("redirection", [">&-", "2>&-", "2>&1 | true"])
def test_results_are_written_though_nobody_listens(tmp_path, redirection):
    words = [*COMMAND, "run", "psl", EXAMPLE, "--workers=2", "--out", tmp_path]
    subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *words], check=True)
    assert len(read_results(tmp_path)) == 8


def test_results_never_replace_an_input(write_model, tmp_path):
    model = write_model(["1: !T(X)"], {"T/1": {"targets": ["T.txt"]}}, {"T.txt": "a\n"})
    assert cli("run", "psl", model, "--out", tmp_path).returncode == 2
    assert (tmp_path / "T.txt").read_text() == "a\n"


@pytest.mark.parametrize("earlier", [{}, {"A.txt": "old", "notes": "mine"}])
def test_a_failed_write_leaves_no_trace(tmp_path, earlier):
    folder = tmp_path / "out"
    for name, text in earlier.items():
        folder.mkdir(exist_ok=True)
        (folder / name).write_text(text)

    def fail(path):
        raise OSError("disk full")

    writers = {"A.txt": lambda path: path.write_text("new")}
    with pytest.raises(OSError, match="disk full"):
        write_folder(folder, writers | {"B.txt": fail})
    assert {p.name: p.read_text() for p in tmp_path.rglob("*") if p != folder} == earlier
    write_folder(folder, writers)
    assert {p.name: p.read_text() for p in folder.iterdir()} == earlier | {"A.txt": "new"}


@pytest.mark.lowest
def test_a_terminal_gets_a_live_line():
    terminal, device = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen([*COMMAND, "run"], stderr=device, env=environment)
    os.close(device)
    shown = b""
    with open(terminal, "rb", buffering=0) as screen:
        while b"seconds  " not in shown:
            shown += screen.read(4096)
        assert process.wait() == 0
    assert b"\x1b[2K" in shown
    assert all(word in shown for word in (b"iteration 1 ", b"residuals", b"awake 100.0%"))


def test_a_program_has_its_own_help_with_the_common_options():
    assert "pagerank, psl, scc, sssp" in cli("run", "--help").stdout
    text = cli("run", "psl", "--help").stdout
    assert all(word in text for word in ("--convergence", "--workers", "Example"))
