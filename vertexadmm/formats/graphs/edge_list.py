"""Edge lists: a source, a target and perhaps numbers on each line, as SNAP, CSV or TSV."""

import itertools
import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ... import limits
from ...arrays import first_true
from ...errors import InputError
from ...graph import Graph
from ...graph.columns import EdgeColumns, choose_columns, undirected_rows
from ...graph.numbering import INTEGER, canonical_integers
from ...native.parallel import map_threads, threads_for
from ..tables.fields import (
    LINE,
    SAMPLE_LINES,
    SEPARATOR_NAMES,
    Kind,
    Text,
    padded,
    parse_fields,
    spread,
    typed_column,
)
from ..tables.layout import (
    COMMENT,
    Prior,
    TableLayout,
    counts_rows,
    detect_layout,
    is_number,
    unmarked,
)
from . import networkx_data
from .edges import Edges, ReadOptions
from .rows import plain_integers, plain_table, without_comments

_log = logging.getLogger("vertexadmm")
# Pairs of words that head columns about as often as they name vertices.
_DOUBTFUL_HEADINGS = ({"u", "v"}, {"i", "j"}, {"head", "tail"}, {"parent", "child"})


class Start(NamedTuple):
    """What the start of a file shows, for reading the rest of it."""

    layout: TableLayout
    names: list[str]
    columns: EdgeColumns
    #: The keys of NetworkX's dictionaries, if the rows end in them.
    keys: list[str] | None


class _NamedColumns(Prior):
    """A row that holds the names which the user gave is the header."""

    def __init__(self, options: ReadOptions) -> None:
        given = [*(options.ends or ()), options.weight]
        self._names = {name.lower() for name in given if name and not name.isdigit()} - {"none"}

    def is_header(self, cells: Sequence[str]) -> bool:
        is_named = bool(self._names) and self._names <= set(map(str.lower, cells))
        return is_named or (super().is_header(cells) and not any(map(is_number, cells)))


def read(text: Text, options: ReadOptions) -> Graph:
    edges = read_start(text, options)[0]
    _heed_snap_comments(text, len(edges.sources), options)
    return edges.named_graph(options)


def read_start(text: Text, options: ReadOptions) -> tuple[Edges, Start | None]:
    """The edges of a whole file, or of its first piece."""
    keys = networkx_data.keys_in(text)
    if keys is not None:
        text = networkx_data.as_columns(text, keys)
    layout = detect_layout(text, _NamedColumns(options), options.header if keys is None else False)
    if not (layout.names or len(layout.sample)):
        return _no_edges(text), None
    if len(layout.names) == 1:
        raise InputError(
            "the header names one column; edges need two", text.path, layout.header_line
        )
    width, line = max(layout.width(), 2), layout.header_line or layout.sample[LINE][0]
    limits.check_columns(width, limits.MAX_EDGE_COLUMNS, text.path, line)
    table = _read_rows(layout.body(text), layout, width)
    names = layout.names or [f"column{place + 1}" for place in range(width)]
    if keys is not None:
        names = ["source", "target", *keys]
    elif not (layout.names or options.ends):
        usual = ["source", "target", *(["weight"] if options.weight is None and width > 2 else [])]
        names[: len(usual)] = usual
    numeric = [place for place in range(width) if _is_numeric(table[str(place)])]
    columns = choose_columns(
        names, numeric, options.ends, options.weight, file=text.path, has_header=bool(layout.names)
    )
    if options.header is None and keys is None:
        ends = [table[str(place)] for place in columns.ends]
        if layout.names:
            _refuse_recurring_heading([names[place] for place in columns.ends], ends, text, line)
        else:
            _question_first_edge(table, ends, text)
    if not (layout.names or options.ends or keys is not None):
        _question_first_column(table, text)
    start = Start(layout, names, columns, keys)
    return _edges(table, start, text), start


def read_further(text: Text, start: Start) -> Edges:
    """The edges of a later piece of the file."""
    if next(text.scan(COMMENT), None) is None:
        return _no_edges(text)
    if start.keys is not None:
        text = networkx_data.as_columns(text, start.keys)
    return _edges(_read_rows(text, start.layout, len(start.names)), start, text)


def _no_edges(text: Text) -> Edges:
    none = pl.Series(dtype=pl.Int64)
    return Edges(text.path, none, none, none)


def _read_rows(text: Text, layout: TableLayout, width: int) -> pl.DataFrame:
    """Columns of text or integers. Under a header, a row may end in empty fields."""
    separator = layout.separator
    if (table := plain_integers(text, separator, width)) is not None:
        return table
    kinds: list[Kind] = ["text"] * width
    if (table := plain_table(text, separator, kinds)) is not None:
        return table
    rows = without_comments(text.split_lines(separator, COMMENT), text, width)
    if layout.names and separator != " " and width > 2:
        rows = padded(rows, width, fewest=2)
    advice = "; for an adjacency list, pass --format adjacency" if _may_be_adjacency(layout) else ""
    return spread(
        rows, width, text.path, f"{width} columns separated by {SEPARATOR_NAMES[separator]}", advice
    )


def _may_be_adjacency(layout: TableLayout) -> bool:
    """Rows of many lengths that hold nothing but ids, each starting with a different one."""
    rows = unmarked(layout.sample)["fields"]
    widths = rows.list.len()
    if layout.names or 3 * (widths != layout.width()).sum() <= len(rows):
        return False
    lacks_weights = widths.is_between(2, 3).all()
    has_other_things = rows.explode().str.contains(r"[\[\]{}<>=*]|^-?[0-9]*\.[0-9]+$").any()
    return rows.list.first().is_unique().all() and not (lacks_weights or has_other_things)


def _edges(table: pl.DataFrame, start: Start, text: Text) -> Edges:
    names, columns = start.names, start.columns
    ends = [table[str(place)] for place in columns.ends]
    parsed = (
        map_threads(canonical_integers, ends)
        if threads_for(len(table)) > 1
        else map(canonical_integers, ends)
    )
    sources, targets = (
        _text_ids(table, place, text) if integers is None else integers
        for place, integers in zip(columns.ends, parsed, strict=True)
    )
    edges = Edges(text.path, table[LINE], sources, targets)
    for place in columns.numeric:
        # A column named "weight" would be taken for the weights.
        if names[place] not in ("", "weight") and place != columns.weight:
            edges.data[names[place]] = _numbers(table[str(place)]).to_numpy()
    if columns.weight is not None:
        weights = typed_column(table, columns.weight, "number", text.path).to_numpy()
        edges.data["weight"] = edges.data[names[columns.weight] or "weight"] = weights
    if columns.direction is not None:
        edges.undirected_rows = undirected_rows(table[str(columns.direction)])
    return edges


def _text_ids(table: pl.DataFrame, place: int, text: Text) -> pl.Series:
    column = typed_column(table, place, "text", text.path)
    top = column.head(SAMPLE_LINES)
    if top.str.contains(INTEGER).sum() >= 0.9 * len(top):
        if (row := first_true(~column.str.contains(INTEGER))) is not None:
            remark = f"{column[row][:60]!r} is read as an id, though most ids here are integers"
            _log.warning("%s:%d: %s", text.path, table[LINE][row], remark)
    elif top.str.contains(r"^[0-9]+\.0+$").all():
        whole = column[0].partition(".")[0]
        remark = f"ids stay as written, so {column[0]!r} is not the same vertex as {whole!r}"
        _log.warning("%s:%d: %s", text.path, table[LINE][0], remark)
    return column


def _is_numeric(fields: pl.Series) -> bool:
    """Mostly numbers: one damaged field must not turn weights into a column that is ignored."""
    if fields.dtype != pl.String:
        return len(fields) > 0
    top = fields.head(SAMPLE_LINES).str.replace_all(",", "", literal=True)
    return 2 * top.cast(pl.Float64, strict=False).count() > (top != "").sum()


def _numbers(fields: pl.Series) -> pl.Series:
    integers = fields.cast(pl.Int64, strict=False)
    return parse_fields(fields, "number") if integers.has_nulls() else integers


def _refuse_recurring_heading(
    names: list[str], ends: list[pl.Series], text: Text, line: int
) -> None:
    for name in names:
        if _occurs(name, ends):
            cause = f"this looks like a header, but {name!r} is also a vertex"
            raise InputError(f"{cause}; pass --header or --no-header", text.path, line)


def _question_first_edge(table: pl.DataFrame, ends: list[pl.Series], text: Text) -> None:
    """Two words that occur nowhere else may be a header over ids that are words too."""
    if len(table) < 2 or any(is_number(str(field)) for field in table.row(0)[1:]):
        return
    line, first = table[LINE][0], [column[0] for column in ends]
    if any(_occurs(end, [column[1:] for column in ends]) for end in first):
        return
    cause = f"{first[0]!r} and {first[1]!r} could be a header or an edge"
    if {end.lower() for end in first} in _DOUBTFUL_HEADINGS:
        raise InputError(f"{cause}; pass --header or --no-header", text.path, line)
    _log.warning("%s:%d: %s; read as an edge unless you pass --header", text.path, line, cause)


def _question_first_column(table: pl.DataFrame, text: Text) -> None:
    """A frame that was saved with its index and without its header."""
    top = table.head(SAMPLE_LINES)
    if len(top) < 4 or "2" not in top.columns or not counts_rows(top["0"]):
        return
    if top["2"].cast(pl.Int64, strict=False).count() == len(top):
        remark = "column 1 counts the rows, and is read as the sources"
        _log.warning("%s: %s; if it is an index, pass --ends 2,3", text.path, remark)


def _occurs(name: str, columns: list[pl.Series]) -> bool:
    return any(column.dtype == pl.String and (column == name).any() for column in columns)


def _heed_snap_comments(text: Text, edges: int, options: ReadOptions) -> None:
    """They are only comments, and some count an edge from both ends, so a mismatch only warns."""
    for line, comment in itertools.islice(text.scan(), 10):
        if comment.startswith("# Undirected graph") and not options.undirected:
            advice = "this says undirected, but edges are read as directed without --undirected"
            _log.warning("%s:%d: %s", text.path, line, advice)
        declared = re.match(r"# Nodes: [0-9]+ Edges: ([0-9]{1,30})$", comment)
        if declared and 2 * edges not in (int(declared[1]) * share for share in (1, 2, 4)):
            advice = f"this declares {int(declared[1]):,} edges, but the file has {edges:,}"
            _log.warning("%s:%d: %s", text.path, line, advice)
