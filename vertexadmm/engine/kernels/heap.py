"""Memory for lists and other boxes. Each lane has a heap, so no thread waits for another.

malloc would take longer than most vertices do. Here a block is cut from a large chunk, or taken
from the freed blocks of its size class, and the chunks are returned together when the run ends. A
block may be freed into another lane's heap. A heap is known by the address of its `WORDS` words.
"""

import mmap

from ...native.primitives import advise_memory, peek, poke, release, reserve

WORDS = 128
# Byte offsets. Chunks form a linked list, and so do the free blocks of each class.
_CURSOR, _END, _LAST_CHUNK, _RESERVED, _SCRATCH, _SCRATCH_BYTES, _FREE_LISTS = range(0, 56, 8)
_LEAST_CHUNK, _MOST_CHUNK, _HUGE_PAGE = 1 << 16, 1 << 26, 1 << 21
_WANTS_HUGE_PAGES = getattr(mmap, "MADV_HUGEPAGE", 0)


def allocate(heap: int, length: int) -> int:
    """The address of `length` bytes, a positive multiple of 8."""
    size_class, size = _class_of(length)
    block = peek(heap + _FREE_LISTS + 8 * size_class)
    if block:
        poke(heap + _FREE_LISTS + 8 * size_class, peek(block))
        return block
    if peek(heap + _CURSOR) + size > peek(heap + _END):
        _add_chunk(heap, size)
    block = peek(heap + _CURSOR)
    poke(heap + _CURSOR, block + size)
    return block


def free(heap: int, block: int, length: int) -> None:
    """`block` may be 0."""
    if block:
        first = heap + _FREE_LISTS + 8 * _class_of(length)[0]
        poke(block, peek(first))
        poke(first, block)


def has_room(length: int, longer: int) -> bool:
    """Whether a block that was allocated for `length` bytes could have been for `longer`."""
    return longer <= _class_of(length)[1]


def scratch(heap: int, length: int) -> int:
    """At least `length` bytes, which last until the next call."""
    if length > peek(heap + _SCRATCH_BYTES):
        free(heap, peek(heap + _SCRATCH), peek(heap + _SCRATCH_BYTES))
        poke(heap + _SCRATCH, allocate(heap, 2 * length))
        poke(heap + _SCRATCH_BYTES, 2 * length)
    return peek(heap + _SCRATCH)


def release_heap(heap: int) -> None:
    while peek(heap + _LAST_CHUNK):
        chunk = peek(heap + _LAST_CHUNK)
        poke(heap + _LAST_CHUNK, peek(chunk))
        release(chunk)


def _class_of(length: int) -> tuple[int, int]:
    """Sizes are exact up to 64 bytes, and then grow by half."""
    if length <= 64:
        return length >> 3, length
    size_class, size = 9, 96
    while size < length:
        size_class, size = size_class + 1, size + (size >> 4 << 3)
    return size_class, size


def _add_chunk(heap: int, size: int) -> None:
    length = 8 + size + min(_LEAST_CHUNK + 3 * peek(heap + _RESERVED), _MOST_CHUNK)
    chunk = reserve(length)
    if _WANTS_HUGE_PAGES and length > 2 * _HUGE_PAGE:
        start = (chunk + _HUGE_PAGE - 1) & -_HUGE_PAGE
        advise_memory(start, (chunk + length - start) & -_HUGE_PAGE, _WANTS_HUGE_PAGES)
    poke(chunk, peek(heap + _LAST_CHUNK))
    poke(heap + _LAST_CHUNK, chunk)
    poke(heap + _RESERVED, peek(heap + _RESERVED) + length)
    poke(heap + _CURSOR, chunk + 8)
    poke(heap + _END, chunk + length)
