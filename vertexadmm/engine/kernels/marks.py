"""`ListField.count_common`: a list's vertices are marked in a bit map, which the items then probe.

A vertex marks its list once for all its edges, so an intersection costs only the other list's
length (Chiba and Nishizeki, 1985). `limit` is the number of vertices, and its bit is never set.
"""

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


def count_marked(bit_map: Array, limit: int, items: Array) -> int:
    count = 0
    for place in range(len(items)):
        v = unsigned(items[place])
        v = v if v < limit else limit
        count += bit_map[unsigned(v >> 5)] >> (v & 31) & 1
    return count
