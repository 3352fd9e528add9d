"""Where a program's state lives, as both compiled code and the workers see it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..errors import ProgramError
from ..fields import (
    Aggregator,
    CachedGather,
    Combiner,
    EdgeField,
    Field,
    ListField,
    Parameter,
    RaggedField,
    Signal,
    VertexField,
    identity,
)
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
ITERATION_SLOT = 12  # the address of `self.iteration`
_FIRST_FREE_SLOT = 13
# Two more banks of slots follow, with other addresses for the same fields: where gather reads
# those of `other` and `edge`, and where scatter sends to. Each is often the field itself.
GATHER_BANK, OUTBOX_BANK, BANKS = 1, 2, 3

#: Read-only vertex fields that the graph supplies to the programs that mention them.
GIVEN_FIELDS = {
    "number": int,
    "degree": int,
    "in_degree": int,
    "out_degree": int,
    "is_source": bool,
}
NO_ASSIGNING = "a method cannot assign to self; use a field or an aggregator"
NO_STORING = "a vertex or an edge cannot be stored; use self.number[v]"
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
        #: Whether supersteps can follow each other in native code, with no Python to see them.
        self.runs_unwatched = not has_hook and all(step.compiled for step in self.cycle)

        declared = _declarations(kind, owners)
        self.fields = {n: d for n, d in declared.items() if isinstance(d, Field)}
        self.aggregators = {n: d.combine for n, d in declared.items() if isinstance(d, Aggregator)}
        self.parameters: dict[str, type] = {
            n: type(d.default) for n, d in declared.items() if isinstance(d, Parameter)
        }
        stored = (name for name, f in self.fields.items() if not isinstance(f, CachedGather))
        self.outputs = tuple(stored if kind.outputs is None else kind.outputs)
        self.grouped_by = kind.grouped_by
        for name in (*self.outputs, *filter(None, [self.grouped_by])):
            if name not in self.fields:
                raise ProgramError(f"{kind.__name__} has no field {name!r}")

        self._given: set[str] = set()
        for step in self.steps:
            self._add_implicit(program, step, declared)
        if sources:
            self._give("is_source")
        for step in self.steps:
            if step.priority and step.makes_offers:
                self._add_offers(step.priority)
        floods = [n for n, field in self.fields.items() if getattr(field, "transitive", False)]
        forests = (f"{name} {array}" for name in floods for array in ("parents", "sent"))
        masks = (
            f"{n} mask" for n, f in self.fields.items() if getattr(f, "combine", "sum") != "sum"
        )
        starts = (f"{n} starts" for n, f in self.fields.items() if isinstance(f, RaggedField))
        names = (*self.fields, *self.aggregators, *self.parameters, *forests, *masks, *starts)
        self.slots = {name: slot for slot, name in enumerate(names, _FIRST_FREE_SLOT)}
        self.table_size = _FIRST_FREE_SLOT + len(self.slots)
        self.places = self._place_fields()

    @property
    def state_names(self) -> tuple[str, ...]:
        """The fields that a snapshot holds: all that the graph does not supply."""
        return tuple(name for name, place in self.places.items() if not place.is_given)

    def ingredients(self) -> tuple[object, ...]:
        """All that the compiled code of a step depends on, beside the step itself."""
        return (self.slots, self.places, self.parameters, self.aggregators, self.bipartite)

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
        return allowed and not (self.places[key].is_given or self.places[key].lengths)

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
        """Plain numbers on the program are parameters, and the graph's own data needs no field."""
        for name in () if step.is_batch else sorted(step.mentioned() - declared.keys()):
            value = parameter_value(program, step, name)
            if isinstance(value, bool | int | float | np.bool_ | np.integer | np.floating):
                if self.parameters.get(name) is not float:
                    self.parameters[name] = _PARAMETER_KINDS[np.dtype(type(value)).kind]
            elif value is not None:
                continue
            elif name in GIVEN_FIELDS:
                self._give(name)
            elif name == "weight":
                self.fields[name] = EdgeField(initial=1)
                self._given.add(name)
        if not step.compiled:
            self._give("number")  # to show in the debugger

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
                leader, ListField | EdgeField | RaggedField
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
                    combine=field.combine if isinstance(field, CachedGather) else None,
                    is_signal=isinstance(field, Signal),
                    is_transitive=isinstance(field, Signal) and field.transitive,
                    is_list=isinstance(field, ListField),
                    is_given=name in self._given,
                    holds_vertices=field.holds_vertices,
                    lengths=self._lengths_of(name),
                    is_vector=field.is_vector,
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


def outbox_mask(combine: str, dtype: DTypeLike) -> int:
    """The bits of an empty signal. An outbox holds its values XOR this.

    Fresh zeroed memory is then empty, and a run pays only for the pages that its signals reach.
    """
    empty = np.array(identity(combine, np.dtype(dtype)), dtype)
    return int(empty.view(f"i{empty.itemsize}"))


def storage_of(field: Field) -> tuple[np.dtype[Any], tuple[int, ...]]:
    """The dtype and shape that one vertex or edge stores."""
    return (
        (np.dtype(np.int64), (2,)) if isinstance(field, ListField) else (field.dtype, field.shape)
    )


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
