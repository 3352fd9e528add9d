"""A problem as one objective and one sparse matrix, in the user's units."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix, starts_of, take
from ...linalg.sparse_rows import Entries, assembled, dot, places_of, quadratic_value, renumbered
from .functions.terms import Objective, Oracle, Piece, pieces_within
from .problem import Problem


class Squares(NamedTuple):
    """`sum((matrix @ x - targets)**2) / 2`."""

    matrix: Matrix
    targets: Array

    def residuals(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x - self.targets)


class Polynomial(NamedTuple):
    """`x @ quadratic @ x / 2 + linear @ x + constant`, plus the squares."""

    constant: float
    linear: Array
    quadratic: Matrix
    squares: Squares

    def value(self, x: Array) -> float:
        residuals = self.squares.residuals(x)
        value = quadratic_value(self.quadratic, self.linear, x)
        return float(self.constant + value + dot(residuals, residuals) / 2)


class Flat:
    """Minimise `terms`, subject to `lower <= matrix @ x <= upper`.

    The constraints' rows come first, and then those of the blocks' own sets.
    """

    def __init__(self, problem: Problem) -> None:
        self.size = size = problem._length
        self.terms = terms = Objective(1, (size,))
        self.start = np.zeros(size)
        self._blocks = {name: (b.first, b.shape) for name, b in problem._blocks.items()}
        self.block_counts = {name: b.terms.count for name, b in problem._blocks.items()}
        self.constraint_counts = {name: len(c.sizes) for name, c in problem._constraints.items()}
        self._constraints: dict[Hashable, tuple[slice, tuple[int, ...]]] = {}
        self._sets: dict[Hashable, slice] = {}

        entries, lower, upper, rows = [], [np.zeros(0)], [np.zeros(0)], 0
        for name, family in problem._constraints.items():
            entries.append(family.entries._replace(rows=family.entries.rows + np.int64(rows)))
            lower.append(family.lower)
            upper.append(family.upper)
            self._constraints[name] = slice(rows, rows := rows + len(family.lower)), family.shape
        runs = np.concatenate([np.zeros(0, int), *(c.sizes for c in problem._constraints.values())])
        #: The constraint of each row that belongs to one.
        self.constraint = np.repeat(np.arange(len(runs)), runs)

        sizes = [np.zeros(0, int)]
        for name, blocks in problem._blocks.items():
            places = np.arange(blocks.first, blocks.first + blocks.terms.length)
            terms.merge(blocks.terms, places)
            self.start[places] = blocks.start
            sizes.append(np.full(blocks.terms.count, blocks.terms.size))
            first = rows
            for own in terms.rows:
                entries.append(own.entries._replace(rows=own.entries.rows + np.int64(rows)))
                lower.append(own.lower)
                upper.append(own.upper)
                rows += len(own.lower)
            if terms.rows:
                self._sets[name], terms.rows = slice(first, rows), []

        self.block_starts = starts_of(np.concatenate(sizes))
        self.blocks = len(self.block_starts) - 1
        #: The block of each coordinate.
        self.owner = np.repeat(np.arange(self.blocks), np.diff(self.block_starts))
        self.matrix = assembled(entries, (rows, size))
        self.lower, self.upper = np.concatenate(lower), np.concatenate(upper)
        self.quadratic, terms.quadratics = assembled(terms.quadratics, (size, size)), []
        #: The polynomial part as the user gave it, with no least squares multiplied out.
        self.stated, terms.stated = self._polynomial(), None
        terms.smooth = [piece for piece in terms.smooth if piece.places.size]
        terms.proximal = [piece for piece in terms.proximal if piece.places.size]
        #: For each coordinate, whether an oracle's prox reads it.
        self.has_prox = terms.has_prox()
        self._linearize_exponentials(np.flatnonzero(self.has_prox & (terms.growth > 0)))
        #: Whether the objective is piecewise quadratic, and every set a polyhedron.
        self.is_qp = not (terms.smooth or terms.proximal or terms.growth.any())

    def part(self, columns: Array, rows: Array, has_constant: bool) -> "Flat":
        """The objective of the blocks with these coordinates, and their shares of these rows.

        It has only what an audit reads, and no names.
        """
        part, terms, size = object.__new__(Flat), self.terms, len(columns)
        places = places_of(columns, self.size, np.int32)
        part.size, part.is_qp, part.has_prox = size, self.is_qp, self.has_prox[columns]
        part.matrix = renumbered(self.matrix, places, size, rows)
        part.lower, part.upper = take(self.lower, rows), take(self.upper, rows)
        part.quadratic = renumbered(self.quadratic, places, size, columns)
        part.terms = Objective(1, (size,))
        for name in ("linear", "growth", "rate", "weight", "centre", "lower", "upper"):
            setattr(part.terms, name, take(getattr(terms, name), columns, skip_zeros=True))
        part.terms.smooth = pieces_within(terms.smooth, places)
        part.terms.proximal = pieces_within(terms.proximal, places)

        constant, linear, quadratic, (roots, targets) = self.stated
        if quadratic is not self.quadratic:
            quadratic = renumbered(quadratic, places, size, columns)
        is_empty, roots = np.diff(roots.indptr) == 0, renumbered(roots, places, size)
        is_here = (np.diff(roots.indptr) > 0) | (is_empty & has_constant)
        part.stated = Polynomial(
            constant * has_constant,
            part.terms.linear if linear is terms.linear else linear[columns],
            part.quadratic if quadratic is self.quadratic else quadratic,
            Squares(roots[is_here], targets[is_here]),
        )
        return part

    def all_squares(self) -> Squares:
        """Those of `stated`, and below them those that are kept as dense matrices."""
        matrix, targets = self.stated.squares
        matrices, all_targets = [matrix], [targets]
        for places, oracle in self.terms.smooth:
            if oracle.is_least_squares:
                roots, targets = oracle.squares()
                block, row, column = at = np.nonzero(roots)
                entries = Entries(block * roots.shape[1] + row, places[block, column], roots[at])
                matrices.append(assembled([entries], (targets.size, self.size)))
                all_targets.append(targets.ravel())
        if len(matrices) == 1:
            return self.stated.squares
        return Squares(sparse.vstack(matrices, "csr"), np.concatenate(all_targets))

    def values(self, x: Array) -> dict[Hashable, Array]:
        """`x`, by the names of the blocks."""
        return {
            name: x[first : first + math.prod(shape)].reshape(shape)
            for name, (first, shape) in self._blocks.items()
        }

    def by_constraint(self, y: Array) -> dict[Hashable, Array]:
        return {name: y[rows].reshape(shape) for name, (rows, shape) in self._constraints.items()}

    def by_set(self, y: Array) -> dict[Hashable, Array]:
        return {name: y[rows] for name, rows in self._sets.items()}

    def contradiction(self) -> str | None:
        """A bound or a row that nothing can meet, even on its own."""
        terms = self.terms
        crossed = terms.has_no_value()
        for name, mask in self.values(crossed).items() if crossed.any() else ():
            if mask.any():
                return f"the bounds of block {name!r} leave no value{_at(mask)}"
        is_empty = np.diff(self.matrix.indptr) == 0
        crossed = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        crossed |= is_empty & ((self.lower > 0) | (self.upper < 0))
        for kind, parts in ("constraint", self.by_constraint), ("the set of block", self.by_set):
            for name, mask in parts(crossed).items() if crossed.any() else ():
                if mask.any():
                    return f"{kind} {name!r} cannot hold{_at(mask)}"
        return None

    def drop_objective(self) -> None:
        """Leave only the question whether there is a feasible point."""
        terms = self.terms
        self.quadratic = assembled(list[Entries](), self.quadratic.shape)
        terms.linear[:] = terms.growth[:] = terms.weight[:] = terms.constant = 0.0
        terms.smooth = []
        terms.drop_losses()
        self.has_prox = terms.has_prox()
        self.stated = self._polynomial()

    def _polynomial(self) -> Polynomial:
        terms, quadratic = self.terms.stated or self.terms, self.quadratic
        entries, targets, rows = [], [np.zeros(0)], 0
        if terms is not self.terms:
            quadratic = assembled(terms.quadratics, quadratic.shape)
            for own in terms.rows:
                entries.append(own.entries._replace(rows=own.entries.rows + np.int64(rows)))
                targets.append(own.lower)
                rows += len(own.lower)
        squares = Squares(assembled(entries, (rows, self.size)), np.concatenate(targets))
        return Polynomial(terms.constant, terms.linear, quadratic, squares)

    def _linearize_exponentials(self, places: Array) -> None:
        """Their prox is known together with a box or an L1 norm, but not with an oracle's."""
        if len(places):
            terms = self.terms
            oracle = _Exponentials(terms.growth[places, None], terms.rate[places, None])
            terms.smooth.append(Piece(places[:, None], oracle))
            terms.growth[places] = 0


class _Exponentials(Oracle):
    by_block = ("_growth", "_rate")

    def __init__(self, growth: Array, rate: Array) -> None:
        self._growth, self._rate = growth, rate

    def value(self, points: Array) -> float:
        return float((self._growth * np.exp(self._rate * points)).sum())

    def gradient(self, points: Array) -> Array:
        return np.asarray(self._growth * self._rate * np.exp(self._rate * points))


def _at(mask: Array) -> str:
    place = np.unravel_index(mask.argmax(), mask.shape)
    return f" at [{', '.join(map(str, place))}]" if mask.size > 1 else ""
