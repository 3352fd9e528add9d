"""Pickles that cross to other processes, with their arrays uncopied."""

import os
import pickle
import tempfile
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def to_frames(value: object) -> list[memoryview]:
    """A pickle, and then the memory of each array in it (PEP 574)."""
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return [memoryview(skeleton), *(buffer.raw() for buffer in buffers)]


def empty_frames(lengths: Iterable[int]) -> list[memoryview]:
    """Room to receive frames in. Private memory gets huge pages, where shared memory does not."""
    return [np.empty(length, np.uint8).data for length in lengths]


def from_frames(frames: list[memoryview]) -> Any:
    return pickle.loads(frames[0], buffers=frames[1:])


#: A pickle in the shared file: the offset and the length of each of its frames.
SharedPickle = list[tuple[int, int]]


def open_shared_file() -> int:
    """A nameless file in memory. Unlike /dev/shm, it has no size limit of its own."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("vertexadmm")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def write_shared(shared_file: int, value: object, reserve: Callable[[int], int]) -> SharedPickle:
    """Write `value` at the offsets that `reserve` hands out."""
    places = []
    for frame in to_frames(value):
        offset, done = reserve(len(frame)), 0
        while done < len(frame):
            done += os.pwrite(shared_file, frame[done:], offset + done)
        places.append((offset, len(frame)))
    return places


def read_shared(shared_file: int, places: SharedPickle) -> Any:
    frames = empty_frames(length for _, length in places)
    for frame, (offset, length) in zip(frames, places, strict=True):
        done = 0
        while done < length:
            count = os.preadv(shared_file, [frame[done:]], offset + done)
            if not count:
                raise EOFError("a shared pickle is cut short")
            done += count
    return from_frames(frames)
