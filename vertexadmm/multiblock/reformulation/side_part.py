"""What one worker needs of a two-block problem."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Matrix, items_of, take
from ...linalg.sparse_rows import places_of, renumbered
from ..model.functions.terms import pieces_within
from .two_block import PROX, TwoBlock


class SidePart:
    """The attributes are those of `TwoBlock`, for the worker's own masters and in its own order.

    Coordinates are numbered as in the shard's fields: the masters' first, and then the mirrors'.

    Args:
        vertices: The model's numbers of the masters, and then of the mirrors.
        masters: How many are masters.
        links: The rows of the model's matrix that the worker holds.
    """

    def __init__(self, model: TwoBlock, vertices: Array, masters: int, links: Array) -> None:
        own_vertices, replicas = vertices[:masters], items_of(model.starts, vertices)
        self.kinds = model.kinds[own_vertices]
        self.is_linearized = model.is_linearized[own_vertices]
        self.is_forward = model.is_forward[own_vertices]
        self.is_searching = model.is_searching[own_vertices]
        self.least_curvature = take(model.least_curvature, own_vertices, skip_zeros=True)
        #: How many coordinates and local rows each master has.
        self.sizes, self.row_counts = (
            (take(starts[1:], own_vertices) - take(starts, own_vertices)).astype(np.int32)
            for starts in (model.starts, model.local_starts)
        )

        own, places = replicas[: self.sizes.sum()], places_of(replicas, len(model.owner), np.int32)
        self.linear, self.gram, self.quadratic_diagonal = _taken(
            own, (model.linear, model.gram, model.quadratic_diagonal)
        )
        self.lower, self.upper = _taken(own, (model.lower, model.upper))
        #: These are empty if no coordinate here has such a term.
        self.weight, self.centre = _taken_if_any(own, model.weight, model.centre)
        self.growth, self.rate = _taken_if_any(own, model.growth, model.rate)
        self.links = renumbered(model.matrix, places, len(replicas), links)

        #: Where the held coordinates are, the mirrors' too. The next four are for those alone.
        self.held_places = np.flatnonzero(model.is_held[replicas])
        held = replicas[self.held_places]
        self.prox_weight, self.prox_curvature = model.prox_weight[held], model.prox_curvature[held]
        self.is_held_linearized = model.is_linearized[model.owner[held]]
        self.is_held_forward = model.is_forward[model.owner[held]]

        places[replicas[len(own) :]] = -1
        self.proximal = pieces_within(model.proximal, places)
        self.low_rank = pieces_within(model.low_rank, places)
        self.smooth = pieces_within(model.smooth, places)
        terms = model.flat.terms
        #: For each of those, the bounds on what it reads, even if a leaf bears them.
        self.smooth_bounds = [(terms.lower[own[at]], terms.upper[own[at]]) for at, _ in self.smooth]

        local = items_of(model.local_starts, own_vertices)
        self.local = renumbered(model.local, places, len(own), local)
        rows = model.local_rows[local]
        self.local_lower, self.local_upper = _taken(rows, (model.flat.lower, model.flat.upper))
        #: For each local row, whether it is the sum of a constraint's vertex.
        self.is_sum = model.local_owner[local] >= model.flat.blocks

        #: None if every subproblem here reads only the diagonal of the quadratic.
        is_system = np.repeat(self.kinds != PROX, self.sizes)
        is_mixed = is_system | np.repeat(self.is_linearized, self.sizes)
        self.quadratic: Matrix = None
        if is_mixed.any():
            self.quadratic = renumbered(model.quadratic, places, len(own), own)
        #: The columns of the vertices that solve systems or QPs, in the links of all workers.
        self.columns: Matrix = None
        if is_system.any():
            places[own[~is_system]] = -1
            columns = renumbered(model.matrix, places, len(own))
            self.columns = columns[np.diff(columns.indptr) > 0].tocsc()


class Part(NamedTuple):
    """All that one worker knows of a two-block problem."""

    sides: list[SidePart]
    #: For each of its links.
    rhs: Array
    #: The number of links and coordinates on all workers.
    whole_size: int


def _taken(chosen: Array, arrays: Iterable[Array]) -> list[Array]:
    return [take(array, chosen, skip_zeros=True) for array in arrays]


def _taken_if_any(chosen: Array, factors: Array, others: Array) -> list[Array]:
    """Two empty arrays if the chosen `factors` are all 0."""
    if not (own := take(factors, chosen, skip_zeros=True)).any():
        return [np.zeros(0), np.zeros(0)]
    return [own, take(others, chosen, skip_zeros=True)]
