"""Check a point and its multipliers against the problem as the user stated it.

Nothing here knows of the reformulation, so no fault in that can make a wrong answer pass.
On several workers each audits its own blocks, and `peers` combines what they find.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, as_floats
from ...linalg.sparse_rows import product_and_size
from ..model.flat import Flat
from ..reformulation.scaling import Units, finite_size
from .gradients import add_multipliers, write_polynomial_gradient
from .peers import Peers
from .residuals import NO_ERRORS, column_errors, floor_of, larger, largest_size, row_errors

# Terms count for no more than this many times the largest of the problem's bounds, so that a huge
# iterate cannot excuse a violation.
_MOST_CANCELLATION = 10.0
# Nor can huge multipliers that cancel excuse a slope: they count up to this many of the steepest.
_MOST_DUAL_CANCELLATION = 1e3
# Where the solution is 0, sizes are this share of the first iterate's.
_PEAK_SHARE = 1e-3


class Findings(NamedTuple):
    objective: float
    #: The worst violation of a constraint, and of stationarity, in the user's units.
    max_violation: float
    max_dual_violation: float
    #: The three relative errors that the tolerance applies to.
    primal_residual: float
    dual_residual: float
    gap: float
    #: The largest terms, in the units of the scaled problem.
    primal_size: float
    dual_size: float

    @property
    def error(self) -> float:
        """NaN, if any part is, or the objective."""
        if math.isnan(self.objective):
            return math.nan
        return float(np.max([self.primal_residual, self.dual_residual, self.gap]))


class Audit:
    def __init__(self, flat: Flat, units: Units) -> None:
        self._read(flat, units)
        self.peers, self.entries, terms = Peers(), flat.matrix.nnz, flat.terms
        forced = np.clip(0, flat.lower, flat.upper), np.clip(0, terms.lower, terms.upper)
        #: Without an objective, any feasible point is optimal, with multipliers of 0.
        self.has_objective = bool(
            np.any([terms.linear, terms.weight, terms.growth])
            or flat.quadratic.nnz
            or terms.smooth
            or not all(oracle.is_set for _, oracle in terms.proximal)
        )
        #: The scaled size that the bounds force on a solution, and the largest that they mention.
        self.forced_size = _largest(forced[0] * units.rows, forced[1] / units.columns)
        self.data_size = _largest(
            finite_size(flat.lower, flat.upper) * units.rows,
            finite_size(terms.lower, terms.upper) / units.columns,
        )
        #: The scaled slope that the objective's data suggest, or 0 if they do not show one.
        self.data_slope = self._least_size = 0.0
        if not terms.smooth and all(oracle.is_set for _, oracle in terms.proximal):
            bent = abs(flat.quadratic) @ (self.forced_size * units.columns)
            self.data_slope = _largest((abs(terms.linear) + terms.weight + bent) * units.columns)
            self._least_size = self._least_size_in_data()
        #: Whether the proof covers every coordinate, and Newton's method has a curvature to use.
        self.is_curved_qp = bool(
            (flat.quadratic.nnz or terms.smooth or terms.proximal)
            and all(oracle.is_least_squares for _, oracle in terms.smooth)
            and all(oracle.has_tangents for _, oracle in terms.proximal)
            and not len(self._growing)
        )

    def part(self, columns: Array, rows: Array, has_constant: bool) -> "Audit":
        """The audit of `Flat.part`. What is known of the whole problem stays as it is."""
        part, units = copy.copy(self), self.units
        own_units = Units(units.rows[rows], units.columns[columns], units.penalty)
        part._read(self.flat.part(columns, rows, has_constant), own_units)
        return part

    def _read(self, flat: Flat, units: Units) -> None:
        self.flat, self.units = flat, units
        self.transposed = flat.matrix.T.tocsr()
        self._growing = np.flatnonzero(flat.terms.growth)
        #: Room for the columns and for the rows. It is made at the first call, and then kept.
        self._work: tuple[Array, Array] | None = None
        self._binds = np.isfinite(flat.lower) | np.isfinite(flat.upper)

    def _least_size_in_data(self) -> float:
        """The nearest to 0 that a bound, a kink or a curvature could hold a solution, scaled.

        An iterate that is all rounding has no size of its own. A cone has none either, and gets 1.
        """
        flat, terms, (rows, columns, _) = self.flat, self.flat.terms, self.units
        if len(self._growing) or terms.proximal:
            return 0.0
        places = [flat.lower * rows, flat.upper * rows]
        places += [place / columns for place in (terms.lower, terms.upper, terms.centre)]
        if curvature := _largest(columns * (abs(flat.quadratic) @ columns)):
            places += [slope * columns / curvature for slope in (terms.linear, terms.weight)]
        return float(min(sizes.min(where=sizes > 0, initial=1.0) for sizes in map(abs, places)))

    def admissible(self, y: Array) -> Array:
        """Multipliers without the signs that an infinite bound rules out."""
        return np.where(np.isfinite(np.where(y > 0, self.flat.upper, self.flat.lower)), y, 0.0)

    def __call__(self, x: Array, y: Array, peaks: tuple[float, float] = (0.0, 0.0)) -> Findings:
        """`peaks` are the primal and dual sizes at the first audit."""
        peers, (rows, columns, _) = self.peers, self.units
        x, y = as_floats(x, len(columns)), as_floats(y, len(rows))
        if peers.largest(not (np.isfinite(x).all() and np.isfinite(y).all()))[0]:
            return Findings(*[np.nan] * len(Findings._fields))
        work, row_work = self._work = self._work or (np.empty((4, len(x))), np.empty((2, len(y))))
        objective, gradient, slopes = self.objective(x, work[:2])
        activity, magnitudes = peers.row_sums(*product_and_size(self.flat.matrix, x, row_work))
        magnitudes *= self._binds[peers.own_rows]
        sizes = add_multipliers(self.flat, self.transposed, columns, x, y, gradient, slopes)
        primal_size, dual_size, steepest = peers.largest(
            larger(largest_size(magnitudes * rows[peers.own_rows]), sizes.x),
            sizes.lagrangian_slope,
            sizes.objective_slope,
        )
        size = max(primal_size, _PEAK_SHARE * peaks[0], self._least_size)
        steepest = max(self.data_slope, steepest) if self.data_slope else np.inf
        cost = min(max(dual_size, _PEAK_SHARE * peaks[1]), _MOST_DUAL_CANCELLATION * steepest)

        cap = min(size, _MOST_CANCELLATION * self.data_size or size)
        primal = row_errors(self.flat, rows, y, activity, magnitudes, cap)
        dual = NO_ERRORS
        if self.has_objective:
            dual = column_errors(self.flat, columns, x, work, size, cost)
        worst, dual_worst, relative, dual_relative = peers.largest(
            primal.worst, dual.worst, primal.relative, dual.relative
        )
        objective, *gaps = peers.total(objective, primal.gap, dual.gap)
        gap = abs(gaps[0]) + abs(gaps[1]) if self.has_objective else 0.0
        scale = abs(_unless_infinite(objective)) + floor_of(size * cost)
        gap = gap and float(np.divide(gap, scale))
        return Findings(
            objective, worst, dual_worst, relative, dual_relative, gap, primal_size, dual_size
        )

    def objective(self, x: Array, out: Array | None = None) -> tuple[float, Array, Array]:
        """The value, the gradient of its smooth part, and the sizes of that gradient's terms."""
        terms, growing, x = self.flat.terms, self._growing, as_floats(x, self.flat.size)
        gradient, slopes = np.empty((2, len(x))) if out is None else out
        value = write_polynomial_gradient(self.flat, x, gradient, slopes)
        value += self.flat.stated.value(x)
        if len(growing):
            values = terms.growth[growing] * np.exp(terms.rate[growing] * x[growing])
            gradient[growing] += terms.rate[growing] * values
            slopes[growing] += abs(terms.rate[growing]) * values
        for places, oracle in terms.smooth:
            gradient[places] += (own := oracle.gradient(x[places]))
            slopes[places] += abs(own)
            value += oracle.value(x[places]) if oracle.is_least_squares else 0.0
        return float(value + sum(self._other_values(x))), gradient, slopes

    def other_terms(self, x: Array) -> float:
        """The part of the objective that is finite, and not piecewise quadratic."""
        return float(sum(map(_unless_infinite, self._other_values(x))))

    def _other_values(self, x: Array) -> list[float]:
        terms, growing = self.flat.terms, self._growing
        value = terms.growth[growing] @ np.exp(terms.rate[growing] * x[growing])
        pieces = (*terms.smooth, *terms.proximal)
        return [float(value), *(f.value(x[at]) for at, f in pieces if not f.is_least_squares)]


def _unless_infinite(value: float) -> float:
    """A user's function may be infinite where its prox has rounded to just outside its domain.

    Gaps are relative to the objective, so that would excuse any gap.
    """
    return 0.0 if math.isinf(value) else value


def _largest(*arrays: Array) -> float:
    return float(np.max([largest_size(array) for array in arrays]))
