"""The table reader. Tab-separated text is the norm; what spreadsheets save is read too."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import polars as pl

from ..errors import InputError
from .text import read_utf8

Kind = Literal["text", "integer", "number"]
#: The column that holds each row's line in its file. The others are named "0", "1", ...
LINE = "line"

_log = logging.getLogger("vertexadmm")
_DTYPES = {"text": pl.String, "integer": pl.Int64, "number": pl.Float64}
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}
_VALUE_HEADING = re.compile(r"val|truth|score|weight|prob|label|rating|strength|conf", re.I)
_SAMPLE_LINES = 1000


def read_table(path: Path, kinds: Sequence[Kind], required: int) -> pl.DataFrame:
    """Read columns of these kinds. Those after the first `required` may be absent throughout."""
    content = read_utf8(path)
    table = _read_plain(content, kinds, required)
    return _read_any(content, path, kinds, required) if table is None else table


def _read_plain(content: bytes, kinds: Sequence[Kind], required: int) -> pl.DataFrame | None:
    """The fast way, for a file with nothing in it but tabs, line ends and valid fields."""
    width = content.count(b"\t", 0, content.find(b"\n") % (len(content) + 1)) + 1
    if not content or not required <= width <= len(kinds):
        return None
    suspects = b' "#,;\xc2' if width == 1 else b' "#\xc2'
    if any(character in content for character in suspects):
        return None
    try:
        table = pl.read_csv(
            content,
            has_header=False,
            separator="\t",
            quote_char=None,
            schema={str(place): _DTYPES[kind] for place, kind in enumerate(kinds[:width])},
        )
    except pl.exceptions.PolarsError:
        return None
    if any(column.has_nulls() for column in table):
        return None
    return table.with_row_index(LINE, offset=1).rechunk()


def _read_any(content: bytes, path: Path, kinds: Sequence[Kind], required: int) -> pl.DataFrame:
    text = pl.col("text")
    lines = pl.DataFrame({"text": content.decode().split("\n")}).with_row_index(LINE, offset=1)
    # A constant may begin with # or //, so a comment needs a space after its mark.
    lines = lines.with_columns(text.str.strip_chars()).filter(
        ~text.str.contains(r"^([\s,;]*$|(#+|//)( |$)|sep=.$)")
    )
    separator = _choose_separator(lines.head(_SAMPLE_LINES), kinds, required)
    rows = _drop_heading(lines.select(LINE, fields=_split(separator)), path, kinds, required)

    widths = rows["fields"].list.len()
    width = widths[0] if len(rows) else required
    wrong = rows.filter((widths != width) | (not required <= width <= len(kinds)))
    if len(wrong):
        line, fields = wrong.row(0)
        expected = " or ".join(map(str, range(required, len(kinds) + 1)))
        if line != rows[LINE][0]:
            expected = f"{width} (as on line {rows[LINE][0]})"
        cause = f"expected {expected} columns separated by {_SEPARATOR_NAMES[separator]}"
        raise InputError(f"{cause}, found {len(fields)}", path, line)

    columns = [rows[LINE]]
    for place, kind in enumerate(kinds[:width]):
        fields = rows["fields"].list.get(place)
        column = convert(fields, kind).alias(str(place))
        if column.has_nulls():
            row = column.is_null().arg_true()[0]
            cause = f"column {place + 1} {complaint(fields[row], kind)}"
            if row == 0 and fields[row]:
                cause += "; if this line is a header, start it with '# '"
            raise InputError(cause, path, rows[LINE][row])
        columns.append(column)
    return pl.DataFrame(columns).rechunk()


def convert(fields: pl.Series, kind: Kind) -> pl.Series:
    """Text as values of a kind, with null for what is not one."""
    if kind == "text":
        return fields.replace("", None)
    if kind == "integer":
        return fields.str.replace(r"\.0+$", "").cast(pl.Int64, strict=False)
    return fields.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def complaint(field: str, kind: Kind) -> str:
    """Why `convert` refused a field."""
    wanted = "a 64-bit integer" if kind == "integer" else "a number"
    return f"must be {wanted}, not {field[:60]!r}" if field else "is empty"


def _split(separator: str) -> pl.Expr:
    """Each line's fields: trimmed, unquoted, and without empty ones at the end."""
    gap = r"\s+" if separator == " " else separator
    quoted = r'"(?:[^"]|"")*"'
    line = pl.col("text").str.strip_chars_end(separator + " ") + separator
    field = pl.element().str.strip_suffix(separator).str.strip_chars()
    unquoted = field.str.slice(1).str.head(-1).str.replace_all('""', '"', literal=True)
    return line.str.extract_all(f" *{quoted} *{gap}|.*?{gap}").list.eval(
        pl.when(field.str.contains(f"^{quoted}$")).then(unquoted).otherwise(field)
    )


def _choose_separator(sample: pl.DataFrame, kinds: Sequence[Kind], required: int) -> str:
    if sample["text"].str.contains("\t", literal=True).any():
        return "\t"
    for separator in ";, ":
        rows = sample.select(_split(separator)).to_series()
        if required == 1 and kinds[0] == "text":
            # The whole line is a valid field, so it is split only if that leaves just numbers.
            values = rows.slice(len(rows) > 1).list.get(1, null_on_oob=True)
            numbers = convert(values, "number")
            plausible = len(kinds) > 1 and numbers.is_between(0, 1).all(ignore_nulls=False)
            if plausible and (separator != " " or values.str.contains(r"[.,]").any()):
                return separator
        elif 2 * rows.list.len().is_between(max(required, 2), len(kinds)).sum() >= max(
            len(rows), 1
        ):
            return separator
    return "\t"


def _drop_heading(
    rows: pl.DataFrame, path: Path, kinds: Sequence[Kind], required: int
) -> pl.DataFrame:
    """Skip a header, and a title above it, if neither could be a damaged row of data."""
    top = rows["fields"].head(3).to_list()
    titles = int(len(top) > 2 and len(top[0]) < len(top[1]))
    if len(top) < 2 or not required <= len(top[titles]) <= len(kinds):
        return rows
    heading = pl.Series(top[titles])
    typed = [kind for kind in kinds[: len(heading)] if kind != "text"]
    if convert(heading, "number").count() or not typed:
        return rows
    if "integer" not in typed and not _VALUE_HEADING.search(heading[-1]):
        return rows
    _log.info("%s:%d: taken as a header", path, rows[LINE][titles])
    return rows.slice(titles + 1)
