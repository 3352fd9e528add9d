"""Join order: no step is much larger than it has to be, and a result too large is refused."""

import numpy as np
import polars as pl
import pytest
from vertexadmm.programs.psl import Model
from vertexadmm.programs.psl.grounding import joins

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
    model = Model([rule], observations, {"T": EVERYONE})
    return len(model._weighing(np.ones(1, bool)).terms.kinds)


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
