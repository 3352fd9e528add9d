"""The smooth functions. For like blocks, a parameter may have a leading axis with one for each."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ....arrays import Array, Matrix
from ....checks import matrix
from ....errors import InputError
from ....limits import GRAM_BYTES_PER_ENTRY, memory_bytes
from ....linalg.sparse_rows import Entries
from .matrices import BlockDiagonal, indefinite_coordinates, is_stack
from .terms import Function, Objective, Oracle, Piece, Rows

_DENSE_WORK = 100_000
# Least squares stay in factors if they have this many columns, and a third as many rows at most.
_WIDE = 256


class _Smooth(Function):
    is_smooth = True


class Zero(_Smooth):
    """The function 0."""

    def add_to(self, terms: Objective) -> None:
        pass


class Linear(_Smooth):
    """`sum(c * x) + constant`.

    Args:
        c: A number, or one for each entry.
        constant: A number.
    """

    def __init__(self, c: ArrayLike, constant: ArrayLike = 0.0) -> None:
        self._c, self._constant = c, constant

    def add_to(self, terms: Objective) -> None:
        terms.linear += terms.by_entry(self._c, "the linear term")
        terms.constant += terms.by_block(self._constant, "the constant").sum()


class SeparableQuadratic(Linear):
    """`sum(diagonal * x**2) / 2 + sum(q * x) + constant`.

    Args:
        diagonal: A number that is 0 or more, or one for each entry.
        q: A number, or one for each entry.
        constant: A number.
    """

    def __init__(self, diagonal: ArrayLike, q: ArrayLike = 0.0, constant: ArrayLike = 0.0) -> None:
        super().__init__(q, constant)
        self._diagonal = diagonal

    def add_to(self, terms: Objective) -> None:
        super().add_to(terms)
        diagonal = terms.by_entry(self._diagonal, "the diagonal")
        terms.refuse(diagonal < 0, "the quadratic is not convex: its diagonal is negative")
        used = np.flatnonzero(diagonal)
        terms.quadratics.append(Entries(used, used, diagonal[used]))


class Quadratic(Linear):
    """`x'Px / 2 + q'x + constant`.

    Args:
        P: A number, or a positive semidefinite matrix, dense or sparse, with both triangles.
        q: A number, or one for each entry.
        constant: A number.
    """

    def __init__(self, P: Any, q: ArrayLike = 0.0, constant: ArrayLike = 0.0) -> None:
        super().__init__(q, constant)
        self._P = P

    def add_to(self, terms: Objective) -> None:
        if np.isscalar(self._P) or getattr(self._P, "ndim", None) == 0:
            SeparableQuadratic(self._P, self._c, self._constant).add_to(terms)
            return
        super().add_to(terms)
        joined = BlockDiagonal(self._P, "P", terms).matrix
        if joined.shape[0] != joined.shape[1]:
            raise InputError(f"P must be square, to fit a block of shape {terms.shape}")
        cause = "the quadratic is not convex: P has a negative eigenvalue"
        if is_stack(self._P):
            terms.refuse(indefinite_coordinates(_symmetric(joined)), cause)
        elif indefinite_coordinates(_symmetric(matrix(self._P, "P"))).any():
            raise InputError(cause)
        _add_quadratic(terms, _symmetric(joined))


class LeastSquares(_Smooth):
    """`weight * ||A @ x - b||**2`, with the Frobenius norm for a matrix block.

    For like blocks, A and b may be stacks, or lists whose items differ in their number of rows.

    Args:
        A: A dense or sparse matrix.
        b: A number, or one for each row.
        weight: A number, 0 or more.
        multiply_out: Whether to form `A.T @ A`, as a sparse matrix. Otherwise A is kept as a dense
            one, which takes far less memory if it is full. By default only a full A with at least
            256 columns, and at most a third as many rows, is kept.
    """

    def __init__(
        self, A: Any, b: Any = 0.0, weight: ArrayLike = 0.5, *, multiply_out: bool | None = None
    ) -> None:
        self._A, self._b, self._weight, self._multiply_out = A, b, weight, multiply_out

    def add_to(self, terms: Objective) -> None:
        joined, weight = BlockDiagonal(self._A, "A", terms), terms.by_block(self._weight, "weight")
        terms.refuse(weight < 0, "the function is not convex: its weight is negative")
        roots = np.sqrt(2 * weight)[joined.owners]
        target = roots * joined.by_row(self._b, "b")
        terms.stated = Objective(terms.count, terms.shape)
        terms.constant += target @ target / 2
        is_kept = not self._multiply_out
        if self._multiply_out is None:
            heights = np.bincount(joined.owners, minlength=terms.count)
            is_wide = terms.size >= max(_WIDE, 3 * heights.max(initial=0))
            is_kept = is_wide and bool((heights == heights[:1]).all())
            is_kept = is_kept and 4 * joined.count_entries(roots > 0) >= len(roots) * terms.size
        if is_kept and len(roots):
            stack = joined.stacked()
            stack *= joined.stacked(roots)[..., None]
            stack += 0.0  # a checkpoint's digest tells -0 from 0
            _keep_dense(terms, stack, joined.stacked(target))
            return
        scaled = (sparse.diags_array(roots) @ joined.matrix).tocsr()
        entries = scaled.tocoo()
        terms.stated.rows = [Rows(Entries(entries.row, entries.col, entries.data), target, target)]
        terms.linear -= target @ scaled
        _add_quadratic(terms, _gram(scaled, joined.owners, terms))


def _keep_dense(terms: Objective, roots: Array, targets: Array) -> None:
    if roots.shape[1] > terms.size + 1:  # the triangle of a QR factorisation has the same squares
        triangles = np.asarray(np.linalg.qr(np.dstack([roots, targets]), "r"))
        roots, targets = triangles[..., :-1].copy(), triangles[..., -1].copy()
    # Row by row, in the order of a sparse product: a checkpoint's digest sees the last bit.
    for row in range(roots.shape[1]):
        terms.linear -= (targets[:, row, None] * roots[:, row]).ravel()
    terms.smooth.append(Piece(terms.places, LowRank(roots, targets)))


class LowRank(Oracle):
    """`||roots @ x - targets||**2 / 2` for dense matrices that are not multiplied out.

    `gradient` is that of the quadratic part alone. The linear part is in `Objective.linear`.
    """

    by_block, is_heavy = ("roots", "targets"), True

    def __init__(self, roots: Array, targets: Array) -> None:
        self.roots, self.targets = roots, targets

    @property
    def is_least_squares(self) -> bool:
        return True

    def value(self, points: Array) -> float:
        return float((((self.roots @ points[..., None])[..., 0] - self.targets) ** 2).sum()) / 2

    def squares(self) -> tuple[Array, Array]:
        return self.roots, self.targets

    def gradient(self, points: Array) -> Array:
        return np.asarray((self.roots @ points[..., None]).mT @ self.roots)[:, 0]

    def diagonals(self) -> Array:
        return np.asarray(np.einsum("kij,kij->kj", self.roots, self.roots))

    def multiplied_out(self, places: Array) -> Entries:
        _check_room(places.size * places.shape[1])
        rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
        return Entries(rows.ravel(), columns.ravel(), (self.roots.mT @ self.roots).ravel())


class Exponential(_Smooth):
    """`sum(a * exp(x))`.

    Args:
        a: A number that is 0 or more, or one for each entry.
    """

    def __init__(self, a: ArrayLike = 1.0) -> None:
        self._a = a

    def add_to(self, terms: Objective) -> None:
        terms.growth = terms.by_entry(self._a, "a")
        terms.refuse(terms.growth < 0, "the exponential is not convex: a is negative")
        terms.rate[:] = 1.0


def _check_room(entries: float) -> None:
    if (needed := GRAM_BYTES_PER_ENTRY * entries) > memory_bytes():
        raise InputError(
            f"multiplying the least squares out needs about {needed / 1e9:.0f} GB; "
            "pass multiply_out=False, or give the residual A @ x - b a block of its own"
        )


def _gram(scaled: Matrix, owners: Any, terms: Objective) -> Matrix:
    """`scaled.T @ scaled`, by BLAS if the blocks are large and full."""
    work = scaled.shape[0] * terms.size**2
    _check_room(min((np.diff(scaled.indptr) ** 2.0).sum(), terms.count * terms.size**2))
    if scaled.nnz * 4 < scaled.shape[0] * terms.size or work < _DENSE_WORK * terms.count:
        return scaled.T @ scaled
    starts, size = np.searchsorted(owners, np.arange(terms.count + 1)), terms.size
    stack = np.empty((terms.count, size, size))
    for k in range(terms.count):
        block = scaled[starts[k] : starts[k + 1], k * size : (k + 1) * size].toarray()
        stack[k] = block.T @ block
    blocks = np.arange(terms.count + 1)
    return sparse.bsr_array((stack, blocks[:-1], blocks), (terms.length,) * 2)


def _symmetric(square: Matrix) -> Matrix:
    return ((square + square.T) / 2).tocsr()


def _add_quadratic(terms: Objective, symmetric: Matrix) -> None:
    entries = symmetric.tocoo()
    if not np.isfinite(entries.data).all():
        raise InputError("the quadratic's coefficients overflow")
    terms.quadratics.append(Entries(entries.row, entries.col, entries.data))
