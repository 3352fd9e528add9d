"""The array type that the package passes around, and small operations on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .native.kernel import kernel, unsigned
from .native.parallel import over_items
from .native.primitives import prefetch

Array = NDArray[Any]
CACHE_LINE = 64


def first_true(mask: Any) -> int | None:
    """The first place at which `mask`, an array or a polars Series, is true. Or else None."""
    return int(np.flatnonzero(mask)[0]) if mask.any() else None


def without_negative_zero(values: Any) -> Any:
    """`values` with 0.0 for each -0.0, which would be printed with its sign."""
    return values + 0.0  # in IEEE 754, -0.0 + 0.0 is 0.0


def as_floats(values: Array, length: int) -> Array:
    """For a kernel, which checks no bounds: a contiguous vector of floats, copied if it must be.

    A single number stands for all the entries.
    """
    vector = np.asarray(values, float) if np.ndim(values) else np.full(length, values, float)
    if vector.shape != (length,):
        raise ValueError(f"a vector of {length} numbers is needed, not the shape {vector.shape}")
    return np.ascontiguousarray(vector)


def aligned_zeros(size: int) -> Array:
    """Bytes that start on a cache line, so that a record is fetched with as few lines as can be."""
    room = np.zeros(size + CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % CACHE_LINE :]


def sort_by_key(keys: Array, buckets: int) -> tuple[Array, Array]:
    """Counting sort. Return the stable order of `keys`, and where each bucket starts in it."""
    starts = np.zeros(buckets + 2, np.int32)
    order = np.empty(len(keys), np.int32)
    _sort_by_key(np.asarray(keys, np.int32), starts, order)
    return order, starts[:-1]


def take(values: Array, indices: Array, skip_zeros: bool = False) -> Array:
    """Return `values[indices]` without first widening the indices, as numpy would.

    With `skip_zeros` no 0 is written. A page of zeros that nothing writes to takes no memory.
    """
    if values.shape[1:] == (1,):
        return take(values[:, 0], indices, skip_zeros)[:, None]
    if values.ndim > 1 or values.dtype.kind not in "biuf" or values.strides[0] < values.itemsize:
        return values.take(indices, axis=0)
    taken = (np.zeros if skip_zeros else np.empty)(len(indices), values.dtype)
    items, stride = strided(values.copy() if values.strides[0] % values.itemsize else values)
    bits = f"i{values.itemsize}"  # one kernel serves all types of a size
    given = (items.view(bits), stride, indices, int(skip_zeros))
    over_items(_take, len(indices), *given, taken.view(bits))
    return taken


def take_joined(vectors: Sequence[Array], indices: Array, taken: Array) -> None:
    """Set `taken` to `np.concatenate(vectors)[indices]`, without joining the vectors."""
    first = 0
    for vector in filter(len, vectors):
        over_items(_take_within, len(indices), *strided(vector), first, len(vector), indices, taken)
        first += len(vector)


def strided(values: Array) -> tuple[Array, int]:
    """For a kernel: a vector that is a column of a table as contiguous items, and its stride."""
    if values.flags.c_contiguous:
        return values, 1
    stride = values.strides[0] // values.itemsize
    length = (len(values) - 1) * stride + 1
    return np.lib.stride_tricks.as_strided(values, (length,), (values.itemsize,)), stride


def inverse(order: Array, size: int | None = None) -> Array:
    """Each item's place in `order`, which lists distinct items below `size` or is a permutation."""
    places = np.empty(len(order) if size is None else size, np.int32)
    _invert(np.ascontiguousarray(order, np.int32), places)
    return places


@kernel
def _sort_by_key(keys: Array, starts: Array, order: Array) -> None:
    # Shifted by one place, so that filling the buckets turns the cursors into the starts.
    for key in keys:
        starts[key + 2] += 1
    for bucket in range(2, len(starts)):
        starts[bucket] += starts[bucket - 1]
    for item in range(len(keys)):
        order[starts[keys[item] + 1]] = item
        starts[keys[item] + 1] += 1


@kernel
def _take(
    start: int, stop: int, values: Array, stride: int, indices: Array, skip_zeros: int, taken: Array
) -> None:
    for place in range(start, stop):
        value = values[indices[unsigned(place)] * stride]
        if not skip_zeros or value:
            taken[unsigned(place)] = value


@kernel
def _take_within(
    start: int,
    stop: int,
    values: Array,
    stride: int,
    first: int,
    count: int,
    indices: Array,
    taken: Array,
) -> None:
    for place in range(start, stop):
        item = indices[unsigned(place)] - first
        if 0 <= item < count:
            taken[unsigned(place)] = values[unsigned(item * stride)]


@kernel
def _invert(order: Array, places: Array) -> None:
    for place in range(len(order)):
        places[unsigned(order[place])] = place


def starts_of(lengths: Array) -> Array:
    """Where each run starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def items_of(starts: Array, chosen: Array) -> Array:
    """The places of the chosen runs' items, run after run."""
    if len(chosen) and not 0 <= chosen.min() <= chosen.max() < len(starts) - 1:
        raise IndexError(f"there are only {len(starts) - 1} runs")
    starts, chosen = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(chosen, np.int32)
    items = np.empty(count_items(starts, chosen), np.int64)
    _list_items(starts, chosen, items)
    return items


def take_runs(values: Array, starts: Array, chosen: Array) -> Array:
    """`values[items_of(starts, chosen)]`, without an index for each item."""
    unit, chosen = values.itemsize, np.asarray(chosen, np.int32)
    taken = np.empty(count_items(starts, chosen), values.dtype)
    _take_runs(values.view(f"i{unit}"), starts, chosen, taken.view(f"i{unit}"))
    return taken


@kernel
def count_items(starts: Array, chosen: Array) -> int:
    """The total length of the chosen runs."""
    count = 0
    for run in chosen:
        count += max(starts[unsigned(run + 1)] - starts[unsigned(run)], 0)
    return count


@kernel
def _list_items(starts: Array, chosen: Array, items: Array) -> None:
    cursor = 0
    for run in chosen:
        item, stop = starts[unsigned(run)], starts[unsigned(run + 1)]
        while item < stop:
            items[unsigned(cursor)] = item
            cursor, item = cursor + 1, item + 1


@kernel
def _take_runs(values: Array, starts: Array, chosen: Array, taken: Array) -> None:
    cursor = 0
    for place in range(len(chosen)):
        prefetch(starts, chosen[min(place + 16, len(chosen) - 1)])
        prefetch(values, starts[unsigned(chosen[min(place + 8, len(chosen) - 1)])])
        item, stop = starts[unsigned(chosen[place])], starts[unsigned(chosen[place] + 1)]
        while item < stop:
            taken[unsigned(cursor)] = values[unsigned(item)]
            cursor, item = cursor + 1, item + 1


#: A scipy.sparse array.
Matrix = Any
