"""Join order: no step is much larger than it has to be, and a result too large is refused."""

import numpy as np
import polars as pl
import pytest
from vertexadmm.programs.psl import Model, threads
from vertexadmm.programs.psl.grounding import joins
from vertexadmm.programs.psl.inference import ground_cache

from vertexadmm import InputError

N = 30_000
SPOKES, HUB = np.arange(1, N + 1), np.zeros(N, int)


def table(*columns):
    return pl.DataFrame({str(place): column for place, column in enumerate(columns)})


STAR = table(np.r_[HUB, SPOKES, 1], np.r_[SPOKES, HUB, 2])
EVERYONE = table(np.r_[0, SPOKES])


@pytest.fixture
def rows_made(monkeypatch):
    """A function that gives the number of rows that all steps have made."""
    sizes, paired = [0], joins.paired

    def measured(rows, other, pairs):
        sizes.append(len(pairs[0]))
        assert sum(sizes) < 20 * N
        return paired(rows, other, pairs)

    monkeypatch.setattr(joins, "paired", measured)
    return lambda: sum(sizes)


def ground_rules(rule, **observations):
    return len(terms_of(Model([rule], observations, {"T": EVERYONE})).kinds)


def terms_of(one_rule):
    return one_rule._session.weighing(one_rule._rules, np.ones(1, bool)).terms


@pytest.mark.parametrize(
    ("rule", "observations", "count"),
    [
        ("1: E(A, B) & E(B, C) & E(A, C) -> T(A)", {"E": STAR}, 3),
        (
            "1: In(A, B) & Out(B, C) & In2(C, D) & Out2(D, F) -> T(A)",
            {
                "In": table(np.r_[SPOKES, 5], np.r_[HUB, 1]),
                "Out": table(np.r_[HUB, 1], np.r_[SPOKES, 0]),
                "In2": table(np.r_[-SPOKES, 0], np.r_[HUB, 1]),
                "Out2": table(np.r_[HUB, 1], np.r_[SPOKES, 7]),
            },
            1,
        ),
        ("1: P(A) & P(B) & E(A, B) -> T(B)", {"P": EVERYONE, "E": STAR}, 2 * N + 1),
        ("1: P(A) & P(B) & (A == B) -> T(B)", {"P": EVERYONE}, N + 1),
        ("1: T(+B) / |B| <= P(A) - 0.5 {B: E(A, B)}", {"P": EVERYONE, "E": STAR}, N + 1),
        ("1: T(+B) <= P(A) - 0.5 {B: E(A, B) || A == B}", {"P": EVERYONE, "E": STAR}, N + 1),
        ("1: E(A, +B) / |B| <= T(A) {B: E(A, B)}", {"E": STAR}, N + 1),
        ("1: E(A, +B) / |B| <= T(A) {B: A != B}", {"E": STAR}, N + 1),
    ],
)
def test_a_hub_makes_no_step_quadratic(rows_made, rule, observations, count):
    assert ground_rules(rule, **observations) == count


@pytest.mark.parametrize(
    ("rule", "size"),
    [
        ("1: P(A) & P(B) & P(C) -> T(A)", N**3),
        ("1: P(A) & T(B) & T(C) & (B % C) -> T(A)", N**3 / 2),
        ("1: E(A, B) & E(B, C) & E(C, D) & E(D, F) & E(F, G) -> T(A)", 2 * N**3),
        ("1: T(+B) <= P(A)", N**2),
    ],
)
def test_a_rule_that_cannot_fit_is_refused_with_its_size(rows_made, rule, size):
    tables = {name: t for name, t in {"P": EVERYONE, "E": STAR}.items() if f"{name}(" in rule}
    with pytest.raises(InputError, match=r"GB of memory.* in rule \"1: ") as refusal:
        ground_rules(rule, **tables)
    estimate = float(refusal.value.cause.split()[3].replace(",", ""))
    assert size / 3 < estimate < size * 3  # it comes from samples


def test_work_without_end_is_refused_even_if_it_needs_no_memory(monkeypatch):
    monkeypatch.setattr(joins, "MAX_PSL_SUBSTITUTIONS", 1e8)
    with pytest.raises(InputError, match=r"about [0-9,]{11,} substitutions; add an atom"):
        ground_rules("1: P(A) & P(B) & (A % B) & (B % A) -> T(A)", P=EVERYONE)


def test_a_rule_without_ground_rules_is_not_refused_for_its_later_atoms():
    rule = "1: Few(A) & !P(A) & P(B) & P(C) & P(D) -> T(A)"
    assert ground_rules(rule, P=EVERYONE, Few=[1, 2]) == 0


def test_a_result_that_outgrows_the_memory_is_refused_on_the_way(monkeypatch):
    monkeypatch.setattr(ground_cache, "memory_bytes", lambda: 100 * N)
    with pytest.raises(InputError, match=r"30,001 substitutions and 0.0 GB of memory"):
        ground_rules("1: P(A) -> T(A)", P=EVERYONE)


def recommender(users=60, films=400):
    """A model whose rule has a cycle, and how many ground rules it has."""
    rng = np.random.default_rng(0)
    seen, genres = rng.random((users, films)) < 0.1, rng.random((films, 3)) < 0.6
    rule = "1: Likes(U, A) & Genre(A, G) & Genre(B, G) & (A != B) & Seen(U, B) -> Likes(U, B)"
    observations = {"Seen": table(*np.nonzero(seen)), "Genre": table(*np.nonzero(genres))}
    in_common = genres.astype(int) @ genres.T * (1 - np.eye(films, dtype=int))
    count = np.einsum("ua,ab,ub", seen, in_common, seen)
    return Model([rule], observations, {"Likes": observations["Seen"]}), count


def test_the_order_follows_the_fan_out_and_not_the_size_of_the_tables(rows_made):
    """Genre is the smallest table, and going through it twice would make 700,000 rows."""
    films, count = recommender()
    assert len(terms_of(films).kinds) == count
    assert count < rows_made() < 3 * count


def test_a_rule_with_a_constant_costs_its_ground_rules_and_not_its_largest_table(monkeypatch):
    probed, partners = [], joins.Table.partners

    def measured(self, rows):
        probed.append(len(rows))
        return partners(self, rows)

    monkeypatch.setattr(joins.Table, "partners", measured)
    assert ground_rules("1: E('1', B) & P(B) -> T(B)", E=STAR, P=EVERYONE) == 2
    assert 0 < sum(probed) < 10


def test_the_order_of_ground_rules_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(joins, "_PIECE_ROWS", 1000)
    found = []
    for count in (1, 5):
        monkeypatch.setattr(threads, "usable_threads", lambda count=count: count)
        found.append(terms_of(recommender()[0]))
    assert all(map(np.array_equal, *found))
