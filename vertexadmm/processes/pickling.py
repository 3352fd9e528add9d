"""Pickles that cross to other processes, with their arrays uncopied."""

import contextlib
import importlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

# An array with fewer bytes than this is not searched for a pattern.
_LEAST_REPEATED = 1 << 16
# The search compares this many words at a time, so that it can stop at the first difference.
_WORDS_AT_ONCE = 1 << 15


class Frame(NamedTuple):
    """Describes the bytes of a pickle, or of an array in it."""

    length: int
    #: If they are these 8 bytes over and over, as an array of zeros is, they need not be sent.
    pattern: int | None


def to_frames(value: object) -> tuple[list[Frame], list[memoryview]]:
    """A pickle and then each array in it (PEP 574), and the memory of those that must be sent."""
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    contents = [memoryview(skeleton), *(buffer.raw() for buffer in buffers)]
    frames = [Frame(len(content), _pattern_of(content)) for content in contents]
    return frames, without_patterns(frames, contents)


def room_for(frames: Iterable[Frame]) -> list[memoryview]:
    """Memory to receive the frames in. Those that have a pattern are filled with it.

    The memory is private, because shared memory gets no huge pages.
    """
    contents = []
    for length, pattern in frames:
        words = (np.zeros if pattern == 0 else np.empty)(-(-length // 8), np.int64)
        if pattern:
            words.fill(pattern)
        contents.append(words.view(np.uint8)[:length].data)
    return contents


def without_patterns(frames: list[Frame], contents: list[memoryview]) -> list[memoryview]:
    """The contents that must be transferred, because no pattern describes them."""
    return [own for (_, pattern), own in zip(frames, contents, strict=True) if pattern is None]


def from_frames(contents: list[memoryview]) -> Any:
    return pickle.loads(contents[0], buffers=contents[1:])


def _pattern_of(content: memoryview) -> int | None:
    if len(content) < _LEAST_REPEATED:
        return None
    words, rest = np.frombuffer(content, np.int64, len(content) // 8), len(content) % 8
    pieces = (words[k : k + _WORDS_AT_ONCE] for k in range(0, len(words), _WORDS_AT_ONCE))
    ends_alike = content[len(content) - rest :] == content[:rest]
    return int(words[0]) if ends_alike and all((own == words[0]).all() for own in pieces) else None


#: A pickle in the shared file: its frames, and the offset of each that was written.
SharedPickle = tuple[list[Frame], list[int]]


def import_ahead(module: str) -> None:
    """Import what a pickle will need. An error is left to arise, and be reported, with that."""
    with contextlib.suppress(Exception):
        importlib.import_module(module)


def open_shared_file() -> int:
    """A nameless file in memory. Unlike /dev/shm, it has no size limit of its own."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("vertexadmm")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def write_shared(shared_file: int, value: object, reserve: Callable[[int], int]) -> SharedPickle:
    """Write `value` at the offsets that `reserve` hands out."""
    frames, contents = to_frames(value)
    offsets = [reserve(len(content)) for content in contents]
    for content, offset in zip(contents, offsets, strict=True):
        done = 0
        while done < len(content):
            done += os.pwrite(shared_file, content[done:], offset + done)
    return frames, offsets


def read_shared(shared_file: int, stored: SharedPickle) -> Any:
    frames, offsets = stored
    contents = room_for(frames)
    for content, offset in zip(without_patterns(frames, contents), offsets, strict=True):
        done = 0
        while done < len(content):
            count = os.preadv(shared_file, [content[done:]], offset + done)
            if not count:
                raise EOFError("a shared pickle is cut short")
            done += count
    return from_frames(contents)
