"""Matrix parameters of like blocks: one for all, a stack, or a list."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from ....arrays import Array, Matrix
from ....checks import filled, matrix, numbers
from ....errors import InputError
from .terms import Objective


def is_stack(value: Any) -> bool:
    """Whether `value` holds a matrix for each block."""
    if isinstance(value, list | tuple):
        return bool(value) and (sparse.issparse(value[0]) or _dimensions(value[0]) == 2)
    return _dimensions(value) == 3


class BlockDiagonal:
    """The blocks' matrices along a diagonal. One that fits a matrix block's rows multiplies it."""

    def __init__(self, value: Any, name: str, terms: Objective) -> None:
        self._count, self._size, self._ragged = terms.count, terms.size, None
        self._stack: Array | None = None
        if not is_stack(value):
            single = matrix(value, name)
            height, width = single.shape
            joined = sparse.kron(sparse.eye_array(terms.count), single, format="coo")
        elif len(value) != terms.count:
            raise InputError(f"{name} holds {len(value)} matrices, for {terms.count} blocks")
        elif isinstance(value, np.ndarray):
            _, height, width = (stack := numbers(value, name)).shape
            if width == terms.size:
                self._stack, joined = np.ascontiguousarray(stack), None
            else:
                joined = _along_diagonal(stack)
        else:
            parts = [matrix(part, f"{name}[{k}]") for k, part in enumerate(value)]
            height, width = parts[0].shape
            if any(part.shape[1] != width for part in parts):
                raise InputError(f"the matrices of {name} differ in their number of columns")
            if any(part.shape[0] != height for part in parts):
                self._ragged = [part.shape[0] for part in parts]
            joined = sparse.block_diag(parts)
        self._trailing: tuple[int, ...] = ()
        if width != terms.size:
            if len(terms.shape) != 2 or width != terms.shape[0]:
                raise InputError(f"{name} has {width} columns, for a block of shape {terms.shape}")
            self._trailing = terms.shape[1:]
            joined = sparse.kron(joined, sparse.eye_array(terms.shape[1]), format="coo")
        self._height, self._joined = height, joined
        heights = np.broadcast_to(self._ragged or height, terms.count)
        #: The block of each row.
        self.owners = np.repeat(np.arange(terms.count), heights * (terms.size // width))

    @functools.cached_property
    def matrix(self) -> Matrix:
        return sparse.coo_array(
            self._joined if self._stack is None else _along_diagonal(self._stack)
        )

    def count_entries(self, rows: Array) -> int:
        """The nonzeros in the rows of this mask."""
        if self._stack is None:
            return int(np.count_nonzero(self.matrix.data[rows[self.matrix.row]]))
        return int(np.count_nonzero(self._stack, axis=2).ravel()[rows].sum())

    def stacked(self, by_row: Array | None = None) -> Array:
        """The dense matrices, or else an item of each row. Shorter ones are padded with zeros."""
        if by_row is None and self._stack is not None:
            return self._stack
        places = np.arange(len(self.owners)) - np.searchsorted(self.owners, self.owners)
        shape = self._count, int(places.max(initial=-1)) + 1
        if by_row is not None:
            (stack := np.zeros(shape))[self.owners, places] = by_row
            return stack
        rows, stack = self.matrix.row, np.zeros((*shape, self._size))
        stack[self.owners[rows], places[rows], self.matrix.col % self._size] = self.matrix.data
        return stack

    def by_row(self, value: Any, name: str, *, is_bound: bool = False) -> Array:
        """A parameter with a value for each row."""
        if self._ragged is None:
            shape = (self._count, self._height, *self._trailing)
            return filled(value, name, shape, is_bound=is_bound)
        values = [value] * self._count if np.isscalar(value) else list(value)
        if len(values) != self._count:
            raise InputError(f"{name} needs an array for each of the {self._count} blocks")
        parts = [
            filled(values[k], f"{name}[{k}]", (height, *self._trailing), is_bound=is_bound)
            for k, height in enumerate(self._ragged)
        ]
        return np.concatenate(parts)


def _along_diagonal(stack: Array) -> Matrix:
    (count, height, width), (block, row, column) = stack.shape, np.nonzero(stack)
    entries = stack[block, row, column], (block * height + row, block * width + column)
    return sparse.coo_array(entries, (count * height, count * width))


def indefinite_coordinates(symmetric: Matrix) -> Array:
    """A mask that is all false if `symmetric`, a sparse matrix, is positive semidefinite.

    Negative curvature within rounding is ignored.
    """
    from scipy.sparse.linalg import splu

    diagonal, entries = symmetric.diagonal(), symmetric.tocoo()
    bad: Array = diagonal < 0
    bad[entries.row[(diagonal[entries.row] == 0) & (entries.data != 0)]] = True
    if bad.any() or (entries.row == entries.col).all():
        return bad
    scale = sparse.diags_array(np.where(diagonal > 0, diagonal, 1) ** -0.5)
    shifted = scale @ symmetric @ scale + _ROUNDING * sparse.eye_array(len(diagonal))
    try:
        factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of exactly 0
        return ~bad
    # Without row exchanges, the pivots have the signs of the eigenvalues.
    return np.asarray(
        (factors.U.diagonal() <= 0)[factors.perm_c] | (factors.perm_r != factors.perm_c)
    )


_ROUNDING = 1e-8


def _dimensions(value: Any) -> int:
    try:
        return int(np.ndim(value))
    except ValueError:  # rows of differing lengths, which are refused later
        return -1
