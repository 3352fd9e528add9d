"""The graphs that programs run on."""

import functools
import operator

import numpy as np
from numpy.typing import ArrayLike

from .arrays import INDEX_LIMIT, Array, sort_by_key, take
from .engine.locality import Locality, find_locality
from .errors import InputError


class Graph:
    """A directed graph on vertices 0, 1, 2, ... Loops and repeated edges are kept.

    `vertices` is their number. A pair `(left, right)` makes the graph bipartite: each side is
    numbered from 0, and edges go from left to right.
    """

    def __init__(
        self, sources: ArrayLike, targets: ArrayLike, vertices: int | tuple[int, int] | None = None
    ) -> None:
        sources, targets = _indices(sources, "sources"), _indices(targets, "targets")
        if len(sources) != len(targets):
            raise InputError(f"{len(sources)} sources do not pair up with {len(targets)} targets")
        if vertices is None:
            vertices = int(max(sources.max(initial=-1), targets.max(initial=-1))) + 1
        sizes = _sizes(vertices)
        _check_range(sources, sizes[0], "source")
        _check_range(targets, sizes[-1], "target")
        order, offsets = sort_by_key(sources, sizes[0])
        self._store(sizes, offsets, take(targets, order), order)

    @classmethod
    def from_adjacency(
        cls, offsets: ArrayLike, targets: ArrayLike, right: int | None = None
    ) -> "Graph":
        """Make a graph in which `v` points to `targets[offsets[v]:offsets[v + 1]]`.

        Giving the number of `right` vertices makes it bipartite. Arrays of int32 are not copied,
        and must not change afterwards.
        """
        offsets, targets = _indices(offsets, "offsets"), _indices(targets, "targets")
        check_offsets(offsets, len(targets))
        sizes = _sizes(len(offsets) - 1 if right is None else (len(offsets) - 1, right))
        _check_range(targets, sizes[-1], "target")
        graph = cls.__new__(cls)
        graph._store(sizes, offsets, targets, None)
        return graph

    def _store(
        self, sizes: tuple[int, ...], offsets: Array, targets: Array, input_order: Array | None
    ) -> None:
        #: The number of vertices on each side: one number, or two for a bipartite graph.
        self.sizes = sizes
        #: Adjacency lists, as `from_adjacency` takes them.
        self.offsets, self.targets = offsets, targets
        # For each stored edge, its place in the caller's arrays.
        self._input_order = input_order

    @property
    def bipartite(self) -> bool:
        return len(self.sizes) == 2

    @functools.cached_property
    def _locality(self) -> Locality:
        return find_locality(self.offsets, self.targets, self.sizes)

    def __repr__(self) -> str:
        return f"Graph({' + '.join(map(str, self.sizes))} vertices, {len(self.targets)} edges)"


def check_offsets(offsets: Array, entries: int) -> None:
    """Refuse offsets that do not cut `entries` items into consecutive lists."""
    ends_fit = len(offsets) and offsets[0] == 0 and offsets[-1] == entries
    if not ends_fit or (offsets[1:] < offsets[:-1]).any():
        raise InputError(f"offsets must rise from 0 to the number of entries, {entries}")


def _indices(values: ArrayLike, name: str) -> Array:
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a vector of integers")
    if array.size > INDEX_LIMIT:
        raise InputError(f"a graph holds at most {INDEX_LIMIT:,} edges")
    if array.size and not 0 <= array.min() <= array.max() <= INDEX_LIMIT:
        raise InputError(f"{name} must lie between 0 and {INDEX_LIMIT:,}")
    return np.ascontiguousarray(array, np.int32)


def _sizes(vertices: int | tuple[int, int]) -> tuple[int, ...]:
    sizes = tuple(map(operator.index, vertices if isinstance(vertices, tuple) else (vertices,)))
    if len(sizes) not in (1, 2) or not all(0 <= size <= INDEX_LIMIT for size in sizes):
        raise InputError(f"a graph has one or two sides of at most {INDEX_LIMIT:,} vertices")
    return sizes


def _check_range(indices: Array, size: int, name: str) -> None:
    if indices.max(initial=-1) >= size:
        raise InputError(f"{name} {indices.max()} is not one of the {size} vertices")
