"""What the fields hold before the first superstep: from the program, and from the graph."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ProgramError
from ...fields import Side
from ...graph import Graph
from ...graph.keyed import by_id, has_default_index, warn_if_by_position
from ...program import Program
from ..layout import Layout
from ..steps import EDGES

#: Given a side and some ids, returns their vertex numbers.
Numbering = Callable[[int, list[Any]], Array]


def side_name(graph: Graph, space: int) -> Side | None:
    return None if not graph.bipartite else "right" if space else "left"


def first_values(
    program: Program, layout: Layout, graph: Graph, sources: Iterable[Any] | None
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Arrays with an entry for each vertex or edge, and values that are the same for all.

    What `given_field` computes is left out.
    """
    varying: dict[str, Array] = {}
    uniform: dict[str, Any] = {}
    chosen = getattr(program, "_first_values", {})
    measures = {place.lengths for place in layout.places.values()}
    for name, place in sorted(layout.places.items(), key=lambda item: bool(item[1].lengths)):
        if place.combine or place.is_list:
            continue
        if place.is_given and name != "weight":
            if not name.startswith("is_source"):
                continue
            value = _source_mask(place.space, layout, graph, sources)
        else:
            columns = graph.edge_data if place.space == EDGES else graph.vertex_data
            field = layout.fields[name]
            stored_or_initial = (
                field.initial if field.is_built_in else columns.get(name, field.initial)
            )
            value = chosen.get(name, stored_or_initial)
        size = len(graph.targets) if place.space == EDGES else graph.sizes[place.space]
        given = np.asarray(value) if place.lengths else _as_array(value, name, layout, graph, size)
        size = int(varying[place.lengths].sum()) if place.lengths else size
        if given.dtype.kind not in "biuf" or given.shape not in (
            (),
            place.shape,
            (size, *place.shape),
        ):
            wanted = f"one value or {size}" + (f", of shape {place.shape}" if place.shape else "")
            raise ProgramError(f"{name} needs {wanted}, not {given.shape} of {given.dtype}")
        with np.errstate(invalid="ignore"):
            stored = given.astype(place.dtype, copy=False)
        if stored is not given and stored.dtype.kind != "f" and (stored != given).any():
            raise ProgramError(f"{name} holds {place.dtype}, which cannot store the values given")
        if name in measures:
            stored = stored if stored.shape == (size,) else np.broadcast_to(stored, size).copy()
            if (stored < 0).any():
                raise ProgramError(f"{name} holds lengths, which cannot be negative")
        if stored.ndim > len(place.shape):
            varying[name] = np.ascontiguousarray(stored)
        else:
            uniform[name] = stored
    return varying, uniform


def _as_array(value: Any, name: str, layout: Layout, graph: Graph, size: int) -> Array:
    place = layout.places[name]
    if place.space != EDGES and (keyed := by_id(value, name)) is not None:
        numbers, rows = rows_by_id(
            keyed, name, layout, lambda space, ids: graph.numbers(ids, side_name(graph, space))
        )
        return filled(layout, name, size, numbers, rows)
    if place.space != EDGES and has_default_index(value):
        warn_if_by_position(value, name, graph.ids(side_name(graph, place.space)))
    given = np.asarray(value)
    is_one_way = graph.undirected and given.ndim > len(place.shape) and len(given) < size
    if place.space == EDGES and is_one_way:
        sources, targets = (ends[: len(given)] for ends in graph.edge_ends())
        return np.concatenate([given, given[sources != targets]])
    return given


def rows_by_id(
    listed: Mapping[Any, Any], name: str, layout: Layout, numbers_of: Numbering
) -> tuple[Array, Array]:
    """First values given by id, as vertex numbers and a row for each."""
    place = layout.places[name]
    numbers, rows = numbers_of(place.space, list(listed)), np.asarray(list(listed.values()))
    if place.holds_vertices:
        rows = numbers_of(1 - place.space if layout.bipartite else 0, list(listed.values()))
    if rows.dtype.kind not in "biuf" or rows.shape[1:] not in ((), place.shape):
        raise ProgramError(f"{name} needs a value of shape {place.shape} for each id")
    return numbers, rows.reshape(-1, *rows.shape[1:] or [1] * len(place.shape))


def filled(layout: Layout, name: str, size: int, places: Array, rows: Array) -> Array:
    """A field that holds `rows` at `places`, and its `initial` elsewhere."""
    initial = np.asarray(layout.fields[name].initial)
    values = np.full((size, *layout.places[name].shape), initial, np.result_type(rows, initial))
    values[places] = rows
    return values


def counted_edges(name: str, space: int, bipartite: bool, undirected: bool) -> tuple[bool, bool]:
    """Whether the degree of this name counts a vertex's out-edges, and its in-edges."""
    outward = name != "in_degree" and space == 0
    inward = name == "in_degree" or (name == "degree" and (space == 1 or not undirected))
    return outward, inward and space == int(bipartite)


def given_field(name: str, space: int, graph: Graph) -> Array:
    """What the graph tells a program, other than its weights and sources."""
    if space == EDGES:
        rows = np.arange(len(graph.targets), dtype=np.int32)
        loops = np.flatnonzero(np.equal(*graph.edge_ends())) if graph.undirected else None
        return given_edge_field(name, rows, len(rows), loops)
    size = graph.sizes[space]
    if name == "number":
        return np.arange(size, dtype=np.int32)
    degrees = np.zeros(size, np.int32)
    outward, inward = counted_edges(name, space, graph.bipartite, graph.undirected)
    if outward:
        degrees += np.diff(graph.offsets)
    if inward:
        degrees += graph._in_degrees()
    return degrees


def given_edge_field(name: str, rows: Array, edges: int, loops: Array | None) -> Array:
    """`edge_number` or `is_reverse`, for some rows of an edge list.

    For an undirected graph, `loops` has all the rows that are loops, in order. The list ends with
    the reverses of the other rows, and a reverse has the number of its row.
    """
    if loops is None:
        return rows if name == "edge_number" else np.zeros(len(rows), bool)
    reverses = rows - (edges + len(loops)) // 2
    if name == "is_reverse":
        return reverses >= 0
    skipped = np.searchsorted(loops - np.arange(len(loops)), reverses, side="right")
    return np.where(reverses < 0, rows, reverses + skipped).astype(np.int32)


def _source_mask(space: int, layout: Layout, graph: Graph, sources: Iterable[Any] | None) -> Array:
    mask = np.zeros(graph.sizes[space], bool)
    if sources is not None and space == layout.cycle[0].side:
        mask[graph.numbers(list(sources), side_name(graph, space))] = True
    return mask
