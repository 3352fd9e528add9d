"""A folder of shards: an index, and a file for each worker. They fit any program."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from ..arrays import Array, sort_by_key, starts_of, take, take_runs
from ..engine.placement.replicas import master_numbers, mirror_starts
from ..engine.placement.vertex_cut import SideCut, VertexCut
from ..engine.steps import EDGES
from ..errors import InputError
from ..formats.container import Stored, save
from ..formats.output import check_folder, write_folder
from ..graph import Graph
from ..limits import INDEX_LIMIT
from .digests import digest, graph_fingerprint
from .state_arrays import SPACE_NAMES

INDEX = "shards"


class EdgeRows(NamedTuple):
    """Some edges, with their ends as numbers in the whole graph."""

    sources: Array
    targets: Array
    #: Their rows in the edge list.
    numbers: Array
    columns: dict[str, Array]


@dataclass(frozen=True, kw_only=True)
class ShardContents:
    """What shards hold in place of a graph's ids and columns, for the program that made them."""

    #: The program's name, and the numbers that it needs of the whole problem.
    header: dict[str, Any]
    #: Arrays with a value for each vertex of a side, or each edge.
    columns: dict[int, dict[str, Array]]
    #: More arrays for a shard, given its masters on the last side.
    extras: Callable[[Array], Mapping[str, Array]]
    kinds: Array | None = None
    #: The first values of ragged fields, by side: the lengths of the runs, and their items.
    runs: dict[int, dict[str, tuple[Array, Array]]] = field(default_factory=dict)
    #: A graph to store in place of the one that is partitioned. With it comes, for each of its
    #: edges, the edge of that one whose part it takes.
    coarser: tuple[Graph, Array] | None = None


@dataclass(frozen=True, kw_only=True)
class Whole:
    """All that is to be written. Only one part's edges need be in memory at a time."""

    fingerprint: bytes
    undirected: bool
    sides: Sequence[SideCut]
    edges_of: Callable[[int], EdgeRows]
    #: The first side's out-degrees, and the last side's in-degrees.
    degrees: tuple[Array, Array]
    ids: Sequence[Array] = ()
    columns: Mapping[int, Mapping[str, Array]] = field(default_factory=dict)
    model: ShardContents | None = None


class ShardSet:
    """The index of a folder of shards."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not (folder / INDEX).is_file():
            cause = "this is a folder, but not of shards; `vertexadmm partition --shards` makes one"
            raise InputError(cause, folder)
        with Stored(folder / INDEX, "shards") as index:
            header = index.header
            self.fingerprint, self.checksums = bytes(header["fingerprint"]), header["checksums"]
            self.sizes, self.edges = tuple(map(int, header["sizes"])), int(header["edges"])
            self.undirected, self.parts = bool(header["undirected"]), len(self.checksums)
            self.model: dict[str, Any] | None = header["model"]
            self.least_weight: float | None = header["least_weight"]
            #: For each side, a row of `Replicas.mirror_starts` for each part.
            self.starts = [index.array(f"starts side {s}") for s in range(len(self.sizes))]
            index.require(len(self.sizes) in (1, 2) and self.parts)
            for size, starts in zip(self.sizes, self.starts, strict=True):
                index.require(starts.shape == (self.parts, self.parts + 1))
                index.require(starts.dtype == np.int32 and starts[:, 0].sum() == size)
                index.require(starts.min() >= 0 and np.diff(starts).min() >= 0)
                index.require(not np.diff(starts).diagonal().any())

    @property
    def mirrors(self) -> list[int]:
        """How many each side has."""
        return [int((starts[:, -1] - starts[:, 0]).sum()) for starts in self.starts]

    def open(self, part: int, folder: Path) -> Stored:
        """`folder` is this one, by a name that holds on every worker."""
        stored = Stored(folder / shard_name(part), "shard")
        if stored.checksum != self.checksums[part]:
            with stored:
                cause = f"this shard was not made together with the file {INDEX!r} beside it"
                raise InputError(cause, stored.path)
        return stored


def shard_name(part: int) -> str:
    return f"shard-{part:05}"


def id_block(size: int, parts: int) -> int:
    """Each shard has the ids of this many consecutive vertex numbers."""
    return max(-(-size // parts), 1)


def pack_texts(texts: Iterable[object]) -> Array:
    return np.frombuffer(msgpack.packb(list(map(str, texts))), np.uint8)


def unpack_texts(packed: Array) -> list[str]:
    return list(msgpack.unpackb(packed.data))


def check_shard_folder(folder: Path, parts: int, inputs: Iterable[Path]) -> None:
    check_folder(folder, [INDEX, *map(shard_name, range(parts))], inputs)


def from_memory(
    graph: Graph, edge_parts: Array, parts: int, model: ShardContents | None = None
) -> Whole:
    if model and model.coarser:
        graph, edge_parts = model.coarser[0], take(edge_parts, model.coarser[1])
    cut = VertexCut(graph, edge_parts, parts, model.kinds if model else None)
    columns = model.columns if model else {0: graph.vertex_data, EDGES: graph.edge_data}
    order, starts = sort_by_key(edge_parts, parts)
    out_degrees = np.diff(graph.offsets)
    sources = np.repeat(np.arange(graph.sizes[0], dtype=np.int32), out_degrees)

    def edges_of(part: int) -> EdgeRows:
        edges = order[starts[part] : starts[part + 1]]
        rows = edges if graph._input_order is None else take(graph._input_order, edges)
        values = {name: take(column, rows) for name, column in columns[EDGES].items()}
        return EdgeRows(take(sources, edges), take(graph.targets, edges), rows, values)

    fingerprint = graph_fingerprint(graph)
    if model:
        fingerprint = digest(fingerprint, model.header, columns, *filter(None, [model.runs]))
    return Whole(
        fingerprint=fingerprint,
        undirected=graph.undirected,
        sides=cut.sides,
        edges_of=edges_of,
        degrees=(out_degrees, np.bincount(graph.targets, minlength=graph.sizes[-1])),
        ids=() if model else [ids.array for ids in graph._ids],
        columns={space: named for space, named in columns.items() if space != EDGES},
        model=model,
    )


def write_shards(whole: Whole, folder: Path) -> None:
    writer = _Writer(whole)
    files = {shard_name(part): partial(writer.shard, part) for part in range(writer.parts)}
    write_folder(folder, files | {INDEX: writer.index})
    for stale in folder.glob("shard-" + "[0-9]" * 5):
        if stale.name not in files:
            stale.unlink()


class _Writer:
    def __init__(self, whole: Whole) -> None:
        self._whole, self.parts = whole, len(whole.sides[0].mirrors)
        self._starts = [mirror_starts(side) for side in whole.sides]
        self._checksums: list[bytes] = []
        self._edges, self._least_weights = 0, list[float]()

    def shard(self, part: int, path: Path) -> None:
        whole = self._whole
        held = [side.vertices_of(part) for side in whole.sides]
        arrays = self._edge_arrays(whole.edges_of(part), held)
        arrays["out-degrees"] = whole.degrees[0][held[0]].astype(np.int32)
        arrays["in-degrees"] = whole.degrees[1][held[-1]].astype(np.int32)
        for space, side in enumerate(whole.sides):
            where, masters = SPACE_NAMES[space], master_numbers(side, self._starts[space], part)
            arrays[f"numbers {where}"] = held[space].astype(np.int32, copy=False)
            arrays[f"masters {where}"] = masters.astype(np.int32, copy=False)
            for name, column in whole.columns.get(space, {}).items():
                arrays[f"column {where} {name}"] = take(column, held[space])
            for name, (lengths, items) in (
                whole.model.runs.get(space, {}).items() if whole.model else ()
            ):
                arrays[f"column {where} {name}"] = take_runs(items, starts_of(lengths), held[space])
        for space, ids in enumerate(whole.ids):
            block = id_block(len(ids), self.parts)
            own, where = ids[part * block : (part + 1) * block], SPACE_NAMES[space]
            is_text = ids.dtype == object
            arrays[f"{'names' if is_text else 'ids'} {where}"] = pack_texts(own) if is_text else own
        if whole.model:
            arrays |= whole.model.extras(whole.sides[-1].masters_of(part))
        header = {"fingerprint": whole.fingerprint, "part": part}
        self._checksums.append(save(path, "shard", header, arrays))

    def index(self, path: Path) -> None:
        whole = self._whole
        header = {
            "fingerprint": whole.fingerprint,
            "sizes": [len(side.order) for side in whole.sides],
            "edges": self._edges,
            "undirected": whole.undirected,
            "least_weight": min(self._least_weights, default=None),
            "model": whole.model and whole.model.header,
            "checksums": self._checksums,
        }
        arrays = {f"starts side {space}": starts for space, starts in enumerate(self._starts)}
        save(path, "shards", header, arrays)

    def _edge_arrays(self, rows: EdgeRows, held: list[Array]) -> dict[str, Array]:
        if len(rows.numbers) > INDEX_LIMIT:
            raise InputError(f"a shard holds at most {INDEX_LIMIT:,} edges; ask for more parts")
        local = []
        for side, vertices in zip(self._whole.sides, held, strict=True):
            local.append(np.empty(len(side.order), np.int32))
            local[-1][vertices] = np.arange(len(vertices), dtype=np.int32)
        order, offsets = sort_by_key(take(local[0], rows.sources), len(held[0]))
        self._edges += len(order)
        if len(weights := rows.columns.get("weight", ())):
            self._least_weights.append(float(np.min(weights)))
        return {
            "offsets": offsets,
            "targets": take(local[-1], take(rows.targets, order)),
            "numbers edges": take(rows.numbers, order),
            **{f"column edges {n}": take(column, order) for n, column in rows.columns.items()},
        }
