"""Values of varying size: lists, and totals and outcomes that are more than plain numbers.

A box is two words: the address of a block from a `heap`, or 0, and its length in bytes. In that
block a number takes a word, and an array a word for each dimension and then its items, padded to
whole words.
"""

import ctypes

import numpy as np

from ...arrays import Array
from ...native.kinds import Indices, Words
from ...native.primitives import copy_bytes, peek, poke
from .heap import allocate, free, has_room


def read_list(box: Array, dtype: str) -> Array:
    if not box[0]:
        return np.empty(0, dtype)
    content = ctypes.string_at(int(box[0]), int(box[1]))
    return np.frombuffer(content, dtype, int(np.frombuffer(content, np.int64, 1)[0]), offset=8)


def list_content(items: Array) -> Array:
    """The words of a box that holds this vector."""
    content = np.zeros(1 + (items.nbytes + 7) // 8, np.int64)
    content[0] = len(items)
    content[1:].view(items.dtype)[: len(items)] = items
    return content


def replace_content(heap: int, box: int, block: int, length: int) -> None:
    """`box` is the address of a box. Its old block is freed last, since it may be the source."""
    free(heap, peek(box), peek(box + 8))
    poke(box, block)
    poke(box + 8, length)


def lengthen(heap: int, box: int, length: int) -> None:
    """Make a box's content longer. Size classes grow by half, so few calls have to move it."""
    if has_room(peek(box + 8), length):
        poke(box + 8, length)
    else:
        block = allocate(heap, length)
        copy_bytes(block, peek(box), peek(box + 8))
        replace_content(heap, box, block, length)


def read_boxes(boxes: Words, numbers: Indices, address: int) -> None:
    """Copy the contents of these vertices' boxes to `address`, end to end."""
    for v in numbers:
        copy_bytes(address, boxes[2 * v], boxes[2 * v + 1])
        address += boxes[2 * v + 1]


def fill_boxes(heap: int, boxes: int, numbers: Indices, lengths: Words, address: int) -> None:
    """The reverse. `boxes` is the address of the first box."""
    for place in range(len(numbers)):
        length = lengths[place]
        block = allocate(heap, length) if length else 0
        copy_bytes(block, address, length)
        replace_content(heap, boxes + 16 * numbers[place], block, length)
        address += length
