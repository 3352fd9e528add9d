"""`vertices=` and `--vertices`: a table gives fields their first values, and may add vertices."""

import copy
import logging
from typing import Any

import numpy as np
import polars as pl

from ..arrays import Array, first_true
from ..engine.steps import SIDES, members_of
from ..fields import VertexField
from ..formats.tables.fields import Kind, parse_fields
from ..formats.tables.vertex_columns import VertexColumns, vertex_columns
from ..graph import Graph, operations
from ..graph.conversions import as_integers
from ..graph.vertex_ids import VertexIds
from ..program import Program

_log = logging.getLogger("vertexadmm")


def with_table(program: Program, graph: Graph, source: Any) -> tuple[Program, Graph]:
    """A copy of the program with the table's values, and the graph with the table's vertices."""
    table, headings = _read(program, source)
    if not _is_bipartite(program):
        graph = _with_isolated(graph._general(), table)
    elif not graph.bipartite:
        return program, graph  # which the run refuses
    values = {}
    for name, names in headings.items():
        field = getattr(type(program), name)
        own, other = graph._ids[SIDES[field.side]], graph._ids[SIDES[field.side] - 1]
        rows, cells = _cells(table, names, field)
        if field.holds_vertices:
            cells = _numbers(table, table.columns[names[0]], rows, other)
        values[name] = np.full((len(own), *field.shape), field.initial, field.dtype)
        values[name][_numbers(table, table.ids, rows, own)] = cells
    return _with_values(program, values), graph


def with_table_by_id(program: Program, source: Any) -> Program:
    """The same for shards, whose workers look the ids up. It adds no vertices."""
    table, headings = _read(program, source)
    if not headings:
        raise table.error("shards have their vertices already, and no column here is a field")
    values = {}
    for name, names in headings.items():
        rows, cells = _cells(table, names, getattr(type(program), name))
        values[name] = dict(zip(table.ids[rows], cells, strict=True))
    return _with_values(program, values)


def _read(program: Program, source: Any) -> tuple[VertexColumns, dict[str, list[str]]]:
    """The table, and the headings of each field that it has."""
    kind = type(program)
    wanted = {
        name: ["_".join(map(str, (name, *index))) for index in np.ndindex(field.shape)]
        for name, field in members_of(kind, (VertexField,)).items()
    }
    expected = [heading for names in wanted.values() for heading in names]
    table = vertex_columns(source, expected)
    if table.columns and not table.has_header:
        shown = [heading for name in kind.outputs or wanted for heading in wanted.get(name, ())]
        if len(shown) != len(table.columns):
            raise table.error(
                f"a header must name the columns: id, then any of {_listed(expected)}"
            )
        table = table._replace(columns=dict(zip(shown, table.columns.values(), strict=True)))
    spelling = {heading.casefold(): heading for heading in expected} | {h: h for h in expected}
    columns = {
        spelling.get(n) or spelling.get(n.casefold(), n): c for n, c in table.columns.items()
    }
    table = table._replace(columns=columns)

    found = {name: names for name, names in wanted.items() if columns.keys() & names}
    for name, names in found.items():
        if getattr(kind, name).is_built_in:
            raise table.error(f"{kind.__name__} works out {name}, and takes no first values for it")
        if missing := [heading for heading in names if heading not in columns]:
            raise table.error(f"the field {name} needs the column {missing[0]} too")
        if name in getattr(program, "_first_values", {}) or name in vars(program):
            raise table.error(f"the program has been given {name} already")
    if unused := [name for name in columns if name not in (*expected, "side")]:
        cause = f"{kind.__name__} has no field for {_listed(unused)}"
        if not found and any(not getattr(kind, name).is_built_in for name in wanted):
            raise table.error(f"{cause}; it has {_listed(expected)}")
        _log.warning("%s", table.error(f"{cause}, which is not used"))
    return table, found


def _cells(table: VertexColumns, names: list[str], field: VertexField) -> tuple[Array, Array]:
    """The rows that have a value for a field, and those values. An empty cell has none."""
    kind: Kind = "number" if field.dtype.kind == "f" else "integer"
    columns = [table.columns[n] if field.holds_vertices else table.numbers(n, kind) for n in names]
    empty = np.column_stack([column.is_null().to_numpy() for column in columns])
    if (row := first_true(empty.any(axis=1) != empty.all(axis=1))) is not None:
        raise table.error(f"{names[empty[row].argmax()]} is empty, but the rest of it is not", row)
    rows = np.flatnonzero(~empty[:, 0])
    if field.holds_vertices:
        if field.shape:
            raise table.error(f"{names[0]} is one of several vertices, which a table cannot give")
        return rows, columns[0][rows].to_numpy()
    given = np.column_stack([column[rows].to_numpy() for column in columns])
    cells = given.astype(field.dtype)
    if kind == "integer" and (row := first_true((cells != given).any(axis=1))) is not None:
        raise table.error(f"{names[0]} does not fit in {field.dtype}", int(rows[row]))
    return rows, cells.reshape(-1, *field.shape)


def _like(ids: pl.Series, known: VertexIds) -> Array:
    """Ids as integers, if they all are and the graph's are too."""
    if known.array.dtype != object:
        whole = parse_fields(ids, "integer") if ids.dtype == pl.String else as_integers(ids)
        ids = ids if whole is None or whole.has_nulls() else whole
    return ids.to_numpy()


def _numbers(table: VertexColumns, ids: pl.Series, rows: Array, known: VertexIds) -> Array:
    numbers = known.find(_like(ids[rows], known))
    if (place := first_true(numbers < 0)) is not None:
        raise _stranger(table, ids, int(rows[place]), known)
    return numbers


def _stranger(table: VertexColumns, ids: pl.Series, row: int, known: VertexIds) -> Exception:
    name = str(ids[row])
    return table.error(f"the graph has no vertex {name!r}{known.hint(name)}", row)


def _with_isolated(graph: Graph, table: VertexColumns) -> Graph:
    """An id that is in no edge is a vertex without edges, unless it looks like a mistake."""
    known = graph._ids[0]
    ids = _like(table.ids, known)
    new = np.flatnonzero(known.find(ids) < 0)
    if not len(new):
        return graph
    has_texts = known.array.dtype == object
    is_foreign = len(new) == len(ids) or (ids.dtype == object and not has_texts)
    if len(known) and (is_foreign or known.hint(str(ids[new[0]]))):
        raise _stranger(table, table.ids, int(new[0]), known)
    note = f"{len(new):,} of the ids, such as {str(ids[new[0]])!r}, are vertices without edges"
    _log.warning("%s", table.error(note))
    added = ids[new].astype(str).astype(object) if has_texts else ids[new]
    return Graph._with_ids(*operations.with_isolated(graph, added))


def _is_bipartite(program: Program) -> bool:
    return (program.steps or (program,))[0].side is not None


def _with_values(program: Program, values: dict[str, Any]) -> Program:
    given = copy.copy(program)
    given._first_values = getattr(program, "_first_values", {}) | values
    return given


def _listed(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)
