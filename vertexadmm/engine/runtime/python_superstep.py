"""A step that runs as plain Python, on the same shards, frontiers and transports."""

import copy
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...fields import ARRAY_COMBINERS, COMBINERS, identity
from ...native.reach import is_only_written
from ...program import Program
from .. import bitsets, offers
from ..kernels import boxes
from ..layout import NEEDS_NUMBER
from ..steps import Step
from .python_numbers import as_compiled
from .python_views import Handle, Scope, add
from .state import State
from .superstep import Superstep
from .transport import Transport


class PythonSuperstep(Superstep):
    def __init__(
        self,
        step: Step,
        state: State,
        transport: Transport,
        cut: tuple[bool, ...],
        ids: list[Any] | None,
    ) -> None:
        mentioned = step.mentioned()
        super().__init__(step, state, transport, cut, mentioned)
        self._scope = Scope(step, state, ids, self.mail)
        self._methods = {
            p: step.methods[name].__get__(self._scope.view) for p, name in step.phases.items()
        }
        own = {n: p for n, p in state.layout.places.items() if p.space == step.side}
        self._news = [n for n, p in own.items() if n in mentioned and not (p.combine or p.lengths)]
        # As in compiled code, apply empties the signals and inboxes that it may read.
        methods = [method for name, method in step.methods.items() if name != offers.METHOD]
        applied = step.mentioned("apply") & {n for n, p in own.items() if p.is_signal}
        self._signals = [name for name in sorted(applied) if not is_only_written(name, methods)]
        #: A gathered value, from which a vertex without edges learns what its total looks like.
        self._example: Any = None
        spreading = [*self.floods(mentioned), *self.deliveries]
        self.stages = [self._run, *spreading, self._signal, *self.last_exchange()]

    def take_parameters(self, program: Program) -> None:
        with self._scope.like_compiled_code():
            self._scope.refresh(program)

    def _run(self) -> None:
        masters = bitsets.members(self.running).tolist()
        with self._scope.like_compiled_code():
            totals = self._gather(masters) if "gather" in self._methods else None
            outcomes = {v: self._apply(v, totals) for v in masters}
            outcomes |= self._tell_mirrors(outcomes)
            self._scatter(outcomes)

    def _signal(self) -> None:
        for side, is_cut in enumerate(self.cut):
            if is_cut:
                self._signal_masters(side)

    def _edges(
        self, v: int, phase: str, ways: tuple[bool, bool] = (True, True)
    ) -> Iterator[tuple[Handle, Handle, Handle]]:
        state, scope, shard = self.state, self._scope, self.state.shard
        outward, inward = np.logical_and(self.step.walks(phase, state.undirected), ways)
        pairs: list[tuple[int, int]] = []
        if outward:
            edges = range(shard.offsets[v], shard.offsets[v + 1])
            pairs += zip(edges, shard.targets[edges.start : edges.stop].tolist(), strict=True)
        if inward:
            offsets, sources, in_edges, _ = state.incoming
            span = slice(offsets[v], offsets[v + 1])
            pairs += zip(in_edges[span].tolist(), sources[span].tolist(), strict=True)
        for edge, other in pairs:
            scope.phase, scope.vertex = phase, v
            yield Handle(scope, "v", v), Handle(scope, "edge", edge), Handle(scope, "other", other)

    def _gather(self, masters: list[int]) -> dict[int, Any]:
        side, replicas = self.step.side, list(masters)
        if self.cut[side]:
            for mirrors, _ in self.variable_exchange.to_mirrors(
                side, self.running, lambda numbers: None
            ):
                replicas += mirrors.tolist()
        totals: dict[int, Any] = {}
        for v in replicas:
            for handles in self._edges(v, "gather"):
                value = self._methods["gather"](*handles)
                self._example = _wider(self._example, value)
                self._include(totals, v, [value] if self.step.combine == "list" else value)
        if self.cut[side]:
            chosen = np.zeros_like(self.running)
            for v in totals:
                add(chosen, v)
            messages = self.variable_exchange.to_masters(
                side, chosen, lambda ns: [totals[v] for v in ns]
            )
            for numbers, partials in messages:
                for v, partial in zip(numbers.tolist(), partials, strict=True):
                    self._include(totals, v, partial)
        self._find_example(needed=any(v not in totals for v in masters))
        return {v: self._finished(totals[v] if v in totals else self._nothing()) for v in masters}

    def _find_example(self, needed: bool) -> None:
        """Compiling infers the type of a total. Here it takes a call, on any edge of any worker."""
        if self.step.owner.empty is not None:
            return
        needed |= self.step.combine == "list" and bool(self._example is None and self.running.any())
        if len(self.transport.outgoing) > 1:
            needed = any(self.variable_exchange.exchange([needed] * len(self.transport.outgoing)))
        if needed and self._example is None:
            size = self.state.shard.sides[self.step.side].size
            handles = next((h for v in range(size) for h in self._edges(v, "gather")), None)
            totals, logged = self.state.floats.copy(), self.mail.from_python
            self.mail.from_python = {}
            self._example = handles and self._methods["gather"](*handles)
            self.state.floats[:], self.mail.from_python = totals, logged
        if needed and len(self.transport.outgoing) > 1:
            examples = self.variable_exchange.exchange(
                [self._example] * len(self.transport.outgoing)
            )
            self._example = functools.reduce(_wider, examples)

    def _nothing(self, example: Any = None) -> Any:
        if self.step.combine == "list":
            return []
        if self.step.owner.empty is not None:
            return copy.deepcopy(self.step.owner.empty)
        example = self._example if example is None else example
        if isinstance(example, tuple):
            return tuple(self._nothing(part) for part in example)
        if isinstance(example, np.ndarray) and example.dtype == float:  # a vector
            return np.full_like(example, identity(str(self.step.combine), example.dtype))
        is_integer = np.asarray(example).dtype.kind in "biu"
        dtype = np.dtype(np.int64 if is_integer else np.float64)
        return dtype.type(identity(str(self.step.combine), dtype))

    def _include(self, totals: dict[int, Any], v: int, value: Any) -> None:
        total = totals[v] if v in totals else self._nothing(value)
        if self.step.combine == "list":
            total += value
            totals[v] = total
        elif self.step.combine is None:
            self._scope.phase = "combine"
            totals[v] = self._methods["combine"](total, value)
        else:
            totals[v] = _combine(self.step.combine, total, value)

    def _finished(self, total: Any) -> Any:
        if self.step.combine != "list":
            return as_compiled(total)
        example = np.asarray(0.0 if self._example is None else self._example)
        dtype = (
            np.float64
            if "f" in (example.dtype.kind, np.asarray(total or 0).dtype.kind)
            else np.int64
        )
        items = np.array(total, dtype).reshape(-1, *example.shape)
        return np.sort(items) if items.ndim == 1 else items[np.lexsort(items.T[::-1])]

    def _apply(self, v: int, totals: dict[int, Any] | None) -> Any:
        self._scope.phase = "apply"
        handle = Handle(self._scope, "v", v)
        outcome = self._methods["apply"](*((handle,) if totals is None else (handle, totals[v])))
        for name in self._signals:
            if not self.state.layout.places[name].is_list:
                self.state.fields[name][v] = self.state.layout.fields[name].initial
            elif self.state.fields[name][v, 0]:
                self.state.write_list(name, v, np.empty(0))
        return outcome

    def _tell_mirrors(self, outcomes: dict[int, Any]) -> dict[int, Any]:
        """Copy masters' fields to their mirrors, and return the mirrors' outcomes."""
        if not self.cut[self.step.side]:
            return {}
        fields, places = self.state.fields, self.state.layout.places

        def read(name: str, numbers: Array) -> Any:
            if places[name].is_list:
                return [boxes.read_list(box, places[name].dtype) for box in fields[name][numbers]]
            return fields[name][numbers]

        def pack(numbers: Array) -> Any:
            return [outcomes[v] for v in numbers], [read(name, numbers) for name in self._news]

        heard: dict[int, Any] = {}
        for mirrors, (results, news) in self.variable_exchange.to_mirrors(
            self.step.side, self.running, pack
        ):
            heard.update(zip(mirrors.tolist(), results, strict=True))
            for name, values in zip(self._news, news, strict=True):
                if places[name].is_list:
                    for v, items in zip(mirrors, values, strict=True):
                        self.state.write_list(name, v, items)
                else:
                    fields[name][mirrors] = values
        return heard

    def _scatter(self, outcomes: dict[int, Any]) -> None:
        scatter = self._methods.get("scatter")
        if scatter is None or self.step.scatters_if_true:
            if scatter and not all(
                isinstance(o, int | float | np.generic) for o in outcomes.values()
            ):
                raise self.step.failure("apply", NEEDS_NUMBER)
            outcomes = {v: outcome for v, outcome in outcomes.items() if outcome}
        for ways in ((True, False), (False, True)):  # an edge's source writes, then its target
            for v, outcome in outcomes.items():
                for handles in self._edges(v, "scatter", ways):
                    if scatter is None or scatter(*handles, outcome):
                        self._scope.wake(self.step.other_side, handles[2].index)

    def _signal_masters(self, side: int) -> None:
        state, awake = self.state, self.state.awake[side]
        sent = {
            name: place.combine
            for name, place in state.layout.places.items()
            if place.space == side and place.combine and not place.is_inbox
        }

        def pack(mirrors: Array) -> list[Array]:
            values = [state.fields[name][mirrors] for name in sent]
            for name in sent:
                state.fields[name][mirrors] = state.layout.fields[name].initial
            return values

        messages = self.variable_exchange.to_masters(side, awake, pack)
        words = bitsets.word_count(awake)
        awake[:words] &= state.masters[side][:words]
        for masters, columns in messages:
            for (name, how), values in zip(sent.items(), columns, strict=True):
                state.fields[name][masters] = ARRAY_COMBINERS[how](
                    state.fields[name][masters], values
                )
            for v in masters.tolist():
                add(awake, v)


def _wider(a: Any, b: Any) -> Any:
    """Of two gathered values, the one whose type would hold both."""
    if isinstance(a, tuple) and isinstance(b, tuple):
        return tuple(_wider(*pair) for pair in zip(a, b, strict=True))
    return b if a is None or isinstance(b, float | np.floating) else a


def _combine(how: str, a: Any, b: Any) -> Any:
    if isinstance(a, tuple):
        return tuple(_combine(how, *pair) for pair in zip(a, b, strict=True))
    is_array = isinstance(a, np.ndarray) or isinstance(b, np.ndarray)
    return ARRAY_COMBINERS[how](a, b) if is_array else COMBINERS[how](*as_compiled((a, b)))
