"""Sort one side's masters on one worker into groups that are each solved in one go."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, items_of, starts_of
from ...linalg.sparse_rows import places_of, renumbered, sums_in
from ..reformulation.side_part import SidePart
from ..reformulation.two_block import FACTORED, PROX, QP
from .factored import DenseSystems, Equations, Hessian, LowRankSystems, SparseSystems
from .groups import Exponentials, Group, Proximal, Separable, Sums, Workspace
from .quadratic_program import QuadraticProgram

# QPs up to this size are solved together, since a call costs more than their work.
_SMALL_QP = 16
# Dense inverses pay off for a group with this many entries, of which a third are nonzero.
_DENSE_ENTRIES = 2_000


def groups_of(part: SidePart, work: Workspace) -> Iterator[Group]:
    """In the order in which they must run."""
    is_plain = np.repeat(part.kinds == PROX, part.sizes)
    for piece in part.proximal:
        is_plain[piece.places] = False
        yield Proximal(work, piece)
    kinks = part.lower, part.upper, part.weight, part.centre
    if is_plain.any():
        yield Separable(work, is_plain, *kinks)
    if part.growth.any():
        yield Exponentials(work, np.flatnonzero(part.growth), *kinks, part.growth, part.rate)
    for piece in part.low_rank:
        yield LowRankSystems(work, piece)
    if len(sums := np.flatnonzero(part.is_sum)):
        starts = part.local.indptr
        firsts, bounds = part.local.indices[starts[sums]], _bounds(part, sums)
        yield Sums(work, sums, firsts, firsts + np.diff(starts)[sums], *bounds)
    if (part.kinds != PROX).any():
        yield from _systems(part, work)
        yield from _quadratic_programs(part, work)


def _systems(part: SidePart, work: Workspace) -> Iterator[Group]:
    sizes, is_left = part.sizes.astype(np.int64), part.kinds == FACTORED
    is_full = 3 * sums_in(work.owner, np.diff(part.quadratic.indptr), len(sizes)) > sizes**2.0
    is_full &= is_left & (part.row_counts == 0)
    for size in np.unique(sizes[is_full]):
        chosen = np.flatnonzero(is_full & (sizes == size))
        if len(chosen) * size**2 >= _DENSE_ENTRIES:
            hessian, _, is_homogeneous = _describe(part, work, chosen)
            is_left[chosen] = False
            yield DenseSystems(work, hessian, is_homogeneous)
    if is_left.any():
        yield SparseSystems(work, *_describe(part, work, np.flatnonzero(is_left)))


def _quadratic_programs(part: SidePart, work: Workspace) -> Iterator[Group]:
    is_qp, is_small = part.kinds == QP, part.sizes <= _SMALL_QP
    for chosen in np.flatnonzero(is_qp & is_small), *np.flatnonzero(is_qp & ~is_small)[:, None]:
        if len(chosen):
            hessian, rows, _ = _describe(part, work, chosen)
            bounds = part.lower[hessian.places], part.upper[hessian.places]
            yield QuadraticProgram(work, hessian, rows, bounds)


def _describe(part: SidePart, work: Workspace, chosen: Array) -> tuple[Hessian, Equations, bool]:
    """Also whether the Hessian is proportional to rho."""
    places, duals = (items_of(starts_of(n), chosen) for n in (part.sizes, part.row_counts))
    numbers = places_of(places, len(work.owner))
    exact = np.where(part.is_linearized[work.owner], -1, numbers)
    coupled = renumbered(part.columns[:, places].tocsr(), exact[places], len(places))
    coupled = coupled[np.diff(coupled.indptr) > 0]
    quadratic = renumbered(part.quadratic[places], exact, len(places))
    is_curved = np.isin(part.held_places[part.prox_curvature != 0], places).any()
    has_curvature = quadratic.nnz or is_curved or part.is_forward[chosen].any()
    rows = renumbered(part.local[duals], numbers, len(places))
    equations = Equations(duals, rows, *_bounds(part, duals))
    return Hessian(places, quadratic, coupled), equations, not has_curvature


def _bounds(part: SidePart, local_rows: Array) -> tuple[Array, Array]:
    return part.local_lower[local_rows], part.local_upper[local_rows]
