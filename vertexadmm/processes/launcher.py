"""The launcher process: wait for a request, fork the workers, and end them all if one fails."""

import gc
import importlib
import os
import pickle
import select
import signal
import sys
import threading
from typing import Any, NoReturn

import msgpack
import multiprocess
from multiprocess.connection import wait

from .. import signals
from ..engine.runtime.transport import Alone, MailboxSizes, WorkerContext
from ..native.machine_code import host
from ..resources import usable_threads
from . import failures, pickling
from .shared_state import SharedMemoryTransport, SharedState


def main(lifeline: int, reports: int, shared_file: int, stop_pipe: int, answers: int) -> NoReturn:
    host()  # loads LLVM, and then the engine, while the caller is still reading its input
    importlib.import_module("vertexadmm.engine.runtime.worker")
    context = multiprocess.get_context("fork")
    with open(lifeline, "rb", buffering=0, closefd=False) as stream:
        messages = msgpack.Unpacker(stream)
        while isinstance(request := next(messages, None), str):
            pickling.import_ahead(request)
    if request is None:
        os._exit(0)
    pickled_task, inputs, mail, heeds_stop, reserves_output, sys.path[:] = pickling.read_shared(
        shared_file, request
    )
    if reserves_output:
        sys.stdout = sys.stderr
    if heeds_stop:
        signal.signal(signal.SIGTERM, signals.request_stop)
    try:
        task = pickle.loads(pickled_task)
        getattr(task, "prepare", lambda: None)()
    except Exception as error:
        cause = f"the workers cannot load the program: {error}"
        os.write(reports, msgpack.packb(("refused", 0, cause[:2000])))
        os._exit(0)
    gc.freeze()  # or the collector would touch, and so copy, every inherited page
    try:
        shared = SharedState(
            context, len(inputs), SharedMemoryTransport.bytes_needed(mail) if mail else 0, reports
        )
        inherited = (shared, mail, lifeline, stop_pipe, shared_file, answers)
        workers = [
            context.Process(target=_work, args=(task, pickled_input, rank, *inherited))
            for rank, pickled_input in enumerate(inputs)
        ]
        for worker in workers:
            worker.start()
    except (OSError, ImportError) as error:
        # Those that did start end when the caller, hearing this, closes the lifeline.
        cause = f"{len(inputs)} workers cannot be started: {failures.describe(error)[1]}"
        os.write(reports, msgpack.packb(("unable", 0, cause)))
        os._exit(0)
    working = {worker.sentinel: rank for rank, worker in enumerate(workers)}
    while working:
        ended = wait([lifeline, *working])[0]
        if ended == lifeline:
            break
        rank = working.pop(ended)
        workers[rank].join()
        if workers[rank].exitcode:
            # Not through the shared state, whose lock the dead worker may hold.
            os.write(reports, msgpack.packb(("died", rank, workers[rank].exitcode)))
            break
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join()
    os._exit(0)


def _work(
    task: Any,
    pickled_input: pickling.SharedPickle,
    rank: int,
    shared: SharedState,
    mail: MailboxSizes | None,
    lifeline: int,
    stop_pipe: int,
    shared_file: int,
    answers: int,
) -> NoReturn:
    def post(value: object) -> pickling.SharedPickle:
        return pickling.write_shared(shared_file, value, shared.reserve)

    def ask(posted: list[pickling.SharedPickle]) -> Any:
        shared.report("question", posted)
        with open(answers, "rb", closefd=False) as stream:
            answer = pickle.load(stream)
        os.ftruncate(shared_file, 0)  # the other workers are waiting, so nothing in it is needed
        return answer

    shared.rank = rank
    threading.Thread(target=_watch, args=(lifeline, stop_pipe), daemon=True).start()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    try:
        given = pickling.read_shared(shared_file, pickled_input)
        shared.barrier()
        if rank == 0:
            os.ftruncate(shared_file, 0)
        shared.barrier()
        transport = SharedMemoryTransport(shared, mail) if mail else Alone()
        cores = max(usable_threads() // shared.size, 1)
        result = task(given, WorkerContext(transport, shared.tell, cores, post, ask))
        sys.stdout.flush()
        shared.report("result", post(result))
    except (Exception, SystemExit) as error:
        shared.report(*failures.describe(error))
    os._exit(0)


def _watch(lifeline: int, stop_pipe: int) -> NoReturn:
    """Pass on the caller's request to stop, and end with the caller."""
    pipes = select.poll()
    for pipe in (lifeline, stop_pipe):
        pipes.register(pipe, select.POLLIN)
    if [pipe for pipe, _ in pipes.poll()] == [stop_pipe]:
        signals.request_stop()
        os.read(lifeline, 1)
    os._exit(0)
