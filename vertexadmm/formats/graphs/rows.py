"""The rows of graph files, in which `#`, `%` or `//` may start a comment or an id."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ...graph.numbering import INTEGER
from ..tables.fields import DTYPES, LINE, Kind, Text
from ..tables.integers import parse_integers
from ..tables.layout import MARKED

_log = logging.getLogger("vertexadmm")


def plain_table(text: Text, separator: str, kinds: Sequence[Kind]) -> pl.DataFrame | None:
    """The fast way, for rows with no comments, quotes or gaps among them."""
    if b'"' in text.content:
        return None
    if text.content[-2:].isspace():
        text = replace(text, content=text.content.rstrip())
    dtypes = [DTYPES[kind] for kind in kinds]
    table = None
    if separator != " " or b"\t" not in text.content:
        table = text.plain_columns(separator, dtypes)
    if table is None and separator == " ":
        table = text.squeezed().plain_columns(separator, dtypes)
    if table is None or "text" not in kinds:
        return table
    if not text.content.isascii() or any(b in text.content for b in b" \t" if chr(b) != separator):
        table = table.with_columns(pl.col(pl.String).str.strip_chars())
    marked = kinds[0] == "text" and any(mark in text.content for mark in b"#%/")
    return None if marked and table["0"].str.contains(MARKED).any() else table


def plain_integers(text: Text, separator: str, width: int) -> pl.DataFrame | None:
    """The fastest way, for a file of nothing but whole numbers without leading zeros."""
    content = text.content
    if content[:4096].translate(None, f"0123456789\n{separator}".encode()):
        return None
    if (columns := parse_integers(content, separator, width)) is None:
        return None
    table = pl.DataFrame([pl.Series(str(place), column) for place, column in enumerate(columns)])
    return table.with_row_index(LINE, text.first_line)


def without_comments(rows: pl.DataFrame, text: Text, width: int | None) -> pl.DataFrame:
    """Settle the lines such as `#tag b`, and say so wherever they could be taken both ways.

    They are comments among integer ids, or if they do not have the `width` of a row.
    """
    marked = rows["text"].str.contains(MARKED)
    if not marked.any():
        return rows
    fields = rows["fields"]
    fits = marked if width is None else marked & (fields.list.len() == width)
    firsts = fields.filter(~marked).list.first()
    if len(firsts) and firsts.str.contains(INTEGER).all():
        comments = marked
        doubtful = fits & fields.list.last().str.contains(r"[0-9]$")
    else:
        comments = doubtful = marked & ~fits
        _warn(rows.filter(fits), text, "read as data; a comment needs a space after its mark")
    _warn(rows.filter(doubtful), text, "skipped as a comment; quote an id that begins so")
    return rows.filter(~comments)


def _warn(rows: pl.DataFrame, text: Text, verdict: str) -> None:
    if len(rows):
        others = f" (and {len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
        shown = rows["text"][0][:40]
        _log.warning("%s:%d: %r%s is %s", text.path, rows[LINE][0], shown, others, verdict)
