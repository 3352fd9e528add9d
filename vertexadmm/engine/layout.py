"""Where a program's state lives, as both compiled code and the workers see it."""

import inspect
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProgramError
from ..native.fingerprint import names_in
from ..program import (
    Aggregator,
    CachedGather,
    EdgeField,
    Field,
    Parameter,
    Program,
    check_combiner,
)

# A field's space is the side of the graph that it belongs to (0 or 1), or the edges.
EDGES = -1
SIDES = {None: 0, "left": 0, "right": 1}

# Compiled code finds everything through one table of 64-bit words. These come first.
AWAKE_SLOT = 0  # and the next: a bit set for each side
TOTAL_SLOT = 2  # what each vertex has gathered
OUTCOME_SLOT = 3  # what its apply returned
UPDATES_SLOT = 4  # this and the next are here to be reduced along with the aggregators
EXPIRED_SLOT = 5
_FIRST_FREE_SLOT = 6


class Place(NamedTuple):
    """A field's address is `table[slot] + index * stride + offset`."""

    space: int
    dtype: str
    slot: int
    stride: int
    offset: int
    combine: str | None


class Layout:
    """The checked declarations of a program and its steps."""

    def __init__(self, program: type[Program]) -> None:
        self.cycle = program.steps or (program,)
        self.steps = (*self.cycle, *program.extra_steps)
        self.bipartite = self.steps[0].side is not None
        declared: dict[str, Any] = {}
        for owner in (program, *self.steps):
            for name, value in _members(owner, (Field, Parameter, Aggregator)).items():
                if declared.setdefault(name, value) is not value:
                    raise ProgramError(f"{name} is declared twice; declare it in a shared base")
                if not hasattr(program, name) or hasattr(Program, name):
                    raise ProgramError(f"{name} must be a new name that {program.__name__} has")
        for step in self.steps:
            self._check_step(step)

        slots = {name: slot for slot, name in enumerate(declared, _FIRST_FREE_SLOT)}
        self.slots = slots
        self.table_size = _FIRST_FREE_SLOT + len(slots)
        self.fields = {n: d for n, d in declared.items() if isinstance(d, Field)}
        self.parameters = {
            n: np.dtype(type(d.default)).name
            for n, d in declared.items()
            if isinstance(d, Parameter)
        }
        self.aggregators = {n: d.combine for n, d in declared.items() if isinstance(d, Aggregator)}
        self.places = self._place_fields()
        self.outputs = tuple(self.fields) if program.outputs is None else program.outputs
        self.grouped_by = program.grouped_by
        for name in (*self.outputs, *filter(None, [self.grouped_by])):
            if name not in self.fields:
                raise ProgramError(f"{program.__name__} has no field {name!r}")

    def ingredients(self) -> tuple[object, ...]:
        """All that the compiled code depends on."""
        steps = [
            (s.side, s.gathers, s.scatters, s.combine, list(methods_of(s).items()))
            for s in self.steps
        ]
        return (self.slots, self.places, self.parameters, self.aggregators, steps)

    def directions(self, step: type[Program], phase: str) -> tuple[bool, bool]:
        """Whether a step's gather or scatter walks out-edges, and whether in-edges."""
        if self.bipartite:
            return step.side == "left", step.side == "right"
        edges = step.gathers if phase == "gather" else step.scatters
        return edges != "in", edges != "out"

    def other_side(self, step: type[Program]) -> int:
        return 1 - SIDES[step.side] if self.bipartite else 0

    def _check_step(self, step: type[Program]) -> None:
        name = step.__name__
        if not hasattr(step, "apply"):
            raise ProgramError(f"{name} needs an apply method")
        if step.side not in SIDES or (step.side is not None) != self.bipartite:
            raise ProgramError(f"{name}: every step's side is 'left' or 'right', or none has one")
        if not {step.gathers, step.scatters} <= {"in", "out", "all"}:
            raise ProgramError(f"{name}: gathers and scatters are 'in', 'out' or 'all'")
        check_combiner(step.combine)

    def _place_fields(self) -> dict[str, Place]:
        records: dict[Field, list[str]] = {}
        for name, field in self.fields.items():
            leader = field.beside or field if isinstance(field, CachedGather) else field
            has_side = field.side is not None
            if not isinstance(field, EdgeField) and (
                field.side not in SIDES or has_side != self.bipartite
            ):
                need = "side='left' or side='right'" if self.bipartite else "steps with a side"
                raise ProgramError(f"field {name} needs {need}")
            if leader.side != field.side:
                raise ProgramError(f"{name} can be stored only beside a field of its own side")
            records.setdefault(leader, []).append(name)

        places = {}
        for names in records.values():
            record = np.dtype([(name, self.fields[name].dtype) for name in names], align=True)
            for name in names:
                field = self.fields[name]
                places[name] = Place(
                    space=EDGES if isinstance(field, EdgeField) else SIDES[field.side],
                    dtype=field.dtype.name,
                    slot=self.slots[names[0]],
                    stride=record.itemsize,
                    offset=record.fields[name][1],  # type: ignore[index]
                    combine=field.combine if isinstance(field, CachedGather) else None,
                )
        return places


def methods_of(step: type[Program]) -> dict[str, FunctionType]:
    """A step's gather, apply and scatter, and the methods that they may call."""
    methods = _members(step, (FunctionType,))
    reached: dict[str, FunctionType] = {}
    waiting = ["gather", "apply", "scatter"]
    while waiting:
        name = waiting.pop()
        if name in methods and name not in reached and not hasattr(Program, name):
            reached[name] = methods[name]
            waiting += names_in(methods[name].__code__)
    return reached


def _members(owner: type, kinds: tuple[type, ...]) -> dict[str, Any]:
    members = {name: inspect.getattr_static(owner, name) for name in dir(owner)}
    return {name: value for name, value in members.items() if isinstance(value, kinds)}
