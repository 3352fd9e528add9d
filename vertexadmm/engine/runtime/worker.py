"""The superstep loop, `Worker._loop`. Every worker runs it on its own shard.

It is Pregel's bulk-synchronous loop (Malewicz et al., 2010) with PowerGraph's gather, apply and
scatter (Gonzalez et al., 2012). There is no coordinator: all workers see the same totals after a
superstep, so all choose the same next step.
"""

import math
import time
import zlib
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ProgramError, WorkerError
from ...fields import identity
from ...native.machine_code import Call
from ...native.parallel import thread_limit
from ...program import Run
from ...signals import Stop
from .. import bitsets
from ..layout import SEED, SOURCE_COUNT, SUPERSTEP, UPDATES_SLOT, parameter_value
from ..placement.shard import Shard
from ..steps import SIDES, Step
from .batch import BatchSuperstep
from .compiled_superstep import CompiledSuperstep
from .job import Job, WorkerResult
from .lanes import Lanes
from .mail import total_of
from .progress import Position
from .python_superstep import PythonSuperstep
from .rounds import NativeRounds
from .state import State
from .superstep import Superstep
from .trace import Recorder, TracedRun
from .transport import WorkerContext

_PROGRESS_SECONDS = 0.1
# Helper threads change no result, and a short run would lose by starting them. So they start after
# this long, unless the program cannot be brief or the shard has this many chunks of work.
_SECONDS_FOR_HELPERS, _CHUNKS_FOR_HELPERS = 0.015, 512


def run_worker(job: Job, shard: Shard, context: WorkerContext) -> WorkerResult:
    if shard.attributes is not None:
        vars(job.program).update(shard.attributes.take())
    return Worker(job, shard, context).run()


class Worker:
    def __init__(self, job: Job, shard: Shard, context: WorkerContext) -> None:
        self._recorder = Recorder(shard, context.transport)
        transport = self._recorder.transport
        self._job, self._transport, self._tell = job, transport, context.tell
        self._layout = layout = job.layout
        self._cores = context.cores
        sizes, undirected, cut = (
            [s.size for s in shard.sides],
            job.arrangement.undirected,
            job.arrangement.cut,
        )
        lanes = Lanes(job.plan, job.threads or context.cores, job.chunk_work, sizes)
        with thread_limit(lanes.threads):
            self._state = state = State(
                layout, job.plan, shard, lanes, job.uniform_values, undirected, job.sizes
            )
        self._supersteps: dict[Step, Superstep] = {
            step: CompiledSuperstep(step, plan, state, transport, cut)
            if plan
            else BatchSuperstep(step, state, context._replace(transport=transport), cut)
            if step.is_batch
            else PythonSuperstep(step, state, transport, cut, job.ids)
            for step, plan in zip(layout.steps, job.plan.steps, strict=True)
        }
        self._steps = {step.owner: step for step in layout.steps if step not in layout.initial}
        self._visits_all = any(step.visits_all for step in layout.cycle)
        self._awake_tests = self._tests_for(layout.cycle)
        self._rounds = self._native_rounds(layout.cycle) if layout.runs_unwatched else None
        #: For each step with `until_asleep`: its own awake tests, and its native rounds.
        self._repeats = {
            step.owner: (self._tests_for([step]), self._native_rounds([step]))
            for step in layout.steps
            if step.until_asleep
        }
        self._repeater = self._batch_that_may_repeat()
        run = (TracedRun if job.traced else Run)(job.sizes)
        run.undirected = undirected
        buckets = [each.bucket for step, each in self._supersteps.items() if step.priority]
        self._position = Position(run, visited=[0] * len(job.sizes), buckets=buckets)
        self._next_progress = -math.inf
        is_large = sum(sizes) + shard.offsets[-1] > _CHUNKS_FOR_HELPERS * job.chunk_work
        self._helpers_due = time.monotonic() + (
            _SECONDS_FOR_HELPERS if layout.may_be_brief and not is_large else 0
        )
        #: Then the steps themselves start the helpers, if they have enough work for them.
        self._has_only_batches = all(step.is_batch for step in layout.steps)
        self._checkpointer = (
            job.checkpointer(job.program, state, context) if job.checkpointer else None
        )

    def run(self) -> WorkerResult:
        """The caller hears that the loop starts (an empty dict), and then of its progress."""
        job, position, run = self._job, self._position, self._position.run
        lanes = self._state.lanes
        try:
            with thread_limit(job.threads or self._cores):
                self._loop(self._start())
            return WorkerResult(
                status=position.status,
                iterations=run.iteration,
                supersteps=position.supersteps,
                vertex_updates=position.vertex_updates,
                bytes_sent=self._transport.bytes_sent,
                threads=1 if self._has_only_batches and not lanes.has_started else lanes.threads,
                report=run.report,
                fields=self._state.outputs(job.outputs if position.status else ()),
                awake=self._state.awake_masks() if job.keeps_state else (),
                notes=run.notes,
                trace=self._recorder.finish(),
            )
        except WorkerError as error:
            refusals = (superstep.mail.refusal() for superstep in self._supersteps.values())
            raise next(filter(None, refusals), error) from error.__cause__
        finally:
            self._state.close()

    def _tests_for(self, steps: list[Step]) -> list[Call]:
        """Calls that tell whether a vertex is due to run on the sides of these steps."""
        state = self._state
        return [
            state.plan.bind(bitsets.has_members, due)
            for side in {step.side for step in steps}
            for due in (state.awake[side], *state.waiting[side])
        ]

    def _native_rounds(self, steps: list[Step]) -> NativeRounds | None:
        if len(self._transport.outgoing) > 1 or not all(step.compiled for step in steps):
            return None
        calls: list[Any] = [self._supersteps[step].whole for step in steps]
        never_ends = any(step.visits_all for step in steps)
        return NativeRounds(self._state, calls, [] if never_ends else self._tests_for(steps))

    def _batch_that_may_repeat(self) -> BatchSuperstep | None:
        """The step that may run more iterations than its own. See `Batch.spare_iterations`."""
        cycle = self._layout.cycle
        if len(self._transport.outgoing) > 1 or not all(step.visits_all for step in cycle):
            return None
        return last if isinstance(last := self._supersteps[cycle[-1]], BatchSuperstep) else None

    def _start(self) -> float:
        """Set the state up, or restore it, and return the deadline."""
        job, run, clock = self._job, self._position.run, self._state.clock
        for name, logged in self._layout.array_aggregators.items():
            run.totals[name] = total_of(np.zeros((0, logged.width + 1)), logged)
        for name, how in self._layout.aggregators.items():
            run.totals[name] = identity(how, np.dtype(float))
        restored = self._checkpointer is not None and self._checkpointer.restore(self._position)
        self._start_helpers_if_due()
        # This exchange also waits for the slowest to be ready.
        run.source_count = int(self._from_all(self._own_sources()).sum())
        clock[SOURCE_COUNT], clock[SEED] = run.source_count, job.seed
        self._tell({})
        deadline = time.monotonic() + job.time_limit
        if not (restored or job.continues):
            if job.has_sources:
                self._state.wake_only_sources()
            for place, initial in enumerate(self._layout.initial):
                clock[SUPERSTEP] = -1 - place
                self._supersteps[initial](job.program, run, deadline)
        self._recorder.begin(self._position, self._state.floats)
        return deadline

    def _own_sources(self) -> int:
        state, side = self._state, self._layout.cycle[0].side
        masks = [state.fields[f"is_source {side}"]] if self._job.has_sources else []
        return int(np.count_nonzero([mask[: state.shard.sides[side].masters] for mask in masks]))

    def _start_helpers_if_due(self) -> None:
        if time.monotonic() >= self._helpers_due and not self._has_only_batches:
            self._state.lanes.start()

    def _loop(self, deadline: float) -> None:
        """Let the program choose a step, and run it, until the run has a status or is stopped."""
        position, run = self._position, self._position.run
        last_iteration, last_status = self._job.last_iteration
        expired = False
        while position.status is None:
            if run.iteration >= last_iteration or expired:
                self._reach_limit(last_status if run.iteration >= last_iteration else "time_limit")
            again = run.step in self._repeats and self._any_due(self._repeats[run.step][0])
            step = (run.limit or self._steps[run.step]) if again and run.step else self._choose(run)
            if run._records:
                self._publish(run)
            if isinstance(step, str):
                return self._end(step)
            self._tell_progress(run)
            if self._advance(step, deadline, again):
                expired, stops = self._heed_alarm(deadline)
                if stops:
                    return

    def _advance(self, step: Step, deadline: float, again: bool) -> bool:
        """Run a superstep, or many. Return whether a worker has a deadline or a signal to heed."""
        position, run, cycle = self._position, self._position.run, self._layout.cycle
        self._start_helpers_if_due()
        due = self._checkpointer.due if self._checkpointer else math.inf
        alarm = -math.inf if Stop.requested else min(deadline, due)
        self._state.clock[SUPERSTEP] = position.supersteps
        is_quiet = time.monotonic() < alarm
        if self._rounds and run.iteration and not position.turn and is_quiet:
            self._run_rounds(self._rounds, cycle, again)
            return False
        if step in cycle:
            place = position.turn if step is cycle[position.turn] else cycle.index(step)
            position.turn = (place + 1) % len(cycle)
        rounds = self._repeats[step.owner][1] if step.until_asleep else None
        if rounds and is_quiet and not run.limit:
            self._run_rounds(rounds, [step], again)
            self._supersteps[step].record_totals(run)
            return False
        superstep = self._supersteps[step]
        repeater = self._repeater if superstep is self._repeater and is_quiet else None
        if repeater:
            repeater.offer(self._job.last_iteration[0] - run.iteration - 1)
        rang = superstep(self._job.program, run, alarm, again)
        run.step, position.visited[step.side] = step.owner, run.updates
        position.supersteps += 1
        position.vertex_updates += run.updates
        run.iteration += step.until_asleep or (step in cycle and position.turn == 0)
        self._recorder.note()
        if repeater and (repeated := repeater.take_repeated()):
            sizes = [self._job.sizes[each.side] for each in cycle]
            self._count_rounds(cycle, np.tile(sizes, (repeated, 1)))
        return rang

    def _run_rounds(self, rounds: NativeRounds, cycle: list[Step], again: bool) -> None:
        run = self._position.run
        for step in cycle:
            self._supersteps[step].prepare(self._job.program, run, again)
        updates = rounds.run(math.ceil(min(self._job.last_iteration[0] - run.iteration, 2**31)))
        self._count_rounds(cycle, updates)

    def _count_rounds(self, cycle: list[Step], updates: Array) -> None:
        """`updates` has a row for each round, and a column for each step."""
        position, run = self._position, self._position.run
        last_of_side = {step.side: place for place, step in enumerate(cycle)}
        for side, place in last_of_side.items():
            position.visited[side] = int(updates[-1, place])
        run.step, run.updates = cycle[-1].owner, int(updates[-1, -1])
        run.iteration += len(updates)
        position.supersteps += updates.size
        position.vertex_updates += int(updates.sum())
        visited = updates[:, list(last_of_side.values())].sum(axis=1)
        self._recorder.note_rounds([step.owner for step in cycle], updates, visited)

    def _heed_alarm(self, deadline: float) -> tuple[bool, bool]:
        """Agree on its cause, and save if that is due. Return whether time is up, and to stop."""
        now, checkpointer = time.monotonic(), self._checkpointer
        due = checkpointer.due if checkpointer else math.inf
        expired, is_due, stops = self._anyone(now > deadline, now > due, Stop.requested)
        if checkpointer and (is_due or stops):
            checkpointer.save(self._position, announce=stops)
        return expired, stops

    def _reach_limit(self, status: str) -> None:
        """The last save comes before the hook sees a limit, so that going on leaves no trace."""
        if self._checkpointer:
            self._checkpointer.save_at_end(self._position)
        self._position.run.limit, self._checkpointer = status, None

    def _end(self, status: str) -> None:
        self._position.status = status
        if self._checkpointer:
            self._checkpointer.save_at_end(self._position)

    def _publish(self, run: Run) -> None:
        while run._records:
            self._position.records += 1
            self._tell(("record", self._position.records, run._records.pop(0)))

    def _tell_progress(self, run: Run) -> None:
        is_whole = run.step is self._layout.cycle[-1].owner or run.step in self._repeats
        if is_whole and (time.monotonic() > self._next_progress or run.iteration == 1):
            self._next_progress = time.monotonic() + _PROGRESS_SECONDS
            awake = sum(self._position.visited) / max(sum(self._job.sizes), 1)
            self._tell({"iteration": run.iteration, "awake": awake, **run.report})

    def _anyone(self, *claims: bool) -> list[bool]:
        """Whether each claim is true on any worker."""
        return [any(row) for row in self._from_all(*claims).T.tolist()]

    def _from_all(self, *own: float) -> Array:
        """These numbers of every worker, a row each."""
        numbers = np.zeros(self._layout.table_size)
        numbers[: len(own)] = own
        return self._transport.exchange(numbers)[:, : len(own)]

    def _check_hook(self, run: Run) -> None:
        """Workers whose hooks have drawn differently would give a mixture of answers, or hang."""
        program, layout = self._job.program, self._layout
        values = [parameter_value(program, s, n) for s in layout.steps for n in layout.parameters]
        choice = repr((run._status, run._next, run._sides_to_wake)).encode()
        content = b"".join(np.asarray(value).tobytes() for value in values if value is not None)
        if len(np.unique(self._from_all(zlib.crc32(choice + content)))) > 1:
            code = type(program).between.__code__
            cause = "between decided differently on different workers; draw from run.random"
            raise ProgramError(cause, code.co_filename, code.co_firstlineno)

    def _choose(self, run: Run) -> Step | str:
        """The next step, or the status that the run ends with."""
        state, turn = self._state, self._position.turn
        run._next = run._generator = None
        run._entropy = self._job.seed, self._position.supersteps
        self._job.program.between(run)
        if self._job.checks_hook:
            self._check_hook(run)
        while run._sides_to_wake:
            side = run._sides_to_wake.pop()
            for space in range(len(state.awake)) if side is None else [SIDES[side]]:
                state.awake[space][:] = state.masters[space]

        if run._status is not None:
            return run._status
        if run._next is not None:
            if run._next not in self._steps:
                raise ProgramError(f"{run._next.__name__} is not among steps or extra_steps")
            return self._steps[run._next]
        if turn == 0 and not self._any_awake():
            return "converged"
        ends_iteration = turn == 0 or run.step in self._repeats
        return run.limit if ends_iteration and run.limit else self._layout.cycle[turn]

    def _any_awake(self) -> bool:
        return any(self._job.sizes) if self._visits_all else self._any_due(self._awake_tests)

    def _any_due(self, tests: list[Call]) -> bool:
        floats = self._state.floats
        floats[UPDATES_SLOT] = any(test() for test in tests)
        return any(self._transport.exchange(floats)[:, UPDATES_SLOT].tolist())
