"""What every stored file is: a line that names its kind, a checksum, a header, and raw arrays.

The checksum covers the header, and the header has a checksum for each array, so a reader verifies
all that it uses without reading the rest.
"""

import contextlib
import hashlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, Self

import msgpack
import numpy as np

from ..arrays import Array
from ..errors import InputError

#: The format of each kind that this release writes. It reads all earlier ones.
VERSIONS = {"partition": 2, "checkpoint": 2, "checkpoint part": 1, "shards": 2, "shard": 1}
DRAFT = ".draft"
_CHECKSUM_BYTES = 32
# Numbers, fixed-width text and times: nothing that holds a pointer.
_DTYPE = re.compile(r"[<|][biufcSU][0-9]{1,9}|<[mM]8(\[\w+\])?")


def magic(kind: str) -> bytes:
    return f"vertexadmm {kind}\n".encode()


def can_store(array: Array) -> bool:
    return _DTYPE.fullmatch(array.dtype.newbyteorder("<").str) is not None


def dump(
    file: BinaryIO, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> bytes:
    """Write a stored file, and return its checksum."""
    listed = {
        name: {
            "dtype": array.dtype.newbyteorder("<").str,
            "shape": array.shape,
            "checksum": hashlib.sha256(raw_bytes(array)).digest(),
        }
        for name, array in arrays.items()
    }
    packed = msgpack.packb({"version": VERSIONS[kind], **header, "arrays": listed})
    checksum = hashlib.sha256(packed).digest()
    file.write(magic(kind) + checksum + packed)
    for array in arrays.values():
        file.write(raw_bytes(array))
    return checksum


def save(path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    """`dump`, so that even after a power cut `path` is the old file or the whole new one."""
    draft = path.with_name(path.name + DRAFT)
    try:
        with draft.open("wb") as file:
            checksum = dump(file, kind, header, arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # some file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    return checksum


def raw_bytes(array: Array) -> memoryview:
    """Little-endian and in C order; a copy only if the array is not."""
    flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
    return flat.view(np.uint8).data


class Stored:
    """An open stored file. Inside its `with` block, a header that makes no sense is damage."""

    def __init__(self, path: Path, kind: str, file: BinaryIO | None = None) -> None:
        self.path, self._kind = path, kind
        try:
            self._file = file or path.open("rb")
        except OSError as error:
            raise InputError(f"this {kind} cannot be read: {error.strerror}", path) from None
        try:
            self._read_header()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._file.close()
        senseless = (LookupError, TypeError, ValueError, AttributeError, msgpack.UnpackException)
        if isinstance(error, senseless) and not isinstance(error, InputError):
            raise self.damaged() from error

    def __contains__(self, name: str) -> bool:
        return name in self._starts

    def __iter__(self) -> Iterator[str]:
        return iter(self._starts)

    def array(self, name: str, padding: int = 0) -> Array:
        """Read and verify one array. `padding` adds zeros to the end of a vector."""
        listed = self.header["arrays"][name]
        dtype, size = np.dtype(listed["dtype"]), math.prod(listed["shape"])
        array = np.zeros(size + padding, dtype)
        content = array[:size].view(np.uint8).data
        self._file.seek(self._starts[name])
        self._file.readinto(content)  # type: ignore[attr-defined]
        self.require(hashlib.sha256(content).digest() == listed["checksum"])
        return array if padding else array.reshape(listed["shape"])

    def require(self, condition: object) -> None:
        if not condition:
            raise self.damaged()

    def damaged(self) -> InputError:
        return InputError(f"this {self._kind} is damaged or cut short", self.path)

    def _read_header(self) -> None:
        file, expected = self._file, magic(self._kind)
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        if not expected.startswith(file.read(len(expected))):
            raise InputError(f"this is not a vertexadmm {self._kind} file", self.path)
        self.checksum = file.read(_CHECKSUM_BYTES)
        start = file.tell()
        # Skipping finds the header's end without building what a damaged length asks for.
        unpacker = msgpack.Unpacker(file, read_size=min(size, 1 << 16), max_buffer_size=size)
        unpacker.skip()
        file.seek(start)
        packed = file.read(unpacker.tell())
        self.require(hashlib.sha256(packed).digest() == self.checksum)
        self.header: dict[str, Any] = msgpack.unpackb(packed)

        version = self.header["version"]
        if version > VERSIONS[self._kind]:
            cause = f"this {self._kind} has format {version}, which needs a newer vertexadmm"
            raise InputError(cause, self.path)
        self._starts, end = {}, file.tell()
        for name, listed in self.header.get("arrays", {}).items():
            self.require(_DTYPE.fullmatch(listed["dtype"]) and min(listed["shape"], default=0) >= 0)
            self._starts[name] = end
            end += np.dtype(listed["dtype"]).itemsize * math.prod(listed["shape"])
        self.require(version >= 1 and end == size)
