"""The compiled array and sparse helpers, against numpy and scipy."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from vertexadmm import arrays
from vertexadmm.linalg import sparse_rows
from vertexadmm.linalg.compensated import accurate_residuals
from vertexadmm.linalg.equilibration import Equilibration
from vertexadmm.native import parallel


def random_matrix(rng, rows, columns):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.3)


@pytest.mark.parametrize("dtype", [float, np.float32, np.int32, bool])
def test_skipping_zeros_changes_no_bit(dtype):
    values = np.array([0.0, -0.0, 2.0, 0.0, -1.0]).astype(dtype)
    indices = np.random.default_rng(0).integers(5, size=40)
    assert arrays.take(values, indices, skip_zeros=True).tobytes() == values[indices].tobytes()


def test_vectors_are_taken_from_as_if_joined():
    rng = np.random.default_rng(0)
    vectors = [rng.random(3), np.zeros(0), rng.random((4, 3))[:, 1], rng.random(1)]
    indices, taken = rng.integers(8, size=50), np.empty(50)
    arrays.take_joined(vectors, indices, taken)
    assert taken.tolist() == np.concatenate(vectors)[indices].tolist()


@pytest.mark.parametrize("count", [0, 1, 30])
def test_the_items_of_runs(count):
    rng = np.random.default_rng(count)
    starts, chosen = arrays.starts_of(rng.integers(4, size=9)), rng.integers(9, size=count)
    wanted = [item for run in chosen for item in range(starts[run], starts[run + 1])]
    assert arrays.items_of(starts, chosen).tolist() == wanted


@pytest.mark.parametrize("count", [0, 1, 30])
@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_distinct_keys(count, order):
    keys = order(np.random.default_rng(count).integers(12, size=count))
    wanted = np.unique(keys, return_index=True, return_inverse=True)[1:]
    assert list(map(list, sparse_rows.distinct(keys))) == list(map(list, wanted))


@pytest.mark.parametrize("count", [None, 0, 1, 50])
def test_renumbering_picks_rows_and_columns(count):
    rng = np.random.default_rng(0)
    matrix, columns = random_matrix(rng, 12, 9), rng.permutation(9)[:5]
    rows = None if count is None else rng.integers(12, size=count)
    numbers = sparse_rows.places_of(columns, 9)
    found = sparse_rows.renumbered(sparse.csr_array(matrix), numbers, 5, rows)
    assert np.array_equal(found.toarray(), (matrix if rows is None else matrix[rows])[:, columns])


def test_sums_over_blocks_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(parallel, "_BLOCK", 7)
    monkeypatch.setattr(parallel, "_ITEMS_PER_THREAD", 4)
    rng, values = np.random.default_rng(0), set()
    square, (linear, x) = random_matrix(rng, 100, 100), rng.normal(size=(2, 100))
    for threads in 1, 2, 5:
        with parallel.thread_limit(threads):
            values.add(sparse_rows.quadratic_value(sparse.csr_array(square), linear, x))
            found = sparse_rows.product_and_size(sparse.csr_array(square), x)
        assert np.array(found) == pytest.approx(np.array([square @ x, abs(square) @ abs(x)]))
    assert [*values] == [pytest.approx(x @ square @ x / 2 + linear @ x)]


@pytest.mark.parametrize("method", ["by_means", "by_lengths", "by_largest"])
def test_a_pass_of_equilibration_follows_its_formula(method):
    rng = np.random.default_rng(0)
    sizes = np.exp(3 * rng.normal(size=(4, 6)))
    scaling = Equilibration(sparse.csr_array(sizes * rng.choice([-1, 1], sizes.shape)))
    getattr(scaling, method)()
    divisor = {
        "by_means": lambda sizes: np.exp(np.log(sizes).mean(axis=1)),
        "by_lengths": lambda sizes: np.linalg.norm(sizes, axis=1) ** 0.5,
        "by_largest": lambda sizes: sizes.max(axis=1) ** 0.5,
    }[method]
    rows = 1 / divisor(sizes)
    columns = 1 / divisor(sizes.T if method == "by_largest" else sizes.T * rows)
    assert (scaling.rows, scaling.columns) == (pytest.approx(rows), pytest.approx(columns))


@pytest.mark.parametrize("method", ["by_means", "by_largest"])
@pytest.mark.parametrize("entry", [1.0, 1.5])
def test_equilibration_says_whether_it_has_changed_anything(method, entry):
    scaling = Equilibration(sparse.csr_array([[1.0, -1, 0], [0, 0, 0], [0, -1, entry]]))
    assert getattr(scaling, method)() == (entry != 1)


def test_accurate_residuals_are_those_of_fractions():
    rng = np.random.default_rng(0)
    matrix, x = random_matrix(rng, 20, 30), rng.normal(size=30) * 1e15
    rhs, exactly = matrix @ x, np.vectorize(Fraction)
    wanted = (exactly(matrix) @ exactly(x) - exactly(rhs)).astype(float)
    assert accurate_residuals(sparse.csr_array(matrix), x, rhs) == pytest.approx(wanted, rel=1e-9)
