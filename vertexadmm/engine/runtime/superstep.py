"""One superstep on one worker: what compiled steps and Python steps have in common."""

import functools
import time
from collections.abc import Collection

import numpy as np

from ...arrays import Array
from ...fields import COMBINERS, identity
from ...native.chain import Stage, call_each, chained
from ...program import Program, Run
from ..kernels import supersteps
from ..kernels.priorities import first_bucket
from ..layout import EXPIRED_SLOT, ITERATION, UPDATES_SLOT
from ..steps import Step
from .flooding import flood_stages
from .mail import Mail
from .scheduler import priority_stages
from .state import State
from .transport import Transport
from .variable_exchange import VariableExchange


class Superstep:
    """A step bound to a shard. `cut` says which sides have mirrors, on any worker.

    `used` has the names of the aggregators and messages that the step may add to or send.
    """

    def __init__(
        self,
        step: Step,
        state: State,
        transport: Transport,
        cut: tuple[bool, ...],
        used: Collection[str],
    ) -> None:
        self.step, self.state, self.transport, self.cut = step, state, transport, cut
        self.variable_exchange = VariableExchange(
            transport, state.shard.sides, state.layout.table_size
        )
        self.running = state.running[step.side]
        #: What the step does after `_begin`, in order. An exchange must follow the last change to a
        #: total.
        self.stages: list[Stage] = []
        chosen = (state.masters if step.visits_all else state.awake)[step.side]
        arguments = (chosen, self.running, int(step.visits_all), state.floats)
        self._begin: list[Stage] = [state.plan.bind(supersteps.begin, *arguments)]
        #: For a step with a priority, the state of its current bucket.
        self.bucket = np.array(first_bucket((step.priority and step.priority.width) or 0.0))
        if step.priority:
            self._begin = priority_stages(step, step.priority, self.bucket, state, transport)
        self._numbers: Array = state.floats[None]
        self._aggregators = [
            (name, state.layout.slots[name], identity(how, np.dtype(float)), COMBINERS[how])
            for name, how in state.layout.aggregators.items()
            if name in used
        ]
        self.mail = Mail(step, state, self.variable_exchange)
        self._array_aggregators = [name for name in state.layout.array_aggregators if name in used]
        #: The stages that deliver the step's messages.
        self.deliveries = [
            stage for n in state.layout.messages if n in used for stage in self.mail.delivery(n)
        ]

    def __call__(self, program: Program, run: Run, deadline: float, again: bool = False) -> bool:
        """Run the step and record its totals. Return whether any worker is past the deadline."""
        self.prepare(program, run, again)
        self.state.floats[EXPIRED_SLOT] = time.monotonic() > deadline
        self.whole()
        return self.record_totals(run)

    def prepare(self, program: Program, run: Run, again: bool) -> None:
        """`again`: the step repeats until its side sleeps, so its totals go on from the last."""
        self.state.clock[ITERATION] = run.iteration
        self.take_parameters(program)
        goes_on = again and not self.transport.rank
        for name, slot, nothing, _ in self._aggregators:
            self.state.floats[slot] = run.totals[name] if goes_on else nothing

    def record_totals(self, run: Run) -> bool:
        columns = self._numbers.T.tolist()
        run.updates = int(sum(columns[UPDATES_SLOT]))
        for name, slot, _, combine in self._aggregators:
            run.totals[name] = functools.reduce(combine, columns[slot])
        for name in self._array_aggregators:
            run.totals[name] = self.mail.total(name)
        return any(columns[EXPIRED_SLOT])

    @functools.cached_property
    def whole(self) -> Stage:
        """All the stages as one. It is a `Call`, unless they include an exchange or Python."""
        key = (call_each.__name__, ("int64",))
        return chained([*self._begin, *self.stages], self.state.plan.kernels.get(key))

    def last_exchange(self) -> list[Stage]:
        return [self.exchange] if len(self.transport.outgoing) > 1 else []

    def floods(self, sent: Collection[str]) -> list[Stage]:
        """The stages that carry those of these signals that are transitive."""
        exchange = self.variable_exchange if self.cut[0] else None
        names = (name for name in self.state.forests if name in sent)
        return [stage for name in names for stage in flood_stages(name, self.state, exchange)]

    def take_parameters(self, program: Program) -> None:
        raise NotImplementedError

    def exchange(self) -> None:
        self._numbers = self.transport.exchange(self.state.floats)
