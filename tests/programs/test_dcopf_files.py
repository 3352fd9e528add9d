"""Reading MATPOWER files: what is understood has MATLAB's value, and the rest is refused."""

import gzip
import io
import math
import re

import numpy as np
import pytest
from dcopf_reference import public_cases
from scipy import sparse
from scipy.io import savemat
from support import ROOT
from vertexadmm.programs.dcopf import dcopf, read_case
from vertexadmm.programs.dcopf.network import Network

import vertexadmm as vx

EXAMPLE = ROOT / "examples" / "three_valleys.m"
TEXT = EXAMPLE.read_text()
END = TEXT.count("\n")
TABLES = ("bus", "gen", "branch", "gencost")
CASES = public_cases()


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "case.m"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_case(path)

    return read


def same(case, other):
    return all(np.array_equal(case[name], other[name]) for name in ("baseMVA", *TABLES))


def old_format(text):
    header = "function [baseMVA, bus, gen, branch, areas, gencost] = old"
    return (
        re.sub(r"^function.*", header, text).replace("mpc.version = '2';", "").replace("mpc.", "")
    )


BARE = re.sub(r"\s*%.*", "", TEXT)
SPELLINGS = {
    "windows": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "latin": TEXT.replace("invented", "inventé").encode("cp1252"),
    "gbk": TEXT.replace("invented", "\u7535\u7f51\u8282\u70b9").encode("gbk"),
    "gzip": gzip.compress(TEXT.encode()),
    "commas": re.sub(r"(?<=\d)\t", ", ", TEXT),
    "no semicolons": TEXT.replace(";", ""),
    "one line": BARE.replace(";\n", ";").replace("[\n", "["),
    "continued": re.sub(r"\t220\t", " 220 ... kV, it's 100% so\n", TEXT),
    "script": TEXT.split("\n", 1)[1],
    "renamed": TEXT.replace("mpc", "grid") + "end\n",
    "old": old_format(TEXT),
    "block comment": TEXT + "%{\n%{\n%}\nmpc.baseMVA = 1;\n%}\n",
    "names": TEXT + "mpc.bus_name = {\n'50% ]} it''s';\n\"b\" 'c}'\n};\n",
    "not taken": TEXT + "if 0\n for k = 1:2\n  x(end) = f(k);\n end\n mpc.baseMVA = 1;\nend\n",
    "returned": TEXT + "if true, return; end\nmpc.baseMVA = 1;",
    "local function": TEXT + "function mpc = other\nmpc.baseMVA = 1;\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_case(read, name):
    assert same(read(SPELLINGS[name]), read_case(EXAMPLE))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1 -2 + 3, 4 - 5 6-7]", [[1, 1, -1, -1]]),
        ("[1 - 2\n3-1\n]", [[-1], [2]]),
        ("[-2^2 2^-1 2^3^2 1/2*4 (1 -2)]", [[-4, 0.5, 64, 2, -1]]),
        ("[50/3 135/sqrt(3) -Inf 1d2 .5 5.]", [[50 / 3, 135 / 3**0.5, -math.inf, 100, 0.5, 5]]),
        ("[1 2]' .* [1 10]", [[1, 10], [2, 20]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[mpc.baseMVA (2)]", [[100, 2]]),
        ("mpc.bus(end - 1:end, [1 3])", [[32, 60], [33, 10]]),
        ("mpc.bus(mpc.bus(:, 3) > 80 & ~(mpc.bus(:, 2) == 1), 1:2)", [[22, 2]]),
        ("[find(mpc.gen(:, 10))'; 7:-2:4; ones(1, size(1:2, 2))]", [[3, 4], [7, 5], [1, 1]]),
    ],
)
def test_arithmetic(read, text, value):
    assert read(f"{TEXT}mpc.gencost = {text};")["gencost"] == pytest.approx(np.array(value))


def test_statements_change_the_tables(read):
    case = read(
        TEXT
        + """define_constants;
        [~, ~, R, X] = idx_brch;
        scale = 2;
        if scale > 2, scale = 5; elseif scale == 2, scale = 3; else scale = 7; end
        mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) * scale;
        mpc.branch(2, [X ANGMAX]) = [0.5; 45];
        mpc.gen([1 2], :) = [];
        mpc.gen = [mpc.gen; mpc.gen(1, :)];
        """
    )
    assert case["bus"][1, 2:5].tolist() == [90, 24, 0]
    assert case["branch"][1, [3, 12]].tolist() == [0.5, 45]
    assert case["gen"][:, 0].tolist() == [22, 31, 33, 22]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "never executed"),
        ("x = evalc('mpc.baseMVA = 1');", "'evalc' is not understood"),
        ("x = {evalc('mpc.baseMVA = 1')};", "found 'evalc'"),
        ("eval('mpc.baseMVA = 1')", "never executed"),
        ("for k = 1:9, mpc.bus(k, 3) = 0; end", "begins with 'for'"),
        ("mpc.('bus') = 1;", "never executed"),
        ("mpc.baseMVA += 1;", "never executed"),
        ("mpc.bus(:, PD) = 0;", "'PD' is not understood"),
        ("mpc.bus(10, 3) = 0;", "no row 10 in a 9x13 matrix"),
        ("mpc.bus(3) = 0;", "both rows and columns"),
        ("mpc.bus(:, 3) = [1 2];", "cannot fill"),
        ("mpc.bus(:, 3) = [];", "whole rows"),
        ("mpc.bus = mpc.bus * mpc.bus';", "between matrices"),
        ("mpc.baseMVA = 1 2;", "end of the statement"),
        ("x = [1 2", "never closed"),
        ("x = [1i];", "a space between"),
        ("if 1", "has no 'end'"),
        ("x = zeros(1e6, 1e6);", "limit"),
        ("x = (1:1e5)' + (1:1e5);", "limit"),
        ("x = " + "(" * 5000, "too deeply"),
        ("mpc.A = [1 0];", "not supported"),
        ("mpc.baseMVA = 0;", "positive"),
        ("mpc.gen = 'none';", "matrix of numbers"),
        ("mpc.gen = mpc.gen(:, 1:9);", "needs 10 columns"),
    ],
    ids=lambda text: text[:30],
)
def test_a_statement_is_refused_by_line(read, statement, cause):
    with pytest.raises(vx.InputError, match=re.escape(cause)) as refusal:
        dcopf(read(TEXT + statement))
    assert (refusal.value.file.name, refusal.value.line) == ("case.m", END + 1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("12\t1\t30\t8", "12\t1\t30", "12 entries, and others have 13"),
        ("12\t1\t30", "12\t1\tNaN", "PD cannot be nan"),
        ("12\t1\t30", "12\t1\t3O", "a space between"),
        ("12\t1\t30", "11\t1\t30", "bus 11 is already defined"),
        ("12\t1\t30", "12.5\t1\t30", "whole number"),
        ("12\t1\t30", "12\t5\t30", "BUS_TYPE"),
        ("13\t0\t0\t40", "14\t0\t0\t40", "no bus 14"),
        ("1\t200\t20", "1\t10\t20", "PMIN 20 and PMAX 10"),
        ("32\t33\t0.008", "32\t99\t0.008", "no bus 99"),
        ("0.12\t0\t130", "Inf\t0\t130", "BR_X"),
        ("0.12\t0\t130", "0.12\t0\t-130", "RATE_A"),
        ("-30\t30", "30\t-30", "ANGMIN"),
        ("3\t0.06\t42", "3\t-0.06\t42", "not convex"),
        ("3\t0.06\t42", "4\t0.06\t42", "at most quadratic"),
        ("3\t0.06\t42", "7\t0.06\t42", "7 numbers must follow"),
        ("2\t0\t0\t3\t0.06", "3\t0\t0\t3\t0.06", "MODEL"),
        ("180\t5600", "180\t3500", "not convex"),
        ("180\t5600", "120\t5600", "rising power"),
    ],
)
def test_a_bad_row_is_refused_by_line(read, old, new, cause):
    with pytest.raises(vx.InputError, match=cause) as refusal:
        dcopf(read(TEXT.replace(old, new)))
    assert refusal.value.line == TEXT[: TEXT.index(old)].count("\n") + 1


def test_a_damaged_file_is_read_or_refused(read):
    rng = np.random.default_rng(0)
    marks = [*"[](){};,:'%=.-^\n", "...", "end", "if", "1e999", "mpc.bus", "function", ""]
    outcomes = set()
    for _ in range(300):
        start, length = rng.integers([len(BARE), 4])
        try:
            Network(read(BARE[:start] + rng.choice(marks) + BARE[start + length :]))
            outcomes.add("read")
        except vx.InputError as error:
            outcomes.add(error.file.name)
    assert outcomes == {"read", "case.m"}


def test_what_is_left_out_is_said(read, caplog):
    read(TEXT + "mpc.dcline = [11 21 1];")
    assert f"case.m:{END + 1}: DC lines" in caplog.text


def test_missing_parts(read):
    with pytest.raises(vx.InputError, match=r"no mpc\.baseMVA"):
        read("")
    with pytest.raises(vx.InputError, match="no gencost"):
        dcopf(read(TEXT[: TEXT.index("mpc.gencost")]))


def test_a_case_with_too_many_statements_is_refused(read):
    with pytest.raises(vx.InputError, match="at most 20,000 statements"):
        read(TEXT + "x = 1;\n" * 20_001)


def by_pattern(path):
    """The tables by another route, with the few statements that MATPOWER's own cases hold."""
    text = re.sub(r"%.*", "", path.read_text(errors="replace"))

    def numbers(words):
        try:
            return np.array(words.split(), float)
        except ValueError:
            return np.array([eval(word, {"sqrt": math.sqrt}) for word in words.split()])

    case = {"baseMVA": numbers(re.search(r"mpc\.baseMVA\s*=(.*?);", text)[1])[0]}
    for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost)\s*=\s*\[([^]]*)\]", text):
        rows = re.findall(r"[^;\s][^;\n]*", body)
        case[name] = numbers(" ".join(rows)).reshape(len(rows), -1)
    if "/ (Vbase^2 / Sbase)" in text:
        case["branch"][:, 2:4] *= case["baseMVA"] / case["bus"][0, 9] ** 2
    if "[PD, QD]) / 1e3" in text:
        case["bus"][:, 2:4] /= 1e3
    if "pf = 0.85" in text:
        case["bus"][:, 2:4] = case["bus"][:, [2]] * [0.85, math.sqrt(1 - 0.85**2)]
    return case


def marked(name):
    return pytest.param(name, marks=[pytest.mark.slow] * (CASES[name].stat().st_size > 90_000))


@pytest.mark.parametrize("name", list(map(marked, CASES)))
def test_every_public_case(name):
    path = CASES[name]
    if path.parent.name == "hvdc":
        with pytest.raises(vx.InputError, match="DC grids") as refusal:
            read_case(path)
        assert re.search("dcbus|busdc", path.read_text().split("\n")[refusal.value.line - 1])
        return
    case, expected = read_case(path), by_pattern(path)
    assert case.keys() - {"version"} == expected.keys()
    for table, values in expected.items():
        assert np.shape(case[table]) == np.shape(values)
        assert np.allclose(case[table], values, rtol=1e-14, atol=0)
    if "gencost" in case:
        Network(case)


def mat_file(variables, **options):
    savemat(content := io.BytesIO(), variables, **options)
    return content.getvalue()


def test_a_mat_file_gives_the_same_case(read):
    case = dict(read(TEXT))
    named = case | {"bus_name": np.array(["a", "b"], object), "internal": {"bus": [[0]]}}
    for content in (
        mat_file({"mpc": named}),
        mat_file({"grid": named, "note": "mine"}, do_compression=True),
        mat_file({name: case[name] for name in ("baseMVA", *TABLES)}),
        gzip.compress(mat_file({"mpc": case})),
    ):
        assert same(read(content), case)
    assert dcopf(read(mat_file({"mpc": case}))).objective == dcopf(EXAMPLE).objective


def test_a_bad_mat_file_is_refused(read):
    case = dict(read(TEXT))
    whole, bus = mat_file({"mpc": case}), case["bus"].copy()
    bus[1, 1] = 7
    for content, cause in (
        (whole[:300], "damaged"),
        (whole[:124] + b"\0\2IM" + whole[128:], "save it with -v7"),
        (mat_file({"x": 1}), "has no mpc.baseMVA"),
        (mat_file({"a": case, "b": case}), "several cases"),
        (mat_file({"mpc": case | {"A": sparse.eye_array(2).tocsc()}}), "mpc.A"),
        (mat_file({"mpc": case | {"bus": bus}}), "case.m: bus row 2: BUS_TYPE"),
    ):
        with pytest.raises(vx.InputError, match=cause):
            Network(read(content))
