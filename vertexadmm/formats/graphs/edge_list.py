"""Edge lists: a source, a target and perhaps numbers on each line, as SNAP, CSV or TSV."""

import itertools
import logging
import re
from collections import Counter

import polars as pl

from ...errors import InputError
from ...graph import Graph
from ...numbering import INTEGER
from ..fields import (
    LINE,
    NUMBER,
    SAMPLE_LINES,
    SEPARATOR_NAMES,
    Kind,
    Text,
    choose_separator,
    convert,
    split,
    spread,
    typed_column,
)
from .edges import Edges, Options
from .headings import end_places, named_ends, weight_place
from .rows import COMMENT, MARKED, plain_integers, plain_table, without_comments

_log = logging.getLogger("vertexadmm")
_MOST_TITLES = 3
# Pairs of words that head columns about as often as they name vertices.
_DOUBTFUL_HEADINGS = ({"u", "v"}, {"i", "j"}, {"head", "tail"}, {"parent", "child"})


def read(text: Text, options: Options) -> Graph:
    edges = read_edges(text, options.header)
    _heed_snap_comments(text, len(edges.sources), options)
    return edges.named_graph(options)


def read_edges(text: Text, header: bool | None) -> Edges:
    sample = text.sample(COMMENT)
    if not len(sample):
        none = pl.Series(dtype=pl.Int64)
        return Edges(text.path, none, none, none)
    unmarked = sample.filter(~pl.col("text").str.contains(MARKED))
    separator = choose_separator(unmarked if len(unmarked) else sample)
    sample = sample.with_columns(fields=split(separator))
    if header is not False:
        sample = _without_titles(sample, text)
    line, _, first = sample.row(0)
    rest = sample["fields"][1:]
    if header is not False and named_ends(first) and len(rest) and len(rest[0]) == len(first) + 1:
        first = ["", *first]  # R and pandas leave the column of row names without a heading
    if header or (header is None and _is_header(first, rest, text, line)):
        if len(first) < 2:
            raise InputError("the header names one column; edges need two", text.path, line)
        table = _read_rows(text.from_line(line + 1), separator, rest, len(first), padded=True)
        if header is None:
            _refuse_recurring_heading(first, table, text, line)
        return _edges(table, first, text)
    widths = sample.filter(~pl.col("text").str.contains(MARKED))["fields"].list.len()
    width = max(widths[0] if len(widths) else len(first), 2)
    table = _read_rows(text.from_line(line), separator, sample["fields"], width, padded=False)
    if header is None:
        _question_first_edge(table, text)
    return _edges(table, None, text)


def _heed_snap_comments(text: Text, edges: int, options: Options) -> None:
    """They are only comments, and some count an edge from both ends, so a mismatch only warns."""
    for line, comment in itertools.islice(text.scan(), 10):
        if comment.startswith("# Undirected graph") and not options.undirected:
            advice = "this says undirected, but edges are read as directed without --undirected"
            _log.warning("%s:%d: %s", text.path, line, advice)
        declared = re.match(r"# Nodes: [0-9]+ Edges: ([0-9]{1,30})$", comment)
        if declared and 2 * edges not in (int(declared[1]) * share for share in (1, 2, 4)):
            advice = f"this declares {int(declared[1]):,} edges, but the file has {edges:,}"
            _log.warning("%s:%d: %s", text.path, line, advice)


def _without_titles(sample: pl.DataFrame, text: Text) -> pl.DataFrame:
    """Drop lines of words above the table, unless they could be damaged rows."""
    top = sample["fields"].head(_MOST_TITLES + 2).to_list()
    width = Counter(sample["fields"].list.len().reverse()).most_common(1)[0][0]
    numeric = _have_integer_ids(sample["fields"][min(_MOST_TITLES + 1, len(sample) // 2) :])
    titles = 0
    for place, fields in enumerate(top[: min(_MOST_TITLES, len(top) - 1)]):
        if _is_number(fields[0]) or (named_ends(fields) and len(fields) in (width, width - 1)):
            break
        above_header = any(named_ends(row) for row in top[place + 1 :])
        prose = len(fields) == 1 and " " in fields[0] and width > 1
        wordy = len(fields) == 1 or not _is_number(fields[1])
        if not (above_header or prose or (numeric and wordy and len(fields) != width)):
            break
        titles += 1
        if not re.match(MARKED, fields[0]):
            _log.warning("%s:%d: skipped as a title", text.path, sample[LINE][place])
    return sample[titles:]


def _is_header(first: list[str], rest: pl.Series, text: Text, line: int) -> bool:
    if len(first) < 2 or any(map(_is_number, first)):
        return False
    if named_ends(first):
        return True
    if len(rest) and len(first) > 2:
        values = convert(rest.list.get(len(first) - 1, null_on_oob=True), "number")
        if 2 * values.count() > len(values):
            return _announce_header(first, text, line)
    return _have_integer_ids(rest) and _announce_header(first, text, line)


def _announce_header(first: list[str], text: Text, line: int) -> bool:
    advice = "if it is an edge, pass --no-header"
    _log.warning("%s:%d: %r is taken as a header; %s", text.path, line, " ".join(first), advice)
    return True


def _refuse_recurring_heading(names: list[str], table: pl.DataFrame, text: Text, line: int) -> None:
    ends = end_places(names)
    for name in (names[place] for place in ends):
        if _occurs(name, [table[str(place)] for place in ends]):
            cause = f"this looks like a header, but {name!r} is also a vertex"
            raise InputError(f"{cause}; pass --header or --no-header", text.path, line)


def _question_first_edge(table: pl.DataFrame, text: Text) -> None:
    """Two words that occur nowhere else may be a header over ids that are words too."""
    if len(table) < 2 or any(_is_number(str(field)) for field in table.row(0)[1:]):
        return
    line, *ends = table.row(0)[:3]
    if any(_occurs(end, [table["0"][1:], table["1"][1:]]) for end in ends):
        return
    cause = f"{ends[0]!r} and {ends[1]!r} could be a header or an edge"
    if {end.lower() for end in ends} in _DOUBTFUL_HEADINGS:
        raise InputError(f"{cause}; pass --header or --no-header", text.path, line)
    _log.warning("%s:%d: %s; read as an edge unless you pass --header", text.path, line, cause)


def _read_rows(
    text: Text, separator: str, sample: pl.Series, width: int, *, padded: bool
) -> pl.DataFrame:
    """Columns of text or integers. With `padded`, a row may end in empty fields."""
    if (table := plain_integers(text, separator, width)) is not None:
        return table
    kinds: list[Kind] = ["text"] * width
    if (table := plain_table(text, separator, kinds)) is not None:
        return table
    rows = without_comments(text.split_lines(separator, COMMENT), text, width)
    if padded and separator != " " and width > 2:
        fields = pl.col("fields")
        filled = fields.list.concat(pl.lit([""] * width)).list.head(width)
        short = fields.list.len().is_between(2, width - 1)
        rows = rows.with_columns(fields=pl.when(short).then(filled).otherwise(fields))
    try:
        expected = f"{width} columns separated by {SEPARATOR_NAMES[separator]}"
        return spread(rows, width, text.path, expected)
    except InputError as error:
        if padded or sample.list.len().n_unique() < 2:
            raise
        cause = f"{error.cause}; for an adjacency list, pass --format adjacency"
        raise InputError(cause, error.file, error.line) from None


def _edges(table: pl.DataFrame, header: list[str] | None, text: Text) -> Edges:
    names = header or ["source", "target", "weight"][: table.width - 1]
    names = names + [f"column{place + 1}" for place in range(len(names), table.width - 1)]
    ends = end_places(names)
    others = [place for place in range(len(names)) if place not in ends]
    numeric = [place for place in others if _is_numeric(table[str(place)])]
    weight = weight_place(names, others, numeric)
    sources, targets = (_ids(table, place, text) for place in ends)
    edges = Edges(text.path, table[LINE], sources, targets)
    for place in numeric:
        if names[place] and place != weight:
            edges.data[names[place]] = _numbers(table[str(place)]).to_numpy()
    if weight is not None:
        weights = typed_column(table, weight, "number", text.path).to_numpy()
        edges.data["weight"] = weights
        if header:
            edges.data[names[weight]] = weights
    return edges


def _ids(table: pl.DataFrame, place: int, text: Text) -> pl.Series:
    column = table[str(place)]
    return column if column.dtype == pl.Int64 else typed_column(table, place, "text", text.path)


def _is_numeric(fields: pl.Series) -> bool:
    """Mostly numbers: one damaged field must not turn weights into a column that is ignored."""
    top = fields.head(SAMPLE_LINES).cast(pl.String)
    return 2 * convert(top, "number").count() > (top != "").sum()


def _numbers(fields: pl.Series) -> pl.Series:
    integers = fields.cast(pl.Int64, strict=False)
    return convert(fields, "number") if integers.has_nulls() else integers


def _have_integer_ids(rows: pl.Series) -> bool:
    ids = rows.list.head(2).explode()
    return len(ids) > 0 and ids.str.contains(INTEGER).all()


def _is_number(field: str) -> bool:
    return re.fullmatch(NUMBER, field) is not None


def _occurs(name: str, columns: list[pl.Series]) -> bool:
    return any(column.dtype == pl.String and (column == name).any() for column in columns)
