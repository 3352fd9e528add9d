"""Begin a superstep of a step with a priority. `kernels.priorities` has the method."""

import numpy as np

from ...arrays import Array, strided
from ...native.chain import Stage
from .. import bitsets
from ..kernels import priorities
from ..steps import Priority, Step
from .state import State
from .transport import Transport


def priority_stages(
    step: Step, priority: Priority, bucket: Array, state: State, transport: Transport
) -> list[Stage]:
    """Stages that fill `running` from the awake vertices."""
    side = step.side
    bind, awake, running = state.plan.bind, state.awake[side], state.running[side]
    waiting, last = (bitsets.empty_set(state.shard.sides[side].size) for _ in range(2))
    keys = (*strided(state.fields[priority.key]), priority.sign)
    workers = len(transport.outgoing)
    own = np.zeros(state.layout.table_size)
    shared = own if workers == 1 else np.zeros(workers * len(own))
    admit = bind(priorities.admit, awake, running, waiting, last, *keys, bucket, own)
    survey = bind(priorities.survey, waiting, *keys, own, shared)
    figures = (int(priority.width is not None), bucket, own, shared)
    open_bucket = bind(priorities.open_bucket, running, waiting, last, *keys, *figures)
    closing: list[Stage] = [bind(priorities.account, *figures, state.floats)]
    if not step.until_asleep and _others_interfere(step, priority, state):
        closing.append(bind(priorities.wake_waiting, awake, waiting, last))
    state.waiting[side] += [waiting, last]
    if workers == 1:
        return [admit, survey, open_bucket, *closing]

    def choose() -> None:
        for stage in (admit, survey, open_bucket):
            stage()
            shared[:] = transport.exchange(own).ravel()
            if shared[priorities.ADMITTED :: len(own)].any():
                break

    return [choose, *closing]


def _others_interfere(step: Step, priority: Priority, state: State) -> bool:
    """Whether another step may run the vertices that are waiting, or change their keys."""
    layout = state.layout
    for other, plan in zip(layout.steps, state.plan.steps, strict=True):
        if other is step or other.side != step.side or other in layout.initial:
            continue
        if plan is None or not other.visits_all or priority.key in plan.apply_writes:
            return True
        if layout.places[priority.key].is_signal and priority.key in other.mentioned("apply"):
            return True  # to read a signal empties it
    return False
