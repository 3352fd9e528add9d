"""Subproblems that are linear systems. A group shares one factorisation, kept until rho changes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix
from ...linalg.saddle import Saddle
from ...linalg.sparse_kernels import transfer
from ...native.kernel import kernel
from ...native.team import chunk_of
from ..model.functions.smooth import LowRank
from ..model.functions.terms import Piece
from .groups import Group, Workspace

# A row with more entries than this is not multiplied out, unless the Hessian is full anyway.
_LONG_ROW = 64


class Hessian(NamedTuple):
    """`quadratic + rho * coupled.T @ coupled + diag(prox_diagonal)`, on coordinates `places`."""

    places: Array
    quadratic: Matrix
    coupled: Matrix


class Equations(NamedTuple):
    """`lower <= matrix @ x <= upper`, with its multipliers at `places` among the duals."""

    places: Array
    matrix: Matrix
    lower: Array
    upper: Array


class _Factored(Group):
    def __init__(self, work: Workspace, hessian: Hessian, is_homogeneous: bool) -> None:
        self._work, self._hessian, self._is_homogeneous = work, hessian, is_homogeneous
        self._owners = np.unique(work.owner[hessian.places])
        self._is_factored = False
        #: The Hessian is this many times the one that was factored; and minus its inverse.
        self._hessian_factor, self._rhs_factor = np.ones(1), -np.ones(1)

    def tune(self, rho: float) -> None:
        prox_diagonal = self._work.prox_diagonal[self._hessian.places]
        if not self._is_homogeneous:
            self._factor(rho, prox_diagonal)
            return
        # The Hessian is proportional to rho, so one set of factors serves for any.
        self._hessian_factor[0], self._rhs_factor[0] = rho, -1 / rho
        if not self._is_factored:
            self._is_factored = True
            self._factor(1.0, prox_diagonal / rho)

    def solve(self, awake: Array | None) -> None:
        if awake is None or awake[self._owners].any():
            super().solve(None)

    def _factor(self, rho: float, prox_diagonal: Array) -> None:
        raise NotImplementedError


class SparseSystems(_Factored):
    """Any vertices, with or without equations of their own, as one block-diagonal system."""

    def __init__(
        self, work: Workspace, hessian: Hessian, equations: Equations, is_homogeneous: bool
    ) -> None:
        super().__init__(work, hessian, is_homogeneous)
        self._equations = equations
        coupled, lengths = hessian.coupled, np.diff(hessian.coupled.indptr)
        is_long = lengths > _LONG_ROW
        owners = work.owner[hessian.places[coupled.indices[coupled.indptr[:-1][is_long]]]]
        sizes = np.bincount(work.owner[hessian.places])
        is_long[is_long] = 2 * np.bincount(owners, minlength=len(sizes))[owners] < sizes[owners]
        self._long, short = coupled[is_long], coupled[~is_long]
        self._gram = short.T @ short

        size, count = len(hessian.places), len(equations.places)
        self._given, self._answer = np.zeros((2, size + count + self._long.shape[0]))
        own, rows = np.arange(size), np.arange(size, size + count)
        places, duals = hessian.places.astype(np.int64), equations.places.astype(np.int64)
        self._regularisation, self._full_regularisation = np.zeros((2, count))
        sides = equations.lower.astype(float), self._given[size : size + count]
        self._offset = _offset.bind(
            self._hessian_factor, self._regularisation, work.duals, duals, *sides
        )
        self._offset_afresh = _offset.bind(
            np.ones(1), self._full_regularisation, self._answer, rows, *sides
        )
        self._before, *self._after = (
            transfer.bind(*arrays)
            for arrays in (
                (self._rhs_factor, work.linear, places, self._given, own),
                (np.ones(1), self._answer, own, work.x, places),
                (self._hessian_factor, self._answer, rows, work.duals, duals),
            )
        )

    def _factor(self, rho: float, prox_diagonal: Array) -> None:
        square = self._hessian.quadratic + rho * self._gram + sparse.diags_array(prox_diagonal)
        saddle = Saddle(square, self._equations.matrix, rho**0.5 * self._long, may_eliminate=True)
        is_dependent = _has_dependent_rows(saddle, square.shape[0])
        self._regularisation[:] = 0.0 if is_dependent else saddle.regularisation
        self._full_regularisation[:] = saddle.regularisation
        substitute = saddle.compiled(self._given, self._answer)
        # Merely damped coordinates magnify the regularisation; a second solve cancels it.
        again = (self._offset_afresh, substitute) if is_dependent and prox_diagonal.any() else ()
        self.calls = (self._offset, self._before, substitute, *again, *self._after)


def _has_dependent_rows(saddle: Saddle, size: int) -> bool:
    """If so, `_offset` would hand some multipliers back undiminished, and rounding inflate them."""
    if not len(saddle.regularisation):
        return False
    roots = np.sqrt(saddle.regularisation)
    probe = np.random.default_rng(0).normal(size=len(saddle.regularisation))
    for _ in range(2):
        probe = roots * saddle.solve(np.zeros(size), roots * probe / np.linalg.norm(probe))[1]
    return not np.linalg.norm(probe) < 0.1


@kernel
def _offset(
    hessian_factor: Array,
    regularisation: Array,
    duals: Array,
    places: Array,
    wanted: Array,
    rhs: Array,
) -> None:
    """Cancel the regularisation by the last multipliers, so that in the end the equations hold."""
    for k in range(len(rhs)):
        rhs[k] = wanted[k] - regularisation[k] * duals[places[k]] / hessian_factor[0]


class DenseSystems(_Factored):
    """Vertices of one size with full Hessians, by a stack of inverses."""

    def __init__(self, work: Workspace, hessian: Hessian, is_homogeneous: bool) -> None:
        super().__init__(work, hessian, is_homogeneous)
        self._shape = (len(self._owners), len(hessian.places) // len(self._owners))
        self._gram = (hessian.coupled.T @ hessian.coupled).tocsr()

    def _factor(self, rho: float, prox_diagonal: Array) -> None:
        count, size = self._shape
        square = (
            self._hessian.quadratic + rho * self._gram + sparse.diags_array(prox_diagonal)
        ).tocsr()
        square = sparse.csr_array(
            (square.data, square.indices % size, square.indptr), (count * size, size)
        )
        stack = square.toarray().reshape(count, size, size)
        scales = np.einsum("kii->ki", stack) ** -0.5
        scales = scales[:, :, None] * scales[:, None, :]
        inverses, work = (np.linalg.inv(stack * scales) * scales).ravel(), self._work
        firsts = self._hessian.places[::size].astype(np.int64)
        arrays = (firsts, size, inverses, self._rhs_factor, work.linear, work.x)
        self.calls = (work.threaded(_multiply_blocks, *arrays, work=len(inverses)),)


@kernel
def _multiply_blocks(
    chunk: int,
    chunks: int,
    firsts: Array,
    size: int,
    matrices: Array,
    factor: Array,
    linear: Array,
    x: Array,
) -> None:
    """For each vertex, `x = factor * matrix @ linear`. The matrices are symmetric."""
    for k in chunk_of(chunk, chunks, len(firsts)):
        own = x[firsts[k] : firsts[k] + size]
        for j in range(size):
            own[j] = 0.0
        for i in range(size):
            row, scale = matrices[(k * size + i) * size :], factor[0] * linear[firsts[k] + i]
            for j in range(size):
                own[j] += row[j] * scale


class LowRankSystems(Group):
    """A diagonal plus a low rank. Woodbury's identity corrects what `Separable` found."""

    def __init__(self, work: Workspace, piece: Piece) -> None:
        assert isinstance(piece.oracle, LowRank)
        self._work, self._places, self._roots = work, piece.places, piece.oracle.roots

    def tune(self, rho: float) -> None:
        self._step_size = self._work.step_size[self._places]
        inner = (self._roots * self._step_size[:, None]) @ self._roots.mT
        self._inverses = np.linalg.inv(inner + np.eye(inner.shape[1]))

    def solve(self, awake: Array | None) -> None:
        x = self._work.x[self._places]
        weights = self._inverses @ (self._roots @ x[..., None])
        self._work.x[self._places] = x - self._step_size * (weights.mT @ self._roots)[:, 0]
