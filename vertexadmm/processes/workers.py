"""Where a job runs: in this process, in a pool of local processes, or on MPI's ranks."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Protocol

from .. import signals
from ..engine.runtime.transport import Alone, MailboxSizes, WorkerContext
from ..errors import InputError
from ..resources import usable_threads
from . import mpi_world
from .pool import WorkerPool

if TYPE_CHECKING:
    from .mpi_ranks import Ranks

#: The pool that `started_ahead` has started, until a run takes it.
_waiting: ContextVar[list[WorkerPool] | None] = ContextVar("pool", default=None)


class Workers(Protocol):
    def store_input(self, value: object) -> Any:
        """Make one worker's input ready for `run`. Safe to call from several threads."""

    def run(
        self,
        task: Callable[[Any, WorkerContext], object],
        inputs: list[Any],
        mail: MailboxSizes,
        hear: Callable[[Any], Any],
        heeds_stop: bool,
    ) -> list[Any]:
        """Call `task` for each input. With `heeds_stop` it looks at `signals.Stop`."""


class ThisProcess:
    def store_input(self, value: object) -> object:
        return value

    def run(
        self,
        task: Callable[[Any, WorkerContext], object],
        inputs: list[Any],
        mail: MailboxSizes,
        hear: Callable[[Any], Any],
        heeds_stop: bool,
    ) -> list[Any]:
        deferred = signals.deferred(signals.request_stop)
        with deferred if heeds_stop else contextlib.nullcontext():
            return [task(inputs.pop(), WorkerContext(Alone(), hear, _own_cores()))]


def _own_cores() -> int:
    return mpi_world.ranks.cores if mpi_world.ranks else usable_threads()


@contextlib.contextmanager
def started_ahead(count: int | None, module: str | None = None) -> Iterator[None]:
    """Let a run's workers start up, and import `module`, while the block prepares their input.

    `count` is the setting `workers`. Without it, only MPI's ranks are known to be needed.
    """
    with contextlib.ExitStack() as stack:
        workers: WorkerPool | Ranks | None = None
        if mpi_world.ranks:
            workers = None if count == 1 else mpi_world.ranks
        elif waiting := _waiting.get():  # an enclosing block has started them
            workers = waiting[0]
        elif count and count > 1:
            workers = pool = stack.enter_context(WorkerPool())
            stack.callback(_waiting.reset, _waiting.set([pool]))
        if workers and module:
            workers.preload(module)
        yield


@contextlib.contextmanager
def start_workers(count: int) -> Iterator[Workers]:
    """This process, MPI's ranks, or new processes, which start up while the block goes on."""
    if count == 1:
        yield ThisProcess()
    elif mpi_world.ranks is None:
        waiting = _waiting.get()
        with waiting.pop() if waiting else WorkerPool() as pool:
            yield pool
    elif count <= mpi_world.ranks.size:
        yield mpi_world.ranks
    else:
        raise InputError(
            f"this run needs {count} workers, but MPI has {mpi_world.ranks.size} ranks"
        )
