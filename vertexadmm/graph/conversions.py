"""Graphs from lists, arrays, sparse matrices, data frames, igraph and NetworkX."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..limits import check_size
from .columns import NO_WEIGHT, EdgeColumns, choose_columns, undirected_rows
from .numbering import Ids, number, number_ends
from .reverses import with_reverses, without_mirrors
from .vertex_ids import VertexIds

_EXACT_FLOATS = 2**53


class Parts(NamedTuple):
    """What `Graph._with_ids` takes."""

    sources: ArrayLike
    targets: ArrayLike
    ids: tuple[VertexIds, ...]
    data: Mapping[str, ArrayLike]
    undirected: bool
    vertex_data: dict[str, Array] | None = None


def from_edges(
    sources: Iterable[Hashable],
    targets: Iterable[Hashable],
    data: Mapping[str, ArrayLike],
    vertices: Any,
    undirected: bool,
    bipartite: bool,
) -> Parts:
    if vertices is None:
        vertices = ()
    elif not bipartite:
        vertices = (vertices,)
    elif not isinstance(vertices, tuple | list) or len(vertices) != 2:
        raise InputError("the vertices of a bipartite graph are a pair: left ids and right ids")
    listed = [_ids(side, "vertices") for side in vertices]
    ends = number_ends(
        _ids(sources, "sources"), _ids(targets, "targets"), listed, bipartite=bipartite
    )
    return Parts(*ends, data, undirected)


def from_numpy(array: Array, adjacency: bool, undirected: bool, bipartite: bool) -> Parts:
    if adjacency:
        if array.ndim != 2:
            raise InputError(f"an adjacency matrix has two dimensions, not {array.ndim}")
        rows, columns = np.nonzero(array)
        values = array[rows, columns]
        return _from_entries(rows, columns, values, array.shape, undirected, bipartite)
    if array.shape == (0,):
        array = array.reshape(0, 2)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        cause = f"an edge array has 2 or 3 columns, but this has the shape {array.shape}"
        raise InputError(f"{cause}; for an adjacency matrix, pass adjacency=True")
    data = {}
    if array.shape[1] == 3:
        try:
            data["weight"] = array[:, 2].astype(np.float64)
        except (TypeError, ValueError):
            raise InputError("the third column must hold the weights, as numbers") from None
    return from_edges(array[:, 0], array[:, 1], data, None, undirected, bipartite)


def from_scipy(matrix: Any, undirected: bool, bipartite: bool) -> Parts:
    if not hasattr(matrix, "tocoo") or len(matrix.shape) != 2:
        raise InputError("expected a two-dimensional scipy.sparse matrix")
    entries = matrix.tocoo()
    return _from_entries(
        entries.row, entries.col, entries.data.copy(), matrix.shape, undirected, bipartite
    )


def from_frame(
    frame: Any,
    source: Hashable | None,
    target: Hashable | None,
    weight: Hashable | None,
    vertices: Any,
    undirected: bool,
    bipartite: bool,
) -> Parts:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    labels = list(getattr(frame, "columns", ()))
    if len(labels) < 2 or len(set(labels)) < len(labels):
        raise InputError("expected a data frame with at least two columns, all named differently")
    for label in (source, target, weight):
        if label is not None and label not in labels and (label, weight) != (NO_WEIGHT,) * 2:
            raise InputError(f"no column is named {label!r}; there are {labels}")
    if (source is None) != (target is None):
        raise InputError("name both the source and the target column, or neither")
    numeric = [place for place, label in enumerate(labels) if _is_numeric(frame[label])]
    ends = None if source is None else (str(source), str(target))
    columns = choose_columns(
        list(map(str, labels)), numeric, ends, None if weight is None else str(weight)
    )
    data, both_ways = frame_data(frame, columns)
    sources, targets = (frame[labels[place]] for place in columns.ends)
    parts = from_edges(sources, targets, data, vertices, undirected, bipartite)
    if both_ways is None or undirected or bipartite:
        return parts
    *numbered, data, undirected = with_reverses(
        np.asarray(parts.sources), np.asarray(parts.targets), data, both_ways.to_numpy()
    )
    return Parts(numbered[0], numbered[1], parts.ids, data, undirected)


def frame_data(frame: Any, columns: EdgeColumns) -> tuple[dict[str, Array], pl.Series | None]:
    """A pandas or polars frame's numeric columns, and the rows that it marks as undirected."""
    labels = list(frame.columns)
    data = {str(labels[place]): _numbers(frame[labels[place]]) for place in columns.numeric}
    if columns.weight is None:
        data.pop("weight", None)
    elif columns.weight in columns.numeric:
        data["weight"] = data[str(labels[columns.weight])]
    else:
        raise InputError(f"the weights, in column {labels[columns.weight]!r}, must be numbers")
    if columns.direction is None:
        return data, None
    types = frame[labels[columns.direction]]
    return data, undirected_rows(pl.Series(np.asarray(types, str)))


def from_igraph(graph: Any, weight: str | None) -> Parts:
    sources, targets = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    named = "name" in graph.vs.attributes()
    ids, (places,) = number([_ids(graph.vs["name"] if named else range(graph.vcount()), "names")])
    if len(ids) < graph.vcount():
        repeated = ids.array[np.bincount(places).argmax()]
        raise InputError(f"two vertices share the name {str(repeated)!r}")
    data = _edge_attributes({name: graph.es[name] for name in graph.es.attributes()}, weight)
    attributes = {name: graph.vs[name] for name in graph.vs.attributes() if name != "name"}
    values = _vertex_attributes(attributes, places)
    return Parts(places[sources], places[targets], (ids,), data, not graph.is_directed(), values)


def from_networkx(graph: Any, weight: str | None) -> Parts:
    nodes, edges = list(graph.nodes(data=True)), list(graph.edges(data=True))
    ids, (places,) = number([_ids([node for node, _ in nodes], "nodes")])
    place_of = dict(zip(graph.nodes, places.tolist(), strict=True))
    sources, targets = ([place_of[edge[end]] for edge in edges] for end in (0, 1))
    # NetworkX's own algorithms give an edge without a weight the weight 1.
    attributes = by_name([edge[2] for edge in edges], {weight or "weight": 1})
    data = _edge_attributes(attributes, weight if edges else None)
    values = _vertex_attributes(by_name([node[1] for node in nodes], {}), places)
    return Parts(sources, targets, (ids,), data, not graph.is_directed(), values)


def numbered_ids(values: Any, name: str) -> tuple[VertexIds, Array]:
    """The distinct ids among `values`, and the number of each value."""
    ids, (places,) = number([_ids(values, name)])
    return ids, np.asarray(places, np.int32)


def as_integers(column: pl.Series) -> pl.Series | None:
    """Whole numbers of any type as Int64, if that is exact."""
    if column.dtype.is_float():
        limit = 2**24 if column.dtype == pl.Float32 else _EXACT_FLOATS
        if not ((column == column.floor()) & (column.abs() <= limit)).all():
            return None
    elif not column.dtype.is_integer():
        return None
    integers = column.cast(pl.Int64, strict=False)
    return None if integers.has_nulls() else integers


def _from_entries(
    rows: Array,
    columns: Array,
    values: Array,
    shape: tuple[int, ...],
    undirected: bool,
    bipartite: bool,
) -> Parts:
    if values.dtype.kind not in "biuf":
        raise InputError(f"a matrix of weights must hold real numbers, not {values.dtype}")
    sizes = shape if bipartite or shape[0] != shape[1] else shape[:1]
    check_size(sizes, len(rows))
    data = {"weight": values.astype(np.float64, copy=False)}
    if undirected and len(sizes) == 1:
        rows, columns, data = without_mirrors(rows, columns, data)
    ids = tuple(VertexIds(range(size)) for size in sizes)
    return Parts(rows, columns, ids, data, undirected)


def _ids(values: Any, name: str) -> Ids:
    """Ids in the form that is numbered fastest without changing any of them."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of ids, not {values!r}")
    if getattr(values, "ndim", 1) != 1:
        raise InputError(f"{name} must be a vector of ids")
    if hasattr(values, "isna"):  # pandas
        _refuse_missing(np.asarray(values.isna()), name)
        values = np.asarray(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "iufU":
        values = pl.Series(values)
    if not isinstance(values, pl.Series):
        values = list(values)
        types = set(map(type, values))
        if all(issubclass(kind, str) for kind in types):
            return pl.Series(values, dtype=pl.String)
        integers = all(issubclass(kind, int | np.integer) and kind is not bool for kind in types)
        if integers and -(2**63) <= min(values) <= max(values) < 2**63:
            return pl.Series(np.array(values, np.int64))
        if not all(issubclass(kind, Hashable) for kind in types):
            raise InputError(f"{name} must be hashable ids")
        missing = [item is None or (isinstance(item, float) and item != item) for item in values]
        _refuse_missing(np.array(missing), name)
        return list(values)
    absent = (values.fill_nan(None) if values.dtype.is_float() else values).is_null()
    _refuse_missing(absent.to_numpy(), name)
    if isinstance(values.dtype, pl.String | pl.Categorical | pl.Enum):
        return values.cast(pl.String)
    if (whole := as_integers(values)) is not None:
        return whole
    if values.dtype.is_float():
        raise InputError(f"{name} holds floats that are not exact integers, which cannot be ids")
    return _ids(values.to_list(), name)


def _refuse_missing(missing: Array, name: str) -> None:
    if missing.any():
        raise InputError(f"{name} has no id at position {missing.argmax()}")


def _is_numeric(column: Any) -> bool:
    return (
        column.dtype.is_numeric() if isinstance(column, pl.Series) else column.dtype.kind in "iuf"
    )


def _numbers(column: Any) -> Array:
    """A copy of a frame's numeric column, with NaN for what is missing."""
    if isinstance(column, pl.Series):
        exact = column.dtype.is_integer() and column.dtype != pl.Int128
        return np.array((column if exact else column.cast(pl.Float64)).to_numpy())
    return np.array(
        column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
    )


def by_name(records: list[dict[Any, Any]], defaults: dict[str, int]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {str(n): [record.get(n, defaults.get(n)) for record in records] for n in names}


def numeric_attributes(attributes: dict[str, list[Any]]) -> dict[str, Array]:
    columns = {}
    for name, values in attributes.items():
        if all(issubclass(kind, numbers.Real | None) for kind in set(map(type, values))):
            column = np.array(values)
            columns[name] = column.astype(np.float64) if column.dtype == object else column
    return columns


def _edge_attributes(attributes: dict[str, list[Any]], weight: str | None) -> dict[str, Array]:
    data = numeric_attributes(attributes)
    if weight is None and "weight" not in attributes:
        return data
    if (weight := weight or "weight") not in data:
        raise InputError(f"the edges have no attribute {weight!r} that is always a number")
    return data | {"weight": data[weight]}


def _vertex_attributes(attributes: dict[str, list[Any]], places: Array) -> dict[str, Array]:
    order = np.argsort(places)
    return {name: column[order] for name, column in numeric_attributes(attributes).items()}
