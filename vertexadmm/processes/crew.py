"""The caller's handle on its worker processes."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import msgpack

from ..errors import ProgramError, WorkerError
from . import parcels
from .parcels import Parcel
from .team import Team

_BOOT = (
    "import sys; sys.path[:] = sys.argv[4:]; "
    "from vertexadmm.processes.launcher import main; main(*map(int, sys.argv[1:4]))"
)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_POLL_SECONDS = 0.1
_GRACE_SECONDS = 3.0


class Crew:
    """Runs one task on several processes. Leaving the `with` block ends them all."""

    _spares: ClassVar[list["Crew"]] = []

    def __init__(self) -> None:
        self._depot = parcels.open_depot()
        lifeline, self._lifeline = os.pipe()
        self._reports, reports = os.pipe()
        self._reserved, self._lock = 0, threading.Lock()
        self._has_order = self._closed = False
        descriptors = (lifeline, reports, self._depot)
        # The mask is inherited: Ctrl-C reaches the caller alone, which then ends the rest.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self._launcher = subprocess.Popen(
                [sys.executable, "-c", _BOOT, *map(str, descriptors), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1"),
            )
        finally:
            os.close(lifeline)
            os.close(reports)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @classmethod
    def hire(cls) -> "Crew":
        """The crew that is standing by, or a new one."""
        return cls._spares.pop() if cls._spares else cls()

    @classmethod
    @contextlib.contextmanager
    def standing_by(cls) -> Iterator[None]:
        """Start a launcher now, so that it is ready when the block calls `hire`."""
        with cls() as crew:
            cls._spares.append(crew)
            try:
                yield
            finally:
                cls._spares.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._closed:
            return
        self._closed = True
        os.close(self._lifeline)
        if not self._has_order:
            self._launcher.kill()
        # The pipe reaches its end when the last process is gone, even if the launcher died first.
        while select.select([self._reports], [], [], _GRACE_SECONDS)[0]:
            if not os.read(self._reports, 1 << 16):
                break
        self._launcher.kill()
        self._launcher.wait()
        os.close(self._reports)
        os.close(self._depot)

    def ship(self, value: object) -> Parcel:
        """Store one worker's input. Safe to call from several threads."""
        return parcels.pack(self._depot, value, self._reserve)

    def run(
        self,
        task: Callable[[Any, Team], object],
        inputs: list[Parcel],
        shared_bytes: int = 0,
        hear: Callable[[Any], None] = lambda news: None,
    ) -> list[Any]:
        """Call `task(input, team)` in a process for each input, and return the results."""
        from .pickling import pickle_task

        order = self.ship((pickle_task(task), inputs, shared_bytes, sys.path))
        self._has_order = True
        with contextlib.suppress(BrokenPipeError):  # the launcher's death is reported below
            os.write(self._lifeline, msgpack.packb(order))
        results: dict[int, Any] = {}
        for kind, rank, content in self._listen():
            if kind == "news":
                hear(content)
            elif kind == "result":
                results[rank] = parcels.unpack(self._depot, content)
                if len(results) == len(inputs):
                    return [results[rank] for rank in range(len(inputs))]
            elif kind == "refused":
                raise ProgramError(content)
            elif kind == "failed":
                raise WorkerError(f"worker {rank} failed: {content.rstrip()}")
            else:
                raise WorkerError(f"worker {rank} died ({_how(content)})")
        raise WorkerError(f"the workers' launcher died ({_how(self._launcher.wait())})")

    def _listen(self) -> Iterator[tuple[str, int, Any]]:
        messages = msgpack.Unpacker()
        while True:
            gone = self._launcher.poll() is not None
            if select.select([self._reports], [], [], 0 if gone else _POLL_SECONDS)[0]:
                if not (received := os.read(self._reports, 1 << 16)):
                    return
                messages.feed(received)
                yield from messages
            elif gone:
                return

    def _reserve(self, length: int) -> int:
        with self._lock:
            self._reserved += length
            return self._reserved - length


def _how(exit_code: int) -> str:
    if exit_code >= 0:
        return f"exit code {exit_code}"
    hint = ", perhaps for lack of memory" if exit_code == -signal.SIGKILL else ""
    return f"killed by {signal.Signals(-exit_code).name}{hint}"
