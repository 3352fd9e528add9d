"""Read a graph, a hypergraph or a model, and turn a partition of it into files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import plugins
from ...arrays import Array
from ...errors import InputError
from ...formats.graphs import graph_files, read_graph
from ...formats.hmetis import read_hmetis
from ...formats.saved_partition import encode_partition
from ...graph import Graph
from ...graph.hypergraph import Hypergraph
from ...partitioning.weights import with_weights
from ...storage.shard_files import ShardContents, from_memory, write_shards
from ..graph_options import Reading

_ENDINGS = {
    ".hgr": "hmetis",
    ".hmetis": "hmetis",
    ".json": "psl",
    ".psl": "psl",
    ".yaml": "psl",
    ".yml": "psl",
}


@dataclass(frozen=True)
class Input:
    path: Path
    graph: Graph
    #: All the files that it was read from.
    files: list[Path]
    is_model: bool = False
    #: Whether its shards are for programs with sides.
    keeps_sides: bool = False
    model: ShardContents | None = None

    def write_shards(self, edge_parts: Array, parts: int, folder: Path) -> None:
        placed = self.graph, edge_parts
        if self.graph.bipartite and not self.keeps_sides:
            placed = _as_general(*placed)
        write_shards(from_memory(*placed, parts, self.model), folder)

    def encode(self, edge_parts: Array, parts: int) -> bytes:
        placements = [(self.graph, edge_parts)]
        if self.graph.bipartite and not self.is_model:
            placements.append(_as_general(self.graph, edge_parts))
        return encode_partition(parts, placements)


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    data: Path | None
    reading: Reading
    undirected: bool
    bipartite: bool
    unweighted: bool

    def format_of(self, path: Path) -> str | None:
        ending = Path(path.name.lower().removesuffix(".gz")).suffix
        format = self.reading["format"] or _ENDINGS.get(ending)
        if self.data and format != "psl":
            raise InputError("--data applies only to PSL models", path)
        return format

    def read(self, paths: tuple[Path, ...], for_shards: bool) -> list[Input]:
        """All at once, so that a bad file is refused before a long sweep and not during it."""
        has_graphs = any(self.format_of(path) not in ("hmetis", "psl") for path in paths)
        given = (value is not None for name, value in self.reading.items() if name != "format")
        if not has_graphs and (self.undirected or any(given)):
            cause = "--undirected, --header, --ends and --weight apply only to graph files"
            raise InputError(cause, paths[0])
        return [self._read(path, for_shards) for path in paths]

    def _read(self, path: Path, for_shards: bool) -> Input:
        format = self.format_of(path)
        if format == "psl":
            graph, files, model = plugins.load("model", format)(path, self.data, for_shards)
            return Input(path, graph, files, is_model=True, keeps_sides=True, model=model)
        if format == "hmetis":
            hypergraph: Hypergraph = read_hmetis(path)
            if self.unweighted:
                hypergraph.vertex_weights = np.ones_like(hypergraph.vertex_weights)
                hypergraph.hyperedge_weights = np.ones_like(hypergraph.hyperedge_weights)
            return Input(path, hypergraph, [path], keeps_sides=self.bipartite)
        graph = read_graph(
            path, undirected=self.undirected, bipartite=self.bipartite, **self.reading
        )
        graph = graph if self.unweighted else with_weights(graph, path)
        return Input(path, graph, graph_files(path), keeps_sides=self.bipartite)


def _as_general(graph: Graph, edge_parts: Array) -> tuple[Graph, Array]:
    """The same cut for a program without sides, which sees every edge once in each direction."""
    by_row = edge_parts.copy()
    if graph._input_order is not None:
        by_row[graph._input_order] = edge_parts
    general = graph.as_general()
    return general, np.tile(by_row, 2)[general._input_order]
