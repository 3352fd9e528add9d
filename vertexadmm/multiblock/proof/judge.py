"""Prove a point of a multiblock problem, or a better one near it."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg.sparse_rows import product_and_size
from ..termination.audit import Audit
from .convex_qp import ConvexQP
from .curved import CurvedTerms
from .prover import GAP, Prover

# A point is inside a set if the set does not resist a push of this share of its size.
_PUSH = 1e-4
# As a share of the targets' sum of squares.
_CLOSE_FIT = 1e-12


class Judge:
    """Sees the problem as a QP near one point, with a variable for each least-squares residual.

    Losses and group norms enter by their tangents. A QP cannot state an exponential, any other
    oracle or a curved boundary. The coordinates that those hold stay where they are, so for them
    the audit's residuals are the only evidence.
    """

    def __init__(self, audit: Audit, x: Array, y: Array, tol: float) -> None:
        flat, terms, stated = audit.flat, audit.flat.terms, audit.flat.stated
        self._audit, self._x, self._y, self._squares = audit, x, y, flat.all_squares()
        is_open = ~self._held_by_oracles()
        self._is_moot, self._is_whole = not is_open.any(), bool(is_open.all())
        self._rows = np.flatnonzero(product_and_size(flat.matrix, is_open)[1])
        program = ConvexQP(
            stated.linear,
            stated.quadratic,
            stated.constant + audit.other_terms(x),
            flat.matrix,
            flat.lower,
            flat.upper,
            terms.lower,
            terms.upper,
            terms.weight,
            terms.centre,
        )
        if not self._is_whole or len(self._rows) < len(y):
            program = program._replace(
                matrix=flat.matrix[self._rows],
                row_lower=flat.lower[self._rows],
                row_upper=flat.upper[self._rows],
                lower=np.where(is_open, terms.lower, x),
                upper=np.where(is_open, terms.upper, x),
            )
        self._curved, self._tol = CurvedTerms(terms.proximal, program, self._squares, x), tol
        self._program = self._curved.rest
        self._prover = Prover(self._with_residuals(self._program), tol)

    def proven(self, iterations: int) -> tuple[Array, Array] | None:
        """The point and its multipliers, or better ones, if any can be proved."""
        if self._is_moot:
            return self._x, self._y
        targets = self._squares.targets
        # Data in small units make a small objective, beside which a floor of 1 would hide all.
        sizes = 1.0, float(targets @ targets), self._audit.data_size * self._audit.data_slope
        floor = min(filter(None, sizes))
        # A close fit to readings with an offset is far below even that, so first aim lower.
        lower = _CLOSE_FIT * sizes[1]
        # A fit whose residuals are variables has no targets, and only squares in its objective.
        is_fit = lower > 0 or (self._program.quadratic.nnz and not self._program.cost.any())
        is_close = is_fit and lower < floor and abs(self._audit.objective(self._x)[0]) < floor
        closer = self._first_proven(iterations, lower) if is_close else None
        return closer or self._first_proven(iterations, floor)

    def _first_proven(self, iterations: int, floor: float) -> tuple[Array, Array] | None:
        for x, own in self._candidates(iterations):
            if not (np.isfinite(x).all() and np.isfinite(own).all() and self._is_in_sets(x)):
                continue
            if self._is_proven(x, own, iterations, floor):
                y = self._y.copy()
                y[self._rows] = own
                if self._is_whole or self._keeps_residuals(x, y):
                    return x, y
        return None

    def _keeps_residuals(self, x: Array, y: Array) -> bool:
        """They are the only evidence for the coordinates that stay in place."""
        before = self._audit(self._x, self._y).dual_residual
        return self._audit(x, y).dual_residual <= GAP * max(before, self._tol)

    def _is_proven(self, x: Array, y: Array, iterations: int, floor: float) -> bool:
        prover = self._prover
        if self._curved.pieces:  # the tangents get half of the gap, and the QP the other half
            floor = min(floor, self._curved.floor(x, self._audit.units.columns))
            allowance = GAP * self._tol / 2 * (abs(self._curved.objective(x)) + floor)
            if (program := self._curved.below(x, y, allowance)) is None:
                return False
            prover = Prover(self._with_residuals(program), self._tol / 2)
        return prover.proof(*self._lifted(x, y), iterations, floor) is not None

    def _candidates(self, iterations: int) -> Iterator[tuple[Array, Array]]:
        x, y, prover, units = self._x, self._y[self._rows], self._prover, self._audit.units
        if not self._audit.has_objective:
            y = 0 * y
        # An offset in the data widens a relative tolerance, until it hides the whole objective.
        if is_on_rows := prover.are_rows_met(self._lifted(x, y)[0], absolutely=True):
            yield x, y
        if self._audit.has_objective and prover.is_cheap:
            finished = self._curved.finished(x, y, units.penalty / units.columns**2)
            if prover.are_rows_met(self._lifted(*finished)[0], absolutely=True):
                yield finished
        if not is_on_rows:
            x = prover.polished(*self._lifted(x, y), iterations)[: len(x)]
            # Without the coordinates that stay in place, the rows may not be quite met.
            if prover.are_rows_met(self._lifted(x, y)[0], absolutely=self._is_whole):
                yield x, y

    def _held_by_oracles(self) -> Array:
        audit, x, terms = self._audit, self._x, self._audit.flat.terms
        is_held = terms.growth != 0
        for places, oracle in terms.smooth:
            is_held[places] |= not oracle.is_least_squares
        if terms.proximal:
            pull = -audit.objective(x)[1] - audit.transposed @ self._y
        for places, oracle in terms.proximal:
            is_held[places] |= not oracle.has_tangents
            if oracle.is_set and self._squares.matrix.nnz:
                sizes, pulls = (abs(v[places]).max(axis=1, keepdims=True) for v in (x, pull))
                pushed = x[places] + _PUSH * sizes * pull[places] / np.where(pulls > 0, pulls, 1)
                is_moved = oracle.prox(pushed, np.ones(len(places))) != pushed
                is_moved = is_moved.any(axis=1, keepdims=True) | (sizes == 0)
                is_held[places] = is_moved
        return np.asarray(is_held)

    def _is_in_sets(self, x: Array) -> bool:
        for places, oracle in self._audit.flat.terms.proximal:
            if oracle.is_set and (is_moved := (x[places] != self._x[places]).any(axis=1)).any():
                nearest = oracle.prox(x[places], np.ones(len(places)))
                if (nearest != x[places])[is_moved].any():
                    return False
        return True

    def _with_residuals(self, program: ConvexQP) -> ConvexQP:
        roots, targets = self._squares
        if not (count := len(targets)):
            return program
        one, zeros, far = sparse.eye_array(count), np.zeros(count), np.full(count, np.inf)
        return ConvexQP(
            np.append(program.cost, zeros),
            sparse.block_diag([program.quadratic, one], "csr"),
            program.constant,
            sparse.block_array([[program.matrix, None], [roots, -one]], format="csr"),
            np.append(program.row_lower, targets),
            np.append(program.row_upper, targets),
            np.append(program.lower, -far),
            np.append(program.upper, far),
            np.append(program.weight, zeros),
            np.append(program.centre, zeros),
        )

    def _lifted(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A residual is also the multiplier of the row that defines it."""
        residuals = self._squares.residuals(x)
        return (np.append(x, residuals), np.append(y, residuals)) if len(residuals) else (x, y)
