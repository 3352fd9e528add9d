"""Tell a graph file's format, and hand it to its reader."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path

from ...errors import InputError
from ...graph import Graph
from ..tables.fields import SAMPLE_LINES, Text
from ..text import to_utf8
from . import (
    adjacency,
    dense_matrix,
    dimacs,
    edge_list,
    exchange,
    graphalytics,
    konect,
    matrix_market,
    metis,
    parquet,
)
from .edges import ReadOptions
from .records import SKIPPED

TEXT_READERS = {
    "edges": edge_list.read,
    "adjacency": adjacency.read,
    "graphalytics": graphalytics.read,
    "konect": konect.read,
    "mtx": matrix_market.read,
    "metis": metis.read,
    "dimacs": dimacs.read,
    "matrix": dense_matrix.read,
    "graphml": exchange.read_graphml,
    "gml": exchange.read_gml,
    "pajek": exchange.read_pajek,
    "gexf": exchange.read_gexf,
}
_ENDINGS = {
    "adjacency": (".adj", ".adjlist", ".adjacency", "-input"),
    "graphalytics": (".v", ".e"),
    "mtx": (".mtx",),
    "metis": (".graph", ".metis"),
    "dimacs": (".gr", ".dimacs", ".col", ".clq", ".max", ".min"),
    "graphml": (".graphml",),
    "gml": (".gml",),
    "gexf": (".gexf",),
}
# What a file starts with, after any comments.
_SIGNATURES = {
    "graphml": re.compile(rb"\s*<.*?(?<=[<:])graphml\b", re.S),
    "gexf": re.compile(rb"\s*<.*?(?<=[<:])gexf\b", re.S),
    "gml": re.compile(rb"(\s*#.*\n|\s*(Creator|Version|comment)\s.*\n)*\s*graph\s*\[", re.I),
    "pajek": re.compile(rb"(\s*%.*\n)*\s*\*(vertices\s+[0-9]|network\b)", re.I),
}
_UNREAD = {
    "this XML is neither GraphML nor GEXF": re.compile(rb"\s*<[?!]"),
    "DOT is not read": re.compile(rb"(\s*//.*\n)*\s*(strict\s+)?(di)?graph\b[^\n{]*\s*\{", re.I),
    "JSON is not read": re.compile(rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\['),
    "UCINET's DL is not read": re.compile(rb"\s*dl[\s,]+n\s*=", re.I),
    "GDF is not read": re.compile(rb"\s*nodedef>", re.I),
}
_SIGNATURE_BYTES = 1 << 14
_HAVE_COLUMNS = ("edges", "graphalytics")
_HAVE_ATTRIBUTES = (*_HAVE_COLUMNS, *_SIGNATURES)


def read(
    path: Path, take_content: Callable[[], bytes], format: str | None, options: ReadOptions
) -> Graph:
    content = take_content()
    name = path.name.lower().removesuffix(".gz")
    framed = content.startswith(b"PAR1") and content.endswith(b"PAR1")
    if format == "parquet" or (format is None and (framed or name.endswith(".parquet"))):
        return parquet.read(content, path, options)
    text = Text(path, to_utf8(content, path))
    del content
    found = format_of(text, format, options)
    if (options.ends and found not in _HAVE_COLUMNS) or (
        options.weight and found not in _HAVE_ATTRIBUTES
    ):
        option = "--ends" if options.ends else "--weight"
        raise InputError(f"{option} names columns, which the format {found} does not have", path)
    try:
        return TEXT_READERS[found](text, options)
    except InputError as error:
        if format or found != "metis":
            raise
        # The METIS reader checks so much that no edge list passes it.
        if _by_name(path) != "metis":
            return edge_list.read(text, options)
        cause = f"{error.cause} (read as METIS because of its name; --format overrides that)"
        raise InputError(cause, error.file, error.line) from None


def format_of(text: Text, asked: str | None, options: ReadOptions) -> str:
    """The format that was `asked` for, or else that which a file's start, name or shape shows."""
    top = text.content[:_SIGNATURE_BYTES]
    if signed := next((name for name, start in _SIGNATURES.items() if start.match(top)), None):
        if asked not in (None, signed):
            raise InputError(f"this file has the format {signed}, not {asked}", text.path, 1)
        return signed
    if asked:
        return asked
    if cause := next((cause for cause, start in _UNREAD.items() if start.match(top)), None):
        raise InputError(f"{cause}; save the graph as GraphML or an edge list", text.path, 1)
    if found := _by_content(text) or _by_name(text.path):
        return found
    if options.ends or options.weight:
        return "edges"
    if dense_matrix.is_matrix(text, options.header):
        return "matrix"
    return "metis" if _may_be_metis(text) else "edges"


def _by_name(path: Path) -> str | None:
    name = path.name.lower().removesuffix(".gz")
    return next((format for format, endings in _ENDINGS.items() if name.endswith(endings)), None)


def _by_content(text: Text) -> str | None:
    _, first = next(text.scan(), (1, ""))
    if matrix_market.BANNER.match(first):
        return "mtx"
    notes = itertools.takewhile(lambda row: row[1].startswith(("%", "#")), text.scan())
    if any(konect.BANNER.match(note) for _, note in notes):
        return "konect"
    top = itertools.islice(text.scan(), SAMPLE_LINES)
    if dimacs.PROBLEM.match(next((row for _, row in top if not re.match(dimacs.COMMENT, row)), "")):
        return "dimacs"
    return None


def _may_be_metis(text: Text) -> bool:
    """Whether rows of unequal length follow a line that could be a METIS header."""
    rows = [row for _, row in itertools.islice(text.scan(SKIPPED), SAMPLE_LINES)]
    ragged = len({len(row.split()) for row in rows}) > 1
    return ragged and re.fullmatch(r"[0-9]+(\s+[0-9]+){1,3}", rows[0]) is not None
