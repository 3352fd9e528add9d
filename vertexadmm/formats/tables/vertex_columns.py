"""A file or a frame with a row for each vertex: its id, and values in named columns."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ... import limits
from ...arrays import Array, first_true
from ...errors import InputError
from ..text import read_utf8
from . import fields
from .fields import LINE, Kind, Text
from .layout import Prior, detect_layout, is_number

# In lower case, and from the surest to the least sure. pandas leaves its index without a heading.
_ID_HEADINGS = ("id", r"(vertex|node)[ _]?(id)?", "name|label", "")
_FLAGS = {"true": "1", "false": "0"}
_MISSING = ["na", "n/a", "#n/a", "null"]


class VertexColumns(NamedTuple):
    ids: pl.Series
    #: By heading, or by "1", "2", ... if the file has no header. A missing value is null.
    columns: dict[str, pl.Series]
    has_header: bool = True
    path: Path | None = None
    lines: pl.Series | None = None

    def error(self, cause: str, row: int | None = None) -> InputError:
        if self.lines is None:
            where = "" if row is None else f"in row {row} of the vertex table, "
            return InputError(where + cause, self.path)
        return InputError(cause, self.path, None if row is None else self.lines[row])

    def numbers(self, name: str, kind: Kind) -> pl.Series:
        """A column as integers or floats. True is 1."""
        given = self.columns[name]
        if given.dtype != pl.String:
            values = given.cast(fields.DTYPES[kind], strict=False)
            values = (
                values.set((values != given).fill_null(False), None)
                if kind == "integer"
                else values
            )
        else:
            given = given.set(given.str.to_lowercase().is_in(_MISSING).fill_null(False), None)
            values = fields.parse_fields(given.str.to_lowercase().replace(_FLAGS), kind)
        if (row := first_true(values.is_null() & given.is_not_null())) is not None:
            raise self.error(f"{name} {fields.why_unparsed(str(given[row]), kind)}", row)
        return values


class _Headings(Prior):
    comments = rf"{fields.BLANK}|^(#+|%|//)( |$)|^```"

    def __init__(self, expected: Collection[str]) -> None:
        self._expected = {name.casefold() for name in expected}

    def is_header(self, cells: Sequence[str]) -> bool:
        words = [cell.casefold() for cell in cells]
        names_ids = any(re.fullmatch("|".join(_ID_HEADINGS[:-1]), word) for word in words)
        return names_ids or bool(self._expected & {*words[1:]})

    def is_row(self, cells: Sequence[str], width: int) -> bool | None:
        if self.is_header(cells):
            return False
        if len(cells) != width:
            return None
        return width == 1 or any(is_number(cell) or cell.lower() in _FLAGS for cell in cells)


def vertex_columns(source: Any, expected: Collection[str]) -> VertexColumns:
    """From a path or a frame. A line with one of the `expected` names is a header."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        is_parquet = path.suffix.lower() == ".parquet"
        table = (
            _from_frame(_parquet(path), path, expected)
            if is_parquet
            else _from_text(path, expected)
        )
    elif hasattr(source, "columns"):
        table = _from_frame(source, None, expected)
    else:
        raise InputError(f"vertices is a frame or a file's path, not {type(source).__name__}")
    if (row := first_true(table.ids.is_null())) is not None:
        raise table.error("the id is empty", row)
    if (row := first_true(~table.ids.is_first_distinct())) is not None:
        raise table.error(f"the id {str(table.ids[row])!r} has a row already", row)
    return table


def _from_text(path: Path, expected: Collection[str]) -> VertexColumns:
    text, prior = Text(path, read_utf8(path)), _Headings(expected)
    layout = detect_layout(text, prior)
    width = max(layout.width(), 1)
    limits.check_columns(width, limits.MAX_TABLE_COLUMNS, path, layout.header_line or 1)
    separator = layout.separator if width > 1 else "\t"  # a lone id may hold spaces
    rows = fields.padded(layout.body(text).split_lines(separator, prior.comments), width, fewest=1)
    described = f"{width} columns separated by {fields.SEPARATOR_NAMES[separator]}"
    table = fields.spread(rows, width, path, described)
    headings = layout.names or [""] * width
    places = [k for k in range(width) if headings[k] or (table[str(k)] != "").any()]
    names = [headings[k] for k in places] if layout.names else [*map(str, range(len(places)))]
    if not len(table):
        raise InputError("the vertex table has no rows", path)
    if len({*names}) < len(names):
        raise InputError("two columns have the same heading", path, layout.header_line)
    columns = {n: table[str(k)].replace("", None) for n, k in zip(names, places, strict=True)}
    return VertexColumns(
        _take_ids(columns, expected), columns, bool(layout.names), path, table[LINE]
    )


def _parquet(path: Path) -> pl.DataFrame:
    try:
        return pl.read_parquet(path.read_bytes())
    except pl.exceptions.PolarsError:
        raise InputError("this is not a whole Parquet file", path) from None


def _from_frame(frame: Any, path: Path | None, expected: Collection[str]) -> VertexColumns:
    if isinstance(frame, pl.DataFrame):
        columns = frame.to_dict()
    else:
        columns = {str(name): _from_pandas(frame[name]) for name in frame.columns}
        if "id" not in columns and _is_indexed_by_id(frame, expected):
            columns["id"] = _from_pandas(frame.index)
    if not columns:
        raise InputError("the vertex table has no columns", path)
    ids = _take_ids(columns, expected)
    for name, column in list(columns.items()):
        if isinstance(column.dtype, pl.Array):  # as in a result's own frame
            del columns[name]
            columns |= {f"{name}_{k}": column.arr.get(k) for k in range(column.dtype.size)}
    return VertexColumns(ids, columns, path=path)


def _is_indexed_by_id(frame: Any, expected: Collection[str]) -> bool:
    """An index of integers without a name may be just the row numbers, perhaps filtered."""
    names = list(map(str, frame.columns))
    if frame.index.name is not None or frame.index.dtype.kind not in "iu" or not names:
        return True
    if _id_heading(names, expected) is not None:
        return False
    if names[0].casefold() not in map(str.casefold, expected):
        raise InputError(f"the ids could be the index or the column {names[0]}; call them 'id'")
    return True


def _from_pandas(column: Any) -> pl.Series:
    values: Array = np.asarray(column)
    if values.dtype != object:
        return pl.Series(values, nan_to_null=True)
    return pl.Series(values.astype(str)).set(pl.Series(np.asarray(column.isna())), None)


def _id_heading(names: Collection[str], expected: Collection[str]) -> str | None:
    taken = {name.casefold() for name in expected} - {"id"}
    names = [name for name in names if name.casefold() not in taken]
    matches = (n for pattern in _ID_HEADINGS for n in names if re.fullmatch(pattern, n.casefold()))
    return next(matches, None)


def _take_ids(columns: dict[str, pl.Series], expected: Collection[str]) -> pl.Series:
    heading = _id_heading(columns, expected)
    ids = columns.pop(next(iter(columns)) if heading is None else heading)
    columns.pop("", None)
    return ids if ids.dtype.is_numeric() else ids.cast(pl.String)
