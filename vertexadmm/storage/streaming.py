"""Cut an edge list into shards, with every vertex in memory but never every edge.

The edges pass through files three times: as they were read, numbered, and sorted into parts.
"""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from ..arrays import Array, take
from ..errors import InputError
from ..formats.container import raw_bytes
from ..formats.graphs.edges import Edges
from ..graph.numbering import number
from ..limits import check_size
from .digests import digest
from .shard_files import EdgeRows, Whole
from .streaming_cut import StreamingCut

_ENDS = ("source", "target")


class _Vertices:
    """One side's distinct ids, which `close` numbers as `read_graph` does."""

    def __init__(self) -> None:
        self._seen: list[pl.Series] = []

    def add(self, ids: pl.Series) -> None:
        self._seen.append(ids.unique())
        if sum(map(len, self._seen)) > 2 * len(self._seen[0]):
            self._merge()

    def close(self) -> Array:
        """The ids, in the order of their numbers."""
        self._merge()
        self._ascending = self._seen.pop().sort()
        check_size((len(self._ascending),), 0)
        ids, (self._numbers,) = number([self._ascending], parse=True)
        self._table: tuple[int, Array] | None = None
        if ids.array.dtype != object and len(ids) and self._ascending.dtype == pl.Int64:
            low, high = int(ids.array[0]), int(ids.array[-1])
            if high - low < 4 * len(ids):  # a table is far quicker than a search
                self._table = low, np.zeros(high - low + 1, np.int32)
                self._table[1][ids.array - low] = np.arange(len(ids), dtype=np.int32)
        return ids.array

    def numbers(self, ids: pl.Series) -> Array:
        if self._table:
            return take(self._table[1], ids.to_numpy() - self._table[0])
        places = self._ascending.search_sorted(ids.cast(self._ascending.dtype))
        return take(self._numbers, places.to_numpy().astype(np.int32))

    def _merge(self) -> None:
        dtype = pl.String if any(ids.dtype == pl.String for ids in self._seen) else pl.Int64
        pieces = [pl.Series(dtype=dtype), *(ids.cast(dtype) for ids in self._seen)]
        self._seen = [pl.concat(pieces).unique()]


class EdgeStream:
    """Reads the edges at once. `cut` then places them. `scratch` is a folder for their files."""

    def __init__(
        self, chunks: Iterable[Edges], scratch: Path, *, undirected: bool, bipartite: bool
    ) -> None:
        self._scratch, self._undirected = scratch, undirected and not bipartite
        self._sides = [_Vertices() for _ in range(1 + bipartite)]
        self._chunks, self._dtypes = 0, dict[str, np.dtype[np.generic]]()
        self._rows = 0
        for edges in chunks:
            if len(edges.sources):
                self._take(edges)
        self._ids = [side.close() for side in self._sides]
        self.sizes = tuple(map(len, self._ids))
        #: With the reverses, if the graph is undirected.
        self.edges = self._rows
        self._degrees = np.zeros(self.sizes[0], np.int64), np.zeros(self.sizes[-1], np.int64)
        fields = [(end, np.int32) for end in _ENDS] + [("number", np.int64)]
        self._record = np.dtype([*fields, *((f"column {n}", t) for n, t in self._dtypes.items())])
        self._fingerprint = self._number()

    def cut(self, parts: int, imbalance: float, seed: int) -> tuple[Whole, Array]:
        """All that the shards need, and the number of the input's edges in each."""
        cut = StreamingCut(self._degrees, len(self.sizes) == 2, parts, self._rows, imbalance, seed)
        reverses, loads = self._rows, np.zeros(parts, np.int64)
        for records in self._numbered():
            chosen = cut.place(*(np.ascontiguousarray(records[end]) for end in _ENDS))
            loads += np.bincount(chosen, minlength=parts)
            if self._undirected:  # beside its edge, a reverse costs no copy of a vertex
                proper = records["source"] != records["target"]
                back = records[proper]
                back["source"], back["target"] = back["target"].copy(), back["source"].copy()
                back["number"] = reverses + np.arange(len(back))
                reverses += len(back)
                records, chosen = np.append(records, back), np.append(chosen, chosen[proper])
            counts = np.bincount(chosen, minlength=parts)
            pieces = np.split(records[np.argsort(chosen, kind="stable")], np.cumsum(counts)[:-1])
            for part, piece in enumerate(pieces):
                self._append(f"part-{part}", piece.data)
        whole = Whole(
            fingerprint=self._fingerprint,
            undirected=self._undirected,
            sides=cut.sides(),
            edges_of=self._edges_of,
            degrees=self._degrees,
            ids=self._ids,
        )
        return whole, loads

    def _take(self, edges: Edges) -> None:
        edges.check_weights(nonnegative=False)
        # One piece's ids may fit in 32 bits, and the next one's not.
        ends = [
            e.cast(pl.Int64) if e.dtype == pl.Int32 else e for e in (edges.sources, edges.targets)
        ]
        self._sides[0].add(ends[0])
        self._sides[-1].add(ends[1])
        columns = {"source": ends[0], "target": ends[1]}
        for name, values in edges.data.items():
            if values.dtype.kind not in "biuf":
                raise InputError(f"the {name} column must hold numbers", edges.path)
            self._dtypes[name] = np.result_type(values, self._dtypes.get(name, values.dtype))
            columns[f"column {name}"] = pl.Series(values)
        content = pl.DataFrame(columns).write_ipc(None)
        self._append(f"read-{self._chunks}", content.getbuffer())
        self._chunks += 1
        self._rows += len(edges.sources)

    def _number(self) -> bytes:
        """Turn ids into numbers and count degrees. Return the graph's fingerprint."""
        hashed, start = hashlib.sha256(), 0
        for chunk in range(self._chunks):
            path = self._scratch / f"read-{chunk}"
            table = pl.read_ipc(path.read_bytes())
            path.unlink()
            records = np.empty(len(table), self._record)
            sources = records["source"] = self._sides[0].numbers(table["source"])
            targets = records["target"] = self._sides[-1].numbers(table["target"])
            records["number"] = np.arange(start, start := start + len(table))
            for name in table.columns[2:]:
                records[name] = table[name].to_numpy()
            hashed.update(raw_bytes(records))
            self._append(f"numbered-{chunk}", records.data)
            ways = [(sources, targets)]
            if self._undirected:
                ways.append((targets[sources != targets], sources[sources != targets]))
                self.edges += len(ways[1][0])
            for way in ways:
                for degrees, ends in zip(self._degrees, way, strict=True):
                    np.add.at(degrees, ends, 1)
        self._sides.clear()
        return digest(self._ids, self._undirected, list(self._dtypes), hashed.digest())

    def _numbered(self) -> Iterator[Array]:
        for chunk in range(self._chunks):
            yield self._consume(f"numbered-{chunk}")

    def _edges_of(self, part: int) -> EdgeRows:
        records = self._consume(f"part-{part}") if self._chunks else np.empty(0, self._record)
        sources, targets, numbers, *columns = (records[n].copy() for n in self._record.names or ())
        return EdgeRows(sources, targets, numbers, dict(zip(self._dtypes, columns, strict=True)))

    def _append(self, name: str, content: memoryview) -> None:
        try:
            with (self._scratch / name).open("ab") as file:
                file.write(content)
        except OSError as error:
            cause = f"cannot hold the edges on their way into shards: {error.strerror}"
            raise OSError(error.errno, cause, str(self._scratch.parents[1])) from error

    def _consume(self, name: str) -> Array:
        records = np.fromfile(self._scratch / name, self._record)
        (self._scratch / name).unlink()
        return records
