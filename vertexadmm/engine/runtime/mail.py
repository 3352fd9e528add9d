"""The end of a superstep for messages, and for aggregators that are keyed or have a shape."""

import functools
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import WorkerError, located
from ...fields import Messages, identity
from ...native.chain import Stage
from ...native.machine_code import Call
from .. import bitsets
from ..kernels import inboxes, logs
from ..layout import Logged
from ..steps import Step
from .state import State
from .variable_exchange import VariableExchange

_NOTHING_REFUSED = -1


class Mail:
    """For one step. All workers make it, and call its stages and `total`, together."""

    def __init__(self, step: Step, state: State, exchange: VariableExchange) -> None:
        self._step, self._state, self._exchange = step, state, exchange
        self._refused: dict[str, Array] = {}
        #: What a Python step has logged: pairs of a key and a value, by name.
        self.from_python: dict[str, list[tuple[int, Array]]] = {}

    def delivery(self, name: str) -> list[Stage]:
        """The stages that take these messages to their vertices."""
        state = self._state
        self._refused[name] = np.array([_NOTHING_REFUSED])
        self._directory(state.layout.places[name].space)
        if self._exchange.peers == 1 and self._step.compiled:
            stage: Stage = self._receiving(name, state.logs[name])
        else:
            stage = functools.partial(self._deliver, name)
        return [stage, state.plan.bind(logs.clear_logs, state.logs[name])]

    def refusal(self) -> WorkerError | None:
        """What a delivery has just raised, in the user's terms."""
        for name, (key,) in self._refused.items():
            declared = self._state.layout.fields[name]
            if key != _NOTHING_REFUSED and isinstance(declared, Messages):
                site, number = divmod(int(key), 1 << inboxes.NUMBER_BITS)
                cause = f"the sum of the messages {name} to vertex number {number} outgrew 64 bits"
                if declared.combine == "list":
                    cause = (
                        f"the inbox {name} of vertex number {number} is past its limit of "
                        f"{declared.limit:,} messages; combine them, or declare a higher limit"
                    )
                return WorkerError(located(cause, *self._step.line_at(site)))
        return None

    def total(self, name: str) -> Any:
        """An aggregator's entry in `Run.totals`. It empties the logs."""
        state, logged = self._state, self._state.layout.logged[name]
        table, _buffers = self._own_logs(name)
        records = self._folded(table, logged)
        state.plan.bind(logs.clear_logs, state.logs[name])()
        if (peers := self._exchange.peers) > 1:
            heard = _as_words(self._exchange.exchange_bytes([records.tobytes()] * peers))
            records = self._folded(logs.table_of(heard), logged)
        return total_of(records, logged)

    def _folded(self, table: Array, logged: Logged) -> Array:
        count = logs.word_total(table) // (logged.width + 1)
        hashed = np.zeros(1 << (count + count // 2).bit_length(), np.int64)
        folded, how = np.empty((count, logged.width + 1)), logs.COMBINER_CODES[logged.combine]
        fold = self._state.plan.bind(
            logs.fold_by_key, table, logged.width, how, hashed, folded.ravel()
        )
        return folded[: fold()]

    def _own_logs(self, name: str) -> tuple[Array, list[Array]]:
        """A table of what this worker has logged, and the arrays that it points to."""
        if not (pairs := self.from_python.pop(name, None)):
            return self._state.logs[name], []
        keys, values = map(np.array, zip(*pairs, strict=True))
        buffers = [np.column_stack([keys, values.reshape(len(keys), -1).view(np.int64)])]
        return logs.table_of(buffers), buffers

    def _deliver(self, name: str) -> None:
        state, (table, buffers) = self._state, self._own_logs(name)
        if self._exchange.peers > 1:
            owners, _ = self._directory(state.layout.places[name].space)
            ends = np.zeros(self._exchange.peers, np.int64)
            routed = np.empty(logs.word_total(table), np.int64)
            width = state.layout.messages[name].width
            state.plan.bind(inboxes.route, table, width, owners, ends, routed)()
            pieces = [piece.tobytes() for piece in np.split(routed, ends[:-1])]
            buffers = _as_words(self._exchange.exchange_bytes(pieces))
            table = logs.table_of(buffers)
        self._receiving(name, table)()

    def _receiving(self, name: str, table: Array) -> Call:
        state, logged = self._state, self._state.layout.messages[name]
        space, field, declared = (
            state.layout.places[name].space,
            state.fields[name],
            state.layout.fields[name],
        )
        common = (
            table,
            logged.width,
            self._directory(space)[1],
            state.awake[space],
            self._refused[name],
        )
        assert isinstance(declared, Messages)
        if logged.combine == "list":
            reached = bitsets.empty_set(len(field))
            boxes = (field.ctypes.data, state.lanes.heaps.ctypes.data, declared.limit, reached)
            return state.plan.bind(
                inboxes.list_messages, *common, np.zeros(0, logged.dtype), *boxes
            )
        how = logs.COMBINER_CODES[logged.combine]
        checks_sums = int((logged.combine, logged.dtype) == ("sum", "int64"))
        return state.plan.bind(inboxes.combine_messages, *common, field.ravel(), how, checks_sums)

    def _directory(self, space: int) -> tuple[Array, Array]:
        """For every vertex of the whole graph: its owner, and its number there."""
        state = self._state
        if space not in state.directories:
            own = state.fields[f"number {space}"][: state.shard.sides[space].masters]
            owners, places = (np.empty(state.sizes[space], kind) for kind in (np.uint8, np.int32))
            heard = self._exchange.exchange_bytes([own.tobytes()] * self._exchange.peers)
            for owner, content in enumerate(heard):
                numbers = np.frombuffer(content, np.int32)
                owners[numbers], places[numbers] = owner, np.arange(len(numbers), dtype=np.int32)
            state.directories[space] = owners, places
        return state.directories[space]


def total_of(records: Array, logged: Logged) -> Any:
    """From a row for each key, as `logs.fold_by_key` writes them."""
    keys, values = records[:, 0].view(np.int64), records[:, 1:].reshape(-1, *logged.shape)
    if logged.is_keyed:
        order = np.argsort(keys)
        return keys[order], values[order]
    nothing = identity(logged.combine, np.dtype(float))
    return values[0].copy() if len(values) else np.full(logged.shape, nothing)


def _as_words(contents: list[bytes]) -> list[Array]:
    return [np.frombuffer(content, np.int64) for content in contents]
