"""Graph files. The readers need polars, so they are imported only when a file is read."""

import os
from pathlib import Path

from ...errors import InputError
from ...graph import Graph

FORMATS = ("edges", "adjacency", "graphalytics", "konect", "mtx", "metis", "dimacs", "parquet")


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    undirected: bool = False,
    bipartite: bool = False,
    header: bool | None = None,
    nonnegative: bool = False,
) -> Graph:
    """Read a graph under the ids in its file. The format is told from the name and the content.

    `bipartite` makes sources and targets two separate sets of vertices. `header` says whether the
    first row of an edge list names its columns. `nonnegative` refuses negative weights.
    """
    from .detection import read
    from .edges import Options

    if format is not None and format not in FORMATS:
        raise InputError(f"unknown graph format {format!r}; choose from {', '.join(FORMATS)}")
    return read(Path(path), format, Options(undirected, bipartite, header, nonnegative))


def graph_files(path: Path) -> list[Path]:
    """The files that reading `path` may open: itself, and the other half of a `.v`/`.e` pair."""
    name = Path(path.name.removesuffix(".gz"))
    other = {".v": ".e", ".e": ".v"}.get(name.suffix.lower())
    if other is None:
        return [path]
    beside = [path.with_name(name.stem + end) for end in (other, other + ".gz", other.upper())]
    return [path, *[file for file in beside if file.exists()][:1]]
