"""Bring losses and group norms into a proof that knows only QPs.

Two tangents that pass just below a convex function at x make a linear term and an L1 term with its
kink at x. A QP with those in the function's place lies below the problem, so its dual bound holds
for the problem too, and the gap grows only by how far below the tangents pass.
"""

import numpy as np
from scipy import sparse

from ...arrays import Array
from ..model.flat import Squares
from ..model.functions.sharing import Kinked
from ..model.functions.terms import Piece
from .convex_qp import ROUNDING, ConvexQP
from .newton import ActiveSetNewton

# Each Newton step factors a matrix, so a large problem gets few.
_FEWEST_STEPS, _MOST_STEPS, _ENTRIES_IN_ALL = 4, 40, 300_000
_HALVINGS = 40
# An objective near 0 is measured against its change when the entries move this share of their size.
_NUDGE = 1e-6


class CurvedTerms:
    """The pieces that have tangents, and a QP for all the rest of the objective.

    `given` counts the pieces' value at `x` in its constant.
    """

    def __init__(self, pieces: list[Piece], given: ConvexQP, squares: Squares, x: Array) -> None:
        pieces = [piece for piece in pieces if piece.oracle.has_tangents]
        changing = given.lower, given.upper, given.weight, given.centre
        lower, upper, weight, centre = (own.copy() if pieces else own for own in changing)
        self.pieces, self._squares, constant = [], squares, given.constant
        for places, oracle in pieces:
            constant -= oracle.value(x[places])
            if isinstance(oracle, Kinked):
                least, most = oracle.bounds()
                lower[places] = np.maximum(lower[places], least)
                upper[places] = np.minimum(upper[places], most)
                weight[places], centre[places], oracle = oracle.weight, oracle.centre, oracle.loss
            self.pieces.append(Piece(places, oracle))
        self.rest = given._replace(
            constant=constant, lower=lower, upper=upper, weight=weight, centre=centre
        )

    def objective(self, x: Array) -> float:
        residuals = self._squares.residuals(x)
        return self.rest.objective(x) + float(residuals @ residuals) / 2 + self._value(x)

    def floor(self, x: Array, units: Array) -> float:
        """A size for an objective that is near 0, in whatever units the data have."""
        here, sizes = self._value(x), abs(x / units).max() * units
        return abs(here) + abs(self._value(x + _NUDGE * sizes) - here)

    def below(self, x: Array, y: Array, allowance: float) -> ConvexQP | None:
        """A QP with the problem's objective at `x`, and nowhere above it by more than allowed."""
        rest, (roots, _) = self.rest, self._squares
        pulls = -(rest.cost + rest.quadratic @ x + self._squares.residuals(x) @ roots)
        pulls -= y @ rest.matrix
        cost, weight, centre = rest.cost.copy(), rest.weight.copy(), rest.centre.copy()
        rows, shortfall = sum(len(places) for places, _ in self.pieces), 0.0
        # Half is shared out equally, and half by the sizes of the entries.
        total = sum(abs(x[places]).sum() for places, _ in self.pieces) or np.inf
        for places, oracle in self.pieces:
            points = x[places]
            shares = (1 / rows + abs(points).sum(axis=1) / total) / 2
            low, high, own = oracle.tangents(points, pulls[places], allowance * shares)
            shortfall += own
            # Away from its kink, an L1 term on the same entry is replaced by its own tangent.
            sides = np.sign(points - centre[places])
            cost[places] += (low + high) / 2 + weight[places] * sides
            weight[places] = (high - low) / 2 + weight[places] * (sides == 0)
            centre[places] = points
        if not shortfall <= allowance * (1 + 1e-9):
            return None
        program = rest._replace(cost=cost, weight=weight, centre=centre, constant=0.0)
        return program._replace(constant=rest.objective(x) + self._value(x) - program.objective(x))

    def finished(self, x: Array, y: Array, curvatures: Array) -> tuple[Array, Array]:
        """Newton's method: solve the QP that fits at x, and go as far as the Lagrangian falls.

        `curvatures` are typical of each coordinate's unit.
        """
        entries = self.rest.matrix.nnz + self.rest.quadratic.nnz + self._squares.matrix.nnz + len(x)
        for _ in range(np.clip(_ENTRIES_IN_ALL // entries, _FEWEST_STEPS, _MOST_STEPS)):
            target, y = ActiveSetNewton(self._expanded(x), self._squares, curvatures).finished(x, y)
            if not self.pieces:
                return target, y
            before = self.objective(x)
            fall, noise = y @ (self.rest.matrix @ (x - target)), ROUNDING * abs(before)
            noise += ROUNDING * abs(y) @ (abs(self.rest.matrix) @ abs(x))
            for share in 0.5 ** np.arange(_HALVINGS):
                tried = target if share == 1 else x + share * (target - x)
                if (gain := before - self.objective(tried) + share * fall) >= -noise:
                    break
            else:
                break
            x = tried.clip(self.rest.lower, self.rest.upper)
            if gain <= noise:
                break
        return x, y

    def _value(self, x: Array) -> float:
        return sum(oracle.value(x[places]) for places, oracle in self.pieces)

    def _expanded(self, x: Array) -> ConvexQP:
        slopes, curvatures = np.zeros((2, len(x)))
        for places, oracle in self.pieces:
            slopes[places], curvatures[places] = oracle.expansion(x[places])
        is_held, rest = ~(curvatures < 1e100), self.rest
        curvatures[is_held] = 0.0
        return rest._replace(
            cost=rest.cost + slopes - curvatures * x,
            quadratic=(rest.quadratic + sparse.diags_array(curvatures)).tocsr(),
            lower=np.where(is_held, x, rest.lower),
            upper=np.where(is_held, x, rest.upper),
        )
