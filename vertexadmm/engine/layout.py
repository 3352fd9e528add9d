"""Where a program's state lives, as both compiled code and the workers see it."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..errors import ProgramError
from ..fields import (
    Aggregator,
    ArrayKind,
    CachedGather,
    Combiner,
    EdgeField,
    Field,
    ListField,
    Messages,
    Parameter,
    RaggedField,
    Signal,
    VertexField,
    identity,
    is_numeric_array,
)
from ..native.fingerprint import fingerprint
from ..program import Program
from .steps import EDGES, SIDES, Priority, Step, describe_step, initial_steps, members_of

# Compiled code finds everything through one table of 64-bit words. These come first.
AWAKE_SLOT = 0  # and the next: a bit set for each side
AWAKE_BLOCKS_SLOT = 2  # and the next: their summaries
TOTAL_SLOT = 4  # what each vertex has gathered
INCOMING_SLOT = 5  # a mirror's boxed total, about to be combined
OUTCOME_SLOT = 6  # what apply returned
UPDATES_SLOT = 7  # this and the next are here to be reduced along with the aggregators
EXPIRED_SLOT = 8
HEAP_SLOT = 9
MARKS_SLOT, MARKS_LIMIT_SLOT = 10, 11  # see `kernels.marks`
CLOCK_SLOT = 12  # the address of the words that `CLOCK` names
AWAKE_INDEX_SLOT = 13  # and the next: the third level of the awake sets
_FIRST_FREE_SLOT = 15
# Two more banks of slots follow, with other addresses for the same fields: where gather reads
# those of `other` and `edge`, and where scatter sends to. Each is often the field itself.
GATHER_BANK, OUTBOX_BANK, BANKS = 1, 2, 3

#: Numbers of the whole run, in the order of their words. A method can read the first two by name.
CLOCK = ("iteration", "source_count", "superstep", "seed")
ITERATION, SOURCE_COUNT, SUPERSTEP, SEED = range(len(CLOCK))
READABLE_CLOCK = CLOCK[:SUPERSTEP]

#: Read-only vertex fields that the graph supplies to the programs that mention them.
GIVEN_FIELDS = {
    "number": int,
    "degree": int,
    "in_degree": int,
    "out_degree": int,
    "is_source": bool,
}
GIVEN_EDGE_FIELDS = {"weight": "float64", "edge_number": "int32", "is_reverse": "bool"}
NO_ASSIGNING = "a method cannot assign to self; use a field or an aggregator"
NO_STORING = "a vertex or an edge cannot be stored; use self.number[v]"
HOW_TO_DRAW = "write self.random(v), self.random(other) or self.random(edge)"
NEEDS_NUMBER = "with scatters_if_true it must return a bool or a number"
NO_SUCH_VERTEX = "a message was sent to a vertex that does not exist"
TOO_MANY_RECORDS = "one superstep's messages or keyed values need more memory than there is"
_PARAMETER_KINDS = {"b": bool, "i": int, "u": int, "f": float}


class Place(NamedTuple):
    """A field's address is `table[slot] + index * stride + offset`."""

    space: int
    dtype: str
    shape: tuple[int, ...]
    slot: int
    stride: int
    offset: int
    #: How sent values are combined, for a cached gather or a signal.
    combine: str | None
    is_signal: bool
    is_transitive: bool
    #: A list: the address holds a box (see `boxes`).
    is_list: bool
    is_given: bool
    holds_vertices: bool
    #: For a ragged field, the field with the lengths of its runs.
    lengths: str | None
    #: It has a width, and is read as a value (see `native.simd`).
    is_vector: bool
    #: It holds the `vx.Messages` that have arrived.
    is_inbox: bool


class Logged(NamedTuple):
    """Messages, or an aggregator that is keyed or has a shape. Both go through `kernels.logs`."""

    dtype: str
    #: Of one value.
    shape: tuple[int, ...]
    combine: str
    #: Whether a call gives a key or a vertex before the value.
    is_keyed: bool

    @property
    def width(self) -> int:
        return math.prod(self.shape)


class Layout:
    """The checked declarations of a program and its steps."""

    def __init__(self, program: Program, *, compiled: bool = True, sources: bool = False) -> None:
        kind = type(program)
        owners = list(dict.fromkeys([*(kind.steps or (kind,)), *kind.extra_steps]))
        self.bipartite = owners[0].side is not None
        described = {
            owner: describe_step(owner, self.bipartite, compiled and kind.compiled)
            for owner in owners
        }
        self.cycle = [described[owner] for owner in kind.steps or (kind,)]
        self.initial = list(initial_steps(kind, list(described.values())))
        self.steps = [*described.values(), *self.initial]
        self.has_several_steps = len(described) > 1
        has_hook = kind.between is not Program.between or "between" in vars(program)
        self.has_sources = sources
        #: Whether the program may be a search, which sees each edge about once and does little.
        self.may_be_brief = not any(s.visits_all or s.combine == "list" for s in described.values())

        declared = _declarations(kind, owners)
        self.fields = {n: d for n, d in declared.items() if isinstance(d, Field)}
        aggregators = {n: d for n, d in declared.items() if isinstance(d, Aggregator)}
        #: The aggregators of one number, and the others.
        self.aggregators = {
            n: d.combine for n, d in aggregators.items() if not d.keyed | any(d.shape)
        }
        self.array_aggregators = {
            n: Logged("float64", d.shape, d.combine, d.keyed)
            for n, d in aggregators.items()
            if n not in self.aggregators
        }
        self.messages = {
            n: Logged(d.dtype.name, d.payload, d.combine, is_keyed=True)
            for n, d in declared.items()
            if isinstance(d, Messages)
        }
        self.logged = self.messages | self.array_aggregators
        #: Whether rounds can follow each other in native code, with no Python to see them.
        self.runs_unwatched = not (has_hook or self.array_aggregators) and all(
            step.compiled and not step.until_asleep for step in self.cycle
        )
        self.parameters: dict[str, type | ArrayKind] = {
            n: d.kind for n, d in declared.items() if isinstance(d, Parameter)
        }
        stored = (n for n, f in self.fields.items() if not isinstance(f, CachedGather | Messages))
        self.outputs = tuple(stored if kind.outputs is None else kind.outputs)
        self.grouped_by = kind.grouped_by

        self._given: set[str] = set()
        #: Whether a method may call `self.random`.
        self.draws = False
        for step in self.steps:
            self._add_implicit(program, step, declared)
        for name in (*self.outputs, *filter(None, [self.grouped_by])):
            if name not in self.fields:
                raise ProgramError(f"{kind.__name__} has no field {name!r}")
        for name in ["is_source"] * sources + ["number"] * bool(self.messages):
            self._give(name)
        for step in self.steps:
            if step.priority and step.makes_offers:
                self._add_offers(step.priority)
        floods = [n for n, field in self.fields.items() if getattr(field, "transitive", False)]
        forests = (f"{name} {array}" for name in floods for array in ("parents", "sent"))
        signals = {n: f for n, f in self.fields.items() if isinstance(f, CachedGather)}
        masks = (f"{name} mask" for name, signal in signals.items() if signal.combine != "sum")
        starts = (f"{n} starts" for n, f in self.fields.items() if isinstance(f, RaggedField))
        names = (*self.fields, *self.aggregators, *self.parameters, *forests, *masks, *starts)
        names += tuple(f"{name} logs" for name in self.logged)
        self.slots = {name: slot for slot, name in enumerate(names, _FIRST_FREE_SLOT)}
        self.table_size = _FIRST_FREE_SLOT + len(self.slots)
        self.places = self._place_fields()

    @property
    def state_names(self) -> tuple[str, ...]:
        """The fields that a snapshot holds: all that the graph does not supply."""
        return tuple(name for name, place in self.places.items() if not place.is_given)

    @functools.cached_property
    def digest(self) -> str:
        """Of all that the compiled code of a step depends on, beside the step itself."""
        declared = (self.parameters, self.aggregators, self.logged)
        return fingerprint(self.slots, self.places, *declared, self.bipartite, self.draws)

    def runs_often(self, step: Step) -> bool:
        """An extra step that visits all vertices is taken for a start or a check."""
        return step in self.cycle or not step.visits_all

    def bank_of(self, phase: str, role: str) -> int:
        """Only in a general graph can apply overwrite what another vertex has yet to gather."""
        return GATHER_BANK * (phase == "gather" and role != "v" and not self.bipartite)

    def has_field(self, name: str) -> bool:
        return name in self.places or f"{name} 0" in self.places

    def field_for(self, name: str, step: Step, role: str, phase: str, writing: bool = False) -> str:
        """The key in `places` for `self.name[role]`. Raises LookupError with what forbids it."""
        space = step.space_of(role)
        key = name if name in self.places else f"{name} {space}"
        if key not in self.places or self.places[key].space != space:
            raise LookupError(f"{role} has no field {name}")
        if self.places[key].lengths and (writing or phase != "apply"):
            raise LookupError(f"{name} is ragged: apply can read it, and a batch method write it")
        if writing and self.places[key].is_given:
            raise LookupError(f"{name} belongs to the graph, and cannot be written")
        if writing and self.places[key].is_inbox:
            raise LookupError(f"{name} cannot be written; use self.{name}.send(number, value)")
        if writing and not self.may_write(key, role, phase):
            raise LookupError(
                f"{phase} cannot write {name}[{role}]: "
                "apply writes the fields of v, and scatter those of the edge"
            )
        if self.places[key].combine and phase != "apply":
            raise LookupError(f"only apply can read {name}; scatter uses self.{name}.send")
        return key

    def may_write(self, key: str, role: str, phase: str) -> bool:
        allowed = (phase, role) in (("apply", "v"), ("scatter", "edge"))
        place = self.places[key]
        return allowed and not (place.is_given or place.lengths or place.is_inbox)

    def check_log(self, name: str, step: Step, phase: str, arguments: int) -> None:
        """Whether a phase may send these messages, or add to this aggregator, with such a call."""
        if name in self.messages and (phase not in ("apply", "scatter") or arguments != 2):
            raise LookupError(f"only apply and scatter can send: self.{name}.send(number, value)")
        if arguments != 1 + self.logged[name].is_keyed:
            raise LookupError(f"write self.{name}.add({'key, ' * self.logged[name].is_keyed}value)")
        if step.until_asleep and name in self.array_aggregators:
            raise LookupError("a step with until_asleep can add only to aggregators of one number")

    def check_send(self, name: str, step: Step, role: str | None, phase: str) -> None:
        place = self.places.get(name)
        if place is None or place.combine is None or phase != "scatter":
            raise LookupError("only scatter can send, and only to a vx.Signal or vx.CachedGather")
        if role != "other" or place.space != step.other_side:
            raise LookupError(f"write self.{name}.send(other, value), for a field of that side")

    def check_count_common(self, key: str, phase: str) -> None:
        place = self.places[key]
        if not (place.is_list and place.holds_vertices and phase in ("gather", "scatter")):
            raise LookupError('count_common is for gather and scatter, on a vx.ListField("vertex")')

    def _add_offers(self, priority: Priority) -> None:
        combine: Combiner = "min" if priority.sign > 0 else "max"
        signal = Signal(combine=combine, beside=self.fields[priority.field])
        if self.fields.setdefault(priority.key, signal).initial != signal.initial:
            raise ProgramError("steps that gather their priorities must all order them one way")

    def _add_implicit(self, program: Program, step: Step, declared: dict[str, Any]) -> None:
        """Numbers and arrays on the program are parameters, and the graph's data need no field."""
        for name in () if step.is_batch else sorted(step.mentioned() - declared.keys()):
            value = parameter_value(program, step, name)
            if isinstance(value, bool | int | float | np.bool_ | np.integer | np.floating):
                if self.parameters.get(name) is not float:
                    self.parameters[name] = _PARAMETER_KINDS[np.dtype(type(value)).kind]
            elif is_numeric_array(value) and step.compiled and not hasattr(Program, name):
                self.parameters[name] = ArrayKind.of(value)
            elif value is not None:
                continue
            elif name in GIVEN_FIELDS:
                self._give(name)
            elif name in GIVEN_EDGE_FIELDS:
                self._give_edges(name)
            elif name == "random":
                self.draws = True
                self._give("number")
                walking = step.phases.keys() & {"gather", "scatter"}
                if any(name in step.mentioned(phase) for phase in walking):
                    self._give_edges("edge_number")
        if not step.compiled:
            self._give("number")  # to show in the debugger

    def _give_edges(self, name: str) -> None:
        if name not in self.fields:
            self.fields[name] = EdgeField(GIVEN_EDGE_FIELDS[name], initial=1)
            self._given.add(name)

    def _give(self, name: str) -> None:
        for side in ("left", "right") if self.bipartite else (None,):
            key = f"{name} {SIDES[side]}"
            dtype = bool if GIVEN_FIELDS[name] is bool else np.int32
            self.fields[key] = VertexField(dtype, side=side)
            self._given.add(key)

    def _place_fields(self) -> dict[str, Place]:
        records: dict[Field, list[str]] = {}
        for name, field in self.fields.items():
            leader = field.beside or field if isinstance(field, CachedGather) else field
            sided = field.side in SIDES and (field.side is not None) == self.bipartite
            if not sided and not _is_on_edges(field):
                need = "side='left' or side='right'" if self.bipartite else "steps with a side"
                raise ProgramError(f"field {name} needs {need}")
            is_single = (leader.is_vector or not leader.shape) and not isinstance(
                leader, ListField | EdgeField | RaggedField | Messages
            )
            if leader is not field and not (is_single and leader.side == field.side):
                raise ProgramError(f"{name} can be stored only beside a number of its own side")
            records.setdefault(leader, []).append(name)

        places = {}
        for names in records.values():
            record = np.dtype(
                [(name, *storage_of(self.fields[name])) for name in names], align=True
            )
            for name in names:
                field = self.fields[name]
                places[name] = Place(
                    space=EDGES if _is_on_edges(field) else SIDES[field.side],
                    dtype=field.dtype.name,
                    shape=field.shape,
                    slot=self.slots[names[0]],
                    stride=record.itemsize,
                    offset=record.fields[name][1],  # type: ignore[index]
                    combine=field.combine if isinstance(field, CachedGather | Messages) else None,
                    is_signal=isinstance(field, Signal | Messages),
                    is_transitive=isinstance(field, Signal) and field.transitive,
                    is_list=_is_list(field),
                    is_given=name in self._given,
                    holds_vertices=field.holds_vertices,
                    lengths=self._lengths_of(name),
                    is_vector=field.is_vector,
                    is_inbox=isinstance(field, Messages),
                )
        return places

    def _lengths_of(self, name: str) -> str | None:
        field = self.fields[name]
        if not isinstance(field, RaggedField):
            return None
        for other, candidate in self.fields.items():
            if candidate is field.lengths:
                return other
        raise ProgramError(f"the lengths of {name} must be a field of the same program")


def _is_on_edges(field: Field) -> bool:
    return isinstance(field.lengths if isinstance(field, RaggedField) else field, EdgeField)


def _is_list(field: Field) -> bool:
    return isinstance(field, ListField) or (isinstance(field, Messages) and field.combine == "list")


def outbox_mask(combine: str, dtype: DTypeLike) -> int:
    """The bits of an empty signal. An outbox holds its values XOR this.

    Fresh zeroed memory is then empty, and a run pays only for the pages that its signals reach.
    """
    empty = np.array(identity(combine, np.dtype(dtype)), dtype)
    return int(empty.view(f"i{empty.itemsize}"))


def storage_of(field: Field) -> tuple[np.dtype[Any], tuple[int, ...]]:
    """The dtype and shape that one vertex or edge stores."""
    return (np.dtype(np.int64), (2,)) if _is_list(field) else (field.dtype, field.shape)


def parameter_value(program: Program, step: Step, name: str) -> Any:
    """The program's own value; else the step's, which may differ from its siblings'."""
    if name not in vars(program) and not isinstance(getattr(step.owner, name, None), Parameter):
        return getattr(step.owner, name, getattr(program, name, None))
    return getattr(program, name)


def _declarations(program: type[Program], owners: list[type[Program]]) -> dict[str, Any]:
    declared: dict[str, Any] = {}
    for owner in (program, *owners):
        for name, value in members_of(owner, (Field, Parameter, Aggregator)).items():
            if declared.setdefault(name, value) is not value or not hasattr(program, name):
                raise ProgramError(
                    f"declare {name} once, in a base of {program.__name__} and its steps"
                )
            if hasattr(Program, name):
                raise ProgramError(f"{name} means something to vx.Program; choose another name")
    return declared
