"""Constants as codes: their indexes, and the compiled reader and writer, against plain Python."""

import collections

import numpy as np
import polars as pl
import pytest
from vertexadmm.programs.psl.data.atom_tables import read_file
from vertexadmm.programs.psl.data.constants import Constants
from vertexadmm.programs.psl.data.index import Index, Partners
from vertexadmm.programs.psl.data.plain_files import read_plain
from vertexadmm.programs.psl.inference.results import TargetTable, result_lines, write_results

from vertexadmm import InputError

FIELDS = {
    "text": ["0", "7", "007", "999999999", "1000000000", "-3", "1.0", "a", "A", "it's", "x" * 5000],
    "integer": ["0", "7", "999999999", "1000000000", "-3", "123456789012345678"],
}
VALUES = ["0", "1", "1.", ".5", "0.125", "0.3", "1.000", "1e-05", "0.12345678901234568", "+0.5"]
ODD = ["", " ", "a b", '"', "#", "é", "1,5", "2", "-0.5", "nan", "e", "1e", "+7", "9" * 30, "\r"]


@pytest.mark.parametrize("spread", [3, 50, 10**9])
@pytest.mark.parametrize("width", [0, 1, 3])
def test_an_index_finds_the_rows_that_a_dict_does(width, spread):
    rng = np.random.default_rng(spread)
    codes = rng.integers(-spread, spread, 9, np.int32)
    rows, wanted = rng.choice(codes[:8], (200, width)), rng.choice(codes, (90, width))
    groups = collections.defaultdict(list)
    for place, row in enumerate(rows.tolist()):
        groups[tuple(row)].append(place)
    index = Index(list(rows.T.copy()), len(rows))
    assert index.first_rows().tolist() == [members[0] for members in groups.values()]
    assert index.largest == max(map(len, groups.values()))

    pairs = [(k, m) for k, row in enumerate(wanted.tolist()) for m in groups.get(tuple(row), [])]
    partners = Partners(index, index.find(list(wanted.T.copy()), len(wanted)))
    pieces = [partners.between(first, first + 7) for first in range(0, partners.total, 7)]
    assert [pair for piece in pieces for pair in zip(*piece, strict=True)] == pairs
    assert list(zip(*partners.at(np.arange(len(pairs))), strict=True)) == pairs


@pytest.mark.parametrize(
    ("kind", "items"),
    [
        ("text", [*FIELDS["text"], "é\t\n", "12\n", *(f"name {k}" for k in range(70_000))]),
        ("integer", [0, 5, -5, 10**9 - 1, 10**9, -(2**63), 2**63 - 1]),
        ("number", [0.0, 1.0, 0.1, -2.5e-300, 1e22, float("inf")]),
    ],
)
def test_codes_are_equal_only_for_equal_constants_and_give_them_back(kind, items):
    constants = Constants()
    codes = constants.encode(pl.Series(items + items[::-1]), kind)
    assert len(set(codes.tolist())) == len(items)
    assert constants.decode(codes, kind).to_list() == items + items[::-1]
    assert constants.decode(codes[:3], kind).to_list() == items[:3]


@pytest.mark.parametrize("seed", range(60))
def test_a_plain_file_is_read_as_any_other_would_be(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "atoms.txt"
    kinds = rng.choice(list(FIELDS), rng.integers(1, 4)).tolist()
    choices = [FIELDS[kind] for kind in kinds] + [VALUES] * (seed % 4 > 0)
    rows = [[str(rng.choice(fields)) for fields in choices] for _ in range(30)]
    if is_odd := seed >= 15:
        rows[rng.integers(30)][rng.integers(len(choices))] = ODD[seed % len(ODD)]
    path.write_text("\n".join(map("\t".join, rows)) + "\n" * (seed % 2), encoding="utf-8")
    constants = Constants()
    atoms = read_plain(path, kinds, constants)
    assert is_odd or atoms is not None
    try:
        expected = read_file(path, kinds, constants)[0]
    except InputError:
        assert atoms is None
    else:
        np.testing.assert_equal(atoms or expected, expected)


def test_values_are_written_as_polars_writes_them(tmp_path):
    rng = np.random.default_rng(0)
    edges = np.r_[2.0 ** np.arange(-1074, 1024), [float(f"1e{k}") for k in range(-323, 309)]]
    values = np.concatenate(
        [
            rng.random(40_000),
            rng.random(2000).round(3) * 10.0 ** rng.integers(-8, 20, 2000),
            rng.integers(-(2**63), 2**63, 20_000).view(float),
            *(edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf)),
            [0.0, -0.0, np.inf, -np.inf],
        ]
    )
    values[np.isnan(values)] = np.nan  # arithmetic on a signalling one would warn
    constants = Constants()
    names = constants.encode(pl.Series(rng.choice(["é", "0", "10", "x y"], len(values))), "text")
    numbers = constants.encode(pl.Series(rng.integers(-9, 2 * 10**9, len(values))), "integer")
    table = TargetTable([names, numbers], ["text", "integer"], np.arange(len(values)), constants)
    write_results(tmp_path, {"P": table}, values)
    lines = (tmp_path / "P.txt").read_text("utf-8").splitlines()
    assert lines == table.frame(values).write_csv(include_header=False, separator="\t").splitlines()
    printed = "".join(result_lines({"P": table}, values)).splitlines()
    assert printed == ["P('{}', '{}') = {}".format(*line.split("\t")) for line in lines]
