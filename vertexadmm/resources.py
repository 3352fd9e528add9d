"""The memory and cores that this job may use: the machine's, within `ulimit` and its cgroups.

This is imported on every start, before numpy, so it imports only the standard library.
"""

import contextlib
import errno
import functools
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

BLAS_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PROC = Path("/proc/self")
_ULIMITS = {"ulimit -v": resource.RLIMIT_AS, "ulimit -d": resource.RLIMIT_DATA}
# Loading numpy, polars and LLVM takes this much of each, whatever the input.
_LEAST_ULIMITS = {"ulimit -v": 600_000_000, "ulimit -d": 200_000_000}
# `ulimit` counts memory that is reserved and never used: about 90 MB of stacks and BLAS buffers
# for each core, and 64 MB for each of glibc's arenas. These keep both to a small share of it.
_ULIMIT_BYTES_PER_THREAD, _ULIMIT_BYTES_PER_ARENA = 1 << 29, 1 << 30
_M_ARENA_MAX = -8  # from glibc's malloc.h


class Mount(NamedTuple):
    #: The folder of the file system that appears at `point`.
    root: str
    point: Path
    kind: str
    options: list[str]


def memory_bytes() -> int:
    """The most memory that this process can get."""
    return min(_memory_limits().values())


def memory_limit_text(size: int) -> str:
    """For a message: what limits the memory to `size`, as in "`ulimit -v` allows 4.1 GB"."""
    causes = {limit: cause for cause, limit in _memory_limits().items()}
    return f"{causes.get(size, 'this machine has')} {size / 1e9:.1f} GB"


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its cgroups' CPU quotas."""
    cores = _visible_cores()
    for folder in _cgroups("cpu", _PROC):
        version_1 = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        match _words(folder / "cpu.max") or version_1:
            case [quota, period] if quota.isdecimal():  # "max" and -1 mean no quota
                cores = min(cores, round(int(quota) / int(period)))
    return max(cores, 1)


def usable_threads() -> int:
    """The size of a thread pool: a thread for each usable core, if `ulimit` has room for them."""
    affordable = (limit // _ULIMIT_BYTES_PER_THREAD for limit in _ulimits().values())
    return max(min([usable_cores(), *affordable]), 1)


def allowed_cores() -> set[int]:
    """The numbers of the cores that this process may run on."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))


def share_of_cores(own: set[int], processes: list[set[int]]) -> int:
    """The threads for one of a machine's processes, given the `allowed_cores` of each."""
    share = sum(1 / sum(core in allowed for allowed in processes) for core in own)
    return max(int(share * usable_threads() / len(own) + 1e-9), 1)


def fit_libraries() -> None:
    """Keep polars, BLAS and malloc within the job's limits. Call it before they are imported.

    Without a CPU quota or a `ulimit` this changes nothing, and the user's own settings stand.
    """
    if (threads := usable_threads()) < _visible_cores():
        os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
        limit_blas_threads(threads)
    address_space = _ulimits().get("ulimit -v")
    if address_space and "MALLOC_ARENA_MAX" not in os.environ:
        import ctypes

        arenas = min(max(address_space // _ULIMIT_BYTES_PER_ARENA, 1), 8 * _visible_cores())
        os.environ["MALLOC_ARENA_MAX"] = str(arenas)  # for workers; this process is past reading it
        with contextlib.suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, arenas)


def limit_blas_threads(threads: int) -> None:
    """Unless the user has chosen a number. It has no effect once numpy is imported."""
    if not any(name in os.environ for name in BLAS_THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(BLAS_THREAD_VARIABLES, str(threads)))


def check_ulimits() -> None:
    """Raise MemoryError now, where loading a library would abort the process."""
    for name, limit in _ulimits().items():
        if limit < (least := _LEAST_ULIMITS[name]):
            allowed = f"`{name}` allows {limit / 1e9:.2f} GB"
            raise MemoryError(f"{allowed}, and the smallest run needs {least / 1e9:.2f} GB")


def shortage_behind(error: ImportError) -> str | None:
    """The limit that kept a library from loading, if any. The loader gives no errno, only text."""
    if os.strerror(errno.EMFILE) in str(error):
        return "too many open files (see `ulimit -n`)"
    if _ulimits() and not isinstance(error, ModuleNotFoundError):
        return f"{str(error).strip().splitlines()[-1]}; {memory_limit_text(memory_bytes())}"
    return None


def mounts(proc: Path = _PROC) -> Iterator[Mount]:
    """This process's mounts, from `mountinfo` as proc(5) describes it. None outside Linux."""
    for line in _text(proc / "mountinfo").splitlines():
        own, _, file_system = (part.split(" ") for part in line.partition(" - "))
        if len(own) >= 5 and len(file_system) >= 3:
            root, point = map(_unescaped, own[3:5])
            yield Mount(root, Path(point), file_system[0], file_system[2].split(","))


def _memory_limits() -> dict[str, int]:
    """Each limit in bytes, by the words that name it in a message."""
    limits = {"this machine has": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")}
    found = []
    for folder in _cgroups("memory", _PROC):
        found += _words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes")
        # Version 1 also tells the limit of ancestors that a container cannot see.
        found += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
    if sizes := [int(word) for word in found if word.isdecimal()]:
        limits["this job's cgroup allows"] = min(sizes)
    return limits | {f"`{name}` allows": limit for name, limit in _ulimits().items()}


def _ulimits() -> dict[str, int]:
    soft = {name: resource.getrlimit(kind)[0] for name, kind in _ULIMITS.items()}
    return {name: limit for name, limit in soft.items() if limit != resource.RLIM_INFINITY}


def _visible_cores() -> int:
    return len(allowed_cores())


@functools.cache
def _cgroups(controller: str, proc: Path) -> list[Path]:
    """The folders of this process's cgroup and its ancestors, all of whose limits apply."""
    paths = {}
    for line in _text(proc / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    folders = []
    for mount in mounts(proc):
        if mount.kind in paths and (mount.kind == "cgroup2" or controller in mount.options):
            # A container has only its own part of the tree mounted, perhaps under another name.
            own = paths[mount.kind]
            is_below = own.is_relative_to(mount.root) and ".." not in own.parts
            below = own.relative_to(mount.root) if is_below else PurePosixPath()
            folders += [mount.point / ancestor for ancestor in (below, *below.parents)]
    return folders


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
