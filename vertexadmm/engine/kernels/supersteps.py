"""Begin a superstep, spread one of its passes over threads, and run supersteps back to back."""

from ...native.chain import call
from ...native.kinds import Floats, Words
from ...native.primitives import copy_bytes
from ...native.team import run_chunks
from ..bitsets import add_all, clear
from ..layout import ITERATION, SUPERSTEP, UPDATES_SLOT

# A superstep costs about as much as this many vertices, however few it runs.
_OVERHEAD = 100
_MERGE_CHUNKS = 32


def begin(chosen: Words, running: Words, keeps_chosen: int, numbers: Floats) -> None:
    clear(running)
    numbers[UPDATES_SLOT] = add_all(chosen, running)
    if not keeps_chosen:
        clear(chosen)


def run_pass(
    team: Words,
    lanes: Words,
    work: Floats,
    work_per_chunk: int,
    most_chunks: int,
    in_order: int,
    partials: Floats,
    combiners: Words,
    totals: Floats,
) -> None:
    """Run a pass in chunks, and add their aggregators to `totals`. Negative `work[0]` skips it.

    `lanes` has the address of the pass's own lanes, and then those of any that merge outboxes.
    The chunks depend on the work and not on the threads, so neither do the aggregators' sums.
    """
    if work[0] < 0:
        return
    chunks = int(work[0]) // work_per_chunk
    chunks = 1 if chunks < 4 else most_chunks if chunks > most_chunks else chunks
    has_outboxes = run_chunks(team, lanes[0], chunks, in_order)
    for merge in range(1, len(lanes) if has_outboxes else 0):
        run_chunks(team, lanes[merge], _MERGE_CHUNKS, 0)
    for chunk in range(chunks):
        for k in range(len(totals)):
            part = partials[chunk * len(totals) + k]
            if not combiners[k]:
                totals[k] += part
            elif combiners[k] * part > combiners[k] * totals[k]:
                totals[k] = part


def copy_memory(chunk: int, chunks: int, destination: int, source: int, length: int) -> None:
    start, stop = length * chunk // chunks, length * (chunk + 1) // chunks
    copy_bytes(destination + start, source + start, stop - start)


def repeat(
    steps: Words, awake_tests: Words, numbers: Floats, clock: Words, limits: Words, log: Words
) -> int:
    """Run rounds of the steps until all vertices sleep, or one of the `limits` is reached.

    Those are a budget of updates, and a number of rounds. Each superstep logs its updates.
    Return the number of rounds.
    """
    logged, budget = 0, limits[0]
    while logged < limits[1] * len(steps) and budget > 0:
        for step in steps:
            call(step)
            clock[SUPERSTEP] += 1
            log[logged] = numbers[UPDATES_SLOT]
            budget, logged = budget - log[logged] - _OVERHEAD, logged + 1
        clock[ITERATION] += 1
        is_awake = not len(awake_tests)
        for test in awake_tests:
            is_awake = is_awake or call(test) != 0
        if not is_awake:
            break
    return logged // len(steps)
