"""What `self`, `v`, `edge` and `other` are when a step runs as plain Python.

They keep the rules of their compiled forms in `views`, so that both modes give the same result.
"""

import contextlib
import sys
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import without_negative_zero
from ...errors import READ_ONLY, ProgramError, WorkerError, located
from ...fields import COMBINERS, as_parameter, identity
from ...graph.union_find import unite
from ...program import Program
from .. import bitsets
from ..kernels import boxes
from ..kernels.draws import draw
from ..kernels.inboxes import NUMBER_BITS
from ..layout import (
    CLOCK,
    GIVEN_FIELDS,
    HOW_TO_DRAW,
    NO_ASSIGNING,
    NO_STORING,
    NO_SUCH_VERTEX,
    READABLE_CLOCK,
    SEED,
    SUPERSTEP,
    parameter_value,
)
from ..steps import Step
from .mail import Mail
from .python_numbers import as_compiled, as_stored, imitates_compiled
from .state import State


class Handle:
    """A vertex or an edge. It prints as the user knows it."""

    __slots__ = ("_scope", "draws", "index", "role")

    def __init__(self, scope: "Scope", role: str, index: int) -> None:
        self._scope, self.role, self.index = scope, role, index
        #: How many random numbers it has drawn. Each call of a method gets new handles.
        self.draws = 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Handle) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return self._scope.describe(*self._key())

    def _key(self) -> tuple[int, int]:
        return self._scope.step.space_of(self.role), self.index


class Scope:
    """One step on one shard. `view` is the `self` of its methods."""

    def __init__(self, step: Step, state: State, ids: list[Any] | None, mail: Mail) -> None:
        self.step, self.state, self._ids, self._mail = step, state, ids, mail
        #: The method that runs, and the vertex whose edges it visits.
        self.phase, self.vertex = "apply", 0
        guard = {"__setattr__": lambda *assignment: self._refuse_assignment()}
        self.view: Any = object.__new__(type(step.owner.__name__, (step.owner,), guard))
        layout = state.layout
        self._parameters = [(n, k) for n, k in layout.parameters.items() if n in step.mentioned()]
        self._members: dict[str, object] = {
            **{n: _Field(self, n) for n in (*layout.fields, *GIVEN_FIELDS) if layout.has_field(n)},
            **{name: _Aggregator(state, name) for name in layout.aggregators},
            **{name: _LoggedAggregator(self, name) for name in layout.array_aggregators},
            **{name: _Messages(self, name) for name in layout.messages},
            "wake": self._wake,
        }
        if not hasattr(step.owner, "random"):
            self._members["random"] = self._random

    def refresh(self, program: Program) -> None:
        """Take over the program's parameters, and whatever else it holds."""
        for name in READABLE_CLOCK:
            if not hasattr(self.step.owner, name):
                vars(self.view)[name] = as_compiled(self.state.clock[CLOCK.index(name)])
        vars(self.view).update(self._members | vars(program))
        for name, kind in self._parameters:
            value = as_parameter(name, kind, parameter_value(program, self.step, name))
            if isinstance(value, np.ndarray):
                value = value.view()
                value.flags.writeable = False
            vars(self.view)[name] = as_compiled(value)

    def describe(self, space: int, index: int) -> str:
        if space >= 0:
            number = self.state.fields[f"number {space}"][index]
            return f"vertex {self._ids[space][number]}" if self._ids else f"vertex #{number}"
        shard = self.state.shard
        source = int(np.searchsorted(shard.offsets, index, side="right")) - 1
        ends = self.describe(0, source), self.describe(len(shard.sides) - 1, shard.targets[index])
        return f"edge from {ends[0]} to {ends[1]}"

    def wake(self, space: int, index: int) -> None:
        add(self.state.awake[space], index)

    def log(self, name: str, arguments: tuple[Any, ...]) -> None:
        """Send a message, or add to an aggregator that is keyed or has a shape."""
        layout, logged = self.state.layout, self.state.layout.logged[name]
        try:
            layout.check_log(name, self.step, self.phase, len(arguments))
        except LookupError as error:
            raise self.refusal(error) from None
        key = arguments[0] if logged.is_keyed else 0
        if not isinstance(key, int | np.integer):
            raise self.refusal(f"{name} goes by an integer such as self.number[v], not by {key!r}")
        key = int(as_stored(key, np.dtype(np.int64)))
        value = as_stored(arguments[-1], np.dtype(logged.dtype)) + 0  # 0.0 for -0.0
        if value.shape != logged.shape:
            wanted = f"values of shape {logged.shape}" if logged.shape else "a number"
            raise self.refusal(f"{name} takes {wanted}, not {arguments[-1]!r}")
        if name in layout.messages:
            caller = sys._getframe(2)
            site = self.step.site(caller.f_code.co_filename, caller.f_lineno)
            if not 0 <= key < self.state.sizes[layout.places[name].space]:
                raise WorkerError(located(f"{NO_SUCH_VERTEX}: {key}", *self.step.line_at(site)))
            key |= site << NUMBER_BITS
        elif logged.combine != "sum":  # a NaN never wins a comparison
            value = np.where(np.isnan(value), identity(logged.combine, value.dtype), value)
        self._mail.from_python.setdefault(name, []).append((key, value))

    def refusal(self, cause: object) -> ProgramError:
        return self.step.failure(self.phase, str(cause), self._last_line(traceback.extract_stack()))

    @contextlib.contextmanager
    def like_compiled_code(self) -> Iterator[None]:
        """Give inf and NaN silently, and report an overflow or a write to a view by its line."""
        before = imitates_compiled.set(self.step.owner.compiled)
        try:
            with np.errstate(all="ignore"):
                yield
        except (ArithmeticError, ValueError) as error:
            place = self._last_line(traceback.extract_tb(error.__traceback__))
            if place and isinstance(error, ArithmeticError):
                cause = f"the program raised {type(error).__name__}: {error}"
                # Callers catch the Python exception, or the one that compiled code gives.
                both = type("WorkerError", (WorkerError, type(error)), {})
                raise both(located(cause, *place)) from error
            if place and "read-only" in str(error) and not isinstance(error, ProgramError):
                raise self.step.failure(self.phase, READ_ONLY, place) from error
            raise
        finally:
            imitates_compiled.reset(before)

    def _last_line(self, frames: traceback.StackSummary) -> tuple[str, int] | None:
        files = {method.__code__.co_filename for method in self.step.methods.values()}
        lines = [(frame.filename, frame.lineno or 0) for frame in frames if frame.filename in files]
        return lines[-1] if lines else None

    def _refuse_assignment(self) -> None:
        raise self.refusal(NO_ASSIGNING)

    def _random(self, handle: Handle) -> Any:
        if not isinstance(handle, Handle):
            raise self.refusal(HOW_TO_DRAW)
        state, space = self.state, self.step.space_of(handle.role)
        numbers = state.fields["edge_number" if handle.role == "edge" else f"number {space}"]
        count, handle.draws = handle.draws, handle.draws + 1
        clock = state.clock.item(SEED), state.clock.item(SUPERSTEP)
        return as_compiled(draw(*clock, space, numbers.item(handle.index), count))

    def _wake(self, vertex: Handle, when: bool = True) -> None:
        if self.phase in ("gather", "combine"):
            raise self.refusal("gather cannot wake a vertex; do it in apply or scatter")
        if getattr(vertex, "role", None) not in ("v", "other"):
            raise self.refusal("write self.wake(vertex) or self.wake(vertex, condition)")
        if when:
            self.wake(self.step.space_of(vertex.role), vertex.index)


def add(vertices: Any, index: int) -> None:
    number: Any = np.int64(index)  # Python's own 1 << 63 does not fit in a word
    bitsets.add_bits(vertices, number >> 6, 1 << (number & 63))


class _Field:
    def __init__(self, scope: Scope, name: str) -> None:
        self._scope, self._name = scope, name

    def __getitem__(self, handle: Handle) -> Any:
        scope, key = self._scope, self._key(handle, writing=False)
        place, index = scope.state.layout.places[key], handle.index
        where = slice(*scope.state.starts[key][index : index + 2]) if place.lengths else index
        value = scope.state.fields[key][where]
        if place.is_list:
            return boxes.read_list(value, place.dtype)
        if place.is_vector:
            return value.copy()
        if place.shape or place.lengths:
            value.flags.writeable = scope.state.layout.may_write(key, handle.role, scope.phase)
            return value
        return as_compiled(value)

    def __setitem__(self, handle: Handle, value: Any) -> None:
        key, state = self._key(handle, writing=True), self._scope.state
        place = state.layout.places[key]
        if isinstance(value, Handle):
            raise self._scope.refusal(NO_STORING)
        if place.holds_vertices and not place.shape and not place.is_list:
            value = min(max(int(as_stored(value, np.dtype(np.int64))), -(2**31)), 2**31 - 1)
        stored = as_stored(value, np.dtype(place.dtype))
        if place.is_list:
            state.write_list(key, handle.index, stored)
        else:
            state.fields[key][handle.index] = stored

    def send(self, other: Handle, value: Any) -> None:
        scope, layout = self._scope, self._scope.state.layout
        try:
            layout.check_send(self._name, scope.step, getattr(other, "role", None), scope.phase)
        except LookupError as error:
            raise scope.refusal(error) from None
        field, place = scope.state.fields[self._name], layout.places[self._name]
        holder = scope.vertex if place.is_transitive else other.index
        held, sent = as_compiled((field[holder], as_stored(value, field.dtype)[()]))
        sent = without_negative_zero(sent) if isinstance(sent, float) else sent
        field[holder] = as_stored(COMBINERS[str(place.combine)](held, sent), field.dtype)
        if place.is_transitive:
            parents, has_sent = scope.state.forests[self._name]
            unite(parents, holder, other.index)
            has_sent[holder] = True
        else:
            scope.wake(scope.step.other_side, other.index)

    def count_common(self, vertex: Handle, items: Any) -> Any:
        scope = self._scope
        try:
            scope.state.layout.check_count_common(self._key(vertex, writing=False), scope.phase)
        except LookupError as error:
            raise scope.refusal(error) from None
        own = self[vertex]
        known = own[(own >= 0) & (own < scope.state.vertex_count)]
        return as_compiled(np.isin(items, known).sum())

    def _key(self, handle: Handle, writing: bool) -> str:
        scope, name = self._scope, self._name
        if not isinstance(handle, Handle):
            raise scope.refusal(f"self.{name} is indexed by v, other or edge, not by {handle!r}")
        try:
            return scope.state.layout.field_for(name, scope.step, handle.role, scope.phase, writing)
        except LookupError as error:
            raise scope.refusal(error) from None


class _Messages(_Field):
    def __getitem__(self, handle: Handle) -> Any:
        inbox, sent = super().__getitem__(handle), self._scope.state.layout.messages[self._name]
        if sent.combine == "list":
            return inbox.reshape(-1, *sent.shape)
        if sent.shape:  # apply may return it, and it is emptied before scatter runs
            inbox = inbox.copy()
            inbox.flags.writeable = False
        return inbox

    def send(self, *arguments: Any) -> None:
        self._scope.log(self._name, arguments)


class _LoggedAggregator:
    def __init__(self, scope: Scope, name: str) -> None:
        self._scope, self._name = scope, name

    def add(self, *arguments: Any) -> None:
        self._scope.log(self._name, arguments)


class _Aggregator:
    def __init__(self, state: State, name: str) -> None:
        self._floats, self._slot = state.floats, state.layout.slots[name]
        self._combine = COMBINERS[state.layout.aggregators[name]]

    def add(self, value: float) -> None:
        self._floats[self._slot] = self._combine(self._floats[self._slot], float(value))
