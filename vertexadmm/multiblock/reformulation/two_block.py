"""The two-block problem that the engine runs, and how each vertex solves its subproblem."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix, starts_of, take
from ...linalg.sparse_rows import (
    any_in,
    assembled,
    csr_views,
    distinct,
    largest_in,
    row_numbers,
    sums_in,
)
from ...native.kernel import kernel, unsigned
from ...native.parallel import side_by_side
from ..model.flat import Flat
from ..model.functions.smooth import LowRank
from ..model.functions.terms import Piece
from ..model.options import Options
from .bipartite_graph import Reformulation
from .coupling import Coupling
from .scaling import Units, find_units
from .sides import choose_sides

#: The kinds of vertices: a diagonal subproblem, a linear system, and a quadratic program.
PROX, FACTORED, QP = range(3)

# The weight, in the problem's own units, of the term that keeps a subproblem strictly convex.
_DAMPING = 1e-6
_POWER_STEPS, _POWER_MARGIN = 60, 1.1


class TwoBlock:
    """Minimise the vertices' objectives subject to `matrix @ x == rhs`, whose rows are weighted.

    A vertex minimises its objective, plus `rho / 2` times the squares of its rows, plus a proximal
    term that holds it near its last value. The Hessian of that term is
    `diag(rho * prox_weight + prox_curvature)`. On a linearised vertex the Hessians of the first
    two terms are subtracted from it, so that the subproblem is one proximal gradient step.
    """

    kinds: Array
    is_linearized: Array

    def __init__(self, flat: Flat, options: Options) -> None:
        def couple() -> tuple[Coupling, Array]:
            coupling = Coupling(flat, options.solver in ("auto", "exact"))
            keywords = options.bipartize_options or {}
            return coupling, choose_sides(coupling, options.bipartize, keywords)

        self.flat = flat
        self.units: Units
        entries = 0 if flat.terms.smooth else flat.matrix.nnz  # a user's function needs this thread
        (coupling, sides), self.units = side_by_side(entries, couple, lambda: find_units(flat))
        ones = Units(np.ones(len(flat.lower)), np.ones(flat.size), 1.0)
        units = self.units if options.scaling else ones
        coupling.weigh(units if options.scaling else None)
        coupling.subdivide(sides)

        natural = units.penalty / units.columns**2
        moved = self._classify(coupling, options.solver)
        #: For each of the problem's coordinates, the one that bears its g and gives its value.
        self.holder = np.arange(flat.size)
        self.holder[moved] = coupling.add_leaves(np.flatnonzero(moved), natural[moved])
        self.owner, self.sides, self.start = coupling.owner, coupling.sides, coupling.start
        self.links, self.subdivisions = coupling.links, int(coupling.is_split.sum())
        self.reformulation = Reformulation(coupling)
        self.direct_links, self.leaf_links = coupling.direct_links, np.flatnonzero(moved)
        self.starts = starts_of(np.bincount(self.owner, minlength=coupling.vertices))
        self.kinds = _padded(self.kinds, coupling.vertices)
        self.is_linearized = _padded(self.is_linearized, coupling.vertices)
        side_by_side(
            entries,
            lambda: self._weigh_links(coupling),
            lambda: self._place_rows(coupling),
            self._place_terms,
        )
        self._choose_metric(natural, options.solver == "adaptive")

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # a run copies its program, and has no need of a second model

    def drop_subproblems(self) -> None:
        """Free most of its memory, once the workers have their parts. The numbering stays."""
        del self.matrix, self.local, self.quadratic, self.start, self.starts, self.local_starts
        del self.linear, self.lower, self.upper, self.weight, self.centre, self.growth, self.rate
        del self.gram, self.quadratic_diagonal, self.prox_weight, self.prox_curvature

    def _classify(self, coupling: Coupling, solver: str) -> Array:
        """Set `kinds` and `is_linearized`. Return the coordinates whose g moves to a leaf."""
        flat, terms, blocks = self.flat, self.flat.terms, self.flat.blocks
        links, columns, values = coupling.entries
        own = columns < flat.size
        links, columns, values = links[own], columns[own], values[own]
        ends = 2 * links + (flat.owner[columns] == coupling.links.second[links])
        mixes = any_in(flat.owner[columns], np.bincount(ends)[ends] > 1, blocks)
        rows = row_numbers(flat.quadratic)
        mixes |= any_in(flat.owner[rows], rows != flat.quadratic.indices, blocks)

        uneven = np.zeros(flat.size, bool)
        gram = sums_in(columns, values**2 * coupling.links.weight[links], flat.size)
        for diagonal in gram, flat.quadratic.diagonal():
            for places, _ in terms.proximal:
                entries = diagonal[places]
                uneven[places] |= (np.ptp(entries, axis=1) > 1e-12 * entries.max(axis=1))[:, None]
        self.is_linearized = np.zeros(blocks, bool)
        if solver in ("linearized", "adaptive"):
            self.is_linearized = mixes | any_in(flat.owner, uneven, blocks)
            mixes[:] = uneven[:] = False

        has_range = (flat.lower != flat.upper)[coupling.local_rows]
        self.kinds = np.where(mixes, FACTORED, PROX)
        self.kinds[coupling.local_owner] = FACTORED
        is_low_rank = self._sort_smooth_pieces(solver in ("auto", "exact"))
        is_bounded = np.isfinite(terms.lower) | np.isfinite(terms.upper)
        if solver == "exact":
            self.kinds[(self.kinds == FACTORED) & any_in(flat.owner, is_bounded, blocks)] = QP
        self.kinds[coupling.local_owner[has_range]] = QP
        kinds = self.kinds[flat.owner]
        needs_prox = flat.has_prox | (terms.weight > 0) | (terms.growth > 0)
        is_system = (kinds == FACTORED) | is_low_rank
        return np.asarray(
            uneven | (needs_prox & (kinds == QP)) | (needs_prox | is_bounded) & is_system
        )

    def _sort_smooth_pieces(self, is_exact: bool) -> Array:
        """Set `smooth`, `low_rank` and `quadratic`. Return the coordinates that `low_rank` reads.

        Low rank helps only if the rest of a vertex's Hessian is diagonal.
        """
        flat, uses, squares = self.flat, np.zeros(self.flat.size, int), []
        self.smooth: list[Piece] = []
        self.low_rank: list[Piece] = []
        for places, oracle in flat.terms.smooth:
            uses[places] += is_exact and isinstance(oracle, LowRank)
        self.kinds[flat.owner[uses > 1]] = FACTORED
        for places, oracle in flat.terms.smooth:
            if is_exact and isinstance(oracle, LowRank):
                is_kept = self.kinds[flat.owner[places[:, 0]]] == PROX
                self.low_rank.append(Piece(places[is_kept], oracle.take(is_kept)))
                squares.append(oracle.take(~is_kept).multiplied_out(places[~is_kept]))
            else:
                self.smooth.append(Piece(places, oracle))
        self.quadratic = sparse.csr_array(flat.quadratic)
        if squares:
            self.quadratic = self.quadratic + assembled(squares, flat.quadratic.shape)
        return np.asarray((uses > 0) & (self.kinds[flat.owner] == PROX))

    def _weigh_links(self, coupling: Coupling) -> None:
        self.roots = np.sqrt(self.links.weight)
        self.matrix = (sparse.diags_array(self.roots) @ coupling.matrix()).tocsr()
        self.rhs = self.roots * self.links.rhs

    def _place_terms(self) -> None:
        terms, size = self.flat.terms, len(self.owner)

        def held(values: Array, otherwise: float = 0.0) -> Array:
            placed = np.full(size, otherwise) if otherwise else np.zeros(size)
            # Unwritten zeros take no memory. Bits are tested, as a digest tells -0.0 from 0.0.
            if otherwise or values.view(np.int64).any():
                placed[self.holder] = values
            return placed

        self.lower, self.upper = held(terms.lower, -np.inf), held(terms.upper, np.inf)
        self.weight, self.centre = held(terms.weight), held(terms.centre)
        self.growth, self.rate = held(terms.growth), held(terms.rate)
        self.proximal = [Piece(self.holder[places], oracle) for places, oracle in terms.proximal]
        self.linear = _padded(terms.linear, size)
        self.quadratic.resize((size, size))

    def _place_rows(self, coupling: Coupling) -> None:
        """The rows that a vertex meets by itself: a block's own, and a constraint's sums."""
        flat, size = self.flat, len(self.owner)
        summed = coupling.summed_row[firsts := distinct(coupling.summed_row)[0]]
        terms = flat.size + np.arange(len(coupling.summed_row))
        sums = (np.ones(len(terms)), terms, np.append(firsts, len(terms)))
        own = flat.matrix[coupling.local_rows]
        own.resize((own.shape[0], size))
        self.local = sparse.vstack([own, sparse.csr_array(sums, (len(summed), size))], "csr")
        self.local_rows = np.concatenate([coupling.local_rows, summed])
        self.local_owner = np.concatenate([coupling.local_owner, self.owner[terms[firsts]]])
        self.local_starts = starts_of(np.bincount(self.local_owner, minlength=len(self.sides)))

    def _choose_metric(self, natural: Array, is_adaptive: bool) -> None:
        size, vertices = len(self.owner), len(self.sides)
        sides, gram, safe = take(self.sides, self.owner), np.zeros(size), np.zeros(size, bool)
        _describe_columns(*csr_views(self.matrix), sides, gram, safe)
        quadratic_diagonal = self.quadratic.diagonal()
        natural = _padded(natural, size)
        #: Whether a vertex takes gradient steps on an oracle, and the curvature that it is told.
        self.is_forward, self.curvature = np.zeros(vertices, bool), np.zeros(vertices)
        self.is_searching = np.zeros(vertices, bool)
        for places, oracle in self.smooth:
            owners = np.unique(self.owner[places[:, 0]])
            self.is_forward[owners] = True
            self.is_searching[owners] |= oracle.lipschitz is None
            self.curvature[owners] += oracle.lipschitz or 0.0
        #: A floor for the curvature that backtracking finds.
        self.least_curvature = (
            np.maximum(self.curvature, _DAMPING * largest_in(self.owner, natural, vertices))
            * self.is_forward
        )

        self.prox_weight, self.prox_curvature = np.zeros(size), np.zeros(size)
        if is_adaptive:
            self.is_linearized[:] = True
            self.prox_weight = (
                np.where(gram > 0, gram, natural) + quadratic_diagonal + self.curvature[self.owner]
            )
            self.is_forward[:] = False
        else:
            if (linearized := self.is_linearized[self.owner]).any():
                columns = self.matrix.indices
                ends = 2 * row_numbers(self.matrix) + sides[columns]
                halves = sparse.csr_array(
                    (self.matrix.data, (ends, columns)), (2 * len(self.rhs), size)
                )
                self.prox_weight = linearized * self._bound(gram, halves.T.tocsr(), halves)
                self.prox_curvature = linearized * self._bound(quadratic_diagonal, self.quadratic)
            # A coordinate is safe if some square in the subproblem involves it alone.
            safe |= (quadratic_diagonal > 0) & (np.diff(self.quadratic.indptr) == 1)
            safe |= (self.prox_weight > 0) | (self.prox_curvature > 0)
            self.prox_weight[~safe] = _DAMPING * natural[~safe]
        for places, _ in self.proximal:
            for diagonal in self.prox_weight, self.prox_curvature:
                diagonal[places] = diagonal[places].max(axis=1, keepdims=True)
        #: The coordinates whose last value is part of the iteration's state.
        self.is_held = (self.prox_weight > 0) | (self.is_linearized | self.is_forward)[self.owner]
        #: The diagonals of the rows' and the objective's Hessians, where those are not linearised.
        self.gram, self.quadratic_diagonal = gram, quadratic_diagonal
        if self.is_linearized.any():
            for diagonal in gram, quadratic_diagonal:
                diagonal *= ~self.is_linearized[self.owner]

    def _bound(self, diagonal: Array, *factors: Matrix) -> Array:
        """For each vertex, a multiple of a Hessian's diagonal that is no less than the Hessian."""
        vertices, scale = len(self.sides), np.where(diagonal > 0, diagonal, np.inf) ** -0.5

        def times(vector: Array, matrices: tuple[Matrix, ...]) -> Array:
            vector = scale * vector
            for factor in reversed(matrices):
                vector = factor @ vector
            return np.asarray(scale * vector)

        sums = times(np.ones(len(scale)), tuple(map(abs, factors)))
        vector, lengths = np.random.default_rng(0).normal(size=len(scale)), np.zeros(vertices)
        for _ in range(_POWER_STEPS):
            vector = times(vector, factors)
            lengths = np.sqrt(sums_in(self.owner, vector**2, vertices))
            vector /= np.where(lengths > 0, lengths, 1)[self.owner]
        gershgorin = largest_in(self.owner, sums, vertices)
        return np.asarray(diagonal * np.minimum(gershgorin, _POWER_MARGIN * lengths)[self.owner])


@kernel
def _describe_columns(
    starts: Array, columns: Array, values: Array, sides: Array, squares: Array, is_alone: Array
) -> None:
    """Each column's sum of squares, and whether some row has no other entry on its side."""
    for row in range(len(starts) - 1):
        count, on_right = starts[row + 1] - starts[row], 0
        for entry in range(starts[row], starts[row + 1]):
            on_right += sides[unsigned(columns[entry])]
        for entry in range(starts[row], starts[row + 1]):
            j = unsigned(columns[entry])
            squares[j] += values[entry] * values[entry]
            if (on_right if sides[j] else count - on_right) == 1:
                is_alone[j] = True


def _padded(values: Array, length: int) -> Array:
    padded = np.zeros(length, values.dtype)
    padded[: len(values)] = values
    return padded
