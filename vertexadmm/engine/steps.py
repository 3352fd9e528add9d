"""A program's steps, checked and in one form."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from types import FunctionType
from typing import Any, NamedTuple

from ..errors import ProgramError
from ..fields import COMBINERS, CachedGather, Field, VertexField
from ..native.reach import names_reached
from ..program import Program
from . import offers

#: A space is a side of the graph (0 or 1), or its edges.
SIDES = {None: 0, "left": 0, "right": 1}
EDGES = -1
_LINE_BITS = 22
_DIRECTIONS = {
    "out": (True, False),
    "in": (False, True),
    "all": (True, True),
    "none": (False, False),
}


class Priority(NamedTuple):
    #: The field whose values order the vertices, and 1 for lowest first or -1 for highest.
    key: str
    sign: int
    #: The declared field. It differs from `key` if the keys are `offers`.
    field: str
    #: The step's `bucket_width`, or None if the engine adapts it.
    width: float | None


@dataclass(frozen=True, eq=False)
class Step:
    owner: type[Program]
    #: The spaces of `v` and of `other`.
    side: int
    other_side: int
    #: The method for each phase that the step has: gather, combine, apply, scatter.
    phases: dict[str, str]
    #: Those methods and the ones that they may call, by name.
    methods: dict[str, FunctionType]
    #: Whether it walks out-edges, and whether in-edges.
    gathers: tuple[bool, bool]
    scatters: tuple[bool, bool]
    #: "sum", "min", "max" or "list"; None for the user's own method.
    combine: str | None
    visits_all: bool
    compiled: bool
    priority: Priority | None = None
    until_asleep: bool = False
    scatters_if_true: bool = False
    sorts_list: bool = True

    @property
    def makes_offers(self) -> bool:
        return self.phases.get("scatter") == offers.METHOD

    def walks(self, phase: str, undirected: bool) -> tuple[bool, bool]:
        """An undirected edge is stored both ways, so "all" gathers inward and scatters outward."""
        directions = self.gathers if phase == "gather" else self.scatters
        if undirected and all(directions):
            return phase == "scatter", phase == "gather"
        return directions

    @property
    def is_batch(self) -> bool:
        return self.phases["apply"] == "batch"

    def space_of(self, role: str) -> int:
        return {"v": self.side, "other": self.other_side, "edge": EDGES}[role]

    def mentioned(self, phase: str | None = None) -> set[str]:
        """Every attribute name in the step's methods, or in those that one phase may call."""
        names = names_from(self.owner, [self.phases[phase]] if phase else self.phases.values())
        if self.priority and self.makes_offers:
            names |= {self.priority.field, self.priority.key}
        return names

    def ingredients(self) -> tuple[object, ...]:
        """All that its compiled code depends on."""
        shape = (self.side, self.phases, self.gathers, self.scatters, self.combine, self.visits_all)
        return (
            *shape,
            self.scatters_if_true,
            self.sorts_list,
            self.owner.empty,
            list(self.methods.items()),
        )

    def site(self, file: str, line: int) -> int:
        """A line of the step's files as 31 bits, which a message carries. 0 is any other line."""
        files = self._files()
        return files.index(file) << _LINE_BITS | line if file in files else 0

    def line_at(self, site: int) -> tuple[str, int]:
        code = self.methods[self.phases["apply"]].__code__
        place, line = divmod(site, 1 << _LINE_BITS)
        return (self._files()[place], line) if site else (code.co_filename, code.co_firstlineno)

    def _files(self) -> list[str]:
        return list(dict.fromkeys(method.__code__.co_filename for method in self.methods.values()))

    def failure(self, phase: str, cause: str, place: tuple[str, int] | None = None) -> ProgramError:
        name = self.phases["gather" if phase == "scatter" and self.makes_offers else phase]
        code = self.methods[name].__code__
        file, line = place or (code.co_filename, code.co_firstlineno)
        return ProgramError(f"{self.owner.__name__}.{name}: {cause}", file, line)


def describe_step(owner: type[Program], bipartite: bool, compiled: bool) -> Step:
    name, methods = owner.__name__, members_of(owner, (FunctionType,))
    if "batch" in methods and methods.keys() & {"gather", "apply", "scatter"}:
        raise ProgramError(f"{name}: a batch method takes the place of gather, apply and scatter")
    if "apply" not in methods and "batch" not in methods:
        raise ProgramError(f"{name} needs an apply method")
    if owner.side not in SIDES or (owner.side is not None) != bipartite:
        raise ProgramError(f"{name}: every step's side is 'left' or 'right', or none has one")
    if not {owner.gathers, owner.scatters} <= _DIRECTIONS.keys():
        raise ProgramError(f"{name}: gathers and scatters are 'in', 'out', 'all' or 'none'")
    if "combine" not in methods and owner.combine not in (*COMBINERS, "list"):
        raise ProgramError(f"{name}: combine is 'sum', 'min', 'max', 'list' or a method")
    if "combine" in methods and owner.empty is None:
        raise ProgramError(f"{name}: a combine method needs `empty`, the total of no values")

    def directions(edges: str) -> tuple[bool, bool]:
        own_edges = "out" if owner.side == "left" else "in"
        return _DIRECTIONS[own_edges if bipartite and edges != "none" else edges]

    phases: dict[str, str] = {
        phase: phase for phase in ("gather", "combine", "apply", "scatter") if phase in methods
    }
    if "batch" in methods:
        phases, compiled = {"apply": "batch"}, False
    step = Step(
        owner=owner,
        side=SIDES[owner.side],
        other_side=1 - SIDES[owner.side] if bipartite else 0,
        phases=phases,
        methods=_reachable(owner, list(phases.values())),
        gathers=directions(owner.gathers),
        scatters=directions(owner.scatters),
        combine=None if "combine" in methods else owner.combine,
        visits_all=owner.visits_all,
        compiled=compiled and owner.compiled,
        until_asleep=getattr(owner, "until_asleep", None) is True,
        scatters_if_true=getattr(owner, "scatters_if_true", None) is True and "scatter" in phases,
        sorts_list=getattr(owner, "sorts_list", None) is not False,
    )
    if step.until_asleep and step.visits_all:
        raise ProgramError(f"{name}: with visits_all no vertex sleeps, so until_asleep never ends")
    _check_arguments(step)
    return _with_priority(step)


def _with_priority(step: Step) -> Step:
    """Programs are free to have a field, a number or a method that is called `priority`."""
    owner = step.owner
    if not isinstance(declared := getattr(owner, "priority", None), str):
        return step
    name, sign = declared.removeprefix("-"), -1 if declared.startswith("-") else 1
    field = members_of(owner, (Field,)).get(name)
    if field is None and any("priority" in names_reached(f) for f in _functions(owner)):
        return step
    if not isinstance(field, VertexField | CachedGather) or field.shape or field.side != owner.side:
        cause = "priority must name a field or a signal with one number for each of its vertices"
        raise ProgramError(f"{owner.__name__}: {cause}, not {declared!r}")
    if step.visits_all:
        raise ProgramError(
            f"{owner.__name__}: with visits_all every vertex runs, so none has priority"
        )
    width = getattr(owner, "bucket_width", None)
    if width is not None and not (isinstance(width, Real) and 0 <= float(width) < math.inf):
        cause = f"bucket_width must be a finite number, 0 or more, not {width!r}"
        raise ProgramError(f"{owner.__name__}: {cause}")
    width = None if width is None else float(width)
    is_relaxing = (
        step.phases.keys() == {"gather", "apply"}
        and step.combine == ("min" if sign > 0 else "max")
        and isinstance(field, VertexField)
        and owner.side is None
        and step.scatters == step.gathers[::-1]
    )
    if not is_relaxing:
        return replace(step, priority=Priority(name, sign, name, width))
    return replace(
        step,
        priority=Priority(offers.SIGNAL, sign, name, width),
        phases={**step.phases, "scatter": offers.METHOD},
        methods={**step.methods, offers.METHOD: offers.scatter_for(name, sign)},
    )


def _functions(owner: type) -> Collection[FunctionType]:
    return members_of(owner, (FunctionType,)).values()


def initial_steps(program: type[Program], steps: list[Step]) -> Iterator[Step]:
    """A step that runs each distinct `init` method once on every vertex of its side."""
    seen = set()
    if "init" in vars(program) and program.steps:
        raise ProgramError(f"{program.__name__}: put init in a step, or in the steps' shared base")
    for step in steps:
        methods = members_of(step.owner, (FunctionType,))
        if "init" in methods and (step.side, methods["init"]) not in seen:
            seen.add((step.side, methods["init"]))
            initial = replace(
                step,
                phases={"apply": "init"},
                methods=_reachable(step.owner, ["init"]),
                scatters=_DIRECTIONS["none"],
                visits_all=True,
                priority=None,
                until_asleep=False,
                scatters_if_true=False,
            )
            _check_arguments(initial)
            yield initial


def members_of(owner: type, kinds: tuple[type, ...]) -> dict[str, Any]:
    members = {name: value for base in owner.__mro__[-2::-1] for name, value in vars(base).items()}
    found = [name for name, value in members.items() if isinstance(value, kinds)]
    return {name: members[name] for name in sorted(found)}


def _reachable(owner: type, entries: Collection[str]) -> dict[str, FunctionType]:
    methods = members_of(owner, (FunctionType,))
    names = {*entries, *names_from(owner, entries)} - {"wake", "between"}
    return {name: methods[name] for name in sorted(names & methods.keys())}


def names_from(owner: type, entries: Collection[str]) -> set[str]:
    """The names in these methods, and in every method and helper that they may call."""
    names: set[str] = set()
    waiting, seen = list(entries), {"wake", "between", *entries}
    while waiting:
        name = waiting.pop()
        for method in (vars(base)[name] for base in owner.__mro__ if name in vars(base)):
            reached = names_reached(method) if isinstance(method, FunctionType) else set()
            names |= reached
            waiting += reached - seen
            seen |= reached
            if "super" not in reached:
                break
    return names


def _check_arguments(step: Step) -> None:
    wanted = {
        "gather": "self, v, edge, other",
        "combine": "self, a, b",
        "apply": "self, v, total" if "gather" in step.phases else "self, v",
        "scatter": "self, v, edge, other, outcome",
    }
    if step.is_batch:
        wanted["apply"] = "self, shard"
    for phase, name in step.phases.items():
        if step.methods[name].__code__.co_argcount != wanted[phase].count(",") + 1:
            raise step.failure(phase, f"it must take ({wanted[phase]})")
