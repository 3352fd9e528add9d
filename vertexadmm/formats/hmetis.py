"""hMETIS: a header, a line for each hyperedge, and perhaps a line for each vertex's weight."""

from pathlib import Path

import numpy as np
import polars as pl

from ..arrays import Array, first_true
from ..errors import InputError
from ..graph.hypergraph import Hypergraph
from ..graph.vertex_ids import VertexIds
from ..limits import MAX_HMETIS_WEIGHT, check_size
from .graphs.records import SKIPPED, check_count, read_counts, words
from .tables.fields import LINE, Text, parse_fields, why_unparsed
from .text import read_utf8

#: For each format code: whether hyperedges have weights, and whether vertices have.
_WEIGHTED = {0: (False, False), 1: (True, False), 10: (False, True), 11: (True, True)}


def read_hmetis(path: Path) -> Hypergraph:
    text = Text(path, read_utf8(path))
    line, header = next(text.scan(SKIPPED), (1, ""))
    fields = words(header)
    form = "HYPEREDGES VERTICES" + (" FORMAT" if len(fields) > 2 else "")
    hyperedges, vertices, code = [*read_counts(fields, form, text, line), 0][:3]
    if code not in _WEIGHTED:
        raise InputError(f"the hMETIS format is 0, 1, 10 or 11, not {code}", path, line)
    check_size((vertices, hyperedges), 0, path, line)
    weighs_hyperedges, weighs_vertices = _WEIGHTED[code]

    expected = hyperedges + vertices * weighs_vertices
    rows = text.from_line(line + 1).lines(skip="^[%#]")
    rows = rows.select(LINE, fields=pl.col("text").str.extract_all(r"\S+"))
    if len(rows) != expected:  # otherwise a blank line is a hyperedge without pins
        rows = rows.filter(pl.col("fields").list.len() > 0)
    things = "lines of hyperedges and vertex weights" if weighs_vertices else "hyperedges"
    check_count(rows[LINE], expected, things, text, line)

    pins = rows.head(hyperedges)
    vertex_weights, hyperedge_weights = np.ones(vertices, np.int64), np.ones(hyperedges, np.int64)
    if weighs_hyperedges:
        hyperedge_weights = _weights(
            pins.with_columns(pl.col("fields").list.head(1)), "hyperedge", path
        )
        pins = pins.with_columns(pl.col("fields").list.slice(1))
    if weighs_vertices:
        vertex_weights = _weights(rows.slice(hyperedges), "vertex", path)
    offsets = np.append(0, pins["fields"].list.len().to_numpy().cumsum(dtype=np.int64))
    members = _integers(pins, "a vertex", 1, vertices, path) - 1
    hypergraph = Hypergraph.from_pins(offsets, members, vertex_weights, hyperedge_weights)
    hypergraph._ids = tuple(VertexIds(range(1, size + 1)) for size in hypergraph.sizes)
    return hypergraph


def _weights(rows: pl.DataFrame, owner: str, path: Path) -> Array:
    if len(offending := rows.filter(pl.col("fields").list.len() != 1)):
        line, fields = offending.row(0)
        raise InputError(f"expected one {owner} weight, found {len(fields)} numbers", path, line)
    return _integers(rows, f"a {owner} weight", 0, MAX_HMETIS_WEIGHT, path)


def _integers(rows: pl.DataFrame, name: str, lowest: int, highest: int, path: Path) -> Array:
    """All the fields of these rows, in order."""
    flat = rows.filter(pl.col("fields").list.len() > 0).explode("fields")
    values = parse_fields(flat["fields"], "integer")
    if (row := first_true(~values.is_between(lowest, highest).fill_null(False))) is not None:
        line, field = flat.row(row)
        cause = f"must be between {lowest} and {highest:,}, not {field}"
        cause = why_unparsed(field, "integer") if values[row] is None else cause
        raise InputError(f"{name} {cause}", path, line)
    return values.to_numpy()
