"""The coupling graph of a problem, and the subdivision that makes it bipartite.

The method is that of Sun, Wu, Yuan and Yin. Blocks are vertices, and an equation between two
blocks is an edge. Any other constraint becomes a vertex, joined to each of its blocks. Where an
edge has both ends on one side, a new vertex w on the other side turns Qx + Rz = b into Qx = w and
w + Rz = b. No two vertices of a side then share a row, so a side's subproblems are independent.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Matrix
from ...linalg.sparse_rows import (
    Entries,
    any_in,
    assembled,
    distinct,
    places_of,
    row_numbers,
    sums_in,
)
from ..model.flat import Flat
from .scaling import Units


class Links(NamedTuple):
    """The rows `of_first @ x + of_second @ x == rhs`, each between two vertices."""

    first: Array
    second: Array
    rhs: Array
    #: The penalty on each row's square, to be multiplied by rho.
    weight: Array
    #: The problem's row whose multiplier it shares, or -1.
    origin: Array


class Coupling:
    """Vertices that hold consecutive coordinates, and rows that each join two of them.

    The blocks come first. A constraint that is not an equation between two blocks gets a vertex
    with a coordinate for each block in each row. Further vertices hold copies.
    """

    def __init__(self, flat: Flat, keeps_rows_local: bool) -> None:
        self.flat = flat
        self.vertices, self.owner, self.start = flat.blocks, flat.owner, flat.start
        #: Each vertex's side, once the graph is bipartite.
        self.sides = np.zeros(0, np.int8)
        #: For each edge, whether it was subdivided; and the blocks that have a copy.
        self.is_split, self.copied = np.zeros(0, bool), np.zeros(0, int)

        self._parts = parts = _Parts(flat)
        rows, given = len(flat.lower), len(flat.constraint)
        counts, is_equation = np.bincount(parts.row, minlength=rows), flat.lower == flat.upper
        binds = (counts > 0) & (np.isfinite(flat.lower) | np.isfinite(flat.upper))
        is_local = (
            is_equation & (counts == 1) & (np.diff(flat.matrix.indptr) > 1) & keeps_rows_local
        )
        is_local[given:] = True
        #: The problem's rows that one block meets by itself, in the order of their blocks.
        self.local_rows = np.flatnonzero(is_local & binds)
        self.local_owner = parts.block[np.searchsorted(parts.row, self.local_rows)]
        order = np.argsort(self.local_owner, kind="stable")
        self.local_rows, self.local_owner = self.local_rows[order], self.local_owner[order]

        # An incidence is a block in a constraint.
        coupled = np.flatnonzero((binds & ~is_local)[parts.row])
        keys = flat.constraint[parts.row[coupled]] * flat.blocks + parts.block[coupled]
        firsts, incidence = distinct(keys)
        constraint, block = np.divmod(keys[firsts], max(flat.blocks, 1))
        count = int(flat.constraint.max(initial=-1)) + 1
        degrees = np.bincount(constraint, minlength=count)
        has_range = any_in(flat.constraint, (binds & ~is_equation)[:given], count)
        is_edge = (degrees == 2) & ~has_range
        is_node = (degrees > 0) & ~is_edge

        starred = is_node[constraint[incidence]]
        direct_rows = np.unique(parts.row[coupled[~starred]])
        leaders = np.searchsorted(constraint, flat.constraint[direct_rows])
        self._spokes = spokes = coupled[starred]
        nodes = flat.blocks + (np.cumsum(is_node) - 1)[flat.constraint[parts.row[spokes]]]
        self.links = Links(
            first=np.concatenate([block[leaders], parts.block[spokes]]),
            second=np.concatenate([block[leaders + 1], nodes]),
            rhs=np.concatenate([flat.lower[direct_rows], np.zeros(len(spokes))]),
            weight=np.ones(len(direct_rows) + len(spokes)),
            origin=np.concatenate([direct_rows, parts.row[spokes]]),
        )
        #: The links of the problem's two-block rows come first.
        self.direct_links = len(direct_rows)
        #: For each coordinate of a constraint's vertex, the row in whose sum it takes part.
        self.summed_row = parts.row[spokes]
        #: The constraints that have a vertex.
        self.nodes = np.flatnonzero(is_node)

        link_of_part = places_of(direct_rows, rows)[parts.row]
        link_of_part[spokes] = own_links = len(direct_rows) + np.arange(len(spokes))
        link = link_of_part[parts.of_entry]
        used = link >= 0
        self.entries = Entries(link[used], flat.matrix.indices[used], flat.matrix.data[used])
        shares = sums_in(
            link[used], self.entries.values * flat.start[self.entries.columns], len(self.links.rhs)
        )
        coordinates = self._add_coordinates(nodes, shares[own_links])
        self._add_entries(own_links, coordinates, -1.0)
        # An edge is a two-block constraint, or an incidence of a constraint's vertex.
        leading, self.edge_of_link = distinct(np.concatenate([leaders, incidence[starred]]))
        self.edge_ends = self.links.first[leading], self.links.second[leading]

    def weigh(self, units: Units | None) -> None:
        """Give the links their penalties. Call this once, before `subdivide`."""
        flat, parts, spokes = self.flat, self._parts, self._spokes
        del self._parts, self._spokes
        if units is None:
            return
        # Weighing a part by 1 / length is Pock and Chambolle's preconditioner, for blocks.
        rows, direct = row_numbers(flat.matrix), self.links.origin[: self.direct_links]
        scaled = flat.matrix.data * units.rows[rows] * units.columns[flat.matrix.indices]
        lengths = np.maximum(np.sqrt(sums_in(parts.of_entry, scaled**2, len(parts.row))), 1e-8)
        weights, count = units.penalty * units.rows**2, len(flat.lower)
        self.links.weight[: len(direct)] = (
            weights[direct]
            * np.bincount(parts.row, minlength=count)[direct]
            / sums_in(parts.row, lengths, count)[direct]
        )
        self.links.weight[len(direct) :] = weights[parts.row[spokes]] / lengths[spokes]

    def matrix(self) -> Matrix:
        return assembled([self.entries], (len(self.links.rhs), len(self.owner)))

    def subdivide(self, sides: Array) -> None:
        """Where an edge's ends share a side, `Qx + Rz = b` becomes `Qx = w` and `w + Rz = b`."""
        links, (rows, columns, values) = self.links, self.entries
        self.is_split = is_split = sides[self.edge_ends[0]] == sides[self.edge_ends[1]]
        self.sides = np.concatenate([sides, 1 - sides[self.edge_ends[0][is_split]]])
        if not is_split.any():
            return
        split = np.flatnonzero(is_split[self.edge_of_link])
        split = split[np.argsort(self.edge_of_link[split], kind="stable")]
        middles = self.vertices + (np.cumsum(is_split) - 1)[self.edge_of_link[split]]
        halves = len(links.rhs) + np.arange(len(split))

        place = places_of(split, len(links.rhs))[rows]
        moves = (place >= 0) & (self.owner[columns] == links.second[rows])
        shares = sums_in(rows, values * self.start[columns] * ~moves, len(links.rhs))
        self.entries = Entries(np.where(moves, len(links.rhs) + place, rows), columns, values)
        self._add_links(Links(middles, *(column[split] for column in links[1:])))
        self.links.second[split], self.links.rhs[split] = middles, 0.0
        coordinates = self._add_coordinates(middles, shares[split])
        self._add_entries(split, coordinates, -1.0)
        self._add_entries(halves, coordinates, 1.0)

    def add_leaves(self, originals: Array, weights: Array) -> Array:
        """Copy these coordinates to a new vertex for each of their blocks. Return the copies."""
        if not len(originals):
            return originals
        blocks, leaf = np.unique(self.owner[originals], return_inverse=True)
        links, leaves = len(self.links.rhs) + np.arange(len(originals)), self.vertices + leaf
        self.copied, nothing = blocks, np.zeros(len(originals))
        self._add_links(Links(blocks[leaf], leaves, nothing, weights, np.full(len(links), -1)))
        self.sides = np.concatenate([self.sides, 1 - self.sides[blocks]])
        copies = self._add_coordinates(leaves, self.start[originals])
        self._add_entries(links, originals, 1.0)
        self._add_entries(links, copies, -1.0)
        return copies

    def _add_coordinates(self, owners: Array, start: Array) -> Array:
        coordinates = len(self.owner) + np.arange(len(owners))
        self.owner = np.concatenate([self.owner, owners])
        self.start = np.concatenate([self.start, start])
        self.vertices = int(owners.max(initial=self.vertices - 1)) + 1
        return coordinates

    def _add_links(self, more: Links) -> None:
        self.links = Links(*map(np.concatenate, zip(self.links, more, strict=True)))

    def _add_entries(self, links: Array, coordinates: Array, value: float) -> None:
        more = (links, coordinates, np.full(len(links), value))
        self.entries = Entries(*map(np.concatenate, zip(self.entries, more, strict=True)))


class _Parts:
    """A part is what one block contributes to one row. They are in the order of the rows."""

    def __init__(self, flat: Flat) -> None:
        rows, blocks = row_numbers(flat.matrix), flat.owner[flat.matrix.indices]
        begins = (np.diff(rows, prepend=-1) != 0) | (np.diff(blocks, prepend=-1) != 0)
        self.of_entry = np.cumsum(begins) - 1
        self.row, self.block = rows[begins], blocks[begins]
