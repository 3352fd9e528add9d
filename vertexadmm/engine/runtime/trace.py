"""The samples and totals that every run records, in memory that does not grow with its length."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...program import Run
from ..layout import UPDATES_SLOT
from ..placement.shard import Shard
from .progress import Position
from .transport import Transport


class Sample(NamedTuple):
    iteration: int
    #: The share of the vertices that ran in it; None for the start, or a resumed checkpoint.
    awake: float | None
    #: The numbers in the program's report when it had ended.
    figures: dict[str, float]


class Load(NamedTuple):
    """One worker's share of the graph and of the work."""

    masters: float
    mirrors: float
    edges: float
    vertex_updates: float
    bytes_sent: float
    working_seconds: float
    #: Spent in exchanges, most of it on waiting for the slowest.
    waiting_seconds: float


@dataclass
class StepTotals:
    supersteps: int = 0
    vertex_updates: int = 0
    seconds: float = 0.0
    label: str = ""


@dataclass(frozen=True)
class Trace:
    #: Evenly spaced, and then the last iteration.
    samples: list[Sample] = field(default_factory=list)
    #: By the step's class name.
    steps: dict[str, StepTotals] = field(default_factory=dict)
    loads: list[Load] = field(default_factory=list)


def joined(traces: Sequence[Trace]) -> Trace:
    """Merge the workers' traces. Supersteps are synchronous, so only the loads differ."""
    return Trace(traces[0].samples, traces[0].steps, [load for t in traces for load in t.loads])


MOST_SAMPLES = 512
_NUMBERS = (float, int, np.floating, np.integer)


class TracedRun(Run):
    """A run with `trace=True`, in which a program may take extra measurements for the charts."""

    @property
    def is_watching(self) -> bool:
        """Whether to measure after this iteration: each of the first 7, then 4 in each doubling."""
        period = 1 << max(self.iteration.bit_length() - 3, 0)
        return self.iteration > 0 and self.iteration % period == 0


class Recorder:
    def __init__(self, shard: Shard, transport: Transport) -> None:
        self._shard = shard
        self._timed = _Timed(transport) if len(transport.outgoing) > 1 else None
        #: For the supersteps to use.
        self.transport: Transport = self._timed or transport
        self._samples: list[Sample] = []
        self._steps: defaultdict[Any, StepTotals] = defaultdict(StepTotals)
        self._stride, self._own_updates = 1, 0.0
        self._awake: float | None = None

    def begin(self, position: Position, floats: Array) -> None:
        """`floats` is the worker's table, in which a superstep leaves its count of updates."""
        self._position, self._floats = position, floats
        self._iteration = position.run.iteration
        self._began = self._since = perf_counter()
        if self._timed:
            self._timed.seconds = 0.0

    def note(self) -> None:
        """Call after each superstep, before the hook."""
        run, now = self._position.run, perf_counter()
        totals = self._steps[run.step]
        totals.supersteps += 1
        totals.vertex_updates += run.updates
        totals.seconds += now - self._since
        self._since = now
        if self._timed:
            self._own_updates += self._floats.item(UPDATES_SLOT)
        if run.iteration != self._iteration:
            self._move_on(run.iteration, sum(self._position.visited))

    def note_rounds(self, steps: Sequence[type], updates: Array, visited: Array) -> None:
        """The same after many rounds, given their updates by step and how many vertices ran."""
        now, first = perf_counter(), self._iteration
        counts = updates.sum(axis=0).tolist()
        for step, count in zip(steps, counts, strict=True):
            totals = self._steps[step]
            totals.supersteps += len(updates)
            totals.vertex_updates += count
            # Native code reads no clock, so the steps share the time by their updates.
            totals.seconds += (now - self._since) * (count + 1) / (sum(counts) + len(counts))
        self._since, last = now, first + len(updates)
        while self._iteration < last:
            following = min((self._iteration // self._stride + 1) * self._stride, last)
            self._move_on(following, visited.item(following - first - 1))

    def _move_on(self, iteration: int, awake: int) -> None:
        # Sample the previous iteration: its hook may add to the report until the next ends.
        if not self._iteration % self._stride or self._iteration == 1 or not self._samples:
            self._sample()
            if len(self._samples) == MOST_SAMPLES:
                self._thin()
        self._iteration, self._awake = iteration, awake

    def finish(self) -> Trace:
        if self.transport.rank:
            return Trace(loads=[self._load()])
        self._sample()
        steps = {s.__name__: replace(t, label=_label(s)) for s, t in self._steps.items()}
        return Trace(self._samples, steps, [self._load()])

    def _sample(self) -> None:
        run = self._position.run
        figures = {name: x for name, x in run.report.items() if isinstance(x, _NUMBERS)}
        awake = self._awake and self._awake / sum(run.sizes)
        self._samples.append(Sample(self._iteration, awake, figures))

    def _thin(self) -> None:
        self._stride *= 2
        self._samples[2:] = [s for s in self._samples[2:] if not s.iteration % self._stride]

    def _load(self) -> Load:
        sides, waiting = self._shard.sides, self._timed.seconds if self._timed else 0.0
        alone = sum(totals.vertex_updates for totals in self._steps.values())
        return Load(
            masters=sum(side.masters for side in sides),
            mirrors=sum(side.size - side.masters for side in sides),
            edges=int(self._shard.offsets[-1]),
            vertex_updates=self._own_updates if self._timed else alone,
            bytes_sent=self.transport.bytes_sent,
            working_seconds=max(self._since - self._began - waiting, 0.0),
            waiting_seconds=waiting,
        )


def _label(step: type) -> str:
    """The first sentence of the step's own docstring, or else its name as words."""
    words = re.sub(r"(?<=[a-z])[A-Z](?=[a-z])", lambda c: f" {c[0].lower()}", step.__name__)
    return " ".join((step.__doc__ or words.strip("_")).split()).split(". ")[0].rstrip(".")


class _Timed:
    """A transport that adds up the time spent in another's exchanges."""

    def __init__(self, transport: Transport) -> None:
        self._transport, self.rank, self.seconds = transport, transport.rank, 0.0
        self.outgoing, self.incoming = transport.outgoing, transport.incoming

    @property
    def bytes_sent(self) -> int:
        return self._transport.bytes_sent

    def exchange(self, numbers: Array) -> Array:
        started = perf_counter()
        rows = self._transport.exchange(numbers)
        self.seconds += perf_counter() - started
        return rows
