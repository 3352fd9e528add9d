"""The caller's handle on its worker processes."""

import contextlib
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self

import msgpack

from .. import signals
from ..engine.runtime.transport import QUESTION, MailboxSizes, WorkerContext
from ..native.by_value import pickle_by_value
from ..resources import BLAS_THREAD_VARIABLES
from ..signals import STOP_SIGNALS
from . import failures, pickling
from .failures import WorkerDied
from .pickling import SharedPickle

_BOOT = (
    "import sys; sys.path[:] = sys.argv[6:]; "
    "from vertexadmm.processes.launcher import main; main(*map(int, sys.argv[1:6]))"
)
_POLL_SECONDS = 0.1
_GRACE_SECONDS = 3.0


class WorkerPool:
    """Runs one task on several processes. Leaving the `with` block ends them all."""

    def __init__(self) -> None:
        self._reserved, self._lock = 0, threading.Lock()
        self._has_request = self._closed = False
        with contextlib.ExitStack() as theirs, contextlib.ExitStack() as ours:
            self._shared_file = pickling.open_shared_file()
            ours.callback(os.close, self._shared_file)
            lifeline, self._lifeline = _pipe(theirs, ours)
            self._reports, reports = _pipe(ours, theirs)
            stop_pipe, self._stop_pipe = _pipe(theirs, ours)
            answers, self._answers = _pipe(theirs, ours)
            descriptors = (lifeline, reports, self._shared_file, stop_pipe, answers)
            # The mask is inherited: Ctrl-C reaches the caller alone, which then ends the rest.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
            theirs.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            self._launcher = subprocess.Popen(
                [sys.executable, "-c", _BOOT, *map(str, descriptors), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=os.environ | dict.fromkeys(BLAS_THREAD_VARIABLES, "1"),
            )
            ours.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End every process, and wait until it is gone."""
        if self._closed:
            return
        self._closed = True
        os.close(self._lifeline)
        if not self._has_request:
            self._launcher.kill()
        # The pipe reaches its end when the last process is gone, even if the launcher died first.
        while _is_readable(self._reports, _GRACE_SECONDS):
            if not os.read(self._reports, 1 << 16):
                break
        self._launcher.kill()
        self._launcher.wait()
        os.close(self._reports)
        os.close(self._shared_file)
        os.close(self._stop_pipe)
        os.close(self._answers)

    def preload(self, module: str) -> None:
        """Have the workers import one of our modules now, while they wait for their task."""
        with contextlib.suppress(BrokenPipeError):  # the launcher's death is reported by `run`
            os.write(self._lifeline, msgpack.packb(module))

    def store_input(self, value: object) -> SharedPickle:
        """Store one worker's input. Safe to call from several threads."""
        return pickling.write_shared(self._shared_file, value, self._reserve)

    def run(
        self,
        task: Callable[[Any, WorkerContext], object],
        inputs: list[SharedPickle],
        mail: MailboxSizes | None = None,
        hear: Callable[[Any], Any] = lambda news: None,
        heeds_stop: bool = False,
    ) -> list[Any]:
        """Call `task(input, context)` in a process for each input, and return the results."""
        reserves_output = sys.stdout is sys.stderr
        request = self.store_input(
            (pickle_by_value(task), inputs, mail, heeds_stop, reserves_output, sys.path)
        )
        with signals.deferred(self._request_stop) if heeds_stop else contextlib.nullcontext():
            self._has_request = True
            with contextlib.suppress(BrokenPipeError):  # the launcher's death is reported below
                os.write(self._lifeline, msgpack.packb(request))
            return self._collect(len(inputs), hear)

    def _request_stop(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._stop_pipe, b"!")

    def _collect(self, count: int, hear: Callable[[Any], Any]) -> list[Any]:
        results: dict[int, Any] = {}
        for kind, rank, content in self._listen():
            if kind == "news":
                hear(pickle.loads(content))
            elif kind == "question":
                self._answer(content, hear)
            elif kind == "result":
                results[rank] = pickling.read_shared(self._shared_file, content)
                if len(results) == count:
                    return [results[rank] for rank in range(count)]
            elif kind == "died":
                raise WorkerDied(f"worker {rank} died ({_how(content)})")
            else:
                raise failures.revive(kind, rank, content)
        raise WorkerDied(f"the workers' launcher died ({_how(self._launcher.wait())})")

    def _answer(self, posted: list[SharedPickle], hear: Callable[[Any], Any]) -> None:
        values = [pickling.read_shared(self._shared_file, places) for places in posted]
        answer = pickle.dumps(hear((QUESTION, values)))
        with (
            contextlib.suppress(BrokenPipeError),  # a worker's death is reported next
            open(self._answers, "wb", closefd=False) as stream,
        ):
            stream.write(answer)

    def _listen(self) -> Iterator[tuple[str, int, Any]]:
        messages = msgpack.Unpacker()
        while True:
            gone = self._launcher.poll() is not None
            if _is_readable(self._reports, 0 if gone else _POLL_SECONDS):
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


def _pipe(reader: contextlib.ExitStack, writer: contextlib.ExitStack) -> tuple[int, int]:
    """A pipe whose two ends these stacks close."""
    ends = os.pipe()
    reader.callback(os.close, ends[0])
    writer.callback(os.close, ends[1])
    return ends


def _is_readable(pipe: int, seconds: float) -> bool:
    waiting = select.poll()  # select() fails on descriptors above 1,023
    waiting.register(pipe, select.POLLIN)
    return bool(waiting.poll(1000 * seconds))


def _how(exit_code: int) -> str:
    if exit_code >= 0:
        return f"exit code {exit_code}"
    hint = ", perhaps for lack of memory" if exit_code == -signal.SIGKILL else ""
    return f"killed by {signal.Signals(-exit_code).name}{hint}"


def call_in_process(task: Callable[[Any], Any], argument: object) -> Any:
    """Run a long native call in a process of its own, so that Ctrl-C can end it.

    Args:
        task: A function at the top of a module. It is called with `argument`.
        argument: Anything that can be pickled. Large arrays in it are shared, not copied.
    """
    with WorkerPool() as pool:
        return pool.run(_call, [pool.store_input((task, argument))])[0]


def _call(call: tuple[Callable[[Any], Any], object], context: object) -> Any:
    task, argument = call
    return task(argument)
