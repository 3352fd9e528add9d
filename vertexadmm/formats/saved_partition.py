"""Partitions on disk. Every later release must read what this one writes.

There are two forms, both described in docs/partitioners.md: our own, which is tied to its graph by
a fingerprint, and the plain list of hMETIS, which has a part number on each line.
"""

import hashlib
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..graph import Graph
from .text import read_bytes, to_utf8

_MAGIC = b"vertexadmm partition\n"
_VERSION = 1
_CHECKSUM_BYTES = 32
_PART = np.dtype("<u2")


@dataclass(frozen=True)
class SavedPartition:
    """A partitioner with one answer."""

    path: Path
    parts: int

    def __call__(self, graph: Graph, parts: int) -> Array:
        raise NotImplementedError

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
        size = len(graph.targets) * _PART.itemsize
        try:
            edge_parts = zlib.decompressobj().decompress(placement["edge_parts"], size + 1)
        except zlib.error:
            raise _damaged(self.path) from None
        if len(edge_parts) != size:
            raise _damaged(self.path)
        return np.frombuffer(edge_parts, _PART).copy()


@dataclass(frozen=True)
class _PartList(SavedPartition):
    homes: Array

    def __call__(self, graph: Graph, parts: int) -> Array:
        if len(self.homes) != graph.sizes[0]:
            kind = "subproblems or left vertices" if graph.bipartite else "vertices"
            cause = f"it lists {len(self.homes):,} parts, for {graph.sizes[0]:,} {kind}"
            raise InputError(f"this partition is of another graph: {cause}", self.path)
        if parts < self.parts:  # the list does not show that its last parts are empty
            raise self._wrong_count(parts)
        return np.repeat(self.homes, np.diff(graph.offsets))


def encode_partition(parts: int, placements: list[tuple[Graph, Array]]) -> bytes:
    """`placements` are the forms in which a program may meet the graph, with their edges' parts."""
    records = [
        {
            "fingerprint": _fingerprint(graph),
            "sizes": graph.sizes,
            "edges": len(graph.targets),
            "edge_parts": zlib.compress(edge_parts.astype(_PART).tobytes(), 1),
        }
        for graph, edge_parts in placements
    ]
    body: bytes = msgpack.packb({"version": _VERSION, "parts": parts, "placements": records})
    return _MAGIC + hashlib.sha256(body).digest() + body


def encode_part_list(homes: Array) -> bytes:
    import polars as pl

    return pl.DataFrame({"part": homes}).write_csv(include_header=False).encode()


def read_partition(path: Path) -> SavedPartition:
    content = read_bytes(path)
    if not content.startswith(_MAGIC):
        return _read_part_list(content, path)
    start = len(_MAGIC) + _CHECKSUM_BYTES
    if hashlib.sha256(content[start:]).digest() != content[len(_MAGIC) : start]:
        raise _damaged(path)
    try:
        record = msgpack.unpackb(content[start:])
    except ValueError:
        raise _damaged(path) from None
    match record:
        case {"version": int(version)} if version > _VERSION:
            cause = f"this partition has format {version}, which needs a newer vertexadmm"
            raise InputError(cause, path)
        case {"version": 1, "parts": int(parts), "placements": [_, *_] as placements}:
            if parts > 0 and all(map(_is_placement, placements)):
                return _Placements(path, parts, list(placements))
    raise _damaged(path)


def _is_placement(record: object) -> bool:
    match record:
        case {
            "fingerprint": bytes(),
            "sizes": [int()] | [int(), int()],
            "edges": int(),
            "edge_parts": bytes(),
        }:
            return True
    return False


def _read_part_list(content: bytes, path: Path) -> _PartList:
    from .fields import LINE, Text, convert
    from .graphs.records import SKIPPED

    lines = Text(path, to_utf8(content, path)).lines(SKIPPED)
    homes = convert(lines["text"], "integer")
    valid = homes.is_between(0, np.iinfo(_PART).max - 1).fill_null(False)
    for row in (~valid).arg_true().head(1):
        cause = f"not a saved partition: expected a part number, found {lines['text'][row][:60]!r}"
        raise InputError(cause, path, lines[LINE][row])
    numbers = homes.to_numpy().astype(np.uint16)
    return _PartList(path, int(numbers.max(initial=0)) + 1, numbers)


def _fingerprint(graph: Graph) -> bytes:
    digest = hashlib.sha256(np.array([len(graph.sizes), *graph.sizes], "<i8").tobytes())
    for array in (graph.offsets, graph.targets):
        digest.update(np.ascontiguousarray(array, "<i4").data)
    return digest.digest()


def _describe(sizes: tuple[int, ...], edges: int) -> str:
    return f"{' + '.join(f'{size:,}' for size in sizes)} vertices and {edges:,} edges"


def _damaged(path: Path) -> InputError:
    return InputError("this saved partition is damaged or cut short", path)
