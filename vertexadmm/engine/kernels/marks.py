"""`ListField.count_common`: a list's vertices are marked in a bit map, which the items then probe.

A vertex marks its list once for all its edges, so an intersection costs only the other list's
length (Chiba and Nishizeki, 1985). `limit` is the number of vertices, and its bit is never set.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ...native.primitives import unsigned


def mark(bit_map: Array, limit: int, vertices: Array) -> None:
    for place in range(len(vertices)):
        v = unsigned(vertices[place])
        if v < limit:
            bit_map[v >> 5] |= 1 << (v & 31)


def unmark(bit_map: Array, limit: int, vertices: Array) -> None:
    for place in range(len(vertices)):
        v = unsigned(vertices[place])
        if v < limit:
            bit_map[v >> 5] = 0


def count_marked(bit_map: Array, limit: int, items: Any) -> int:
    """In 32 bits throughout, so that a vector instruction probes twice as many items."""
    count, spare = np.uint32(0), np.uint32(limit)
    for place in range(len(items)):
        v = np.uint32(items[place])
        v = v if (v < spare) & (np.int32(v) == items[place]) else spare
        count = np.uint32(count + (np.uint32(np.uint32(bit_map[v >> 5]) >> (v & 31)) & 1))
    return int(np.int64(count))
