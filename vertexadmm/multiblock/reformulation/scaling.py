"""Find the units in which a problem is well scaled.

Rows and columns are equilibrated by geometric means, and then by their largest entries (Ruiz,
2001). Nothing is rescaled: functions always see the user's numbers. The units only weigh the rows'
penalties, and tell the stopping rule what is small.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, starts_of
from ...linalg.equilibration import Equilibration
from ..model.flat import Flat
from ..model.functions.smooth import LowRank

_GEOMETRIC_PASSES = 4
_RUIZ_PASSES = 10


class Units(NamedTuple):
    """`diag(rows) @ matrix @ diag(columns)` has entries near 1, and there suits `penalty`."""

    rows: Array
    columns: Array
    penalty: float


def find_units(flat: Flat) -> Units:
    balance = _Balance(flat)
    balance.repeat(balance.by_means, _GEOMETRIC_PASSES)
    balance.repeat(balance.by_largest, _RUIZ_PASSES)
    penalty = _ratio_of_costs_to_sizes(flat, balance.rows, balance.columns)
    diagonal = flat.quadratic.diagonal() + _sampled_curvatures(flat)
    if (curved := diagonal > 0).any():
        typical = float(np.median((diagonal * balance.columns**2)[curved]))
        penalty = typical if curved.mean() > 0.5 else max(penalty or 0.0, typical * curved.mean())
        balance.match_components(curvatures := diagonal / penalty)
        balance.repeat(lambda: balance.by_largest(curvatures), _RUIZ_PASSES)
    return Units(balance.rows, balance.columns, penalty or 1.0)


def finite_size(lower: Array, upper: Array) -> Array:
    """The larger magnitude of two bounds, counting an infinite one as 0."""
    sizes = np.where(np.isfinite(lower), abs(lower), 0.0)
    return np.asarray(np.maximum(sizes, abs(upper), out=sizes, where=np.isfinite(upper)))


class _Balance(Equilibration):
    def __init__(self, flat: Flat) -> None:
        matrix = flat.matrix
        if not (binds := np.isfinite(flat.lower) | np.isfinite(flat.upper)).all():
            is_kept = np.repeat(binds, np.diff(matrix.indptr))
            starts = starts_of(np.diff(matrix.indptr) * binds)
            arrays = matrix.data[is_kept], matrix.indices[is_kept], starts
            matrix = sparse.csr_array(arrays, matrix.shape)
        super().__init__(matrix)
        self._pieces = flat.terms.proximal

    def match_components(self, curvatures: Array) -> None:
        """The matrix leaves each connected part a free factor. Make its median curvature 1."""
        from scipy.sparse.csgraph import connected_components

        size, nodes = len(self.columns), len(self.columns) + len(self.rows)
        starts, columns, values = self._matrix
        starts = np.concatenate([np.zeros(size, starts.dtype), starts])  # columns are nodes first
        links = sparse.csr_array((values, columns, starts), (nodes, nodes))
        count, labels = connected_components(links, directed=False)
        curved = np.flatnonzero(curvatures > 0)
        values, own = (curvatures * self.columns**2)[curved], labels[curved]
        counts = np.bincount(own, minlength=count)
        mostly = 2 * counts > np.bincount(labels[:size], minlength=count)
        middles = (np.cumsum(counts) - (counts + 1) // 2)[mostly]
        factors = np.ones(count)
        factors[mostly] = np.sqrt(values[np.lexsort((values, own))][middles])
        self.columns /= factors[labels[:size]]
        self.rows *= factors[labels[size:]]

    def repeat(self, rescale: Callable[[], bool], passes: int) -> None:
        """Call `rescale` up to `passes` times. A matrix of only 1 and -1 needs a single call."""
        for _ in range(passes):
            if not (rescale() or self._pieces):
                return
            for places, _ in self._pieces:  # a prox takes one step size for all its coordinates
                logs = np.log(self.columns[places])
                self.columns[places] = np.exp(logs.mean(axis=1, keepdims=True))


def _sampled_curvatures(flat: Flat) -> Array:
    """Of the oracles. A smooth one is sampled along a secant that stays well within the bounds."""
    terms, curvatures, rng = flat.terms, np.zeros(flat.size), np.random.default_rng(0)
    for places, oracle in terms.proximal:
        curvatures[places] += oracle.typical()[1]
    for places, oracle in terms.smooth:
        if isinstance(oracle, LowRank):
            curvatures[places] += oracle.diagonals()
            continue
        here, lower, upper = flat.start[places], terms.lower[places], terms.upper[places]
        step = rng.choice([-1.0, 1.0], places.shape) * (1 + abs(here))
        step = np.clip(step, (lower - here) / 2, (upper - here) / 2)
        turn = oracle.gradient(here + step) - oracle.gradient(here)
        secants = (turn * step).sum(axis=1) / (step**2).sum(axis=1)
        curvatures[places] += np.where(np.isfinite(secants), np.maximum(secants, 0), 0)[:, None]
    return curvatures


def _ratio_of_costs_to_sizes(flat: Flat, rows: Array, columns: Array) -> float | None:
    terms = flat.terms
    slopes = abs(terms.linear) + terms.weight + terms.growth
    for places, oracle in terms.proximal:
        slopes[places] += oracle.typical()[0]
    costs = np.linalg.norm(slopes * columns)
    sizes = float(np.linalg.norm(finite_size(flat.lower, flat.upper) * rows))
    sizes = sizes or float(np.linalg.norm(finite_size(terms.lower, terms.upper) / columns)) or 1.0
    return float(costs / sizes) if costs else None
