"""Partitions on disk. Every later release must read what this one writes.

There are three forms, described in docs/stored-files.md: our own, which is tied to its graph by a
fingerprint; the plain list of METIS, hMETIS and KaHyPar, which has a part number on each line; and
the tables of `assignments`.
"""

import hashlib
import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, first_true
from ..errors import InputError
from ..graph import Graph
from ..graph.hypergraph import Hypergraph
from ..limits import INDEX_LIMIT, MAX_PARTS
from .container import Stored, dump, magic
from .text import read_bytes, to_utf8

if TYPE_CHECKING:
    import polars as pl

_PART = np.dtype("<u2")


@dataclass(frozen=True)
class SavedPartition:
    """A partitioner with one answer."""

    path: Path
    parts: int

    #: Whether it gives vertices their parts. Each edge is then in the part of its source.
    is_by_vertex = False

    def __call__(self, graph: Graph, parts: int) -> Array:
        homes = self.vertex_parts(graph, parts)
        assert homes is not None
        return np.repeat(homes[: graph.sizes[0]], np.diff(graph.offsets))

    def vertex_parts(self, graph: Graph, parts: int) -> Array | None:
        """Those of the left side, or of all vertices. None unless `is_by_vertex`."""
        return None

    def _check_room(self, parts: int) -> None:
        """Text does not show that its last parts are empty, so more than it names are allowed."""
        if parts < self.parts:
            raise self._wrong_count(parts)

    def _wrong_count(self, parts: int) -> InputError:
        return InputError(f"this partition has {self.parts} parts, not {parts}", self.path)


@dataclass(frozen=True)
class _Placements(SavedPartition):
    placements: list[dict[str, Any]]

    def __call__(self, graph: Graph, parts: int) -> Array:
        wanted = _fingerprint(graph)
        placement = next((p for p in self.placements if p["fingerprint"] == wanted), None)
        if placement is None:
            saved = _describe(self.placements[0]["sizes"], self.placements[0]["edges"])
            given = _describe(graph.sizes, len(graph.targets))
            contrast = "as many, but other edges" if saved == given else given
            cause = f"this partition is of another graph: that had {saved}, this has {contrast}"
            raise InputError(cause, self.path)
        if parts != self.parts:
            raise self._wrong_count(parts)
        edge_parts: Array = placement["edge_parts"].astype(_PART)
        return edge_parts


@dataclass(frozen=True)
class _PartList(SavedPartition):
    homes: Array
    is_by_vertex = True

    def vertex_parts(self, graph: Graph, parts: int) -> Array:
        both_sides = graph.sizes[0] if isinstance(graph, Hypergraph) else sum(graph.sizes)
        if len(self.homes) not in (graph.sizes[0], both_sides):
            kind = "subproblems or left vertices" if graph.bipartite else "vertices"
            cause = f"it lists {len(self.homes):,} parts, for {graph.sizes[0]:,} {kind}"
            raise InputError(f"this partition is of another graph: {cause}", self.path)
        self._check_room(parts)
        return self.homes


@dataclass(frozen=True, eq=False)
class _VertexTable(SavedPartition):
    table: "pl.DataFrame"
    is_by_vertex = True

    def vertex_parts(self, graph: Graph, parts: int) -> Array:
        from .assignments import vertex_parts_in

        self._check_room(parts)
        return vertex_parts_in(self.table, graph, self.path)


@dataclass(frozen=True, eq=False)
class _EdgeTable(SavedPartition):
    table: "pl.DataFrame"

    def __call__(self, graph: Graph, parts: int) -> Array:
        from .assignments import edge_parts_in

        self._check_room(parts)
        return edge_parts_in(self.table, graph, self.path)


def encode_partition(parts: int, placements: list[tuple[Graph, Array]]) -> bytes:
    """`placements` are the forms in which a program may meet the graph, with their edges' parts."""
    records = [
        {"fingerprint": _fingerprint(graph), "sizes": graph.sizes, "edges": len(graph.targets)}
        for graph, _ in placements
    ]
    dtype = np.uint8 if parts <= 256 else _PART
    arrays = {f"edge parts {k}": placed.astype(dtype) for k, (_, placed) in enumerate(placements)}
    dump(file := io.BytesIO(), "partition", {"parts": parts, "placements": records}, arrays)
    return file.getvalue()


def encode_part_list(homes: Array) -> bytes:
    import polars as pl

    return pl.DataFrame({"part": homes}).write_csv(include_header=False).encode()


def read_partition(path: Path) -> SavedPartition:
    content = read_bytes(path)
    if not content.startswith(magic("partition")):
        return _read_text(content, path)
    with Stored(path, "partition", io.BytesIO(content)) as stored:
        parts, placements = stored.header["parts"], stored.header["placements"]
        stored.require(isinstance(parts, int) and parts > 0 and placements)
        for place, placement in enumerate(placements):
            stored.require(_is_placement(placement))
            if stored.header["version"] == 1:
                placement["edge_parts"] = _inflated(placement, stored)
            else:
                placement["edge_parts"] = stored.array(f"edge parts {place}")
            stored.require(placement["edge_parts"].shape == (placement["edges"],))
        return _Placements(path, parts, placements)


def _is_placement(record: object) -> bool:
    match record:
        case {"fingerprint": bytes(), "sizes": [int()] | [int(), int()], "edges": int(edges)}:
            return 0 <= edges <= INDEX_LIMIT
    return False


def _inflated(placement: dict[str, Any], stored: Stored) -> Array:
    """Format 1 has the parts in its header, compressed."""
    size = placement["edges"] * _PART.itemsize
    try:
        return np.frombuffer(
            zlib.decompressobj().decompress(placement["edge_parts"], size + 1), _PART
        )
    except zlib.error:
        raise stored.damaged() from None


def _read_text(content: bytes, path: Path) -> SavedPartition:
    """The last column has the parts. Before it there may be a vertex, or the ends of an edge."""
    import polars as pl

    from .tables.fields import LINE, Text, parse_fields, spread
    from .tables.layout import MARKED, Prior, detect_layout, is_number

    class EndsInPart(Prior):
        header_advice = "if it is a row, it has no part"

        def is_row(self, cells: Sequence[str], width: int) -> bool | None:
            return True if is_number(cells[-1]) or is_number(cells[0]) else None

        def is_header(self, cells: Sequence[str]) -> bool:
            return cells[-1].lower() in ("part", "partition", "block")

    text = Text(path, to_utf8(content, path))
    layout = detect_layout(text, prior := EndsInPart())
    rows = layout.body(text).split_lines(layout.separator, prior.comments)
    width, cells = min(max(layout.width(), 1), 3), pl.col("fields").list
    # An id may start like a comment, as #tag does.
    is_row = (cells.len() == width) & cells.last().str.contains(r"^[0-9]+$")
    rows = rows.filter(is_row | ~pl.col("text").str.contains(MARKED))
    expected = ("a part number", "a vertex and its part", "two vertices and a part")[width - 1]
    table = spread(rows, width, path, f"{expected} on each line of a saved partition", " columns")
    fields = table[str(width - 1)]
    numbers = parse_fields(fields, "number")  # numpy.savetxt writes 1 as 1.000e+00
    is_part = numbers.is_between(0, MAX_PARTS - 1) & (numbers % 1 == 0)
    if (row := first_true(~is_part.fill_null(False))) is not None:
        cause = f"not a saved partition: expected a part number, found {fields[row][:60]!r}"
        raise InputError(cause, path, table[LINE][row])
    homes = numbers.to_numpy().astype(np.uint16)
    parts = int(homes.max(initial=0)) + 1
    if width == 1:
        return _PartList(path, parts, homes)
    kind = _VertexTable if width == 2 else _EdgeTable
    return kind(path, parts, table.with_columns(part=homes))


def _fingerprint(graph: Graph) -> bytes:
    digest = hashlib.sha256(np.array([len(graph.sizes), *graph.sizes], "<i8").tobytes())
    for array in (graph.offsets, graph.targets):
        digest.update(np.ascontiguousarray(array, "<i4").data)
    return digest.digest()


def _describe(sizes: tuple[int, ...], edges: int) -> str:
    return f"{' + '.join(f'{size:,}' for size in sizes)} vertices and {edges:,} edges"
