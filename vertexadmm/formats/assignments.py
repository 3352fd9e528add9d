"""A partition as a table under the graph's own ids: `id, part`, or `source, target, part`."""

from pathlib import Path

import numpy as np
import polars as pl

from ..arrays import Array, first_true, inverse
from ..errors import InputError
from ..graph import Graph
from ..graph.hypergraph import Hypergraph
from ..graph.vertex_ids import VertexIds, join_sides
from .tables.fields import LINE, parse_fields


def vertex_assignment(graph: Graph, homes: Array) -> pl.DataFrame:
    return pl.DataFrame({"id": _vertex_ids(graph).series(), "part": homes})


def edge_assignment(graph: Graph, edge_parts: Array) -> pl.DataFrame:
    """In the input's order. Undirected edges have one row each, unless the parts split some."""
    sources, targets = graph.edge_ends()
    by_row = edge_parts if graph._input_order is None else edge_parts[inverse(graph._input_order)]
    table = pl.DataFrame(
        {
            "source": graph._ids[0].series().gather(sources),
            "target": graph._ids[-1].series().gather(targets),
            "part": by_row,
        }
    )
    given = _given_rows(graph, sources, targets)
    are_whole = np.array_equal(_with_reverses(by_row[:given], sources, targets), by_row)
    return table.head(given) if are_whole else table


def vertex_parts_in(table: pl.DataFrame, graph: Graph, path: Path) -> Array:
    """`table` has the columns "0" and "part", and must name every vertex once."""
    ids = _vertex_ids(graph)
    numbers = _numbers(table, "0", ids, path)
    if (row := first_true(~pl.Series(numbers).is_first_distinct())) is not None:
        raise InputError(f"vertex {table['0'][row]!r} is listed twice", path, table[LINE][row])
    if (missing := first_true(np.bincount(numbers, minlength=len(ids)) == 0)) is not None:
        raise InputError(f"it gives no part for vertex {str(ids.array[missing])!r}", path)
    homes: Array = table["part"].to_numpy()[inverse(numbers)]
    return homes


def edge_parts_in(table: pl.DataFrame, graph: Graph, path: Path) -> Array:
    """`table` has the columns "0", "1" and "part". Repeated edges are matched in their order."""
    sources, targets = graph.edge_ends()
    is_one_way = len(table) == len(sources)
    count = len(sources) if is_one_way else _given_rows(graph, sources, targets)

    def keyed(one: Array, other: Array) -> pl.DataFrame:
        if graph.undirected and not is_one_way:
            one, other = np.minimum(one, other), np.maximum(one, other)
        keys = pl.DataFrame({"ends": one.astype(np.int64) << 32 | other})
        return keys.with_columns(repeat=pl.int_range(pl.len()).over("ends")).with_row_index()

    ends = (_numbers(table, c, graph._ids[side], path) for c, side in (("0", 0), ("1", -1)))
    edges = keyed(sources[:count], targets[:count])
    matched = keyed(*ends).join(edges, ["ends", "repeat"], "left", maintain_order="left")
    if (row := first_true(matched["index_right"].is_null())) is not None:
        edge = f"edge from {table['0'][row]!r} to {table['1'][row]!r}"
        cause = f"the graph has no {'further ' * (matched['repeat'][row] > 0)}{edge}"
        raise InputError(cause, path, table[LINE][row])
    rows = matched["index_right"].to_numpy()
    if (missing := first_true(np.bincount(rows, minlength=count) == 0)) is not None:
        source, target = (
            graph._ids[0].array[sources[missing]],
            graph._ids[-1].array[targets[missing]],
        )
        raise InputError(
            f"it gives no part for the edge from {str(source)!r} to {str(target)!r}", path
        )
    by_row: Array = table["part"].to_numpy()[inverse(rows)]
    if count < len(sources):
        by_row = _with_reverses(by_row, sources, targets)
    return by_row if graph._input_order is None else by_row[graph._input_order]


def _vertex_ids(graph: Graph) -> VertexIds:
    is_one_side = isinstance(graph, Hypergraph) or not graph.bipartite
    return graph._ids[0] if is_one_side else join_sides(*graph._ids)


def _given_rows(graph: Graph, sources: Array, targets: Array) -> int:
    """How many rows of the edge list come before the reverses."""
    return int(np.count_nonzero(sources <= targets)) if graph.undirected else len(sources)


def _with_reverses(values: Array, sources: Array, targets: Array) -> Array:
    return np.append(values, values[(sources != targets)[: len(values)]])


def _numbers(table: pl.DataFrame, column: str, ids: VertexIds, path: Path) -> Array:
    known = ids.series()
    names = parse_fields(table[column], "text" if known.dtype == pl.String else "integer")
    places = pl.Series(np.arange(len(known), dtype=np.int32))
    numbers = names.replace_strict(known, places, default=None, return_dtype=pl.Int32)
    if numbers.has_nulls() and known.dtype == pl.String:
        # In a CSV file we write @ann as '@ann, so that a spreadsheet does not run it.
        bare = names.str.replace(r"^'(\s*[=+\-@])", "$1")
        numbers = numbers.fill_null(bare.replace_strict(known, places, default=None))
    if (row := first_true(numbers.is_null())) is not None:
        name = table[column][row][:60]
        raise InputError(
            f"the graph has no vertex {name!r}{ids.hint(name)}", path, table[LINE][row]
        )
    return numbers.to_numpy()
