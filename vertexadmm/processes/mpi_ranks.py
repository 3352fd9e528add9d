"""MPI's ranks as a run's workers. The first is also the caller: it hands out the tasks."""

import contextlib
import pickle
import socket
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from .. import signals
from ..engine.runtime.transport import MailboxSizes, WorkerContext
from ..errors import ProgramError
from ..native.by_value import pickle_by_value
from ..resources import allowed_cores, share_of_cores
from . import failures
from .mpi_transport import MpiTransport, PeerFailed, finish_transfers, pieces, wait_until
from .pickling import from_frames, import_ahead, room_for, to_frames, without_patterns

_OBJECT_TAG = 2
# How long a rank that has failed waits for the others to finish their superstep.
_GRACE_SECONDS = 5.0


class Ranks:
    def __init__(self, communicator: Any) -> None:
        self._everyone = communicator
        self.rank: int = communicator.rank
        self.size: int = communicator.size
        self._communicators = {self.size: communicator}
        self._preloaded: set[str] = set()
        own = (socket.gethostname(), allowed_cores())
        neighbours = [cores for host, cores in communicator.allgather(own) if host == own[0]]
        #: This rank's share of the cores that it may use, which other ranks may be allowed too.
        self.cores = share_of_cores(own[1], neighbours)

    def agree_on(self, value: object) -> bool:
        return all(other == value for other in self._everyone.allgather(value))

    def preload(self, module: str) -> None:
        """Have the other ranks import one of our modules now, while they wait for a task."""
        if module not in self._preloaded:
            self._preloaded.add(module)
            with signals.postponed(), self._all_or_nothing():
                for rank in range(1, self.size):
                    self._send(module, rank)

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
        """As `WorkerPool.run`, on as many ranks as there are inputs. It empties `inputs`."""
        count = len(inputs)
        request = (pickle_by_value(task), mail, sys.path, sys.stdout is sys.stderr)
        with signals.deferred(signals.request_stop), self._all_or_nothing():
            while len(inputs) > 1:
                self._send((*request, inputs.pop()), len(inputs))
            reports = [self._work(lambda: task, inputs.pop(), mail, hear)]
            reports += [self._receive(rank) for rank in range(1, count)]
        for rank, (kind, content) in enumerate(reports):
            if kind not in ("result", "stopped"):
                raise failures.revive(kind, rank, content)
        return [content for _, content in reports]

    def serve(self) -> None:
        """On every other rank: carry out tasks, until released."""
        with self._all_or_nothing():
            while self._serve_one():
                signals.Stop.requested = False

    def close(self) -> None:
        for rank in range(1, self.size):
            self._send(None, rank)

    def _serve_one(self) -> bool:
        if (request := self._receive(0)) is None:
            return False
        if isinstance(request, str):
            import_ahead(request)
            return True
        pickled, mail, sys.path[:], reserves_output, given = request

        def load() -> Any:
            try:
                task = pickle.loads(pickled)
                task.prepare()
            except Exception as error:
                raise ProgramError(f"rank {self.rank} cannot load the program: {error}") from None
            return task

        with contextlib.redirect_stdout(sys.stderr if reserves_output else sys.stdout):
            report = self._work(load, given, mail, lambda news: None)
            sys.stdout.flush()
        self._send(report, 0)
        return True

    def _work(
        self, load: Callable[[], Any], given: Any, mail: MailboxSizes, tell: Callable[[Any], Any]
    ) -> tuple[str, Any]:
        transport = MpiTransport(self._communicator(len(mail.sizes)), mail)
        try:
            result = load()(given, WorkerContext(transport, tell, self.cores))
            # A rank that fails after the task's last exchange still needs one to say so in.
            transport.exchange(np.zeros(mail.numbers))
        except PeerFailed:
            return "stopped", None
        except (Exception, SystemExit) as error:
            kind, message = failures.describe(error)
            if not transport.give_up(_GRACE_SECONDS):
                cause = failures.revive(kind, self.rank, message)
                self._abort(f"error: {cause}", 2 if kind == "refused" else 1)
            return kind, message
        return "result", result

    def _communicator(self, size: int) -> Any:
        """A communicator of the first `size` ranks."""
        if size not in self._communicators:
            members = self._everyone.group.Incl(range(size))
            self._communicators[size] = self._everyone.Create_group(members)
        return self._communicators[size]

    def _send(self, value: object, rank: int) -> None:
        frames, contents = to_frames(value)
        # A synchronous send ends only when the other rank is ready for the rest.
        described = self._everyone.issend(frames, rank, _OBJECT_TAG)
        wait_until(described.Test)
        finish_transfers(
            [self._everyone.Isend(p, rank, _OBJECT_TAG) for b in contents for p in pieces(b)]
        )

    def _receive(self, rank: int) -> Any:
        wait_until(lambda: self._everyone.Iprobe(rank, _OBJECT_TAG))
        frames = self._everyone.recv(None, rank, _OBJECT_TAG)
        awaited = without_patterns(frames, contents := room_for(frames))
        finish_transfers(
            [self._everyone.Irecv(p, rank, _OBJECT_TAG) for b in awaited for p in pieces(b)]
        )
        return from_frames(contents)

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """A rank that dropped out of step would leave the others waiting for ever."""
        try:
            yield
        except KeyboardInterrupt:
            self._abort("interrupted", 130)
        except BaseException as error:
            self._abort(f"error: rank {self.rank} failed: {failures.describe(error)[1]}", 1)

    def _abort(self, message: str, code: int) -> NoReturn:
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr, flush=True)
            wait_until(lambda: False, 0.2)  # the launcher drops what it has yet to pass on
        self._everyone.Abort(code)
        raise SystemExit(code)
