"""Tell a graph file's format, and hand it to its reader."""

from pathlib import Path

from ...graph import Graph
from ..fields import Text
from ..text import read_bytes, to_utf8
from . import adjacency, edge_list, graphalytics
from .edges import Options

_READERS = {"edges": edge_list.read, "adjacency": adjacency.read, "graphalytics": graphalytics.read}


def read(path: Path, format: str | None, options: Options) -> Graph:
    text = Text(path, to_utf8(read_bytes(path), path))
    name = path.name.removesuffix(".gz")
    if format is None and name.endswith((".v", ".e")):
        format = "graphalytics"
    if format is None and name.endswith("-input"):
        format = "adjacency"
    return _READERS[format or "edges"](text, options)
