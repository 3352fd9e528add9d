"""Tables whose columns are known beforehand. Tabs are the norm; what spreadsheets save is read."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ...errors import InputError
from ..text import read_utf8
from .fields import (
    BLANK,
    DTYPES,
    LINE,
    SEPARATOR_NAMES,
    Kind,
    Text,
    parse_fields,
    split,
    spread,
    typed_column,
)
from .first_row import warn_of_header
from .layout import Prior, detect_layout, is_number

_log = logging.getLogger("vertexadmm")
_VALUE_HEADING = re.compile(r"val|truth|score|weight|prob|label|rating|strength|conf", re.I)
_TOP_ROWS = 20


class _KnownColumns(Prior):
    # A constant may begin with # or //, so a comment needs a space after its mark.
    comments = rf"{BLANK}|^(#+|//)( |$)"
    header_advice = "if it is a row, its numbers are damaged"
    widths: range

    def __init__(self, kinds: Sequence[Kind], required: int) -> None:
        self._kinds, self.widths = kinds, range(required, len(kinds) + 1)

    def allows(self, separator: str, rows: pl.Series) -> bool:
        if self.widths.start > 1 or self._kinds[0] != "text":
            return super().allows(separator, rows)
        # The whole line is a valid field, so it is split only if that leaves just truth values.
        values = rows.slice(len(rows) > 1).list.get(1, null_on_oob=True)
        are_truths = parse_fields(values, "number").is_between(0, 1).all(ignore_nulls=False)
        are_fractions = separator != " " or values.str.contains(r"[.,]").any()
        return len(self._kinds) > 1 and bool(are_truths) and are_fractions

    def is_row(self, cells: Sequence[str], width: int) -> bool | None:
        if len(cells) not in self.widths:
            return super().is_row(cells, width)
        kinds = self._kinds[: len(cells)]
        if "integer" in kinds:
            return True if any(map(is_number, cells)) else None
        # Only a word such as "value" in a number's place shows that this is no row.
        typed = [cell for cell, kind in zip(cells, kinds, strict=True) if kind != "text"]
        return not (typed and _VALUE_HEADING.search(typed[-1])) or any(map(is_number, cells))

    def is_header(self, cells: Sequence[str]) -> bool:
        return False


def read_table(
    path: Path,
    kinds: Sequence[Kind],
    required: int,
    *,
    separator: str | None = None,
    first_line: int = 1,
) -> pl.DataFrame:
    """Read a text table whose columns are known, however a spreadsheet or an editor saved it.

    Args:
        path: The file, which may be gzipped. `-` is standard input.
        kinds: "text", "integer" or "number" for each column.
        required: How many columns must be there. The others may be absent throughout.
        separator: A tab, semicolon, comma or space, if it is known.
        first_line: The lines before this one are skipped.

    Returns:
        The columns "0", "1", ..., and "line" with each row's line in the file.
    """
    text = Text(path, read_utf8(path))
    text = text.from_line(first_line) if first_line > 1 else text
    table = _read_plain(text, kinds, required) if separator in (None, "\t") else None
    table = _read_any(text, kinds, required, separator) if table is None else table
    if len(table) and all(dtype == pl.String for dtype in table.dtypes[1:]):
        warn_of_header(table.drop(LINE).head(_TOP_ROWS).rows(), path, table[LINE][0])
    return table


def _read_plain(text: Text, kinds: Sequence[Kind], required: int) -> pl.DataFrame | None:
    """The fast way, for a file with nothing in it but tabs, line ends and valid fields."""
    content = text.content
    width = content.count(b"\t", 0, content.find(b"\n") % (len(content) + 1)) + 1
    if not content or not required <= width <= len(kinds):
        return None
    suspects = b' "#,;\xc2' if width == 1 else b' "#\xc2'
    if any(character in content for character in suspects):
        return None
    table = text.plain_columns("\t", [DTYPES[kind] for kind in kinds[:width]])
    return None if table is None else table.rechunk()


def _read_any(
    text: Text, kinds: Sequence[Kind], required: int, separator: str | None
) -> pl.DataFrame:
    path, prior = text.path, _KnownColumns(kinds, required)
    prior.separator = separator
    layout = detect_layout(text, prior)
    if layout.names:
        _log.info("%s:%d: taken as a header", path, layout.header_line)
    line, _, first = layout.sample.row(0) if len(layout.sample) else (1, "", [""] * required)
    separated = f"columns separated by {SEPARATOR_NAMES[layout.separator]}"
    # pandas writes its index under an empty heading.
    index = int(layout.names[:1] == [""] and len(first) > required)
    if (width := len(first) - index) not in prior.widths:
        cause = f"expected {' or '.join(map(str, prior.widths))} {separated}, found {width}"
        advice = "; if this line is a title, start it with '# '" if width == 1 else ""
        raise InputError(cause + advice, path, line)
    # Trimming took off any leading tab, which would move the value into a constant's place.
    is_tabbed = len(layout.sample) and layout.separator == "\t"
    if is_tabbed and width < len(kinds) and text.raw_line(line).startswith(b"\t"):
        raise InputError("column 1 is empty", path, line)

    fields = split(layout.separator).list.slice(index)
    rows = layout.body(text).lines(prior.comments).select(LINE, fields=fields)
    table = spread(rows, width, path, f"{width} (as on line {line}) {separated}")
    try:
        columns = [
            typed_column(table, place, kind, path) for place, kind in enumerate(kinds[:width])
        ]
    except InputError as error:
        if error.line != line or layout.names or "must be" not in error.cause:
            raise
        advice = "if this line is a header, start it with '# '"
        raise InputError(f"{error.cause}; {advice}", path, line) from None
    return pl.DataFrame([table[LINE], *columns]).rechunk()
