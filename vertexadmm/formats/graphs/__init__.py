"""Graph files: a module for each format. Start at `detection.py`, which tells them apart.

The readers need polars, so they are imported only when a file is read.
"""

import os
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...graph import Graph
from ..text import read_ahead
from .pairs import graph_files

__all__ = ["FORMATS", "graph_files", "parse_graph", "read_graph"]

FORMATS = (
    "edges",
    "adjacency",
    "graphalytics",
    "konect",
    "mtx",
    "metis",
    "dimacs",
    "parquet",
    "matrix",
    "graphml",
    "gml",
    "pajek",
    "gexf",
)


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    undirected: bool = False,
    bipartite: bool = False,
    header: bool | None = None,
    nonnegative: bool = False,
    ends: Sequence[str | int] | None = None,
    weight: str | int | None = None,
) -> Graph:
    """Read a graph under the ids in its file.

    Args:
        path: The file, which may be gzipped. `-` is standard input.
        format: One of `edges`, `adjacency`, `matrix`, `graphalytics`, `konect`, `mtx`, `metis`,
            `dimacs`, `parquet`, `graphml`, `gml`, `pajek` and `gexf`. By default it is told from
            the content and the name.
        undirected: Every edge runs both ways.
        bipartite: Sources and targets are two separate sets of vertices.
        header: Whether the first row names the columns. By default it is guessed.
        nonnegative: Refuse a negative weight.
        ends: The columns of the sources and of the targets, by name or by position from 1.
        weight: The column or attribute with the weights, or "none" for no weights.
    """
    if format is not None and format not in FORMATS:
        raise InputError(f"unknown graph format {format!r}; choose from {', '.join(FORMATS)}")
    column = None if weight is None else str(weight)
    names = end_names(ends)
    take_content = read_ahead(Path(path))  # while polars is imported
    from .detection import read
    from .edges import ReadOptions

    options = ReadOptions(undirected, bipartite, header, nonnegative, names, column)
    return read(Path(path), take_content, format, options)


def parse_graph(content: bytes, path: Path, format: str) -> Graph:
    """Read a graph from text that is in memory, for a plug-in that also looks at the text itself.

    Args:
        content: What `read_utf8` returned.
        path: The file to name in errors.
        format: A text format, as for `read_graph`.
    """
    from ..tables.fields import Text
    from .detection import TEXT_READERS
    from .edges import ReadOptions

    if format not in TEXT_READERS:
        raise InputError(f"unknown text format {format!r}; choose from {', '.join(TEXT_READERS)}")
    return TEXT_READERS[format](Text(path, content), ReadOptions())


def end_names(ends: Sequence[str | int] | None) -> tuple[str, str] | None:
    """A pair of columns, which may be given as the text `FROM,TO`."""
    if ends is None:
        return None
    names = ends.split(",") if isinstance(ends, str) else list(map(str, ends))
    if len(names) != 2:
        raise InputError(f"the ends are two columns, as in FROM,TO, not {ends!r}")
    return names[0].strip(), names[1].strip()
