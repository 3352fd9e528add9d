"""A case in MATLAB's binary format, as MATPOWER's `savecase` and pandapower's `to_mpc` write it."""

import gzip
import io
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from vertexadmm import InputError

_GZIP, _SIGNATURE = b"\x1f\x8b", b"MATLAB "
_HEADER_BYTES = 128


def is_mat_file(path: Path) -> bool:
    """By its header, whose text is free but which ends in a version and a byte-order mark."""
    try:
        header = _content(path, _HEADER_BYTES) if path.is_file() else b""
    except (OSError, EOFError, zlib.error):
        return False  # the reader of text says what is wrong
    has_mark = header[-4:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")
    return has_mark or (header.startswith(_SIGNATURE) and b"MAT-file" in header)


def read_mat_fields(path: Path) -> dict[str, Any]:
    """The case's matrices and texts, with a dot in the names of those that are nested."""
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(_content(path)))
    except NotImplementedError:
        raise InputError(
            "MAT-files of version 7.3 cannot be read; save it with -v7", path
        ) from None
    except Exception as error:  # scipy raises many kinds, by where the damage is
        raise InputError(f"this MAT-file is damaged: {error}", path) from None
    fields = dict(_flattened(variables))
    # Version 1 of the case format has a variable for each table, and version 2 has one struct.
    prefixes = [name.removesuffix("bus") for name in fields if name.rpartition(".")[2] == "bus"]
    outermost = [p for p in prefixes if p.count(".") == min(q.count(".") for q in prefixes)]
    if len(outermost) > 1 and "mpc." not in outermost:
        names = ", ".join(prefix[:-1] for prefix in outermost)
        raise InputError(f"it holds several cases ({names}); save one, or name it mpc", path)
    prefix = "mpc." if "mpc." in prefixes else "".join(outermost)
    case = {n.removeprefix(prefix): value for n, value in fields.items() if n.startswith(prefix)}
    return case if prefix else {"version": "1"} | case


def _content(path: Path, size: int = -1) -> bytes:
    with path.open("rb") as file:
        is_packed = file.read(len(_GZIP)) == _GZIP
        file.seek(0)
        return gzip.GzipFile(fileobj=file).read(size) if is_packed else file.read(size)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if sparse.issparse(value):
            value = value.data  # no table is sparse, so it only matters whether this is empty
        if not isinstance(value, np.ndarray):
            continue
        if value.dtype.names and value.size == 1:
            members = dict(zip(value.dtype.names, value.item(), strict=True))
            yield from _flattened(members, f"{prefix}{name}.")
        elif value.dtype.kind == "U":
            yield prefix + name, "".join(value.ravel())
        elif value.dtype.kind in "biuf" or (value.dtype.kind == "c" and not value.imag.any()):
            yield prefix + name, value.real
