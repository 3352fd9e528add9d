"""Check a point and its multipliers against the problem as the user stated it.

Nothing here knows of the reformulation, so no fault in that can make a wrong answer pass.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..model.flat import Flat
from ..reformulation.scaling import Units, finite_size

# A residual is judged against the terms that it is the sum of, plus a floor. The floor is 1, but
# at most the size of the problem's largest terms, and at least this share of it.
_LEAST_FLOOR = 1e-6
# Terms count for no more than this many times the largest of the problem's bounds, so that a huge
# iterate cannot excuse a violation; but for rounding.
_MOST_CANCELLATION, _ROUNDING = 10.0, 1e-7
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
        """NaN, if any part is."""
        return float(np.max([self.primal_residual, self.dual_residual, self.gap]))


class Audit:
    def __init__(self, flat: Flat, units: Units) -> None:
        self.flat, self.units = flat, units
        self.transposed = flat.matrix.T.tocsr()
        self._sizes, self._column_sizes = abs(flat.matrix), abs(self.transposed)
        self._quadratic_sizes = abs(flat.quadratic)
        self._growing = np.flatnonzero(flat.terms.growth)
        self._binds = np.isfinite(flat.lower) | np.isfinite(flat.upper)
        terms = flat.terms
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
            bent = self._quadratic_sizes @ (self.forced_size * units.columns)
            self.data_slope = _largest((abs(terms.linear) + terms.weight + bent) * units.columns)
            self._least_size = self._least_size_in_data()

    def _least_size_in_data(self) -> float:
        """The nearest to 0 that a bound, a kink or a curvature could hold a solution, scaled.

        An iterate that is all rounding has no size of its own. A cone has none either, and gets 1.
        """
        flat, terms, (rows, columns, _) = self.flat, self.flat.terms, self.units
        if len(self._growing) or terms.proximal:
            return 0.0
        places = [flat.lower * rows, flat.upper * rows]
        places += [place / columns for place in (terms.lower, terms.upper, terms.centre)]
        if curvature := _largest(columns * (self._quadratic_sizes @ columns)):
            places += [slope * columns / curvature for slope in (terms.linear, terms.weight)]
        sizes = abs(np.concatenate(places))
        return float(sizes[sizes > 0].min(initial=1.0))

    def admissible(self, y: Array) -> Array:
        """Multipliers without the signs that an infinite bound rules out."""
        return np.where(np.isfinite(np.where(y > 0, self.flat.upper, self.flat.lower)), y, 0.0)

    def __call__(self, x: Array, y: Array, peaks: tuple[float, float] = (0.0, 0.0)) -> Findings:
        """`peaks` are the primal and dual sizes at the first audit."""
        flat, terms, (rows, columns, _) = self.flat, self.flat.terms, self.units
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            return Findings(*[np.nan] * len(Findings._fields))
        objective, gradient, slopes = self.objective(x)
        activity, magnitudes = flat.matrix @ x, (self._sizes @ abs(x)) * self._binds
        nearest = np.clip(activity, flat.lower, flat.upper)
        violations = abs(activity - nearest)
        primal_size = _largest(magnitudes * rows, x / columns)
        size = max(primal_size, _PEAK_SHARE * peaks[0], self._least_size)
        cap = min(size, _MOST_CANCELLATION * self.data_size or size) / rows
        row_scales = np.maximum(abs(nearest) * self._binds, np.minimum(magnitudes, cap))
        row_scales += _floor(cap) + _ROUNDING * magnitudes

        steepest = max(self.data_slope, _largest(slopes * columns)) if self.data_slope else np.inf
        slopes += self._column_sizes @ abs(y) + terms.weight
        dual_size = _largest(slopes * columns)
        cost = min(max(dual_size, _PEAK_SHARE * peaks[1]), _MOST_DUAL_CANCELLATION * steepest)
        x_scales = abs(x) + _floor(size * columns)
        slope_scales = np.minimum(slopes, cost / columns) + _floor(cost / columns)
        unmet, distances = self._stationarity(
            x, -gradient - self.transposed @ y, x_scales, slope_scales
        )
        # A slope that points to a near bound is an error only as far as the bound is still away.
        is_near = abs(distances) <= x_scales
        dual_violations = abs(unmet) * np.where(is_near, _ratio(abs(distances), x_scales), 1.0)

        slacks = np.where(y != 0, activity - np.where(y > 0, flat.upper, flat.lower), 0.0)
        gap = abs(y @ slacks) + abs(unmet @ np.where(is_near, distances, -x))
        if not self.has_objective:
            dual_violations, gap = np.zeros(len(x)), np.zeros(())
        gap_scale = abs(objective) + _floor(np.array(size * cost))
        return Findings(
            objective=objective,
            max_violation=_largest(violations),
            max_dual_violation=_largest(dual_violations),
            primal_residual=_largest(_ratio(violations, row_scales)),
            dual_residual=_largest(_ratio(dual_violations, slope_scales)),
            gap=float(_ratio(np.array(gap), gap_scale)),
            primal_size=primal_size,
            dual_size=dual_size,
        )

    def objective(self, x: Array) -> tuple[float, Array, Array]:
        """The value, the gradient of its smooth part, and the sizes of that gradient's terms."""
        terms, growing = self.flat.terms, self._growing
        gradient, slopes = terms.linear.copy(), abs(terms.linear)
        value = self.flat.stated.value(x) + terms.weight @ abs(x - terms.centre)
        if self.flat.quadratic.nnz:
            product = self.flat.quadratic @ x
            gradient += product
            slopes += abs(product) + _ROUNDING * (self._quadratic_sizes @ abs(x))
        if len(growing):
            values = terms.growth[growing] * np.exp(terms.rate[growing] * x[growing])
            gradient[growing] += terms.rate[growing] * values
            slopes[growing] += abs(terms.rate[growing]) * values
        for places, oracle in terms.smooth:
            gradient[places] += (own := oracle.gradient(x[places]))
            slopes[places] += abs(own)
        return float(value + self.other_terms(x)), gradient, slopes

    def other_terms(self, x: Array) -> float:
        """The part of the objective that is not piecewise quadratic."""
        terms, growing = self.flat.terms, self._growing
        value = terms.growth[growing] @ np.exp(terms.rate[growing] * x[growing])
        pieces = (*terms.smooth, *terms.proximal)
        return float(value + sum(f.value(x[at]) for at, f in pieces if not f.is_least_squares))

    def _stationarity(
        self, x: Array, wanted: Array, x_scales: Array, slope_scales: Array
    ) -> tuple[Array, Array]:
        """What is left of the `wanted` subgradient of g, and the way to the bound that it faces."""
        terms = self.flat.terms
        at_kink = np.clip(wanted, -terms.weight, terms.weight)
        unmet = wanted - np.where(
            x == terms.centre, at_kink, terms.weight * np.sign(x - terms.centre)
        )
        distances = np.where(unmet > 0, terms.upper, terms.lower) - x
        for places, oracle in terms.proximal:
            steps = _ratio(x_scales[places].max(axis=1), slope_scales[places].max(axis=1))
            steps[~(np.isfinite(steps) & (steps > 0))] = 1.0
            moved = oracle.prox(x[places] + steps[:, None] * wanted[places], steps) - x[places]
            unmet[places] = moved / steps[:, None]
            for scales in x_scales, slope_scales:
                scales[places] = scales[places].max(axis=1, keepdims=True)
        return unmet, distances


def _largest(*arrays: Array) -> float:
    return float(np.max([abs(array).max(initial=0.0) for array in arrays]))


def _floor(sizes: Array) -> Array:
    return np.asarray(np.minimum(np.maximum(1.0, _LEAST_FLOOR * sizes), sizes))


def _ratio(top: Array, bottom: Array) -> Array:
    """0 / 0 is 0."""
    return np.asarray(np.divide(top, bottom, np.zeros(top.shape), where=top != 0))
