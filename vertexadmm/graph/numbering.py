"""Number vertices in ascending order of their ids, so that the order of the edges never matters."""

import contextlib
import logging
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..arrays import Array, inverse, take
from ..errors import located
from ..native.kernel import kernel, unsigned
from ..native.parallel import over_items
from .factorize import factorize
from .vertex_ids import VertexIds, objects

#: Int64 or text where possible, since those are numbered without a Python loop.
Ids = pl.Series | list[Hashable]
INTEGER = r"^[+-]?[0-9]+$"

_log = logging.getLogger("vertexadmm")


def number_ends(
    sources: Ids,
    targets: Ids,
    listed: Sequence[Ids],
    *,
    bipartite: bool,
    parse: bool = False,
    file: Path | None = None,
) -> tuple[Array, Array, tuple[VertexIds, ...]]:
    """Number the ends of edges. `listed` has further ids, for as many sides as it is long."""
    if bipartite:
        left, (tails, *_) = number([sources, *listed[:1]], parse=parse, file=file)
        right, (heads, *_) = number([targets, *listed[1:]], parse=parse, file=file)
        return tails, heads, (left, right)
    ids, (tails, heads, *_) = number([sources, targets, *listed], parse=parse, file=file)
    return tails, heads, (ids,)


def number(
    columns: Sequence[Ids], *, parse: bool = False, file: Path | None = None
) -> tuple[VertexIds, list[Array]]:
    """The distinct ids of these columns, and each column as vertex numbers.

    With `parse` the columns came from text, which turns into integers if nothing is lost by it.
    """
    series = [column for column in columns if isinstance(column, pl.Series)]
    if parse:
        series = _parsed(series)
    dtypes = {pl.Int64 if c.dtype == pl.Int32 else c.dtype for c in series if len(c)}
    if len(series) < len(columns) or len(dtypes) > 1:
        ids, numbers = _number_objects([list(column) for column in columns])
        warn_of_lookalikes(ids.series(), file, ids.array)
        return ids, numbers
    if dtypes == {pl.String}:
        return _number_by_hashing([column.cast(pl.String) for column in series], file)
    return _number_integers([c if c.dtype == pl.Int32 else c.cast(pl.Int64) for c in series])


def warn_of_lookalikes(ids: pl.Series, file: Path | None, shown: Array | None = None) -> None:
    """Warn of ids that differ only in Unicode form, spaces, letter case or a trailing `.0`.

    Args:
        ids: A polars Series of distinct texts.
        file: The file to name in the warning.
        shown: The ids as the user gave them, if those were not all text.
    """
    is_odd = ids.str.contains(r"[^!-~]|\.0+$")
    if shown is None and not (is_odd.any() or ids.str.contains("[A-Z]").any()):
        return
    plain = ids
    if is_odd.any():
        odd = ids.filter(is_odd).str.normalize("NFKC").str.replace_all(r"\p{Cf}", "")
        odd = (
            odd.str.replace_all(r"\s+", " ")
            .str.strip_chars()
            .str.replace(r"^(-?[0-9]+)\.0+$", "$1")
        )
        plain = ids.clone().scatter(is_odd.arg_true(), odd)
    plain = plain.str.to_lowercase()
    if surplus := len(plain) - plain.n_unique():
        places = (plain == plain.filter(plain.is_duplicated()).min()).arg_true()
        first, second = sorted(
            ascii((ids if shown is None else shown)[place])[:60] for place in places[:2]
        )
        others = f" (and so do {surplus - 1:,} more)" if surplus > 1 else ""
        _log.warning(
            "%s", located(f"{first} and {second} look alike{others}, but are different ids", file)
        )


def canonical_integers(column: pl.Series) -> pl.Series | None:
    """Text as Int64, if that would be written back the same."""
    if column.dtype in (pl.Int32, pl.Int64):
        return column
    if column.head(1).cast(pl.Int64, strict=False).has_nulls():
        return None
    integers = column.cast(pl.Int64, strict=False)
    if integers.has_nulls():
        return None
    length = column.str.len_bytes().cast(pl.Int64).sum()
    return integers if length == _written_length(integers) else None


def _written_length(integers: pl.Series) -> int:
    """The characters that these need. Any plus sign, padding or leading zero takes more."""
    values = integers.to_numpy()
    negatives = np.count_nonzero(values < 0)
    length = len(values) + negatives
    for digits in range(1, 19):
        longer = np.count_nonzero(values >= 10**digits)
        longer += np.count_nonzero(values <= -(10**digits)) if negatives else 0
        if not longer:
            break
        length += longer
    return int(length)


def _parsed(columns: list[pl.Series]) -> list[pl.Series]:
    parsed = []
    for column in columns:
        if (integers := canonical_integers(column)) is None:
            return [column.cast(pl.String) for column in columns]
        parsed.append(integers)
    return parsed


def _number_integers(columns: list[pl.Series]) -> tuple[VertexIds, list[Array]]:
    arrays = [np.ascontiguousarray(column.to_numpy()) for column in columns]
    low = min((int(array.min()) for array in arrays if len(array)), default=0)
    high = max((int(array.max()) for array in arrays if len(array)), default=0)
    # A table over the whole range is fastest, but only while it is no larger than the edges.
    if high - low > 2 * sum(map(len, arrays)):
        return _number_by_hashing([column.cast(pl.Int64) for column in columns])
    used = np.zeros(high - low + 1, np.uint8)
    for array in arrays:
        over_items(_mark, len(array), array, low, used)
    ids = VertexIds(np.flatnonzero(used) + low)
    if low == 0 and len(ids) == len(used):
        return ids, [array.astype(np.int32, copy=False) for array in arrays]
    numbers, numbered = (
        np.cumsum(used, dtype=np.int32) - 1,
        [np.empty(len(a), np.int32) for a in arrays],
    )
    for array, own in zip(arrays, numbered, strict=True):
        over_items(_look_up, len(array), array, low, numbers, own)
    return ids, numbered


@kernel
def _mark(start: int, stop: int, ids: Array, low: int, used: Array) -> None:
    for row in range(start, stop):
        # Tested first, so that threads do not keep taking cache lines from each other.
        if not used[unsigned(ids[unsigned(row)] - low)]:
            used[unsigned(ids[unsigned(row)] - low)] = 1


@kernel
def _look_up(start: int, stop: int, ids: Array, low: int, numbers: Array, found: Array) -> None:
    for row in range(start, stop):
        found[unsigned(row)] = numbers[unsigned(ids[unsigned(row)] - low)]


def _number_by_hashing(
    columns: list[pl.Series], file: Path | None = None
) -> tuple[VertexIds, list[Array]]:
    ids, codes = factorize(pl.concat(columns, rechunk=True))
    order = ids.arg_sort() if ids.dtype == pl.Int64 else _text_order(ids)
    if ids.dtype == pl.String:
        warn_of_lookalikes(ids, file)
    numbers = take(inverse(order.to_numpy()), codes)
    ends = np.cumsum([len(column) for column in columns])
    return VertexIds(ids.gather(order).to_numpy()), np.split(numbers, ends[:-1])


def _text_order(ids: pl.Series) -> pl.Series:
    if not ids.str.contains(INTEGER).all():
        return ids.arg_sort()
    # Integers of any length: by the count of their digits, and then by the digits.
    digits = pl.col("id").str.strip_chars_start("+-0")
    magnitude = digits.rle_id().cast(pl.Int64) + (digits.first() != "")
    value = pl.when(pl.col("id").str.starts_with("-")).then(-magnitude).otherwise(magnitude)
    by_magnitude = ids.to_frame("id").with_row_index().sort(digits.str.len_bytes(), digits)
    return by_magnitude.with_columns(value=value).sort("value", "id")["index"]


def _number_objects(columns: list[list[Any]]) -> tuple[VertexIds, list[Array]]:
    # Sorted by type and text first, for ids that do not compare, or only partly (as sets do).
    ids = sorted(set().union(*columns), key=lambda item: (type(item).__name__, str(item)))
    with contextlib.suppress(TypeError):
        ids = sorted(ids)
    numbers = {item: number for number, item in enumerate(ids)}
    numbered = [np.fromiter(map(numbers.get, column), np.int32, len(column)) for column in columns]
    return VertexIds(objects(ids)), numbered
