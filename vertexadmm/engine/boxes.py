"""Values of varying size: lists, and totals and outcomes that are more than plain numbers.

A box is two words: the address of memory from malloc, or 0, and its length in bytes. In that
memory a number takes a word, and an array a word for each dimension and then its items, padded to
whole words.
"""

import ctypes

import numpy as np

from ..arrays import Array
from ..native.primitives import copy_bytes, duplicate, release


def read_list(box: Array, dtype: str) -> Array:
    if not box[0]:
        return np.empty(0, dtype)
    content = ctypes.string_at(int(box[0]), int(box[1]))
    return np.frombuffer(content, dtype, int(np.frombuffer(content, np.int64, 1)[0]), offset=8)


def write_list(box: Array, items: Array) -> None:
    content = np.zeros(1 + (items.nbytes + 7) // 8, np.int64)
    content[0] = len(items)
    content[1:].view(items.dtype)[: len(items)] = items
    release(int(box[0]))
    box[:] = duplicate(content.ctypes.data, content.nbytes), content.nbytes


def read_boxes(boxes: Array, numbers: Array, address: int) -> None:
    """Copy the contents of these vertices' boxes to `address`, end to end."""
    for v in numbers:
        copy_bytes(address, boxes[2 * v], boxes[2 * v + 1])
        address += boxes[2 * v + 1]


def fill_boxes(boxes: Array, numbers: Array, lengths: Array, address: int) -> None:
    """The reverse."""
    for place in range(len(numbers)):
        v, length = numbers[place], lengths[place]
        content = duplicate(address, length) if length else 0
        release(boxes[2 * v])
        boxes[2 * v], boxes[2 * v + 1] = content, length
        address += length


def release_boxes(boxes: Array) -> None:
    for place in range(0, len(boxes), 2):
        release(boxes[place])
        boxes[place] = boxes[place + 1] = 0
