"""Turn a file, however it was saved, into UTF-8 with plain line ends."""

import codecs
import contextlib
import gzip
import io
import logging
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO, cast

from .. import limits
from ..errors import InputError

_log = logging.getLogger("vertexadmm")
_GZIP = b"\x1f\x8b"
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# zip, bzip2, xz, zstd and tar
_ARCHIVE = re.compile(rb"PK\x03\x04|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{256}\0ustar", re.DOTALL)


def read_utf8(path: Path, *, replace_invalid: bool = False) -> bytes:
    """Read a text file, however it was saved, as UTF-8 with no byte order mark and `\\n` line ends.

    Args:
        path: The file, which may be gzipped. `-` is standard input.
        replace_invalid: Put U+FFFD for bytes that are not UTF-8, and say nothing of them.
    """
    content = read_bytes(path)
    if replace_invalid and not wide_encoding(content):
        content = content.decode(errors="replace").encode()
    return to_utf8(content, path)


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzip."""
    with _opened(path) as file:
        content = file.read()
        if not content.startswith(_GZIP):
            return content
        unpacked, memory = io.BytesIO(), limits.memory_bytes()
        for block in _gunzip(io.BytesIO(content), path, 1 << 24):
            unpacked.write(block)
            if unpacked.tell() > memory // 4:
                cause = (
                    f"unpacks to over a quarter of the memory; {limits.memory_limit_text(memory)}"
                )
                raise InputError(cause, path)
        return unpacked.getvalue()


def read_ahead(path: Path) -> Callable[[], bytes]:
    """Start `read_bytes` in a thread. Return a function that hands the bytes over, once."""
    if not os.path.isfile(path) or str(path) == "-":  # a pipe may never end, and needs Ctrl-C
        return lambda: read_bytes(path)
    pool = ThreadPoolExecutor(1)
    pending = [pool.submit(read_bytes, path)]
    pool.shutdown(wait=False)
    return lambda: pending.pop().result()


def read_blocks(path: Path, size: int) -> Iterator[bytes]:
    """The same content, a piece at a time."""
    with _opened(path) as file:
        if file.peek(2).startswith(_GZIP):
            yield from _gunzip(file, path, size)
        else:
            yield from iter(lambda: file.read(size), b"")


def to_utf8(
    content: bytes, path: Path, first_line: int = 1, warned: set[str] | None = None
) -> bytes:
    """For a file that is read in pieces, `warned` remembers what has been said of it."""
    if first_line == 1 and _ARCHIVE.match(content):
        cause = "this is an archive or a workbook; unpack it or save it as text (gzip is read)"
        raise InputError(cause, path)
    if encoding := wide_encoding(content):
        content = _recode(content, encoding, path)
    content = content.removeprefix(codecs.BOM_UTF8)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := content.find(b"\0")) >= 0:
        raise InputError(
            "this is not a text file", path, content.count(b"\n", 0, zero) + first_line
        )
    if not content.isascii():
        content = content.replace(b"\n" + codecs.BOM_UTF8, b"\n")  # from joining files
        try:
            content.decode()
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + first_line
            if not content.decode(errors="ignore").isascii():
                raise InputError("this line is not UTF-8, though others are", path, line) from None
            content = _recode(content, "cp1252", path)
            if not warned:
                _log.warning("%s:%d: not UTF-8, so read as Windows-1252", path, line)
            if warned is not None:
                warned.add("cp1252")
    return content.removesuffix(b"\x1a")  # the end-of-file mark of some Windows tools


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[io.BufferedReader]:
    """`-` is standard input, which is closed afterwards: a second reader would find it empty."""
    try:
        if str(path) != "-":
            with path.open("rb") as file:
                yield file
        elif sys.stdin.closed:
            raise InputError("standard input can hold only one of the inputs", path)
        else:
            with sys.stdin:
                yield cast(io.BufferedReader, sys.stdin.buffer)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


class _Counted:
    """Counts the bytes that are read, since a pipe cannot tell its position."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.count = file, 0

    def read(self, size: int) -> bytes:
        self.count += len(block := self._file.read(size))
        return block


def _gunzip(file: BinaryIO, path: Path, size: int) -> Iterator[bytes]:
    packed, total = _Counted(file), 0
    try:
        with gzip.GzipFile(mode="rb", fileobj=cast(BinaryIO, packed)) as stream:
            while block := stream.read(size):
                total += len(block)
                if total > max(limits.GZIP_FREE_BYTES, limits.MAX_GZIP_RATIO * packed.count):
                    cause = f"unpacks to over {limits.MAX_GZIP_RATIO} times its size"
                    raise InputError(f"{cause}; if it is sound, unpack it first", path)
                yield block
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data are damaged: {error}", path) from None


def wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:512:2].count(0), content[1:512:2].count(0)
    if max(even, odd) > len(content[:512]) // 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _recode(content: bytes, encoding: str, path: Path) -> bytes:
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"not valid as UTF-8 or as {encoding}", path, line) from None
