"""A graph and the columns of a result, for pandas, igraph and NetworkX."""

import importlib
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .operations import edge_list

if TYPE_CHECKING:
    import polars as pl

    from .graph import Graph

Columns = dict[str, Array]


class _Lists(NamedTuple):
    """In Python's own types, as both libraries store them."""

    ids: list[Any]
    ends: Array
    directed: bool
    vertices: dict[str, list[Any]]
    edges: dict[str, list[Any]]


def optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(f"this needs {name}; install it with `pip install {name}`") from error


def to_pandas(frame: "pl.DataFrame") -> Any:
    """polars's own conversion needs pyarrow."""
    pandas = optional_module("pandas")

    def converted(column: "pl.Series") -> Any:
        if column.dtype.is_integer() and column.has_nulls():  # floats would round large ids
            return pandas.array(column.to_list(), "Int64")
        return column.to_list() if column.dtype.is_nested() else column.to_numpy()

    return pandas.DataFrame({column.name: converted(column) for column in frame})


def to_igraph(graph: "Graph", sides: list[Columns], edges: Columns) -> Any:
    import igraph

    lists = _as_lists(graph, sides, edges, side_column="type")
    own = {"name_" if name == "name" else name: values for name, values in lists.vertices.items()}
    attributes = {"vertex_attrs": {"name": lists.ids, **own}, "edge_attrs": lists.edges}
    return igraph.Graph(len(lists.ids), lists.ends.tolist(), lists.directed, **attributes)


def to_networkx(graph: "Graph", sides: list[Columns], edges: Columns) -> Any:
    """A multigraph only if some edge repeats."""
    networkx, lists = optional_module("networkx"), _as_lists(graph, sides, edges, "bipartite")
    pairs = lists.ends if lists.directed else np.sort(lists.ends, axis=1)
    has_repeats = len(np.unique(pairs @ [len(lists.ids), 1])) < len(pairs)
    made = getattr(networkx, "Multi" * has_repeats + "Di" * lists.directed + "Graph")()
    made.add_nodes_from(zip(lists.ids, _records(lists.vertices, len(lists.ids)), strict=True))
    sources, targets = ([lists.ids[v] for v in end] for end in lists.ends.T.tolist())
    made.add_edges_from(zip(sources, targets, _records(lists.edges, len(pairs)), strict=True))
    return made


def _as_lists(graph: "Graph", sides: list[Columns], edges: Columns, side_column: str) -> _Lists:
    """A bipartite graph becomes an undirected one. `side_column` is true on its right side."""
    given = edge_list(graph.as_general())
    columns = [given.vertex_data | sides[0], *sides[1:]]
    vertices: dict[str, list[Any]] = {name: [] for own in columns for name in own}
    for own, size in zip(columns, graph.sizes, strict=True):
        for name, values in vertices.items():
            values += own[name].tolist() if name in own else [None] * size
    if graph.bipartite:
        vertices[side_column] = [False] * graph.sizes[0] + [True] * graph.sizes[1]
    count, ends = len(given.sources), np.column_stack([given.sources, given.targets])
    on_edges = {name: values[:count].tolist() for name, values in (given.data | edges).items()}
    return _Lists(given.ids[0].array.tolist(), ends, not given.undirected, vertices, on_edges)


def _records(columns: dict[str, list[Any]], count: int) -> list[dict[str, Any]]:
    return [{name: values[row] for name, values in columns.items()} for row in range(count)]
