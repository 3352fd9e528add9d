"""Sort one side's masters on one worker into groups that are each solved in one go."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, items_of, starts_of
from ...linalg.sparse_rows import places_of, renumbered, sums_in
from ..model.functions import consensus_kind
from ..model.functions.terms import KindProx, Piece
from ..reformulation.side_part import SidePart
from ..reformulation.two_block import FACTORED, PROX, QP
from .compiled_prox import compiled_groups
from .factored import DenseSystems, Equations, Hessian, LowRankSystems, SparseSystems
from .groups import Group, Proximal, Separable, SideBySide, Sums, Workspace
from .quadratic_program import QuadraticProgram

#: QPs up to this size are solved together, since a call costs more than their work.
SMALL_QP = 16
# Dense inverses pay off for a group with this many entries, of which a third are nonzero.
_DENSE_ENTRIES = 2_000
# Sparse systems are factored apart, for threads to share, once each has this many coordinates.
_SYSTEM_COORDINATES, _MOST_SYSTEMS = 10_000, 16
# A coordinate of one costs about as much as reading this many numbers.
_SYSTEM_WORK = 40


def groups_of(part: SidePart, work: Workspace) -> Iterator[Group]:
    """In the order in which they must run."""
    is_plain = np.repeat(part.kinds == PROX, part.sizes)
    compiled = []
    for places, oracle in part.proximal:
        is_plain[places] = False
        if prox := oracle.compiled_prox(len(places)):
            compiled.append((places, prox))
        else:
            yield Proximal(work, Piece(places, oracle))
    if part.growth.any():
        compiled.append(_exponentials(part))
        is_plain[compiled[-1][0]] = False
    yield from compiled_groups(work, compiled)
    if is_plain.any():
        yield Separable(work, is_plain, part.lower, part.upper, part.weight, part.centre)
    for piece in part.low_rank:
        yield LowRankSystems(work, piece)
    if len(sums := np.flatnonzero(part.is_sum)):
        starts = part.local.indptr
        firsts, bounds = part.local.indices[starts[sums]], _bounds(part, sums)
        yield Sums(work, sums, firsts, firsts + np.diff(starts)[sums], *bounds)
    if (part.kinds != PROX).any():
        yield from _systems(part, work)
        yield from _quadratic_programs(part, work)


def _exponentials(part: SidePart) -> tuple[Array, KindProx]:
    """Coordinates with `growth * exp(rate * x)`. The workspace has their polynomial terms."""
    places = np.flatnonzero(part.growth)
    fields = (part.growth, part.rate, part.weight, part.centre, part.lower, part.upper)
    data = np.zeros((len(places), 3 + len(fields)))
    for column, field in enumerate(fields, 3):
        data[:, column] = field[places] if len(field) else 0.0
    return places[:, None], KindProx(consensus_kind.Separable, 1.0, data)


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
    chosen, coordinates = np.flatnonzero(is_left), int(sizes[is_left].sum())
    count = min(len(chosen), coordinates // _SYSTEM_COORDINATES + 1, _MOST_SYSTEMS)
    systems: list[Group] = [
        SparseSystems(work, *_describe(part, work, some))
        for some in (np.array_split(chosen, count) if count else ())
    ]
    yield from [SideBySide(work, systems, _SYSTEM_WORK * coordinates)] if count > 1 else systems


def _quadratic_programs(part: SidePart, work: Workspace) -> Iterator[Group]:
    is_qp, is_small = part.kinds == QP, part.sizes <= SMALL_QP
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
