"""The disk cache of compiled code. Entries are executed, so no other user may write to it."""

import contextlib
import functools
import hashlib
import importlib.metadata
import logging
import os
import platform
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

import msgpack

from .machine_code import host, is_portable
from .recipes import Recipe as Recipe
from .recipes import build_all

_log = logging.getLogger("vertexadmm")
_lock = threading.RLock()
_found: dict[tuple[str, Path | None], bytes] = {}
_CHECKSUM_BYTES = 32
#: The entries that were compiled when the wheel was built. A checkout has none.
_SHIPPED = Path(__file__).with_name("shipped")
#: The source that decides what a function compiles to, beyond the function itself.
_COMPILER = (
    "native/**/*.py",
    "engine/*.py",
    "engine/compile/*.py",
    "engine/kernels/*.py",
    "graph/union_find.py",
    "graph/adjacency.py",
    "fields.py",
)


class Spent:
    """What this process has spent on compiled code so far."""

    seconds = 0.0
    compilations = 0
    #: When each look-up or compilation began, and `seconds` at its end.
    spans: ClassVar[list[tuple[float, float]]] = []


def cached(key: str, build: Callable[[], Any]) -> Any:
    """Return what `build` makes, from the compile cache if this machine has made it before.

    Args:
        key: A text that changes whenever the result would.
        build: A function that returns plain data or bytes.
    """
    return cached_all([Recipe(key, build)])[0]


def cached_all(recipes: Sequence[Recipe]) -> list[Any]:
    """What each recipe builds. Those that are not in the cache are built together."""
    with _lock:
        began = time.perf_counter()
        started = began - Spent.seconds  # a recipe may call this again
        folder = cache_folder()
        payloads = {recipe.key: _look_up(recipe.key, folder) for recipe in recipes}
        missing = list({r.key: r for r in recipes if payloads[r.key] is None}.values())
        if missing and not Spent.compilations:
            _log.info("compiling for this machine; later runs reuse the result")
        built: list[int] = []

        def show(place: int) -> None:
            count = f" ({len(built) + 1} of {len(missing)})" if len(missing) > 1 else ""
            _log.debug("compiling %s%s", missing[place].label, count, extra={"is_progress": True})

        for place, payload in build_all(missing, show) if missing else ():
            payloads[missing[place].key] = payload
            built.append(place)
            Spent.compilations += 1
            if folder:
                _write(folder / _name(missing[place].key, is_portable()), payload)
        Spent.seconds = time.perf_counter() - started
        Spent.spans.append((began, Spent.seconds))
        return [msgpack.unpackb(payloads[recipe.key], use_list=False) for recipe in recipes]


def _look_up(key: str, folder: Path | None) -> bytes | None:
    """What the wheel has brought comes first, since its name is the quicker to work out."""
    if (key, folder) not in _found:
        shipped = _read(_SHIPPED / _name(key, portable=True))
        if not (payload := shipped or (folder and _read(folder / _name(key, is_portable())))):
            return None
        _found[key, folder] = payload
    return _found[key, folder]


def _name(key: str, portable: bool) -> str:
    return hashlib.sha256(f"{key} {_toolchain(portable)}".encode()).hexdigest()[:40]


def cache_folder() -> Path | None:
    if chosen := os.environ.get("VERTEXADMM_CACHE"):
        return _trusted(chosen)
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = os.path.join(os.path.expanduser(base), "vertexadmm")
    # A container's user may have no home, or one that cannot be written.
    if not folder.startswith("~") and (os.path.isdir(folder) or _can_be_made(Path(folder))):
        return _trusted(folder)
    try:
        return _trusted(os.path.join(tempfile.gettempdir(), f"vertexadmm-cache-{os.geteuid()}"))
    except FileNotFoundError:
        return None


def _can_be_made(folder: Path) -> bool:
    return os.access(next(p for p in folder.absolute().parents if os.path.exists(p)), os.W_OK)


@functools.cache
def _trusted(name: str) -> Path | None:
    """The folder, if only this user or root can write to it. It may be read-only."""
    folder = Path(os.path.expanduser(name))
    try:
        if str(folder).startswith("~"):
            raise FileNotFoundError(0, "there is no home folder")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status, owners = folder.stat(), {folder.lstat().st_uid, folder.stat().st_uid}
        if not owners <= {0, os.geteuid()} or status.st_mode & 0o022:
            raise PermissionError(0, "other users can write to it")
        if not os.access(folder, os.X_OK):
            raise PermissionError(0, "it cannot be read")
    except OSError as error:
        _warn_of(folder, error.strerror)
        return None
    return folder


@functools.cache
def _warn_of(folder: Path, cause: str) -> None:
    advice = "set VERTEXADMM_CACHE to a folder of your own"
    _log.warning("compiled code is not cached in %s (%s); %s", folder, cause, advice)


@functools.cache
def _toolchain(portable: bool) -> str:
    """Portable code is finished machine code, so it outlasts the numba that made it."""
    if portable:
        sources, package = hashlib.sha256(), Path(__file__).parent.parent
        for file in sorted(file for pattern in _COMPILER for file in package.glob(pattern)):
            sources.update(file.read_bytes())
        return f"{sys.implementation.cache_tag} {platform.machine()} {sources.hexdigest()}"
    import llvmlite

    versions = (sys.version, importlib.metadata.version("numba"), llvmlite.__version__)
    return f"{versions} {host()} {_toolchain(True)}"


def _read(file: Path) -> bytes | None:
    try:
        content = file.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return payload if hashlib.sha256(payload).digest() == checksum else None


def _write(file: Path, payload: bytes) -> None:
    if not os.access(file.parent, os.W_OK):
        _warn_of(file.parent, "it is read-only")
    # A full disk costs the next run its cache hit, and nothing else.
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(dir=file.parent)
        try:
            with open(handle, "wb") as stream:
                stream.write(hashlib.sha256(payload).digest() + payload)
            os.chmod(draft, 0o644)  # the folder's mode decides who may read it
            os.replace(draft, file)
        finally:
            Path(draft).unlink(missing_ok=True)
