"""Proofs that a problem is infeasible, or that its objective falls without end along a ray.

On such problems ADMM's iterates diverge, and their differences tend to a proof (Banjac et al.,
2019). Weights y prove infeasibility if y @ matrix @ x, for every x in the blocks' domains, exceeds
what the rows' bounds allow. A ray must break no bound and no row, and lower the objective.

Rounding keeps a proof from being exact. What is checked is that it excludes every point, or every
multiplier, up to `_RADIUS` times the size of the data and the iterate. That test is in scaled
units, where a coefficient far below its neighbours is lost. So for a polyhedral problem each sum
is also compared with its own terms.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix
from ...linalg.equilibration import equilibrated
from ...linalg.null_space import into_null_space
from ..model.flat import Flat
from .audit import Audit
from .residuals import largest_size

_RADIUS = 1e7
# A polyhedron's certificates can be sharpened until only noise is left, so more is asked of them.
_POLYHEDRAL_RADIUS, _NOISE = 1e11, 1e-13
# Noise still counts for this much, or a ray could owe its whole slope to entries that are noise.
_NOISE_RADIUS = 1e3
_ROUNDING = 1e-10
# A direction that excludes this much is rare on a solvable problem, and worth sharpening.
_PROMISING = 1.0
# With fewer entries than this a vain attempt costs little, so a ray may promise less.
_CHEAP_ENTRIES, _LEAST_PROMISE = 20_000, 0.02
_MOST_CURVATURE = 1e-3
_ROUNDS = 8
_SETTLING = 1e-4
# A sum may have a forbidden sign by this share of its terms.
_LEAK = 1e-7
# Entries below one of these shares of the largest may be noise.
_NOISE_LEVELS = 0.0, 1e-30, 1e-20, 1e-16, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6


def may_be_infeasible(flat: Flat) -> bool:
    """False if the point nearest to 0 within the bounds meets every row."""
    activity = flat.matrix @ np.clip(0, flat.terms.lower, flat.terms.upper)
    is_met = (flat.lower <= activity) & (activity <= flat.upper)
    return bool(flat.terms.proximal or not is_met.all())


def may_be_unbounded(flat: Flat) -> bool:
    """False if no coordinate by itself can lower the objective without end."""
    terms, (_, linear, quadratic, _) = flat.terms, flat.stated
    is_curved = (quadratic.diagonal() > 0) & (np.diff(quadratic.indptr) == 1)
    has_room = np.isinf(np.where(linear > 0, terms.lower, terms.upper))
    return bool(terms.proximal or (has_room & (abs(linear) > terms.weight) & ~is_curved).any())


def suggests_conflict(audit: Audit, y: Array, primal_size: float, effort: int) -> bool:
    """Whether `find_conflict` is worth calling. Unlike that, this can be divided among workers."""
    times = _PROMISING if effort else _radius(audit)
    return _excludes(audit, audit.admissible(y), primal_size, times)


def suggests_ray(audit: Audit, direction: Array, dual_size: float, effort: int) -> bool:
    """The same for `find_ray`."""
    trials = [(guess, _radius(audit)) for guess in _guesses(audit, direction)]
    trials += [(direction, _promise(audit))] * bool(effort)
    return any(_descent(audit, guess, dual_size, times) is not None for guess, times in trials)


def find_conflict(audit: Audit, y: Array, primal_size: float, effort: int) -> Array | None:
    """Weights near `y` that prove the rows infeasible. `effort` limits the sharpening."""
    flat, terms, (rows, columns, _) = audit.flat, audit.flat.terms, audit.units
    y = audit.admissible(y)
    if not _excludes(audit, y, primal_size, _radius(audit)):
        if not (effort and _excludes(audit, y, primal_size, _PROMISING)):
            return None
        matrix = sparse.diags_array(columns) @ audit.transposed @ sparse.diags_array(rows)
        signs = np.isfinite(flat.lower), np.isfinite(flat.upper)
        slopes = np.isfinite(terms.upper) | flat.has_prox, np.isfinite(terms.lower) | flat.has_prox
        y = rows * _into_cone(y / rows, signs, matrix, slopes, effort)
    is_proof = _excludes(audit, y, primal_size, _radius(audit)) and _conflicts_by_terms(flat, y)
    return y / abs(y).max() if is_proof else None


def find_ray(audit: Audit, direction: Array, dual_size: float, effort: int) -> Array | None:
    """A ray near `direction` that stays feasible while the objective falls steadily, if any."""
    flat, terms, (rows, columns, _) = audit.flat, audit.flat.terms, audit.units
    for guess in _guesses(audit, direction):
        if (ray := _proven_ray(audit, guess, dual_size)) is not None:
            return ray
    if not effort or _descent(audit, direction, dual_size, _promise(audit)) is None:
        return None
    quadratic, roots = flat.stated.quadratic, flat.stated.squares.matrix
    curved, lengths = np.flatnonzero(diagonal := quadratic.diagonal()), abs(roots) @ columns
    scales = np.concatenate([rows, 1 / (diagonal * columns)[curved], 1 / lengths[lengths > 0]])
    matrix = sparse.vstack([flat.matrix, quadratic[curved], roots[lengths > 0]])
    matrix = sparse.diags_array(scales) @ matrix @ sparse.diags_array(columns)
    growth = terms.growth * terms.rate
    signs = np.isinf(terms.lower) & (growth >= 0), np.isinf(terms.upper) & (growth <= 0)
    still = np.zeros(len(scales) - len(rows), bool)
    drifts = [np.append(np.isinf(bounds), still) for bounds in (flat.lower, flat.upper)]
    direction = columns * _into_cone(direction / columns, signs, matrix, drifts, effort)
    return _proven_ray(audit, direction, dual_size)


def _guesses(audit: Audit, direction: Array) -> tuple[Array, Array]:
    """Coordinates that are settling still move a little, which would spoil an exact ray."""
    speeds = abs(direction) / audit.units.columns
    (fastest,) = audit.peers.largest(speeds.max(initial=0.0))
    return direction, np.where(speeds > _SETTLING * fastest, direction, 0.0)


def _promise(audit: Audit) -> float:
    return float(min(max(audit.entries / _CHEAP_ENTRIES, _LEAST_PROMISE), _PROMISING))


def _proven_ray(audit: Audit, direction: Array, dual_size: float) -> Array | None:
    ray = _descent(audit, direction, dual_size, _radius(audit))
    if ray is None or not _leaves_residuals(audit, ray):
        return None
    return ray if _descends_by_terms(audit.flat, ray) else None


def _leaves_residuals(audit: Audit, ray: Array) -> bool:
    """A sum of squares rises along any ray that moves its residuals by more than rounding."""
    roots = audit.flat.stated.squares.matrix
    if not roots.nnz:
        return True
    reach = abs(ray / audit.units.columns).max() * audit.units.columns
    return bool((abs(roots @ ray) <= _NOISE * (abs(roots) @ reach)).all())


def _radius(audit: Audit) -> float:
    return _POLYHEDRAL_RADIUS if audit.flat.is_qp else _RADIUS


def _into_cone(
    vector: Array, signs: Sequence[Array], matrix: Matrix, image_signs: Sequence[Array], effort: int
) -> Array:
    """Correct a vector until it and its image have only the signs allowed: (negative, positive).

    Whatever has a wrong sign is held at 0 from then on, by least squares.
    """

    def is_wrong(values: Array, allowed: Sequence[Array]) -> Array:
        return np.asarray(~np.where(values > 0, allowed[1], allowed[0]))

    vector, matrix = vector / abs(vector).max(), matrix.tocsr()
    is_zero, is_held = is_wrong(vector, signs), np.zeros(matrix.shape[0], bool)
    for _ in range(_ROUNDS):
        vector[is_zero] = 0.0
        is_held |= is_wrong(matrix @ vector, image_signs)
        part = matrix[is_held][:, ~is_zero]
        vector[~is_zero], spent = into_null_space(part, vector[~is_zero], effort)
        effort -= spent
        wrong = is_wrong(vector, signs) & ~is_zero
        is_zero |= wrong
        if effort <= 0 or not (
            wrong.any() or is_wrong(matrix @ vector, image_signs)[~is_held].any()
        ):
            break
    return np.where(is_zero, 0.0, vector)


def _excludes(audit: Audit, y: Array, primal_size: float, times: float) -> bool:
    """Whether `y @ matrix @ x` exceeds, all over the blocks' domains, what the bounds allow it."""
    flat, terms, peers, own = audit.flat, audit.flat.terms, audit.peers, audit.peers.own_rows
    slopes, (rows, columns, _) = audit.transposed @ y, audit.units
    scaled, size = abs(y / rows)[own], max(audit.forced_size, primal_size)
    slopes[abs(slopes) * columns <= _NOISE * peers.largest(scaled.max(initial=0.0))[0]] = 0.0
    radius = times * size * columns
    lower = np.clip(-radius, terms.lower, terms.upper)
    upper = np.clip(radius, terms.lower, terms.upper)
    least = (slopes * np.where(slopes > 0, lower, upper))[~flat.has_prox]
    in_sets = [
        -oracle.support(-slopes[places], radius[places]) for places, oracle in terms.proximal
    ]
    allowed = y * np.where(y > 0, flat.upper, np.where(y < 0, flat.lower, 0.0))
    parts = np.concatenate([least, in_sets, -allowed[own]])
    excess, cancelled = peers.total(parts.sum(), abs(parts).sum() + scaled.sum() * size)
    return bool(excess > _ROUNDING * cancelled)


def _descent(audit: Audit, direction: Array, dual_size: float, times: float) -> Array | None:
    """`direction` as a ray, if it excludes all multipliers up to `times` their present size."""
    flat, terms, peers, own = audit.flat, audit.flat.terms, audit.peers, audit.peers.own_rows
    is_stopped = np.isfinite(np.where(direction > 0, terms.upper, terms.lower))
    ray = np.where(is_stopped | (terms.growth * terms.rate * direction > 0), 0.0, direction)
    slope = 0.0
    for places, oracle in terms.proximal:
        ray[places], own_slope = oracle.recede(ray[places])
        slope += own_slope
    slope, cancelled, unknown = peers.total(
        slope + flat.stated.linear @ ray + terms.weight @ abs(ray),
        float(abs(flat.stated.linear) @ abs(ray)),
        any(ray[places].any() for places, _ in terms.smooth),
    )
    if unknown or not slope < -_ROUNDING * cancelled:  # nothing is known of an oracle far away
        return None
    (drift,) = peers.row_sums(flat.matrix @ ray)
    ends = np.where(drift > 0, flat.upper[own], flat.lower[own])
    leaks = abs(drift) * audit.units.rows[own] * np.isfinite(ends)
    scaled, longest = peers.largest(largest_size(ray / audit.units.columns), largest_size(ray))
    leaked, curvature, own_curvature = peers.total(
        dual_size * (leaks @ np.where(leaks <= _NOISE * scaled, min(times, _NOISE_RADIUS), times)),
        float(ray @ (flat.quadratic @ ray)),
        flat.quadratic.diagonal() @ ray**2,
    )
    # The quadratic turns the objective round at a distance of -slope / curvature.
    allowed = min(min(times, _RADIUS) ** -2, _MOST_CURVATURE)
    is_flat = abs(curvature) <= allowed * own_curvature
    return ray / longest if is_flat and slope + leaked < 0 else None


def _conflicts_by_terms(flat: Flat, weights: Array) -> bool:
    if not flat.is_qp:
        return True
    for y in _without_noise(weights, equilibrated(flat.matrix)[0]):
        slopes = y @ flat.matrix
        ends = np.where(slopes > 0, flat.terms.lower, flat.terms.upper)
        is_bounded = np.isfinite(ends)
        if _are_negligible(flat.matrix.T, y, ~is_bounded):
            allowed = y[y != 0] @ np.where(y > 0, flat.upper, flat.lower)[y != 0]
            if slopes[is_bounded] @ ends[is_bounded] > allowed:
                return True
    return False


def _descends_by_terms(flat: Flat, direction: Array) -> bool:
    if not flat.is_qp:
        return True
    for ray in _without_noise(direction, equilibrated(flat.matrix)[1]):
        ends = np.where(flat.matrix @ ray > 0, flat.upper, flat.lower)
        slope = flat.stated.linear @ ray + flat.terms.weight @ abs(ray)
        if slope < 0 and _are_negligible(flat.matrix, ray, np.isfinite(ends)):
            return True
    return False


def _without_noise(vector: Array, units: Array) -> list[Array]:
    sizes = abs(vector) / units
    return [np.where(sizes > level * sizes.max(), vector, 0.0) for level in _NOISE_LEVELS]


def _are_negligible(matrix: Matrix, vector: Array, which: Array) -> bool:
    return bool((abs(matrix @ vector) <= _LEAK * (abs(matrix) @ abs(vector)))[which].all())


def conflict_in_rows(audit: Audit, rows: Array) -> Array:
    """Clarabel's multipliers for these rows alone, which prove it if they cannot all hold."""
    from ..subproblems.quadratic_program import ConicForm

    flat, (scales, columns, _) = audit.flat, audit.units
    matrix = sparse.diags_array(scales[rows]) @ flat.matrix[rows] @ sparse.diags_array(columns)
    bounds = flat.terms.lower / columns, flat.terms.upper / columns
    form = ConicForm(matrix, (flat.lower * scales)[rows], (flat.upper * scales)[rows], bounds)
    flat_square = sparse.csc_array((flat.size, flat.size))
    answer = form.solver(flat_square, np.zeros(flat.size), form.rhs).solve()
    y = np.zeros(len(scales))
    y[rows] = np.nan_to_num(form.multipliers(np.array(answer.z))[: len(rows)]) * scales[rows]
    return y
