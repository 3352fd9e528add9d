"""A step whose one method runs all the vertices of a shard, on arrays."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from ... import arrays
from ...arrays import Array
from ...errors import ProgramError
from ...fields import ARRAY_COMBINERS, Combiner, Side
from ...native.kernel import Kernel
from ...native.machine_code import Argument, Call
from ...program import Program
from .. import bitsets
from ..layout import UPDATES_SLOT
from ..steps import EDGES, SIDES, Step
from .lanes import Totals
from .rounds import TURN_SECONDS
from .state import State
from .superstep import Superstep
from .transport import QUESTION, Alone, WorkerContext
from .variable_exchange import VariableExchange

# Reading numbers in order is this much of the work of following edges.
_EDGES_PER_NUMBER = 1 / 8
# With fewer chunks of work than this, a kernel runs as one.
_CHUNKS_FOR_THREADS = 4


class Batch:
    """One worker's shard, as a `batch` method sees it. Masters are numbered before mirrors.

    `collect`, `spread`, `total`, `share`, `exchange` and `ask_caller` talk to the other workers:
    all must call them, in the same order.
    """

    def __init__(
        self,
        step: Step,
        state: State,
        courier: VariableExchange,
        cut: tuple[bool, ...],
        context: WorkerContext | None = None,
    ) -> None:
        self._step, self._state, self._exchange, self._cut = step, state, courier, cut
        self._context = context or WorkerContext(Alone(), lambda news: None)
        self._routes: dict[str, tuple[list[Array], list[Array]]] = {}
        #: The number of workers.
        self.workers = self._exchange.peers
        #: How many of the awake vertices were left out, for the count of vertex updates.
        self.skipped = 0
        #: How many more whole iterations this call may run itself, with no hook between them. It is
        #: 0 except in the last step, on a single worker, of a program whose steps visit all.
        self.spare_iterations = 0
        #: How many of those it has run.
        self.repeated = 0

    def __getitem__(self, name: str) -> Array:
        """A field's own memory, which stays where it is for the whole run."""
        if name not in self._state.fields or self._state.layout.places[name].is_list:
            raise ProgramError(f"{self._step.owner.__name__}.batch: there is no array {name!r}")
        return self._state.fields[name]

    def masters(self, side: Side | None = None) -> int:
        """How many vertices of `side` have their master here."""
        return self._state.shard.sides[self._space(side)].masters

    def numbers(self, side: Side | None = None) -> Array:
        """The number in the whole graph of each master and mirror of `side`."""
        return self._state.fields[f"number {self._space(side)}"]

    def edges(self) -> tuple[Array, Array]:
        """The source and the target of each of the shard's edges."""
        offsets = self._state.shard.offsets
        sources = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
        return sources, self._state.shard.targets[: len(sources)]

    def awake(self) -> Array:
        """The masters that are due to run."""
        return bitsets.members(self._state.running[self._step.side])

    def wake(self, others: Array) -> None:
        """Have `others` run next: masters or mirrors, of the other side if the graph has two."""
        space = self._step.other_side
        mask = np.zeros(self._state.shard.sides[space].size, bool)
        mask[others] = True
        self._state.awake[space] |= bitsets.set_of(mask, len(mask))

    def collect(self, name: str, combine: Combiner = "sum") -> None:
        """Combine what the mirrors hold in a vertex field into their masters.

        Args:
            name: The field.
            combine: "sum", "min" or "max".
        """
        if self.workers > 1 and (routes := self._routes_for(name)):
            values = self[name]
            for masters, partial in zip(routes[0], self._send(values, routes[1]), strict=True):
                values[masters] = ARRAY_COMBINERS[combine](values[masters], partial)

    def spread(self, name: str) -> None:
        """Copy the vertex field `name` from the masters to their mirrors."""
        if self.workers > 1 and (routes := self._routes_for(name)):
            values = self[name]
            for mirrors, news in zip(routes[1], self._send(values, routes[0]), strict=True):
                values[mirrors] = news

    def total(self, values: Array, combine: Combiner = "sum") -> Array:
        """Combine an array of floats over the workers, item by item. All get the same bits.

        Args:
            values: This worker's floats.
            combine: "sum", "min" or "max".
        """
        if self.workers == 1:
            return values
        messages = self._exchange.exchange_bytes(
            [np.asarray(values, float).tobytes()] * self.workers
        )
        rows = np.frombuffer(b"".join(messages)).reshape(self.workers, *values.shape)
        return np.asarray(ARRAY_COMBINERS[combine].reduce(rows))

    def share(self, value: Any) -> list[Any]:
        """Every worker's `value`, which may be anything that pickles."""
        return [value] if self.workers == 1 else self._exchange.exchange([value] * self.workers)

    def exchange(self, outgoing: Sequence[Array]) -> list[Array]:
        """Send each worker a vector of floats, and return the one from each.

        Args:
            outgoing: A vector for each worker, this one too.
        """
        vectors, own = [np.asarray(vector, float) for vector in outgoing], self._exchange.rank
        sent = [b"" if peer == own else vector.tobytes() for peer, vector in enumerate(vectors)]
        messages = enumerate(self._exchange.exchange_bytes(sent))
        return [vectors[own] if peer == own else np.frombuffer(each) for peer, each in messages]

    def ask_caller(self, value: Any) -> Any:
        """Give every worker's `value` to the caller's `answer_workers`, and return its answer."""
        context, answer, is_first = self._context, None, self._exchange.rank == 0
        own, others = context.post(value), []
        if self.workers > 1:
            outgoing = [None if is_first else own] + [None] * (self.workers - 1)
            others = self._exchange.exchange(outgoing)[1:]
        if is_first:
            posted = [own, *others]
            answer = context.ask(posted) if context.ask else context.tell((QUESTION, posted))
        return self.share(answer)[0]

    def threaded(
        self, kernel: Kernel, *arguments: Argument, work: int, sums: Array | None = None
    ) -> Call:
        """Bind a kernel so that the worker's threads share its work.

        Args:
            kernel: Takes `chunk` and `chunks` and then the arguments, and does that share.
            *arguments: Ints, and vectors that stay where they are.
            work: About how many numbers it reads. It alone decides the number of chunks.
            sums: If given, the kernel gets one more vector. It fills `len(sums)` items of that,
                from `chunk * len(sums)` on, and those of all chunks are added to `sums`.
        """
        lanes = self._state.lanes
        if work * _EDGES_PER_NUMBER >= _CHUNKS_FOR_THREADS * lanes.chunk_work:
            lanes.start()
        elif sums is None:
            return kernel.bind(0, 1, *arguments)
        totals = Totals() if sums is None else Totals.of(["sum"] * len(sums), sums)
        arguments += () if sums is None else (totals.partials,)
        return lanes.spread(
            lambda lane: kernel.bind(0, 1, *arguments),
            np.array([float(work)]),
            _EDGES_PER_NUMBER,
            totals=totals,
        )

    def _space(self, side: Side | None) -> int:
        return self._step.side if side is None else SIDES[side]

    def _send(self, values: Array, chosen: list[Array]) -> list[Array]:
        messages = self._exchange.exchange_bytes([values[items].tobytes() for items in chosen])
        return [np.frombuffer(x, values.dtype).reshape(-1, *values.shape[1:]) for x in messages]

    def _routes_for(self, name: str) -> tuple[list[Array], list[Array]] | None:
        """For each peer: the field's items that it mirrors, and those that are mirrors of its."""
        place = self._state.layout.places.get(name)
        if place is None or place.space == EDGES:
            raise ProgramError(f"{self._step.owner.__name__}.batch: {name!r} is no vertex field")
        if not self._cut[place.space]:
            return None
        if name not in self._routes:
            starts, _, links = self._state.shard.sides[place.space]
            masters = [bitsets.set_bits(row) for row in links.mirrored.reshape(self.workers, -1)]
            mirrors = [np.arange(starts[peer], starts[peer + 1]) for peer in range(self.workers)]
            if place.lengths:
                runs = arrays.starts_of(self[place.lengths])
                masters = [arrays.items_of(runs, vertices) for vertices in masters]
                mirrors = [arrays.items_of(runs, vertices) for vertices in mirrors]
            self._routes[name] = masters, mirrors
        return self._routes[name]


class BatchSuperstep(Superstep):
    def __init__(
        self, step: Step, state: State, context: WorkerContext, cut: tuple[bool, ...]
    ) -> None:
        super().__init__(step, state, context.transport, cut, ())
        self._batch = Batch(step, state, self.variable_exchange, cut, context)
        self._method = step.methods["batch"]
        self._program: Program | None = None
        self._affordable = self._offered_at = 0.0
        sleepers = any(not s.visits_all for s in state.layout.steps if s.side == step.other_side)
        forwards = [self._wake_masters] if sleepers and cut[step.other_side] else []
        self.stages = [self._run, *forwards, *self.last_exchange()]

    def offer(self, iterations: float) -> None:
        """Let the next call run up to this many more iterations, if they will be quick."""
        self._batch.spare_iterations = int(max(min(iterations, self._affordable), 0))
        self._offered_at = perf_counter()

    def take_repeated(self) -> int:
        """How many it has run."""
        batch = self._batch
        repeated, offered = batch.repeated, batch.spare_iterations
        batch.repeated = batch.spare_iterations = 0
        if not 0 <= repeated <= offered:
            raise ProgramError(f"batch repeated {repeated} iterations, and {offered} were spare")
        affordable = (repeated + 1) * TURN_SECONDS / (perf_counter() - self._offered_at + 1e-9)
        # A call that stopped short of its offer, for some other work perhaps, shows no limit.
        self._affordable = affordable if repeated == offered else max(affordable, offered)
        return repeated

    def take_parameters(self, program: Program) -> None:
        self._program = program

    def _run(self) -> None:
        self._method(self._program, self._batch)
        if self._batch.skipped:
            self.state.floats[UPDATES_SLOT] -= self._batch.skipped
            self._batch.skipped = 0

    def _wake_masters(self) -> None:
        side = self.step.other_side
        awake = self.state.awake[side]
        messages = self.variable_exchange.to_masters(side, awake, lambda mirrors: None)
        words = bitsets.word_count(awake)
        awake[:words] &= self.state.masters[side][:words]
        self._batch.wake(np.concatenate([masters for masters, _ in messages]))
