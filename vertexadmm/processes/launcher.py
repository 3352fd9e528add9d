"""The launcher process: wait for an order, fork the workers, and end them all if one fails."""

import gc
import os
import pickle
import sys
import threading
import traceback
from typing import Any, NoReturn

import msgpack
import multiprocess
from multiprocess.connection import wait

from ..errors import InputError, WorkerError
from ..native.machine_code import host
from . import parcels
from .team import Team


def main(lifeline: int, reports: int, depot: int) -> NoReturn:
    host()  # loads LLVM while the caller is still reading its input
    context = multiprocess.get_context("fork")
    with open(lifeline, "rb", buffering=0, closefd=False) as stream:
        order = next(msgpack.Unpacker(stream), None)
    if order is None:
        os._exit(0)
    pickled_task, inputs, shared_bytes, sys.path[:] = parcels.unpack(depot, order)
    try:
        task = pickle.loads(pickled_task)
        getattr(task, "prepare", lambda: None)()
    except Exception as error:
        cause = f"the workers cannot load the program: {error}"
        os.write(reports, msgpack.packb(("refused", 0, cause[:2000])))
        os._exit(0)
    team = Team(context, len(inputs), shared_bytes, reports)
    gc.freeze()  # or the collector would touch, and so copy, every inherited page

    workers = [
        context.Process(target=_work, args=(task, parcel, rank, team, lifeline, depot))
        for rank, parcel in enumerate(inputs)
    ]
    for worker in workers:
        worker.start()
    working = {worker.sentinel: rank for rank, worker in enumerate(workers)}
    while working:
        ended = wait([lifeline, *working])[0]
        if ended == lifeline:
            break
        rank = working.pop(ended)
        workers[rank].join()
        if workers[rank].exitcode:
            # Not through the team, whose lock the dead worker may hold.
            os.write(reports, msgpack.packb(("died", rank, workers[rank].exitcode)))
            break
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join()
    os._exit(0)


def _work(
    task: Any, parcel: parcels.Parcel, rank: int, team: Team, lifeline: int, depot: int
) -> NoReturn:
    team.rank = rank
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    try:
        given = parcels.unpack(depot, parcel)
        team.barrier()
        if rank == 0:
            os.ftruncate(depot, 0)
        team.barrier()
        result = task(given, team)
        sys.stdout.flush()
        team.report("result", parcels.pack(depot, result, team.reserve))
    except InputError as error:
        team.report("refused", str(error))
    except WorkerError as error:
        team.report("failed", str(error))
    except Exception:
        team.report("failed", traceback.format_exc(limit=-3))
    os._exit(0)


def _end_with(lifeline: int) -> NoReturn:
    os.read(lifeline, 1)
    os._exit(0)
