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
    open_bucket = bind(priorities.open_bucket, running, waiting, last, *keys, bucket, own, shared)
    closing: list[Stage] = [bind(priorities.account, bucket, own, shared, state.floats)]
    if state.layout.has_several_steps and not step.until_asleep:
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
