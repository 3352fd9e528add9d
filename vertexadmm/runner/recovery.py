"""Run a job on its workers, pass on what they report, and replace them if one dies."""

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..engine.runtime import transport
from ..engine.runtime.job import Task, WorkerResult
from ..errors import ProgramError
from ..native.parallel import map_threads
from ..processes.failures import WorkerDied
from ..processes.pool import WorkerPool
from ..processes.workers import Workers
from ..stopwatch import Stopwatch

if TYPE_CHECKING:
    from ..storage.checkpoints import Series

_log = logging.getLogger("vertexadmm")
# A worker that dies this often at one checkpoint will die again, for lack of memory perhaps.
_MOST_DEATHS = 3


def run_with_recovery(
    workers: Workers,
    task: Task,
    input_of: Callable[[int], object],
    series: "Series | None",
    stopwatch: Stopwatch,
    settings: Mapping[str, Any],
    answer: Callable[[list[Any]], Any] | None = None,
) -> list[WorkerResult]:
    """With checkpoints, the death of a local worker puts them all back to the latest one.

    `answer` is the program's `answer_workers`.
    """
    records = 0

    def hear(news: Any) -> Any:
        nonlocal records
        match news:
            case (transport.QUESTION, values):
                if answer is None:
                    raise ProgramError("ask_caller needs the method answer_workers")
                return answer(values)
            case ("log", level, text):
                _log.log(level, "%s", text)
            case ("record", number, record):
                if number > records and (listener := settings.get("listener")):
                    records = number  # new workers publish some again
                    listener(record)
            case ("phase", name):
                stopwatch.start(name)
            case {"iteration": _}:
                if progress := settings.get("progress"):
                    progress(news)
            case _:
                stopwatch.start("solve")
        return None

    deaths: list[object] = []
    with contextlib.ExitStack() as replacements:
        while True:
            if series:
                from ..storage.checkpoint_writer import CheckpointWriter

                writer = functools.partial(CheckpointWriter, series.next_attempt())
                task = Task(dataclasses.replace(task.job, checkpointer=writer), task.work)
            inputs = _stored_inputs(workers, input_of, len(task.job.mail.sizes))
            try:
                results = workers.run(task, inputs, task.job.mail, hear, series is not None)
                break
            except WorkerDied as death:
                if series is None or not isinstance(workers, WorkerPool):
                    raise
                workers.close()
                deaths.append(latest := series.latest())
                if deaths.count(latest) == _MOST_DEATHS:
                    raise WorkerDied(f"{death}; that is {_MOST_DEATHS} in a row") from None
                back = f"the checkpoint at iteration {latest['iteration']:,}" if latest else None
                _log.warning("%s; new workers go on from %s", death, back or "the start")
                workers = replacements.enter_context(WorkerPool())
    if results[0].status is None:
        raise KeyboardInterrupt
    return results


def _stored_inputs(workers: Workers, input_of: Callable[[int], object], count: int) -> list[Any]:
    return map_threads(lambda part: workers.store_input(input_of(part)), range(count))
