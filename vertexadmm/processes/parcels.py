"""Pass large objects between processes through a nameless file in memory."""

import os
import pickle
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

#: The offset and length of a pickle, and of each array taken out of it.
Parcel = list[tuple[int, int]]


def open_depot() -> int:
    """A file descriptor for parcels. Unlike /dev/shm, it has no size limit of its own."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("vertexadmm")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def pack(depot: int, value: object, reserve: Callable[[int], int]) -> Parcel:
    """Write `value` at the offsets that `reserve` hands out."""
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    parcel = []
    for piece in (memoryview(skeleton), *(buffer.raw() for buffer in buffers)):
        offset, done = reserve(len(piece)), 0
        while done < len(piece):
            done += os.pwrite(depot, piece[done:], offset + done)
        parcel.append((offset, len(piece)))
    return parcel


def unpack(depot: int, parcel: Parcel) -> Any:
    """Read into private memory, which gets huge pages where shared memory does not."""
    pieces = []
    for offset, length in parcel:
        piece, done = np.empty(length, np.uint8).data, 0
        while done < length:
            count = os.preadv(depot, [piece[done:]], offset + done)
            if not count:
                raise EOFError("a parcel is cut short")
            done += count
        pieces.append(piece)
    return pickle.loads(pieces[0], buffers=pieces[1:])
