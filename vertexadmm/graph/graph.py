"""The graphs that programs run on."""

import copy
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..limits import INDEX_LIMIT, check_size
from . import operations
from .adjacency import count_ends, edge_rows, group_edges
from .checksums import checksum, is_symmetric
from .locality import Locality, find_locality
from .operations import Merges
from .vertex_ids import VertexIds, join_sides

if TYPE_CHECKING:
    import polars as pl

Side = Literal["left", "right"]
Piece = TypeVar("Piece")


class Graph:
    """A directed graph on vertices 0, 1, 2, ... Loops and repeated edges are kept.

    A run keeps what it has prepared with the graph, so that the next one starts at once.
    For vertices with ids of their own, see `read_graph` and the `from_` methods.

    Args:
        sources: The number of each edge's source.
        targets: The number of each edge's target.
        vertices: How many there are. A pair `(left, right)` makes the graph bipartite: each side is
            numbered from 0, and each edge is stored once, from left to right.
        weights: A number for each edge.
        undirected: Append the reverse of every edge but the loops to the edge list.
    """

    def __init__(
        self,
        sources: ArrayLike,
        targets: ArrayLike,
        vertices: int | tuple[int, int] | None = None,
        *,
        weights: ArrayLike | None = None,
        undirected: bool = False,
    ) -> None:
        data = {} if weights is None else {"weight": weights}
        self._build(sources, targets, vertices, data, undirected)

    @classmethod
    def _with_ids(
        cls,
        sources: ArrayLike,
        targets: ArrayLike,
        ids: tuple[VertexIds, ...],
        data: Mapping[str, ArrayLike],
        undirected: bool,
        vertex_data: dict[str, Array] | None = None,
    ) -> "Graph":
        """Make a graph from vertex numbers and, for each side, the ids that they stand for."""
        graph = cls.__new__(cls)
        graph._build(sources, targets, tuple(map(len, ids)), data, undirected)
        graph._ids, graph.vertex_data = ids, vertex_data or {}
        return graph

    def _build(
        self,
        sources: ArrayLike,
        targets: ArrayLike,
        vertices: int | tuple[int, ...] | None,
        data: Mapping[str, ArrayLike],
        undirected: bool,
    ) -> None:
        sources, targets = _indices(sources, "sources"), _indices(targets, "targets")
        if len(sources) != len(targets):
            raise InputError(f"{len(sources)} sources do not pair up with {len(targets)} targets")
        if vertices is None:
            vertices = int(max(sources.max(initial=-1), targets.max(initial=-1))) + 1
        sizes = _sizes(vertices)
        _check_range(sources, sizes[0], "source")
        _check_range(targets, sizes[-1], "target")
        columns = {name: _edge_column(name, values, len(sources)) for name, values in data.items()}
        undirected = undirected and len(sizes) == 1
        check_size(sizes, len(sources) * (2 if undirected else 1))
        pieces = [(sources, targets)]
        if undirected:
            is_loop = sources == targets
            proper = ~is_loop if is_loop.any() else slice(None)
            pieces.append((targets[proper], sources[proper]))
            columns = {name: np.concatenate([c, c[proper]]) for name, c in columns.items()}
        offsets, lists, rows = group_edges(pieces, sizes[0])
        self._store(sizes, offsets, lists[: len(rows)], rows, undirected)
        self.edge_data.update(columns)

    @classmethod
    def from_adjacency(
        cls, offsets: ArrayLike, targets: ArrayLike, right: int | None = None
    ) -> "Graph":
        """Make a graph in which `v` points to `targets[offsets[v]:offsets[v + 1]]`.

        Arrays of int32 are not copied, and must not change afterwards.

        Args:
            offsets: Where each vertex's list starts, and then where the last one ends.
            targets: The lists, end to end.
            right: The number of right vertices, which makes the graph bipartite.
        """
        offsets, targets = _indices(offsets, "offsets"), _indices(targets, "targets")
        check_offsets(offsets, len(targets))
        sizes = _sizes(len(offsets) - 1 if right is None else (len(offsets) - 1, right))
        _check_range(targets, sizes[-1], "target")
        graph = cls.__new__(cls)
        graph._store(sizes, offsets, targets, None)
        return graph

    @staticmethod
    def from_edges(
        sources: Iterable[Hashable],
        targets: Iterable[Hashable],
        *,
        weights: ArrayLike | None = None,
        vertices: Any = None,
        undirected: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """Make a graph from the ids at the two ends of each edge.

        Args:
            sources: The id of each edge's source.
            targets: The id of each edge's target.
            weights: A number for each edge.
            vertices: Ids that may have no edge. For a bipartite graph, a pair of lists.
            undirected: Every edge runs both ways.
            bipartite: Sources and targets are two separate sets of vertices.
        """
        from .conversions import from_edges

        data = {} if weights is None else {"weight": weights}
        return Graph._with_ids(*from_edges(sources, targets, data, vertices, undirected, bipartite))

    @staticmethod
    def from_numpy(
        array: ArrayLike,
        *,
        adjacency: bool = False,
        undirected: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """Make a graph from rows of source, target and, optionally, weight.

        Args:
            array: The rows.
            adjacency: The array is instead a matrix whose nonzero entries are the edges.
            undirected: Every edge runs both ways.
            bipartite: Sources and targets are two separate sets of vertices.
        """
        from .conversions import from_numpy

        return Graph._with_ids(*from_numpy(np.asarray(array), adjacency, undirected, bipartite))

    @staticmethod
    def from_scipy(matrix: Any, *, undirected: bool = False, bipartite: bool = False) -> "Graph":
        """Make an edge from row to column for each stored entry of a sparse matrix.

        Args:
            matrix: A scipy sparse matrix or array. A rectangular one is bipartite.
            undirected: Every edge runs both ways, and equal mirror entries are one edge.
            bipartite: Rows and columns are two separate sets of vertices.
        """
        from .conversions import from_scipy

        return Graph._with_ids(*from_scipy(matrix, undirected, bipartite))

    @staticmethod
    def from_igraph(graph: Any, *, weight: str | None = None) -> "Graph":
        """Convert an igraph graph. The ids are its `name` attribute, or else its indices.

        Args:
            graph: The graph. Its numeric attributes become columns.
            weight: The edge attribute with the weights, if that is not "weight".
        """
        from .conversions import from_igraph

        return Graph._with_ids(*from_igraph(graph, weight))

    @staticmethod
    def from_networkx(graph: Any, *, weight: str | None = None) -> "Graph":
        """Convert a NetworkX graph of any class. The ids are its nodes.

        Args:
            graph: The graph. Its numeric attributes become columns.
            weight: The edge attribute with the weights, if that is not "weight".
        """
        from .conversions import from_networkx

        return Graph._with_ids(*from_networkx(graph, weight))

    @staticmethod
    def from_frame(
        frame: Any,
        *,
        source: Hashable | None = None,
        target: Hashable | None = None,
        weight: Hashable | None = None,
        vertices: Any = None,
        undirected: bool = False,
        bipartite: bool = False,
    ) -> "Graph":
        """Make an edge from each row of a pandas or polars frame.

        Columns that are not named here are chosen as for a file with a header.

        Args:
            frame: The table.
            source: The column of the sources.
            target: The column of the targets.
            weight: The column of the weights.
            vertices: Ids that may have no edge.
            undirected: Every edge runs both ways.
            bipartite: Sources and targets are two separate sets of vertices.
        """
        from .conversions import from_frame

        return Graph._with_ids(
            *from_frame(frame, source, target, weight, vertices, undirected, bipartite)
        )

    def _store(
        self,
        sizes: tuple[int, ...],
        offsets: Array,
        targets: Array,
        input_order: Array | None,
        undirected: bool = False,
    ) -> None:
        #: The number of vertices on each side: one number, or two for a bipartite graph.
        self.sizes = sizes
        #: Adjacency lists, as `from_adjacency` takes them.
        self.offsets, self.targets = offsets, targets
        #: Whether the edge list ends with the reverses of the edges that were given.
        self.undirected = undirected
        #: Numeric columns with a value for each row of the edge list. Weights are under "weight".
        self.edge_data: dict[str, Array] = {}
        #: Numeric columns with a value for each vertex.
        self.vertex_data: dict[str, Array] = {}
        # For each stored edge, its row in the edge list; None if they are in the same order.
        self._input_order = input_order
        self._ids = tuple(VertexIds(range(size)) for size in sizes)
        # What runs have prepared: by name, what it was made for, and the piece itself.
        self._pieces: dict[object, tuple[object, Any]] = {}

    def release(self) -> None:
        """Free the orders, transposes and shards that runs have prepared and kept with the graph.

        A later run makes them again. So it does by itself if the edges or weights have changed.
        """
        self._pieces = {}

    @property
    def bipartite(self) -> bool:
        """Whether the graph has a left and a right side."""
        return len(self.sizes) == 2

    def ids(self, side: Side | None = None) -> Array:
        """The user's ids in vertex order. A bipartite graph needs the `side`."""
        return self._ids[self._space(side)].array

    def numbers(self, ids: Iterable[Hashable], side: Side | None = None) -> Array:
        """The vertex numbers of `ids`, on `side`. The text "30" also finds the integer 30."""
        return self._ids[self._space(side)].numbers(ids)

    def edge_ends(self) -> tuple[Array, Array]:
        """The source and target numbers of the edge list, whose rows `edge_data` follows."""
        if self._input_order is not None:
            return edge_rows(self.offsets, self.targets, self._input_order)
        sources = np.repeat(np.arange(self.sizes[0], dtype=np.int32), np.diff(self.offsets))
        return sources, self.targets.copy()

    def as_general(self) -> "Graph":
        """A bipartite graph as an undirected one, left vertices first. Any other as it is.

        If the sides share an id, every id becomes `left:ID` or `right:ID`.
        """
        if not self.bipartite:
            return self
        check_size((sum(self.sizes),), 2 * len(self.targets))
        sources, targets = self.edge_ends()
        ids = (join_sides(*self._ids),)
        return Graph._with_ids(sources, targets + self.sizes[0], ids, self.edge_data, True)

    def subgraph(self, vertices: Any = None, edges: ArrayLike | None = None) -> "Graph":
        """The chosen vertices, and the chosen edges among them, with their ids and columns.

        Args:
            vertices: Ids, or a mask in the order of `ids()`; by default, all. For a bipartite
                graph, a tuple with one such choice for each side.
            edges: A mask in the order of the edge list; by default, all. An undirected edge stays
                if either of its directions is chosen.
        """
        return Graph._with_ids(*operations.subgraph(self, vertices, edges))

    def reverse(self) -> "Graph":
        """The graph with every edge turned round. The sides of a bipartite one change places."""
        return Graph._with_ids(*operations.reverse(self))

    def simplify(self, merge: Merges = "sum", keep_loops: bool = False) -> "Graph":
        """The graph with repeated edges merged and without loops. Its edges are sorted.

        Args:
            merge: "sum", "min", "max", "mean" or "first", for the columns of repeated edges. A dict
                gives one by column, and the columns that it leaves out are summed.
            keep_loops: Keep a vertex's loops, merged into one.
        """
        return Graph._with_ids(*operations.simplify(operations.edge_list(self), merge, keep_loops))

    def contract(self, labels: Any, merge: Merges = "sum", simplify: bool = False) -> "Graph":
        """Make one vertex of all that share a label, with that label for its id.

        Every edge is kept, so that those within a group become loops. `simplify` merges them.

        Args:
            labels: One for each vertex: in the order of `ids()`, or in a dict or Series by id.
            merge: As for `simplify`, for the vertex columns.
            simplify: Return what a call of `simplify()` on the result would, but sooner.
        """
        edges = operations.contract(self, labels, merge)
        return Graph._with_ids(*(operations.simplify(edges, "sum", False) if simplify else edges))

    def _id_series(self, space: int) -> "pl.Series":
        return self._ids[space].series()

    def _space(self, side: Side | None) -> int:
        sides = ("left", "right") if self.bipartite else (None,)
        if side in sides:
            return sides.index(side)
        if self.bipartite:
            raise InputError('the graph is bipartite: say which side, "left" or "right"')
        raise InputError("only a bipartite graph has sides")

    def _prepared(self, name: object, make: Callable[[], Piece], made_for: object = ()) -> Piece:
        """What `make` returns, kept until it is asked for with another `made_for`."""
        pieces = self._pieces
        if (kept := pieces.get(name)) is None or kept[0] != made_for:
            pieces.pop(name, None)
            kept = pieces[name] = made_for, make()
        piece: Piece = kept[1]
        return piece

    def _forget_if_changed(self) -> None:
        """The arrays are public, and may be the user's own, so only their content can tell."""
        arrays = (self.offsets, self.targets)
        content = (self.sizes, self.undirected, *map(checksum, arrays), *map(id, arrays))
        if self._prepared("content", lambda: content) != content:
            self._pieces = {"content": ((), content)}

    def _general(self) -> "Graph":
        """`as_general`, made once."""
        if not self.bipartite:
            return self
        columns = {name: checksum(column) for name, column in self.edge_data.items()}
        kept = self._prepared("general", self.as_general, columns)
        # A result hands this graph to the user, whose new columns must not reach later runs.
        general = copy.copy(kept)
        general.edge_data, general.vertex_data = dict(kept.edge_data), {}
        general._pieces = kept._pieces
        return general

    def _is_symmetric(self) -> bool:
        return not self.bipartite and self._prepared(
            "symmetric", lambda: is_symmetric(self.offsets, self.targets)
        )

    def _in_degrees(self) -> Array:
        if self._is_symmetric():
            return np.diff(self.offsets)
        return count_ends(self.targets, self.sizes[-1])

    @property
    def _locality(self) -> Locality:
        return self._prepared(
            "locality",
            lambda: find_locality(self.offsets, self.targets, self.sizes, self.undirected),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pieces"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _pieces={})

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


def _edge_column(name: str, values: ArrayLike, edges: int) -> Array:
    column = np.asarray(values)
    if column.shape != (edges,) or column.dtype.kind not in "biuf":
        raise InputError(f"the {name} column must hold one number for each of the {edges} edges")
    if name != "weight":
        return column
    if (missing := np.isnan(column)).any():
        raise InputError(f"the weight of edge {missing.argmax()} is missing or NaN")
    return column.astype(np.float64, copy=False)


def _sizes(vertices: int | tuple[int, ...]) -> tuple[int, ...]:
    sizes = tuple(map(operator.index, vertices if isinstance(vertices, tuple) else (vertices,)))
    if len(sizes) not in (1, 2) or not all(0 <= size <= INDEX_LIMIT for size in sizes):
        raise InputError(f"a graph has one or two sides of at most {INDEX_LIMIT:,} vertices")
    return sizes


def _check_range(indices: Array, size: int, name: str) -> None:
    if indices.max(initial=-1) >= size:
        raise InputError(f"{name} {indices.max()} is not one of the {size} vertices")
