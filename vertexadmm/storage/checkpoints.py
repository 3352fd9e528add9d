"""A folder of checkpoints, as the caller sees it. The workers' side is `checkpoint_writer`."""

import contextlib
import fcntl
import functools
import logging
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..arrays import Array
from ..engine.layout import Layout
from ..engine.runtime.progress import Snapshot
from ..errors import InputError
from ..formats.container import Stored
from ..graph import Graph
from ..program import Program
from .digests import graph_fingerprint
from .fingerprints import Identity, identify
from .migration import as_saved, lasting_fields, whole_fields
from .plain_data import Encoder
from .user_code import UserCode

_log = logging.getLogger("vertexadmm")
_NAMES_SHOWN = 3
_FORMAT_1_IS_LAX = (
    "an earlier vertexadmm saved this, so a change to your code's indentation, or to a list, dict"
    " or object that it reads, would go unnoticed"
)


class CheckpointSetup(NamedTuple):
    """What the workers are told about checkpoints."""

    #: The index, which names the latest checkpoint's parts, which lie beside it.
    path: Path
    identity: Identity
    #: Starts the tag of every checkpoint that these workers save.
    tag: str
    every: float | None
    resumes: bool
    #: A command's first run is always saved at its end. Of the rest there may be thousands.
    is_first: bool


class Checkpoints:
    """Where runs save their state. Pass one object to all the runs that make up a computation.

    The runs are told apart by their order, so the computation must make them in the same order when
    it resumes.

    Args:
        folder: Where to save.
        resume: Go on from the checkpoints there. Otherwise they are replaced.
        every: The seconds between checkpoints. By default saving takes at most 5% of the time.
    """

    def __init__(
        self, folder: str | os.PathLike[str], *, resume: bool = False, every: float | None = None
    ) -> None:
        if every is not None and not every >= 0:
            raise InputError(f"checkpoints come every 0 seconds or more, not {every}")
        self.folder, self.resume, self.every = Path(folder), resume, every
        self._runs, self._taken_over = 0, -1

    def check(self) -> None:
        """Refuse now, before any long work, a folder that could not hold checkpoints."""
        try:
            existing = next(p for p in (self.folder, *self.folder.parents) if p.exists())
        except OSError as error:
            raise self._unfit(error.strerror) from None
        if not existing.is_dir():
            raise self._unfit(f"{existing} is not a folder")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise self._unfit(f"{existing} is not writable")

    def _next_index(self) -> Path:
        return self.folder / f"run-{self._runs}.checkpoint"

    def _to_resume(self, is_asked: bool) -> Mapping[str, Any] | None:
        """The header of the checkpoint that the next run would go on from."""
        self.check()
        if not ((self.resume or is_asked) and self._next_index().exists()):
            return None
        with Stored(self._next_index(), "checkpoint") as index:
            return index.header

    def _take_over(self, sides: Mapping[str, int]) -> dict[str, Array]:
        """Those of its vertex fields, by side, for a next run that starts afresh from them."""
        self._taken_over, index = self._runs, self._next_index()
        _log.info("%s is of another release: its values and multipliers are taken over", index)
        return whole_fields(index, sides)

    @contextlib.contextmanager
    def next_run(
        self, identity: Identity, iterations: int | None, format_1: Callable[[], Identity]
    ) -> Iterator["Series"]:
        """The checkpoints of one run, which has the folder to itself until the block ends."""
        self.check()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(self.folder, os.O_RDONLY)
        except OSError as error:
            raise self._unfit(error.strerror) from None
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise self._unfit("another run is using it") from None
            except OSError:  # a file system without locks
                pass
            index, number = self._next_index(), self._runs
            if self.resume and index.exists():
                with Stored(index, "checkpoint") as stored:
                    if stored.header["version"] == 1:
                        identity = identity._replace(format_1=format_1())
            is_open = number != self._taken_over
            resumes = is_open and self._goes_on(index, identity, iterations, number == 0)
            self._runs += 1  # a run that was refused does not count
            yield Series(
                CheckpointSetup(index.absolute(), identity, "", self.every, resumes, not number)
            )
        finally:
            os.close(handle)

    def _goes_on(self, index: Path, run: Identity, iterations: int | None, is_first: bool) -> bool:
        if not (self.resume and index.exists()):
            if is_first and self.resume:
                _log.warning("%s holds no checkpoint yet, so the run starts afresh", self.folder)
            elif is_first and index.exists():
                _log.warning("%s will be replaced; --resume would go on from it", index)
            return False
        with Stored(index, "checkpoint") as stored:
            position = stored.header["position"]
            reached, has_code = position["iteration"], bool(run.code)
            run = as_saved(stored.header, run)
            if lasting_fields(stored.header, run):
                _log.info("%s is of another release: only its values are taken over", index)
                return True
            if difference := _difference(stored.header, run):
                cause = f"this checkpoint is of a run with {difference}"
            elif iterations is not None and (reached, position["turn"]) > (iterations, 0):
                cause = f"this checkpoint is past the {iterations:,} iterations asked for"
            else:
                _log.info("resuming from iteration %s of %s", f"{reached:,}", index)
                if has_code and is_first and stored.header["version"] == 1:
                    _log.warning("%s: %s", index, _FORMAT_1_IS_LAX)
                return True
        if is_first:
            raise InputError(f"{cause}; repeat the command that saved it, or do not resume", index)
        # A later run starts from the results of earlier ones, down to their rounding.
        _log.warning("%s: %s, so that run starts afresh", index, cause)
        return False

    def _unfit(self, cause: object) -> InputError:
        return InputError(f"cannot hold checkpoints: {cause}", self.folder)


def _difference(header: Mapping[str, Any], run: Identity) -> str | None:
    saved, options = header["fingerprint"], header["options"]
    release = (
        f", saved by vertexadmm {header['release']}" if header["release"] != run.release else ""
    )
    if saved["program"] != run.fingerprint["program"]:
        if header["program"] == run.program:
            return f"other code{release}"
        return f"another program, {header['program'].removeprefix('vertexadmm.')}"
    if (code := header.get("code", {})) != run.code:
        return f"other code ({_changed(code, run.code)}){release}"
    if saved["input"] != run.fingerprint["input"]:
        return "another graph or model"
    if saved["options"] == run.fingerprint["options"]:
        return None
    return f"other options or data ({_changed(options, run.options)}){release}"


def _changed(before: dict[str, bytes], now: dict[str, bytes]) -> str:
    return _listed(name.lstrip("_") for name in now | before if before.get(name) != now.get(name))


def _listed(names: Iterable[str]) -> str:
    shown = list(names)
    return ", ".join(shown[:_NAMES_SHOWN]) + (", ..." if len(shown) > _NAMES_SHOWN else "")


@contextlib.contextmanager
def open_series(
    settings: Mapping[str, Any],
    program: Program,
    layout: Layout,
    graph: Graph | bytes,
    sources: list[Any] | None,
    start: Snapshot | None,
) -> Iterator["Series"]:
    Encoder().attributes(program)  # refuses now what could never be saved
    checkpoints = settings["checkpoint"]
    if not isinstance(checkpoints, Checkpoints):
        checkpoints = Checkpoints(checkpoints)
    checkpoints.resume |= bool(settings.get("resume"))
    whole = graph if isinstance(graph, bytes) else graph_fingerprint(graph)
    describe = functools.partial(
        identify, program, layout, whole, sources, start, settings.get("seed") or 0
    )
    identity = describe(code := UserCode(program))
    if (state := code.state()) and not checkpoints._runs:
        _log.warning(
            "the program reads and changes %s, which a checkpoint does not hold; unless it is only"
            " a cache, keep it in an attribute of the program",
            _listed(state),
        )
    try:
        with checkpoints.next_run(
            identity, settings.get("iterations"), lambda: describe(None)
        ) as series:
            yield series
    finally:
        code.note_changes()


class Series:
    """One run's checkpoints, over all its sets of workers."""

    def __init__(self, setup: CheckpointSetup) -> None:
        self._setup, self._tag = setup, secrets.token_hex(6)
        self._attempts = 0

    def next_attempt(self) -> CheckpointSetup:
        resumes = self._setup.resumes or (self._attempts > 0 and self.latest() is not None)
        self._attempts += 1
        return self._setup._replace(tag=f"{self._tag}-{self._attempts}", resumes=resumes)

    def latest(self) -> dict[str, Any] | None:
        """Where the run would go on from. What another run has left in the folder is no use."""
        try:
            with Stored(self._setup.path, "checkpoint") as stored:
                is_own = self._setup.resumes or stored.header["tag"].startswith(self._tag)
                return dict(stored.header["position"]) if is_own else None
        except InputError:
            return None
